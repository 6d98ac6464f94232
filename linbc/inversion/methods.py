"""The three methods, each with the checks that follow it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from .data.corrections import prepared
from .data.observations import Observations
from .data.records import Records
from .diagnostics.checks import checked
from .direct.method import direct
from .estimate import Estimate
from .findings import Finding
from .fitting.fits import inversions, least_squares, nonlinear
from .fitting.nuisance import require_identifiable
from .fitting.running import run
from .options import Options

Method = Callable[[Records, Options], list[Estimate]]
"""Gives an estimate for each case, or refuses what it cannot take."""


def _linear(solve: Method, records: Records, options: Options) -> list[Estimate]:
    """With nuisance parameters or clipped samples, the nonlinear fit calibrates the records first."""
    if not options.unknown and records.clipped is None:
        return checked(solve(records, options), records)
    estimates = []
    for inversion in inversions(records, options):
        run(inversion)
        calibrated, *shifted = (inversion.calibrated(shift) for shift in (0.0, *inversion.nuisance_errors().T))
        (estimate,) = checked(solve(calibrated, options), calibrated)
        changes = [solve(each, options)[0].coefficients - estimate.coefficients for each in shifted]
        if (verdict := inversion.verdict()) != "converged":
            estimate = estimate.found(Finding(f"the nonlinear fit that calibrates the records is {verdict}"))
        noise, extras = np.column_stack([*changes, estimate.noise]), estimate.extras | inversion.extras()
        estimates.append(replace(estimate, noise=noise, extras=extras))
    return estimates


def _nonlinear(records: Records, options: Options) -> list[Estimate]:
    fitted = nonlinear(records, options)
    estimates = [inversion.estimate() for inversion in fitted]
    if not all(inversion.has_ended for inversion in fitted):
        return estimates
    if not any(inversion.nuisance.names for inversion in fitted) and records.clipped is None:
        return checked(estimates, records)
    return [checked([each], inversion.calibrated())[0] for each, inversion in zip(estimates, fitted, strict=True)]


METHODS: dict[str, Method] = {
    "direct": partial(_linear, direct),
    "least-squares": partial(_linear, least_squares),
    "nonlinear": _nonlinear,
}


def estimates_of(observed: Observations, method: str, options: Options) -> list[Estimate]:
    if options.recovers_loss or observed.background.loss_map is not None:
        raise InputError(
            "a loss that varies needs shots and receivers apart, with the coordinates shot_x and receiver_x, around an "
            'open disc; with sensors on the boundary, give one loss_tangent, or fit it with unknown="loss_tangent"'
        )
    require_identifiable(options.unknown, records := prepared(observed))
    return METHODS[method](records, options)
