"""Every back end, and the one that the manual shows, converges to closed forms at the order that it declares."""

import math
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from linbc import FD4, Chebyshev, Discretization, Fourier, Medium, Solver
from tests.references import Pulse, Waveguide, error, images, layered, positions

PAGE = Path(__file__).parents[2] / "docs" / "new-discretization.md"


def from_the_manual(name):
    (block,) = [b for b in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S) if f"class {name}" in b]
    namespace = {"__name__": __name__}
    exec(block, namespace)
    return namespace[name]


BACK_ENDS = [FD4, Chebyshev, Fourier, from_the_manual("LinearElements")]
DOMAIN, RHO, Q = ((2.0, 3.5), (-1.0, 0.2), (0.0, 1.4)), 2.3, 1.0
T = np.linspace(0, 5, 81)
# The coarse grids of a study are meant to be coarse.
pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolves:linbc.AccuracyWarning")


def profile(x):
    return np.sin(3 * x) + x / 3


@cache
def problem(ndim):
    """The medium, a source, ρ̇, and the exact responses Λf and Λ̇f."""
    guide = Waveguide(DOMAIN[:ndim], Pulse(2.4, 0.4, 1) if ndim < 3 else Pulse(3.6, 0.6), RHO, Q)
    medium = Medium(guide.domain, rho=RHO, q=Q)
    sensors = Solver(medium).sensors(36 if ndim < 3 else (18, 14, 14))
    t = T if ndim < 3 else np.linspace(0, 6, 61)
    exact = guide.solution(t, positions(sensors)), guide.linearized(profile, t, positions(sensors))
    return medium, guide.source(t, sensors), guide.perturbation(profile), exact


def check_order(back_end, ndim, error_of):
    order = back_end(8).order
    if math.isinf(order):
        # Faster than any finite order in use, and on to the reference's own accuracy.
        coarse, middle, fine = (error_of(back_end(n)) for n in ((10, 20, 64) if ndim < 3 else (8, 16, 22)))
        assert middle < coarse / 2**7
        assert fine < (1e-9 if ndim < 3 else 1e-6)
    else:
        sizes = (121, 241) if ndim < 3 else (33, 49)
        coarse, fine = (error_of(back_end(n)) for n in sizes)
        observed = math.log(coarse / fine) / math.log((sizes[1] - 1) / (sizes[0] - 1))
        # FD4 nears its order from below: more slowly next to corners, and on the coarse grids that 3D affords.
        assert order - {1: 0.3, 2: 0.5, 3: 0.8}[ndim] < observed < order + 0.3


@pytest.mark.parametrize("linearized", [False, True], ids=["nd_map", "linearized"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_uniform_media_converge_at_the_declared_order(back_end, ndim, linearized):
    medium, source, rho_dot, exact = problem(ndim)

    def error_of(scheme):
        assert isinstance(scheme, Discretization)
        solver = Solver(medium, scheme)
        return error(
            solver.linearized_nd_map(source, rho_dot) if linearized else solver.nd_map(source), exact[linearized]
        )

    check_order(back_end, ndim, error_of)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_variable_medium_converges_at_the_declared_order(back_end):
    """The reference is a staircase of thin layers, whose error in 1/layers² is extrapolated away."""
    source, pulse = problem(1)[1], Pulse(2.4, 0.4, 1)

    def rho(x):
        return 1.5 + 0.6 * np.sin(3 * x)

    def staircase(layers):
        edges = np.linspace(*DOMAIN[0], layers + 1)
        return layered(pulse, T, edges, rho((edges[1:] + edges[:-1]) / 2), Q)

    exact, medium = (4 * staircase(1000) - staircase(500)) / 3, Medium(DOMAIN[0], rho=rho, q=Q)
    check_order(back_end, 1, lambda scheme: error(Solver(medium, scheme).nd_map(source), exact))


def test_the_references_agree_with_each_other():
    pulse, (a, b) = Pulse(2.4, 0.4, 1), DOMAIN[0]
    exact = images(pulse, T, [0, b - a], b - a, RHO, Q)
    assert error(problem(1)[3][0], exact) < 1e-11
    assert error(layered(pulse, T, [a, 2.7, b], [RHO, RHO], Q), exact) < 1e-11
    above, below = (images(pulse, T, [0, b - a], b - a, RHO + step, Q) for step in (1e-5, -1e-5))
    linearized = Waveguide(DOMAIN[:1], pulse, RHO, Q).linearized(np.ones_like, T, [np.array([a, b])])
    assert error(linearized, (above - below) / 2e-5) < 1e-8
