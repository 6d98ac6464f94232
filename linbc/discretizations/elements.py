"""Spectral elements: an axis cut into pieces of any lengths, with a scheme on each.

On a piece of half width h the mass is h I, the stiffness diag(μ)/h, and the values at the ends are the modes' trace.
Pieces join by the continuity of those values, and the flux between them is the multiplier of that constraint.
"""

from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from ..numerics import legendre
from ..numerics.pieces import Pieces
from ..numerics.tensor import Array, frozen
from .modes import Modes


class Elements(Pieces):
    """Pieces that all have the `modes` as their basis, and `points` Gauss nodes."""

    def __init__(self, modes: Modes, edges: Array, points: int) -> None:
        super().__init__(edges, [points] * (len(edges) - 1))
        self.modes, self.points = modes, points

    @cached_property
    def shapes(self) -> Array:
        """The modes at the nodes of one piece, as (node, mode)."""
        return frozen(self.modes.at(legendre.gauss(self.points)[0]))


@lru_cache(maxsize=32)
def joined(elements: tuple[Modes, ...], edges: tuple[float, ...], unsplit: Modes) -> Modes:
    """The standing waves of a whole axis, from those of its elements.

    With D = (diag(μ)/h² + shift)⁻¹ and the jumps C a of u, the joined resolvent is D − D Cᵀ(C D Cᵀ)⁻¹ C D. Its
    eigenvectors are the low modes to relative accuracy, however thin and stiff an element is.
    """
    halves = np.diff(edges) / 2
    ends = scipy.linalg.block_diag(*(each.trace / np.sqrt(h) for each, h in zip(elements, halves, strict=True)))
    squares = np.concatenate([each.eigenvalues / h**2 for each, h in zip(elements, halves, strict=True)])
    shift = float(len(squares))
    root = (squares + shift)[:, None] ** -0.5
    removed = root * np.linalg.qr(root * (ends[1:-1:2] - ends[2::2]).T)[0]
    theta, vectors = np.linalg.eigh(np.diag(root[:, 0] ** 2) - removed @ removed.T)
    kept = slice(None, len(elements) - 2, -1)
    theta, vectors = np.maximum(theta[kept], 1e-17 * theta[-1]), vectors[:, kept]
    eigenvalues = 1 / theta - shift
    if not any(each.eigenvalues[0] for each in elements):
        eigenvalues[0] = 0  # The constant mode, whose round-off would grow as t².
    rows = np.split(vectors, np.cumsum([each.n for each in elements])[:-1])
    shapes = np.vstack([each.shapes @ own for each, own in zip(elements, rows, strict=True)])
    name = f"{unsplit.name} on {len(elements)} layers"
    return Modes(name, eigenvalues, shapes, ends[[0, -1]] @ vectors, edges, elements, unsplit)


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
