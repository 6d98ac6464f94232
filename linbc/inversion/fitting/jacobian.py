"""The linearized map from a basis's coefficients to traces: its transpose, and its normal matrix."""

import itertools
import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...bodies.round import Disc
from ...forward.propagator import Propagator
from ...forward.spaces.fitted import FittedSpace
from ...forward.spaces.protocol import Grid
from ...forward.spaces.scattered import CurvedSpace, MatrixGrid, ScatteredGrid
from ...forward.spectrum import encoding_weights
from ...forward.tones import TonePropagator
from ...media.field import Field
from ...media.medium import slowness
from ...numerics.tensor import Array, like
from ...numerics.work import for_each, in_threads, require_memory, slices
from ..basis import Basis

# The normal matrix is exact if it takes no more than this, which is a few seconds.
_EXACT_FLOPS = 4e10
# Otherwise so many pairs of blends make it good to a few per cent, and each source meets at least so many.
_PAIRS, _LEAST_HEARD = 288, 3
# Down to half as many do for a small basis, with one for so many unknowns.
_PER_PAIR = 3
# The share of its diagonal that is added to an estimated matrix: about the square of its error.
_SHRINKAGE = 0.01
# Numbers in the rows of J that are held at once, and in the products and transforms that should stay in cache.
_HELD, _PRODUCTS, _TRANSFORMED = 1 << 23, 100_000, 1 << 16
# A product with a dense matrix is efficient from this many columns on.
_WIDE = 256
# From this tolerance on, single precision holds the rows of J.
_SINGLE = 1e-4
# A rule follows the waves down to this share of the sources' amplitude, with so many degrees to spare.
_STRONG, _SPARE_DEGREES = 1e-2, 8


def _moments(tests: list[Array], values: Array) -> Array:
    """Of complex values (point..., column...) in the precision of the tests, as (function, column)."""
    kind, values, done = values.dtype, values.view(tests[0].dtype), 1
    for matrix in tests:
        values, done = matrix @ values.reshape(done, matrix.shape[1], -1), done * len(matrix)
    return values.reshape(done, -1).view(kind)


class Jacobian:
    """J: x ↦ Λ̇(weight · Σ x_j ψ_j) f. The weight is 1, or ρ where the unknown is log ρ."""

    def __init__(self, propagator: Propagator, basis: Basis, used: Array, weight: Field | None = None) -> None:
        """`used` says which traces (record, boundary) count."""
        self.propagator, self.basis, self.used, self._field = propagator, basis, used, weight

    @cached_property
    def _grid(self) -> Grid:
        """For the normal matrix. It follows the waves, and not the fine detail that a curved boundary adds to them."""
        propagator, space = self.propagator, self.propagator.space
        if not isinstance(space, CurvedSpace):
            return propagator.grid(self.basis.degrees)
        waves = propagator.spectrum.band(_STRONG) * slowness(propagator.medium) * space.box.half.max()
        if isinstance(propagator, TonePropagator) and isinstance(space.body, Disc):
            turns = 2 * waves + math.pi / 2 * max(self.basis.shape)
            return MatrixGrid(space, *space.body.sparse_interior(turns), propagator.tolerance)
        degree = math.ceil(math.hypot(2 * waves, max(self.basis.degrees))) + _SPARE_DEGREES
        if isinstance(space, FittedSpace):
            return MatrixGrid(space, *space.body.interior(degree), propagator.tolerance)
        own, full = space.rule(degree, propagator.tolerance), propagator.grid(self.basis.degrees)
        return own if own.weights.size < full.weights.size else full

    def _weight(self, grid: Grid) -> Array:
        return np.ones(()) if self._field is None else grid.values(self._field.legendre(self._field.values.shape))

    @cached_property
    def _tests(self) -> list[Array]:
        """Matrices (function, point) that integrate against the basis: one for each axis, or one for all points."""
        grid, basis = self._grid, self.basis
        if isinstance(grid, ScatteredGrid):
            require_memory(16 * basis.size * grid.weights.size, "the Jacobian", "ask for fewer modes")
            indices = np.unravel_index(np.arange(math.prod(basis.shape))[basis.kept], basis.shape)
            factors = (factor.T[index] for factor, index in zip(grid.factors(basis.shapes), indices, strict=True))
            return [math.prod(factors, start=grid.weights.ravel()).astype(self._real)]
        return [matrix.astype(self._real) for matrix in basis.integrals(grid.weights.shape)]

    @property
    def _real(self) -> type:
        """Sums of squares stay positive in single precision, but the products at a few tones do not."""
        coarse = self.propagator.tolerance >= _SINGLE and self.propagator.space.box.ndim > 1
        return np.float32 if coarse and not isinstance(self.propagator, TonePropagator) else np.float64

    def transpose(self, sources: Array, residuals: Array) -> Array:
        """Jᵀr, for residuals that are zero in the traces that do not count."""
        grid = self.propagator.grid(self.basis.degrees)
        values = self.propagator.correlation(grid, sources, residuals)
        return grid.moments(values * self._weight(grid), self.basis.shapes).ravel()[self.basis.kept]

    @property
    def is_exact(self) -> bool:
        return self.blend_counts() == (self.propagator.records, self.propagator.layout.sensors.size)

    def blend_counts(self) -> tuple[int, int]:
        """How many blends of the records and of the sensors `normal_matrix` takes: all, if that is cheap."""
        records, sensors = self.propagator.records, self.propagator.layout.sensors.size
        if isinstance(self.propagator, TonePropagator):
            return records, sensors
        points = math.prod(self.basis.counts(self.propagator.degrees))
        pair = len(self.propagator.laplace.s) * (4 * points * self.basis.shape[0] + self.basis.size**2)
        if records * sensors * pair <= _EXACT_FLOPS:
            return records, sensors
        pairs = min(_PAIRS, max(self.basis.size // _PER_PAIR, _PAIRS // 2))
        # A blend of records could not leave out the traces of one of them.
        sources = min(records, pairs // min(sensors, _LEAST_HEARD)) if self.used.all() else records
        return sources, min(sensors, -(-pairs // sources))

    def guide(self, matrix: Array) -> Array:
        """The normal matrix, made safe to step by. Blends miss some faint combinations, which would seem invisible."""
        return matrix if self.is_exact else matrix + np.diag(matrix.diagonal() * _SHRINKAGE)

    def normal_matrix(self, blended_sources: Array, heard: int) -> Array:
        """JᵀJ, without ever holding J. From random blends it is an unbiased estimate, good to a few per cent.

        Each source meets `heard` blends of the sensors.
        By reciprocity an entry of J at s is −s² ∫ ψ_j u v, where u is a source's field and v a sensor's.
        """
        propagator = self.propagator
        if isinstance(propagator, TonePropagator):
            return self._at_tones(propagator, blended_sources)
        count, sensors = len(propagator.laplace.s), propagator.layout.sensors.size
        # Each source meets blends of the sensors of its own, so that their errors average out.
        parts = slices(len(blended_sources), _HELD // (self.basis.size * heard * count) if heard == sensors else 1)
        few = heard == sensors or (
            sensors < heard * len(parts) and count * propagator.space.size * sensors <= 2 * _HELD
        )
        each = self._receivers(np.eye(sensors)) if few else None
        task = partial(self._gram, blended_sources, heard, each, self._weight(self._grid)[..., None, None], self._tests)
        return sum(in_threads(task, parts, "normal matrix"), np.zeros(()))

    def _receivers(self, mix: Array) -> Array:
        """−z times the fields (s, mode, blend) of blends of the sensors."""
        propagator, s = self.propagator, self.propagator.laplace.s
        values = mix * -propagator.medium.loss(s)[:, None, None]
        return propagator.sweep(propagator.receiver_field, values, propagator.space.size, propagator.space.size)

    def _gram(
        self, sources: Array, heard: int, each: Array | None, weight: Array, tests: list[Array], part: slice
    ) -> Array:
        """The share of some sources. `each` holds the fields of all sensors, if those are at hand."""
        propagator, grid, gaps = self.propagator, self._grid, not self.used.all()
        laplace, size, sensors = propagator.laplace, propagator.space.size, propagator.layout.sensors.size
        mix = encoding_weights(sensors, heard, seed=3 + part.start).T * (
            self.used[part].T if gaps and heard < sensors else 1
        )
        receivers = self._receivers(mix) if each is None else each if heard == sensors else each @ mix.astype(complex)
        sent = propagator.sweep(propagator.field, laplace.forward(sources[part]), size, size)
        rows = np.empty((self.basis.size, sent.shape[2], heard, len(laplace.s)), complex)
        kind = np.result_type(self._real, np.complex64)

        def fill(f: slice) -> None:
            u, v = (grid.evaluate(np.ascontiguousarray(a[f].transpose(1, 2, 0), kind)) for a in (sent, receivers))
            u *= like(weight, u)
            rows[..., f] = _moments(tests, u[..., :, None, :] * v[..., None, :, :]).reshape(*rows.shape[:3], -1)

        columns = max(_PRODUCTS // grid.weights.size, _WIDE * isinstance(grid, ScatteredGrid))
        for_each(fill, slices(len(laplace.s), columns // rows[0, ..., 0].size), "Jacobian")
        if gaps and heard == sensors:
            rows *= self.used[part, :, None]
        if sensors == 1:
            # A lone sensor sees the greatest depth in its last samples alone, and thinned ones blur that end.
            thin = laplace.inverse(rows[:, :, 0].T).reshape(len(rows), -1)
        else:
            pieces = slices(len(rows), _TRANSFORMED // rows[0].size)
            thin = np.concatenate([laplace.thinned(rows[piece]) for piece in pieces]).reshape(len(rows), -1)
        return thin @ thin.T

    def _at_tones(self, propagator: TonePropagator, sources: Array) -> Array:
        """Over all pairs, Σ u(x) v(x) conj(u(y) v(y)) is the product of a sum over sources and one over sensors.

        So the cost does not grow with the number of pairs. Those that do not count are taken off again.
        """
        grid, (tests,), laplace = self._grid, self._tests, propagator.laplace
        weight = np.broadcast_to(self._weight(grid), grid.weights.shape).reshape(-1, 1)
        fluxes = laplace.forward(sources) * propagator.layout.sensors.weights[:, None]
        fields = [grid.evaluate(green).reshape(len(weight), -1) for green in propagator.green]
        squares = propagator.medium.loss(laplace.s)
        pairs = [(v @ flux * (z * weight), v) for z, v, flux in zip(squares, fields, fluxes, strict=True)]
        pulled = np.empty(tests.shape[::-1])
        for part in slices(len(weight), _WIDE):
            rest = slice(part.start, None)
            kernel: Any = sum(((u[part].conj() @ u[rest].T) * (v[part].conj() @ v[rest].T)).real for u, v in pairs)
            kernel[:, : part.stop - part.start] /= 2
            pulled[part] = kernel @ tests[:, rest].T
        matrix, (shots, sensors) = tests @ pulled, np.nonzero(~self.used)
        for (u, v), part in itertools.product(pairs, slices(len(shots), _HELD // len(weight))):
            rows = tests @ np.ascontiguousarray(u[:, shots[part]] * v[:, sensors[part]]).view(float)
            matrix -= rows @ rows.T / 2
        return matrix + matrix.T
