"""Defects that show in the samples themselves, without any model of the body."""

import math

import numpy as np

from ...controls.rays import longest_travel_time
from ...numerics.tensor import Array
from ..data.clipping import saturated
from ..data.limits import wrong_time_unit
from ..data.noise import rounding_step
from ..data.records import Records, masked
from ..data.summary import FEW_RECORDS

# Between so many steps in their range, values are those of a converter, and are rounded enough to matter.
_FEWEST_STEPS, _MOST_STEPS = 8, 20_000
# Between rigid walls, the energy that the sensors see in a crossing never falls below this fraction of its sum.
_KEPT = 1e-3


def _rounding_bits(traces: Array) -> float | None:
    """The bits of a converter whose steps the values lie on, if they are few."""
    steps = [rounding_step(trace) for trace in traces[0].T if trace.any()]
    count = float(np.ptp(traces)) / max(steps) if any(steps) else math.inf
    return math.log2(count + 1) if _FEWEST_STEPS < count < _MOST_STEPS else None


def _leaks(records: Records, responses: Array) -> bool:
    """Whether waves die out in a body that should keep them."""
    background, layout = records.background, records.layout
    if not records.is_full or records.designed or background.walls or background.loss:
        return False
    # A lone sensor hears a pulse once in two crossings.
    window = math.ceil(longest_travel_time(background) * (1 + (layout.sensors.size == 1)) / layout.dt)
    energy = np.cumsum((np.diff(masked(responses, records.listening[: len(responses)]), axis=1) ** 2).sum((0, 2)))
    return len(energy) > 2 * window and energy[-1] - energy[-window] < _KEPT * energy[-1]


def visible_defect(records: Records, case: int) -> str | None:
    """The first that the first few records show, with its remedy."""
    sources, responses = (np.asarray(a[:FEW_RECORDS], float) for a in (records.sources, records.responses[:, case]))
    if unit := wrong_time_unit(records):
        return unit
    if _leaks(records, responses):
        return 'the waves die out, which rigid walls do not allow: give the background walls="open", or its loss'
    if not records.is_full and (fraction := saturated(responses).mean()):
        return f"the response_dot is clipped, in {fraction:.1%} of its samples: record with a wider range"
    for name, traces in (("source", sources), (records.observed.name, responses)):
        if bits := _rounding_bits(traces):
            return f"the {name} is rounded to about {bits:.0f} bits: record with more, or average several shots"
    return None
