"""Samples that are missing or outlying. Both are gaps, and are filled from the rest of their trace."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...controls.rays import longest_travel_time
from ...errors import InputError
from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array
from ...numerics.work import slices
from ..findings import NOTE, Finding
from .autoregression import Autoregression
from .clipping import clipped_samples
from .gaps import held, listed, with_rows
from .limits import onset
from .noise import rounding_step
from .outliers import LONGEST, Search, runs, with_dropouts
from .records import Records
from .summary import FEW_RECORDS

# Samples to screen at a time, which stay in cache.
_BLOCK = 50_000
# An outlier is harmless, and may be a solver's round-off, below this fraction of the norm of its record: of one that
# is a difference, and of one that holds whole waves.
_OF_DIFFERENCES, _OF_WAVES = 2e-3, 3e-6
# About so many samples give the spectrum from which gaps are filled.
_LEARNED = 100_000
# A gap is filled from its own trace if that errs by less than the first fraction of the energy of the trace's noise,
# or the second of that of the trace.
_OF_NOISE, _OF_TRACE = 0.05, 1e-6


def _lines(traces: Array) -> Array:
    return np.ascontiguousarray(traces.swapaxes(2, 3)).reshape(-1, traces.shape[2])


def _usual_norms(lines: Array, shape: tuple[int, ...]) -> Array:
    """Those of the records (record, case, 1), from their median trace, which no outlier moves."""
    squares = np.vecdot(lines, lines)
    broken = np.nan_to_num(lines[~np.isfinite(squares)], posinf=0, neginf=0)
    squares[~np.isfinite(squares)] = np.vecdot(broken, broken)
    squares = np.sort(squares.reshape(shape), 2)
    return np.asarray(np.sqrt(shape[2] * squares[..., (shape[2] - 1) // 2, None]))


def _screened(search: Search, is_full: bool, _: slice, *recordings: Array) -> Array:
    """As (4, record, case, boundary): the traces to search, their floors, and the ranges of response and baseline."""
    responses = recordings[0]
    result = np.zeros((4, *responses.shape[:2], responses.shape[3]))
    for rows in slices(len(responses), _BLOCK // responses[0].size):
        searched, floors, ranges = result[0, rows], result[1, rows], result[2:, rows]
        lines, *baseline = each = [_lines(np.broadcast_to(a[rows], responses[rows].shape)) for a in recordings]
        with np.errstate(invalid="ignore", over="ignore"):
            ranges[:] = [np.ptp(a, axis=1).reshape(floors.shape) for a in each]
            floors[:] = _usual_norms(lines, floors.shape) * (_OF_WAVES if is_full else _OF_DIFFERENCES)
            if baseline:
                lines = lines - baseline[0]
                floors[:] = np.maximum(floors, _OF_DIFFERENCES * _usual_norms(lines, floors.shape))
            searched[:] = search.suspects(lines, floors.ravel()).reshape(floors.shape) | ~np.isfinite(ranges).all(0)
    return result


def _finite(traces: Any) -> Any:
    return np.where(np.isfinite(traces), traces, 0)


def _finest_step(record: Array) -> float:
    """A faint trace has too few values to show a converter's step, which is at least that of its whole record."""
    steps = np.diff(np.unique(record[np.isfinite(record)]))
    return float(steps.min()) if steps.size else 0.0


def _saturation(traces: Any, cases: int) -> Sequence[tuple[float, ...]]:
    """For each case, the levels at which traces are clipped. Those have a treatment of their own."""
    finite = _finite(traces)
    clipped, levels = clipped_samples(finite), []
    for case in range(traces.shape[1]):
        is_clipped = clipped is not None and clipped[:, case].any()
        levels.append((float(finite[:, case].min()), float(finite[:, case].max())) if is_clipped else ())
    return levels * (cases // len(levels))


@dataclass(frozen=True, eq=False)
class Damage:
    rows: Array
    """The records that have any."""
    missing: Array
    outlying: Array
    """With `missing`, their samples (row, case, t, boundary)."""
    ranges: Array
    """Of all traces of the response and of the baseline, as (2, record, case, boundary), and NaN where damaged."""

    @classmethod
    def of(cls, records: Records) -> "Damage":
        arrays = [a for a in (records.responses, records.baseline) if a is not None]
        saturation = cache(lambda recorded=tuple(arrays): [_saturation(a, len(records.cases)) for a in recorded])
        if records.is_full and records.baseline is None and records.box.ndim == 1:
            # A line has so few traces that an outlier matters even far below its whole waves.
            arrays.append(_finite(records.responses) - records.differences)
        search = Search.of(records.plan.spectrum, records.responses.size)
        screened = np.concatenate(over_chunks(partial(_screened, search, records.is_full), arrays, "outliers"), 1)
        searched, floors, ranges = screened[0] > 0, screened[1], screened[2:]
        rows = np.flatnonzero(searched.any((1, 2)))
        missing, outlying = np.zeros((2, len(rows), *records.responses.shape[1:]), bool)
        for index, row in enumerate(rows):
            recorded = np.array(np.broadcast_arrays(*(np.asarray(a[row], dtype=float) for a in arrays)))
            missing[index] = ~np.isfinite(recorded).all(0)
            finest = [_finest_step(record) for record in recorded[0]]
            for case, sensor in np.argwhere(searched[row] & (missing[index].sum(1) < min(LONGEST, records.layout.nt))):
                unknown = missing[index, case, :, sensor]
                own = np.where(unknown, 0, recorded[:, case, :, sensor])
                step = max(rounding_step(own[0, ~unknown]), finest[case])
                found = search.outliers(own[0] - own[1:].sum(0), unknown, floors[row, case, sensor], step)
                if found.any() and not any(map(np.any, map(np.isin, own, (each[case] for each in saturation())))):
                    outlying[index, case, :, sensor] = (
                        np.any([with_dropouts(found, a, step) for a in own], 0) & ~unknown
                    )
        kept = (gaps := missing | outlying).any((1, 2, 3))
        ranges[:, rows] = np.where(gaps.any(2), np.nan, ranges[:, rows])
        return cls(rows[kept], missing[kept], outlying[kept], ranges)


def _filled(traces: Array, gaps: Array) -> tuple[Array, Array]:
    """Traces (row, case, t, boundary) with their gaps filled, and those (row, case, boundary) that stay uncertain."""
    result, nt = np.where(gaps, 0, traces), traces.shape[2]
    uncertain = (gaps.sum(2) > LONGEST) | gaps.all(2)
    for case in np.flatnonzero((gaps.any(2) & ~uncertain).any((0, 2))):
        lines = _lines(np.where(gaps, np.nan, traces)[:, case, None])
        lines = lines[np.isfinite(lines).any(1)]
        lines = lines[:: max(lines.size // _LEARNED, 1)]
        lines /= np.sqrt(np.nanmean(lines**2, 1, keepdims=True)) + np.finfo(float).tiny
        model = Autoregression.of_traces(lines)
        innovations = model.innovations(np.nan_to_num(lines))[np.isfinite(model.innovations(lines))]
        variance = float(np.mean(innovations**2)) if innovations.size else 1.0
        for row, sensor in np.argwhere(gaps[:, case].any(1) & ~uncertain[:, case]):
            at = row, case, slice(None), sensor
            result[at], error = model.filled(traces[at], gaps[at])
            uncertain[row, case, sensor] = error > max(_OF_NOISE * nt, 2) and error * variance > _OF_TRACE * nt
    return result, uncertain


def _places(records: Records, rows: Array, samples: Array) -> Iterator[str]:
    for row, case, sensor in np.argwhere(samples.any(2)):
        for start, _ in runs(samples[row, case, :, sensor]):
            yield f"({rows[row]}, {sensor}, {start * records.layout.dt:.4g})"


def _findings(records: Records, damage: Damage, name: str, lost: Array) -> Iterator[Finding]:
    """Outliers are a part of the noise, and get only a note."""
    kinds = (
        (damage.outlying, NOTE, "outliers", "look for interference, dropouts or clipping"),
        (damage.missing & ~lost[damage.rows, None, None], "", "NaN or infinite values", "check the recording"),
    )
    for samples, start, kind, remedy in kinds:
        if samples.any():
            places = listed(list(dict.fromkeys(_places(records, damage.rows, samples))))
            yield Finding(
                f"{start}the {name} has {kind} in {np.count_nonzero(samples)} of its samples, from (shot, sensor, t) "
                f"= {places}, and they were filled from the rest of the data: {remedy}"
            )


def _with_samples_filled(records: Records, rows: Array, gaps: Array) -> tuple[Records, Array]:
    """The differences are filled, since they may be far smaller than the error of filling whole waves."""
    responses, baseline = np.where(gaps, 0, held(records.responses, rows)), None
    if records.baseline is None:
        responses, uncertain = _filled(responses, gaps)
        records = replace(records, responses=with_rows(records.responses, rows, responses))
        if not records.is_full:
            return records, uncertain
        whole = records.used.copy()
        whole[rows] &= ~uncertain.any(1)
        differences = held(replace(records, used=whole).differences, rows)
        reference = responses - differences
    else:
        reference = held(records.baseline, rows)
        differences = responses - np.where(gaps, 0, reference)
        reference = baseline = _filled(reference, gaps if reference.shape == gaps.shape else gaps.max(1)[:, None])[0]
    differences, uncertain = _filled(differences, gaps)
    records = replace(records, responses=with_rows(records.responses, rows, reference + differences))
    if baseline is not None:
        records = replace(records, baseline=with_rows(records.baseline, rows, baseline))
    return records, uncertain


def _is_mostly_noise(records: Records) -> bool:
    """Such as samples out of their order. They have no waves for an outlier to depart from, and get another finding."""
    lines = _lines(np.asarray(records.responses[:FEW_RECORDS], dtype=float))
    innovations = Autoregression.of_band(records.plan.spectrum, records.layout.nt).innovations(lines)
    return records.noise_std is None and bool(np.median(innovations.std(1) - lines.std(1) / 2) > 0)


def repaired(records: Records, damage: Damage) -> tuple[Records, Array]:
    """With short gaps filled; and the traces (record, boundary) whose gaps are too long for that.

    On a line a fit takes a longer gap for unknowns, as it does clipped samples.
    """
    rows, gaps, lost = damage.rows, damage.missing | damage.outlying, np.zeros_like(records.used)
    if not rows.size:
        return records, lost
    name = records.observed.name + " or its baseline" * (records.baseline is not None)
    if len(rows) == len(lost) and damage.missing[:, :, -2:].all((0, 2, 3)).any():
        raise InputError(
            f"the {name} holds NaN or infinite values at the end of every trace: check that it was not cut short and "
            "has no other times, which xarray fills with NaN, or cut the source alike"
        )
    original, (records, uncertain) = records, _with_samples_filled(records, rows, gaps)
    if (uncertain & damage.outlying.any(2)).any() and _is_mostly_noise(records):
        return repaired(original, replace(damage, outlying=np.zeros_like(gaps)))
    if records.box.ndim == 1 and records.is_full:
        for_the_fit = uncertain & (gaps.sum(2) <= min(LONGEST, records.layout.nt // 4))
        if for_the_fit.any():
            unknown, uncertain = np.zeros(records.responses.shape, bool), uncertain & ~for_the_fit
            unknown[rows] = gaps & for_the_fit[:, :, None]
            records = replace(records, clipped=unknown)
    lost[rows] = uncertain.any(1)
    return replace(records, findings=(*records.findings, *_findings(records, damage, name, lost))), lost


def silent(records: Records, ranges: Array) -> Array:
    """The traces (record, boundary) that are flat, though their shot fires and the record is long enough to hear it."""
    flat = ranges == 0
    flat = (flat & ~flat.all((1, 3), keepdims=True)).any((0, 2))
    if not flat.any() or records.layout.duration < onset(records) + longest_travel_time(records.background):
        return np.zeros_like(flat)
    fires = np.concatenate(over_chunks(lambda _, chunk: chunk.any((1, 2)), [records.sources], "sources"))
    return np.asarray(flat & (fires[:, None] | flat.all(0)))
