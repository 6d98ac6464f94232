"""What an instrument does to a record: recorded = gain · true(t − delay) + offset."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...numerics import fft, windows
from ...numerics.tensor import Array

NAMES = ("gain", "delay", "offset")
# A record is continued for so many samples by reflection, and faded out under a ramp this sharp, before it is shifted.
_CONTINUED, _FADE = 48, 10.0
# Waves have begun at this fraction of their amplitude, and are early for this fraction of a crossing.
_BEGUN, _EARLY = 1e-3, 0.3


def advanced(traces: Array, samples: float) -> Array:
    """Traces (..., t, boundary) at later times. Before the record they are at rest, and after it they are continued."""
    if not samples:
        return traces
    nt, lines = traces.shape[-2], np.swapaxes(np.asarray(traces), -1, -2)
    extra = min(_CONTINUED + math.ceil(abs(samples)), nt - 1)
    onward = 2 * lines[..., -1:] - lines[..., -2 : -extra - 2 : -1]
    onward = onward * windows.ramp((extra - np.arange(extra)) / min(_CONTINUED, extra), _FADE)
    length = fft.fast_length(nt + 2 * extra)
    spectra = fft.rfft(np.concatenate([lines, onward], -1), length) * np.exp(1j * samples * fft.frequencies(length, 1))
    return np.ascontiguousarray(np.swapaxes(fft.irfft(spectra, length)[..., :nt], -1, -2))


@dataclass(frozen=True)
class Instrument:
    gain: float = 1.0
    delay: float = 0.0
    offset: float = 0.0

    def passed(self, traces: Array, dt: float) -> Array:
        """Traces with the gain and the delay. The body does not change in time, so these may act on its sources."""
        return traces if (self.gain, self.delay) == (1, 0) else self.gain * advanced(traces, -self.delay / dt)

    def undone(self, recorded: Array, dt: float) -> Array:
        """The true traces."""
        return advanced((recorded - self.offset) / self.gain, self.delay / dt)

    @classmethod
    def guess(cls, recorded: Array, model: Array, dt: float, names: Collection[str], crossing: float) -> "Instrument":
        """A start for a fit of these names, however far the model's traces (record, t, boundary) are from the body's.

        First arrivals are alike in any body, and give the sign and the delay. Energy is kept, and gives the gain. The
        traces are differenced for that, which removes any offset and sharpens steps into pulses.
        """
        ours, theirs = (np.diff(traces, axis=1).swapaxes(1, 2) for traces in (model, recorded))
        energy = np.cumsum(np.einsum("rbt,rbt->t", ours, ours))
        begun = int(np.argmax(energy > _BEGUN**2 * energy[-1]))
        early = np.exp(-np.maximum(np.arange(len(energy)) - begun, 0) * dt / (_EARLY * crossing))
        most = int(crossing / 2 / dt) * ("delay" in names)
        length, lags = fft.fast_length(2 * len(energy) + most), np.arange(-most, most + 1)
        overlaps = fft.irfft(
            (fft.rfft(theirs * early, length) * fft.rfft(ours * early, length).conj()).sum((0, 1)), length
        )
        lag = int(lags[np.argmax(np.abs(overlaps[lags]) if "gain" in names else overlaps[lags])])
        found = {
            "gain": math.copysign(math.sqrt(np.sum(theirs**2) / (energy[-1] or 1)) or 1, overlaps[lag]),
            "delay": lag * dt,
            "offset": float(np.median(recorded[:, : max(begun + min(lag, 0), 1)].transpose(1, 0, 2)[:, ours.any(2)]))
            if ours.any()
            else 0.0,
        }
        return cls(**{name: value for name, value in found.items() if name in names})
