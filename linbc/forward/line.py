"""Λ of an interval without a grid, by transfer matrices over the coefficients' own panels.

They are exact to round-off in any medium, with no resolution to choose.
"""

import math

import numpy as np

from ..media.field import FIT_NODES
from ..media.medium import Medium, is_uniform, outside_wavenumbers, require_uniform_loss
from ..numerics import legendre
from ..numerics.tensor import Array
from ..numerics.work import slices

# A wave turns by at most so many radians in a stretch, where so many terms of a series in s² then reach round-off.
_TURN, _TERMS = 2.0, 13
# Matrices to multiply at a time, which stay in cache.
_BLOCK = 1 << 15
# Cells whose series are found at a time, likewise.
_CELLS = 1 << 11


def _terms_for(turn: float) -> int:
    """How many terms of cosh(turn) leave out no more than `_TERMS` do at the largest turn."""
    left_out = _TURN ** (2 * _TERMS) / math.factorial(2 * _TERMS)
    return next((m for m in range(1, _TERMS) if turn ** (2 * m) / math.factorial(2 * m) <= left_out), _TERMS)


def _series(medium: Medium, edges: Array, unit: float) -> Array:
    """The matrices that carry (u, du/dξ) across each cell, as power series (power, 2, 2, cell) in s²/unit.

    With ∬ from a cell's left end, the terms of u obey u_m = ∬ (q u_m + unit ρ u_{m−1}), from u_0 = ∬ q u_0 + a line.
    Each is found by putting it into its own equation again and again.
    """
    nodes, weights = legendre.gauss(FIT_NODES)
    antiderivatives = np.polynomial.legendre.legval(nodes, np.polynomial.legendre.legint(np.eye(FIT_NODES), 2, lbnd=-1))
    twice = np.linalg.solve(np.polynomial.legendre.legvander(nodes, FIT_NODES - 1).T, antiderivatives).T
    half = np.diff(edges) / 2
    points = (edges[:-1, None] + half[:, None] * (nodes + 1)).ravel()
    rho, q = (
        np.ascontiguousarray(field.on([points]).reshape(len(half), -1).T) * (half * medium.box.half[0]) ** 2
        if not field.is_constant
        else field.bounds[0] * (half * medium.box.half[0]) ** 2
        for field in (medium.rho, medium.q)
    )
    # One more of each, since the flux has a term less than u to the same order.
    count, repeats = (_terms_for(2 * math.sqrt(np.abs(c).max())) + 1 for c in (unit * rho, q))
    to_end = np.stack([weights * (1 - nodes), weights])
    start, forcing, terms = np.stack([np.ones(FIT_NODES), nodes + 1])[..., None], np.zeros(()), []
    for _ in range(min(count, _TERMS)):
        u = start
        for _ in range(repeats if q.any() else 0):
            u = start + twice @ (q * u)
        terms.append(to_end @ (q * u + forcing))
        forcing = unit * rho * u
        start = twice @ forcing
    series = np.array(terms).swapaxes(1, 2)
    series[0] += np.array([[1, 2], [0, 1]])[..., None]
    series[:, 0, 1] *= half
    series[:, 1, 0] /= half
    return series


def _joined(series: Array, stretches: Array) -> Array:
    """The products of the series of all cells that lie in the same stretch, with `_TERMS` terms."""
    while True:
        place = np.arange(len(stretches)) - np.searchsorted(stretches, stretches)
        odd = np.flatnonzero(place % 2)
        if not len(odd):
            return legendre.padded(series, _TERMS)
        first, second, length = series.take(odd - 1, 3), series.take(odd, 3), min(2 * len(series) - 1, _TERMS)
        pairs = np.zeros((length, *first.shape[1:]))
        for power, later in enumerate(second):
            earlier = first[: length - power]
            pairs[power : power + len(earlier)] += later[:, :1] * earlier[:, :1] + later[:, 1:] * earlier[:, 1:]
        kept = place % 2 == 0
        series, stretches = legendre.padded(series[..., kept], length), stretches[kept]
        series[..., odd - 1 - np.arange(len(odd))] = pairs


def _stretch_series(medium: Medium, unit: float) -> Array:
    """The series (2, 2, stretch, power) for |s²| up to `unit`. Their number does not grow with a table's length.

    The stretches are even, and the coefficients' edges cut them into cells in which ρ and q are polynomials.
    """
    wavenumber = math.sqrt(unit * medium.rho.bounds[1] + max(map(abs, medium.q.bounds)))
    even = np.linspace(-1, 1, math.ceil(wavenumber * medium.box.diameter / _TURN) + 2)
    edges = np.unique(np.concatenate([even, *medium.rho.edges, *medium.q.edges]))
    stretches = np.searchsorted(even, edges[:-1], "right")
    blocks = [
        _joined(_series(medium, edges[part.start : part.stop + 1], unit), stretches[part])
        for part in slices(len(stretches), _CELLS)
    ]
    return np.ascontiguousarray(np.moveaxis(np.concatenate(blocks, 3), 0, 3))


def _product(matrices: Array) -> tuple[Array, Array]:
    """Of matrices (2, 2, cell, s), the first cell acting first: a matrix (2, 2, s), and the log of its factor."""
    log = np.zeros(matrices.shape[-1])
    while (count := matrices.shape[2]) > 1:
        first, second = matrices[:, :, : count - 1 : 2], matrices[:, :, 1::2]
        pairs = second[:, :1] * first[0] + second[:, 1:] * first[1]
        size = np.abs(pairs).max((0, 1))
        log += np.log(size).sum(0)
        matrices = np.concatenate([pairs / size, matrices[:, :, count - count % 2 :]], 2)
    return matrices[:, :, 0], log


def _uniform(medium: Medium, squares: Array) -> Array:
    """[[coth kL, csch kL], [csch kL, coth kL]] / k."""
    k = np.sqrt(squares * medium.rho.bounds[0] + medium.q.bounds[0] + 0j)
    across = np.exp(-k * medium.box.diameter)
    matrices = np.array([[1 + across**2, 2 * across], [2 * across, 1 + across**2]])
    return np.moveaxis(matrices / (-k * np.expm1(-2 * k * medium.box.diameter)), -1, 0)


def _layered(medium: Medium, squares: Array) -> Array:
    unit = float(np.abs(squares).max())
    series = _stretch_series(medium, unit)
    result = np.empty((len(squares), 2, 2), complex)
    for part in slices(len(squares), _BLOCK // series.shape[2]):
        powers = np.ascontiguousarray(np.vander(squares[part] / unit + 0j, _TERMS, increasing=True).T)
        m, log = _product((series @ powers.view(float)).view(complex))
        across = np.exp(-log)
        result[part] = np.moveaxis(np.array([[m[1, 1], across], [across, m[0, 0]]]) / m[1, 0], -1, 0)
    return result * medium.box.half[0]


def line_matrices(medium: Medium, s: Array) -> Array:
    """Λ (s, side, side) of u'' = (zρ + q) u.

    If M carries (u, u') from the left wall to the right, Λ = [[M₂₂, 1], [1, M₁₁]] / M₂₁ between rigid walls.
    Open ones make it (I + ΛY)⁻¹Λ.
    """
    require_uniform_loss(medium, "the exact solver of a line")
    squares = medium.loss(s)
    result = _uniform(medium, squares) if is_uniform(medium) else _layered(medium, squares)
    if medium.walls:
        return np.linalg.solve(np.eye(2) + result * outside_wavenumbers(medium, s).T[:, None], result)
    return result
