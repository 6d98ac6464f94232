"""Outliers, missing samples and lost traces, in data of independent solvers whose clean values are known."""

import re
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr

from linbc import AccuracyWarning, Disc, InputError, Medium, reconstruct, relative_error
from linbc.inversion.data.corrections import prepared
from linbc.inversion.data.observations import Observations
from tests.inversion.test_open_bodies import PULSE, WATER, T, in_plane, layers, off, tissue
from tests.recordings import leaky, with_noise

LINE, WEAK = Medium((0, 1)), 1e-3
LINEAR = ["direct", "least-squares"]


@pytest.fixture(scope="module")
def line():
    return leaky(lambda x: 1 + WEAK / 10 * layers(x), PULSE, T)


@pytest.fixture(scope="module")
def ring():
    return in_plane(WEAK)


def changed(data, where, change, names=("response",)):
    data = data.copy(deep=True)
    for name in names:
        values = data[name].values
        values[where] = change(values[where])
    return data


def spiked(data, shot, t, sensor, height=1.0):
    return changed(data, (shot, t, sensor), lambda u: u + height * abs(data.response.values[shot, :, sensor]).max())


def without(data, elements, level=0.0):
    gains = np.where(np.isin(np.arange(data.sizes["shot"]), elements), level, 1)
    return data.assign(data[["response", "baseline"]] * xr.DataArray(np.outer(gains, gains), dims=("shot", "boundary")))


def result_of(data, background, words, **options):
    before = data.copy(deep=True)
    with nullcontext() if words.startswith("note: ") else pytest.warns(AccuracyWarning, match=words):
        result = reconstruct(data, background=background, modes=5 if background is LINE else 3, **options)
    assert re.search(words, result.findings)
    assert data.identical(before)
    return result


def ring_error(data, words, **options):
    return off(result_of(data, WATER, words, **options), lambda x, y: WEAK * tissue(x, y))


ON_A_LINE = {
    "spike": (lambda d: spiked(d, 0, 200, 1), r"note: .*outliers in 1 of its samples.*\(0, 1, 2\.5\)"),
    "spike far below the waves": (lambda d: spiked(d, 1, 150, 1, 1e-3), "note: .*outliers in 1 of"),
    "burst": (lambda d: spiked(d, 0, slice(90, 95), 0, np.array([1, -2, 0.5, 3, -1])), "note: .*outliers"),
    "dropout": (lambda d: changed(d, np.s_[0, 115:123, 1], np.zeros_like), "note: .*outliers"),
    "NaN": (lambda d: changed(d, np.s_[1, 200:203, 0], lambda u: np.nan), r"NaN or infinite values in 3 of"),
    "trace with a twin": (lambda d: changed(d, np.s_[0, :, 1], lambda u: np.inf), r"\[\(0, 1\)\]"),
}


@pytest.mark.parametrize("method", LINEAR)
@pytest.mark.parametrize("kind", ON_A_LINE)
def test_a_line_is_repaired(line, kind, method):
    spoil, words = ON_A_LINE[kind]
    assert off(result_of(spoil(line), LINE, words, method=method), lambda x: WEAK / 10 * layers(x)) < 3e-3


def test_the_nonlinear_fit_takes_a_long_gap_for_unknowns(line):
    data = changed(line, np.s_[0, 170:230, 0], lambda u: np.nan)
    assert off(result_of(data, LINE, "in 60 of", method="nonlinear"), lambda x: WEAK / 10 * layers(x)) < 3e-3


def test_a_trace_that_nothing_predicts_is_refused_by_the_direct_method_alone(line):
    data = changed(line, np.s_[0, :, 0], lambda u: np.nan)
    with pytest.raises(InputError, match=r"\[\(0, 0\)\].*record them again.*least-squares"):
        reconstruct(data, background=LINE, modes=5)
    assert off(result_of(data, LINE, "leaves them out", method="least-squares"), lambda x: WEAK / 10 * layers(x)) < 1e-2


IN_A_RING = {
    "spike": (lambda d: spiked(d, 3, 50, 20), r"note: .*outliers in 1 of its samples.*\(3, 20, 2\)"),
    "trace of NaN": (lambda d: changed(d, np.s_[3, :, 20], lambda u: np.nan), r"\[\(3, 20\)\]"),
    "smooth interference": (lambda d: spiked(d, 3, slice(None), 20, np.hanning(116)), "swapping shot and sensor"),
    "dead elements": (lambda d: without(d, [5, 19]), r"shots \[5, 19\] and the sensors \[5, 19\]"),
    "faint elements": (lambda d: without(d, [5, 19], 0.01), r"shots \[5, 19\] and the sensors \[5, 19\]"),
    "absent shots": (lambda d: d.drop_isel(shot=[5, 19]), r"no shots from the sensors \[5, 19\]"),
}


@pytest.mark.parametrize("kind", IN_A_RING)
def test_the_direct_image_of_a_ring_is_repaired(ring, kind):
    spoil, words = IN_A_RING[kind]
    assert ring_error(spoil(ring), words) < 5e-3


def test_a_fit_of_a_ring_is_repaired(ring):
    data = changed(spiked(without(ring, [5]), 3, 50, 20), np.s_[8, :, 2], lambda u: np.nan)
    assert ring_error(data, r"outliers in 1 of|the sensors \[5\]|\[\(8, 2\)\]", method="least-squares") < 5e-3


def test_a_large_gap_in_a_ring_is_refused(ring):
    shot, sensor = np.nonzero(np.abs((np.arange(32)[:, None] - np.arange(32)) % 32 - 16) > 9)
    for data in without(ring, range(4, 16)), changed(ring, np.s_[shot, :, sensor], lambda u: np.nan):
        with pytest.raises(InputError, match=r"so large a gap.*% off: record them again.*least-squares"):
            reconstruct(data, background=WATER, modes=3)


def test_shots_and_receivers_apart_are_screened_too(ring):
    def apart(data):
        places = {f"{kind}_{a}": (kind, data[f"boundary_{a}"].values) for kind in ("shot", "receiver") for a in "xy"}
        return data[["response", "baseline"]].reset_coords(drop=True).rename(boundary="receiver").assign_coords(places)

    disc = Medium(Disc((1, -2), 0.42), walls="open")
    result = result_of(apart(spiked(ring, 3, 50, 20, 0.01)), disc, r"\[\(3, 20\)\].*are outliers")
    assert off(result, lambda x, y: WEAK * tissue(x, y)) < 5e-3
    result = result_of(apart(without(ring, [5, 19])), disc, r"the sensors \[5, 19\]")
    assert off(result, lambda x, y: WEAK * tissue(x, y)) < 1e-2


def test_lazy_data_are_repaired_alike(ring):
    pytest.importorskip("dask")
    data = spiked(without(ring, [5]), 3, 50, 20)
    eager, lazy = (result_of(each, WATER, "outliers|sensors") for each in (data, data.chunk(shot=16)))
    assert relative_error(lazy.rho_dot, eager.rho_dot) < 1e-8
    assert lazy.findings == eager.findings


@pytest.mark.parametrize("level", [0, 1e-6, 1e-3, 0.3])
def test_clean_data_pass_untouched(line, ring, level):
    step = 1e-3 * float(abs(line.response).max())
    rounded = line.assign(response=step * np.round(with_noise(line, level).response / step))
    for data, background in (with_noise(line, level), LINE), (rounded, LINE), (with_noise(ring, level), WATER):
        records = prepared(observed := Observations.read(data, background))
        assert records.responses is observed.responses
        assert not records.findings
