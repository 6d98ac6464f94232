"""A line as a few uniform sections, whose edges are free. None starts out shorter than the band can resolve."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..media.loss import Loss
from ..numerics.tensor import Array
from .band import Band, weights_for
from .layers import scattering

# A section lasts at least this share of the shortest period, one way, and two such differ by at least one of these.
_SHORTEST, _LEAST_STEPS = 0.25, (0.6, 0.3, 0.15, 0.07, 0.03, 0.015)
# A line is no row of sections if it has more than so many, or more than a few and this share of those that fit.
_MOST, _FEW, _CROWDED = 24, 6, 0.45
# Above this misfit, sections that are no better than fewer show that the line is smooth.
_HOPELESS = 0.1
# More sections always mimic some errors of the model, so they must bring the misfit below this share.
_BETTER = 0.5
# What is expected of the change of a section's log Z, of the logarithm of its delay, and of the loss tangent.
_EXPECTED = 1.0, 0.1, 0.1
# The shares of the band that are fitted in turn.
_SHARES = 0.25, 0.5, 1, 1
# A last section that goes on for ever has its delay held within this.
_HELD = 1e-9
_STEPS = 8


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
class Sections:
    logarithm: Array
    delays: Array
    covariance: Array
    """Of those two, and of the loss tangent."""
    tangent: tuple[float, float]
    misfit: float
    rival: "Sections | None" = None
    """More sections that fit better, though not by enough. How they differ goes into the deviation."""

    @classmethod
    def fitted(
        cls, data: Band, layers: Array, edges: tuple[int, ...], step: float, loss: Loss, has_end: bool, end: Array
    ) -> "Sections":
        count = len(edges) - 1
        means = np.append([np.median(part) for part in np.split(layers, edges[1:-1])], end)
        start = np.concatenate([means, np.log(np.diff(edges)), [loss.loss_tangent]])
        expected = np.repeat(_EXPECTED, [len(means), count, 1])
        expected[-2] = expected[-2] if has_end else _HELD

        def predicted(change: Array) -> Array:
            x = start + expected * change
            delays = np.append(np.exp(x[len(means) : -1]), np.ones(len(end))) * step
            return scattering(
                data.omega, x[: len(means)], delays, replace(loss, loss_tangent=x[-1]), len(data.used), False
            )[0][:, data.used].T

        change = np.zeros(len(start))
        for share in _SHARES:
            # The low frequencies go first, since a line that rings has many minima.
            heard = data.omega <= max(share * data.omega[-1], data.omega[min(_FEW, len(data.omega) - 1)])
            # With so few unknowns, weights of their own would let some entries of S be given up for the others.
            weights = np.mean(weights_for((data.values - predicted(change))[:, heard]) ** -2) ** -0.5 * heard
            found = least_squares(
                lambda c, w=weights: np.append(((predicted(c) - data.values) * w).ravel().view(float), c),
                change,
                max_nfev=_STEPS,
            )
            change = found.x
        x, kept = start + expected * change, np.delete(np.arange(len(start)), np.arange(count, len(means)))
        delays, covariance = np.exp(x[len(means) : -1]) * step, np.linalg.inv(found.jac.T @ found.jac)
        units = expected[kept] * np.concatenate([np.ones(count), delays, [1]])
        covariance = covariance[np.ix_(kept, kept)] * np.outer(units, units)
        return cls(
            x[:count], delays, covariance, (x[-1], math.sqrt(covariance[-1, -1])), data.misfit(predicted(change))
        )

    @property
    def total(self) -> tuple[float, float]:
        own = slice(len(self.delays), -1)
        return float(self.delays.sum()), math.sqrt(self.covariance[own, own].sum())

    def on(self, count: int) -> tuple[Array, Array]:
        """log Z and its deviation in the middles of even layers. Next to an edge it may be that of the other side."""
        from scipy.special import ndtr

        edges, sections = np.cumsum(self.delays), len(self.delays)
        delay = (np.arange(count) + 0.5) * edges[-1] / count
        which = np.searchsorted(edges[:-1], delay)
        spread = (
            np.sqrt(self.covariance[sections:-2, sections:-2].cumsum(0).cumsum(1).diagonal()) + np.finfo(float).tiny
        )
        doubt = ndtr(-np.abs(delay[:, None] - edges[:-1]) / spread) @ np.diff(self.logarithm) ** 2
        if self.rival is not None:
            doubt += (self.rival.on(count)[0] - self.logarithm[which]) ** 2
        return self.logarithm[which], np.sqrt(self.covariance.diagonal()[which] + doubt)


def sections_for(data: Band, layers: Array, step: float, loss: Loss, has_end: bool, end: Array) -> Sections | None:
    """As many as pay, from the log Z of thin layers. `end` holds that of any open or shorted end."""
    shortest = min(max(round(_SHORTEST * 2 * math.pi / data.omega[-1] / step), 1), len(layers))
    best = None
    for edges in dict.fromkeys(_edges(layers, shortest, least) for least in _LEAST_STEPS):
        if len(edges) - 1 > min(_MOST, max(_CROWDED * len(layers) / shortest, _FEW)) or (best and not best.misfit):
            break
        found = Sections.fitted(data, layers, edges, step, loss, has_end, end)
        if best is None or found.misfit < _BETTER * best.misfit:
            best = found
        elif found.misfit < (best.rival or best).misfit:
            best = replace(best, rival=found)
        elif found.misfit > max(_HOPELESS, best.misfit):
            break
    return best
