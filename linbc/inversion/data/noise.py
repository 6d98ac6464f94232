"""The noise: a level for each record and one power spectrum, which weight a fit and give all error bars.

The data show it in what no medium can produce. Above the sources' band the data hold nothing else. Within it, any two
records a and b obey reciprocity,

    A_ab(t) = Σ_sensors weight · (f_a ∗ u_b − f_b ∗ u_a)(t) = 0,

whatever the medium, the gain or the delay. That is causal, so it survives the record's end, and what is left is noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtri

from ...forward.records import Layout, rms
from ...forward.spectrum import encoding_weights
from ...numerics import fft, windows
from ...numerics.tensor import Array

FADE = 14.0
"""The sharpness of the ramp that ends a trace. It keeps the signal out of the frequencies that show the noise."""
# Degrees of freedom behind each value of a spectrum, which give its root to 15 %; and the most values that it has.
_FREEDOM, _KNOTS = 24, 24
# The chance that white noise is taken for coloured.
_CHANCE = 1e-3
# The test allows for this factor in power, by which the level and the surrogates may be off themselves.
_SLACK = 1.15
# White surrogates: about so many samples in all, in a number of draws within these limits.
_SAMPLES, _DRAWS = 1 << 13, (12, 24)
# Reciprocity says nothing where the sources have less than this fraction of their greatest power,
_FAINT = 1e-8
# nor below this many times the tolerance, to which a solver may break it.
_INEXACT = 10.0
# Values lie on a lattice if so many of the gaps between them are its step, to within the first fraction;
# or if all gaps are its multiples, to within the second.
_STEPS, _UNEVEN, _EXACT = 6, 0.02, 2e-3
# No record's noise counts as less than this fraction of its size, nor its size as less than this of the largest.
_QUIETEST, _SMALLEST = 1e-6, 1e-3
# A spectrum is averaged over so many frequencies more before it is compared with another. Two estimates from the same
# samples share their scatter, so they agree within this factor.
_COMPARED, _ALIKE = 5.0, 1.5
# A fit is taken to leave at least this fraction of the noise's power, since its leverage is known only roughly.
_LEAST_LEFT = 0.1
# A spectrum rests on few values, and may be too low by this factor.
_UNDERRATED = 2.0
_TINY = np.finfo(float).tiny


def _fade_out(nt: int) -> Array:
    window = windows.ramp(np.linspace(2, 0, nt), FADE)
    return window / np.linalg.norm(window)


def _power(lines: Array) -> Array:
    spectra = fft.rfft(lines, fft.fast_length(lines.shape[-1]))
    return (spectra.real**2 + spectra.imag**2).mean(-2)


def periodogram(traces: Array, dt: float) -> tuple[Array, Array]:
    """Frequencies, and the mean power over sensors of traces (..., t, boundary), faded out at their end.

    White noise of variance σ² has the power σ² at every frequency.
    """
    nt = traces.shape[-2]
    return fft.frequencies(fft.fast_length(nt), dt), _power(np.swapaxes(traces, -1, -2) * _fade_out(nt))


@dataclass(frozen=True)
class RawSpectrum:
    """A raw estimate of one case's spectrum, whose values each have so many degrees of `freedom`."""

    omega: Array
    power: Array
    freedom: float

    def smoothed(self) -> tuple[Array, Array]:
        """The frequencies and the powers of groups of neighbours."""
        count = int(np.clip(len(self.omega) * self.freedom // _FREEDOM, 1, min(_KNOTS, len(self.omega))))
        starts = np.arange(count + 1) * len(self.omega) // count
        omega, power = np.add.reduceat([self.omega, self.power], starts[:-1], 1) / np.diff(starts)
        return omega, power

    def contradicts(self, white: float) -> bool:
        """Whether the whole, or one of its groups, is too far from a white power to be so by chance."""
        if not self.omega.size:
            return False
        for power in (self.power.mean(keepdims=True), self.smoothed()[1]):
            freedom, chance = self.freedom * len(self.omega) / len(power), _CHANCE / (4 * len(power))
            low, high = white * chdtri(freedom, [1 - chance, chance]) / freedom
            if power.min() < low / _SLACK or power.max() > high * _SLACK:
                return True
        return False


class Reciprocity:
    """What encodings of the sources (code, t, boundary) and of the data (code, case, t, boundary) leave of A."""

    def __init__(self, sources: Array, data: Array, layout: Layout, tolerance: float) -> None:
        self._nt, self._length, self._fade = layout.nt, fft.fast_length(2 * layout.nt), _fade_out(layout.nt)
        self._omega = fft.frequencies(fft.fast_length(layout.nt), layout.dt)
        self._fluxes = fft.rfft(sources.swapaxes(1, 2) * layout.sensors.weights[:, None], self._length)
        terms = np.einsum("asw,bcsw->cabw", self._fluxes, fft.rfft(data.swapaxes(2, 3), self._length))
        a, b = np.triu_indices(len(sources), 1)
        self._power = len(a) * _power(self._faded(terms[:, a, b] - terms[:, b, a]))
        self._inexact = (_INEXACT * tolerance) ** 2 * len(a) * _power(self._faded(terms[:, a, b])).max(1)

    def _faded(self, spectra: Array) -> Array:
        return fft.irfft(spectra, self._length)[..., : self._nt] * self._fade

    def spectra(self, mixing: Array) -> list[RawSpectrum]:
        """For each case, relative to white noise that is mixing (code, record) times records of unit variance.

        With the codes' covariance C, all pairs together have the power of noise convolved with √(tr C − C) · sources.
        """
        values, vectors = np.linalg.eigh(mixing @ mixing.T)
        root = (vectors * np.sqrt(np.maximum(values.sum() - values, 0))).T
        rows = (root @ self._fluxes.reshape(len(root), -1).view(float)).reshape(-1, 2 * self._fluxes.shape[-1])
        draws = int(np.clip(_SAMPLES // self._nt, *_DRAWS))
        filters = (encoding_weights(len(rows), draws, seed=3) @ rows).view(complex)
        white = np.random.default_rng(0).standard_normal((draws // len(filters), len(filters), self._nt))
        surrogates = self._faded(filters * fft.rfft(white, self._length)).reshape(-1, self._nt)
        # The reciprocal of a mean of n such powers is too large by n/(n − 1).
        unit = _power(surrogates) * len(filters) * draws / (draws - 1)
        envelope = np.einsum("dt,dt->t", surrogates, surrogates)
        if not envelope.any():
            return [RawSpectrum(np.zeros(0), np.zeros(0), 0)] * len(self._power)
        envelope /= envelope.sum()
        freedom = (min(mixing.shape) - 1) / (envelope @ envelope) / len(self._omega)
        in_band = unit > _FAINT * unit.max()
        usable = (
            in_band & (power > inexact).any() & (unit * power.max() > inexact * unit.max())
            for power, inexact in zip(self._power, self._inexact, strict=True)
        )
        return [RawSpectrum(self._omega[k], p[k] / unit[k], freedom) for p, k in zip(self._power, usable, strict=True)]


def rounding_step(trace: Array) -> float:
    """The step of the lattice on which a trace's values lie, or 0 if there is none."""
    gaps = np.diff(np.unique(trace))
    if len(gaps) < _STEPS:
        return 0.0
    if gaps.max() < gaps.min() / _EXACT:  # A short pulse has few values, but all of them on the lattice.
        multiples = gaps / gaps.min()
        if (np.abs(multiples - np.rint(multiples)) < _EXACT).all():
            return float(gaps.min())
    near = gaps[gaps < gaps.min() / (4 * _UNEVEN)] / gaps.min()
    even = np.count_nonzero(near < 1 + _UNEVEN) >= _STEPS and (np.abs(near - np.rint(near)) < _UNEVEN * near).all()
    return float(gaps.min()) if even else 0.0


def nearest_pattern(levels: Array, shapes: list[Array]) -> Array:
    """The one of several patterns over the records to which rough levels are most nearly in proportion."""
    known = (levels > 0) & np.all(np.array(shapes) > 0, 0)
    return min(shapes, key=lambda shape: float(np.var(np.log(levels[known] / shape[known]))) if known.any() else 0)


@dataclass(frozen=True)
class PowerSpectrum:
    """A spectrum through a few values, whose logarithm is linear between them and constant beyond."""

    omega: Array
    power: Array

    def __call__(self, omega: Array) -> Array:
        return np.exp(np.interp(np.abs(omega), self.omega, np.log(np.maximum(self.power, _TINY))))

    @classmethod
    def of(cls, inside: RawSpectrum, above: RawSpectrum) -> "PowerSpectrum":
        """From the estimate within the band, and from that above it where the first ends."""
        beyond = above.omega > inside.omega.max(initial=-math.inf)
        parts = inside, RawSpectrum(above.omega[beyond], above.power[beyond], above.freedom)
        return cls(*np.hstack([part.smoothed() for part in parts if part.omega.size]))


@dataclass(frozen=True, eq=False)
class Noise:
    """Of one case. A record's noise has the power level² · spectrum(ω)."""

    levels: Array
    """For each record, the standard deviation of white noise with the power that it has in the sources' band."""
    spectrum: PowerSpectrum | None = None
    """None unless the data show that the noise is not white."""
    is_given: bool = False

    @classmethod
    def of_residuals(cls, residuals: Array, dt: float, leverage: Callable[[Array], Array] = np.zeros_like) -> "Noise":
        """What a fit leaves (record, t, boundary), taken for noise.

        At each frequency the fit has taken up the fraction `leverage` of the noise's power. Averaging the logarithm
        keeps steep flanks, and averaging the ratio to that restores the peaks.
        """
        levels = rms(residuals) + _TINY
        omega, power = periodogram(residuals / levels[:, None, None], dt)
        power, width = power.mean(0) + _TINY, max(_FREEDOM / (3.5 * residuals[:, 0].size), 1.5)
        smoothed = partial(gaussian_filter1d, sigma=width, mode="mirror")
        shape = np.exp(smoothed(np.log(power)))
        left = np.maximum(1 - smoothed(leverage(omega)), _LEAST_LEFT)
        return cls(levels, PowerSpectrum(omega, shape * smoothed(np.minimum(power / shape, 20)) / left))

    def power(self, omega: Array) -> Array:
        return np.ones(np.shape(omega)) if self.spectrum is None else self.spectrum(omega)

    @property
    def underrated(self) -> float:
        """The factor by which the true power may be greater, beyond what chance does to a sum of squares."""
        return 1.0 if self.spectrum is None else _UNDERRATED

    def weights(self, sizes: Array) -> Array:
        """1/σ for records of these sizes. Those without noise, whose σ is round-off, are weighted by their size."""
        sigma = np.maximum(self.levels, _QUIETEST * np.maximum(sizes, _SMALLEST * sizes.max()))
        return 1 / np.where(sigma > 0, sigma, 1)

    def is_like(self, other: "Noise", band: tuple[float, float]) -> bool:
        """Whether a fit that takes the other spectrum for this one weighs the frequencies of a band rightly."""
        assert self.spectrum is not None
        omega = self.spectrum.omega
        ratio = gaussian_filter1d(self.power(omega) / other.power(omega), _COMPARED, mode="mirror")
        within = ratio[(omega >= band[0]) & (omega <= max(band[1], omega[1]))]
        if other.spectrum is None:
            return bool(within.max(initial=0) < _ALIKE * ratio.mean())
        return bool(within.max(initial=0) < _ALIKE * within.min(initial=1))
