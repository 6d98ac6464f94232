"""From a dataset to the density."""

import os
from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from .discretizations import Discretization
from .errors import InputError, collected, one_of, whole
from .forward.plane import has_points_apart
from .inversion import apart, methods
from .inversion.data.observations import Observations
from .inversion.data.pairs import Pairs
from .inversion.estimate import Estimate
from .inversion.findings import announce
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
    prior: str = "smooth",
    recover: Sequence[str] | str = ("rho",),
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

    Around an open disc, shots and receivers may lie anywhere, with traces or spectra, and NaN for pairs that were not
    measured. A `baseline` calibrates them, or else `unknown="source"` fits each shot's strength. There the nonlinear
    method can `recover` a map of "loss_tangent" beside that of "rho".

    The fits take a `prior` that is "smooth", or "total-variation" to keep edges. The data set its weight.

    The nonlinear method saves its iterates to `checkpoint`, and goes on from an earlier result given as `start`.

    The result has `rho_dot`, `rho_dot_std`, `rho` and `speed` on a uniform grid, and the data `misfit`, for each
    entry of any dimension, such as `noise`, that only the responses have. One that may be wrong gives an
    `AccuracyWarning`, and keeps its text in the attribute `findings`.
    """
    options = Options.checked(one_of(method, methods.METHODS, "method"), form, prior, recover, unknown)
    if (start is not None or checkpoint is not None) and method != "nonlinear":
        raise InputError('start and checkpoint apply only to method="nonlinear": leave them out')
    if is_sweep(data):
        data, background = as_shots(data, background)
    attrs = data.attrs if isinstance(data, xr.Dataset) else {}
    options = replace(
        options,
        modes=attrs.get("modes") if modes is None else modes,
        series=attrs.get("series", "cosine") if series is None else series,
        modes_are_given=modes is not None,
        start=start,
    )
    with collected() as notes:
        observed: Pairs | Observations
        if has_points_apart(data):
            count = whole(options.required_modes(), "modes", 1)
            observed = Pairs.read(data, background, discretization, noise_std, count, method != "direct")
        else:
            observed = Observations.read(data, background, discretization, noise_std)

        def saved(estimates: list[Estimate]) -> xr.Dataset:
            result = to_result(estimates, observed, method, notes)
            if checkpoint is not None:
                save(result, checkpoint)
            return result

        options = replace(options, checkpoint=None if checkpoint is None else saved)
        if isinstance(observed, Pairs):
            estimates = apart.estimates_of(observed, method, options)
        else:
            estimates = methods.estimates_of(observed, method, options)
    return announce(saved(estimates))
