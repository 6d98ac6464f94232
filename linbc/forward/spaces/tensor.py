"""A box built from the modes of its axes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ...bodies.box import Box
from ...bodies.sensors import FaceSensors, Sensors
from ...discretizations.modes import MOST_POINTS, Modes
from ...media.field import Field
from ...numerics import legendre
from ...numerics.pieces import Pieces, whole_axis
from ...numerics.tensor import Array, along, apply, outer, products, transposed, weighted_gram
from ...numerics.work import require_memory
from .product import Product
from .protocol import Coupling, Grid, Separated, Space, Strata
from .rectangle import Face, Line, Whole, by_parity, cost, low_rank
from .scattered import PointCoupling

# A response can be far fainter than the coefficient behind it, so its rank is cut at this fraction of the tolerance.
_RANK_FRACTION = 0.1
# A field whose curvature jumps has no last Legendre term. At most so many are kept for each that its pieces hold.
_TERMS_ACROSS_JUMPS = 16


def require_grid(shape: Sequence[int]) -> None:
    """Refuse a grid on which not even one block of solves can be held."""
    size = math.prod(shape)
    require_memory(1000 * 2 ** len(shape) * size, f"a grid of {size:,} points", "use fewer points")


@dataclass(frozen=True)
class TensorSpace(Space):
    """Products of one mode from each axis."""

    body: Box
    axes: tuple[Modes, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(modes.n for modes in self.axes)

    @cached_property
    def degrees(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(len(modes.shapes) for modes in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def eigenvalues(self) -> Array:  # type: ignore[override]
        return outer([m.eigenvalues / h**2 for m, h in zip(self.axes, self.box.half, strict=True)], np.add).ravel()

    def unflatten(self, amplitudes: Array) -> Array:
        return amplitudes.reshape(*self.shape, *amplitudes.shape[1:])

    def flatten(self, tensor: Array) -> Array:
        return tensor.reshape(-1, *tensor.shape[self.box.ndim :])

    def shapes_at(self, axis: int, points: Array) -> Array:
        """One axis's modes at reference points, as (point, mode). At a wall they are the scheme's own traces."""
        modes = self.axes[axis]
        values = modes.at(points)
        at_wall = np.abs(points) > 1 - 1e-12
        values[at_wall] = modes.trace[(points[at_wall] > 0).astype(int)]
        return values / math.sqrt(self.box.half[axis])

    def coupling(self, sensors: Sensors, smooth: bool) -> Coupling:
        if isinstance(sensors, FaceSensors):
            return FaceCoupling(self, sensors)
        require_memory(
            16 * sensors.size * self.size, f"{sensors.size:,} point sensors", "use fewer of them or of modes"
        )
        factors = [self.shapes_at(axis, x) for axis, x in enumerate((sensors.offsets / self.box.half).T)]
        return PointCoupling(products(factors), sensors)

    def _held(self, degrees: Sequence[int]) -> list[Pieces]:
        """The polynomials that hold a field. Only an axis that is not split is cut to the degrees."""
        return [m.pieces if m.elements else whole_axis(d) for m, d in zip(self.axes, degrees, strict=True)]

    def grid(self, degrees: Sequence[int], extra: Sequence[int]) -> "TensorGrid":
        held = self._held(degrees)
        terms = [pieces.holding(count) for pieces, count in zip(held, extra, strict=True)]
        return TensorGrid(
            self, held, [np.maximum(p.counts + (e + 1) // 2, e) for p, e in zip(held, terms, strict=True)]
        )

    def grid_for(self, degrees: Sequence[int], fields: Sequence[Field], tolerance: float) -> "TensorGrid":
        held = self._held(degrees)
        counts = zip(*(_exact_counts(field, held, tolerance) for field in fields), strict=True)
        return TensorGrid(self, held, [np.max(each, 0) for each in counts])

    def strata(self, fields: Sequence[Field]) -> Strata | None:
        varying = {axis for field in fields for axis in field.varying}
        if self.box.ndim == 1 or len(varying) != 1:
            return None
        axis = varying.pop()
        modes, before = self.axes[axis], math.prod(self.shape[:axis])
        rule = modes.pieces.resized(2 * count for count in modes.pieces.counts)
        values = modes.pieces.at_nodes(modes.shapes, rule)
        weights = [rule.at_nodes(field.roughest_line(axis).projected([rule])) * rule.weights for field in fields]
        matrices = [(values.T * each) @ values for each in weights]
        across = self.eigenvalues.reshape(before, modes.n, -1)[:, 0]
        return Strata(np.unique(across, return_inverse=True)[1].reshape(across.shape), lambda _: matrices)

    def _line(self, grid: "TensorGrid", coupling: Coupling, axis: int, piece: Array) -> Line:
        """Of a rectangle, in units of its shorter half side. `piece` holds the face of each sensor."""
        modes, half, other = self.axes[axis], self.box.half, 1 - axis
        faces, own = [], by_parity(modes.trace)
        for face in (2 * axis, 2 * axis + 1):
            if isinstance(coupling, FaceCoupling):
                values = coupling.out[axis][other]
            else:
                values = self.shapes_at(other, coupling.sensors.offsets[piece == face, other] / half[other])
            start = int(np.count_nonzero(piece < face))
            values = values[:, by_parity(self.axes[other].trace)] * math.sqrt(half.min() / half[axis])
            faces.append(Face(slice(start, start + len(values)), values))
        squares, values = modes.eigenvalues[own] * (half.min() / half[axis]) ** 2, grid.shapes[axis][:, own]
        return Line(squares, modes.trace[:, own], values * math.sqrt(half[axis]), (faces[0], faces[1]))

    def separated(self, coupling: Coupling, product: Product, tolerance: float, columns: int) -> Separated | None:
        grid = product.grid
        assert isinstance(grid, TensorGrid)
        if self.box.ndim != 2 or any(modes.elements for modes in self.axes):
            return None
        size = float(np.abs(product.weights / grid.weights).max() + abs(product.constant)) or 1.0
        factors = low_rank(product.weights / (size * self.box.jacobian), _RANK_FRACTION * tolerance)
        by_sources = (
            8
            * columns
            * sum(self.size * n + grid.weights.size * m for n, m in zip(grid.counts, self.shape, strict=True))
            / 2
        )
        if cost(self.shape, factors[0].shape[1]) > by_sources:
            return None
        unit, piece = float(self.box.half.min()), self.box.normals(coupling.sensors.offsets).any(2).argmax(0)
        order = np.argsort(np.argsort(piece, kind="stable")) if (np.diff(piece) < 0).any() else None
        lines = [self._line(grid, coupling, axis, piece) for axis in (0, 1)]
        whole = cache(partial(Whole, lines, product.constant / size, factors, order))
        return Separated(partial(_in_units, whole, unit), size * unit**3, together=6)

    def on(self, amplitudes: Array, points: Sequence[Array]) -> Array:
        shapes = [m.at(x) for x, m in zip(points, self.axes, strict=True)]
        return apply(shapes, self.unflatten(amplitudes)) / math.sqrt(self.box.jacobian)

    def legendre(self, amplitudes: Array, tolerance: float) -> Array:
        series = self.unflatten(amplitudes) / math.sqrt(self.box.jacobian)
        for axis, modes in enumerate(self.axes):
            if modes.elements:
                terms = whole_axis(min(_TERMS_ACROSS_JUMPS * modes.pieces.size, MOST_POINTS))
                series = along(modes.pieces.projected(modes.shapes, terms), series, axis)
                series = series.take(range(legendre.significant(series, axis, tolerance)), axis)
            else:
                series = along(modes.shapes, series, axis)
        return series


def _in_units(whole: Callable[[type], Whole], unit: float, z: Array) -> Array:
    return whole(z.real.dtype.type)(z * unit**2)


class FaceCoupling:
    """Along a face both ways go through the polynomial that the sensors determine, so finer detail is not aliased."""

    def __init__(self, space: TensorSpace, sensors: FaceSensors) -> None:
        self._space, self.sensors = space, sensors
        ends, into, out = [], [], []
        for modes, half, count in zip(space.axes, space.box.half, sensors.counts, strict=True):
            root = math.sqrt(half)
            ends.append(modes.trace / root)
            series = modes.pieces.projected(modes.shapes, whole_axis(count))
            out.append(legendre.synthesis(count) @ series / root)
            into.append(series.T @ legendre.analysis(count) * root)
        axes = range(space.box.ndim)
        self.into = [[ends[i].T if i == normal else into[i] for i in axes] for normal in axes]
        self.out = [[ends[i] if i == normal else out[i] for i in axes] for normal in axes]

    def _spread(self, matrices: Sequence[Sequence[Array]], values: Array) -> Array:
        faces = self.sensors.split(values)
        total = apply(matrices[0], faces[0])
        for factors, face in zip(matrices[1:], faces[1:], strict=True):
            total += apply(factors, face)
        return self._space.flatten(total)

    def inject(self, sources: Array) -> Array:
        return self._spread(self.into, sources)

    def observe(self, amplitudes: Array) -> Array:
        return self.sensors.join([apply(factors, self._space.unflatten(amplitudes)) for factors in self.out])

    def observe_transposed(self, values: Array) -> Array:
        return self._spread([transposed(factors) for factors in self.out], values)


class TensorGrid(Grid):
    """Gauss points, so many on each piece of each axis, on which fields are multiplied that some polynomials hold."""

    def __init__(self, space: TensorSpace, held: Sequence[Pieces], counts: Sequence[Array]) -> None:
        self.space, self.rules = space, [pieces.resized(each) for pieces, each in zip(held, counts, strict=True)]
        self.counts = tuple(rule.size for rule in self.rules)
        size = math.prod(self.counts)
        require_memory(400 * size, f"integrating the coefficients on {size:,} points", "use fewer points or modes")
        self.shapes = [
            pieces.at_nodes(modes.shapes, rule) / math.sqrt(half)
            for modes, pieces, rule, half in zip(space.axes, held, self.rules, space.box.half, strict=True)
        ]
        self.weights = outer([rule.weights for rule in self.rules]) * space.box.jacobian

    def evaluate(self, amplitudes: Array) -> Array:
        return apply(self.shapes, self.space.unflatten(amplitudes))

    def integrate(self, weighted: Array) -> Array:
        return self.space.flatten(apply(transposed(self.shapes), weighted))

    def gram(self, weights: Array) -> Array:
        return weighted_gram(self.shapes, weights)

    def values(self, series: Array) -> Array:
        return legendre.evaluate(series, [rule.nodes for rule in self.rules])

    def sample(self, field: Field) -> Array:
        return apply([rule.synthesis for rule in self.rules], field.projected(self.rules))

    def integrals(self, shapes: Sequence[Array]) -> list[Array]:
        """For each axis, the matrix (function, node) that integrates values against its Legendre series."""
        parts = zip(shapes, self.rules, self.space.box.half, strict=True)
        return [(legendre.values(rule.nodes, len(s)) @ s).T * (rule.weights * half) for s, rule, half in parts]

    def moments(self, values: Array, shapes: Sequence[Array]) -> Array:
        return apply(self.integrals(shapes), values)

    def interpolated(self, values: Array, points: Sequence[Array]) -> Array:
        """On the reference grid that `points` span."""
        return apply([rule.cardinals(x) for rule, x in zip(self.rules, points, strict=True)], values)


def _exact_counts(field: Field, held: Sequence[Pieces], tolerance: float) -> list[Array]:
    """The fewest Gauss points on each piece that integrate the field times two of its polynomials."""
    products = [pieces.resized(2 * count for count in pieces.counts) for pieces in held]
    coefficients = field.projected(products)
    coefficients.flat[0] = 0
    counts = []
    for axis, pieces in enumerate(products):
        r, d = pieces.significant(coefficients, axis, tolerance), np.array(held[axis].counts)
        # Counts come in steps of eight, so that Gauss rules are shared between coefficients.
        counts.append(np.minimum(2 * d, -8 * (-np.maximum(r, d + r // 2) // 8)))
    return counts
