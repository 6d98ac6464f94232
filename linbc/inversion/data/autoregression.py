"""Traces as a Gaussian process in time, Σ_k a_k x(t − k) = e(t) with white innovations e.

Its precision matrix Q = AᵀA is banded. Given the other samples, those in a gap m have the mean −Q_mm⁻¹ Q_mk x_k and
the covariance Q_mm⁻¹, in units of the innovations' variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view

from ...forward.spectrum import Spectrum
from ...numerics.tensor import Array

ORDER = 16
"""More taps sharpen the edge of the band little, and spread a spike further."""
# White noise of these fractions of the power is added to the sources' spectrum, and to that of traces. The first lets
# a filter of that order stop the band, and the second keeps the equations of a long gap well posed.
_BESIDE_SOURCES, _BESIDE_TRACES = 1e-7, 1e-12
# Innovations in one product of matrices.
_BLOCK = 48


@dataclass(frozen=True, eq=False)
class Autoregression:
    taps: Array
    """The a_k, with norm 1, so that a spike's innovations have its own size."""
    nt: int

    @classmethod
    def _of(cls, moments: Array, white: float, nt: int) -> "Autoregression":
        lifted = moments / (moments[0, 0] or 1) + white * np.eye(len(moments))
        taps = np.linalg.solve(lifted, np.eye(len(moments))[0])
        return cls(taps / np.linalg.norm(taps), nt)

    @classmethod
    def of_band(cls, spectrum: Spectrum, nt: int) -> "Autoregression":
        """Of whatever lies in the sources' band or below it. No response enters, so no outlier can."""
        envelope = np.maximum.accumulate(spectrum.power[::-1])[::-1]
        lags = np.fft.irfft(envelope)[: min(ORDER, nt // 4) + 1]
        return cls._of(scipy.linalg.toeplitz(lags), _BESIDE_SOURCES, nt)

    @classmethod
    def of_traces(cls, lines: Array) -> "Autoregression":
        """The least-squares fit, forwards and backwards, to those stretches of lines (trace, t) that hold no NaN."""
        windows = sliding_window_view(lines, min(ORDER, lines.shape[1] // 4) + 1, 1)
        windows = windows[np.isfinite(windows).all(2)]
        moments = windows.T @ windows
        return cls._of(moments + moments[::-1, ::-1], _BESIDE_TRACES, lines.shape[1])

    @property
    def order(self) -> int:
        return len(self.taps) - 1

    def innovations(self, lines: Array) -> Array:
        """Of lines (trace, t), for each t that has a whole filter's past."""
        count = lines.shape[1] - self.order
        block = scipy.linalg.convolution_matrix(self.taps, _BLOCK + self.order, "valid").T
        result = np.empty((len(lines), count))
        for start in range(0, count, _BLOCK):
            width = min(_BLOCK, count - start)
            reach = width + self.order
            result[:, start : start + width] = lines[:, start : start + reach] @ block[:reach, :width]
        return result

    @cached_property
    def precision(self) -> scipy.sparse.csr_array:
        """The mean of those forwards and backwards in time, so that both ends of a record are held alike."""
        shape, offsets = (self.nt - self.order, self.nt), range(self.order + 1)
        ways = [scipy.sparse.diags_array(list(a), offsets=offsets, shape=shape) for a in (self.taps, self.taps[::-1])]
        return scipy.sparse.csr_array(ways[0].T @ ways[0] + ways[1].T @ ways[1]) / 2

    def filled(self, line: Array, gap: Array) -> tuple[Array, float]:
        """A line with its mean in the gap, and the sum of the variances there over that of a lone missing sample."""
        result = np.where(gap, 0.0, line)
        rows = self.precision[np.flatnonzero(gap)]
        covariance = np.linalg.inv(rows[:, gap].toarray() + _BESIDE_TRACES * np.eye(rows.shape[0]))
        result[gap] = -covariance @ (rows @ result)
        return result, float(np.abs(covariance.diagonal()).sum())
