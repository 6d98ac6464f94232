"""A box built from the modes of its axes: its traces on the faces, and products with coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bodies.box import Box
from ..bodies.sensors import Sensors
from ..discretizations.modes import Modes
from ..media.field import Field
from ..numerics import legendre
from ..numerics.tensor import Array, apply, outer, transposed, weighted_gram
from ..numerics.work import require_memory


def require_grid(shape: Sequence[int]) -> None:
    """Refuse a grid on which not even one block of solves can be held."""
    size = math.prod(shape)
    require_memory(1000 * 2 ** len(shape) * size, f"a grid of {size:,} points", "use fewer points")


@dataclass(frozen=True)
class Space:
    """Products of one mode from each axis, normalized on the box. Amplitudes are arrays (mode, ...)."""

    box: Box
    axes: tuple[Modes, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(modes.n for modes in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(len(modes.shapes) for modes in self.axes)

    @cached_property
    def eigenvalues(self) -> Array:
        """Of −Δ with Neumann walls."""
        return outer([m.eigenvalues / h**2 for m, h in zip(self.axes, self.box.half, strict=True)], np.add).ravel()

    def unflatten(self, amplitudes: Array) -> Array:
        return amplitudes.reshape(*self.shape, *amplitudes.shape[1:])

    def flatten(self, tensor: Array) -> Array:
        return tensor.reshape(-1, *tensor.shape[self.box.ndim :])

    def legendre(self, amplitudes: Array) -> Array:
        """The Legendre coefficients (degree, ..., batch) of a field."""
        return apply([m.shapes for m in self.axes], self.unflatten(amplitudes)) / math.sqrt(self.box.jacobian)

    def expand(self, coefficients: Array) -> Array:
        """The amplitudes nearest to a Legendre series."""
        matrices = [legendre.padded(m.expansion.T, n).T for m, n in zip(self.axes, coefficients.shape, strict=False)]
        return self.flatten(apply(matrices, coefficients)) * math.sqrt(self.box.jacobian)


class Walls:
    """The maps between amplitudes and values (boundary, ...) at the sensors.

    Along a face both go through the polynomial that the sensors determine, so that a trace with finer
    detail than they can hold is not aliased.
    """

    def __init__(self, space: Space, sensors: Sensors) -> None:
        self._space, self._sensors = space, sensors
        ends, into, out = [], [], []
        for modes, half, count in zip(space.axes, space.box.half, sensors.counts, strict=True):
            root = math.sqrt(half)
            ends.append(modes.trace / root)
            out.append(legendre.at_gauss(modes.shapes, count) / root)
            into.append(legendre.padded(modes.expansion.T, count).T @ legendre.analysis(count) * root)
        axes = range(space.box.ndim)
        self._in = [[ends[i].T if i == normal else into[i] for i in axes] for normal in axes]
        self._out = [[ends[i] if i == normal else out[i] for i in axes] for normal in axes]

    def _spread(self, matrices: Sequence[Sequence[Array]], values: Array) -> Array:
        faces = self._sensors.split(values)
        total = apply(matrices[0], faces[0])
        for factors, face in zip(matrices[1:], faces[1:], strict=True):
            total += apply(factors, face)
        return self._space.flatten(total)

    def inject(self, sources: Array) -> Array:
        """B f: the load ∫ f v_k over the boundary."""
        return self._spread(self._in, sources)

    def observe(self, amplitudes: Array) -> Array:
        """C u: the trace."""
        return self._sensors.join([apply(factors, self._space.unflatten(amplitudes)) for factors in self._out])

    def observe_transposed(self, values: Array) -> Array:
        return self._spread([transposed(factors) for factors in self._out], values)


class Grid:
    """Gauss points on which fields, cut to the given Legendre degrees, are multiplied."""

    def __init__(self, space: Space, degrees: Sequence[int], counts: Sequence[int]) -> None:
        size = math.prod(counts)
        require_memory(400 * size, f"integrating the coefficients on {size:,} points", "use fewer points or modes")
        self.space, self.counts = space, tuple(counts)
        self.shapes = [
            legendre.at_gauss(modes.shapes[:degree], count) / math.sqrt(half)
            for modes, degree, count, half in zip(space.axes, degrees, counts, space.box.half, strict=True)
        ]
        self.weights = outer([legendre.gauss(count)[1] for count in counts]) * space.box.jacobian

    def evaluate(self, amplitudes: Array) -> Array:
        return apply(self.shapes, self.space.unflatten(amplitudes))

    def integrate(self, weighted: Array) -> Array:
        """The transpose of `evaluate`."""
        return self.space.flatten(apply(transposed(self.shapes), weighted))


def exact_counts(field: Field, degrees: Sequence[int], tolerance: float) -> tuple[int, ...]:
    """The fewest Gauss points that integrate the field times two polynomials of degree below `degrees`."""
    coefficients = field.legendre([2 * degree for degree in degrees])
    coefficients.flat[0] = 0
    sizes = [legendre.significant(coefficients, axis, tolerance) for axis in range(len(degrees))]
    # Counts come in steps of eight, so that grids are shared between coefficients.
    return tuple(min(2 * d, -8 * (-max(r, d + r // 2) // 8)) for d, r in zip(degrees, sizes, strict=True))


class Product:
    """Multiplication by a coefficient c: the matrix c₀ I + ∫ (c − c₀) v_j v_k, where c₀ is its mean.

    Setting c₀ apart makes a constant act as a constant even where the grid cuts the modes short.
    """

    def __init__(self, grid: Grid, field: Field) -> None:
        values = apply([legendre.synthesis(count) for count in grid.counts], field.legendre(grid.counts))
        self.grid = grid
        self.constant = float(np.average(values, weights=grid.weights))
        self.weights = grid.weights * (values - self.constant)

    def __call__(self, amplitudes: Array) -> Array:
        values = self.grid.evaluate(amplitudes)
        flat = values.reshape(self.weights.size, -1).view(np.float64)
        flat *= self.weights.reshape(-1, 1)
        result = self.grid.integrate(values)
        result += self.constant * amplitudes
        return result

    def matrix(self) -> Array:
        result = weighted_gram(self.grid.shapes, self.weights)
        result.flat[:: len(result) + 1] += self.constant
        return result
