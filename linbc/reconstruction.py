"""From a dataset to the density."""

import os
from collections.abc import Sequence

import xarray as xr

from .discretizations import Discretization
from .errors import InputError, collected, one_of
from .inversion.data.corrections import prepared
from .inversion.data.observations import Observations
from .inversion.estimate import Estimate
from .inversion.findings import announce
from .inversion.fitting.nuisance import checked_unknown
from .inversion.methods import METHODS
from .inversion.options import Options
from .inversion.result import to_result
from .io.netcdf import save
from .media.medium import Medium
from .sweeps.shots import as_shots
from .sweeps.sweep import is_sweep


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
    `AccuracyWarning`, and keeps its text in the attribute `findings`.
    """
    solve = METHODS[one_of(method, METHODS, "method")]
    if form is not None and method != "direct":
        raise InputError('form applies only to method="direct": leave it out')
    if (start is not None or checkpoint is not None) and method != "nonlinear":
        raise InputError('start and checkpoint apply only to method="nonlinear": leave them out')
    if is_sweep(data):
        data, background = as_shots(data, background)

    def labelled(estimates: list[Estimate]) -> xr.Dataset:
        result = to_result(estimates, observed, method, notes)
        if checkpoint is not None:
            save(result, checkpoint)
        return result

    with collected() as notes:
        observed = Observations.read(data, background, discretization, noise_std)
        records = prepared(observed)
        options = Options(
            data.attrs.get("modes") if modes is None else modes,
            data.attrs.get("series", "cosine") if series is None else series,
            modes is not None,
            form,
            start,
            None if checkpoint is None else labelled,
            checked_unknown(unknown, records),
        )
        estimates = solve(records, options)
    return announce(labelled(estimates))
