"""The paper's three experiments, on [−1, 1] with ρ₀ = 1 and q = 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .comparison import project, relative_error, sample
from .discretizations import Discretization
from .errors import InputError
from .media.medium import Medium
from .numerics.tensor import Array
from .reconstruction import reconstruct
from .surveys.design import design
from .surveys.simulate import simulate

__all__ = ["EPSILON", "run", "smooth", "steps", "with_second_order"]

EPSILON = 1e-3
"""The contrast ε of experiment 3."""
_PRINTED = {1: (0.0014, 0.0366, 0.1937), 2: (0.0039, 0.0157, 0.0815), 3: (0.1809, 0.2095, 0.2646)}
_PRINTED_LEVELS = (0, 0.01, 0.05)


def smooth(x: Array) -> Array:
    """The ρ̇ of experiment 1."""
    return np.sin(np.pi * x) + np.sin(2 * np.pi * x) - np.cos(5 * np.pi * x) + np.cos(7 * np.pi * x) - 1


def steps(x: Array) -> Array:
    """The ρ̇ of experiment 2."""
    return np.select([x < -1 / 6, x < 1 / 4], [1.0, -1.0])


def with_second_order(x: Array) -> Array:
    """The ρ̇ + ερ̈ of experiment 3, whose medium is ρ = 1 + ε(ρ̇ + ερ̈)."""
    return smooth(x) + EPSILON * 200 * np.sin(25 * np.pi * x)


def run(
    number: int,
    *,
    modes: int | None = None,
    discretization: Discretization | str = "chebyshev",
    method: str = "direct",
    fit_discretization: Discretization | str = "chebyshev",
    noise: Sequence[float] = _PRINTED_LEVELS,
    seed: int | None = 0,
    **design_options: Any,
) -> xr.Dataset:
    """Simulate and reconstruct an experiment, sampled as in the paper (T = 5, dt = 4e-4) unless told otherwise.

    `discretization` makes the data, and `fit_discretization` serves the solves that the method makes for itself.

    The result gains `truth`; `reference`, which is the truth, or in experiment 2 its projection; `error`
    against the reference; and, at the paper's noise levels, the `paper_error` that it prints. Experiment 3 has
    25 modes by default, its noise goes on the difference of the responses, and its `rho_dot` is divided by ε.
    """
    if number not in _PRINTED:
        raise InputError(f"the paper has experiments 1, 2 and 3, not {number!r}")
    truth = {1: smooth, 2: steps, 3: with_second_order}[number]
    options: dict[str, Any] = {"T": 5, "dt": 4e-4} | design_options
    survey = design(Medium((-1, 1)), (25 if number == 3 else 10) if modes is None else modes, **options)
    medium: dict[str, Any] = (
        {"rho": lambda x: 1 + EPSILON * truth(x), "difference": True} if number == 3 else {"rho_dot": truth}
    )
    data = simulate(survey, discretization=discretization, noise=noise, seed=seed, **medium)
    result = reconstruct(data, method=method, discretization=fit_discretization)
    if number == 3:
        result = result.assign(rho_dot=result["rho_dot"] / EPSILON, rho_dot_std=result["rho_dot_std"] / EPSILON)
    reference = project(truth, result) if number == 2 else sample(truth, result)
    result = result.assign(
        truth=sample(truth, result), reference=reference, error=relative_error(result["rho_dot"], reference)
    )
    if np.array_equal(noise, _PRINTED_LEVELS):
        result["paper_error"] = ("noise", np.array(_PRINTED[number]))
    return result.assign_attrs(experiment=number)
