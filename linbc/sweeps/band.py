"""The values of a sweep that a fit takes, and how it weights and judges what it leaves of them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..numerics.tensor import Array
from .sweep import Sweep

# Frequencies that are kept for each period that the line holds, and at least. Closer ones are merged.
_KEPT, _LEAST_KEPT = 24, 200
# A matched line has next to no echo, so its misfit is held against this share of the wave that goes in.
_FAINTEST = 0.1
# The most that neighbouring residuals are taken to be correlated.
_ALIKE = 0.9
# Their power is averaged over this share of the band, and no frequency counts as quieter than this share of the mean.
_SMOOTHED, _LEAST_POWER = 0.08, 0.02
# The least noise that is believed.
_QUIETEST = 1e-6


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

    def misfit(self, predicted: Array) -> float:
        """The share of the values, beyond their noise, that is not explained."""
        left = max(np.mean(np.abs(self.values - predicted) ** 2) - self.noise, 0)
        return math.sqrt(left / max(np.mean(np.abs(self.values) ** 2), _FAINTEST**2))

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


def weights_for(residuals: Array) -> Array:
    """1/σ of each value. Errors of the model grow with it, and neighbours share them, so fewer of those count."""
    power = np.abs(residuals) ** 2 / 2
    power = (
        gaussian_filter1d(power, _SMOOTHED * power.shape[1], mode="mirror") + _LEAST_POWER * power.mean() + _QUIETEST**2
    )
    level = residuals / np.sqrt(power)
    alike = min(abs(np.vdot(level[:, 1:], level[:, :-1])) / (np.vdot(level, level).real or 1), _ALIKE)
    return np.sqrt((1 - alike) / (1 + alike) / power)
