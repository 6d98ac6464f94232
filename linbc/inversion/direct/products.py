"""Fitting a series to the moments of probes whose values a survey carries."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ...bodies.box import Box
from ...bodies.protocol import Body
from ...errors import InputError
from ...media.medium import Medium
from ...media.series import Series, series_on
from ...numerics import legendre
from ...numerics.tensor import Array, apply, at_points, from_points, outer, transposed
from ...numerics.work import require_memory, slices
from ...surveys.helmholtz import lam_for
from ..basis import Basis
from ..core.priors import NormalEquations, Tikhonov
from ..core.quadratic import Quadratic
from .redundancy import excess

# On a line the solves are far better than the tolerance, and the controls' windows leave about this fraction of it in a
# moment. To believe in larger errors would smooth away what the highest probes see.
_ON_A_LINE = 3e-3
# No moment is trusted to more digits.
_FINEST = 1e-7
# At least this fraction of the moments is redundant: of the three of a λ in 1D, one tells the mean again.
_REDUNDANT = 1 / 3
# Under heavy noise the weight of maximum evidence holds the series at zero, and error bars that take the estimator for
# fixed would vanish with it. So it may take at most this fraction off any one function.
_MILD = 1e-2


def reached_series(series: Series, background: Medium, lam: float, exact: bool) -> Series:
    """The series if probes up to λ reach it; otherwise, unless `exact`, the longest one that they do."""
    modes = bisect_right(range(1, series.modes + 1), lam * (1 + 1e-9), key=partial(lam_for, background, margin=0))
    if modes < (series.modes if exact else 1):
        raise InputError(
            f"the survey's probes reach {modes} modes, not {series.modes}: ask for fewer, or keep those of high lam"
        )
    return series_on(series.body, modes, series.kind)


class Nodes:
    """A rule over the body that integrates the product of two probes and a polynomial of `degrees` on each axis.

    On a box its nodes form a grid (node_x, ...), and on a curved body a list (node,).
    """

    def __init__(self, body: Body, shape: Sequence[int], degrees: Sequence[int]) -> None:
        """The probes are given at a `shape` of Gauss nodes of the bounding box, and are right only in the body."""
        box, self._gridded = body.box, isinstance(body, Box)
        self._analysis = [legendre.analysis(n) for n in shape]
        if self._gridded:
            rules = [legendre.gauss(n + (degree + 1) // 2) for n, degree in zip(shape, degrees, strict=True)]
            self.points, self.weights = [x for x, _ in rules], outer([w for _, w in rules]) * box.jacobian
        else:
            offsets, self.weights = body.interior(2 * max(shape) + max(degrees))
            self.points = list((offsets / box.half).T)

    def evaluate(self, factors: Sequence[Array], coefficients: Array) -> Array:
        """A tensor series at the nodes, given each axis's functions at its `points`."""
        return apply(factors, coefficients) if self._gridded else at_points(coefficients, factors)

    def integrate(self, factors: Sequence[Array], values: Array) -> Array:
        """The integrals of values (node..., batch) against the same functions."""
        weighted = values * self.weights[..., None]
        return apply(transposed(factors), weighted) if self._gridded else from_points(weighted, factors)

    def probes(self, targets: Array) -> Array:
        """Values (..., node_x, ...) at the probes' Gauss nodes as values (node..., ...) here."""
        ndim = len(self.points)
        series = apply(self._analysis, np.moveaxis(targets, range(-ndim, 0), range(ndim)))
        return self.evaluate(self._polynomials, series)

    @cached_property
    def _polynomials(self) -> list[Array]:
        return [legendre.values(x, len(matrix)) for x, matrix in zip(self.points, self._analysis, strict=True)]


class Products:
    """The matrix from a basis's coefficients to the moments ∫ ρ̇ φ_a φ_b with a ≤ b."""

    def __init__(self, basis: Basis, targets: Array) -> None:
        """`targets` holds the real probes at Gauss nodes, as (group, a, node_x, ...)."""
        self.basis = basis
        self._pairs = a, b = np.triu_indices(targets.shape[1])
        require_memory(24 * len(targets) * len(a) * basis.size, "the fit to the moments", "ask for fewer modes")
        nodes = Nodes(basis.series.body, targets.shape[2:], basis.degrees)
        values, factors = nodes.probes(targets), basis.at(nodes.points)
        blocks = [
            nodes.integrate(
                factors, (values[..., a[part]] * values[..., b[part]]).reshape(*nodes.weights.shape, -1)
            ).reshape(basis.size, len(targets), -1)
            for part in slices(len(a), (1 << 22) // (nodes.weights.size * len(targets)))
        ]
        self._transposed = np.concatenate(blocks, 2).reshape(basis.size, -1)

    def estimator(self, halves: Array, variances: Array, tolerance: float) -> tuple[Array, float]:
        """The W with coefficients = Σ W · X: the weighted fit, regularized for these X (group, a, b); and its error.

        A moment errs by its noise, whose `variances` are given, and by the controls' tolerance. What the fit leaves
        beyond those shows by how much more it errs.
        """
        a, b = self._pairs
        moments = halves[:, a, b] + halves[:, b, a]
        least = max(tolerance * (_ON_A_LINE if self.basis.series.box.ndim == 1 else 1), _FINEST)
        sigma = np.sqrt(variances[:, a, b] + least**2 * np.mean(moments**2))
        scale = 1 / np.where(sigma > 0, sigma, 1)
        weighted, data = self._transposed * scale.ravel(), (moments * scale).ravel()
        basis, count = self.basis, data.size
        normal = NormalEquations(
            weighted @ weighted.T, np.zeros(basis.size), weighted @ data, data @ data, count, 0, count
        )
        own, squares = basis.in_series, basis.std**2
        precision = Tikhonov(basis.std, (own, ~own)).precision(normal, None).matrix
        precision[own] = np.minimum(precision, _MILD * (normal.matrix.diagonal() * squares)[own].min() / squares)[own]
        system, chosen = Quadratic(normal.matrix).plus(Quadratic(precision)), basis.to_series(np.eye(basis.size)).T
        rows = system.preconditioned(chosen).T @ weighted
        estimator = np.zeros((chosen.shape[1], *halves.shape))
        estimator[..., a, b] = rows.reshape(-1, *scale.shape) * scale
        residual = data - system.preconditioned(normal.gradient) @ weighted
        freedom = max(data.size - self.basis.size, data.size * _REDUNDANT)
        beyond = excess(residual @ residual / freedom, 1, freedom)
        error = np.linalg.norm(rows) * np.sqrt(beyond / 2**self.basis.series.box.ndim)
        return estimator + estimator.swapaxes(-1, -2), float(error)
