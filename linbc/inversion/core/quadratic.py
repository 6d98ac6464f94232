"""Symmetric positive operators, such as JᵀJ and a prior's precision, and systems with them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ...numerics.tensor import Array

ROUND_OFF = 1e-13
"""Of a normal matrix, as a fraction of its largest entry."""
MOST_DENSE = 4500
"""Unknowns for which a matrix is formed. Its eigenvalues then take ten seconds, and six copies of it 1 GB."""
# Columns of random signs that stand for the root of a large covariance. Neighbouring points make up for their number.
_DRAWS = 16
_TINY = np.finfo(float).tiny


def diagonal_of(matrix: Array) -> Array:
    return matrix if matrix.ndim == 1 else matrix.diagonal()


@dataclass(frozen=True, eq=False)
class Quadratic:
    matrix: Array
    """The operator as a matrix or a diagonal, or an approximation of it that preconditions `product`."""
    product: Callable[[Array], Array] | None = None
    scale: float | None = None
    """The size of the entries that carry round-off, if that is not the largest: a prior's are huge but exact."""

    def __matmul__(self, vector: Array) -> Array:
        if self.product is not None:
            return self.product(vector)
        return self.matrix * vector if self.matrix.ndim == 1 else self.matrix @ vector

    def plus(self, other: "Quadratic", factor: float = 1.0) -> "Quadratic":
        """With a multiple of another one added."""
        if self.matrix.ndim == 2 and other.matrix.ndim == 1:
            matrix = self.matrix.copy()
            matrix.flat[:: len(matrix) + 1] += factor * other.matrix
        else:
            matrix = self.matrix + factor * (other.matrix if self.matrix.ndim == 2 else diagonal_of(other.matrix))
        scale = self.scale or float(diagonal_of(self.matrix).max(initial=0))
        if self.product is None and other.product is None and other.matrix.ndim <= self.matrix.ndim:
            return Quadratic(matrix, None, scale)
        return Quadratic(matrix, lambda vector: self @ vector + factor * (other @ vector), scale)

    @cached_property
    def _cholesky(self) -> Array:
        """The upper factor, kept positive against round-off."""
        lift = ROUND_OFF * (self.scale or diagonal_of(self.matrix).max()) + _TINY
        if self.matrix.ndim == 1:
            return np.sqrt(self.matrix + lift)
        try:
            return scipy.linalg.cholesky(self.matrix + lift * np.eye(len(self.matrix)), check_finite=False)
        except np.linalg.LinAlgError:  # A matrix that was summed in single precision
            lift -= 2 * np.linalg.eigvalsh(self.matrix, "U")[0]
            return scipy.linalg.cholesky(self.matrix + lift * np.eye(len(self.matrix)), check_finite=False)

    def preconditioned(self, vectors: Array) -> Array:
        """The inverse of `matrix` times vectors (unknown, ...)."""
        if self.matrix.ndim == 1:
            return (vectors.T / self._cholesky**2).T
        return scipy.linalg.cho_solve((self._cholesky, False), vectors, check_finite=False)

    def solve(self, vector: Array, tolerance: float, most: int) -> tuple[Array, Array]:
        """A solution and its image, by preconditioned conjugate gradients unless `matrix` is the operator itself.

        They end after `most` products, or when the residual has fallen by the tolerance in the preconditioner's norm.
        """
        direction = self.preconditioned(vector)
        if self.product is None:
            return direction, vector
        solution, residual = np.zeros_like(vector), vector
        size = first = float(residual @ direction)
        for _ in range(most):
            image = self.product(direction)
            if (curvature := float(direction @ image)) <= 0:
                break
            solution, residual = solution + size / curvature * direction, residual - size / curvature * image
            update = self.preconditioned(residual)
            size, before = float(residual @ update), size
            if size <= tolerance**2 * first:
                break
            direction = update + size / before * direction
        return solution, vector - residual

    def inverse_root(self) -> Array:
        """An R with R Rᵀ = `matrix`⁻¹: exactly for a matrix, and on average over random signs for a diagonal."""
        if self.matrix.ndim == 2:
            return scipy.linalg.lapack.dtrtri(self._cholesky)[0]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.matrix), _DRAWS))
        return signs / (math.sqrt(_DRAWS) * self._cholesky[:, None])
