"""A peer: −Δu − k²u = δ by an optimal 9-point stencil with a perfectly matched layer, under SciPy's sparse LU.

With the second differences X and Y, it is (X + Y − γXY) u − M k²h² u = M f, where M = 1 − (X + Y)/12 + βXY (the form of
Jo, Shin and Suh). The weights are fitted to the wavenumbers that the medium has, and k² is replaced by the value at
which the stencil carries waves of that k. Waves go as exp(+iωt).
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import splu
from scipy.special import i0

from ._setups import Array

ORDERINGS = "dissection", "MMD_AT_PLUS_A", "COLAMD"
# A point is a sinc in a Kaiser window of this half width in cells, and this shape.
_TAPS, _KAISER = 6, 6.5
# The layer's cells, and the imaginary part of its stretch at the far end, times kh.
_LAYER, _STRETCH = 10, 2.5
# Dissection ends at blocks of so many nodes.
_LEAF = 8
_DIRECTIONS = np.pi / 4 * (np.arange(8) + 0.5) / 8


def _symbol(kh: Array, gamma: float, beta: float) -> Array:
    """What the stencil makes of (kh)², as (wavenumber, direction)."""
    x, y = (2 - 2 * np.cos(np.outer(kh, part(_DIRECTIONS))) for part in (np.cos, np.sin))
    return np.asarray((x + y - gamma * x * y) / (1 - (x + y) / 12 + beta * x * y))


def _weights(kh: Array) -> Array:
    """The γ and β with which these waves depend least on their direction."""

    def anisotropy(weights: Array) -> Array:
        symbol = _symbol(kh, *weights)
        return np.asarray(symbol / symbol.mean(1, keepdims=True) - 1).ravel()

    return np.asarray(least_squares(anisotropy, [1 / 6, 1 / 90], method="lm").x)


@cache
def _dissected(rows: int, columns: int, stride: int) -> Array:
    """A block's nodes with each separator after its halves."""
    if rows * columns <= _LEAF:
        return (stride * np.arange(rows)[:, None] + np.arange(columns)).ravel()
    if rows >= columns:
        half, step, cut = rows // 2, stride, np.arange(columns)
        first, second = _dissected(half, columns, stride), _dissected(rows - half - 1, columns, stride)
    else:
        half, step, cut = columns // 2, 1, stride * np.arange(rows)
        first, second = _dissected(rows, half, stride), _dissected(rows, columns - half - 1, stride)
    return np.concatenate([first, second + (half + 1) * step, cut + half * step])


def axis(reach: float, cell: float) -> Array:
    """The nodes of a grid that holds points within `reach` of the centre, and the layer."""
    half = math.ceil(reach / cell) + _TAPS + _LAYER
    return cell * np.arange(-half, half + 1)


def _taps(x: Array, points: Array) -> scipy.sparse.csr_array:
    """From the grid to the points."""
    place = (points - x[0]) / (x[1] - x[0])
    nodes = np.floor(place).astype(int)[..., None] + np.arange(1 - _TAPS, _TAPS + 1)
    apart = nodes - place[..., None]
    taps = np.sinc(apart) * i0(_KAISER * np.sqrt(1 - (apart / _TAPS) ** 2)) / i0(_KAISER)
    values, columns = taps[:, 0, :, None] * taps[:, 1, None], len(x) * nodes[:, 0, :, None] + nodes[:, 1, None]
    starts = values[0].size * np.arange(len(points) + 1)
    return scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(points), len(x) ** 2))


def factor(x: Array, k: Array, outside: float, points: Array, ordering: str = ORDERINGS[0]) -> Callable[[Array], Array]:
    """For the wavenumbers k on x by x: a function from the indices of shots to their fields, as (shot, point)."""
    n, cell = len(x), x[1] - x[0]
    kh, band = outside * cell, cell * np.linspace(0.99 * k.real.min(), 1.01 * k.real.max(), 200)
    gamma, beta = _weights(band[::20])
    symbol = _symbol(band, gamma, beta).mean(1)
    depth = np.maximum(np.abs(np.arange(-n, n + 1) / 2) - (n // 2 - _LAYER), 0) / _LAYER
    stretch = 1 - 1j * _STRETCH / kh * depth**2
    one, between = scipy.sparse.diags_array(stretch[1::2]), 1 / stretch[::2]
    second = scipy.sparse.diags_array([-between[1:-1], between[1:] + between[:-1], -between[1:-1]], offsets=[-1, 0, 1])
    both = scipy.sparse.kron(second, one, "csr") + scipy.sparse.kron(one, second, "csr")
    mixed = scipy.sparse.kron(second, second, "csr")
    mass = scipy.sparse.kron(one, one, "csr") - both / 12 + beta * mixed
    local, slopes = cell * k.ravel(), np.gradient(symbol, band**2)
    squares = np.interp(local.real, band, symbol) + np.interp(local.real, band, slopes) * (local**2 - local.real**2)
    matrix = both - gamma * mixed - mass @ scipy.sparse.diags_array(squares)
    # A source's waves are weaker than the true ones by the symbol's slope in (kh)².
    slope = np.interp(kh, band, slopes)
    dissect = ordering == ORDERINGS[0]
    order, taps = _dissected(n, n, n) if dissect else np.arange(n * n), _taps(x, points)
    loads, reading = (slope * mass @ taps.T)[order].tocsc().astype(np.complex64), taps[:, order].tocoo()
    used, columns = np.unique(reading.col, return_inverse=True)
    gather = scipy.sparse.csr_array((reading.data, (reading.row, columns)))
    factors = splu(
        matrix[order][:, order].tocsc().astype(np.complex64),
        "NATURAL" if dissect else ordering,
        diag_pivot_thresh=0.001,
        options={"SymmetricMode": True},
    )
    return lambda shots: (gather @ factors.solve(loads[:, shots].toarray("F"))[used]).T
