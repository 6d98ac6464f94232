"""Comparing a result with a known truth."""

import numpy as np
import xarray as xr

from .bodies.box import Box
from .bodies.sensors import AXES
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


def sample(truth: Coefficient, like: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """A coefficient on the grid of a result."""
    box, points = _grid(like)
    values = as_field(truth, box, "the truth").on(points)
    return xr.DataArray(values, {axis: like[axis].variable for axis in box.axes}, box.axes, name="truth")


def project(truth: Coefficient, result: xr.Dataset) -> xr.DataArray:
    """The best that a result's modes can do: the truth's projection on its series, on its grid."""
    box, points = _grid(result)
    if not {"modes", "series"} <= set(result.attrs):
        raise InputError("project needs the whole dataset that reconstruct returned, with its attributes")
    series = series_on(box, result.attrs["modes"], result.attrs["series"])
    values = series.evaluate(series.project(as_field(truth, box, "the truth")), points)
    return xr.DataArray(values, {axis: result[axis].variable for axis in box.axes}, box.axes, name="projection")


def relative_error(estimate: xr.DataArray, truth: Coefficient) -> xr.DataArray:
    """‖estimate − truth‖ / ‖truth‖ in L² over x, y and z, by the trapezoid rule on the estimate's grid."""
    axes = list(_grid(estimate)[0].axes)
    same_grid = isinstance(truth, xr.DataArray) and all(
        axis in truth.coords and np.array_equal(truth[axis], estimate[axis]) for axis in axes
    )
    reference = truth if isinstance(truth, xr.DataArray) and same_grid else sample(truth, estimate)
    size = (reference**2).integrate(axes)
    if not size.all():
        raise InputError("the truth is zero, so no error is relative to it: take the norm of the estimate itself")
    return ((((estimate - reference) ** 2).integrate(axes) / size) ** 0.5).rename("error").drop_attrs(deep=False)
