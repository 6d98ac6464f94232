"""Comparing a result with a known truth."""

from typing import Any

import numpy as np
import xarray as xr

from .bodies.box import Box
from .bodies.sensors import AXES
from .bodies.stored import stored_body
from .errors import InputError
from .media.coefficients import Coefficient, as_field
from .media.series import series_on
from .numerics.tensor import Array


def _grid(like: xr.Dataset | xr.DataArray) -> tuple[Box, list[Array]]:
    axes = [axis for axis in AXES if axis in getattr(like, "dims", ())]
    if not axes or tuple(axes) != AXES[: len(axes)]:
        raise InputError("expected a result over x[, y[, z]], such as one from reconstruct")
    box = Box.parse([(like[axis].min().item(), like[axis].max().item()) for axis in axes])
    return box, [box.reference(i, like[axis].values) for i, axis in enumerate(axes)]


def _inside(like: Any) -> xr.Variable | None:
    """The mask of a curved body, if there is one."""
    return like.coords["inside"].variable.astype(bool) if "inside" in getattr(like, "coords", ()) else None


def _labelled(values: Array, like: xr.Dataset | xr.DataArray, box: Box, name: str) -> xr.DataArray:
    """Values on the grid of a result, with its mask, and zero outside its body."""
    array = xr.DataArray(values, {axis: like[axis].variable for axis in box.axes}, box.axes, name=name)
    if (inside := _inside(like)) is None:
        return array
    mask = _mask(inside, box)
    return array.copy(data=np.where(mask, values, 0)).assign_coords(inside=(box.axes, mask))


def _mask(inside: xr.Variable, box: Box) -> Array:
    """Over the axes alone: concatenation may have spread it along other dimensions."""
    return np.asarray(inside.any([dim for dim in inside.dims if dim not in box.axes]).transpose(*box.axes).values)


def _tabulated(function: Any, coords: dict[str, Array], inside: Array) -> xr.DataArray:
    """A function on a grid. It is called inside the body alone."""
    values = np.full(inside.shape, np.nan)
    try:
        with np.errstate(all="ignore"):
            found = function(*(x[inside] for x in np.meshgrid(*coords.values(), indexing="ij")))
        values[inside] = np.ma.filled(np.ma.asarray(found).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the truth must take {len(coords)} NumPy arrays, one per axis, and return a real array of their shape "
            f"(numpy.vectorize adapts a scalar function), but it failed with: {error}"
        ) from error
    return xr.DataArray(values, coords, list(coords))


def _filled(table: xr.DataArray, box: Box, points: list[Array], inside: Array) -> xr.DataArray:
    """A table with its gaps taken from the nearest values. They may lie outside the body, or on its very rim."""
    from scipy.ndimage import binary_erosion, distance_transform_edt

    if table.dtype.kind != "f" or not (gaps := table.copy(data=~np.isfinite(table.values))).any():
        return table
    # Interpolated, the gaps reach 1 only where no value is near.
    if (as_field(gaps, box, "the truth").on(points)[binary_erosion(inside)] > 1 - 1e-6).any():
        raise InputError("the truth is not finite everywhere in the body: remove NaN and infinite values inside it")
    nearest = distance_transform_edt(gaps.values, return_distances=False, return_indices=True)
    return table.copy(data=table.values[tuple(nearest)])


def sample(truth: Coefficient, like: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """A coefficient on the grid of a result. Outside a curved body it is zero, and need not be defined."""
    box, points = _grid(like)
    if (inside := _inside(like)) is not None:
        if callable(truth):
            truth = _tabulated(truth, {axis: like[axis].values for axis in box.axes}, _mask(inside, box))
        if isinstance(truth, xr.DataArray):
            truth = _filled(truth, box, points, _mask(inside, box))
    return _labelled(as_field(truth, box, "the truth").on(points), like, box, "truth")


def project(truth: Coefficient, result: xr.Dataset) -> xr.DataArray:
    """The best that a result's modes can do: the truth's projection on its series, on its grid.

    On a curved body that is the series of the truth continued by zero, and it is masked as the result is.
    """
    box = _grid(result)[0]
    if not {"modes", "series"} <= set(result.attrs):
        raise InputError("project needs the whole dataset that reconstruct returned, with its attributes")
    body = stored_body(result, box) if isinstance(result, xr.Dataset) else box
    if body is box and _inside(result) is not None:
        raise InputError("the result has lost its curved body: keep its coordinate body_round or body_curve")
    if body.box.ndim != box.ndim:
        raise InputError("the result is a slice of its body: project on the whole result, and slice that")
    series = series_on(body, result.attrs["modes"], result.attrs["series"])
    points = [body.box.reference(i, result[axis].values) for i, axis in enumerate(box.axes)]
    values = series.evaluate(series.project(as_field(truth, body, "the truth")), points)
    return _labelled(values, result, box, "projection")


def relative_error(estimate: xr.DataArray, truth: Coefficient) -> xr.DataArray:
    """‖estimate − truth‖ / ‖truth‖ in L² over x, y and z, by the trapezoid rule on the estimate's grid.

    If the estimate has the coordinate `inside`, as a result on a curved body does, only those points count.
    """
    axes = list(_grid(estimate)[0].axes)
    same_grid = isinstance(truth, xr.DataArray) and all(
        axis in truth.coords and np.array_equal(truth[axis], estimate[axis]) for axis in axes
    )
    reference = truth if isinstance(truth, xr.DataArray) and same_grid else sample(truth, estimate)
    if (inside := _inside(estimate if "inside" in estimate.coords else reference)) is not None:
        estimate, reference = (array.where(xr.DataArray(inside), 0) for array in (estimate, reference))
    size = (reference**2).integrate(axes)
    if not size.all():
        raise InputError("the truth is zero, so no error is relative to it: take the norm of the estimate itself")
    return ((((estimate - reference) ** 2).integrate(axes) / size) ** 0.5).rename("error").drop_attrs(deep=False)
