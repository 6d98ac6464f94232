"""Piecewise polynomials on an axis, in the orthonormal Legendre basis of each piece."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import scipy.linalg

from . import legendre
from .tensor import Array, frozen

# A polynomial of the whole axis is followed to round-off on a piece.
_ROUND_OFF = 1e-15


class Pieces:
    """The pieces between ascending `edges`, with `counts` polynomials, and as many Gauss nodes, on each.

    Coefficients and values at the nodes run piece by piece. With the one piece [−1, 1] they are those of `legendre`.
    """

    def __init__(self, edges: Sequence[float] | Array, counts: Iterable[int]) -> None:
        self.edges, self.counts = frozen(np.array(edges, float)), tuple(map(int, counts))
        self.halves, self.size = frozen(np.diff(self.edges) / 2), sum(self.counts)
        self.rows = [slice(a, b) for a, b in pairwise(np.cumsum([0, *self.counts]).tolist())]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pieces) and self.counts == other.counts and np.array_equal(self.edges, other.edges)

    def __hash__(self) -> int:
        return hash((self.edges.tobytes(), self.counts))

    @property
    def count(self) -> int:
        return len(self.counts)

    def resized(self, counts: Iterable[int]) -> "Pieces":
        return Pieces(self.edges, counts)

    def holding(self, count: int) -> Array:
        """How many terms on each piece hold the polynomials of degree below `count` on [−1, 1].

        In θ = arccos x those are waves of wavenumbers up to their degree.
        """
        turns = -np.diff(np.arccos(self.edges)) * count / 2
        return np.minimum([legendre.count_for(turn, _ROUND_OFF) for turn in turns], count)

    @cached_property
    def nodes(self) -> Array:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        parts = zip(middles, self.halves, self.counts, strict=True)
        return frozen(np.concatenate([middle + half * legendre.gauss(n)[0] for middle, half, n in parts]))

    @cached_property
    def weights(self) -> Array:
        return frozen(np.concatenate([h * legendre.gauss(n)[1] for h, n in zip(self.halves, self.counts, strict=True)]))

    def _local(self, x: Array, piece: int) -> Array:
        return (x - (self.edges[piece] + self.edges[piece + 1]) / 2) / self.halves[piece]

    def values(self, x: Array) -> Array:
        """The polynomials, each zero outside its piece, as (x, coefficient)."""
        if self.count == 1:
            return legendre.values(self._local(x, 0), self.size) / math.sqrt(self.halves[0])
        pieces, result = np.searchsorted(self.edges[1:-1], x), np.zeros((len(x), self.size))
        for piece in np.unique(pieces):
            local = self._local(x[pieces == piece], piece)
            result[pieces == piece, self.rows[piece]] = legendre.values(local, self.counts[piece])
        return result / np.sqrt(self.halves).repeat(self.counts)

    @property
    def synthesis(self) -> Array:
        """The matrix from coefficients to values at the nodes."""
        parts = zip(self.counts, np.sqrt(self.halves), strict=True)
        return scipy.linalg.block_diag(*(legendre.synthesis(count) / root for count, root in parts))

    def at_nodes(self, coefficients: Array, rule: "Pieces | None" = None) -> Array:
        """Series (coefficient, column) at the nodes, or at those of a rule with the same edges.

        Degrees that the nodes cannot hold are dropped.
        """
        parts = zip(self.rows, (rule or self).counts, np.sqrt(self.halves), strict=True)
        return np.concatenate([legendre.at_gauss(coefficients[rows], n) / root for rows, n, root in parts])

    def cardinals(self, x: Array) -> Array:
        """The Lagrange polynomials ℓ of the nodes, each zero outside its piece, as (x, node)."""
        return self.at_nodes(self.values(x).T).T * self.weights

    def primitives(self, x: Array) -> Array:
        """The integrals of the ℓ up to x, as (x, node)."""
        blocks = []
        for piece, (half, count) in enumerate(zip(self.halves, self.counts, strict=True)):
            polynomials = np.polynomial.legendre.legvander(self._local(x, piece).clip(-1, 1), count)
            blocks.append(half * polynomials @ _primitives(count))
        return np.hstack(blocks)

    def derivative(self) -> Array:
        """The matrix of d/dx within the pieces, on coefficients."""
        return scipy.linalg.block_diag(
            *(legendre.derivative(n) / half for n, half in zip(self.counts, self.halves, strict=True))
        )

    def mirrored(self, coefficients: Array) -> Array:
        """Of f(−x), from series (coefficient, column) on pieces that lie symmetrically."""
        return np.vstack(
            [(coefficients[rows].T * (-1.0) ** np.arange(rows.stop - rows.start)).T for rows in self.rows[::-1]]
        )

    def significant(self, coefficients: Array, axis: int, tolerance: float) -> Array:
        """How many coefficients on each piece hold a series along an axis, to a tolerance relative to all of it."""
        energy = (np.moveaxis(coefficients, axis, 0).reshape(self.size, -1) ** 2).sum(1)
        tails = (energy[rows][::-1].cumsum() for rows in self.rows)
        return np.array([max(np.count_nonzero(tail > tolerance**2 * energy.sum()), 1) for tail in tails])

    def projected(self, coefficients: Array, onto: "Pieces") -> Array:
        """Series (coefficient, ...) as the nearest ones on other pieces: the same edges, or one of the two whole."""
        if onto.count == self.count:
            parts = zip(self.rows, onto.counts, strict=True)
            return np.concatenate([legendre.padded(coefficients[rows], count) for rows, count in parts])
        matrix = _restriction(self.size, onto) if self.count == 1 else _restriction(onto.size, self).T
        return np.tensordot(matrix, coefficients, 1)


@lru_cache(maxsize=256)
def whole_axis(count: int) -> Pieces:
    """[−1, 1] as one piece."""
    return Pieces((-1, 1), (count,))


@lru_cache(maxsize=24)
def _primitives(count: int) -> Array:
    """The integrals from −1 of the Lagrange polynomials of Gauss nodes, in NumPy's Legendre basis."""
    series = legendre.analysis(count) * np.sqrt(np.arange(count) + 0.5)[:, None]
    return frozen(np.polynomial.legendre.legint(series, lbnd=-1))


@lru_cache(maxsize=8)
def _restriction(count: int, pieces: Pieces) -> Array:
    """The integrals (coefficient, degree) of the pieces' polynomials times those of the whole axis."""
    rule = pieces.resized(np.maximum((pieces.holding(count) + pieces.counts) // 2 + 1, pieces.counts))
    return frozen(pieces.at_nodes(np.eye(pieces.size), rule).T * rule.weights @ legendre.values(rule.nodes, count))
