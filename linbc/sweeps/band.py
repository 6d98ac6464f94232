"""The values of a sweep that a fit takes, and how it weights and judges what it leaves of them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ..numerics.tensor import Array
from .sweep import Sweep

# Frequencies that are kept for each period that the line holds, and at least. Closer ones are merged.
_KEPT, _LEAST_KEPT = 24, 200
# A matched line has next to no echo, so its misfit is held against this share of the wave that goes in.
_FAINTEST = 0.1
# Residuals are averaged over this share of the band, and no frequency is quieter than this share of their mean power.
_SMOOTHED, _LEAST_POWER = 0.08, 0.02
# The least noise that is believed. No analyser is quieter, and no fit converges much further.
_QUIETEST = 1e-5
# No model of a line, and no calibration, is true to less than this misfit.
_CALIBRATED = 4e-3


@dataclass(frozen=True, eq=False)
class Band:
    omega: Array
    s: Array
    used: Array
    """Which entries of S count."""
    noise: float
    """The variance of a complex value's own scatter."""

    @property
    def values(self) -> Array:
        """As (entry, frequency)."""
        return self.s[:, self.used].T

    @property
    def power(self) -> float:
        return max(float(np.mean(np.abs(self.values) ** 2)), _FAINTEST**2)

    def misfit(self, residuals: Array) -> float:
        """The share of the values, beyond their noise, that is not explained."""
        return math.sqrt(max(np.mean(np.abs(residuals) ** 2) - self.noise, 0) / self.power)

    def below(self, band: float) -> "Band":
        count = max(int(np.searchsorted(self.omega, band * (1 + 1e-9))), 8)
        return replace(self, omega=self.omega[:count], s=self.s[:count])


def merged(sweep: Sweep, used: Array, total: float) -> Band:
    """Close frequencies as the middle of a parabola through them."""
    s = sweep.s[:, : len(used), : len(used)]
    step = min(2 * math.pi / (_KEPT * total), sweep.omega[-1] / _LEAST_KEPT)
    omega, values = [], []
    for group in np.split(np.arange(len(s)), np.flatnonzero(np.diff(sweep.omega // step)) + 1):
        x = (sweep.omega[group] - sweep.omega[group].mean()) / step
        weights = np.linalg.pinv(np.vander(x, 3))[-1:] if len(group) > 4 else np.eye(len(group))
        omega.append(weights @ sweep.omega[group])
        values.append(np.tensordot(weights, s[group], 1))
    merged = np.concatenate(values)
    # Sixth differences leave a smooth sweep's noise alone, with 924 times its variance.
    noise = float(np.median(np.abs(np.diff(merged[:, used], 6, axis=0)) ** 2)) / 924 / math.log(2)
    return Band(np.concatenate(omega), merged, used, noise)


def _independent(residuals: Array) -> float:
    """The share of them that counts, by Satterthwaite's rule. Noise fills all delays, and an error of the model few."""
    power = np.abs(scipy.fft.fft(residuals)) ** 2 + np.finfo(float).eps
    return min(2 * float(np.mean(power.mean(1) ** 2) / np.mean(power**2)), 1)


def _power(residuals: Array) -> Array:
    """Of the real or the imaginary part, about each frequency."""
    power = np.abs(residuals) ** 2 / 2
    smoothed = gaussian_filter1d(power, _SMOOTHED * power.shape[1], mode="mirror")
    return smoothed + _LEAST_POWER * power.mean() + _QUIETEST**2


def weights_for(residuals: Array) -> Array:
    """1/σ of each value. Errors of the model grow with it, and neighbours share them, so fewer of those count."""
    power = _power(residuals)
    return np.sqrt(_independent(residuals / np.sqrt(power)) / power)


@dataclass(frozen=True, eq=False)
class Fit:
    residuals: Array
    unknowns: float
    """As many as the data determine."""

    @property
    def power(self) -> float:
        return float(np.mean(np.abs(self.residuals) ** 2)) + _QUIETEST**2

    def beats(self, other: "Fit", data: Band) -> bool:
        """By Schwarz's criterion, for the n independent values that the closer fit leaves.

        More unknowns also mimic the errors of the model, so they earn nothing for a gain of that size.
        """
        closer = min(self, other, key=lambda fit: fit.power).residuals
        power = _power(closer)
        n = 2 * power.sum() ** 2 / np.sum(power**2) * _independent(closer / np.sqrt(power))
        few, many = sorted((self, other), key=lambda fit: fit.unknowns)
        mimicked = (data.misfit(closer) ** 2 + _CALIBRATED**2) * data.power
        gain = n * math.log(few.power / (many.power + mimicked))
        return (gain > (many.unknowns - few.unknowns) * math.log(n)) == (self is many)
