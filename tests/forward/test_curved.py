"""Waves in curved bodies, and reconstructions from them, against solutions that share no code with linbc."""

import numpy as np
import pytest

import linbc
from linbc import Ball, Curve, Disc, InputError, Medium, Solver
from tests.curved_references import Fundamental, Star, angles, round_response
from tests.references import Pulse, error, labelled, positions

SPEED, RADIUS, CENTRE = 1500.0, 0.05, 0.3 - 0.02j
DISC, STAR = Disc((CENTRE.real, CENTRE.imag), RADIUS), Star(CENTRE, RADIUS, 0.2)
CROSSING = RADIUS / SPEED
T = np.arange(110) * 0.07 * CROSSING
SIGNAL = Pulse(2.7 * CROSSING, 0.45 * CROSSING)(T)


@pytest.mark.parametrize("q", [0, 900])
@pytest.mark.parametrize("name", ["chebyshev", "fourier"])
def test_the_disc_has_its_bessel_series(name, q):
    solver = Solver(Medium(DISC, speed=SPEED, q=q), name, tolerance=1e-9)
    sensors = solver.sensors(24)
    x, y = positions(sensors)
    shapes = {m: np.cos(m * np.angle(x + 1j * y - CENTRE) + m) for m in (0, 1, 4, 9)}
    found = solver.nd_map(labelled(np.outer(SIGNAL, sum(shapes.values())), T, sensors))
    expected = sum(np.outer(round_response(SIGNAL, T[1], m, 2, RADIUS, SPEED**-2, q), v) for m, v in shapes.items())
    assert error(found, expected) < 1e-8


@pytest.mark.parametrize("name", ["chebyshev", "fourier"])
def test_the_ball_has_its_bessel_series(name):
    centre = np.array([0.3, -0.02, 1.0])
    solver = Solver(Medium(Ball(centre, RADIUS), speed=SPEED, q=900), name)
    sensors = solver.sensors(6)
    x, y, z = (np.transpose(positions(sensors)) - centre).T / RADIUS
    shapes = [1 + 0 * x, x - 2 * z, x * y + y**2 - z**2, 4 * x * y * z]
    found = solver.nd_map(labelled(np.outer(SIGNAL, sum(shapes)), T, sensors))
    expected = sum(
        np.outer(round_response(SIGNAL, T[1], m, 3, RADIUS, SPEED**-2, 900), v) for m, v in enumerate(shapes)
    )
    assert error(found, expected) < 1e-4


def own_angles(star, data):
    """The reference takes traces at even steps of θ from 0."""
    x, y = positions(data)
    np.testing.assert_allclose(x + 1j * y, star.at(angles(len(x))), atol=1e-9 * star.radius)
    return angles(len(x))


def test_a_curve_that_is_not_convex_has_the_map_of_fundamental_solutions():
    medium = Medium(Curve(STAR.points(40)), speed=SPEED, q=900)
    sensors = Solver(medium).sensors(96)
    theta = own_angles(STAR, sensors)
    source = np.outer(SIGNAL, 0.3 + np.cos(theta + 1) + np.sin(2 * theta))
    expected = Fundamental(STAR, 96, SPEED**-2, 900).nd_map(source[None], T[1], floor=1e-12)[0]
    for name in ("chebyshev", "fourier"):
        assert error(Solver(medium, name).nd_map(labelled(source, T, sensors)), expected) < 1e-6


def rho_dot(x, y):
    z = (x + 1j * y - CENTRE) / RADIUS
    return (np.exp(-(abs(z - 0.2 - 0.1j) ** 2) / 0.08) - 0.6 * np.exp(-(abs(z + 0.15 + 0.25j) ** 2) / 0.05)) / SPEED**2


def independent_data(star, modes, poles, rule):
    survey = linbc.design(Medium(Curve(star.points(40)) if star.depth else DISC, speed=SPEED), modes)
    own_angles(star, survey)
    source = survey["source"].transpose(..., "t", "boundary")
    traces = Fundamental(star, poles, SPEED**-2).linearized_nd_map(
        source.values.reshape(-1, *source.shape[-2:]), float(survey["t"][1]), rho_dot, rule, padding=2, damping=17
    )
    return survey.assign(response_dot=(source.dims, traces.reshape(source.shape)))


@pytest.mark.parametrize("star", [Star(CENTRE, RADIUS), STAR], ids=["disc", "curve"])
def test_reconstruction_from_independent_data(star):
    result = linbc.reconstruct(independent_data(star, 2, 96, (20, 48)))
    assert linbc.relative_error(result.rho_dot, linbc.project(rho_dot, result)) < 1e-5
    assert not result.rho_dot.where(~result.inside, 0).any()
    assert (result.inside != star.inside(result.x, result.y)).sum() <= 4  # The boundary touches the grid's edges.


def test_differences_are_refused_on_a_curve():
    medium = Medium(Curve(STAR.points(40)), speed=SPEED)
    source = labelled(np.outer(SIGNAL, np.ones(8)), T, Solver(medium).sensors(8))
    with pytest.raises(InputError, match=r"(?i)(FD4|differences).*(chebyshev|fourier)"):
        Solver(medium, "fd4").nd_map(source)
