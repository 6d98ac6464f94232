"""From a sweep at any frequencies to its echoes in time, with their covariance.

Echoes come after the pulse and die out. So they are the unknowns of a linear fit to the windowed sweep, whose prior is
their own envelope. That bridges uneven steps and the gap below the first frequency, and says how well.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..inversion.direct.peeling import MOST_SAMPLES
from ..inversion.estimate import noise_factor
from ..numerics.tensor import Array

Window = Callable[[Array], Array]
"""Of the frequency over the highest."""

PER_PERIOD = 4
"""Samples in a period of the highest frequency."""
LEAD = 40
"""Samples before time zero, which hold the window's precursor."""
# The share of the band over which the window is flat.
_FLAT = 0.8
# Echoes last while they exceed this multiple of the late level and this share of the strongest, or else the next share.
_ABOVE_NOISE, _FAINTEST, _ALWAYS = 9.0, 1e-3, 0.3
# They are fitted for this multiple of that time, but for no more than the second multiple of a wanted duration.
_LONGER, _BEYOND = 1.25, 3
# The samples in which they are sought.
_SEARCHED = 4 * MOST_SAMPLES
# The spacing that counts is the one that this share of the band does not exceed. Even steps agree to the second share.
_MOST_OF_BAND, _EVEN = 0.9, 1e-2
# A sweep has a gap below if its first frequency turns by so many radians within the duration.
_GAP = 1.0
# Echoes come round again if, when the spacing's period is over, they have this share of the strongest, and this size.
_ALIASED, _NEGLIGIBLE = 0.1, 1e-3
# Rounds in which the envelope and the noise are fitted; and the first guess and the least value of that noise.
_ROUNDS, _FIRST_NOISE, _QUIETEST = 3, 1e-2, 1e-6


def flat(x: Array) -> Array:
    """Echoes of echoes cancel only at frequencies that the window leaves alone, so it is flat almost to the end."""
    return np.cos(np.pi / 2 * np.clip((x - _FLAT) / (1 - _FLAT), 0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class Echoes:
    values: Array
    """The windowed impulse response, each sample times the step, from `LEAD` samples before time zero."""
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
    shares = np.cumsum(steps[order])
    return float(steps[order][np.searchsorted(shares, _MOST_OF_BAND * shares[-1])])


def rough_echoes(omega: Array, values: Array, window: Window, sharp: bool = False) -> tuple[Array, float]:
    """By plain quadrature, for as long as the spacing allows; and their step. `sharp` ones lack the low frequencies."""
    dt = 2 * math.pi / (PER_PERIOD * omega[-1])
    turns, period = omega * dt, math.floor(2 * math.pi / (spacing(omega) * dt) + 1e-3)
    shares = np.gradient(turns) / math.pi * window(omega / omega[-1])
    if sharp:
        shares *= np.sin(np.pi * (omega - omega[0]) / np.ptp(omega)) ** 2
    return _sums(turns, (shares * values)[None], -LEAD, min(max(period, 2 * LEAD), _SEARCHED))[0], dt


def _extent(sharp: Array) -> tuple[int, bool]:
    """The samples up to the last echo, and whether echoes go on until the spacing brings them round again."""
    sizes, last = np.abs(sharp), len(sharp) // 10
    quiet = min(np.median(sizes[len(sizes) // 2 :]), np.median(sizes[-last:]))
    loud = sizes > min(max(_ABOVE_NOISE * quiet, _FAINTEST * sizes.max()), max(_ALWAYS * sizes.max(), _NEGLIGIBLE))
    late = np.append(sizes[-last:], sizes[: LEAD // 2])
    is_aliased = len(sizes) < _SEARCHED and late.max() > max(_ALIASED * sizes.max(), _NEGLIGIBLE)
    return int(np.flatnonzero(loud).max(initial=LEAD)) + 1, bool(is_aliased)


def _scatter(omega: Array, values: Array) -> float:
    """The noise of evenly spaced values at most. Their sixth differences have 924 times its variance."""
    if np.ptp(np.diff(omega)) > _EVEN * np.diff(omega).mean():
        return math.inf
    return math.sqrt(float(np.median(np.abs(np.diff(values, 6)) ** 2)) / 924 / math.log(4))


def echoes_of(omega: Array, values: Array, window: Window = flat, duration: float | None = None) -> Echoes:
    """For as long as they last, or for a little more than a duration. A line too long for the band gets less of it."""
    sharp, dt = rough_echoes(omega, values, window, sharp=True)
    (extent, is_aliased), scatter = _extent(sharp), _scatter(omega, values)
    # Uneven steps blur the rough echoes, and so hide the faint ones.
    count = math.ceil(_LONGER * extent) if scatter < math.inf else max(extent, MOST_SAMPLES // _BEYOND)
    if duration is not None:
        needed = math.ceil(duration / dt) + LEAD
        # Later echoes matter only to a gap that must be bridged.
        has_gaps = omega[0] * duration > _GAP or scatter == math.inf
        count = max(min(count, min(_BEYOND ** (1 + has_gaps) * needed, MOST_SAMPLES - LEAD)), needed)
    count = min(count + LEAD, len(sharp))
    if count > MOST_SAMPLES:
        kept = omega <= omega[-1] * MOST_SAMPLES / count / _LONGER
        return echoes_of(omega[kept], values[kept], window, duration)
    turns, taper, lags = omega * dt, window(omega / omega[-1]), np.arange(count)
    (vector,) = _sums(turns, (taper * values)[None], -LEAD, count)
    gram, coloured = _sums(turns, np.array([taper**0, taper**2]), 0, count)
    # Above the band the windowed sweep is known to be zero.
    gram += (math.pi * (lags == 0) - turns[-1] * np.sinc(lags * turns[-1] / math.pi)) * len(omega) / turns[-1]
    matrix, coloured = scipy.linalg.toeplitz(gram), scipy.linalg.toeplitz(coloured)
    total, least = float(np.sum(np.abs(taper * values) ** 2)), _QUIETEST**2 / len(omega)
    squares, variance = (
        sharp[:count] ** 2 + np.mean(sharp[:count] ** 2),
        _QUIETEST**2 + _FIRST_NOISE**2 * total / len(omega),
    )
    for _ in range(_ROUNDS):
        prior = uniform_filter1d(maximum_filter1d(squares, 2 * PER_PERIOD + 1), PER_PERIOD).clip(0) + least
        inverse, assumed = scipy.linalg.inv(matrix + np.diag(variance / prior), check_finite=False), variance
        echoes = inverse @ vector
        squares = echoes**2 + variance * inverse.diagonal().clip(0)
        left = max(total - 2 * echoes @ vector + echoes @ matrix @ echoes, 0)
        freedom = max(2 * np.sum(taper**2) - np.sum(inverse * coloured), 1)
        variance = _QUIETEST**2 + min(left / freedom, scatter**2)
    unknown = inverse * (assumed / np.sqrt(prior))
    noise = np.hstack([math.sqrt(variance) * inverse @ noise_factor(coloured), unknown])
    # Uneven steps blur the rough echoes, so there only a poor fit shows that some are missed.
    is_aliased = is_aliased and (scatter < math.inf or variance > _FIRST_NOISE**2)
    return Echoes(echoes, dt, noise, unknown, is_aliased, math.sqrt(variance))
