"""Layer peeling: the boundary control method on a line, from one end and at any contrast.

Let H be the lower triangular Toeplitz matrix of the impulse response. The connecting operator K is the symmetric part
of (I − H)⁻¹(I + H). The source that makes u = 1 down to a delay solves K f = 1 on that many samples, and its energy is
the mass down to there. So with K = LLᵀ and L y = 1, the impedance at each half sample of delay is Z₀/y².
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ...numerics import fft
from ...numerics.tensor import Array

MOST_SAMPLES = 3000
"""Beyond this the factorization takes seconds."""
OPEN, SHORT, ACTIVE = "an open end", "a shorted end", "the data cease to be passive"
# The line has ended where its impedance changes by the first factor within so many rise times, or by the other in all.
_ABRUPT, _RISES, _EXTREME = 20.0, 3, 1e3
# Half of a total reflection has arrived where the impedance has changed by this factor.
_HALFWAY = 3.0


def _inverse_series(values: Array) -> Array:
    """Of a causal filter."""
    matrix = scipy.linalg.toeplitz(values, np.zeros(len(values)))
    return scipy.linalg.solve_triangular(matrix, np.eye(len(values), 1)[:, 0], lower=True, check_finite=False)


@dataclass(frozen=True)
class End:
    samples: int
    """Those that it leaves undisturbed."""
    middle: int
    reason: str | None


class Peeling:
    """Of an impulse response smoothed over `rise` samples. A sudden change by the factor `abrupt` ends the line."""

    def __init__(self, response: Array, rise: int, abrupt: float = _ABRUPT) -> None:
        self._rise, self._abrupt, self._count = rise, abrupt, len(response)
        # Data that are far from passive make this series overflow, where it is of no use anyway.
        with np.errstate(over="ignore", invalid="ignore"):
            self._inverse = np.nan_to_num(_inverse_series(np.eye(len(response), 1)[:, 0] - response)).clip(
                -1e100, 1e100
            )
        column = np.append(2 * self._inverse[0] - 1, self._inverse[1:])
        lower, failed = scipy.linalg.lapack.dpotrf(scipy.linalg.toeplitz(column), lower=True, clean=True)
        self._lower = lower[: failed - 1, : failed - 1] if failed else lower
        self._y = scipy.linalg.solve_triangular(self._lower, np.ones(len(self._lower)), lower=True, check_finite=False)
        self.logarithm = -np.log(self._y**2 + np.finfo(float).tiny)
        """log Z/Z₀ between each sample's depth and the next, as far as K is positive."""

    @cached_property
    def end(self) -> End:
        values, count = self.logarithm, len(self.logarithm)
        before = values[np.maximum(np.arange(count) - _RISES * self._rise, 0)]
        over = (np.abs(values - before) > math.log(self._abrupt)) | (np.abs(values) > math.log(_EXTREME))
        if not over.any() and count == self._count:
            return End(count, count, None)
        last = int(over.argmax()) if over.any() else count - 1
        start = max(last - _RISES * self._rise, 0)
        change = values[start : last + 1] - values[start : start + 1]
        if not (halfway := np.flatnonzero(np.abs(change) > math.log(_HALFWAY))).size:
            return End(max(count - self._rise, 0), count, ACTIVE)
        # An ordinary step may lie just before the end, so its size is measured from one rise time above.
        near = np.abs(change - change[np.maximum(np.arange(len(change)) - self._rise, 0)]) > math.log(_HALFWAY)
        middle = len(near) - int(np.argmin(near[::-1])) if near[-1] and not near.all() else int(halfway[0])
        return End(max(start + middle - self._rise, 0), start + middle, OPEN if change[halfway[-1]] > 0 else SHORT)

    def sensitivity(self, count: int) -> Array:
        """The matrix from a change of the response's first samples to that of the logarithm.

        The mass down to sample k changes by −f_kᵀ δK f_k, where f_k is that depth's control.
        """
        y, length = self._y[:count], fft.fast_length(3 * count)
        inverse = scipy.linalg.lapack.dtrtri(self._lower[:count, :count], lower=True)[0]
        controls = fft.rfft(np.cumsum(inverse * y[:, None], 0), length)
        lags = np.diff(fft.irfft(np.abs(controls) ** 2 + 0j, length)[:, :count], axis=0, prepend=0)
        twice = fft.rfft(self._inverse[:count], length) ** 2
        return 2 * fft.irfft(fft.rfft(lags, length) * twice.conj(), length)[:, :count] / y[:, None] ** 2
