"""What can go wrong in a measurement, from harmless to gross, and the words by which a warning names it."""

from typing import NamedTuple

import numpy as np

from ._setups import Array


class Fault(NamedTuple):
    harmless: float
    gross: float
    words: str
    """A regular expression."""
    pulses_only: bool = False


FAULTS = {
    "gain": Fault(1e-6, 0.2, "gain"),  # The relative error of the gain.
    "polarity": Fault(1, 1, r"polarity|\bsign\b"),
    "offset": Fault(1e-7, 1e-2, "offset"),  # A fraction of the peak.
    "delay": Fault(1e-5, 1, r"delay|\blate\b|\bearly\b"),  # In radians at the last mode's frequency.
    "clipping": Fault(1e-4, 0.4, "clip"),  # The fraction of the peak that is lost.
    "rounding": Fault(2**-21, 2**-5, r"round(ed|ing)|\bbits\b|quantiz"),  # The step, as a fraction of the peak.
    "loss": Fault(1e-5, 2, r"\bloss|damp|attenuat"),  # The damping rate times the record's length.
    "time unit": Fault(1e3, 1e3, r"\bunits?\b", True),  # The factor on the times, or its inverse.
    "background": Fault(1e-5, 0.2, "background"),  # The relative error of its ρ.
    "source noise": Fault(1e-7, 1e-2, r"nois\w* .{0,30}source|source.{0,30} nois", True),  # A fraction of the peak.
    "source offset": Fault(1e-8, 1e-2, r"offset.{0,30} source|source.{0,30} offset", True),  # The same.
    "ringing": Fault(1.5, 8, r"\bring|pulse|\bband\b", True),  # Radians of the carrier in the envelope's width.
    "contrast": Fault(3e-3, 0.4, "contrast|lineariz"),  # The peak of ρ̇ over ρ, for a linear method.
    "detail": Fault(0.03, 3, "modes|detail"),  # The height of a thin layer over that of the rest of ρ̇.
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


def noise(rng: np.random.Generator, shape: tuple[int, ...], kind: str, corner: float) -> Array:
    """Stationary noise of variance 1 over (record, t, boundary).

    The filters are Butterworth's of fourth order: up to `corner`, in radians a sample, and from a third of it.
    """
    length = 4 * shape[1]
    ratio = 2 * np.pi * np.fft.rfftfreq(length) / corner
    gain = np.ones_like(ratio) if kind == "white" else (1 + ratio**8) ** -0.5
    if kind == "band-pass":
        gain *= (3 * ratio) ** 4 / (1 + (3 * ratio) ** 8) ** 0.5
    spectra = np.fft.rfft(rng.standard_normal((shape[0], length, shape[2])), axis=1)
    return np.fft.irfft(spectra * gain[:, None] / np.mean(gain**2) ** 0.5, length, axis=1)[:, : shape[1]]
