"""What a set of sources asks of a solver: its frequencies, and its detail along the faces."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bodies.sensors import FaceSensors, Points
from ..numerics import fft, legendre, sphere, windows
from ..numerics.chunks import sum_chunks
from ..numerics.tensor import Array, along
from .records import Layout, require_finite, rms

_ENCODED_SOURCES = 4
# With this fraction of their amplitude in the last harmonics that the sensors determine, sources are no smooth field.
_ROUGH = 0.03


def encoding_weights(count: int, encoded: int, seed: int = 0) -> Array:
    """For source encoding, a fixed random S (encoded, count) with E[SᵀS] = I; the identity where that is no larger."""
    if count <= encoded:
        return np.eye(count)
    return np.random.default_rng(seed).standard_normal((encoded, count)) / math.sqrt(encoded)


@dataclass(frozen=True, eq=False)
class Spectrum:
    omega: Array
    power: Array
    """The fraction of the sources' energy at each frequency."""
    still_on: bool
    """Whether a source has not died out by its last sample."""
    faces: tuple[Array, ...]
    """For each axis, a factor (degree, ...) of the energy in the Legendre coefficients along it."""
    onset: float = 0.0
    """The power that a kink at t = 0 aliases to each frequency: (dt² f'(0) / 12)², by Euler and Maclaurin."""
    is_smooth: bool = True
    """Whether the sensors sample a smooth field. Otherwise each is a point of its own."""
    size: float = 1.0
    """The RMS of the strongest source."""
    encoded: Array | None = None
    """A few encoded sources (boundary, encoded, t): random sums that span all that the sources do in time."""

    @classmethod
    def of(cls, sources: Any, layout: Layout, tolerance: float) -> "Spectrum":
        """Measure sources (record, t, boundary) on a few encoded sources, in which all count alike."""
        weights = encoding_weights(len(sources), _ENCODED_SOURCES)

        def encode(part: slice, chunk: Array) -> tuple[Array, list[float]]:
            size = rms(chunk)
            require_finite(size, "the source")
            return np.tensordot(weights[:, part] / np.where(size > 0, size, 1), chunk, 1), [float(size.max())]

        summed, sizes = sum_chunks(encode, [sources], "sources")
        encoded = whole = summed.transpose(2, 0, 1)
        still_on = bool(np.abs(encoded[..., -2:]).max() > 10 * tolerance * np.abs(encoded).max())
        if still_on:
            fade = windows.ramp(np.linspace(2, 0, layout.nt), windows.sharpness(tolerance))
            encoded = encoded * np.maximum(fade, 1e-3 * tolerance)
        length = fft.fast_length(2 * layout.nt)
        power = layout.sensors.weights @ (np.abs(fft.rfft(encoded, length)) ** 2).sum(1)
        onset = layout.sensors.weights @ (((encoded[..., 1] - encoded[..., 0]) / 12) ** 2).sum(1)
        total, omega = power.sum() or 1, fft.frequencies(length, layout.dt)
        sensors = layout.sensors
        faces = _along_faces(encoded, sensors) if isinstance(sensors, FaceSensors) else _around(encoded, sensors)
        plain = (np.zeros((1, 1)),) * sensors.box.ndim
        return cls(
            omega, power / total, still_on, faces or plain, float(onset / total), faces is not None, max(sizes), whole
        )

    def above(self, omega: float) -> float:
        """The relative amplitude of all that lies above a frequency."""
        return math.sqrt(self.power[self.omega > omega].sum())

    def band(self, tolerance: float) -> float:
        """The frequency above which the sources are below the tolerance."""
        kept = int(np.count_nonzero(np.cumsum(self.power[::-1]) > tolerance**2))
        return float(self.omega[min(max(kept, 1), len(self.omega) - 1)])

    def lowest(self, tolerance: float) -> float:
        """The frequency below which the sources are below the tolerance."""
        return float(self.omega[max(int(np.count_nonzero(np.cumsum(self.power) < tolerance**2)) - 1, 0)])

    def precision(self, tolerance: float) -> float:
        """The tolerance that the sources deserve: their rounding is not worth resolving."""
        floor = math.sqrt(np.median(self.power[-len(self.power) // 8 :]) * len(self.power))
        return max(tolerance, min(3 * floor, 1e-7))


def harmonic_fractions(values: Array, sensors: Points) -> Array:
    """The fraction of the energy of values (boundary, ...) in each degree of harmonics, and last in what these miss."""
    assert sensors.harmonics is not None
    degree, analysis = sensors.harmonics
    values = values.reshape(sensors.size, -1)
    series = analysis @ values
    around = sphere.harmonics(sensors.body.chart(sensors.offsets), degree)  # type: ignore[attr-defined]
    missed = ((values - around @ series) ** 2).sum(1) @ (analysis[0] / around[:, 0])
    energy = np.append(np.bincount(sphere.degrees(degree, sensors.box.ndim), (series**2).sum(1)), missed)
    return energy / (energy.sum() or 1)


def _around(encoded: Array, sensors: Points) -> tuple[Array, ...] | None:
    """A harmonic of degree l asks as much of a grid as a wave of l radians along each half axis."""
    if sensors.harmonics is None:
        return None
    fractions = harmonic_fractions(
        encoded * sensors.weights[:, None, None] / sensors.harmonics[1][0, :, None, None], sensors
    )
    if fractions[-2:].sum() > _ROUGH**2:
        return None
    count = legendre.count_for(len(fractions), 1e-12)
    waves = np.cos(np.outer(legendre.gauss(count)[0], np.arange(len(fractions))) + math.pi / 4)
    return (legendre.analysis(count) @ waves * np.sqrt(fractions),) * sensors.box.ndim


def _along_faces(encoded: Array, sensors: FaceSensors) -> tuple[Array, ...]:
    faces, factors = sensors.split(encoded), []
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
