"""The direct method, on a survey's controls or on other sources that can be made into controls."""

from ...errors import InputError
from ...surveys.probes import checked_form
from ..estimate import Estimate
from ..method import Options
from ..observations import Observations
from .arrays import from_array
from .coverage import require_both_ends
from .pulses import from_pulses
from .surveys import from_survey


def direct(observed: Observations, options: Options) -> list[Estimate]:
    options.refuse_iterates()
    if observed.designed is not None:
        return from_survey(observed, options)
    if options.form is not None and checked_form(options.form) == "paper":
        raise InputError('the paper\'s form needs a survey designed with form="paper": leave form out')
    if observed.box.ndim > 1:
        return from_array(observed, options)
    require_both_ends(observed.layout.sensors)
    return from_pulses(observed, options)
