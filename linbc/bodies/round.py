"""Discs and balls."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..errors import InputError, positive
from ..numerics import legendre, sphere
from ..numerics.tensor import Array
from .box import Box
from .shell import Shell


@dataclass(frozen=True)
class Round(Shell):
    center: Sequence[float]
    radius: float
    ndim: ClassVar[int]

    def __post_init__(self) -> None:
        try:
            center = np.array(self.center, dtype=float)
        except (TypeError, ValueError):
            center = np.empty(0)
        if center.shape != (self.ndim,) or not np.isfinite(center).all():
            raise InputError(
                f"the center of a {type(self).__name__} must be {self.ndim} finite numbers, not {self.center!r}: "
                "a Disc has two and a Ball three"
            )
        object.__setattr__(self, "center", tuple(center.tolist()))
        object.__setattr__(self, "radius", positive(self.radius, "the radius"))

    @cached_property
    def box(self) -> Box:
        return Box.parse([(x - self.radius, x + self.radius) for x in self.center])

    @property
    def diameter(self) -> float:
        return 2 * self.radius

    def support(self, directions: Array) -> Array:
        return np.full(len(directions), self.radius)

    def surface(self, units: Array) -> tuple[Array, Array]:
        return self.radius * units, self.radius ** (self.ndim - 1) * units

    def chart(self, offsets: Array) -> Array:
        offsets = np.where(offsets.any(1, keepdims=True), offsets, 1.0)  # From the centre all points are nearest.
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    def degree_for(self, wavenumber: float, tolerance: float) -> int:
        return legendre.count_for(wavenumber * self.radius, tolerance)

    def radii(self, degree: int) -> tuple[Array, Array]:
        """Radii and weights that integrate polynomials in r up to a degree against r^(d−1) dr."""
        nodes, weights = legendre.gauss((degree + self.ndim + 1) // 2)
        radii = self.radius * (nodes + 1) / 2
        return radii, weights * self.radius / 2 * radii ** (self.ndim - 1)

    def interior(self, degree: int) -> tuple[Array, Array]:
        """The direction runs fastest."""
        (radii, outward), (units, around) = self.radii(degree), sphere.rule(degree // 2, self.ndim)
        return (radii[:, None, None] * units).reshape(-1, self.ndim), np.outer(outward, around).ravel()


class Disc(Round):
    """The disc with a `center` (x, y) and a `radius`, as the domain of a `Medium`."""

    ndim = 2


class Ball(Round):
    """The ball with a `center` (x, y, z) and a `radius`, as the domain of a `Medium`."""

    ndim = 3
