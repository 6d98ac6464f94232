"""From a dataset to the density."""

import os

import xarray as xr

from .discretizations import Discretization
from .errors import one_of
from .inversion.diagnosis import against_baseline, audited, with_flaws
from .inversion.direct.method import direct
from .inversion.estimate import Estimate, to_result
from .inversion.fitting.least_squares import least_squares
from .inversion.fitting.nonlinear import nonlinear
from .inversion.method import Method, Options
from .inversion.observations import Observations
from .io.netcdf import save
from .media.medium import Medium

METHODS: dict[str, Method] = {"direct": direct, "least-squares": least_squares, "nonlinear": nonlinear}


def reconstruct(
    data: xr.Dataset,
    *,
    method: str = "direct",
    background: Medium | None = None,
    modes: int | None = None,
    series: str | None = None,
    form: str | None = None,
    noise_std: float | xr.DataArray | None = None,
    discretization: Discretization | str = "chebyshev",
    start: xr.Dataset | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Recover the density from `source` and `response` or `response_dot`.

    `method` is "direct" (the boundary control method), "least-squares" (the weighted fit of the linearized map to
    all samples) or "nonlinear" (the fit of the full map). A survey carries its `background`, `modes` and `series`;
    recorded traces need the first two, and their series is "cosine" unless "fourier" is asked for.

    `form` picks the direct method's identity, "integrated" or "paper"; by default, the one designed for.
    `noise_std` is the noise's standard deviation in the response's units, as a number or for each record; by
    default it is estimated from the data. `discretization` serves the solves that a method makes for itself.

    The nonlinear method saves each iterate to `checkpoint`, and goes on from an earlier result given as `start`.

    The result has `rho_dot`, `rho_dot_std`, `rho` and `speed` on a uniform grid, and the data `misfit`, for each
    entry of any dimension, such as `noise`, that only the responses have. One that may be wrong gives an
    `AccuracyWarning`.
    """
    solve = METHODS[one_of(method, METHODS, "method")]
    observed = Observations(data, background, discretization, noise_std)

    def keep(estimates: list[Estimate]) -> None:
        if checkpoint is not None:
            save(to_result(estimates, observed, method), checkpoint)

    options = Options(modes, series, form, start, None if checkpoint is None else keep)
    estimates = solve(observed, options)
    if estimates[0].verdict is None:
        estimates = audited(estimates, observed, always=solve is least_squares)
    return to_result(with_flaws(against_baseline(estimates, observed), observed), observed, method)
