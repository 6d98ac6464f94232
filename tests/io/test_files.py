"""Saving and loading: nothing is changed, and nothing is lost."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from linbc.errors import InputError
from linbc.io.atomic import check_distinct, replacing
from linbc.io.netcdf import load, save

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and permissions")


def survey(seed=0):
    source = np.random.default_rng(seed).normal(size=(6, 2, 50, 2))
    return xr.Dataset(
        {"source": (("probe", "part", "t", "boundary"), source), "delay": ((), 3, {"units": "seconds"})},
        coords={
            "lam": ("probe", [0.0, 1, 1, 2, 3, 4]),
            "part": ["cos", "sin"],
            "t": ("t", np.arange(50) * 1e-3, {"units": "s"}),
            "file": ("probe", ["a", "µ.csv", "", "=1", "b", "c"]),
        },
        attrs={"modes": 3, "domain": [[0.0, 1.0]], "seed": None, "exact": True},
    ).set_xindex("lam")


def run(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2], timeout=60)


@pytest.fixture
def path(tmp_path):
    save(survey(), tmp_path / "data.nc")
    return tmp_path / "data.nc"


def test_round_trip_is_identical_and_leaves_the_dataset_alone(tmp_path):
    data = survey()
    save(data, tmp_path / "a.nc")
    xr.testing.assert_identical(data, survey())
    loaded = load(str(tmp_path / "a.nc"))
    (tmp_path / "a.nc").write_bytes(b"")
    xr.testing.assert_identical(loaded, data)
    assert {k: v.dtype for k, v in loaded.variables.items()} == {k: v.dtype for k, v in data.variables.items()}
    assert loaded.sel(lam=1.0).sizes["probe"] == 2
    assert loaded.attrs["exact"] is True


def test_plain_xarray_opens_the_file(path):
    with xr.open_dataset(path, decode_timedelta=False) as plain:
        assert plain.attrs["linbc_format"] == 1
        assert "lam" in plain.coords
        np.testing.assert_array_equal(plain.source, survey().source)


@pytest.mark.parametrize("chunks", [None, 1])
def test_complex_values_come_back_whole(path, chunks):
    values = np.array([[1 + 2j, complex(np.inf, -0.0)], [complex(3, np.nan), 0]])
    data = xr.Dataset(
        {"v": (("a", "b"), values.T, {"seed": None}), "one": np.complex64(1j)}, {"s": ("a", [1j, 2]), "c": ("k", [5])}
    )
    if chunks:
        pytest.importorskip("dask")
    save(data.chunk(1) if chunks else data, path)
    loaded = load(path, chunks=chunks)
    assert bool(loaded.v.chunks) == bool(chunks)
    xr.testing.assert_identical(loaded, data)
    assert (loaded.v.values.tobytes(), loaded.one.dtype) == (values.T.tobytes(), np.complex64)
    with xr.open_dataset(path) as plain:
        assert plain.attrs["linbc_format"] == 2
        np.testing.assert_array_equal(plain.v.isel(linbc_complex=1), values.T.imag)


def test_stale_encoding_changes_nothing(path):
    data = survey()
    data.source.encoding = {"dtype": "int8", "scale_factor": 0.5, "chunksizes": (99, 99, 99, 99)}
    data.t.encoding = {"dtype": "float32"}
    data.encoding = {"unlimited_dims": {"gone"}}
    save(data, path)
    xr.testing.assert_identical(load(path), survey())
    assert data.source.encoding["dtype"] == "int8"
    assert data.t.encoding == {"dtype": "float32"}


scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5)
attributes = st.dictionaries(
    st.sampled_from(["a", "units", "long name", "µ"]),
    st.recursive(scalars, lambda inner: st.lists(inner, max_size=3), max_leaves=4),
    max_size=3,
)
arrays = hnp.arrays(
    st.sampled_from(["f8", "f4", "i8", "i1", "u8", "u2", "?", "c16", "c8"]), hnp.array_shapes(min_dims=0, min_side=0)
)


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(arrays, attributes, attributes)
def test_any_dataset_comes_back(tmp_path_factory, values, inner, outer):
    path = tmp_path_factory.getbasetemp() / "property.nc"
    data = xr.Dataset({"v": (list("abcd"[: values.ndim]), values.T, inner)}, attrs=outer)
    save(data, path)
    loaded = load(path)
    xr.testing.assert_identical(loaded, data)
    assert loaded.v.dtype == values.dtype


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (xr.Dataset({"x": ("x", [1j])}), "other than its dimension"),
        (xr.Dataset({"v": ("linbc_complex", [1, 2])}), "reserves"),
        (xr.Dataset({"v": ("x", np.array([{}, 1], object))}), "type object"),
        (xr.Dataset({"v": ("x", np.array(["2020"], "M8[ns]"))}), "datetime64"),
        (xr.Dataset({"a/b": 1}), "rename"),
        (xr.Dataset({"v": ((), 1.0, {"scale_factor": 2})}), "reserves"),
        (xr.Dataset(attrs={"f": print}), "attribute 'f'"),
        (xr.Dataset(attrs={"z": 1j}), "attribute 'z'"),
        (xr.DataArray([1]), "to_dataset"),
    ],
)
def test_what_netcdf_cannot_hold_is_refused(path, data, message):
    with pytest.raises(InputError, match=message):
        save(data, path)
    assert os.listdir(path.parent) == [path.name]


def test_bad_files_are_refused(path):
    whole = path.read_bytes()
    for size in (0, 3, 8, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"data\.nc.*(truncated|empty)"):
            load(path)
    for engine in ("h5netcdf", "scipy"):
        xr.Dataset({"v": 1.0}).to_netcdf(path, engine=engine)
        with pytest.raises(InputError, match=r"xarray\.open_dataset.*linbc\.save"):
            load(path)
    xr.Dataset(attrs={"linbc_format": 4}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="upgrade"):
        load(path)
    for absent in (path.with_name("none.nc"), path.parent):
        with pytest.raises(InputError, match="check the path"):
            load(absent)


def test_a_file_larger_than_memory_is_refused(path):
    with h5netcdf.File(path, "a") as root:
        root.dimensions["long"] = 2**47
        root.create_variable("unwritten", ("long",), float)
    with pytest.raises(InputError, match=r"GB.*chunks="):
        load(path)


def test_threads_share_a_path(path):
    def work(seed):
        own = path.with_name(f"{seed}.nc")
        for target in (own, path):
            save(survey(seed), target)
        xr.testing.assert_identical(load(own), survey(seed))
        shared = load(path)
        assert any(shared.source.equals(survey(other).source) for other in range(6))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(6)))


def test_chunks_load_lazily_and_save_over_their_own_file(path):
    pytest.importorskip("dask")
    lazy = load(path, chunks={"probe": 4})
    assert lazy.source.chunks[0] == (4, 2)
    assert lazy.sel(lam=1.0).sizes["probe"] == 2
    xr.testing.assert_identical(lazy.compute(), survey())
    save(lazy.assign(source=2 * lazy.source, up=lazy.source > 0, name=lazy.file.variable.chunk(2)), path)
    for again in (load(path), load(path, chunks={"probe": 4})):
        np.testing.assert_array_equal(again.source, 2 * survey().source)
        np.testing.assert_array_equal(again.name, survey().file)
        assert again.up.dtype == bool
    with pytest.raises(InputError, match="dimensions"):
        load(path, chunks={"prob": 4})


def test_lazy_arrays_never_read_a_file_that_replaced_theirs(path):
    pytest.importorskip("dask")
    lazy = load(path, chunks={"probe": 4})
    save(survey(1), path)
    with pytest.raises(InputError, match="load it again"):
        lazy.compute()


def test_dask_streams_in_bounded_memory(tmp_path):
    array = pytest.importorskip("dask.array")
    values = array.random.default_rng(0).random((64, 100_000), chunks=(1, -1))
    tracemalloc.start()
    with pytest.importorskip("dask").config.set(num_workers=2):
        save(xr.Dataset({"v": (("probe", "t"), values)}), tmp_path / "a.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    np.testing.assert_array_equal(load(tmp_path / "a.nc").v[-1], values[-1])


def test_a_failing_chunk_leaves_the_earlier_file_and_no_litter(path):
    array = pytest.importorskip("dask.array")

    def fail_first(block):
        if block[0] == 0:
            raise ZeroDivisionError
        time.sleep(0.05)
        return block

    values = array.arange(2, chunks=1).map_blocks(fail_first, meta=np.array([0]))
    with pytest.raises(ZeroDivisionError):
        save(xr.Dataset({"v": ("x", values)}), path)
    time.sleep(0.15)
    assert os.listdir(path.parent) == [path.name]
    xr.testing.assert_identical(load(path), survey())


def test_worker_processes_compute_each_chunk_once(path, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    calls = tmp_path_factory.mktemp("calls")

    def counted(block):
        (calls / uuid.uuid4().hex).touch()
        return 2 * block

    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster),
    ):
        lazy = load(path, chunks={"probe": 1})
        twice = lazy.source.copy(data=lazy.source.data.map_blocks(counted, meta=np.empty((0,) * 4)))
        save(lazy.assign(response=twice, response_dot=twice + 1), path)
    assert len(os.listdir(calls)) == 6
    source = survey().source
    xr.testing.assert_identical(load(path), survey().assign(response=2 * source, response_dot=2 * source + 1))


@posix
def test_a_full_disk_or_a_kill_leaves_the_earlier_file_whole(path):
    # A limit on the size of files makes writes fail as a full disk does.
    script = """
import errno, importlib.util, os, resource, signal, sys, numpy as np, xarray as xr
from linbc.io import hdf5
from linbc.io.netcdf import save
from linbc.io.results import write_csv
data = xr.Dataset({"v": ("x", np.arange(50_000.0))}, coords={"name": "text"})
lazy = data.chunk(10_000) if importlib.util.find_spec("dask") else data
for limit in (0, 1000, 100_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    for write, dataset in ((save, data), (save, lazy), (write_csv, data)):
        try:
            write(dataset, sys.argv[1])
        except OSError as error:
            print(error.errno == errno.EFBIG)
print(*os.listdir(os.path.dirname(sys.argv[1])), flush=True)
write = hdf5._ForgivingFile.write
def write_and_die(file, data):
    write(file, data)
    os.kill(os.getpid(), signal.SIGKILL)
hdf5._ForgivingFile.write = write_and_die
save(data, sys.argv[1])
"""
    done = run(script, path)
    assert (done.returncode, done.stdout.split(), done.stderr) == (-signal.SIGKILL, ["True"] * 9 + [path.name], "")
    xr.testing.assert_identical(load(path), survey())


@posix
def test_replacing_keeps_permissions_and_links(tmp_path):
    target, link, usual = tmp_path / "target.dat", tmp_path / "link.csv", tmp_path / "usual"
    link.symlink_to(target)
    usual.touch()
    for mode in (usual.stat().st_mode, 0o100640):
        if target.exists():
            target.chmod(mode)
        with replacing(link) as temporary:
            assert (temporary.parent, temporary.suffix) == (tmp_path.resolve(), ".csv")
            temporary.write_text(str(mode))
        assert link.is_symlink()
        assert (target.stat().st_mode, target.read_text()) == (mode, str(mode))


def test_replacing_refuses_a_missing_folder_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no folder"), replacing(tmp_path / "none" / "a.nc"):
        pass
    with pytest.raises(InputError, match="is a folder"), replacing(tmp_path):
        pass


def test_an_output_may_not_be_an_input(path):
    os.link(path, path.with_name("alias.nc"))
    for inputs in (path, [path.with_name("none.nc"), str(path)]):
        with pytest.raises(InputError, match="would replace the input"):
            check_distinct(path.with_name("alias.nc"), inputs)
    check_distinct(path.with_name("new.nc"), [path])
