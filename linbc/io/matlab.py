"""The variables of a MATLAB file, version 5 or 7.3, read in parts.

MATLAB stores an array with its first axis fastest. Here the axes are in reverse, so that a part along the first one
is a run of bytes. SciPy reads a variable of version 5 only as a whole, and a damaged tag can crash its interpreter, so
the tags are followed here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from . import hdf5
from .inflation import inflated
from .paths import read_bytes

_HEADER_BYTES, _TAG_BYTES = 128, 8
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_CELL, _STRUCT, _TEXT, _OPAQUE = 1, 2, 4, 17
# A variable has a class, and its values may be stored in a smaller type that holds them.
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# Enough for a variable's flags, sizes and name, which has 63 letters at most.
_DESCRIPTION_BYTES = 512


@dataclass(frozen=True)
class Variable:
    """An array in a file. It holds nothing open, so it can go to any thread or process."""

    path: Path
    version: tuple[int, ...]
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype | None
    """None unless it holds real numbers."""

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return a part along the first axis."""
        with _reading(self.path):
            if hdf5.version_of(self.path) != self.version:
                raise InputError(f"{self.path}: the file has been replaced since it was opened; read it again")
            return self._part(start, self.shape[0] if stop is None else stop)

    def _part(self, start: int, stop: int) -> np.ndarray:
        import h5py

        with hdf5.LOCK, h5py.File(self.path, "r") as root:
            return root[self.name][start:stop]


@dataclass(frozen=True)
class _Version5(Variable):
    stored: np.dtype
    element: tuple[int, int, bool]
    """Where its bytes start in the file, how many they are, and whether they are compressed."""
    offset: int

    def _part(self, start: int, stop: int) -> np.ndarray:
        size = math.prod(self.shape[1:]) * self.stored.itemsize
        # Reading on to the end of compressed bytes tests their checksum.
        beyond = _TAG_BYTES * (stop == self.shape[0])
        count = (stop - start) * size
        data = _bytes(self.path, self.version, self.element, self.offset + start * size, count + beyond)
        return np.frombuffer(data, self.stored, count // self.stored.itemsize).reshape(-1, *self.shape[1:])


def is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat" or read_bytes(path, 7) == b"MATLAB "


def variables(path: Path) -> dict[str, Variable]:
    """List a file's arrays without reading them. A file of any other version has none."""
    import h5py

    header, path = read_bytes(path, _HEADER_BYTES), path.absolute()
    with _reading(path):
        version = hdf5.version_of(path)
        if header.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
            with hdf5.LOCK, h5py.File(path, "r") as root:
                arrays = {name: item for name, item in root.items() if isinstance(item, h5py.Dataset)}
                return {
                    name: Variable(path, version, name, item.shape, item.dtype if _is_real(item) else None)
                    for name, item in arrays.items()
                }
        order = _BYTE_ORDERS.get(header[_HEADER_BYTES - 2 :]) if header.startswith(b"MATLAB") else None
        if order is None:
            return {}
        heads = ((_bytes(path, version, each, 0, _DESCRIPTION_BYTES), each) for each in _elements(path, order))
        found = (_described(head, order, path, version, element) for head, element in heads)
        return {each.name: each for each in found if each}


def contents(path: Path) -> dict[str, Any]:
    """All variables of version 5, with MATLAB's order of axes."""
    data, found = memoryview(path.read_bytes()), {}
    order = _BYTE_ORDERS[bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES])]
    for position, size, compressed in _elements(path, order):
        element = data[position : position + size]
        name, value = _parsed((memoryview(zlib.decompress(element)) if compressed else element)[_TAG_BYTES:], order)
        found[name] = value
    found.pop("", None)  # MATLAB's own record of its objects.
    return found


def _parsed(body: memoryview, order: str) -> tuple[str, Any]:
    """A matrix's name and value. A cell is a vector of objects, and a struct a dictionary of those.

    Text is an empty string, and None stands for a sparse matrix, an object or a function.
    """
    if not body:
        return "", ""
    (_, flags), (_, sizes), (_, name), *parts = ((kind, body[place]) for kind, place in _subelements(body, order, 0))
    held = struct.unpack_from(f"{order}I", flags)[0] & 0xFF
    if held == _OPAQUE:  # It has no sizes, and the name of its class follows its own.
        return str(sizes, "latin-1"), "" if parts[0][1] == b"string" else None
    shape = np.frombuffer(sizes, f"{order}i4")
    value: Any = "" if held == _TEXT else None
    if held in _CLASSES:
        real, *imag = (np.frombuffer(data, order + _TYPES[kind]).reshape(shape, order="F") for kind, data in parts)
        value = real + 1j * imag[0].astype(float) if imag else real.astype(_CLASSES[held])
    elif held in (_CELL, _STRUCT):
        value = np.fromiter((_parsed(data, order)[1] for _, data in parts[2 * (held == _STRUCT) :]), object)
        if held == _STRUCT:
            padded = np.frombuffer(parts[1][1], f"S{struct.unpack(f'{order}i', parts[0][1])[0]}")
            keys = [str(key, "latin-1").partition("\0")[0] for key in padded]
            # Old versions cut long names short, so that two may be the same.
            value = {key + "_" * keys[:n].count(key): value[n :: len(keys)] for n, key in enumerate(keys)}
    return str(name, "latin-1"), value


def _is_real(array: Any) -> bool:
    attrs = array.attrs
    return array.dtype.kind in "iuf" and attrs.get("MATLAB_class") != b"char" and "MATLAB_empty" not in attrs


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, LookupError, StopIteration, struct.error, zlib.error) as error:
        raise InputError(
            f"{path}: cannot read this as MATLAB ({' '.join(str(error).split())[-120:]}); "
            "check that it is whole, and copy or save it again"
        ) from None


def _bytes(path: Path, version: tuple[int, ...], element: tuple[int, int, bool], start: int, count: int) -> bytes:
    position, size, compressed = element
    if compressed:
        return inflated(path, version, position, size).read(start, count)
    with path.open("rb") as file:
        file.seek(position + start)
        return file.read(min(count, size - start))


def _elements(path: Path, order: str) -> Iterator[tuple[int, int, bool]]:
    position, end = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while position + _TAG_BYTES <= end:
            file.seek(position)
            kind, size = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
            start, position = position, position + _TAG_BYTES + size
            if position > end:
                raise EOFError(f"it is cut off after {end:,} of at least {position:,} bytes")
            if size and kind not in (_MATRIX, _COMPRESSED):
                raise ValueError(f"no variable starts at byte {start:,}")
            if size:
                yield (start + _TAG_BYTES, size, True) if kind == _COMPRESSED else (start, _TAG_BYTES + size, False)


def _described(
    head: bytes, order: str, path: Path, version: tuple[int, ...], element: tuple[int, int, bool]
) -> Variable | None:
    """The variable whose bytes start with `head`, if it is an array of numbers."""
    parts = _subelements(head, order, _TAG_BYTES)
    flags = struct.unpack_from(f"{order}I", head, next(parts)[1].start)[0]
    if (held := _CLASSES.get(flags & 0xFF)) is None:
        return None
    shape = tuple(np.frombuffer(head[next(parts)[1]], f"{order}i4")[::-1].tolist())
    name = head[next(parts)[1]].decode("latin-1")
    kind, data = next(parts)
    stored = np.dtype(order + _TYPES[kind])
    if data.stop - data.start != math.prod(shape) * stored.itemsize:
        raise ValueError(f"the bytes of {name} do not match its size")
    dtype = None if flags & _COMPLEX_FLAG else np.dtype(held)
    return _Version5(path, version, name, shape, dtype, stored, element, data.start)


def _subelements(head: bytes | memoryview, order: str, at: int) -> Iterator[tuple[int, slice]]:
    """The type and the place of each. Up to four bytes of data take the second half of their tag."""
    while at < len(head):
        kind, size = struct.unpack_from(f"{order}II", head, at)
        at += _TAG_BYTES
        if short := kind >> 16:
            yield kind & 0xFFFF, slice(at - 4, at - 4 + short)
        else:
            yield kind, slice(at, at + size)
            at += size + -size % _TAG_BYTES
