"""The linearized map from a basis's coefficients to traces: its transpose, and its normal matrix."""

import math
from functools import cached_property, partial

import numpy as np
from scipy.linalg.blas import dsyrk

from ...forward.propagator import Propagator
from ...forward.spaces.protocol import Grid
from ...forward.spectrum import blend_weights
from ...media.field import Field
from ...numerics.tensor import Array
from ...numerics.work import for_each, progress, slices
from ..basis import Basis

# The normal matrix is exact if it takes no more than this, which is a few seconds.
_EXACT_FLOPS = 4e10
# Otherwise so many pairs of blends make it good to a few per cent, and each source meets at least so many.
_PAIRS, _LEAST_HEARD = 288, 3
# The share of its diagonal that is added to an estimated matrix: about the square of its error.
_SHRINKAGE = 0.01
# Numbers in the rows of J that are held at once, and in the products and transforms that should stay in cache.
_HELD, _PRODUCTS, _TRANSFORMED = 1 << 23, 100_000, 1 << 16


class Jacobian:
    """J: x ↦ Λ̇(weight · Σ x_j ψ_j) f. The weight is 1, or ρ where the unknown is log ρ."""

    def __init__(self, propagator: Propagator, basis: Basis, used: Array, weight: Field | None = None) -> None:
        """`used` says which traces (record, boundary) count."""
        self.propagator, self.basis, self.used, self._field = propagator, basis, used, weight

    @cached_property
    def _grid(self) -> Grid:
        return self.propagator.grid(self.basis.degrees)

    @cached_property
    def _weight(self) -> Array:
        return np.ones(()) if self._field is None else self._grid.values(self._field.legendre(self._field.values.shape))

    def transpose(self, sources: Array, residuals: Array) -> Array:
        """Jᵀr, for residuals that are zero in the traces that do not count."""
        values = self.propagator.correlation(self._grid, sources, residuals)
        return self._grid.moments(values * self._weight, self.basis.shapes).ravel()

    @property
    def is_exact(self) -> bool:
        return self.blend_counts() == (self.propagator.records, self.propagator.layout.sensors.size)

    def blend_counts(self) -> tuple[int, int]:
        """How many blends of the records and of the sensors `normal_matrix` takes: all, if that is cheap."""
        records, sensors = self.propagator.records, self.propagator.layout.sensors.size
        points = math.prod(self.basis.counts(self.propagator.degrees))
        pair = len(self.propagator.laplace.s) * (4 * points * self.basis.shape[0] + self.basis.size**2)
        if records * sensors * pair <= _EXACT_FLOPS:
            return records, sensors
        # A blend of records could not leave out the traces of one of them.
        sources = min(records, _PAIRS // min(sensors, _LEAST_HEARD)) if self.used.all() else records
        return sources, min(sensors, -(-_PAIRS // sources))

    def guide(self, matrix: Array) -> Array:
        """The normal matrix, made safe to step by. Blends miss some faint combinations, which would seem invisible."""
        return matrix if self.is_exact else matrix + np.diag(matrix.diagonal() * _SHRINKAGE)

    def normal_matrix(self, blended_sources: Array, heard: int) -> Array:
        """JᵀJ, without ever holding J. From random blends it is an unbiased estimate, good to a few per cent.

        Each source meets `heard` blends of the sensors.
        By reciprocity an entry of J at s is −s² ∫ ψ_j u v, where u is a source's field and v a sensor's.
        """
        propagator = self.propagator
        laplace, space, sensors = propagator.laplace, propagator.space, propagator.layout.sensors.size
        grid = self._grid
        fields = partial(propagator.sweep, rows=space.size, points=space.size)
        matrix, gaps = np.zeros((self.basis.size, self.basis.size), order="F"), not self.used.all()
        # Each source meets blends of the sensors of its own, so that their errors average out.
        together = _HELD // (self.basis.size * heard * len(laplace.s)) if heard == sensors else 1
        parts = slices(len(blended_sources), together)
        for part in progress(parts, "normal matrix", len(parts)):
            if part.start == 0 or heard < sensors:
                mix = blend_weights(sensors, heard, seed=3 + part.start).T.astype(complex)
                if gaps and heard < sensors:
                    mix *= self.used[part].T
                receivers = fields(propagator.receiver_field, np.broadcast_to(mix, (len(laplace.s), *mix.shape)))
                receivers *= -(laplace.s**2)[:, None, None]
            sent = fields(propagator.field, laplace.forward(blended_sources[part]))
            rows = np.empty((self.basis.size, sent.shape[2], heard, len(laplace.s)), complex)

            def fill(f: slice, pair: tuple[Array, Array] = (sent, receivers), rows: Array = rows) -> None:
                u, v = (grid.evaluate(a[f].transpose(1, 2, 0)) for a in pair)
                product = (u * self._weight[..., None, None])[..., :, None, :] * v[..., None, :, :]
                rows[..., f] = grid.moments(product, self.basis.shapes).reshape(*rows.shape[:3], -1)

            for_each(fill, slices(len(laplace.s), _PRODUCTS // (grid.weights.size * rows[0, ..., 0].size)), "Jacobian")
            if gaps and heard == sensors:
                rows *= self.used[part, :, None]
            if sensors == 1:
                # A lone sensor sees the greatest depth in its last samples alone, and thinned ones blur that end.
                thin = laplace.inverse(rows[:, :, 0].T).reshape(len(rows), -1)
            else:
                pieces = slices(len(rows), _TRANSFORMED // rows[0].size)
                thin = np.concatenate([laplace.thinned(rows[piece]) for piece in pieces]).reshape(len(rows), -1)
            matrix = dsyrk(1.0, thin.T, 1.0, matrix, trans=True, overwrite_c=True)
        return matrix + np.triu(matrix, 1).T
