"""The error that is not due to noise: its size, and the warning that it deserves."""

import math

import numpy as np
from scipy.special import chdtri

from ..errors import warn
from ..media.series import Series
from ..numerics.tensor import Array

# Shares of the result's RMS: a doubt above the first widens the error bars, and one above the second gives a warning,
STATED, ALARM = 0.007, 0.03
# unless it is below this share of the noise's error, which the bars state anyway.
_DROWNED = 0.5
# The chance that noise alone passes for an error, and the factor by which its estimated power may be too low.
_CHANCE, _UNDERRATED = 1e-3, 1.5
# So many deviations of a result are taken for noise when its contrast is measured.
_NOISY = 3.0
# The weights of the two terms of the second order.
_SQUARE, _SHIFT = 0.7, 1.0

NONLINEAR = 'the contrast is too large, and the linearization errs by about that share: try method="nonlinear"'
NOISE = "the noise is about as large as the result: average more shots, or ask for fewer modes"
UNKNOWN = (
    "the background may be wrong, the instrument's gain, delay or offset may be off, or the contrast so large that "
    'the linearization errs (try method="nonlinear")'
)


def size_of(series: Series, coefficients: Array) -> float:
    """The RMS over the box of a series, or of the noise that has this factor."""
    return math.sqrt(float(np.sum(coefficients**2)) / 2**series.box.ndim)


def excess(squares: float, noise: float, freedom: float, trials: int = 1) -> float:
    """The part of a sum of squares that noise, whose own is expected to be `noise`, could not give in any trial."""
    freedom = max(freedom, 1)
    return squares - noise if squares > _UNDERRATED * noise * chdtri(freedom, _CHANCE / trials) / freedom else 0.0


def beyond_noise(doubt: float, series: Series, squares: float, trials: int) -> float:
    """A doubt from a fit to moments, if the noise that they share, with these squares in the series, cannot give it."""
    variance = squares / 2**series.box.ndim
    return math.sqrt(excess(doubt**2 + variance, variance, series.size / 2, trials))


def from_means(series: Series, means: Array, variances: Array) -> float:
    """The doubt from moments that should all equal ∫ ρ̇, whatever detail it has beyond the modes.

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
    shares = variances / (variances.sum() or 1)
    beyond = excess(squares.sum(), variances.sum(), min(1 / float(shares @ shares or 1), count - 1)) / (count - 1)
    return math.sqrt(beyond * series.size) / (2**series.box.ndim * series.box.jacobian)


def of_linearization(series: Series, rho_dot: Array, deviation: Array, base: Array | float) -> float:
    """The RMS of the second-order terms, from the result on its grid.

    One is the contrast times ρ̇. The other is ∇ρ̇ times the distance ∫ ρ̇/2ρ₀ dx by which the delay on the way from a
    wall displaces a feature.
    """
    seen = np.sign(rho_dot) * np.maximum(np.abs(rho_dot) - _NOISY * deviation, 0)
    contrast = seen / base
    squares = (_SQUARE * contrast * seen) ** 2
    for axis in range(seen.ndim):
        before = (np.cumsum(contrast, axis) - contrast / 2) / 2
        after = contrast.sum(axis, keepdims=True) / 2 - before
        squares += (_SHIFT * np.gradient(seen, axis=axis)) ** 2 * (before**2 + after**2) / (2 * seen.ndim)
    return math.sqrt(squares[series.inside].mean())


def stands_out(size: float, noise: float) -> bool:
    return size >= _NOISY * noise


def plain_cause(size: float, noise: float, otherwise: str) -> str:
    """Where no fault is found, a result that hardly stands above its error bars is blamed on the noise."""
    return otherwise if stands_out(size, noise) else NOISE


def is_alarming(doubt: Array, size: Array, noise: Array) -> Array:
    """Of RMS values for each case: the doubt's, the result's and that of its error bars."""
    return (doubt > ALARM * size) & (doubt > _DROWNED * noise)


def report(share: float, misfit: float, cause: str) -> None:
    amount = f"about {share:.0%} of its size" if share < 1 else "more than its own size"
    warn(f"the result may err by {amount}, and leaves a misfit of {misfit:.0%} in the data: {cause}")
