"""A line as a few uniform sections, whose edges are free. None starts out shorter than the band can resolve."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..numerics.tensor import Array
from .band import Band, Fit, weights_for
from .layers import as_rows, scattering
from .losses import SERIES_DISPERSION, Losses

# A section lasts at least this share of the shortest period, one way, and two such differ by at least one of these.
_SHORTEST, _LEAST_STEPS = 0.25, 0.6 / 2.0 ** np.arange(8)
# More sections are not tried, nor any after so many sets in a row have failed to pay.
_MOST, _PATIENCE = 24, 2
# What is expected of the change of a section's log Z, and of the logarithm of its delay.
_EXPECTED = 1.0, 1.0
# The shares of the band that are fitted in turn, and the steps on each.
_SHARES, _STEPS = (0.25, 0.5, 1, 1, 1), 8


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


@dataclass(frozen=True, eq=False)
class Guess:
    layers: Array
    """The log Z of thin ones."""
    step: float
    """The delay of each."""
    end: Array
    """The log Z of any open or shorted end."""
    losses: Losses
    spread: Array
    """What is expected of the change of each loss."""


@dataclass(frozen=True, eq=False)
class Sections(Fit):
    logarithm: Array
    delays: Array
    losses: Losses
    covariance: Array
    """Of those three."""
    rival: "Sections | None" = None
    """More sections that fit better, though not by enough. How they differ goes into the deviation."""

    @classmethod
    def fitted(cls, data: Band, guess: Guess, edges: tuple[int, ...]) -> "Sections":
        count, layers = len(edges) - 1, len(edges) - 1 + len(guess.end)
        means = np.append([np.median(part) for part in np.split(guess.layers, edges[1:-1])], guess.end)
        start = np.concatenate([means, np.log(np.diff(edges)), 0 * guess.end, guess.losses.sizes])
        expected = np.append(np.repeat(_EXPECTED, layers), guess.spread)
        # From one port the last layer goes on for ever.
        expected[2 * layers - 1] *= len(data.used) == 2

        def parts(change: Array) -> tuple[Array, Array, Losses]:
            logarithm, delays, sizes = np.split(start + expected * change, [layers, 2 * layers])
            return logarithm, np.exp(delays) * guess.step, replace(guess.losses, sizes=sizes)

        def descended(change: Array, band: Band) -> Any:
            @lru_cache(1)
            def scattered(*change: float) -> tuple[Array, Array]:
                return scattering(band.omega, *parts(np.array(change)), band.used)

            # With so few unknowns, weights of their own would let some entries of S be given up for the others.
            weight = np.mean(weights_for(band.values - scattered(*change)[0]) ** -2) ** -0.5
            return least_squares(
                lambda c: np.append(weight * (scattered(*c)[0] - band.values).ravel().view(float), c),
                change,
                lambda c: np.vstack([weight * as_rows(scattered(*c)[1]).T * expected, np.eye(len(c))]),
                method="lm",
                max_nfev=_STEPS,
            )

        change = np.zeros(len(start))
        # The low frequencies go first, since a line that rings has many minima.
        for share in _SHARES:
            # No loss is a gain.
            gains = 2 * layers + np.flatnonzero(parts(change)[2].sizes[:SERIES_DISPERSION] < 0)
            if share == 1:
                start[gains] = expected[gains] = 0
            found = descended(change, data.below(share * data.omega[-1]))
            change = found.x
        (logarithm, delays, losses), covariance = parts(change), np.linalg.inv(found.jac.T @ found.jac)
        units = expected * np.concatenate([np.ones(layers), delays, np.ones(len(guess.spread))])
        kept = np.r_[:count, layers : layers + count, 2 * layers : len(start)]
        residuals = data.values - scattering(data.omega, logarithm, delays, losses, data.used)[0]
        # An edge counts twice, since it was searched for.
        unknowns, covariance = len(start) - np.trace(covariance) + count - 1, covariance * np.outer(units, units)
        return cls(residuals, unknowns, logarithm[:count], delays[:count], losses, covariance[np.ix_(kept, kept)])

    @property
    def total(self) -> tuple[float, float]:
        own = slice(len(self.delays), 2 * len(self.delays))
        return float(self.delays.sum()), math.sqrt(self.covariance[own, own].sum())

    def on(self, count: int) -> tuple[Array, Array]:
        """log Z and its deviation in the middles of even layers. Next to an edge it may be that of the other side."""
        from scipy.special import ndtr

        edges, sections = np.cumsum(self.delays), len(self.delays)
        delay = (np.arange(count) + 0.5) * edges[-1] / count
        which = np.searchsorted(edges[:-1], delay)
        inner = slice(sections, 2 * sections - 1)
        spread = np.sqrt(self.covariance[inner, inner].cumsum(0).cumsum(1).diagonal().clip(np.finfo(float).tiny))
        doubt = ndtr(-np.abs(delay[:, None] - edges[:-1]) / spread) @ np.diff(self.logarithm) ** 2
        if self.rival is not None:
            doubt += (self.rival.on(count)[0] - self.logarithm[which]) ** 2
        return self.logarithm[which], np.sqrt(self.covariance.diagonal()[which] + doubt)


def sections_for(data: Band, guess: Guess) -> Sections | None:
    """As many as pay."""
    shortest = min(max(round(_SHORTEST * 2 * math.pi / data.omega[-1] / guess.step), 1), len(guess.layers))
    best, failures = None, 0
    for edges in dict.fromkeys(_edges(guess.layers, shortest, least) for least in _LEAST_STEPS):
        if len(edges) - 1 > _MOST or failures == _PATIENCE:
            break
        found, failures = Sections.fitted(data, guess, edges), failures + 1
        if best is None or found.beats(best, data):
            best, failures = found, 0
        elif found.power < (best.rival or best).power:
            best = replace(best, rival=found)
    return best
