"""Algorithm 1 on rectangles and boxes."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import make_interp_spline

import linbc
from linbc import FD4, Medium, design, project, reconstruct, relative_error, simulate
from tests import references

SQUARE = Medium([(-1, 1), (-1, 1)])
RECTANGLE = [(2, 3.5), (-0.5, 0.5)]


def blobs(x, y):
    return np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.08) - 0.7 * np.exp(-((x + 0.35) ** 2 + (y - 0.3) ** 2) / 0.05)


def slope(x, y):
    return 1 + 0.5 * x - y + np.sin(3 * x * y)


def error(data, truth, **options):
    result = reconstruct(data, **options)
    return relative_error(result.rho_dot, project(truth, result)).item()


@pytest.fixture(scope="module")
def survey():
    return design(SQUARE, 3)


@pytest.mark.parametrize(("scheme", "floor"), [("chebyshev", 1e-6), ("fourier", 1e-6), ("fd4", 1e-3)])
def test_a_square(survey, scheme, floor):
    assert error(simulate(survey, rho_dot=blobs, discretization=scheme), blobs) < floor


def test_fd4_is_of_fourth_order(survey):
    coarse, fine = (error(simulate(survey, rho_dot=blobs, discretization=FD4(n)), blobs) for n in (61, 121))
    assert np.log2(coarse / fine) > 3.7


@pytest.mark.parametrize("series", ["fourier", "cosine"])
def test_a_rectangle_with_a_perturbation_at_its_walls(series):
    assert error(simulate(design(Medium(RECTANGLE, rho=1.7), 2, series=series), rho_dot=slope), slope) < 1e-4


def test_the_projection_is_the_discrete_fourier_one():
    like = xr.Dataset(coords={"x": np.linspace(-1, 1, 65), "y": np.linspace(-1, 1, 65)})
    x, y = np.meshgrid(like.x[:-1], like.y[:-1], indexing="ij")

    def periodic(x, y):
        return np.exp(np.sin(np.pi * x) + np.cos(np.pi * (x + 2 * y)))

    kept = np.abs(np.fft.fftfreq(64, 1 / 64)) <= 3
    expected = np.fft.ifft2(np.fft.fft2(periodic(x, y)) * np.outer(kept, kept)).real
    assert references.error(project(periodic, like.assign_attrs(modes=3, series="fourier"))[:-1, :-1], expected) < 1e-10


def test_a_box():
    def truth(x, y, z):
        return np.exp(-((x - 0.2) ** 2 + y**2 + (z - 1.4) ** 2) / 0.2)

    result = reconstruct(simulate(design(Medium([(-1, 1), (-0.8, 0.8), (1, 2.2)]), 1), rho_dot=truth))
    assert result.rho_dot.dims == ("x", "y", "z")
    assert relative_error(result.rho_dot, project(truth, result)) < 1e-3


def test_data_from_another_solver():
    """Two leapfrog runs on one grid, with the sources interpolated from the sensors."""
    survey = design(Medium(RECTANGLE), 1, tolerance=1e-4)
    t, points = survey.t.values, references.positions(survey)
    fine = np.linspace(0, t[-1], 4 * len(t) - 3)
    dense = design(Medium(RECTANGLE), 1, tolerance=1e-4, T=survey.attrs["T"], dt=fine[1])
    traces = np.empty(survey.source.shape)
    for record in np.ndindex(traces.shape[:2]):
        faces = {}
        for axis, side in np.ndindex(2, 2):
            on = np.isclose(points[axis], RECTANGLE[axis][side])
            fits = np.polynomial.legendre.legvander(points[1 - axis][on] - np.mean(RECTANGLE[1 - axis]), on.sum() - 1)
            faces[axis, side] = make_interp_spline(
                fine, np.linalg.solve(fits, dense.source.values[record][:, on].T).T, 5
            )

        def source(t, axis, side, *x, faces=faces):
            return np.polynomial.legendre.legval(x[1 - axis] - np.mean(RECTANGLE[1 - axis]), faces[axis, side](t))

        (axes, true), (_, plain) = (
            references.leapfrog(RECTANGLE, rho, 0, source, t, 14)
            for rho in (lambda x, y: 1 + 1e-6 * blobs(x - 2.75, y), 1)
        )
        traces[record] = references.traces_of(axes, true - plain, points) / 1e-6
    assert error(survey.assign(response_dot=(survey.source.dims, traces)), lambda x, y: blobs(x - 2.75, y)) < 0.01


def test_least_squares_beats_the_direct_method_and_both_know_their_error():
    data = simulate(design(SQUARE, 2, tolerance=1e-4), rho_dot=blobs, discretization="fourier", noise=0.05, seed=0)
    errors = []
    for method in ("direct", "least-squares"):
        result = reconstruct(data, method=method)
        errors.append(np.sqrt(((result.rho_dot - project(blobs, result)) ** 2).mean()))
        assert 0.5 < errors[-1] / np.sqrt((result.rho_dot_std**2).mean()) < 1.6
    assert errors[1] < errors[0] / 2


def test_a_survey_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(linbc.InputError, match=r"needs about [\d,.]+ GB.*chunks="):
        design(Medium([(0, 1)] * 3), 24)


def test_a_dask_cluster_streams_the_same_numbers(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"rho_dot": blobs, "noise": [0, 0.02], "seed": 5}
    plain = simulate(design(SQUARE, 2, tolerance=1e-4), **options)
    # Least squares is costly, so it gets the few unknowns that one mode and slow sources see.
    small = simulate(design(SQUARE, 1, T=10, tolerance=1e-4), **options).isel(noise=1)
    linbc.save(small, tmp_path / "small.nc")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster):
        linbc.save(design(SQUARE, 2, tolerance=1e-4, chunks=5), tmp_path / "survey.nc")
        lazy = simulate(linbc.load(tmp_path / "survey.nc", chunks={"probe": 4}), **options)
        assert lazy.response_dot.chunks is not None
        linbc.save(lazy, tmp_path / "data.nc")
        streamed = linbc.load(tmp_path / "data.nc", chunks={"probe": 3})
        with distributed.get_task_stream() as tasks:
            result = reconstruct(streamed)
        fitted = reconstruct(linbc.load(tmp_path / "small.nc", chunks={"probe": 1}), method="least-squares")
    assert tasks.data
    assert references.error(linbc.load(tmp_path / "data.nc").response_dot, plain.response_dot) < 1e-12
    expected = reconstruct(plain)
    for name in ("rho_dot", "rho_dot_std"):
        assert references.error(result[name], expected[name]) < 1e-9
    assert references.error(fitted.rho_dot, reconstruct(small, method="least-squares").rho_dot) < 1e-8


def test_least_squares_needs_no_dense_matrix(monkeypatch):
    monkeypatch.setattr("linbc.inversion.fitting.jacobian.MOST_DENSE", 0)
    data = simulate(design(SQUARE, 1, probes="fan", tolerance=1e-3), rho_dot=blobs, noise=0.05, seed=0)
    result = reconstruct(data, method="least-squares")
    left = result.rho_dot - project(blobs, result)
    assert relative_error(result.rho_dot, project(blobs, result)) < 0.01
    assert 0.2 < np.sqrt((left**2).mean() / (result.rho_dot_std**2).mean()) < 2.5
