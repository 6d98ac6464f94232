"""Any curved body: Galerkin's method on functions of its bounding box, made orthonormal inside it."""

import math
from functools import lru_cache

import numpy as np
import scipy.linalg

from ...bodies.curve import Curve
from ...bodies.sensors import Points, Sensors
from ...discretizations.modes import Modes, eigenpairs
from ...numerics import legendre, sphere
from ...numerics.tensor import Array
from ...numerics.work import require_memory
from .scattered import NEGLIGIBLE, CurvedSpace, MatrixGrid, PointCoupling, simplex

_POWERS = 3
# The degree of a quadrature rule that follows a pole at a distance of half the bounding box.
_PER_POLE = 20
# Their size beside the other functions. It drops their combinations where these sink below the error of that rule.
_FAINT = 1e-4


class FittedSpace(CurvedSpace):
    """Products of the scheme's functions, ordered like polynomials by their degree, up to a total degree below n.

    Neumann data are natural in Galerkin's method, so the functions need not know the boundary. In front
    of a bay the waves have singularities, which slow polynomials down; a few functions with poles there take them up.
    """

    body: Curve
    is_dense = True

    def __init__(self, body: Curve, modes: Modes) -> None:
        box, n = body.box, modes.n
        self.body, self.shape = body, (n,) * box.ndim
        self._series = modes.shapes @ np.linalg.qr(modes.shapes[:n].T)[0]
        self.degrees = (min(len(self._series), math.ceil(math.pi * n / 2)),) * box.ndim
        self._indices = np.unravel_index(simplex(n, box.ndim), self.shape)
        self._kept: Array | slice = slice(None)
        self._least_degree = math.ceil(_PER_POLE * box.half.max() / body.foci[1].min(initial=math.inf))
        offsets, weights = body.interior(max(2 * max(self.degrees), self._least_degree))
        require_memory(40 * len(weights) * len(self._indices[0]), "the modes of this body", "use fewer points")
        root = np.sqrt(weights)[:, None]
        triangle, order = scipy.linalg.qr(
            np.linalg.qr(self._products(offsets) * root, mode="r"), mode="r", pivoting=True
        )
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > 10 * NEGLIGIBLE * abs(triangle[0, 0])))
        self._kept = order[:rank]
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
            result = result * (series.T @ legendre.values(offsets[:, axis] / half, count).T)[index]
        return np.vstack([result, self._singular(offsets, slope).T])[self._kept].T

    def _singular(self, offsets: Array, slope: int | None) -> Array:
        """The two parts of conj(w)^j / w, for w the offset from each pole: a singular wave's series in λ."""
        poles, distances = self.body.foci
        w, j = ((offsets @ [1, 1j])[:, None] - poles)[..., None], np.arange(_POWERS)
        values = (w.conj() / self.body.diameter) ** j * (_FAINT * distances[:, None]) / w
        if slope is not None:
            values *= (1, -1j)[slope] * j / w.conj() - (1, 1j)[slope] / w
        return values.reshape(len(offsets), -1).view(float)

    def at(self, offsets: Array) -> Array:
        return self._products(offsets) @ self._coefficients

    def _fine_sensors(self, least: int = 0) -> Points:
        counts = self.body.counts_up_to(max(3 * max(self.degrees), least))
        return Points(self.body, *self.body.boundary(counts))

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
        around = sphere.harmonics(self.body.chart(sensors.offsets), top)
        return PointCoupling(around @ (fine.harmonics[1][: around.shape[1]] @ self.at(fine.offsets)), sensors)

    def rule(self, degree: int, tolerance: float) -> MatrixGrid:
        return MatrixGrid(self, *self.body.interior(max(degree, self._least_degree)), tolerance)


fitted_space = lru_cache(maxsize=3)(FittedSpace)
