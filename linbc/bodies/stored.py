"""Bodies as users give them, and as datasets carry them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..numerics.tensor import Array
from .box import Box
from .curve import Curve
from .protocol import Body
from .round import Ball, Disc, Round


def as_body(domain: Any) -> Body:
    return domain if isinstance(domain, Box | Round | Curve) else Box.parse(domain)


def read_variable(dataset: xr.Dataset, name: str, dims: list[str]) -> Array:
    """A part of the background. Concatenation and .where() spread every variable along their dimensions."""
    if name not in dataset.variables:
        raise InputError(f"the dataset lacks {name}, a part of its background: keep all of its variables")
    variable = dataset.variables[name]
    if variable.dims != tuple(dims):
        variable = variable.isel({dim: 0 for dim in variable.dims if dim not in dims}).transpose(*dims)
    return np.array(variable.values, dtype=float)


def body_variables(body: Body) -> dict[str, xr.Variable]:
    """What a dataset needs beside the bounding box. A box needs nothing."""
    if isinstance(body, Round):
        return {"body_round": xr.Variable("body_number", [*body.center, body.radius])}
    if isinstance(body, Curve):
        return {"body_curve": xr.Variable(("body_point", "body_axis"), body.points.copy())}
    return {}


def grid_coords(body: Body, points: Sequence[Array]) -> dict[str, Any]:
    """The coordinates of a reference grid. On a curved body the mask `inside` is among them."""
    box, coords = body.box, dict[str, Any](body.box.coords(points))
    if body is not box:
        offsets = box.offsets(points)
        coords["inside"] = (box.axes, body.inside(offsets.reshape(-1, box.ndim)).reshape(offsets.shape[:-1]))
    return coords


def stored_body(dataset: xr.Dataset, box: Box) -> Body:
    """The body that a dataset carries, or else the box."""
    if "body_round" in dataset.variables:
        *center, radius = read_variable(dataset, "body_round", ["body_number"])
        return (Disc if len(center) == 2 else Ball)(center, radius)
    if "body_curve" in dataset.variables:
        return Curve(read_variable(dataset, "body_curve", ["body_point", "body_axis"]))
    return box
