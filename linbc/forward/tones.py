"""A few frequencies in place of time, for records that die out."""

import numpy as np

from ..numerics.tensor import Array
from .records import Layout


class Tones:
    """It stands in for `Laplace`. A trace is then the real and the imaginary part at each s in turn."""

    def __init__(self, s: Array) -> None:
        self.s = s

    def analysis(self, layout: Layout) -> Array:
        """The matrix from samples to such a trace. White noise keeps its variance."""
        waves = np.exp(-np.outer(layout.dt * np.arange(layout.nt), self.s))
        return (waves * (2**0.5 / np.linalg.norm(waves, axis=0))).view(float).T

    def forward(self, sources: Array, scale: float = 1.0, dtype: type = complex) -> Array:
        return np.ascontiguousarray((sources[:, ::2] + 1j * sources[:, 1::2]).transpose(1, 2, 0) * scale, dtype)

    def dual(self, residuals: Array) -> Array:
        return self.forward(residuals).conj()

    def inverse(self, spectra: Array, scale: float = 1.0, out: Array | None = None) -> Array:
        result = np.empty((spectra.shape[2], 2 * len(self.s), spectra.shape[1])) if out is None else out
        values = spectra.transpose(2, 0, 1) * scale
        result[:, ::2], result[:, 1::2] = values.real, values.imag
        return result
