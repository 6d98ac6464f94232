"""From a sweep at any frequencies to its impulse response, with its covariance.

The response is causal and dies out. So its samples are the unknowns of a linear fit to the windowed sweep, whose prior
is their own envelope. That bridges uneven steps and the gap below the first frequency, and says how well.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..errors import InputError
from ..inversion.direct.peeling import MOST_SAMPLES
from ..inversion.estimate import noise_factor
from ..numerics.tensor import Array
from .noise import noise_variance
from .sweep import FEWEST

Window = Callable[[Array], Array]
"""Of the frequency over the highest."""

PER_PERIOD = 4
"""Samples in a period of the highest frequency."""
LEAD = 40
"""Samples before time zero, which hold the window's precursor."""
# The fraction of the band over which the window is flat.
_FLAT = 0.8
# A response lasts while it exceeds this multiple of its late level and this fraction of its peak, or else the next one.
_ABOVE_NOISE, _FAINTEST, _ALWAYS = 9.0, 1e-3, 0.3
# It is fitted for this multiple of that time, but for no more than the second multiple of a wanted duration.
_LONGER, _BEYOND = 1.25, 3
# The samples in which its end is sought.
_SEARCHED = 4 * MOST_SAMPLES
# The spacing that counts is the one that this fraction of the band does not exceed. Even steps agree to the second.
_MOST_OF_BAND, _EVEN = 0.9, 1e-2
# A sweep has a gap below if its first frequency turns by so many radians within the duration.
_GAP = 1.0
# It starts near zero if no more steps than these are missing.
_MISSING = 5
# A response is aliased if, when the spacing's period is over, it has this fraction of its peak, and this size.
_ALIASED, _NEGLIGIBLE = 0.1, 1e-3
# Rounds in which the envelope and the noise are fitted; and the first guess and the least value of that noise.
_ROUNDS, _FIRST_NOISE, _QUIETEST = 3, 1e-2, 1e-6


def flat(x: Array) -> Array:
    """Multiple reflections cancel only at frequencies that the window leaves alone, so it is flat almost to the end."""
    return np.cos(np.pi / 2 * np.clip((x - _FLAT) / (1 - _FLAT), 0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    values: Array
    """Of the windowed sweep, each sample times the step, from `LEAD` samples before time zero."""
    dt: float
    noise: Array
    """A factor of their covariance."""
    unknown: Array
    """A factor of the part of it that is due to frequencies that were not measured."""
    is_aliased: bool
    level: float
    """The noise in the real or the imaginary part of a value of the sweep."""


def _sums(omega: Array, weights: Array, start: int, count: int) -> Array:
    """Re Σ weights · e^{iωn} for `count` whole n from `start`, where ω is per sample.

    Even steps take Bluestein's convolution, and others a product of two short tables.
    """
    k, step, n = np.arange(len(omega)), np.ptp(omega) / (len(omega) - 1), start + np.arange(count)
    if np.abs(omega[0] + step * k - omega).max() * count < _QUIETEST:
        length, chirp = (
            scipy.fft.next_fast_len(len(k) + count),
            np.exp(-0.5j * step * np.arange(start - k[-1], n[-1] + 1) ** 2),
        )
        sums = scipy.fft.ifft(
            scipy.fft.fft(weights * np.exp(0.5j * step * k**2), length) * scipy.fft.fft(chirp, length)
        )
        return (sums[:, k[-1] : k[-1] + count] * np.exp(1j * n * (omega[0] + step * n / 2))).real
    side = math.isqrt(count) + 1
    coarse, fine = (np.vander(np.exp(1j * each * omega), side, increasing=True) for each in (side, 1))
    return np.array([((coarse.T * (w * np.exp(1j * start * omega))) @ fine).real.ravel()[:count] for w in weights])


def spacing(omega: Array) -> float:
    """Between frequencies, in the lower half of the band, where a coarse one does the most harm."""
    steps = np.diff(omega[: max(np.searchsorted(omega, omega[-1] / 2), len(omega) // 4) + 1])
    order = np.argsort(steps)
    covered = np.cumsum(steps[order])
    return float(steps[order][np.searchsorted(covered, _MOST_OF_BAND * covered[-1])])


def rough_response(omega: Array, values: Array, window: Window, sharp: bool = False) -> tuple[Array, float]:
    """By plain quadrature, for as long as the spacing allows; and its step. A `sharp` one lacks the low frequencies."""
    dt = 2 * math.pi / (PER_PERIOD * omega[-1])
    turns, period = omega * dt, math.floor(2 * math.pi / (spacing(omega) * dt) + 1e-3)
    weights = np.gradient(turns) / math.pi * window(omega / omega[-1])
    if sharp:
        weights *= np.sin(np.pi * (omega - omega[0]) / np.ptp(omega)) ** 2
    return _sums(turns, (weights * values)[None], -LEAD, min(max(period, 2 * LEAD), _SEARCHED))[0], dt


def _extent(sharp: Array) -> tuple[int, bool]:
    """The samples up to the last arrival, and whether the response goes on until the spacing brings it round again."""
    sizes, last = np.abs(sharp), len(sharp) // 10
    noise = min(np.median(sizes[len(sizes) // 2 :]), np.median(sizes[-last:]))
    above = sizes > min(max(_ABOVE_NOISE * noise, _FAINTEST * sizes.max()), max(_ALWAYS * sizes.max(), _NEGLIGIBLE))
    late = np.append(sizes[-last:], sizes[: LEAD // 2])
    is_aliased = len(sizes) < _SEARCHED and late.max() > max(_ALIASED * sizes.max(), _NEGLIGIBLE)
    return int(np.flatnonzero(above).max(initial=LEAD)) + 1, bool(is_aliased)


def _is_even(omega: Array) -> bool:
    return bool(np.ptp(np.diff(omega)) <= _EVEN * np.diff(omega).mean())


def is_lasting(omega: Array, values: Array) -> bool:
    """Whether even steps from near zero show echoes in the second half of their period, so that later ones may fold."""
    if not _is_even(omega) or omega[0] > _MISSING * spacing(omega):
        return False
    sizes = np.abs(np.roll(rough_response(omega, values, flat, sharp=True)[0], -LEAD))
    return len(sizes) < _SEARCHED and bool(sizes[len(sizes) // 2 : -LEAD // 2].max() > _NEGLIGIBLE)


def impulse_response(
    omega: Array, values: Array, window: Window = flat, duration: float | None = None
) -> ImpulseResponse:
    """For as long as it lasts, or for a little more than a duration. A line too long for the band gets less of it."""
    sharp, dt = rough_response(omega, values, window, sharp=True)
    (extent, is_aliased), is_even = _extent(sharp), _is_even(omega)
    # Uneven steps blur the rough response, and so hide its faint arrivals.
    count = math.ceil(_LONGER * extent) if is_even else max(extent, MOST_SAMPLES // _BEYOND)
    if duration is not None:
        needed = math.ceil(duration / dt) + LEAD
        # Later arrivals matter only to a gap that must be bridged.
        has_gaps = omega[0] * duration > _GAP or not is_even
        count = max(min(count, min(_BEYOND ** (1 + has_gaps) * needed, MOST_SAMPLES - LEAD)), needed)
    count = min(count + LEAD, len(sharp))
    if count > MOST_SAMPLES:
        kept = omega <= omega[-1] * MOST_SAMPLES / count / _LONGER
        if kept.sum() < FEWEST:
            raise InputError(
                f"the sweep's band, from {omega[0] / (2 * math.pi):.3g} to {omega[-1] / (2 * math.pi):.3g} Hz, has too "
                "few low frequencies to give a profile: start it near zero, with a first frequency of about one step"
            )
        return impulse_response(omega[kept], values[kept], window, duration)
    turns, taper, lags = omega * dt, window(omega / omega[-1]), np.arange(count)
    (vector,) = _sums(turns, (taper * values)[None], -LEAD, count)
    gram, covariance = _sums(turns, np.array([taper**0, taper**2]), 0, count)
    # Above the band the windowed sweep is known to be zero.
    gram += (math.pi * (lags == 0) - turns[-1] * np.sinc(lags * turns[-1] / math.pi)) * len(omega) / turns[-1]
    matrix, covariance = scipy.linalg.toeplitz(gram), scipy.linalg.toeplitz(covariance)
    total, least = float(np.sum(np.abs(taper * values) ** 2)), _QUIETEST**2 / len(omega)
    squares, variance = (
        sharp[:count] ** 2 + np.mean(sharp[:count] ** 2),
        _QUIETEST**2 + _FIRST_NOISE**2 * total / len(omega),
    )
    # What the fit leaves includes arrivals after its last sample. With even steps the noise is known without them.
    most = noise_variance(values) / 2 if is_even else math.inf
    for _ in range(_ROUNDS):
        prior = uniform_filter1d(maximum_filter1d(squares, 2 * PER_PERIOD + 1), PER_PERIOD).clip(0) + least
        inverse, assumed = scipy.linalg.inv(matrix + np.diag(variance / prior), check_finite=False), variance
        samples = inverse @ vector
        squares = samples**2 + variance * inverse.diagonal().clip(0)
        left = max(total - 2 * samples @ vector + samples @ matrix @ samples, 0)
        freedom = max(2 * np.sum(taper**2) - np.sum(inverse * covariance), 1)
        variance = _QUIETEST**2 + min(left / freedom, most)
    unknown = inverse * (assumed / np.sqrt(prior))
    noise = np.hstack([math.sqrt(variance) * inverse @ noise_factor(covariance), unknown])
    # Uneven steps blur the rough response, so there only a poor fit shows that some of it is missed.
    is_aliased = is_aliased and (is_even or variance > _FIRST_NOISE**2)
    return ImpulseResponse(samples, dt, noise, unknown, is_aliased, math.sqrt(variance))
