"""Datasets in NetCDF files."""

import numbers
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
import xarray as xr

from ..errors import InputError, import_extra
from . import hdf5
from .atomic import replacing
from .formats import FORMAT, format_of
from .paths import PathLike, as_path, read_bytes
from .storable import restore, to_storable

_FORMAT_ATTRIBUTE = "linbc_format"
_NETCDF4, _NETCDF3 = b"\x89HDF", (b"CDF\x01", b"CDF\x02")


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a dataset as NetCDF, which `load` and plain `xarray.open_dataset` open.

    An earlier file at `path` stays whole until the new one is complete. Dask-backed variables are
    computed and written chunk by chunk.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"save takes an xarray.Dataset and then a path, not a {type(dataset).__name__}; "
            "convert a DataArray with .to_dataset()"
        )
    stored = to_storable(dataset)
    stored.attrs[_FORMAT_ATTRIBUTE] = format_of(dataset)
    with replacing(path) as temporary:
        hdf5.write(stored, temporary)


def load(path: PathLike, *, chunks: Mapping[str, Any] | int | str | None = None) -> xr.Dataset:
    """Read a dataset that `save` wrote.

    Without `chunks` it is read into memory and the file is closed. With `chunks`, such as `{"probe": 8}`,
    the numerical data variables are Dask arrays that read from the file when they are computed.
    """
    path = as_path(path)
    if chunks is not None:
        import_extra("dask", "dask")
    with opened(path) as dataset:
        _check_format(path, dataset.attrs.pop(_FORMAT_ATTRIBUTE, None))
        restore(dataset)
        if chunks is None:
            check_memory(path, dataset.nbytes, 'read it in pieces, as in load(path, chunks={"probe": 8})')
        lazy = [name for name, array in dataset.data_vars.items() if array.dtype.kind in "biuf"]
        for name, variable in dataset.variables.items():
            if chunks is None or name not in lazy:
                variable.load()
    close = dataset.close
    if chunks is not None:
        dataset = _chunked(path, dataset, lazy, chunks)
    if "lam" in dataset.coords and dataset["lam"].ndim == 1 and "lam" not in dataset.xindexes:
        dataset = dataset.set_xindex("lam")
    dataset.set_close(None if chunks is None else close)
    return dataset


def is_netcdf(path: Path) -> bool:
    """Tell from its first bytes whether a file is NetCDF."""
    return read_bytes(path, 4) in (_NETCDF4, *_NETCDF3)


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """Open anyone's NetCDF file lazily. A failure to read it, here or in the block, is an `InputError`."""
    if not is_netcdf(path):
        raise InputError(
            f"{path}: this is not a NetCDF file, or it is empty; give a file that linbc.save wrote, "
            "or read tables with linbc.read_shots"
        )
    try:
        with hdf5.LOCK:
            classic = read_bytes(path, 4) in _NETCDF3
            store = xr.backends.ScipyDataStore(str(path), mmap=False) if classic else hdf5.open_store(path)
            with store:
                yield xr.open_dataset(store, decode_times=False, decode_timedelta=False, cache=False)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{path}: the file is truncated, damaged or still being written ({cause}); copy or make it again"
        ) from error


def check_memory(path: Path, size: int, remedy: str) -> None:
    """Refuse to read `size` bytes if they exceed the memory that is available."""
    available = psutil.virtual_memory().available
    if size > available:
        raise InputError(
            f"{path}: it needs {size / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB are free; {remedy}"
        )


def _check_format(path: Path, version: object) -> None:
    if not isinstance(version, numbers.Integral) or int(version) < 1:
        raise InputError(
            f"{path}: linbc did not write this file (it has no valid attribute {_FORMAT_ATTRIBUTE}); "
            "to convert it, open it with xarray.open_dataset and write it with linbc.save"
        )
    if int(version) > FORMAT:
        raise InputError(
            f"{path}: the file has the newer format {version} and this linbc reads up to {FORMAT}; upgrade linbc"
        )


def _chunked(path: Path, dataset: xr.Dataset, names: list[Any], chunks: Any) -> xr.Dataset:
    # A token of its own keeps Dask from hashing the values, or taking them for those of an earlier file.
    try:
        chunked = dataset.chunk(chunks, token=secrets.token_hex(16))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{path}: cannot split it into chunks={chunks!r}; give whole numbers for some of its "
            f"dimensions, {', '.join(map(str, dataset.dims))}"
        ) from error
    return dataset.assign({name: chunked.variables[name] for name in names})
