"""The direct method on records with lost traces, and what filling those costs.

The cost is measured by cross-validation: the same gaps are moved along the array, to traces that are known, and filled
there too. The result then changes by about as much as the true gaps have changed it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...numerics.tensor import Array
from ..data.gaps import described, filled, listed, with_all_shots
from ..data.neighbours import Turns
from ..data.records import Records
from ..estimate import Estimate, size_of
from ..findings import Finding
from .coverage import INSTEAD

# The gaps are moved by these fractions of the way round, which no symmetry of a body repeats.
_MOVES = 0.29, 0.62
# Shots are added for at most this fraction of the sensors.
_MOST_ABSENT = 1 / 4
# Gaps are too large if they cost this fraction of the result, and more than the noise does.
_TOO_COSTLY = 0.1


def _moved(records: Records, turns: Turns | None, fraction: float) -> Array:
    offsets = records.layout.sensors.offsets
    around = np.argsort(np.arctan2(offsets[:, -1], offsets[:, 0]), kind="stable")
    origin = np.empty_like(around)
    origin[around] = np.roll(around, round(fraction * len(around)))
    lost = records.lost[:, origin]
    if turns is None:
        return lost
    fires = (turns.strengths != 0)[:, None]
    both = lost[turns.records[origin[turns.sensors]]] & fires
    # A gap that follows the shot, such as its nearest sensors, would fall on itself. Only its sensors move then.
    stays = 2 * np.count_nonzero(both & records.lost) > np.count_nonzero(both)
    return np.asarray((lost | turns.twins(lost)) & fires if stays else both)


def with_gaps_filled(solve: Callable[[Records], list[Estimate]], records: Records) -> list[Estimate]:
    turns = Turns.of(records) if records.box.ndim > 1 else None
    if turns is not None and 0 < len(absent := np.flatnonzero(turns.records < 0)) <= _MOST_ABSENT * len(turns.records):
        text = (
            f"the source has no shots from the sensors [{listed(absent)}] (counted from 0), and those were filled from "
            f"other traces: add them, or {INSTEAD}"
        )
        records, lacking = with_all_shots(records, turns)
        records = replace(records, findings=(*records.findings, Finding(text)), lost=records.lost | lacking)
        records = filled(records, records.lost, turns := Turns.of(records))
    if not records.lost.any():
        return solve(records)
    remedy = f"record them again, or {INSTEAD}, which leaves them out"
    if records.unfilled.any():
        raise InputError(f"{described(records.unfilled)} are lost, and no other traces can stand for them: {remedy}")
    estimates = solve(records)
    if records.box.ndim == 1:  # Only twins fill a line's traces.
        return estimates
    moved = (filled(records, _moved(records, turns, fraction), turns) for fraction in _MOVES)
    trials = [solve(replace(each, used=records.used)) for each in moved]
    for case, estimate in enumerate(estimates):
        changes = np.column_stack([trial[case].coefficients - estimate.coefficients for trial in trials])
        error = size_of(estimate.series, changes) / math.sqrt(len(trials))
        if error > max(_TOO_COSTLY * estimate.size, estimate.deviation):
            raise InputError(
                f"{described(records.lost)} are lost, and filling so large a gap would put the result about "
                f"{error / estimate.size:.0%} off: {remedy}"
            )
        estimates[case] = estimate.found(Finding(f"lost traces were filled: {remedy}", error))
    return estimates
