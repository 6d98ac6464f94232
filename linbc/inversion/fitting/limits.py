"""What a fit needs of the data."""

from ...errors import InputError
from ...media.medium import slowness
from ...media.series import Series
from ...numerics.work import require_memory
from ..method import Options
from ..observations import Observations
from ..reach import line_reach, require_modes


def series_to_fit(observed: Observations, options: Options) -> Series:
    """The series of the result, if the record, the sources and the memory allow a fit of it."""
    options.refuse_form()
    if observed.designed is None and observed.box.ndim == 1:
        require_modes(line_reach(observed, both_ends=False), options.modes_for(observed))
    else:
        _require_length(observed)
    series = options.series_for(observed)
    require_memory(48 * series.size**2, f"a fit of {series.size:,} coefficients", "ask for fewer modes")
    return series


def _require_length(observed: Observations) -> None:
    """A fit can do without the end of a survey's records, but not without the time in which its probes form."""
    end, T = observed.layout.duration, 0 if observed.designed is None else observed.designed.T
    if end < T * (1 - 1e-6):
        raise InputError(
            f"the record is cut: it ends at t = {end:.4g}, before the waves reach their probes at T = {T:.4g}; "
            "keep all of its samples, from 0 to 2T"
        )
    crossing = 2 * observed.box.half.min() * slowness(observed.background)
    if not T and end < crossing:
        raise InputError(
            f"the record is too short: it ends at t = {end:.4g}, before an echo from the centre returns at "
            f"{crossing:.4g}; record for longer, and check the units of time, length and speed"
        )
