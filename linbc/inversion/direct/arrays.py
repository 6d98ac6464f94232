"""The direct method in 2D on sources that were not designed, such as a pulse from each sensor in turn."""

import math

import numpy as np

from ...bodies.sensors import Points
from ...errors import InputError, warn
from ...media.medium import is_free, slowness
from ...media.series import series_on
from ...numerics.tensor import Array
from ..doubt import from_means
from ..estimate import Estimate
from ..method import Options
from ..misfit import linear_misfits
from ..observations import Observations
from .band import Pulse, frequency_for, rule_for
from .beams import Beams, useful_samples
from .coverage import INSTEAD
from .fan import FanMap, least_wavenumber
from .loss import without_loss

# Draws of the noise, which give an error bar to about 7 %.
_DRAWS = 256
# The quadrature's error, and the change that a sooner end of the record makes, at which a result errs by about 1 %.
_COARSE, _UNFINISHED = 1.2e-2, 3e-2


def from_array(observed: Observations, options: Options) -> list[Estimate]:
    _require_plane_waves(observed)
    observed = without_loss(observed)
    sensors, slow, pulse = observed.layout.sensors, slowness(observed.background), Pulse.of(observed)
    per_mode = least_wavenumber(series_on(observed.body, 1, "fourier"))
    omega = frequency_for(pulse, sensors, slow, options.modes_for(observed), per_mode)
    series, observed = options.series_for(observed), observed.until(useful_samples(observed, pulse))
    fan, rule = FanMap(series, omega * slow), rule_for(sensors, omega * slow)
    beams = Beams(observed, pulse, omega, fan.directions, rule)
    summary, moments = observed.scan(beams.moments)
    factors, doubts = [], []
    coefficients, trials = fan(moments).T
    for case, colour in enumerate(summary.colours):
        draws = beams.noise(summary.noise[:, case], colour, _DRAWS)
        factors.append(fan(draws))
        of_means = opposite_means(draws)
        doubts.append(from_means(series, opposite_means(moments[..., case, 0]), of_means @ of_means.T))
    if rule.error > _COARSE:
        warn(
            f"the sensors are barely close enough for {series.modes} modes from these pulses: their spacing is up to "
            f"{rule.gap:.3g} at a wavelength of {2 * math.pi / (omega * slow):.3g}; ask for fewer modes, or {INSTEAD}"
        )
    if beams.is_short and any(map(_differ, coefficients, trials, factors)):
        warn(
            f"the record is too short: echoes still arrive at its end, t = {observed.layout.duration:.4g}; record to "
            f"{beams.needed:.4g}, or {INSTEAD}"
        )
    misfits = linear_misfits(observed, summary, series, list(coefficients))
    cases = zip(coefficients, factors, misfits, doubts, strict=True)
    return [Estimate(series, values, factor, misfit, doubt=doubt) for values, factor, misfit, doubt in cases]


def opposite_means(moments: Array) -> Array:
    """∫ ρ̇ as each pair of opposite waves gives it, from moments (α, β, ...)."""
    half = np.arange(len(moments) // 2)
    return (moments[half, half + len(half)] + moments[half + len(half), half]).real / 2


def _require_plane_waves(observed: Observations) -> None:
    if observed.box.ndim == 3 or not is_free(observed.background):
        where = "in 3D" if observed.box.ndim == 3 else "unless rho is constant and q is 0, plane waves are bent, and"
        raise InputError(
            f"{where} the direct method needs a survey designed for this background, with its coordinates and "
            f"attributes: add the responses to it with survey.assign(...), or {INSTEAD}"
        )


def _differ(coefficients: Array, trial: Array, factor: Array) -> bool:
    """Whether two results differ by more than the noise can explain."""
    return bool(
        np.linalg.norm(coefficients - trial) > _UNFINISHED * np.linalg.norm(coefficients) + np.linalg.norm(factor)
    )


def check_baseline(observed: Observations) -> None:
    """A point's field is infinite at the point. What a sensor records of its own shot cancels only in a baseline."""
    are_points = observed.box.ndim > 1 and isinstance(observed.layout.sensors, Points)
    if are_points and observed.name == "response" and observed.baseline is None:
        warn(
            "what a point sensor records of its own shot depends on the element's size or a solver's grid, and is "
            "taken for a part of the perturbation: give baseline, the same shots recorded in the background"
        )
