"""Continuation: a sequence of problems, each of which starts where the last one ended."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.tensor import Array
from .gauss_newton import Iterate, Stop, gauss_newton
from .priors import Prior
from .problem import Problem

# A fit that has used up its steps has still converged if the last few changed its result by less than this fraction;
# and one that finds no step downhill, if the step that it could not take would have, or it leaves no more of the data.
_SETTLED = 3e-3


@dataclass(frozen=True)
class Step:
    """One step of a continuation."""

    problem: Problem
    prior: Prior
    stop: Stop
    band: float = math.inf
    """The highest frequency in its data."""
    mean: Array | float = 0.0
    """The prior's. Where the data of earlier steps are left out, their result stands in for them here."""


def _has_settled(last: Iterate, stop: Stop) -> bool:
    if last.residual <= stop.enough or stop.drift(last) < _SETTLED:
        return True
    if last.steps >= stop.steps:
        return False
    return stop.is_converged(last) or last.residual < _SETTLED or stop.remaining(last) < _SETTLED


class Fit:
    """The state of a continuation, which can be read at any moment. The next step may depend on it."""

    def __init__(self, x: Array) -> None:
        self.x, self.band, self.is_converged = x, 0.0, False
        self.last: Iterate | None = None
        self.history: list[tuple[float, float]] = []
        """For each iterate, the band and the relative size of the residual."""

    @property
    def iterate(self) -> Iterate:
        assert self.last is not None
        return self.last

    def follow(self, steps: Iterable[Step]) -> Iterator[Iterate]:
        """Fit each step in turn, and yield whenever x has moved."""
        for step in steps:
            self.band, self.is_converged = step.band, False
            for iterate in gauss_newton(step.problem, self.x, step.prior, step.stop, step.mean):
                self.last, self.x = iterate, iterate.x
                self.history.append((self.band, iterate.residual))
                if iterate.steps:
                    yield iterate
            self.is_converged = _has_settled(self.iterate, step.stop)

    def finish(self, steps: Iterable[Step]) -> Iterate:
        for _ in self.follow(steps):
            pass
        return self.iterate


def rising(lowest: float, highest: float, ratio: float) -> Array:
    """The frequencies of a continuation: from the lowest to the highest, both included, in equal ratios up to this."""
    if lowest >= highest:
        return np.array([highest])
    return np.geomspace(lowest, highest, math.ceil(math.log(highest / lowest, ratio) - 1e-9) + 1)
