"""The direct method in 2D on sources that were not designed, such as a pulse from each sensor in turn."""

import math

import numpy as np

from ...errors import InputError
from ...media.medium import is_free, slowness
from ...media.series import series_on
from ...numerics.tensor import Array
from ..data.records import Records
from ..data.summary import scan
from ..estimate import Estimate
from ..findings import UNEXPLAINED, Finding
from ..options import Options
from .beams import Beams, useful_samples
from .coverage import INSTEAD
from .fan import FanMap, least_wavenumber
from .loss import without_loss
from .misfit import linear_misfits
from .pulse import Pulse, frequency_for, rule_for
from .redundancy import from_means

# Draws of the noise, which give an error bar to about 7 %.
_DRAWS = 256
# The quadrature's error, and the change that a sooner end of the record makes, at which a result errs by about 1 %.
_COARSE, _UNFINISHED = 1.2e-2, 3e-2


def from_array(records: Records, options: Options) -> list[Estimate]:
    _require_plane_waves(records)
    records = without_loss(records)
    sensors, slow, pulse = records.layout.sensors, slowness(records.background), Pulse.of(records)
    per_mode = least_wavenumber(series_on(records.body, 1, "fourier"))
    omega = frequency_for(pulse, sensors, slow, options.modes, per_mode)
    series, records = options.series_on(records.body), records.select(samples=useful_samples(records, pulse))
    fan, rule = FanMap(series, omega * slow), rule_for(sensors, omega * slow)
    beams = Beams(records, pulse, omega, fan.directions, rule)
    summary, moments = scan(records, beams.moments)
    (coefficients, trials), findings, estimates = fan(moments).T, summary.findings, []
    if rule.error > _COARSE:
        text = (
            f"the sensors are barely close enough for {series.modes} modes from these pulses: their spacing is up to "
            f"{rule.gap:.3g} at a wavelength of {2 * math.pi / (omega * slow):.3g}; ask for fewer modes, or {INSTEAD}"
        )
        findings += (Finding(text),)
    too_short = Finding(
        f"the record is too short: echoes still arrive at its end, t = {records.layout.duration:.4g}; record to "
        f"{beams.needed:.4g}, or {INSTEAD}"
    )
    for case, misfit in enumerate(linear_misfits(records, summary, series, list(coefficients))):
        draws = beams.noise(summary.noise[case], _DRAWS)
        factor, of_means = fan(draws), opposite_means(draws)
        scatter = Finding(UNEXPLAINED, from_means(series, opposite_means(moments[..., case, 0]), of_means @ of_means.T))
        cut = [too_short] if beams.is_short and _differ(coefficients[case], trials[case], factor) else []
        estimates.append(Estimate(series, coefficients[case], factor, misfit, (*findings, *cut, scatter)))
    return estimates


def opposite_means(moments: Array) -> Array:
    """∫ ρ̇ as each pair of opposite waves gives it, from moments (α, β, ...)."""
    half = np.arange(len(moments) // 2)
    return (moments[half, half + len(half)] + moments[half + len(half), half]).real / 2


def _require_plane_waves(records: Records) -> None:
    if records.box.ndim == 3 or not is_free(records.background):
        where = "in 3D" if records.box.ndim == 3 else "unless rho is constant and q is 0, plane waves are bent, and"
        raise InputError(
            f"{where} the direct method needs a survey designed for this background, with its coordinates and "
            f"attributes: add the responses to it with survey.assign(...), or {INSTEAD}"
        )


def _differ(coefficients: Array, trial: Array, factor: Array) -> bool:
    """Whether two results differ by more than the noise can explain."""
    return bool(
        np.linalg.norm(coefficients - trial) > _UNFINISHED * np.linalg.norm(coefficients) + np.linalg.norm(factor)
    )
