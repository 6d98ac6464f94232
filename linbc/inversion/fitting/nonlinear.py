"""Recovering ρ itself: the start, the checkpoints and the warnings of a run for each case."""

import contextlib
import copy
import warnings

import numpy as np
import xarray as xr

from ...errors import AccuracyWarning, InputError, warn
from ...media.coefficients import as_field
from ...media.field import Field
from ...media.walls import BEYOND
from ...numerics.work import progress
from ..diagnosis import against_lone_sensor, can_be_audited, checked, with_opinion
from ..direct.method import direct
from ..direct.one_end import driven_end, from_one_end
from ..estimate import Estimate
from ..method import Method, Options
from ..observations import Observations
from .bands import BandRun
from .calibration import Calibrating, needs_calibration
from .limits import series_to_fit
from .run import Run
from .runs import runs_for

# A start is held above this share of its largest value, since it may have rung down to zero.
_START_FLOOR = 1e-2
# Above this misfit the medium outside is fitted too, and that is believed if it brings the misfit below this share.
_OUTSIDE_MATTERS, _MUCH_BETTER = 3e-3, 0.3


def _resume(runs: list[Run], start: xr.Dataset, observed: Observations) -> None:
    """Go on from an earlier result: from its exact iterate and its band if it has them, else from its rho."""
    if not isinstance(start, xr.Dataset) or "rho" not in start.variables:
        raise InputError("start must be a result of reconstruct, or a dataset with rho")
    for run, index in zip(runs, np.ndindex(*observed.cases.values()), strict=True):
        case = start.isel({dim: i for dim, i in zip(observed.cases, index, strict=True) if dim in start.dims})
        rho = case["rho"].clip(min=_START_FLOOR * float(case["rho"].max()))
        field = as_field(rho, observed.body, "the start's rho")
        if "iterate" in case.variables:
            field = Field.polynomial(case["iterate"].transpose(*(f"iterate_{a}" for a in observed.box.axes)).values)
            run.history = list(
                zip(case["band_history"].values.tolist(), case["misfit_history"].values.tolist(), strict=True)
            )
            run.band = run.history[-1][0]
        run.x = run.model.nearest(field.on(run.model.points))


def _direct_guesses(observed: Observations, options: Options) -> list[list[Field]]:
    """For each case, the ρ̇ of each form of the direct method that these data allow."""
    plain, series, found = (
        Options(None if observed.designed else options.modes, options.series),
        options.series_for(observed),
        [],
    )
    methods: list[Method] = [direct]
    if observed.box.ndim == 1 and observed.designed is None and driven_end(observed) is None:
        methods.append(_from_first_shot)
    for method in methods:
        # A guess is judged by its misfit, so doubts about it are no doubts about the result.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning), contextlib.suppress(InputError):
            found.append(
                [series.field(series.project(e.series.field(e.coefficients))) for e in method(observed, plain)]
            )
    return [list(fields) for fields in zip(*filter(None, found), strict=True)]


def _from_first_shot(observed: Observations, options: Options) -> list[Estimate]:
    """From one end alone the direct method takes any contrast."""
    first = observed.until(observed.layout.nt, records=slice(1))
    return [] if (sensor := driven_end(first)) is None else from_one_end(first, options, sensor)


def _with_free_outside(observed: Observations, options: Options, case: int, first: Run) -> Calibrating | None:
    """A body that goes on beyond an open end differs from the background there too. That fit, if it is much better."""
    walls = observed.background.walls
    in_doubt = first.has_ended and first.misfit() > _OUTSIDE_MATTERS and observed.name == "response"
    if not (in_doubt and walls and walls.lossy and observed.box.ndim == 1 and observed.layout.sensors.size == 2):
        return None
    beyond = tuple(name for name, is_open in zip(BEYOND, walls.open, strict=True) if is_open)
    fit = Calibrating(observed, first.series, case, options.unknown + beyond)
    for _ in fit.steps():
        pass
    return fit if fit.run.fit and first.fit and _left(fit.run) < _MUCH_BETTER * _left(first) else None


def _left(run: Run) -> float:
    """The misfit as a share of the whole responses, which does not depend on the background."""
    return run.misfit() * run.contrast


def nonlinear(observed: Observations, options: Options) -> list[Estimate]:
    series, start, checkpoint = series_to_fit(observed, options), options.start, options.checkpoint
    cases, joint = range(observed.measured.shape[1]), needs_calibration(observed, options)
    fits = {case: Calibrating(observed, series, case, options.unknown) for case in cases if joint}
    plain = [] if joint else runs_for(observed, series, cases)

    def runs() -> list[Run]:
        return [fits[case].run if case in fits else plain[case] for case in cases]

    def result(final: bool = False) -> list[Estimate]:
        estimates = [run.estimate(final) for run in runs()]
        return [fits[case].with_faults(each) if case in fits else each for case, each in enumerate(estimates)]

    if start is not None:
        _resume(runs(), start, observed)
    try:
        guesses = (
            _direct_guesses(observed, options) if start is None and plain and isinstance(plain[0], BandRun) else []
        )
        for case, run in enumerate(runs()):
            if guesses and isinstance(run, BandRun):
                model = run.model
                run.choose_start([model.nearest(model.background + guess.on(model.points)) for guess in guesses[case]])
            for stage_ended in progress(fits.get(case, run).steps(), "Gauss–Newton steps"):
                if checkpoint is not None and not stage_ended:
                    checkpoint(result())
            if better := _with_free_outside(observed, options, case, runs()[case]):
                fits[case] = better
    except KeyboardInterrupt:
        pass  # The runs keep their last iterates, and their verdicts say that they were interrupted.
    final = result(final=True)
    for case, run in enumerate(runs()):
        if can_be_audited(observed) and run.has_ended:
            final[case] = with_opinion(final[case], copy.copy(run))
            final[case] = final[case] if joint else against_lone_sensor(final[case], observed, case)
        if joint:
            (final[case],) = checked([final[case]], run.observed)
    final = final if joint else checked(final, observed)
    if checkpoint is not None:
        checkpoint(final)
    for verdict in dict.fromkeys(run.verdict for run in runs() if run.verdict != "converged"):
        warn(f"the nonlinear fit is {verdict}")
    return final
