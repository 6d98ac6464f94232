"""The direct method, on a survey's controls or on other sources that can be made into controls."""

from ...errors import InputError
from ...surveys.probes import checked_form
from ..estimate import Estimate
from ..method import Options
from ..observations import Observations
from .pulses import from_pulses
from .surveys import from_survey


def direct(observed: Observations, options: Options) -> list[Estimate]:
    options.refuse_iterates()
    if observed.designed is not None:
        return from_survey(observed, options)
    if observed.box.ndim > 1:
        raise InputError(
            "in 2D and 3D the direct method needs a survey designed for this background, with its coordinates and "
            'attributes: add the responses to it with survey.assign(...), or use method="least-squares"'
        )
    if options.form is not None and checked_form(options.form) == "paper":
        raise InputError('the paper\'s form needs a survey designed with form="paper": leave form out')
    return from_pulses(observed, options)
