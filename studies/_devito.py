"""The peer: the linearized response by Devito, on [−1, 1] or its square with q = 0.

It steps ρ₀ u_tt = Δu + f and ρ₀ v_tt = Δv − ρ̇ u_tt by leapfrog, in place, with records side by side on the innermost
axis. ρ₀ is 1 at the walls, and nowhere less.
Walls are mirrors, so the grid holds a cosine series, and a Neumann source is a force on the wall's own points.
"""

import itertools
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import devito
import numpy as np
import xarray as xr
from scipy.interpolate import BarycentricInterpolator
from scipy.special import erfc, roots_legendre

from ._setups import Array

devito.configuration["log-level"] = "ERROR"
_SAFETY = 0.99  # The step as a fraction of the stability limit.
_FADE = 32  # Steps past a record's end, over which a trace fades out so that it can be warped.
_SPREAD = 2  # The warp smears step N over a few N^⅓ steps, so the fade waits for so many of those.
_HIGHEST = 1.9  # The largest ω dt that is warped. Leapfrog carries nothing beyond 2.
_BLOCKS = 8, 32, 128  # Edges of the cache blocks to try. The first is Devito's own.
_TRIAL = 60  # Steps of a run that tunes.


@dataclass(frozen=True)
class Scheme:
    """What an operator is compiled for. It then serves every grid."""

    ndim: int
    order: int
    precision: str
    width: int
    """Records to a call."""
    variable: bool = False
    """Whether ρ₀ varies."""

    def weights(self) -> list[float]:
        """Of the centred second difference, at distances 1, 2, …"""
        m = self.order // 2
        return [-2 * (-1) ** k * math.comb(2 * m, m + k) / math.comb(2 * m, m) / k**2 for k in range(1, m + 1)]

    def courant(self) -> float:
        return _SAFETY / math.sqrt(self.ndim * sum(self.weights()[::2]))


class Stepper:
    """A compiled operator. Devito vectorizes it, shares it among threads and flushes denormals."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.threads, self.block = scheme, os.cpu_count() or 1, _BLOCKS[0]
        self.axes = tuple(devito.SpaceDimension(name) for name in "xy"[: scheme.ndim])
        self.lane = devito.CustomDimension("lane", 0, scheme.width - 1, scheme.width)
        self.walls = list(itertools.product(range(scheme.ndim), (0, 1)))
        self.operator = devito.Operator(
            self._equations(self.arrays(2 * scheme.order, 2)),
            language="openmp",
            opt=("advanced", {"par-collapse-ncores": 1000, "par-dynamic-work": 10**6}),  # Static, outer loop only.
        )
        _ = self.operator.cfunction  # Compile now, outside any timing.

    def arrays(self, n: int, steps: int) -> dict[str, Any]:
        """The operator's arguments by name, for n points on each axis."""
        ndim, order, width = self.scheme.ndim, self.scheme.order, self.scheme.width
        grid = devito.Grid((n,) * ndim, dimensions=self.axes, dtype=np.dtype(self.scheme.precision).type)
        layout = {"dimensions": (grid.stepping_dim, *self.axes, self.lane), "shape": (2, *grid.shape, width)}
        halo = (order, order // 2, order // 2)
        found = [devito.TimeFunction(name=name, grid=grid, time_order=1, space_order=halo, **layout) for name in "uv"]
        found += [devito.Function(name=name, grid=grid, space_order=0) for name in ("rho_dot", "squared_speed")]
        for (axis, side), name in itertools.product(self.walls, ("force", "trace")):
            along = self.axes[:axis] + self.axes[axis + 1 :]
            layout = {"dimensions": (grid.time_dim, *along, self.lane), "shape": (steps, *grid.shape[1:], width)}
            found.append(devito.Function(name=f"{name}{axis}{side}", grid=grid, space_order=0, **layout))
        return {array.name: array for array in found}

    def _equations(self, arrays: dict[str, Any]) -> list[Any]:
        u, v, rho_dot = arrays["u"], arrays["v"], arrays["rho_dot"]
        # On multiples of the precision's last digit the weights cancel exactly, or else a constant field would drift.
        now, digit = u.dimensions[0], float(np.finfo(self.scheme.precision).epsneg)
        weights = [digit * round(w * self.scheme.courant() ** 2 / digit) for w in self.scheme.weights()]
        # The nearest weight makes up for the others' rounding, which would change the speed of long waves.
        farther = sum(k**2 * weight for k, weight in enumerate(weights[1:], 2))
        weights[0] = digit * round((self.scheme.courant() ** 2 - farther) / digit)

        def at(field: Any, level: Any, axis: int = 0, index: Any = None) -> Any:
            place = [index if i == axis and index is not None else x for i, x in enumerate(self.axes)]
            return field[tuple(place)] if level is None else field[(level, *place, self.lane)]

        def inside(axis: int, side: int, depth: int) -> Any:
            return self.axes[axis].symbolic_max - depth if side else depth

        def change(field: Any) -> Any:
            """dt² Δ."""
            return -2 * len(self.axes) * sum(weights) * at(field, now) + sum(
                weight * sum(at(field, now, i, x + s * k) for i, x in enumerate(self.axes) for s in (-1, 1))
                for k, weight in enumerate(weights, 1)
            )

        c2 = at(arrays["squared_speed"], None) if self.scheme.variable else 1
        # With two time levels, the next one takes the place of the last.
        equations = [
            devito.Eq(at(field, now + 1), 2 * at(field, now) - at(field, now + 1) + c2 * rate)
            for field, rate in ((u, change(u)), (v, change(v) - at(rho_dot, None) * change(u)))
        ]
        for axis, side in self.walls:
            wall, force = (axis, inside(axis, side, 0)), arrays[f"force{axis}{side}"]
            equations += [
                devito.Eq(at(u, now + 1, *wall), at(u, now + 1, *wall) + force),
                devito.Eq(at(v, now + 1, *wall), at(v, now + 1, *wall) - at(rho_dot, None, *wall) * force),
                devito.Eq(arrays[f"trace{axis}{side}"], at(v, now, *wall)),
            ]
        return equations + [
            devito.Eq(*(at(field, now + 1, axis, inside(axis, side, depth)) for depth in (-k, k)))
            for (axis, side), field, k in itertools.product(self.walls, (u, v), range(1, len(weights) + 1))
        ]

    def run(self, arrays: dict[str, Any]) -> float:
        """Step from rest, and give the seconds of the compiled call, without Python's check of its arguments."""
        for name in "uv":
            arrays[name].data_with_halo[:] = 0
        n, steps = arrays["rho_dot"].shape[0], arrays["force00"].shape[0]
        bounds = {f"{x.name}_{end}": index for x in self.axes for end, index in (("m", 0), ("M", n - 1))}
        bounds |= {p.name: min(self.block, n) for p in self.operator.parameters if p.name.endswith("blk0_size")}
        used = {name: array for name, array in arrays.items() if self.scheme.variable or name != "squared_speed"}
        values = self.operator.arguments(time_m=0, time_M=steps - 1, nthreads=self.threads, **bounds, **used)
        arguments = [values[parameter.name] for parameter in self.operator.parameters]
        start = time.perf_counter()
        self.operator.cfunction(*arguments)
        return time.perf_counter() - start

    def tune(self, n: int) -> float:
        """Take the fastest blocks and threads for this grid, and give their seconds for a short run."""
        arrays, times = self.arrays(n, _TRIAL), {}
        blocks = _BLOCKS if self.scheme.ndim > 1 else _BLOCKS[:1]
        for self.threads, self.block in itertools.product({1, os.cpu_count() or 1}, blocks):
            times[self.threads, self.block] = min(self.run(arrays) for _ in range(2))
        (self.threads, self.block), seconds = min(times.items(), key=lambda item: item[1])
        return seconds


def _warps(t: Array, dt: float) -> tuple[Array, Array]:
    """Matrices from the samples t to leapfrog's steps and back. Leapfrog answers at (2/dt) asin(ω dt/2) as for ω."""
    end = t[-1] + _SPREAD * (t[-1] / dt) ** (1 / 3) * dt
    steps = dt * np.arange(math.ceil(end / dt) + _FADE)

    def spectra(highest: float) -> tuple[Array, Array, Array, float]:
        count = math.ceil(highest * steps[-1])  # The sum over ω repeats itself only after 2π records.
        omega = (np.arange(count) + 0.5) * highest / count
        angle = np.arcsin(omega * dt / 2)
        kernel = np.exp(1j * np.outer(t, omega)), np.exp(2j / dt * np.outer(steps, angle))
        return *kernel, np.cos(angle), highest / count / np.pi

    true, stepped, slope, weight = spectra(min(np.pi / t[1], _HIGHEST / dt))
    forth = ((stepped / slope) @ true.conj().T).real * weight * t[1]
    true, stepped, _, weight = spectra(_HIGHEST / dt)
    fade = erfc(7 * ((steps - end) / (_FADE * dt) - 0.5)) / 2  # From 1 to 0, to within 4e-7.
    return forth, (true @ stepped.conj().T).real * weight * dt * fade


def _along_wall(sensors: Array, n: int) -> tuple[Array, Array]:
    """Matrices from a wall's sensors to its n points, by projection on the grid's cosines, and back."""
    nodes, weights = roots_legendre(2 * n + len(sensors))
    on_grid, on_nodes, on_sensors = (
        np.cos(np.pi / 2 * np.outer(x + 1, np.arange(n))) for x in (np.linspace(-1, 1, n), nodes, sensors)
    )
    moments = (on_nodes.T * weights) @ BarycentricInterpolator(sensors, np.eye(len(sensors)))(nodes)
    moments[[0, -1]] /= 2
    return on_grid @ moments, np.linalg.solve(on_grid.T, on_sensors.T).T


def respond(
    stepper: Stepper,
    survey: xr.Dataset,
    rho_dot: Callable[..., Array],
    n: int,
    repeats: int = 1,
    rho: Callable[..., Array] | None = None,
) -> tuple[Array, float]:
    """`response_dot` on n points for each axis, and the operator's seconds if each call were as quick as its best."""
    ndim, width, h = stepper.scheme.ndim, stepper.scheme.width, 2 / (n - 1)
    sources, dt = survey["source"].values.reshape(-1, *survey["source"].shape[-2:]), stepper.scheme.courant() * h
    forth, back = _warps(survey["t"].values, dt)
    arrays, places = stepper.arrays(n, len(forth)), [survey[f"boundary_{axis}"].values for axis in "xy"[:ndim]]
    nodes = np.ix_(*[np.linspace(-1, 1, n)] * ndim)
    squared_speed = 1 / rho(*nodes) if rho else 1
    # The operator's rho_dot is ρ̇/ρ₀.
    arrays["rho_dot"].data[:], arrays["squared_speed"].data[:] = rho_dot(*nodes) * squared_speed, squared_speed
    walls = {}
    for axis, side in stepper.walls:
        on = np.isclose(places[axis], 2 * side - 1)
        walls[f"{axis}{side}"] = on, *(_along_wall(places[1 - axis][on], n) if ndim == 2 else [np.eye(1)] * 2)
    traces, seconds = np.zeros(sources.shape), math.inf
    for first in range(0, len(sources), width):
        batch = sources[first : first + width]
        for name, (on, spread, _) in walls.items():
            force = np.asarray(arrays[f"force{name}"].data).reshape(len(forth), -1, width)
            force[..., : len(batch)] = np.moveaxis(forth @ batch[..., on] @ spread.T, 0, -1) * (2 * dt**2 / h)
        seconds = min(seconds, *(stepper.run(arrays) for _ in range(repeats)))
        for name, (on, _, gather) in walls.items():
            trace = np.asarray(arrays[f"trace{name}"].data).reshape(len(forth), -1, width)[..., : len(batch)]
            traces[first : first + width, :, on] = back @ (np.moveaxis(trace, -1, 0).astype(float) @ gather.T)
    return traces.reshape(survey["source"].shape), seconds * math.ceil(len(sources) / width)
