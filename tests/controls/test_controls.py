"""Numerical controls for any background."""

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from linbc import AccuracyWarning, InputError, Medium, Solver, control, design
from linbc.forward.resolution import MOST_POINTS
from tests import references


def rho(*x):
    return 1 + 0.3 * np.sin(2 * x[0] + 0.3) * np.cos(sum(x[1:]))


def q(*x):
    return 2 + np.cos(sum(x))


def target(*x):
    return np.exp(x[0]) * np.cos(3 * x[-1] + sum(x[1:-1]))


DOMAIN = [(-1, 1), (0, 1.2), (0.5, 1.5)]


def final_error(medium, found, function, discretization):
    final = Solver(medium, discretization).wavefield(found.source, t=[found.attrs["T"]])[0]
    return references.error(final, function(*np.meshgrid(*(final[a] for a in final.dims), indexing="ij")))


@pytest.mark.parametrize(("ndim", "floor"), [(1, 1e-6), (2, 1e-4), (3, 1e-2)])
def test_a_smooth_target_is_reached_on_another_back_end(ndim, floor):
    medium = Medium(DOMAIN[:ndim], rho=rho, q=q)
    found = control(medium, target, tolerance=3e-3 if ndim == 3 else None)
    error = final_error(medium, found, target, "fourier")
    assert error < floor and found.residual < floor
    assert error < 10 * found.residual + 1e-8


def test_an_independent_solver_reaches_the_target():
    found = control(Medium(DOMAIN[0], rho=rho, q=q), target, T=5, dt=0.01)
    spline, t = make_interp_spline(found.t, found.source, k=7), found.t.values[:501]
    (x,), u = references.leapfrog(DOMAIN[:1], rho, q, lambda t, _, side, x: spline(t)[side], t, 400)
    assert references.error(u[-1], target(x)) < 1e-6
    squares = sum((spline(t, k) ** 2).sum(1) for k in range(3))
    assert found.h2_norm == pytest.approx(np.sqrt(np.trapezoid(squares, t)), rel=1e-4)


def test_units_do_not_matter():
    plain = control(Medium((0, 1)), lambda x: np.cos(7 * x))
    si = control(Medium((0, 0.1), speed=1500), lambda x: np.cos(70 * x))
    assert references.error(0.1 * si.source, plain.source) < 1e-6


def test_the_time_follows_from_the_travel_time():
    found = control(Medium((0, 1), rho=lambda x: (1 + x) ** 2), 1.0)
    assert found.attrs["travel_time"] == pytest.approx(1.5, rel=1e-6)
    assert found.attrs["T"] == pytest.approx(2.5 * 1.5, rel=1e-6)


def test_what_cannot_be_controlled_is_refused():
    with pytest.raises(InputError, match=r"T = 1\.5 is too short"):
        control(Medium((-1, 1), rho=rho), target, T=1.5)
    with pytest.raises(InputError, match="traps rays"):
        control(Medium([(-1, 1)] * 2, rho=lambda x, y: 1 + 20 * np.exp(-(x**2 + y**2) / 0.1)), 1.0)
    with pytest.raises(InputError, match="not smooth"):
        control(Medium((-1, 1)), np.abs)
    with pytest.raises(InputError, match="raise T"):
        control(Medium((-1, 1), q=3000), target, T=2.2, tolerance=1e-5)


def test_a_background_that_the_controls_grid_does_not_resolve_warns(monkeypatch):
    """The largest grid is made small, since a medium that defeats the real one takes long."""
    medium = Medium((-1, 1), rho=lambda x: 1 + 8 * (abs(x - 0.2) < 0.3))
    monkeypatch.setitem(MOST_POINTS, 1, 32)
    with pytest.warns(AccuracyWarning, match="too rough for the controls' grid"):
        design(medium, 1, tolerance=1e-4)


def test_a_polynomial_that_is_steep_at_the_walls_is_reached():
    medium, steep = Medium((-1, 1)), np.polynomial.Legendre.basis(10)
    assert final_error(medium, control(medium, steep, T=5), steep, "chebyshev") < 1e-5
