"""What a reconstruction needs of the records: their length, their unit of time, and a band that holds the modes."""

import math
from dataclasses import dataclass

import numpy as np

from ...controls.rays import longest_travel_time
from ...errors import InputError, whole
from ...forward.records import rms
from ...media.medium import is_uniform, slowness
from ...numerics import fft, filters
from .records import Records
from .summary import FEW_RECORDS

IN_BAND = 1e-3
"""A frequency is part of a pulse's band down to this fraction of its amplitude."""
CONTROL_TOLERANCE = 1e-5
"""Of controls that are made from recorded pulses, which are seldom known to more digits."""
# A record of more crossings than this has most likely another unit of time than the speed has.
_MOST_CROSSINGS = 300
# An arrival is where a trace first reaches either fraction of its peak. By both, it is out of place beyond the factor.
_ARRIVED, _PLAINLY_ARRIVED, _MISTIMED = 0.05, 0.15, 20.0
# A record from one end that reaches less than this fraction of the depth more likely has a wrong unit.
_SHALLOWEST = 0.1
_INSTEAD = 'or use method="least-squares" or "nonlinear"'


def onset(records: Records) -> float:
    """The time by which the first few sources have sent half of their energy: just under, lest round-off decide."""
    sources = np.asarray(records.sources[:FEW_RECORDS], dtype=float)
    energy = np.cumsum(np.einsum("rtb,rtb->t", sources, sources))
    return records.layout.dt * int(np.searchsorted(energy, 0.499 * energy[-1]))


def wrong_time_unit(records: Records) -> str | None:
    """The evidence and the remedy, if the records' clock cannot be that of the background."""
    crossing, layout = longest_travel_time(records.background), records.layout
    remedy = "check the unit of time against those of the domain and the speed"
    if layout.duration > _MOST_CROSSINGS * crossing and layout.dt > crossing / 8:
        return f"one step of {layout.dt:.3g} is {layout.dt / crossing:.3g} crossings of the body: {remedy}"
    if not records.is_full or records.box.ndim > 1 or layout.sensors.size < 2:
        return None
    source, response = np.abs(np.asarray(records.sources[0])), np.abs(np.asarray(records.responses[0, 0]))
    near = int(source.sum(0).argmax())
    if source[:, 1 - near].max() > _ARRIVED * source.max():
        return None
    # What is heard before the pulse is noise, which must not pass for an arrival.
    noise = response[: np.argmax(source[:, near] > _ARRIVED / 10 * source.max())].max(initial=0)
    if noise > _ARRIVED / 2 * response.max(0).min():
        return None
    for fraction in (_PLAINLY_ARRIVED, _ARRIVED):
        sent, heard = (np.argmax(trace > fraction * trace.max()) * layout.dt for trace in response.T[[near, 1 - near]])
        if heard <= sent or crossing / _MISTIMED < heard - sent < crossing * _MISTIMED:
            return None
    return f"the pulse takes {heard - sent:.3g} to reach the far end, and the background says {crossing:.3g}: {remedy}"


@dataclass(frozen=True)
class PulseLimits:
    """What a set of pulses on an interval allows."""

    T: float
    samples: int
    """How much of the record the direct method uses. Later echoes only add to the linearization error."""
    modes: int
    lowest: float
    highest: float
    """The band, in cycles per unit time."""

    @classmethod
    def of(cls, records: Records, both_ends: bool) -> "PulseLimits":
        background, layout, sources = records.background, records.layout, np.asarray(records.sources, dtype=float)
        size = rms(sources)
        sources = sources[size > 0] / size[size > 0, None, None]
        length = fft.fast_length(2 * layout.nt)
        spectra, omega = (
            fft.rfft(sources.transpose(0, 2, 1), length).transpose(2, 1, 0),
            fft.frequencies(length, layout.dt),
        )
        weak, strong = np.sqrt(np.abs(np.linalg.eigvalsh(spectra @ spectra.conj().transpose(0, 2, 1)))).T
        driven = weak.max() > IN_BAND * strong.max()
        if both_ends and not driven:
            raise InputError(
                "the shots do not drive the two ends independently, and the direct method steers waves from both: "
                f"add a shot from the other end, {_INSTEAD}"
            )
        amplitude = weak if both_ends else strong
        # Noise on a recorded source is not part of its band.
        quiet = np.median(amplitude[-len(omega) // 8 :])
        in_band = omega[amplitude > max(IN_BAND * amplitude.max(), 5 * quiet if quiet < 0.05 * amplitude.max() else 0)]
        crossing = longest_travel_time(background)
        if unit := wrong_time_unit(records):
            raise InputError(unit)
        energy = np.cumsum((sources**2).sum((0, 2)))
        start, end = layout.dt * np.searchsorted(energy, np.array([1e-3, 1 - 1e-5]) * energy[-1])
        crossings = 2.2 if both_ends else 1.0 if driven else 2.0
        if layout.duration - start < crossings * crossing:
            raise InputError(
                f"the record is too short: it runs for {layout.duration - start:.4g} after the pulse starts, and needs "
                f"{crossings * crossing:.4g}, which is {crossings:g} crossings of the domain; record for longer, or "
                "check the units of time, domain and speed"
            )
        ideal = (1.5 if is_uniform(background) else 2.5) * crossing
        T = float(np.clip((layout.duration - end - 0.2 * crossing) / 2, 1.1 * crossing, ideal))
        samples = min(layout.nt, math.ceil((2 * T + end + crossing) / layout.dt))
        # Mode M needs the frequency Mπ/crossing, and a control's ramp widens it.
        widening = filters.delay(T - crossing, CONTROL_TOLERANCE) if both_ends else 0
        top = min(in_band[-1] - widening / 2, math.pi / layout.dt - 2 * widening)
        if both_ends and not is_uniform(background):
            top = (top - widening) * math.sqrt(
                background.rho.bounds[0]
            ) * background.box.diameter / crossing - 4 / crossing
        return cls(T, samples, max(math.floor(top * crossing / math.pi - 1e-6), 0), *(in_band[[0, -1]] / (2 * math.pi)))

    def refuse(self, modes: int, why: str) -> InputError:
        remedy = f"ask for at most {self.modes} modes" if modes > self.modes > 0 else f"use a broader pulse, {_INSTEAD}"
        return InputError(
            f"{modes} modes cannot be had: {why} (their band, down to {IN_BAND:g} of its peak, runs from "
            f"{self.lowest:.3g} to {self.highest:.3g} cycles per unit time); {remedy}"
        )

    def require(self, modes: object) -> None:
        if modes is None:
            raise InputError(f"recorded traces need modes: these pulses and this record allow up to {self.modes}")
        if (count := whole(modes, "modes", 1)) > self.modes:
            raise self.refuse(count, "the pulses lack the high frequencies, or the record is too short to shape them")


def require_enough_to_fit(records: Records, modes: int | None) -> None:
    if records.designed is not None or records.box.ndim > 1 or "sweep_noise" in records.observed.attrs:
        _require_length(records)
    elif records.layout.sensors.size == 1:
        _require_from_one_end(records, modes)
    else:
        PulseLimits.of(records, both_ends=False).require(modes)


def _require_from_one_end(records: Records, modes: int | None) -> None:
    """The record need not reach the far end: the error bars show the rest."""
    crossing, listened = longest_travel_time(records.background), records.layout.duration - onset(records)
    if listened < 2 * _SHALLOWEST * crossing:
        raise InputError(
            f"the record is too short: it runs for {listened:.4g} after the pulse, and an echo from the far end takes "
            f"{2 * crossing:.4g}; record for longer, or check the units of time, domain and speed"
        )
    # Mode M reflects the frequency Mπ/crossing.
    most = math.floor(records.plan.spectrum.band(IN_BAND) * crossing / math.pi)
    if modes is None:
        raise InputError(f"recorded traces need modes: these pulses allow up to {most}")
    if whole(modes, "modes", 1) > most:
        remedy = f"ask for at most {most} modes" if most else "use a shorter pulse"
        raise InputError(f"{modes} modes cannot be had: the pulses lack the high frequencies; {remedy}")


def _require_length(records: Records) -> None:
    """A fit can do without the end of a survey's records, but not without the time in which its probes form."""
    end, T = records.layout.duration, 0 if records.designed is None else records.designed.T
    if end < T and not math.isclose(end, T, rel_tol=1e-6):
        raise InputError(
            f"the record is cut: it ends at t = {end:.4g}, before the waves reach their probes at T = {T:.4g}; "
            "keep all of its samples, from 0 to 2T"
        )
    crossing = 2 * records.box.half.min() * slowness(records.background)
    if not T and end < crossing:
        raise InputError(
            f"the record is too short: it ends at t = {end:.4g}, before an echo from the centre returns at "
            f"{crossing:.4g}; record for longer, and check the units of time, length and speed"
        )
    if not T and end - onset(records) <= crossing / 2:
        raise InputError("the record ends as its sources begin, so it holds no echo: keep all of its samples")
