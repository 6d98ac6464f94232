"""Λ of an interval without a grid, by transfer matrices over the coefficients' own panels.

A grid's polynomials converge only as n⁻³ across a jump in ρ. These matrices are exact to round-off in any medium.
"""

import math

import numpy as np

from ..media.field import FIT_NODES
from ..media.medium import Medium, outside_wavenumbers
from ..numerics import legendre
from ..numerics.tensor import Array
from ..numerics.work import slices

# A wave turns by at most so many radians in a cell, where so many terms of a series in s² then reach round-off.
_TURN, _TERMS = 2.0, 13
# Matrices to multiply at a time, which stay in cache.
_BLOCK = 1 << 15


def _cells(medium: Medium, largest: float) -> Array:
    """Edges on [−1, 1] between which ρ and q are polynomials, for |s²| up to `largest`."""
    wavenumber = math.sqrt(largest * medium.rho.bounds[1] + max(map(abs, medium.q.bounds)))
    even = np.linspace(-1, 1, math.ceil(wavenumber * medium.box.diameter / _TURN) + 2)
    return np.unique(np.concatenate([even, *medium.rho.edges, *medium.q.edges]))


def _series(medium: Medium, edges: Array, unit: float) -> Array:
    """The matrices that carry (u, du/dξ) across each cell, as power series (2, 2, cell, power) in s²/unit.

    With ∬ from a cell's left end, the terms of u obey u_m = ∬ (q u_m + unit ρ u_{m−1}), from u_0 = ∬ q u_0 + a line.
    """
    nodes, weights = legendre.gauss(FIT_NODES)
    antiderivatives = np.polynomial.legendre.legval(nodes, np.polynomial.legendre.legint(np.eye(FIT_NODES), 2, lbnd=-1))
    twice = np.linalg.solve(np.polynomial.legendre.legvander(nodes, FIT_NODES - 1).T, antiderivatives).T
    half = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + half * (nodes + 1)).ravel()
    rho, q = (
        (field.on([points]).reshape(len(half), -1) * (half * medium.box.half[0]) ** 2)[..., None]
        for field in (medium.rho, medium.q)
    )
    inverse = np.linalg.inv(np.eye(FIT_NODES) - twice * q.swapaxes(1, 2))
    to_end = np.stack([weights * (1 - nodes), weights])
    u, forcing, terms = inverse @ np.stack([np.ones(FIT_NODES), nodes + 1], 1), np.zeros(()), []
    for _ in range(_TERMS):
        terms.append(to_end @ (q * u + forcing))
        forcing = unit * rho * u
        u = inverse @ (twice @ forcing)
    terms[0] += [[1, 2], [0, 1]]
    series = np.stack(terms, -1).transpose(1, 2, 0, 3)
    series[0, 1] *= half
    series[1, 0] /= half
    return series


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


def line_matrices(medium: Medium, s: Array) -> Array:
    """Λ (s, side, side) of u'' = (zρ + q) u.

    If M carries (u, u') from the left wall to the right, Λ = [[M₂₂, 1], [1, M₁₁]] / M₂₁ between rigid walls.
    Open ones make it (I + ΛY)⁻¹Λ.
    """
    squares = medium.loss(s)
    unit = float(np.abs(squares).max())
    series = _series(medium, _cells(medium, unit), unit)
    result = np.empty((len(squares), 2, 2), complex)
    for part in slices(len(squares), _BLOCK // series.shape[2]):
        powers = np.ascontiguousarray(np.vander(squares[part] / unit + 0j, _TERMS, increasing=True).T)
        m, log = _product((series @ powers.view(float)).view(complex))
        across = np.exp(-log)
        result[part] = np.moveaxis(np.array([[m[1, 1], across], [across, m[0, 0]]]) / m[1, 0], -1, 0)
    result *= medium.box.half[0]
    if medium.walls:
        return np.linalg.solve(np.eye(2) + result * outside_wavenumbers(medium, s).T[:, None], result)
    return result
