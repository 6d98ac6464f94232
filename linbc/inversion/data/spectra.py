"""Data at a few frequencies, from points in the unbounded plane."""

from dataclasses import dataclass

import numpy as np

from ...numerics.tensor import Array
from .noise import Noise
from .records import Records, used_fraction
from .transducers import DAMPED, transducers_at, transformed


@dataclass(frozen=True, eq=False)
class Spectra:
    """Complex arrays (frequency, record, receiver) at the frequencies s = σ + iω."""

    s: Array
    shots: Array
    receivers: Array
    """With `shots`, the offsets (point, axis) from the centre of the disc."""
    strengths: Array
    """Of each shot in each record, as (frequency, record, shot)."""
    differences: Array
    reference: Array | None
    """The background's response, where nuisance parameters need it."""
    ones: Array
    """What an offset of 1 comes to at each frequency."""
    weights: Array
    """1/σ of the real and of the imaginary part, and 0 for what does not count."""
    noise: float
    """The weighted squares that the noise alone would leave."""

    @classmethod
    def of(cls, records: Records, case: int, noise: Noise, omega: Array, reference: Array | None) -> "Spectra":
        """From records that die out, freed of the elements' own response where the baseline shows it."""
        layout, s, used = records.layout, DAMPED / records.layout.duration + 1j * omega, records.used
        kernels = np.exp(-np.outer(s, layout.dt * np.arange(layout.nt)))
        # Under these, noise has its level as the deviation of either part.
        kernels *= np.sqrt(2 / noise.power(omega)[:, None]) / np.linalg.norm(kernels, axis=1, keepdims=True)
        sources, differences = (
            transformed(kernels, a).swapaxes(0, 1) for a in (records.sources, records.differences[:, case])
        )
        strengths = sources * transducers_at(records, s).gains[case][:, None, None] * layout.sensors.weights
        weights = noise.weights(np.sqrt(np.mean(np.abs(differences * used) ** 2, (0, 2)) / used_fraction(used)))
        return cls(
            s,
            layout.sensors.offsets,
            layout.sensors.offsets,
            strengths,
            differences,
            None if reference is None else transformed(kernels, reference).swapaxes(0, 1),
            kernels.sum(1),
            np.broadcast_to(weights[:, None] * used, differences.shape),
            2 * len(s) * float(used.sum(1) @ (noise.levels * weights) ** 2),
        )

    @property
    def count(self) -> float:
        return 2.0 * np.count_nonzero(self.weights)
