"""The quick studies of stability and of the probes' frequency, and their numbers."""

import re
from functools import partial

import numpy as np
import pytest
import xarray as xr

import linbc
from linbc.analysis import fitted_order, sobolev_norm, sweep, trace_norm
from linbc.operators import inner
from studies import Run, frequencies, increasing, stability
from studies._radial import RADII, SHELLS, by_degree
from studies._radial_probes import Probes


class InMemory(Run):
    """A file for each case would take a fifth of the time."""

    def case(self, function, /, **arguments):
        return sweep(partial(function, **arguments))


def quick(study, folders):
    folder = folders.mktemp("study")
    linbc.save(study.compute(InMemory(folder, quick=True)), folder / "data.nc")
    return linbc.load(folder / "data.nc")


@pytest.fixture(scope="module")
def pointwise(tmp_path_factory):
    return quick(stability, tmp_path_factory)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return quick(frequencies, tmp_path_factory)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    return quick(increasing, tmp_path_factory)


def power(values, low, high):
    return fitted_order(values.sel(lam=slice(low, high)), "lam", step=True).values


def test_delta_converges_across_back_ends_and_grids(pointwise):
    line = pointwise["line_delta"]
    distance = abs(line / line.isel(n=-1).mean("back_end") - 1).max("back_end").squeeze().values
    assert distance[-1] < 1e-5
    assert (np.diff(distance) < 0).all()
    square = pointwise["square_delta"].values
    assert np.ptp(square) < 1e-4 * square.mean()
    assert square.max() < pointwise["square_wider"] < 1.05 * square.max()
    assert pointwise["unsettled"].max() < 0.01
    assert (pointwise["warning"] == "").all()


def test_the_transforms_match_closed_forms(pointwise):
    xi, kind = 2 * np.sqrt(pointwise["lam"].values), pointwise["kind"].values
    transforms = pointwise["transform"].transpose("member", "lam").values
    np.testing.assert_allclose(transforms[kind == "constant"][0], abs(2 * np.sin(xi) / xi), atol=1e-12)
    steps = np.exp(1j * xi) - 2 * np.exp(1j * xi / 6) + np.exp(-1j * xi / 4)
    np.testing.assert_allclose(transforms[kind == "experiment 2"][0], abs(steps / xi), atol=1e-12)


def test_the_packets_delta_follows_braggs_law(pointwise):
    """A wave of frequency κ comes back with an amplitude that does not depend on κ, so ‖Λ̇‖(H²→H¹) ∝ 1/κ."""
    packets = pointwise["Lambda_norm"].isel(member=(pointwise["kind"] == "odd packets") & (pointwise["kappa"] >= 8))
    assert fitted_order(packets, "kappa").item() == pytest.approx(1, abs=0.1)


def test_the_bound_holds_with_room_for_large_lam_and_fails_for_small(pointwise):
    largest, constant = pointwise["ratio"].max("member"), pointwise["constant"]
    assert (largest < pointwise["proof"]).all()
    assert constant.sel(lam=slice(1, None)).max() == pytest.approx(0.276, rel=0.01)
    assert 0.4 < power(largest, 16, None) < 0.8
    assert power(pointwise["proof"], 16, None) == pytest.approx(3, abs=0.2)
    assert power(constant, 0, 0.01) == pytest.approx(-3, abs=0.01)


def test_the_control_estimate(pointwise):
    assert max(pointwise["control_residual"].max(), pointwise["basis_residual"].max()) < 1e-5
    np.testing.assert_allclose(power(pointwise["control_ratio"], 16, None), -0.5, atol=0.1)
    constant = pointwise["control_constant"]
    np.testing.assert_allclose(constant.isel(cosines=-1), constant.isel(cosines=1), rtol=0.01)
    for name, background in stability.BACKGROUNDS.items():
        one = linbc.control(background, 1, T=stability.T, dt=0.02)["h2_norm"] / sobolev_norm(1, (-1, 1), 4)
        assert one <= constant.sel(background=name, cosines=0) < 5 * one


@pytest.mark.parametrize("dt", [0.05, 0.0125])
def test_the_noise_has_its_stated_size_however_it_is_sampled(dt):
    survey = linbc.design(linbc.Medium([(-1, 1)] * 2), 1, dt=dt, tolerance=1e-2).isel(probe=[0])
    weight = xr.ones_like(survey["source"])
    weight = weight / np.sqrt(inner(weight, weight))
    _, noise = frequencies._measured(lambda data: inner(weight, data["response_dot"]).values, survey, (), 200)
    np.testing.assert_allclose(noise.std(0), trace_norm(survey["source"], 1), rtol=0.2)


def test_boundary_data_give_the_moments_in_the_cube(cube):
    assert cube["solver_error"].count() == 5
    assert cube["solver_error"].max() < 0.03
    assert (cube["warning"] == "").all()


def test_helmholtz_probes_gain_from_lam_and_cgo_probes_lose(cube):
    at = cube.sel(level=frequencies.FIXED_LEVEL)
    error = at["error"].sel(probes="Helmholtz")
    assert (error.diff("lam") < 0).all()
    assert error.isel(lam=-1).max() < 0.1
    errors = at["transform_error"].dropna("lam")
    assert (errors.sel(probes="CGO").diff("lam") > 0).all()
    assert (errors.sel(probes="Helmholtz") < errors.sel(probes="CGO")).all()


def test_cgo_errors_are_the_bias_at_low_noise_and_the_noise_at_high(cube):
    cgo = cube.sel(probes="CGO").dropna("lam", subset=["gain"])
    np.testing.assert_allclose(cgo["R"].transpose("lam", "vector"), [[2, np.pi / np.sqrt(2)], [4, 4]])
    assert abs(cgo["transform_error"].isel(level=0) - cgo["bias"]).max() < 0.03
    np.testing.assert_allclose(cgo["transform_error"].sel(level=0.1) / (0.1 * cgo["gain"]), 1, rtol=0.02)


def test_delta_in_the_ball_agrees_between_the_ode_and_every_back_end(ball):
    gap = abs(ball["norm"] / ball["ode_norm"] - 1).squeeze("grid")
    assert gap.sel(body="diameter").max(skipna=False) < 3e-3
    assert gap.sel(body="ball", back_end=["Chebyshev", "Fourier"]).max(skipna=False) < 0.04
    assert ball["moment_gap"] < 3e-3


def test_the_terms_are_the_papers_and_the_perturbations_have_norm_one(ball):
    at = ball.isel(theorem_lam=700, level=1, c=0)
    lam, delta = at["theorem_lam"].item(), at["level"].item()
    assert at["rising"] == pytest.approx((lam + 1) ** 4 * np.exp(np.sqrt(2) * (lam + 1)) * delta)
    assert at["falling"] == pytest.approx((lam + np.log(1 / delta)) ** -0.5)
    r = np.polynomial.Polynomial([0, 1])
    for name, a, end, shape in [
        ("smooth", 7, 1, (1 - r**2) ** 8 * (1 - 7 * r**2)),
        ("kinked", 0.5, 0.5, (1 - 4 * r**2) ** 2),
    ]:
        square = 4 * np.pi * ((r * shape - (r * shape).deriv(2)) ** 2).integ()(end)
        assert increasing.perturbation(name, a)(np.zeros(1)) ** -2 == pytest.approx(square, rel=1e-3)


def test_the_errors_of_the_data_have_the_norm_delta():
    """They are scaled by their norm at degree 0, which no other degree exceeds."""
    echoes = partial(increasing.echoes, 0)
    alone, with_others = (increasing.norms(by_degree(echoes, degree), 3, degree).values for degree in (0, 1))
    assert increasing.echo_norm(0, 3) == pytest.approx(alone.sum())
    np.testing.assert_allclose(with_others, alone)


def test_the_reconstructions_in_the_ball_gain_from_lam(ball):
    assert ball["own_error"].max() < 1e-8
    error = ball["error"].sel(shape="smooth", level=1e-5)
    assert error.isel(lam=-1) < 0.6 * error.isel(lam=0)


def test_the_error_in_the_ball_turns(monkeypatch):
    """The ODE is slow at high degrees, so responses are made from their moments, which `own_error` vouches for."""

    def error(lam):
        probes = Probes.at(lam, int(lam**0.5) + 4)

        def responses(rho_dot, *_):
            moments = SHELLS * rho_dot(RADII) @ probes.fields.T**2
            return probes.weights * (moments / (probes.weights**2).sum(0))[:, None]

        monkeypatch.setattr(increasing, "responses", responses)
        found = increasing.reconstructions(lam, len(probes.fields) - 1, (3.0,) * 8)
        return found["error"].sel(shape="smooth", level=1e-3).item()

    low, middle, high = map(error, (1.0, 40.0, 210.0))
    assert low > 4 * middle and high > 2 * middle


@pytest.mark.parametrize(("study", "fixture"), [(stability, "pointwise"), (frequencies, "cube"), (increasing, "ball")])
def test_findings_figures_and_tables_come_from_the_saved_data(study, fixture, request):
    data = request.getfixturevalue(fixture)
    findings = study.findings(data)
    assert not re.search(r"\b(nan|inf)\b", " ".join(findings))
    changed = {stability: "constant", frequencies: "error", increasing: "delta"}[study]
    assert study.findings(data.assign({changed: 2 * data[changed]})) != findings
    assert all(ax.has_data() for figure in study.figures(data).values() for ax in figure.axes)
    assert all(len(table) for table in study.tables(data).values())
