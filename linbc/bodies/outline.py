"""A smooth closed curve through points, as a periodic spline z(t) = x + iy over 0 ≤ t < 2π."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics import fft
from ..numerics.tensor import Array

_DEGREE = 7
# Knots of the spline that stands for a trigonometric curve: so many that the two agree to round-off.
_LEAST_KNOTS, _KNOTS_PER_POINT = 1024, 8
# The trigonometric curve is kept unless it bends this much more: where it is right, it is right to all digits.
_PREFERENCE = 1.02
# Crossings are sought between so many chords.
_CHORDS = 1024


def parameters(count: int) -> Array:
    return 2 * math.pi / count * np.arange(count)


def _checked(points: Any) -> Array:
    """As complex numbers, without a last point that repeats the first."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 3 or not np.isfinite(array).all():
        raise InputError(
            f"a Curve needs three or more finite points, as an array (n, 2), and these have the shape {array.shape}: "
            "stack the coordinates with numpy.column_stack([x, y])"
        )
    z = array[:, 0] + 1j * array[:, 1]
    repeated = np.abs(z - np.roll(z, 1)) <= 1e-9 * np.abs(z - z.mean()).max()
    if repeated[1:].any():
        raise InputError(f"point {repeated[1:].argmax() + 1} of the Curve repeats the one before it: remove it")
    return z[:-1] if repeated[0] else z


def _periodic(t: Array, z: Array, degree: int) -> Any:
    from scipy.interpolate import make_interp_spline

    closed = np.append(z, z[0])
    spline = make_interp_spline(np.append(t, 2 * math.pi), np.c_[closed.real, closed.imag], degree, bc_type="periodic")
    return type(spline)(spline.t, spline.c @ [1, 1j], degree, extrapolate="periodic")


def _trigonometric(z: Array) -> Any:
    """Exact for points at even steps of any smooth parameter."""
    knots = max(_LEAST_KNOTS, _KNOTS_PER_POINT * len(z))
    spectra = fft.rfft(np.stack([z.real, z.imag]), len(z)) * (knots / len(z))
    spectra[:, -1] /= 2 - len(z) % 2  # The last term of an even count stands for both signs of its frequency.
    return _periodic(parameters(knots), [1, 1j] @ fft.irfft(spectra, knots), _DEGREE)


def _by_chords(z: Array) -> Any:
    """For points at uneven steps."""
    lengths = np.abs(np.roll(z, -1) - z)
    return _periodic(2 * math.pi * (np.cumsum(lengths) - lengths) / lengths.sum(), z, 5 if len(z) > 5 else 3)


def _bending(curve: Any, count: int) -> float:
    """∫ curvature² ds, up to a factor."""
    t = parameters(count)
    return float(np.sum((curve(t, 2) * curve(t, 1).conj()).imag ** 2 / (np.abs(curve(t, 1)) ** 5 + 1e-300)))


def _require_simple(z: Array) -> None:
    steps = np.roll(z, -1) - z
    sides = ((z - z[:, None]) * steps.conj()[:, None]).imag
    straddled = sides * np.roll(sides, -1, 1) < 0
    crossing = np.triu(straddled & straddled.T, 2)
    crossing[0, -1] = False
    if crossing.any():
        where = z[crossing.any(1).argmax()]
        raise InputError(
            f"the Curve crosses itself near ({where.real:.4g}, {where.imag:.4g}): give its points in their order "
            "along the boundary, and more of them where it bends sharply"
        )


def through(points: Any) -> Any:
    """The curve that bends least, of two through the points. It runs anticlockwise."""
    z = _checked(points)
    area = (z.conj() * np.roll(z, -1)).imag.sum() / 2
    z = z if area > 0 else np.roll(z[::-1], 1)
    smooth, uneven, count = _trigonometric(z), _by_chords(z), max(_LEAST_KNOTS, _KNOTS_PER_POINT * len(z))
    curve = smooth if _bending(smooth, count) <= _PREFERENCE * _bending(uneven, count) else uneven
    _require_simple(curve(parameters(_CHORDS) + 1e-3))
    if abs(area) <= 1e-6 * np.abs(z - z.mean()).max() ** 2:
        raise InputError("the points of the Curve enclose no area: give points all around the body, in order")
    return curve
