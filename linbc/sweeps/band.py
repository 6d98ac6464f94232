"""The values of a sweep that a fit takes, and the misfit to them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.tensor import Array
from .noise import noise_variance
from .sweep import Sweep

# Frequencies that are kept for each period that the line holds, and at least. Closer ones are merged.
_KEPT, _LEAST_KEPT = 24, 200
# A matched line reflects next to nothing, so its misfit is held against this fraction of the wave that goes in.
_FAINTEST = 0.1
EXPLAINED = 0.04
"""The largest misfit at which a line explains a band."""


@dataclass(frozen=True, eq=False)
class Band:
    omega: Array
    values: Array
    """As (entry, frequency)."""
    used: Array
    """Which entries of S count."""
    noise: float
    """The variance of a complex value's noise."""

    @property
    def power(self) -> float:
        return max(float(np.mean(np.abs(self.values) ** 2)), _FAINTEST**2)

    def misfit(self, residuals: Array) -> float:
        """The fraction of the values, beyond their noise, that is not explained."""
        return math.sqrt(max(np.mean(np.abs(residuals) ** 2) - self.noise, 0) / self.power)

    def below(self, band: float) -> "Band":
        count = max(int(np.searchsorted(self.omega, band * (1 + 1e-9))), 8)
        return replace(self, omega=self.omega[:count], values=self.values[:, :count])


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
    kept = np.concatenate(values)[:, used]
    return Band(np.concatenate(omega), kept.T, used, noise_variance(kept))
