"""The geometry of curved bodies and of sensors on them, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import j1

from linbc import Ball, Curve, Disc, InputError, Medium, project, relative_error
from linbc.bodies.locate import on_boundary
from linbc.bodies.sensors import own_sensors
from linbc.bodies.stored import body_variables
from linbc.bodies.weights import quadrature
from linbc.comparison import sample
from tests.curved_references import Star, angles

STAR = Star(0.3 - 0.02j, 0.05, 0.2)
DISC = Disc((0.3, -0.02), 0.05)
POINTS = STAR.points(40)


def pairs(z):
    return np.column_stack([z.real, z.imag])


def uneven(count, seed=0):
    return angles(count) + np.random.default_rng(seed).uniform(-0.3, 0.3, count) * 2 * np.pi / count


@pytest.mark.parametrize(
    ("body", "volume", "tolerance"),
    [
        (DISC, np.pi * 0.05**2, 1e-13),
        (Ball((1, 2, 3), 0.4), 4 / 3 * np.pi * 0.4**3, 1e-13),
        (Curve(POINTS), STAR.area, 1e-10),
        (Curve(POINTS[::-1]), STAR.area, 1e-10),
        (Curve(np.vstack([POINTS, POINTS[:1]])), STAR.area, 1e-10),
        (Curve(pairs(STAR.at(uneven(120)))), STAR.area, 1e-6),
    ],
    ids=["disc", "ball", "curve", "clockwise", "closed", "uneven"],
)
def test_the_inside_and_the_boundary_give_the_volume(body, volume, tolerance):
    offsets, weights = body.interior(6)
    assert weights.sum() == pytest.approx(volume, rel=tolerance)
    assert body.inside(offsets).all()
    walls = own_sensors(body, [64] * body.box.ndim)
    flux = walls.weights @ (walls.offsets * walls.normals).sum(1)
    assert flux / body.box.ndim == pytest.approx(volume, rel=100 * tolerance)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_curve_has_the_normals_and_the_inside_of_its_formula(direction):
    curve, theta = Curve(POINTS[::direction]), uneven(50)
    outward = -1j * STAR.tangent(theta) / np.abs(STAR.tangent(theta))
    np.testing.assert_allclose(curve.normals(pairs(STAR.at(theta)) - curve.box.centre)[0], pairs(outward), atol=1e-7)
    offsets = np.random.default_rng(1).uniform(-1.2, 1.2, (4000, 2)) * curve.box.half
    np.testing.assert_array_equal(curve.inside(offsets), STAR.inside(*(offsets + curve.box.centre).T))
    dense = STAR.points(20_000)
    np.testing.assert_allclose(curve.box.limits, np.c_[dense.min(0), dense.max(0)], atol=1e-8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Curve(np.c_[np.sin(angles(30) + 0.1), np.sin(2 * angles(30) + 0.2)]), "crosses itself"),
        (lambda: Curve(np.random.default_rng(0).permutation(POINTS)), "crosses itself"),
        (lambda: Curve(POINTS.T), r"\(n, 2\)"),
        (lambda: Curve(POINTS.repeat(2, 0)), "repeats"),
        (lambda: Disc((0, 0, 0), 1), "2 finite numbers"),
        (lambda: Ball((0, 0, 0), -1), "radius"),
    ],
)
def test_what_is_no_body_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("depth", [0, 0.2])
@pytest.mark.parametrize("side", [1, -1])
def test_a_sensor_off_the_boundary_is_refused_with_its_distance(depth, side):
    star = Star(STAR.centre, STAR.radius, depth)
    body, z = Curve(star.points(40)) if depth else DISC, star.at(angles(9))
    np.testing.assert_allclose(on_boundary(body, pairs(z).round(6)) + body.box.centre, pairs(z), atol=1e-6)
    z[4] += side * 0.00125j * star.tangent(angles(9)[4]) / abs(star.tangent(angles(9)[4]))
    with pytest.raises(InputError, match=r"1 of the 9.*sensor 4.*distance of 0\.00125"):
        on_boundary(body, pairs(z))


def test_weights_from_positions_in_any_order_integrate_plane_waves():
    curve, z = Curve(POINTS), np.random.default_rng(2).permutation(STAR.at(uneven(90)))
    rule, k = quadrature(curve, on_boundary(curve, pairs(z)), 100.0), np.array([80.0, -50.0])
    nodes, weights = STAR.rule(30, 100)
    flux = rule.weights @ (rule.normals @ k * np.cos(pairs(z) @ k))
    assert flux == pytest.approx(-(k @ k) * weights @ np.sin(pairs(nodes) @ k), rel=1e-4)
    around = np.abs(STAR.tangent(angles(400))) @ np.cos(STAR.points(400) @ k) * 2 * np.pi / 400
    assert rule.weights @ np.cos(pairs(z) @ k) == pytest.approx(around, rel=1e-6)
    assert (rule.weights > 0).all()


def blank_result(body, inside, count=65):
    coords = {axis: np.linspace(*limits, count) for axis, limits in zip("xy", body.box.limits, strict=True)}
    mask = inside(*np.meshgrid(*coords.values(), indexing="ij"))
    coords |= {"inside": (("x", "y"), mask), **body_variables(body)}
    return xr.Dataset({"rho_dot": (("x", "y"), 1.0 * mask)}, coords, {"modes": 2, "series": "fourier"})


def test_the_projection_is_that_of_the_truth_continued_by_zero():
    """The transform of a disc is 2πR J₁(kR)/k."""
    result = blank_result(DISC, Star(STAR.centre, 0.05).inside)
    x, y = (result.x - 0.3) / 0.05, (result.y + 0.02) / 0.05
    lattice = [(np.pi * i, np.pi * j, np.pi * np.hypot(i, j) + 1e-30) for i in range(-2, 3) for j in range(-2, 3)]
    expected = sum(np.pi * j1(k) / (2 * k) * np.cos(a * x + b * y) for a, b, k in lattice)
    found = project(1.0, result)
    np.testing.assert_allclose(found, expected.where(result.inside, 0), atol=1e-10)
    np.testing.assert_array_equal(found.inside, result.inside)
    with pytest.raises(InputError, match="lost its curved body"):
        project(1.0, result.drop_vars("body_round"))


def test_errors_count_the_inside_alone():
    result = blank_result(DISC, Star(STAR.centre, 0.05).inside)

    def truth(x, y):
        return 2 + 0 * np.sqrt(0.05**2 - (x - 0.3) ** 2 - (y + 0.02) ** 2)

    coarse = xr.Dataset(coords={"x": np.linspace(0.24, 0.36, 41), "y": np.linspace(-0.08, 0.04, 37)})
    with np.errstate(invalid="ignore"):
        table = truth(coarse.x, coarse.y)
    for given in (2.0, truth, table, (2 * result.rho_dot).where(result.inside)):
        assert relative_error(result.rho_dot, given) == pytest.approx(0.5, rel=1e-12)
        np.testing.assert_allclose(sample(given, result), 2 * result.rho_dot)
    for holed in (table.where(abs(table.x - 0.3) > 0.01), lambda x, y: np.sqrt(x - 0.3)):
        with pytest.raises(InputError, match="not finite"):
            relative_error(result.rho_dot, holed)
    assert Medium(DISC, rho=result.rho_dot) == Medium(DISC)
