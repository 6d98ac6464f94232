"""Whole matrices, a narrow band and single precision give what the plain solver does."""

import numpy as np
import pytest
import xarray as xr

from linbc import FD4, Ball, Disc, Medium, Solver, design, simulate
from linbc.forward.propagator import Propagator
from tests.references import Pulse, Waveguide, error, positions

RECTANGLE = ((2, 3.5), (-0.4, 0.6))


@pytest.fixture
def wholes(monkeypatch):
    """The propagators that have formed whole matrices."""
    found, whole = [], Propagator._whole
    monkeypatch.setattr(Propagator, "_whole", lambda self, how: found.append(self) or whole(self, how))
    return found


def test_the_whole_map_is_the_waveguides_closed_form(wholes):
    guide, t = Waveguide(RECTANGLE, Pulse(1.6, 0.27, 4), rho=1.4, q=3), np.linspace(0, 5, 111)
    solver = Solver(Medium(RECTANGLE, rho=1.4, q=3), tolerance=1e-8)
    source = guide.source(t, solver.sensors(30))
    found = solver.linearized_nd_map(source * xr.DataArray(np.arange(1.0, 41), dims="shot"), guide.perturbation(np.cos))
    assert wholes and error(found.isel(shot=2) / 3, guide.linearized(np.cos, t, positions(source))) < 1e-6


def smooth(x, y, *z):
    return 1 + np.exp(-((x - 0.3) ** 2 + y**2) / 0.1)


def rough():
    nodes = {"x": np.linspace(-1, 1.5, 41), "y": np.linspace(-1, 1, 31)}
    return xr.DataArray(np.random.default_rng(0).standard_normal((41, 31)), nodes)


@pytest.mark.filterwarnings("ignore:.*under-resolves")  # Both ways share one grid.
@pytest.mark.parametrize(
    ("length", "speed", "scheme", "is_rough", "shuffled"),
    [(1, 1, "chebyshev", True, False), (1e-6, 3e8, "fourier", False, True), (1e3, 1e-2, FD4(32), False, False)],
)
def test_a_rectangle_in_any_units_and_on_any_sensors(wholes, length, speed, scheme, is_rough, shuffled):
    medium = Medium(np.array([(-1, 1.5), (-0.6, 0.7)]) * length, speed=speed)
    survey = design(medium, 3, probes="fan", tolerance=1e-4)
    if shuffled:
        survey = survey.isel(boundary=np.random.default_rng(0).permutation(survey.sizes["boundary"])[3:])
    change = rough() if is_rough else lambda x, y: smooth(x / length, y / length) / speed**2
    found = simulate(survey, rho_dot=change, discretization=scheme).response_dot
    (fast,) = wholes
    assert fast.dtype == np.complex64
    plain = Solver(medium, scheme, tolerance=1e-4).linearized_nd_map(survey.source[3], change)
    assert len(wholes) == 1 and found.dtype == np.float64 and error(found[3], plain) < 3e-5


@pytest.mark.parametrize("body", [Disc((0, 0), 1), Ball((0, 0, 0), 1)], ids=["disc", "ball"])
def test_a_round_body(wholes, body):
    survey = design(Medium(body), 3 if isinstance(body, Disc) else 1, tolerance=1e-3)
    found = simulate(survey, rho_dot=smooth).response_dot
    plain = Solver(Medium(body), tolerance=1e-3).linearized_nd_map(survey.source[2, 1], smooth)
    assert len(wholes) == 1 and error(found[2, 1], plain) < 3e-4


def test_a_fan_is_solved_within_its_band_alone(wholes):
    medium = Medium(Disc((0, 0), 1))
    survey = design(medium, 16, tolerance=1e-4)
    found = simulate(survey, rho_dot=smooth).response_dot
    assert wholes[0].laplace.s.imag.min() > np.sqrt(survey.lam[0]) / 3
    assert error(found[5, 0], Solver(medium, tolerance=1e-6).linearized_nd_map(survey.source[5, 0], smooth)) < 1e-4
