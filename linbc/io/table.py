"""A file as named columns, whether it holds text or arrays."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, islice, repeat
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import arrays, headers, layout
from .headers import Column, Vocabulary
from .layout import COMMENT, NUMBER, Layout
from .preamble import Preamble
from .text import check_last_number, read_lines

_HEADER_WITHIN = 1000
# Settings that stand beside the numbers take fewer rows than this.
_ROWS_BESIDE = 40
# The last rows, which show how many decimals a whole number has.
_COMPARED = 1000
_ALPHANUMERIC = re.compile(r"[^\W_]")


@dataclass(frozen=True)
class Table:
    """Columns, of which those in `filled` hold numbers. They are in `arrays`, or else in `rows` of text."""

    path: Path
    columns: list[Column]
    filled: list[int]
    preamble: Preamble
    arrays: Sequence[np.ndarray] = ()
    delimiter: str = ""
    header_line: int = 0
    lines: Sequence[int] = ()
    rows: list[str] = field(default_factory=list)

    def where(self, row: int | None = None) -> str:
        """Name the file and the line of a row, or of the header, for a message."""
        if self.arrays:
            return str(self.path) if row is None else f"{self.path}, sample {row + 1}"
        return f"{self.path}, line {self.header_line if row is None else self.lines[row]}"

    def cell(self, row: int, column: Column) -> str:
        if self.arrays:
            return str(self.arrays[column.index][row])
        return "".join(layout.split(self.rows[row], self.delimiter)[column.index : column.index + 1])


def read_table(
    path: Path,
    vocabulary: Vocabulary,
    example: str,
    encoding: str | None,
    implied: Sequence[str] = (),
    *,
    nameless: bool = False,
    least: int = 2,
    whole: bool = False,
) -> Table:
    """Read the table whose header names quantities of the vocabulary, as the header `example` does.

    With `implied` names it is a plain list: it may lack the header, and have a single row or column.
    If it may be `nameless`, its columns can be left for the caller to tell apart. A line that names `least`
    quantities is a header wherever it stands. If it must be `whole`, a last number that is cut off is refused.
    """
    if arrays.holds_arrays(path):
        named = arrays.as_columns(path, lambda name: headers.parse(0, name, vocabulary).quantity is not None)
        return _from_arrays(path, *named, vocabulary, implied)
    text = read_lines(path, encoding)
    numbers = list(islice((n for n, line in enumerate(text, 1) if _ALPHANUMERIC.search(line)), _HEADER_WITHIN))
    head = [text[n - 1] for n in numbers]
    if not head:
        raise InputError(f"{path}, line 1: the file is empty; it needs a header such as {example}, and rows")
    if next((line for line in head if not COMMENT.match(line)), "").lstrip().upper().startswith("~V"):
        return _from_arrays(path, *arrays.from_las(path, text), vocabulary, implied)
    found = layout.find(head, vocabulary, min(least, len(implied) or least))
    columns = [headers.parse(index, name, vocabulary) for index, name in enumerate(found.names if found else [])]
    if implied and not any(column.quantity for column in columns):
        found = _without_header(path, numbers, head, implied)
        columns = [Column(index, name, name, "") for index, name in enumerate(implied)]
    if found is None or not (nameless or any(column.text for column in columns)):
        raise InputError(
            f"{path}, line {numbers[0]}: found no header with known column names; "
            f"put one such as {example} above the numbers"
        )
    delimiter, names, at, start = found
    before = head[at - 1] if 0 < at < start else ""
    if layout.is_data(before, delimiter, len(names)) and NUMBER.match(before.lstrip(f' "{delimiter}')):
        raise InputError(f"{path}, line {numbers[at - 1]}: numbers stand above the header; move it to the top")
    settings = head[:start]
    if at < start < len(head) and (stated := layout.units_row(head[start], delimiter, len(names))):
        where, start = f"{path}, line {numbers[start]}", start + 1
        settings += [f"{name}={cell}" for name, cell in zip(names, stated, strict=True) if NUMBER.fullmatch(cell)]
        columns = [headers.with_unit(c, u, vocabulary, where) for c, u in zip(columns, stated, strict=True)]
    first = numbers[start - 1] if start else 0
    lines, rows = _body(text, first, delimiter)
    if len(lines) < (1 if implied else 2):
        rest = "no rows follow" if implied else "fewer than two rows follow"
        raise InputError(f"{path}, line {numbers[at]}: {rest} the header; export the whole table")
    middle = layout.split(rows[len(rows) // 2], delimiter)
    filled = [index for index, cell in enumerate(middle[: len(names)]) if NUMBER.fullmatch(cell)]
    beside = rows[:_ROWS_BESIDE] if not any(names) and filled and filled[0] > 1 else []
    preamble = Preamble(settings + beside, delimiter)
    if beside:
        columns = _named_beside(columns, filled, preamble, vocabulary)
    table = Table(path, columns, filled, preamble, (), delimiter, numbers[at], lines, rows)
    _check_rows(table)
    if lines[-1] == len(text):
        check_last_number(table.where(-1), [layout.split(row, delimiter)[-1] for row in rows[-_COMPARED:]], whole)
    return table


def _body(text: list[str], first: int, delimiter: str) -> tuple[Sequence[int], list[str]]:
    """The lines from `first` on that are rows, by number and without their remarks."""
    rows = text[first:]
    kept = np.ones(len(rows), bool)
    for at in [at for at, row in enumerate(rows) if not row[-1:].isdigit() or "#" in row or "%" in row or "/" in row]:
        kept[at] = bool(_ALPHANUMERIC.search(rows[at])) and not COMMENT.match(rows[at])
        rows[at] = layout.prepared(rows[at], delimiter)
    return (first + 1 + np.flatnonzero(kept)).tolist(), list(compress(rows, kept.tolist()))


def _from_arrays(
    path: Path, named: list[arrays.Named], settings: list[str], vocabulary: Vocabulary, implied: Sequence[str]
) -> Table:
    columns = [
        headers.with_unit(headers.parse(index, name, vocabulary), unit, vocabulary, str(path))
        for index, (name, unit, _) in enumerate(named)
    ]
    if len(columns) == len(implied) and not any(column.quantity for column in columns):
        columns = [Column(index, name, name, "") for index, name in enumerate(implied)]
    if not named or len(named[0][2]) < 2:
        raise InputError(f"{path}: found no columns of two or more real numbers; save the whole record")
    return Table(path, columns, list(range(len(named))), Preamble(settings, ";"), [values for *_, values in named])


def _named_beside(columns: list[Column], filled: list[int], preamble: Preamble, vocabulary: Vocabulary) -> list[Column]:
    """Each channel is a block of settings, with its name among them, and then a column of times and one of values."""
    channels = preamble.values("source")
    if len(filled) != 2 * len(channels):
        return columns
    names = dict(zip(filled, [name for channel in channels for name in ("time", channel)], strict=True))
    return [headers.parse(column.index, names.get(column.index, ""), vocabulary) for column in columns]


def _without_header(path: Path, numbers: list[int], lines: list[str], names: Sequence[str]) -> Layout | None:
    """The table, if it starts with numbers. Text above them may be a header that means something else."""
    at = next((at for at, line in enumerate(lines) if not COMMENT.match(line)), 0)
    splits = {delimiter: layout.split(lines[at], delimiter) for delimiter in layout.DELIMITERS + " "}
    counts = {delimiter: sum(bool(NUMBER.fullmatch(cell)) for cell in row) for delimiter, row in splits.items()}
    if not any(counts.values()):
        return None
    fitting = [delimiter for delimiter, row in splits.items() if counts[delimiter] and len(row) == len(names)]
    if (delimiter := max(fitting, key=counts.__getitem__, default=None)) is None:
        raise InputError(
            f"{path}, line {numbers[at]}: {lines[at].strip()[:60]!r} is not {len(names)} number(s), for "
            f"{', '.join(names)}; give just those columns, or name them in a header"
        )
    return Layout(delimiter, list(names), at, at)


def _check_rows(table: Table) -> None:
    """pandas would pad a short row and cut a long one, though either may have its numbers in the wrong columns."""
    delimiter, rows, width = table.delimiter, table.rows, len(table.columns)
    if any('"' in row for row in rows):
        rows = [_unquoted(table, row) for row in range(len(rows))]
    if delimiter == " ":
        counts = np.fromiter(map(len, map(str.split, rows)), int)
    else:
        counts = np.fromiter(map(str.count, rows, repeat(delimiter)), int) + 1
    # Instruments end a header with names, such as Comment, that have no cells below them.
    known = max((column.index + 1 for column in table.columns if column.quantity), default=0)
    least = width if delimiter == " " else np.clip(np.median(counts), known, width)
    for row in np.flatnonzero((counts < least) | (counts > width)).tolist():
        if counts[row] < width or delimiter == " " or rows[row].rstrip(delimiter + " \t").count(delimiter) >= width:
            hint = ", and separate them by semicolons if numbers have commas"
            raise InputError(
                f"{table.where(row)}: {table.rows[row].strip()[:60]!r} has {counts[row]} cells where the header has "
                f"{width}; give each column one cell{hint if delimiter == ',' and counts[row] > width else ''}, "
                "or start the line with # if it is a comment"
            )


def _unquoted(table: Table, row: int) -> str:
    """The row with a letter for each cell that is not empty."""
    delimiter, line = table.delimiter, table.rows[row]
    if '"' not in line:
        return line
    try:
        cells = next(
            csv.reader([layout.prepared(line, delimiter)], delimiter=delimiter, skipinitialspace=True, strict=True)
        )
    except csv.Error:
        raise InputError(f"{table.where(row)}: a quotation mark is out of place; remove or close it") from None
    return delimiter.join(["x" if cell.strip() or delimiter == " " else "" for cell in cells])
