"""The prior that keeps edges: the total variation, by reweighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.tensor import Array, apply, transposed
from .priors import NormalEquations
from .quadratic import Quadratic

# A slope counts as flat below this fraction of the smooth fit's mean. Smaller ones slow the reweighting, and change
# little.
_FLAT = 2e-2
# A long wave has little variation, and noise would make it large. So the smooth prior is kept, up to this multiple of
# its precision for the mean.
_LONG = 30.0
# Rounds of reweighting for each linearization.
_ROUNDS = 5
# Vectors of random signs that find a trace. With γ parameters they give it to about 1/√(4γ).
_PROBES = 8


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """The penalty λ ∫ |∇f| on the function f whose coefficients are the first unknowns.

    About an f₀ it is the Gaussian prior λ ∫ |∇f|²/|∇f₀|. The evidence of that prior is greatest at MacKay's
    xᵀP x = γ σ², where γ = tr (JᵀJ + P)⁻¹ JᵀJ is the number of parameters that the data determine. That sets λ, with
    the variation of the smooth fit for xᵀP x/λ: under much noise that of f itself would run away, to zero or without
    end.
    """

    slopes: Sequence[Sequence[Array]]
    """For each component of the gradient, the matrices (point, factor) of each axis."""
    areas: Array
    """The quadrature weights of those points."""
    kept: Array
    """The flat indices of the products of factors that are unknowns."""
    start: Array
    """The result of the smooth fit."""
    smooth: Array
    """Its diagonal precision, which still holds the further unknowns, and the longest waves."""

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
        kept = np.where(own, np.minimum(self.smooth, _LONG * self.smooth[0]), self.smooth)
        is_dense = equations.matrix.ndim == 2
        target, variance = (
            normal @ x + equations.gradient,
            (equations.squares + equations.model_error) / equations.count,
        )
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(x))) * own
        images, precision = np.array([normal @ each for each in signs]), previous or Quadratic(self.smooth)
        system = normal.plus(precision)
        first = np.linalg.norm(self._gradient(self.start), axis=0)
        flat, variation = _FLAT * np.average(first, weights=self.areas), np.sum(self.areas * first)
        # A mere diagonal would lead x astray, and the weights with it, so there the steps themselves reweight.
        for left in reversed(range(first.any() * (_ROUNDS if is_dense else 1))):
            slopes = np.linalg.norm(self._gradient(x), axis=0)
            determined = max(float(np.sum(system.preconditioned(signs.T) * images.T)) / _PROBES, 1)
            weights = determined * variance / variation * self.areas / np.hypot(slopes, flat)
            precision = self._penalty(weights, is_dense).plus(Quadratic(kept))
            system = normal.plus(precision)
            x = system.preconditioned(target) if left else x
        return precision
