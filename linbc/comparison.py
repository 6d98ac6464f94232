"""A result as a function, and against a known truth."""

from typing import Any

import numpy as np
import xarray as xr

from .bodies.box import AXES, Box
from .bodies.stored import stored_body
from .errors import InputError, warn
from .media.coefficients import Coefficient, as_field
from .media.series import Series, series_on
from .numerics.tensor import Array

# A result's values are those of its series if they differ by less than this fraction, as in single precision.
_ROUNDING = 1e-6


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


def _series_of(result: xr.Dataset, caller: str) -> tuple[Series, list[Array]]:
    """A result's series, and its grid on the reference box."""
    box = _grid(result)[0]
    if not {"modes", "series"} <= set(result.attrs):
        raise InputError(f"{caller} needs the whole dataset that reconstruct returned, with its attributes")
    body = stored_body(result, box) if isinstance(result, xr.Dataset) else box
    if body is box and _inside(result) is not None:
        raise InputError("the result has lost its curved body: keep its coordinate body_round or body_curve")
    if body.box.ndim != box.ndim:
        raise InputError("the result is a slice of its body: project on the whole result, and slice that")
    series = series_on(body, result.attrs["modes"], result.attrs["series"])
    return series, [body.box.reference(i, result[axis].values) for i, axis in enumerate(box.axes)]


def project(truth: Coefficient, result: xr.Dataset) -> xr.DataArray:
    """The best that a result's modes can do: the truth's projection on its series, on its grid.

    On a curved body that is the series of the truth continued by zero, and it is masked as the result is.
    """
    series, points = _series_of(result, "project")
    values = series.evaluate(series.project(as_field(truth, series.body, "the truth")), points)
    return _labelled(values, result, series.box, "projection")


def to_chebfun(result: xr.Dataset) -> Any:
    """The `rho_dot` of a 1D result as a ChebPy chebfun: its series itself, between the points of the grid too.

    ChebPy then gives its roots, extrema, derivatives and integrals to round-off, and it serves as a coefficient.
    """
    if not isinstance(result, xr.Dataset) or "rho_dot" not in result:
        raise InputError("to_chebfun needs the whole dataset that reconstruct returned, with its rho_dot")
    if result["rho_dot"].dims != ("x",):
        raise InputError(
            f"a chebfun has one variable, and rho_dot is over {result['rho_dot'].dims}: give a 1D result, and select "
            "one entry of any other dimension, as in result.isel(noise=0)"
        )
    series, (points,) = _series_of(result, "to_chebfun")
    values = np.asarray(result["rho_dot"].values, dtype=float)
    if len(values) <= series.size or not np.isfinite(values).all():
        raise InputError(f"rho_dot needs over {series.size} points for its modes, all finite: keep the result's grid")
    functions = series.values(points)
    coefficients = np.linalg.lstsq(functions, values)[0]
    if (gap := np.abs(functions @ coefficients - values).max() / (np.abs(values).max() or 1)) > _ROUNDING:
        warn(
            f"rho_dot departs from its series, which the chebfun holds, by {gap:.1e} of its size: it has been cut, "
            "changed, or held above a floor; convert the whole result, and restrict the chebfun"
        )
    import chebpy  # It imports Matplotlib.

    def rho_dot(x: Array) -> Array:
        return series.evaluate(coefficients, [series.box.reference(0, x)])

    # The series' own length: rounding of x far from the origin would keep an adaptive choice from ending.
    return chebpy.chebfun(rho_dot, list(series.box.limits[0]), len(series.legendre)).simplify()


def relative_error(estimate: xr.DataArray, truth: Coefficient) -> xr.DataArray:
    """‖estimate − truth‖ / ‖truth‖ in L² over x, y and z, by the trapezoid rule on the estimate's grid.

    If the estimate has the coordinate `inside`, as a result on a curved body does, only those points count.
    """
    if isinstance(estimate, xr.Dataset):
        raise InputError('the estimate is a whole dataset: give one of its variables, such as result["rho_dot"]')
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
