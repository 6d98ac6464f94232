"""How strongly to regularize a linear fit, chosen from the data by their marginal likelihood."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..numerics.tensor import Array
from .basis import Basis

ROUND_OFF = 1e-13
"""Of a normal matrix, as a share of its largest entry."""
# The weights that are tried, as shares of the largest eigenvalue: from round-off to one that leaves no result.
_RATIOS = ROUND_OFF * 10.0 ** np.arange(0, 19.1, 0.25)
# No noise is believed to be below this share of the data's squares, which keeps their ratio finite.
_QUIETEST = 1e-30
# A mild penalty takes at most this share off any one function.
_MILD = 1e-2
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Normal:
    """The normal equations of d ≈ J x, for `count` data whose noise is white."""

    matrix: Array
    """JᵀJ."""
    vector: Array
    """Jᵀd."""
    total: float
    """dᵀd."""
    count: float
    floor: float
    """The least that the squared residual is believed to be."""

    @classmethod
    def about(cls, x: Array, matrix: Array, descent: Array, squares: float, count: float, floor: float) -> "Normal":
        """From the residual r at x, given as Jᵀr and rᵀr."""
        predicted = matrix @ x
        return cls(matrix, predicted + descent, squares + float(x @ (2 * descent + predicted)), count, floor)


class Ridge:
    """The matrices JᵀJ + α/spread² for every α, from one eigendecomposition."""

    def __init__(self, matrix: Array, spread: Array) -> None:
        mu, vectors = np.linalg.eigh(matrix * np.outer(spread, spread))
        self._mu, self._vectors = np.maximum(mu, 0), vectors * spread[:, None]
        self.scale = float(self._mu[-1]) or 1.0

    def solve(self, vectors: Array, alpha: float) -> Array:
        return self._vectors @ ((vectors.T @ self._vectors) / (self._mu + alpha)).T

    def likeliest(self, normal: Normal, scale: float | None = None, slack: float = 0.0) -> tuple[float, float]:
        """The least α within `slack` of the minimum of count · log(total − Σ β²/(μ + α)) + Σ log(1 + μ/α).

        With β being Jᵀd's components, that is −2 log of the data's likelihood, with the unknowns integrated out and
        the noise level at its best. Beside α comes the first logarithm's argument, the penalized squared misfit.
        """
        alpha = (scale or self.scale) * _RATIOS[:, None]
        left = np.maximum(normal.total - self._explained(normal.vector, alpha), 0) + normal.floor
        best = self._best(alpha, normal.count * np.log(left + _TINY), slack)
        return float(alpha[best, 0]), float(left[best])

    def likeliest_at(self, vector: Array, variance: float) -> float:
        """The likeliest α for noise of a known variance."""
        alpha = self.scale * _RATIOS[:, None]
        explained = self._explained(vector, alpha)
        misfit = (explained[0] - explained) / max(variance, _QUIETEST * explained[0], _TINY)
        return float(alpha[self._best(alpha, misfit), 0])

    def _explained(self, vector: Array, alpha: Array) -> Array:
        return ((vector @ self._vectors) ** 2 / (self._mu + alpha)).sum(1)

    def _best(self, alpha: Array, misfit: Array, slack: float = 0.0) -> int:
        cost = misfit + np.log1p(self._mu / alpha).sum(1)
        return int(np.argmax(cost <= cost.min() + slack))


def factor(matrix: Array, penalty: Array) -> tuple[Array, bool]:
    """Cholesky's factor of matrix + diag(penalty), kept positive against round-off."""
    ridge = np.maximum(penalty, ROUND_OFF * matrix.diagonal().max() + _TINY)
    return scipy.linalg.cho_factor(matrix + np.diag(ridge), check_finite=False)


def group_weight(normal: Normal, basis: Basis, penalty: Array, group: Array, slack: float = 0.0) -> tuple[float, float]:
    """`Ridge.likeliest` for a group of the unknowns, with the others eliminated under their penalty."""
    matrix, spread = normal.matrix[np.ix_(group, group)], basis.spread[group]
    scale = float((matrix.diagonal() * spread**2).max())
    if not group.all():
        coupling = np.column_stack([normal.matrix[np.ix_(~group, group)], normal.vector[~group]])
        others = factor(normal.matrix[np.ix_(~group, ~group)], penalty[~group])
        taken = coupling.T @ scipy.linalg.cho_solve(others, coupling, check_finite=False)
        vector, total = normal.vector[group] - taken[-1, :-1], normal.total - taken[-1, -1]
        normal = Normal(matrix - taken[:-1, :-1], vector, total, normal.count, normal.floor)
    return Ridge(normal.matrix, spread).likeliest(normal, scale, slack)


def split_penalty(normal: Normal, basis: Basis, start: Array | None = None, shrink: bool = False) -> Array:
    """A penalty with one weight for the series and one for the finer detail, which drops out if the data show none.

    From an earlier penalty, or else from a common weight, each in turn is made the likeliest. Under heavy noise that
    holds the series at zero. So its weight stays mild, unless a caller whose error bars allow for it asks to `shrink`.
    """
    if start is None or basis.in_series.all():
        start = Ridge(normal.matrix, basis.spread).likeliest(normal)[0] / basis.spread**2
    penalty = start.copy()
    for group in () if basis.in_series.all() else (basis.in_series, ~basis.in_series):
        penalty[group] = group_weight(normal, basis, penalty, group)[0] / basis.spread[group] ** 2
    if not shrink:
        own, squares = basis.in_series, basis.spread**2
        penalty[own] = np.minimum(penalty, _MILD * (normal.matrix.diagonal() * squares)[own].min() / squares)[own]
    return penalty
