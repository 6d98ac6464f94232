"""Seeded problems with a known answer: `draw` describes one, `measure` makes its data, and `score` solves it."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import linbc

from . import _solvers
from ._faults import FAULTS, noise, recorded
from ._setups import Array

METHODS = ("direct", "least-squares", "nonlinear")
NOISES = ("none", "white", "low-pass", "band-pass")
Profile = Callable[..., Array]
# The reference solvers' sizes. Doubling them changes the effect of ρ̇ on the traces by less than 1e-3 of itself.
LAYERS, TERMS = 160, 20


@dataclass(frozen=True)
class Problem:
    seed: int
    method: str
    ndim: int
    modes: int
    series: str
    sources: str
    """"pulses", "survey", or "one end": a single shot and its own sensor."""
    background: str
    """"constant", "smooth" or "layered"."""
    baseline: str
    """"none", "exact", or "measured": with the response's noise and by the same faulty instrument."""
    length: float
    speed: float
    contrast: float
    """The size of ρ̇ over that of ρ."""
    noise: str
    level: float
    """The noise's RMS over that of the signal, which is the change that ρ̇ makes in the traces."""
    fault: str
    size: float


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def draw(seed: int) -> Problem:
    """Methods and kinds of noise take turns, every third dozen has a fault, and one seed in 19 is in 2D.

    A fifth of the pulses on an interval are from one end.
    """
    rng = np.random.default_rng([seed, 0])
    method, kind, plane = METHODS[seed % 3], NOISES[seed // 3 % 4], seed % 19 == 18
    sources = str(rng.choice(["pulses", "survey"], p=[0.65, 0.35]))
    faults = [name for name, fault in FAULTS.items() if sources == "pulses" or not fault.pulses_only]
    faults = [name for name in faults if (name, method) != ("contrast", "nonlinear")]
    fault = str(rng.choice(faults)) if seed // 12 % 3 == 2 else "none"
    size = 0.0 if fault == "none" else _between(rng, *FAULTS[fault][:2]) * float(rng.choice([-1, 1]))
    length, speed = [(2, 1), (0.1, 1500), (2000, 2500), (0.05, 2e8)][rng.integers(4)]
    contrast = _between(rng, 1e-4, 0.2 if method == "nonlinear" else 2e-3)
    return Problem(
        seed,
        method,
        ndim=1 + plane,
        modes=int(rng.integers(1, 3) if plane else rng.integers(3, 9)),
        series="cosine" if sources == "pulses" or rng.random() < 0.5 else "fourier",
        sources="one end" if (sources, seed % 5, plane) == ("pulses", 3, False) else sources,
        background="constant" if plane else str(rng.choice(["constant", "smooth", "layered"], p=[0.5, 0.3, 0.2])),
        baseline=str(rng.choice(["none", "exact", "measured"], p=[0, 0.5, 0.5] if plane else [0.5, 0.25, 0.25])),
        length=length * _between(rng, 0.5, 2),
        speed=speed * _between(rng, 0.7, 1.4),
        contrast=abs(size) if fault == "contrast" else contrast,
        noise=kind,
        level=0.0 if kind == "none" else _between(rng, 3e-3, 30),
        fault=fault,
        size=size,
    )


def _background(kind: str, rng: np.random.Generator) -> tuple[Profile, Array]:
    """A density near 1 on the unit interval or square, and its jumps."""
    if kind == "layered":
        jumps = np.sort(rng.choice(np.arange(2, 9), rng.integers(1, 3), replace=False) + rng.uniform(-0.3, 0.3)) / 10
        values = np.exp(rng.uniform(-0.6, 0.6, len(jumps) + 1))
        return lambda x: values[np.searchsorted(jumps, x)], jumps
    slope, wave, phase = rng.uniform(-1, 1, 3) * [0.6, 0.25, np.pi] * (kind == "smooth")
    return lambda x, *_: np.exp(slope * (x - 0.5) + wave * np.sin(5 * x + phase)), np.empty(0)


def _perturbation(problem: Problem, rng: np.random.Generator) -> Profile:
    """Bumps that the modes nearly hold, or a sum of the modes, with a peak of 1. In 2D it fades at the walls."""
    ndim, modes, count = problem.ndim, problem.modes, rng.integers(1, 4)
    centres, widths = rng.uniform(0.25, 0.75, (count, ndim)), rng.uniform(0.6, 1, count) / modes
    heights = rng.choice([-1, 1], count) * rng.uniform(0.4, 1, count)
    periods = np.arange(0, modes + 0.1, 0.5 if problem.series == "cosine" else 1)
    phases = rng.uniform(0, 2 * np.pi, len(periods)) * (problem.series == "fourier")
    amplitudes = rng.standard_normal(len(periods)) / (1 + periods)
    in_series, thin = ndim == 1 and rng.random() < 0.5, rng.uniform(0.3, 0.7, ndim)

    def bump(point: tuple[Array, ...], centre: Array, width: float) -> Array:
        return np.asarray(np.exp(-sum((x - c) ** 2 for x, c in zip(point, centre, strict=True)) / width**2))

    def smooth(*point: Array) -> Array:
        if in_series:
            return np.asarray(np.cos(2 * np.pi * np.multiply.outer(point[0], periods) + phases) @ amplitudes)
        fade = 1 if ndim == 1 else (np.sin(np.pi * point[0]) * np.sin(np.pi * point[1])) ** 2
        return np.asarray(fade * sum(h * bump(point, c, w) for h, c, w in zip(heights, centres, widths, strict=True)))

    peak = np.abs(smooth(*np.meshgrid(*[np.linspace(0, 1, 65)] * ndim))).max()
    detail = problem.size * (problem.fault == "detail")
    return lambda *point: smooth(*point) / peak + detail * bump(point, thin, 0.15 / modes)


def _pulses(problem: Problem, box: Array, top: float, crossing: float, rng: np.random.Generator) -> xr.Dataset:
    """One pulse from each sensor in turn: a Gaussian, one of its first two derivatives, or a sinusoid under it."""
    width, order, carrier = rng.uniform(0.9, 1.8) / top, rng.choice(3, p=[0.25, 0.5, 0.25]), 0.0
    if problem.fault == "ringing":
        width, carrier = abs(problem.size) / (0.7 * top), 0.7 * top
    dt = np.pi / (carrier + 11 / width) / (rng.uniform(1, 1.6) if problem.ndim == 1 else 1)
    t = np.arange(0, 10 * width + crossing * (rng.uniform(3, 4.5) if problem.ndim == 1 else 2.5), dt)
    s = t / width - 5
    pulse = np.exp(-(s**2)) * (np.sin(carrier * width * s) if carrier else [1, s, 1 - 2 * s**2][order])
    coords: dict[str, Any] = {"t": t}
    if problem.ndim == 2:
        along = (np.arange(4 + 4 * problem.modes) + 0.5) / (4 + 4 * problem.modes)
        fractions = np.r_[along, along, 0 * along, 0 * along + 1], np.r_[0 * along, 0 * along + 1, along, along]
        for axis, (a, b), fraction in zip("xy", box, fractions, strict=True):
            coords[f"boundary_{axis}"] = ("boundary", a + (b - a) * fraction)
    shots = np.eye(2 if problem.ndim == 1 else 4 * len(along))[:, None] * pulse[:, None]
    return xr.Dataset({"source": (("shot", "t", "boundary"), _between(rng, 1e-2, 1e2) * shots)}, coords)


def measure(problem: Problem) -> tuple[xr.Dataset, linbc.Medium, Profile]:
    """The data, the background that is believed, and the true ρ̇."""
    rng, fault, size = np.random.default_rng([problem.seed, 1]), problem.fault, problem.size
    sides = problem.length * np.array([1, rng.uniform(0.7, 1)])[: problem.ndim]
    low = sides * rng.choice([0, -0.5, rng.uniform(-3, 3)])
    box = [(float(a), float(a + side)) for a, side in zip(low, sides, strict=True)]

    def placed(profile: Profile, scale: float) -> Profile:
        return lambda *point: scale * profile(*((x - a) / side for x, a, side in zip(point, low, sides, strict=True)))

    (shape, jumps), unit = _background(problem.background, rng), problem.speed**-2
    believed, rho_dot = placed(shape, unit), placed(_perturbation(problem, rng), problem.contrast * unit)
    actual = placed(shape, unit * (1 + size * (fault == "background")))
    background = linbc.Medium(box, rho=unit if problem.background == "constant" else believed)
    slowness = shape(np.linspace(0, 1, 200)) ** 0.5 / problem.speed
    crossing = float(np.linalg.norm(sides) * slowness.mean())
    top = np.pi * problem.modes * float(np.linalg.norm(1 / sides) / slowness.min())
    if problem.sources == "survey":
        data = linbc.design(background, problem.modes, series=problem.series)
    else:
        data = _pulses(problem, np.array(box), top, crossing, rng)
    source, dt = data["source"], float(data["t"][1])
    sources = source.values.reshape(-1, *source.shape[-2:])

    def traces(rho: Profile, faulty: bool) -> Array:
        if problem.ndim == 1:
            transfer = _solvers.layers(rho, low + sides * np.union1d(np.linspace(0, 1, LAYERS + 1), jumps))
        else:
            points, weights = np.c_[data["boundary_x"], data["boundary_y"]], data.get("boundary_weight", 1)
            transfer = _solvers.cosines(rho, box, points, np.asarray(weights), TERMS)
        damping, delay = (
            abs(size) / float(data["t"][-1]) * (fault == "loss"),
            size / top * (fault == "delay" and faulty),
        )
        return _solvers.play(transfer, sources, dt, damping, delay)

    response, baseline = traces(lambda *x: actual(*x) + rho_dot(*x), True), traces(actual, True)
    # An instrument has one level of noise. A survey's records differ widely in size, and each has its own.
    signal = np.mean((response - baseline) ** 2, (1, 2) if problem.sources == "survey" else None, keepdims=True) ** 0.5
    peak, corner = float(np.abs(response).max()), top * dt * _between(rng, 0.8, 3)

    def measured(clean: Array) -> Array:
        return recorded(
            clean + problem.level * signal * noise(rng, clean.shape, problem.noise, corner), fault, size, peak
        )

    added = {"response": measured(response)}
    if problem.baseline != "none":
        exact = traces(actual, False) if fault == "delay" else baseline
        added["baseline"] = measured(baseline) if problem.baseline == "measured" else exact
    if fault.startswith("source"):
        error = rng.standard_normal(sources.shape) if fault == "source noise" else 1
        added["source"] = sources + size * np.abs(sources).max() * error
    data = data.assign({name: (source.dims, values.reshape(source.shape)) for name, values in added.items()})
    if problem.sources == "one end":
        end = [problem.seed % 2]
        data = data.assign_coords(boundary=["left", "right"]).isel(shot=end, boundary=end)
    if fault == "time unit":
        data = data.assign_coords(t=data["t"] * abs(size) ** np.sign(size))
    if problem.baseline == "none":  # Then an error in the background is a part of what is to be found.
        return data, background, lambda *x: actual(*x) - believed(*x) + rho_dot(*x)
    return data, background, rho_dot


def score(seed: int) -> dict[str, Any]:
    """How linbc does on a problem.

    `error` and `deviation` are the norms of the error and of `rho_dot_std`, over that of the truth's projection.
    `covered` is the fraction of the points within two deviations. All three are NaN if the problem is `refused`. `said`
    holds the warnings and the refusal, and `named` is whether they name the fault.
    """
    problem, found, refusal = draw(seed), dict.fromkeys(["error", "deviation", "covered"], np.nan), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", linbc.AccuracyWarning)
        try:
            data, background, truth = measure(problem)
            given: dict[str, Any] = {"background": background, "modes": problem.modes}
            result = linbc.reconstruct(data, method=problem.method, **given if problem.sources != "survey" else {})
        except linbc.InputError as error:
            refusal = [str(error)]
        warned = [str(each.message) for each in caught if issubclass(each.category, linbc.AccuracyWarning)]
        if not refusal:
            best = linbc.project(truth, result)
            found = {
                "error": float(linbc.relative_error(result["rho_dot"], best)),
                "deviation": float(linbc.relative_error(best + result["rho_dot_std"], best)),
                "covered": float((abs(result["rho_dot"] - best) <= 2 * result["rho_dot_std"]).mean()),
            }
    said = " | ".join(dict.fromkeys(warned + refusal))
    named = problem.fault in FAULTS and re.search(FAULTS[problem.fault].words, said) is not None
    return found | {"said": said, "refused": int(bool(refusal)), "named": int(named)}
