"""The optimiser, its prior and its posterior, on problems that have nothing to do with waves."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from linbc.inversion.core.continuation import Fit, Step, rising
from linbc.inversion.core.gauss_newton import Stop
from linbc.inversion.core.posterior import Posterior
from linbc.inversion.core.priors import NormalEquations, Tikhonov, evidence_weight
from linbc.inversion.core.problem import Columns, Linearization, LinearProblem

RNG = np.random.default_rng(0)
STD = 1 / (1 + np.arange(40.0))
MATRIX = RNG.standard_normal((600, 40)) * np.geomspace(30, 0.3, 40)
DATA = MATRIX @ (STD * RNG.standard_normal(40)) + RNG.standard_normal(600)


class Operators:
    """A Jacobian that never forms a matrix, and knows its diagonal only roughly."""

    error = 1.0

    def __call__(self, step):
        return MATRIX @ step

    def adjoint(self, residual):
        return residual @ MATRIX

    def normal(self):
        return (MATRIX**2).sum(0) * np.linspace(0.7, 1.4, 40)


def linear(jacobian):
    problem = LinearProblem(Linearization(DATA, jacobian, DATA @ DATA), 600, 600)
    return Fit(np.zeros(40)).finish([Step(problem, Tikhonov(STD), Stop(20, 0, forcing=1e-3, products=40))])


@pytest.mark.parametrize("jacobian", [Columns(lambda: MATRIX.T), Operators()], ids=["dense", "operators"])
def test_a_linear_problem_ends_at_the_minimum_of_its_penalized_squares(jacobian):
    last = linear(jacobian)
    system = MATRIX.T @ MATRIX + np.diag(last.precision.matrix)
    left = last.x - np.linalg.solve(system, DATA @ MATRIX)
    assert left @ system @ left < 1.5  # In variances of the noise, of which all 40 unknowns hold 40.
    assert 0.3 < last.precision.matrix[0] < 3 and last.misfit == 0


def test_the_weight_has_the_greatest_evidence():
    def surprise(logarithm):
        covariance = np.eye(600) + (MATRIX * STD**2) @ MATRIX.T / np.exp(logarithm)
        return DATA @ np.linalg.solve(covariance, DATA) + np.linalg.slogdet(covariance)[1]

    equations = NormalEquations(MATRIX.T @ MATRIX, np.zeros(40), DATA @ MATRIX, DATA @ DATA, 600, 600)
    weight, variance = evidence_weight(equations, np.ones(40, bool), STD, np.zeros(40))
    assert abs(np.log(weight) - minimize_scalar(surprise, (-1, 1), tol=1e-2).x) < np.log(10) / 8 + 0.02
    assert variance == pytest.approx(1, rel=0.05)


def test_the_posterior_of_well_seen_unknowns_is_the_cramer_rao_bound():
    last = linear(Columns(lambda: MATRIX.T))
    noise = Posterior(last.equations, Tikhonov(STD), last.precision.matrix, lambda x: x[:5], 1.0).noise
    np.testing.assert_allclose((noise**2).sum(1), np.linalg.inv(MATRIX.T @ MATRIX).diagonal()[:5], rtol=0.05)


@dataclass
class Wave:
    """The frequency of sin(x t), seen up to a time. A long record has many minima."""

    duration: float
    count, noise = 200, 0.0

    def at(self, x):
        t = np.linspace(0, self.duration, 200)
        return Linearization(np.sin(3 * t) - np.sin(x * t), Columns(lambda: t[None] * np.cos(x * t)), 100)

    def length(self, step):
        return abs(step[0]) * self.duration


def test_continuation_finds_the_minimum_that_one_fit_misses():
    def fitted(durations):
        fit = Fit(np.ones(1))
        fit.finish(Step(Wave(each), Tikhonov(np.zeros(0)), Stop(20, 0.01, 1e-9), each) for each in durations)
        return fit

    assert abs(fitted([30]).x[0] - 3) > 1
    fit = fitted(rising(0.5, 30, 2))
    assert fit.x[0] == pytest.approx(3, abs=1e-9) and fit.is_converged
    assert [fit.history[0][0], fit.history[-1][0]] == [0.5, 30]
