"""What the two linear methods share: the nonlinear fit's calibration before them, and a second opinion after."""

import warnings
from dataclasses import replace

import numpy as np

from ..errors import AccuracyWarning, warn
from .diagnosis import audited, checked
from .estimate import Estimate
from .fitting.calibration import Calibrating, needs_calibration
from .fitting.limits import series_to_fit
from .method import Method, Options
from .observations import Observations


def linear(solve: Method, always_audited: bool, observed: Observations, options: Options) -> list[Estimate]:
    def on(view: Observations) -> list[Estimate]:
        return checked(audited(solve(view, options), view, always_audited), view)

    if not needs_calibration(observed, options):
        return on(observed)
    options.refuse_iterates()
    series, estimates = series_to_fit(observed, replace(options, form=None)), []
    for case in range(observed.measured.shape[1]):
        fit = Calibrating(observed, series, case, options.unknown)
        for _ in fit.steps():
            pass
        if fit.run.verdict != "converged":
            warn(f"the nonlinear fit that calibrates the records is {fit.run.verdict}")
        (estimate,) = on(fit.corrections.without(fit.faults))
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            shifted = [solve(fit.corrections.without(faults), options)[0] for faults in fit.shifted()]
        noise = np.column_stack([*(each.coefficients - estimate.coefficients for each in shifted), estimate.noise])
        estimates.append(fit.with_faults(replace(estimate, noise=noise)))
    return estimates
