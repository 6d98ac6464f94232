"""Whole traces that are lost: the fits leave them out, and the direct method takes what the others predict."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.chunks import map_chunks
from ...numerics.tensor import Array
from ...numerics.work import require_memory
from ..findings import Finding
from .neighbours import Turns, kriged
from .records import Records

BROKEN = "have gaps or bursts that are too long to fill from their own samples"
SILENT = "send or hear next to nothing"
UNLIKE = "are outliers, since swapping shot and sensor changes them"
# A message lists so many places.
_LISTED = 6
# Bytes for each sample of the records that are filled: themselves, and a few copies of their spectra.
_PER_SAMPLE = 100


def _put(rows: Array, values: Array, part: slice, chunk: Array, out: Array) -> None:
    inside = (rows >= part.start) & (rows < part.stop)
    out[:] = chunk
    out[rows[inside] - part.start] = values[inside]


def with_rows(traces: Any, rows: Array, values: Array) -> Any:
    """A copy of traces (record, ...) with other values in some records. It is lazy if they are."""
    return map_chunks(partial(_put, rows, values), [traces], traces.shape, "repairs")


def held(traces: Any, rows: Array) -> Array:
    """A copy of some records, in memory."""
    size = _PER_SAMPLE * len(rows) * traces[0].size
    require_memory(size, "repairing the traces", "leave out the damaged shots and sensors, or give fewer cases")
    return np.array(traces[rows], dtype=float)


def listed(places: Any) -> str:
    shown = ", ".join(map(str, places[:_LISTED]))
    return shown + (f" and {len(places) - _LISTED} more" if len(places) > _LISTED else "")


def described(lost: Array) -> str:
    """Traces (record, boundary) as whole shots, whole sensors and the rest."""
    shots = np.asarray(lost.all(1))
    sensors = lost.all(0) & (len(lost) > 1) & ~shots.all()
    pairs = [tuple(pair) for pair in np.argwhere(lost & ~shots[:, None] & ~sensors).tolist()]
    kinds: dict[str, Any]
    kinds = {"shots": np.flatnonzero(shots), "sensors": np.flatnonzero(sensors), "traces (shot, sensor)": pairs}
    parts = [f"the {kind} [{listed(places)}]" for kind, places in kinds.items() if len(places)]
    return " and ".join(parts) + " (counted from 0)"


def filled(records: Records, lost: Array, turns: Turns | None) -> Records:
    """With the `lost` traces from their twins, and else from their neighbours. Failing both, they differ by zero.

    A dead element's column is interpolated, its row is the twin of that, and where they cross is interpolated last.
    """
    involved = np.asarray(lost.any(1))
    if turns is not None:
        involved[turns.records[lost.any(0) & (turns.records >= 0)]] = True
    rows = np.flatnonzero(involved)
    known, wanted, place = (records.used | records.lost) & ~lost, lost.copy(), np.cumsum(involved) - 1
    traces = held(records.differences, rows)
    reference = held(records.responses, rows) - traces if records.baseline is None else held(records.baseline, rows)
    traces = np.where(lost[rows, None, None], 0, traces)

    def from_twins(values: Array, pairs: Array) -> None:
        assert turns is not None
        shot, sensor = np.nonzero(pairs)
        twin = turns.records[sensor]
        ratio = (turns.strengths[shot] / turns.strengths[twin])[:, None, None]
        values[place[shot], :, :, sensor] = ratio * values[place[twin], :, :, turns.sensors[shot]]

    if turns is not None and records.baseline is not None:
        from_twins(reference, lost & turns.twins(known))
    for _ in range(2):
        if turns is not None:
            from_twins(traces, pairs := wanted & turns.twins(known))
            known, wanted = known | pairs, wanted & ~pairs
        some = wanted.any(1) & (2 * known.sum(1) > known.shape[1])
        if records.box.ndim > 1 and some.any():
            traces[some[rows]] = kriged(records.layout.sensors.offsets, traces[some[rows]], known[some], wanted[some])
            known[some], wanted[some] = known[some] | wanted[some], False
    return replace(
        records,
        responses=with_rows(records.responses, rows, reference + traces),
        baseline=None if records.baseline is None else with_rows(records.baseline, rows, reference),
        used=records.used & ~lost,
        lost=records.lost | lost,
        unfilled=wanted,
    )


def without_lost(records: Records, causes: dict[str, Array], turns: Turns | None) -> Records:
    """The records with the traces filled that are lost for each cause, and a finding for each."""
    lost = np.any([records.lost, *causes.values()], 0)
    if not lost.any():
        return records
    texts = [f"{described(traces)} {cause}" for cause, traces in causes.items() if traces.any()]
    records = filled(records, lost, turns)
    if turns is None and (broken := np.asarray(records.unfilled.any(1))).any():
        # What is left of such a record would break reciprocity, and pass for noise.
        rows = np.flatnonzero(broken)
        silent = {name: getattr(records, name) for name in ("sources", "responses", "baseline")}
        silent = {name: with_rows(a, rows, 0 * held(a, rows)) for name, a in silent.items() if a is not None}
        records = replace(records, used=records.used & ~broken[:, None], **silent)
    if not records.used.any():
        raise InputError(f"no whole record is left, since {'; '.join(texts)}: record them again, or leave them out")
    remedy = "a fit leaves them out, and the direct method fills them from other traces; check the wiring"
    return replace(records, findings=(*records.findings, *(Finding(f"{text}: {remedy}") for text in texts)))


def with_all_shots(records: Records, turns: Turns) -> tuple[Records, Array]:
    """With an empty record for each sensor that never fires; and the traces that these lack."""
    absent, sensors = np.flatnonzero(turns.records < 0), records.layout.sensors
    count, strength = len(absent), np.median(np.abs(turns.strengths[turns.strengths != 0]))
    sources = np.eye(sensors.size)[absent, None] * turns.pulse[:, None] * strength / sensors.weights

    def longer(values: Any, added: Any = 0) -> Any:
        if values is None:
            return None
        added = np.broadcast_to(added, (count, *values.shape[1:])).astype(np.result_type(values.dtype, added))
        return np.concatenate([values, added])

    noise = None if records.noise_std is None else longer(records.noise_std, np.median(records.noise_std, 0))
    result = replace(
        records,
        sources=longer(records.sources, sources),
        responses=longer(records.responses),
        baseline=longer(records.baseline),
        noise_std=noise,
        listening=longer(records.listening, ~sources.any(1)),
        **{name: longer(getattr(records, name), False) for name in ("used", "lost", "unfilled")},
    )
    return result, longer(np.zeros_like(records.used), True)
