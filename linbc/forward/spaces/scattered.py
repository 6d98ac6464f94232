"""What the spaces of curved bodies share: grids of scattered points, and sensors that are points."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...bodies.box import Box
from ...bodies.sensors import Points
from ...media.field import Field
from ...media.integrals import smoothed
from ...numerics import legendre
from ...numerics.tensor import Array, along, from_points, like, products
from ...numerics.work import require_memory, slices
from .protocol import Grid, Space

NEGLIGIBLE = 1e-12
"""Combinations of functions of the bounding box that are smaller than this in the body are round-off there."""


_SPARE_DEGREES = 4


class PointCoupling:
    """C is a matrix (boundary, mode), and B is its transpose times the sensors' weights."""

    def __init__(self, traces: Array, sensors: Points) -> None:
        self.traces, self.sensors = traces, sensors

    def inject(self, sources: Array) -> Array:
        return self.observe_transposed((sources.T * like(self.sensors.weights, sources)).T)

    def observe(self, amplitudes: Array) -> Array:
        return along(self.traces, amplitudes, 0)

    def observe_transposed(self, values: Array) -> Array:
        return along(self.traces.T, values, 0)


def simplex(count: int, ndim: int) -> Array:
    """The flat indices, in a tensor with `count` entries on each axis, of those whose sum of indices is below it."""
    return np.flatnonzero(np.indices((count,) * ndim).sum(0) < count)


class ScatteredGrid(Grid):
    """A rule whose points form no tensor grid of the bounding box."""

    def __init__(self, box: Box, offsets: Array, weights: Array, degree: int, tolerance: float) -> None:
        """`degree` is that of a product of two modes."""
        self.weights, self._degree, self._tolerance = weights, degree, tolerance
        self._points = offsets.reshape(-1, box.ndim) / box.half

    def values(self, series: Array) -> Array:
        values = legendre.scattered(series, self._points)
        return values.reshape(*self.weights.shape, *values.shape[1:])

    def sample(self, field: Field) -> Array:
        return self.values(smoothed(field, self._degree, self._tolerance)[0])

    def factors(self, shapes: Sequence[Array]) -> list[Array]:
        """For each axis, the values (point, function) of its Legendre series."""
        return [legendre.values(x, len(series)) @ series for x, series in zip(self._points.T, shapes, strict=True)]

    def moments(self, values: Array, shapes: Sequence[Array]) -> Array:
        factors = self.factors(shapes)
        factors[0] *= self.weights.reshape(-1, 1)
        return from_points(values.reshape(self.weights.size, *values.shape[self.weights.ndim :]), factors)


class MatrixGrid(ScatteredGrid):
    """One that holds the values (point, mode) of all modes."""

    def __init__(self, space: "CurvedSpace", offsets: Array, weights: Array, tolerance: float) -> None:
        super().__init__(space.box, offsets, weights, 2 * max(space.degrees), tolerance)
        require_memory(24 * len(weights) * space.size, f"the modes at {len(weights):,} points", "use fewer of either")
        last = space.last_rule
        self._modes = last[1] if last and np.array_equal(last[0], offsets) else space.at(offsets)
        space.last_rule = offsets, self._modes

    def evaluate(self, amplitudes: Array) -> Array:
        return along(self._modes, amplitudes, 0)

    def integrate(self, weighted: Array) -> Array:
        return along(self._modes.T, weighted, 0)

    def gram(self, weights: Array) -> Array:
        return (self._modes.T * weights) @ self._modes

    def pairing(self, a: Array, b: Array) -> Array:
        u, v = (np.ascontiguousarray(c).reshape(len(c), -1).view(float) for c in (a, b))
        return u @ v.T

    def pointwise(self, pairing: Array) -> Array:
        return np.einsum("xk,xk->x", self._modes @ pairing, self._modes)


class CurvedSpace(Space):
    """A space on a curved body, known by the values of its modes."""

    last_rule: tuple[Array, Array] | None = None
    """The points of its last `MatrixGrid` and the modes there. A fit asks for the same rule at every step."""

    @abstractmethod
    def at(self, offsets: Array) -> Array:
        """The modes at points of the body, as (point, mode)."""

    @abstractmethod
    def rule(self, degree: int, tolerance: float) -> Grid:
        """The grid that integrates polynomials up to a total degree."""

    def grid(self, degrees: Sequence[int], extra: Sequence[int]) -> Grid:
        return self.rule(self._with_modes(max(extra)), NEGLIGIBLE)

    def grid_for(self, degrees: Sequence[int], fields: Sequence[Field], tolerance: float) -> Grid:
        own = max(smoothed(field, 2 * max(self.degrees), tolerance)[1] for field in fields)
        return self.rule(self._with_modes(own), tolerance)

    def _with_modes(self, degree: int) -> int:
        """The degree of a series times two fields. Both fade towards their last terms, so the two add as squares."""
        return math.ceil(math.hypot(2 * max(self.degrees), degree)) + _SPARE_DEGREES

    def on(self, amplitudes: Array, points: Sequence[Array]) -> Array:
        offsets = self.box.offsets(points).reshape(-1, self.box.ndim)
        result = np.zeros((len(offsets), *amplitudes.shape[1:]), amplitudes.dtype)
        inside = np.flatnonzero(self.body.inside(offsets))
        for part in slices(len(inside), (1 << 22) // self.size):
            result[inside[part]] = along(self.at(offsets[inside[part]]), amplitudes, 0)
        return result.reshape(*map(len, points), *amplitudes.shape[1:])

    @cached_property
    def _as_polynomials(self) -> Array:
        """The least Legendre series (total degree below the modes' own) that are the modes in the body."""
        count = max(self.degrees)
        offsets, weights = self.body.interior(2 * count)
        root = np.sqrt(weights)[:, None]
        values = products([legendre.values(x, count) for x in (offsets / self.box.half).T])
        values = values[:, simplex(count, self.box.ndim)] * root
        damping = 10 * NEGLIGIBLE * math.sqrt(self.box.jacobian) * np.eye(values.shape[1])
        orthonormal, triangle = np.linalg.qr(np.vstack([values, damping]))
        return np.linalg.solve(triangle, orthonormal[: len(values)].T @ (self.at(offsets) * root))

    def legendre(self, amplitudes: Array, tolerance: float) -> Array:
        count, ndim = max(self.degrees), self.box.ndim
        result = np.zeros((count**ndim, *amplitudes.shape[1:]), amplitudes.dtype)
        result[simplex(count, ndim)] = along(self._as_polynomials, amplitudes, 0)
        return result.reshape((count,) * ndim + amplitudes.shape[1:])
