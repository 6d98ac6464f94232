"""Sobolev norms of whole order, as sums of squares: of polynomials on the box, and of traces on its boundary."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..bodies.box import Box
from ..bodies.sensors import FaceSensors, Points
from ..errors import InputError
from ..forward.records import Layout
from ..numerics import legendre, sphere
from ..numerics.tensor import Array, apply, outer

_SPLINE = 7
MOST_TRACE_ORDER = 4
# Transforms are integrated up to this wavenumber of the reference box, by dimension.
_REACH = {1: 2000, 2: 250, 3: 50}


def _slopes(count: int, half: float, order: int) -> list[Array]:
    """The matrices from Legendre coefficients to those of each derivative, scaled so that norms are sums."""
    return [np.linalg.matrix_power(legendre.derivative(count) / half, k) * math.sqrt(half) for k in range(order + 1)]


def _terms(axes: Sequence[Sequence[Array]], array: Array, order: int) -> Iterator[Array]:
    """Each mixed derivative of at most this order. An axis lists a matrix for each derivative that it has."""
    for powers in itertools.product(*(range(len(matrices)) for matrices in axes)):
        if sum(powers) <= order:
            yield apply([matrices[k] for matrices, k in zip(axes, powers, strict=True)], array)


def field_norm(coefficients: Array, box: Box, order: int) -> float:
    """‖φ‖ in H^order(Ω), the root of Σ ‖∂^α φ‖² over |α| ≤ order, for a Legendre series."""
    axes = [_slopes(count, half, order) for count, half in zip(coefficients.shape, box.half, strict=True)]
    return math.hypot(*(float(np.linalg.norm(term)) for term in _terms(axes, coefficients, order)))


def weak_norm(coefficients: Array, box: Box, order: int) -> float:
    """For a negative order, the root of (2π)^−d ∫ (1 + |ξ|²)^order |F[φ]|² dξ, with φ zero outside the box.

    The transform of the Legendre polynomial P_n is 2 (−i)^n j_n, with the spherical Bessel function j_n.
    """
    from scipy.special import spherical_jn

    reach, (nodes, weights) = _REACH[box.ndim], legendre.gauss(10)
    matrices, squares = [], []
    for axis, (count, half) in enumerate(zip(coefficients.shape, box.half, strict=True)):
        # Panels grow from the width of the weight's peak to that of two periods of |F|².
        first = min(half, 1.0)
        edges = np.concatenate([[0], first * 3.0 ** np.arange(math.log(5 / first, 3)), np.arange(6, reach, 6.0)])
        widths = np.diff(edges)[:, None] / 2
        k, w, n = (edges[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel(), np.arange(count)
        matrix = spherical_jn(n, k[:, None]) * (-1j) ** n * np.sqrt(np.outer(w, 2 * n + 1) * half / math.pi)
        # φ is real, so half of the first axis serves.
        matrices.append(np.vstack([matrix, matrix.conj()]) if axis else matrix * math.sqrt(2))
        squares.append(np.tile(k / half, 2 if axis else 1) ** 2)
    power = np.abs(apply(matrices, coefficients.astype(complex))) ** 2
    beyond = max(box.jacobian * np.sum(coefficients**2) - power.sum(), 0)
    # What lies beyond the reach comes from jumps, whose power falls like 1/ξ².
    far = (1 + (reach / box.half.max()) ** 2 * (1 - 2 * order) ** (-1 / order)) ** order
    return math.sqrt(np.sum(power * (1 + outer(squares, np.add)) ** order) + beyond * far)


def _around(sensors: Points) -> Array:
    """The matrix of d/ds along a curve, or of the root of −Δ on a sphere, for sensors that lie evenly."""
    if sensors.harmonics is None:
        raise InputError(
            "a norm with derivatives along the boundary needs the body's own sensors: use Solver.sensors()"
        )
    (top, analysis), ndim = sensors.harmonics, sensors.box.ndim
    units, degree = sensors.body.chart(sensors.offsets), sphere.degrees(top, ndim)  # type: ignore[attr-defined]
    stretch = np.linalg.norm(sensors.body.surface(units)[1], axis=1) ** (1 / (ndim - 1))  # type: ignore[attr-defined]
    around = sphere.harmonics(units, top) * np.sqrt(degree * (degree + ndim - 2))
    if ndim == 2:  # Sines turn into cosines, and cosines into minus sines.
        around[:, 1::2], around[:, 2::2] = around[:, 2::2].copy(), -around[:, 1::2]
    return around / stretch[:, None] @ analysis


def trace_terms(traces: Array, layout: Layout, order: int) -> Iterator[Array]:
    """Arrays (..., record) whose squares add up to the square of each record's norm in H^order((0, T) × ∂Ω).

    The traces (record, t, boundary) are read as splines in time, and as polynomials on each face.
    """
    from scipy.interpolate import make_interp_spline

    sensors, (nodes, weights) = layout.sensors, legendre.gauss(4)
    spline = make_interp_spline(np.arange(layout.nt), traces.transpose(1, 2, 0), k=_SPLINE)
    times = (np.arange(layout.nt - 1)[:, None] + (nodes + 1) / 2).ravel()
    root = np.sqrt(np.tile(weights, layout.nt - 1) * layout.dt / 2)[:, None]
    if not isinstance(sensors, FaceSensors):
        slope, areas = _around(sensors), np.sqrt(sensors.weights)[:, None, None]
        for k in range(order + 1):
            term = spline(times, k).swapaxes(0, 1) * (root / layout.dt**k)
            for _ in range(order + 1 - k):
                yield term * areas
                term = np.tensordot(slope, term, 1)
        return
    along = [
        [matrix @ legendre.analysis(count) for matrix in _slopes(count, half, order)]
        for count, half in zip(sensors.counts, sensors.box.half, strict=True)
    ]
    for k in range(order + 1):
        for normal, face in enumerate(sensors.split(spline(times, k).swapaxes(0, 1) * (root / layout.dt**k))):
            yield from _terms([*along[:normal], [np.eye(2)], *along[normal + 1 :]], face, order - k)


def trace_norms(traces: Array, layout: Layout, order: int) -> Array:
    """‖f‖ in H^order((0, T) × ∂Ω) for each record."""
    return np.sqrt(sum((term**2).reshape(-1, len(traces)).sum(0) for term in trace_terms(traces, layout, order)))


def trace_gram(traces: Array, layout: Layout, order: int) -> Array:
    """The inner products in H^order((0, T) × ∂Ω) of all pairs of records."""
    columns = (term.reshape(-1, len(traces)) for term in trace_terms(traces, layout, order))
    return sum((column.T @ column for column in columns), np.zeros((len(traces),) * 2))
