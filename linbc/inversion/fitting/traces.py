"""Records as a fit in time takes them: weighted so that their noise is white, and seen through a band.

One causal filter on a source and on its response gives another such pair. So whitening and narrowing the band leave a
problem of the same kind.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from ...forward.records import Layout, rms
from ...forward.spectrum import encoding_weights
from ...numerics import fft, filters, windows
from ...numerics.chunks import map_chunks, over_chunks
from ...numerics.tensor import Array
from ..core.problem import squares_of
from ..data.noise import Noise
from ..data.records import Records, masked, used_fraction

# The whitening filter lasts this fraction of the record, so that pulses still die out, and ends under a ramp this
# sharp. Its power spans at most the last figure.
_LENGTH, _FADE, _RANGE = 1 / 6, 8.0, 1e9
# Below these fractions of their amplitude the sources tell nothing: above their band, and below it.
_TOP, _BOTTOM = 1e-2, 1e-4
# A filtered record is thinned to this multiple of its Nyquist rate, but to no fewer than so many samples.
_OVERSAMPLING, _LEAST_SAMPLES = 1.25, 32
# A record whose filtered source is below this fraction of the strongest holds little but noise.
_FAINTEST = 1e-3
# So many random sums of the records see all that the records do, though with more noise.
_CODES = 16
# What a clipped sample leaves behind a filter is removed down to this fraction of it.
_REMOVED = 1e-8


def band_of(records: Records) -> tuple[float, float]:
    spectrum = records.plan.spectrum
    return spectrum.lowest(_BOTTOM), spectrum.band(_TOP)


def _whitening(power: Array, within: Array, nt: int) -> Array:
    """The taps of the filter of least delay whose gain is power^(−½), from its cepstrum.

    Outside the band it keeps at most the gain of the band's edges, so as not to raise what the sources hardly hold.
    """
    length, edges = 2 * (len(power) - 1), np.flatnonzero(within)[[0, -1]]
    held = np.maximum(np.maximum(power, power[np.clip(np.arange(len(power)), *edges)]), power.max() / _RANGE)
    cepstrum = fft.irfft(-np.log(held) / 2, length)
    cepstrum[1 : length // 2] *= 2
    count = max(int(_LENGTH * nt), 2)
    taps = fft.irfft(np.exp(fft.rfft(cepstrum[: length // 2 + 1], length)), length)[:count]
    return taps * windows.ramp(2 - 2 * np.arange(count) / count, _FADE)


def _convolved(taps: Array, _: slice, traces: Array, out: Array) -> None:
    length = fft.fast_length(traces.shape[1] + len(taps))
    spectra = fft.rfft(traces.swapaxes(1, 2), length) * fft.rfft(taps, length)
    out[...] = fft.irfft(spectra, length)[..., : traces.shape[1]].swapaxes(1, 2)


def _sizes(used: Array, part: slice, traces: Array) -> Array:
    return rms(masked(traces, used[part])) / np.sqrt(used_fraction(used[part]))


@dataclass(frozen=True, eq=False)
class Mask:
    """The projection that removes all that does not count from traces.

    The value of a clipped sample is an unknown that enters linearly, and so is removed by variable projection.
    """

    used: Array
    spans: dict[tuple[int, int], tuple[Array, Array]]
    """For a record and a sensor, the samples that its gaps reach, and an orthonormal basis of what they do there."""

    @property
    def is_void(self) -> bool:
        return bool(self.used.all()) and not self.spans

    def __call__(self, traces: Array, records: slice = slice(0, None)) -> Array:
        """Of traces (..., record, t, boundary), which may be those of some records."""
        if self.is_void:
            return traces
        traces = traces * self.used[records, None]
        for (record, sensor), (rows, span) in self.spans.items():
            if 0 <= record - records.start < traces.shape[-3]:
                line = traces[..., record - records.start, :, sensor]
                line[..., rows] -= line[..., rows] @ span @ span.T
        return traces


@dataclass(frozen=True, eq=False)
class Traces:
    """Arrays (record, t, boundary), in memory or Dask's."""

    layout: Layout
    sources: Any
    differences: Any
    """Zero in the traces that are not `used`, as `reference` is."""
    reference: Array | None
    """The background's responses, which a nonlinear fit needs."""
    ones: Array
    """What an offset of 1 in the records comes to, as (record, t, 1)."""
    used: Array
    variances: Array
    """Of each record's noise within the band: 1, or less where the record is all but free of it."""
    passed: float
    """The fraction of the samples that are independent."""
    gaps: dict[tuple[int, int], scipy.sparse.csr_array]
    """For a record and a sensor, what each of its clipped samples comes to, as (t, sample)."""

    @classmethod
    def of(cls, records: Records, case: int, noise: Noise, reference: Array | None) -> "Traces":
        layout, used, gaps = records.layout, records.used, {}
        if records.clipped is not None:
            identity, clipped = scipy.sparse.eye_array(layout.nt, format="csr"), records.clipped[:, case]
            gaps = {(r, b): identity[:, clipped[r, :, b]] for r, b in np.argwhere(clipped.any(1)).tolist()}
        ones, variances = np.ones((len(used), layout.nt, 1)), np.ones(len(used))
        sources, differences = records.sources, masked(records.differences[:, case], used)
        reference = None if reference is None else masked(reference, used)
        plain = cls(layout, sources, differences, reference, ones, used, variances, 1.0, gaps)
        if noise.spectrum is not None:
            length, (low, high) = fft.fast_length(layout.nt), band_of(records)
            omega = fft.frequencies(length, layout.dt)
            taps = _whitening(noise.power(omega), (omega >= low - omega[1]) & (omega <= high), layout.nt)
            passed = float(np.mean(noise.power(omega) * np.abs(fft.rfft(taps, length)) ** 2))
            plain = plain._filtered(
                lambda traces: map_chunks(partial(_convolved, taps), [traces], traces.shape, "whitening"),
                layout,
                passed,
            )
        weights = noise.weights(np.concatenate(over_chunks(partial(_sizes, used), [plain.differences], "sizes")))
        weighted = plain._mapped(lambda traces: traces * weights[:, None, None])
        return replace(weighted, variances=(noise.levels * weights) ** 2)

    def _mapped(self, action: Callable[[Any], Any]) -> "Traces":
        arrays = {name: getattr(self, name) for name in ("sources", "differences", "reference", "ones")}
        return replace(self, **{name: action(values) for name, values in arrays.items() if values is not None})

    def _filtered(self, action: Callable[[Any], Any], layout: Layout, passed: float) -> "Traces":
        gaps = {at: scipy.sparse.csr_array(action(each.toarray()[None])[0]) for at, each in self.gaps.items()}
        return replace(self._mapped(action), layout=layout, passed=min(passed, 1), gaps=gaps)

    def low_passed(self, cutoff: float, width: float, duration: float, tolerance: float) -> "Traces":
        """Under a gain that falls across cutoff ± width, and cut to a duration beside the filter's own delay."""
        dt = self.layout.dt
        if cutoff + width >= math.pi / dt:
            return self
        nt = min(self.layout.nt, math.ceil((duration + filters.delay(width, tolerance)) / dt))
        widest = math.floor(math.pi / (_OVERSAMPLING * (cutoff + width) * dt) + 1e-6)
        stride = max(1, min(widest, nt // _LEAST_SAMPLES))
        matrix = filters.low_pass(nt, dt, stride, cutoff, width, tolerance) * math.sqrt(stride)
        passed = min(float((matrix.data**2).sum() / matrix.shape[0]), stride * self.passed)
        layout = Layout(matrix.shape[0], stride * dt, self.layout.sensors)
        result = self._filtered(lambda traces: filters.filtered(matrix, np.asarray(traces)), layout, passed)
        sizes = rms(result.sources)
        return replace(result, used=result.used & (sizes > _FAINTEST * sizes.max())[:, None])._masked()

    def _masked(self) -> "Traces":
        reference = None if self.reference is None else masked(self.reference, self.used)
        return replace(self, differences=masked(self.differences, self.used), reference=reference)

    def encoded(self) -> "Traces":
        """A few random sums of the records, where these lead to the same medium at a fraction of the cost."""
        if self.layout.sensors.box.ndim == 1 or len(self.used) < 2 * _CODES or not self.used.all():
            return self
        mix = encoding_weights(len(self.used), _CODES, seed=4)
        summed = self._mapped(lambda traces: np.tensordot(mix, np.asarray(traces), 1))
        return replace(summed, used=self.used[:_CODES], variances=mix**2 @ self.variances)

    @cached_property
    def mask(self) -> Mask:
        spans = {}
        for at, columns in self.gaps.items():
            if (rows := np.flatnonzero(np.diff(columns.indptr))).size:
                left, sizes, _ = np.linalg.svd(columns[rows].toarray(), full_matrices=False)
                spans[at] = rows, left[:, sizes > _REMOVED * sizes[0]]
        return Mask(self.used, spans)

    @cached_property
    def _counts(self) -> Array:
        samples = self.layout.nt * self.used.sum(1)
        for (record, _), (_, span) in self.mask.spans.items():
            samples[record] = max(samples[record] - span.shape[1], 0)
        return self.passed * samples

    @property
    def count(self) -> float:
        return max(float(self._counts.sum()), 1.0)

    @property
    def noise(self) -> float:
        return float(self._counts @ self.variances)

    @cached_property
    def power(self) -> float:
        """The squares of the whole responses."""
        return squares_of(self.differences + self.reference)
