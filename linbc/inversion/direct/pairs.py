"""The direct method for shots and receivers apart: the paper's identity at ω = √λ.

Weighted sums of the shots, and of the receivers, make plane waves in the disc. The same sums of the data are the
moments ω² ∫ ρ̇ e^{ik(θ_α + θ_β)·x} dx, which a fan's map takes to the series.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...forward.points import free_field
from ...media.medium import Medium, is_free
from ...media.series import Series
from ...numerics.tensor import Array, outer
from ..data.measurement import Measurement
from ..estimate import Estimate, size_of
from ..findings import Finding
from .coverage import INSTEAD
from .fan import FanMap

# Of the fan, and the least that a combination of shots must send into the disc, relative to the strongest.
_TOLERANCE, _WEAKEST = 1e-4, 1e-3
# Plane waves are matched on circles of these radii, in units of the disc's and of 1/k, so that no resonance hides.
_CIRCLE, _INWARD = 0.9, 1.5
# Rounds in which the pairs that were not measured are taken from the waves that fit the others.
_FILLS = 30
# Objects of so many random points each try the method; and draws of the noise.
_OBJECTS, _POINTS, _DRAWS = 2, 200, 8
# Bands of wavenumber, in each of which the frequencies are weighted by how well they did there.
_BANDS = 24
# The angles are too few, whatever else may be wrong, if they alone cause this relative error.
_TOO_FEW = 0.1
_FEW_ANGLES = f"the angles that the shots and receivers cover are too few for the direct method: add some, or {INSTEAD}"
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class _Synthesis:
    """Of plane waves from points."""

    weights: Array
    """(point, direction)."""
    span: Array
    """Orthonormal columns (point, rank) for what the disc can send to the points."""

    @classmethod
    def of(cls, points: Array, k: float, radius: float, directions: Array) -> "_Synthesis":
        radii = _CIRCLE * radius, max(_CIRCLE * radius - _INWARD / k, radius / 2)
        places = np.vstack([each * directions for each in radii])
        left, values, right = np.linalg.svd(free_field(np.array([1j * k]), points, places)[0], full_matrices=False)
        rank = np.count_nonzero(values > _WEAKEST * values[0])
        waves = right[:rank].conj() @ np.exp(1j * k * places @ directions.T) / values[:rank, None]
        return cls(left[:, :rank].conj() @ waves, left[:, :rank])


def _filled(data: Array, used: Array, shots: Array, receivers: Array) -> Array:
    """Data (..., shot, receiver) with their gaps filled, as far as the spans of their rows and columns tell."""
    data = data * used
    for _ in range(0 if used.all() else _FILLS):
        data = np.where(used, data, shots @ (shots.conj().T @ data @ receivers.conj()) @ receivers.T)
    return data


def _wavenumbers(series: Series) -> Array:
    index = np.arange(series.shape[0])
    along = series.spacing[0] * (index if series.kind == "cosine" else (index + 1) // 2)
    return np.sqrt(outer([along**2] * 2, np.add)).ravel()


def direct_from_pairs(measurement: Measurement, medium: Medium, omega: Array, series: Series) -> Estimate:
    if not is_free(medium) or medium.loss:
        raise InputError(
            f"with shots and receivers apart the direct method needs a uniform, lossless background: {INSTEAD}"
        )
    geometry, rng, wavenumbers = measurement.geometry, np.random.default_rng(0), _wavenumbers(series)
    radius, bands = geometry.radius, (wavenumbers / wavenumbers.max() * (_BANDS - 1)).round().astype(int)
    spots = _CIRCLE * radius * np.sqrt(rng.random(_POINTS)) * np.exp(2j * math.pi * rng.random(_POINTS))
    places, masses = np.stack([spots.real, spots.imag], 1), rng.normal(size=(_OBJECTS, _POINTS))
    truths = np.einsum("op,pi,pj->ijo", masses, *map(series.values, places.T / radius)).reshape(series.size, -1)
    truths /= series.box.jacobian

    def in_bands(columns: Array) -> Array:
        return np.bincount(bands, np.mean(columns**2, 1), _BANDS)

    results, sizes = [], []
    for f, frequency in enumerate(omega):
        k, used = frequency * math.sqrt(medium.rho.bounds[0]), measurement.used[f]
        gains, fan = np.where(used, measurement.gains[f], 1), FanMap(series, k, _TOLERANCE)
        scattered = measurement.data[f] - measurement.is_whole * gains * measurement.free[f]
        level = (
            math.sqrt(geometry.white_power(scattered, used))
            if measurement.noise_std is None
            else measurement.noise_std[f, :, None]
        )
        noise = level * np.exp(2j * math.pi * rng.random((_DRAWS, *used.shape))) / math.sqrt(_DRAWS)
        u, v = (free_field(np.array([1j * k]), points, places)[0] for points in (geometry.shots, geometry.receivers))
        data = np.concatenate([(u * masses[:, None]) @ v.T, [scattered, *noise] / gains / frequency**2])
        if geometry.is_shared:
            data, used = np.where(used, data, data.swapaxes(1, 2)), used | used.T
        shots, receivers = (_Synthesis.of(p, k, radius, fan.directions) for p in (geometry.shots, geometry.receivers))
        moments = shots.weights.T @ _filled(data, used, shots.span, receivers.span) @ receivers.weights
        results.append(fan(np.moveaxis(moments, 0, -1)))
        sizes.append(in_bands(results[-1][:, _OBJECTS, None]))
    # Each frequency's error in each band, as a fraction of the power that is there, beside the noise that it brings.
    missed = np.array([in_bands(each[:, :_OBJECTS] - truths) for each in results]) / (in_bands(truths) + _TINY)
    power = np.array(sizes)[missed.argmin(0), np.arange(_BANDS)]
    errors = missed * power + [_DRAWS * in_bands(each[:, _OBJECTS + 1 :]) for each in results]
    weights = (missed < 1) * (1 - missed) ** 2 * (errors.min(0) + _TINY) / (errors + _TINY)
    combined = np.einsum("fc,fcd->cd", (weights / (weights.sum(0) + _TINY))[:, bands], results)
    coefficients, seen = combined[:, _OBJECTS], wavenumbers <= 2 * omega[-1] * math.sqrt(medium.rho.bounds[0])
    # The trial objects are white, so their error is weighted as for one with jumps.
    spectrum = (seen * (1 + (wavenumbers * radius) ** 2) ** -0.75)[:, None]
    fraction = np.linalg.norm(spectrum * (combined[:, :_OBJECTS] - truths)) / np.linalg.norm(spectrum * truths)
    error = float(fraction) * size_of(series, coefficients)
    findings = (*measurement.findings, Finding(_FEW_ANGLES, error))
    findings += (Finding(_FEW_ANGLES),) if fraction > _TOO_FEW else ()
    return Estimate(series, coefficients, combined[:, _OBJECTS + 1 :], 0.0, findings, _DRAWS)
