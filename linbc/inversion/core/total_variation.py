"""The prior that keeps edges: the total variation, by reweighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.tensor import Array, apply, transposed
from .priors import NormalEquations
from .quadratic import Quadratic

# A slope counts as flat below this fraction of the steepest. Smaller ones slow the reweighting, and change little.
_FLAT = 3e-3
# Rounds of reweighting for each linearization, and the limits on the conjugate gradients of each.
_ROUNDS, _FORCING, _PRODUCTS = 5, 0.1, 15
# Vectors of random signs that find a trace. With γ parameters they give it to about 1/√(4γ).
_PROBES = 8
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """The penalty λ ∫ |∇f| on the function f whose coefficients are the first unknowns.

    About an f₀ it is the Gaussian prior λ ∫ |∇f|²/|∇f₀|. The evidence of that prior is greatest at MacKay's
    xᵀP x = γ σ², where γ = tr (JᵀJ + P)⁻¹ JᵀJ is the number of parameters that the data determine. That sets λ.
    """

    slopes: Sequence[Sequence[Array]]
    """For each component of the gradient, the matrices (point, factor) of each axis, on a uniform grid."""
    kept: Array
    """The flat indices of the products of factors that are unknowns."""
    smooth: Array
    """The diagonal precision of the smooth fit that this one starts from. It still holds the further unknowns."""

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return tuple(matrix.shape[1] for matrix in self.slopes[0])

    def _gradient(self, x: Array) -> Array:
        tensor = np.zeros(self._shape)
        tensor.flat[self.kept] = x[: len(self.kept)]
        return np.array([apply(matrices, tensor) for matrices in self.slopes])

    def _penalty(self, weights: Array, is_dense: bool) -> Quadratic:
        """Σ weights |∇f|², as a form in all unknowns."""
        free = (0, len(self.smooth) - len(self.kept))
        if not is_dense:

            def product(x: Array) -> Array:
                parts = zip(self.slopes, weights * self._gradient(x), strict=True)
                return np.pad(np.sum([apply(transposed(m), g) for m, g in parts], 0).ravel()[self.kept], free)

            diagonal = np.sum([apply([m.T**2 for m in matrices], weights) for matrices in self.slopes], 0)
            return Quadratic(np.pad(diagonal.ravel()[self.kept], free), product)
        pairs: Any = sum(
            apply([np.einsum("pi,pj->ijp", m, m).reshape(-1, len(m)) for m in matrices], weights)
            for matrices in self.slopes
        )
        factors = np.unravel_index(self.kept, self._shape)
        return Quadratic(
            np.pad(pairs[tuple(n * i[:, None] + i for n, i in zip(self._shape, factors, strict=True))], free)
        )

    def precision(self, equations: NormalEquations, previous: Quadratic | None) -> Quadratic:
        x, normal, own = equations.x, Quadratic(equations.matrix), np.arange(len(self.smooth)) < len(self.kept)
        target, variance = (
            normal @ x + equations.gradient,
            (equations.squares + equations.model_error) / equations.count,
        )
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(x))) * own
        images, precision = np.array([normal @ each for each in signs]), previous or Quadratic(self.smooth)
        system = normal.plus(precision)
        for _ in range(_ROUNDS):
            slopes = np.linalg.norm(self._gradient(x), axis=0)
            if not slopes.any():
                break
            determined = max(float(np.sum(system.preconditioned(signs.T) * images.T)) / _PROBES, 1)
            weights = 1 / np.hypot(slopes, _FLAT * slopes.max())
            weights *= determined * variance / (np.sum(weights * slopes**2) + _TINY)
            precision = self._penalty(weights, equations.matrix.ndim == 2).plus(Quadratic(self.smooth * ~own))
            system = normal.plus(precision)
            x = x + system.solve(target - system @ x, _FORCING, _PRODUCTS)[0]
        return precision
