"""Bodies whose boundary is a smooth image of the unit circle or sphere."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..numerics import sphere
from ..numerics.tensor import Array
from .box import Box


class Shell(ABC):
    """The part of a `Body` that follows from that map. Harmonics of the unit vector play the role of polynomials."""

    @property
    @abstractmethod
    def box(self) -> Box: ...

    @abstractmethod
    def surface(self, units: Array) -> tuple[Array, Array]:
        """The offsets that belong to unit vectors, and the outward normals times the map's stretch there."""

    @abstractmethod
    def chart(self, offsets: Array) -> Array:
        """The unit vectors of the nearest points of the boundary."""

    @abstractmethod
    def degree_for(self, wavenumber: float, tolerance: float) -> int:
        """The degree of the harmonics that hold the normal derivative of any plane wave of this wavenumber."""

    def nearest(self, offsets: Array) -> Array:
        return self.surface(self.chart(offsets))[0]

    def normals(self, offsets: Array) -> Array:
        outward = self.surface(self.chart(offsets))[1]
        return (outward / np.linalg.norm(outward, axis=1, keepdims=True))[None]

    def inside(self, offsets: Array) -> Array:
        feet, outward = self.surface(self.chart(offsets))
        return ((offsets - feet) * outward).sum(1) <= 1e-12 * self.box.half.max() * np.linalg.norm(outward, axis=1)

    def boundary(self, counts: Sequence[int]) -> tuple[Array, Array]:
        """Even points and their weights: as many as the count around a curve, twice that on so many latitudes."""
        units, weights = sphere.circle(max(counts)) if self.box.ndim == 2 else sphere.rule(max(counts) - 1, 3)
        offsets, outward = self.surface(units)
        return offsets, weights * np.linalg.norm(outward, axis=1)

    def counts_up_to(self, degree: int) -> list[int]:
        """The least counts for which the points of `boundary` determine the harmonics up to a degree."""
        return [(degree + 1) * (4 - self.box.ndim)] * self.box.ndim

    def counts_for(self, wavenumber: float, tolerance: float) -> list[int]:
        return self.counts_up_to(self.degree_for(wavenumber, tolerance))

    def determined(self, offsets: Array) -> tuple[int, Array] | None:
        """The degree up to which points determine harmonics, and the matrix from values to those.

        That is None unless they lie like those of `boundary`, in any order, and around a curve from any start.
        """
        units, count = self.chart(offsets), len(offsets)
        slack = 10 * self.box.slack / self.box.half.min()
        if self.box.ndim == 2:
            angles = np.sort(np.arctan2(units[:, 1], units[:, 0]))
            degree, weights = (count - 1) // 2, np.full(count, 2 * math.pi / count)
            misplaced = np.ptp(angles - weights * np.arange(count))
        else:
            from scipy.spatial import KDTree

            degree = max(math.isqrt(count // 2) - 1, 0)
            nodes, weights = sphere.rule(degree, 3)
            distance, place = KDTree(nodes).query(units)
            misplaced = distance.max() if count == len(nodes) == len(set(place)) else math.inf
            weights = weights[place]
        return None if misplaced > slack or degree < 1 else (degree, sphere.harmonics(units, degree).T * weights)
