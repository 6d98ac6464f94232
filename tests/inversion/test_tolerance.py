"""The grid's own error stays out of the result, or else is stated."""

import re

import numpy as np
import pytest
import xarray as xr

from linbc import Chebyshev, Medium, Solver, design, project, reconstruct, relative_error, simulate
from linbc.forward.line import line_matrices
from linbc.inversion.data.corrections import prepared
from linbc.inversion.data.observations import Observations
from tests.references import Pulse, error, labelled, layered, positions

EDGES, T, PULSE = np.array([2, 2.37, 2.9, 3.1, 4]), np.linspace(0, 9, 721), Pulse(0.9, 0.15, 4)


def layers(values):
    return lambda x, *_: np.asarray(values)[np.searchsorted(EDGES[1:-1], x)]


def shots(rho, q=0.0):
    """From each end in turn, by the closed form for layers."""
    source = xr.concat([labelled(np.outer(PULSE(T), side), T) for side in np.eye(2)], "shot")
    traces = [layered(PULSE, T, EDGES, rho, q), layered(PULSE, T, -EDGES[::-1], rho[::-1], q)[:, ::-1]]
    return xr.Dataset({"source": source, "response": source.copy(data=traces)})


@pytest.mark.parametrize("q", [0, 40, -0.005])
def test_a_layered_background_is_subtracted_to_round_off(q):
    rho = np.array([1, 3, 0.5, 8])
    data = shots(rho, q)
    left = prepared(Observations.read(data, Medium((2, 4), rho=layers(rho), q=q))).differences
    assert np.linalg.norm(left) < 1e-9 * np.linalg.norm(data.response)


def test_transfer_matrices_match_airy_functions():
    """With ρ = x and q = 2x, u'' = (s² + 2) x u. The last s is damped by e⁻²⁰⁰⁰ across the body."""
    from scipy.special import airy

    squares = np.array([0.3, (0.5 + 3j) ** 2, (0.2 + 60j) ** 2, 1e6])
    found = line_matrices(Medium((1, 2.5), rho=lambda x: x, q=lambda x: 2 * x), np.sqrt(squares))
    for matrix, k in zip(found, (squares[:2] + 2) ** (1 / 3), strict=False):
        ai, ai_slope, bi, bi_slope = airy(k * np.array([1, 2.5]))
        fluxes = k * np.column_stack([ai_slope, bi_slope]) * [[-1], [1]]
        assert error(matrix, np.column_stack([ai, bi]) @ np.linalg.inv(fluxes)) < 1e-11
    assert error(found[-1], np.diag([1, 2.5**-0.5]) / 1000) < 1e-3


@pytest.mark.parametrize("contrast", [1e-3, 1e-5])
def test_a_faint_layer_in_a_layered_background_needs_no_baseline(contrast):
    rho, step = np.array([1.0, 1, 3, 3]), contrast * np.array([0, 1, 0, 0])
    data, medium = shots(rho + step), Medium((2, 4), rho=layers(rho))
    alone, against = (
        reconstruct(d, background=medium, modes=4) for d in (data, data.assign(baseline=shots(rho).response))
    )
    assert error(alone.rho_dot, against.rho_dot) < 1e-3


def stated(text):
    return int(re.search(r"about (\d+)% .* counts as signal", text)[1]) / 100


def test_a_given_grid_that_drowns_the_difference_warns():
    rho = np.array([1.0, 1, 3, 3])
    data = shots(rho + 1e-4 * np.array([0, 1, 0, 0]))
    found, (finding,) = prepared(Observations.read(data, Medium((2, 4), rho=layers(rho)), Chebyshev(40))).subtracted
    assert stated(finding.text) == pytest.approx(error(found[:, 0], data.response - shots(rho).response), rel=0.3)


STEEP = [
    (lambda x: 2 + np.tanh(x / 0.06), 10, 8, 11, 1e-3),
    (lambda x: 1.8 + 0.8 * np.tanh((x - 0.1) / 0.15), 30, 4, 9, 1e-2),
    (lambda x: 1 + 1.3 * (x > -0.3), 10, 3, 8, 1e-3),
]


@pytest.mark.filterwarnings("ignore:.*misfit:linbc.AccuracyWarning")
@pytest.mark.parametrize(("rho", "q", "modes", "duration", "tolerance"), STEEP)
def test_the_tolerance_bounds_the_error_on_a_steep_line(rho, q, modes, duration, tolerance):
    def truth(x):
        return (x > -0.5) & (x < -0.2)

    survey = design(Medium((-1, 1), rho=rho, q=q), modes, T=duration, tolerance=tolerance)
    result = reconstruct(simulate(survey, rho_dot=truth))
    assert relative_error(result.rho_dot, project(truth, result)) < tolerance


def test_in_a_plane_the_grid_is_refined_or_else_warned_of():
    """A source that is even along one face makes layers across a strip those of a line."""
    rho, pulse, t = np.array([1.0, 1, 3, 3]), Pulse(2.4, 0.4), np.linspace(0, 8, 161)
    medium = Medium([(2, 4), (0, 0.3)], rho=layers(rho))
    sensors = Solver(medium).sensors([1, 1])
    x = positions(sensors)[0]
    source = labelled(np.outer(pulse(t), x == 2), t, sensors)
    exact = Solver(medium, tolerance=1e-12).nd_map(source)

    def differences(contrast):
        data = xr.Dataset({"source": source, "response": exact * (1 + contrast)}, attrs={"tolerance": 1e-6})
        found, findings = prepared(Observations.read(data, medium)).subtracted
        return found[0, 0], [finding.text for finding in findings]

    found, texts = differences(2e-2)
    assert error(found, 2e-2 * exact) < 1e-2 and not texts
    found, (text,) = differences(1e-8)
    assert stated(text) == pytest.approx(error(found, 1e-8 * exact), rel=0.3)
