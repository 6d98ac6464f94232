"""Moving arrays between xarray and an HDF5 file, safely under threads, Dask and a full disk."""

import io
import os
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, import_extra
from ..numerics.chunks import is_lazy

# xarray locks the reading of arrays, but not the opening of files or their metadata.
LOCK = threading.RLock()
# Compression that NetCDF offers and HDF5 has only as a plugin, by the number of its filter.
_PLUGINS = {307: "bzip2", 32001: "blosc", 32004: "lz4", 32015: "zstd"}


def write(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset. Dask's chunks are computed in one pass, each written by the worker that made it."""
    import h5netcdf

    variables = {str(name): _encoded(dataset, str(name)) for name in dataset.variables}
    attached = {name for _, attrs in variables.values() for name in attrs.get("coordinates", "").split()}
    loose = " ".join(str(name) for name in dataset.coords if name not in dataset.dims and name not in attached)
    with LOCK, _open_to_write(path) as file, h5netcdf.File(file, "w") as root:
        root.dimensions = dict(dataset.sizes)
        root.attrs.update(dataset.attrs | ({"coordinates": loose} if loose else {}))
        for name, (values, attrs) in variables.items():
            stored = root.create_variable(
                name,
                dataset.variables[name].dims,
                values.dtype,
                fillvalue=values.dtype.type("nan") if values.dtype.kind == "f" else None,
            )
            stored.attrs.update(attrs)
            if not is_lazy(values):
                stored[...] = values
    if lazy := {name: values for name, (values, _) in variables.items() if is_lazy(values)}:
        targets = [_Stored(path, name, values) for name, values in lazy.items()]
        import_extra("dask.array", "dask").store(list(lazy.values()), targets, lock=True)


def _encoded(dataset: xr.Dataset, name: str) -> tuple[Any, dict[str, Any]]:
    """A variable's values and attributes, by the conventions for text, booleans and coordinates that xarray reads."""
    import h5py

    variable = dataset.variables[name]
    values, attrs = variable.data, dict(variable.attrs)
    if not is_lazy(values) or name in dataset.dims:
        values = variable.values
    if values.dtype.kind in "UO":
        values = np.asarray(values, str).astype(h5py.string_dtype())
    elif values.dtype.kind == "b":
        values, attrs["dtype"] = values.astype(np.int8), "bool"
    elif not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if name in dataset.data_vars and (own := [str(c) for c in dataset[name].coords if c not in dataset.dims]):
        attrs["coordinates"] = " ".join(own)
    return values, attrs


def streamed(path: Path, name: str, like: Any, version: tuple[int, ...]) -> Any:
    """Return a variable as a Dask array with the chunks of another. It reads that `version` of the file, or none."""
    # A name of its own keeps Dask from taking the values for those of an earlier file.
    return import_extra("dask.array", "dask").from_array(
        _Stored(path, name, like, version), like.chunks, secrets.token_hex(16), fancy=False, meta=np.ndarray
    )


def version_of(path: Path) -> tuple[int, ...]:
    """What tells a file from one that replaces it."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def load_plugins() -> None:
    """Let HDF5 read more kinds of compression, where `hdf5plugin` is installed."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401


def fill_values(path: Path) -> dict[str, Any]:
    """For each array of integers, what HDF5 gives where nothing was written."""
    with _arrays(path) as arrays:
        return {name: array.fillvalue for name, array in arrays.items() if array.dtype.kind in "iu"}


def missing_filters(path: Path) -> list[str]:
    """The kinds of compression that a file uses and this process cannot undo."""
    import h5py

    with suppress(OSError, RuntimeError, LookupError, ValueError), _arrays(path) as arrays:
        settings = [array.id.get_create_plist() for array in arrays.values()]
        used = {each.get_filter(index)[0] for each in settings for index in range(each.get_nfilters())}
        return [_PLUGINS.get(code, f"the HDF5 filter {code}") for code in used if not h5py.h5z.filter_avail(code)]
    return []


@contextmanager
def _arrays(path: Path) -> Iterator[dict[str, Any]]:
    import h5py

    with LOCK, h5py.File(path, "r") as root:
        yield {name: item for name, item in root.items() if isinstance(item, h5py.Dataset)}


class _ForgivingFile(io.FileIO):
    """A file that keeps its first write error for later: after one, HDF5 cannot close, and may crash."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error.with_traceback(None)
            return size or 0


@contextmanager
def _open_to_write(path: Path) -> Iterator[_ForgivingFile]:
    # "r+" never creates the file, so a task that outlives a failed save cannot bring it back.
    with _ForgivingFile(path, "r+") as file:
        try:
            yield file
        finally:
            if file.error is not None:
                raise file.error


class _Stored:
    """A variable in a file, for Dask to read or write. It holds nothing open, so it can go to any process."""

    def __init__(self, path: Path, name: str, like: Any, version: tuple[int, ...] = ()) -> None:
        self.path, self.name, self.version = Path(os.path.realpath(path)), name, version
        self.shape, self.ndim, self.dtype = like.shape, like.ndim, like.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        import h5netcdf

        load_plugins()
        if version_of(self.path) != self.version:
            raise InputError(f"{self.path}: the file has been replaced since it was loaded; load it again")
        with LOCK, h5netcdf.File(self.path, "r", phony_dims="access") as root:
            return np.asarray(root[self.name][region], self.dtype)

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        import h5py

        with _open_to_write(self.path) as file, h5py.File(file, "r+") as root:
            root[self.name][region] = block
