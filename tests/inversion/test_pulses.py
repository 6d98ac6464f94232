"""The linear methods on recorded pulses."""

import numpy as np
import pytest
import xarray as xr

import linbc
from linbc import InputError, Medium, project, reconstruct, relative_error
from tests import recordings, references
from tests.references import Pulse

LENGTH, SPEED = 0.1, 1500.0
SLAB = Medium((0, LENGTH), speed=SPEED)
CROSSING = LENGTH / SPEED
T = np.arange(1400) * CROSSING / 300
PULSE = Pulse(0.15 * CROSSING, 0.022 * CROSSING)
METHODS = ["direct", "least-squares"]


def truth(x):
    return 2e-4 / SPEED**2 * (np.exp(-(((x - 0.035) / 0.01) ** 2)) - 0.6 * np.exp(-(((x - 0.07) / 0.008) ** 2)))


def record(pulses, contrast=1):
    return recordings.in_layers((0, LENGTH), lambda x: SPEED**-2 + contrast * truth(x), pulses, T)


@pytest.fixture(scope="module")
def shots():
    return record([(0, PULSE), (1, PULSE)])


def error(data, method, background=SLAB, modes=10, **options):
    result = reconstruct(data, method=method, background=background, modes=modes, **options)
    return relative_error(result.rho_dot, project(truth, result)).item()


@pytest.mark.parametrize("series", ["cosine", "fourier"])
@pytest.mark.parametrize("method", METHODS)
def test_a_pulse_from_each_end(shots, method, series):
    assert error(shots, method, series=series) < 2e-3


@pytest.mark.parametrize("method", METHODS)
def test_any_shapes_and_number_of_shots(method):
    ringing = Pulse(0.2 * CROSSING, 0.03 * CROSSING, 30 / CROSSING)
    data = record([(1, Pulse(0.4 * CROSSING, 0.06 * CROSSING, 50 / CROSSING)), (0, ringing), (1, PULSE)])
    assert error(data * xr.DataArray([50, -1, 1e-3], dims="shot"), method) < 5e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_cancels_the_error_of_a_coarse_solver(method):
    data, plain = (
        recordings.by_leapfrog((0, LENGTH), rho, 0, [(0, PULSE), (1, PULSE)], T, cells=300)
        for rho in (lambda x: SPEED**-2 + 0.01 * truth(x), SPEED**-2)
    )
    result = reconstruct(data.assign(baseline=plain.response), method=method, background=SLAB, modes=10)
    assert relative_error(100 * result.rho_dot, project(truth, result)) < 5e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_variable_background(method):
    def rho(x):
        return (1 + 0.2 * np.sin(40 * x)) / SPEED**2

    def q(x):
        return 300 * np.exp(-(((x - 0.05) / 0.03) ** 2))

    t = np.arange(2000) * CROSSING / 300
    pulse = Pulse(0.3 * CROSSING, 0.045 * CROSSING)
    data = recordings.by_leapfrog((0, LENGTH), lambda x: rho(x) + truth(x), q, [(0, pulse), (1, pulse)], t, 1200)
    assert error(data, method, Medium((0, LENGTH), rho=rho, q=q), modes=5) < 3e-3


@pytest.mark.parametrize("method", METHODS)
def test_si_units_give_the_dimensionless_result(method):
    """With a contrast of 1 %. Round-off in the full response weighs the more, the fainter the perturbation is."""
    shots = recordings.with_noise(record([(0, PULSE), (1, PULSE)], contrast=50), 1e-4)
    plain = shots.assign(source=shots.source * LENGTH).assign_coords(t=T / CROSSING)
    expected = reconstruct(plain, method=method, background=Medium((0, 1)), modes=10).rho_dot
    found = reconstruct(shots, method=method, background=SLAB, modes=10).rho_dot
    assert references.error(found * SPEED**2, expected) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@recordings.noisy_on_purpose
def test_the_error_bars_are_the_spread(shots, method):
    draws = np.random.default_rng(0).standard_normal((60, *shots.response.shape))
    noisy = shots.response + 2e-5 * shots.response.std() * xr.DataArray(draws, dims=("seed", *shots.response.dims))
    result = reconstruct(shots.assign(response=noisy), method=method, background=SLAB, modes=10)
    assert result.rho_dot.std("seed").mean() / result.rho_dot_std.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_wrong_background_warns(shots, method):
    with pytest.warns(linbc.AccuracyWarning, match="background may be wrong"):
        reconstruct(shots, method=method, background=Medium((0, LENGTH), speed=1.04 * SPEED), modes=10)


@pytest.mark.parametrize(("method", "bound"), [("least-squares", 5e-3), ("direct", 2e-2)])
def test_one_shot_serves(shots, method, bound):
    assert error(shots.isel(shot=[0]), method) < bound


@pytest.mark.parametrize("method", METHODS)
def test_what_the_pulses_cannot_give_is_refused(shots, method):
    with pytest.raises(InputError, match=r"lack the high frequencies.*at most \d+ modes"):
        error(shots, method, modes=200)
    with pytest.raises(InputError, match="record is too short"):
        error(shots.isel(t=slice(280)), method)
    with pytest.raises(InputError, match=r"need modes.*up to \d+"):
        reconstruct(shots, method=method, background=SLAB)
    with pytest.raises(InputError, match="carry no background"):
        reconstruct(shots, method=method, modes=10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-3, 1e-9])
def test_a_record_from_one_end_in_too_small_a_unit_is_refused(shots, unit, method):
    data = shots.assign_coords(boundary=["left", "right"], t=unit * T).isel(shot=[0], boundary=[0])
    with pytest.raises(InputError, match="unit"):
        error(data, method)


def test_a_pulse_without_low_frequencies_is_refused():
    narrow = Pulse(0.6 * CROSSING, 0.1 * CROSSING, 120 / CROSSING)
    with pytest.raises(InputError, match="lack the low frequencies"):
        error(record([(0, narrow), (1, narrow)]), "direct")
