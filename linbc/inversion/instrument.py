"""What an instrument does to a record: recorded = gain · true(t − delay) + offset."""

import math
from dataclasses import dataclass

import numpy as np

from ..forward.records import Layout
from ..media.medium import Medium
from ..numerics import fft, windows
from ..numerics.tensor import Array

# A record is continued for so many samples by reflection, and faded out, before it is shifted.
_CONTINUED, _FADE = 48, 10.0
# A match of gain and delay is taken only if it leaves less than this share of the squared misfit.
_MATCHED = 0.5
# Waves have begun at this share of their amplitude, and are early for this share of a crossing.
_BEGUN, _EARLY = 1e-3, 0.3
# A pulse is at rest for most of its record, within this share of its peak.
_AT_REST = 0.1
# Its level there is zero to this share of the peak, and to so many deviations of the median of its own noise.
_RESTING, _DEVIATIONS = 1e-6, 8

INSTRUMENT = ("gain", "delay", "offset")


def remedy(name: str) -> str:
    return f'fit it with unknown=["{name}"], or --unknown {name}'


REVERSED = (
    f"the polarity is reversed, for a source is the outward derivative: change the gain's sign, or {remedy('gain')}"
)


def advanced(traces: Array, samples: float) -> Array:
    """Traces (..., t, boundary) at later times. Before the record they are at rest, and after it they are continued."""
    if not samples:
        return traces
    nt, lines = traces.shape[-2], np.swapaxes(traces, -1, -2)
    extra = min(_CONTINUED + math.ceil(abs(samples)), nt - 1)
    onward = 2 * lines[..., -1:] - lines[..., -2 : -extra - 2 : -1]
    onward = onward * windows.ramp((extra - np.arange(extra)) / min(_CONTINUED, extra), _FADE)
    length = fft.fast_length(nt + 2 * extra)
    spectra = fft.rfft(np.concatenate([lines, onward], -1), length) * np.exp(1j * samples * fft.frequencies(length, 1))
    return np.swapaxes(fft.irfft(spectra, length)[..., :nt], -1, -2)


@dataclass(frozen=True)
class Calibration:
    gain: float = 1.0
    delay: float = 0.0
    offset: float = 0.0

    def undone(self, recorded: Array, dt: float) -> Array:
        """The true traces."""
        return advanced((recorded - self.offset) / self.gain, self.delay / dt)

    def applied(self, true: Array, dt: float) -> Array:
        return self.gain * advanced(true, -self.delay / dt) + self.offset

    def then(self, gain: float = 0, delay: float = 0, offset: float = 0, **_: float) -> "Calibration":
        """With small errors added that the traces still have once this one is undone."""
        return Calibration(self.gain * (1 + gain), self.delay + delay, self.offset + self.gain * offset)


def false_offsets(sources: Array, responses: Array, layout: Layout, medium: Medium) -> Array | None:
    """The levels (record, 1, boundary) at which recorded pulses rest, unless they are zero or the body has felt them.

    With q = 0 the mean of u is the double integral of the flux over the mass, so a true offset would show as t².
    """
    levels, peak = np.median(sources, 1, keepdims=True), float(np.abs(sources).max())
    spread = np.quantile(np.abs(sources - levels), 0.6, 1, keepdims=True)
    plain = np.abs(levels) > np.maximum(_RESTING * peak, _DEVIATIONS * spread / math.sqrt(layout.nt))
    if not plain.any() or medium.q.bounds != (0, 0) or max(np.abs(levels).max(), spread.max()) > _AT_REST * peak:
        return None
    if medium.walls:  # An open body takes a level for a slope, and no pulse is meant to rest at one.
        return levels
    mass = medium.rho.legendre([1]).item() * math.sqrt(2) * medium.box.jacobian
    gaps = [
        np.linalg.norm(responses.mean(2) - (fluxes @ layout.sensors.weights).cumsum(1).cumsum(1) * layout.dt**2 / mass)
        for fluxes in (sources, sources - levels)
    ]
    return levels if gaps[1] < gaps[0] else None


def rough_calibration(
    recorded: Array, model: Array, dt: float, unknown: tuple[str, ...], crossing: float
) -> Calibration:
    """A start for their fit, however far the model is from the body: first arrivals are alike, and energy is kept."""
    ours, theirs = (np.diff(traces, axis=-2) for traces in (model, recorded))
    energy = np.cumsum(np.einsum("rtb,rtb->t", ours, ours))
    begun = int(np.argmax(energy > _BEGUN**2 * energy[-1]))
    early = np.exp(-np.maximum(np.arange(len(energy)) - begun, 0) * dt / (_EARLY * crossing))[:, None]
    lags, overlaps = _overlaps(theirs, ours * early, int(crossing / 2 / dt) * ("delay" in unknown))
    best = int(np.argmax(np.abs(overlaps) if "gain" in unknown else overlaps))
    gain = math.copysign(math.sqrt(np.sum(theirs**2) / (energy[-1] or 1)) or 1, overlaps[best])
    offset = float(np.median(recorded[:, : max(begun + min(lags[best], 0), 1)]))
    return Calibration(gain if "gain" in unknown else 1, float(lags[best] * dt), offset * ("offset" in unknown))


def _overlaps(theirs: Array, ours: Array, most: int) -> tuple[Array, Array]:
    """The lags up to `most`, and the products of traces (..., t, boundary) with ours delayed by each."""
    length, lags = fft.fast_length(2 * ours.shape[-2] + most), np.arange(-most, most + 1)
    a, b = (fft.rfft(np.swapaxes(traces, -1, -2), length) for traces in (theirs, ours))
    return lags, fft.irfft((a * b.conj()).reshape(-1, length // 2 + 1).sum(0), length)[lags]


def matched(recorded: Array, model: Array, dt: float, unknown: tuple[str, ...], latest: float) -> Calibration:
    """The gain of any sign and size, and the delay in whole samples up to `latest`, that bring a model to a record.

    The traces are differenced first: that removes any offset, and sharpens steps into pulses.
    """
    ours, theirs = (np.diff(traces, axis=-2) for traces in (model, recorded))
    (lags, overlaps), energy = _overlaps(theirs, ours, int(latest / dt) * ("delay" in unknown)), float(np.sum(ours**2))
    best = int(np.argmax(np.abs(overlaps) if "gain" in unknown else overlaps))
    gain = float(overlaps[best] / energy) if "gain" in unknown and energy else 1.0
    left = np.sum(theirs**2) - 2 * gain * overlaps[best] + gain**2 * energy
    if not gain or left / gain**2 > _MATCHED * np.sum((theirs - ours) ** 2):
        return Calibration()
    return Calibration(gain, float(lags[best] * dt))
