"""Every form of a coefficient gives the same waves, and a bad one is refused."""

import math

import chebpy
import numpy as np
import pytest
import xarray as xr

from linbc import AccuracyWarning, Chebyshev, InputError, Medium, Solver, design, simulate
from tests.references import Pulse, Waveguide, error, labelled, layered

LINE, T, PULSE = (2.0, 3.5), np.linspace(0, 5, 126), Pulse(1.8, 0.3, 3)
SOURCE = labelled(np.outer(PULSE(T), [1, 0]), T)


def response(**coefficients):
    return Solver(Medium(LINE, **coefficients), Chebyshev(48)).nd_map(SOURCE)


def table(values, x):
    return xr.DataArray(values, {"x": x}, "x")


@pytest.mark.parametrize("rho", [4, np.float32(4), lambda x: 4, xr.DataArray(4), table([4, 4], [0, 9])])
def test_forms_of_a_constant(rho):
    assert Medium(LINE, rho=rho) == Medium(LINE, speed=0.5)
    assert error(response(rho=rho), layered(PULSE, T, LINE, [4])) < 1e-9


@pytest.mark.parametrize(
    "line",
    [
        chebpy.chebfun(lambda x: x, LINE),
        chebpy.chebfun(lambda x: x, [0, 2.5, 3, 4]),
        table([2, 2.1, 3.5], [2, 2.1, 3.5]),
        table([5, 3, 1], [5, 3, 1]),
        table([5, 1, 3], [5, 1, 3]),
    ],
    ids=["chebfun", "wider chebfun", "table", "descending", "shuffled"],
)
def test_forms_of_a_variable_coefficient(line):
    assert error(response(rho=line, q=line), response(speed=lambda x: x**-0.5, q=lambda x: x)) < 1e-10


def test_a_chebfuns_breakpoints_are_honoured():
    """The layer is too thin for sampling to find, and its effect is that of moving the edges of closed-form layers."""
    edges, step = [2, 2.70001, 2.70002, 3.5], 100.0
    above, below = (layered(PULSE, T, edges, [1, 1 + s, 1]) for s in (0.5, -0.5))
    found = Solver(Medium(LINE)).linearized_nd_map(SOURCE, chebpy.pwc(edges, [0, step, 0]))
    assert error(found, step * (above - below)) < 1e-6


def test_a_jump_in_a_function_is_found():
    above, below = (layered(PULSE, T, [2, 2.4321, 3.5], [1, 1 + step]) for step in (1e-5, -1e-5))
    found = Solver(Medium(LINE)).linearized_nd_map(SOURCE, lambda x: x > 2.4321)
    assert error(found, (above - below) / 2e-5) < 1e-7


def test_thin_layers_in_a_function_are_found():
    """Two of them, at the thinnest that is promised, against closed-form layers."""
    first = np.random.default_rng(0).uniform(2, 2.7)
    edges = [2, first, first + 1.6e-5, 3.0123, 3.0123 + 1.5e-3, 3.5]
    above, below = (layered(PULSE, T, edges, [1, 1 + 50 * s, 1, 1 + s, 1]) for s in (1e-2, -1e-2))
    found = Solver(Medium(LINE)).linearized_nd_map(
        SOURCE, lambda x: np.array([0, 50, 0, 1, 0])[np.searchsorted(edges[1:-1], x)]
    )
    assert error(found, (above - below) / 2e-2) < 1e-6


@pytest.mark.parametrize(
    ("ndim", "share", "count"), [(1, 1e-3, 20), (1, 1.01e-5, 20), (2, 2.02e-4, 4), (3, 5.05e-4, 1)]
)
def test_a_thin_layer_on_a_slope_is_seen_wherever_it_lies(ndim, share, count):
    for start in np.random.default_rng(ndim).uniform(0, 0.99, count):
        q = Medium([(0, 1)] * ndim, q=lambda *x, a=start: x[0] - 0.5 + ((x[-1] > a) & (x[-1] < a + share))).q
        mean = q.legendre([1] * ndim).item() / 2 ** (ndim / 2)
        assert mean == pytest.approx(share, rel=1e-3)


@pytest.mark.parametrize(("ndim", "panels"), [(1, 32), (2, 8), (3, 3)])
def test_the_scan_adds_no_panels_to_a_smooth_function(ndim, panels):
    rho = Medium([(0, 1)] * ndim, rho=lambda *x: 2 + np.sin(sum(x))).rho
    assert [len(edges) - 1 for edges in rho.edges] == [panels] * ndim


def test_a_function_that_perturbs_nothing_warns_and_a_plain_zero_does_not():
    survey = design(Medium(LINE, speed=lambda x: x), 1, tolerance=1e-4)
    with pytest.warns(AccuracyWarning, match="rho_dot is zero at every sample"):
        simulate(survey, rho_dot=lambda x: abs(x) < 0.5)
    with pytest.warns(AccuracyWarning, match="rho equals the background"):
        simulate(survey, rho=lambda x: 1 / x / x + (abs(x) < 0.5))
    assert not simulate(survey, rho_dot=0).response_dot.any()
    assert simulate(survey, rho=lambda x: 1 / x / x + 1e-6 * (abs(x - 3.01) < 1e-4), difference=True).response_dot.any()


def test_tables_in_two_dimensions():
    guide = Waveguide((LINE, (0, 1)), Pulse(2.4, 0.4))
    x, y = xr.DataArray([2, 2.2, 3.5], dims="x"), xr.DataArray([0, 0.3, 0.9, 1], dims="y")
    values = (x * (1 + y) / 3).assign_coords(x=x, y=y)

    def traces(rho):
        solver = Solver(Medium(guide.domain, rho=rho), Chebyshev(20))
        return solver.nd_map(guide.source(T, solver.sensors(20)))

    expected = traces(lambda x, y: x * (1 + y) / 3)
    for form in (values, values.T, values[::-1, ::-1].T):
        assert error(traces(form), expected) < 1e-10
    assert error(traces(values.isel(x=0)), traces(lambda x, y: 2 * (1 + y) / 3)) < 1e-10


def test_a_medium_keeps_its_own_copy():
    values = table([1.0, 2.0], list(LINE))
    medium = Medium(LINE, rho=values)
    values[:] = 7
    assert medium == Medium(LINE, rho=table([1, 2], list(LINE)))


def test_a_function_too_rough_to_integrate_warns():
    with pytest.warns(AccuracyWarning, match="too rough"):
        Medium(LINE, q=lambda x: np.sin(1e9 * x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rho": 0}, "rho must be positive"),
        ({"rho": lambda x: x - 3}, "reaches -1"),
        ({"speed": -1500}, "speed must be positive"),
        ({"speed": 1e-200}, "other units"),
        ({"rho": math.inf}, "not finite"),
        ({"q": lambda x: np.sqrt(x - 3)}, "q is not finite"),
        ({"rho": lambda x: np.ma.masked_less(x, 3)}, "masked"),
        ({"rho": table([1, np.nan, 1], [2, 3, 3.5])}, "not finite"),
        ({"rho": 1, "speed": 1}, "give one of them"),
        ({"rho": 1j}, "must be real"),
        ({"rho": "x + 1"}, "must be real"),
        ({"rho": xr.Dataset()}, "must be real"),
        ({"rho": np.ones(5)}, "wrap it in an xarray.DataArray"),
        ({"rho": math.exp}, "numpy.vectorize"),
        ({"rho": lambda x, y: x}, "one per axis"),
        ({"rho": lambda x: x[:3]}, "an array of their shape"),
        ({"rho": chebpy.chebfun()}, "empty chebfun"),
        ({"rho": chebpy.chebfun(np.exp)}, "check the units"),
        ({"rho": table([1, 2], [2000, 3500])}, "check the units"),
        ({"rho": table([1, 2], [2, 2])}, "two distinct values"),
        ({"rho": table([1, 2], ["a", "b"])}, "numeric coordinates"),
        ({"rho": table([1, 2], [2, 3.5]).rename(x="depth")}, "rename"),
    ],
)
def test_bad_coefficients_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Medium(LINE, **arguments)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ((1, 0), "reversed"),
        ([(0, 1), (2, 2)], "empty along y"),
        ((0, math.inf), "not finite"),
        ([(0, 1)] * 4, "one to three"),
        (None, "one to three"),
    ],
)
def test_bad_domains_are_refused(domain, message):
    with pytest.raises(InputError, match=message):
        Medium(domain)
