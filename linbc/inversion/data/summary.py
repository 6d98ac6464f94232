"""One pass over the data: their noise, and a few encodings that stand for all records."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...forward.records import require_finite, rms
from ...forward.spectrum import encoding_weights
from ...numerics.chunks import sum_chunks
from ...numerics.tensor import Array
from ...numerics.work import slices
from ..findings import Finding
from .noise import FADE, Noise, PowerSpectrum, RawSpectrum, Reciprocity, nearest_pattern, periodogram, rounding_step
from .records import Records, masked, used_fraction

FEW_RECORDS = 8
"""So many show a defect that all have."""
# Random sums of the records that stand for them all in a check of the misfit. Reciprocity takes as many again.
_CODES = 2
# The frequencies that hold only noise start this many of the fade's bandwidths above where the sources fall to _SILENT,
_CLEARANCE, _SILENT = 4, 1e-5
# or at this fraction of the Nyquist frequency if that is lower.
_HIGHEST_QUIET = 0.85
# Samples to transform at a time, which stay in cache.
_BLOCK = 200_000
# So many samples of a record, from at least so many of its sensors, give the level of its noise to a few per cent.
_NOISE_SAMPLES, _NOISE_SENSORS = 4000, 8
# Rounding is white if at least this fraction of its variance, step²/12, shows above the band.
_DITHERED = 0.7
# The sources' band, for the level of coloured noise, holds all of them but this fraction of their amplitude.
_BAND = 1e-2
# No spectrum is believed to fall below this, which keeps its reciprocal of use as a weight.
_DARKEST = 1e-8


@dataclass(frozen=True)
class Summary:
    noise: list[Noise]
    """For each case."""
    encoding: Array
    """The weights (code, record) of a few random sums."""
    sources: Array
    differences: Array
    """With `sources`, those sums."""
    findings: tuple[Finding, ...]
    """All that is known to be wrong with the records."""

    @property
    def levels(self) -> Array:
        """As (record, case)."""
        return np.column_stack([noise.levels for noise in self.noise])


def scan(records: Records, task: Callable[..., Any] | None = None, multiple: int = 1) -> tuple[Summary, Any]:
    """One pass over the differences, which also gives the `sum_chunks` of task(part, sources, differences)."""
    layout, count, name = records.layout, len(records.sources), records.observed.name
    weights = np.vstack([encoding_weights(count, _CODES, seed) for seed in ((1, 2) if count > _CODES else (1,))])
    clear = records.plan.spectrum.band(_SILENT) + _CLEARANCE * FADE / layout.duration
    quiet = min(clear, _HIGHEST_QUIET * math.pi / layout.dt)
    named = name if records.baseline is None else "response or baseline"
    work = partial(_summarize, task, weights, records.used, quiet, layout.dt, named)
    levels, scaled, sources, data, total = sum_chunks(
        work, [records.sources, records.differences], "reconstruct", multiple
    )
    weights, findings = np.hstack(scaled), (*records.findings, *records.subtracted[1])
    if records.noise_std is not None:
        noise = [Noise(each, is_given=True) for each in records.noise_std.T]
    else:
        first = np.asarray(records.responses[:FEW_RECORDS], dtype=float)
        noise = _noise(records, np.concatenate(levels, 1), weights, sources, data, quiet, first)
        findings += _little_but_noise(name, noise, first, layout.dt)
    return Summary(noise, weights[:_CODES], sources[:_CODES], data[:_CODES], findings), total


def _some_sensors(data: Array) -> slice:
    return slice(None, None, max(min(data[0, 0].size // _NOISE_SAMPLES, data.shape[3] // _NOISE_SENSORS), 1))


def _summarize(
    task: Callable[..., Any] | None,
    weights: Array,
    used: Array,
    quiet: float,
    dt: float,
    name: str,
    part: slice,
    sources: Array,
    data: Array,
) -> tuple[Any, ...]:
    """The levels (record, case) above the band, of the data and of the sources; the sums; and the task's result."""
    size = rms(sources)
    weights = weights[:, part] / np.where(size > 0, size, np.inf)
    with np.errstate(invalid="ignore"):
        encoded = [np.tensordot(weights, traces, 1) for traces in (sources, data)]
    require_finite(encoded[1], name)
    levels, sensors = np.empty((3, *data.shape[:2])), _some_sensors(data)
    levels[2] = size[:, None]
    for rows in slices(len(data), _BLOCK // data[0, ..., sensors].size):
        mask = used[part][rows, sensors]
        omega, power = periodogram(masked(data[rows, ..., sensors], mask), dt)
        levels[:2, rows] = np.sqrt([power[..., omega > quiet].mean(-1), power.mean(-1)] / used_fraction(mask)[:, None])
    return [levels], [weights], *encoded, task(part, sources, data) if task else ()


def _noise(
    records: Records, levels: Array, weights: Array, sources: Array, data: Array, quiet: float, first: Array
) -> list[Noise]:
    """White at the levels above the band, unless reciprocity or rounding says otherwise. `first` has a few records."""
    layout, above_band, result = records.layout, levels[0], []
    band = records.plan.spectrum.band(_BAND)
    within = [RawSpectrum(np.zeros(0), np.zeros(0), 0)] * len(records.cases)
    # The cases share one pattern over the records, so that one set of surrogates serves them all.
    pattern = (above_band / np.maximum(above_band.max(0), np.finfo(float).tiny)).mean(1) + np.finfo(float).eps
    if len(pattern) > 1:
        within = Reciprocity(sources, data, layout, records.tolerance).spectra(weights * pattern)
    gains = (weights**2).sum(0)
    for case, (inside, own) in enumerate(zip(within, above_band.T, strict=True)):
        white = float(gains @ own**2 / (gains @ pattern**2))
        ends = first[0, case][:, [0, -1]].T
        rounding = np.mean([rounding_step(trace) ** 2 / 12 for trace in ends]) - own[0] ** 2 / _DITHERED
        if rounding <= 0 and not inside.contradicts(white):
            result.append(Noise(own))
            continue
        omega, power = periodogram(data[:, case][..., _some_sensors(data)], layout.dt)
        above = power.sum(0)[omega > quiet]
        above = RawSpectrum(omega[omega > quiet], above * white / (above.mean() or 1), len(data))
        # Levels above the band are rough where little noise is there, so only the nearest pattern is kept.
        shape = nearest_pattern(own, [np.ones(len(own)), *levels[1:, :, case]])
        shape = shape * math.sqrt((gains @ pattern**2) / (gains @ shape**2 or 1))
        spectrum = PowerSpectrum.of(inside, above)
        if rounding > 0:
            # Rounding that follows the signal is alike in reciprocal traces. What is not above the band is within it.
            knots = np.union1d(spectrum.omega, [band, 2 * band])
            floor = np.interp(knots, [band, 2 * band], [math.pi / (layout.dt * band), 0]) * rounding
            spectrum = PowerSpectrum(knots, np.maximum(spectrum(knots), floor / (shape[0] or shape.max()) ** 2))
        level = float(spectrum(np.linspace(0, band, 64)).mean())
        result.append(
            Noise(shape * math.sqrt(level), PowerSpectrum(spectrum.omega, np.maximum(spectrum.power / level, _DARKEST)))
        )
    return result


def _little_but_noise(name: str, noise: list[Noise], first: Array, dt: float) -> tuple[Finding, ...]:
    """Noise above half of the response is more likely a mistake: samples that are out of their order look like it."""
    omega, sizes = np.linspace(0, math.pi / dt, first.shape[2]), np.linalg.norm(rms(first), axis=0)
    loud = [
        each
        for each, size in zip(noise, sizes, strict=True)
        if math.sqrt(each.power(omega).mean()) * np.linalg.norm(each.levels[: len(first)]) > size / 2
    ]
    text = (
        f"the {name} looks like little but noise"
        + (", with a misfit that no medium explains" if any(each.spectrum for each in loud) else "")
        + ": check that its samples were not reshaped out of order nor its sensors swapped, and that the source is "
        "the outward derivative at every sensor; or give noise_std if it is that noisy"
    )
    return (Finding(text),) if loud else ()
