"""Intervals, rectangles and boxes."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics import legendre
from ..numerics.tensor import Array, frozen, outer

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Box:
    """The limits of each axis, and the map from the reference box [−1, 1]^d."""

    limits: tuple[tuple[float, float], ...]

    @classmethod
    def parse(cls, domain: Any) -> "Box":
        try:
            limits = np.atleast_2d(np.asarray(domain, dtype=float))
        except (TypeError, ValueError):
            limits = np.empty((0, 0))
        if limits.ndim != 2 or limits.shape[1] != 2 or not 1 <= len(limits) <= 3:
            raise InputError(
                f"the domain must be (a, b) or a list of one to three such pairs, "
                f"or a Disc, a Ball or a Curve(points), not {reprlib.repr(domain)}"
            )
        for name, (a, b) in zip(AXES, limits, strict=False):
            if not (math.isfinite(a) and math.isfinite(b)):
                raise InputError(f"the domain is not finite along {name}: give two finite numbers")
            if a >= b:
                raise InputError(f"the domain ({a:g}, {b:g}) is reversed or empty along {name}: give a < b")
        return cls(tuple((float(a), float(b)) for a, b in limits))

    @property
    def ndim(self) -> int:
        return len(self.limits)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.ndim]

    @cached_property
    def half(self) -> Array:
        """Half the length of each axis."""
        return frozen(np.array([(b - a) / 2 for a, b in self.limits]))

    @cached_property
    def centre(self) -> Array:
        return frozen(np.mean(self.limits, 1))

    @property
    def slack(self) -> float:
        """The distance within which two positions count as one: about what seven digits of them can tell."""
        return 1e-6 * float(self.half.min() + np.abs(self.limits).max())

    @property
    def box(self) -> "Box":
        return self

    @property
    def diameter(self) -> float:
        return 2 * math.hypot(*self.half)

    @property
    def jacobian(self) -> float:
        """dx = jacobian · dξ."""
        return math.prod(self.half.tolist())

    def support(self, directions: Array) -> Array:
        return np.abs(directions) @ self.half

    def inside(self, offsets: Array) -> Array:
        return np.asarray((np.abs(offsets) <= self.half * (1 + 1e-12)).all(1))

    def nearest(self, offsets: Array) -> Array:
        result, rows = np.clip(offsets, -self.half, self.half), np.arange(len(offsets))
        axis = (self.half - np.abs(result)).argmin(1)
        result[rows, axis] = np.copysign(self.half[axis], result[rows, axis])
        return result

    def normals(self, offsets: Array) -> Array:
        outward = np.kron(np.eye(self.ndim), [[-1], [1]])
        on_face = outward @ offsets.T >= (self.support(outward) - self.slack)[:, None]
        return on_face[:, :, None] * outward[:, None]

    def interior(self, degree: int) -> tuple[Array, Array]:
        nodes, weights = legendre.gauss(degree // 2 + 1)
        offsets = self.offsets([nodes] * self.ndim).reshape(-1, self.ndim)
        return offsets, outer([weights] * self.ndim).ravel() * self.jacobian

    def counts_for(self, wavenumber: float, tolerance: float) -> list[int]:
        return [legendre.count_for(wavenumber * half, tolerance) for half in self.half]

    def offsets(self, points: Sequence[Array]) -> Array:
        """A reference grid as positions (..., axis) from the centre."""
        return np.stack(np.meshgrid(*points, indexing="ij"), -1) * self.half

    def physical(self, axis: int, points: Array) -> Array:
        a, b = self.limits[axis]
        return (a * (1 - points) + b * (1 + points)) / 2

    def reference(self, axis: int, x: Array) -> Array:
        a, b = self.limits[axis]
        return ((x - a) - (b - x)) / (b - a)

    def coords(self, points: Sequence[Array]) -> dict[str, Array]:
        """Labelled physical coordinates of a reference grid."""
        return {name: self.physical(axis, points[axis]) for axis, name in enumerate(self.axes)}

    def uniform(self, wavenumbers: Sequence[float]) -> list[Array]:
        """A reference grid, with the walls, on which waves of these reference wavenumbers plot smoothly."""
        least, per_radian = {1: (1000, 12.0), 2: (128, 2.5), 3: (32, 1.6)}[self.ndim]
        step = least // 4
        return [np.linspace(-1, 1, max(least, step * round(per_radian * k / step)) + 1) for k in wavenumbers]
