"""Records in an open disc die out, so a few frequencies can stand for all samples in a fit."""

import math

import numpy as np

from ...forward.records import rms
from ...forward.tones import Tones
from ...media.medium import slowness
from ...media.series import Series
from ...numerics.tensor import Array
from ...surveys.fan import least_wavenumber
from ..basis import WaveBasis
from ..direct.coverage import widest_gap
from ..observations import Observations
from ..summary import Summary
from ..transducers import DAMPED

# Records have died out if their last tenth holds less than this share of their size, beyond the noise.
_LAST, _DIED_OUT = 0.1, 0.2
# The sources' band lies between the frequencies below and above which they have these shares of their amplitude.
_LOWEST, _HIGHEST = 1e-2, 3e-2
# The last fit takes few frequencies, or many if the noise is above this share of the differences.
_FEW, _MANY, _NOISY = 3, 12, 1e-2
# They span this share of the band, from its top down.
_SPANNED = 0.85
# The unknowns reach this multiple of twice the wavenumber, and so many radians more over the radius.
_DETAIL, _SPARE = 1.05, 5.0


def dies_out(observed: Observations, summary: Summary) -> bool:
    if observed.box.ndim == 1 or not observed.background.walls or observed.plan.spectrum.still_on:
        return False
    noise = summary.encoding_weights**2 @ summary.noise**2
    late, whole = (rms(summary.blended[:, :, -math.ceil(share * observed.layout.nt) :]) ** 2 for share in (_LAST, 1))
    return bool(((late - 2 * noise).sum(0) <= _DIED_OUT**2 * whole.sum(0)).all())


def band_for(observed: Observations, series: Series) -> tuple[float, float]:
    """The lowest frequency of use, and the one that sees the last mode, as far as the sources reach."""
    spectrum, slow = observed.plan.spectrum, slowness(observed.background)
    lowest = max(spectrum.lowest(_LOWEST), math.pi / (observed.body.diameter * slow))
    highest = max(least_wavenumber(series) / slow, spectrum.lowest(1 / 2))
    return lowest, max(min(highest, spectrum.band(_HIGHEST)), lowest)


def last_tones(observed: Observations, series: Series, summary: Summary, case: int) -> Array:
    """A few hold all that exact data from a whole ring do. Otherwise each helps, if it has noise of its own."""
    lowest, highest = band_for(observed, series)
    noise = float(np.sum(summary.encoding_weights**2 @ summary.noise[:, case] ** 2))
    is_noisy = noise > _NOISY**2 * np.sum(rms(summary.blended[:, case]) ** 2)
    wavelength = 2 * math.pi / (highest * slowness(observed.background))
    count = _MANY if is_noisy or widest_gap(observed.layout.sensors)[0] > wavelength / 2 else _FEW
    omega = highest - np.arange(count) * max(_SPANNED * highest / count, 2 * math.pi / observed.layout.duration)
    return omega[omega >= lowest]


def basis_at(observed: Observations, series: Series, omega: float) -> WaveBasis:
    return WaveBasis(series, 2 * _DETAIL * omega * slowness(observed.background) + _SPARE / series.box.half[0])


def tones_at(observed: Observations, omega: Array) -> Tones:
    return Tones(DAMPED / observed.layout.duration + 1j * omega)
