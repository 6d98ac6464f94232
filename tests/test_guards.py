"""Warnings, refusals and factors that no larger test would miss."""

import numpy as np
import pytest
import xarray as xr

from linbc import AccuracyWarning, Chebyshev, Disc, InputError, Medium, Solver, design, reconstruct, simulate
from linbc.analysis import probe_moments
from linbc.bodies.locate import on_boundary
from linbc.forward import propagator, systems
from linbc.inversion.data.corrections import prepared
from linbc.inversion.data.observations import Observations
from linbc.inversion.direct.moments import Moments
from linbc.io.shots import read_shots
from tests.references import Pulse, error, labelled

LINE, SQUARE, DISC = Medium((0, 1)), [(-1, 1), (-1, 1)], Disc((0, 0), 1)
PULSE, T = Pulse(1.5, 0.25, 3), np.linspace(0, 4, 81)


def bump(x):
    return np.exp(-(((x - 0.4) / 0.1) ** 2))


@pytest.fixture(scope="module")
def data():
    return simulate(design(LINE, 3), rho_dot=bump)


@pytest.mark.parametrize("weight", [0, -1, np.nan])
def test_a_weight_that_is_not_positive_is_refused(weight):
    solver = Solver(Medium(DISC))
    source = labelled(np.outer(PULSE(T), np.ones(9)), T, solver.sensors(9))
    with pytest.raises(InputError, match="boundary_weight must be one positive number"):
        solver.nd_map(source.assign_coords(boundary_weight=("boundary", [weight] + [0.7] * 8)))


def test_too_few_sensors_around_a_disc_warn():
    solver = Solver(Medium(DISC, rho=lambda x, y: 1 + 0.5 * x), tolerance=1e-3)
    source = labelled(np.outer(PULSE(T), np.ones(7)), T, solver.sensors(7))
    with pytest.warns(AccuracyWarning, match="7 sensors are too few"):
        solver.nd_map(source)


@pytest.mark.filterwarnings("ignore:.*(under-resolves|are too few):linbc.AccuracyWarning")
def test_the_iterative_solver_says_when_it_runs_out_of_steps(monkeypatch):
    monkeypatch.setattr(systems, "range", lambda steps: range(min(steps, 2)), raising=False)
    monkeypatch.setattr(propagator, "system_for", lambda medium, space, *_: systems.Iterative(medium, space, 1e-9))
    solver = Solver(Medium(SQUARE, rho=lambda x, y: 2 + x * y), Chebyshev(8))
    with pytest.warns(AccuracyWarning, match="iterative solver did not converge"):
        solver.nd_map(labelled(np.outer(PULSE(T), np.ones(12)), T, solver.sensors(3)))


def test_a_survey_that_is_played_louder_gives_the_same_result_and_smaller_error_bars(data):
    louder = data.assign(source=3 * data.source, response_dot=3 * data.response_dot)
    plain, found = (reconstruct(each, noise_std=1e-4) for each in (data, louder))
    assert error(found.rho_dot, plain.rho_dot) < 1e-6
    assert error(3 * found.rho_dot_std, plain.rho_dot_std) < 1e-3


def test_the_variances_that_weight_the_moments_are_their_spread(data):
    draws = np.random.default_rng(0).standard_normal((400, *data.response_dot.shape))
    noisy = data.assign(
        response_dot=data.response_dot + 1e-4 * xr.DataArray(draws, dims=("seed", *data.response_dot.dims))
    )
    stated = Moments(prepared(Observations.read(data, noise_std=1e-4)), None).variances(0)
    np.testing.assert_allclose(probe_moments(noisy).var("seed"), stated, rtol=0.25)


def test_a_density_that_is_not_positive_is_flagged():
    survey = design(LINE, 3)
    baseline = simulate(survey, rho=1).baseline
    change = simulate(survey, rho_dot=lambda x: -2 * bump(x)).response_dot
    with pytest.warns(AccuracyWarning) as caught:
        result = reconstruct(survey.assign(response=baseline + change, baseline=baseline))
    assert any("rho is not positive" in str(each.message) for each in caught)
    assert (result.speed.values[result.rho.values <= 0] == 0).all()


def test_a_baseline_whose_source_is_one_per_cent_off_is_refused(tmp_path):
    for name, gain in (("shot", 1), ("baseline", 1.01), ("rounded", 1.0002)):
        columns = np.c_[T, gain * PULSE(T), 0 * T, np.sin(T), np.cos(T)]
        header = "time_s,source_left,source_right,response_left,response_right"
        np.savetxt(tmp_path / f"{name}.csv", columns, delimiter=",", header=header, comments="")
    assert "baseline" in read_shots(tmp_path / "shot.csv", baseline=tmp_path / "rounded.csv")
    with pytest.raises(InputError, match="source differs"):
        read_shots(tmp_path / "shot.csv", baseline=tmp_path / "baseline.csv")


def test_positions_need_four_digits_and_three_do_not_do():
    points = np.array([[0.6, 0.8], [-1, 0]])
    np.testing.assert_allclose(on_boundary(DISC, 1.0001 * points), points, atol=1e-12)
    with pytest.raises(InputError, match="lie off the boundary"):
        on_boundary(DISC, 1.001 * points)


def around(count, share=1.0):
    angles = share * 2 * np.pi * (np.arange(count) + 0.2 * np.sin(np.arange(count))) / count
    return np.c_[np.cos(angles), np.sin(angles)]


def test_sensors_that_would_cost_two_per_cent_warn():
    with pytest.warns(AccuracyWarning, match="too far for the direct method"):
        design(Medium(DISC), 2, sensors=around(26), tolerance=1e-4)


def test_sensors_on_half_of_the_boundary_play_no_louder_than_a_whole_ring():
    medium = Medium(DISC, q=2)
    whole = design(medium, 1, sensors=around(64), tolerance=1e-3)
    with pytest.warns(AccuracyWarning, match="only a part of the boundary"):
        half = design(medium, 1, sensors=around(32, 0.5), tolerance=1e-3)
    assert abs(half.source).max() < 1.1 * abs(whole.source).max()
