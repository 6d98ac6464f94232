"""The noise of a sweep, and the weights of what a fit leaves of it."""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ..numerics.tensor import Array

# The least residual that is believed. No analyser is quieter, and no fit converges much further.
_QUIETEST = 1e-5
# A residual's power is averaged over this fraction of the band, and is nowhere less than this fraction of its mean.
_SMOOTHED, _LEAST_POWER = 0.08, 0.02


def noise_variance(values: Array) -> float:
    """Of complex values (frequency, ...) that are smooth but for their noise.

    Sixth differences leave only the noise, with C(12, 6) times its variance. A median square is log 2 times the mean.
    """
    return float(np.median(np.abs(np.diff(values, 6, axis=0)) ** 2)) / math.comb(12, 6) / math.log(2)


def white_variance(residuals: Array) -> float:
    """Of complex residuals (entry, frequency) at even steps.

    Noise fills all delays and all frequencies. Echoes fill few delays, and a slow change of the line few frequencies.
    """
    both = (residuals, scipy.fft.fft(residuals, norm="ortho"))
    return min(float(np.median(np.abs(values) ** 2)) for values in both) / math.log(2)


def mean_power(residuals: Array) -> float:
    return float(np.mean(np.abs(residuals) ** 2)) + _QUIETEST**2


def _local_power(residuals: Array) -> Array:
    """Of the real or the imaginary part of residuals (entry, frequency), about each frequency."""
    power = np.abs(residuals) ** 2 / 2
    smoothed = gaussian_filter1d(power, _SMOOTHED * power.shape[1], mode="mirror")
    return smoothed + _LEAST_POWER * power.mean() + _QUIETEST**2


def _independent_fraction(residuals: Array) -> float:
    """By Satterthwaite's rule. Noise fills all delays, and an error of the model few."""
    power = np.abs(scipy.fft.fft(residuals)) ** 2 + np.finfo(float).eps
    return min(2 * float(np.mean(power.mean(1) ** 2) / np.mean(power**2)), 1)


def independent_count(residuals: Array) -> float:
    """The number of independent real values of equal size that they are worth."""
    power = _local_power(residuals)
    return float(2 * power.sum() ** 2 / np.sum(power**2)) * _independent_fraction(residuals / np.sqrt(power))


def weights_for(residuals: Array) -> Array:
    """1/σ of each value. Errors of the model grow with it, and are correlated between neighbours, so fewer count."""
    power = _local_power(residuals)
    return np.sqrt(_independent_fraction(residuals / np.sqrt(power)) / power)
