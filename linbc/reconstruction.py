"""From a dataset to the density."""

import os
from functools import partial

import xarray as xr

from .discretizations import Discretization
from .errors import InputError, one_of
from .forward.records import Labels
from .forward.resolution import as_scheme
from .inversion import misfit
from .inversion.direct import pulses
from .inversion.direct.moments import is_survey
from .inversion.direct.surveys import direct
from .inversion.estimate import to_result
from .inversion.fitting.least_squares import least_squares
from .inversion.fitting.nonlinear import nonlinear
from .inversion.observations import Observations, response_name
from .io.netcdf import save
from .media.field import Field
from .media.medium import Medium, from_variables, parts, slowness
from .media.series import Series, series_on
from .numerics.work import require_memory
from .surveys.probes import background_of, checked_form

METHODS = ("direct", "least-squares", "nonlinear")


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
    one_of(method, METHODS, "method")
    if form is not None and method != "direct":
        raise InputError('form applies only to method="direct": leave it out')
    if (start is not None or checkpoint is not None) and method != "nonlinear":
        raise InputError('start and checkpoint apply only to method="nonlinear": leave them out')
    given, background = background, background_of(data, background)
    response_name(data)
    box = parts(background)[0]
    scheme = as_scheme(discretization, box.ndim)
    carried = None if given is None else from_variables(data)
    foreign = carried is not None and carried != background
    if foreign:
        data = data.drop_vars("baseline", errors="ignore")  # It is the response of the survey's own background.
    designed = is_survey(data) and not foreign
    if method != "direct" and (designed or box.ndim > 1):
        _require_length(Labels.of(data["source"], box).layout.duration, background, data.attrs.get("T", 0) * designed)
    count = data.attrs.get("modes") if modes is None else modes
    limits = None
    if not designed and box.ndim == 1:
        limits = pulses.reach(data, background, both_ends=method == "direct")
        pulses.require_modes(limits, count)
    elif not designed and method == "direct":
        raise InputError(
            "in 2D and 3D the direct method needs a survey designed for this background, with its coordinates and "
            'attributes: add the responses to it with survey.assign(...), or use method="least-squares"'
        )
    if count is None:
        raise InputError("these data carry no modes: pass modes, the number of periods across the box to recover")
    basis = series_on(box, count, data.attrs.get("series", "cosine") if series is None else series)
    if method != "direct":
        require_memory(48 * basis.size**2, f"a fit of {basis.size:,} coefficients", "ask for fewer modes")
    elif limits is not None:
        if form is not None and checked_form(form) == "paper":
            raise InputError('the paper\'s form needs a survey designed with form="paper": leave form out')
        data = data.isel(t=slice(limits.samples))
    seen = Observations(data, background, scheme, noise_std)
    if method == "nonlinear":
        package = partial(to_result, seen=seen, series=basis, method=method)
        guess = partial(_direct_guess, data, seen, basis, designed)
        return nonlinear(
            seen, basis, package, guess, start, None if checkpoint is None else partial(save, path=checkpoint)
        )
    if method == "least-squares":
        estimates = least_squares(seen, basis)
    elif limits is not None:
        estimates = pulses.from_pulses(seen, basis, limits)
    else:
        basis, estimates = direct(data, seen, basis, modes is not None, form)
    misfit.check([estimate.misfit for estimate in estimates])
    return to_result(estimates, seen, basis, method)


def _require_length(end: float, background: Medium, T: float) -> None:
    """A fit can do without the end of a survey's records, but not without the time in which its probes form."""
    if end < T * (1 - 1e-6):
        raise InputError(
            f"the record is cut: it ends at t = {end:.4g}, before the waves reach their probes at T = {T:.4g}; "
            "keep all of its samples, from 0 to 2T"
        )
    crossing = 2 * parts(background)[0].half.min() * slowness(background)
    if not T and end < crossing:
        raise InputError(
            f"the record is too short: it ends at t = {end:.4g}, before an echo from the centre returns at "
            f"{crossing:.4g}; record for longer, and check the units of time, length and speed"
        )


def _direct_guess(data: xr.Dataset, seen: Observations, series: Series, designed: bool) -> list[Field]:
    """The direct method's result for each case, or nothing if these data do not allow that method."""
    try:
        if designed:
            series, estimates = direct(data, seen, series, False, None)
        elif seen.box.ndim == 1:
            limits = pulses.reach(data, seen.background, both_ends=True)
            pulses.require_modes(limits, series.modes)
            early = Observations(data.isel(t=slice(limits.samples)), seen.background, seen.scheme)
            estimates = pulses.from_pulses(early, series, limits)
        else:
            return []
    except InputError:
        return []
    return [series.field(estimate.coefficients) for estimate in estimates]
