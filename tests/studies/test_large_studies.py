"""The quick versions of the large cases and of the benchmark. No time is judged."""

import numpy as np
import pytest

import linbc
from studies.__main__ import main
from studies._imaging import measure
from studies._race import Case, coarsest
from studies._setups import phantom
from studies.cases import _random_medium
from tests import references


def quick(name, folder):
    assert main([name, "--quick", "--out", str(folder)]) == 0
    return linbc.load(folder / f"{name}-quick.nc")


def test_the_cases_reach_their_floors(tmp_path):
    data = quick("cases", tmp_path)
    assert (data["error"] < [1e-4, 1e-6]).all() and (data["warning"] == "").all()


def test_layers_that_the_direct_result_half_explains_still_open_from_low_frequencies():
    found = _random_medium(13)
    assert found["converged"] and found["random_error"] < 0.02


def test_the_phantom_is_imaged_in_a_process_of_its_own():
    found = measure("phantom", 3)
    assert found["error"] < 1e-3 and 0.01 < found["gigabytes"] < 2
    # The mean is Σ value · π a b over the ellipses, over the area of 4.
    assert found["image"][:-1, :-1].mean() == pytest.approx(0.1238, rel=0.02)
    assert phantom(21).sel(x=0, y=[0.4, -0.4], method="nearest").values == pytest.approx([0.3, 0.2])


@pytest.mark.parametrize(
    ("ndim", "precision", "n", "error", "lens"),
    [(1, "float64", 101, 1e-6, 0), (2, "float32", 41, 1e-4, 0), (2, "float32", 41, 1e-4, 0.2)],
)
def test_devito_solves_the_same_problem(ndim, precision, n, error, lens):
    pytest.importorskip("devito")
    from studies._devito import Scheme, Stepper, respond

    def rho_dot(x, y=0):
        return np.exp(-((x - 0.2) ** 2 + (y + 0.1) ** 2) / 0.04)

    rho = Case(ndim, 3, lens=lens).rho
    survey = linbc.design(linbc.Medium([(-1, 1)] * ndim, rho=rho), 3, tolerance=error / 10).isel(probe=[0, 1, 2])
    stepper = Stepper(Scheme(ndim, 8, precision, 4, bool(lens)))
    stepper.threads = 1  # Threads that wait for each other crawl on a busy machine.
    theirs, _ = respond(stepper, survey, rho_dot, n, rho=rho)
    assert references.error(theirs, np.asarray(linbc.simulate(survey, rho_dot=rho_dot).response_dot)) < error


@pytest.mark.parametrize(("start", "cap", "expected"), [(20, 500, 100), (300, 500, 100), (20, 60, 60)])
def test_the_search_finds_the_coarsest_grid_that_reaches_the_error(start, cap, expected):
    n = coarsest(lambda n: (n / 99.9) ** -8, start, cap)
    assert expected <= n <= 1.03 * expected and n <= cap
