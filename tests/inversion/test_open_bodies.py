"""Reconstruction between open walls and with loss, from data of independent solvers."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import kv

from linbc import AccuracyWarning, Disc, InputError, Medium, design, project, reconstruct, relative_error, simulate
from linbc.cli import main
from tests.arrays import DIMS, Array, around, in_rectangle, ricker
from tests.recordings import leaky, noisy_on_purpose, with_noise
from tests.references import Pulse

T, PULSE = np.linspace(0, 6, 481), Pulse(0.45, 0.07)


def layers(x):
    return np.exp(-(((x - 0.35) / 0.12) ** 2)) - 0.6 * np.exp(-(((x - 0.7) / 0.09) ** 2))


def off(result, truth):
    return relative_error(result.rho_dot, project(truth, result)).item()


@pytest.mark.parametrize("method", ["direct", "least-squares", "nonlinear"])
@pytest.mark.parametrize(
    "kind",
    [
        {"walls": "open"},
        {"walls": ("rigid", "open"), "damping": 0.3},
        {"walls": "open", "loss_tangent": 0.02},
        {"damping": 0.3},
        {"loss_tangent": 0.01},
    ],
    ids=str,
)
def test_an_interval(kind, method):
    data = leaky(lambda x: 1 + 1e-4 * layers(x), PULSE, T, **kind)
    result = reconstruct(data, method=method, background=Medium((0, 1), **kind), modes=5)
    assert off(result, lambda x: 1e-4 * layers(x)) < 3e-3


def test_a_band_pass_pulse_still_gives_a_large_contrast():
    data = leaky(lambda x: 1 + 0.5 * layers(x), Pulse(0.8, 0.13, 22.0), T, walls="open")
    result = reconstruct(data, method="nonlinear", background=Medium((0, 1), walls="open"), modes=5)
    assert off(result, lambda x: 0.5 * layers(x)) < 3e-3


def test_a_line_that_goes_on_as_it_is_at_its_walls():
    """The outside that `leaky` gives has ρ = 1, and the background's has not."""
    data = leaky(lambda x: 1 + 0.3 * layers(x), PULSE, T, walls="open")
    result = reconstruct(data, method="nonlinear", background=Medium((0, 1), rho=1.3, walls="open"), modes=5)
    assert off(result, lambda x: 0.3 * layers(x) - 0.3) < 3e-3


@noisy_on_purpose
def test_the_direct_error_bars_between_open_ends_are_the_spread():
    clean = leaky(lambda x: 1 + 1e-4 * layers(x), PULSE, T, walls="open")
    noise = xr.Variable(("seed", *DIMS), 3e-7 * np.random.default_rng(0).standard_normal((60, 2, len(T), 2)))
    line = Medium((0, 1), walls="open")
    result = reconstruct(clean.assign(response=clean.response.variable + noise), background=line, modes=4)
    assert float(result.rho_dot.var("seed").mean() / (result.rho_dot_std**2).mean()) == pytest.approx(1, abs=0.2)


CENTRE, RADIUS, TIMES = np.array([1.0, -2.0]), 0.5, np.linspace(0, 4.6, 116)
WATER = Medium(Disc(CENTRE, RADIUS), walls="open")


def tissue(x, y):
    return np.exp(-((x - 1.1) ** 2 + (y + 2.05) ** 2) / 0.12**2) - 0.7 * np.exp(
        -((x - 0.85) ** 2 + (y + 1.9) ** 2) / 0.1**2
    )


def in_plane(contrast, count=32, damping=0.0):
    """Shots in the unbounded plane, by the Lippmann–Schwinger equation on square cells, and their baseline."""
    angles = 2 * np.pi * (np.arange(count) + 0.15 * np.sin(np.arange(count))) / count
    points, h = CENTRE + RADIUS * np.c_[np.cos(angles), np.sin(angles)], 0.036
    cells = CENTRE + h * (np.indices((21, 21)).reshape(2, -1).T - 10)
    cells = cells[np.abs(tissue(*cells.T)) > 2e-3]
    mass, both = contrast * tissue(*cells.T) * h**2, np.vstack([points, cells])
    distances, back = np.unique(np.linalg.norm(both[:, None] - both, axis=2).round(12), return_inverse=True)

    def total(k, strength):
        z = k * (k + damping)
        # The rule of the trapezoid is of fourth order with this value at the singularity.
        own = -np.log(np.sqrt(z) * h / 2) - np.euler_gamma + 1.3105329259
        green = np.append(own, kv(0, np.sqrt(z) * distances[1:]))[back] / (2 * np.pi)
        out, inner, v = green[:count, count:], green[count:, count:], z * mass * strength
        return green[:count, :count] - (out * v) @ np.linalg.solve(np.eye(len(v)) + inner * v, out.T)

    shots = [Array(points, lambda k, c=c: total(k, c) / -(k**2), TIMES, 7).in_turn(ricker(TIMES, 1.8)) for c in (1, 0)]
    return shots[0].rename(response_dot="response").assign(baseline=shots[1].response_dot)


@pytest.fixture(scope="module")
def weak():
    return in_plane(1e-3)


@pytest.fixture(scope="module")
def strong():
    return in_plane(0.4)


@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_a_ring_is_calibrated_by_its_baseline(weak, method):
    late = weak[["response", "baseline"]].shift(t=1, fill_value=0) * -3
    result = reconstruct(weak.assign(late), method=method, background=WATER, modes=3)
    assert off(result, lambda x, y: 1e-3 * tissue(x, y)) < 5e-3


def test_the_direct_method_undoes_the_loss_in_a_ring():
    result = reconstruct(
        in_plane(1e-3, damping=0.8), background=Medium(WATER.domain, walls="open", damping=0.8), modes=3
    )
    assert off(result, lambda x, y: 1e-3 * tissue(x, y)) < 5e-3


@pytest.mark.parametrize("method", ["direct", "least-squares", "nonlinear"])
def test_a_baseline_that_is_not_the_backgrounds_says_so(weak, method):
    with pytest.warns(AccuracyWarning) as said:
        reconstruct(weak, method=method, background=Medium(WATER.domain, speed=1.1, walls="open"), modes=3)
    assert any("check its speed and loss" in str(each.message) for each in said)


@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_unequal_and_reversed_elements_are_levelled_by_the_baseline(weak, method):
    sending, hearing = np.random.default_rng(0).uniform(0.5, 1.5, (2, 32))
    hearing[[3, 17]] *= -1
    data = weak.assign(weak[["response", "baseline"]] * xr.DataArray(np.outer(sending, hearing), dims=DIMS[::2]))
    before = data.copy(deep=True)
    assert off(reconstruct(data, method=method, background=WATER, modes=3), lambda x, y: 1e-3 * tissue(x, y)) < 5e-3
    assert data.identical(before)


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (lambda u: 0.98 * u, r"a gain of 0\.98"),
        (lambda u: u - 2e-3 * u.differentiate("t"), r"a delay of 0\.002"),
        (lambda u: u + 0.01, r"an offset of 0\.01"),
    ],
)
def test_a_drift_since_a_rings_baseline_is_named(weak, fault, named):
    with pytest.warns(AccuracyWarning, match=named):
        reconstruct(weak.assign(response=fault(weak.response)), method="least-squares", background=WATER, modes=3)


def test_open_walls_that_were_not_declared_are_named(weak):
    with pytest.warns(AccuracyWarning) as said:
        reconstruct(weak, background=Medium(WATER.domain), modes=1)
    assert any('walls="open"' in str(each.message) for each in said)


def test_a_strong_contrast_in_a_ring_needs_the_nonlinear_method(strong):
    with pytest.warns(AccuracyWarning, match="nonlinear"):
        assert off(reconstruct(strong, background=WATER, modes=3), lambda x, y: 0.4 * tissue(x, y)) > 0.1
    for data in (strong, strong.drop_vars("baseline")):
        assert (
            off(reconstruct(data, method="nonlinear", background=WATER, modes=3), lambda x, y: 0.4 * tissue(x, y))
            < 0.01
        )


def test_the_error_bars_of_a_broken_and_noisy_ring_hold(strong):
    data = with_noise(strong.isel(shot=slice(8, None), boundary=slice(8, None)), 0.01)
    result = reconstruct(data, method="nonlinear", background=WATER, modes=3)
    best = project(lambda x, y: 0.4 * tissue(x, y), result)
    assert relative_error(result.rho_dot, best) < 0.05
    assert (abs(result.rho_dot - best) <= 2 * result.rho_dot_std).where(result.inside).mean() > 0.9


def test_a_gain_that_has_drifted_from_a_rings_baseline_is_fitted(strong):
    data = strong.assign(response=-0.7 * strong.response, baseline=2 * strong.baseline)
    result = reconstruct(data, method="nonlinear", background=WATER, modes=3, unknown=["gain"])
    assert result.gain == pytest.approx(-0.7, rel=2e-3)
    assert off(result, lambda x, y: 0.4 * tissue(x, y)) < 0.01


def test_clipped_traces_of_a_ring_are_left_out(strong):
    rail = 0.5 * float(strong.response.max())
    data = strong.assign(response=strong.response.clip(-rail, rail))
    with pytest.warns(AccuracyWarning, match="clipped in .* traces, which were left out"):
        result = reconstruct(data, method="nonlinear", background=WATER, modes=3)
    assert off(result, lambda x, y: 0.4 * tissue(x, y)) < 0.01


@pytest.mark.parametrize(
    ("medium", "truth", "bound"),
    [
        (Medium((0, 1), walls=("open", "rigid"), loss_tangent=0.02), layers, 1e-3),
        (Medium((0, 1), loss_tangent=0.01), layers, 3e-3),
        (Medium((0, 1), damping=0.1), layers, 3e-3),
        (WATER, tissue, 3e-3),
        (Medium([(0.5, 1.5), (-2.5, -1.5)], damping=0.1), tissue, 3e-3),
    ],
    ids=lambda value: repr(value) if isinstance(value, Medium) else "",
)
def test_from_design_to_the_result(medium, truth, bound):
    survey = design(medium, 2, tolerance=1e-4)
    assert off(reconstruct(simulate(survey, rho_dot=truth, discretization="fourier")), truth) < bound


def test_a_survey_says_what_its_loss_tangent_does():
    data = simulate(design(Medium((0, 1), loss_tangent=0.03), 4, probes="plane"), rho_dot=layers)
    with pytest.warns(AccuracyWarning, match="identity does not hold"):
        result = reconstruct(data)
    assert 0.03 < off(result, layers) < 3 * float(relative_error(result.rho_dot + result.rho_dot_std, result.rho_dot))
    assert off(reconstruct(data, method="least-squares"), layers) < 1e-4


def test_the_direct_method_undoes_the_damping_of_a_rigid_array():
    limits, t = [(0.5, 1.5), (-2.5, -1.5)], np.linspace(0, 6, 121)
    points = around(limits, (np.arange(10) + 0.5) / 10)
    products = in_rectangle(limits, points, tissue, 24, 20)
    data = Array(points, lambda k: products(np.sqrt(k * (k + 0.4))) * (1 + 0.4 / k), t, 4.5).in_turn(ricker(t, 1.2))
    assert off(reconstruct(data, background=Medium(limits, damping=0.4), modes=2), tissue) < 0.01


def test_what_the_direct_method_cannot_take_between_open_walls():
    data, line = leaky(lambda x: 1 + 0 * x, PULSE, T, walls="open"), Medium((0, 1), walls="open")
    for given, background, words in (
        (data, Medium((0, 1), rho=lambda x: 1 + x, walls="open"), "constant rho"),
        (data.isel(t=slice(110)), line, "too short"),
        (data.sum("shot"), line, "cannot be combined"),
        (leaky(lambda x: 1 + 0 * x, Pulse(1.9, 0.3, 22.0), T, walls="open"), line, "low frequencies"),
    ):
        with pytest.raises(InputError, match=words):
            reconstruct(given, background=background, modes=4)
    with pytest.raises(InputError, match="time reversal"):
        design(line, 3, probes="plane")


def test_the_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in (
        "design --domain 0 1 --walls rigid open --damping 0.2 --loss-tangent 0.01 --modes 3 -o survey.nc",
        "simulate survey.nc --rho 1.02 -o data.nc",
        "reconstruct data.nc --method nonlinear --unknown gain damping -o result.nc",
    ):
        assert not main(line.split())
    with xr.open_dataset("result.nc") as result:
        assert np.allclose([result.rho.mean(), result.gain, result.damping], [1.02, 1, 0.2], rtol=1e-4)
    assert "damping 0.2" in capsys.readouterr().out
