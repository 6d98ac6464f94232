"""Narrow bands, echoes that fold back, narrow pipes, and differential pairs."""

import numpy as np
import pandas as pd
import pytest
import skrf

from linbc import AccuracyWarning, InputError, Medium, impedance_profile, load, read_sweep, reconstruct, save
from linbc.cli import main
from linbc.sweeps import scattering as model
from linbc.sweeps.losses import COUNT, Losses
from tests.lines import chained, middles, network, pipe, scattering

Z, DELAYS = np.array([50.0, 35, 60]), np.full(3, 0.5e-9)
# A pocket analyser's default sweep, whose spacing reaches a delay of 55.6 ns.
POCKET = np.linspace(5e4, 9e8, 101)


@pytest.mark.parametrize("load", [None, 50, np.inf])
def test_a_narrow_band_is_refused(load):
    sweep = read_sweep(network(np.linspace(2.3e9, 2.6e9, 101), Z, DELAYS, load=load))
    with pytest.raises(InputError, match="start it near zero"):
        impedance_profile(sweep)


def test_a_band_that_shows_no_echo_is_no_uniform_line():
    sweep = read_sweep(network(np.linspace(1e9, 1.00001e9, 51), Z, DELAYS, noise=1e-3))
    with pytest.warns(AccuracyWarning, match="too narrow"):
        impedance_profile(sweep)


def cables(impedances, nanoseconds, load, skins=1e-3, f=POCKET):
    """Each with a skin effect of its own."""
    series = 1 + np.outer(skins * np.ones(len(impedances)), np.sqrt(2 * f[-1] / (1j * f)))
    angles = 2e-9j * np.pi * np.outer(nanoseconds, f) * np.sqrt(series)
    s = chained(np.array(impedances)[:, None] * np.sqrt(series), angles, load=load)
    noise = 1e-3 * np.random.default_rng(0).standard_normal((*s.shape, 2)) @ [1, 1j]
    return read_sweep(skrf.Network(f=f, f_unit="Hz", s=s + noise, z0=50))


@pytest.mark.parametrize(
    ("impedances", "nanoseconds", "load", "skins", "end"),
    [
        ([50, 75], [15, 20], np.inf, 1e-3, "an open end"),
        ([50, 75], [11, 14], np.inf, 0, "an open end"),
        ([25, 54, 96], [19, 13, 17], 0, [1e-3, 3e-3, 2e-3], "a shorted end"),
        ([93, 30, 75], [12, 17, 14], None, 1e-3, "the other port"),
        ([30, 90], [16, 23], 25, 1e-3, "the last echo"),
    ],
)
def test_echoes_that_fold_back_are_fitted(impedances, nanoseconds, load, skins, end):
    profile = impedance_profile(cables(impedances, nanoseconds, load, skins))
    assert np.allclose(profile.impedance.interp(delay=1e-9 * middles(nanoseconds)), impedances, rtol=0.005)
    assert (profile.end, profile.method) == (end, "nonlinear")
    assert load == 25 or profile.total_delay == pytest.approx(1e-9 * sum(nanoseconds), rel=2e-3)


@pytest.mark.parametrize(
    ("impedances", "nanoseconds", "load"),
    [
        (np.geomspace(50, 40, 30), np.full(30, 1), np.inf),
        (np.geomspace(50, 120, 30), np.full(30, 1.5), 110),
        ([60, 35], [31, 40], None),
        ([89], [98], None),
    ],
    ids=["gentle taper", "steep taper", "too long", "far too long"],
)
def test_folding_that_cannot_be_undone_is_reported(impedances, nanoseconds, load):
    with pytest.warns(AccuracyWarning, match="closer frequencies|add points"):
        impedance_profile(cables(impedances, nanoseconds, load, 0))


@pytest.mark.parametrize(("ports", "is_loaded"), [(1, False), (1, True), (2, False)])
def test_the_derivatives_of_a_line(ports, is_loaded):
    rng, omega, used = np.random.default_rng(0), np.linspace(0.5, 9, 12), np.ones((ports, ports), bool)
    losses = Losses(2.0, rng.uniform(0, 1e-3, COUNT), omega[-1])
    line = model.Line(rng.uniform(-1, 1, 3), rng.uniform(0.5, 1, 3), losses, is_loaded, rng.uniform(-1, 1, 3))
    values, derivatives = model.scattering(line, omega, used)
    changes = [model.scattering(line.moved(step), omega, used)[0] - values for step in 1e-7 * np.eye(9 + COUNT)]
    for change, column in zip(changes, derivatives(), strict=True):
        assert np.linalg.norm(1e7 * change - column) <= 0.01 * np.linalg.norm(column)


@pytest.mark.parametrize(
    ("radii", "lengths", "method", "bound"),
    [
        ([2e-3], [0.436], "direct", 0.03),
        ([2e-3, 2e-3, 2.7e-3], [0.45, 0.45, 0.4], "direct", 0.05),
        ([2e-3, 3.4e-3], [0.4, 0.3], "nonlinear", 0.005),
    ],
)
def test_the_open_end_of_a_narrow_pipe(radii, lengths, method, bound):
    """Its walls leave nothing abrupt of the echo. The end has Levine and Schwinger's length and resistance."""
    f, radii, lengths = np.arange(50.0, 4000, 5), np.array(radii), np.array(lengths)
    (impedances, angles), ka = pipe(f, radii, lengths), 2 * np.pi * f / 343 * radii[-1]
    plain = 1.2 * 343 / (np.pi * radii**2)
    z = plain[-1] * (0.6133j * ka + ka**2 / 4)
    for own, tanh in zip(impedances[::-1], np.tanh(angles[::-1]), strict=True):
        z = own * (z + own * tanh) / (own + z * tanh)
    r = (z - plain[0]) / (z + plain[0]) + 1e-3 * np.random.default_rng(0).standard_normal((len(f), 2)) @ [1, 1j]
    profile = impedance_profile(read_sweep(skrf.Network(f=f, f_unit="Hz", s=r, z0=plain[0])), method=method)
    assert profile.end == "a shorted end"
    assert 343 * profile.total_delay == pytest.approx(lengths.sum() + 0.6133 * radii[-1], rel=bound / 2)
    found = profile.interp(delay=middles(lengths) / 343)
    assert np.allclose(found.impedance, plain, rtol=bound)
    assert method == "nonlinear" or (abs(found.impedance - plain) < 2 * found.impedance_std).all()


def test_a_differential_pair(tmp_path, monkeypatch):
    """Ports 1 and 3 are at the near end. Each conductor carries the sum or the difference of the two modes."""
    monkeypatch.chdir(tmp_path)
    f = np.linspace(4e7, 4e9, 100)
    odd, even = scattering(f, Z, DELAYS), scattering(f, [60], [1.6e-9])
    s = np.block([[even + odd, even - odd], [even - odd, even + odd]]) / 2
    skrf.Network(f=f, f_unit="Hz", s=s, z0=50).write_touchstone("pair")
    assert not main(["profile", "pair.s4p", "--port", "1,3", "-o", "pair.csv"])
    table, sweep = pd.read_csv("pair.csv"), read_sweep("pair.s4p")
    assert np.allclose(np.interp(middles(DELAYS), table.delay, table.impedance), 2 * Z, rtol=0.02)
    save(impedance_profile(sweep, port=(4, 2)), "far.nc")
    far = load("far.nc")
    assert np.allclose(far.impedance.interp(delay=middles(DELAYS)), 2 * Z[::-1], rtol=0.02)
    assert far.end == "the other port" and list(far.port) == [4, 2]
    with pytest.warns(AccuracyWarning) as given:
        impedance_profile(sweep, port=(1, 2))
    assert "ends of one conductor" in str(given[0].message)
    for port in ((1, 1), (1, 5), (1, 2, 3), "1", ()):
        with pytest.raises(InputError, match="or a pair"):
            impedance_profile(sweep, port=port)
    with pytest.raises(InputError, match="4 ports"):
        reconstruct(sweep, background=Medium((0, 1), walls="open"))
