"""The error bars of an estimator, as a factor of its coefficients' covariance."""

import numpy as np

from ...numerics.tensor import Array
from ...numerics.work import slices
from ..estimate import noise_factor
from .moments import Estimator, Moments

# Up to so many independent terms of the noise, each has a column of its own.
_EXACT = 1024
# Beyond that, columns × coefficients is about this, within limits: a longer series has more points to average over.
_EFFORT, _DRAWS = 1 << 15, (32, 256)
_BLOCK = 1 << 20


class Dense:
    """An estimator that is held as a matrix (function, group, a, b)."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def __call__(self, halves: Array) -> Array:
        return np.tensordot(self.matrix, halves, 3)


def propagated(moments: Moments, estimator: Estimator, case: int, size: int) -> tuple[Array, bool]:
    """The factor (function, draw) for a series of a size, and whether it is sampled.

    Where the noise has too many independent terms, they share columns, with random signs. Each term's own part of
    the variance is then still exact, and the cross terms vanish on average. Neighbouring terms never share a column,
    so the few of lowest λ, which may outweigh all others, have no cross terms among themselves.
    """
    root, sigma = moments.noise_roots(case)
    if not sigma.any():
        return np.zeros((size, 0)), False
    if isinstance(estimator, Dense):
        columns = root.swapaxes(-1, -2) @ estimator.matrix[:, :, None] * sigma[:, :, None]
        return noise_factor(columns.reshape(size, -1) @ columns.reshape(size, -1).T), False
    terms, rng = root.size, np.random.default_rng(0)
    draws = terms if terms <= _EXACT else int(np.clip(_EFFORT // size, *_DRAWS))
    column = rng.permuted(np.tile(np.arange(draws), (-(-terms // draws), 1)), axis=1).ravel()[:terms]
    values = (rng.choice([-1.0, 1.0], root.shape) * sigma[:, :, None]).ravel()
    factor = np.empty((size, draws))
    for part in slices(draws, _BLOCK // terms):
        chosen = np.flatnonzero((column >= part.start) & (column < part.stop))
        white = np.zeros((terms, part.stop - part.start))
        white[chosen, column[chosen] - part.start] = values[chosen]
        halves = (root @ white.reshape(*root.shape[:3], -1)).sum(1)
        factor[:, part] = estimator(halves.reshape(len(root), *root.shape[2:], -1))
    return factor, draws < terms
