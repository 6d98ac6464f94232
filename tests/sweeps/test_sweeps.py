"""Lines and pipes from their sweeps, and the direct method from one end."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import skrf
from scipy.ndimage import gaussian_filter1d

from linbc import (
    AccuracyWarning,
    InputError,
    Medium,
    impedance_profile,
    load,
    project,
    read_sweep,
    reconstruct,
    relative_error,
    save,
)
from linbc.cli import main
from linbc.inversion.direct.peeling import Peeling
from tests.lines import chained, middles, network, pipe, scattering
from tests.recordings import leaky, with_noise
from tests.references import Pulse

F = np.linspace(5e6, 4e9, 800)
Z, DELAYS = np.array([55.0, 20, 60, 140, 48]), np.array([0.62, 0.53, 0.71, 0.58, 0.66]) * 1e-9


def line(f=F, **options):
    return read_sweep(network(f, Z, DELAYS, **options))


def worst(profile, impedances=Z, delays=DELAYS):
    return float(np.abs(profile.impedance.interp(delay=middles(delays)).values / impedances - 1).max())


def test_echoes_of_layers_on_the_samples_give_them_exactly():
    logarithm, f = np.random.default_rng(0).uniform(-0.6, 0.6, 12), np.fft.rfftfreq(1 << 14)
    echoes = np.fft.irfft(scattering(f, np.exp(logarithm), [0.5] * 12, 1, load=1)[:, 0, 0])[:12]
    peeling, change = Peeling(echoes, 1), 1e-7 * np.random.default_rng(1).standard_normal(12)
    assert np.allclose(peeling.logarithm, logarithm, atol=1e-6)
    assert np.allclose(
        Peeling(echoes + change, 1).logarithm - peeling.logarithm, peeling.sensitivity(12) @ change, 1e-3, 1e-11
    )


@pytest.mark.parametrize(
    ("method", "bound", "port"), [("direct", 0.012, 1), ("direct", 0.012, 2), ("nonlinear", 0.005, 2)]
)
def test_a_lossy_and_noisy_line(method, bound, port):
    profile = impedance_profile(line(loss_tangent=0.005, noise=1e-3), port=port, method=method, speed=2e8)
    way = 1 if port == 1 else -1
    assert worst(profile, Z[::way], DELAYS[::way]) < bound
    assert profile.total_delay == pytest.approx(DELAYS.sum(), rel=0.01) and profile.end == "the other port"
    assert np.allclose(profile.distance, 2e8 * profile.delay)
    if method == "nonlinear":
        assert profile.loss_tangent == pytest.approx(0.005, rel=0.05)
        edges = np.cumsum(DELAYS[::way])
        away = np.abs(profile.delay.values[:, None] - np.append(edges, 0)).min(1) > 0.25 / F[-1]
        assert np.abs(profile.impedance / Z[::way][np.searchsorted(edges[:-1], profile.delay)] - 1)[away].max() < bound


def test_sharp_steps_show_the_loss_from_one_port():
    profile = impedance_profile(line(load=Z[-1], loss_tangent=0.005, noise=1e-3), method="nonlinear")
    assert worst(profile) < 0.015 and profile.loss_tangent == pytest.approx(0.005, rel=0.1)


def constant_permittivity(frequency):
    slow = np.sqrt(1 - 0.005j) + 0 * frequency.w
    return Z, DELAYS, chained(np.outer(Z, 1 / slow), np.outer(DELAYS, 1j * frequency.w * slow))


def thin_cables(frequency):
    lengths, z = np.array([0.9, 1.2, 0.7]), np.array([75.0, 35, 93])
    made_of = {"epsilon_r": 2.25, "tan_delta": 3e-4, "sigma": 5.8e7}
    media = [skrf.media.Coaxial(frequency, Dint=2e-3 / np.exp(each / 39.97), Dout=2e-3, **made_of) for each in z]
    angles = [medium.gamma * length for medium, length in zip(media, lengths, strict=True)]
    return z, lengths / 2e8, chained(np.array([medium.z0_characteristic for medium in media]), angles)


def microstrips(frequency):
    media = [skrf.media.MLine(frequency, w=w, h=1.5e-3, t=1e-4, ep_r=4.4, tand=0.018) for w in (1e-3, 7e-3, 2e-3)]
    z, angles = np.array([[medium.z0_characteristic, 0.06 * medium.gamma] for medium in media]).swapaxes(0, 1)
    return z[:, 70].real, angles[:, 70].imag / frequency.w[70], chained(z, angles)


def closed_pipe(frequency):
    radii, lengths = np.array([8e-3, 6e-3, 10e-3, 8.6e-3]), np.array([0.18, 0.26, 0.18, 0.2])
    impedances, angles = pipe(frequency.f, radii, lengths)
    scale = 50 * np.pi * radii[0] ** 2 / (1.2 * 343)
    return 50 * (radii[0] / radii) ** 2, lengths / 343, chained(scale * impedances, angles, load=np.inf)


@pytest.mark.parametrize(
    ("make", "top", "misfit"),
    [(constant_permittivity, 4e9, 2e-3), (thin_cables, 4e8, 0.01), (microstrips, 4e9, 0.01), (closed_pipe, 4e3, 0.03)],
)
def test_losses_and_dispersion_of_other_kinds(make, top, misfit):
    frequency = skrf.Frequency(top / 300, top, 300, "Hz")
    impedances, delays, s = make(frequency)
    noise = 1e-3 * np.random.default_rng(0).standard_normal((*s.shape, 2)) @ [1, 1j]
    sweep = read_sweep(skrf.Network(frequency=frequency, s=s + noise, z0=50))
    assert worst(impedance_profile(sweep), impedances, delays) < 0.04
    profile = impedance_profile(sweep, method="nonlinear")
    assert worst(profile, impedances, delays) < 0.007 and profile.bandwidth > 0.99 * top and profile.misfit < misfit
    assert np.abs(np.diff(np.log(profile.impedance))).sum() < 1.03 * np.abs(np.diff(np.log(impedances))).sum()


def test_a_step_does_not_ring():
    profile = impedance_profile(read_sweep(network(F, [50, 100], [1.03e-9, 1e-9], load=100)))
    assert profile.impedance.min() > 49.5 and profile.impedance.max() < 101.5
    assert np.ptp(profile.delay[(profile.impedance > 55) & (profile.impedance < 95)].values) < 0.6 / F[-1]


def test_the_error_bars_are_the_spread_and_grow_with_depth():
    profiles = [impedance_profile(line(noise=3e-3, seed=seed)) for seed in range(24)]
    found, stated = (
        np.array(
            [
                np.log(p.impedance) if key else p.impedance_std / p.impedance
                for p in (q.interp(delay=middles(DELAYS)) for q in profiles)
            ]
        )
        for key in (1, 0)
    )
    assert np.sqrt(np.mean(found.var(0, ddof=1) / stated.mean(0) ** 2)) == pytest.approx(1, abs=0.3)
    assert (np.diff(stated.mean(0)[[0, 2, 4]]) > 0).all()


@pytest.mark.parametrize(
    "f",
    [np.geomspace(2e6, 4e9, 1500), np.sort(np.random.default_rng(0).uniform(0, 4e9, 600)), F[5:], F - F[0]],
    ids=["log", "random", "late", "dc"],
)
@pytest.mark.parametrize("reference", [50, 17])
def test_any_frequencies_and_any_reference(f, reference):
    assert worst(impedance_profile(line(f, reference=reference))) < 0.015


def test_what_the_frequencies_lack_is_said():
    with pytest.warns(AccuracyWarning, match="starts at 3.*start it lower"):
        profile = impedance_profile(line(F[60:], noise=1e-3).isel(port_out=[0], port_in=[0]))
    assert profile.impedance_std.max() > 1


def test_a_few_frequencies_are_enough_for_a_few_sections():
    assert worst(impedance_profile(read_sweep(network(F[29::30], Z, DELAYS, load=50)))) < 1e-4


@pytest.mark.parametrize("method", ["direct", "nonlinear"])
@pytest.mark.parametrize(("load", "words"), [(np.inf, "an open end"), (0, "a shorted end")])
def test_an_end_stops_the_profile(load, words, method):
    profile = impedance_profile(line(load=load, loss_tangent=0.002, noise=3e-4), method=method)
    assert profile.end == words and profile.total_delay == pytest.approx(DELAYS.sum(), rel=0.02)
    assert worst(profile) < 0.04 and profile.impedance.min() > 15 and profile.impedance.max() < 160


def test_data_that_are_not_passive_say_so():
    sweep = line(load=200)
    with pytest.warns(AccuracyWarning, match="passive"):
        impedance_profile(sweep.assign(s_real=1.5 * sweep.s_real, s_imag=1.5 * sweep.s_imag))


@pytest.mark.parametrize("method", ["direct", "nonlinear"])
def test_a_saved_profile_keeps_its_findings(tmp_path, method):
    sweep = read_sweep(network(F[::8], Z[1:2], DELAYS[1:2], noise=1e-3))
    assert impedance_profile(sweep, method=method).findings == ""
    with pytest.warns(AccuracyWarning) as given:
        profile = impedance_profile(sweep.assign(s_real=1.5 * sweep.s_real, s_imag=1.5 * sweep.s_imag), method=method)
    save(profile, tmp_path / "profile.nc")
    assert load(tmp_path / "profile.nc").findings.splitlines() == [str(each.message) for each in given]


def test_a_taper_is_no_staircase():
    z, delays = 50 * np.exp(np.sin(np.linspace(0, np.pi, 300)) ** 2), np.full(300, 5e-12)
    profile = impedance_profile(read_sweep(network(F, z, delays, noise=1e-3)), method="nonlinear")
    assert np.abs(profile.impedance / np.interp(profile.delay, middles(delays), z) - 1).max() < 0.02


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
def test_touchstone_files(tmp_path, form):
    given = network(F, Z, DELAYS, reference=75)
    given.frequency.unit = "MHz"
    given.write_touchstone(tmp_path / "line", form=form)
    path = tmp_path / "line.s2p"
    path.write_text("! 20 °C\n" + path.read_text(), encoding="utf-16")
    sweep = read_sweep(path, reference=50)
    assert np.allclose(sweep.s_real + 1j * sweep.s_imag, scattering(F, Z, DELAYS)) and np.allclose(sweep.frequency, F)
    save(sweep, tmp_path / "line.nc")
    assert load(tmp_path / "line.nc").identical(sweep)


def test_a_pickle_is_never_loaded(tmp_path):
    (tmp_path / "line.s2p").write_bytes(pickle.dumps(network(F, Z, DELAYS)))
    with pytest.raises(InputError):
        read_sweep(tmp_path / "line.s2p")


PIPE, PIPE_F = (np.array([1.0, 0.4, 1.3]) * 2.4e6, np.array([0.7, 0.5, 0.6]) * 1e-3), np.arange(10.0, 6000, 10)


@pytest.mark.parametrize(
    "columns",
    [
        lambda r, z: {"f (kHz)": PIPE_F / 1000, "Re(Z)": z.real, "Im(Z)": z.imag},
        lambda r, z: {
            "Frequency [Hz]": PIPE_F,
            "impedance magnitude": abs(z),
            "impedance phase (deg)": np.angle(z, True),
        },
        lambda r, z: {"freq": PIPE_F, "reflection_dB": 20 * np.log10(abs(r)), "reflection_phase_rad": np.angle(r)},
        lambda r, z: {"frequency_Hz": PIPE_F, "R_imag": r.imag, "R_real": r.real},
    ],
)
def test_tables_of_a_pipe(tmp_path, columns):
    r = scattering(PIPE_F, *PIPE, 2.4e6, 0.003, load=0)[:, 0, 0]
    table = columns(r, 2.4e6 * (1 + r) / (1 - r))
    pd.DataFrame(table).to_csv(tmp_path / "pipe.csv", index=False, sep=";", decimal=",")
    is_reflection = any(name.lower().startswith(("r_", "ref")) for name in table)
    assert (
        worst(impedance_profile(read_sweep(tmp_path / "pipe.csv", reference=2.4e6 if is_reflection else None)), *PIPE)
        < 0.02
    )


def test_the_other_sign_of_time_is_noticed(tmp_path):
    r = scattering(PIPE_F, *PIPE, 2.4e6, 0.003, load=0)[:, 0, 0]
    pd.DataFrame({"f": PIPE_F, "r_re": r.real, "r_im": -r.imag}).to_csv(tmp_path / "pipe.csv", index=False)
    with pytest.warns(AccuracyWarning, match="negated"):
        assert np.allclose(read_sweep(tmp_path / "pipe.csv").s_imag[:, 0, 0], r.imag)


def test_refusals():
    sweep = line()
    for call, words in (
        (lambda: impedance_profile(sweep, port=3), "1 or 2"),
        (lambda: impedance_profile(sweep, method="linear"), "unknown method"),
        (lambda: impedance_profile(sweep.drop_vars("s_imag")), "read_sweep"),
        (lambda: impedance_profile(sweep.where(sweep.frequency > 1e7)), "NaN"),
        (lambda: impedance_profile(sweep.isel(frequency=slice(5))), "at least 16"),
        (lambda: impedance_profile(read_sweep(network(F, [50], [1e-15], load=0))), "no line at this port"),
        (lambda: reconstruct(sweep, background=Medium((0, 1))), "open at each port"),
    ):
        with pytest.raises(InputError, match=words):
            call()


def test_a_sample_between_open_walls():
    permittivity, holder = np.array([2.0, 3.1]), Medium((0, 0.3), speed=3e8, walls="open")
    sweep = read_sweep(network(F, 50 / permittivity**0.5, np.array([0.12, 0.18]) * permittivity**0.5 / 3e8, noise=3e-4))
    result = reconstruct(sweep, background=holder, method="nonlinear", modes=4)
    assert relative_error(result.rho_dot, project(lambda x: (permittivity[(x > 0.12) * 1] - 1) / 9e16, result)) < 0.01


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    network(F, Z, DELAYS).write_touchstone("line")
    assert not main(["profile", "line.s2p", "--plot", "line.png", "-o", "line.csv", "--speed", "2e8"])
    table = pd.read_csv("line.csv")
    assert np.allclose(np.interp(middles(DELAYS) * 2e8, table.distance, table.impedance), Z, rtol=0.015)
    assert "end: the other port" in capsys.readouterr().out and (tmp_path / "line.png").stat().st_size


def rock(x):
    return 1 + 1.5 * np.exp(-(((x - 0.35) / 0.15) ** 2)) - 0.5 * np.exp(-(((x - 0.7) / 0.1) ** 2))


@cache
def from_one_end(walls, end=0, **loss):
    shots = leaky(rock, Pulse(0.15, 0.022), np.arange(900) * 0.004, walls, **loss)
    return shots.assign_coords(boundary=["left", "right"]).isel(shot=[end], boundary=[end])


@pytest.mark.parametrize(("walls", "kind"), [("rigid", {}), ("open", {"end": 1}), ("rigid", {"damping": 0.1})], ids=str)
def test_pulses_from_one_end_give_any_contrast(walls, kind):
    background = Medium((0, 1), walls=walls, damping=kind.get("damping", 0))
    result = reconstruct(from_one_end(walls, **kind), background=background, modes=5)
    assert relative_error(result.rho_dot, project(lambda x: rock(x) - 1, result)) < 0.015


def in_deviations(result, truth):
    return np.sqrt(((result.rho_dot - truth) ** 2).mean() / (result.rho_dot_std**2).mean())


@pytest.mark.parametrize(
    ("walls", "noise", "bound"),
    [("rigid", 1e-4, 1e-3), ("rigid", 1e-2, 0.025), (("rigid", "open"), 1e-4, 5e-4), (("rigid", "open"), 1e-2, 0.015)],
    ids=str,
)
def test_noisy_pulses_from_one_end(walls, noise, bound):
    result = reconstruct(with_noise(from_one_end(walls), noise), background=Medium((0, 1), walls=walls), modes=6)
    truth = project(lambda x: rock(x) - 1, result)
    assert relative_error(result.rho_dot, truth) < bound
    assert 0.5 < in_deviations(result, truth) < 1.6


def test_one_end_says_when_filtered_noise_hides_a_faint_medium():
    def faint(x):
        return 1e-3 * (rock(x) - 1)

    shots, plain = (
        leaky(rho, Pulse(0.3, 0.05, 60.0), np.arange(400) * 0.008) for rho in (lambda x: 1 + faint(x), np.ones_like)
    )
    noise = gaussian_filter1d(np.random.default_rng(0).standard_normal(shots.response.shape), 4, axis=1)

    def result_at(level):
        data = shots.assign(response=shots.response + level * noise, baseline=plain.response)
        data = data.assign_coords(boundary=["left", "right"]).isel(shot=[0], boundary=[0])
        return reconstruct(data, background=Medium((0, 1)), modes=6)

    with pytest.warns(AccuracyWarning, match='try method="nonlinear"'):
        noisy = result_at(1e-6)
    for result, bound in ((noisy, 0.15), (result_at(1e-7), 0.015)):
        truth = project(faint, result)
        assert relative_error(result.rho_dot, truth) < bound and 0.6 < in_deviations(result, truth) < 1.6


def test_a_short_record_from_one_end_says_how_deep_it_reaches():
    with pytest.warns(AccuracyWarning, match="reaches only"):
        result = reconstruct(from_one_end("rigid").isel(t=slice(420)), background=Medium((0, 1)), modes=8)
    assert (abs(result.rho_dot - project(lambda x: rock(x) - 1, result)) < 3 * result.rho_dot_std).mean() > 0.9
    assert abs(result.rho - rock(result.x)).sel(x=slice(0, 0.3)).max() < 0.05
