"""The one form to which every discretization is reduced: the standing waves of an axis."""

import dataclasses
import math
from contextlib import nullcontext
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from ..errors import InputError
from ..numerics import legendre
from ..numerics.pieces import Pieces
from ..numerics.tensor import Array
from ..numerics.work import serial_blas
from .protocol import Discretization

MOST_POINTS = 4097


@dataclasses.dataclass(frozen=True, eq=False)
class Modes:
    """A scheme as u = Σ a_k v_k with a_k'' + μ_k a_k = v_k(−1) f_left + v_k(1) f_right."""

    name: str
    eigenvalues: Array
    shapes: Array
    """The coefficients (polynomial, mode) of the v_k, which are orthonormal, on the `pieces`."""
    trace: Array
    """v_k(∓1), as (side, mode)."""
    edges: tuple[float, ...] = (-1.0, 1.0)
    elements: tuple["Modes", ...] = ()
    """If the axis is split, the schemes between the `edges`."""
    unsplit: "Modes | None" = None
    """Then also the scheme that was asked for."""

    @property
    def n(self) -> int:
        return len(self.eigenvalues)

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.edges, [len(element.shapes) for element in self.elements or (self,)])

    def at(self, x: Array) -> Array:
        """As (x, mode)."""
        return self.pieces.values(x) @ self.shapes


def eigenpairs(stiffness: Array, mass: Array, shift: float) -> tuple[Array, Array]:
    """Ascending μ and M-orthonormal v with A v = μ M v, for symmetric matrices and positive A + shift · M.

    The inverse problem M v = θ (A + shift · M) v gives the low modes, which carry the waves, to relative
    accuracy; the direct one loses the ratio of the largest eigenvalue to them.
    """
    # NumPy and SciPy each have a pool of BLAS threads, and on small matrices the two only hinder each other.
    with serial_blas() if len(mass) < 800 else nullcontext():
        theta, vectors = scipy.linalg.eigh(mass, stiffness + shift * mass, overwrite_b=True, check_finite=False)
    theta = np.maximum(theta[::-1], 1e-17 * theta[-1])
    return 1 / theta - shift, vectors[:, ::-1] / np.sqrt(theta)


def _mirrored_eigenpairs(operator: Array, flux: Array, trace: Array, name: str) -> tuple[Array, Array]:
    """Eigenpairs of a scheme that is not symmetric, scaled so that each is driven by its own trace.

    Even and odd modes are found apart, since those that cling to the two walls have equal eigenvalues.
    """
    n = len(operator)
    mirrored = ((operator, operator[::-1, ::-1]), (flux, flux[::-1, ::-1]), (trace, trace[::-1, ::-1]))
    if any(np.abs(a - b).max() > 1e-8 * np.abs(a).max() for a, b in mirrored):
        raise InputError(f"{name} is not reciprocal: make its matrices symmetric, or the same at both walls")
    eigenvalues, shapes = [], []
    for sign, count in ((1, (n + 1) // 2), (-1, n // 2)):
        basis = (np.eye(n) + sign * np.eye(n)[::-1])[:, :count]
        basis /= np.linalg.norm(basis, axis=0)
        values, vectors = np.linalg.eig(basis.T @ operator @ basis)
        ratio = np.linalg.solve(vectors, basis.T @ flux[:, 0]) / (trace[0] @ basis @ vectors)
        if np.abs(values.imag).max() > 1e-9 * np.abs(values).max() or ratio.real.min() <= 0:
            raise InputError(f"{name} has modes that grow or give out energy: use a stable boundary closure")
        eigenvalues.append(values.real)
        shapes.append(basis @ vectors.real * np.sqrt(ratio.real))
    order = np.argsort(np.concatenate(eigenvalues))
    return np.concatenate(eigenvalues)[order], np.hstack(shapes)[:, order]


def _orthonormal(shapes: Array) -> Array:
    """Shapes made orthonormal by Gram–Schmidt, smoothest first: 1, x, x², and then the modes in order.

    Interpolated modes of a difference scheme overlap at the walls. Products with ρ and q would carry that into
    the solution, and cost FD4 an order in 1D and more at corners. The scheme's own inner product is right to
    its order on smooth functions, so in this sequence they move by no more than its error.
    """
    gram, identity = shapes.T @ shapes, np.eye(shapes.shape[1])
    if np.abs(gram - identity).max() < 1e-9:
        return shapes
    smooth = np.hstack([np.linalg.solve(gram, shapes[:3].T), identity[:, 1:]])[:, : len(gram)]
    nested = np.linalg.qr(smooth)[0]
    return shapes @ (nested @ scipy.linalg.solve_triangular(scipy.linalg.cholesky(nested.T @ gram @ nested), nested.T))


def _reduce(scheme: Discretization) -> Modes:
    n, name = scheme.n, type(scheme).__name__
    if n > MOST_POINTS:
        raise InputError(f"{name} has {n} points on an axis, and the limit is {MOST_POINTS}: use fewer")
    mass, stiffness, flux = (np.asarray(matrix, dtype=float) for matrix in scheme.matrices())
    trace = np.asarray(scheme.interpolate(np.array([-1.0, 1.0])), dtype=float)
    if (mass.shape, stiffness.shape, flux.shape, trace.shape) != ((n, n), (n, n), (n, 2), (2, n)):
        raise InputError(f"{name} must give matrices of shapes (n, n), (n, n), (n, 2), and interpolate (len(x), n)")
    if not all(np.isfinite(matrix).all() for matrix in (mass, stiffness, flux, trace)):
        raise InputError(f"{name} gives NaN or infinite values: check matrices(), and interpolate(x) at the walls")
    symmetric = ((mass, mass.T), (stiffness, stiffness.T), (flux, trace.T))
    if all(np.abs(a - b).max() <= 1e-10 * np.abs(a).max() for a, b in symmetric):
        try:
            eigenvalues, vectors = eigenpairs(stiffness, mass, shift=float(n))
        except np.linalg.LinAlgError as error:
            raise InputError(f"{name} needs a positive mass and stiffness: check their signs") from error
    else:
        operator, flux = np.linalg.solve(mass, stiffness), np.linalg.solve(mass, flux)
        eigenvalues, vectors = _mirrored_eigenpairs(operator, flux, trace, name)
    if abs(eigenvalues[0]) < 1e-6:
        eigenvalues[0] = 0  # The constant mode, whose round-off would grow as t².
    count = legendre.count_for(n * math.pi / 2, 1e-13)
    shapes = legendre.analysis(count) @ (scheme.interpolate(legendre.gauss(count)[0].copy()) @ vectors)
    try:
        shapes = _orthonormal(shapes[: max(n, legendre.significant(shapes, 0, 1e-11))])
    except np.linalg.LinAlgError as error:
        raise InputError(f"{name}.interpolate(x) loses some unknowns: make its columns independent") from error
    return Modes(f"{name}({n})", eigenvalues, shapes, trace @ vectors)


_reduce_cached = lru_cache(maxsize=40)(_reduce)


def modes_of(scheme: Discretization) -> Modes:
    """The modes of a scheme. They are kept for frozen dataclasses, which cannot change."""
    frozen = getattr(getattr(scheme, "__dataclass_params__", None), "frozen", False)
    try:
        hash(scheme)
    except TypeError:
        frozen = False
    if frozen:
        return _reduce_cached(scheme)  # type: ignore[arg-type]
    return _reduce(scheme)


@lru_cache(maxsize=24)
def polynomial_modes(count: int) -> Modes:
    """The modes of all polynomials of degree below `count`: the yardstick for any scheme's error."""
    slopes = legendre.derivative(count)
    eigenvalues, shapes = eigenpairs(slopes.T @ slopes, np.eye(count), shift=float(count))
    eigenvalues[0] = 0
    return Modes("polynomials", eigenvalues, shapes, legendre.values(np.array([-1.0, 1.0]), count) @ shapes)
