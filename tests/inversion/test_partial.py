"""The fits on partial data, and error bars that show what such data do not see."""

import numpy as np
import pytest
import xarray as xr

from linbc import AccuracyWarning, Disc, InputError, Medium, design, project, reconstruct, relative_error, simulate
from tests import recordings
from tests.references import Pulse

FITS = ["least-squares", "nonlinear"]
ROD = Medium((0, 1))


def bumps(x):
    return 1e-3 * (np.exp(-(((x - 0.25) / 0.07) ** 2)) - 0.8 * np.exp(-(((x - 0.75) / 0.07) ** 2)))


def from_the_left(duration, noise):
    shots = recordings.in_layers((0, 1), lambda x: 1 + bumps(x), [(0, Pulse(0.2, 0.03))], np.arange(0, duration, 0.005))
    return recordings.with_noise(shots.assign_coords(boundary=["left", "right"]).isel(boundary=[0]), noise)


@pytest.mark.parametrize("method", FITS)
def test_one_end_sees_as_deep_as_its_echoes_return(method):
    result = reconstruct(from_the_left(2.7, 1e-6), method=method, background=ROD, modes=6)
    assert relative_error(result.rho_dot, project(bumps, result)) < 0.01


@pytest.mark.parametrize("method", FITS)
def test_the_depth_that_a_record_does_not_reach_is_uncertain(method):
    with pytest.warns(AccuracyWarning, match="do not see a large part"):
        result = reconstruct(from_the_left(1.3, 1e-5), method=method, background=ROD, modes=6)
    assert (abs(result.rho_dot - project(bumps, result)) < 3 * result.rho_dot_std).all()
    assert result.rho_dot_std.sel(x=slice(0.4)).max() < 1e-4
    assert 3e-4 < result.rho_dot_std.sel(x=slice(0.75, 1)).mean() < 3e-3


def test_what_one_end_cannot_give_is_refused():
    with pytest.raises(InputError, match="record is too short"):
        reconstruct(from_the_left(0.35, 0), method="least-squares", background=ROD, modes=6)
    with pytest.raises(InputError, match=r"lack the high frequencies.*at most \d+ modes"):
        reconstruct(from_the_left(1.3, 0), method="least-squares", background=ROD, modes=200)


def test_a_survey_may_be_cut_before_it_is_played():
    survey = design(ROD, 4).isel(boundary=[1])
    result = reconstruct(simulate(survey, rho_dot=bumps, discretization="fourier"), method="least-squares")
    assert relative_error(result.rho_dot, project(bumps, result)) < 0.01


@pytest.mark.parametrize("method", FITS)
@recordings.noisy_on_purpose
def test_error_bars_do_not_vanish_with_a_result_below_the_noise(method):
    def change(x):
        return 0.003 * np.exp(-((x - 0.2) ** 2) / 0.01)

    survey = design(Medium((-1, 1)), 4)
    draws = [simulate(survey, rho=lambda x: 1 + change(x), noise=0.05, seed=seed) for seed in range(12)]
    result = reconstruct(draws[0].assign(response=xr.concat([d.response for d in draws], "seed")), method=method)
    deviations = abs(result.rho_dot - project(change, result)) / result.rho_dot_std
    assert 0.9 < (deviations < 2).mean() < 0.98
    assert deviations.max() < 7


@pytest.mark.filterwarnings("ignore:the data do not see", "ignore:the result may err by about .% of")
def test_what_a_point_records_while_it_fires_is_left_out():
    box, t = Medium([(1, 3), (-2, 0)]), np.arange(0, 10, 0.2)
    shots = xr.Dataset(
        {"source": (("shot", "t", "boundary"), np.eye(4)[:, None] * Pulse(4, 1)(t)[:, None])},
        {"t": t, "boundary_x": ("boundary", [1, 1, 2.2, 3]), "boundary_y": ("boundary", [-0.4, -1.5, -2, -0.8])},
        {"tolerance": 1e-3},
    )
    data = simulate(shots, rho=1.01, background=box).drop_vars("baseline")
    spoiled = data.assign(response=data.response * (1 + np.eye(4)[:, None]))
    clean, found = (reconstruct(d, method="least-squares", background=box, modes=1) for d in (data, spoiled))
    assert float(found.rho_dot.mean()) == pytest.approx(0.01, rel=0.1)
    xr.testing.assert_allclose(found, clean)


@pytest.mark.parametrize(("method", "contrast"), [("least-squares", 1e-3), ("nonlinear", 0.1)])
def test_an_array_on_a_disc_needs_neither_a_baseline_nor_its_own_records(method, contrast):
    def change(x, y):
        return contrast * np.exp(-((x - 2.3) ** 2 + (y + 1.2) ** 2) / 0.3)

    disc, t, angles = Medium(Disc((2, -1), 1)), np.arange(0, 11, 0.15), np.arange(8) * np.pi / 4
    shots = xr.Dataset(
        {"source": (("shot", "t", "boundary"), np.eye(8)[:, None] * Pulse(2.8, 0.7)(t)[:, None])},
        {"t": t, "boundary_x": ("boundary", 2 + np.cos(angles)), "boundary_y": ("boundary", np.sin(angles) - 1)},
    )
    data = simulate(shots, rho=lambda x, y: 1 + change(x, y), background=disc).drop_vars("baseline")
    spoiled = data.assign(response=data.response * (1 + np.eye(8)[:, None]))
    result = reconstruct(spoiled, method=method, background=disc, modes=1)
    assert relative_error(result.rho_dot, project(change, result)) < 0.01
