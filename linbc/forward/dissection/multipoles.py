"""Solutions of (−Δ + κ²) u = 0 about the origin, and the field of a point source. Places are x + iy.

The orders m run from −M to M along the last axis. Bessel functions come from recurrences for their ratios, each in its
stable direction, so none overflows.
"""

import math

import numpy as np
import scipy.special

from ...numerics import legendre
from ...numerics.tensor import Array
from ...numerics.work import slices
from .algebra import flushed

# A cubic holds a wave to 1e-9 over so many radians.
_TABLE_TURN = 0.02
# Values to compute at a time, which stay in cache.
_BLOCK = 1 << 16


def _k_ratios(z: Array, order: int) -> Array:
    """K_{m+1}(z)/K_m(z), as (m, z)."""
    ratios = [scipy.special.kve(1, z) / scipy.special.kve(0, z)]
    for m in range(1, order + 1):
        ratios.append(1 / ratios[-1] + 2 * m / z)
    return np.array(ratios)


def _i_ratios(z: Array, order: int) -> Array:
    """I_{m+1}(z)/I_m(z), as (m, z), by Miller's algorithm."""
    ratios = [np.zeros_like(z)]
    for m in range(legendre.count_for(max(order, np.abs(z).max()), 1e-16), 0, -1):
        ratios.append(1 / (2 * m / z + ratios[-1]))
    return np.array(ratios[: -order - 2 : -1])


def radial(kappa: complex, r: Array, scale: float, order: int, regular: bool) -> tuple[Array, Array]:
    """I_m(κr) K_m(κ scale) if regular, and else K_m(κr)/K_m(κ scale), with its slope in r, as (r, m ≥ 0)."""
    z = kappa * np.append(r, scale)
    ratios, first = _k_ratios(z, order), scipy.special.kve(0, z)
    steps = np.vstack([first[:-1] / first[-1] * np.exp(z[-1] - z[:-1]), ratios[:-1, :-1] / ratios[:-1, -1:]])
    z, ratios, m = z[:-1], ratios[:, :-1], np.arange(order + 1)[:, None]
    if regular:
        # The Wronskian gives I_m K_m.
        rising = _i_ratios(z, order)
        values = np.cumprod(1 / steps, axis=0) / (z * (ratios + rising))
    else:
        values, rising = np.cumprod(steps, axis=0), -ratios
    return values.T, (kappa * (m / z + rising) * values).T


def around(profiles: Array, places: Array) -> Array:
    """Radial profiles (place, m ≥ 0) times exp(imθ)."""
    turns = np.empty(profiles.shape, complex)
    turns[:, 0], turns[:, 1:] = 1, np.exp(1j * np.angle(places))[:, None]
    turns = turns.cumprod(axis=1)
    return np.hstack([(profiles * turns.conj())[:, :0:-1], profiles * turns])


def regular_fields(kappa: complex, places: Array, scale: float, order: int, dtype: type) -> Array:
    """I_m(κr) K_m(κ scale) exp(imθ), as (place, m)."""
    # The symmetries of a mesh give each radius eight times.
    radii, index = np.unique(np.abs(places).round(14).clip(1e-14), return_inverse=True)
    profiles = radial(kappa, radii, scale, order, regular=True)[0]
    profiles = flushed(profiles, dtype)
    result: Array = np.empty((len(places), 2 * order + 1), dtype)
    for part in slices(len(places), _BLOCK // result.shape[1]):
        result[part] = around(profiles[index[part]], places[part])
    return result


def point_fields(kappa: complex, places: Array, sources: Array, core: float, dtype: type) -> Array:
    """K₀(κr)/2π, as (place, source). Within `core` of a source, a parabola with the same value and slope stands in."""
    from scipy.interpolate import CubicSpline

    reach, distances = np.abs(places).max(), np.abs(sources)
    step = min(_TABLE_TURN / abs(kappa), core / 8)
    first = max(distances.min() - reach - step, 0)
    table = first + step * np.arange(math.ceil((distances.max() + reach - first) / step) + 2)
    outside = np.maximum(table, core)
    green = scipy.special.kv(0, kappa * outside)
    green += kappa * scipy.special.kv(1, kappa * core) * (outside**2 - table**2) / (2 * core)
    cubics = CubicSpline(np.arange(len(table)), green / (2 * np.pi)).c.astype(dtype)
    result: Array = np.empty((len(places), len(sources)), dtype)
    for part in slices(len(places), _BLOCK // len(sources)):
        x, y = places.real[part, None] - sources.real, places.imag[part, None] - sources.imag
        position = (np.sqrt(x * x + y * y) - first) / step
        cell = position.astype(np.intp)
        fraction, values = (position - cell).astype(dtype), cubics[0].take(cell)
        for coefficients in cubics[1:]:
            values *= fraction
            values += coefficients.take(cell)
        result[part] = values
    return result
