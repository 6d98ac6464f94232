"""The direct method on arrays whose elements fire in turn, and on other sources in 2D."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr

import linbc
from linbc import AccuracyWarning, InputError, Medium, project, reconstruct, relative_error
from tests.arrays import DIMS, Array, around, in_disc, in_rectangle, ricker
from tests.recordings import noisy_on_purpose

SQUARE = [(-1, 1), (-1, 1)]
T = np.arange(170) * 0.07
PULSE = ricker(T, 0.8)


def bumps(x, y):
    return np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.08) - 0.6 * np.exp(-((x + 0.3) ** 2 + (y - 0.3) ** 2) / 0.06)


def midpoints(count):
    return (np.arange(count) + 0.5) / count


def on_square(points, t=T, top=3):
    return Array(points, in_rectangle(SQUARE, points, bumps, nodes=28, terms=30), t, top)


@pytest.fixture(scope="module")
def array():
    return on_square(around(SQUARE, midpoints(12)))


@pytest.fixture(scope="module")
def shots(array):
    return array.in_turn(PULSE)


def error(data, modes=2, background=None, truth=bumps, **options):
    result = reconstruct(data, background=background or Medium(SQUARE), modes=modes, **options)
    assert modes < 4 or result.misfit < 0.03, "4 modes hold nearly all of the bumps"
    return relative_error(result.rho_dot, project(truth, result)).item()


def test_24_points_a_side_give_4_modes():
    t = T[:120]
    assert error(on_square(around(SQUARE, midpoints(24)), t, 3.7).in_turn(ricker(t, 1)), modes=4) < 2e-3


@pytest.mark.parametrize("corners", ["shared", "doubled"])
def test_sensors_on_the_corners(corners):
    points = around(SQUARE, np.linspace(0, 1, 13))
    points = np.unique(points, axis=0) if corners == "shared" else points
    assert error(on_square(points).in_turn(PULSE), series="fourier") < 3e-3


def test_jittered_and_shuffled_sensors_on_a_rectangle_in_si_units():
    rng, limits, speed = np.random.default_rng(0), [(0.1, 0.2), (-0.03, 0.05)], 1500

    def truth(x, y):
        return 1e-9 * bumps((x - 0.15) / 0.05, (y - 0.01) / 0.04)

    points = rng.permutation(around(limits, midpoints(15) + rng.uniform(-0.015, 0.015, 15)))
    t = T * 0.05 / speed
    data = Array(points, in_rectangle(limits, points, truth, 28, 30), t, 9e4, speed).in_turn(ricker(t, 2.4e4))
    assert error(data, background=Medium(limits, speed=speed), truth=truth) < 3e-3


def test_a_disc_with_weights_of_the_users_own():
    def truth(x, y):
        return bumps(x - 2, y) * np.maximum(1 - (x - 2) ** 2 - y**2, 0) ** 2

    angles, weights = np.arange(32) * np.pi / 16, np.linspace(1, 3, 32)
    points = np.c_[2 + np.cos(angles), np.sin(angles)]
    data = Array(points, in_disc((2, 0), 1, points, truth), T, 3).in_turn(PULSE)
    data = data.assign(source=data.source / weights).assign_coords(boundary_weight=("boundary", weights))
    assert error(data, modes=3, background=Medium(linbc.Disc((2, 0), 1)), truth=truth) < 1e-3


@pytest.mark.parametrize("kind", ["uneven", "coded"])
def test_shots_of_any_gain_delay_pulse_and_code(array, kind):
    rng, count = np.random.default_rng(1), len(array.points)
    if kind == "uneven":
        pulses = ricker(T, rng.uniform(0.7, 0.85, (count + 5, 1)), rng.uniform(1.7, 3.2, (count + 5, 1)))
        codes = np.eye(count)[np.arange(count + 5) % count] * 10 ** rng.uniform(-3, 3, (count + 5, 1))
    else:
        pulses, codes = PULSE[None], scipy.linalg.hadamard(64)[:, :count]
    assert error(array.play(pulses[:, :, None] * codes[:, None])) < 3e-3


@noisy_on_purpose
def test_the_error_bars_are_the_spread():
    t = np.arange(80) * 0.16
    shots = on_square(around(SQUARE, midpoints(6)), t, 1.9).in_turn(ricker(t, 0.5))
    draws = xr.DataArray(np.random.default_rng(0).standard_normal((40, *shots.source.shape)), dims=("seed", *DIMS))
    noisy = shots.assign(response_dot=shots.response_dot + 0.05 * shots.response_dot.std() * draws)
    result = reconstruct(noisy, background=Medium(SQUARE), modes=1)
    ratio = np.sqrt(result.rho_dot.var("seed", ddof=1).mean() / (result.rho_dot_std**2).mean()).item()
    assert ratio == pytest.approx(1, abs=0.12)


def test_each_limit_on_the_modes_is_named(array, shots):
    with pytest.raises(InputError, match=r"need modes.*up to 6"):
        error(shots, modes=None)
    with pytest.raises(InputError, match=r"too far apart.*0\.167.*at most 8 modes"):
        error(array.in_turn(ricker(T, 1.5)), modes=9)
    with pytest.raises(InputError, match=r"lack the high frequencies.*at most 3 modes"):
        error(array.in_turn(ricker(T, 0.4)), modes=5)
    with pytest.raises(InputError, match=r"record is too short.*must run to 8\.3"):
        error(shots.isel(t=slice(70)))


def test_marginal_spacing_and_a_marginal_record_warn(shots):
    for data, modes, words in ((shots, 4, "barely close enough"), (shots.isel(t=slice(91)), 2, "echoes still arrive")):
        with pytest.warns(AccuracyWarning) as caught:  # The doubt that follows has a warning of its own.
            reconstruct(data, background=Medium(SQUARE), modes=modes)
        assert words in str(caught[0].message)


def test_what_the_array_lacks_is_named(array, shots):
    for kept, where in ((slice(12, None), r"gap of 1\.99 around \(.*, -1\)"), (np.r_[:15, 21:48], r"1\.1\d .*, 1\)")):
        with pytest.raises(InputError, match=f"has no sensors.*{where}.*least-squares"):
            error(shots.isel(shot=kept, boundary=kept))
    with pytest.raises(InputError, match=r"13 of the 48 sensors never fire.*\(-0\.9167, -1\).*least-squares"):
        error(shots.isel(shot=slice(13, None)))
    with pytest.raises(InputError, match=r"cannot be combined into plane waves.*least-squares"):
        error(array.play(np.repeat(np.eye(4), 12, 1)[:, None] * PULSE[:, None]))
    with pytest.raises(InputError, match=r"unless rho is constant.*least-squares"):
        error(shots, background=Medium(SQUARE, q=1))


def test_an_interval_with_one_sensor_needs_the_full_response():
    traces = (DIMS, PULSE[None, :, None])
    data = xr.Dataset({"source": traces, "response_dot": traces}, {"t": T, "boundary_x": ("boundary", [0.0])})
    with pytest.raises(InputError, match=r"from one end.*full response.*least-squares"):
        reconstruct(data, background=Medium((0, 1)), modes=1)


def test_a_sensors_own_record_needs_a_baseline(shots):
    plain = linbc.Solver(Medium(SQUARE)).nd_map(shots.source)
    data = shots.drop_vars("response_dot").assign(response=plain + 1e-2 * shots.response_dot)
    assert error(data.assign(baseline=plain), truth=lambda x, y: 1e-2 * bumps(x, y)) < 1e-2
    with pytest.warns(AccuracyWarning) as caught:
        reconstruct(data, background=Medium(SQUARE), modes=2)
    assert any("give baseline" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::linbc.errors.AccuracyWarning")
def test_a_fits_error_bars_cover_what_a_reversed_sensor_does():
    t = np.arange(80) * 0.16
    shots = on_square(around(SQUARE, midpoints(6)), t, 1.9).in_turn(ricker(t, 0.5))
    shots["response_dot"] = shots.response_dot * np.where(np.arange(24) == 2, -1, 1)
    result = reconstruct(shots, background=Medium(SQUARE), modes=2, method="least-squares")
    off, stated = (np.sqrt((a**2).mean()).item() for a in (result.rho_dot - project(bumps, result), result.rho_dot_std))
    assert stated / 4 < off < 3 * stated
