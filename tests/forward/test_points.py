"""Sensors that are points, and controls on curved bodies."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import erfc, eval_legendre, ive, kv

import linbc
from linbc import Ball, Curve, Disc, Medium, Solver, control, design, project, reconstruct, relative_error, simulate
from tests.references import Pulse, bromwich, error

PULSE, T = Pulse(1.5, 0.25, 3), np.linspace(0, 4.5, 91)


def shot(points, weight=None):
    """The first sensor fires."""
    coords = {f"boundary_{name}": ("boundary", x) for name, x in zip("xyz", points.T, strict=False)}
    coords |= {} if weight is None else {"boundary_weight": ("boundary", np.full(len(points), weight))}
    return xr.DataArray(np.outer(PULSE(T), np.eye(len(points))[0]), {"t": T, **coords}, ("t", "boundary"))


@pytest.mark.parametrize("name", ["chebyshev", "fourier"])
def test_a_point_on_a_rectangle_is_a_sum_of_images(name):
    points = np.array([[2, 0.3], [2, 0.42], [2, 1], [2.2, 0], [3.5, 0.8], [3.1, 1]])
    found = Solver(Medium([(2, 3.5), (0, 1)], rho=1.3), name, tolerance=1e-5).nd_map(shot(points, 0.5))
    x, y = np.meshgrid(2 + 3 * np.arange(-2, 3), np.add.outer(2 * np.arange(-3, 4), [0.3, -0.3]).ravel())
    distances = np.hypot(points[1:, :1] - x.ravel(), points[1:, 1:] - y.ravel())
    expected = bromwich(lambda s: 0.5 / np.pi * kv(0, 1.3**0.5 * s[:, None, None] * distances).sum(2), PULSE, T)
    assert error(found[:, 1:], expected) < 1e-4


@pytest.mark.parametrize("body", [Disc((0, 0), 0.8), Ball((0, 0, 0), 0.8)], ids=["disc", "ball"])
def test_a_point_on_a_round_body_is_its_bessel_series(body):
    angles, ndim, l = np.array([0, 0.7, 2.2, 4]), len(body.center), np.arange(100)
    found = Solver(Medium(body), tolerance=1e-5).nd_map(
        shot(0.8 * np.c_[np.cos(angles), np.sin(angles), 0 * angles][:, :ndim])
    )
    zonal = np.cos(np.outer(angles[1:], l)) * np.minimum(l + 1, 2) / (2 * np.pi)
    if ndim == 3:
        zonal = eval_legendre(l, np.cos(angles[1:, None])) * (2 * l + 1) / (4 * np.pi * 0.8)

    def transfer(s):
        x, order = 0.8 * s[:, None], l + ndim / 2 - 1
        return erfc((l - 65) / 10) / 2 / (l + x * ive(order + 1, x) / ive(order, x)) @ zonal.T

    assert error(found[:, 1:], bromwich(transfer, PULSE, T)) < 1e-4


def test_points_on_a_curve_warn():
    angles = np.arange(8) * np.pi / 4
    points = np.c_[np.cos(angles), 0.7 * np.sin(angles)] / 2
    with pytest.warns(linbc.AccuracyWarning, match="several per cent"):
        Solver(Medium(Curve(points)), tolerance=1e-2).nd_map(shot(points))


def test_a_control_on_a_disc():
    medium = Medium(Disc((1, 2), 0.5), rho=lambda x, y: 1 + 0.2 * (x - 1))
    found = control(medium, lambda x, y: np.cos(2 * x) * y, tolerance=1e-3)
    grid = {"x": [0.7, 1, 1.3], "y": [1.8, 2.2]}
    final = Solver(medium, "fourier", tolerance=1e-4).wavefield(found.source, t=[found.attrs["T"]], grid=grid)[0]
    assert error(final, np.cos(2 * final.x) * final.y) < 3e-3
    assert found.h2_norm > 0


@pytest.mark.parametrize("body", [Disc((0, 0), 1), [(-1, 1), (-1, 1)]], ids=["disc", "square"])
def test_numerical_controls_on_sensors_of_your_own(body):
    def truth(x, y):
        return np.exp(-((x - 0.2) ** 2 + y**2) / 0.08)

    angles = 2 * np.pi * (np.arange(96) + 0.2 * np.sin(np.arange(96))) / 96
    points = np.c_[np.cos(angles), np.sin(angles)]
    if not isinstance(body, Disc):  # The same steps, along the sides.
        points = np.clip(4 / np.pi * np.arcsin(points), -1, 1)
    survey = design(Medium(body, q=2), 2, sensors=points[::-1], tolerance=1e-4)
    np.testing.assert_allclose(survey.boundary_x, points[::-1, 0], atol=1e-12)
    result = reconstruct(simulate(survey, rho_dot=truth, discretization="fourier"))
    assert relative_error(result.rho_dot, project(truth, result)) < 2e-4
