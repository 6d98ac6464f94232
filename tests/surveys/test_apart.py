"""Shots and receivers apart, against the series solution for a cylinder."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import iv, ivp, kv, kvp

from linbc import AccuracyWarning, Disc, InputError, Medium, load, save, simulate
from linbc.forward.dissection import mesh
from linbc.media.medium import from_variables

CENTRE, ROD, RADIUS = 2 - 1j, 2.3 - 0.9j, 0.4
DISC = Disc((CENTRE.real, CENTRE.imag), 1)
WATER = Medium(DISC, walls="open", reference_frequency=2)
SHOTS = CENTRE + np.array([3, 2j, -1.5 - 1j])
RECEIVERS = np.append(CENTRE + 1.7 * np.exp(1j * np.arange(6)), SHOTS[0])
X = np.linspace(-1, 1, 161)
# The fraction of each cell that the rod covers.
COVER = xr.DataArray(
    np.clip(0.5 + (RADIUS - abs(CENTRE + X[:, None] + 1j * X - ROD)) / (X[1] - X[0]), 0, 1),
    {"x": CENTRE.real + X, "y": CENTRE.imag + X},
)
# The table blurs the rod's edge, which changes the scattered wave by about half as much.
BLUR = 7e-3


def setup(tolerance=1e-4, **coords):
    for name, points in (("shot", SHOTS), ("receiver", RECEIVERS)):
        coords |= {f"{name}_x": (name, points.real), f"{name}_y": (name, points.imag)}
    return xr.Dataset(coords=coords, attrs={"tolerance": tolerance})


def error(found, exact):
    return np.linalg.norm(np.nan_to_num(found - exact)) / np.linalg.norm(exact[np.isfinite(found)])


def free(kappas):
    return kv(0, np.multiply.outer(kappas, abs(SHOTS[:, None] - RECEIVERS) + 1e-9)) / (2 * np.pi)


def cylinder(outer, inner):
    m = np.arange(25)[:, None, None, None]
    k, inner, a, b = outer[:, None, None], inner[:, None, None], SHOTS[:, None] - ROD, RECEIVERS - ROD
    slopes, z = inner * ivp(m, inner * RADIUS) / iv(m, inner * RADIUS), k * RADIUS
    amplitudes = -(k * ivp(m, z) - slopes * iv(m, z)) / (k * kvp(m, z) - slopes * kv(m, z)) * np.where(m, 2, 1)
    return (amplitudes * kv(m, k * abs(a)) * kv(m, k * abs(b)) * np.cos(m * np.angle(a / b))).sum(0) / (2 * np.pi)


def kappa(s, rho=1, tangent=0, damping=0):
    return s * np.sqrt(rho * (1 + damping / s)) * (s / (4 * np.pi)) ** (-tangent / np.pi)


@pytest.mark.parametrize(
    ("scheme", "rho", "outside", "tangent"), [("chebyshev", 1.5, 0, 0), ("fourier", 1.5, 0.02, 0.2), ("fd4", 1, 0, 0.1)]
)
def test_a_cylinder(scheme, rho, outside, tangent):
    f, damping = np.array([0.9, 0.3]), 5 * outside
    water = Medium(DISC, walls="open", loss_tangent=outside, damping=damping, reference_frequency=2)
    truth = {"rho": 1 + (rho - 1) * COVER} if rho != 1 else {}
    truth |= {"loss_tangent": outside + tangent * COVER} if tangent else {}
    data = simulate(setup(1e-3, frequency=f), background=water, discretization=scheme, **truth)
    outer, inner = (kappa(2j * np.pi * f, *pair, damping) for pair in ((1, outside), (rho, outside + tangent)))
    assert data.response.dims == ("frequency", "shot", "receiver")
    assert error(data.baseline.values, free(outer)) < 1e-7
    assert error((data.response - data.baseline).values, cylinder(outer, inner)) < BLUR
    assert from_variables(data) == water


def test_a_sharp_edge_within_elements_leaves_under_a_thousandth():
    data = simulate(setup(frequency=[2]), background=WATER, rho=lambda x, y: 1 + (abs(x + 1j * y - ROD) < RADIUS))
    s = np.array([4j * np.pi])
    assert error((data.response - data.baseline).values, cylinder(s, kappa(s, 2))) < 1e-3


def test_the_linearized_response_in_a_lossy_cylinder():
    s, medium = np.array([2j * np.pi]), Medium(DISC, walls="open", loss_tangent=0.2 * COVER, reference_frequency=2)
    found = simulate(setup(frequency=[1]), background=medium, rho_dot=COVER).response_dot.values
    up, down = (cylinder(s, kappa(s, 1 + step, 0.2)) for step in (1e-5, -1e-5))
    assert error(found, (up - down) / 2e-5) < BLUR


@pytest.mark.parametrize("samples", [45, 14])
def test_traces_with_a_pulse_for_each_shot(samples):
    t = 0.2 * np.arange(45)
    pulses = np.outer([1, -2, 0.5], (t - 2.4) * np.exp(-(((t - 2.4) / 0.7) ** 2)))
    given = setup(1e-3, t=t).assign(source=(("shot", "t"), pulses)).isel(t=slice(samples))
    whole = samples == len(t)
    data = simulate(given, background=WATER, rho=1 + 0.5 * COVER if whole else None)
    s = 0.4 + 2j * np.pi * np.fft.rfftfreq(128, 0.2)[:40]
    spectra = np.fft.rfft(pulses * np.exp(-0.4 * t), 128).T[:40, :, None]

    def traces(green):
        damped = np.fft.irfft(green * spectra, 128, axis=0).swapaxes(0, 1)
        return damped[:, :samples] * np.exp(0.4 * t[:samples, None])

    assert data.response.dims == ("shot", "t", "receiver")
    assert error(data.baseline.values, traces(free(s))) < 3e-3
    if whole:
        assert error((data.response - data.baseline).values, traces(cylinder(s, kappa(s, 1.5)))) < 3e-3


def test_sources_gaps_noise_and_files(tmp_path):
    f, old = np.linspace(1, 2, 40), np.zeros((7, 3, 40))
    old[2, 1] = np.nan
    strengths = np.outer([1, 2j, 30], f)
    given = setup(frequency=f).assign(source=(("shot", "frequency"), strengths))
    given["response"] = (("receiver", "shot", "frequency"), old)
    before = given.copy(deep=True)
    data = simulate(given, background=WATER, noise=[0, 0.1], seed=3)
    xr.testing.assert_identical(given, before)
    assert error(data.response.values[0], strengths.T[:, :, None] * free(2j * np.pi * f)) < 1e-7
    assert np.argwhere(data.response.isnull().any(["noise", "frequency"]).values).tolist() == [[0, 6], [1, 2]]
    noise = (data.response[1] - data.baseline) / np.sqrt((abs(data.baseline) ** 2).mean("receiver"))
    np.testing.assert_allclose(np.sqrt((abs(noise) ** 2).mean(["frequency", "receiver"])), 0.1, 0.12)
    np.testing.assert_array_equal(simulate(data, noise=0.1, seed=3).response, data.response[1])
    assert simulate(data.isel(frequency=0, shot=2)).response.dims == ("receiver",)
    save(data, tmp_path / "data.nc")
    xr.testing.assert_identical(load(tmp_path / "data.nc"), data)
    assert from_variables(simulate(data, background=Medium(DISC, walls="open"))) == Medium(DISC, walls="open")


def test_too_few_elements_give_a_warning(monkeypatch):
    monkeypatch.setattr(mesh, "_MOST_UNKNOWNS", 20)
    with pytest.warns(AccuracyWarning, match="under-resolve"):
        simulate(setup(1.5e-3, frequency=[4.5]), background=WATER, rho=1.1)


@pytest.mark.parametrize(
    ("data", "medium", "words"),
    [
        (setup(frequency=[1]), Medium(DISC), "open walls"),
        (setup(frequency=[1]), Medium(Disc(DISC.center, 1.9), walls="open"), "6 of the 7 receivers.*at most 1.7,"),
        (setup(frequency=[1]).drop_vars("shot_y"), WATER, "lack the coordinate shot_y"),
        (setup(frequency=[1]).assign_coords(shot_x=("shot", [9, np.nan, 9])), WATER, "shot_x is not finite"),
        (setup(frequency=[1, 0]), WATER, "must be positive"),
        (setup(t=np.arange(9)), WATER, "a pulse as source"),
        (setup(frequency=[1]).assign(source=("receiver", np.ones(7))), WATER, "only those among"),
        (setup(frequency=[1]), None, "no background"),
    ],
)
def test_refusals(data, medium, words):
    with pytest.raises(InputError, match=words):
        simulate(data, background=medium, rho=2)
