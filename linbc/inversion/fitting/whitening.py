"""Weights for noise that is not white.

One causal filter on a source and on its response gives another such pair. So a filter that makes the noise white
leaves a problem of the same kind, which a fit solves as it does any other.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...numerics import fft, windows
from ...numerics.chunks import is_lazy
from ...numerics.tensor import Array
from ..observations import Observations, Summary, periodogram

# The filter lasts this share of the record, which lets pulses still die out. Its power spans at most this range.
_LENGTH, _RANGE = 1 / 6, 1e9
_FADE = 8.0
# Below these shares of their peak amplitude the sources tell nothing: above their band, and below it.
_TOP, _BOTTOM = 1e-2, 1e-4
# A spectrum is averaged over about so many values, which fixes it to a fifth and still follows a pulse's flanks.
_AVERAGED = 24
# It is not level if, averaged over so many frequencies more, it exceeds its mean by the factor.
_JUDGED, _UNEVEN = 5.0, 2.0
# Two estimates from the same samples share their scatter, so they agree only within this closer factor.
_ALIKE = 1.3


def _smoothing(traces: Array) -> float:
    return max(_AVERAGED / (3.5 * traces[..., 0, :].size), 1.5)


def residual_power(residuals: Array, dt: float) -> Array:
    """The smooth spectrum of residuals (record, t, boundary). Averaging its logarithm keeps steep flanks."""
    power = periodogram(residuals, dt)[1].mean(0) + np.finfo(float).tiny
    smooth = np.exp(gaussian_filter1d(np.log(power), _smoothing(residuals), mode="mirror"))
    return smooth * np.mean(np.minimum(power / smooth, 20))


def audible(sources: Array, dt: float) -> slice:
    """The frequencies of a periodogram that lie in the band of sources (record, t, boundary)."""
    power = periodogram(sources, dt)[1].mean(0)
    return slice(
        int(np.argmax(power > _BOTTOM**2 * power.max())), int(np.flatnonzero(power > _TOP**2 * power.max())[-1]) + 1
    )


def is_level(power: Array, band: slice, factor: float = _UNEVEN) -> bool:
    """Whether a fit that takes the mean of a spectrum for all frequencies judges the band rightly."""
    return bool(gaussian_filter1d(power, _JUDGED, mode="mirror")[band].max() < factor * power.mean())


def are_alike(power: Array, other: Array, band: slice) -> bool:
    return is_level(power / other, band, _ALIKE) and is_level(other / power, band, _ALIKE)


class Whitener:
    """The filter that takes noise with a spectrum, relative to its level, to white noise of that level.

    Outside the band it keeps the gain of the band's edges, so as not to raise what the sources hardly hold.
    """

    def __init__(self, nt: int, power: Array, band: slice) -> None:
        self._length = length = 2 * (len(power) - 1)
        held = np.clip(np.arange(len(power)), band.start, band.stop - 1)
        cepstrum = fft.irfft(-np.log(np.maximum(np.maximum(power, power[held]), power.max() / _RANGE)) / 2, length)
        cepstrum[1 : length // 2] *= 2
        count = max(int(_LENGTH * nt), 2)
        taps = fft.irfft(np.exp(fft.rfft(cepstrum[: length // 2 + 1], length)), length)[:count]
        self._taps = taps * windows.ramp(2 - 2 * np.arange(count) / count, _FADE)
        self._missing = np.sqrt(np.maximum(1 - power * np.abs(fft.rfft(self._taps, length)) ** 2, 0))

    def __call__(self, traces: Array) -> Array:
        """Of traces (record, t, boundary)."""
        spectra = fft.rfft(traces.swapaxes(1, 2), 2 * self._length) * fft.rfft(self._taps, 2 * self._length)
        return np.ascontiguousarray(fft.irfft(spectra, 2 * self._length)[..., : traces.shape[1]].swapaxes(1, 2))

    def noisy(self, traces: Array, levels: Array) -> Array:
        """The same, plus drawn noise where it is then missing, outside the band: a fit counts all samples alike."""
        draws = np.random.default_rng(0).standard_normal((len(traces), traces.shape[2], self._length))
        added = fft.irfft(fft.rfft(draws, self._length) * self._missing, self._length)[..., : traces.shape[1]]
        return self(traces) + added.swapaxes(1, 2) * levels[:, None, None]


def whitener_for(observed: Observations, summary: Summary, case: int) -> Whitener | None:
    """For the noise that the data show by themselves, unless that is white or they are not in memory."""
    if summary.is_white[case] or is_lazy(observed.sources) or is_lazy(observed.measured):
        return None
    nt, dt = observed.layout.nt, observed.layout.dt
    power = summary.colour(fft.frequencies(fft.fast_length(nt), dt))[case]
    return Whitener(nt, power, audible(summary.blended_sources, dt))
