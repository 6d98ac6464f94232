"""Faults of an instrument are found and named, and sound data raise no alarm."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from linbc import FD4, AccuracyWarning, InputError, Medium, design, project, reconstruct, relative_error, simulate
from linbc.inversion.data.corrections import prepared
from linbc.inversion.data.limits import wrong_time_unit
from linbc.inversion.data.observations import Observations
from linbc.inversion.fitting import in_time
from tests import recordings, references
from tests.references import Pulse

UNIT, T, PULSE = Medium((0, 1)), np.linspace(0, 4.4, 441), Pulse(0.4, 0.06)
METHODS = ["direct", "least-squares", "nonlinear"]


def truth(x):
    return 2e-3 * (np.exp(-(((x - 0.35) / 0.12) ** 2)) - 0.6 * np.exp(-(((x - 0.7) / 0.1) ** 2)))


def record(rho=lambda x: 1 + truth(x), pulse=PULSE, t=T, layers=200):
    return recordings.in_layers((0, 1), rho, [(0, pulse), (1, pulse)], t, layers)


@pytest.fixture(scope="module")
def shots():
    return record()


def fit(data, method, modes=4, **options):
    return reconstruct(data, method=method, background=UNIT, modes=modes, **options)


def errors(result, expected=truth):
    """The true relative error, and the one that the error bars state."""
    best = project(expected, result)
    return float(relative_error(result.rho_dot, best)), float(relative_error(best + result.rho_dot_std, best))


def late(shots, delay, **medium):
    return shots.assign(response=record(pulse=Pulse(0.4 + delay, 0.06), **medium).response)


FAULTS = {
    r"gain of 0\.9(:|0)": lambda d: d.assign(response=0.9 * d.response),
    "polarity": lambda d: d.assign(response=-d.response),
    r"offset of 0\.000(29|3)": lambda d: d.assign(response=d.response + 3e-4),
    r"delay of 0\.00(39|4)": lambda d: late(d, 0.004),
    "clipped": lambda d: d.assign(response=d.response.clip(max=0.85 * d.response.max())),
    "rounded to about [78] bits": lambda d: d.assign(response=(d.response * 400).round() / 400),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(shots, words, method):
    with pytest.warns(AccuracyWarning) as caught:
        fit(FAULTS[words](shots), method)
    assert any(re.search(words, str(warning.message)) for warning in caught)


def test_a_fault_that_does_little_harm_gets_a_note_and_error_bars_but_no_warning(shots):
    result = fit(shots.assign(response=0.97 * shots.response), "direct")
    error, stated = errors(result)
    assert 0.01 < error < 0.05 and stated == pytest.approx(error, rel=0.2)
    assert re.fullmatch(rf"note: .* about {error:.0%} .* gain of 0\.97.*", result.findings)


def test_a_richer_model_that_is_lost_does_not_vouch_for_a_result():
    """A few steps from so poor a start come close to the data, and leave the medium open."""
    data = simulate(design(UNIT, 8), rho=lambda x: 1 + 0.3 * np.cos(2 * x), discretization="fourier")
    with pytest.warns(AccuracyWarning, match="linearization errs"):
        error, stated = errors(reconstruct(data), lambda x: 0.3 * np.cos(2 * x))
    assert stated > error / 3


def test_a_loss_is_named(shots):
    """ρ(u_tt + a u_t) = u_xx is the equation of e^{at/2} u with q = −ρa²/4, which is all but zero."""
    lossy = shots.assign(
        source=shots.source * np.exp(-0.01 * shots.t), response=shots.response * np.exp(-0.01 * shots.t)
    )
    with pytest.warns(AccuracyWarning, match=r"loss, at a damping rate of 0\.0(19|2)"):
        fit(lossy, "least-squares")


@pytest.mark.parametrize("method", METHODS)
def test_a_gain_that_the_baseline_shares_is_named(shots, method):
    both = shots.assign(response=0.9 * shots.response, baseline=0.9 * record(np.ones_like).response)
    with pytest.warns(AccuracyWarning, match=r"gain of 0\.9:"):
        fit(both, method)


def test_a_delay_that_the_baseline_lacks_is_named(shots):
    with pytest.warns(AccuracyWarning, match=r"delay of 0\.000(39|4)"):
        fit(late(shots, 4e-4).assign(baseline=record(np.ones_like).response), "least-squares")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_a_wrong_unit_of_time_is_named(shots, method, factor):
    with pytest.raises(InputError, match=r"units? of time"):
        fit(shots.assign_coords(t=T * factor), method)


def test_a_harmless_fault_raises_no_alarm(shots):
    result = fit(shots.assign(response=0.9999 * shots.response), "direct")
    assert relative_error(result.rho_dot, project(truth, result)) < 0.01


def test_an_offset_of_the_source_is_subtracted_unless_the_body_felt_it(shots):
    result = fit(shots.assign(source=shots.source + 0.002), "least-squares")
    assert relative_error(result.rho_dot, project(truth, result)) < 0.01
    felt = shots.assign(source=shots.source + 0.002, response=shots.response + 0.002 * shots.t**2)
    np.testing.assert_array_equal(prepared(Observations.read(felt, UNIT)).sources, felt.source)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_ringing_pulse_is_weighted_by_what_the_fit_leaves(method):
    """Its lowest frequencies are a thousandth of its peak, and the error of linearization is in proportion."""

    def strong(x):
        return 4 * truth(x)

    result = fit(record(lambda x: 1 + strong(x), Pulse(0.9, 0.15, 36), np.linspace(0, 6, 601)), method, modes=8)
    assert relative_error(result.rho_dot, project(strong, result)) < 0.03


@pytest.mark.parametrize("method", METHODS)
@recordings.noisy_on_purpose
def test_the_error_bars_follow_filtered_noise(shots, method):
    white = np.random.default_rng(0).standard_normal((12, *shots.response.shape))
    draws = 1e-5 * sosfilt(butter(6, 0.3, output="sos"), white, axis=2)
    result = fit(shots.assign(response=(("seed", *shots.response.dims), shots.response.values + draws)), method)
    assert 0.7 < float(result.rho_dot.std("seed").mean() / result.rho_dot_std.mean()) < 1.3


@recordings.noisy_on_purpose
def test_the_nonlinear_error_bars_are_those_of_rho_and_not_of_its_logarithm():
    """Four times the density at half the rate is the same problem, in other units of time."""
    noisy = recordings.with_noise(record(), 1e-4)
    plain = fit(noisy, "nonlinear")
    slow = reconstruct(noisy.assign_coords(t=2 * T), method="nonlinear", background=Medium((0, 1), rho=4), modes=4)
    assert references.error(slow.rho_dot_std, 4 * plain.rho_dot_std) < 1e-3


def test_a_nonlinear_fit_that_leaves_a_tenth_has_not_converged(shots):
    """No medium gives an echo at one end alone."""
    signal = shots.response - record(np.ones_like).response
    echo = np.zeros(signal.shape)
    echo[0, :, 0] = Pulse(3, 0.15, 12)(T)
    with pytest.warns(AccuracyWarning, match="not converged"):
        result = fit(
            shots.assign(response_dot=signal + 0.12 * echo * np.linalg.norm(signal) / np.linalg.norm(echo)).drop_vars(
                "response"
            ),
            "nonlinear",
        )
    assert not result.converged and 0.12 <= result.misfit < 0.2  # The echo's own size, and more for the weights.


def test_least_squares_says_when_it_runs_out_of_steps(shots, monkeypatch):
    monkeypatch.setattr(in_time, "_LINEAR", replace(in_time._LINEAR, steps=1))
    with pytest.warns(AccuracyWarning) as caught:
        fit(shots, "least-squares")
    assert "did not converge in 1 steps" in str(caught[0].message)


def test_least_squares_does_not_go_on_to_fit_another_solvers_error(monkeypatch):
    def bump(x, y):
        return np.exp(-((x - 0.2) ** 2 + (y + 0.1) ** 2) / 0.2)

    survey = design(Medium(((-1, 1), (-1, 1))), 1, probes="fan", tolerance=1e-5)
    with pytest.warns(AccuracyWarning):
        coarse = simulate(survey, rho_dot=bump, discretization=FD4(12))
    monkeypatch.setattr(in_time, "_PRECONDITIONED", replace(in_time._PRECONDITIONED, steps=9))
    result = reconstruct(coarse, method="least-squares")
    solvers_error = references.error(coarse.response_dot, simulate(survey, rho_dot=bump).response_dot)
    assert solvers_error / 2 < result.misfit < 2 * solvers_error
    assert relative_error(result.rho_dot, project(bump, result)) < 0.008


def test_a_nonlinear_fit_keeps_the_layers_of_its_background():
    def layers(x):
        return np.where(x < 0.4, 1.0, 2.0)

    data = record(lambda x: layers(x) + truth(x), Pulse(0.6, 0.1))
    result = reconstruct(data, method="nonlinear", background=Medium((0, 1), rho=layers), modes=4)
    assert relative_error(result.rho_dot, project(truth, result)) < 3e-3


def test_the_misfit_of_amplified_noise_is_not_added_to_its_error_bars(shots):
    noisy = recordings.with_noise(shots, 0.02)
    with pytest.warns(AccuracyWarning, match=r"by (more than its own size|about \d\d% of).*noise is about as large"):
        result = fit(noisy, "direct")
    error = result.rho_dot - project(truth, result)
    assert result.misfit > 1 and 0.4 < np.sqrt((error**2).mean() / (result.rho_dot_std**2).mean()) < 2


@pytest.mark.filterwarnings("ignore:.*(little but noise|not positive)")
@recordings.noisy_on_purpose
def test_noise_that_drowns_the_moments_does_not_shrink_their_error_bars():
    survey = design(Medium((0, 1), rho=lambda x: 1 + x / 2), 3)
    result = reconstruct(simulate(survey, rho_dot=truth, noise=20, seed=0))
    assert (abs(result.rho_dot - project(truth, result)) < 3 * result.rho_dot_std).mean() > 0.9


def test_noise_before_the_pulse_is_not_taken_for_a_wrong_unit_of_time(shots):
    assert wrong_time_unit(prepared(Observations.read(shots.assign_coords(t=T / 1000), UNIT)))
    for seed in range(20):
        assert wrong_time_unit(prepared(Observations.read(recordings.with_noise(shots, 0.1, seed), UNIT))) is None
