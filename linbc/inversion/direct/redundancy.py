"""Estimates of the model error from moments that the data give more than once."""

import math

import numpy as np
from scipy.special import chdtri

from ...media.series import Series
from ...numerics.tensor import Array

# The chance that noise alone passes for an error, and the factor by which its estimated power may be too low.
_CHANCE, _UNDERRATED = 1e-3, 1.5


def excess(squares: float, noise: float, freedom: float, trials: int = 1) -> float:
    """The part of a sum of squares that noise, whose own is expected to be `noise`, could not give in any trial."""
    freedom = max(freedom, 1)
    return squares - noise if squares > _UNDERRATED * noise * chdtri(freedom, _CHANCE / trials) / freedom else 0.0


def beyond_shared_noise(error: float, series: Series, squares: float, trials: int) -> float:
    """An error from a fit to moments, if their common noise, with these squares in the series, cannot give it."""
    variance = squares / 2**series.box.ndim
    return math.sqrt(excess(error**2 + variance, variance, series.size / 2, trials))


def from_means(series: Series, means: Array, variances: Array) -> float:
    """The error from moments that should all equal ∫ ρ̇, whatever detail it has beyond the modes.

    Each of the series' moments errs as much as these scatter beyond their noise, and Parseval's identity does the rest.
    The noise is given by the means' variances, or by their covariance if they share it.
    """
    if (count := len(means)) < 2:
        return 0.0
    squares = np.abs(means - means.mean()) ** 2
    if variances.ndim == 2:
        centred = variances - variances.mean(0)
        variances = np.maximum(np.linalg.eigvalsh(centred - centred.mean(1, keepdims=True)), 0)
    else:
        variances = variances * (1 - 1 / count)
    fractions = variances / (variances.sum() or 1)
    beyond = excess(squares.sum(), variances.sum(), min(1 / float(fractions @ fractions or 1), count - 1)) / (count - 1)
    return math.sqrt(beyond * series.size) / (2**series.box.ndim * series.box.jacobian)
