"""The data of a nonlinear fit, opened from low frequencies up."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...forward.planning import Plan
from ...forward.records import Layout, rms
from ...numerics import filters
from ...numerics.tensor import Array
from ..misfit import unexplained

_EARLY_TOLERANCE = 1e-4


def onset_of(sources: Array, layout: Layout) -> float:
    """The time by which half of the sources' energy has been sent."""
    energy = np.cumsum(np.einsum("rtb,rtb->t", sources, sources))
    sample = int(np.searchsorted(energy, 0.499 * energy[-1]))
    if sample >= layout.nt - 1:
        raise InputError("the record ends as its sources begin, so it holds no echo: keep all of its samples")
    return layout.dt * sample


@dataclass(frozen=True)
class Recording:
    """Sources and full responses (record, t, boundary), each divided by its noise's standard deviation."""

    layout: Layout
    sources: Array
    responses: Array
    noise: Array
    """What is left of each record's σ: 1, or less where the record is all but free of noise."""
    onset: float


class Stage:
    """A recording seen through a low-pass filter, and cut to its first echoes."""

    def __init__(self, recording: Recording, cutoff: float, width: float, echoes: float, tolerance: float) -> None:
        """The gain falls across cutoff ± width, and `echoes` is the time kept after the sources' onset."""
        layout = recording.layout
        self.sources, self.responses = recording.sources, recording.responses
        nt, stride, self.passed = layout.nt, 1, 1.0
        if cutoff + width < math.pi / layout.dt:
            nt = min(nt, math.ceil((recording.onset + filters.delay(width, tolerance) + echoes) / layout.dt))
            stride = max(1, min(math.floor(math.pi / (1.25 * (cutoff + width) * layout.dt) + 1e-6), nt // 32))
            matrix = filters.low_pass(nt, layout.dt, stride, cutoff, width, tolerance)
            self.sources, self.responses = (filters.filtered(matrix, a) for a in (self.sources, self.responses))
            self.passed = float((matrix.data**2).sum() / matrix.shape[0])
        size = rms(self.sources)
        self.share = float(np.linalg.norm(size) / np.linalg.norm(rms(recording.sources[:, :nt])))
        """Of the sources' amplitude, how much lies in the stage's band."""
        heard = size > 1e-3 * size.max()
        self.sources, self.responses = self.sources[heard], self.responses[heard]
        self.layout = Layout(self.sources.shape[1], stride * layout.dt, layout.sensors)
        self.plan = Plan(self.sources, self.layout, tolerance)
        self.noise = self.passed * self.responses[0].size * float(np.sum(recording.noise[heard] ** 2))
        """The squared misfit that the noise alone would leave."""
        self.count = max(self.passed * stride * self.responses.size, 1.0)
        """How many of the samples are independent."""

    @classmethod
    def early(cls, recording: Recording, frequency: float, echoes: float) -> "Stage":
        """A bell-shaped band that has fallen to about a half at the frequency: the filter with the least delay."""
        return cls(recording, 0, 3 * frequency, echoes, _EARLY_TOLERANCE)

    @property
    def is_audible(self) -> bool:
        """Whether the band holds enough of the sources, and its responses stand above the noise."""
        return self.share > 1e-4 and float(np.sum(self.responses**2)) > 25 * self.noise

    def beyond_noise(self, squares: float) -> float:
        return unexplained(squares, self.noise, self.count)
