"""NetCDF files that other programs wrote: their gaps are no data, and what cannot be read is named."""

import sys

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import netcdf_file

from linbc import InputError, Medium, design, load, read_coefficient, reconstruct, save, simulate

# From netcdf.h.
FILLS = {"f8": 9.9692099683868690e36, "f4": 9.9692099683868690e36, "i2": -32767, "i4": -2147483647, "u2": 65535}


def add_unfinished(path, name, dims, values, **attrs):
    """As NetCDF's library does: HDF5 knows the fill, no attribute states it, and the last row is never written."""
    with h5netcdf.File(path, "a") as root:
        root.create_variable(name, dims, values.dtype, fillvalue=FILLS[values.dtype.str[1:]]).attrs.update(attrs)
        root[name][:-1] = values[:-1]
    with h5py.File(path, "a") as root:
        del root[name].attrs["_FillValue"]


@pytest.mark.parametrize("kind", FILLS)
@pytest.mark.parametrize("attrs", [{}, {"scale_factor": 0.5}, {"missing_value": 7}])
def test_unwritten_values_are_nan(kind, attrs, tmp_path):
    path = tmp_path / "a.nc"
    save(xr.Dataset(coords={"x": [0.0, 1, 2]}), path)
    add_unfinished(path, "rho_dot", ("x",), np.array([2, 4, 6], kind), **attrs)
    np.testing.assert_array_equal(load(path).rho_dot, np.array([2, 4, np.nan]) * attrs.get("scale_factor", 1))
    with pytest.raises(InputError, match=r"missing \(nan\)"):
        read_coefficient(path, "rho_dot")


@pytest.mark.parametrize("kind", ["f4", "i2"])
def test_unwritten_values_of_a_classic_file_are_missing(kind, tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as root:
        root.createDimension("x", 3)
        root.createVariable("x", "i4", ("x",))[:] = [0, 1, 2]
        root.createVariable("q", kind, ("x",))[:] = [2, 4, FILLS[kind]]
    with pytest.raises(InputError, match=r"missing \(nan\)"):
        read_coefficient(tmp_path / "a.nc", "q")


@pytest.mark.parametrize("chunks", [None, {"probe": 1}])
def test_an_unfinished_response_is_refused(chunks, tmp_path):
    if chunks:
        pytest.importorskip("dask")
    survey = design(Medium((0, 1)), 2)
    save(survey, tmp_path / "a.nc")
    response = simulate(survey, rho_dot=np.sin).response_dot
    add_unfinished(tmp_path / "a.nc", "response_dot", response.dims, response.values)
    with pytest.raises(InputError, match=r"shots \[2, 3\] .* are lost"):
        reconstruct(load(tmp_path / "a.nc", chunks=chunks))


def test_saved_values_that_equal_a_fill_stay(tmp_path):
    data = xr.Dataset({kind: ("x", np.array([1, fill], kind)) for kind, fill in FILLS.items()})
    save(data, tmp_path / "a.nc")
    data.assign_attrs(linbc_format=1).to_netcdf(tmp_path / "earlier.nc", engine="h5netcdf")
    for name in ("a.nc", "earlier.nc"):
        xr.testing.assert_identical(loaded := load(tmp_path / name), data)
        assert [array.dtype for array in loaded.values()] == list(FILLS)


def test_cdf_5_is_named(tmp_path):
    (tmp_path / "a.nc").write_bytes(b"CDF\x05" + bytes(44))
    for read in (load, read_coefficient):
        with pytest.raises(InputError, match=r"CDF-5.*nccopy -k nc4"):
            read(tmp_path / "a.nc")


def test_compression_that_needs_a_plugin_is_named(tmp_path, monkeypatch):
    if h5py.h5z.filter_avail(32015):
        pytest.skip("this HDF5 reads zstd")
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    path = tmp_path / "a.nc"
    save(xr.Dataset(coords={"x": [0.0, 1, 2]}), path)
    with h5py.File(path, "a") as root:
        packed = root.create_dataset("rho", (3,), "f8", chunks=(3,), compression=32015, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"\x28\xb5\x2f\xfd\x20\x18\xc1\0\0" + np.ones(3).tobytes())
        packed.dims[0].attach_scale(root["x"])
    for read in (load, read_coefficient):
        with pytest.raises(InputError, match=r"compressed with zstd.*hdf5plugin"):
            read(path)
    pytest.importorskip("dask")
    with pytest.raises(InputError, match="zstd"):
        load(path, chunks=1)
