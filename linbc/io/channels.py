"""Which column of a recording holds which signal, in what unit, and on what clock."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from . import cells, headers, preamble, units
from .clock import Clock, fit_clock
from .headers import Column, Quantity
from .table import Table

ENDS = ("left", "right")
SIGNALS = {
    f"{signal}_{end}": Quantity(f"{signal} {end}|{end} {signal}") for signal in ("source", "response") for end in ENDS
}
TIME = Quantity("time stamp|time|t", (0, 1), "s, ms, us or ns")
VOCABULARY = {"time": TIME} | SIGNALS
# What else instruments call their first column, when they do not call it after its unit.
_ABSCISSA = {"time": Quantity("x axis|x value|x")}
# Two statements of one time step agree to this fraction, since either may be rounded.
_SAME_STEP = 1e-3


class Channel(NamedTuple):
    table: Table
    column: Column


def choose(tables: list[Table], given: Mapping[str, str | int]) -> dict[str, Channel]:
    """Return the signals, and the time if it is given. The files' own names count unless `given` has both kinds."""
    every = [Channel(table, column) for table in tables for column in table.columns]
    chosen = {name: _lookup(every, key, name) for name, key in given.items()}
    whole = _has_both(chosen)
    for table in [] if whole else tables:
        for name in SIGNALS.keys() - chosen.keys():
            if column := headers.pick(table.columns, name, VOCABULARY, table.where()):
                chosen[name] = Channel(table, column)
    taken = [(id(table), column) for table, column in chosen.values()]
    if len(set(taken)) < len(taken):
        raise InputError(f"{tables[0].where()}: one column is named for two signals; give each its own")
    # Beside a column of unknown numbers, a signal that is not found may only be misspelt.
    unknown = any((id(table), column) not in taken for table in tables for column in signal_columns(table))
    missing = [name for name in SIGNALS if name not in chosen]
    if not whole and missing and (unknown or not _has_both(chosen)):
        keys = [c.text if _is_plain(c, every) else n for n, (t, c) in enumerate(every) if c in signal_columns(t)] + [
            "…"
        ] * 2
        cause = f"the column {missing[0]} is missing from" if any(c.text for _, c in every) else "no header names"
        raise InputError(
            f"{tables[0].where()}: {cause} {_listed(every)}; say which is which, by name or position, as in "
            f"--columns source_left={keys[0]} response_left={keys[1]} or columns={{'source_left': {keys[0]!r}, …}}, "
            "for one or both ends (a source that is not named is taken for zeros)"
        )
    return {name: chosen[name] for name in VOCABULARY if name in chosen}


def _has_both(chosen: Mapping[str, Channel]) -> bool:
    return {"source", "response"} <= {name.partition("_")[0] for name in chosen}


def _is_plain(column: Column, every: list[Channel]) -> bool:
    return column.text.isidentifier() and sum(other.text == column.text for _, other in every) == 1


def _listed(every: list[Channel]) -> str:
    shown = [(n, c) for n, (table, c) in enumerate(every) if c.index in table.filled or c.quantity]
    return "the columns " + ", ".join(f"{n} {c.text!r}" if c.text else str(n) for n, c in shown)


def _lookup(every: list[Channel], key: str | int, name: str) -> Channel:
    """By the name as it stands, by the name without case, spaces and unit, or by the position."""

    def bare(text: str) -> str:
        return re.sub(r"[(\[].*?[)\]]| in \w+$|[\W_]", "", text).casefold()

    found: list[Channel] = []
    if isinstance(key, str) and key:
        found = [c for c in every if c.column.text == key] or [
            c for c in every if bare(c.column.text) == bare(key) != ""
        ]
    position = isinstance(key, numbers.Integral) or (isinstance(key, str) and key.strip().isdecimal())
    if not found and position and not isinstance(key, bool) and 0 <= int(key) < len(every):
        found = [every[int(key)]]
    if len(found) != 1 or (name != "time" and found[0].column.quantity == "time"):
        cause = "is not among" if not found else "is the time among" if len(found) == 1 else "fits several of"
        raise InputError(
            f"{every[0].table.where()}: {key!r}, given for {name}, {cause} {_listed(every)}; "
            "give its name or its position from this list"
        )
    return found[0]


def times(table: Table) -> list[Column]:
    """Return the columns of times. There are several where each channel has its own."""
    named = [column for column in table.columns if column.quantity == "time"]
    if len({column.text for column in named}) > 1:
        named = [column for column in [headers.pick(named, "time", VOCABULARY, table.where())] if column]
    if named or len(table.filled) < 2:
        return [column for column in named if column.index in table.filled or table.cell(0, column)]
    first = table.columns[table.filled[0]]
    called, spelled = headers.parse(0, first.text, _ABSCISSA), units.spelling(headers.normal(first.text))
    if spelled in units.COUNTS or (spelled and units.to_si(spelled, (0, 1))):
        return [replace(first, unit=spelled)]
    if called.quantity:
        unit = called.unit if first.unit == headers.parse(0, first.text, {}).unit else first.unit
        return [replace(c, unit=unit) for c in table.columns if c.text == first.text and c.index in table.filled]
    if first.unit and (first.unit in units.COUNTS or units.to_si(first.unit, (0, 1))):
        return [first]
    if first.text and not table.arrays:
        return []
    rows = range(min(len(table.lines or table.arrays[0]), 3))
    start = [cells.number(table.cell(row, first)) for row in rows]
    even = start[1] > start[0] and math.isclose(start[-1] - start[-2], start[1] - start[0], rel_tol=0.5)
    return [replace(first, unit="")] if even else []


def signal_columns(table: Table) -> list[Column]:
    clocks = [column.index for column in times(table)]
    return [table.columns[index] for index in table.filled if index not in clocks]


def _above(table: Table) -> list[str]:
    """The units that the preamble lists for the channels, perhaps after that of the time."""
    return [units.spelling(headers.normal(unit)) for unit in table.preamble.values(preamble.SIGNAL_UNIT)]


def unit_of(channel: Channel) -> str:
    """Return a signal's unit, from its header or else from the preamble."""
    table, column = channel
    # The rest of an unknown name need not be a unit: Channel A is not in amperes.
    guessed = not column.quantity and not re.search(r"[(\[]\D", column.text)
    guessed &= column.unit == headers.parse(0, column.text, {}).unit
    if column.unit not in ("", "value") and (not guessed or units.is_known(column.unit)):
        return column.unit
    stated = [unit for unit in _above(table) if not units.to_si(unit, (0, 1))]
    if not any(units.of_signal(unit)[1] in units.SIGNALS for unit in stated):
        return ""
    if len(set(stated)) == 1:
        return stated[0]
    if len(stated) == len(signals := signal_columns(table)) and column in signals:
        return stated[signals.index(column)]
    if any(units.of_signal(unit)[0] != 1 for unit in stated):
        raise InputError(f"{table.where()}: cannot tell which channel has which of {stated}; put them in the header")
    return ""


def read(chosen: Mapping[str, Channel], dt: float | None) -> tuple[dict[str, np.ndarray], Clock, bool]:
    """Return the signals, their one clock, and whether that counts seconds."""
    signals = {name: channel for name, channel in chosen.items() if name != "time"}
    traces, clocks = {}, []
    for table in {id(table): table for table, _ in signals.values()}.values():
        own = {name: channel.column for name, channel in signals.items() if channel.table is table}
        taken = [column.index for column in own.values()]
        stamps = [chosen["time"].column] if "time" in chosen and chosen["time"].table is table else times(table)
        stamps = [column for column in stamps if column.index not in taken]
        if len(stamps) > 1:  # Each channel's times stand to its left.
            stamps = list({([c for c in stamps if c.index < index] or stamps[:1])[-1]: None for index in taken})
        values = cells.floats(table, [*stamps, *own.values()])
        for column, along in zip(stamps, values, strict=False):
            cells.complete(table, column, along, axis=True)
        for (name, column), trace in zip(own.items(), values[len(stamps) :], strict=True):
            traces[name] = cells.complete(table, column, trace)
        timed = [_clock(table, *each, dt) for each in zip(stamps, values, strict=False)] or [(_stated(table, dt), True)]
        clocks += [(table, len(values[-1]), *clock) for clock in timed]
    _, samples, clock, in_seconds = clocks[0]
    for table, length, other, _ in clocks[1:]:
        if (
            length != samples
            or not other.agrees_with(clock, samples)
            or abs(other.start - clock.start) > clock.step / 2
        ):
            raise InputError(f"{table.where()}: the channels' times differ; save all of them from one acquisition")
    return traces, clock, in_seconds


def _stated(table: Table, dt: float | None) -> Clock:
    if (step := table.preamble.step() or dt) is None:
        raise InputError(
            f"{table.where()}: the column time is missing, and no time step is stated; give the step in seconds with "
            "--dt or dt=, or name the column with --columns time=… or in the header, as time_s or time_us"
        )
    return _agreed(table, Clock(float(step), 0.0), dt)


def _clock(table: Table, column: Column, stamps: np.ndarray, dt: float | None) -> tuple[Clock, bool]:
    """Stamps without a unit may count the samples, or be in a unit that the preamble states or its step implies."""
    counted = column.unit in units.COUNTS
    listed = _above(table)
    first = listed[0] if len(listed) == len(table.filled) and units.to_si(listed[0], (0, 1)) else ""
    unit = "" if counted else column.unit or table.preamble.unit(preamble.TIME_UNIT) or first
    factor = headers.si_factor(replace(column, unit=unit), TIME, table.where())
    clock, step = fit_clock(table, column, stamps, factor), table.preamble.step() or dt
    integers = table.arrays or table.cell(-1, column).isdecimal()
    if counted or (step and integers and not column.unit and clock.step == float(factor)):
        return Clock(_stated(table, dt).step * (clock.step if counted else 1), 0.0), True
    if step and not unit:
        thousands = round(math.log(step / clock.step, 1000))
        if math.isclose(clock.step * 1000.0**thousands, step, rel_tol=_SAME_STEP):
            return _agreed(table, fit_clock(table, column, stamps, Fraction(1000) ** thousands), dt), True
    return _agreed(table, clock, dt), bool(unit)


def _agreed(table: Table, clock: Clock, dt: float | None) -> Clock:
    if dt is not None and not math.isclose(clock.step, dt, rel_tol=_SAME_STEP):
        raise InputError(f"{table.where()}: the file's time step is {clock.step:.9g}, not {dt:.9g}; leave out dt")
    return clock
