"""Where a table stands in a text: its delimiter, its header, its row of units and its first row."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from . import headers, units
from .headers import Vocabulary

# In order of preference. Without any of them, the delimiter is " ": any run of spaces and tabs.
DELIMITERS = "\t;,|"
# A spreadsheet's error, such as #N/A, is a bad cell and not a comment.
COMMENT = re.compile(r'\s*"?(?!#(?:N/A|NV\b|DIV/0|[A-Z]+[!?]|#{3,}[,;\t]))(?:#+|%+|//)')
NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/ ]*(?:[eE][-+]?\d+)?")
_REMARK = re.compile(r'\s#\s[^"]*$')
# The first cell of a row in which an instrument names its channels.
_CHANNELS = re.compile(r"(?:source|label|(?:trace|channel|signal) ?(?:name)?|name):?", re.IGNORECASE)
# A name such as CH1, which no row of units has.
_NUMBERED = re.compile(r"[A-Za-z]+ ?\d\b")
# So many rows vote on the shape of the numbers, so that a total or a malformed row does not decide it.
_VOTERS = 5


class Layout(NamedTuple):
    """`header` and `start` count lines. Without a header they are equal."""

    delimiter: str
    names: list[str]
    header: int
    start: int


class _Block(NamedTuple):
    """The rows of numbers: where they start, and which cells they fill."""

    delimiter: str
    filled: tuple[int, ...]
    start: int
    indented: bool


def find(lines: list[str], vocabulary: Vocabulary, least: int) -> Layout | None:
    """Find the table by the names of its quantities or, where they say too little, by the shape of its numbers."""
    block = _numbers(lines)
    named, known = _by_names(lines, vocabulary, least, block.start if block else 0)
    if block is None:
        return named
    if named is None or known < least:
        shaped = _by_shape(lines, block)
        if named is None or not _heads(named, lines, block, shaped):
            named = shaped
    if named.start < block.start and _CHANNELS.fullmatch(named.names[0]) and (block.indented or not block.filled[0]):
        # More settings may follow the channels' names, and then a row of units.
        start = block.start - _is_units(lines[block.start - 1], block, len(named.names))
        return named._replace(names=["", *named.names[1:]], start=start)
    return named


def _is_units(line: str, block: _Block, width: int) -> bool:
    """Whether a line gives the units of the numbers, and is neither a setting nor a header such as `in s,C1 in V`."""
    cells = units_row(line, block.delimiter, width)
    if cells is None or any(map(_NUMBERED.match, cells)):
        return False
    return not cells[0] or units.is_known(units.spelling(headers.normal(cells[0])))


def _by_names(lines: list[str], vocabulary: Vocabulary, least: int, start: int) -> tuple[Layout | None, int]:
    """Of the lines above the data, take the last that names most quantities; a comment only if need be."""
    found, best = None, (1, False)
    for at, line in enumerate(lines):
        setting = at < start and best[0] < least and not NUMBER.match(line.strip())
        if found and not setting and is_data(line, found.delimiter, len(found.names)):
            break
        for delimiter, names in _header_splits(_uncommented(line)):
            if len(names) < least or any(map(_NUMERIC.fullmatch, names)):
                continue
            known = {headers.parse(0, name, vocabulary).quantity for name in names} - {None}
            rank = (len(known), not COMMENT.match(line))
            if rank >= best:
                found, best = Layout(delimiter, names, at, at + 1), rank
    return found, best[0]


def _heads(named: Layout, lines: list[str], block: _Block, shaped: Layout) -> bool:
    """Whether a line with one known name is the header, and not a setting such as the time of day."""
    between = [line for line in lines[named.start : block.start] if not COMMENT.match(line)]
    if any(units_row(line, named.delimiter, len(named.names)) is None for line in between):
        return False
    fits = named.delimiter == block.delimiter and len(named.names) > block.filled[-1]
    return fits or named.header > block.start or shaped.header == shaped.start


def _shape(line: str) -> tuple[str, tuple[int, ...], bool]:
    """The delimiter that leaves most numbers and least else, the cells with numbers, and whether the first is empty."""
    splits = {delimiter: split(line, delimiter) for delimiter in DELIMITERS + " "}
    filled = {d: tuple(i for i, cell in enumerate(cells) if NUMBER.fullmatch(cell)) for d, cells in splits.items()}
    best = max(splits, key=lambda d: (bool(filled[d]), 2 * len(filled[d]) - sum(map(bool, splits[d]))))
    return best, filled[best], filled[best][:1] == (1,) and not splits[best][0]


def _numbers(lines: list[str]) -> _Block | None:
    rows = [at for at, line in enumerate(lines) if not COMMENT.match(line)]
    shapes = [shape for at in reversed(rows[-_VOTERS:]) if (shape := _shape(lines[at]))[1]]
    if not shapes:
        return None
    delimiter, filled, indented = Counter(shapes).most_common(1)[0][0]

    def has(row: int, indices: tuple[int, ...]) -> bool:
        cells = split(lines[rows[min(row, len(rows) - 1)]], delimiter)
        return all(i < len(cells) and NUMBER.fullmatch(cells[i]) for i in indices) and not (indented and cells[0])

    first = next((row for row in range(len(rows)) if has(row, filled) and has(row + 1, filled[:1])), None)
    while first and has(first - 1, filled[:1]):  # A malformed row is a row, and is not to pass for a title.
        first -= 1
    return None if first is None else _Block(delimiter, filled, rows[first], indented)


def _by_shape(lines: list[str], block: _Block) -> Layout:
    """The header is the line above the numbers and their units, or else a row that names the channels."""
    delimiter, filled, start, indented = block

    def names(at: int) -> list[str]:
        line = _uncommented(lines[at])
        # COMSOL leaves a single space after a long name, which ends in a unit or a number.
        spaced = [*_spaced(line)[::-1], re.split(r"(?<=[\d)]) +(?=[^\W\d])", line.strip())]
        splits = spaced if delimiter == " " else [split(line, delimiter)]
        fitting = [cells for cells in splits if len(cells) > filled[-1] and all(cells[i] for i in filled[1:])]
        return next((cells for cells in fitting if delimiter != " " or len(cells) == filled[-1] + 1), [])

    def is_name(at: int) -> bool:  # Channels may be called 1, 2, 3, but by no other numbers.
        cells = [cell for i, cell in enumerate(names(at)) if i in filled]
        numbers = [cell for cell in cells if _NUMERIC.fullmatch(cell)]
        return bool(cells) and len(set(numbers)) == len(numbers) and all(len(cell) == 1 for cell in numbers)

    rows = [at for at in range(start) if is_name(at)]
    channels = [at for at in rows if _CHANNELS.fullmatch(names(at)[0])]
    if start - 2 in rows and _is_units(lines[start - 1], block, len(names(start - 2))):
        return Layout(delimiter, names(start - 2), start - 2, start - 1)
    # A setting has the same value for each channel, where a header has different names.
    setting = indented or (len(filled) > 2 and len(set(names(start - 1)[1:])) == 1) if start else False
    if start - 1 in rows and not (channels and setting):
        return Layout(delimiter, names(start - 1), start - 1, start)
    if channels:
        return Layout(delimiter, ["", *names(channels[-1])[1:]], channels[-1], start)
    return Layout(delimiter, [""] * (filled[-1] + 1), start, start)


def _header_splits(line: str) -> list[tuple[str, list[str]]]:
    """Return the delimiters that could split a header, with the names that each gives, the best last."""
    if delimiters := [delimiter for delimiter in reversed(DELIMITERS) if delimiter in line.strip()]:
        return [(delimiter, split(line, delimiter)) for delimiter in delimiters]
    return [(" ", names) for names in _spaced(line)]


def _spaced(line: str) -> list[list[str]]:
    """Between spaces, a unit in brackets belongs to its name, and wider gaps allow names of several words."""
    if '"' in line:
        return [split(line, " ")]
    return [re.split(rf"{gap}(?![ (\[])", prepared(line, " ")) for gap in (" +", "  +")]


def _uncommented(line: str) -> str:
    mark = COMMENT.match(line)
    return line[mark.end() :] if mark and '"' not in mark[0] else line


def prepared(line: str, delimiter: str) -> str:
    """Return a line without its remark and its padding."""
    if "#" in line:
        line = _REMARK.sub("", line)
    return line.replace("\t", " ").strip() if delimiter == " " else line.rstrip(" ")


def split(line: str, delimiter: str) -> list[str]:
    """Split one line leniently, without its empty cells at the end."""
    try:
        row = next(csv.reader([prepared(line, delimiter)], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_data(line: str, delimiter: str, width: int) -> bool:
    cells = split(line, delimiter)
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    return not COMMENT.match(line) and len(cells) <= width and numbers >= max(2, len(cells) / 2)


def units_row(line: str, delimiter: str, width: int) -> list[str] | None:
    """Return a cell for each column, if the line gives a known unit. Only a start and an increment may be numbers."""
    cells = split(_uncommented(line), delimiter)
    spelled = [units.spelling(headers.normal(cell)) for cell in cells]
    numeric = [
        bool(_NUMERIC.fullmatch(unit) or NUMBER.fullmatch(cell)) for unit, cell in zip(spelled, cells, strict=True)
    ]
    if len(cells) > width or any(numeric[:-2] if spelled and spelled[0] in units.COUNTS else numeric):
        return None
    if len(cells) < width and (delimiter == " " or COMMENT.match(line)):
        return None
    return cells + [""] * (width - len(cells)) if any(map(units.is_known, spelled)) else None
