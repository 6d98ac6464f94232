"""Uniform sections from the measured frequencies alone, by matching pursuit.

A fit at those frequencies has no folding, but many minima. So it starts from a matched line, and adds one step at a
time where that best explains the residual. The lines with the least information criterion are continued first.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..inversion.core.continuation import Fit, Step
from ..inversion.core.gauss_newton import Stop
from ..numerics.tensor import Array
from .band import EXPLAINED, Band
from .losses import RADIATION, SKIN, TANGENT, Losses
from .problem import GAIN, LOSS_STD, MOST_STEPS, FittedLine, LineProblem, loss_units
from .scattering import Line, by_step, scattering
from .sections import StandardPrior

# Delays to a period of the highest frequency, one way: an echo from between two is then off by 30° at most.
_PER_PERIOD = 12
# Limits that keep a search within seconds: the steps tried on a line, the lines continued, and their sections.
_TRIED, _CONTINUED, _MOST = 3, 40, 12
# A loss's prior is narrower by this factor, or loss would stand in for the echoes that are not yet explained.
_LESS_LOSS = 0.1
# Added to a column's squares, as fractions of them and of a full echo's. They keep a step that repeats a known one, or
# that no wave reaches, from seeming free.
_REPEATED, _UNREACHED = 1e-2, 1e-4
# A new step reflects at most this, so that its logarithm is finite.
_TOTAL = 0.99
# A step is needed if the residual's power grows by this factor without it. One that cuts it by the next is a find.
_NEEDED, _FOUND = 4.0, 2.0
# Each section has an impedance and an edge, which counts twice as it was searched for.
_UNKNOWNS = 3


def _unfitted(line: Line, data: Band) -> FittedLine:
    residuals = data.values - scattering(line, data.omega, data.used)[0]
    return FittedLine(line, np.empty(0), data, residuals, _UNKNOWNS * len(line.logarithm))


def _fitted(line: Line, data: Band, power: float) -> FittedLine:
    """`power` is that of the residual so far, which stands in for the noise."""
    losses = loss_units(line, is_ended=len(line.logarithm) > 1)
    losses[: RADIATION.start] = 0
    losses[[TANGENT, SKIN]] = _LESS_LOSS * LOSS_STD
    units = np.concatenate([np.ones(2 * len(line.logarithm) - 1), [0], losses])
    problem, fit = LineProblem(data, line, units, weights=min(power, EXPLAINED**2) ** -0.5), Fit(np.zeros(len(units)))
    fit.finish([Step(problem, StandardPrior(), Stop(MOST_STEPS, GAIN))])
    return _unfitted(problem.line(fit.x), data)


def _criterion(found: FittedLine) -> float:
    """Schwarz's."""
    n = 2 * found.residuals.size
    return n * math.log(found.power) + found.unknowns * math.log(n)


def _from_starts(line: Line, logarithm: Array, starts: Array) -> Line:
    return replace(line, logarithm=logarithm, delays=np.append(np.diff(starts), line.delays[-1]))


def _with_a_step(found: FittedLine, reach: float) -> Iterator[Line]:
    """Those that gain the most to first order, if the other steps may move."""
    line, omega = found.line, found.data.omega
    spacing = 2 * math.pi / omega[-1] / _PER_PERIOD
    columns = by_step(line, omega, spacing, int(reach / spacing)).view(float)
    known = scattering(line, omega, found.data.used)[1]()[: 2 * len(line.logarithm) - 1, 0]
    basis, residual = np.linalg.qr(known.view(float).T)[0], found.residuals[0].view(float)
    squares = (1 + _REPEATED) * np.sum(columns**2, 1) - np.sum((columns @ basis) ** 2, 1) + _UNREACHED * len(omega)
    sizes = columns @ (residual - basis @ (residual @ basis)) / squares
    gains = sizes**2 * squares
    peaks = np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] > gains[2:])) + 1
    for peak in peaks[np.argsort(-gains[peaks])][:_TRIED]:
        delay, step = (peak + 0.5) * spacing, 2 * math.atanh(np.clip(sizes[peak] / 2, -_TOTAL, _TOTAL))
        k = np.searchsorted(line.starts, delay)
        logarithm = np.append(line.logarithm[:k], line.logarithm[k - 1 :] + step)
        yield _from_starts(line, logarithm, np.insert(line.starts, k, delay))


def _pruned(found: FittedLine) -> FittedLine:
    """Without the steps that later ones have made needless."""
    while (count := len(found.line.logarithm)) > 1:
        line, data = found.line, found.data
        merged = (
            _unfitted(_from_starts(line, np.delete(line.logarithm, gone), np.delete(line.starts, k)), data)
            for k in range(1, count)
            for gone in (k - 1, k)
        )
        if (fewer := min(merged, key=lambda each: each.power)).power > _NEEDED * found.power:
            break
        if _criterion(fewer := _fitted(fewer.line, data, found.power)) > _criterion(found):
            break
        found = fewer
    return found


def pursued(data: Band, reach: float) -> Line:
    """The line, ended by a resistor, whose steps down to the delay `reach` best explain a reflection."""
    best = _unfitted(Line(np.zeros(1), np.array([reach]), Losses(4 * math.pi / reach, top=data.omega[-1]), True), data)
    queue, seen = [(_criterion(best), best)], [_criterion(best)]
    for _ in range(_CONTINUED):
        if not queue or (best.power < EXPLAINED**2 and queue[0][1] is not best):
            break
        before, parent = heapq.heappop(queue)
        for line in _with_a_step(parent, reach):
            after = _criterion(found := _pruned(_fitted(line, data, parent.power)))
            # Lines within one unit of the criterion are the same minimum.
            if after < before and min(abs(after - other) for other in seen) > 1 and len(line.logarithm) <= _MOST:
                seen.append(after)
                heapq.heappush(queue, (after, found))
                best = min(best, found, key=_criterion)
                if found.power < parent.power / _FOUND:
                    break
    return best.line
