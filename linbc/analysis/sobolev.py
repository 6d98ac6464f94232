"""Sobolev norms of coefficients and of traces, and norms of operators between traces."""

import math
import numbers
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
import xarray as xr

from ..bodies.box import Box
from ..bodies.faces import face_sensors, round_sensors
from ..bodies.sensors import FaceSensors, Sensors, sensor_coords
from ..bodies.stored import as_body
from ..controls.norms import MOST_TRACE_ORDER, field_norm, trace_gram, trace_norms, weak_norm
from ..errors import AccuracyWarning, InputError, positive, whole
from ..forward.records import Labels, Layout, require_finite
from ..media.coefficients import Coefficient, as_field
from ..media.field import Field
from ..numerics import legendre, sphere
from ..numerics.tensor import Array, outer
from ..numerics.work import require_memory

_MOST_DEGREES = {1: 512, 2: 128, 3: 48}
_ROUND_OFF = {1: 1e-13, 2: 1e-11, 3: 1e-8}
_SAMPLES_PER_PERIOD = 24


def _l2_norm(field: Field, box: Box) -> float:
    """By Gauss rules on the field's own panels, so that jumps cost nothing."""
    rules = [(legendre.gauss(field.nodes(axis)), np.diff(e)[:, None] / 2, e) for axis, e in enumerate(field.edges)]
    values = field.on([(e[:-1, None] + half * (z + 1)).ravel() for (z, _), half, e in rules])
    return math.sqrt(box.jacobian * np.sum(outer([(half * w).ravel() for (_, w), half, _ in rules]) * values**2))


def sobolev_norm(
    coefficient: Coefficient, domain: Sequence[float] | Sequence[Sequence[float]], order: int = 0
) -> float:
    """The norm of a coefficient in H^order of a box. Both are given as for `Medium`, and `order` is whole.

    From order 0 up it is the root of Σ ‖∂^α φ‖² over |α| ≤ order. A coefficient whose norm does not settle, as
    a jump's does not in H¹, is refused. Below order 0 it is the root of (2π)^−d ∫ (1 + |ξ|²)^order |F[φ]|² dξ,
    with φ extended by zero.
    """
    box = as_body(domain)
    if not isinstance(box, Box):
        raise InputError(
            f"sobolev_norm differentiates and transforms along the axes of a box, which a {type(box).__name__} does "
            "not fill: for a coefficient that vanishes smoothly at the boundary, give the limits of the bounding box"
        )
    if isinstance(order, bool) or not isinstance(order, numbers.Integral):
        raise InputError(f"order must be a whole number, such as 2 or -1, not {order!r}")
    field = as_field(coefficient, box, "the coefficient")
    if order == 0:
        return _l2_norm(field, box)
    most = _MOST_DEGREES[box.ndim]
    series = field.legendre([most] * box.ndim)
    series = series[tuple(slice(legendre.significant(series, i, _ROUND_OFF[box.ndim])) for i in range(box.ndim))]
    if order < 0:
        return weak_norm(series, box, int(order))
    norm, shorter = (field_norm(series[(slice(n),) * box.ndim], box, int(order)) for n in (most, 3 * most // 4))
    if abs(norm - shorter) > 0.01 * norm:
        raise InputError(
            f"the coefficient is too rough for a norm in H^{order}, which does not settle with {most} polynomials "
            "on each axis: smooth it, or lower the order"
        )
    return norm


def _trace_order(order: int, name: str) -> int:
    if whole(order, name, 0) > MOST_TRACE_ORDER:
        raise InputError(f"{name} is {order}, more derivatives than samples give well: use {MOST_TRACE_ORDER} or fewer")
    return int(order)


def _own_sensors(data: xr.DataArray | xr.Dataset) -> Sensors:
    if (sensors := face_sensors(data) or round_sensors(data)) is None:
        raise InputError(
            "Sobolev norms of traces are taken along the faces of a box, a circle or a sphere, and these sensors are "
            "not such a body's own: use Solver.sensors() with its weights, or operators.inner for L²"
        )
    return sensors


def _unpacked(traces: xr.DataArray, name: str) -> tuple[Labels, Array]:
    if not isinstance(traces, xr.DataArray) or not {"t", "boundary"} <= set(traces.dims):
        raise InputError(f"{name} must be an xarray.DataArray with dimensions (..., t, boundary)")
    labels = Labels.of(traces, _own_sensors(traces).body)
    values = np.asarray(labels.unpack(traces.variable, name)[:, 0], dtype=float)
    require_finite(values, name)
    return labels, values


def trace_norm(traces: xr.DataArray, order: int = 0) -> xr.DataArray:
    """The norm in H^order((0, T) × ∂Ω) of each record of traces `(..., t, boundary)`, where T is their last time.

    It is the root of the sum of ‖∂^α f‖² over |α| ≤ order, with derivatives in time and along each face. The faces
    count separately, so traces need not be continuous across an edge. On a circle or a sphere, the derivative along
    it is the root of −Δ. Other sensors than those of `Solver.sensors`, and those of a `Curve`, are refused.
    """
    order = _trace_order(order, "order")
    labels, values = _unpacked(traces, "the trace")
    coords = {name: c.variable for name, c in traces.coords.items() if set(c.dims) <= set(labels.dims)}
    return xr.DataArray(trace_norms(values, labels.layout, order).reshape(labels.shape), coords, labels.dims, "norm")


def _from_rest(t: Array, omega: Array, order: int) -> Array:
    """The order-fold integrals from 0 of cos ωt, as (ω, t): the first terms of its Taylor series are taken off."""
    z = 1j * np.outer(omega, t)
    rest = np.exp(z) - sum(z**k / math.factorial(k) for k in range(order))
    return (rest / (1j * omega[:, None]) ** order).real


def _polynomials(sensors: Sensors, degree: int) -> Array:
    """The harmonics, or the Legendre polynomials on each face, up to a total degree, as (polynomial, boundary)."""
    if not isinstance(sensors, FaceSensors):
        return sphere.harmonics(sensors.offsets / sensors.box.half, degree).T
    powers = np.indices((degree + 1,) * sensors.box.ndim).reshape(sensors.box.ndim, -1).T
    values = [legendre.values(x, degree + 1) for x in sensors.reference.T]
    return np.array(
        [
            (sensors.normals[:, normal] == side) * np.prod([v[:, k] for v, k in zip(values, power, strict=True)], 0)
            for normal in range(sensors.box.ndim)
            for side in (-1, 1)
            for power in powers
            if power[normal] == 0 and power.sum() <= degree
        ]
    )


def _sensors(sensors: xr.Dataset | xr.DataArray | None, degree: int) -> Sensors:
    if sensors is None:
        sensors = xr.Dataset(coords={"boundary_x": ("boundary", [-1.0, 1.0])})
    if not isinstance(sensors, xr.Dataset | xr.DataArray) or "boundary" not in sensors.dims:
        raise InputError("sensors must have the dimension boundary: pass solver.sensors(), or a survey")
    found = _own_sensors(sensors)
    if not isinstance(found, FaceSensors):
        if found.harmonics is None or degree > found.harmonics[0]:
            raise InputError(f"{found.size} sensors cannot hold harmonics of degree {degree}: use more, or lower it")
    elif found.box.ndim > 1 and degree >= min(found.counts):
        raise InputError(f"{min(found.counts)} sensors along a face cannot hold degree {degree}: use more, or lower it")
    return found


def _largest(images: Array, sources: Array) -> tuple[float, Array]:
    """The largest ratio of two quadratic forms' roots, and where it is reached."""
    scale = 1 / np.sqrt(sources.diagonal())
    forms = (form * np.outer(scale, scale) for form in (images, sources))
    squares, vectors = scipy.linalg.eigh(*forms, subset_by_index=[len(scale) - 1] * 2)
    return math.sqrt(max(squares[0], 0)), vectors[:, 0] * scale


def operator_norm(
    operator: Callable[[xr.DataArray], xr.DataArray],
    orders: tuple[int, int] = (0, 0),
    *,
    T: float,
    band: float,
    sensors: xr.Dataset | xr.DataArray | None = None,
    degree: int = 4,
) -> xr.Dataset:
    """The norm of a linear operator from H^j_cc((0, T) × ∂Ω) to H^k, where `orders` is (j, k).

    H^j_cc holds the traces of H^j whose first j time derivatives, from the 0th on, vanish at t = 0. So the
    paper's δ is the norm of `operators.K_dot` with orders (1, 0), plus that of `operators.Lambda_dot` with (2, 1).
    The norms are those of `trace_norm`. The operator is called on many records at once, along the dimension `record`.

    The supremum is taken over the sources whose j-th time derivative is a sum of cos ωt, with ω = (m + ½)π/T up to
    `band`. In 2D and 3D pass `sensors`, as `Solver.sensors` gives them; the sources are then polynomials up to
    `degree` on each face, or harmonics on a circle or a sphere. These spaces fill H^j_cc, so the result rises to the
    true norm with `band` and `degree`.

    The dataset has `norm`; the `source` of norm 1 that attains it; and `norm_within`, over the coordinate `band`,
    which shows whether the norm has settled or is still growing, as that of an unbounded operator does. Only that
    source is judged for an `AccuracyWarning`.
    """
    if not callable(operator):
        raise InputError(f"expected an operator, such as linbc.operators.K(solver), not a {type(operator).__name__}")
    if np.shape(orders) != (2,):
        raise InputError(f"orders must be two Sobolev orders, such as (1, 0) for H¹ → L², not {orders!r}")
    j, k = (_trace_order(order, "an order") for order in orders)
    T, band, places = positive(T, "T"), positive(band, "band"), _sensors(sensors, whole(degree, "degree", 0))
    count = math.floor(band * T / math.pi + 0.5)
    if count < 1:
        raise InputError(f"band = {band:g} holds no source on this record: give at least π/2T = {math.pi / 2 / T:.4g}")
    faces, steps = _polynomials(places, degree), _SAMPLES_PER_PERIOD * max(count, 4) // 2
    require_memory(200 * count * len(faces) * steps * places.size, "the trial sources", "lower band or degree")
    omega, t = (np.arange(count) + 0.5) * math.pi / T, np.linspace(0, T, steps + 1)
    values = np.einsum("mt,pb->mptb", _from_rest(t, omega, j), faces).reshape(-1, len(t), places.size)
    coords = {"t": t, **({} if sensors is None else sensor_coords(places))}
    trials = xr.DataArray(values, coords, ("record", "t", "boundary"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        images = operator(trials)
    if not isinstance(images, xr.DataArray) or set(images.dims) != set(trials.dims) or images.size == 0:
        raise InputError("the operator must return a DataArray with its input's dimensions (record, t, boundary)")
    labels, image_values = _unpacked(images, "the operator's result")
    forms = trace_gram(image_values, labels.layout, k), trace_gram(values, Layout(len(t), T / steps, places), j)
    within = [_largest(*(form[:n, :n] for form in forms)) for n in len(faces) * np.arange(1, count + 1)]
    norm, amplitudes = within[-1]
    source = trials.dot(xr.DataArray(amplitudes, dims="record"))
    attained = float(trace_norm(operator(source.expand_dims("record")), k).item())
    if abs(attained - norm) > 0.05 * norm:
        raise InputError(
            f"the operator gives {attained:.3g} on a sum of sources, and {norm:.3g} from its parts: "
            "check that it is linear, and that its discretization resolves the band"
        )
    return xr.Dataset(
        {"norm": norm, "source": source, "norm_within": ("band", [value for value, _ in within])}, {"band": omega}
    )
