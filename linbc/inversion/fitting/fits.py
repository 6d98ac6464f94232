"""The two methods that fit a forward map to the data: setting up their cases, and their starts."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ...errors import InputError
from ...media.coefficients import as_field
from ...media.field import Field
from ...media.series import Series
from ...media.walls import BEYOND
from ...numerics.tensor import Array
from ...numerics.work import progress, require_memory
from ..core.quadratic import MOST_DENSE
from ..data.corrections import with_calibrated_baseline
from ..data.limits import require_enough_to_fit
from ..data.records import Records
from ..data.summary import Summary, scan
from ..direct.method import direct
from ..direct.one_end import driven_end
from ..estimate import Estimate
from ..options import Options
from .at_frequencies import AtFrequencies, basis_at_frequencies, dies_out
from .calibration import Calibration
from .in_time import InTime, basis_in_time
from .inversion import Inversion
from .model import Model

# Bytes for each entry of a dense normal matrix, and for each sample of a nonlinear fit: six and eight copies.
_PER_ENTRY, _PER_SAMPLE = 48, 64
# A start is held above this fraction of its largest value, since it may have rung down to zero.
_START_FLOOR = 1e-2
# Above this misfit the medium outside is fitted too, and that is believed if it brings the residual below this
# fraction.
_OUTSIDE_MATTERS, _MUCH_BETTER = 3e-3, 0.3


def inversions_of(
    records: Records, summary: Summary, series: Series, is_linear: bool, names: tuple[str, ...] = ()
) -> list[Inversion]:
    """One for each case: at a few frequencies if those hold all that the records do, and otherwise in time."""
    if dies_out(records, summary):
        model = Model(records.background, basis_at_frequencies(records, series))
        return [AtFrequencies(records, summary, case, model, is_linear, names) for case in records.cases]
    model = Model(records.background, basis_in_time(records, series, is_linear))
    return [InTime(records, summary, case, model, is_linear, names) for case in records.cases]


def _series(records: Records, options: Options) -> Series:
    require_enough_to_fit(records, options.modes)
    series = options.series_on(records.body)
    entries = max(min(series.size, MOST_DENSE), series.shape[0]) ** 2 + series.size * series.shape[0]
    require_memory(_PER_ENTRY * entries, f"a fit of {series.size:,} coefficients", "ask for fewer modes")
    return series


def least_squares(records: Records, options: Options) -> list[Estimate]:
    series, estimates = _series(records, options), []
    pending = inversions_of(records, scan(records)[0], series, is_linear=True)
    while pending:  # Each holds a weighted copy of its data.
        inversion = pending.pop(0)
        for _ in progress(inversion.fit.follow(inversion.steps()), "least squares"):
            pass
        estimates.append(inversion.estimate())
    return estimates


def inversions(records: Records, options: Options) -> list[Inversion]:
    """The nonlinear fits, each at its start.

    A baseline is calibrated on its own, against the background, since an instrument may drift between the two.
    """
    series, names = _series(records, options), options.unknown
    require_memory(_PER_SAMPLE * records.responses.size, "the nonlinear method", "use fewer modes, records or cases")
    if names:
        records = replace(records, used=records.used & records.listening)
    if names and records.baseline is not None:
        cases = [_baseline_calibrated(records.select(case=case), names) for case in records.cases]
    else:
        cases = [records]
    result = [each for case in cases for each in inversions_of(case, scan(case)[0], series, False, names)]
    if options.start is not None:
        _resume(result, options.start, records)
    elif isinstance(result[0], InTime):
        plain = not names and records.clipped is None
        guesses = _direct_guesses(records, options) if plain else []
        for case, inversion in enumerate(result):
            assert isinstance(inversion, InTime)
            starts = [
                inversion.model.with_change(guess[case].series.field(guess[case].coefficients)) for guess in guesses
            ]
            inversion.choose_start([inversion.fit.x, *starts] if plain else [inversion.fit.x, 0 * inversion.fit.x])
    return result


def _baseline_calibrated(records: Records, names: tuple[str, ...]) -> Records:
    tolerance = records.tolerance if records.box.ndim == 1 else max(records.tolerance, 1e-4)
    calibration = Calibration.of_baseline(records, 0, names, tolerance)
    nuisance, theta = calibration.nuisance, calibration.solved(tolerance).x
    return with_calibrated_baseline(records, nuisance.instrument(theta), nuisance.medium(records.background, theta))


def _direct_guesses(records: Records, options: Options) -> list[list[Estimate]]:
    """The results of each form of the direct method that these data allow. From one end it takes any contrast."""
    choices, guesses = [records], []
    if records.box.ndim == 1 and records.designed is None and driven_end(records) is None:
        choices += [first] if driven_end(first := records.select(slice(1))) is not None else []
    for choice in choices:
        with contextlib.suppress(InputError):
            guesses.append(direct(choice, Options(options.modes, options.series)))
    return guesses


def _resume(fitted: list[Inversion], start: xr.Dataset, records: Records) -> None:
    """Go on from an earlier result: from its exact iterate and its band if it has them, else from its rho."""
    if not isinstance(start, xr.Dataset) or "rho" not in start.variables:
        raise InputError("start must be a result of reconstruct, or a dataset with rho")
    sizes = records.observed.cases.sizes
    for inversion, index in zip(fitted, np.ndindex(*sizes.values()), strict=True):
        case, fit = (
            start.isel({dim: i for dim, i in zip(sizes, index, strict=True) if dim in start.dims}),
            inversion.fit,
        )
        if "iterate" in case.variables:
            field = Field.polynomial(case["iterate"].transpose(*(f"iterate_{a}" for a in records.box.axes)).values)
            fit.history = list(
                zip(*(case[f"{name}_history"].values.tolist() for name in ("band", "misfit")), strict=True)
            )
            fit.band = fit.history[-1][0]
        else:
            field = as_field(case["rho"].clip(min=_START_FLOOR * float(case["rho"].max())), records.body, "start's rho")
        fit.x = np.append(inversion.model.nearest(field.on(inversion.model.points)), inversion.theta)


def _left(inversion: Inversion) -> Array | float:
    """The residual beyond the noise as a fraction of the whole responses, which does not depend on the background."""
    return inversion.misfit * inversion.contrast if isinstance(inversion, InTime) else math.inf


def _with_free_outside(first: Inversion) -> Inversion:
    """A line that goes on beyond an open end differs from the background there too. That fit, if it is much better."""
    records, walls = first.records, first.records.background.walls
    is_open = walls and walls.lossy and records.box.ndim == 1 and records.layout.sensors.size == 2
    if not (is_open and records.is_full and first.misfit > _OUTSIDE_MATTERS):
        return first
    beyond = tuple(name for name, is_open in zip(BEYOND, walls.open, strict=True) if is_open)
    second = InTime(records, first.summary, first.case, first.model, False, first.nuisance.names + beyond)
    second.fit.finish(second.steps())
    return second if _left(second) < _MUCH_BETTER * _left(first) else first


def nonlinear(records: Records, options: Options) -> list[Inversion]:
    """After Ctrl-C they keep their last iterates, and their verdicts say so."""
    fitted = inversions(records, options)
    with contextlib.suppress(KeyboardInterrupt):
        for case, inversion in enumerate(fitted):
            for _ in progress(inversion.fit.follow(inversion.steps()), "Gauss–Newton steps"):
                if options.checkpoint is not None:
                    options.checkpoint([each.estimate() for each in fitted])
            fitted[case] = _with_free_outside(inversion)
    return fitted
