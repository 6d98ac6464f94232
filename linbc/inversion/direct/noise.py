"""The error bars of an estimator, as a factor of its coefficients' covariance."""

import numpy as np

from ...numerics.tensor import Array
from ...numerics.work import slices
from ..estimate import noise_factor
from .moments import Estimator, Moments

# An independent term of the noise has a column of its own if it is one of so many, or as large as if it were.
_EXACT = 1024
# For the others, columns × coefficients is about this, within limits: a longer series has more points to average over.
_ENTRIES, _DRAWS = 1 << 13, (12, 256)
_BLOCK = 1 << 20


class Dense:
    """An estimator that is held as a matrix (function, group, a, b)."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def __call__(self, halves: Array) -> Array:
        return np.tensordot(self.matrix, halves, 3)


def propagated(moments: Moments, estimator: Estimator, case: int, size: int) -> tuple[Array, int]:
    """The factor (function, draw) for a series of a size, and how many of its last columns are sampled.

    Where the noise has too many independent terms, the small ones share columns, with random signs. Each term's own
    part of the variance is then still exact, and the cross terms vanish on average.
    """
    root, sigma = moments.noise_roots(case)
    if not sigma.any():
        return np.zeros((size, 0)), 0
    if isinstance(estimator, Dense):
        columns = root.swapaxes(-1, -2) @ estimator.matrix[:, :, None] * sigma[:, :, None]
        return noise_factor(columns.reshape(size, -1) @ columns.reshape(size, -1).T), 0
    terms, rng = root.size, np.random.default_rng(0)
    sizes = ((root**2).sum(2)[..., None] * sigma[:, :, None] ** 2).ravel()
    shared = (sizes * _EXACT < sizes.sum()) & (terms > _EXACT)
    own = terms - int(shared.sum())
    sampled = min(int(np.clip(_ENTRIES // size, *_DRAWS)), terms - own)
    column, draws = np.cumsum(~shared) - 1, own + sampled
    column[shared] = own + rng.permutation(terms - own) % max(sampled, 1)
    values = (rng.choice([-1.0, 1.0], root.shape) * sigma[:, :, None]).ravel()
    factor = np.empty((size, draws))
    for part in slices(draws, _BLOCK // terms):
        chosen = np.flatnonzero((column >= part.start) & (column < part.stop))
        white = np.zeros((terms, part.stop - part.start))
        white[chosen, column[chosen] - part.start] = values[chosen]
        halves = (root @ white.reshape(*root.shape[:3], -1)).sum(1)
        factor[:, part] = estimator(halves.reshape(len(root), *root.shape[2:], -1))
    return factor, sampled
