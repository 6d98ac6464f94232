"""Responses less the background's, where no baseline was recorded.

Whatever the solver gets wrong of the background's response counts as signal. So that response must be right to a
small fraction of the difference that is left, however small that is.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ...forward.laplace import Laplace
from ...forward.line import line_matrices
from ...forward.maps import TraceMap, Transfer
from ...forward.planning import Plan
from ...forward.resolution import Scheme, most_points
from ...forward.spaces import Space
from ...media.medium import Medium
from ...numerics.chunks import is_lazy, map_chunks
from ...numerics.tensor import Array
from ..findings import Finding

# A grid is refined if its error exceeds the first fraction of the difference, and reported if it stays above the
# second.
_WANTED, _REPORTED = 3e-3, 1e-2
# By this factor on each axis, which takes two thirds off the error at a jump, at a few times the cost.
_FINER = 1.4
# The fraction of its error that refinement is believed to leave at most.
_SLOWEST = 0.7
# So many records, spread over all, give the sizes of the difference and of the error.
_RECORDS = 4
# Digits in time are cheap. Recorded traces have no more than these.
_IN_TIME = 1e-11


def on_line(medium: Medium, plan: Plan, sources: Any) -> TraceMap:
    """Λ without a grid. Only the rate at which a negative q makes waves grow is taken from one."""
    layout, growth = plan.layout, 0.0
    if medium.q.bounds[0] < 0:
        growth = plan.on(medium, plan.resolve(medium, "chebyshev", "trace").space).system.growth
    laplace = Laplace(layout, Plan(sources, layout, _IN_TIME).spectrum, _IN_TIME, math.inf, growth, False)
    sides = (layout.sensors.offsets[:, 0] > 0).astype(int)
    matrices = line_matrices(medium, laplace.s)[:, sides[:, None], sides]
    return TraceMap(laplace, Transfer(matrices * layout.sensors.weights))


def exact_nd_map(medium: Medium, scheme: Scheme, plan: Plan, sources: Any) -> TraceMap:
    """Λ of any medium, to the plan's tolerance: without a grid where possible, and with the detail of points."""
    if medium.box.ndim == 1 and isinstance(scheme, str):
        return on_line(medium, plan, sources)
    return plan.on(medium, plan.resolve(medium, scheme, "trace").space).nd_map(beyond=True)


def _subtract(background: TraceMap, _: slice, sources: Array, responses: Array, out: Array) -> None:
    np.subtract(responses, background(sources)[:, None], out)


def _least_norm(traces: Array) -> float:
    """Over the cases of traces (record, case, t, boundary)."""
    return math.sqrt(np.einsum("rctb,rctb->c", traces, traces).min())


def less_background(
    medium: Medium, scheme: Scheme, plan: Plan, sources: Any, responses: Any, used: Array
) -> tuple[Any, list[Finding]]:
    """Responses (record, case, t, boundary) less the medium's. The traces `used` (record, boundary) judge the grid.

    A scheme with its own n is kept, since the responses may come from that very grid.
    """
    arrays, rows = [sources, responses], slice(None, None, -(-len(sources) // _RECORDS))

    def less(background: TraceMap) -> Any:
        return map_chunks(partial(_subtract, background), arrays, responses.shape, "background")

    def on(plan: Plan, space: Space) -> Any:
        return less(plan.on(medium, space).nd_map(any(map(is_lazy, arrays)), beyond=True))

    def some(traces: Any) -> Array:
        return np.where(used[rows, None, None], np.asarray(traces[rows], dtype=float), 0)

    if medium.box.ndim == 1 and isinstance(scheme, str):
        return less(on_line(medium, plan, sources)), []
    coarse = plan.resolve(medium, scheme, "trace")
    space = coarse.space
    differences, whole = on(plan, space), _least_norm(some(responses))
    left = some(differences)
    error = coarse.error * whole
    if isinstance(scheme, str) and max(error, (plan.tolerance or 0) * whole) > _WANTED * _least_norm(left):
        fine = coarse.with_points([min(math.ceil(_FINER * n), most_points(medium.body)) for n in coarse.points])
        differences = on(Plan(sources, plan.layout, max((plan.tolerance or 0) * _WANTED, _IN_TIME)), fine.space)
        # Richardson's rule: the change between the grids is measured, and only the ratio of their errors is estimated.
        before, left, ratio = left, some(differences), min(fine.error / (coarse.error or 1), _SLOWEST)
        error = _least_norm(left - before) * ratio / (1 - ratio) if fine.space.size > space.size else error
    text = coarse.complaint
    if error > _REPORTED * (size := _least_norm(left)) > 0 and not text:
        text = (
            f"the grid's error in the background's response is about {min(error / size, 1):.0%} of what the responses "
            "differ from it, and counts as signal: add a baseline that was recorded or simulated like the responses, "
            "or give a discretization with a larger n"
        )
    return differences, [Finding(text)] if text else []
