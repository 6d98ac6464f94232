"""A loss tangent that varies, with sensors on the boundary."""

import numpy as np
import pytest
import xarray as xr

from linbc import Disc, InputError, Medium, Solver, control, design, simulate
from linbc.forward import ring
from linbc.forward.line import line_matrices
from linbc.media.medium import changed, from_variables, lossless, to_variables

T = 0.04 * np.arange(100)
PULSE = (T - 1) * np.exp(-(((T - 1) / 0.2) ** 2))
LEFT = xr.DataArray(np.outer(PULSE, [1, 0]), {"t": T}, ("t", "boundary"))


def two_layers(rho, walls):
    steps = {"rho": lambda x: np.where(x < 0.5, 1, rho), "loss_tangent": lambda x: np.where(x < 0.5, 0.02, 0.1)}
    return Medium((0, 1), walls=walls, reference_frequency=2, **steps)


def through_two_layers(rho, is_open):
    """The trace at the right end, by transfer matrices."""
    s = 1 + 2j * np.pi * np.fft.rfftfreq(512, 0.04)[:200]
    a, b = s * (s / (4 * np.pi)) ** (-0.02 / np.pi), s * rho**0.5 * (s / (4 * np.pi)) ** (-0.1 / np.pi)
    u, slope = 1, -b * is_open
    for k in (b, a):
        u, slope = u * np.cosh(k / 2) - slope * np.sinh(k / 2) / k, slope * np.cosh(k / 2) - u * k * np.sinh(k / 2)
    spectrum = np.fft.rfft(PULSE * np.exp(-T), 512)[:200] / (a * u * is_open - slope)
    return np.fft.irfft(spectrum, 512)[:100] * np.exp(T)


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("walls", ["rigid", "open"])
def test_two_layers(walls):
    found = Solver(two_layers(2, walls), tolerance=1e-7).nd_map(LEFT)
    assert error(found.values[:, 1], through_two_layers(2, walls == "open")) < 1e-3


def test_the_linearized_map_of_two_layers():
    found = Solver(two_layers(2, "rigid"), tolerance=1e-5).linearized_nd_map(LEFT, lambda x: 1.0 * (x >= 0.5))
    exact = (through_two_layers(2 + 1e-5, False) - through_two_layers(2 - 1e-5, False)) / 2e-5
    assert error(found.values[:, 1], exact) < 3e-3


def test_dissection_and_iterations_agree_on_a_ring(monkeypatch):
    t, angles = 0.15 * np.arange(44), np.array([0, 1, 2.5, 4])
    pulse = (t - 2) * np.exp(-(((t - 2) / 0.6) ** 2))
    coords = {"t": t, "boundary_x": ("boundary", np.cos(angles)), "boundary_y": ("boundary", np.sin(angles))}
    survey = xr.Dataset({"source": (("shot", "t", "boundary"), np.eye(4)[:, None] * pulse[:, None])}, coords)
    survey = survey.assign_coords(boundary_weight=("boundary", [1, 2, 0.5, 1])).assign_attrs(tolerance=1e-3)
    x = np.linspace(-1, 1, 41)
    tangent = xr.DataArray(0.1 * np.exp(-((x[:, None] - 0.1) ** 2 + x**2) / 0.12), {"x": x, "y": x})
    found = []
    for fewest in (1, 2):
        monkeypatch.setattr(ring, "_FEWEST_RECORDS", fewest)
        found.append(simulate(survey, background=Medium(Disc((0, 0), 1), walls="open"), loss_tangent=tangent))
    assert error(found[0].baseline, found[1].baseline) < 1e-3
    assert 0 < error(*(data.response - data.baseline for data in found)) < 1e-2


def test_a_medium_knows_its_map_and_its_reference_frequency():
    medium, plain = two_layers(2, "open"), Medium((0, 1), reference_frequency=3)
    assert (medium.loss.loss_tangent, medium.loss.omega) == pytest.approx((0.06, 4 * np.pi))
    assert repr(medium).endswith("loss_tangent=0.02…0.1, reference_frequency=2)")
    for each in (medium, plain):
        assert {from_variables(xr.Dataset(coords=to_variables(each)))} == {each}
    assert plain != Medium((0, 1))
    assert medium != changed(medium, loss_tangent=lambda x: 0.1 * x)
    assert lossless(medium) == Medium((0, 1), rho=medium.rho, walls="open", reference_frequency=2)
    assert Medium((0, 1), loss_tangent=lambda x: 0.1 + 0 * x) == Medium((0, 1), loss_tangent=0.1)


INSIDE = Medium((0, 1), loss_tangent=xr.DataArray([0, 0.1, 0], {"x": [0, 0.5, 1]}))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Medium((0, 1), loss_tangent=lambda x: x - 0.5), "at least 0 and below 1 everywhere"),
        (lambda: Medium((0, 1), reference_frequency=0), "positive"),
        (lambda: design(INSIDE, 2, probes="helmholtz"), "loss_tangent that varies"),
        (lambda: control(INSIDE, np.cos), "time reversal"),
        (lambda: line_matrices(INSIDE, np.array([1j])), "loss_tangent that varies"),
        (lambda: Solver(INSIDE, tolerance=1e-3).linearized_nd_map_adjoint(LEFT, LEFT), "loss_tangent that varies"),
        (lambda: simulate(LEFT.to_dataset(name="source"), background=INSIDE, rho_dot=1, loss_tangent=0), "give rho"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(InputError, match=words):
        make()
