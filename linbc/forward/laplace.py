"""Time, without steps: a damped Fourier transform turns the wave equation into algebra at s = σ + iω.

A source is taken to be band-limited between its samples. Frequencies beyond its band, and for Λ̇ those below it, are
dropped under a taper that is analytic in s. σ also exceeds the rate at which a negative q lets solutions grow.
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy.special import erfc

from ..numerics import fft
from ..numerics.tensor import Array
from ..numerics.work import for_each, slices
from .records import Layout
from .spectrum import Spectrum

_BLOCK = 1 << 17
# Up to this many frequencies, a matrix product is faster than an FFT of all, with its copies.
_MOST_BY_MATRIX = 400
# What is dropped below the band, as a fraction of the tolerance: the mean of a body's field grows with time.
_BELOW = 0.3


@cache
def _continuation(order: int, count: int = 32) -> Array:
    """The matrix from a source's last `order` samples to `count` more, which bring it smoothly to rest.

    They lie on the polynomial through those samples and through as many zeros beyond the new ones.
    """
    nodes = np.concatenate([np.arange(-order, 0), count + np.arange(order)])
    others = np.array([np.delete(nodes, j) for j in range(order)])[..., None]
    return np.prod((np.arange(count) - others) / (nodes[:order, None, None] - others), axis=1)


class Laplace:
    """Traces (record, t, boundary) to spectra (s, boundary, record), and back.

    The damping e^{−σt} makes what wraps around the padded length L smaller by e^{−σL}, and undamping makes
    round-off larger by e^{σt}; σ and L balance the two at the tolerance. Frequencies are dropped, and samples
    are interpolated, only through a taper that is analytic in s. That is an ordinary low-pass filter on the
    source, whereas the ringing of a sharp cut would be undamped along with the signal.
    """

    def __init__(
        self, layout: Layout, spectrum: Spectrum, tolerance: float, limit: float, growth: float, banded: bool
    ) -> None:
        """`limit` is a frequency beyond the grid's reach, and `growth` the rate at which solutions may grow.

        With `banded` the frequencies below the sources' band are dropped too. That suits Λ̇, which does not favour them.
        """
        nt, dt, nyquist = layout.nt, layout.dt, math.pi / layout.dt
        self.nt, self.dt, self.still_on = nt, dt, spectrum.still_on
        if self.still_on:
            tolerance = min(tolerance, 1e-11)  # A rough ending has a large continuation, which must not wrap.
        edge = math.inf if self.still_on else min(spectrum.band(tolerance), limit)
        level = 1.0 if self.still_on else spectrum.above(min(edge, 0.8 * nyquist))
        excess = math.log(max(level / tolerance, 1))
        wrap = math.log(1 / tolerance) + 3
        gain = min(wrap / 2, max(math.log(tolerance) + 35, wrap / 4))
        widest = 0.055 * min(nyquist, edge) if excess > 3 else 0.12 * nyquist
        padding = 32 + 2 * math.sqrt(excess + wrap + 2 * growth * nt * dt) / (widest * dt)
        self.length = fft.fast_length(math.ceil(max(nt * wrap / gain, nt + padding)))
        sigma = wrap / (self.length * dt) + growth
        # The taper's precursor, exp(−(width · t / 2)²), wraps around larger by e^{σL}: it must die within the padding.
        width = 2 * math.sqrt(excess + sigma * self.length * dt) / ((self.length - nt) * dt)
        cutoff = min(edge + 1.5 * width, nyquist)
        top = cutoff + math.hypot(width * math.sqrt(excess + sigma * nt * dt), sigma)
        step = 2 * math.pi / (self.length * dt)
        low = spectrum.lowest(_BELOW * tolerance) - 1.5 * width if banded and not self.still_on else 0
        self._first = max(math.floor((low - (top - cutoff)) / step), 0)
        self.s = sigma + 1j * step * np.arange(self._first, min(math.ceil(top / step), self.length))
        z = -1j * self.s
        self._taper = (erfc((z - cutoff) / width) - erfc((z - (low if self._first else -cutoff)) / width)) / 2
        self._onward = _continuation(min(nt, 10))
        self._undamp = np.exp(sigma * dt * np.arange(nt + self._onward.shape[1] * self.still_on))
        self._damp = 1 / self._undamp
        self._damp[0] /= 2  # A source that starts with a jump has its midpoint there.

    def _by_matrix(self, lines: int) -> bool:
        """Whether a product with the matrix of the kept frequencies beats the FFT, for so many lines."""
        return len(self.s) <= _MOST_BY_MATRIX and lines >= 2 * len(self.s) and not self.still_on

    @cached_property
    def _waves(self) -> Array:
        """e^{−iωt}, as (t, s)."""
        turns = np.outer(np.arange(self.nt), self._first + np.arange(len(self.s))) % self.length
        return np.exp(-2j * math.pi / self.length * np.arange(self.length))[turns]

    def _analyse(self, traces: Array, window: Array, factor: Array, dtype: type = complex) -> Array:
        if self._by_matrix(len(traces) * traces.shape[2]):
            matrix = (self._waves * window[:, None] * factor).astype(dtype)
            lines: Array = np.empty((len(traces), traces.shape[2], len(self.s)), dtype)
            real = matrix.real.dtype

            def product(part: slice) -> None:
                np.matmul(
                    traces[part].astype(real, copy=False).swapaxes(1, 2), matrix.view(real), lines[part].view(real)
                )

            for_each(product, slices(len(traces), _BLOCK // traces[0].size), "transform")
            return np.ascontiguousarray(lines.transpose(2, 1, 0))
        count = self._first + len(self.s)
        result: Array = np.empty((len(self.s), traces.shape[2], len(traces)), dtype)
        half = self.length // 2

        def block(part: slice) -> None:
            lines = traces[part].transpose(2, 0, 1)
            if len(window) > self.nt:
                lines = np.concatenate([lines, lines[..., -len(self._onward) :] @ self._onward], -1)
            spectra = fft.rfft(lines * window, self.length)
            if count > half + 1:
                spectra = np.concatenate([spectra, spectra[..., half - 1 : self.length - count : -1].conj()], -1)
            result[..., part] = (spectra[..., self._first : count] * factor).transpose(2, 0, 1)

        for_each(block, slices(len(traces), _BLOCK // (self.length * traces.shape[2])), "transform")
        return result

    def forward(self, sources: Array, scale: float = 1.0, dtype: type = complex) -> Array:
        return self._analyse(sources, self._damp, self._taper * scale, dtype)

    def _synthesis_weights(self) -> Array:
        return np.where(self.s.imag > 0, 2.0, 1.0) / self.length

    def dual(self, residuals: Array) -> Array:
        """The spectra Y with Σ residuals · inverse(X) = Re Σ X Y for every X."""
        return self._analyse(residuals, self._undamp[: self.nt], self._synthesis_weights()).conj()

    def inverse(self, spectra: Array, scale: float = 1.0, out: Array | None = None) -> Array:
        result = np.empty((spectra.shape[2], self.nt, spectra.shape[1])) if out is None else out
        half = self.length // 2
        if self._by_matrix(spectra[0].size):
            real = spectra.real.dtype
            matrix = (self._waves * self._undamp[: self.nt, None] * self._synthesis_weights()).astype(spectra.dtype)

            def product(part: slice) -> None:
                lines = np.ascontiguousarray(spectra[..., part].transpose(2, 1, 0)).view(real)
                np.multiply(matrix.view(real) @ lines.swapaxes(1, 2), np.float64(scale), result[part])

            for_each(product, slices(len(result), 4 * _BLOCK // result[0].size), "transform")
            return result

        def block(part: slice) -> None:
            lines = spectra[..., part].transpose(2, 1, 0)
            lines = np.pad(lines, [(0, 0), (0, 0), (self._first, 0)]) if self._first else lines
            if lines.shape[-1] > half:
                lines, aliases = lines[..., : half + 1].copy(), lines[..., half:]
                lines[..., half : half - aliases.shape[-1] : -1] += aliases.conj()
            traces = fft.irfft(lines, self.length)[..., : self.nt] * (scale * self._undamp[: self.nt])
            result[part] = traces.transpose(0, 2, 1)

        for_each(block, slices(len(result), _BLOCK // (self.length * spectra.shape[1])), "transform")
        return result

    def at(self, spectra: Array, times: Array) -> Array:
        """The inverse at any times within the record, as (record, t, boundary)."""
        synthesis = np.exp(np.outer(times, self.s)) * self._synthesis_weights()
        return np.tensordot(synthesis, spectra, 1).real.transpose(2, 0, 1)

    def thinned(self, spectra: Array) -> Array:
        """Spectra (..., s) as the fewest weighted samples whose dot products are those of the full traces."""
        length = fft.fast_length(2 * len(self.s))
        stride = self.length / length
        count = math.ceil((self.nt - 0.5) / stride + 0.5)
        fraction = np.clip((self.nt - 0.5) / stride + 0.5 - np.arange(count), 0, 1)
        undamp = np.exp(self.s[0].real * self.dt * stride * np.arange(count))
        return fft.irfft(spectra, length)[..., :count] * (undamp * np.sqrt(fraction / stride))
