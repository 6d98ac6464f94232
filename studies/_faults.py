"""What can go wrong in a measurement, from harmless to gross, and the words by which a warning names it."""

from typing import NamedTuple

import numpy as np

from ._setups import Array

PULSES = ("pulses", "one end")
TRACES = (*PULSES, "survey")


class Fault(NamedTuple):
    harmless: float
    gross: float
    words: str
    """A regular expression."""
    sources: tuple[str, ...] = (*TRACES, "spectra")
    """Those that can have it."""


FAULTS = {
    "gain": Fault(1e-6, 0.2, "gain"),  # The relative error of the gain.
    "polarity": Fault(1, 1, r"polarity|\bsign\b"),
    "offset": Fault(1e-7, 1e-2, "offset", TRACES),  # A fraction of the peak.
    "delay": Fault(1e-5, 1, r"delay|\blate\b|\bearly\b"),  # In radians at the last mode's frequency.
    "clipping": Fault(1e-4, 0.4, "clip", TRACES),  # The fraction of the peak that is lost.
    "rounding": Fault(2**-21, 2**-5, r"round(ed|ing)|\bbits\b|quantiz", TRACES),  # The step, as a fraction of the peak.
    "loss": Fault(1e-5, 2, r"\bloss|damp|attenuat"),  # The damping rate times the record's length.
    "time unit": Fault(1e3, 1e3, r"\bunits?\b", PULSES),  # The factor on the times, or its inverse.
    "background": Fault(1e-5, 0.2, "background"),  # The relative error of its ρ.
    "source noise": Fault(1e-7, 1e-2, r"nois\w* .{0,30}source|source.{0,30} nois", PULSES),  # A fraction of the peak.
    "source offset": Fault(1e-8, 1e-2, r"offset.{0,30} source|source.{0,30} offset", PULSES),  # The same.
    "ringing": Fault(1.5, 8, r"\bring|pulse|\bband\b", PULSES),  # Radians of the carrier in the envelope's width.
    "contrast": Fault(3e-3, 0.4, "contrast|lineariz"),  # The peak of ρ̇ over ρ, for a linear method.
    "detail": Fault(0.03, 3, "modes|detail", TRACES),  # The height of a thin layer over that of the rest of ρ̇.
    "position": Fault(1e-5, 0.5, "position|places", ("spectra",)),  # Its scatter, in radians at the highest frequency.
}


def recorded(traces: Array, fault: str, size: float, peak: float) -> Array:
    """Traces as a faulty instrument gives them. The size has a sign."""
    match fault:
        case "gain":
            return traces * (1 + size)
        case "polarity":
            return -traces
        case "offset":
            return traces + size * peak
        case "clipping":
            return np.clip(traces, -(1 - abs(size)) * peak, (1 - abs(size)) * peak)
        case "rounding":
            return np.round(traces / (size * peak)) * (size * peak)
    return traces


def filter_gain(kind: str, ratio: Array) -> Array:
    """Butterworth's of fourth order, with an RMS of 1: up to a ratio of 1 to the corner, and from a third."""
    gain = np.ones_like(ratio) if kind == "white" else (1 + ratio**8) ** -0.5
    if kind == "band-pass":
        gain *= (3 * ratio) ** 4 / (1 + (3 * ratio) ** 8) ** 0.5
    return np.asarray(gain / np.mean(gain**2) ** 0.5)


def noise(rng: np.random.Generator, shape: tuple[int, ...], kind: str, corner: float) -> Array:
    """Stationary noise of variance 1 over (record, t, boundary). The `corner` is in radians a sample."""
    length = 4 * shape[1]
    gain = filter_gain(kind, 2 * np.pi * np.fft.rfftfreq(length) / corner)
    spectra = np.fft.rfft(rng.standard_normal((shape[0], length, shape[2])), axis=1)
    return np.fft.irfft(spectra * gain[:, None], length, axis=1)[:, : shape[1]]
