"""Layered media against closed forms: every back end keeps its order across a jump."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

import linbc
from linbc import FD4, Ball, Chebyshev, Disc, Fourier, InputError, Medium, Solver
from linbc.surveys.probes import background_of
from tests.curved_references import ring_response
from tests.references import Pulse, error, gauss, labelled, layered, positions

T, PULSE = np.linspace(0, 7, 141), Pulse(1.9, 0.3)
SOURCE = labelled(np.outer(PULSE(T), [1, 0]), T)
TWO, FIVE = ([2, 2.83, 3.5], [1, 4]), ([2, 2.21, 2.6, 2.67, 3.1, 3.5], [1, 3, 0.4, 6, 2])


def in_layers(edges, values):
    return lambda x: np.asarray(values, float)[np.searchsorted(edges[1:-1], x)]


def line_error(layers, discretization, rho=None, q=0.0):
    medium = Medium((layers[0][0], layers[0][-1]), rho=in_layers(*layers) if rho is None else rho, q=q)
    return error(Solver(medium, discretization).nd_map(SOURCE), layered(PULSE, T, *layers, q))


@pytest.mark.parametrize("layers", [TWO, FIVE])
@pytest.mark.parametrize("discretization", [Chebyshev(40), Fourier(40)])
def test_spectral_schemes_stay_spectral(discretization, layers):
    assert line_error(layers, discretization, q=1.5) < 1e-10


@pytest.mark.parametrize("name", ["chebyshev", "fourier"])
def test_a_name_reaches_what_it_does_without_layers(name):
    assert line_error(FIVE, name) < 1e-9


@pytest.mark.parametrize("layers", [TWO, FIVE])
def test_fd4_keeps_its_order(layers):
    assert np.log2(line_error(layers, FD4(97)) / line_error(layers, FD4(193))) == pytest.approx(4, abs=0.2)


def test_a_very_thin_layer():
    assert line_error(([2, 2.7, 2.70004, 3.5], [1, 900, 2]), "chebyshev") < 1e-10


def test_a_chebfun_and_a_table_state_the_same_layers():
    import chebpy

    edges, values = FIVE
    table = xr.DataArray(np.repeat(values, 2), {"x": np.repeat(edges, 2)[1:-1]})
    for rho in (chebpy.pwc(edges, values), table, table[::-1]):
        assert line_error(FIVE, Chebyshev(32), rho) < 1e-10


@pytest.mark.parametrize("x", [[0, 0.5, 0.5, 0.5, 1], [0, 0.5, 0.2, 0.5, 1]])
def test_a_repeated_position_that_marks_no_jump_is_refused(x):
    with pytest.raises(InputError, match="give an interface just twice"):
        Medium((0, 1), rho=xr.DataArray(np.arange(1.0, 6), {"x": x}))


def test_gradients_that_jump_and_bend():
    def rho(x):
        return np.where(x < 2.9, 1 + np.abs(x - 2.37), 3 - np.sin(x))

    def stairs(count):
        edges = np.unique([np.linspace(a, b, count + 1) for a, b in [(2, 2.37), (2.37, 2.9), (2.9, 3.5)]])
        return layered(PULSE, T, edges, rho((edges[1:] + edges[:-1]) / 2))

    exact = (stairs(40) - 20 * stairs(80) + 64 * stairs(160)) / 45  # Richardson's rule, twice
    assert error(Solver(Medium((2, 3.5), rho=rho), Chebyshev(28)).nd_map(SOURCE), exact) < 1e-10


@pytest.mark.filterwarnings("ignore:.*sensors along . are too few")  # On the faces that cross the layers
@pytest.mark.parametrize(("ndim", "axis", "scheme"), [(2, 0, "chebyshev"), (2, 1, "fourier"), (3, 1, Chebyshev(22))])
def test_layers_along_an_axis_of_a_box(ndim, axis, scheme):
    layers = FIVE if ndim == 2 else ([2, 2.4, 3.1, 3.5], [1, 2, 0.5])
    domain = [(2, 3.5) if i == axis else (-1, 0.3) for i in range(ndim)]
    solver = Solver(Medium(domain, rho=lambda *x: in_layers(*layers)(x[axis])), scheme, tolerance=1e-9)
    sensors = solver.sensors(14)
    points = positions(sensors)
    across = np.prod([np.cos(np.pi * (x + 1) / 1.3) for i, x in enumerate(points) if i != axis], 0)
    ends = np.isclose(points[axis], [[2], [3.5]]) * across
    found = solver.nd_map(labelled(np.outer(PULSE(T), ends[0]), T, sensors)).values
    exact, on_ends = layered(PULSE, T, *layers, (ndim - 1) * (np.pi / 1.3) ** 2) @ ends, ends.any(0)
    assert error(found[:, on_ends], exact[:, on_ends]) < 1e-8


CENTRE, RADII, RINGS = np.array([0.3, -2.0, 1.0]), np.array([0.11, 0.3, 0.35, 0.6, 0.8]), [2, 0.5, 4, 1.5, 1]


def rings(*x):
    return in_layers([0, *RADII], RINGS)(np.sqrt(sum((each - c) ** 2 for each, c in zip(x, CENTRE, strict=False))))


def disc_error(medium, scheme, outside=None):
    solver = Solver(medium, scheme, tolerance=1e-9)
    sensors = solver.sensors(12)
    x, y = positions(sensors)
    shapes = {m: np.cos(m * np.arctan2(y - CENTRE[1], x - CENTRE[0]) + m) for m in (0, 1, 3)}
    found = solver.nd_map(labelled(np.outer(PULSE(T), sum(shapes.values())), T, sensors))
    parts = (np.outer(ring_response(PULSE(T), T[1], m, 2, RADII, RINGS, 0, outside), v) for m, v in shapes.items())
    return error(found, sum(parts))


@pytest.mark.parametrize("scheme", ["chebyshev", "fourier", Chebyshev(21)])
def test_rings_in_a_disc(scheme):
    assert disc_error(Medium(Disc(CENTRE[:2], 0.8), rho=rings), scheme) < 1e-8


def test_rings_that_trap_rays_get_a_survey_and_come_back_from_its_file(tmp_path):
    medium = Medium(Disc(CENTRE[:2], 0.8), rho=rings, walls="open")
    survey = linbc.design(medium, modes=1, tolerance=1e-2).isel(shot=[0])
    linbc.save(survey, tmp_path / "rings.nc")
    assert disc_error(background_of(linbc.load(tmp_path / "rings.nc"), None), "chebyshev", outside=1) < 1e-8


def test_shells_in_a_ball():
    solver = Solver(Medium(Ball(CENTRE, 0.8), rho=rings), tolerance=1e-9)
    sensors = solver.sensors(5)
    x, y, z = (np.transpose(positions(sensors)) - CENTRE).T
    shapes = [1 + 0 * x, x - 2 * z, x * y + y**2 - z**2]
    found = solver.nd_map(labelled(np.outer(PULSE(T), sum(shapes)), T, sensors))
    exact = sum(np.outer(ring_response(PULSE(T), T[1], m, 3, RADII, RINGS), v) for m, v in enumerate(shapes))
    assert error(found, exact) < 1e-8


def test_the_linearized_map_its_adjoint_and_the_field_across_layers():
    (edges, values), change = FIVE, np.array([0, 1, -2, 0, 0.5])
    solver, rho_dot = Solver(Medium((2, 3.5), rho=in_layers(*FIVE)), Chebyshev(32)), in_layers(edges, change)
    slopes = [
        (layered(PULSE, T, edges, values + h * change) - layered(PULSE, T, edges, values - h * change)) / (2 * h)
        for h in (1e-3, 5e-4)
    ]
    found = solver.linearized_nd_map(SOURCE, rho_dot)
    assert error(found, (4 * slopes[1] - slopes[0]) / 3) < 1e-8

    x, weights = np.hstack([gauss(a, b, 40) for a, b in pairwise(edges)])
    residual = labelled(np.outer(Pulse(4.5, 0.35)(T), [1, -2]), T)
    kernel = solver.linearized_nd_map_adjoint(SOURCE, residual, grid={"x": x})
    assert weights @ (kernel.values * rho_dot(x)) == pytest.approx(float((found * residual).sum()) * T[1], rel=1e-9)
    assert error(solver.wavefield(SOURCE, grid={"x": [2, 3.5]}), layered(PULSE, T, *FIVE)) < 1e-10


def test_the_direct_method_on_a_layered_background():
    def rho_dot(x):
        return np.sin(2 * np.pi * (x - 2) / 1.5) + 0.5 * np.cos(4 * np.pi * (x - 2) / 1.5 + 1)

    survey = linbc.design(Medium((2, 3.5), rho=in_layers([2, 2.4, 2.9, 3.5], [1, 2.5, 0.8])), modes=2)
    result = linbc.reconstruct(linbc.simulate(survey, rho_dot=rho_dot, discretization="fourier"))
    assert error(result["rho_dot"], rho_dot(result["x"])) < 1e-6
