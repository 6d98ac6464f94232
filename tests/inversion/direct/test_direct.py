"""Algorithm 1 on a line."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import make_interp_spline

import linbc
from linbc import FD4, Chebyshev, Fourier, Medium, design, project, reconstruct, relative_error, simulate
from linbc.experiments import run, smooth, steps
from tests import references
from tests.recordings import noisy_on_purpose

UNIT = Medium((-1, 1))
PAPER = {"T": 5, "dt": 4e-4}


@pytest.fixture(scope="module")
def data():
    return simulate(design(UNIT, 10), rho_dot=smooth)


@pytest.mark.parametrize("sampling", [{}, PAPER], ids=["default", "paper"])
@pytest.mark.parametrize(("scheme", "floor"), [(FD4(501), 5e-5), (Chebyshev(128), 1e-8), (Fourier(128), 1e-7)])
def test_experiment_1(scheme, floor, sampling):
    result = reconstruct(simulate(design(UNIT, 10, **sampling), rho_dot=smooth, discretization=scheme))
    assert references.error(result.rho_dot, smooth(result.x)) < floor


def noise_scale(response):
    read = (response.t < 5 + 1e-9) | (response.coords.get("play", 0) == 0)
    return np.sqrt((response**2).where(read).mean(["t", "boundary"]))


def median_errors(survey, **options):
    clean = simulate(survey, rho_dot=smooth)
    size = noise_scale(clean.response_dot) * xr.DataArray([0.01, 0.05], dims="noise")
    errors = []
    for seed in range(20):
        draw = clean.response_dot.copy(data=np.random.default_rng(seed).standard_normal(clean.source.shape))
        noisy = clean.assign(response_dot=clean.response_dot + size * draw)
        errors.append(relative_error(reconstruct(noisy, **options).rho_dot, smooth))
    return np.median(errors, 0)


def test_experiment_1_with_noise():
    assert (median_errors(design(UNIT, 10, **PAPER)) < [0.005, 0.02]).all()


@noisy_on_purpose
def test_the_papers_form_has_the_papers_errors():
    ratios = median_errors(design(UNIT, 10, **PAPER, form="paper", controls="paper")) / [0.0366, 0.1937]
    assert (abs(ratios - 1) < 0.25).all()


def test_the_noise_of_the_second_measurement_is_a_share_of_its_rms_up_to_T():
    data = simulate(design(UNIT, 2, T=5, dt=0.01, form="paper"), rho_dot=smooth, noise=[0, 1], seed=0)
    clean, noisy = data.response_dot.transpose("noise", ...)
    assert abs((noisy - clean).std(["t", "boundary"]) / noise_scale(clean) - 1).max() < 0.06


def test_both_forms_and_both_controls_agree_without_noise():
    data = simulate(design(UNIT, 10, T=5, dt=2e-3, form="paper", controls="paper"), rho_dot=smooth)
    for form in ("paper", "integrated"):
        assert relative_error(reconstruct(data, form=form).rho_dot, smooth) < 1e-3


def test_experiment_2_gives_the_closed_form_series():
    from chebpy import pwc

    result = reconstruct(simulate(design(UNIT, 10), rho_dot=pwc([-1, -1 / 6, 1 / 4, 1], [1, -1, 0])))
    n, x = np.pi * np.arange(1, 11), result.x.values[:, None]
    cosines, sines = -np.sin(n / 4) - 2 * np.sin(n / 6), np.cos(n) + np.cos(n / 4) - 2 * np.cos(n / 6)
    expected = 5 / 24 + ((cosines * np.cos(n * x) + sines * np.sin(n * x)) / n).sum(1)
    assert references.error(result.rho_dot, expected) < 1e-6
    assert references.error(project(steps, result), expected) < 1e-10


def test_experiment_3():
    assert run(3, noise=[0], dt=None).error.item() < 0.02


def test_responses_from_the_greens_function():
    """By images: −∫ ρ̇ ∂_t² u passes through the Green's function ½ c H(t − d/c) of each path to an end."""
    a, length, rho = 2.0, 3.0, 2.5
    survey, speed = design(Medium((a, a + length), rho=rho), 3, dt=0.02), rho**-0.5

    def truth(x):
        return 0.3 + np.sin(2 * np.pi * (x - a) / length) - 0.5 * np.cos(6 * np.pi * (x - a) / length)

    t, (x, weights) = survey.t.values, references.gauss(0, length, 120)
    spline = make_interp_spline(t, survey.source.transpose("t", ...).values, k=7)
    bounces = 2 * length * np.arange(-3, 4)[:, None]
    response = np.zeros(survey.source.transpose("t", ...).shape)
    for sent, heard in np.ndindex(2, 2):
        there, back = (np.abs((length - x if end else x) + bounces) for end in (sent, heard))
        # Both Green's functions integrate in time, and ∂_t² undoes that.
        delays = ((there[:, None] + back) / speed).reshape(-1, len(x))
        for delay in delays[delays.min(1) < t[-1]]:
            values = spline(np.maximum(t[:, None] - delay, 0))[..., sent]
            response[..., heard] -= speed**2 * np.einsum("txpr,x->tpr", values, weights * truth(a + x))
    result = reconstruct(survey.assign(response_dot=(("t", "probe", "part", "boundary"), response)))
    assert references.error(result.rho_dot, truth(result.x)) < 1e-6


def test_a_cosine_series_does_not_ring_at_the_walls():
    errors = {
        series: abs(reconstruct(simulate(design(UNIT, 8, series=series), rho_dot=np.exp)).rho_dot - np.exp(X)).max()
        for series in ("fourier", "cosine")
        for X in [np.linspace(-1, 1, 1001)]
    }
    assert errors["cosine"] < 0.08 < 1 < errors["fourier"]


@pytest.mark.parametrize("scheme", ["chebyshev", "fourier"])
def test_a_rough_log_is_integrated(scheme):
    depth = np.linspace(300, 2100, 6001)
    log = xr.DataArray(np.random.default_rng(0).standard_normal(6001) + np.sin(depth / 90), {"x": depth})
    survey = design(Medium((300, 2100), speed=2400), 20)
    result = reconstruct(simulate(survey, rho_dot=1e-9 * log, discretization=scheme))
    x = np.linspace(300, 2100, 120001)
    waves = np.exp(2j * np.pi * np.arange(-20, 21) * (x[:, None] - 300) / 1800)
    coefficients = np.trapezoid(np.interp(x, depth, log)[:, None] * waves.conj(), x, axis=0) / 1800
    assert references.error(result.rho_dot, 1e-9 * (waves[::120] @ coefficients).real) < 1e-3


def test_a_full_response_needs_no_baseline():
    data = simulate(design(UNIT, 10), rho=lambda x: 1 + 1e-5 * smooth(x), discretization="fourier")
    for given in (data, data.drop_vars("baseline")):
        result = reconstruct(given)
        assert relative_error(result.rho_dot / 1e-5, smooth) < 1e-3
        np.testing.assert_allclose(result.rho, 1 + result.rho_dot)
        np.testing.assert_allclose(result.speed, result.rho**-0.5)


def test_noise_is_a_share_of_each_records_rms(data):
    noisy = simulate(data, rho_dot=smooth, noise=[0, 0.05], seed=3)
    added = noisy.response_dot.sel(noise=0.05) - data.response_dot
    shares = added.std(["t", "boundary"]) / np.sqrt((data.response_dot**2).mean(["t", "boundary"]))
    np.testing.assert_allclose(shares, 0.05, rtol=0.15)
    np.testing.assert_array_equal(noisy.response_dot.sel(noise=0), data.response_dot)
    assert noisy.identical(simulate(data, rho_dot=smooth, noise=[0, 0.05], seed=3))
    assert not noisy.equals(simulate(data, rho_dot=smooth, noise=[0, 0.05], seed=4))
    assert reconstruct(noisy).rho_dot.dims == ("noise", "x")


def test_selecting_by_lam_gives_fewer_modes(data):
    result = reconstruct(data.sel(lam=slice(0, 70)))
    assert result.attrs["modes"] == 5
    assert relative_error(result.rho_dot, project(smooth, result)) < 1e-8


def test_the_fourier_transform_has_the_usual_sign():
    data = simulate(design(Medium((1, 4)), 6), rho_dot=lambda x: np.exp(-((x - 2.2) ** 2) / 0.04))
    found = linbc.fourier_transform(data)
    xi = found.xi.values[:, 0]
    assert references.error(found["transform"], np.sqrt(0.04 * np.pi) * np.exp(-0.01 * xi**2 - 2.2j * xi)) < 1e-8


def test_the_data_hold_nothing_of_the_truth_but_its_response(data):
    assert data.drop_vars("response_dot").identical(design(UNIT, 10))


@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_the_result_does_not_depend_on_how_the_data_lie(data, method, tmp_path):
    before, expected = data.copy(deep=True), reconstruct(data, method=method).rho_dot
    linbc.save(data, tmp_path / "data.nc")
    frozen = data.copy(deep=True)
    frozen.source.values.flags.writeable = frozen.response_dot.values.flags.writeable = False
    for same in (
        frozen,
        linbc.load(tmp_path / "data.nc"),
        data.transpose("boundary", "part", "t", ...),
        data.isel(boundary=[1, 0], probe=slice(None, None, -1)),
    ):
        assert references.error(reconstruct(same, method=method).rho_dot, expected) < 1e-8
    single = data.assign({name: data[name].astype("float32") for name in data.data_vars})
    assert references.error(reconstruct(single, method=method).rho_dot, expected) < 1e-6
    assert data.identical(before)


@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_si_units_give_the_dimensionless_result(method):
    results = []
    for (a, b), speed in (((-1, 1), 1), ((0, 0.1), 1500)):
        survey = design(Medium((a, b), speed=speed), 10)
        data = simulate(survey, rho_dot=lambda x: smooth((2 * x - a - b) / (b - a)) / speed**2, noise=0.01, seed=0)  # noqa: B023
        result = reconstruct(data, method=method)
        results.append(np.stack([result.rho_dot, result.rho_dot_std]) * speed**2)
    for si, plain in zip(*results, strict=True):
        assert references.error(si, plain) < 1e-9


@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_no_perturbation_gives_zero(data, method):
    result = reconstruct(data.assign(response_dot=0 * data.response_dot), method=method)
    assert not result.rho_dot.any() and np.isfinite(result.to_dataarray()).all()


def test_importing_loads_neither_matplotlib_nor_dask():
    code = "import sys, linbc; print([name for name in ('matplotlib', 'dask') if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
