"""From the bytes of a text file to its lines."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from .paths import read_bytes

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LOOK_ALIKES = {"\ufeff": "", "\u200b": "", "\x1a": "", "\u2212": "-", "\xa0": " ", "\r\n": "\n", "\r": "\n"}
# Limits on a table, which keep its reading within seconds and a few gigabytes.
_MOST_BYTES, _MOST_LINES, _LONGEST_LINE = 500_000_000, 10_000_000, 100_000
_TOO_LARGE = "cut it to the part that is needed, or save it as NumPy or NetCDF"


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """Return the lines of a text file, whatever its encoding and line ends."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path}: a table may have {_MOST_BYTES // 10**6} MB at most; {_TOO_LARGE}")
    data = read_bytes(path, _MOST_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: this is a workbook or an archive, not text; save or unpack it as CSV")
    _check_size(path, data)
    text = _decode(path, data, encoding or _detect(data[:_LONGEST_LINE]))
    for old, new in _LOOK_ALIKES.items():
        text = text.replace(old, new) if old[0] in text else text
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is binary data, not text; save the table as CSV")
    return text.split("\n")


def check_last_number(where: Path | str, cells: Sequence[str], refuse: bool = False) -> None:
    """Of a last column that no line end follows.

    A file that is cut within its last number still parses, but that number lacks decimals that all others have. Zeros
    do not count, as many programs print them without.
    """
    *others, last = [len(cell.strip().replace(",", ".").partition(".")[2]) for cell in cells] or [0]
    least = min((count for count, cell in zip(others, cells, strict=False) if re.search("[1-9]", cell)), default=0)
    if last < least and cells[-1] not in ("0", *cells[:-1]):
        text = f"{where}: it ends within its last number, {cells[-1]}, and seems cut off; end that line if it is whole"
        if refuse:
            raise InputError(text)
        warn(text)


def _check_size(path: Path, data: bytes) -> None:
    """Look at the bytes, since decoding and splitting them would take the time that the limits are to save."""
    end, start, lines = b"\n" if b"\n" in data else b"\r", 0, 1
    while len(data) - start > _LONGEST_LINE:
        stop = data.rfind(end, start, start + _LONGEST_LINE + 1) + 1
        if not stop:
            raise InputError(
                f"{path}, line {lines}: a line may have {_LONGEST_LINE:,} bytes at most; put each sample on its own row"
            )
        lines += int(np.count_nonzero(np.frombuffer(data, np.uint8, stop - start, start) == ord(end)))
        start = stop
        if lines > _MOST_LINES:
            raise InputError(f"{path}: a table may have {_MOST_LINES:,} lines at most; {_TOO_LARGE}")


def _detect(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte that goes with each digit.
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if data[start::2].count(0) > 0.4 * len(data):
            return encoding
    return None


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}; give a name such as 'cp1252'") from None
    except UnicodeError as error:
        if encoding is None:
            # The Windows code pages agree on all that a table needs: ASCII and µ. A name or unit that
            # another page spells differently comes out as an unknown one, and is refused.
            return data.decode("cp1252", errors="replace")
        line = data[: getattr(error, "start", 0)].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding}; give its encoding, or save it as UTF-8"
        ) from None
