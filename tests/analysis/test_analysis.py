"""The sweep, fitted orders and norms, each against a closed form."""

import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import brentq

import linbc
from linbc import operators
from linbc.analysis import fitted_order, operator_norm, probe_moments, sobolev_norm, sweep, trace_norm

LINE = linbc.Medium((-1, 1))


def test_sweep_labels_every_combination():
    table = sweep(lambda a, f: {"y": f(a), "name": f.__name__}, a=np.array([3, 1, 2]), f=[np.exp, np.square])
    assert table["y"].dims == table["seconds"].dims == ("a", "f")
    assert table["a"].values.tolist() == [3, 1, 2]
    assert table["y"].sel(a=3, f="square") == 9
    assert table["y"].sel(a=1, f="exp") == np.e
    assert table["name"].sel(a=2).values.tolist() == ["exp", "square"]
    assert (table["seconds"] >= 0).all()


def test_sweep_takes_dicts_arrays_and_datasets(tmp_path):
    def case(scheme, size):
        return xr.DataArray(np.arange(size) * scheme.n, {"k": np.arange(size)}, name="ramp")

    table = sweep(case, scheme=[linbc.FD4(8), linbc.Fourier(16)], size={"short": 2, "long": 3})
    np.testing.assert_array_equal(table["ramp"].sel(scheme="Fourier(16)"), [[0, 16, np.nan], [0, 16, 32]])
    assert sweep(lambda n: xr.Dataset({"seconds": 7.0}), n=[1])["seconds"].item() == 7
    linbc.save(table, tmp_path / "table.nc")
    xr.testing.assert_equal(linbc.load(tmp_path / "table.nc"), table)


def test_sweep_records_accuracy_warnings_and_passes_on_others():
    def case(n):
        if n < 2:
            warnings.warn("too coarse", linbc.AccuracyWarning, stacklevel=1)
            warnings.warn("something else", UserWarning, stacklevel=1)
        return n

    with pytest.warns(UserWarning, match="something else") as caught:
        table = sweep(case, n=[1, 2])
    assert len(caught) == 1
    assert table["warning"].values.tolist() == ["too coarse", ""]


class Elements:
    """A user's own scheme: linear finite elements."""

    order = 2

    def __init__(self, n):
        self.n = n

    def matrices(self):
        h, ends = 2 / (self.n - 1), np.eye(self.n)[:, [0, -1]]
        beside, middle = np.eye(self.n, k=1) + np.eye(self.n, k=-1), 2 * np.eye(self.n) - ends @ ends.T
        return h / 6 * (2 * middle + beside), (middle - beside) / h, ends

    def interpolate(self, x):
        return np.maximum(1 - np.abs(x[:, None] - np.linspace(-1, 1, self.n)) * (self.n - 1) / 2, 0)


def test_a_convergence_study_of_ones_own_scheme_finds_its_order():
    survey = linbc.design(LINE, modes=2)

    def error(scheme, n):
        result = linbc.reconstruct(
            linbc.simulate(survey, rho_dot=lambda x: np.sin(np.pi * x), discretization=scheme(n))
        )
        return linbc.relative_error(result["rho_dot"], lambda x: np.sin(np.pi * x))

    orders = fitted_order(sweep(error, scheme=[Elements, linbc.FD4], n=[65, 129, 257])["error"], "n")
    assert orders.sel(scheme="Elements") == pytest.approx(2, abs=0.15)
    # FD4's fifth-order error at the walls still shows on these grids.
    assert 4 <= orders.sel(scheme="FD4") <= 5


def test_fitted_orders_of_exact_powers():
    error = sweep(lambda p, n: 3 * n**-p, p=[-1.0, 0.5, 4.0], n=[10, 30, 40, 160])["value"]
    np.testing.assert_allclose(fitted_order(error, "n"), error["p"])
    np.testing.assert_allclose(fitted_order(error.assign_coords(h=2 / error["n"]), "h", step=True), error["p"])


def test_fitted_order_leaves_out_floors_zeros_and_gaps():
    n = 2.0 ** np.arange(8)
    error = xr.DataArray([np.clip(n**-3, 1e-4, 0.1), np.where(n < 20, n**-2, 0), n * np.nan], {"n": n}, ("case", "n"))
    np.testing.assert_allclose(fitted_order(error, "n", between=(1e-4, 0.1)), [3, 2, np.nan])
    assert fitted_order(error, "n")[0] < 2
    assert np.isnan(fitted_order(error[1], "n", between=(0.1, 0.5)))


@pytest.mark.parametrize("order", range(5))
def test_sobolev_norm_of_a_wave_on_a_shifted_interval(order):
    exact = math.sqrt(1.5 * sum((2 * np.pi) ** (2 * k) for k in range(order + 1)))
    assert sobolev_norm(lambda x: np.sin(2 * np.pi * x), (2, 5), order) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("rates", [(0.5, 2.0), (0.5, 2.0, -1.0)])
def test_sobolev_norm_of_an_exponential_on_a_box(rates):
    domain = [(0, 2), (-1, 0), (1, 1.5)][: len(rates)]
    square = math.prod(
        (np.exp(2 * c * b) - np.exp(2 * c * a)) / (2 * c) for c, (a, b) in zip(rates, domain, strict=True)
    )
    terms = sum(np.prod(np.power(rates, 2 * np.array(a))) for a in np.ndindex(*[3] * len(rates)) if sum(a) <= 2)
    found = sobolev_norm(lambda *x: np.exp(np.tensordot(rates, x, 1)), domain, 2)
    assert found == pytest.approx(math.sqrt(square * terms), rel=1e-6)


def test_sobolev_norms_of_rough_coefficients():
    assert sobolev_norm(linbc.experiments.steps, (-1, 1)) == pytest.approx(math.sqrt(5 / 4), rel=1e-10)
    hat = xr.DataArray([0.0, 1, 0], {"x": [-1, 0, 1]})
    assert sobolev_norm(hat, (-1, 1), 1) == pytest.approx(math.sqrt(2 / 3 + 2), rel=2e-3)
    assert sobolev_norm(0, (-1, 1), 2) == sobolev_norm(0, (-1, 1), -2) == 0
    for coefficient, order in ((linbc.experiments.steps, 1), (hat, 2)):
        with pytest.raises(linbc.InputError, match="too rough"):
            sobolev_norm(coefficient, (-1, 1), order)


@pytest.mark.parametrize("length", [1e-3, 2, 50])
def test_negative_norm_of_a_constant(length):
    # (1 + ξ²)⁻¹ is the transform of e^{−|x|}/2.
    assert sobolev_norm(1, (3, 3 + length), -1) == pytest.approx(math.sqrt(length + math.expm1(-length)), rel=1e-6)


@pytest.mark.parametrize(("ndim", "sphere"), [(1, 2), (2, 2 * np.pi), (3, 4 * np.pi)])
def test_negative_norm_of_a_gaussian(ndim, sphere):
    a = 0.04
    radial = quad(lambda k: k ** (ndim - 1) * np.exp(-a * k**2 / 2) / (1 + k**2) ** 2, 0, np.inf)[0]
    found = sobolev_norm(lambda *x: np.exp(-sum((y - 0.1) ** 2 for y in x) / a), [(-1, 1.2)] * ndim, -2)
    assert found == pytest.approx(math.sqrt(sphere * radial * (a / 2) ** ndim), rel=1e-5)


@pytest.mark.parametrize("order", range(4))
def test_trace_norm_on_a_line(order):
    t = xr.DataArray(np.linspace(0, 3, 301), dims="t")
    omega = xr.DataArray([np.pi, 3 * np.pi], {"label": ["slow", "fast"]})
    traces = (np.sin(omega * t) * xr.DataArray([1, 2], dims="boundary")).assign_coords(t=t)
    exact = np.sqrt(5 * 1.5 * sum(omega ** (2 * k) for k in range(order + 1)))
    xr.testing.assert_allclose(trace_norm(traces.T, order), exact, rtol=1e-6)


def test_trace_norm_differentiates_along_the_faces():
    sensors = linbc.Solver(linbc.Medium([(0, 2), (0, 1)])).sensors(6)
    t = np.linspace(0, 1, 21)
    traces = (xr.DataArray(t, {"t": t}) * sensors["boundary_x"]).isel(boundary=slice(None, None, -1))
    # f = t x: ∮ x² = 4 + 16/3, and ∂ₓf = t on two faces of length 2.
    np.testing.assert_allclose(trace_norm(traces, 1) ** 2, (4 + 16 / 3) * (1 / 3 + 1) + 4 / 3)
    np.testing.assert_allclose(trace_norm(traces, 2) ** 2, trace_norm(traces, 1) ** 2 + 4)


def test_embedding_constants_honour_the_initial_conditions():
    T = 3.0
    # Poincaré's constant for f(0) = 0. Without that condition the norm would be 1.
    found = operator_norm(lambda f: f, (1, 0), T=T, band=10)
    assert found["norm"] == pytest.approx((1 + (np.pi / 2 / T) ** 2) ** -0.5, rel=1e-9)
    assert trace_norm(found["source"], 1) == pytest.approx(1)
    assert not found["source"].sel(t=0).any()
    # From H²_cc, by polynomials t², t³, … in exact integrals.
    p = np.arange(2.0, 11)
    falling = [np.ones(9), p, p * (p - 1)]
    grams = [np.outer(c, c) / (p[:, None] + p + 1 - 2 * k) / T ** (2 * k) for k, c in enumerate(falling)]
    exact = math.sqrt(np.linalg.eigvals(np.linalg.solve(sum(grams), grams[0] + grams[1])).real.max())
    assert operator_norm(lambda f: f, (2, 1), T=T, band=40)["norm"] == pytest.approx(exact, rel=1e-5)


def test_norms_of_J_and_of_the_nd_map():
    # J is an integral from the middle, over both halves: ‖J‖ = √2 T/π on [0, 2T].
    assert operator_norm(operators.J, T=4, band=40)["norm"] == pytest.approx(2 * math.sqrt(2) / np.pi, rel=1e-4)
    # Before any echo Λ integrates, so g = Λf has g(0) = g'(0) = 0, and ‖g‖² / (‖g'‖² + ‖g''‖²) is a beam's.
    T = 1.5

    def determinant(mu):
        root = math.sqrt(1 + 4 / mu**2)
        a, b = math.sqrt((root + 1) / 2), math.sqrt((root - 1) / 2)
        even, odd = np.cosh(a * T) * np.cos(b * T), np.sinh(a * T) * np.sin(b * T)
        return 2 * (a * b) ** 2 + (a**4 + b**4) * even + a * b * (a**2 - b**2) * odd

    nd_map = operators.Lambda(linbc.Solver(LINE, linbc.Chebyshev(96)))
    assert operator_norm(nd_map, (1, 0), T=T, band=30)["norm"] == pytest.approx(brentq(determinant, 0.3, 1), rel=1e-3)


def test_an_unbounded_operator_grows_with_the_band():
    within = operator_norm(lambda f: f, (0, 1), T=2, band=60)["norm_within"]
    np.testing.assert_allclose(within, np.sqrt(1 + within["band"] ** 2), rtol=1e-6)


@pytest.mark.parametrize("ndim", [2, 3])
def test_operator_norm_on_a_box_finds_the_largest_gauss_node(ndim):
    # Multiplying by x is largest, among polynomials of degree 3, at the last of four Gauss nodes.
    sensors = linbc.Solver(linbc.Medium([(-1, 1)] * ndim)).sensors(6)

    def operator(f):
        return f * np.sqrt(1 + f["boundary_x"]) * (abs(f["boundary_x"]) < 1)

    found = operator_norm(operator, T=1, band=5, sensors=sensors, degree=3)
    assert found["norm"] ** 2 == pytest.approx(1 + np.polynomial.legendre.leggauss(4)[0][-1])


def test_operator_norm_warns_if_its_source_is_under_resolved():
    with pytest.warns(linbc.AccuracyWarning, match="under-resolves"):
        operator_norm(operators.Lambda(linbc.Solver(LINE, linbc.FD4(8))), (0, 1), T=2, band=20)


def test_probe_moments_are_integrals_against_products_of_probes():
    survey = linbc.design(linbc.Medium((-1, 1), rho=lambda x: 1 + 0.2 * x), 1, lam=[2, 9])
    found = probe_moments(linbc.simulate(survey, rho_dot=np.exp, noise=[0, 0.01], seed=0))
    assert found.dims == ("noise", "group", "a", "b")
    np.testing.assert_array_equal(found["lam"], [2, 9])
    x, weights = np.polynomial.legendre.leggauss(survey.sizes["node_x"])
    probes = survey["target"].values
    exact = np.einsum("gax,gbx,x->gab", probes, probes, weights * np.exp(x))
    np.testing.assert_allclose(found.sel(noise=0), exact, atol=1e-6)
    assert 1e-4 < abs(found.sel(noise=0.01) - exact).max() < 0.1


def test_probe_moments_need_a_survey_with_responses():
    survey = linbc.design(LINE, 1)
    with pytest.raises(linbc.InputError, match="no response"):
        probe_moments(survey)
    with pytest.raises(linbc.InputError, match="not a survey's"):
        probe_moments(linbc.simulate(survey, rho_dot=1).drop_vars("lam"))


ERROR = xr.DataArray([1, 0.1], {"n": [10, 20], "name": ("n", ["a", "b"])}, "n")
TRACE = xr.DataArray(np.ones((9, 2)), {"t": np.arange(9.0)}, ("t", "boundary"))
SQUARE = linbc.Solver(linbc.Medium([(0, 1)] * 2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sweep(3, n=[1]), "function"),
        (lambda: sweep(lambda n: n, n=3), r"n=\[3\]"),
        (lambda: sweep(lambda n: n, n="fd4"), "must list"),
        (lambda: sweep(lambda n: n, n=[]), "empty"),
        (lambda: sweep(lambda f: 1, f=[lambda: 1, lambda: 2]), "same label"),
        (lambda: sweep(lambda n: None, n=[1]), "NoneType"),
        (lambda: sweep(lambda n: {"n": n}, n=[1]), "rename"),
        (lambda: fitted_order([1, 2], "n"), "DataArray"),
        (lambda: fitted_order(ERROR, "name"), r"choose from \['n'\]"),
        (lambda: fitted_order(ERROR[:1], "n"), "two or more"),
        (lambda: fitted_order(ERROR.assign_coords(n=[0, 1]), "n"), "positive"),
        (lambda: fitted_order(-ERROR, "n"), "abs"),
        (lambda: fitted_order(ERROR, "n", between=(1, 0)), "low < high"),
        (lambda: sobolev_norm(1, (0, 1), 1.5), "whole"),
        (lambda: sobolev_norm(1, (1, 0)), "reversed"),
        (lambda: trace_norm(TRACE.values), "DataArray"),
        (lambda: trace_norm(TRACE * np.nan), "NaN"),
        (lambda: trace_norm(TRACE, 5), "fewer"),
        (lambda: operator_norm(None, T=1, band=5), "operator"),
        (lambda: operator_norm(operators.R, 1, T=1, band=5), "two Sobolev orders"),
        (lambda: operator_norm(operators.R, T=-1, band=5), "positive"),
        (lambda: operator_norm(operators.R, T=1, band=1), "at least"),
        (lambda: operator_norm(operators.R, T=1, band=5, sensors=3), "solver.sensors"),
        (lambda: operator_norm(operators.R, T=1, band=5, sensors=SQUARE.sensors(3)), "degree 4"),
        (lambda: operator_norm(operators.Lambda(SQUARE), T=1, band=5), "sensors"),
        (lambda: operator_norm(lambda f: f.sum("record"), T=1, band=5), "dimensions"),
        (lambda: operator_norm(lambda f: f**3, T=9, band=5), "linear"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(linbc.InputError, match=cause):
        call()


def test_analysis_does_not_load_matplotlib():
    code = "import sys, linbc.analysis; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_sweep_takes_a_coordinate_that_only_some_cases_have():
    table = sweep(lambda n, m: xr.DataArray(float(n), {"extra": 5.0} if n == m == 2 else {}), n=[1, 2], m=[1, 2])
    np.testing.assert_array_equal(table["value"], [[1, 1], [2, 2]])
    np.testing.assert_array_equal(table["extra"], [[np.nan, np.nan], [np.nan, 5]])


@pytest.mark.parametrize("count", [4, 12])
def test_norms_never_take_a_disc_for_a_box(count):
    disc = linbc.Disc((1, 2), 3)
    sensors = linbc.Solver(linbc.Medium(disc)).sensors(count)
    traces = xr.DataArray(np.ones((20, count)), {"t": np.arange(20.0), **sensors.coords}, ("t", "boundary"))
    assert trace_norm(traces) ** 2 == pytest.approx(19 * 6 * np.pi)
    for call in (
        lambda: sobolev_norm(1, disc),
        lambda: trace_norm(traces.assign_coords(boundary_weight=2 * traces.boundary_weight)),
        lambda: trace_norm(traces.isel(boundary=slice(1, None))),
    ):
        with pytest.raises(linbc.InputError, match="of a box"):
            call()


@pytest.mark.parametrize(
    ("body", "area"), [(linbc.Disc((1, 2), 3), 6 * np.pi), (linbc.Ball((1, 2, -4), 3), 36 * np.pi)]
)
def test_norms_differentiate_along_a_circle_and_a_sphere(body, area):
    """A harmonic of degree l has ‖∇Y‖² = l(l + d − 2)/R² ‖Y‖², and x − 1 is one of degree 1."""
    d, sensors = len(body.center), linbc.Solver(linbc.Medium(body)).sensors(6 if len(body.center) == 2 else 3)
    t = np.linspace(0, 1, 20)
    traces = xr.ones_like(xr.DataArray(t, {"t": t})) * (sensors.boundary_x - 1)
    assert trace_norm(traces, 1) ** 2 == pytest.approx(area * 9 / d * (1 + (d - 1) / 9))
    # From L² to H¹, the mean in time has the norm of the last harmonic.
    mean = operator_norm(lambda f: 0 * f + f.integrate("t"), (0, 1), T=1, band=60, sensors=sensors, degree=2)
    assert mean["norm"] ** 2 == pytest.approx(1 + 2 * d / 9, rel=0.02)
    with pytest.raises(linbc.InputError, match="cannot hold harmonics of degree 3"):
        operator_norm(lambda f: f, T=1, band=5, sensors=sensors, degree=3)
