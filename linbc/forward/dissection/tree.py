"""Nested dissection of the square by impedance maps (Gillman, Barnett and Martinsson, 2015).

On a box's boundary, f = ∂_ν u + ηu enters and g = −∂_ν u + ηu leaves, both as coefficients of the modes on each
element's edge, and in units of an element's half width. A box is its map g = G f + h, where h comes from loads inside.
With η beside κ in the complex plane the boundary absorbs, so no box can resonate. What leaves one box enters the next,
which makes u continuous and balances the flux: the solution is that of conforming Galerkin elements.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...discretizations.modes import Modes
from ...numerics.tensor import Array, frozen, real_product
from .algebra import Workers, solve
from .mesh import Mesh

# Threads share the boxes after so many halvings, and the products above them.
_HALVINGS = 4


class Box(NamedTuple):
    """A rectangle of elements."""

    x: int
    y: int
    width: int
    height: int

    def halves(self) -> tuple["Box", "Box"]:
        x, y, width, height = self
        if width >= height:
            return Box(x, y, width // 2, height), Box(x + width // 2, y, width - width // 2, height)
        return Box(x, y, width, height // 2), Box(x, y + height // 2, width, height - height // 2)

    def of(self, grid: Array) -> Array:
        return grid[self.x : self.x + self.width, self.y : self.y + self.height]


@lru_cache(maxsize=1024)
def boundary(width: int, height: int) -> tuple[Array, tuple[Array, ...]]:
    """The middles x + iy of a box's edges, in the order of its map, and for each half the order with the cut first."""
    if width == height == 1:
        return np.array([0.5j, 1 + 0.5j, 0.5, 0.5 + 1j]), ()
    a, b = (boundary(*half[2:])[0] + complex(*half[:2]) for half in Box(0, 0, width, height).halves())
    cut, in_a, in_b = np.intersect1d(a, b, return_indices=True)
    orders = tuple(np.append(i, np.delete(np.arange(len(edges)), i)) for i, edges in ((in_a, a), (in_b, b)))
    return np.append(a[orders[0][len(cut) :]], b[orders[1][len(cut) :]]), orders


@lru_cache(maxsize=64)
def _gauged_identity(modes: Modes, edges: int, dtype: np.dtype) -> Array:
    """I + Σ wwᵀ over the corners inside a cut.

    Opposite point loads w on the two edges at a corner excite nothing, so the cut fixes its data only up to them.
    """
    loads = np.kron(np.eye(edges - 1, edges), modes.trace[1]) - np.kron(np.eye(edges - 1, edges, 1), modes.trace[0])
    return frozen((np.eye(edges * modes.n) + loads.T @ loads / (modes.trace**2).sum()).astype(dtype))


@dataclass(frozen=True)
class _Node:
    inward: Array
    """From f, and then from the loads, to the data that enter the two halves across the cut, or to u at the nodes."""
    halves: tuple["_Node", ...] = ()


_DEAD_END = _Node(np.empty((0, 0)))


class Dissection:
    """The factorization for a potential, which is given times the weights, as (element, node).

    `fields` (element, node, column) holds incident fields, if they are to drive the scattered ones as loads −V u.
    Unless it `descends`, it keeps nothing of the way back down.
    """

    def __init__(
        self,
        mesh: Mesh,
        kappa: complex,
        eta: complex,
        potential: Array,
        fields: Array | None,
        workers: Workers,
        descends: bool,
    ) -> None:
        self.workers, self.descends = workers, descends
        modes, dtype, count = mesh.axis.modes, mesh.dtype, mesh.axis.count
        self.mesh, self.n, self.eta, self.potential, self.fields = mesh, modes.n, eta, potential, fields
        self.columns = 0 if fields is None else fields.shape[2]
        self.scatters = np.append(potential.any(1), False)[mesh.slots]
        identity = np.eye(self.n)
        line = np.diag(modes.eigenvalues + kappa**2 / 2) + eta * modes.trace.T @ modes.trace
        self.water = (np.kron(line, identity) + np.kron(identity, line)).astype(dtype)
        self.shapes = mesh.axis.shapes.astype(np.finfo(dtype).dtype)
        self.pairs = (self.shapes[:, :, None] * self.shapes[:, None]).reshape(len(self.shapes), -1).T.copy()
        sides = [np.kron(end, identity) for end in modes.trace] + [np.kron(identity, end) for end in modes.trace]
        self.trace = np.vstack(sides).astype(self.shapes.dtype)
        self.known: dict[Box, tuple[Array, _Node]] = {}
        self.whole = Box(0, 0, count, count)
        self.parts = [self.whole]
        if workers.count > 1 and count**2 >= 2**_HALVINGS:
            for _ in range(_HALVINGS):
                self.parts = [half for part in self.parts for half in part.halves()]

    def factor(self) -> Array:
        """[G, h] of the square."""
        self.known.update(
            zip(self.parts, self.workers.map(lambda part: self._map(part, Workers()), self.parts), strict=True)
        )
        outgoing, self.root = self._map(self.whole, self.workers)
        self.known.clear()
        return outgoing

    def _map(self, box: Box, workers: Workers) -> tuple[Array, _Node]:
        if box in self.known:
            return self.known.pop(box)
        # All boxes of one shape that hold only water are the same.
        water = None if box.of(self.scatters).any() else Box(-1, -1, box.width, box.height)
        if water in self.known:
            return self.known[water]
        result = self._element(box) if box.width == box.height == 1 else self._merge(box, workers)
        if water:
            self.known[water] = result
        return result

    def _on_both_axes(self, matrix: Array, array: Array) -> Array:
        size = matrix.shape[1]
        first = real_product(matrix, array.reshape(size, -1))
        return real_product(matrix, first.reshape(len(matrix), size, -1)).reshape(len(matrix) ** 2, -1)

    def _element(self, box: Box) -> tuple[Array, _Node]:
        """Solve (A + η BBᵀ) u = B f − V u_incident, where Bᵀ is the trace, for g = 2η Bᵀu − f."""
        n, slot, scatters = self.n, self.mesh.slots[box.x, box.y], self.scatters[box.x, box.y]
        potential = self.potential[slot] * scatters
        gram = real_product(self.pairs, real_product(self.pairs, potential.reshape(len(self.shapes), -1).T).T)
        matrix = (self.water.reshape(n, n, n, n) + gram.reshape(n, n, n, n).swapaxes(1, 2)).reshape(n * n, -1)
        loads = self.trace.T
        if self.fields is not None:
            loads = np.hstack([loads, self._on_both_axes(self.shapes.T, -potential[:, None] * self.fields[slot])])
        u = np.ascontiguousarray(solve(matrix, loads))
        outgoing = real_product(self.trace, u)
        outgoing *= 2 * self.eta
        outgoing.ravel()[:: outgoing.shape[1] + 1][: 4 * n] -= 1
        if not self.descends:
            return outgoing, _DEAD_END
        values = self._on_both_axes(self.shapes, u)
        if self.fields is not None and scatters:
            self.fields[slot] += values[:, 4 * n :]
        return outgoing, _Node(np.ascontiguousarray(values[:, : 4 * n]))

    def _cut_first(self, half: tuple[Array, Array]) -> tuple[Array, Array]:
        """G and h, from a half's map and the order of its edges."""
        outgoing, order = half
        size = len(outgoing)
        rows = outgoing.reshape(len(order), -1).take(order, 0).reshape(size, -1)
        return rows[:, :size].reshape(size, -1, self.n).take(order, 1).reshape(size, size), rows[:, size:]

    def _merge(self, box: Box, workers: Workers) -> tuple[Array, _Node]:
        """Eliminate what enters the halves a and b across the cut: x = (G_b f_b + h_b)|cut, y = (G_a f_a + h_a)|cut."""
        maps, nodes = zip(*(self._map(half, workers) for half in box.halves()), strict=True)
        orders = boundary(box.width, box.height)[1]
        (a, loads_a), (b, loads_b) = workers.map(self._cut_first, list(zip(maps, orders, strict=True)))
        del maps
        edges = min(box.width, box.height)
        cut = edges * self.n
        middle, size = len(a) - cut, len(a) + len(b) - 2 * cut
        echo = workers.product(b[:cut, :cut], a[:cut])
        matrix = _gauged_identity(self.mesh.axis.modes, edges, a.dtype) - echo[:, :cut]
        inverse = solve(matrix, np.eye(cut, dtype=a.dtype))
        inward = np.empty((2 * cut, size + self.columns), a.dtype)
        x, y = inward[:cut], inward[cut:]
        workers.product(
            inverse, np.hstack([echo[:, cut:], b[:cut, cut:], b[:cut, :cut] @ loads_a[:cut] + loads_b[:cut]]), out=x
        )
        workers.product(a[:cut, :cut], x, out=y)
        y[:, :middle] += a[:cut, cut:]
        y[:, size:] += loads_a[:cut]
        outgoing = np.empty((size, size + self.columns), a.dtype)

        def fill(own: slice, half: Array, loads: Array, entering: Array) -> None:
            np.matmul(half[cut:, :cut], entering, out=outgoing[own])
            outgoing[own, own] += half[cut:, cut:]
            outgoing[own, size:] += loads[cut:]

        workers.map(lambda rows: fill(*rows), [(slice(middle), a, loads_a, x), (slice(middle, size), b, loads_b, y)])
        return outgoing, _Node(inward, nodes) if self.descends else _DEAD_END

    def descend(self, incoming: Array) -> Array:
        """The total fields (point, column), from the f that enters the square."""
        shape = (*self.potential.shape, incoming.shape[1])
        fields = np.empty(shape, incoming.dtype) if self.fields is None else self.fields
        waiting: list[tuple[Box, _Node, Array]] = []

        def enter(box: Box, node: _Node, f: Array, stops: list[Box]) -> None:
            if box in stops:
                waiting.append((box, node, f))
            elif node.halves:
                across = (self.workers.product if stops else np.matmul)(node.inward[:, : len(f)], f)
                if self.columns:
                    across += node.inward[:, len(f) :]
                across, rest = across.reshape(2, -1, self.n, shape[2]), f.reshape(-1, self.n, shape[2])
                orders, cut = boundary(box.width, box.height)[1], across.shape[1]
                for half, child, order, entering in zip(box.halves(), node.halves, orders, across, strict=True):
                    own, rest = rest[: len(order) - cut], rest[len(order) - cut :]
                    if half.of(self.mesh.slots).max() >= 0:
                        data = np.empty((len(order), self.n, shape[2]), f.dtype)
                        data[order[:cut]], data[order[cut:]] = entering, own
                        enter(half, child, data.reshape(-1, shape[2]), stops)
            elif self.columns:
                fields[self.mesh.slots[box.x, box.y]] += node.inward @ f
            else:
                np.matmul(node.inward, f, out=fields[self.mesh.slots[box.x, box.y]])

        enter(self.whole, self.root, incoming, self.parts)
        self.workers.map(lambda part: enter(*part, []), waiting)
        return fields.reshape(-1, shape[2])
