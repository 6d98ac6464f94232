"""Does a nuisance parameter explain the misfit? The F-test, in Wald's form, which needs no second fit."""

import math
from dataclasses import dataclass

import numpy as np

from ...media.medium import Medium
from ...numerics.tensor import Array
from ..core.gauss_newton import Iterate
from ..fitting.nuisance import Nuisance

DEVIATIONS = 4.5
"""A parameter is significant so many deviations from its nominal value, which chance gives once in 20,000 tests."""
# An error of the model is smooth, unlike noise, and has about so many degrees of freedom.
_FREEDOM = 40


@dataclass(frozen=True)
class Significant:
    """The posterior of a fit in the linear approximation, given that the other nuisance parameters are nominal."""

    x: Array
    covariance: Array
    names: list[str]
    """The most significant first."""

    @classmethod
    def of(cls, iterate: Iterate, nuisance: Nuisance, least: Array | float = 0.0) -> "Significant":
        """By backward elimination. No θ below `least` is significant, however sure the fit is of it.

        Setting θ to zero raises the squares by θ²/C, where C is its entry in (JᵀJ + P)⁻¹. That is held against the
        variance of the noise, or that of the squares beyond it if it is greater.
        """
        inverse = iterate.hessian.preconditioned(np.eye(len(iterate.x)))
        x = iterate.x + inverse @ iterate.descent
        variance = max(iterate.squares / iterate.problem.count, iterate.excess / _FREEDOM)
        first, kept = len(x) - len(nuisance.names), list(range(len(nuisance.names)))
        floors = (np.broadcast_to(least, len(kept)) / DEVIATIONS) ** 2 + np.finfo(float).tiny

        def score(index: int) -> float:
            own = variance * inverse[first + index, first + index]
            return abs(x[first + index]) / math.sqrt(max(own, floors[index]))

        while kept and score(weakest := min(kept, key=score)) < DEVIATIONS:
            column = inverse[first + weakest] / (inverse[first + weakest, first + weakest] or 1)
            x, inverse = x - column * x[first + weakest], inverse - np.outer(column, inverse[first + weakest])
            kept.remove(weakest)
        return cls(x, variance * inverse, [nuisance.names[index] for index in sorted(kept, key=score, reverse=True)])


def described(name: str, nuisance: Nuisance, background: Medium, x: Array) -> str:
    """A nuisance parameter as a cause, with its remedy."""
    value = nuisance.value(name, background, nuisance.split(x)[1])
    remedy = f'fit it with unknown=["{name}"], or --unknown {name}'
    if name == "damping":
        return f"the waves suffer a loss, at a damping rate of {value:.3g}: {remedy}"
    if name == "gain" and value < 0:
        remedy = (
            f"the polarity is reversed, for a source is the outward derivative: change the gain's sign, or {remedy}"
        )
    article, digits = "an" if name == "offset" else "a", 5 if name == "gain" else 3
    return f"the responses have {article} {name} of {value:.{digits}g}: {remedy}"
