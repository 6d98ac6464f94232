"""Chebyshev collocation."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..errors import whole
from ..numerics import legendre
from ..numerics.tensor import Array


@dataclass(frozen=True)
class Chebyshev:
    """Collocation on `n` Chebyshev points, with the Neumann data imposed by a penalty.

    u'' = D²u + M⁻¹B (f − ∂_ν u), where M holds the exact integrals of products of the cardinal polynomials.
    With that penalty the scheme is symmetric and conserves energy, and its traces converge at twice the
    rate that eliminating the boundary rows gives.
    """

    n: int
    order: ClassVar[float] = math.inf

    def __post_init__(self) -> None:
        whole(self.n, "the number of points n", 8)

    def matrices(self) -> tuple[Array, Array, Array]:
        points, barycentric = legendre.lobatto(self.n), legendre.barycentric(self.n)
        derivative = np.outer(1 / barycentric, barycentric) / (points[:, None] - points + np.eye(self.n))
        derivative -= np.diag(derivative.sum(1))
        nodes, weights = legendre.gauss(self.n)
        values = self.interpolate(nodes) * np.sqrt(weights)[:, None]
        slopes = values @ derivative
        # Summation by parts turns −M D² + B ∂_ν into DᵀM D, which rounds better.
        return values.T @ values, slopes.T @ slopes, np.eye(self.n)[:, [0, -1]]

    def interpolate(self, x: Array) -> Array:
        return legendre.cardinal(x, self.n)
