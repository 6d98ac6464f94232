"""The public operators: their values, their adjoints and their algebra."""

import pickle

import numpy as np
import pytest
import xarray as xr

from linbc import InputError, Medium, Solver
from linbc.operators import P_T, J, K, K_dot, Lambda, Lambda_dot, Operator, R, dottest, inner
from tests.references import Pulse, error, images, labelled

T = 3.0
LONG, SHORT = np.linspace(0, 2 * T, 241), np.linspace(0, T, 121)
SOLVER = Solver(Medium((0, 1), rho=lambda x: 1 + x, q=np.cos))
SENSORS = Solver(Medium([(0, 2), (1, 1.5)])).sensors(3)


def noise(t, seed):
    return labelled(np.random.default_rng(seed).standard_normal((len(t), 12)), t, SENSORS)


def pulses(t, left, right):
    return labelled(np.stack([Pulse(left, 0.2, 3)(t), -Pulse(right, 0.2)(t)], 1), t)


F, H = pulses(SHORT, 1.3, 1.6), pulses(SHORT, 1.7, 1.4)


def test_J_integrates_from_t_to_its_mirror_image():
    found = J @ labelled(np.stack([np.cos(2 * LONG), LONG**2], 1), LONG)
    exact = [(np.sin(2 * (2 * T - SHORT)) - np.sin(2 * SHORT)) / 4, ((2 * T - SHORT) ** 3 - SHORT**3) / 6]
    assert error(found.T, exact) < 1e-11
    assert error(found["t"], SHORT) < 1e-15


def test_every_operator_and_any_composition_pickles():
    solves = [Lambda(SOLVER), K(SOLVER), Lambda_dot(SOLVER, lambda x: x), K_dot(SOLVER, lambda x: x)]
    for operator in (R, J, P_T, *solves, 2 * R - J @ P_T.adjoint + -solves[0].adjoint):
        copy = pickle.loads(pickle.dumps(operator))
        xr.testing.assert_identical(copy @ F, operator @ F)
        xr.testing.assert_identical(copy.adjoint @ H, operator.adjoint @ H)


def test_R_reverses_and_P_T_restricts_and_extends():
    f = noise(LONG, 0)
    assert np.array_equal(R @ f, f.values[::-1])
    assert np.array_equal(P_T @ f, f[:121])
    extended = P_T.adjoint @ f[:121]
    assert np.array_equal(extended, f * np.heaviside(120 - np.arange(241), 0.5)[:, None])


def test_inner_is_the_integral_over_time_and_the_boundary():
    ones = xr.ones_like(noise(SHORT, 0))
    assert inner(ones, ones * ones["t"] * ones["boundary_x"]) == pytest.approx(T**2 / 2 * 5)


@pytest.mark.parametrize(
    ("operator", "before", "after"),
    [
        (R, SHORT, SHORT),
        (J, LONG, SHORT),
        (P_T, LONG, SHORT),
        (J.adjoint, SHORT, LONG),
        (R @ J @ P_T.adjoint, SHORT, SHORT),
        (2 * J - R @ P_T * 0.5 + -J @ R, LONG, SHORT),
    ],
)
def test_adjoints_are_exact_on_any_samples(operator, before, after):
    assert dottest(operator, noise(before, 1), noise(after, 2)) < 1e-14


@pytest.mark.parametrize(
    "operator",
    [
        Lambda(SOLVER),
        Lambda_dot(SOLVER, np.sin),
        K(SOLVER),
        K_dot(SOLVER, np.sin),
        R @ K(SOLVER) - 3 * Lambda_dot(SOLVER, 1.0).adjoint @ R,
    ],
)
@pytest.mark.filterwarnings("error")
def test_adjoints_of_the_wave_operators(operator):
    assert dottest(operator, F, H) < 1e-8


def test_dottest_finds_a_wrong_adjoint():
    assert dottest(Operator(SOLVER.nd_map, SOLVER.nd_map), F, H) > 1e-2


def test_Lambda_is_the_nd_map():
    pulse = Pulse(1.3, 0.2, 3)
    found = Lambda(Solver(Medium((0, 1)))) @ labelled(np.outer(pulse(SHORT), [1, 0]), SHORT)
    assert error(found, images(pulse, SHORT, [0, 1], 1)) < 1e-9


def test_K_is_the_papers_composition():
    nd_map = Lambda(SOLVER)
    assert error(K(SOLVER) @ H, (J @ nd_map @ P_T.adjoint - R @ nd_map @ R @ J @ P_T.adjoint) @ H) < 1e-9


def test_K_on_a_source_that_is_on_at_T_converges_at_second_order():
    def gap(samples):
        t = np.linspace(0, T, samples)
        f, h = pulses(t, 1.3, 1.6), pulses(t, 2.9, 3.1)
        x = np.linspace(0, 1, 2001)
        u, v = (SOLVER.wavefield(g, t=T, grid={"x": x}).values[0] for g in (f, h))
        return abs(inner(f, K(SOLVER) @ h) / np.trapezoid((1 + x) * u * v, x) - 1)

    coarse, fine = gap(121), gap(241)
    assert fine < min(coarse / 3.5, 1e-3)


def test_labels_and_the_order_of_dimensions_are_kept():
    f = noise(LONG, 3).expand_dims(shot=["a", "b"]).transpose("boundary", "shot", "t")
    image = J @ f
    assert image.dims == f.dims
    assert set(image.coords) == set(f.coords)
    assert np.array_equal(image.sel(shot="b").T, J @ noise(LONG, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: R @ F.values, "act on a DataArray"),
        (lambda: R @ (1j * F), "must be real"),
        (lambda: J @ F[:-1], "odd number"),
        (lambda: (J + R) @ F, "different times"),
        (lambda: J * R, "compose with @"),
        (lambda: K(SOLVER.medium), "expected a linbc.Solver"),
        (lambda: inner(noise(SHORT, 0), noise(SHORT, 0)[:, ::-1]), "order both alike"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
