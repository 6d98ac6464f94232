"""The unknowns of a fit: the result's series, and the finer detail that the data see as well."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..media.field import Field
from ..media.integrals import gauss_weights
from ..media.series import Series, series_on
from ..numerics import legendre
from ..numerics.tensor import Array, apply, outer, transposed
from ..numerics.work import slices

# The most functions, unless the series alone has more: a fit takes eigenvalues of a matrix of this size many times.
MOST = 2200
# How well the functions hold the finest detail that the data see. That detail is itself faint.
_DETAIL = 1e-4
# So many finer functions on each axis are wanted under any band: they take up a function's slopes at the walls.
_LEAST_FINER = 4
# Values on a grid that are worked on at once.
_BLOCK = 1 << 22


class Basis:
    """Orthonormal products whose factors are the series' functions, then the smoothest ones orthogonal to them.

    Waves do not stop at the series' last mode. Were the finer functions left out of a fit, their part of the
    data would bias the series.
    """

    def __init__(self, series: Series, wavenumber: float, most: int = MOST) -> None:
        """`wavenumber` is the finest detail, in radians per unit length, that the data can see."""
        self.series, box, own = series, series.box, series.shape[0]
        degrees = [max(len(series.legendre), legendre.count_for(wavenumber * half, _DETAIL)) for half in box.half]
        wanted = np.maximum([legendre.count_for(wavenumber * half, _DETAIL) for half in box.half], own + _LEAST_FINER)
        fraction = min(1, (most / math.prod(wanted.tolist())) ** (1 / box.ndim))
        self.shapes: list[Array] = []
        """For each axis, the Legendre coefficients (degree, function)."""
        squares = []
        for degree, count, half in zip(degrees, wanted, box.half, strict=True):
            kept = legendre.padded(series.legendre, degree)
            rest = np.linalg.qr(kept, mode="complete")[0][:, own:]
            slopes = legendre.derivative(degree)
            _, _, smoothest = scipy.linalg.svd(slopes @ rest, full_matrices=False)
            extra = degree if fraction == 1 and box.ndim == 1 else max(int(count * fraction) - own, 0)
            self.shapes.append(np.hstack([kept, rest @ smoothest[::-1][:extra].T]))
            squares.append(((slopes @ self.shapes[-1]) ** 2).sum(0) / half**2)
        self.shape = tuple(shapes.shape[1] for shapes in self.shapes)
        self.degrees = tuple(degrees)
        self.size = math.prod(self.shape)
        self.kept: Array | slice = slice(None)
        """Which of all products are unknowns."""
        self.in_series = outer([np.arange(n) < own for n in self.shape]).ravel() > 0
        self.std = (1 + outer(squares, np.add).ravel() * box.half.max() ** 2) ** (-(box.ndim + 1) / 4)
        """The prior standard deviation of each coefficient, up to a factor: that of a function with jumps."""

    def to_series(self, columns: Array, weight: Field | None = None) -> Array:
        """From coefficients (function, column) to the series of their function, times any weight, within the body."""
        series = self.series
        if weight is None and series.body is series.box:
            return columns[self.in_series]
        # A weight is as smooth as the functions, and all three fade towards their last terms.
        counts = tuple(degree + len(series.legendre) - 1 for degree in self.degrees)
        nodes = [legendre.gauss(count)[0] for count in counts]
        weights = (gauss_weights(series.body, counts) * (1 if weight is None else weight.on(nodes)))[..., None]
        ours, theirs = self.at(nodes), [series.values(x).T for x in nodes]
        parts = slices(columns.shape[1], _BLOCK // weights.size)
        return np.hstack(
            [apply(theirs, weights * apply(ours, self.tensor(columns[:, p]))).reshape(series.size, -1) for p in parts]
        )

    def tensor(self, coefficients: Array) -> Array:
        """Coefficients (function, ...) with an axis for each factor."""
        result = np.zeros((math.prod(self.shape), *coefficients.shape[1:]), coefficients.dtype)
        result[self.kept] = coefficients
        return result.reshape(*self.shape, *coefficients.shape[1:])

    def legendre(self, coefficients: Array) -> Array:
        return apply(self.shapes, self.tensor(coefficients))

    def field(self, coefficients: Array) -> Field:
        return Field.from_legendre(self.legendre(coefficients))

    def project(self, field: Field) -> Array:
        return apply(transposed(self.shapes), field.legendre(self.degrees)).ravel()[self.kept]

    def at(self, points: Sequence[Array]) -> list[Array]:
        """For each axis, the values (point, function)."""
        return [legendre.values(x, len(shapes)) @ shapes for x, shapes in zip(points, self.shapes, strict=True)]

    def _rule(self, axis: int) -> tuple[Array, Array]:
        """Points and weights that follow the finest function, into its boundary layers too."""
        return legendre.gauss(2 * self.degrees[axis])

    def slopes(self) -> tuple[list[list[Array]], Array]:
        """For each component of the gradient, the matrices that give it at the points of a rule; and its weights."""
        rules, half, values, slopes = list(map(self._rule, range(len(self.shape)))), self.series.box.half, [], []
        for (x, _), shapes in zip(rules, self.shapes, strict=True):
            polynomials = legendre.values(x, len(shapes))
            values.append(polynomials @ shapes)
            slopes.append(polynomials @ legendre.padded(legendre.derivative(len(shapes)) @ shapes, len(shapes)))
        matrices = [[*values[:i], each * half.max() / half[i], *values[i + 1 :]] for i, each in enumerate(slopes)]
        return matrices, outer([weights for _, weights in rules])

    def counts(self, degrees: Sequence[int]) -> tuple[int, ...]:
        """Gauss points enough for one of the functions times two polynomials of these degrees."""
        return tuple(degree + (own + 1) // 2 for degree, own in zip(degrees, self.degrees, strict=True))


class CurvedBasis(Basis):
    """Legendre products up to a total degree, which hold the same waves in a round body as all products do in its box.

    The series' own functions are of no use here, since a function that ends at the boundary has all of them.
    """

    def __init__(self, series: Series, wavenumber: float, most: int) -> None:
        self.series, box = series, series.box
        wanted = np.array([legendre.count_for(wavenumber * half, _DETAIL) for half in box.half])
        fraction = min(1, (most * math.factorial(box.ndim) / math.prod(wanted.tolist())) ** (1 / box.ndim))
        least = math.ceil(math.pi * series.modes * math.sqrt(box.ndim)) + _LEAST_FINER
        self.shape = self.degrees = tuple(max(int(count * fraction), least) for count in wanted)
        self.shapes = [np.eye(count) for count in self.shape]
        self.kept = np.flatnonzero(outer([(np.arange(n) + 1 / (2 * box.ndim)) / n for n in self.shape], np.add) < 1)
        self.size, self.in_series = len(self.kept), np.ones(len(self.kept), bool)
        squares = [(np.arange(n) * box.half.max() / half) ** 2 for n, half in zip(self.shape, box.half, strict=True)]
        self.std = (1 + outer(squares, np.add).ravel()[self.kept]) ** (-(box.ndim + 1) / 4)


class WaveBasis(Basis):
    """A disc's cosines up to a wavenumber in any direction: half as many as the polynomials that hold such waves."""

    def __init__(self, series: Series, wavenumber: float) -> None:
        self.series, half = series, float(series.box.half.max())
        self._cosines = cosines = series_on(series.body, math.ceil(wavenumber * half / math.pi), "cosine")
        count = legendre.count_for(math.pi * cosines.modes, _DETAIL**2)
        self.shapes, self.shape, self.degrees = [cosines.legendre[:count]] * 2, cosines.shape, (count, count)
        squares = outer([(math.pi / 2 * np.arange(n)) ** 2 for n in self.shape], np.add).ravel()
        self.kept = np.flatnonzero(squares <= (wavenumber * half) ** 2)
        self.size, self.in_series = len(self.kept), np.ones(len(self.kept), bool)
        self.std = (1 + squares[self.kept]) ** -0.75
        self.wavenumbers = np.sqrt(squares[self.kept]) / half

    def to_series(self, columns: Array, weight: Field | None = None) -> Array:
        """Many columns are noise, for which the midpoint rule and single precision do."""
        if columns.shape[1] == 1:
            return super().to_series(columns, weight)
        series, count = self.series, (self.shape[0] + self.series.shape[0]) // 2 + _LEAST_FINER
        x = (2 * np.arange(count) + 1) / count - 1
        weights = np.clip(0.5 + (1 - np.hypot(x[:, None], x)) * count / 2, 0, 1) * (2 / count) ** 2
        weights = weights if weight is None else weights * weight.on([x, x])
        sizes = weights.max(), np.abs(columns).max() or 1
        ours, theirs, weights = (a.astype(np.float32) for a in (self.at([x])[0], series.values(x), weights / sizes[0]))
        result = np.empty((series.size, columns.shape[1]))
        for part in slices(columns.shape[1], _BLOCK // weights.size):
            tensors = np.moveaxis(self.tensor(columns[:, part] / sizes[1]), -1, 0).astype(np.float32, order="C")
            result[:, part] = (theirs.T @ (weights * (ours @ tensors @ ours.T)) @ theirs).reshape(len(tensors), -1).T
        return np.asarray(result * math.prod(sizes))

    def _rule(self, axis: int) -> tuple[Array, Array]:
        count = 2 * self.shape[axis]
        return (2 * np.arange(count) + 1) / count - 1, np.full(count, 2 / count)

    def at(self, points: Sequence[Array]) -> list[Array]:
        return [self._cosines.values(x) for x in points]
