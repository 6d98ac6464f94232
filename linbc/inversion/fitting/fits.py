"""The two methods that fit a forward map to the data: setting up their cases, and their starts."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...media.series import Series
from ...media.walls import BEYOND
from ...numerics.work import require_memory
from ..data.corrections import with_calibrated_baseline
from ..data.limits import require_enough_to_fit
from ..data.records import Records
from ..data.summary import scan
from ..direct.method import direct
from ..direct.one_end import driven_end
from ..estimate import Estimate
from ..options import Options
from .at_frequencies import AtFrequencies, basis_at_frequencies, dies_out
from .calibration import Calibration
from .in_time import InTime, basis_in_time
from .model import Model
from .of_records import OfRecords
from .running import resume, run, run_all, series_to_fit

# Bytes for each sample of a nonlinear fit: eight copies.
_PER_SAMPLE = 64
# Above this misfit the medium outside is fitted too, and that is believed if it brings the residual below this
# fraction.
_OUTSIDE_MATTERS, _MUCH_BETTER = 3e-3, 0.3


def _for_each_case(
    records: Records, series: Series, is_linear: bool, keeps_edges: bool, names: tuple[str, ...] = ()
) -> list[OfRecords]:
    """At a few frequencies if those hold all that the records do, as in an open disc, and otherwise in time."""
    summary, _ = scan(records)
    if dies_out(records, summary):
        model = Model(records.background, basis_at_frequencies(records, series))
        return [AtFrequencies(records, summary, case, model, is_linear, keeps_edges, names) for case in records.cases]
    model = Model(records.background, basis_in_time(records, series, is_linear))
    return [InTime(records, summary, case, model, is_linear, keeps_edges, names) for case in records.cases]


def _series(records: Records, options: Options) -> Series:
    require_enough_to_fit(records, options.modes)
    return series_to_fit(records.body, options)


def least_squares(records: Records, options: Options) -> list[Estimate]:
    pending, estimates = _for_each_case(records, _series(records, options), True, options.keeps_edges), []
    while pending:  # Each holds a weighted copy of its data.
        run(inversion := pending.pop(0))
        estimates.append(inversion.estimate())
    return estimates


def inversions(records: Records, options: Options) -> list[OfRecords]:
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
    result = [each for case in cases for each in _for_each_case(case, series, False, options.keeps_edges, names)]
    if options.start is not None:
        for case, inversion in enumerate(result):
            resume(inversion, options.start, records.observed.cases, case)
    elif isinstance(result[0], InTime):
        plain = not names and records.clipped is None
        guesses = _direct_guesses(records, options) if plain else []
        for case, inversion in enumerate(result):
            assert isinstance(inversion, InTime)
            starts = [
                inversion.model.with_change(guess[case].series.field(guess[case].coefficients)) for guess in guesses
            ]
            ideal_instrument = np.zeros_like(inversion.fit.x)
            inversion.choose_start([inversion.fit.x, *(starts if plain else [ideal_instrument])])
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


def _with_free_outside(first: OfRecords) -> OfRecords:
    """A line that goes on beyond an open end differs from the background there too. That fit, if it is much better."""
    records, walls = first.records, first.records.background.walls
    is_open = walls and walls.lossy and records.box.ndim == 1 and records.layout.sensors.size == 2
    if not (isinstance(first, InTime) and is_open and records.is_full and first.misfit > _OUTSIDE_MATTERS):
        return first
    names = first.nuisance.names + tuple(itertools.compress(BEYOND, walls.open))
    run(second := InTime(records, first.summary, first.case, first.model, False, first.keeps_edges, names))
    # Times the contrast, a misfit is a fraction of the whole responses, which does not depend on the background.
    return second if second.misfit * second.contrast < _MUCH_BETTER * first.misfit * first.contrast else first


def nonlinear(records: Records, options: Options) -> list[OfRecords]:
    run_all(fitted := inversions(records, options), options)
    with contextlib.suppress(KeyboardInterrupt):
        for case, inversion in enumerate(fitted):
            fitted[case] = _with_free_outside(inversion) if fitted[-1].has_ended else inversion
    return fitted
