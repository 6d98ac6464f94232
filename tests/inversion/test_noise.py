"""Least squares, and the error bars of both linear methods."""

import numpy as np
import pytest
import xarray as xr

import linbc
from linbc import Medium, Solver, design, reconstruct, relative_error, simulate
from linbc.experiments import smooth

UNIT = Medium((-1, 1))
WAVY = Medium((-1, 1), rho=lambda x: 1 + 0.3 * np.sin(2 * x), q=lambda x: 2 + x)


def with_draws(clean, count, level=0.01):
    """Independent noise along a new dimension, with the given share of each record's RMS."""
    response = clean.response_dot
    draws = np.random.default_rng(1).standard_normal((count, *response.shape))
    size = np.sqrt((response**2).mean(["t", "boundary"]))
    return clean.assign(response_dot=xr.DataArray(draws, dims=("seed", *response.dims)) * level * size + response)


def test_least_squares_reaches_the_cramer_rao_bound():
    clean = simulate(design(UNIT, 10, T=5, dt=4e-4), rho_dot=smooth, discretization="fourier")
    errors = relative_error(reconstruct(with_draws(clean, 12), method="least-squares").rho_dot, smooth)
    # The Fisher matrix of the 21 orthonormal coefficients, from every tenth sample of smooth traces.
    source, sigma = clean.source[:, :, ::10], 0.01 * np.sqrt((clean.response_dot**2).mean(["t", "boundary"]))
    functions = [np.sqrt(0.5)] + [lambda x, f=f, j=j: f(j * np.pi * x) for j in range(1, 11) for f in (np.cos, np.sin)]
    rows = np.array([(Solver(UNIT).linearized_nd_map(source, f) / sigma).values.ravel() for f in functions])
    bound = np.sqrt(np.trace(np.linalg.inv(10 * rows @ rows.T)) / 6)  # ‖smooth‖² = 6
    assert errors.median() < 3e-4
    assert 0.8 * bound < np.sqrt((errors**2).mean()) < 1.3 * bound


@pytest.mark.parametrize(
    ("background", "method"),
    [(UNIT, "direct"), (UNIT, "least-squares"), (WAVY, "direct")],
    ids=["direct", "least-squares", "variable"],
)
def test_two_deviations_hold_the_truth_at_95_per_cent_of_points(background, method):
    clean = simulate(design(background, 7), rho_dot=smooth, discretization="fourier")
    result = reconstruct(with_draws(clean, 200), method=method)
    assert 0.93 < (abs(result.rho_dot - smooth(result.x)) < 2 * result.rho_dot_std).mean() < 0.97


def test_the_transforms_deviation_is_its_spread():
    found = linbc.fourier_transform(with_draws(simulate(design(UNIT, 4), rho_dot=smooth), 400))
    np.testing.assert_allclose(found["transform"].std("seed"), found.transform_std.mean("seed"), rtol=0.12)


@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_a_given_noise_level_sets_the_error_bars(method):
    clean = simulate(design(UNIT, 7), rho_dot=smooth)
    noisy = clean.assign(
        response_dot=clean.response_dot + 0.02 * np.random.default_rng(0).standard_normal(clean.source.shape)
    )
    estimated, given, doubled = (
        reconstruct(noisy, method=method, noise_std=std).rho_dot_std.mean() for std in (None, 0.02, 0.04)
    )
    assert estimated / given == pytest.approx(1, abs=0.1)
    assert doubled / given == pytest.approx(2, rel=0.05)


def test_detail_beyond_the_modes_does_not_bias_least_squares():
    result = reconstruct(simulate(design(UNIT, 6), rho_dot=smooth), method="least-squares")
    assert relative_error(result.rho_dot, linbc.project(smooth, result)) < 1e-3


@pytest.mark.filterwarnings("ignore:.*rho is not positive")
@pytest.mark.parametrize("method", ["direct", "least-squares"])
def test_a_contrast_too_large_for_linearization_warns(method):
    data = simulate(design(UNIT, 10), rho=lambda x: 1.3 + 0.1 * smooth(x))
    with pytest.warns(linbc.AccuracyWarning, match="misfit"):
        assert reconstruct(data, method=method).misfit > 0.3
