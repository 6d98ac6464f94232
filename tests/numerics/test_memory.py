"""Long tables and streamed surveys stay small, limits on memory are honoured, and threads leave BLAS as it was."""

import gc
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.polynomial import legendre as reference
from threadpoolctl import ThreadpoolController

from linbc import InputError, Medium, Solver, design, reconstruct, simulate
from linbc.forward.line import line_matrices
from linbc.media.field import Field
from linbc.numerics import memory
from linbc.numerics.chunks import sum_chunks
from linbc.numerics.work import in_threads, require_memory
from tests.references import Pulse, error, labelled

GB = 10**9


@contextmanager
def traced():
    """The bytes that a block takes at its `peak`, and those that are `kept` after it."""
    used = SimpleNamespace()
    tracemalloc.start()
    try:
        yield used
        gc.collect()
        used.kept, used.peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def uneven(rows, a=-1.0, b=1.0):
    return np.concatenate([[a], np.sort(np.random.default_rng(0).uniform(a, b, rows - 2)), [b]])


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_series_of_a_long_table_is_exact(ndim):
    """By parts, a broken line's integral against P is a sum over its kinks of P's second antiderivative."""
    x, count = np.union1d(np.linspace(-1, 1, 20_001), [-0.99999, 0.12345]), 700
    kinks, bends = x[[1, 4000, 11_236, 19_990]], np.array([3.0, -5, 9, 4e4])
    table = xr.DataArray(np.maximum(x[:, None] - kinks, 0) @ bends, {"x": x})
    found = Medium([(-1, 1)] * ndim, q=table).q.legendre([count, 3][:ndim])
    twice = reference.legint(np.diag(np.sqrt(np.arange(count) + 0.5)), 2, lbnd=1)
    exact = reference.legval(kinks, twice) @ bends
    assert np.abs(found - (exact if ndim == 1 else np.outer(exact, [2**0.5, 0, 0]))).max() < 1e-11


def test_a_long_polynomial_at_many_points():
    x = uneven(20_000)
    found = Field.polynomial(np.cos(np.pi * np.arange(99, -1, -1))).on([x])
    assert np.abs(found - np.cos(99 * np.arccos(x))).max() < 1e-11


@pytest.mark.parametrize("q", [0, 2, 300])
def test_transfer_matrices_over_a_long_table_match_airy_functions(q):
    from scipy.special import airye

    x, squares = uneven(5000, 1, 2.5), np.array([0.3, (0.5 + 3j) ** 2, (2 + 20j) ** 2])
    table = xr.DataArray(x, {"x": x})
    found = line_matrices(Medium((1, 2.5), rho=table, q=q * table), np.sqrt(squares))
    for matrix, k in zip(found, (squares + q) ** (1 / 3), strict=True):
        # Ai(kx) and Ai(kx e^{−2πi/3}) solve u'' = k³xu, and one grows where the other decays.
        rates = k * np.exp([0, -2j * np.pi / 3])
        z = np.outer([1, 2.5], rates)
        values, slopes = (part * np.exp(-2 / 3 * z * np.sqrt(z)) for part in airye(z)[:2])
        assert error(matrix, values @ np.linalg.inv(slopes * rates * [[-1], [1]])) < 1e-11


def test_a_table_of_100_000_rows_takes_little_memory_and_leaves_none():
    x, t = np.linspace(0, 1, 100_000), np.linspace(0, 6, 301)
    table = xr.DataArray(1 + 0.3 * np.sin(5 * x), {"x": x})
    source = xr.concat([labelled(np.outer(Pulse(0.9, 0.15, 4)(t), side), t) for side in np.eye(2)], "shot")
    response = Solver(Medium((0, 1), rho=lambda x: 1.001 + 0.3 * np.sin(5 * x))).nd_map(source)
    data, survey = xr.Dataset({"source": source, "response": response}), design(Medium((0, 1)), 40)
    with traced() as used:
        change = reconstruct(data, background=Medium((0, 1), rho=table), modes=2).rho_dot.mean().item()
        played = reconstruct(simulate(survey, rho_dot=table)).rho_dot.integrate("x").item()
    assert change == pytest.approx(1e-3, rel=0.02)
    assert played == pytest.approx(1 + 0.06 * (1 - np.cos(5)), rel=1e-7)
    assert used.peak < 350e6  # With the interpreter and its libraries, that is 500 MB.
    assert used.kept < 40e6


@pytest.mark.parametrize("lazy", [False, True])
def test_sums_over_chunks_add_arrays_and_keep_lists_in_order(lazy, monkeypatch):
    monkeypatch.setattr("linbc.numerics.chunks.CHUNK_BYTES", 16)
    values = np.arange(46.0).reshape(23, 2)
    array = pytest.importorskip("dask.array").from_array(values, 1) if lazy else values
    total, (starts,) = sum_chunks(lambda part, chunk: (chunk[0], ([part.start],)), [array], "test")
    assert (total.tolist(), starts) == ([506, 529], list(range(23)))
    assert values[0].tolist() == [0, 1]


def test_a_streamed_survey_is_never_held_whole():
    dask = pytest.importorskip("dask")
    survey = design(Medium((0, 1)), 80, dt=4e-4)
    data = simulate(survey, rho_dot=np.sin, noise=0.01, seed=0)
    expected, streamed = reconstruct(data), data.assign({name: data[name].chunk(probe=1) for name in data.data_vars})
    with dask.config.set(scheduler="synchronous"), traced() as used:
        found = reconstruct(streamed)
    assert error(found.rho_dot, expected.rho_dot) < 1e-10
    assert used.peak < data.source.nbytes


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits that the system enforces")
@pytest.mark.parametrize(("kind", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_ulimit_is_honoured(kind, measure):
    import resource

    import psutil

    kind = getattr(resource, kind)
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), measure) + GB // 2, before[1]))
    try:
        require_memory(0.3 * GB, "a job", "shrink it")
        with pytest.raises(InputError, match=r"0\.5 GB are free under the process's ulimit.*chunks="):
            design(Medium([(0, 1)] * 2), 24)
    finally:
        resource.setrlimit(kind, before)


V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
V2 = ("memory.max", "memory.current", "")


@pytest.mark.parametrize(
    ("memberships", "names", "limits"),
    [
        ("0::/jobs/7", V2, {"jobs/7": 2 * GB, "jobs": "max"}),
        ("0::/jobs/7", V2, {"jobs/7": "max", "jobs": 2 * GB}),
        ("0::/", V2, {"": 2 * GB}),
        ("5:cpu:/a\n4:memory:/jobs/7\n0::/", V1, {"memory/jobs/7": 2 * GB, "memory": 2**63 - 4096, "cpu/a": 0}),
        ("4:memory:/hidden/from/the/container", V1, {"memory": 2 * GB}),
    ],
)
def test_a_containers_limit_is_honoured(memberships, names, limits, tmp_path, monkeypatch):
    """Of 2 GB, 1.5 are in use, and 0.3 of those are cached files."""
    (tmp_path / "own").write_text(memberships + "\n")
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    for folder, limit in limits.items():
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        statistics = f"anon 7\n{names[2]}active_file {GB // 10}\n{names[2]}inactive_file {GB // 5}"
        for name, text in ((names[0], limit), (names[1], 3 * GB // 2), ("memory.stat", statistics)):
            (tmp_path / folder / name).write_text(f"{text}\n")
    require_memory(0.79 * GB, "a job", "shrink it")
    with pytest.raises(InputError, match=r"0\.8 GB are free under the limit of the container"):
        require_memory(0.81 * GB, "a job", "shrink it")


@pytest.mark.parametrize("last", [0, 1])
def test_jobs_that_overlap_in_a_pool_give_blas_its_threads_back(last):
    """Whichever of them ends last. No limit is open around them, which would keep other threads from setting one."""
    libraries = ThreadpoolController().select(user_api="blas")
    began, may_end = ([threading.Event(), threading.Event()] for _ in range(2))

    def threads():
        return {library.num_threads for library in libraries.lib_controllers}

    def set_threads(count):
        with ThreadPoolExecutor(1) as passing:
            passing.submit(libraries.limit, limits=count).result()

    def job(index):
        def step(_):
            began[index].set()
            may_end[index].wait(10)

        return list(in_threads(step, range(3), "test"))

    before = max(threads(), default=1)
    set_threads(2)
    try:
        if not libraries.lib_controllers:
            pytest.skip("this BLAS has no threads to set")
        assert threads() == {2}
        with ThreadPoolExecutor(2) as pool:
            jobs = []
            for index in range(2):
                jobs.append(pool.submit(job, index))
                assert began[index].wait(10)
            during = threads()
            for index in (1 - last, last):
                may_end[index].set()
                jobs[index].result()
            assert (during, threads()) == ({1}, {2})
            set_threads(3)
            assert threads() == {3}, "a job has kept the right to set the limit"
    finally:
        set_threads(before)
