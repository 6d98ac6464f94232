"""The arrays in NumPy, MATLAB, WAV and LAS files."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from . import matlab
from .paths import read_bytes
from .text import check_last_number

# A column's name, its unit and its values.
Named = tuple[str, str, np.ndarray]
_NUMPY, _MATLAB, _WAV = (b"\x93NUMPY", b"PK\x03\x04"), b"MATLAB ", (b"RIFF", b"RIFX", b"RF64")
# A matrix with more rows and columns than this is an image, and no set of channels.
_MOST_CHANNELS = 1000
# What marks MATLAB's sparse matrices, objects and functions in version 7.3.
_OPAQUE = "MATLAB_sparse", "MATLAB_object_decode"
# The names that a message lists.
_LISTED = 10
_LAS_KEYS = "WRAP", "DLM", "STOP", "NULL"
# A cell of a log's row, between spaces or commas. Columns of a fixed width may leave no space before a minus sign.
_SPACED, _COMMAS = re.compile(r'"[^"]*"|-?[\d.]+(?=-\d*\.)|\S+'), re.compile(r'(?:^|,)\s*("[^"]*"|[^,]*)')


def holds_arrays(path: Path) -> bool:
    """Tell by its first bytes. Only its extension tells NumPy's archive from others, or MATLAB's from a title."""
    start, suffix = read_bytes(path, 128), path.suffix.lower()
    is_matlab = start.startswith(_MATLAB) and start.endswith((b"IM", b"MI"))
    return is_matlab or start.startswith((_NUMPY[0], *_WAV)) or suffix in (".npz", ".mat")


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # These libraries have no error of their own for a damaged file.
        cause = "it holds Python objects" if "pickle" in str(error) else " ".join(str(error).split())[-120:]
        raise InputError(
            f"{path}: cannot read this as {kind} ({cause}); check that it is whole, and holds plain numbers"
        ) from None


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return a file's arrays by name, without axes of length 1, and complex ones as two. Nothing is unpickled."""
    from scipy.io.matlab import loadmat, matfile_version

    start, version = read_bytes(path, 128), 0
    with _reading(path, "NumPy, MATLAB or WAV"):
        if start.startswith(_WAV):
            found = list(_flat(_wav(path)))
        elif start.startswith(_NUMPY):
            with path.open("rb") as file:
                found = list(_flat(np.load(file, allow_pickle=False)))
        elif (version := matfile_version(str(path), appendmat=False)[0]) == 2:
            import h5py

            with h5py.File(path, "r") as groups:
                found = list(_flat(groups))
        else:
            found = list(_flat(matlab.contents(path) if version else loadmat(str(path), appendmat=False)))
    if start.startswith(_WAV) and (size := path.stat().st_size) < (declared := _wav_bytes(start)):
        warn(f"{path}: it has {size:,} bytes, and its header says {declared + 8:,}: check that the file is whole")
    if twice := [name for name, count in Counter(name for name, _ in found).items() if count > 1]:
        raise InputError(f"{path}: two arrays, or parts of complex ones, are called {twice[0]}; rename one")
    if unread := [name for name, values in found if values is None]:
        warn(
            f"{path}: {', '.join(unread[:_LISTED])} cannot be read, as a sparse matrix or an object such as a table: "
            "save any that is needed as a plain array"
        )
    # Version 7.3 stores the axes in reverse.
    return {name: values.T if version == 2 else values for name, values in found if values is not None}


def _flat(item: Any, name: str = "") -> Iterator[tuple[str, np.ndarray | None]]:
    """The numbers in a struct as `name.field`, and in a cell as `name1`, `name2`, …. Text is skipped.

    None stands for what cannot be read. Version 7.3 stores text and objects as integers, and a cell as references.
    """
    attrs, fields = getattr(item, "attrs", {}), getattr(getattr(item, "dtype", None), "names", None)
    if attrs.get("MATLAB_class") in (b"char", b"string") or "MATLAB_empty" in attrs:
        return
    if item is None or any(key in attrs for key in _OPAQUE) or hasattr(item, "nnz"):
        yield name, None
    elif isinstance(item, Mapping) or fields:
        # Version 7.3 stores a complex number as a record.
        joint = "_" if fields == ("real", "imag") else "."
        for key in fields or item:
            if not key.startswith(("__", "#")):
                yield from _flat(item[key], name + joint + key if name else key)
    elif (values := np.asarray(item)).dtype.kind == "O":
        items = [item.file[each] for each in values.ravel()] if hasattr(item, "file") else values.ravel()
        for number, each in enumerate(items, 1):
            yield from _flat(each, f"{name}{'_' * name[-1:].isdigit()}{number}" if len(items) > 1 else name)
    elif values.dtype.kind == "c":
        yield from _flat({name + "_" * bool(name) + part: getattr(values, part) for part in ("real", "imag")})
    elif values.dtype.kind in "iuf":
        yield name, values.squeeze()


def _wav_bytes(start: bytes) -> int:
    """Those that a header declares after its first eight, which some programs count too. A stream declares none."""
    if start.startswith(b"RF64"):
        return int.from_bytes(start[20:28], "little")
    return int.from_bytes(start[4:8], "big" if start.startswith(b"RIFX") else "little") % 0xFFFFFFFF


def _wav(path: Path) -> dict[str, np.ndarray]:
    """Integers become fractions of full scale. The times come first, so that channel 1 is column 1."""
    from scipy.io import wavfile

    rate, samples = wavfile.read(path)
    if samples.dtype.kind in "iu":
        limits = np.iinfo(samples.dtype)
        samples = (samples.astype(float) - limits.min) / ((limits.max - limits.min + 1) / 2) - 1
    channels = {f"CH{n}": channel for n, channel in enumerate(samples.reshape(len(samples), -1).T, 1)}
    return {"time": np.arange(len(samples)), "fs": np.array(rate)} | channels


def as_columns(path: Path, is_known: Callable[[str], bool]) -> tuple[list[Named], list[str]]:
    """Return the longest vectors, and a matrix's along its longer axis, as columns; and single numbers as settings.

    Leaving out any other array gives a warning, if its name `is_known`.
    """
    found = read_arrays(path)
    if solid := [values.shape for values in found.values() if values.ndim > 2]:
        raise InputError(
            f"{path}: an array of shape {solid[0]} is no table; give an array's traces to linbc reconstruct "
            "with --sensors and --pulse"
        )
    length = max((max(values.shape) for values in found.values() if values.ndim), default=0)
    last = [name.rpartition(".")[2] for name in found]
    columns: list[Named] = []
    for (name, values), short in zip(found.items(), last, strict=True):
        name = short if last.count(short) == 1 else name
        if values.shape == (length,):
            columns.append((name, "", values))
        elif length in values.shape and 0 < min(values.shape) <= _MOST_CHANNELS:
            vectors = values.T if len(values) == length else values
            columns += [(name and f"{name}{n}", "", vector) for n, vector in enumerate(vectors, 1)]
        elif values.size > 1 and is_known(short):
            warn(f"{path}: {name}, of shape {values.shape}, is left out: give it {length} values, as the longest has")
    return columns, [f"{name}={values}" for name, values in zip(last, found.values(), strict=True) if not values.ndim]


def from_las(path: Path, lines: list[str]) -> tuple[list[Named], list[str]]:
    """Return a well log's curves, with NaN for its nulls.

    lasio gets the text, as it would take a name for a URL. It reads only the header, as it pours all cells into rows
    of one length: a missing or a surplus one would move the rest into other curves.
    """
    import lasio

    with _reading(path, "LAS"):
        log = lasio.read(io.StringIO("\n".join(lines)), ignore_data=True)
        stated = {item.mnemonic: item for item in (*log.version, *log.well)}
        wrap, delimiter, stop, null = (stated[key].value if key in stated else "" for key in _LAS_KEYS)
    cell = _COMMAS if str(delimiter).upper() == "COMMA" else _SPACED
    columns = [
        _numbers(texts, null) for texts in _cells(path, lines, len(log.curves), cell, str(wrap).upper() == "YES")
    ]
    if not columns or (depths := columns[0]).dtype.kind != "f" or len(depths) < 2:
        raise InputError(f"{path}: the log has no depths that are numbers; check its section ~A")
    # A missing row leaves a whole step, and a rounded header less.
    slack = 0.9 * abs(depths[-1] - depths[-2])
    if isinstance(stop, Real) and stop != null and max(depths.min() - stop, stop - depths.max()) > slack:
        warn(f"{path}: the log ends at {depths[-1]:g}, and its header says {stop:g}: check that the file is whole")
    (name, unit, _), *curves = [(c.original_mnemonic, c.unit, v) for c, v in zip(log.curves, columns, strict=True)]
    index = name, unit or (stated["STRT"].unit if "STRT" in stated else ""), depths
    # The first curve is the log's only axis. X, Y and Z are the course of the well.
    return [index, *(curve for curve in curves if curve[0].upper() not in ("X", "Y", "Z"))], []


def _cells(path: Path, lines: list[str], count: int, cell: re.Pattern[str], is_wrapped: bool) -> list[list[str]]:
    """Those of each of so many curves. A row starts a line, and unless it is wrapped it ends there."""
    first = next((n for n, line in enumerate(lines, 1) if re.match(r"(?i)\s*~(a|log_data)", line)), len(lines))
    cells: list[str] = []
    filled, last = 0, first
    for number, line in enumerate(takewhile(lambda line: "~" not in line.lstrip()[:1], lines[first:]), first + 1):
        if line.lstrip()[:1] not in "#":
            row = cell.findall(line)
            cells += row
            filled, last = filled + len(row), number
            if filled == count:
                filled = 0
            elif filled > count or not is_wrapped:
                break
    if filled:
        raise InputError(
            f"{path}, line {last}: the row has {filled} cells for {count} curves; give each curve a value or the null"
        )
    if last == len(lines):
        check_last_number(path, cells[count - 1 :: count or 1])
    return [cells[curve::count] for curve in range(count)]


def _numbers(texts: list[str], null: Any) -> np.ndarray:
    """Or the texts, if any is no number."""
    try:
        values = np.array([text.strip().replace(",", ".") or "nan" for text in texts], float)
    except ValueError:
        return np.array(texts)
    return np.where(values == null, np.nan, values) if isinstance(null, Real) else values
