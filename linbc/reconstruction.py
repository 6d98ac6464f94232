"""From a dataset to the density."""

import os
from collections.abc import Sequence
from functools import partial

import xarray as xr

from .discretizations import Discretization
from .errors import one_of
from .inversion.corrections import checked_unknown, warn_of_clipping
from .inversion.direct.method import direct
from .inversion.estimate import Estimate, to_result
from .inversion.fitting.least_squares import least_squares
from .inversion.fitting.nonlinear import nonlinear
from .inversion.linear import linear
from .inversion.method import Method, Options
from .inversion.observations import Observations
from .inversion.transducers import levelled
from .io.netcdf import save
from .media.medium import Medium
from .sweeps.shots import as_shots
from .sweeps.sweep import is_sweep

METHODS: dict[str, Method] = {
    "direct": partial(linear, direct, False),
    "least-squares": partial(linear, least_squares, True),
    "nonlinear": nonlinear,
}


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
    unknown: Sequence[str] | str | None = None,
) -> xr.Dataset:
    """Recover the density from `source` and `response` or `response_dot`.

    `method` is "direct" (the boundary control method), "least-squares" (the weighted fit of the linearized map to
    all samples) or "nonlinear" (the fit of the full map). A survey carries its `background`, `modes` and `series`;
    recorded traces need the first two, and their series is "cosine" unless "fourier" is asked for.

    `data` may be a sweep too. Its background is the empty sample holder, an interval that is open at each port.

    `form` picks the direct method's identity, "integrated" or "paper"; by default, the one designed for.
    `noise_std` is the noise's standard deviation in the response's units, as a number or for each record; by
    default it is estimated from the data. `discretization` serves the solves that a method makes for itself.

    `unknown` names any of "gain", "delay", "offset", "damping" and "loss_tangent", with recorded = gain · true(t −
    delay) + offset. They are fitted too, and come back under those names, each with its `_std`.

    The nonlinear method saves each iterate to `checkpoint`, and goes on from an earlier result given as `start`.

    The result has `rho_dot`, `rho_dot_std`, `rho` and `speed` on a uniform grid, and the data `misfit`, for each
    entry of any dimension, such as `noise`, that only the responses have. One that may be wrong gives an
    `AccuracyWarning`.
    """
    solve = METHODS[one_of(method, METHODS, "method")]
    if is_sweep(data):
        data, background = as_shots(data, background)
    observed = levelled(Observations(data, background, discretization, noise_std))

    def keep(estimates: list[Estimate]) -> None:
        if checkpoint is not None:
            save(to_result(estimates, observed, method), checkpoint)

    options = Options(
        modes, series, form, start, None if checkpoint is None else keep, checked_unknown(unknown, observed)
    )
    estimates = solve(observed, options)
    warn_of_clipping(observed, method != "direct")
    return to_result(estimates, observed, method)
