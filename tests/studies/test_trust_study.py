"""The study of trust: its solvers, its noise and its verdicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import linbc
from studies import _faults, _problems, _solvers, trust

CLEAN = replace(_problems.draw(0), noise="none", level=0, baseline="exact", body="line", sources="pulses", modes=3)
SPECTRA = replace(CLEAN, body="disc", sources="spectra", background="constant", family="rod")


def test_layers_give_the_echoes_of_an_interface():
    """Speed 1 up to x = 1 and ½ beyond: a third of the wave comes back inverted, and a rigid wall doubles it."""
    t = np.arange(0, 3.6, 0.02)

    def pulse(delay):
        return np.exp(-(((t - 0.5 - delay) / 0.1) ** 2))

    source = np.outer(-200 * (t - 0.5) * pulse(0), [1, 0])[None]
    traces = _solvers.play(_solvers.layers(lambda x: np.where(x < 1, 1, 4), np.array([0, 0.3, 1, 2])), source, 0.02)
    np.testing.assert_allclose(traces[0].T, [pulse(0) - 2 / 3 * pulse(2), 4 / 3 * pulse(3)], atol=1e-7)


@pytest.mark.parametrize(("body", "modes", "background"), [("line", 8, "smooth"), ("rectangle", 1, "constant")])
def test_the_data_agree_with_linbcs_linearized_map(body, modes, background):
    problem = replace(CLEAN, body=body, modes=modes, background=background, family="bumps", contrast=1e-5)
    data, medium, truth = _problems.measure(problem)
    expected = linbc.Solver(medium).linearized_nd_map(data.source[:2], truth)
    assert np.linalg.norm((data.response - data.baseline)[:2] - expected) < 2e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(("kind", "shares"), [("white", [1, 1]), ("low-pass", [1, 0]), ("band-pass", [0, 0])])
def test_noise_has_its_size_and_its_band(kind, shares):
    values = _faults.noise(np.random.default_rng(0), (200, 256, 2), kind, 1.0)
    assert values.std() == pytest.approx(1, abs=0.02)
    power = (abs(np.fft.rfft(values * np.hanning(256)[:, None], axis=1)) ** 2).mean((0, 2))
    np.testing.assert_allclose([power[2:6].mean(), power[90:].mean()] / power[22:28].mean(), shares, atol=0.1)


def test_every_fault_changes_the_data_and_is_drawn():
    for plain in (replace(CLEAN, background="constant"), replace(SPECTRA, modes=1)):
        clean = _problems.measure(plain)[0]
        for name, fault in _faults.FAULTS.items():
            if plain.sources in fault.sources and name != "contrast":
                assert not _problems.measure(replace(plain, fault=name, size=fault.gross))[0].equals(clean)
    drawn = pd.DataFrame(map(_problems.draw, trust.PUBLISHED))
    assert set(drawn.fault) == {"none", *_faults.FAULTS}
    assert (drawn.fault != "none").mean() == pytest.approx(1 / 3)


def test_the_published_families_of_media_are_held_out():
    used, published = (pd.DataFrame(map(_problems.draw, seeds)) for seeds in (range(300), trust.PUBLISHED))
    assert not set(used.family) & set(published.family)
    assert set(used.background) & set(published.background) == {"constant"}


def test_the_true_error_alone_tells_right_from_wrong():
    rows = [(0.049, 0, ""), (0.049, 0, "!"), (0.051, 0, "!"), (0.051, 9, ""), (np.nan, np.nan, "refused")]
    found = trust.judged(pd.DataFrame(rows, columns=["error", "deviation", "said"]))
    assert found.outcome.tolist() == [*trust.OUTCOMES, "wrong and flagged"]


def test_noise_that_the_direct_method_amplifies_is_not_taken_for_damage():
    """Its controls' responses, made from noisy pulses, are full of what would be outliers in a recording."""
    assert "noise is about as large" in _problems.score(3003)["said"]


def test_a_fit_with_wide_error_bars_warns_though_the_richer_model_is_sure():
    found = _problems.score(74_375)
    assert found["deviation"] > 0.2 and "may err" in found["said"]


def test_the_script_scores_a_clean_problem_as_right(capsys):
    trust.main(["10:14", "--method", "direct", "--all"])
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith("right: 12 direct")
    assert second == "Of 1 problems, 1 are right, 0 right but flagged, 0 wrong and flagged, and 0 wrong in silence."
