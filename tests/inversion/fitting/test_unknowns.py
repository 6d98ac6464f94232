"""Gain, delay, offset and loss as unknowns, and clipped samples."""

import numpy as np
import pytest
import xarray as xr

from linbc import AccuracyWarning, InputError, Medium, project, reconstruct, relative_error
from tests.recordings import leaky
from tests.references import Pulse

UNIT, T, DELAY = Medium((0, 1)), np.linspace(0, 4.4, 353), 0.043
ALL = ["gain", "delay", "offset"]


def truth(x):
    return 2e-3 * (np.exp(-(((x - 0.35) / 0.12) ** 2)) - 0.6 * np.exp(-(((x - 0.7) / 0.1) ** 2)))


def record(rho=lambda x: 1 + truth(x), gain=1, delay=0, offset=0, **kind):
    sent, heard = (leaky(rho, Pulse(0.6 + late, 0.085, 14.0), T, **kind) for late in (0, delay))
    return sent.assign(response=gain * heard.response + offset)


def fit(data, unknown, method="nonlinear", background=UNIT, **options):
    return reconstruct(data, method=method, background=background, modes=4, unknown=unknown, **options)


def off(result, expected=truth):
    return relative_error(result.rho_dot, project(expected, result)).item()


@pytest.mark.parametrize(
    ("method", "gain", "delay"), [("nonlinear", -2e4, DELAY), ("least-squares", 3e-3, -DELAY), ("direct", 0.8, DELAY)]
)
def test_the_instrument_is_fitted(method, gain, delay):
    result = fit(record(gain=gain, delay=delay, offset=1e-3 * gain), ALL, method)
    assert off(result) < (2e-3 if method == "nonlinear" else 1.5 * off(fit(record(), None, method)))
    assert np.allclose([result[name] for name in ALL], [gain, delay, 1e-3 * gain], rtol=1e-3)


@pytest.mark.parametrize("kind", [{"damping": 0.1}, {"loss_tangent": 0.01, "damping": 0.05, "walls": "open"}], ids=str)
def test_the_loss_is_fitted(kind):
    losses = {name: value for name, value in kind.items() if name != "walls"}
    result = fit(record(**kind), list(losses), background=Medium((0, 1), walls=kind.get("walls", "rigid")))
    assert off(result) < 2e-3
    assert np.allclose([result[name] for name in losses], list(losses.values()), rtol=1e-3)


def test_a_baseline_has_its_own_gain_and_loss():
    data = record(gain=0.9, damping=0.1).assign(baseline=record(np.ones_like, gain=1.1, damping=0.07).response)
    result = fit(data, ["gain", "damping"])
    assert off(result) < 2e-3 and np.allclose([result.gain, result.damping], [0.9, 0.1], rtol=1e-3)


def test_a_gain_at_a_large_contrast():
    result = fit(record(lambda x: 1 + 300 * truth(x), gain=-40), "gain")
    assert off(result, lambda x: 300 * truth(x)) < 2e-3 and result.gain == pytest.approx(-40, rel=1e-3)


def test_the_deviations_are_the_spread():
    clean = record(gain=3)
    noise = xr.Variable(("seed", *clean.source.dims), np.random.default_rng(1).standard_normal((10, 2, len(T), 2)))
    result = fit(clean.assign(response=clean.response.variable + 1e-5 * noise), ["gain", "offset"])
    scores = [(result.gain - 3) / result.gain_std, result.offset / result.offset_std]
    scores.append((result.rho_dot - project(truth, result)) / result.rho_dot_std)
    assert all(0.5 < float(np.sqrt((score**2).mean())) < 1.5 for score in scores)


def test_a_calibration_widens_the_error_bars_of_a_linear_method():
    clean = record()
    data = clean.assign(response=clean.response + 1e-5 * np.random.default_rng(2).standard_normal(clean.response.shape))
    known, unknown = (np.linalg.norm(fit(data, names, "least-squares").rho_dot_std) for names in (None, ALL[:2]))
    assert unknown > 1.01 * known


@pytest.mark.parametrize(
    ("method", "peaks", "bound"), [("direct", True, 2e-2), ("nonlinear", True, 2e-3), ("nonlinear", False, 2e-3)]
)
def test_clipped_samples_are_left_out(method, peaks, bound):
    """The responses to a pulse with a net flux rise in steps, and lose their end. Their slopes lose their peaks."""
    data = record()
    data = data - data.shift(t=1, fill_value=0) if peaks else data
    rail = 0.72 * float(abs(data.response).max())
    with pytest.warns(AccuracyWarning, match="clipped in .* left out"):
        assert off(fit(data.assign(response=data.response.clip(-rail, rail)), None, method)) < bound


def test_a_warning_gives_the_flag():
    with pytest.warns(AccuracyWarning, match=r'unknown=\["gain"\], or --unknown gain'):
        fit(record(gain=0.9), None, "direct")


@pytest.mark.parametrize(
    ("walls", "fault", "method", "words"),
    [
        ("rigid", {"gain": 0.98}, "nonlinear", r"a gain of 0\.98"),
        ("open", {"delay": 0.005}, "nonlinear", r"a delay of 0\.005"),
        (("rigid", "open"), {"delay": -0.016}, "direct", r"a delay of -0\.016"),
    ],
)
def test_a_fault_that_a_lone_sensor_takes_for_a_medium_is_named(walls, fault, method, words):
    sent, heard = (
        leaky(lambda x: 1 + 50 * truth(x), Pulse(0.3 + late, 0.05), T[:280], walls)
        for late in (0, fault.get("delay", 0))
    )
    data = sent.assign(response=fault.get("gain", 1) * heard.response).assign_coords(boundary=["left", "right"])
    with pytest.warns(AccuracyWarning, match=words):
        result = fit(data.isel(shot=[0], boundary=[0]), None, method, Medium((0, 1), walls=walls))
    error = result.rho_dot - project(lambda x: 50 * truth(x), result)
    assert (error**2).mean() / (result.rho_dot_std**2).mean() == pytest.approx(1, abs=0.3)


def test_fine_detail_at_a_lone_sensor_is_not_taken_for_a_gain():
    middles = (np.arange(200) + 0.5) / 200
    layers = 50 * truth(middles) + 0.2 * np.random.default_rng(0).normal(size=200) * (middles < 0.1)
    data = leaky(lambda _: 1 + layers, Pulse(0.3, 0.05), T[:280]).assign_coords(boundary=["left", "right"])
    result = fit(data.isel(shot=[0], boundary=[0]), None)
    assert off(result, lambda x: layers[np.minimum((200 * x).astype(int), 199)]) < 1e-3
    assert result.rho_dot_std.max() < 1e-3 * result.rho_dot.max()


def test_what_cannot_be_told_apart_is_refused():
    data = record()
    left = data.assign_coords(boundary_x=("boundary", [0.0, 1.0])).isel(shot=[0], boundary=[0])
    narrow = leaky(np.ones_like, Pulse(2.1, 0.35, 40.0), T)
    for given, unknown, words in (
        (data, ["gian"], "did you mean 'gain'"),
        (data.rename(response="response_dot"), ["gain"], "full response"),
        (left, ["damping"], "from one end alone"),
        (left.isel(t=slice(150)), ["gain"], "no echo of its far end"),
        (narrow, ["damping", "loss_tangent"], "so narrow a band"),
    ):
        with pytest.raises(InputError, match=words):
            fit(given, unknown)
