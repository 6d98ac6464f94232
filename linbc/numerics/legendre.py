"""Polynomials on [−1, 1]. Orthonormal Legendre coefficients are the currency between modules."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.special

from .tensor import Array, apply, at_points, frozen
from .work import slices

# In θ = arccos x a polynomial of degree k is a wave of that wavenumber. Where it turns by so many radians, so many
# points interpolate it to round-off.
_CELL_TURN, _CELL_NODES = 32, 52
# Values of polynomials to hold at a time.
_BLOCK = 1 << 20
# From so many points on, NumPy's loop over the degrees is faster than SciPy's over the points.
_MANY_POINTS = 3000


def values(x: Array, count: int) -> Array:
    """The first `count` orthonormal Legendre polynomials at x, as a matrix (x, degree)."""
    if np.size(x) < _MANY_POINTS:
        result = np.moveaxis(scipy.special.legendre_p_all(count - 1, np.atleast_1d(x).astype(float))[0], 0, -1)
    else:
        result = np.polynomial.legendre.legvander(x, count - 1)
    result *= np.sqrt(np.arange(count) + 0.5)
    return result


@lru_cache(maxsize=256)
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights, by Golub–Welsch and one step of Newton's method."""
    k = np.arange(1, count)
    x = scipy.linalg.eigvalsh_tridiagonal(np.zeros(count), k / np.sqrt(4.0 * k**2 - 1))
    for polish in (True, False):
        previous, current = np.ones(count), x
        for j in range(1, count):
            previous, current = current, ((2 * j + 1) * x * current - j * previous) / (j + 1)
        slope = count * (previous - x * current) / ((1 - x) * (1 + x))
        if polish:
            x = x - current / slope
            x = (x - x[::-1]) / 2
    return frozen(x), frozen(2 / ((1 - x) * (1 + x) * slope**2))


@lru_cache(maxsize=24)
def synthesis(count: int) -> Array:
    """The matrix from `count` coefficients to values at as many Gauss nodes."""
    return frozen(values(gauss(count)[0], count))


def analysis(count: int) -> Array:
    """The matrix from values at `count` Gauss nodes to coefficients."""
    return synthesis(count).T * gauss(count)[1]


def at_gauss(coefficients: Array, count: int) -> Array:
    """Series (degree, ...) at `count` Gauss nodes. Degrees that the nodes cannot hold are dropped."""
    kept = min(count, len(coefficients))
    return synthesis(count)[:, :kept] @ coefficients[:kept]


def evaluate(coefficients: Array, points: Sequence[Array]) -> Array:
    """A tensor series on the grid that `points` span."""
    return apply([values(x, n) for x, n in zip(points, coefficients.shape, strict=False)], coefficients)


def scattered(coefficients: Array, points: Array) -> Array:
    """A tensor series (degree, ..., batch) at points (point, axis)."""
    return at_points(coefficients, [values(x, n) for x, n in zip(points.T, coefficients.shape, strict=False)])


def sums(x: Array, weights: Array, count: int) -> Array:
    """Σᵢ P_k(xᵢ) wᵢ for k < count, as (k, column), from weights (point, column) and without the matrix of values."""
    cells = math.ceil(math.pi * count / _CELL_TURN)
    if len(x) > 2 * cells * _CELL_NODES:
        x, weights = _condensed(x, weights, lobatto(cells + 1))
    result, previous, current = np.empty((count, weights.shape[1])), np.zeros(len(x)), np.ones(len(x))
    for part in slices(count, _BLOCK // len(x)):
        rows = np.empty((part.stop - part.start, len(x)))
        for k, row in enumerate(rows, part.start):
            row[:] = current
            previous, current = current, ((2 * k + 1) * x * current - k * previous) / (k + 1)
        result[part] = rows @ weights
    return result * np.sqrt(np.arange(count) + 0.5)[:, None]


def _condensed(x: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """Points and weights with the same sums of all polynomials that `_CELL_NODES` points to a cell interpolate."""
    order = np.argsort(x, kind="stable")
    x, weights = x[order], weights[order]
    cell = np.searchsorted(edges[1:-1], x)
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    local, starts = ((x - middle[cell]) / half[cell])[:, None], np.flatnonzero(np.diff(cell, prepend=-1))
    # The weights times each Chebyshev polynomial of their cell, summed over the cell.
    previous, current, twice, moments = weights * local, weights, 2 * local, []
    for _ in range(_CELL_NODES):
        moments.append(np.add.reduceat(current, starts).ravel())
        previous, current = current, twice * current - previous
    nodes, filled = lobatto(_CELL_NODES), cell[starts]
    gathered = np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, _CELL_NODES - 1).T, moments)
    return (middle[filled] + np.outer(nodes, half[filled])).ravel(), gathered.reshape(-1, weights.shape[1])


def padded(coefficients: Array, count: int) -> Array:
    """Series (degree, ...) cut or filled with zeros to `count` coefficients."""
    result = np.zeros((count, *coefficients.shape[1:]), coefficients.dtype)
    result[: len(coefficients)] = coefficients[:count]
    return result


def derivative(count: int) -> Array:
    """The matrix of d/dx on coefficients: P'_k = Σ √((2j+1)(2k+1)) P_j over j < k with j + k odd."""
    k = np.arange(count)
    root = np.sqrt(2.0 * k + 1)
    return np.triu(np.outer(root, root) * ((k[:, None] + k) % 2))


def count_for(wavenumber: float, tolerance: float) -> int:
    """How many coefficients hold exp(ikx) to the tolerance, from the Airy decay of Bessel functions."""
    digits = math.log(1 / tolerance)
    return math.ceil(wavenumber + 1.04 * digits ** (2 / 3) * wavenumber ** (1 / 3) + digits / 8 + 1)


def significant(coefficients: Array, axis: int, tolerance: float) -> int:
    """How many coefficients along an axis hold a series to a relative tolerance."""
    energy = (np.abs(np.moveaxis(coefficients, axis, 0)) ** 2).reshape(coefficients.shape[axis], -1).sum(1)
    tail = np.cumsum(energy[::-1])
    return max(1, int(np.count_nonzero(tail > tolerance**2 * tail[-1])))


def lobatto(count: int) -> Array:
    """Chebyshev points of the second kind, ascending. A single one lies in the middle."""
    return np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * max(count - 1, 1)))


def barycentric(count: int) -> Array:
    """The weights of `lobatto(count)` in the barycentric formula."""
    weights = (-1.0) ** np.arange(count)
    weights[[0, -1]] /= 2
    return weights


def cardinal(x: Array, count: int) -> Array:
    """The Lagrange polynomials of `lobatto(count)` at x, as a matrix (x, node), in barycentric form."""
    distance = x[:, None] - lobatto(count)
    distance[distance == 0] = 1e-100
    terms = barycentric(count) / distance
    return terms / terms.sum(1, keepdims=True)
