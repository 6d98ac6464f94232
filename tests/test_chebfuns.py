"""A 1D result as a chebfun, against the closed forms of what was reconstructed."""

import numpy as np
import pytest

from linbc import AccuracyWarning, InputError, Medium, design, reconstruct, simulate, to_chebfun

LINE = (1000.0, 1002.0)


def wave(x):
    return 0.5 + np.cos(3 * np.pi * (x - 1000))


@pytest.fixture(scope="module", params=["fourier", "cosine"])
def result(request):
    return reconstruct(simulate(design(Medium(LINE), 4, series=request.param), rho_dot=wave, noise=[0, 0.01], seed=0))


def test_values_roots_slopes_and_the_integral(result):
    found, x = to_chebfun(result.isel(noise=0)), np.random.default_rng(0).uniform(*LINE, 50)
    assert np.abs(found(x) - wave(x)).max() < 1e-8
    assert np.abs(found.diff()(x) + 3 * np.pi * np.sin(3 * np.pi * (x - 1000))).max() < 1e-7
    assert found.roots() - 1000 == pytest.approx(np.array([2, 4, 8, 10, 14, 16]) / 9, abs=1e-8)
    assert found.sum() == pytest.approx(1, abs=1e-8)


def test_it_serves_as_a_coefficient(result):
    noisy = result.isel(noise=1)
    again = reconstruct(simulate(design(Medium(LINE), 4, series=result.series), rho_dot=to_chebfun(noisy)))
    assert np.abs(again.rho_dot - noisy.rho_dot).max() < 1e-8


def test_what_is_no_series_on_a_line_is_refused_or_flagged(result):
    one = result.isel(noise=0)
    for bad, message in ((result, "isel"), (one.rho_dot, "whole dataset"), (one.thin(x=250), "keep the result's grid")):
        with pytest.raises(InputError, match=message):
            to_chebfun(bad)
    with pytest.warns(AccuracyWarning, match="departs from its series"):
        to_chebfun(one.assign(rho_dot=one.rho_dot.clip(0)))
