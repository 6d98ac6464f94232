"""A line as a few uniform sections, whose edges are free. None starts out shorter than the band can resolve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..inversion.core.continuation import Fit, Step, rising
from ..inversion.core.gauss_newton import Stop
from ..inversion.core.priors import NormalEquations
from ..inversion.core.quadratic import Quadratic
from ..numerics.tensor import Array
from .band import Band
from .losses import COUNT, EXCESS_STD, SERIES_DISPERSION, SKIN, TANGENTS
from .problem import GAIN, MOST_STEPS, FittedLine, LineProblem, loss_units
from .scattering import Line

# A section lasts at least this fraction of the shortest period, one way, and two such differ by at least one of these.
_SHORTEST, _LEAST_STEPS = 0.25, 0.6 / 2.0 ** np.arange(8)
# More sections are not tried, nor any after so many sets in a row have failed to pay.
_MOST, _PATIENCE = 24, 3
# A line that rings has many minima, so the fit starts on this fraction of the band, and goes up in octaves.
_FIRST = 0.25
# Fits to the whole band. Each has new weights, and leaves out the losses that the last one made negative.
_ROUNDS = 3


def _edges(values: Array, shortest: int, least_step: float) -> tuple[int, ...]:
    """Of the staircase with the least squared error plus a price for each section, by dynamic programming."""
    sums, squares = (np.append(0, np.cumsum(values**power)) for power in (1, 2))
    cost, before = np.append(0, np.full(len(values), np.inf)), np.zeros(len(values) + 1, int)
    for end in range(shortest, len(values) + 1):
        starts = np.arange(end - shortest + 1)
        totals = cost[starts] + squares[end] - squares[starts] - (sums[end] - sums[starts]) ** 2 / (end - starts)
        cost[end], before[end] = totals.min() + least_step**2 * shortest / 2, totals.argmin()
    edges = [len(values)]
    while edges[0]:
        edges.insert(0, int(before[edges[0]]))
    return tuple(edges)


class StandardPrior:
    """Independent unknowns with a variance of one."""

    def precision(self, equations: NormalEquations, previous: Quadratic | None) -> Quadratic:
        return Quadratic(np.ones(len(equations.x)))


@dataclass(frozen=True, eq=False)
class Sections(FittedLine):
    count: int
    """Those before any open or shorted end."""
    rival: "Sections | None" = None
    """More sections that fit better, though not by enough. How they differ goes into the standard deviation."""

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """The delay to the end of each section, and its standard deviation."""
        delays, own = self.line.delays[: self.count], len(self.line.logarithm) + np.arange(self.count)
        covariance = self.covariance[np.ix_(own, own)] * np.outer(delays, delays)
        return np.cumsum(delays), np.sqrt(covariance.cumsum(0).cumsum(1).diagonal().clip(0))

    def total(self, count: int) -> tuple[float, float]:
        edges, std = self._edges
        return float(edges[-1]), float(std[-1])

    def profile(self, count: int) -> tuple[Array, Array]:
        """log Z and its standard deviation in the middles of even layers. Near an edge it may be the other side's."""
        from scipy.special import ndtr

        (edges, std), logarithm = self._edges, self.line.logarithm[: self.count]
        delay = (np.arange(count) + 0.5) * edges[-1] / count
        which = np.searchsorted(edges[:-1], delay)
        beyond = ndtr(-np.abs(delay[:, None] - edges[:-1]) / std[:-1].clip(np.finfo(float).eps * edges[-1]))
        variance = self.covariance.diagonal()[which] + beyond @ np.diff(logarithm) ** 2
        if self.rival is not None:
            variance += (self.rival.profile(count)[0] - logarithm[which]) ** 2
        return logarithm[which], np.sqrt(variance)


def _cut(thin: Line, edges: tuple[int, ...]) -> Line:
    """The sections that those edges cut from thin layers. Any layer after the last edge is the line's end."""
    layers, end = np.split(thin.logarithm, [edges[-1]])
    logarithm = np.append([np.median(part) for part in np.split(layers, edges[1:-1])], end)
    return Line(logarithm, np.append(np.diff(edges), np.ones_like(end)) * thin.delays[0], thin.losses)


def _problem(data: Band, line: Line, is_ended: bool) -> LineProblem:
    is_two_port, units = len(data.used) == 2, np.ones(2 * len(line.logarithm))
    # From one port the last layer goes on for ever.
    units[-1] = is_two_port
    # Without an end, only those losses are fitted that round the steps: a resistance would pass for a taper.
    is_fitted = (is_two_port or is_ended) | TANGENTS | (np.arange(COUNT) == SKIN)
    excess = EXCESS_STD * units[len(line.logarithm) :]
    units = np.concatenate([units, excess, loss_units(line, is_ended) * is_fitted])
    return LineProblem(data, replace(line, excess=0 * excess), units, is_pooled=True)


def _without_gains(problem: LineProblem, x: Array) -> LineProblem:
    """With the losses that are negative at x held at zero."""
    origin = problem.origin
    is_kept = (problem.line(x).losses.sizes >= 0) | (np.arange(COUNT) >= SERIES_DISPERSION)
    origin = replace(origin, losses=replace(origin.losses, sizes=origin.losses.sizes * is_kept))
    return replace(problem, origin=origin, units=np.append(problem.units[:-COUNT], problem.units[-COUNT:] * is_kept))


def fitted_sections(data: Band, line: Line, count: int, first: float = _FIRST) -> Sections:
    """From a line with so many before any end. The fit starts on the fraction `first` of the band."""
    problem, top = _problem(data, line, len(line.logarithm) > count), data.omega[-1]
    fit, prior, stop = Fit(np.zeros(len(problem.units))), StandardPrior(), Stop(MOST_STEPS, GAIN)

    def steps() -> Iterator[Step]:
        nonlocal problem
        for band in rising(first * top, top, 2)[:-1]:
            yield Step(replace(problem, data=data.below(band)).weighted_at(fit), prior, stop, band)
        for left in reversed(range(_ROUNDS)):
            problem = _without_gains(problem.weighted_at(fit, is_final=not left), fit.x)
            yield Step(problem, prior, stop, top)

    covariance = np.linalg.inv(fit.finish(steps()).hessian.matrix)
    # An edge counts twice, since it was searched for.
    unknowns = len(fit.x) - np.trace(covariance) + count - 1
    covariance *= np.outer(problem.units, problem.units)
    return Sections(problem.line(fit.x), covariance, data, problem.residuals_of(fit), unknowns, count)


def _with_a_sharp_end(found: Sections) -> Sections:
    """Thin layers blur an open or a shorted end. What is left of that are last sections too short to be resolved."""
    line, count, shortest = found.line, found.count, _SHORTEST * 2 * math.pi / found.data.omega[-1]
    while 1 < count < len(line.logarithm) and line.delays[count - 1] < shortest:
        count -= 1
    if count == found.count:
        return found
    # Before a short they act as their inductance, and before an open end as their capacitance.
    logarithm, delays, gone = line.logarithm, line.delays.copy(), slice(count, found.count)
    sign = np.sign(logarithm[-1] - logarithm[count - 1])
    delays[count - 1] += delays[gone] @ np.exp(sign * (logarithm[count - 1] - logarithm[gone]))
    line = replace(line, logarithm=np.delete(logarithm, gone), delays=np.delete(delays, gone))
    sharp = fitted_sections(found.data, line, count, first=1)
    return sharp if sharp.beats(found) else found


def sections_for(data: Band, thin: Line, count: int) -> Sections | None:
    """As many as pay, starting from a line of thin layers, of which `count` come before any end."""
    shortest = min(max(round(_SHORTEST * 2 * math.pi / data.omega[-1] / thin.delays[0]), 1), count)
    best, failures = None, 0
    for edges in dict.fromkeys(_edges(thin.logarithm[:count], shortest, least) for least in _LEAST_STEPS):
        if len(edges) - 1 > _MOST or failures == _PATIENCE:
            break
        found, failures = fitted_sections(data, _cut(thin, edges), len(edges) - 1), failures + 1
        if best is None or found.beats(best):
            best, failures = found, 0
        elif found.power < (best.rival or best).power:
            best = replace(best, rival=found)
    return best and _with_a_sharp_end(best)
