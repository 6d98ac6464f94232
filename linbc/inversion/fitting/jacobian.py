"""The Jacobian of traces by a basis's coefficients."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...forward.maps import TraceMap
from ...forward.propagator import Propagator
from ...forward.spaces.fitted import FittedSpace
from ...forward.spaces.protocol import Grid
from ...forward.spaces.scattered import CurvedSpace, MatrixGrid, ScatteredGrid
from ...forward.spaces.tensor import TensorGrid
from ...forward.spectrum import encoding_weights
from ...media.field import Field
from ...media.medium import slowness
from ...numerics import legendre
from ...numerics.chunks import is_lazy, map_chunks, sum_chunks
from ...numerics.tensor import Array, like
from ...numerics.work import for_each, in_threads, require_memory, slices
from ..basis import Basis
from ..core.quadratic import MOST_DENSE
from .traces import Mask

# The normal matrix is exact if it takes no more than this, which is a few seconds.
_EXACT_FLOPS = 4e10
# Otherwise so many pairs of an encoded source and an encoded sensor make it good to a few per cent. Down to half as
# many do for a small basis, with one for so many unknowns. Each source meets so many sensors too.
_PAIRS, _PER_PAIR = 288, 3
# The errors of such an estimate, and of a whole matrix in 2D and 3D, which has a coarser rule and fewer digits than J.
_ENCODED, _COARSE = 1e-2, 1e-4
# Products of the adjoint with random data that give the diagonal alone, each entry to a third.
_PROBES = 16
# Numbers in the rows of J that are held at once, and in the products and transforms that should stay in cache.
_HELD, _IN_CACHE = 1 << 23, 100_000
# A product with a dense matrix is efficient from this many columns on.
_WIDE = 256
# From this tolerance on, single precision holds the rows of J.
_SINGLE = 1e-4
# A rule follows the waves down to this fraction of the sources' amplitude, with so many degrees to spare.
_STRONG, _SPARE_DEGREES = 1e-2, 8


def is_cheap(propagator: Propagator, basis: Basis) -> bool:
    """Whether the normal matrix of all pairs is."""
    points = math.prod(basis.counts(propagator.degrees))
    pair = len(propagator.laplace.s) * (4 * points * basis.shape[0] + basis.size**2)
    return propagator.records * propagator.layout.sensors.size * pair <= _EXACT_FLOPS and basis.size <= MOST_DENSE


def _respond(operator: TraceMap, mask: Mask, part: slice, sources: Array, out: Array) -> None:
    out[...] = mask(operator(sources), part)


def _white(mask: Mask, seed: int, part: slice, sources: Array, out: Array) -> None:
    for row, trace in enumerate(out, part.start):
        trace[...] = np.random.default_rng([seed, row]).choice([-1.0, 1.0], trace.shape)
    out[...] = mask(out, part)


def _encode(mix: Array, part: slice, sources: Array) -> Array:
    return np.tensordot(mix[:, part], sources, 1)


def _correlate(propagator: Propagator, grid: Grid, _: slice, sources: Array, residual: Array) -> Array:
    return propagator.correlation(grid, sources, residual)


def _moments(tests: list[Array], values: Array) -> Array:
    """Of complex values (point..., column...) in the precision of the tests, as (function, column)."""
    kind, values, done = values.dtype, values.view(tests[0].dtype), 1
    for matrix in tests:
        values, done = matrix @ values.reshape(done, matrix.shape[1], -1), done * len(matrix)
    return values.reshape(done, -1).view(kind)


class TraceJacobian:
    """J: x ↦ Λ̇(weight · Σ x_j ψ_j) f, as far as that counts in some traces. The weight is 1, or ρ for log ρ.

    If it `is_whole`, its normal matrix takes every pair of a source and a sensor. `like` is one that has the same
    normal matrix, or nearly so, and can give it at less cost.
    """

    def __init__(
        self,
        propagator: Propagator,
        basis: Basis,
        mask: Mask,
        sources: Any,
        weight: Field | None,
        is_whole: bool,
        like: "TraceJacobian | None" = None,
    ) -> None:
        self.propagator, self.basis, self._mask, self.sources, self._field = propagator, basis, mask, sources, weight
        self._is_whole, self._like = is_whole, like
        self.error = _ENCODED if not is_whole else _COARSE if len(basis.shape) > 1 else 0.0
        self._normal: Array | None = None

    def __call__(self, step: Array) -> Any:
        field = self.basis.field(step)
        if self._field is not None:
            points = list(map(legendre.lobatto, self._field.values.shape))
            field = Field.polynomial(self._field.values * field.on(points))
        operator = self.propagator.linearized_nd_map(field, is_lazy(self.sources))
        return map_chunks(partial(_respond, operator, self._mask), [self.sources], self.sources.shape, "step")

    def adjoint(self, residual: Any) -> Array:
        """Of a residual that has been projected."""
        grid = self.propagator.grid(self.basis.degrees)
        values = sum_chunks(partial(_correlate, self.propagator, grid), [self.sources, residual], "adjoint")
        return grid.moments(values * self._weight(grid), self.basis.shapes).ravel()[self.basis.kept]

    @property
    def has_normal(self) -> bool:
        return self._normal is not None

    def normal(self, columns: Array | None = None) -> Array:
        if self._like is not None:
            return self._like.normal(columns)
        if self._normal is None:
            self._normal = self._matrix(columns) if self.basis.size <= MOST_DENSE else self._diagonal(columns)
        return self._normal

    def _diagonal(self, columns: Array | None) -> Array:
        """The mean square of Jᵀr, for white r."""
        shape, total = self.sources.shape, np.zeros(self.basis.size)
        for seed in range(_PROBES):
            total += self.adjoint(map_chunks(partial(_white, self._mask, seed), [self.sources], shape, "probe")) ** 2
        return np.append(total / _PROBES, [] if columns is None else (columns**2).sum((1, 2, 3)))

    @cached_property
    def _grid(self) -> Grid:
        """For the normal matrix. It follows the waves, and not the fine detail that a curved boundary adds to them."""
        propagator, space = self.propagator, self.propagator.space
        if not isinstance(space, CurvedSpace):
            return propagator.grid(self.basis.degrees)
        waves = propagator.spectrum.band(_STRONG) * slowness(propagator.medium) * space.box.half.max()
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
        assert isinstance(grid, TensorGrid)
        return [matrix.astype(self._real) for matrix in grid.integrals(basis.shapes)]

    @property
    def _real(self) -> type:
        coarse = self.propagator.tolerance >= _SINGLE and self.propagator.space.box.ndim > 1
        return np.float32 if coarse else np.float64

    def _matrix(self, columns: Array | None) -> Array:
        """JᵀJ, without ever holding J. From encoded sources and sensors it is an unbiased estimate.

        By reciprocity an entry of J at s is −s² ∫ ψ_j u v, where u is a source's field and v a sensor's.
        """
        propagator, used = self.propagator, self._mask.used
        count, (sent, heard), sensors = len(propagator.laplace.s), used.shape, used.shape[1]
        if not self._is_whole:
            pairs = min(_PAIRS, max(self.basis.size // _PER_PAIR, _PAIRS // 2))
            # A sum of records could not leave out the traces of one of them.
            sent = min(sent, pairs // min(sensors, _PER_PAIR)) if self._mask.is_void else sent
            heard = sensors if self._mask.spans else min(sensors, -(-pairs // sent))
        mix = encoding_weights(len(used), sent, seed=2)
        sources = sum_chunks(partial(_encode, mix), [self.sources], "sources")
        columns = None if columns is None else np.einsum("er,crtb->cetb", mix, columns, optimize=True)
        # Each source meets codes of the sensors of its own, so that their errors average out.
        parts = slices(sent, _HELD // (self.basis.size * heard * count) if heard == sensors else 1)
        few = heard == sensors or (
            sensors < heard * len(parts) and count * propagator.space.size * sensors <= 2 * _HELD
        )
        each = self._receivers(np.eye(sensors)) if few else None
        weight = self._weight(self._grid)[..., None, None]
        task = partial(self._gram, sources, columns, heard, each, weight, self._tests)
        return sum(in_threads(task, parts, "normal matrix"), np.zeros(()))

    def _receivers(self, mix: Array) -> Array:
        """−z times the fields (s, mode, code) of encodings of the sensors."""
        propagator, s = self.propagator, self.propagator.laplace.s
        values = mix * -propagator.medium.loss(s)[:, None, None]
        return propagator.sweep(propagator.receiver_field, values, propagator.space.size, propagator.space.size)

    def _gram(
        self,
        sources: Array,
        columns: Array | None,
        heard: int,
        each: Array | None,
        weight: Array,
        tests: list[Array],
        part: slice,
    ) -> Array:
        """The part of some sources. `each` holds the fields of all sensors, if those are at hand."""
        propagator, grid, gaps = self.propagator, self._grid, not self._mask.is_void
        laplace, size, sensors = propagator.laplace, propagator.space.size, propagator.layout.sensors.size
        mix = encoding_weights(sensors, heard, seed=3 + part.start).T * (
            self._mask.used[part].T if gaps and heard < sensors else 1
        )
        receivers = self._receivers(mix) if each is None else each if heard == sensors else each @ mix.astype(complex)
        sent = propagator.sweep(propagator.field, laplace.forward(sources[part]), size, size)
        rows = np.empty((self.basis.size, sent.shape[2], heard, len(laplace.s)), complex)
        kind = np.result_type(self._real, np.complex64)

        def fill(f: slice) -> None:
            u, v = (grid.evaluate(np.ascontiguousarray(a[f].transpose(1, 2, 0), kind)) for a in (sent, receivers))
            u *= like(weight, u)
            rows[..., f] = _moments(tests, u[..., :, None, :] * v[..., None, :, :]).reshape(*rows.shape[:3], -1)

        width = max(_IN_CACHE // grid.weights.size, _WIDE * isinstance(grid, ScatteredGrid))
        for_each(fill, slices(len(laplace.s), width // rows[0, ..., 0].size), "Jacobian")
        # A lone sensor sees the greatest depth in its last samples alone, and thinned ones blur that end.
        if columns is None and sensors > 1 and not self._mask.spans:
            rows *= self._mask.used[part, :, None] if gaps and heard == sensors else 1
            pieces = slices(len(rows), _IN_CACHE // rows[0].size)
            samples = np.concatenate([laplace.thinned(rows[piece]) for piece in pieces])
        else:
            samples = laplace.inverse(rows.reshape(-1, *rows.shape[2:]).T).reshape(*rows.shape[:2], -1, heard)
            samples = self._mask(samples, part) if gaps and heard == sensors else samples
            samples = samples if columns is None else np.concatenate([samples, columns[:, part] @ mix])
        samples = samples.reshape(len(samples), -1)
        return samples @ samples.T
