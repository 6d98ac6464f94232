"""Spectral elements: an axis cut into pieces of any lengths, with the same scheme on each."""

from dataclasses import dataclass
from functools import cached_property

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


def transmission_error(modes: Modes, wavenumbers: Array) -> Array:
    """The error of the waves that leave [−1, 1] when exp(−ikx) enters it, with absorbing ends.

    With the Neumann-to-Dirichlet map N = Σ v(±1) v(±1)ᵀ/(μ − k²), they are (ikN + 1)⁻¹(ikN − 1), and should be
    exp(−2ik) at the far end and nothing at the near one.
    """
    k = wavenumbers[:, None, None]
    impedance = 1j * k * (modes.trace / (modes.eigenvalues - k**2)) @ modes.trace.T
    leaving = np.linalg.solve(impedance + np.eye(2), impedance - np.eye(2))
    return np.linalg.norm(leaving - np.exp(-2j * k) * (1 - np.eye(2)), axis=1).max(1)
