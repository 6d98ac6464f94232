"""Findings are values: threads, Dask chunks and saved files all give the same ones, with the same numbers."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import linbc
from linbc import AccuracyWarning, Medium, project, reconstruct, relative_error
from tests.recordings import leaky, with_noise
from tests.references import Pulse, error

UNIT, T = Medium((0, 1)), np.linspace(0, 4.4, 353)


def truth(x):
    return 2e-3 * (np.exp(-(((x - 0.35) / 0.12) ** 2)) - 0.6 * np.exp(-(((x - 0.7) / 0.1) ** 2)))


@pytest.fixture(scope="module")
def shots():
    data = leaky(lambda x: 1 + truth(x), Pulse(0.6, 0.085, 14.0), T)
    return data - data.shift(t=1, fill_value=0)


def fit(data, method="least-squares"):
    return reconstruct(data, method=method, background=UNIT, modes=4)


def test_every_call_on_any_thread_warns(shots):
    data, filters = shots.assign(response=0.97 * shots.response), list(warnings.filters)
    with pytest.warns(AccuracyWarning) as caught:
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(fit, [data] * 8))
        results.append(fit(data))
    assert ["gain of 0.97" in str(each.message) for each in caught] == [True] * 9
    assert all(each.findings == str(caught[0].message) for each in results)
    assert all(error(each.rho_dot, results[-1].rho_dot) < 1e-6 for each in results)
    assert warnings.filters == filters


def filtered_noise(data):
    white = np.random.default_rng(0).standard_normal(data.response.shape)
    return data.assign(response=data.response + 1e-7 * sosfilt(butter(6, 0.3, output="sos"), white, axis=1))


DEFECTS = {
    "clipped": lambda d: d.assign(response=d.response.clip(max=0.72 * d.response.max())),
    "offset source": lambda d: d.assign(source=d.source + 1e-3),
    "coloured noise": filtered_noise,
}


@pytest.mark.filterwarnings("ignore:the response is clipped")
@pytest.mark.parametrize("method", ["direct", "least-squares", "nonlinear"])
@pytest.mark.parametrize("defect", DEFECTS)
def test_chunks_do_not_change_the_method(shots, defect, method):
    pytest.importorskip("dask.array")
    data = DEFECTS[defect](shots)
    before = data.copy(deep=True)
    whole, chunked = fit(data, method), fit(data.chunk(shot=1, t=100), method)
    assert relative_error(whole.rho_dot, project(truth, whole)) < 0.02
    assert error(chunked.rho_dot, whole.rho_dot) < 1e-6 and error(chunked.rho_dot_std, whole.rho_dot_std) < 1e-3
    assert chunked.findings == whole.findings and ("clipped" in whole.findings) == (defect == "clipped")
    assert data.identical(before)


def test_a_saved_result_still_says_what_was_found(shots, tmp_path):
    assert fit(shots).findings == ""
    with pytest.warns(AccuracyWarning) as caught:
        result = fit(shots.assign(response=0.9 * shots.response), "nonlinear")
    linbc.save(result, tmp_path / "result.nc")
    assert linbc.load(tmp_path / "result.nc").findings.splitlines() == [str(each.message) for each in caught]
    assert len(caught) > 1


@pytest.mark.parametrize("method", ["least-squares", "nonlinear"])
def test_traces_that_hold_little_but_noise_say_so(shots, method):
    with pytest.warns(AccuracyWarning, match="the noise is about as large as the result"):
        fit(with_noise(shots, 0.03), method)
