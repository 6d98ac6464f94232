"""From the lines of a text table to its header and cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from . import headers, units
from .headers import Column, Vocabulary
from .text import read_lines

# In order of preference. Without any of them, the delimiter is " ": any run of spaces and tabs.
_DELIMITERS = "\t;,|"
_HEADER_WITHIN = 1000
# A spreadsheet's error, such as #N/A, is a bad cell and not a comment.
_COMMENT = re.compile(r'\s*"?(?!#(?:N/A|NV\b|DIV/0|[A-Z]+[!?]|#{3,}[,;\t]))(?:#+|%+|//)')
_REMARK = re.compile(r'\s#\s[^"]*$')
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/ ]*(?:[eE][-+]?\d+)?")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_ALPHANUMERIC = re.compile(r"[^\W_]")


@dataclass(frozen=True)
class Table:
    """The named columns of a table, and its rows of text with the line on which each stands."""

    path: Path
    delimiter: str
    header_line: int
    columns: list[Column]
    lines: list[int]
    rows: list[list[str]]

    def where(self, row: int | None = None) -> str:
        """Name the file and the line of a row, or of the header, for a message."""
        return f"{self.path}, line {self.header_line if row is None else self.lines[row]}"


def read_table(
    path: Path, vocabulary: Vocabulary, example: str, encoding: str | None, implied: Sequence[str] = ()
) -> Table:
    """Read the table whose header names quantities of the vocabulary, as the header `example` does.

    With `implied` names it is a plain list: it may lack the header, and have a single row or column.
    """
    least = 1 if implied else 2
    lines = [(n, line) for n, line in enumerate(read_lines(path, encoding), 1) if _ALPHANUMERIC.search(line)]
    if not lines:
        raise InputError(f"{path}, line 1: the file is empty; it needs a header such as {example}, and rows")
    found = _find_header([line for _, line in lines[:_HEADER_WITHIN]], vocabulary, min(2, len(implied) or 2))
    if found is None and implied and (table := _without_header(path, lines, implied)):
        return table
    if found is None:
        raise InputError(
            f"{path}, line {lines[0][0]}: found no header with known column names; "
            f"put one such as {example} above the numbers"
        )
    at, delimiter, names = found
    header_line, body = lines[at][0], lines[at + 1 :]
    if at and _is_data(lines[at - 1][1], delimiter, len(names)):
        raise InputError(f"{path}, line {lines[at - 1][0]}: numbers stand above the header; move it to the top")
    columns = [headers.parse(index, name, vocabulary) for index, name in enumerate(names)]
    if body and (stated := _units_row(body[0][1], delimiter, len(names))):
        where = f"{path}, line {body.pop(0)[0]}"
        columns = [headers.with_unit(c, u, vocabulary, where) for c, u in zip(columns, stated, strict=True)]
    body = [(n, line) for n, line in body if not _COMMENT.match(line)]
    if len(body) < least:
        rest = "no rows follow" if implied else "fewer than two rows follow"
        raise InputError(f"{path}, line {header_line}: {rest} the header; export the whole table")
    rows = _split_rows(path, body, delimiter, len(names))
    return Table(path, delimiter, header_line, [c for c in columns if c.text], [n for n, _ in body], rows)


def _without_header(path: Path, lines: list[tuple[int, str]], names: Sequence[str]) -> Table | None:
    """The table, if it starts with numbers. Text above them may be a header that means something else."""
    body = [(n, line) for n, line in lines if not _COMMENT.match(line)]
    if not body:
        return None
    number, first = body[0]
    splits = {delimiter: _cells(first, delimiter) for delimiter in _DELIMITERS + " "}
    counts = {delimiter: sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for delimiter, row in splits.items()}
    if not any(counts.values()):
        return None
    fitting = [delimiter for delimiter, row in splits.items() if counts[delimiter] and len(row) == len(names)]
    if (delimiter := max(fitting, key=counts.__getitem__, default=None)) is None:
        raise InputError(
            f"{path}, line {number}: {first.strip()[:60]!r} is not {len(names)} number(s), for {', '.join(names)}; "
            "give just those columns, or name them in a header"
        )
    columns = [Column(index, name, name, "") for index, name in enumerate(names)]
    return Table(path, delimiter, number, columns, [n for n, _ in body], _split_rows(path, body, delimiter, len(names)))


def _find_header(lines: list[str], vocabulary: Vocabulary, least: int) -> tuple[int, str, list[str]] | None:
    """Of the lines above the data, take the last that names most quantities; a comment only if need be."""
    found, best = None, (1, False)
    for at, line in enumerate(lines):
        if found and _is_data(line, found[1], len(found[2])):
            break
        for delimiter, names in _header_splits(_uncommented(line)):
            if len(names) < least or any(map(_NUMERIC.fullmatch, names)):
                continue
            known = {headers.parse(0, name, vocabulary).quantity for name in names} - {None}
            rank = (len(known), not _COMMENT.match(line))
            if rank >= best:
                found, best = (at, delimiter, names), rank
    return found


def _header_splits(line: str) -> list[tuple[str, list[str]]]:
    """Return the delimiters that could split a header, with the names that each gives, the best last."""
    if delimiters := [delimiter for delimiter in reversed(_DELIMITERS) if delimiter in line.strip()]:
        return [(delimiter, _cells(line, delimiter)) for delimiter in delimiters]
    if '"' in line:
        return [(" ", _cells(line, " "))]
    # Between spaces, a unit in brackets belongs to its name, and wider gaps allow names of several words.
    line = _prepared(line, " ")
    return [(" ", re.split(rf"{gap}(?![ (\[])", line)) for gap in (" +", "  +")]


def _uncommented(line: str) -> str:
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark and '"' not in mark[0] else line


def _prepared(line: str, delimiter: str) -> str:
    if "#" in line:
        line = _REMARK.sub("", line)
    return line.replace("\t", " ").strip() if delimiter == " " else line.rstrip(" ")


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line leniently, without its empty cells at the end."""
    try:
        row = next(csv.reader([_prepared(line, delimiter)], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(line: str, delimiter: str, width: int) -> bool:
    cells = _cells(line, delimiter)
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    return not _COMMENT.match(line) and len(cells) <= width and numbers >= max(2, len(cells) / 2)


def _units_row(line: str, delimiter: str, width: int) -> list[str] | None:
    """Return a unit for each column, if the line has no numbers and gives a unit of length or time."""
    cells = _cells(_uncommented(line), delimiter)
    spelled = [units.spelling(headers.normal(cell)) for cell in cells]
    if len(cells) > width or any(map(_NUMERIC.fullmatch, spelled)):
        return None
    if len(cells) < width and (delimiter == " " or _COMMENT.match(line)):
        return None
    known = any(unit and units.to_si(unit, d) for unit in spelled for d in ((1, 0), (0, 1), (1, -1)))
    return cells + [""] * (width - len(cells)) if known else None


def _split_rows(path: Path, body: list[tuple[int, str]], delimiter: str, width: int) -> list[list[str]]:
    lines = (_prepared(line, delimiter) for _, line in body)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    for count, (number, line) in enumerate(body, 1):
        try:
            row = next(reader)
        except csv.Error:
            row = None
        if row is None or reader.line_num != count:
            raise InputError(f"{path}, line {number}: a quotation mark is out of place; remove or close it")
        if len(row) < width or "".join(row[width:]).strip():
            hint = ", and separate them by semicolons if numbers have commas" * (delimiter == "," and len(row) > width)
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} has {len(row)} cells where the header has "
                f"{width}; give each column one cell{hint}, or start the line with # if it is a comment"
            )
        rows.append(row)
    return rows
