"""Solutions of a Schrödinger equation around the box, by FFT: outgoing waves, and CGO solutions.

Beyond the box a potential keeps its value at the nearest wall, and fades out. Positions count from the centre.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse.linalg
import scipy.special

from ..bodies.box import Box
from ..errors import InputError
from ..numerics import fft, legendre, windows
from ..numerics.tensor import Array, at_points, outer
from ..numerics.work import require_memory

_MARGIN = 0.5
_FADE = 7.0


class _Cell:
    """A periodic cell, with its sides along the rows of `frame`, that holds the potential and `padding` beside it."""

    def __init__(self, box: Box, potential: Array, frame: Array, padding: float, wavenumber: float) -> None:
        """`potential` is a Legendre series, and `wavenumber` that of the waves that meet it."""
        self.box, self.frame, margin = box, frame, _MARGIN * box.half.min()
        self.sides = 2 * np.abs(frame) @ (box.half + margin) + padding
        detail = max(*(np.array(potential.shape) / box.half), 2 * _FADE / margin)
        self.shape = [fft.fast_length(math.ceil((wavenumber + detail) * side / math.pi)) for side in self.sides]
        require_memory(900 * math.prod(self.shape), "the scattering problem", "lower l or R, or smooth the background")
        axes = [(np.arange(n) / n - 0.5) * side for n, side in zip(self.shape, self.sides, strict=True)]
        self.x = np.stack(np.meshgrid(*axes, indexing="ij"), -1) @ frame
        beyond = (np.abs(self.x) - box.half) / margin
        near = (beyond < 1).all(-1)
        nearest = np.clip(self.x[near] / box.half, -1, 1).T
        values = at_points(potential, [legendre.values(x, n) for x, n in zip(nearest, potential.shape, strict=True)])
        self.potential = np.zeros(self.shape)
        self.potential[near] = values * windows.ramp(1 - beyond[near], _FADE).prod(1)

    def lattice(self, shift: Sequence[float]) -> list[Array]:
        """The wavenumbers along each side, moved by so many steps."""
        sizes = zip(self.shape, self.sides, shift, strict=True)
        return [(np.fft.fftfreq(n, 1 / n) + s) * (2 * math.pi / side) for n, side, s in sizes]

    def scattered(self, green: Array, incident: Array, lattice: list[Array], points: Sequence[Array]) -> Array:
        """The r = G[V (incident + r)] on a reference grid, where G has the symbol `green` on the lattice."""

        def coefficients(values: Array) -> Array:
            return green * fft.fftn(self.potential * values.reshape(self.shape))

        size = self.potential.size
        operator = scipy.sparse.linalg.LinearOperator(
            (size, size), lambda u: u.ravel() - fft.ifftn(coefficients(u)).ravel(), dtype=complex
        )
        first = np.array([wavenumbers[0] for wavenumbers in lattice])
        periodic = incident * np.exp(-1j * (self.x @ self.frame.T + self.sides / 2) @ first)
        total, failed = scipy.sparse.linalg.gmres(operator, periodic.ravel(), rtol=1e-8, restart=40, maxiter=8)
        if failed:
            raise InputError("the potential scatters too strongly for these probes to be found: raise l or R")
        where = self.box.offsets(points) @ self.frame.T + self.sides / 2
        factors = [np.exp(1j * np.outer(where[..., i], wavenumbers)) for i, wavenumbers in enumerate(lattice)]
        return at_points(coefficients(total) / size, factors).reshape(where.shape[:-1])


def _truncated_green(p: Array, k: float, radius: float, ndim: int) -> Array:
    """The symbol of the outgoing (Δ + k²)⁻¹, with its kernel cut off at a radius, which makes the symbol smooth."""
    p = np.where(np.abs(p - k) < 1e-8 * k, k * (1 + 1e-8), p)
    a, b = p * radius, k * radius
    if ndim == 2:
        hankel = scipy.special.hankel1([0, 1], b)
        rim = 0.5j * math.pi * (b * scipy.special.j0(a) * hankel[1] - a * scipy.special.j1(a) * hankel[0])
    else:
        rim = np.exp(1j * b) * (np.cos(a) - 1j * b * np.sinc(a / math.pi))
    return (1 - rim) / (k**2 - p**2)


def outgoing_remainders(box: Box, q: Array, vectors: Array, points: Sequence[Array]) -> Array:
    """The outgoing r with (Δ + |k|² − q) r = q e^{ik·x}, as (..., vector), for vectors k of one length.

    This is the Lippmann–Schwinger equation, with the truncated kernel of Vico, Greengard and Ferrando.
    """
    k = float(np.linalg.norm(vectors[0]))
    radius = 2 * float(np.linalg.norm(box.half + _MARGIN * box.half.min()))
    cell = _Cell(box, q, np.eye(box.ndim), radius, k)
    lattice = cell.lattice([0] * box.ndim)
    green = _truncated_green(np.sqrt(outer([p**2 for p in lattice], np.add)), k, radius, box.ndim)
    return np.stack([cell.scattered(green, np.exp(1j * cell.x @ vector), lattice, points) for vector in vectors], -1)


def cgo_remainder(box: Box, potential: Array, zeta: Array, points: Sequence[Array]) -> Array:
    """An r with Δr + 2iζ·∇r − V r = V in a 3D box, for ζ·ζ = 0.

    The symbol −|p|² − 2ζ·p has no zero on a lattice that is shifted by half a step along Im ζ.
    """
    first, second = (part / np.linalg.norm(part) for part in (zeta.imag, zeta.real))
    frame = np.array([first, second, np.cross(first, second)])
    cell = _Cell(box, potential, frame, 0, 0)
    lattice = cell.lattice([0.5, 0, 0])
    symbol = -outer([p**2 + 2 * z * p for p, z in zip(lattice, frame @ zeta, strict=True)], np.add)
    return cell.scattered(1 / symbol, np.ones(cell.shape), lattice, points)
