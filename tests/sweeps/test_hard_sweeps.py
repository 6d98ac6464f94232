"""Narrow bands, echoes that fold back, and differential pairs."""

import numpy as np
import pandas as pd
import pytest
import skrf

from linbc import AccuracyWarning, InputError, Medium, impedance_profile, load, read_sweep, reconstruct, save
from linbc.cli import main
from tests.lines import middles, network, scattering

Z, DELAYS = np.array([50.0, 35, 60]), np.full(3, 0.5e-9)


@pytest.mark.parametrize("load", [None, 50, np.inf])
def test_a_narrow_band_is_refused(load):
    sweep = read_sweep(network(np.linspace(2.3e9, 2.6e9, 101), Z, DELAYS, load=load))
    with pytest.raises(InputError, match="start it near zero"):
        impedance_profile(sweep)


def test_a_band_that_shows_no_echo_is_no_uniform_line():
    sweep = read_sweep(network(np.linspace(1e9, 1.00001e9, 51), Z, DELAYS, noise=1e-3))
    with pytest.warns(AccuracyWarning, match="too narrow"):
        impedance_profile(sweep)


@pytest.mark.parametrize("delays", [(15e-9, 20e-9), (11e-9, 14e-9)])
def test_echoes_that_fold_back_are_reported(delays):
    sweep = read_sweep(network(np.linspace(5e4, 9e8, 101), [50, 75], delays, loss_tangent=0.002, load=np.inf))
    with pytest.warns(AccuracyWarning, match="fold back"):
        profile = impedance_profile(sweep).interp(delay=middles(delays))
    assert (abs(profile.impedance - [50, 75]) < 3 * profile.impedance_std).all()
    profile = impedance_profile(sweep, method="nonlinear").interp(delay=middles(delays))
    assert np.allclose(profile.impedance, [50, 75], rtol=0.01)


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
