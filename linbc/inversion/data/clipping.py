"""Samples beyond the range of an instrument."""

from typing import Any

import numpy as np

from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array
from .noise import rounding_step

# One trace has so many samples at a saturation level. Traces that are alike by symmetry share a peak, which may fall
# between two samples.
_IN_A_TRACE = 3
# The level holds so many times more samples than the values within this fraction of the range of it.
_PILED, _NEAR = 3, 1e-3
CREEPING = 2.5
"""A plateau that rounding has made is entered by fewer than so many of a converter's steps."""


def saturated(traces: Array) -> Array:
    """Which samples lie at an extreme that is reached again and again, and approached at full speed."""
    result, span = np.zeros(traces.shape, bool), float(np.ptp(traces))
    for level in (traces.min(), traces.max()):
        on = traces == level
        # A record at rest has its lowest value again and again too.
        if on[..., 0, :].any() or on.sum(-2).max() < _IN_A_TRACE:
            continue
        distance, lattice = np.abs(traces - level), max(map(rounding_step, traces[0].T))
        step = distance[~on].min(initial=span)
        nearby = np.count_nonzero(~on & (distance <= max(_NEAR * span, 1.5 * step)))
        # A rounded plateau is entered a step at a time.
        jumps = distance[:, :-2][~on[:, :-2] & on[:, 1:-1] & on[:, 2:]]
        if lattice and (not jumps.size or np.median(jumps) < CREEPING * lattice):
            continue
        if on.sum() > max(_IN_A_TRACE, _PILED * nearby - 1):
            result |= on
    return result


def _extremes(_: slice, chunk: Array) -> Array:
    """As (end, case, 2): the greatest of ∓ the values, and the most samples that one trace has there."""
    levels = chunk.min((0, 2, 3)), chunk.max((0, 2, 3))
    counts = [(chunk == level[:, None, None]).sum(2).max((0, 2)) for level in levels]
    return np.stack([[-levels[0], levels[1]], counts], -1)


def clipped_samples(traces: Any) -> Array | None:
    """The same for each case of traces (record, case, t, boundary), which are held whole only if an extreme repeats."""
    levels, counts = np.moveaxis(np.array(over_chunks(_extremes, [traces], "range")), -1, 0)
    suspects = ((levels == levels.max(0)) & (counts >= _IN_A_TRACE)).any((0, 1))
    if not suspects.any():
        return None
    result = np.zeros(traces.shape, bool)
    for case in np.flatnonzero(suspects):
        result[:, case] = saturated(np.asarray(traces[:, case], dtype=float))
    return result if result.any() else None
