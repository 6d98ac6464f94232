"""Coefficients as users give them: numbers, functions, chebfuns and labelled arrays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ..bodies.box import Box
from ..bodies.protocol import Body
from ..bodies.round import Round
from ..bodies.sensors import own_sensors
from ..errors import InputError, warn
from ..numerics.tensor import Array
from .breakpoints import common_jumps
from .field import FIT_NODES, SCAN, Field, fit, panel_points
from .rings import in_rings

Coefficient: TypeAlias = float | Callable[..., Any] | xr.DataArray | Field
_Check = Callable[[Any], Array]
# An extension has a kink all along the boundary, which no number of panels resolves, and each sample is costly.
_EXTENDED_SAMPLES = 600_000
# Three lines across a box pass these reference points. Where all of them jump lies an interface between layers.
_LINES = np.array([[-0.613, 0.271, 0.457], [0.089, -0.737, -0.829], [0.691, 0.853, -0.173]])
# A radius that is found from coordinates errs by up to so many units in their last place.
_ROUNDINGS = 16


def as_field(coefficient: Coefficient, body: Body, name: str) -> Field:
    """Check a coefficient and hold it as a field on the bounding box. A `speed` becomes ρ = 1/speed².

    Of a function, a layer across the body is sure to be seen if it is thicker than 1/100,000 of the body in 1D,
    1/5,000 in 2D and 1/2,000 in 3D.
    """
    box = body.box

    def checked(raw: Any) -> Array:
        try:
            values = np.asarray(raw)
        except (TypeError, ValueError):
            values = np.empty((), object)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must be real: give a number, a function of one array per axis, a chebfun or a "
                f"DataArray, not values of type {values.dtype}"
            )
        values = values.astype(float)
        if not np.isfinite(values).all() or np.ma.is_masked(raw):
            raise InputError(f"{name} is not finite everywhere in the domain: remove NaN, infinite and masked values")
        if name in ("rho", "speed") and values.min() <= 0:
            raise InputError(f"{name} must be positive everywhere in the domain, but it reaches {values.min():g}")
        if name == "speed" and not 1e-150 < values.min() <= values.max() < 1e150:
            raise InputError("speed is so extreme that rho = 1/speed² is not finite and positive: use other units")
        return values**-2 if name == "speed" else values

    if isinstance(coefficient, Field):
        checked(coefficient.values)
        return coefficient
    if isinstance(coefficient, xr.DataArray):
        field = _from_table(coefficient, body, name, checked)
    elif callable(coefficient):
        field = _from_function(coefficient, body, name, checked)
        if name == "rho_dot" and field.bounds == (0, 0):
            warn_of_nothing("rho_dot is zero", box)
    else:
        value = checked(coefficient)
        if value.ndim:
            raise InputError(
                f"{name} is a bare array, which does not say where its values lie: "
                f"wrap it in an xarray.DataArray with coordinates {', '.join(box.axes)}"
            )
        field = Field.polynomial(value.reshape((1,) * box.ndim))
    return Field.polynomial(np.full((1,) * box.ndim, field.bounds[0])) if field.is_constant else field


def warn_of_nothing(finding: str, box: Box) -> None:
    """Of a function that perturbs nothing, which is seldom what its author meant."""
    warn(
        f"{finding} at every sample: check that its features lie within {list(box.limits)}, and give a layer thinner "
        f"than 1/{SCAN[box.ndim][0]:,} of the body, or a small spot, as a DataArray"
    )


def _needs_extension(values_at: Callable[[Array], Array], body: Body) -> bool:
    """Whether a function cannot be taken as it is outside the body: it fails there, or jumps at the boundary."""
    box = body.box
    if body is box:
        return False
    walls = own_sensors(body, [64] * box.ndim)
    everywhere = box.offsets([np.linspace(-1, 1, 33)] * box.ndim).reshape(-1, box.ndim)
    within = values_at(walls.offsets - box.slack * walls.normals)
    try:
        beyond, variation = values_at(walls.offsets + box.slack * walls.normals), np.ptp(values_at(everywhere))
    except InputError:
        return True
    return bool(np.abs(beyond - within).max() > 1e-3 * variation)


def _within(body: Body, offsets: Array) -> Array:
    """The points, with those outside moved to just inside the boundary."""
    outside = ~body.inside(offsets * (1 + 1e-9))
    feet, moved = body.nearest(offsets[outside]), offsets.copy()
    moved[outside] = feet - body.box.slack * body.normals(feet)[0]
    return moved


def _from_function(function: Callable[..., Any], body: Body, name: str, checked: _Check) -> Field:
    box = body.box
    breakpoints = [np.empty(0)] * box.ndim
    if hasattr(function, "breakpoints"):
        if box.ndim > 1:
            raise InputError(f"{name} is a chebfun, which has one variable: give a function of {box.ndim} arrays")
        points = box.reference(0, np.asarray(function.breakpoints, dtype=float))
        if not points.size:
            raise InputError(f"{name} is an empty chebfun: give one that covers the domain")
        _require_cover(points, 1e-12, box, 0, name)
        breakpoints = [points[np.abs(points) < 1]]

    def sample(edges: list[Array]) -> Array:
        points = []
        for axis, e in enumerate(edges):
            # Stay just inside each panel, so that a jump on an edge is seen from the right side.
            x = box.physical(axis, panel_points(e, FIT_NODES)).reshape(-1, FIT_NODES)
            inset = 4 * np.spacing(np.abs(box.limits[axis]).max())
            x[:, 0] += inset
            x[:, -1] -= inset
            points.append(np.clip(x.ravel(), *box.limits[axis]))
        return on_grid(points)

    def sample_at(points: list[Array]) -> Array:
        return on_grid([np.clip(box.physical(axis, x), *box.limits[axis]) for axis, x in enumerate(points)])

    def on_grid(points: list[Array]) -> Array:
        grid = np.meshgrid(*points, indexing="ij")
        if not extended:
            return call(*grid)
        return values_at(_within(body, np.stack(grid, -1).reshape(-1, box.ndim) - box.centre)).reshape(grid[0].shape)

    def values_at(offsets: Array) -> Array:
        return call(*(offsets + box.centre).T)

    def call(*grid: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = function(*grid)
                np.broadcast_to(values, grid[0].shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must take {box.ndim} NumPy array(s), one per axis, and return an array of their shape "
                f"(numpy.vectorize adapts a scalar function), but it failed with: {error}"
            ) from error
        return np.broadcast_to(checked(values), grid[0].shape).copy()

    def line(axis: int, through: Array) -> Callable[[Array], Array]:
        return lambda x: sample_at([x if i == axis else through[i : i + 1] for i in range(box.ndim)]).ravel()

    extended = _needs_extension(values_at, body)
    if body is box and box.ndim > 1:  # Halving closes in on an interface too, but at the cost of whole planes.
        steps = SCAN[box.ndim][0]
        breakpoints = [common_jumps([line(axis, through) for through in _LINES], steps) for axis in range(box.ndim)]
    field, error = fit(sample, sample_at, breakpoints, _EXTENDED_SAMPLES if extended else None)
    if isinstance(body, Round):
        rounding = _ROUNDINGS * float(np.spacing(np.abs(box.limits).max())) / body.radius
        field = replace(field, polar=in_rings(lambda units: values_at(units * body.radius), box.ndim, rounding))
    if error > 0.05 and field.polar is None:
        warn(f"{name} is too rough to integrate accurately as a function: give it as a DataArray")
    return field


def _filled_outside(values: Array, body: Body, spans: list[Array], positive: bool) -> Array:
    """A table's values, with any that are unusable and lie outside the body taken from the nearest usable one."""
    if body is body.box or values.dtype.kind not in "iuf":
        return values
    unusable = ~np.isfinite(values) | (positive & (values <= 0))
    if not unusable.any() or unusable.all() or body.inside(body.box.offsets(spans)[unusable] * (1 + 1e-6)).any():
        return values
    from scipy.ndimage import distance_transform_edt

    return values[tuple(distance_transform_edt(unusable, return_distances=False, return_indices=True))]


def _ascending(points: Array, name: str, label: str) -> Array:
    """The order of a table's rows. The two at an interface keep to their own sides of it."""
    if not np.isfinite(points).all() or len(np.unique(points)) < 2:
        raise InputError(f"{name} needs at least two distinct values of {label}, all finite")
    rows = np.arange(len(points))[:: 1 if points[0] < points[-1] else -1]
    order = rows[np.argsort(points[rows], kind="stable")]
    twice = np.diff(points[order]) == 0
    if twice.any() and ((order != rows).any() or (twice[1:] & twice[:-1]).any()):
        raise InputError(
            f"{name} has repeated values of {label} that mark no jump: sort the rows, and give an interface just "
            "twice, with the value on each side"
        )
    return order


def _from_table(table: xr.DataArray, body: Body, name: str, checked: _Check) -> Field:
    """Interpolate linearly. It jumps where a position is given twice, and is constant along an axis that it lacks."""
    box = body.box
    numeric = {label for label, c in table.coords.items() if c.dtype.kind in "iuf"}
    if not set(table.dims) <= set(box.axes) or not set(table.dims) <= numeric:
        raise InputError(
            f"{name} has dimensions {table.dims}, but needs numeric coordinates named from {box.axes}: "
            "use .rename() and .assign_coords()"
        )
    missing = [axis for axis in box.axes if axis not in table.dims]
    values = table.expand_dims(missing).transpose(*box.axes).values
    edges, spans = [], []
    for axis, label in enumerate(box.axes):
        if label in missing:
            values, points = values.repeat(2, axis), np.array([-1.0, 1.0])
        else:
            points = box.reference(axis, np.asarray(table[label].values, dtype=float))
        order = _ascending(points, name, label)
        points = points[order]
        # Cell centres, and limits rounded in print, fall short of the walls by less than one step.
        _require_cover(points, min(np.diff(np.unique(points))[[0, -1]].min(), 0.1) * (1 + 1e-6), box, axis, name)
        first, last = max(np.searchsorted(points, -1, "right") - 1, 0), np.searchsorted(points, 1) + 1
        values = values.take(order[first:last], axis)
        spans.append(points[first:last])
        edges.append(np.union1d([-1.0, 1.0], points[np.abs(points) < 1 - 1e-12]))
    values = checked(_filled_outside(values, body, spans, name in ("rho", "speed")))
    for axis, (span, e) in enumerate(zip(spans, edges, strict=True)):
        left = (np.searchsorted(span, (e[1:] + e[:-1]) / 2) - 1).clip(0, len(span) - 2).repeat(2)
        widths = np.maximum(np.diff(span)[left], np.finfo(float).eps)
        fraction = ((panel_points(e, 2) - span[left]) / widths).clip(0, 1).reshape(-1, *[1] * (box.ndim - axis - 1))
        low, high = values.take(left, axis), values.take(left + 1, axis)
        values = low + (high - low) * fraction
    return Field(tuple(edges), values)


def _require_cover(points: Array, slack: float, box: Box, axis: int, name: str) -> None:
    if points[0] > -1 + slack or points[-1] < 1 - slack:
        (first, last), (a, b) = box.physical(axis, points[[0, -1]]), box.limits[axis]
        raise InputError(
            f"{name} is given for {box.axes[axis]} from {first:g} to {last:g}, but the domain runs from {a:g} to "
            f"{b:g}: check the units, extend {name} or shrink the domain"
        )
