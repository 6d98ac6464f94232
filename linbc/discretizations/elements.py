"""Spectral elements: an axis cut into pieces of any lengths, with the same scheme on each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..numerics import legendre
from ..numerics.tensor import Array, frozen
from .modes import Modes


@dataclass(frozen=True, eq=False)
class Elements:
    """The pieces between ascending `edges`, each with the `modes` as its basis and `points` Gauss nodes.

    On a piece of half width h the mass is h I, the stiffness diag(μ)/h, and the values at the ends are the modes'
    trace. Pieces join by the continuity of those values, and the flux is natural.
    """

    modes: Modes
    edges: Array
    points: int

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def halves(self) -> Array:
        return frozen(np.diff(self.edges) / 2)

    @cached_property
    def nodes(self) -> Array:
        return frozen((self.edges[:-1, None] + self.halves[:, None] * (legendre.gauss(self.points)[0] + 1)).ravel())

    @cached_property
    def shapes(self) -> Array:
        """The modes at the nodes of one piece, as (node, mode)."""
        return frozen(legendre.values(legendre.gauss(self.points)[0], len(self.modes.shapes)) @ self.modes.shapes)

    @cached_property
    def weights(self) -> Array:
        return frozen(np.outer(self.halves, legendre.gauss(self.points)[1]).ravel())

    def _local(self, x: Array) -> Array:
        return (x[:, None] - self.edges[:-1]) / self.halves - 1

    def cardinals(self, x: Array) -> Array:
        """The Lagrange polynomials ℓ of the nodes, each zero outside its piece, as (x, node)."""
        piece = np.searchsorted(self.edges[1:-1], x)
        rows, result = np.arange(len(x)), np.zeros((len(x), self.count, self.points))
        result[rows, piece] = legendre.values(self._local(x)[rows, piece], self.points) @ legendre.analysis(self.points)
        return result.reshape(len(x), -1)

    def primitives(self, x: Array) -> Array:
        """The integrals of the ℓ up to x, as (x, node)."""
        series = legendre.analysis(self.points) * np.sqrt(np.arange(self.points) + 0.5)[:, None]
        polynomials = np.polynomial.legendre.legvander(self._local(x).clip(-1, 1), self.points)
        return (polynomials @ np.polynomial.legendre.legint(series, lbnd=-1) * self.halves[:, None]).reshape(len(x), -1)


@lru_cache(maxsize=64)
def blended(modes: Modes) -> Modes:
    """The modes with the mass of the highest Legendre polynomial doubled.

    For polynomials that is the optimal blend of exact and Lobatto quadrature (Ainsworth and Wajid, 2010), which cancels
    the leading error of the phase. The factor goes into the stiffness and the trace, so the mass stays I.
    """
    top = modes.shapes[modes.n - 1]
    scale = np.eye(modes.n) - (1 - 0.5**0.5) * np.outer(top, top)
    eigenvalues, vectors = np.linalg.eigh(scale * modes.eigenvalues @ scale)
    return Modes(modes.name, eigenvalues, modes.shapes @ vectors, modes.trace @ scale @ vectors)


def transmission_error(modes: Modes, count: int, wavenumbers: Array) -> Array:
    """The error of the waves that leave `count` equal elements on [−1, 1] when exp(−ikx) enters them.

    An element has the Neumann-to-Dirichlet map N = Σ v(±1) v(±1)ᵀ/(μ − k²). That gives the matrix which carries
    (u, u'/k) across it, and whose power should be a rotation by 2k.
    """
    k = wavenumbers / count
    left, right = modes.trace
    a, b, d = k * (np.array([left * left, left * right, right * right]) @ (1 / (modes.eigenvalues[:, None] - k**2)))
    step = np.moveaxis(np.array([[d, a * d - b * b], [np.ones(len(k)), a]]) / b, 2, 0)
    with np.errstate(all="ignore"):  # In a stop band the power may overflow.
        (a, b), (c, d) = np.moveaxis(np.linalg.matrix_power(step, count), 0, 2)
        transmitted = 2 / (a + d + 1j * (b - c))
        reflected = np.hypot(a - d, b + c) * np.abs(transmitted) / 2
        return np.fmin(np.hypot(np.abs(transmitted - np.exp(-2j * wavenumbers)), reflected), 1)
