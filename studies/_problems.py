"""Seeded problems with a known answer: `draw` describes one, `measure` makes its data, and `score` solves it."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import linbc

from . import _media, _solvers
from ._faults import FAULTS, filter_gain, noise, recorded
from ._media import BACKGROUNDS, FAMILIES, Profile
from ._setups import Array

METHODS = ("direct", "least-squares", "nonlinear")
NOISES = ("none", "white", "low-pass", "band-pass")
BASELINES = ("none", "exact", "measured")
SETUPS = {
    ("line", "pulses"): 0.36,
    ("line", "one end"): 0.27,
    ("line", "survey"): 0.24,
    ("rectangle", "pulses"): 0.02,
    ("rectangle", "survey"): 0.01,
    ("disc", "spectra"): 0.1,
}
"""The fraction of the problems that each body has with each kind of sources."""
HELD_OUT = 36_000
"""Seeds from here on draw the families of media that are held out."""
# The reference solvers' sizes. Doubling them changes the effect of ρ̇ on the traces by less than 1e-3 of itself.
LAYERS, TERMS, SHELLS = 160, 20, 80


@dataclass(frozen=True)
class Problem:
    seed: int
    method: str
    body: str
    modes: int
    series: str
    sources: str
    """"pulses", "survey", "one end", which is a single shot and its own sensor, or "spectra" at far receivers."""
    background: str
    family: str
    """That of ρ̇."""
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

    @property
    def ndim(self) -> int:
        return 1 if self.body == "line" else 2


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def draw(seed: int) -> Problem:
    """Methods and kinds of noise take turns, and every third dozen has a fault."""
    rng, is_held_out = np.random.default_rng([seed, 0]), seed >= HELD_OUT
    method, kind = METHODS[seed % 3], NOISES[seed // 3 % 4]
    body, sources = list(SETUPS)[rng.choice(len(SETUPS), p=list(SETUPS.values()))]
    faults = [name for name, fault in FAULTS.items() if sources in fault.sources]
    faults = [name for name in faults if (name, method) != ("contrast", "nonlinear")]
    fault = str(rng.choice(faults)) if seed // 12 % 3 == 2 else "none"
    size = 0.0 if fault == "none" else _between(rng, *FAULTS[fault][:2]) * float(rng.choice([-1, 1]))
    length, speed = [(2, 1), (0.1, 1500), (2000, 2500), (0.05, 2e8)][rng.integers(4)]
    contrast = _between(rng, 1e-4, 0.2 if method == "nonlinear" else 2e-3)
    return Problem(
        seed,
        method,
        body,
        modes=int(rng.integers(*{"line": (3, 9), "rectangle": (1, 3), "disc": (2, 4)}[body])),
        series="fourier" if sources == "survey" and rng.random() < 0.5 else "cosine",
        sources=sources,
        background=str(rng.choice(BACKGROUNDS[is_held_out], p=[0.5, 0.3, 0.2] if body == "line" else [1, 0, 0])),
        family=str(rng.choice(FAMILIES[is_held_out][body])),
        baseline=str(rng.choice(BASELINES, p=[0, 0.5, 0.5] if body == "rectangle" else [0.5, 0.25, 0.25])),
        length=length * _between(rng, 0.5, 2),
        speed=speed * _between(rng, 0.7, 1.4),
        contrast=abs(size) if fault == "contrast" else contrast,
        noise=kind,
        level=0.0 if kind == "none" else _between(rng, 3e-3, 3),
        fault=fault,
        size=size,
    )


def _perturbation(problem: Problem, rng: np.random.Generator) -> tuple[Profile, Array]:
    """With a peak of 1, and its jumps. In 2D it fades at the walls."""
    ndim, detail = problem.ndim, problem.size * (problem.fault == "detail")
    shape, jumps = _media.perturbation(problem.family, ndim, problem.modes, problem.series, rng)

    def faded(*point: Array) -> Array:
        return shape(*point) * (1 if ndim == 1 else (np.sin(np.pi * point[0]) * np.sin(np.pi * point[1])) ** 2)

    peak, thin = np.abs(faded(*np.meshgrid(*[np.linspace(0, 1, 65)] * ndim))).max(), rng.uniform(0.3, 0.7, ndim)
    return lambda *point: faded(*point) / peak + detail * _media.bump(point, thin, 0.15 / problem.modes), jumps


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


def _traces(problem: Problem) -> tuple[xr.Dataset, linbc.Medium, Profile]:
    rng, fault, size = np.random.default_rng([problem.seed, 1]), problem.fault, problem.size
    sides = problem.length * np.array([1, rng.uniform(0.7, 1)])[: problem.ndim]
    low = sides * rng.choice([0, -0.5, rng.uniform(-3, 3)])
    box = [(float(a), float(a + side)) for a, side in zip(low, sides, strict=True)]

    def placed(profile: Profile, scale: float) -> Profile:
        return lambda *point: scale * profile(*((x - a) / side for x, a, side in zip(point, low, sides, strict=True)))

    (shape, layers), (change, jumps) = _media.background(problem.background, rng), _perturbation(problem, rng)
    unit, jumps = problem.speed**-2, np.r_[layers, jumps]
    believed, rho_dot = placed(shape, unit), placed(change, problem.contrast * unit)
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


def _spectra(problem: Problem) -> tuple[xr.Dataset, linbc.Medium, Profile]:
    """A cylinder off the centre of a disc, with rings of shots and receivers at 2 to 20 times its radius."""
    rng, fault, size = np.random.default_rng([problem.seed, 1]), problem.fault, problem.size
    radius, unit, shape = problem.length / 2, problem.speed**-2, _media.cylinder(problem.family, rng)
    reach, top = radius * rng.uniform(0.65, 0.9), np.pi * problem.modes * rng.uniform(0.7, 0.95) / radius
    axis = (radius - reach) * rng.random() * np.exp(2j * np.pi * rng.random())
    wavenumbers, points = top * np.linspace(rng.uniform(0.15, 0.3), 1, rng.integers(3, 5)), []
    coords: dict[str, Any] = {"frequency": wavenumbers * problem.speed / (2 * np.pi)}
    for kind, spare in (("shot", rng.integers(4, 8)), ("receiver", rng.integers(8, 20))):
        count = int(2 * top * radius + spare)
        ring = radius * _between(rng, 2, 20) * np.exp(2j * np.pi * (np.arange(count) + rng.random()) / count)
        coords |= {f"{kind}_x": (kind, ring.real), f"{kind}_y": (kind, ring.imag)}
        points.append(ring - axis + (fault == "position") * size / top * (rng.standard_normal((count, 2)) @ [1, 1j]))
    # The loss is that of a path across the disc, and the background's error holds everywhere.
    outside = wavenumbers * (1 + size * (fault == "background")) ** 0.5 - 0.25j * abs(size) / radius * (fault == "loss")
    radii = np.arange(1, SHELLS + 1) / SHELLS
    index = np.sqrt(1 + problem.contrast * shape(radii - 0.5 / SHELLS) / (1 + size * (fault == "background")))
    exact = np.array([_solvers.incident(k, *points) for k in outside])
    signal = np.array([_solvers.shells(k, reach * radii, k * index, *points) for k in outside])
    late = np.exp(-1j * size * (fault == "delay") * wavenumbers / top)[:, None, None]
    gain = filter_gain(problem.noise, wavenumbers / top / _between(rng, 0.4, 1.5))[:, None, None]
    level = problem.level * gain * np.mean(np.abs(signal) ** 2 / 2) ** 0.5

    def measured(clean: Array) -> Array:
        return recorded(late * clean + level * (rng.standard_normal((*clean.shape, 2)) @ [1, 1j]), fault, size, 0)

    added = {"response": measured(exact + signal)}
    if problem.baseline != "none":
        added["baseline"] = measured(exact) if problem.baseline == "measured" else exact
    data = xr.Dataset({name: (("frequency", "shot", "receiver"), values) for name, values in added.items()}, coords)
    background = linbc.Medium(linbc.Disc((0, 0), radius), rho=unit, walls="open")
    return data, background, lambda x, y: problem.contrast * unit * shape(np.abs(x + 1j * y - axis) / reach)


def measure(problem: Problem) -> tuple[xr.Dataset, linbc.Medium, Profile]:
    """The data, the background that is believed, and the true ρ̇."""
    return _spectra(problem) if problem.sources == "spectra" else _traces(problem)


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
