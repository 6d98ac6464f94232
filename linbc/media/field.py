"""A function on the reference box [−1, 1]^d, held as a piecewise polynomial."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ..numerics import legendre
from ..numerics.pieces import Pieces
from ..numerics.tensor import Array, along, apply, frozen, products
from ..numerics.work import slices

FIT_NODES = 17
_LAST_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(legendre.lobatto(FIT_NODES), FIT_NODES - 1))[-3:]
# For one, two and three axes: panels to start from, the tolerance, and the most samples to take.
_FIT = {1: (32, 1e-14, 100_000), 2: (8, 1e-12, 4_500_000), 3: (3, 1e-9, 3_000_000)}
SCAN = {1: (100_000, 1), 2: (5000, 8), 3: (2000, 3)}
"""For one, two and three axes: the steps of a scan along an axis, and its lines across each other axis."""
# A scan finds a layer where it departs from a panel by this many times the panel's own error, and by over round-off.
_BEYOND_TAIL, _FAINTEST = 100, 1e-11
# A layer that is found can uncover others within it, so the scan is repeated.
_SCANS = 3
# A matrix from an axis's values to its Legendre coefficients is formed, and kept, only up to so many entries.
_LARGEST_MATRIX = 1 << 19
# Beyond that, a line's series is found to the next of these lengths and kept: the choice of n asks for it often.
_LENGTHS = (1 << 8, 1 << 10, 1 << 12)
# Values to interpolate from at a time, which stay in cache.
_BLOCK = 1 << 17
# A panel holds a wave to round-off if that turns by so many radians in it. Cutting pays beyond so many times the work.
_PANEL_TURN, _LONG = 2.0, 2
# Values that differ by this fraction of a field's size differ by the rounding of their positions.
_ROUND_OFF = 1e-13
# Places this close may be one, in a box that lies far from the origin.
_ROUNDED = 1e-9

_Sampler = Callable[[list[Array]], Array]


@dataclass(frozen=True, eq=False)
class Field:
    """Values at the Chebyshev points of every panel. A table is a field with two points to a panel.

    Solvers never sample a field. They take its integrals against polynomials, so a jump or a rough log
    costs no accuracy.
    """

    edges: tuple[Array, ...]
    values: Array
    polar: "Field | None" = None
    """The same in polar coordinates, if it jumps on circles or spheres, which panels along the axes only approach."""

    @classmethod
    def polynomial(cls, values: Array) -> "Field":
        """The polynomial through values on a tensor grid of Chebyshev points."""
        return cls((np.array([-1.0, 1.0]),) * values.ndim, values)

    @classmethod
    def from_legendre(cls, coefficients: Array) -> "Field":
        return cls.polynomial(legendre.evaluate(coefficients, list(map(legendre.lobatto, coefficients.shape))))

    @cached_property
    def key(self) -> bytes:
        """Equal for equal fields."""
        parts = (np.array(self.values.shape), self.values, *self.edges)
        digest = hashlib.sha1(b"".join(part.tobytes() for part in parts), usedforsecurity=False).digest()
        return digest if self.polar is None else digest + self.polar.key

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def is_constant(self) -> bool:
        return self.bounds[0] == self.bounds[1]

    @cached_property
    def varying(self) -> tuple[int, ...]:
        """The axes along which it is not constant."""
        slack = _ROUND_OFF * max(map(abs, self.bounds))
        return tuple(axis for axis in range(self.values.ndim) if np.ptp(self.values, axis).max() > slack)

    def squeezed(self) -> "Field":
        """With one value on each of the other axes."""
        kept = [axis in self.varying for axis in range(self.values.ndim)]
        edges = tuple(e if keep else e[[0, -1]] for e, keep in zip(self.edges, kept, strict=True))
        return Field(edges, self.values[tuple(slice(None if keep else 1) for keep in kept)].copy())

    def nodes(self, axis: int) -> int:
        """The number of points in each panel of an axis."""
        return self.values.shape[axis] // (len(self.edges[axis]) - 1)

    def _place(self, axis: int, x: Array) -> tuple[Array, Array]:
        """The panel of each point, and the weights (point, node) that interpolate in it."""
        edges = self.edges[axis]
        panel = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
        local = np.clip(2 * (x - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1, -1, 1)
        return panel, legendre.cardinal(local, self.nodes(axis))

    def on(self, points: Sequence[Array]) -> Array:
        """Values on the grid that `points` span."""
        if self.values.ndim == 1 and len(self.edges[0]) == 2 and self.values.size > _LONG * FIT_NODES:
            # At many points, a long polynomial is cheaper as short ones.
            edges = legendre.lobatto(math.ceil(math.pi * self.values.size / _PANEL_TURN) + 1)
            if len(points[0]) > _LONG * FIT_NODES * len(edges):
                return Field((edges,), self.on([panel_points(edges, FIT_NODES)])).on(points)
        result = self.values
        for axis, (x, edges) in enumerate(zip(points, self.edges, strict=True)):
            panels = np.moveaxis(result, axis, 0).reshape(len(edges) - 1, self.nodes(axis), -1)
            lines = np.empty((len(x), panels.shape[2]), np.result_type(panels, float))
            for part in slices(len(x), _BLOCK // (self.nodes(axis) if len(panels) == 1 else panels[0].size)):
                panel, cardinal = self._place(axis, x[part])
                lines[part] = cardinal @ panels[0] if len(panels) == 1 else (cardinal[:, None, :] @ panels[panel])[:, 0]
            result = np.moveaxis(lines.reshape(len(x), *np.delete(result.shape, axis)), 0, axis)
        return result

    def at(self, points: Array) -> Array:
        """Values at a few scattered points (point, axis)."""
        index, factors = [], []
        for axis, x in enumerate(points.T):
            panel, cardinal = self._place(axis, x)
            shape = [-1 if other == axis else 1 for other in range(points.shape[1])]
            index.append((panel[:, None] * self.nodes(axis) + np.arange(self.nodes(axis))).reshape(len(x), *shape))
            factors.append(cardinal)
        return (self.values[tuple(index)].reshape(len(points), -1) * products(factors)).sum(1)

    def legendre(self, counts: Sequence[int]) -> Array:
        """The exact Legendre coefficients of degree below `counts`."""
        values, matrices = self.values, []
        for axis, (edges, count) in enumerate(zip(self.edges, counts, strict=True)):
            if len(edges) == 2 or count * values.shape[axis] <= _LARGEST_MATRIX:
                # A single polynomial has no coefficients beyond its own degree.
                known = self.nodes(axis) if len(edges) == 2 else count
                matrices.append(legendre.padded(_moments(edges.tobytes(), self.nodes(axis), known), count))
            elif values.ndim == 1:
                return self._long_series(next((n for n in _LENGTHS if n >= count), count))[:count].copy()
            else:
                values = _integrals(edges, values, axis, count)
                matrices.append(np.eye(count))
        return apply(matrices, values)

    def projected(self, axes: Sequence[Pieces]) -> Array:
        """The same for the piecewise polynomials of each axis."""
        if all(pieces.count == 1 for pieces in axes):
            return self.legendre([pieces.size for pieces in axes])
        values = self.values
        for axis, (edges, pieces) in enumerate(zip(self.edges, axes, strict=True)):
            values = project(edges, values, axis, pieces)
        return values

    @cached_property
    def _series(self) -> dict[int, Array]:
        return {}

    def _long_series(self, count: int) -> Array:
        if count not in self._series:
            self._series[count] = _integrals(self.edges[0], self.values, 0, count)
        return self._series[count]

    def roughest_line(self, axis: int) -> "Field":
        """The cut along an axis on which the field varies most, raised to reach the field's maximum."""
        if self.values.ndim == 1:
            return self
        lines = np.moveaxis(self.values, axis, -1).reshape(-1, self.values.shape[axis])
        line = lines[np.abs(np.diff(lines)).sum(1).argmax()]
        return Field((self.edges[axis],), line + (self.bounds[1] - line.max()))


def panel_points(edges: Array, count: int) -> Array:
    """The Chebyshev points of all panels, in order."""
    fraction = (legendre.lobatto(count) + 1) / 2
    return (edges[:-1, None] * (1 - fraction) + edges[1:, None] * fraction).ravel()


def _rules(edges: Array, nodes: int, count: int) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Gauss rules for the panels' polynomials times those of degree below `count`, for the panels that share an order.

    Each comes as those panels, their half widths, the points (panel, point), and the weights (point, node) on [−1, 1].
    """
    # In θ = arccos x a polynomial of degree k is a wave of that wavenumber.
    turns = -np.diff(np.arccos(edges)) * count
    needed = np.minimum(nodes + count, nodes + 0.8 * turns + 9 * np.cbrt(turns) + 4) // 2 + 1
    for order in np.unique(needed).astype(int):
        z, weights = legendre.gauss(order)
        panels = np.flatnonzero(needed == order)
        half = np.diff(edges)[panels, None] / 2
        yield panels, half, edges[panels, None] + half * (z + 1), legendre.cardinal(z, nodes) * weights[:, None]


def _moment_matrix(edges: Array, nodes: int, count: int) -> Array:
    """The matrix ∫ P_k ℓ_j from the values on one axis's panels to `count` Legendre coefficients."""
    result, rules = np.empty((count, len(edges) - 1, nodes)), list(_rules(edges, nodes, count))
    x = [points.ravel() for _, _, points, _ in rules]
    polynomials = np.split(legendre.values(np.concatenate(x), count).T, np.cumsum([len(each) for each in x[:-1]]), 1)
    for (panels, half, _, weights), own in zip(rules, polynomials, strict=True):
        result[:, panels] = (own.reshape(-1, len(weights)) @ weights).reshape(count, -1, nodes) * half
    return result.reshape(count, -1)


@lru_cache(maxsize=12)
def _moments(edge_bytes: bytes, nodes: int, count: int) -> Array:
    return frozen(_moment_matrix(np.frombuffer(edge_bytes), nodes, count))


def _integrals(edges: Array, values: Array, axis: int, count: int) -> Array:
    """That matrix applied along an axis, in a time and a memory that do not grow with panels × count."""
    lines = np.moveaxis(values, axis, 0)
    by_panel = lines.reshape(len(edges) - 1, len(lines) // (len(edges) - 1), -1)
    rules = list(_rules(edges, by_panel.shape[1], count))
    x = np.concatenate([points.ravel() for _, _, points, _ in rules])
    weighted = np.vstack(
        [
            (along(weights, by_panel[panels], 1) * half[:, None]).reshape(points.size, -1)
            for panels, half, points, weights in rules
        ]
    )
    return np.moveaxis(legendre.sums(x, weighted, count).reshape(count, *lines.shape[1:]), 0, axis)


def _cut(edges: Array, nodes: int, a: float, b: float) -> tuple[slice, Array, dict[int, Array]]:
    """The values on the panels that meet [a, b], and their edges once that is [−1, 1].

    The first and the last of those panels are cut short, and come with the matrices to their new values.
    """
    first, last = max(int(np.searchsorted(edges, a, "right")) - 1, 0), int(np.searchsorted(edges, b))
    own = edges[first : last + 1]
    kept, ends = own.clip(a, b), {}
    for panel in {0, len(own) - 2}:
        x, (low, high) = panel_points(kept[panel : panel + 2], nodes), own[panel : panel + 2]
        ends[panel] = legendre.cardinal((2 * (x - low) / (high - low) - 1).clip(-1, 1), nodes)
    return slice(first * nodes, last * nodes), (2 * (kept - a) / (b - a) - 1).clip(-1, 1), ends


@lru_cache(maxsize=12)
def _piecewise_moments(edge_bytes: bytes, nodes: int, pieces: Pieces) -> list[tuple[slice, Array]]:
    """For each piece, the values that it meets and the matrix from those to its coefficients."""
    blocks = []
    for (a, b), count in zip(pairwise(pieces.edges), pieces.counts, strict=True):
        rows, local, ends = _cut(np.frombuffer(edge_bytes), nodes, a, b)
        matrix = _moment_matrix(local, nodes, count).reshape(count, -1, nodes) * math.sqrt((b - a) / 2)
        for panel, resampled in ends.items():
            matrix[:, panel] = matrix[:, panel] @ resampled
        blocks.append((rows, frozen(matrix.reshape(count, -1))))
    return blocks


def project(edges: Array, values: Array, axis: int, pieces: Pieces) -> Array:
    """Values on the panels of one axis, as the coefficients of its nearest piecewise polynomial."""
    lines = np.moveaxis(values, axis, 0)
    flat, nodes = lines.reshape(len(lines), -1), len(lines) // (len(edges) - 1)
    if max(pieces.counts) * len(flat) <= _LARGEST_MATRIX:
        parts = [matrix @ flat[rows] for rows, matrix in _piecewise_moments(edges.tobytes(), nodes, pieces)]
    else:
        parts = []
        for (a, b), count in zip(pairwise(pieces.edges), pieces.counts, strict=True):
            rows, local, ends = _cut(edges, nodes, a, b)
            panels = flat[rows].reshape(len(local) - 1, nodes, -1) * math.sqrt((b - a) / 2)
            for panel, resampled in ends.items():
                panels[panel] = resampled @ panels[panel]
            parts.append(_integrals(local, panels.reshape(-1, flat.shape[1]), 0, count))
    return np.moveaxis(np.concatenate(parts).reshape(pieces.size, *lines.shape[1:]), 0, axis)


def fit(
    sample: _Sampler, sample_at: _Sampler, breakpoints: Sequence[Array], most: int | None = None, steps: int = 0
) -> tuple[Field, float]:
    """Fit a function by halving the panels that do not hold it, which also closes in on jumps.

    `sample` takes the edges of each axis and returns values at their `panel_points`, and `sample_at` returns those on
    any grid. Beside the field comes an estimate of the relative error that is left in its integrals. `most` limits
    the samples of the panels, and `steps` replaces those of `SCAN`.

    A layer that lies between those samples is found by a far finer scan. A panel's edge is put inside it, and stays
    there while the halving closes in on both of its sides.
    """
    start, tolerance, budget = _FIT[len(breakpoints)]
    budget = most or budget
    even = np.linspace(-1, 1, start + 1)
    # A breakpoint takes the place of an edge that it misses by rounding.
    clear = [(np.abs(even[:, None] - points) > _ROUNDED).all(1) | (np.abs(even) == 1) for points in breakpoints]
    edges = [np.union1d(even[kept], points) for kept, points in zip(clear, breakpoints, strict=True)]
    for _ in range(_SCANS):
        field, error = _halved(sample, edges, tolerance, budget)
        scans = (_missed(field, sample_at, axis, steps or SCAN[len(edges)][0]) for axis in range(len(edges)))
        layers, fractions = zip(*scans, strict=True)
        edges = [np.union1d(e, points) for e, points in zip(edges, layers, strict=True)]
        if not any(fractions) or math.prod(FIT_NODES * len(e) for e in edges) > budget:
            break
    return field, error + sum(fractions)


def _missed(field: Field, sample_at: _Sampler, axis: int, steps: int) -> tuple[Array, float]:
    """Scan lines along an axis: a point in each layer that the field lacks, and the fraction of ∫ |f| in those."""
    across, points, values = SCAN[field.values.ndim][1], [], field.values
    for other, edges in enumerate(field.edges):
        nodes = panel_points(edges, FIT_NODES)
        if other != axis:  # The lines run through the field's own samples, clear of the jumps that edges may lie on.
            inner = np.flatnonzero(~np.isin(nodes, edges))
            chosen = inner[np.abs(nodes[inner, None] - ((2 * np.arange(across) + 1) / across - 1)).argmin(0)]
            nodes, values = nodes[chosen], values.take(chosen, other)
        points.append(nodes)
    left, widths = field.edges[axis][:-1], np.diff(field.edges[axis])
    lines = np.moveaxis(values, axis, 0).reshape(len(widths), FIT_NODES, -1)
    slack = _BEYOND_TAIL * _panel_tails(values, axis) + _FAINTEST * max(map(abs, field.bounds))
    counts = np.ceil(widths * steps / 2).astype(int)
    groups = [(np.flatnonzero(counts == n), (np.arange(n) + 0.5) / n) for n in np.unique(counts)]
    points[axis] = x = np.concatenate([(left[p, None] + widths[p, None] * fraction).ravel() for p, fraction in groups])
    found = np.moveaxis(sample_at(points), axis, 0).reshape(len(x), -1)
    excess, first = np.empty(len(x)), 0
    for panels, fraction in groups:
        rows = slice(first, first := first + len(panels) * len(fraction))
        gaps = np.abs(
            found[rows].reshape(len(panels), len(fraction), -1)
            - legendre.cardinal(2 * fraction - 1, FIT_NODES) @ lines[panels]
        )
        beyond = gaps > slack[panels, None]
        excess[rows] = (gaps * beyond).mean(2).ravel() if beyond.any() else 0
    if not excess.any():
        return np.empty(0), 0.0
    starts, ends = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False)).reshape(-1, 2).T
    peaks = [a + excess[a:b].argmax() for a, b in zip(starts, ends, strict=True)]
    return x[peaks], float(excess.mean() / max(np.abs(found).mean(), excess.mean()))


def _halved(sample: _Sampler, edges: list[Array], tolerance: float, budget: int) -> tuple[Field, float]:
    while True:
        values = sample(edges)
        scale = np.abs(values).max() or 1.0
        tails = [_panel_tails(values, axis) * np.diff(e)[:, None] / scale for axis, e in enumerate(edges)]
        room = (budget / values.size) ** (1 / len(edges)) - 1
        finer = []
        for e, tail in zip(edges, tails, strict=True):
            error = tail.max(1)
            worst = np.argsort(-error, kind="stable")[: max(0, math.floor(room * len(error)))]
            worst = worst[(error[worst] > tolerance) & (np.diff(e)[worst] > 1e-13)]
            finer.append(np.union1d(e, (e[worst] + e[worst + 1]) / 2) if len(worst) else e)
        if sum(map(len, finer)) == sum(map(len, edges)):
            left = sum(float(tail.mean(1).sum()) for tail in tails) * scale / (np.abs(values).mean() or 1.0)
            return Field(tuple(edges), values), left
        edges = finer


def _panel_tails(values: Array, axis: int) -> Array:
    """The size of the last Chebyshev coefficients, as (panel, line)."""
    panels = np.moveaxis(values, axis, 0).reshape(values.shape[axis] // FIT_NODES, FIT_NODES, -1)
    return np.abs(along(_LAST_COEFFICIENTS, panels, 1)).max(1)
