"""The linearized map from a basis's coefficients to traces: its transpose, and its normal matrix."""

import math
from functools import partial

import numpy as np

from ...forward.propagator import Propagator
from ...forward.spectrum import blend_weights
from ...numerics import legendre
from ...numerics.tensor import Array, apply
from ...numerics.work import for_each, progress, slices
from ..basis import Basis

_EXACT_FLOPS = 4e10
_PAIRS = 288
_SHRINKAGE = 0.01


class Jacobian:
    """J: x ↦ Λ̇(weight · Σ x_j ψ_j) f. The weight is 1, or ρ where the unknown is log ρ."""

    def __init__(self, propagator: Propagator, basis: Basis, weight: "Array | float" = 1.0) -> None:
        """`weight` holds values at the Gauss points `basis.counts(propagator.degrees)`."""
        self.propagator, self.basis = propagator, basis
        self.counts = basis.counts(propagator.degrees)
        self._integrals, self._weight = basis.integrals(self.counts), np.asarray(weight)

    def transpose(self, sources: Array, residuals: Array) -> Array:
        """Jᵀr."""
        coefficients = self.propagator.gradient(sources, residuals, self.counts)
        values = apply([legendre.synthesis(count) for count in self.counts], coefficients)
        return apply(self._integrals, values * self._weight).ravel()

    @property
    def is_exact(self) -> bool:
        return self.blend_counts() == (self.propagator.records, self.propagator.layout.sensors.size)

    def blend_counts(self) -> tuple[int, int]:
        """How many blends of the records and of the sensors `normal_matrix` takes: all, if that is cheap."""
        records, sensors = self.propagator.records, self.propagator.layout.sensors.size
        pair = len(self.propagator.laplace.s) * (4 * math.prod(self.counts) * self.basis.shape[0] + self.basis.size**2)
        if records * sensors * pair <= _EXACT_FLOPS:
            return records, sensors
        sources = min(records, _PAIRS // min(sensors, 3))
        return sources, min(sensors, -(-_PAIRS // sources))

    def guide(self, matrix: Array) -> Array:
        """The normal matrix, made safe to step by. Blends miss some faint combinations, which would seem invisible."""
        return matrix if self.is_exact else matrix + np.diag(matrix.diagonal() * _SHRINKAGE)

    def normal_matrix(self, blended_sources: Array) -> Array:
        """JᵀJ, without ever holding J. From random blends it is an unbiased estimate, good to a few per cent.

        By reciprocity an entry of J at s is −s² ∫ ψ_j u v, where u is a source's field and v a sensor's.
        """
        propagator = self.propagator
        laplace, space, sensors = propagator.laplace, propagator.space, propagator.layout.sensors.size
        grid = propagator.grid(self.counts)
        fields, heard = partial(propagator.sweep, rows=space.size, points=space.size), self.blend_counts()[1]
        matrix = np.zeros((self.basis.size, self.basis.size))
        # Each source meets blends of the sensors of its own, so that their errors average out.
        together = (1 << 23) // (self.basis.size * heard * len(laplace.s)) if heard == sensors else 1
        parts = slices(len(blended_sources), together)
        for part in progress(parts, "normal matrix", len(parts)):
            if part.start == 0 or heard < sensors:
                mix = blend_weights(sensors, heard, seed=3 + part.start).T.astype(complex)
                receivers = fields(propagator.receiver_field, np.broadcast_to(mix, (len(laplace.s), *mix.shape)))
                receivers *= -(laplace.s**2)[:, None, None]
            sent = fields(propagator.field, laplace.forward(blended_sources[part]))
            rows = np.empty((self.basis.size, sent.shape[2], heard, len(laplace.s)), complex)

            def fill(f: slice, pair: tuple[Array, Array] = (sent, receivers), rows: Array = rows) -> None:
                u, v = (grid.evaluate(a[f].transpose(1, 2, 0)) for a in pair)
                product = (u * self._weight[..., None, None])[..., :, None, :] * v[..., None, :, :]
                rows[..., f] = apply(self._integrals, product).reshape(*rows.shape[:3], -1)

            for_each(fill, slices(len(laplace.s), 100_000 // (grid.weights.size * rows[0, ..., 0].size)), "Jacobian")
            pieces = slices(len(rows), (1 << 16) // rows[0].size)
            thin = np.concatenate([laplace.thinned(rows[piece]) for piece in pieces]).reshape(len(rows), -1)
            matrix += thin @ thin.T
        return matrix
