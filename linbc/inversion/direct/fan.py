"""From the moments of a fan of plane waves at one wavenumber to the series.

The waves with angles α and β give the transform of ρ̇ at ξ = κ(θ_α + θ_β). Their moment is band-limited in both
angles, so trigonometric interpolation gives it at any |ξ| ≤ 2κ: at α, β = arg ξ ± arccos(|ξ|/2κ).
"""

import math

import numpy as np
import scipy.fft
import scipy.sparse

from ...errors import InputError
from ...media.series import Series, series_on
from ...numerics import fft, legendre, windows
from ...numerics.tensor import Array
from ...numerics.work import slices
from ...surveys.fan import direction_count, fan_directions, least_wavenumber
from .moments import Moments

__all__ = ["FanMap", "least_wavenumber"]

# Kaiser's β for each point of the kernel's width that is best on a grid twice as fine as the band needs.
_SHARPNESS = 2.3
# Values of the fine grid that are worked on at once.
_BLOCK = 1 << 18
# A wavenumber that was stored in single precision still reaches the last mode.
_SLACK = 1e-6
# The interpolation error beyond which a fan has too few directions.
_COARSEST = 1e-2


class _Interpolation:
    """The trigonometric polynomial through real samples on an even grid of two angles, at other pairs of angles.

    It is a short kernel on a finer grid, whose spectrum is divided out beforehand. The highest harmonic is dropped.
    """

    def __init__(self, count: int, angles: Array, tolerance: float) -> None:
        self.fine = fine = fft.fast_length(2 * count)
        width = math.ceil(math.log10(1 / tolerance)) + 2
        beta, places = _SHARPNESS * width, angles * (fine / (2 * math.pi))
        nodes = np.ceil(places - width / 2).astype(int)[..., None] + np.arange(width)
        kernel = windows.bump((nodes - places[..., None]) / width + 0.5, beta)
        nodes %= fine
        self._matrix = scipy.sparse.csr_array(
            (
                (kernel[0, :, :, None] * kernel[1, :, None]).ravel(),
                (nodes[0, :, :, None] * fine + nodes[1, :, None]).ravel(),
                width**2 * np.arange(angles.shape[1] + 1),
            ),
            (angles.shape[1], fine**2),
        )
        self._orders = np.arange(1 - count // 2, count // 2)
        z, weights = legendre.gauss(4 * width)
        spectrum = np.cos(np.outer(self._orders, z) * (math.pi * width / fine)) @ (
            weights * windows.bump((z + 1) / 2, beta) * width / 2
        )
        self._scale = 1 / np.outer(spectrum, spectrum[count // 2 - 1 :])

    def __call__(self, samples: Array) -> Array:
        """From (batch, α, β) to (point, batch)."""
        kept = self._scale.shape[1]
        spectra = scipy.fft.fft(scipy.fft.rfft(samples, norm="forward")[..., :kept], axis=1, norm="forward")
        padded = np.zeros((len(samples), self.fine, kept), complex)
        padded[:, self._orders] = spectra[:, self._orders] * self._scale
        padded = scipy.fft.ifft(padded, axis=1, norm="forward", overwrite_x=True)
        return self._matrix @ scipy.fft.irfft(padded, self.fine, norm="forward").reshape(len(samples), -1).T


class FanMap:
    """The linear map from M[α, β] = ∫ ρ̇ e^{iκ(θ_α + θ_β)·(x − centre)} dx to the coefficients of ρ̇ in a series.

    The `directions` θ are the fewest that reach the tolerance, or `count` of them. If κ is less than
    `least_wavenumber(series)`, the wave vectors beyond 2κ are left out. So are those whose half is not `between` two
    lengths.
    """

    def __init__(
        self,
        series: Series,
        kappa: float,
        tolerance: float = 1e-7,
        count: int | None = None,
        between: tuple[float, float] = (-1, math.inf),
    ) -> None:
        self.series, self._has_mean = series, between[0] < 0
        self.directions = fan_directions(count or direction_count(series.body, kappa, tolerance))
        x, y = np.meshgrid(*np.outer(series.spacing, np.arange(-series.reach, series.reach + 1)), indexing="ij")
        cosines = np.hypot(x, y).ravel() / (2 * kappa)
        low, high = np.array(between) / kappa
        self._seen = (cosines <= min(high, 1) * (1 + _SLACK)) & (cosines > low * (1 + _SLACK))
        opening = np.arccos(np.minimum(cosines[self._seen], 1))
        angles = np.arctan2(y, x).ravel()[self._seen] + np.outer([1, -1], opening)
        self._interpolate = _Interpolation(len(self.directions), angles, tolerance)

    def __call__(self, moments: Array) -> Array:
        """From complex (α, β, ...) to (coefficient, ...). All four moments that stand for one value are averaged."""
        count = len(self.directions)
        batch = np.moveaxis(moments.reshape(count, count, -1), -1, 0)
        opposite = np.roll(batch.real - batch.imag, count // 2, (1, 2))
        return self.from_hartley((batch.real + batch.imag + opposite) / 2).reshape(-1, *moments.shape[2:])

    def from_hartley(self, sums: Array) -> Array:
        """The same from Re M + Im M, as (batch, α, β). That holds all of M, which is conjugate at opposite angles."""
        count, side = len(self.directions), 2 * self.series.reach + 1
        values = np.zeros((side**2, len(sums)))
        for part in slices(len(sums), _BLOCK // self._interpolate.fine**2):
            values[self._seen, part] = self._interpolate((sums[part] + sums[part].swapaxes(1, 2)) / 2)
        each = np.arange(count)
        values[side**2 // 2] = sums[:, each, each - count // 2].mean(1) * self._has_mean
        return self.series.from_lattice((1 + 1j) * values.reshape(side, side, -1))


def fan_series(series: Series, kappa: float, exact: bool) -> Series:
    """The series if a fan at κ reaches it; otherwise, unless `exact`, the longest one that it does."""
    modes = min(math.floor(series.modes * kappa / least_wavenumber(series) * (1 + _SLACK)), series.modes)
    if modes < (series.modes if exact else 1):
        raise InputError(f"the survey's fan reaches {modes} modes, not {series.modes}: ask for fewer")
    return series_on(series.body, modes, series.kind)


def widest_series(series: Series, kappa: float) -> Series:
    """The Fourier series that holds all that a fan at κ sees."""
    return series_on(series.body, math.ceil(2 * kappa * series.box.half.max() / math.pi), "fourier")


class FanEstimator:
    """The series from the X of a fan survey, whose real probes are the cosines and sines of half of the directions."""

    def __init__(self, moments: Moments, series: Series, tolerance: float) -> None:
        directions = moments.designed.per_probe("direction", "axis")
        self._order, count = np.argsort(np.arctan2(directions[:, 1], directions[:, 0])), 2 * len(directions)
        even = np.abs(directions[self._order] - fan_directions(count)[: count // 2]).max() < _SLACK
        if not even or count < direction_count(series.body, moments.wavenumber, max(tolerance, _COARSEST)):
            raise InputError('a fan needs each of its directions once: keep all probes, or use method="least-squares"')
        self._map = FanMap(series, moments.wavenumber, tolerance, count)

    def __call__(self, halves: Array) -> Array:
        count = len(self._order)
        parts = 2 * halves.reshape(count, 2, count, 2, -1).transpose(1, 3, 4, 0, 2)
        (cc, cs), (sc, ss) = parts[..., self._order[:, None], self._order]
        sums = np.block([[cc - ss + cs + sc, cc + ss - cs + sc], [cc + ss + cs - sc, cc - ss - cs - sc]])
        return self._map.from_hartley(sums).reshape(-1, *halves.shape[3:])
