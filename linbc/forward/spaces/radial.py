"""A disc or a ball, separated into harmonics around it and a discretization of its diameter."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from ...bodies.round import Round
from ...bodies.sensors import Points, Sensors
from ...discretizations.modes import Modes, eigenpairs
from ...media.field import Field
from ...media.rings import on_shells
from ...numerics import sphere
from ...numerics.pieces import Pieces, whole_axis
from ...numerics.tensor import Array, along, like, real_product
from ...numerics.work import require_memory, serial_blas
from .product import Product
from .protocol import Coupling, Separated, Strata
from .scattered import CurvedSpace, ScatteredGrid

# An entry of a whole matrix costs about as much, for each shell, as so many products in the solve for one source.
_WHOLE_COST = 4


def _reach(modes: Modes) -> int:
    """The highest harmonic that goes with a scheme: the wavenumber of its last true mode, or its last polynomial."""
    exact = np.arange(modes.n) * math.pi / 2
    true = np.abs(np.sqrt(np.abs(modes.eigenvalues)) - exact) < 0.1
    return max(modes.n - 1, math.ceil(exact[np.cumprod(true).sum() - 1]))


class RadialSpace(CurvedSpace):
    """The modes R_lk(r) Y_j(θ), where the harmonic Y_j has the degree l, and R_lk has its parity along a diameter.

    The R_lk are Galerkin's solutions of −R'' − (d − 1)R'/r + l(l + d − 2)R/r² = μR among the scheme's functions.
    A diameter that is split must be so symmetrically.
    """

    body: Round

    def __init__(self, body: Round, modes: Modes) -> None:
        ndim, unsplit, size = body.ndim, modes.unsplit or modes, (modes.n + 1) // 2
        self.body, self.shape, self.top, self._pieces = body, (modes.n,) * ndim, _reach(unsplit), modes.pieces
        self.degrees, self.of_harmonic = (
            (max(len(unsplit.shapes), self.top + 1),) * ndim,
            sphere.degrees(self.top, ndim),
        )
        require_memory(1000 * size * len(self.of_harmonic), "the modes of this body", "use fewer points or modes")
        radii, weights = self.radii(self.shells(2 * len(unsplit.shapes)))
        values = self._pieces.values(radii / body.radius) * np.sqrt(weights)[:, None]
        slopes, mirrored = values @ self._pieces.derivative() / body.radius, self._pieces.mirrored(modes.shapes)
        self._series, squares = np.zeros((self.top + 1, self._pieces.size, size)), np.empty((self.top + 1, size))
        for parity in (0, 1):
            # An odd n has one odd function fewer. Its place is kept by a mode that is zero.
            count = (modes.n + 1 - parity) // 2
            own = np.linalg.svd(modes.shapes + (-1) ** parity * mirrored)[0][:, :count]
            own = own @ np.linalg.inv(np.linalg.qr(values @ own, mode="r"))
            across, around = ((v.T @ v) for v in (slopes @ own, values @ own / radii[:, None]))
            with serial_blas():
                for l in range(parity, self.top + 1, 2):
                    stiffness = across + l * (l + ndim - 2) * around
                    found, vectors = eigenpairs(stiffness, np.eye(count), modes.n / body.radius**2)
                    squares[l], self._series[l, :, :count] = np.pad(found, (0, size - count), "edge"), own @ vectors
        squares[0, 0] = 0
        self.squares, self.eigenvalues = squares, squares[self.of_harmonic].ravel()
        self.at_wall = self.radial(np.array([body.radius]))[:, 0]

    def shells(self, degree: int) -> Pieces:
        """A rule in 2r/R − 1 for polynomials in r up to a degree. Across rings it takes two modes times anything."""
        pieces, count = self._pieces, (degree + self.body.ndim + 1) // 2
        if pieces.count == 1:
            return whole_axis(count)
        edges, own = pieces.edges[pieces.count // 2 :].clip(0), np.array(pieces.counts[pieces.count // 2 :])
        return Pieces(
            2 * edges - 1, np.maximum(2 * own, own + np.ceil(count * np.diff(np.arcsin(edges)) * 2 / math.pi))
        )

    def radii(self, shells: Pieces) -> tuple[Array, Array]:
        """Its radii, and the weights of r^(d−1) dr."""
        radii = self.body.radius * (shells.nodes + 1) / 2
        return radii, shells.weights * self.body.radius / 2 * radii ** (self.body.ndim - 1)

    def radial(self, radii: Array) -> Array:
        """R_lk, as (l, radius, k)."""
        return self._pieces.values(radii / self.body.radius) @ self._series

    def strata(self, fields: Sequence[Field]) -> Strata | None:
        profiles = [field if field.is_constant else field.polar for field in fields]
        lines = [profile.roughest_line(0) for profile in profiles if profile and profile.varying in ((), (0,))]
        if len(lines) < len(fields):
            return None
        shells = self.shells(4 * max(self.degrees))
        radii, outward = self.radii(shells)
        values, weights = self.radial(radii), [shells.at_nodes(line.projected([shells])) * outward for line in lines]
        return Strata(self.of_harmonic[:, None], lambda l: [(values[l].T * each) @ values[l] for each in weights])

    def at(self, offsets: Array) -> Array:
        around = sphere.harmonics(self.body.chart(offsets), self.top)
        radial = self.radial(np.linalg.norm(offsets, axis=1)).swapaxes(0, 1)
        return (radial[:, self.of_harmonic] * around[:, :, None]).reshape(len(offsets), -1)

    def coupling(self, sensors: Sensors, smooth: bool) -> "RadialCoupling":
        assert isinstance(sensors, Points)
        return RadialCoupling(self, sensors, sensors.harmonics[0] if smooth and sensors.harmonics else self.top)

    def rule(self, degree: int, tolerance: float) -> "PolarGrid":
        return PolarGrid(self, degree, tolerance)

    def separated(self, coupling: Coupling, product: Product, tolerance: float, columns: int) -> Separated | None:
        assert isinstance(coupling, RadialCoupling) and isinstance(product.grid, PolarGrid)
        grid, count, radius = product.grid, coupling.around.shape[1], self.body.radius
        if _WHOLE_COST * count**2 > columns * len(grid.weights) * len(self.of_harmonic):
            return None
        degree = self.of_harmonic[:count]
        shells = grid.on_shells(product.weights + product.constant * grid.weights, count)
        fields = (self.radial(grid.radii) * self.at_wall[:, None])[: degree[-1] + 1] * radius**self.body.ndim
        size = float(np.abs(shells).max()) or 1.0
        whole = partial(_whole, shells / size, degree, fields, self.squares[: len(fields)], radius)
        return Separated(whole, size * radius ** (4 - 2 * self.body.ndim), coupling.around, together=16)


def _whole(shells: Array, degree: Array, fields: Array, squares: Array, radius: float, z: Array) -> Array:
    """Between two harmonics, Σ_r U_l(r) U_l'(r) ∫ c Y_j Y_j' over the shell r, where U_l is a harmonic's field."""
    radial = real_product(fields, radius**-2 / (squares[:, :, None] + z)).astype(z.dtype)
    result, starts = (
        np.empty((len(z), len(shells), len(shells)), z.dtype),
        np.searchsorted(degree, range(len(fields) + 1)),
    )
    for l, (first, last) in enumerate(pairwise(starts)):
        pairs = (radial[l:] * radial[l])[degree[first:] - l]
        block = real_product(shells[first:, first:last], pairs).transpose(2, 0, 1)
        result[:, first:, first:last], result[:, first:last, first:] = block, block.swapaxes(1, 2)
    return result


class RadialCoupling:
    """Through the harmonics, up to a degree, at the sensors."""

    def __init__(self, space: RadialSpace, sensors: Points, top: int) -> None:
        self.space, self.sensors = space, sensors
        self.around = sphere.harmonics(space.body.chart(sensors.offsets), min(top, space.top))
        self._at_wall = space.at_wall[space.of_harmonic[: self.around.shape[1]]]

    def inject(self, sources: Array) -> Array:
        return self.observe_transposed((sources.T * like(self.sensors.weights, sources)).T)

    def observe(self, amplitudes: Array) -> Array:
        used = amplitudes[: self._at_wall.size].reshape(*self._at_wall.shape, -1)
        return along(self.around, real_product(self._at_wall[:, None], used)[:, 0], 0).reshape(
            -1, *amplitudes.shape[1:]
        )

    def observe_transposed(self, values: Array) -> Array:
        result = np.zeros((self.space.size, values[0].size), values.dtype)
        loads = along(self.around.T, values, 0).reshape(len(self._at_wall), 1, -1)
        result[: self._at_wall.size] = (like(self._at_wall, loads)[:, :, None] * loads).reshape(self._at_wall.size, -1)
        return result.reshape(-1, *values.shape[1:])


class PolarGrid(ScatteredGrid):
    """Values are arrays (direction, radius, ...)."""

    def __init__(self, space: RadialSpace, degree: int, tolerance: float) -> None:
        body, product, self._shells = space.body, 2 * max(space.degrees), space.shells(degree)
        self.radii, outward = space.radii(self._shells)
        units, around = sphere.rule(degree // 2 - max(space.degrees) + space.top + 1, body.ndim)
        self._units = units
        size = len(units) * (len(self.radii) + len(space.of_harmonic))
        require_memory(40 * size, "integrating the coefficients", "use fewer points or modes")
        super().__init__(body.box, units[:, None] * self.radii[:, None], np.outer(around, outward), product, tolerance)
        self._around, self._radial = sphere.harmonics(units, space.top), space.radial(self.radii)[space.of_harmonic]

    def sample(self, field: Field) -> Array:
        return super().sample(field) if field.polar is None else on_shells(field.polar, self._shells, self._units)

    def evaluate(self, amplitudes: Array) -> Array:
        lines = real_product(self._radial, amplitudes.reshape(len(self._radial), self._radial.shape[2], -1))
        return along(self._around, lines, 0).reshape(*self.weights.shape, *amplitudes.shape[1:])

    def integrate(self, weighted: Array) -> Array:
        lines = along(self._around.T, weighted.reshape(*self.weights.shape, -1), 0)
        return real_product(self._radial.swapaxes(1, 2), lines).reshape(-1, *weighted.shape[2:])

    def on_shells(self, weights: Array, count: int) -> Array:
        """Σ weights · Y_j Y_j' over the directions, as (j, j', radius), for the first harmonics."""
        require_memory(16 * count**2 * len(self.radii), "the products of harmonics", "use fewer points or modes")
        around = self._around[:, :count]
        return np.stack([(around.T * column) @ around for column in weights.T], -1)

    def gram(self, weights: Array) -> Array:
        shells, across = self.on_shells(weights, len(self._radial)), self._radial.swapaxes(0, 1)
        return np.vstack(
            [
                own.T @ (row.T[:, :, None] * across).reshape(len(own), -1)
                for own, row in zip(self._radial, shells, strict=True)
            ]
        )


radial_space = lru_cache(maxsize=3)(RadialSpace)
