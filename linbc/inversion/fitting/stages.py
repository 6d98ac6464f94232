"""The data of a nonlinear fit, opened from low frequencies up."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...forward.planning import Plan
from ...forward.records import Layout, rms
from ...forward.spectrum import encoding_weights
from ...numerics import filters
from ...numerics.tensor import Array
from ..misfit import unexplained

# An early band only has to bring the next one within reach.
_EARLY_TOLERANCE = 1e-4
# A filter centred on zero falls to about a half at a third of its width.
_BELL = 3
# Just under half of the energy, so that round-off does not choose between the halves of a symmetric source.
_HALF = 0.499
# A filtered record is thinned to this multiple of its Nyquist rate, but to no fewer than so many samples.
_OVERSAMPLING, _LEAST_SAMPLES = 1.25, 32
# Keeps round-off from changing a stride that is a whole number.
_ROUNDING = 1e-6
# A record whose filtered source is below this share of the strongest holds little but noise.
_FAINTEST = 1e-3
# A band is of use if it holds this share of the sources' amplitude, and its responses are five times their noise.
_LEAST_SHARE, _LEAST_POWER = 1e-4, 25
# So many sums of the records see all that the records do, though with more noise.
_BLENDS = 16


def onset_of(sources: Array, layout: Layout, needed: float = 0.0) -> float:
    """The time by which half of the sources' energy has been sent, if the record goes on for the time `needed`."""
    energy = np.cumsum(np.einsum("rtb,rtb->t", sources, sources))
    sample = int(np.searchsorted(energy, _HALF * energy[-1]))
    if (layout.nt - 1 - sample) * layout.dt <= needed:
        raise InputError("the record ends as its sources begin, so it holds no echo: keep all of its samples")
    return layout.dt * sample


@dataclass(frozen=True)
class Recording:
    """Sources and full responses (record, t, boundary), each divided by its noise's standard deviation."""

    layout: Layout
    sources: Array
    responses: Array
    differences: Array
    """The responses less the background's."""
    noise: Array
    """What is left of each record's σ: 1, or less where the record is all but free of noise."""
    onset: float
    used: Array
    """Which traces (record, boundary) count. The responses are zero in the others."""
    ones: Array
    """What an offset of 1 in the records comes to, as (record, t, 1)."""
    contrast: float
    """The size of the differences over that of the responses, up to 1."""

    def blended(self) -> "Recording":
        """A few random sums of the records, where these lead to the same medium at a fraction of the cost."""
        if self.layout.sensors.box.ndim == 1 or len(self.sources) < 2 * _BLENDS or not self.used.all():
            return self
        mix = encoding_weights(len(self.sources), _BLENDS, seed=4)
        sources, responses, differences = (
            np.tensordot(mix, traces, 1) for traces in (self.sources, self.responses, self.differences)
        )
        noise = np.sqrt(mix**2 @ self.noise**2)
        return Recording(
            self.layout,
            sources,
            responses,
            differences,
            noise,
            self.onset,
            self.used[:_BLENDS],
            np.tensordot(mix, self.ones, 1),
            self.contrast,
        )


class Stage:
    """A recording seen through a low-pass filter, and cut to its first echoes."""

    is_narrow = False
    """Whether it has so few frequencies that most errors of the model look like some change of ρ."""

    def __init__(self, recording: Recording, cutoff: float, width: float, echoes: float, tolerance: float) -> None:
        """The gain falls across cutoff ± width, and `echoes` is the time kept after the sources' onset."""
        layout = recording.layout
        traces = [recording.sources, recording.responses, recording.differences, recording.ones]
        nt, stride, self.passed = layout.nt, 1, 1.0
        if cutoff + width < math.pi / layout.dt:
            nt = min(nt, math.ceil((recording.onset + filters.delay(width, tolerance) + echoes) / layout.dt))
            widest = math.floor(math.pi / (_OVERSAMPLING * (cutoff + width) * layout.dt) + _ROUNDING)
            stride = max(1, min(widest, nt // _LEAST_SAMPLES))
            matrix = filters.low_pass(nt, layout.dt, stride, cutoff, width, tolerance)
            traces = [filters.filtered(matrix, a) for a in traces]
            self.passed = float((matrix.data**2).sum() / matrix.shape[0])
        size = rms(traces[0])
        self.share = float(np.linalg.norm(size) / np.linalg.norm(rms(recording.sources[:, :nt])))
        """Of the sources' amplitude, how much lies in the stage's band."""
        heard = size > _FAINTEST * size.max()
        self.sources, self.responses, self.differences, self.ones, self.used = (
            a[heard] for a in (*traces, recording.used)
        )
        self.layout = Layout(self.sources.shape[1], stride * layout.dt, layout.sensors)
        self.plan = Plan(self.sources, self.layout, tolerance)
        self.signal = float(np.sum(self.responses**2)) * recording.contrast**2
        """The squares against which a misfit is measured: about those of the differences."""
        samples = self.layout.nt * self.used.sum(1)
        self.noise = self.passed * float(samples @ recording.noise[heard] ** 2)
        """The squared misfit that the noise alone would leave."""
        self.count = max(self.passed * stride * float(samples.sum()), 1.0)
        """How many of the samples are independent."""
        self.unit_variance = 1 / stride
        """The squared misfit for each of those, where the recording's noise has σ = 1."""

    @classmethod
    def early(cls, recording: Recording, frequency: float, echoes: float) -> "Stage":
        """A bell-shaped band that has fallen to about a half at the frequency: the filter with the least delay."""
        return cls(recording, 0, _BELL * frequency, echoes, _EARLY_TOLERANCE)

    @property
    def is_audible(self) -> bool:
        """Whether the band holds enough of the sources, and its responses stand above the noise."""
        return self.share > _LEAST_SHARE and float(np.sum(self.responses**2)) > _LEAST_POWER * self.noise

    def beyond_noise(self, squares: float) -> float:
        return unexplained(squares, self.noise, self.count)
