"""A breast scanner's shots by linbc, by a stencil, and by a solver in time. Each side's settings, and its seconds."""

import importlib.util
import math
import os
import pickle
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import hankel2
from threadpoolctl import threadpool_limits

import linbc

from . import _stencil
from ._imaging import peak_bytes
from ._race import coarsest, timed
from ._setups import Array

WATER, GOAL = 1500.0, 0.01
# Ellipses: centre and half axes in the disc's radii, and what they add to the speed and to the loss tangent. The first
# two leave a skin around fat.
_TISSUE = [
    (0, 0, 0.92, 0.84, 70, 0.004),
    (0, 0, 0.89, 0.81, -110, -0.002),
    (-0.1, 0.05, 0.55, 0.4, 80, 0.0005),
    (0.35, -0.4, 0.25, 0.14, 70, 0.0005),
    (-0.3, -0.52, 0.12, 0.16, 75, 0.0005),
    (0.2, 0.58, 0.22, 0.08, 80, 0.0005),
    (-0.25, 0.15, 0.1, 0.08, 45, 0.0015),
    (0.15, -0.05, 0.06, 0.06, -30, -0.002),
    (0.62, 0.2, 0.04, 0.04, 110, 0.002),
]
# The speeds hold at this frequency.
_REFERENCE = 0.55e6
# The width of their edges, and the pixels on an axis of the map that all sides are given.
_EDGE, _PIXELS = 5e-4, 651
# Pairs closer than this fraction of the ring's radius are left out of the error.
_CLOSE = 0.18
# The reference's tolerance, and those that linbc may take.
_TIGHT, _TOLERANCES = 1e-5, (1e-2, 5e-3, 3e-3, 1e-3, 3e-4, 1e-4)
# Shots in one solve of the stencil.
_BATCH = 32
# The solver in time: its step over the fastest wave's time to cross a cell, and the seconds and the half widths in
# metres to try, from those that it comes with downwards.
_COURANT, _DURATIONS, _HALF_WIDTHS = 0.49, (276e-6, 230e-6, 210e-6, 195e-6, 185e-6), (0.1374, 0.132, 0.128, 0.124)
_CHILD = """
import pickle, sys
from studies._scanner import _solve
sys.stdout.buffer.write(pickle.dumps(_solve(*pickle.load(sys.stdin.buffer))))
"""


@dataclass(frozen=True)
class Scanner:
    elements: int = 256
    ring: float = 0.11
    radius: float = 0.065
    """Of the disc that holds the phantom."""

    @property
    def points(self) -> Array:
        angles = 2 * np.pi * np.arange(self.elements) / self.elements
        return self.ring * np.stack([np.cos(angles), np.sin(angles)], 1)

    @property
    def judged(self) -> Array:
        """The shots on which every side's error is taken. They lie at 0°, 112°, 225° and 337° or so."""
        return np.arange(4) * 5 * self.elements // 16

    @cached_property
    def maps(self) -> dict[str, xr.DataArray]:
        x = np.linspace(-1, 1, _PIXELS)
        speed, tangent = np.full((_PIXELS, _PIXELS), WATER), np.zeros((_PIXELS, _PIXELS))
        for cx, cy, a, b, faster, lossier in _TISSUE:
            distance = (np.hypot((x[:, None] - cx) / a, (x - cy) / b) - 1) * math.sqrt(a * b) * self.radius
            inside = (1 - np.tanh(distance / (_EDGE * self.radius / Scanner.radius))) / 2
            speed, tangent = speed + faster * inside, tangent + lossier * inside
        coords = {"x": self.radius * x, "y": self.radius * x}
        return {"rho": xr.DataArray(speed**-2, coords), "loss_tangent": xr.DataArray(tangent, coords)}

    def maps_on(self, x: Array) -> tuple[Array, Array]:
        """ρ and the loss tangent, without the detail that this grid would alias."""
        (rho, tangent), fine, cell = self.maps.values(), self.maps["rho"]["x"].values, x[1] - x[0]
        lowpass = np.sinc((x[:, None] - fine) / cell) * (fine[1] - fine[0]) / cell
        # Between its pixels a map is bilinear, which weakens a wave by (ξh)²/12.
        lowpass += np.diff(lowpass, 2, prepend=0, append=0) / 12
        near = lowpass * (np.abs(x) < self.radius)[:, None]
        return WATER**-2 + lowpass @ (rho.values - WATER**-2) @ lowpass.T, near @ tangent.values @ near.T

    def simulate(self, frequency: float, tolerance: float, shots: Any = slice(None)) -> Array:
        """The total field, as (shot, receiver)."""
        coords: dict[str, Any] = {"frequency": [frequency]}
        for kind, points in (("shot", self.points[shots]), ("receiver", self.points)):
            coords |= {f"{kind}_{axis}": (kind, x) for axis, x in zip("xy", points.T, strict=True)}
        water = linbc.Medium(linbc.Disc((0, 0), self.radius), speed=WATER, walls="open", reference_frequency=_REFERENCE)
        survey, maps = xr.Dataset(coords=coords, attrs={"tolerance": tolerance}), self.maps
        data = linbc.simulate(survey, rho=maps["rho"], loss_tangent=maps["loss_tangent"], background=water)
        return np.asarray(data["response"].values[0])

    def error(self, frequency: float, fields: Array, reference: Array) -> float:
        """Of the judged shots' total fields, relative to the scattered ones."""
        distances = np.linalg.norm(self.points[self.judged, None] - self.points, axis=2)
        far = distances > _CLOSE * self.ring
        free = hankel2(0, 2 * np.pi * frequency / WATER * distances[far]) / 4j
        return float(np.linalg.norm((fields - reference)[far]) / np.linalg.norm(reference[far] - free))


@dataclass(frozen=True)
class Problem:
    """One frequency, with the judged shots' true fields."""

    scanner: Scanner
    frequency: float
    reference: Array

    def __repr__(self) -> str:
        return f"Problem({self.scanner}, {self.frequency})"

    def error(self, fields: Array) -> float:
        return self.scanner.error(self.frequency, fields, self.reference)


def reference(scanner: Scanner, frequency: float) -> dict[str, xr.DataArray]:
    fields = np.nan_to_num(scanner.simulate(frequency, _TIGHT, scanner.judged))
    return {"fields": xr.DataArray(fields, dims=("shot", "receiver"))}


def _factor(problem: Problem, n: int, ordering: str = _stencil.ORDERINGS[0]) -> tuple[Any, float]:
    """With n cells across the ring."""
    scanner, omega = problem.scanner, 2 * np.pi * problem.frequency
    x = _stencil.axis(scanner.ring, 2 * scanner.ring / n)
    rho, tangent = scanner.maps_on(x)
    k = omega * np.sqrt(rho) * (1j * problem.frequency / _REFERENCE) ** (-tangent / np.pi)
    return timed(_stencil.factor, x, k, omega / WATER, scanner.points, ordering)


def tolerance_for(problem: Problem) -> dict[str, float]:
    """The loosest that reaches the goal."""
    scanner = problem.scanner
    for tolerance in _TOLERANCES:
        if problem.error(scanner.simulate(problem.frequency, tolerance, scanner.judged)) <= GOAL:
            break
    return {"tolerance": tolerance}


def cells_for(problem: Problem) -> dict[str, float]:
    """The coarsest stencil that reaches the goal."""
    scanner, wavelengths = problem.scanner, 2 * problem.scanner.ring * problem.frequency / WATER

    @cache
    def excess(n: int) -> float:
        return problem.error(_factor(problem, n)[0](scanner.judged)) / GOAL

    n = coarsest(excess, math.ceil(4.2 * wavelengths), math.ceil(12 * wavelengths))
    return {"cells": n, "per_wavelength": n / wavelengths}


def _solve(problem: Problem, tolerance: float) -> dict[str, float]:
    scanner = replace(problem.scanner)
    _ = scanner.maps  # Built afresh, which also has xarray make its late imports.
    fields, first = timed(scanner.simulate, problem.frequency, tolerance)
    found = {"first": first, "gigabytes": peak_bytes() / 1e9, "error": problem.error(fields[scanner.judged])}
    return found | {"warm": min(timed(scanner.simulate, problem.frequency, tolerance)[1] for _ in range(2))}


def time_linbc(problem: Problem, tolerance: float) -> dict[str, float]:
    """All shots in a new process: the first call, its peak memory, and the better of two more."""
    command, given = [sys.executable, "-c", _CHILD], pickle.dumps((problem, tolerance))
    done = subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True, cwd=Path(__file__).parents[1])
    return dict(pickle.loads(done.stdout))


def time_stencil(problem: Problem, n: int, ordering: str = _stencil.ORDERINGS[0]) -> dict[str, float]:
    """The factorization, and one batch scaled to all shots. SuperLU takes one core: `stencil` credits it with all."""
    scanner = problem.scanner
    shots = np.resize(scanner.judged, min(_BATCH, scanner.elements))
    with threadpool_limits(1):
        solve, factoring = _factor(problem, n, ordering)
        fields, solving = timed(solve, shots)
    seconds = factoring + solving * scanner.elements / len(shots)
    error = problem.error(fields[: len(scanner.judged)])
    return {"one_core": seconds, "stencil": seconds / (os.cpu_count() or 1), "stencil_error": error}


def _tank(path: Path, problems: tuple[Problem, ...], shots: Array, grid: tuple[int, float, float]) -> tuple[float, ...]:
    """The RMS error and the seconds, with a grid of so many cells across the ring, a duration and a half width."""
    spec = importlib.util.spec_from_file_location("tank", path)
    assert spec and spec.loader
    tank: Any = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tank)
    (n, duration, half_width), scanner = grid, problems[0].scanner
    tank.CELL = 2 * scanner.ring / n
    tank.N = 16 * round(half_width / tank.CELL / 8)  # Its rows are aligned for vectors.
    tank.X = tank.CELL * (np.arange(tank.N) - (tank.N - 1) / 2)
    rho, tangent = scanner.maps_on(tank.X)
    speed = rho**-0.5
    tank.STEP = _COURANT * tank.CELL / speed.max()
    tank.STEPS = tank.KEEP * math.ceil(duration / tank.STEP / tank.KEEP)
    frequencies = [problem.frequency for problem in problems]
    fields, seconds = timed(tank.green, speed, tangent, scanner.points, frequencies, shots)
    errors = [problem.error(u[: len(scanner.judged)]) for problem, u in zip(problems, fields, strict=True)]
    return math.sqrt(np.mean(np.square(errors))), seconds


def tank_grid_for(path: Path, problems: tuple[Problem, ...]) -> dict[str, float]:
    """The coarsest grid that reaches the goal, then the shortest record and the thinnest sponge."""
    scanner = problems[0].scanner

    @cache
    def excess(n: int, duration: float = _DURATIONS[0], half_width: float = _HALF_WIDTHS[0]) -> float:
        return _tank(path, problems, scanner.judged, (n, duration, half_width))[0] / GOAL

    wavelengths = 2 * scanner.ring * max(problem.frequency for problem in problems) / WATER
    n = coarsest(excess, math.ceil(3.5 * wavelengths), math.ceil(4.5 * wavelengths))
    duration = next((t for t in _DURATIONS[:0:-1] if excess(n, t) <= 1), _DURATIONS[0])
    half_width = next((w for w in _HALF_WIDTHS[:0:-1] if excess(n, duration, w) <= 1), _HALF_WIDTHS[0])
    return {"tank_cells": n, "tank_duration": duration, "tank_half_width": half_width}


def time_tank(path: Path, problems: tuple[Problem, ...], grid: tuple[int, float, float]) -> dict[str, float]:
    """The seconds of all shots, from the difference of a short run and a long one, which leaves out compilation."""
    scanner, cores = problems[0].scanner, os.cpu_count() or 1
    counts = [cores * math.ceil(len(scanner.judged) / cores) * times for times in (1, 5)]
    (error, short), (_, long) = (_tank(path, problems, np.resize(scanner.judged, count), grid) for count in counts)
    return {"tank": (long - short) * scanner.elements / (counts[1] - counts[0]), "tank_error": error}
