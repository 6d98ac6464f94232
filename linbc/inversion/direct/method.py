"""The direct method, on a survey's controls or on other sources that can be made into controls."""

from ...bodies.sensors import Points
from ...errors import InputError
from ...surveys.probes import checked_form
from ..data.records import Records
from ..estimate import Estimate
from ..findings import Finding
from ..options import Options
from .arrays import from_array
from .coverage import INSTEAD
from .filling import with_gaps_filled
from .loss import uncorrected_fraction, without_loss
from .one_end import driven_end, from_one_end
from .open_walls import from_open_body
from .pulses import from_pulses
from .surveys import from_survey

_LOSSY = f"the identity does not hold with this much loss, and a survey's controls cannot make up for it: {INSTEAD}"
_OWN_SHOT = (
    "what a point sensor records of its own shot depends on the element's size or a solver's grid, and is taken for "
    "a part of the perturbation: give baseline, the same shots recorded in the background"
)


def direct(records: Records, options: Options) -> list[Estimate]:
    return with_gaps_filled(lambda whole: _from_whole_records(whole, options), records)


def _from_whole_records(records: Records, options: Options) -> list[Estimate]:
    if records.designed is not None:
        fraction, estimates = uncorrected_fraction(records), from_survey(without_loss(records), options)
        return [each.found(Finding(_LOSSY, fraction * each.size)) if fraction else each for each in estimates]
    if options.form is not None and checked_form(options.form) == "paper":
        raise InputError('the paper\'s form needs a survey designed with form="paper": leave form out')
    if records.box.ndim == 1 and (sensor := driven_end(records)) is not None:
        return from_one_end(records, options, sensor)
    method = from_open_body if records.background.walls else from_pulses if records.box.ndim == 1 else from_array
    estimates = method(records, options)
    are_points = records.box.ndim > 1 and isinstance(records.layout.sensors, Points)
    if are_points and records.is_full and records.baseline is None:
        return [each.found(Finding(_OWN_SHOT)) for each in estimates]
    return estimates
