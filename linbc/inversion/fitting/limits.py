"""What a fit needs of the data."""

import math

import numpy as np

from ...controls.rays import longest_travel_time
from ...errors import InputError, whole
from ...media.medium import slowness
from ...media.series import Series
from ...numerics.work import require_memory
from ..method import Options
from ..observations import Observations
from ..reach import line_reach, require_modes
from .stages import onset_of

# Bytes for each entry of the normal matrix: six arrays of its size are held at once.
_BYTES = 48
# A frequency counts as part of the pulse down to this share of its amplitude.
_AUDIBLE = 1e-3
# A record from one end that reaches less than this share of the depth more likely has a wrong unit.
_SHALLOWEST = 0.1
# The first few records must go on for this share of a crossing after their sources' onset.
_FIRST, _SOONEST = 8, 0.5
# Times are compared to this share, since files round them.
_ROUNDING = 1e-6


def series_to_fit(observed: Observations, options: Options) -> Series:
    """The series of the result, if the record, the sources and the memory allow a fit of it."""
    options.refuse_form()
    if observed.designed is not None or observed.box.ndim > 1 or observed.sweep_noise is not None:
        _require_length(observed)
    elif observed.layout.sensors.size == 1:
        _require_reach_from_one_end(observed, options.modes_for(observed))
    else:
        require_modes(line_reach(observed, both_ends=False), options.modes_for(observed))
    series = options.series_for(observed)
    require_memory(_BYTES * series.size**2, f"a fit of {series.size:,} coefficients", "ask for fewer modes")
    return series


def _require_reach_from_one_end(observed: Observations, modes: int | None) -> None:
    """The record need not reach the far end: the error bars show the rest."""
    crossing = longest_travel_time(observed.background)
    listened = observed.layout.duration - onset_of(np.asarray(observed.sources, dtype=float), observed.layout)
    if listened < 2 * _SHALLOWEST * crossing:
        raise InputError(
            f"the record is too short: it runs for {listened:.4g} after the pulse, and an echo from the far end takes "
            f"{2 * crossing:.4g}; record for longer, or check the units of time, domain and speed"
        )
    # Mode M echoes the frequency Mπ/crossing.
    most = math.floor(observed.plan.spectrum.band(_AUDIBLE) * crossing / math.pi)
    if modes is None:
        raise InputError(f"recorded traces need modes: these pulses allow up to {most}")
    if whole(modes, "modes", 1) > most:
        remedy = f"ask for at most {most} modes" if most else "use a shorter pulse"
        raise InputError(f"{modes} modes cannot be had: the pulses lack the high frequencies; {remedy}")


def _require_length(observed: Observations) -> None:
    """A fit can do without the end of a survey's records, but not without the time in which its probes form."""
    end, T = observed.layout.duration, 0 if observed.designed is None else observed.designed.T
    if end < T * (1 - _ROUNDING):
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
    if not T:
        onset_of(np.asarray(observed.sources[:_FIRST], dtype=float), observed.layout, _SOONEST * crossing)
