"""Images from shots and receivers apart, against the series for cylinders."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import linbc
from linbc import AccuracyWarning, Disc, InputError, Medium, reconstruct
from linbc.cli import main
from linbc.inversion.data.pairs import Pairs
from linbc.inversion.fitting.of_pairs import OfPairs, model_for
from linbc.inversion.options import Options
from tests.cylinders import dataset, distance, incident, ring, scattered
from tests.recordings import noisy_on_purpose

LIGHT = 299792458
AIR = Medium(Disc((0, 0), 0.06), speed=LIGHT, walls="open")
ROD, ROD_RADIUS, ROD_EPSILON = 0.018 - 0.012j, 0.02, 2.4
WATER = Medium(Disc((0, 0), 1), speed=1, walls="open")
CENTRE, WIDTH = 0.1 + 0.05j, 0.75


def rms(values):
    return float(np.sqrt((np.abs(values) ** 2).mean()))


@cache
def rod():
    """Under horns of unknown strength. The positions that the data state are off by a millimetre."""
    frequencies, rng = np.array([2e9, 3.5e9, 5e9, 7e9]), np.random.default_rng(0)
    shots, receivers, baselines, responses = ring(10, 0.9, 1e-3), ring(60, 0.8, 1e-3, seed=1), [], []
    angles = np.angle(receivers / -shots[:, None])
    for k in 2 * np.pi * frequencies / LIGHT:
        strengths = rng.uniform(20, 60, (10, 1)) * np.exp(2j * np.pi * rng.random((10, 1)))
        off_axis = np.angle((receivers - shots[:, None]) / -shots[:, None])
        baselines.append(strengths * np.exp(-(3 + 2j) * off_axis**2) * incident(k, shots, receivers))
        waves = scattered(k, [ROD_RADIUS], [k * ROD_EPSILON**0.5], shots - ROD, receivers - ROD)
        responses.append(np.where(np.abs(angles) < 2.1, baselines[-1] + strengths * waves, np.nan))
    return dataset(frequencies, ring(10, 0.9), ring(60, 0.8), response=responses, baseline=baselines)


def profile(r):
    return np.maximum(1 - (r / WIDTH) ** 2, 0) ** 3


def lens(frequencies, shots, receivers, contrast, tangent=0.0, noise=0.0):
    """Whole waves through ρ = 1 + contrast · profile, which holds at the middle of the band."""
    radii, rng, waves = np.linspace(0, WIDTH, 41)[1:], np.random.default_rng(0), []
    shape = profile(radii - WIDTH / 80)
    for f in frequencies:
        k, ratio = 2 * np.pi * f, 1j * f / np.sqrt(frequencies[0] * frequencies[-1])
        inside = k * np.sqrt(1 + contrast * shape) * ratio ** (-tangent * shape / np.pi)
        field = incident(k, shots, receivers) + scattered(k, radii, inside, shots - CENTRE, receivers - CENTRE)
        level = noise * np.nanmedian(np.abs(field)) / np.sqrt(2)
        waves.append(field + level * (rng.normal(size=(*field.shape, 2)) @ [1, 1j]))
    return dataset(np.array(frequencies), shots, receivers, response=waves)


@cache
def weak(shots=32):
    return lens([0.5, 0.8, 1.1], ring(shots, 1.6, 0.03), ring(36, 2.5, 0.05, seed=1), 2e-3)


@cache
def strong():
    """It delays the lowest frequency by over half a period."""
    elements = ring(48, 1.7, 0.03)
    return lens(np.linspace(3.6, 5.4, 5), elements, elements, 0.5, tangent=0.03, noise=0.01)


def error(result, contrast, name="rho_dot"):
    truth = contrast * profile(distance(result, CENTRE))
    return rms(result[name] - truth) / rms(truth)


@cache
def image(prior):
    """Against the rod's projection it errs by 24 % under the smooth prior, and by 18 % under total variation."""
    with pytest.warns(AccuracyWarning, match=r"err by about [12]\d%.*positions may be off"):
        return reconstruct(rod(), background=AIR, modes=10, method="nonlinear", prior=prior)


def test_a_rod_under_a_horn_with_positions_that_are_off():
    result = image("total-variation")
    epsilon, r = result.rho * LIGHT**2, distance(result, ROD)
    assert abs(epsilon.where(r < 0.012).mean() - ROD_EPSILON) < 0.15
    area = float((epsilon > (1 + ROD_EPSILON) / 2).sum() * (result.x[1] - result.x[0]) ** 2)
    assert abs(np.sqrt(area / np.pi) - ROD_RADIUS) < 1e-3
    assert 0.03 < result.misfit < 0.4
    assert result.attrs["verdict"] == "converged"
    assert rms(result.observed - result.fitted) < 0.4 * rms(result.observed)


def test_total_variation_clears_the_air_and_the_error_bars_hold_the_models_error():
    smooth, sharp = image("smooth"), image("total-variation")
    air = (distance(smooth, ROD) > ROD_RADIUS + 0.008) & smooth.inside
    errors = [rms(each.rho_dot.where(air)) * LIGHT**2 for each in (smooth, sharp)]
    assert errors[1] < min(0.02, 0.7 * errors[0])
    assert 0.25 < errors[0] / (rms(smooth.rho_dot_std.where(air)) * LIGHT**2) < 2


@pytest.mark.parametrize(("method", "most"), [("direct", 0.03), ("least-squares", 0.02), ("nonlinear", 0.02)])
def test_each_method_takes_points_anywhere_with_pairs_missing(method, most):
    data = weak().copy(deep=True)
    data.response.values[np.random.default_rng(0).random(data.response.shape) < 0.05] = np.nan
    given = data.isel(frequency=[2, 0, 1]).transpose("receiver", "frequency", "shot")
    result = reconstruct(given, background=WATER, modes=4, method=method)
    assert error(result, 2e-3) < most
    assert result.misfit < 0.05
    assert np.array_equal(result.shot_x, data.shot_x)


def test_an_object_with_the_symmetry_of_its_ring_is_not_taken_for_nothing():
    """Three in four of its coefficients are zero."""
    frequencies, (shots, receivers) = np.array([1.0, 2]), (14 * np.exp(2j * np.pi * np.arange(n) / n) for n in (16, 36))
    waves = [
        incident(k, shots, receivers) + scattered(k, [0.4], [k * 2**0.5], shots, receivers)
        for k in 2 * np.pi * frequencies
    ]
    data = dataset(frequencies, shots, receivers, response=waves)
    result = reconstruct(data, background=WATER, modes=6, method="nonlinear")
    best = linbc.project(lambda x, y: 1.0 * (np.hypot(x, y) < 0.4), result)
    assert linbc.relative_error(result.rho_dot, best) < 0.02


def test_the_direct_method_says_when_the_angles_are_too_few():
    with pytest.warns(AccuracyWarning) as caught:
        reconstruct(weak(3), background=WATER, modes=4)
    assert any("angles" in str(each.message) and "too few" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data.conj(), "opposite sign of time"),
        (lambda data: data.assign_coords(frequency=data.frequency / 1e9), "multiply frequency by 1e\\+09"),
        (lambda data: data.assign_coords(frequency=data.frequency * 2 * np.pi), "multiply frequency by 0.159"),
    ],
)
def test_a_wrong_convention_is_named_and_undone(spoil, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        result = reconstruct(spoil(weak()), background=WATER, modes=4)
    assert error(result, 2e-3) < 0.03
    found, right = (Pairs.read(data, AIR, "chebyshev", None, 10, True) for data in (spoil(rod()), rod()))
    assert np.allclose(found.s, right.s)
    assert np.allclose(found.spectra("response", 0), right.spectra("response", 0), equal_nan=True)


def test_strengths_that_are_not_as_stated_are_fitted_and_reported():
    data = weak() * xr.DataArray(3 * np.exp(1j * np.arange(32)), dims="shot")
    assert error(reconstruct(data, background=WATER, modes=4, method="nonlinear", unknown="source"), 2e-3) < 0.03
    with pytest.warns(AccuracyWarning, match='unknown=\\["source"\\]'):
        reconstruct(data, background=WATER, modes=4, method="least-squares")


def test_speed_and_loss_from_water_with_a_scanners_faults():
    data, rng = strong().copy(deep=True), np.random.default_rng(1)
    waves = data.response.values
    waves *= rng.uniform(0.5, 2, (5, 48, 1)) * np.exp(2j * np.pi * rng.random((5, 48, 1))) * rng.uniform(0.7, 1.4, 48)
    noise = np.nanmedian(np.abs(waves)) * (rng.normal(size=(*waves.shape, 2)) @ [1, 1j])
    outlying = rng.random((48, 48)) < 0.02
    waves[:, outlying], waves[:, 7], waves[:, :, 30] = 10 * noise[:, outlying], noise[:, 7] / 100, 0
    result = reconstruct(
        data, background=WATER, modes=8, method="nonlinear", recover=["rho", "loss_tangent"], unknown=["source"]
    )
    assert error(result, 0.5) < 0.02
    assert error(result, 0.03, "loss_tangent") < 0.15
    for name, height in (("rho_dot", 0.5), ("loss_tangent", 0.03)):
        left = result[name] - height * profile(distance(result, CENTRE))
        assert 0.1 < rms(left) / rms(result[f"{name}_std"]) < 3
    assert result.attrs["reference_frequency"] == pytest.approx(np.sqrt(3.6 * 5.4))


def test_a_skipped_cycle_is_reported():
    with pytest.warns(AccuracyWarning, match="cycle skipping"):
        result = reconstruct(strong().isel(frequency=[4]), background=WATER, modes=8, method="nonlinear")
    assert error(result, 0.5) > 0.5 and not result.converged


@cache
def traces(contrast):
    """From an unknown pulse, and recorded from some time after it was sent."""
    elements, f = ring(16, 1.5, 0.02), np.fft.rfftfreq(96, 0.125)
    pulse = np.exp(-(((f[1:22] - 0.8) / 0.28) ** 2) - 2j * np.pi * f[1:22] * 3.5)
    spectra = lens(f[1:22], elements, elements, contrast)
    waves = np.pad(np.nan_to_num(spectra.response.values) * pulse[:, None, None], ((1, 0), (0, 0), (0, 0)))
    data = spectra.drop_dims("frequency").assign_coords(t=7 + 0.125 * np.arange(96))
    return data.assign(response=(("t", "receiver", "shot"), np.fft.irfft(waves, 96, axis=0)))


def test_a_stack_of_traces_runs_on_dask_with_a_task_for_each_slice():
    callbacks = pytest.importorskip("dask.callbacks")
    stack = xr.concat([traces(0.1), traces(-0.05)], "slice").assign_coords(slice=[4, 9]).chunk(slice=1, shot=4)
    tasks = []
    with callbacks.Callback(pretask=lambda key, *_: tasks.append(str(key))):
        result = reconstruct(stack, background=WATER, modes=3, method="nonlinear")
    assert sum("estimate" in key for key in tasks) == 2
    assert error(result.sel(slice=4), 0.1) < 0.05
    assert error(result.sel(slice=9), -0.05) < 0.05


def test_ctrl_c_keeps_the_last_iterate_and_the_fit_goes_on_from_it(tmp_path, monkeypatch):
    data, path, saves = lens([0.5, 0.8, 1.1], ring(12, 2), ring(16, 2), 0.2, 0.05), tmp_path / "fit.nc", []
    options = {"background": WATER, "modes": 3, "method": "nonlinear", "recover": ["rho", "loss_tangent"]}

    def save(result, where):
        saves.append(linbc.save(result, where))
        if len(saves) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr("linbc.reconstruction.save", save)
    with pytest.warns(AccuracyWarning, match="interrupted"):
        reconstruct(data, checkpoint=path, **options)
    start = linbc.load(path)
    result = reconstruct(data, start=start, **options)
    assert error(result, 0.2) < min(0.03, error(start, 0.2))
    assert error(result, 0.05, "loss_tangent") < 0.1
    assert np.array_equal(result.misfit_history[: start.sizes["step"]], start.misfit_history)


@pytest.mark.parametrize("shared", [False, True])
def test_the_jacobian_is_the_derivative_and_has_its_adjoint_and_its_diagonal(shared):
    data = lens([1.0, 1.4], ring(24, 1.5), ring(24 if shared else 30, 1.5), 0.1)
    pairs, rng = Pairs.read(data, WATER, "chebyshev", None, 4, True), np.random.default_rng(0)
    options = Options(4, "cosine", recovers_loss=True)
    inversion = OfPairs(pairs, 0, model_for(pairs, options.series_on(WATER.body)), False, options)
    problem = inversion.problem(1, 2)
    x, step = 0.3 * inversion.prior.std * rng.normal(size=(2, len(inversion.fit.x))) * [[0.3], [0.01]]
    jacobian = problem.at(x).jacobian
    change = (problem.at(x - step).residual - problem.at(x + step).residual) / 2
    assert rms(jacobian(step) - change) < 0.01 * rms(change)
    assert np.vdot(change, jacobian(step)).real == pytest.approx(jacobian.adjoint(change) @ step, rel=1e-4)
    assert 0.5 < np.median(jacobian.normal() / jacobian.whole.matrix().diagonal()) < 2


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d, {"background": None}, "no background"),
        (lambda d: d, {"modes": None}, "no modes"),
        (lambda d: d, {"unknown": "gain"}, "source"),
        (lambda d: d, {"prior": "total-variation"}, "no prior"),
        (lambda d: d, {"prior": "tv"}, "total-variation"),
        (lambda d: d, {"recover": ["rho", "loss_tangent"]}, "nonlinear"),
        (lambda d: d, {"recover": "loss_tangent"}, "rho"),
        (lambda d: abs(d), {}, "complex"),
        (lambda d: d.isel(shot=0), {}, "dimensions"),
        (lambda d: d * np.nan, {}, "no pair is left"),
        (lambda d: d.assign(baseline=0 * d.response), {}, "baseline is zero"),
        (lambda d: d.assign_coords(frequency=d.frequency * 3e5), {}, "units"),
        (lambda d: d.assign(source=("frequency", [1, np.nan, 1])), {}, "source"),
    ],
)
def test_bad_input_is_refused_with_its_cause(spoil, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(spoil(weak()), **{"background": WATER, "modes": 4} | options)


@noisy_on_purpose
def test_few_elements_lose_little_when_each_frequency_is_fitted_on_its_own(monkeypatch):
    """As at a scanner's size, with far fewer data at the last frequency than there are unknowns."""
    monkeypatch.setattr("linbc.inversion.fitting.of_pairs._EARLY_FIELDS", 0)
    monkeypatch.setattr("linbc.inversion.fitting.of_pairs._LAST_FIELDS", 0)
    data = lens(np.linspace(1, 3, 7), ring(16, 1.7, 0.05), ring(16, 1.7, 0.05), 0.15, tangent=0.02, noise=0.01)
    result = reconstruct(data, background=WATER, modes=8, method="nonlinear", recover=["rho", "loss_tangent"])
    assert error(result, 0.15) < 0.04
    assert error(result, 0.02, "loss_tangent") < 0.25


def test_a_scanners_file_gives_an_image_in_one_command(tmp_path):
    data, path, image = traces(0.1), tmp_path / "scan.mat", tmp_path / "image.nc"
    positions = np.array([data.shot_x, data.shot_y])
    savemat(path, {"time": data.t.values, "transducerPositionsXY": positions, "full_dataset": data.response.values})
    flags = "--disc 0 0 1 --speed 1 --walls open --modes 3 --method nonlinear"
    assert main(["reconstruct", str(path), *flags.split(), "-o", str(image), "--plot", str(tmp_path / "a.png")]) == 0
    assert error(linbc.load(image), 0.1) < 0.05
