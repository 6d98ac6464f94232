"""Families of media on the unit interval, square and disc: those that linbc is developed on, and those held out."""

from collections.abc import Callable

import numpy as np

from ._setups import Array

Profile = Callable[..., Array]
Generator = np.random.Generator
_SMOOTH = np.empty(0)

BACKGROUNDS = {False: ("constant", "smooth", "layered"), True: ("constant", "horn", "graded layers")}
FAMILIES = {
    False: {"line": ("bumps", "series", "slab"), "rectangle": ("bumps",), "disc": ("rod", "blob")},
    True: {"line": ("polyline", "chirp", "rough", "beds"), "rectangle": ("ridge",), "disc": ("tube", "coated rod")},
}
"""By whether they are held out. Nothing may be tuned on those that are."""


def background(kind: str, rng: Generator) -> tuple[Profile, Array]:
    """A density near 1, and its jumps."""
    if kind in ("layered", "graded layers"):
        jumps = np.sort(rng.choice(np.arange(2, 9), rng.integers(1, 3), replace=False) + rng.uniform(-0.3, 0.3)) / 10
        values = np.exp(rng.uniform(-0.6, 0.6, len(jumps) + 1))
        slopes = rng.uniform(-0.6, 0.6, len(values)) * (kind != "layered")
        return lambda x: values[(at := np.searchsorted(jumps, x))] * (1 + slopes[at] * (x - 0.5)), jumps
    if kind == "horn":
        throat, flare = rng.random(), rng.uniform(-0.4, 0.8)
        return lambda x: (1 + flare * (x - throat) ** 2) ** -2, _SMOOTH
    slope, wave, phase = rng.uniform(-1, 1, 3) * [0.6, 0.25, np.pi] * (kind == "smooth")
    return lambda x, *_: np.exp(slope * (x - 0.5) + wave * np.sin(5 * x + phase)), _SMOOTH


def bump(point: tuple[Array, ...], centre: Array, width: float) -> Array:
    return np.asarray(np.exp(-sum((x - c) ** 2 for x, c in zip(point, centre, strict=True)) / width**2))


def _heights(rng: Generator, count: int) -> Array:
    return np.asarray(rng.choice([-1, 1], count) * rng.uniform(0.4, 1, count))


def _cosines(periods: Array, phases: Array, amplitudes: Array) -> Profile:
    return lambda x: np.cos(2 * np.pi * np.multiply.outer(x, periods) + phases) @ amplitudes


def perturbation(family: str, ndim: int, modes: int, series: str, rng: Generator) -> tuple[Profile, Array]:
    """On an interval or a square, of any size; and its jumps and kinks."""
    match family:
        case "bumps":
            heights = _heights(rng, count := int(rng.integers(1, 4)))
            centres, widths = rng.uniform(0.25, 0.75, (count, ndim)), rng.uniform(0.6, 1, count) / modes
            bumps = list(zip(heights, centres, widths, strict=True))
            return lambda *point: np.sum([h * bump(point, c, w) for h, c, w in bumps], axis=0), _SMOOTH
        case "series":
            periods = np.arange(0, modes + 0.1, 0.5 if series == "cosine" else 1)
            phases = rng.uniform(0, 2 * np.pi, len(periods)) * (series == "fourier")
            return _cosines(periods, phases, rng.standard_normal(len(periods)) / (1 + periods)), _SMOOTH
        case "slab":
            edges, sign = rng.uniform([0.1, 0.55], [0.45, 0.9]), rng.choice([-1, 1])
            return lambda x: sign * (np.searchsorted(edges, x) == 1), edges
        case "polyline":
            knots = np.r_[0, (np.arange(modes) + rng.uniform(0.2, 0.8, modes)) / modes, 1]
            values = rng.standard_normal(len(knots))
            return lambda x: np.asarray(np.interp(x, knots, values)), knots
        case "chirp":
            (centre, width, phase), sweep = rng.uniform([0.3, 0.2, 0], [0.7, 0.4, 2 * np.pi]), np.pi * modes
            return lambda x: np.cos(sweep * x**2 + phase) / np.cosh((x - centre) / width), _SMOOTH
        case "rough":  # A random field with a power law, and detail up to three times the last mode.
            periods = np.arange(0.2, 3 * modes, 0.37)
            amplitudes = rng.standard_normal(len(periods)) / (1 + periods) ** rng.uniform(1, 2)
            return _cosines(periods, rng.uniform(0, 2 * np.pi, len(periods)), amplitudes), _SMOOTH
        case "beds":
            edges = np.sort(rng.uniform(0.05, 0.95, rng.integers(3, 7)))
            values = rng.standard_normal(len(edges) + 1)
            return lambda x: values[np.searchsorted(edges, x)], edges
    assert family == "ridge"
    normal, offset, (height,) = np.exp(2j * np.pi * rng.random()), rng.uniform(-0.15, 0.15), _heights(rng, 1)
    return lambda x, y: height / np.cosh(4 * modes * (((x - 0.5 + 1j * (y - 0.5)) * normal).real - offset)), _SMOOTH


def cylinder(family: str, rng: Generator) -> Profile:
    """A function of the distance from an axis, which has all but ended at 1."""
    (outer, inner), (edge, core) = _heights(rng, 2), rng.uniform([0.5, 0.2], [0.7, 0.35])

    def within(r: Array, radius: float) -> Array:
        return np.asarray(1 - np.tanh((r - radius) / 0.07)) / 2

    profiles: dict[str, Profile] = {
        "rod": lambda r: outer * within(r, edge),
        "blob": lambda r: outer * np.exp(-((r / core) ** 2)),
        "tube": lambda r: outer * (within(r, edge) - within(r, core)),
        "coated rod": lambda r: outer * within(r, edge) + (inner - outer) * within(r, core),
    }
    return profiles[family]
