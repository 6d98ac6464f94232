"""Surveys in any background: Helmholtz probes, Algorithm 2 and CGO solutions."""

import math

import numpy as np
import pytest
import scipy.special
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson

import linbc
from linbc import InputError, Medium, Solver, cgo, design, project, reconstruct, relative_error, simulate
from linbc.bodies.box import Box
from linbc.controls.scattering import outgoing_remainders
from linbc.experiments import smooth
from linbc.inversion.direct.identity import identity_weights
from linbc.operators import P_T, K_dot, inner
from tests import references

SQUARE, CUBE = [(-1, 1)] * 2, [(-1, 1)] * 3
LINE = Medium((-1, 1), rho=lambda x: 1 + 0.4 * np.sin(2.5 * x + 0.3), q=lambda x: 3 * np.exp(-(x**2) / 0.2))


def bump(*x):
    return 6 * np.exp(-sum(a**2 for a in x) / 0.06)


def lens(*x):
    return 1 + 0.2 * np.exp(-((x[0] - 0.1) ** 2 + sum(a**2 for a in x[1:])) / 0.2)


def blob(*x):
    return np.exp(-((x[0] - 0.3) ** 2 + sum((a + 0.1) ** 2 for a in x[1:])) / 0.15)


def error(data, truth, **options):
    result = reconstruct(data, **options)
    return relative_error(result.rho_dot, project(truth, result)).item()


@pytest.mark.parametrize("series", ["fourier", "cosine"])
@pytest.mark.parametrize("truth", [smooth, linbc.experiments.steps])
def test_a_variable_line(truth, series, tmp_path):
    linbc.save(design(LINE, 10, series=series), tmp_path / "survey.nc")
    data = simulate(linbc.load(tmp_path / "survey.nc"), rho_dot=truth, discretization="fourier")
    linbc.save(data, tmp_path / "data.nc")
    assert error(linbc.load(tmp_path / "data.nc"), truth) < 1e-4


@pytest.mark.parametrize("q", [25, -1])
def test_a_constant_potential(q):
    assert error(simulate(design(Medium((2, 4), rho=1.5, q=q), 6), rho_dot=smooth), smooth) < 1e-4


def test_a_variable_line_in_si_units():
    medium = Medium((300, 2100), speed=lambda x: 1800 + 0.5 * x)
    data = simulate(design(medium, 8), rho_dot=lambda x: 1e-9 * np.sin(x / 100), discretization="fourier")
    assert error(data, lambda x: 1e-9 * np.sin(x / 100)) < 1e-4


def test_dropping_high_lam_gives_fewer_modes():
    data = simulate(design(LINE, 10), rho_dot=blob).sel(lam=slice(0, 150))
    assert reconstruct(data).attrs["modes"] == 5
    assert error(data, blob) < 1e-3
    with pytest.raises(InputError, match="reach 5 modes, not 10"):
        reconstruct(data, modes=10)


def test_least_squares_and_the_papers_form_serve_a_variable_line():
    data = simulate(design(LINE, 7, form="paper"), rho_dot=smooth, discretization="fourier")
    assert error(data, smooth) < 1e-2
    assert error(data.isel(play=0), smooth, method="least-squares") < 1e-4


def test_a_lens_in_a_square():
    survey = design(Medium(SQUARE, rho=lens, q=bump), 2)
    assert error(simulate(survey, rho_dot=blob, discretization="fourier"), blob) < 1e-3


def test_a_lens_in_a_cube():
    survey = design(Medium(CUBE, rho=lens), 1, tolerance=3e-3)
    assert error(simulate(survey, rho_dot=blob, discretization="fourier"), blob) < 0.05


@pytest.mark.parametrize(("ndim", "scheme"), [(1, "fd4"), (1, "chebyshev"), (1, "fourier"), (2, "chebyshev")])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**16))
def test_the_linearized_identity_on_random_backgrounds(ndim, scheme, seed):
    """λ ∫ ρ̇ φ ψ = (f'' + λf, K̇h) + (Λ̇f(T), h(T)), with φ and ψ from a forward solve."""
    rng = np.random.default_rng(seed)

    def wavy(mean, size):
        k, phase = rng.uniform(-2.5, 2.5, ndim), rng.uniform(0, 6)
        return lambda *x: mean + size * np.sin(sum(a * b for a, b in zip(k, x, strict=True)) + phase)

    domain = [(a, a + rng.uniform(1, 1.5)) for a in rng.uniform(-2, 2, ndim)]
    medium, rho_dot = Medium(domain, rho=wavy(1.2, 0.25), q=wavy(1, 2)), wavy(0.5, 1)
    try:
        survey = design(medium, 1, lam=rng.uniform(6, 12), dt=0.03, tolerance=1e-5)
    except InputError as refusal:  # A q that is negative nearly everywhere lies beyond the documented limit.
        assume("negative q" not in str(refusal))
        raise
    f, h, lam = survey.source[0, 0].drop_vars("part"), survey.source[-1, 1].drop_vars("part"), survey.lam[0].item()
    f, h = (a.drop_vars(["lam", "control_rms", "control_residual"]) for a in (f, h))
    solver, T = Solver(medium, scheme, tolerance=1e-5), survey.attrs["T"]
    rules = {axis: references.gauss(*limits, 24) for axis, limits in zip("xy", domain, strict=False)}
    grid = {axis: nodes for axis, (nodes, _) in rules.items()}
    phi, psi = (solver.wavefield(a, t=[T], grid=grid)[0].values for a in (f, h))
    weighted = rho_dot(*np.ix_(*grid.values())) * math.prod(np.ix_(*(w for _, w in rules.values())))
    omega = 2 * np.pi * np.fft.rfftfreq(len(f.t), 0.03)[:, None]
    forcing = f.copy(data=np.fft.irfft((lam - omega**2) * np.fft.rfft(f, axis=0), len(f.t), axis=0))
    at_T = (solver.linearized_nd_map(f, rho_dot) * h * h.boundary_weight)[len(f.t) // 2].sum()
    right = inner(P_T(forcing), K_dot(solver, rho_dot)(P_T(h))) + at_T
    scale = np.sqrt((abs(weighted) * phi**2).sum() * (abs(weighted) * psi**2).sum())
    assert abs(right / lam - (weighted * phi * psi).sum()) < 5e-3 * scale


def test_outgoing_waves_match_the_born_term_of_a_faint_gaussian():
    """Outside a radial potential a, r = −∫ G a e^{ik·y} with G = (i/4) H₀(k|x − y|), to first order in a."""
    box, k = Box.parse(SQUARE), np.array([[4.0, 3.0]])
    series = Medium(SQUARE, q=lambda x, y: 1e-5 * bump(x, y)).q.legendre([48, 48])
    found = outgoing_remainders(box, series, k, [np.array([-1.0, 1.0]), np.linspace(-1, 1, 5)])[..., 0]
    nodes, weights = references.gauss(-0.95, 0.95, 60)
    y1, y2 = np.meshgrid(nodes, nodes, indexing="ij")
    load = 1e-5 * bump(y1, y2) * np.exp(4j * y1 + 3j * y2) * np.outer(weights, weights)
    expected = [
        [-0.25j * (scipy.special.hankel1(0, 5 * np.hypot(y1 - a, y2 - b)) * load).sum() for b in np.linspace(-1, 1, 5)]
        for a in (-1, 1)
    ]
    assert references.error(found, expected) < 1e-4


def test_outgoing_waves_in_a_cube_match_the_born_term():
    """There G = e^{ik|x − y|} / (4π|x − y|)."""
    k, corners = np.array([2.0, 1.0, -2.0]), [np.array([-1.0, 1.0])] * 3
    nodes, weights = references.gauss(-1, 1, 20)
    profile = (1 - nodes**2) ** 4
    series = np.polynomial.legendre.legfit(nodes, profile, 8) / np.sqrt(np.arange(9) + 0.5)
    found = outgoing_remainders(Box.parse(CUBE), 1e-4 * math.prod(np.ix_(*[series] * 3)), k[None], corners)[..., 0]
    load = 1e-4 * math.prod(np.ix_(*(profile * weights * np.exp(1j * part * nodes) for part in k)))
    expected = np.empty((2, 2, 2), complex)
    for corner in np.ndindex(2, 2, 2):
        distance = np.sqrt(sum(np.ix_(*((nodes + 1 - 2 * side) ** 2 for side in corner))))
        expected[corner] = -(np.exp(3j * distance) / (4 * np.pi * distance) * load).sum()
    assert references.error(found, expected) < 1e-3


def test_algorithm_2_has_a_bias_in_1_over_l_that_extrapolation_removes():
    survey = design(Medium(SQUARE, q=bump), 1, l=[8, 12, 18], tolerance=1e-3)
    data = simulate(survey, rho_dot=blob, discretization="fourier")
    with pytest.warns(linbc.AccuracyWarning, match="bias.*larger l"):
        results = [reconstruct(data.isel(probe=data.l == l)) for l in (8, 12, 18)]
    errors = [relative_error(result.rho_dot, project(blob, result)).item() for result in results]
    assert np.polyfit(np.log([8, 12, 18]), np.log(errors), 1)[0] == pytest.approx(-1, abs=0.2)
    np.testing.assert_allclose([result.bias for result in results], errors, rtol=0.3)
    assert error(data, blob) < 0.01


@given(st.lists(st.floats(-20, 20), min_size=3, max_size=3), st.floats(1e-3, 50) | st.just(0))
def test_the_cgo_pair(xi, excess):
    R = max(np.linalg.norm(xi) / np.sqrt(2), 1e-3) + excess
    zetas = cgo.zeta(xi, R)
    np.testing.assert_allclose((zetas**2).sum(1), 0, atol=1e-12 * R**2)
    np.testing.assert_allclose(zetas.sum(0), -np.array(xi), atol=1e-12 * R)
    np.testing.assert_allclose(np.linalg.norm(zetas, axis=1), R)


@pytest.fixture(scope="module")
def body():
    return Medium([(-0.5, 1.1), (-0.8, 0.8), (-0.7, 0.7)], rho=lens, q=lambda *x: 3 * blob(*x))


def test_a_cgo_solution_solves_the_equation(body):
    phi = cgo.solution(body, cgo.zeta([1, 2, -0.5], 3)[0], 2.0).phi
    x = np.meshgrid(phi.x, phi.y, phi.z, indexing="ij")
    stencil = np.array([-1, 16, -30, 16, -1]) / 12
    laplacian = sum(
        np.roll(phi.values, 2 - k, axis) * weight / np.diff(phi[name])[0] ** 2
        for axis, name in enumerate("xyz")
        for k, weight in enumerate(stencil)
    )
    inside = (slice(2, -2),) * 3
    assert references.error(laplacian[inside], ((3 * blob(*x) - 2 * lens(*x)) * phi.values)[inside]) < 1e-2


def test_the_cgo_remainder_falls_as_1_over_r(body):
    sizes = [np.linalg.norm(cgo.solution(body, cgo.zeta([1, 2, 0], R)[1], 2.0).remainder) for R in (8, 32)]
    assert np.log(sizes[1] / sizes[0]) / np.log(4) == pytest.approx(-1, abs=0.2)


def test_the_cgo_moment_from_boundary_data(body):
    xi, R, lam = np.array([1, 2, -0.5]), 3, 2.0
    found = linbc.fourier_transform(simulate(cgo.survey(body, xi, R, lam), rho_dot=blob, discretization="fourier"))
    product = np.prod([cgo.solution(body, zeta, lam).phi for zeta in cgo.zeta(xi, R)], 0)
    axes = [np.linspace(*limits, n) for limits, n in zip(body.domain, product.shape, strict=True)]
    expected = product * blob(*np.meshgrid(*axes, indexing="ij"))
    for x in axes:
        expected = simpson(expected, x=x, axis=0)
    assert found["transform"].item() == pytest.approx(expected, rel=0.01)
    np.testing.assert_allclose(found.xi, [xi])


def test_a_cgo_moment_loses_no_digits_to_the_growth_of_its_probes():
    """At R = 8 the moment is so far below its terms that a millionth of the controls changes it by 0.5 %."""
    survey = cgo.survey(Medium([(-0.5, 0.5), (-1, 1), (-0.5, 0.5)]), [2, 0, 0], 8, 2.0)
    data = simulate(survey, rho_dot=blob, discretization="fourier")
    controls, responses = (
        data[name].transpose("probe", "part", "t", "boundary") for name in ("source", "response_dot")
    )
    parts = [identity_weights(controls.values[:, part], data.lam.values, data.t.values[1], False) for part in (0, 1)]
    weights = (parts[0] + 1j * parts[1])[:, 0] * data.boundary_weight.values
    expected = np.sum(weights * (responses.values[::-1, 0] + 1j * responses.values[::-1, 1]))
    assert linbc.fourier_transform(data)["transform"].item() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("medium", "options", "message"),
    [
        (LINE, {"probes": "plane"}, "only a background with constant rho"),
        (LINE, {"probes": "helmholz"}, "did you mean 'helmholtz'"),
        (LINE, {"controls": "paper"}, "for plane waves"),
        (LINE, {"l": 10}, "constant rho in 2D or 3D"),
        (LINE, {"lam": -1}, "lam must be a positive"),
        (LINE, {"probes": "helmholtz", "R": 3}, "R does not apply"),
        (LINE, {"T": 1.9}, "too short"),
        (LINE, {"dt": 0.5}, "too coarse"),
        (Medium(SQUARE), {"R": 9}, "three dimensions"),
        (Medium(CUBE), {"R": 1}, r"R ≥ \|ξ\|/√2"),
        (Medium(SQUARE, q=1), {"l": 400}, "limit is 12,000"),
    ],
)
def test_probes_that_do_not_suit_are_refused(medium, options, message):
    with pytest.raises(InputError, match=message):
        design(medium, 1, **options)
