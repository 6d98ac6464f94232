"""Harmonics and quadrature on the unit circle and the unit sphere."""

import math

import numpy as np

from . import legendre
from .tensor import Array


def rule(degree: int, ndim: int) -> tuple[Array, Array]:
    """Unit vectors and weights that integrate the product of two harmonics up to a degree.

    A circle has 2(degree + 1) even points. A sphere has as many on each of degree + 1 Gauss latitudes.
    """
    around, weights = circle(2 * degree + 2)
    if ndim == 2:
        return around, weights
    z, along = legendre.gauss(degree + 1)
    rings = np.sqrt(1 - z**2)[:, None, None] * around
    return np.column_stack([rings.reshape(-1, 2), z.repeat(len(around))]), np.outer(along, weights).ravel()


def circle(count: int) -> tuple[Array, Array]:
    """Even unit vectors from the x axis on, anticlockwise, and their weights."""
    angles = 2 * math.pi / count * np.arange(count)
    return np.stack([np.cos(angles), np.sin(angles)], 1), np.full(count, 2 * math.pi / count)


def degrees(top: int, ndim: int) -> Array:
    """The degree of each column of `harmonics`, ascending."""
    each = np.arange(top + 1)
    return each.repeat(np.minimum(each + 1, 2) if ndim == 2 else 2 * each + 1)


def harmonics(units: Array, top: int) -> Array:
    """The real orthonormal harmonics up to the degree `top` at unit vectors, as (point, harmonic)."""
    ndim = units.shape[1]
    degree = degrees(top, ndim)
    place = np.arange(len(degree)) - np.searchsorted(degree, degree)
    order, is_sine = (degree, place == 1) if ndim == 2 else (np.abs(place - degree), place < degree)
    phase = np.outer(np.arctan2(units[:, 1], units[:, 0]), order)
    around = np.cos(phase - math.pi / 2 * is_sine) * np.where(order > 0, math.sqrt(2), 1)
    if ndim == 2:
        return around / math.sqrt(2 * math.pi)
    from scipy.special import sph_legendre_p_all

    heights, back = np.unique(np.clip(units[:, 2], -1, 1), return_inverse=True)
    return around * sph_legendre_p_all(top, top, np.arccos(heights))[0][degree, order].T[back]
