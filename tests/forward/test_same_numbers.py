"""The numbers do not depend on how the input is stored, on who calls, or on what was called before."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.fft
import xarray as xr

from linbc import Medium, Solver
from linbc.numerics import fft
from linbc.operators import J, R
from tests.references import Pulse, Waveguide, error

T = np.arange(81) / 16
GRID = {"x": np.linspace(2, 3.5, 7)}


@cache
def problem(ndim, name="chebyshev"):
    """A solver, and a source (shot, t, boundary) of whole numbers that float32 holds exactly."""
    domain = ((2, 3.5), (0, 1))[:ndim]
    solver = Solver(Medium(domain, rho=lambda x, *_: x / 3), name, tolerance=1e-5)
    shots = [Waveguide(domain, Pulse(centre, 0.4)).source(T, solver.sensors(14)) for centre in (2.3, 2.5, 2.7)]
    return solver, (1e7 * xr.concat(shots, "shot")).round().assign_coords(shot=[10, 20, 30])


def results(solver, source):
    """Everything that a solver gives, with the dimensions in one order."""
    found = (
        solver.nd_map(source),
        solver.linearized_nd_map(source, lambda x, *_: np.sin(x)),
        solver.linearized_nd_map_adjoint(source, source, grid=GRID),
        solver.wavefield(source, t=[2, 3.3], grid=GRID),
        (R @ J)(source),
    )
    return [array.transpose("shot", "t", "boundary", ..., missing_dims="ignore") for array in found]


def assert_same(found, expected, tolerance=0.0):
    for a, b in zip(found, expected, strict=True):
        assert a.dtype == np.float64
        assert error(a, b) <= tolerance


def read_only(source):
    source = source.copy()
    source.values.flags.writeable = False
    return source


FORMS = {
    "read-only": read_only,
    "integer": lambda f: f.astype(np.int32),
    "float32": lambda f: f.astype(np.float32).assign_coords(t=T.astype(np.float32)),
    "big-endian": lambda f: f.astype(">f8"),
    "strided": lambda f: f.copy(data=f.values.repeat(2, 1)[:, ::2]),
    "column-major": lambda f: f.copy(data=np.asfortranarray(f.values)),
    "transposed": lambda f: f.transpose("boundary", "shot", "t"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ndim", [1, 2])
def test_storage_does_not_matter_and_input_is_untouched(ndim, form):
    solver, source = problem(ndim)
    given = FORMS[form](source)
    before = given.copy(deep=True)
    assert_same(results(solver, given), results(solver, source), 1e-12)
    xr.testing.assert_identical(given, before)
    assert solver.nd_map(given).dims == given.dims


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_order_of_sensors_does_not_matter(ndim):
    solver, source = problem(ndim)
    order = np.roll(np.arange(source.sizes["boundary"]), 5)
    expected = [r.isel(boundary=order, missing_dims="ignore") for r in results(solver, source)]
    assert_same(results(solver, source.isel(boundary=order)), expected, 1e-12)


@pytest.mark.parametrize("ndim", [1, 2])
def test_dask_sources_stay_lazy(ndim):
    pytest.importorskip("dask.array")
    solver, source = problem(ndim)
    found = results(solver, source.chunk(shot=2, t=30))
    assert found[0].chunks and found[1].chunks
    assert_same(found, results(solver, source), 1e-10)


@pytest.mark.parametrize(("ndim", "name"), [(1, "fd4"), (1, "fourier"), (2, "chebyshev")])
def test_a_second_call_and_a_pickled_solver(ndim, name):
    solver, source = problem(ndim, name)
    first = results(solver, source)
    expected = [array.copy(deep=True) for array in first]
    for array in first:
        assert not np.shares_memory(array.values, source.values)
        array.values[...] = np.nan
        for coordinate in set(array.coords) - set(array.indexes):
            assert not np.shares_memory(array[coordinate].values, solver.sensors(14)[coordinate].values)
    assert_same(results(solver, source), expected)
    assert_same(results(pickle.loads(pickle.dumps(solver)), source), expected, 1e-12)


def test_a_source_changed_in_place_is_read_again():
    solver, source = problem(1)
    source = source.copy()
    before = solver.nd_map(source)
    source.values[...] = -3 * source.values[::-1]
    assert error(solver.nd_map(source), -3 * before[::-1]) < 1e-5


def test_several_threads_at_once():
    jobs = [(solver, k * source) for solver, source in (problem(1, "fourier"), problem(2)) for k in (3, 5, 7)] * 2
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda job: results(*job), jobs))
    for job, arrays in zip(jobs, found, strict=True):
        assert_same(arrays, results(*job), 1e-12)


@pytest.mark.parametrize("length", [15, 24])
def test_transforms_match_scipy_and_own_their_results(length):
    real = np.random.default_rng(0).standard_normal((3, 12))
    spectrum = real[:, :6] + 1j * real[:, 6:]
    for ours, theirs, given, arguments in (
        (fft.rfft, scipy.fft.rfft, real, [length]),
        (fft.irfft, scipy.fft.irfft, spectrum, [length]),
        (fft.fftn, scipy.fft.fftn, spectrum, []),
        (fft.ifftn, scipy.fft.ifftn, spectrum, []),
        (fft.dct3, lambda a: scipy.fft.dct(a, 3), real, []),
    ):
        first, second = ours(given, *arguments), ours(2 * given, *arguments)
        assert error(first, theirs(given, *arguments)) < 1e-14
        assert np.array_equal(second, 2 * first)
