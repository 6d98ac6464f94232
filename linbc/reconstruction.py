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

    Parameters
    ----------
    data
        A survey with its responses, recorded shots, spectra, or a sweep. Around an open disc, shots and receivers may
        lie anywhere, with NaN for pairs that were not measured. A sweep's background is the empty sample holder, an
        interval that is open at each port.
    method
        "direct" is the boundary control method. "least-squares" fits the linearized map to all samples, with Tikhonov
        regularization. Both rest on the Born approximation. "nonlinear" is full-waveform inversion.
    background, modes, series
        A survey carries all three. Recorded traces need the first two, and their series is "cosine" unless "fourier" is
        asked for. Under a background other than its own, a survey counts as recorded traces.
    form
        The direct method's identity, "integrated" or "paper"; by default the one designed for.
    noise_std
        The noise's standard deviation in the response's units: a number, or a `DataArray` over the records. By default
        it is estimated from the data.
    discretization
        For the solves that a method makes for itself.
    start, checkpoint
        For the nonlinear method: an earlier result to go on from, and a path at which each iterate is saved, or fewer
        if that takes over a second. Ctrl-C returns the last iterate.
    unknown
        Nuisance parameters to fit too: any of "gain", "delay", "offset", "damping" and "loss_tangent", where recorded =
        gain · true(t − delay) + offset. They come back under those names, each with its `_std`. With shots and
        receivers apart and no `baseline`, "source" fits each shot's strength instead.
    prior
        For the two fits: "smooth", or "total-variation", which keeps edges. The data set its weight.
    recover
        The maps to fit. With shots and receivers apart, the nonlinear method takes `["rho", "loss_tangent"]`.

    Returns
    -------
    xarray.Dataset
        `rho_dot`, `rho_dot_std`, `rho` and `speed` on a uniform grid, and the data `misfit`, for each entry of any
        dimension, such as `noise`, that only the responses have. A result that may be wrong gives an `AccuracyWarning`,
        and keeps its text in the attribute `findings`.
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
