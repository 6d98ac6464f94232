"""What several studies share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import linbc

Array = NDArray[Any]
_Data = TypeVar("_Data", xr.DataArray, xr.Dataset)
BACK_ENDS: dict[str, Callable[[int], linbc.Discretization]] = {
    "FD4": linbc.FD4,
    "Chebyshev": linbc.Chebyshev,
    "Fourier": linbc.Fourier,
}
# Shepp and Logan's head, with Toft's contrasts: value, half-axes, centre, and tilt in degrees.
_ELLIPSES = [
    (1, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def cube(ndim: int) -> list[tuple[float, float]]:
    return [(-1, 1)] * ndim


def rms(values: _Data, dims: str | list[str]) -> _Data:
    return (values**2).mean(dims) ** 0.5


def bump(x: Array) -> Array:
    """cos⁴(πx/2) on [−1, 1] and zero beyond, which has four derivatives in L²."""
    return np.cos(np.pi / 2 * np.clip(x, -1, 1)) ** 4


def blobs(x: Array, y: Array) -> Array:
    """Two Gaussians of opposite sign in the square."""
    return np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.08) - 0.7 * np.exp(-((x + 0.35) ** 2 + (y - 0.3) ** 2) / 0.05)


def phantom(n: int) -> xr.DataArray:
    """The Shepp–Logan phantom on n by n points of the square."""
    points = np.linspace(-1, 1, n)
    head = np.zeros((n, n))
    for value, a, b, x, y, tilt in _ELLIPSES:
        z = (points[:, None] - x + 1j * (points - y)) * np.exp(-1j * np.radians(tilt))
        head += value * ((z.real / a) ** 2 + (z.imag / b) ** 2 <= 1)
    return xr.DataArray(head, {"x": points, "y": points})
