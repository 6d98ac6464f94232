"""The error bars of a fit, which must show what its data do not see."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.tensor import Array
from .priors import NormalEquations, Tikhonov, evidence_weight
from .quadratic import ROUND_OFF, Quadratic, diagonal_of

# A prior is still allowed if −2 log of its evidence is within this of the best: two deviations. That errs on the safe
# side for a result below the noise. Any less, and noise that happens to cancel the signal leaves bars far too narrow.
_ALLOWED = 4.0
# What changes the data by less than this fraction of a typical unknown's effect is unseen, whatever the noise.
_FAINT = 1e-2
# Below this unseen fraction, the whole result is in view.
_ALL_SEEN = 2e-3


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the data leave open about a result `transfer(x)`, where x was fitted with a diagonal `precision`.

    The weight of maximum evidence suits the result, but not its error bars: where little stands above the noise it
    holds x at zero, and where the seen part is smooth it continues that part into the unseen one as if it were known.
    So the error bars take the prior's first group to be as large as the data still allow, and the other unknowns to be
    in proportion. Only where the data see all of the result are they believed about those.
    """

    equations: NormalEquations
    prior: Tikhonov
    precision: Array
    transfer: Callable[[Array], Array]
    """A linear map of columns (unknown, column), without the free unknowns."""
    variance: float
    """Of one datum."""

    def _result(self, columns: Array) -> Array:
        return self.transfer(columns[: len(self.prior.std)])

    def _root(self, precision: Array) -> Array:
        return Quadratic(self.equations.matrix).plus(Quadratic(precision)).inverse_root()

    @cached_property
    def _std(self) -> tuple[Array, Array]:
        std, groups = self.prior.padded(len(self.precision))
        return std, groups[0]

    @property
    def _unit(self) -> Array:
        count = len(self.prior.std)
        return Quadratic(np.ones(count)).inverse_root() if self.is_sampled else np.eye(count)

    @cached_property
    def _expected(self) -> float:
        """The result's sum of squares if each unknown has the size of its `std`."""
        return float(np.sum(self._result(self.prior.std[:, None] * self._unit) ** 2))

    @cached_property
    def _size(self) -> float:
        """The largest variance of x/std that the data allow, and no less than the result itself shows."""
        (std, own), x = self._std, self.equations.x
        weight, variance = evidence_weight(self.equations, own, std, self.precision, _ALLOWED)
        if not self.equations.is_exact:
            # What a matrix misses would pass for huge unknowns that the data hardly see.
            best_seen = float(np.max(diagonal_of(self.equations.matrix)[own] * std[own] ** 2))
            weight = max(weight, variance / max(np.max((x / std)[own] ** 2), _ALLOWED * variance / (best_seen or 1)))
        shown = np.mean((x / std)[own] ** 2), np.sum(self._result(x[:, None]) ** 2) / self._expected
        return float(np.max([variance / weight, *shown]))

    @cached_property
    def unseen(self) -> float:
        """The fraction of the result's expected variance that the data leave open, whatever their noise."""
        std, own = self._std
        weight = _FAINT**2 * float(np.median(diagonal_of(self.equations.matrix)[own] * std[own] ** 2))
        return weight * float(np.sum(self._result(self._root(weight / std**2)) ** 2)) / self._expected if weight else 1

    @cached_property
    def root(self) -> Array:
        """A factor (unknown, column) of the covariance of x."""
        (std, own), size = self._std, self._size
        if not size:
            return np.zeros((len(std), 1))
        # Round-off in the matrix must not pass for knowledge of what is unseen.
        variance = max(self.variance, ROUND_OFF * diagonal_of(self.equations.matrix).max() * size)
        precision = np.minimum(variance / size / std**2, self.precision)
        if (~own & np.isfinite(std)).any() and self.unseen < _ALL_SEEN:
            precision[~own] = self.precision[~own]
        return np.sqrt(variance) * self._root(precision)

    @cached_property
    def noise(self) -> Array:
        """A factor of the result's covariance."""
        return self._result(self.root)

    @property
    def is_sampled(self) -> bool:
        """Whether the factors' columns are random, and right only on average."""
        return self.equations.matrix.ndim == 1
