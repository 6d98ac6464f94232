"""Complex spectra from a table with a row for each shot, receiver and frequency."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError, warn
from ..numerics.work import require_memory
from . import cells, headers, units
from .headers import Column, Quantity
from .points import position_coords
from .table import Table, read_table

_NUMBER = "(?: (?:number|num|no|nr|index|idx|id))?"
_FIELDS = {
    "baseline": "baseline|background|reference|empty|(?:e )?inc(?:ident)?(?: field)?|e i",
    "response": "response|(?:e )?tot(?:al)?(?: field)?|e t|field",
}
_PARTS = {"real": "real(?: part)?|re", "imag": "imag(?:inary)?(?: part)?|im"}
_VOCABULARY = {
    "shot": Quantity(f"(?:shot|source|transmitter|emitter|view|tx){_NUMBER}"),
    "receiver": Quantity(f"(?:receiver|sensor|rx){_NUMBER}"),
    "frequency": Quantity("frequency|freq|f", (0, -1), "Hz, kHz, MHz or GHz"),
} | {
    f"{field}_{part}": Quantity(
        f"(?:{names}) (?:{words})|(?:{words}) (?:of )?(?:{names})" + f"|{words}" * (field == "response")
    )
    for field, names in _FIELDS.items()
    for part, words in _PARTS.items()
}
_KEYS = ("shot", "receiver", "frequency")
_REQUIRED = (*_KEYS, "response_real", "response_imag")
_ORDER = (*_REQUIRED, "baseline_real", "baseline_imag")
_EXAMPLE = "shot,receiver,frequency_Hz,response_real,response_imag,baseline_real,baseline_imag"
_NOT_MEASURED = ["", "nan", "na", "n/a", "#n/a"]


def read_spectra(
    path: Path,
    shots: np.ndarray,
    receivers: np.ndarray,
    *,
    frequency_unit: str | None = None,
    baseline: Path | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read `response`, and any `baseline`, over (frequency, shot, receiver), with NaN where no row gives a value.

    `shots` and `receivers` are the points (n, 2) that the table numbers. The file `baseline` is a second such table.
    """
    table = read_table(path, _VOCABULARY, _EXAMPLE, encoding, nameless=True, least=len(_REQUIRED), whole=True)
    columns = _columns(table)
    values = dict(zip(columns, cells.floats(table, list(columns.values())), strict=True))
    keys = {name: cells.complete(table, columns[name], values[name], axis=True) for name in _KEYS}
    first = 0 if min(keys["shot"].min(), keys["receiver"].min()) == 0 else 1
    shot = _indices(table, "shot", keys["shot"], first, len(shots))
    receiver = _indices(table, "receiver", keys["receiver"], first, len(receivers))
    hertz, attrs = _in_hertz(table, columns["frequency"], keys["frequency"], frequency_unit)
    frequencies, frequency = np.unique(hertz, return_inverse=True)
    shape = len(frequencies), len(shots), len(receivers)
    require_memory(32.0 * np.prod(shape, dtype=float), f"{path}: reading it", "print each frequency alike in all rows")
    places = np.ravel_multi_index((frequency, shot, receiver), shape)
    _check_distinct(table, places)

    fields = {}
    for field in (field for field in ("response", "baseline") if f"{field}_real" in columns):
        spectra = np.full(shape, np.nan, complex)
        spectra.flat[places] = _measured(table, [(columns[name], values[name]) for name in _ORDER if field in name])
        fields[field] = (("frequency", "shot", "receiver"), spectra)
    _warn_of_missing_rows(table, keys)
    _warn_of_unused_positions(table, {"shot": (shot, len(shots)), "receiver": (receiver, len(receivers))}, first)
    data = xr.Dataset(fields, {"frequency": ("frequency", frequencies, attrs), **position_coords(shots, receivers)})
    if baseline is None:
        return data
    empty = read_spectra(baseline, shots, receivers, frequency_unit=frequency_unit, encoding=encoding)
    if "baseline" in data or "baseline" in empty:
        raise InputError(f"{path if 'baseline' in data else baseline}: it has a baseline of its own; drop --baseline")
    if not np.array_equal(empty["frequency"], frequencies):
        raise InputError(f"{baseline}: its frequencies are not those of {path}; give a baseline at the same ones")
    return data.assign(baseline=empty["response"].variable)


def _columns(table: Table) -> dict[str, Column]:
    """What each column holds: by its name if the header has all that are required, and else by its place."""
    where = table.where()
    if not set(_REQUIRED) <= {column.quantity for column in table.columns}:
        return _in_order(table)
    found = {name: column for name in _ORDER if (column := headers.pick(table.columns, name, _VOCABULARY, where))}
    if ("baseline_real" in found) != ("baseline_imag" in found):
        raise InputError(f"{where}: the baseline has only one of its parts; name both, as in {_EXAMPLE}")
    for name in (name for name in ("shot", "receiver") if found[name].unit.strip("# -")):
        raise InputError(f"{where}: {found[name].label} is not the {name}'s number; give that, and name it {name}")
    if len({column.unit for name, column in found.items() if name not in _KEYS}) > 1:
        labels = ", ".join(column.label for name, column in found.items() if name not in _KEYS)
        raise InputError(f"{where}: the units of {labels} differ; convert them to one, and name them as in {_EXAMPLE}")
    unused = [c.label for c in table.columns if c.index in table.filled and c not in found.values()]
    if len(unused) >= len(_PARTS) and "baseline_real" not in found:
        warn(f"{where}: {', '.join(unused)} are not read; if two are the baseline, name them as in {_EXAMPLE}")
    return found


def _in_order(table: Table) -> dict[str, Column]:
    where, count = table.where(), len(table.columns)
    known = [column for column in table.columns if column.quantity]
    # The last line of a title may happen to have a word for each column.
    is_title = table.delimiter == " " and len(known) < len(_KEYS)
    misplaced = not is_title and any(_ORDER[column.index : column.index + 1] != (column.quantity,) for column in known)
    polar = any(re.search("phase|angle|arg|mag(?<!imag)|ampl|abs|db", c.text.casefold()) for c in table.columns[3:])
    if count not in (len(_REQUIRED), len(_ORDER)) or misplaced or polar:
        labels = f" ({', '.join(c.label for c in table.columns)})" if any(c.text for c in table.columns) else ""
        raise InputError(
            f"{where}: cannot tell what the {count} columns{labels} hold; name them as in {_EXAMPLE}, or give just "
            "these in that order, with or without the baseline"
        )
    if known or (any(column.text for column in table.columns) and not is_title):
        warn(
            f"{where}: the names {', '.join(column.label for column in table.columns)} are not all known, and the "
            f"columns are taken for {', '.join(_ORDER[:count])}: check that they are, and name them so"
        )
    return {
        name: column if units.to_si(column.unit, (0, -1)) else replace(column, unit="")
        for name, column in zip(_ORDER, table.columns, strict=False)
    }


def _indices(table: Table, name: str, numbers: np.ndarray, first: int, count: int) -> np.ndarray:
    if (bad := (numbers != numbers.round()) | (numbers < 0)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.where(row)}: {numbers[row]:g} is no {name}'s number; number the {name}s 1, 2, 3, … in the "
            "order of their positions, and check the order of the columns"
        )
    if (beyond := numbers >= first + count).any():
        raise InputError(
            f"{table.where(int(beyond.argmax()))}: the {name}s' numbers count from {first} and reach "
            f"{numbers.max():g}, but --{name}s gives {count} positions; give a position for each number"
        )
    return numbers.astype(int) - first


def _in_hertz(table: Table, column: Column, values: np.ndarray, unit: str | None) -> tuple[np.ndarray, dict[str, str]]:
    """The frequencies and their attributes. With no unit anywhere, they are not converted."""
    if (values <= 0).any():
        row = int((values <= 0).argmax())
        raise InputError(f"{table.where(row)}: the frequency {values[row]:g} is not positive; remove such rows")
    factor = headers.si_factor(column, _VOCABULARY["frequency"], table.where())
    if unit is not None:
        given = units.to_si(units.spelling(unit), (0, -1))
        if given is None:
            raise InputError(f"--frequency-unit takes Hz, kHz, MHz or GHz, not {unit!r}")
        if column.unit and given != factor:
            raise InputError(f"{table.where()}: {column.label} is not in {unit}; leave out --frequency-unit")
        factor = given
    return units.scaled(values, factor), {"units": "Hz"} if unit or column.unit else {}


def _measured(table: Table, parts: list[tuple[Column, np.ndarray]]) -> np.ndarray:
    """Complex values. One was not measured if both its parts are empty, or are a word such as NaN."""
    absent = np.isnan(parts[0][1])
    for column, _ in parts if absent.any() else []:
        absent &= np.isin(np.strings.lower(cells.texts(table, column)), _NOT_MEASURED)
    if absent.all():
        raise InputError(f"{table.where()}: the column {parts[0][0].label} has no values; fill it in, or remove it")
    real, imag = (cells.complete(table, column, np.where(absent, 0, values)) for column, values in parts)
    return np.where(absent, np.nan, real + 1j * imag)


def _check_distinct(table: Table, places: np.ndarray) -> None:
    order = np.argsort(places, kind="stable")
    if (repeats := order[1:][np.diff(places[order]) == 0]).size:
        row = int(repeats.min())
        earlier = table.where(int((places == places[row]).argmax())).rpartition(", ")[2]
        raise InputError(
            f"{table.where(row)}: this shot, receiver and frequency are in {earlier} too; keep one row for each, "
            "or average the repeats"
        )


def _warn_of_missing_rows(table: Table, keys: dict[str, np.ndarray]) -> None:
    """Rows come in runs of one shot, receiver or frequency. In a file that is cut off, the last run is the shortest."""
    for name, values in keys.items():
        lengths = np.diff(np.flatnonzero(np.r_[True, np.diff(values) != 0, True]))
        if len(lengths) == len(np.unique(values)) > 1 and lengths[-1] < lengths[:-1].min():
            warn(
                f"{table.where(-1 if table.lines else None)}: the last {name} has {lengths[-1]} rows and the others "
                f"at least {lengths[:-1].min()}: check that the file is whole"
            )


def _warn_of_unused_positions(table: Table, used: dict[str, tuple[np.ndarray, int]], first: int) -> None:
    for name, (indices, count) in used.items():
        if indices.max() < count - 1:
            warn(
                f"{table.path}: the {name}s' numbers end at {indices.max() + first}, but --{name}s gives {count} "
                "positions: check that count, and that the file is whole"
            )
