"""Datasets in NetCDF files."""

import numbers
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.faces import face_sensors
from ..errors import InputError, import_extra
from ..numerics.work import require_memory
from . import hdf5
from .atomic import replacing
from .paths import PathLike, as_path, read_bytes
from .storable import restore, to_storable, with_complex

Chunks = Mapping[str, Any] | int | str | None
FORMAT = 3
_FORMAT_ATTRIBUTE = "linbc_format"
_NETCDF4, _NETCDF3, _CDF5 = b"\x89HDF", (b"CDF\x01", b"CDF\x02"), b"CDF\x05"
_NO_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
# What NetCDF's library leaves where nothing was written, unless a variable states another _FillValue. Bytes have too
# few values to spare one.
_DEFAULT_FILL = {
    **dict.fromkeys(("f4", "f8"), 1.875 * 2.0**122),
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}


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
    stored.attrs[_FORMAT_ATTRIBUTE] = _format_of(dataset)
    with replacing(path) as temporary:
        hdf5.write(stored, temporary)


def load(path: PathLike, *, chunks: Chunks = None) -> xr.Dataset:
    """Read a dataset that `save` wrote.

    Without `chunks` it is read into memory and the file is closed. With `chunks`, such as `{"probe": 8}`,
    the numerical data variables are Dask arrays that read from the file when they are computed.
    """
    path = as_path(path)
    if chunks is not None:
        import_extra("dask", "dask")
    with opened(path, chunks) as dataset:
        _check_format(path, dataset.attrs.pop(_FORMAT_ATTRIBUTE, None))
        restore(dataset)
        if chunks is None:
            require_memory(
                dataset.nbytes, f"{path}: reading it", 'read it in pieces, as in load(path, chunks={"probe": 8})'
            )
        for variable in dataset.variables.values():
            if variable.chunks is None:
                variable.load()
    dataset = with_complex(dataset)
    if "lam" in dataset.coords and dataset["lam"].ndim == 1 and "lam" not in dataset.xindexes:
        dataset = dataset.set_xindex("lam")
    dataset.set_close(None)
    return dataset


def is_netcdf(path: Path) -> bool:
    """Tell from its first bytes whether a file is NetCDF."""
    return read_bytes(path, 4) in (_NETCDF4, *_NETCDF3, _CDF5)


@contextmanager
def opened(path: Path, chunks: Chunks = None) -> Iterator[xr.Dataset]:
    """Open anyone's NetCDF file lazily, with NaN where no value was written.

    A failure to read it, here or in the block, is an `InputError`.
    """
    if not is_netcdf(path):
        raise InputError(
            f"{path}: this is not a NetCDF file, or it is empty; give a file that linbc.save wrote, "
            "or read tables with linbc.read_shots"
        )
    if (signature := read_bytes(path, 4)) == _CDF5:
        raise InputError(
            f"{path}: this is NetCDF in the 64-bit data format CDF-5, which linbc does not read; "
            "convert it to NetCDF-4, as with nccopy -k nc4 old.nc new.nc"
        )
    classic = signature in _NETCDF3
    options: Any = {"engine": "scipy", "mmap": False} if classic else {"engine": "h5netcdf", "phony_dims": "access"}
    hdf5.load_plugins()
    try:
        version = hdf5.version_of(path)
        with hdf5.LOCK, xr.open_dataset(path, mask_and_scale=False, cache=False, **_NO_TIMES, **options) as raw:
            packed = raw if chunks is None else _chunked(path, raw, chunks, None if classic else version)
            yield _decoded(packed, {} if classic else hdf5.fill_values(path))
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        if missing := hdf5.missing_filters(path):
            raise InputError(
                f"{path}: the file is compressed with {' and '.join(sorted(missing))}, for which HDF5 needs a plugin; "
                "run pip install hdf5plugin, or copy it without compression, as with nccopy -F none old.nc new.nc"
            ) from error
        cause = " ".join(str(error).split())
        raise InputError(
            f"{path}: the file is truncated, damaged or still being written ({cause}); copy or make it again"
        ) from error


def _decoded(raw: xr.Dataset, filled_with: Mapping[str, Any]) -> xr.Dataset:
    """Unpack the values, and mask NetCDF's default fill, which xarray takes for data.

    What `save` wrote stays as it is: its floats state NaN as their fill, and HDF5 fills its integers with zero.
    """
    for name, variable in raw.variables.items():
        fill = _DEFAULT_FILL.get(variable.dtype.str[1:])
        if fill is None or (variable.dtype.kind != "f" and name in raw.dims):
            continue
        is_own = _FORMAT_ATTRIBUTE in raw.attrs and filled_with.get(str(name), fill) != fill
        if not is_own:
            variable.attrs.setdefault("_FillValue", np.dtype(variable.dtype.str[1:]).type(fill))
    with warnings.catch_warnings():  # A missing_value beside the fill is masked too, as it should be.
        warnings.filterwarnings("ignore", ".*multiple fill values", xr.SerializationWarning)
        return xr.decode_cf(raw, **_NO_TIMES)


def _format_of(dataset: xr.Dataset) -> int:
    """The lowest format whose readers take the dataset rightly."""
    if any(f"background_{name}" in dataset.variables for name in ("loss_map", "reference_frequency")):
        return 3
    curved = any(name in dataset.variables for name in ("body_round", "body_curve", "inside"))
    fan = str(dataset.attrs.get("probes")) == "fan"
    placed = "boundary" in dataset.dims and ("boundary_x" in dataset.coords or dataset.sizes["boundary"] == 1)
    points = placed and face_sensors(dataset) is None
    leaky = any(f"background_{name}" in dataset.variables for name in ("open", "damping", "loss_tangent"))
    has_complex = any(variable.dtype.kind == "c" for variable in dataset.variables.values())
    return 2 if curved or leaky or fan or points or has_complex else 1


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


def _chunked(path: Path, raw: xr.Dataset, chunks: Any, version: tuple[int, ...] | None) -> xr.Dataset:
    """xarray's own chunks would read whatever file has the name by then. A classic file is in memory already."""
    try:
        chunked = raw.chunk(chunks, token=secrets.token_hex(16)) if version else raw.load().chunk(chunks)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{path}: cannot split it into chunks={chunks!r}; give whole numbers for some of its "
            f"dimensions, {', '.join(map(str, raw.dims))}"
        ) from error
    lazy = {name: chunked.variables[name] for name, a in raw.data_vars.items() if a.ndim and a.dtype.kind in "biuf"}
    if version:
        for name, variable in lazy.items():
            raw.variables[name][(slice(1),) * variable.ndim].load()  # What cannot be read is refused now.
            variable.data = hdf5.streamed(path, str(name), variable.data, version)
    return raw.assign(lazy)
