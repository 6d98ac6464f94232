"""What a set of sources asks of a solver: its frequencies, and its detail along the faces."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import fft, legendre, windows
from ..numerics.chunks import over_chunks
from ..numerics.tensor import Array, along
from .records import Layout, require_finite, rms

_BLENDS = 4


def blend_weights(count: int, blends: int, seed: int = 0) -> Array:
    """A fixed random matrix S (blend, count) with E[SᵀS] = I; the identity where that is no larger."""
    if count <= blends:
        return np.eye(count)
    return np.random.default_rng(seed).standard_normal((blends, count)) / math.sqrt(blends)


@dataclass(frozen=True, eq=False)
class Spectrum:
    omega: Array
    power: Array
    """The share of the sources' energy at each frequency."""
    still_on: bool
    """Whether a source has not died out by its last sample."""
    faces: tuple[Array, ...]
    """For each axis, a factor (degree, ...) of the energy in the Legendre coefficients along it."""
    onset: float = 0.0
    """The power that a kink at t = 0 aliases to each frequency: (dt² f'(0) / 12)², by Euler and Maclaurin."""

    @classmethod
    def of(cls, sources: Any, layout: Layout, tolerance: float) -> "Spectrum":
        """Measure sources (record, t, boundary) on a few random blends, in which all count alike."""
        weights = blend_weights(len(sources), _BLENDS)

        def blend(part: slice, chunk: Array) -> Array:
            size = rms(chunk)
            require_finite(size, "the source")
            return np.tensordot(weights[:, part] / np.where(size > 0, size, 1), chunk, 1)

        blends = np.sum(over_chunks(blend, [sources], "sources"), 0).transpose(2, 0, 1)
        still_on = bool(np.abs(blends[..., -2:]).max() > 10 * tolerance * np.abs(blends).max())
        if still_on:
            fade = windows.ramp(np.linspace(2, 0, layout.nt), windows.sharpness(tolerance))
            blends = blends * np.maximum(fade, 1e-3 * tolerance)
        length = fft.fast_length(2 * layout.nt)
        power = layout.sensors.weights @ (np.abs(fft.rfft(blends, length)) ** 2).sum(1)
        onset = layout.sensors.weights @ (((blends[..., 1] - blends[..., 0]) / 12) ** 2).sum(1)
        total, omega = power.sum() or 1, fft.frequencies(length, layout.dt)
        return cls(omega, power / total, still_on, _along_faces(blends, layout), float(onset / total))

    def above(self, omega: float) -> float:
        """The relative amplitude of all that lies above a frequency."""
        return math.sqrt(self.power[self.omega > omega].sum())

    def band(self, tolerance: float) -> float:
        """The frequency above which the sources are below the tolerance."""
        kept = int(np.count_nonzero(np.cumsum(self.power[::-1]) > tolerance**2))
        return float(self.omega[min(max(kept, 1), len(self.omega) - 1)])

    def precision(self, tolerance: float) -> float:
        """The tolerance that the sources deserve: their rounding is not worth resolving."""
        floor = math.sqrt(np.median(self.power[-len(self.power) // 8 :]) * len(self.power))
        return max(tolerance, min(3 * floor, 1e-7))


def _along_faces(blends: Array, layout: Layout) -> tuple[Array, ...]:
    sensors = layout.sensors
    faces, factors = sensors.split(blends), []
    for axis, count in enumerate(sensors.counts):
        lines = [
            np.moveaxis(along(legendre.analysis(count), face, axis), axis, 0).reshape(count, -1)
            for normal, face in enumerate(faces)
            if normal != axis
        ]
        factors.append(np.asarray(np.linalg.qr(np.hstack(lines).T, mode="r")).T if lines else np.zeros((1, 1)))
    # One scale for all, so that faces that carry only round-off do not count.
    scale = max(map(np.linalg.norm, factors)) or 1
    return tuple(factor / scale for factor in factors)
