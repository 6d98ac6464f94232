"""Recovering ρ itself."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import linbc
from linbc import AccuracyWarning, Medium, design, project, reconstruct, relative_error, simulate
from linbc.inversion.core import gauss_newton
from tests import recordings, references
from tests.references import Pulse

UNIT, T = Medium((0, 1)), np.linspace(0, 6, 1201)
BROAD = Pulse(0.3, 0.045)
LEVEL = xr.Dataset({"rho": ("x", [1.0, 1.0])}, {"x": [0.0, 1.0]})


def layers(x):
    return np.array([1.0, 2.2, 0.8, 1.7, 1.2])[np.searchsorted([0.2, 0.45, 0.6, 0.85], x)]


def record(rho, pulse=BROAD, t=T, layers=20):
    return recordings.in_layers((0, 1), rho, [(0, pulse), (1, pulse)], t, layers)


def fit(data, modes=10, **options):
    return reconstruct(data, method="nonlinear", background=UNIT, modes=modes, **options)


def smoothed_error(result, rho):
    return references.error(*(gaussian_filter1d(a, 50) for a in (result.rho.values, rho(result.x.values))))


@pytest.fixture(scope="module")
def shots():
    return recordings.with_noise(record(layers), 0.01)


@pytest.fixture(scope="module")
def fitted(shots):
    return fit(shots, start=LEVEL)


def test_experiment_3():
    assert linbc.experiments.run(3, method="nonlinear", noise=[0], dt=None, discretization="fourier").error < 1e-4


def test_exact_data_are_fitted_to_the_tolerance():
    options = {"discretization": linbc.Fourier(128), "fit_discretization": linbc.Chebyshev(160), "tolerance": 1e-13}
    assert linbc.experiments.run(3, method="nonlinear", noise=[0], dt=None, **options).error < 3e-8


def test_strong_layers_from_noisy_pulses(fitted):
    assert smoothed_error(fitted, layers) < 0.02
    assert fitted.attrs["verdict"] == "converged" and fitted.converged
    assert fitted.band_history[0] < fitted.band_history[-1]
    assert fitted.misfit < 0.05 < fitted.misfit_history[0]


def test_the_direct_method_gives_a_start_that_needs_no_low_bands(shots, fitted):
    result = fit(shots)
    assert result.converged and smoothed_error(result, layers) < 0.02 and result.misfit < 0.05
    assert result.band_history[0] == result.band_history[-1] and result.sizes["step"] < fitted.sizes["step"] / 2


def test_few_modes_on_a_short_record():
    def rho(x):
        return 1 + 0.004 * np.cos(2 * np.pi * x)

    result = fit(record(rho, t=T[:700], layers=400), modes=4)
    assert relative_error(result.rho_dot, lambda x: rho(x) - 1) < 1e-3


def test_the_error_bars_are_the_spread():
    def rho(x):
        return 1.3 + 0.4 * np.cos(3 * np.pi * x)

    clean = record(rho, layers=400)
    results = [fit(recordings.with_noise(clean, 0.01, seed), modes=5) for seed in range(4)]
    errors = np.sqrt(np.mean([(result.rho - rho(result.x)) ** 2 for result in results]))
    assert 0.6 < errors / np.sqrt((results[0].rho_dot_std ** 2).mean()) < 1.5


def test_a_pulse_without_low_frequencies_is_flagged():
    with pytest.warns(AccuracyWarning, match="lack the low frequencies"):
        result = fit(record(layers, Pulse(1.2, 0.2, 45), T[:900]), modes=6)
    assert not result.converged and "low frequencies" in result.attrs["verdict"]
    assert result.rho.min() > 0


def test_data_that_no_medium_explains_are_flagged(shots):
    muddled = shots.assign(response=shots.response.copy(data=shots.response.values[::-1]))
    with pytest.warns(AccuracyWarning, match="not converged|may err by"):
        assert not fit(muddled.isel(t=slice(700)), modes=4).converged


def test_an_interrupted_run_goes_on_from_its_checkpoint(shots, fitted, monkeypatch, tmp_path):
    calls, step = iter(range(6)), gauss_newton._step

    def failing(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return step(*arguments)

    with monkeypatch.context() as patch, pytest.warns(AccuracyWarning, match="interrupted"):
        patch.setattr(gauss_newton, "_step", failing)
        stopped = fit(shots, start=LEVEL, checkpoint=tmp_path / "fit.nc")
    saved = linbc.load(tmp_path / "fit.nc")
    assert saved.identical(stopped) and not saved.converged and saved.rho_dot.any()
    resumed = fit(shots, start=saved)
    assert resumed.converged and references.error(resumed.rho, fitted.rho) < 0.01
    np.testing.assert_array_equal(resumed.misfit_history[: saved.sizes["step"]], saved.misfit_history)


def test_inclusions_in_a_square():
    def change(x, y):
        return 0.2 * (np.exp(-((x - 0.3) ** 2 + y**2) / 0.15) - np.exp(-((x + 0.4) ** 2 + (y - 0.3) ** 2) / 0.15))

    survey = design(Medium([(-1, 1)] * 2), 1, tolerance=1e-3)
    result = reconstruct(
        simulate(survey, rho=lambda x, y: 1 + change(x, y), discretization="fourier"), method="nonlinear"
    )
    assert result.converged and relative_error(result.rho_dot, project(change, result)) < 0.01
