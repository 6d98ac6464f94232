"""Recorded shots: on an interval, or from a ring scanner."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError, one_of, positive, warn
from . import channels, units
from .channels import ENDS, SIGNALS, VOCABULARY
from .clock import Clock
from .paths import PathLike, as_paths
from .scans import is_scan, read_scans
from .table import Table, read_table

Shots = PathLike | Iterable[PathLike | Iterable[PathLike]]
_EXAMPLE = "time_s,source_left,source_right,response_left,response_right"
# Sources count as equal within this fraction of the peak, which allows for printing with four digits.
_SOURCE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class _Shot:
    table: Table
    clock: Clock
    in_seconds: bool
    factors: dict[str, Fraction]
    """For each signal that was recorded, what takes the prefix off its unit."""
    traces: np.ndarray

    def signals(self, convert: bool) -> np.ndarray:
        factors = [self.factors.get(name, Fraction(1)) if convert else Fraction(1) for name in SIGNALS]
        return np.column_stack([units.scaled(*each) for each in zip(self.traces.T, factors, strict=True)])


def read_shots(
    paths: Shots,
    *,
    baseline: Shots | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    dt: float | None = None,
) -> xr.Dataset:
    """Read recorded traces, one shot from each file, as `source` and `response` over (shot, t, boundary).

    A file is a table, or from NumPy, MATLAB or WAV. A list in place of a file holds one shot's channels.
    `columns` gives the name or position of `time`, `source_left`, `source_right`, `response_left` and
    `response_right`, where the file calls them otherwise. An end without a source is not driven, and one
    without a response has no sensor. `dt` is the time step in seconds, for files that state none. Each shot's
    clock is shifted to start at 0. `baseline` names the same shots, in the same order, recorded in the background
    medium; their responses become the variable `baseline`. `encoding` overrides the one that is detected.

    A ring scanner's MATLAB file, with `time`, `transducerPositionsXY` and `full_dataset`, holds all shots. It gives
    `response` over (shot, t, receiver), which stays on disk until it is used, with `shot_x`, `shot_y`, `receiver_x` and
    `receiver_y`. Several such files add the dimension `slice`.
    """
    files, baseline_files = _grouped(paths), [] if baseline is None else _grouped(baseline)
    if not files or not all(files + baseline_files):
        raise InputError("no files of shots were given; name at least one table")
    if is_scan(files[0][0]):
        if baseline is not None or columns or dt is not None:
            raise InputError(f"{files[0][0]}: a scanner's file takes no baseline, columns or dt; leave them out")
        return read_scans([path for group in files for path in group])
    if baseline is not None and len(baseline_files) != len(files):
        raise InputError(
            f"there are {len(files)} shots and {len(baseline_files)} baselines; "
            "give one baseline for each shot, in the same order"
        )
    if not isinstance(columns, Mapping | None):
        raise InputError('columns must be a dictionary, such as {"source_left": "CH1", "response_left": "CH2"}')
    given = {one_of(name, VOCABULARY, "key of columns"): key for name, key in (columns or {}).items()}
    dt = None if dt is None else positive(dt, "dt")
    records = [_read_shot(group, encoding, given, dt) for group in files + baseline_files]
    t, ends = _common_times(records), _sensors(records)
    # One unit for all signals cancels, so tables that name their own columns keep their numbers.
    convert = bool(given) or len({factor for record in records for factor in record.factors.values()}) > 1
    signals = np.stack([record.signals(convert)[: t.size] for record in records])
    source, response = signals[..., :2], signals[..., 2:]
    for shot in range(len(baseline_files)):
        _check_same_source(records[shot], records[len(files) + shot], source[shot], source[len(files) + shot])
    kept = _heard(records, source[: len(files)], ends)

    dims = ("shot", "t", "boundary")
    data = {"source": (dims, source[kept][..., ends]), "response": (dims, response[kept][..., ends])}
    if baseline_files:
        data["baseline"] = (dims, response[len(files) + kept][..., ends])
    names = [files[shot][0].name.encode(errors="replace").decode() for shot in kept]
    unit = {"units": "s"} if any(shot.in_seconds for shot in records) else {}
    return xr.Dataset(data, {"t": ("t", t, unit), "boundary": [ENDS[end] for end in ends], "file": ("shot", names)})


def _grouped(paths: Shots) -> list[list[Path]]:
    return [
        as_paths(shot) for shot in (paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths])
    ]


def _read_shot(paths: list[Path], encoding: str | None, given: dict[str, str | int], dt: float | None) -> _Shot:
    tables = [read_table(path, VOCABULARY, _EXAMPLE, encoding, nameless=True) for path in paths]
    chosen = channels.choose(tables, given)
    traces, clock, in_seconds = channels.read(chosen, dt)
    signals = {name: channel for name, channel in chosen.items() if name != "time"}
    factors = _signal_factors(tables[0], {name: channels.unit_of(channel) for name, channel in signals.items()})
    silence = np.zeros(len(next(iter(traces.values()))))
    return _Shot(tables[0], clock, in_seconds, factors, np.column_stack([traces.get(n, silence) for n in SIGNALS]))


def _signal_factors(table: Table, stated: dict[str, str]) -> dict[str, Fraction]:
    """The problem is linear, so any unit cancels that the signals share."""
    plain = {name: units.of_signal(unit) for name, unit in stated.items()}
    sources, responses = ({plain[name][1] for name in plain if name.startswith(k)} for k in ("source", "response"))
    unit = min(responses)
    in_metres = all(stated[name] == "m" for name in stated if name.startswith("response"))
    if len(responses) > 1 or sources not in [{unit}, {f"{unit} per m"}] + [{""}] * in_metres:
        raise InputError(
            f"{table.where()}: the units of the signals differ ({', '.join(map(repr, stated.values()))}); convert the "
            "responses to one unit, such as Pa, and the sources to that unit per metre, such as Pa/m"
        )
    return {name: factor for name, (factor, _) in plain.items()}


def _sensors(shots: list[_Shot]) -> list[int]:
    """The ends that have a sensor."""
    ends = [[index for index, end in enumerate(ENDS) if f"response_{end}" in shot.factors] for shot in shots]
    for shot, own in zip(shots, ends, strict=True):
        if own != ends[0]:
            raise InputError(
                f"{shot.table.where()}: the responses are not at the same ends as in {shots[0].table.path}; "
                "give shots with the same sensors, or name just the common one with columns= or --columns"
            )
    return ends[0]


def _heard(shots: list[_Shot], sources: np.ndarray, ends: list[int]) -> np.ndarray:
    """The shots that drive no end without a sensor. A dataset has its sources where it has its responses."""
    peaks = np.abs(sources).max(1)
    unheard = np.delete(peaks, ends, 1).max(1, initial=0) > _SOURCE_TOLERANCE * peaks.max(1)
    if unheard.any():
        end, names = ENDS[1 - ends[0]], ", ".join(str(shots[shot].table.path) for shot in np.flatnonzero(unheard))
        cause = f"the {end} end is driven but has no sensor, and a reconstruction needs the response at a driven end"
        remedy = f"add response_{end}, or leave source_{end} unnamed if it holds only noise"
        if unheard.all():
            raise InputError(f"{shots[0].table.where()}: {cause}; {remedy}")
        warn(f"{names} left out: {cause}; {remedy}")
    return np.flatnonzero(~unheard)


def _common_times(shots: list[_Shot]) -> np.ndarray:
    shortest = min(shots, key=lambda shot: len(shot.traces))
    samples, most = len(shortest.traces), max(len(shot.traces) for shot in shots)
    best = min(shots, key=lambda shot: shot.clock.error)
    for shot in shots:
        if not shot.clock.agrees_with(best.clock, samples):
            raise InputError(
                f"{shot.table.where(1)}: the time step is {shot.clock.step:.9g} but {best.clock.step:.9g} in "
                f"{best.table.path}; check the units in the headers, or resample all records at one rate"
            )
    if samples < most:
        warn(
            f"the records differ in length, with up to {most} samples; "
            f"all are cut to the {samples} of {shortest.table.path}"
        )
    return best.clock.step * np.arange(samples)


def _check_same_source(shot: _Shot, baseline: _Shot, source: np.ndarray, repeated: np.ndarray) -> None:
    difference = np.abs(source - repeated).max(axis=1)
    if difference.max() > _SOURCE_TOLERANCE * np.abs(source).max():
        raise InputError(
            f"{baseline.table.where(int(difference.argmax()))}: the source differs from that of "
            f"{shot.table.path}; give baselines of the same pulses, in the same order as the shots"
        )
