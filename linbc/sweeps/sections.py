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
from .losses import COUNT, SERIES_DISPERSION, SKIN, TANGENTS
from .problem import GAIN, LOSS_STD, MOST_STEPS, FittedLine, LineProblem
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


class _StandardPrior:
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


def _problem(data: Band, thin: Line, edges: tuple[int, ...]) -> LineProblem:
    """About the sections that those edges cut from thin layers. Any layer after the last edge is the line's end."""
    layers, end = np.split(thin.logarithm, [edges[-1]])
    logarithm = np.append([np.median(part) for part in np.split(layers, edges[1:-1])], end)
    delays = np.append(np.diff(edges), np.ones_like(end)) * thin.delays[0]
    is_two_port, units = len(data.used) == 2, np.ones(2 * len(logarithm))
    # From one port the last layer goes on for ever.
    units[-1] = is_two_port
    # Without an end, only those losses are fitted that round the steps: a resistance would pass for a taper.
    is_fitted = (is_two_port or end.size > 0) | TANGENTS | (np.arange(COUNT) == SKIN)
    units = np.append(units, LOSS_STD * is_fitted)
    return LineProblem(data, Line(logarithm, delays, thin.losses), units, is_pooled=True)


def _without_gains(problem: LineProblem, x: Array) -> LineProblem:
    """With the losses that are negative at x held at zero."""
    origin = problem.origin
    is_kept = (problem.line(x).losses.sizes >= 0) | (np.arange(COUNT) >= SERIES_DISPERSION)
    origin = replace(origin, losses=replace(origin.losses, sizes=origin.losses.sizes * is_kept))
    return replace(problem, origin=origin, units=np.append(problem.units[:-COUNT], problem.units[-COUNT:] * is_kept))


def _fitted(data: Band, thin: Line, edges: tuple[int, ...]) -> Sections:
    problem, top, count = _problem(data, thin, edges), data.omega[-1], len(edges) - 1
    fit, prior, stop = Fit(np.zeros(len(problem.units))), _StandardPrior(), Stop(MOST_STEPS, GAIN)

    def steps() -> Iterator[Step]:
        nonlocal problem
        for band in rising(_FIRST * top, top, 2)[:-1]:
            yield Step(replace(problem, data=data.below(band)).weighted_at(fit), prior, stop, band)
        for left in reversed(range(_ROUNDS)):
            problem = _without_gains(problem.weighted_at(fit, is_final=not left), fit.x)
            yield Step(problem, prior, stop, top)

    covariance = np.linalg.inv(fit.finish(steps()).hessian.matrix)
    # An edge counts twice, since it was searched for.
    unknowns = len(fit.x) - np.trace(covariance) + count - 1
    covariance *= np.outer(problem.units, problem.units)
    return Sections(problem.line(fit.x), covariance, data, problem.residuals_of(fit), unknowns, count)


def sections_for(data: Band, thin: Line, count: int) -> Sections | None:
    """As many as pay, starting from a line of thin layers, of which `count` come before any end."""
    shortest = min(max(round(_SHORTEST * 2 * math.pi / data.omega[-1] / thin.delays[0]), 1), count)
    best, failures = None, 0
    for edges in dict.fromkeys(_edges(thin.logarithm[:count], shortest, least) for least in _LEAST_STEPS):
        if len(edges) - 1 > _MOST or failures == _PATIENCE:
            break
        found, failures = _fitted(data, thin, edges), failures + 1
        if best is None or found.beats(best):
            best, failures = found, 0
        elif found.power < (best.rival or best).power:
            best = replace(best, rival=found)
    return best
