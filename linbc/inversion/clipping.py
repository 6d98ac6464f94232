"""Samples beyond the range of an instrument."""

import math

import numpy as np
import scipy.sparse.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.tensor import Array
from .noise import rounding_step

# A rail holds at least so many samples, and so many times more than the values within this share of the range of it.
_AT_RAIL, _PILED, _NEAR_RAIL = 4, 3, 1e-3
# It is entered by a jump of at least so many of a converter's steps.
_CREEPING = 2.5
# One trace has this many of them. Traces that are alike by symmetry share a peak, which may fall between two samples.
_IN_A_TRACE = 3
# So many earlier samples predict the next, by their combinations down to this share of the largest.
_ORDER, _FAINT = 24, 1e-4
# A gap of this share of the record hides whole echoes.
_LONG = 0.08


def clipped(traces: Array) -> Array:
    """Which samples lie on a rail: at an extreme that is reached again and again, and approached at full speed."""
    result, spread = np.zeros(traces.shape, bool), float(np.ptp(traces))
    for rail in (traces.min(), traces.max()):
        on = traces == rail
        # A record at rest has its lowest value again and again too.
        if on[..., 0, :].any() or on.sum(-2).max() < _IN_A_TRACE:
            continue
        distance, lattice = np.abs(traces - rail), max(map(rounding_step, traces[0].T))
        step = distance[~on].min(initial=spread)
        nearby = np.count_nonzero(~on & (distance <= max(_NEAR_RAIL * spread, 1.5 * step)))
        # A rounded plateau is entered a step at a time.
        jumps = distance[:, :-2][~on[:, :-2] & on[:, 1:-1] & on[:, 2:]]
        if lattice and (not jumps.size or np.median(jumps) < _CREEPING * lattice):
            continue
        if on.sum() >= max(_AT_RAIL, _PILED * nearby):
            result |= on
    return result


def before_long_gap(gaps: Array) -> int:
    """The samples before the first gap that is too long to bridge."""
    long = np.any(np.all(sliding_window_view(gaps, math.ceil(_LONG * gaps.shape[1]), 1), -1), (0, 2))
    return int(long.argmax()) if long.any() else gaps.shape[1]


def bridged(traces: Array, gaps: Array) -> Array:
    """Traces (record, t, boundary) with the values in their gaps that an autoregression on the rest finds likeliest."""
    lines, missing = (a.swapaxes(1, 2).reshape(-1, a.shape[1]) for a in (np.where(gaps, 0, traces), gaps))
    order = min(_ORDER, lines.shape[1] // 4)
    runs = sliding_window_view(lines, order + 1, 1)[~sliding_window_view(missing, order + 1, 1).any(2)]
    taps = np.append(-np.linalg.lstsq(runs[:, :-1], runs[:, -1], _FAINT)[0], 1)[::-1]
    for line, gap in zip(lines, missing, strict=True):
        if gap.any():
            errors = scipy.sparse.diags_array(taps, offsets=-np.arange(order + 1), shape=(len(line),) * 2).tocsc()
            # A long gap is hardly determined, and falls back to zero.
            matrix = errors[:, gap].T @ errors[:, gap] + _FAINT**3 * (taps @ taps) * scipy.sparse.eye_array(gap.sum())
            line[gap] = scipy.sparse.linalg.spsolve(matrix.tocsc(), -errors[:, gap].T @ (errors @ line))
    return lines.reshape(len(traces), -1, traces.shape[1]).swapaxes(1, 2)
