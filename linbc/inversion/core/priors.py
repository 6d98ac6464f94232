"""Priors, and the Tikhonov weight by maximum evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ...numerics.tensor import Array
from .quadratic import ROUND_OFF, Quadratic, diagonal_of

# The weights that are tried, as fractions of the largest eigenvalue: from round-off to one that leaves no result.
_WEIGHTS = ROUND_OFF * 10.0 ** np.arange(0, 19.1, 0.25)
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Of the linear model d ≈ J x about an iterate, for `count` data whose noise is white."""

    matrix: Array
    """JᵀJ or its diagonal, perhaps approximately."""
    x: Array
    gradient: Array
    """Jᵀr, for the residual r at x."""
    squares: float
    """rᵀr."""
    count: float
    floor: float = 0.0
    """Squares that count as noise whatever a step may gain, since the linear model errs by so much."""

    @cached_property
    def projection(self) -> tuple[Array, float]:
        """Jᵀd and dᵀd, with d = J x + r."""
        predicted = Quadratic(self.matrix) @ self.x
        return predicted + self.gradient, self.squares + float(self.x @ (2 * self.gradient + predicted))


class Prior(Protocol):
    def precision(self, equations: NormalEquations, previous: Quadratic | None) -> Quadratic:
        """The P of the penalty xᵀP x that is added to the squares in the next step. `previous` is the last one."""


def evidence_weight(
    equations: NormalEquations, group: Array, std: Array, others: Array, slack: float = 0.0
) -> tuple[float, float]:
    """The α of the penalty α Σ (x/std)² on a group of unknowns that makes the data likeliest; and the cost there.

    The other unknowns are integrated out under their diagonal precision. With the eigenvalues μ of what is then left of
    JᵀJ, and the components β of Jᵀd, −2 log of the evidence at the likeliest level of noise is

        count · log(cost) + Σ log(1 + μ/α),      cost = dᵀd − Σ β²/(μ + α).

    With `slack`, α is the least at which that is within so much of its minimum.
    """
    (vector, total), matrix, std = equations.projection, equations.matrix, std[group]
    scale, floor = (diagonal_of(matrix)[group] * std**2).max(), max(equations.floor, ROUND_OFF / 10 * total)
    if matrix.ndim == 1:
        total -= float(np.sum(vector[~group] ** 2 / (matrix + others + _TINY)[~group]))
        mu, beta = matrix[group] * std**2, vector[group] * std
    else:
        own, pulled = matrix[np.ix_(group, group)], vector[group]
        if not group.all():
            coupling = np.column_stack([matrix[np.ix_(~group, group)], vector[~group]])
            rest = Quadratic(matrix[np.ix_(~group, ~group)]).plus(Quadratic(others[~group]))
            taken = coupling.T @ rest.preconditioned(coupling)
            own, pulled, total = own - taken[:-1, :-1], pulled - taken[-1, :-1], total - taken[-1, -1]
        mu, vectors = np.linalg.eigh(own * np.outer(std, std))
        mu, beta = np.maximum(mu, 0), (pulled * std) @ vectors
    alpha = (max(scale, mu.max()) or 1.0) * _WEIGHTS[:, None]
    cost = np.maximum(total - (beta**2 / (mu + alpha)).sum(1), 0) + floor
    objective = equations.count * np.log(cost + _TINY) + np.log1p(mu / alpha).sum(1)
    best = int(np.argmax(objective <= objective.min() + slack))
    return float(alpha[best, 0]), float(cost[best])


@dataclass(frozen=True, eq=False)
class Tikhonov:
    """Independent Gaussian unknowns, with standard deviations in proportion to `std`. Any further ones are free.

    Each of the `groups`, by default all of them together, has a weight of its own, by maximum evidence.
    """

    std: Array
    groups: Sequence[Array] = ()

    def padded(self, size: int) -> tuple[Array, list[Array]]:
        """The deviations over all unknowns, infinite for the free ones, and the groups that are not empty."""
        free = (0, size - len(self.std))
        groups = [np.pad(group, free) for group in self.groups or [np.ones(len(self.std), bool)] if group.any()]
        return np.pad(self.std, free, constant_values=np.inf), groups

    def precision(self, equations: NormalEquations, previous: Quadratic | None) -> Quadratic:
        (std, groups), diagonal = self.padded(len(equations.x)), np.zeros(len(equations.x))
        if previous is not None:
            diagonal = previous.matrix.copy()
        elif len(groups) > 1:
            groups.insert(0, np.isfinite(std))
        for group in groups:
            diagonal[group] = evidence_weight(equations, group, std, diagonal)[0] / std[group] ** 2
        return Quadratic(diagonal)
