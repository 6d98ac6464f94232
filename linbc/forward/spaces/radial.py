"""A disc or a ball, separated into harmonics around it and a discretization of its diameter."""

import math
from functools import lru_cache, partial

import numpy as np

from ...bodies.round import Round
from ...bodies.sensors import Points, Sensors
from ...discretizations.modes import Modes, eigenpairs
from ...media.field import Field
from ...numerics import legendre, sphere
from ...numerics.tensor import Array, along
from ...numerics.work import require_memory, serial_blas
from .protocol import Coupling, Separated
from .scattered import CurvedSpace, ScatteredGrid


def _real_product(matrices: Array, values: Array) -> Array:
    """Real matrices (j, a, b) times values (j, b, column), real or complex."""
    return (matrices @ np.ascontiguousarray(values).view(np.float64)).view(values.dtype)


def _reach(modes: Modes) -> int:
    """The highest harmonic that goes with a scheme: the wavenumber of its last true mode, or its last polynomial."""
    exact = np.arange(modes.n) * math.pi / 2
    true = np.abs(np.sqrt(np.abs(modes.eigenvalues)) - exact) < 0.1
    return max(modes.n - 1, math.ceil(exact[np.cumprod(true).sum() - 1]))


class RadialSpace(CurvedSpace):
    """The modes R_lk(r) Y_j(θ), where the harmonic Y_j has the degree l, and R_lk has its parity along a diameter.

    The R_lk are Galerkin's solutions of −R'' − (d − 1)R'/r + l(l + d − 2)R/r² = μR among the scheme's functions.
    """

    body: Round

    def __init__(self, body: Round, modes: Modes) -> None:
        ndim, count, size = body.ndim, len(modes.shapes), modes.n // 2
        self.body, self.shape, self.top = body, (modes.n,) * ndim, _reach(modes)
        self.degrees, self.of_harmonic = (max(count, self.top + 1),) * ndim, sphere.degrees(self.top, ndim)
        require_memory(1000 * size * len(self.of_harmonic), "the modes of this body", "use fewer points or modes")
        radii, weights = body.radii(2 * count)
        values = legendre.values(radii / body.radius, count) * np.sqrt(weights)[:, None]
        slopes = values @ legendre.derivative(count) / body.radius
        self._series, squares = np.empty((self.top + 1, count, size)), np.empty((self.top + 1, size))
        for parity in (0, 1):
            own = np.linalg.svd(modes.shapes * (np.arange(count) % 2 == parity)[:, None])[0][:, :size]
            own = own @ np.linalg.inv(np.linalg.qr(values @ own, mode="r"))
            across, around = ((v.T @ v) for v in (slopes @ own, values @ own / radii[:, None]))
            with serial_blas():
                for l in range(parity, self.top + 1, 2):
                    stiffness = across + l * (l + ndim - 2) * around
                    squares[l], vectors = eigenpairs(stiffness, np.eye(size), modes.n / body.radius**2)
                    self._series[l] = own @ vectors
        squares[0, 0] = 0
        self.squares, self.eigenvalues = squares, squares[self.of_harmonic].ravel()
        self.at_wall = self.radial(np.array([body.radius]))[:, 0]

    def radial(self, radii: Array) -> Array:
        """R_lk, as (l, radius, k)."""
        return legendre.values(radii / self.body.radius, self._series.shape[1]) @ self._series

    def at(self, offsets: Array) -> Array:
        around = sphere.harmonics(self.body.chart(offsets), self.top)
        radial = self.radial(np.linalg.norm(offsets, axis=1)).swapaxes(0, 1)
        return (radial[:, self.of_harmonic] * around[:, :, None]).reshape(len(offsets), -1)

    def coupling(self, sensors: Sensors, smooth: bool) -> "RadialCoupling":
        assert isinstance(sensors, Points)
        return RadialCoupling(self, sensors, sensors.harmonics[0] if smooth and sensors.harmonics else self.top)

    def rule(self, degree: int, tolerance: float) -> "PolarGrid":
        return PolarGrid(self, degree, tolerance)

    def separated(self, coupling: Coupling, field: Field, tolerance: float, columns: int) -> Separated:
        assert isinstance(coupling, RadialCoupling)
        grid, count = self.grid_for(self.degrees, [field], tolerance), coupling.around.shape[1]
        assert isinstance(grid, PolarGrid)
        used = self.of_harmonic[count - 1] + 1
        fields = self.radial(grid.radii)[:used] * self.at_wall[:used, None]
        return partial(_whole, coupling, grid.on_shells(grid.weights * grid.sample(field), count), fields, self.squares)


def _whole(coupling: "RadialCoupling", shells: Array, fields: Array, squares: Array, z: Array) -> Array:
    """Between two harmonics, Σ_r U_l(r) U_l'(r) ∫ c Y_j Y_j' over the shell r, where U_l is a harmonic's field."""
    around, degree = coupling.around, coupling.space.of_harmonic[: len(shells)]
    radial = _real_product(fields, 1 / (squares[: len(fields), :, None] + z))
    result = np.empty((len(shells), len(shells), len(z)), complex)
    for l, first in enumerate(np.searchsorted(degree, np.arange(len(fields)))):
        rows = slice(first, np.searchsorted(degree, l + 1))
        block = _real_product(shells[first:, rows], radial[degree[first:]] * radial[l])
        result[first:, rows], result[rows, first:] = block, block.swapaxes(0, 1)
    return along(around * coupling.sensors.weights[:, None], along(around, result, 0), 1).transpose(2, 0, 1)


class RadialCoupling:
    """Through the harmonics, up to a degree, at the sensors."""

    def __init__(self, space: RadialSpace, sensors: Points, top: int) -> None:
        self.space, self.sensors = space, sensors
        self.around = sphere.harmonics(space.body.chart(sensors.offsets), min(top, space.top))
        self._at_wall = space.at_wall[space.of_harmonic[: self.around.shape[1]]]

    def inject(self, sources: Array) -> Array:
        return self.observe_transposed((sources.T * self.sensors.weights).T)

    def observe(self, amplitudes: Array) -> Array:
        used = amplitudes[: self._at_wall.size].reshape(*self._at_wall.shape, -1)
        return along(self.around, _real_product(self._at_wall[:, None], used)[:, 0], 0).reshape(
            -1, *amplitudes.shape[1:]
        )

    def observe_transposed(self, values: Array) -> Array:
        result = np.zeros((self.space.size, values[0].size), values.dtype)
        loads = along(self.around.T, values, 0).reshape(len(self._at_wall), 1, -1)
        result[: self._at_wall.size] = (self._at_wall[:, :, None] * loads).reshape(self._at_wall.size, -1)
        return result.reshape(-1, *values.shape[1:])


class PolarGrid(ScatteredGrid):
    """Values are arrays (direction, radius, ...)."""

    def __init__(self, space: RadialSpace, degree: int, tolerance: float) -> None:
        body, product = space.body, 2 * max(space.degrees)
        (self.radii, outward), (units, around) = (
            body.radii(degree),
            sphere.rule(degree // 2 - max(space.degrees) + space.top + 1, body.ndim),
        )
        size = len(units) * (len(self.radii) + len(space.of_harmonic))
        require_memory(40 * size, "integrating the coefficients", "use fewer points or modes")
        super().__init__(body.box, units[:, None] * self.radii[:, None], np.outer(around, outward), product, tolerance)
        self._around, self._radial = sphere.harmonics(units, space.top), space.radial(self.radii)[space.of_harmonic]

    def evaluate(self, amplitudes: Array) -> Array:
        lines = _real_product(self._radial, amplitudes.reshape(len(self._radial), self._radial.shape[2], -1))
        return along(self._around, lines, 0).reshape(*self.weights.shape, *amplitudes.shape[1:])

    def integrate(self, weighted: Array) -> Array:
        lines = along(self._around.T, weighted.reshape(*self.weights.shape, -1), 0)
        return _real_product(self._radial.swapaxes(1, 2), lines).reshape(-1, *weighted.shape[2:])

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
