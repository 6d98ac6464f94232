"""Priors, and the Tikhonov weight by maximum evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...numerics.tensor import Array
from .quadratic import MOST_DENSE, ROUND_OFF, Quadratic, diagonal_of

# The weights that are tried, as fractions of the largest entry: from one that changes no digit to one that
# leaves no result.
_WEIGHTS = 10.0 ** np.arange(-24, 6.1, 0.25)
# Bins of eigenvalues for each power of e.
_BINS = 20
# The variance of a group is at most this multiple of its typical square: two deviations.
_SPARE = 4.0
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Of the linear model d = J x + r about an iterate, for `count` data whose noise is white."""

    matrix: Array
    """JᵀJ or its diagonal, perhaps approximately."""
    x: Array
    gradient: Array
    """Jᵀr, for the residual r at x."""
    squares: float
    """rᵀr."""
    count: float
    noise: float = 0.0
    """The part of those squares that is known to be noise."""
    model_error: float = 0.0
    """Further squares that count as noise, since the linear model errs by so much."""
    is_exact: bool = True


class Prior(Protocol):
    def precision(self, equations: NormalEquations, previous: Quadratic | None) -> Quadratic:
        """The P of the penalty xᵀP x that is added to the squares in the next step. `previous` is the last one."""


def evidence_weight(
    equations: NormalEquations, group: Array, std: Array, others: Array, slack: float = 0.0
) -> tuple[float, float]:
    """The α of the penalty α Σ (x/std)² on a group of unknowns that has the greatest evidence; and the variance σ².

    The other unknowns are integrated out under their diagonal precision. With the eigenvalues μ of what is then left of
    JᵀJ, and the components β of Jᵀd, −2 log of the evidence is

        (dᵀd − Σ β²/(μ + α)) / σ² + Σ log(1 + μ/α).

    σ² is that of the noise, or of what no x can fit if that is more. With `slack`, α is the least at which the sum is
    within so much of its minimum.
    """
    # The value of a free unknown makes no difference, but for the round-off that it would bring.
    matrix, x, std = equations.matrix, equations.x * np.isfinite(std), std[group]
    vector = Quadratic(matrix) @ x + equations.gradient
    total = equations.squares + float(x @ (equations.gradient + vector))
    scale = (diagonal_of(matrix)[group] * std**2).max() or 1.0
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
    # Where eigenvalues are lost in round-off, the weight has to stand in for them.
    scale = max(scale, mu.max())
    alpha = scale * _WEIGHTS[_WEIGHTS + mu.min() / scale >= ROUND_OFF, None]
    most, counts = beta**2 / (mu + alpha[0]), np.ones(len(mu))
    if len(mu) > MOST_DENSE:  # Eigenvalues that agree to a few per cent are summed first.
        bins = (_BINS * np.log1p(mu / alpha[0])).astype(int)
        counts, mu, most = (np.bincount(bins, each).astype(float) for each in (counts, mu, most))
        mu = mu / np.maximum(counts, 1)
    left = np.clip(total - most.sum(), equations.noise, equations.squares) + equations.model_error
    variance = max(left, ROUND_OFF**2 * total, _TINY) / equations.count
    objective = (most * (alpha - alpha[0]) / (mu + alpha)).sum(1) / variance + np.log1p(mu / alpha) @ counts
    return float(alpha[np.argmax(objective <= objective.min() + slack), 0]), float(variance)


def _typical_square(equations: NormalEquations, group: Array, std: Array) -> float:
    """A bound on the variance of x/std, where JᵀJ is known by its diagonal alone.

    Too few data make large unknowns spill onto the many small ones, and the evidence would take that for their size.
    So here each octave of the unknowns, from the largest `std` down, has one vote. It votes with its mean square, since
    most unknowns of a symmetric object vanish.
    """
    seen = np.flatnonzero(group & (equations.matrix > 0))
    seen = seen[np.argsort(-std[seen], kind="stable")]
    if not seen.size:
        return math.inf
    squares = ((equations.x[seen] + equations.gradient[seen] / equations.matrix[seen]) / std[seen]) ** 2
    octaves = np.log2(np.arange(seen.size) + 1).astype(int)
    return float(_SPARE * np.median(np.bincount(octaves, squares) / np.bincount(octaves))) or math.inf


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
            weight, variance = evidence_weight(equations, group, std, diagonal)
            if previous is not None and not equations.is_exact and (equations.x / std).any():
                # What a matrix misses would pass for huge unknowns that the data hardly see.
                weight = max(weight, variance / np.abs(equations.x / std).max() ** 2)
            if equations.matrix.ndim == 1:
                weight = max(weight, variance / _typical_square(equations, group, std))
            diagonal[group] = weight / std[group] ** 2
        return Quadratic(diagonal)
