"""The whole matrix C G c G Cᵀ of a uniform rectangle, by separation.

A source on a face x = const with the tangential mode V_m(y) has the field U_m(x) V_m(y), where
U_m = Σ_j trace_j V_j(x) / (z + μ_j + μ_m). So an entry is an integral of c against products of functions of one
variable. With c = c₀ + Σ_r X_r(x) Y_r(y), that of two crossing faces is

    c₀ U_m[l] U_l[m] + Σ_r ∫ X_r U_m V_l dx ∫ Y_r V_m U_l dy,

and that of two parallel ones is c₀ δ_mn ∫ U_m U_n dx + ∫ U_m U_n (∫ c V_m V_n dy) dx. The sum and the difference of two
opposite faces drive only the even or the odd modes, which halves the work.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...numerics import legendre
from ...numerics.tensor import Array, along
from ...numerics.work import require_memory, slices

# Up to this rank parallel faces go term by term, as matrix products. Above it a sum over points is cheaper.
_LOW_RANK = 12
# Numbers in a piece of work that stays in cache.
_BLOCK = 1 << 19
_SIDES = np.array([[1.0, 1], [1, -1]])


@dataclass(frozen=True, eq=False)
class Face:
    """The sensors of one face: their places when all are sorted by face, and its modes there, as (sensor, mode)."""

    places: slice
    values: Array


@dataclass(frozen=True, eq=False)
class Line:
    """One axis: its modes' eigenvalues, traces (side, mode) and values (node, mode), and its two faces."""

    squares: Array
    traces: Array
    values: Array
    faces: tuple[Face, Face]


def low_rank(weights: Array, tolerance: float) -> tuple[Array, Array]:
    """Factors (node, r) of a matrix of Gauss weights times values, to a relative tolerance in L²."""
    roots = [np.sqrt(legendre.gauss(count)[1]) for count in weights.shape]
    left, sizes, right = np.linalg.svd(weights / np.outer(*roots), full_matrices=False)
    rank = legendre.significant(sizes, 0, tolerance)
    return roots[0][:, None] * left[:, :rank] * sizes[:rank], roots[1][:, None] * right[:rank].T


def cost(shape: Sequence[int], rank: int) -> float:
    """Of one frequency, in operations of a matrix product."""
    n = max(shape)
    return n**3 * (8 * rank + 32 * min(rank, _LOW_RANK) + 100) + 1500 * n**2


def _compact(indices: Array) -> Array | slice:
    return slice(indices[0], indices[-1] + 1) if len(indices) == np.ptp(indices) + 1 else indices


def by_parity(traces: Array) -> Array:
    """The order of the modes that puts the even ones first."""
    return np.argsort(traces[0] * traces[1] < 0, kind="stable")


class _Axis:
    """The fields that the faces normal to one axis send, in the precision `real`."""

    def __init__(self, line: Line, other: Line, factor: Array, weights: Array, real: type) -> None:
        self.line, self.other, self.rank = line, other, factor.shape[1]
        halves = _SIDES @ line.traces / 2
        self.driven = [_compact(np.flatnonzero(np.abs(half) > 1e-9 * np.abs(half).max())) for half in halves]
        self.traces = [half[modes].astype(real) for half, modes in zip(halves, self.driven, strict=True)]
        values: Array = line.values.astype(real)
        self.values = [values[:, modes] for modes in self.driven]
        terms = (values[:, :, None] * factor[:, None].astype(real)).reshape(len(values), -1)
        self.terms = [(own.T @ terms).reshape(own.shape[1], -1, self.rank) for own in self.values]
        """∫ X_r V_j V_l, as (j, l, r) for each parity of j."""
        self.across: Array | None = None
        if self.rank > _LOW_RANK:
            tangential: Array = other.values.astype(real)
            self.across = (tangential.T[:, :, None] * tangential).transpose(0, 2, 1) @ weights.T.astype(real)

    def amplitudes(self, z: Array) -> list[Array]:
        """U_m in the modes V_j, as (z, m, j) for each parity."""
        gaps = [self.other.squares[:, None] + self.line.squares[modes] for modes in self.driven]
        return [trace / (gap + z[:, None, None]).astype(z.dtype) for trace, gap in zip(self.traces, gaps, strict=True)]

    def table(self) -> Array:
        """∫ X_r V_j V_l for all j, as (r, j, l)."""
        result = np.zeros((len(self.line.squares), *self.terms[0].shape[1:]), self.terms[0].dtype)
        for modes, terms in zip(self.driven, self.terms, strict=True):
            result[modes] = terms
        return result.transpose(2, 0, 1)


def _parts(values: Array) -> Array:
    """Complex (z, ...) as real (z, 2, ...)."""
    return np.stack([values.real, values.imag], 1)


def _multiplied(products: Array) -> Array:
    """Complex products (..., 2, 2) of two parities, from those (..., 4, 4) of their real and imaginary parts."""
    return (
        products[..., ::2, ::2] - products[..., 1::2, 1::2] + 1j * (products[..., ::2, 1::2] + products[..., 1::2, ::2])
    )


def _brackets(axis: _Axis, parts: list[Array], columns: slice) -> Array:
    """∫ X_r U_m V_l for some l, as (m, l, z, parity and part, r), from the parts (m, z, 2, j) of some U_m."""
    rows, count = parts[0].shape[:2]
    result = np.empty((rows * count, 2, 2, (columns.stop - columns.start) * axis.rank), parts[0].dtype)
    for parity, (own, terms) in enumerate(zip(parts, axis.terms, strict=True)):
        for part in (0, 1):
            np.matmul(
                own[:, :, part].reshape(rows * count, -1),
                terms[:, columns].reshape(len(terms), -1),
                result[:, parity, part],
            )
    return result.reshape(rows, count, 4, -1, axis.rank).transpose(0, 3, 1, 2, 4)


def _crossing(x: _Axis, y: _Axis, along_x: list[Array], along_y: list[Array]) -> Array:
    """Without c₀, as (z, parity, m, parity, l), in tiles of m and l."""
    count, ny, nx = len(along_x[0]), len(y.line.squares), len(x.line.squares)
    first, second = (
        [np.ascontiguousarray(_parts(f).transpose(2, 0, 1, 3)) for f in fields] for fields in (along_x, along_y)
    )
    products, side = np.empty((ny, nx, count, 4, 4), first[0].dtype), math.isqrt(_BLOCK // (4 * count * x.rank))
    for m, l in itertools.product(slices(ny, side), slices(nx, side)):
        across, down = _brackets(x, [p[m] for p in first], l), _brackets(y, [p[l] for p in second], m)
        np.matmul(across, down.transpose(1, 0, 2, 4, 3), products[m, l])
    return np.ascontiguousarray(_multiplied(products).transpose(2, 3, 0, 4, 1))


def _by_terms(fields: list[Array], axis: _Axis, table: Array) -> Array:
    """X_r U_m in the modes, as (z, parity, m, l), for one term's table (j, l)."""
    return np.stack(
        [field @ table[modes].astype(field.dtype) for field, modes in zip(fields, axis.driven, strict=True)], 1
    )


def _low_rank_blocks(axes: Sequence[_Axis], fields: Sequence[list[Array]]) -> tuple[Array, list[Array]]:
    """The crossing and the two parallel blocks, term by term."""
    tables, count = [axis.table() for axis in axes], len(fields[0][0])
    ny, nx, dtype = tables[1].shape[1], tables[0].shape[1], fields[0][0].dtype
    crossing, parallel = (
        np.zeros((count, 2, ny, 2, nx), dtype),
        [np.zeros((2, count, 2, n, n), dtype) for n in (ny, nx)],
    )
    for terms in zip(*tables, strict=True):
        weighted = [_by_terms(*each) for each in zip(fields, axes, terms, strict=True)]
        crossing += weighted[0][:, :, :, None] * np.ascontiguousarray(weighted[1].transpose(0, 3, 1, 2))[:, None]
        for axis, own, field, across, total in zip(axes, weighted, fields, terms[::-1], parallel, strict=True):
            for parity, modes in enumerate(axis.driven):
                total[parity] += own[..., modes] @ field[parity].swapaxes(1, 2)[:, None] * across
    return crossing, [total.transpose(1, 2, 3, 0, 4) for total in parallel]


def _parallel(axis: _Axis, fields: list[Array]) -> Array:
    """Without c₀, as (z, parity, m, parity, n), by a sum over the nodes."""
    assert axis.across is not None
    count, size = fields[0].shape[:2]
    result = np.empty((count, 2, size, 2, size), fields[0].dtype)
    at_nodes = np.concatenate([_parts(field) @ own.T for field, own in zip(fields, axis.values, strict=True)], 1)
    for part in slices(count, _BLOCK // (2 * at_nodes[0].size)):
        own = at_nodes[part]
        for m in range(size):
            weighted = (own[:, :, m:] * axis.across[m, m:]).reshape(len(own), -1, own.shape[3])
            products = (weighted @ own[:, :, m].swapaxes(1, 2)).reshape(len(own), 4, -1, 4)
            block = _multiplied(products.transpose(0, 2, 3, 1))
            result[part, :, m, :, m:], result[part, :, m:, :, m] = (
                block.transpose(0, 2, 3, 1),
                block.transpose(0, 3, 1, 2),
            )
    return result


class Whole:
    """The matrices (z, boundary, boundary) for the field c₀ plus weights on the nodes of two lines."""

    def __init__(
        self, lines: Sequence[Line], constant: float, factors: Sequence[Array], order: Array | None, real: type
    ) -> None:
        """`order` holds the place of each sensor, unless they are sorted by face."""
        weights, n = factors[0] @ factors[1].T, max(len(line.squares) for line in lines)
        require_memory(40 * n**2 * (factors[0].shape[1] + len(weights)), "the linearized map", "use fewer points")
        x, y = lines
        self._axes = _Axis(x, y, factors[0], weights, real), _Axis(y, x, factors[1], weights.T, real)
        self._constant, self._size, self._order = constant, y.faces[1].places.stop, order

    def __call__(self, z: Array) -> Array:
        axes, fields = self._axes, [axis.amplitudes(z) for axis in self._axes]
        if axes[0].across is None:
            crossing, parallel = _low_rank_blocks(axes, fields)
        else:
            crossing, parallel = (
                _crossing(*axes, *fields),
                [_parallel(*each) for each in zip(axes, fields, strict=True)],
            )
        full = [np.zeros((len(z), 2, len(axis.other.squares), len(axis.line.squares)), z.dtype) for axis in axes]
        for axis, field, whole, block in zip(axes, fields, full, parallel, strict=True):
            for parity, modes in enumerate(axis.driven):
                whole[:, parity][..., modes] = field[parity]
            each = np.arange(whole.shape[2])
            block[:, :, each, :, each] += self._constant * np.einsum("zpmj,zqmj->mzpq", whole, whole)
        crossing += self._constant * full[0][:, :, :, None] * full[1].transpose(0, 3, 1, 2)[:, None]
        result, (x, y) = np.empty((len(z), self._size, self._size), z.dtype), (axis.line.faces for axis in axes)
        for block, heard, sent in ((parallel[0], x, x), (parallel[1], y, y), (crossing, x, y)):
            self._fill(result, block, heard, sent, mirror=heard is not sent)
        if self._order is not None:
            result = result[:, self._order[:, None], self._order]
        return result

    @staticmethod
    def _fill(result: Array, block: Array, heard: Sequence[Face], sent: Sequence[Face], mirror: bool) -> None:
        """From parities to sides, and from their modes to their sensors. With `mirror`, the transposed part too."""
        for face, rows in zip(heard, (block[:, 0] + block[:, 1], block[:, 0] - block[:, 1]), strict=True):
            seen = along(face.values, rows, 1).transpose(0, 2, 3, 1)
            for other, columns in zip(sent, (seen[:, 0] + seen[:, 1], seen[:, 0] - seen[:, 1]), strict=True):
                part = along(other.values, columns, 1)
                result[:, other.places, face.places] = part
                if mirror:
                    result[:, face.places, other.places] = part.swapaxes(1, 2)
