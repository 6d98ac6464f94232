"""From the cells of a table to numbers, with no missing value let through."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .headers import Column
from .table import Table

_NULL_MARKERS = [-999, -999.25, -999.9, -999.99, -9999, -9999.25, -9999.9, -9999.99, -99999, -999999]
_NULL_MARKERS += [999.25, 9999, 99999, 999999]
# Instruments and NetCDF mark overflow and missing values by 1e30, 9.9e37 and the like.
_HUGE = 1e30
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# The first rows settle the decimal mark of most tables. A later cell with another one fails to parse.
_FIRST_ROWS = 200


def texts(table: Table, column: Column) -> np.ndarray:
    """Return the cells of a column, with decimal points."""
    if table.arrays:
        return table.arrays[column.index].astype(str)
    return np.strings.replace(np.strings.strip(_parsed(table, [column], object)[0].astype(str)), ",", ".")


def floats(table: Table, columns: Sequence[Column]) -> list[np.ndarray]:
    """Return some columns, with NaN for what is no number. They must agree on their decimal mark."""
    if table.arrays:
        found = [table.arrays[column.index] for column in columns]
        return [a.astype(float) if a.dtype.kind in "iuf" else np.fromiter(map(number, a), float) for a in found]
    try:
        first = _parsed(table, columns, object, _FIRST_ROWS)
        mark = _decimal_mark(table, first)
        if (mark or table.delimiter != ";") and not any(math.isnan(number(text[0])) for text in first):
            return _parsed(table, columns, float, comma=mark == ",")
    except ValueError:
        pass
    whole = _parsed(table, columns, object)
    _decimal_mark(table, whole)
    return [np.fromiter(map(number, text), float) for text in whole]


def _parsed(
    table: Table, columns: Sequence[Column], dtype: type, rows: int | None = None, comma: bool = False
) -> list[np.ndarray]:
    """With a decimal `comma`, commas and points change places, so that a point is no number."""
    import pandas as pd

    delimiter = table.delimiter
    header = delimiter.join(map(str, range(len(table.columns))))
    data = "\n".join([header, *table.rows[:rows]]).encode(errors="replace")
    if comma:
        data, delimiter = data.translate(bytes.maketrans(b",.", b".,")), delimiter.replace(",", ".")
    options: dict[str, Any] = {"sep": r"\s+"} if delimiter == " " else {"sep": delimiter, "skipinitialspace": True}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # Later ones round every number correctly.
        options["float_precision"] = "round_trip"
    frame = pd.read_csv(
        io.BytesIO(data),
        usecols=[column.index for column in columns],
        dtype=dtype,
        index_col=False,
        na_filter=False,
        skip_blank_lines=False,
        **options,
    )
    return [frame[str(column.index)].to_numpy(copy=True) for column in columns]


def _decimal_mark(table: Table, columns: list[np.ndarray]) -> str:
    joined = "".join(map("".join, columns))
    mark = "," if "," in joined else "."
    if mark == "," or table.delimiter == ";":
        marked = [(row, cell.strip()) for text in columns for row, cell in enumerate(text) if mark in cell]
        if marked and mark == "," and "." in joined:
            row, cell = min(marked)
            if 2 * len(marked) > joined.count(".") + len(marked):  # Point at the rarer of the two.
                row, cell = min((r, c.strip()) for text in columns for r, c in enumerate(text) if "." in c)
            raise InputError(
                f"{table.where(row)}: the numbers have both commas and points, as at {cell!r}; "
                "use one decimal mark and no thousands separators"
            )
        if marked and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
            row, cell = min(marked)
            raise InputError(
                f"{table.where(row)}: {mark!r} in {cell!r} could mark decimals or thousands; "
                "remove thousands separators, or print another number of decimals"
            )
    return mark if mark in joined else ""


def complete(table: Table, column: Column, values: np.ndarray, *, axis: bool = False, first: int = 0) -> np.ndarray:
    """Return a column's values from the row `first` on, if none is missing. An `axis` holds times or positions."""
    for bad, cause in (
        (~np.isfinite(values), "is not a finite number"),
        (null_markers(np.nan_to_num(values).clip(-_HUGE, _HUGE), axis=axis), "is a null marker, not a value"),
    ):
        if bad.any():
            row = first + int(bad.argmax())
            cell = table.cell(row, column)
            raise InputError(
                f"{table.where(row)}: {repr(cell[:40]) if cell else 'an empty cell'} in column "
                f"{column.label} {cause}; fill in the value, or cut the table to its complete part"
            )
    return values


def axes(table: Table, columns: Sequence[Column]) -> list[np.ndarray]:
    """Return columns that have no missing values, and may pass smoothly through a null marker."""
    return [complete(table, *each, axis=True) for each in zip(columns, floats(table, columns), strict=True)]


def null_markers(values: np.ndarray, *, axis: bool = False) -> np.ndarray:
    """Tell which of a sequence of finite values stand for "missing".

    A clock, a coordinate or a trace of integer counts can pass through -999, and a speed through 9999.
    Such a value counts as real when others are about as large and it makes no jump larger than theirs.
    """
    huge = np.abs(values) >= _HUGE
    marked = np.isin(values, _NULL_MARKERS)
    others = values[~marked]
    if huge.any() or not marked.any() or not others.size:
        return huge if huge.any() else marked
    steps = np.abs(np.diff(values))
    jumps = steps > 1.5 * steps[~(marked[1:] | marked[:-1])].max(initial=0)
    out_of_line = np.append(jumps, False) | np.append(False, jumps)
    out_of_line |= np.where(values < 0, values / 2 < others.min(), values / 2 > others.max())
    if not axis and (others != others.round()).any():
        out_of_line |= values < 0
    return marked & out_of_line


def number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))  # Python alone would read 1_0 as 10.
    except ValueError:
        return math.nan
