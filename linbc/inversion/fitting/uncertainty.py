"""The error bars of a fit, which must show what its data do not see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ...errors import warn
from ...numerics.tensor import Array
from ..basis import Basis
from ..regularize import ROUND_OFF, Normal, factor, group_weight

# Where errors of the model look like waves, about this share of what they leave has passed for a change of ρ too.
_MIMICKED = 0.5
# A size of ρ̇ is still allowed if −2 log of its likelihood is within this of the best: two deviations. That errs on
# the safe side for a drowned result. Any less, and noise that happens to cancel the signal leaves bars far too narrow.
_ALLOWED = 4.0
# What changes the data by less than this share of a typical function's effect is unseen, whatever the noise.
_FAINT = 1e-2
# A result is incomplete if so much of ρ̇'s expected variance is unseen,
_MUCH_UNSEEN = 0.05
# and its deviation is above this share of its own size.
_UNCERTAIN = 0.1
# Below this share the whole series is in view.
_ALL_SEEN = 2e-3


def mimicked(squares: float, basis: Basis) -> float:
    """The variance of a datum that stands for an error which leaves this squared misfit beyond the noise.

    A line needs none: its fits are weighted by the spectrum of what they leave, and get a second opinion.
    """
    return _MIMICKED * squares / basis.size * (basis.series.box.ndim > 1)


@dataclass(frozen=True)
class Posterior:
    """What the data leave open about the series `transfer @ x`, where x was fitted with a `penalty`.

    The likeliest penalty suits the result, but not its error bars: where little stands above the noise it holds x at
    zero, and where the seen part is smooth it continues that part into the unseen one as if it were known. So the
    error bars take ρ̇ to be as large as the data still allow, and as rough as a function with jumps. Only where
    they see all of it are they believed about the finer detail.
    """

    normal: Normal
    basis: Basis
    x: Array
    penalty: Array
    transfer: Array
    variance: float
    """Of the noise in one datum."""

    @cached_property
    def _expected(self) -> float:
        """The series' mean square if each unknown has the size of its spread."""
        return float(np.einsum("ij,ij->j", self.transfer, self.transfer) @ self.basis.spread**2)

    @cached_property
    def _size(self) -> float:
        """The largest variance of x/spread that the data allow, and no less than the result itself shows."""
        normal, own = self.normal, self.basis.in_series
        weight, squares = group_weight(normal, self.basis, self.penalty, own, _ALLOWED)
        shown = np.mean((self.x / self.basis.spread)[own] ** 2), np.sum((self.transfer @ self.x) ** 2) / self._expected
        return float(max(squares / normal.count / weight, *shown))

    def _half(self, penalty: Array) -> Array:
        """The H with HᵀH = transfer (JᵀJ + penalty)⁻¹ transferᵀ."""
        triangle, _ = factor(self.normal.matrix, penalty)
        return scipy.linalg.solve_triangular(triangle, self.transfer.T, trans="T", check_finite=False)

    @cached_property
    def _unseen(self) -> float:
        """The share of the series' expected variance that the data leave open, whatever their noise."""
        squares = self.basis.spread**2
        weight = _FAINT**2 * float(np.median((self.normal.matrix.diagonal() * squares)[self.basis.in_series]))
        return weight * float(np.sum(self._half(weight / squares) ** 2)) / self._expected if weight else 1.0

    @cached_property
    def covariance(self) -> Array:
        if not self._size:
            return np.zeros((len(self.transfer),) * 2)
        # Round-off in the matrix must not pass for knowledge of what is unseen.
        variance = max(self.variance, ROUND_OFF * self.normal.matrix.diagonal().max() * self._size)
        penalty, own = np.minimum(variance / self._size / self.basis.spread**2, self.penalty), self.basis.in_series
        if not own.all() and self._unseen < _ALL_SEEN:
            penalty[~own] = self.penalty[~own]
        half = self._half(penalty)
        return variance * half.T @ half

    def check(self) -> None:
        """Warn if the result is uncertain for lack of a view, and not merely because of noise."""
        if np.trace(self.covariance) < _UNCERTAIN**2 * np.sum((self.transfer @ self.x) ** 2):
            return
        if self._unseen > _MUCH_UNSEEN:
            warn(
                "the data do not see a large part of the body or of the modes, and rho_dot_std shows where the result "
                "is a guess: record for longer, add sensors on other sides, or use a broader pulse"
            )
