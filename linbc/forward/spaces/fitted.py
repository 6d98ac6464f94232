"""Any curved body: Galerkin's method on functions of its bounding box, made orthonormal inside it."""

import math
from functools import lru_cache

import numpy as np
import scipy.linalg

from ...bodies.sensors import Points, Sensors
from ...bodies.shell import Shell
from ...discretizations.modes import Modes, eigenpairs
from ...numerics import legendre, sphere
from ...numerics.tensor import Array
from ...numerics.work import require_memory
from .scattered import NEGLIGIBLE, CurvedSpace, MatrixGrid, PointCoupling, simplex


class FittedSpace(CurvedSpace):
    """Products of the scheme's functions, ordered like polynomials by their degree, up to a total degree below n.

    Neumann data are natural in Galerkin's method, so the functions need not know the boundary.
    """

    is_dense = True

    def __init__(self, body: Shell, modes: Modes) -> None:
        box, n = body.box, modes.n
        self.body, self._shell, self.shape = body, body, (n,) * box.ndim  # type: ignore[assignment]
        self._series = modes.shapes @ np.linalg.qr(modes.shapes[:n].T)[0]
        self.degrees = (min(len(self._series), math.ceil(math.pi * n / 2)),) * box.ndim
        self._indices = np.unravel_index(simplex(n, box.ndim), self.shape)
        offsets, weights = self.body.interior(2 * max(self.degrees))
        require_memory(40 * len(weights) * len(self._indices[0]), "the modes of this body", "use fewer points")
        root = np.sqrt(weights)[:, None]
        triangle, order = scipy.linalg.qr(
            np.linalg.qr(self._products(offsets) * root, mode="r"), mode="r", pivoting=True
        )
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > 10 * NEGLIGIBLE * abs(triangle[0, 0])))
        self._indices = tuple(index[order[:rank]] for index in self._indices)
        stiffness = np.zeros((rank, rank))
        for axis in range(box.ndim):
            slopes = self._products(offsets, axis) * root
            slopes = scipy.linalg.solve_triangular(triangle[:rank, :rank], slopes.T, "T", check_finite=False)
            stiffness += slopes @ slopes.T
        self.eigenvalues, vectors = eigenpairs(stiffness, np.eye(rank), n / box.half.max() ** 2)
        self.eigenvalues[0] = 0
        self._coefficients = scipy.linalg.solve_triangular(triangle[:rank, :rank], vectors, check_finite=False)

    def _products(self, offsets: Array, slope: int | None = None) -> Array:
        """The functions at points, or their derivatives along an axis."""
        result, count = np.ones((1, 1)), len(self._series)
        for axis, (half, index) in enumerate(zip(self.box.half, self._indices, strict=True)):
            series = legendre.derivative(count) @ self._series / half if axis == slope else self._series
            result = result * (legendre.values(offsets[:, axis] / half, count) @ series)[:, index]
        return result

    def at(self, offsets: Array) -> Array:
        return self._products(offsets) @ self._coefficients

    def _fine_sensors(self, least: int = 0) -> Points:
        return self._shell.sensors_up_to(max(3 * max(self.degrees), least))

    def slips(self) -> Array:
        """‖∂_ν v_k‖² on the boundary, which would be zero for the true modes."""
        sensors = self._fine_sensors()
        slopes = sum(self._products(sensors.offsets, i) * nu[:, None] for i, nu in enumerate(sensors.normals.T))
        return sensors.weights @ (slopes @ self._coefficients) ** 2

    def coupling(self, sensors: Sensors, smooth: bool) -> PointCoupling:
        assert isinstance(sensors, Points)
        if not (smooth and sensors.harmonics):
            return PointCoupling(self.at(sensors.offsets), sensors)
        top = sensors.harmonics[0]
        fine = self._fine_sensors(top)
        assert fine.harmonics is not None
        around = sphere.harmonics(self._shell.chart(sensors.offsets), top)
        return PointCoupling(around @ (fine.harmonics[1][: around.shape[1]] @ self.at(fine.offsets)), sensors)

    def rule(self, degree: int, tolerance: float) -> MatrixGrid:
        return MatrixGrid(self, *self.body.interior(degree), tolerance)


fitted_space = lru_cache(maxsize=3)(FittedSpace)
