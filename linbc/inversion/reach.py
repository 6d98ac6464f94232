"""The modes that recorded pulses allow on an interval."""

import math
from dataclasses import dataclass

import numpy as np

from ..controls.rays import longest_travel_time
from ..errors import InputError, whole
from ..forward.records import rms
from ..media.medium import is_uniform
from ..numerics import fft, filters
from .flaws import wrong_time_unit
from .observations import Observations

CONTROL_TOLERANCE = 1e-5
"""Of controls that are made from recorded pulses, which are seldom known to more digits."""
_AUDIBLE = 1e-3
_INSTEAD = 'or use method="least-squares" or "nonlinear"'


@dataclass(frozen=True)
class Reach:
    """What a set of pulses allows."""

    T: float
    samples: int
    """How much of the record the direct method uses. Later echoes only add to the linearization error."""
    modes: int
    lowest: float
    highest: float
    """The band, in cycles per unit time."""

    def refuse(self, modes: object, why: str) -> InputError:
        return InputError(
            f"{modes} modes cannot be had: {why} (their band, down to {_AUDIBLE:g} of its peak, runs from "
            f"{self.lowest:.3g} to {self.highest:.3g} cycles per unit time); "
            + (
                f"ask for at most {self.modes} modes"
                if isinstance(modes, int) and modes > self.modes > 0
                else f"use a broader pulse, {_INSTEAD}"
            )
        )


def line_reach(observed: Observations, both_ends: bool) -> Reach:
    """The times and modes that the pulses' band and the record's length allow."""
    background, layout, sources = observed.background, observed.layout, np.asarray(observed.sources, dtype=float)
    size = rms(sources)
    sources = sources[size > 0] / size[size > 0, None, None]
    length = fft.fast_length(2 * layout.nt)
    spectra, omega = fft.rfft(sources.transpose(0, 2, 1), length).transpose(2, 1, 0), fft.frequencies(length, layout.dt)
    weak, strong = np.sqrt(np.abs(np.linalg.eigvalsh(spectra @ spectra.conj().transpose(0, 2, 1)))).T
    driven = weak.max() > _AUDIBLE * strong.max()
    if both_ends and not driven:
        raise InputError(
            "the shots do not drive the two ends independently, and the direct method steers waves from both: "
            f"add a shot from the other end, {_INSTEAD}"
        )
    amplitude = weak if both_ends else strong
    # Noise on a recorded source is not part of its band.
    quiet = np.median(amplitude[-len(omega) // 8 :])
    audible = omega[amplitude > max(_AUDIBLE * amplitude.max(), 5 * quiet if quiet < 0.05 * amplitude.max() else 0)]
    crossing = longest_travel_time(background)
    if unit := wrong_time_unit(observed):
        raise InputError(unit)
    energy = np.cumsum((sources**2).sum((0, 2)))
    start, end = layout.dt * np.searchsorted(energy, np.array([1e-3, 1 - 1e-5]) * energy[-1])
    crossings = 2.2 if both_ends else 1.0 if driven else 2.0
    if layout.duration - start < crossings * crossing:
        raise InputError(
            f"the record is too short: it runs for {layout.duration - start:.4g} after the pulse starts, and needs "
            f"{crossings * crossing:.4g}, which is {crossings:g} crossings of the domain; record for longer, or check "
            "the units of time, domain and speed"
        )
    ideal = (1.5 if is_uniform(background) else 2.5) * crossing
    T = float(np.clip((layout.duration - end - 0.2 * crossing) / 2, 1.1 * crossing, ideal))
    samples = min(layout.nt, math.ceil((2 * T + end + crossing) / layout.dt))
    # Mode M needs the frequency Mπ/crossing, and a control's ramp spreads it.
    spread = filters.delay(T - crossing, CONTROL_TOLERANCE) if both_ends else 0
    top = min(audible[-1] - spread / 2, math.pi / layout.dt - 2 * spread)
    if both_ends and not is_uniform(background):
        top = (top - spread) * math.sqrt(background.rho.bounds[0]) * background.box.diameter / crossing - 4 / crossing
    return Reach(T, samples, max(math.floor(top * crossing / math.pi - 1e-6), 0), *(audible[[0, -1]] / (2 * math.pi)))


def require_modes(limits: Reach, modes: object) -> None:
    if modes is None:
        raise InputError(f"recorded traces need modes: these pulses and this record allow up to {limits.modes}")
    if whole(modes, "modes", 1) > limits.modes:
        raise limits.refuse(
            whole(modes, "modes", 1), "the pulses lack the high frequencies, or the record is too short to shape them"
        )
