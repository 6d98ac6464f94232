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
from ..numerics.tensor import Array, apply, frozen, outer, transposed
from ..numerics.work import slices
from .field import Field
from .integrals import legendre_within

# Independent values behind each variance that is found by sampling: they give its root to 2 %.
_SAMPLES = 1250
_BLOCK = 1 << 20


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

    def from_lattice(self, transform: Array) -> Array:
        """The real part of the coefficients (function, ...) from ∫ f e^{ik·(x − centre)} dx, as (k_x, ..., ...)."""
        coefficients = apply([self.exponentials] * self.box.ndim, transform).real / self.box.jacobian
        return coefficients.reshape(self.size, *transform.shape[self.box.ndim :])

    def deviation(self, noise: Array, sampled: int = 0) -> Array:
        """The standard deviation on the grid of a series whose coefficients have the covariance noise · noiseᵀ.

        If the last columns are `sampled` at random, neighbouring points make up for their small number.
        """
        exact, random = np.split(noise, [noise.shape[1] - sampled], 1)
        rest = self._smoothed(self._squares(random), _SAMPLES / sampled) if sampled else 0
        return np.sqrt(self._squares(exact) + rest)

    def _squares(self, noise: Array) -> Array:
        variance = np.zeros([len(x) for x in self.grid])
        for part in slices(noise.shape[1], _BLOCK // variance.size):
            values = self.evaluate(noise[:, part])
            variance += np.einsum("...d,...d->...", values, values)
        return variance

    def _smoothed(self, variance: Array, cells: float) -> Array:
        """A Gaussian mean, within the body, over so many cells of the series' resolution.

        The pattern that the functions themselves give to white noise, such as a rise at the walls, is kept.
        """
        width = cells ** (1 / self.box.ndim) / (math.sqrt(math.pi) * self.shape[0])
        kernels = [np.exp(-0.5 * (np.subtract.outer(x, x) / width) ** 2) for x in self.grid]
        white = outer([(values**2).sum(1) for values in self._on_grid])
        total, weight = (apply(kernels, self.inside * values) for values in (variance, white))
        return white * total / np.maximum(weight, np.finfo(float).tiny)


_shared = lru_cache(maxsize=16)(Series)


def series_on(body: Body, modes: object, kind: object) -> Series:
    """A checked series."""
    return _shared(body, whole(modes, "modes", 1), one_of(kind, ("fourier", "cosine"), "series"))
