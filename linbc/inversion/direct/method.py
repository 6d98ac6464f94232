"""The direct method, on a survey's controls or on other sources that can be made into controls."""

import math
from dataclasses import replace

from ...errors import InputError
from ...surveys.probes import checked_form
from ..doubt import size_of
from ..estimate import Estimate
from ..method import Options
from ..observations import Observations
from .arrays import check_baseline, from_array
from .coverage import INSTEAD
from .loss import uncorrected_share, without_loss
from .one_end import driven_end, from_one_end
from .pulses import from_pulses
from .scattering import from_open_body
from .surveys import from_survey

_LOSSY = f"the identity does not hold with this much loss, and a survey's controls cannot make up for it: {INSTEAD}"


def direct(observed: Observations, options: Options) -> list[Estimate]:
    options.refuse_iterates()
    if observed.designed is not None:
        share, estimates = uncorrected_share(observed), from_survey(without_loss(observed), options)
        doubts = [share * size_of(each.series, each.coefficients) for each in estimates]
        return [
            replace(each, doubt=math.hypot(each.doubt, doubt), cause=_LOSSY) if 3 * doubt > each.doubt else each
            for each, doubt in zip(estimates, doubts, strict=True)
        ]
    if options.form is not None and checked_form(options.form) == "paper":
        raise InputError('the paper\'s form needs a survey designed with form="paper": leave form out')
    if observed.box.ndim == 1 and (sensor := driven_end(observed)) is not None:
        return from_one_end(observed, options, sensor)
    if observed.background.walls:
        estimates = from_open_body(observed, options)
    else:
        estimates = (from_pulses if observed.box.ndim == 1 else from_array)(observed, options)
    check_baseline(observed)
    return estimates
