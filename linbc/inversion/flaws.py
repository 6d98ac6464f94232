"""Flaws that show in the samples themselves, without any model of the body."""

import math

import numpy as np

from ..controls.rays import longest_travel_time
from ..numerics.tensor import Array
from .clipping import clipped
from .noise import rounding_step
from .observations import Observations, masked

# Between so many steps in their range, values are those of a converter, and are rounded enough to matter.
_FEWEST_STEPS, _MOST_STEPS = 8, 20_000
# A record of more crossings than this has most likely another unit of time than the speed has.
_MOST_CROSSINGS = 300
# An arrival is where a trace first reaches either share of its peak. By both, it is out of place beyond this factor.
_ARRIVED, _PLAINLY_ARRIVED, _MISTIMED = 0.05, 0.15, 20.0
# A pulse has not begun below this share of its peak.
_SILENT = 5e-3
# Between rigid walls, the energy that the sensors see in a crossing never falls below this share of its most.
_KEPT = 1e-3
# A body leaves the waves that pass it by unchanged, so it does not explain this share of the differences as a fault.
_MOSTLY = 0.8
# So many records show a flaw.
_RECORDS = 8


def rounding_bits(traces: Array) -> float | None:
    """The bits of a converter whose steps the values lie on, if they are few."""
    steps = [rounding_step(trace) for trace in traces[0].T if trace.any()]
    count = float(np.ptp(traces)) / max(steps) if any(steps) else math.inf
    return math.log2(count + 1) if _FEWEST_STEPS < count < _MOST_STEPS else None


def wrong_time_unit(observed: Observations) -> str | None:
    """The evidence and the remedy, if the records' clock cannot be that of the background."""
    crossing, layout = longest_travel_time(observed.background), observed.layout
    remedy = "check the unit of time against those of the domain and the speed"
    if layout.duration > _MOST_CROSSINGS * crossing and layout.dt > crossing / 8:
        return f"one step of {layout.dt:.3g} is {layout.dt / crossing:.3g} crossings of the body: {remedy}"
    if observed.name != "response" or observed.box.ndim > 1 or layout.sensors.size < 2:
        return None
    source, response = np.abs(np.asarray(observed.sources[0])), np.abs(np.asarray(observed.measured[0, 0]))
    near = int(source.sum(0).argmax())
    if source[:, 1 - near].max() > _ARRIVED * source.max():
        return None
    # What is heard before the pulse is noise, which must not pass for an arrival.
    noise = response[: np.argmax(source[:, near] > _SILENT * source.max())].max(initial=0)
    if noise > _ARRIVED / 2 * response.max(0).min():
        return None
    for share in (_PLAINLY_ARRIVED, _ARRIVED):
        sent, heard = (np.argmax(trace > share * trace.max()) * layout.dt for trace in response.T[[near, 1 - near]])
        if heard <= sent or crossing / _MISTIMED < heard - sent < crossing * _MISTIMED:
            return None
    return f"the pulse takes {heard - sent:.3g} to reach the far end, and the background says {crossing:.3g}: {remedy}"


def _leaks(observed: Observations, measured: Array) -> bool:
    """Whether waves die out in a body that should keep them."""
    background, layout = observed.background, observed.layout
    if observed.name != "response" or observed.designed or background.walls or background.loss:
        return False
    # A lone sensor hears a pulse once in two crossings.
    window = math.ceil(longest_travel_time(background) * (1 + (layout.sensors.size == 1)) / layout.dt)
    energy = np.cumsum((np.diff(masked(measured, observed.listening[: len(measured)]), axis=1) ** 2).sum((0, 2)))
    return len(energy) > 2 * window and energy[-1] - energy[-window] < _KEPT * energy[-1]


def gross_fault(observed: Observations, case: int) -> tuple[str, float] | None:
    """The gain, delay or offset, if the differences are mostly the background's own waves with such a fault."""
    if observed.name != "response":
        return None
    used = (observed.listening & observed.used)[:_RECORDS]
    measured, differences = (
        masked(np.asarray(each[:_RECORDS, case], dtype=float), used)
        for each in (observed.measured, observed.differences)
    )
    ours = measured - differences
    shapes = {
        "gain": ours,
        "delay": -np.gradient(ours, observed.layout.dt, axis=1),
        "offset": masked(ours * 0 + 1, used),
    }
    for name, shape in shapes.items():
        overlap, power = float(np.sum(shape * differences)), float(np.sum(shape**2))
        if overlap**2 > _MOSTLY * power * np.sum(differences**2):
            return name, overlap / power + (name == "gain")
    return None


def visible_flaw(observed: Observations, case: int) -> str | None:
    """The first that the first few records show, with its remedy."""
    sources, measured = (np.asarray(a[:_RECORDS], dtype=float) for a in (observed.sources, observed.measured[:, case]))
    if unit := wrong_time_unit(observed):
        return unit
    if _leaks(observed, measured):
        return 'the waves die out, which rigid walls do not allow: give the background walls="open", or its loss'
    if observed.name != "response" and (share := clipped(measured).mean()):
        return f"the {observed.name} is clipped, in {share:.1%} of its samples: record with a wider range"
    for name, traces in (("source", sources), (observed.name, measured)):
        if bits := rounding_bits(traces):
            return f"the {name} is rounded to about {bits:.0f} bits: record with more, or average several shots"
    return None
