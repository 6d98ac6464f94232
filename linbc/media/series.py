"""The trigonometric series in which a result is given."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..bodies.box import Box
from ..bodies.protocol import Body
from ..errors import one_of, whole
from ..numerics import legendre
from ..numerics.tensor import Array, apply, frozen, transposed
from .field import Field
from .integrals import legendre_within


@dataclass(frozen=True)
class Series:
    """Products of 2M + 1 functions per axis, orthonormal on the reference box, that reach M periods across it.

    "fourier" has 1, cos jπξ and sin jπξ for j ≤ M. "cosine" has cos jπ(ξ + 1)/2 for j ≤ 2M: it takes more
    probes, and does not ring at the walls when a function differs between them. On a curved body it is the
    series of a function that is zero outside.
    """

    body: Body
    modes: int
    kind: str

    @property
    def box(self) -> Box:
        return self.body.box

    @property
    def shape(self) -> tuple[int, ...]:
        return (2 * self.modes + 1,) * self.box.ndim

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def reach(self) -> int:
        """The lattice of wave vectors has indices from −reach to reach on each axis."""
        return self.modes * (2 if self.kind == "cosine" else 1)

    @property
    def spacing(self) -> Array:
        """The lattice's step along each axis."""
        return math.pi * self.modes / self.reach / self.box.half

    def half_lattice(self) -> Array:
        """One of each pair ±k of non-zero indices, as (k, axis), from the longest wave to the shortest."""
        indices = np.array(list(itertools.product(range(-self.reach, self.reach + 1), repeat=self.box.ndim)))
        indices = indices[len(indices) // 2 + 1 :]
        lengths = np.linalg.norm(indices * self.spacing, axis=1)
        return indices[np.argsort(np.round(lengths / lengths.max(), 12), kind="stable")]

    @cached_property
    def exponentials(self) -> Array:
        """The matrix (function, k) that writes one axis's functions as sums of the lattice's e^{ikξ}."""
        j = np.arange(2 * self.modes + 1)
        index, phase = (j, 1j ** (j % 4)) if self.kind == "cosine" else ((j + 1) // 2, np.where(j % 2, 1, -1j))
        result = np.zeros((len(j), 2 * self.reach + 1), complex)
        result[j, self.reach + index] = phase / 2
        result[j, self.reach - index] = phase.conj() / 2
        result[0, self.reach] = math.sqrt(0.5)
        return result

    def values(self, points: Array) -> Array:
        """One axis's functions at reference points, as (point, function)."""
        waves = np.exp(1j * np.outer(points, np.linspace(-1, 1, 2 * self.reach + 1) * math.pi * self.modes))
        return np.ascontiguousarray((waves @ self.exponentials.T).real)

    @cached_property
    def legendre(self) -> Array:
        """One axis's functions as Legendre coefficients (degree, function)."""
        count = legendre.count_for(math.pi * self.modes, 1e-14)
        return frozen(legendre.analysis(count) @ self.values(legendre.gauss(count)[0]))

    @cached_property
    def grid(self) -> list[Array]:
        """The uniform reference grid on which results are given."""
        return self.box.uniform([math.pi * self.modes] * self.box.ndim)

    @cached_property
    def inside(self) -> Array:
        """Which points of that grid belong to the body."""
        offsets = self.box.offsets(self.grid)
        return frozen(self.body.inside(offsets.reshape(-1, self.box.ndim)).reshape(offsets.shape[:-1]))

    @cached_property
    def _on_grid(self) -> list[Array]:
        return [self.values(x) for x in self.grid]

    @cached_property
    def _on_lobatto(self) -> Array:
        return self.values(legendre.lobatto(len(self.legendre)))

    def project(self, field: Field) -> Array:
        """The coefficients of a field."""
        ndim = self.box.ndim
        return apply(
            transposed([self.legendre] * ndim), legendre_within(self.body, field, [len(self.legendre)] * ndim)
        ).ravel()

    def field(self, coefficients: Array) -> Field:
        return Field.polynomial(apply([self._on_lobatto] * self.box.ndim, coefficients.reshape(self.shape)))

    def evaluate(self, coefficients: Array, points: Sequence[Array] | None = None) -> Array:
        """Series (function, ...) on the result's grid, or on the grid that `points` span."""
        values = self._on_grid if points is None else [self.values(x) for x in points]
        return apply(values, coefficients.reshape(*self.shape, *coefficients.shape[1:]))

    def deviation(self, covariance: Array) -> Array:
        """The standard deviation on the grid of a series whose coefficients have this covariance."""
        variance = np.zeros([len(x) for x in self.grid])
        columns = covariance.reshape(self.size, self.shape[0], -1)
        # Σ_j ψ_j(x) (Σ_k ψ_k(x) C_kj), with the first axis's index of j taken in as few steps as memory allows.
        step = max(1, (1 << 22) // (variance.size * columns.shape[2]))
        for start in range(0, self.shape[0], step):
            part = slice(start, start + step)
            partial = self.evaluate(columns[:, part].reshape(self.size, -1, *self.shape[1:]))
            for axis in reversed(range(self.box.ndim)):
                values = self._on_grid[axis][:, part] if axis == 0 else self._on_grid[axis]
                partial = np.einsum(
                    partial, [*range(partial.ndim)], values, [axis, partial.ndim - 1], [*range(partial.ndim - 1)]
                )
            variance += partial
        return np.sqrt(np.maximum(variance, 0))


_shared = lru_cache(maxsize=16)(Series)


def series_on(body: Body, modes: object, kind: object) -> Series:
    """A checked series."""
    return _shared(body, whole(modes, "modes", 1), one_of(kind, ("fourier", "cosine"), "series"))
