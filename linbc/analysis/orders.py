"""Orders of convergence, from measured errors."""

import math

import numpy as np
import xarray as xr

from ..errors import InputError


def fitted_order(
    error: xr.DataArray, over: str, *, step: bool = False, between: tuple[float, float] = (0, math.inf)
) -> xr.DataArray:
    """The p of the least-squares fit of error ∝ n^−p, on logarithmic axes, where n is the coordinate `over`.

    With `step=True` the coordinate is a step, such as dt, and the fit is error ∝ dt^p. Either way p is negative
    if the error grows with refinement. Only errors strictly `between` two levels count: use that to leave out
    the round-off floor, and grids too coarse to show the order. There is an order for each entry of any other
    dimension, and it is NaN where fewer than two points count.
    """
    if not isinstance(error, xr.DataArray):
        raise InputError(f"expected a DataArray, such as sweep(...)['value'], not a {type(error).__name__}")
    if over not in error.coords or error[over].ndim != 1 or error[over].dtype.kind not in "iuf":
        known = [name for name, c in error.coords.items() if c.ndim == 1 and c.dtype.kind in "iuf"]
        raise InputError(f"the error has no numeric coordinate {over!r} along one dimension: choose from {known}")
    x, dims = error[over].variable.astype(float), error[over].dims
    if not (np.isfinite(x) & (x > 0)).all() or len(np.unique(x)) < 2:
        raise InputError(f"{over} must have two or more different values, all positive and finite: select such")
    if error.dtype.kind not in "iuf" or (error < 0).any():
        raise InputError("an error must be real and not negative: take abs() of it")
    if np.shape(between) != (2,) or not 0 <= between[0] < between[1]:
        raise InputError(f"between must be two levels of error, 0 ≤ low < high, not {between!r}")
    counted = (error > between[0]) & (error < between[1])
    count = counted.sum(dims)
    count = count.where(count > 1)
    log_x = counted * np.log(x)
    centred = counted * (log_x - log_x.sum(dims) / count)
    squares = (centred**2).sum(dims)
    slope = (centred * np.log(error.where(counted, 1))).sum(dims) / squares.where(squares > 1e-20)
    return (slope if step else -slope).rename("order").drop_attrs(deep=False)
