"""From the positions that users give to sensors."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..numerics.tensor import Array
from .box import Box
from .protocol import Body
from .sensors import FaceSensors, Points, Sensors

# A sensor this near to the boundary, as a fraction of the diameter, is moved onto it: four digits of a position do.
_NEAR = 2e-4
_ENDS = {"left": -1.0, "right": 1.0}


def on_boundary(body: Body, positions: Any) -> Array:
    """Positions (point, axis) as offsets on the boundary, or a refusal with the distance from it."""
    box = body.box
    try:
        array = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    array = array[:, None] if array.ndim == box.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] != box.ndim or not len(array) or not np.isfinite(array).all():
        raise InputError(
            f"the sensors must be finite positions, as an array (n, {box.ndim}), and these have the shape "
            f"{array.shape}: give one row for each sensor"
        )
    offsets = body.nearest(array - box.centre)
    distance = np.linalg.norm(array - box.centre - offsets, axis=1)
    if (far := distance > (near := _NEAR * body.diameter + box.slack)).any():
        worst = int(distance.argmax())
        where = ", ".join(f"{x:.6g}" for x in array[worst])
        raise InputError(
            f"{far.sum()} of the {len(far)} sensors lie off the boundary; sensor {worst}, at ({where}), is at a "
            f"distance of {distance[worst]:.3g} from it, where up to {near:.2g} is taken for rounding: give more "
            "digits or move them onto it, or check the domain and the units, and that the record is not transposed"
        )
    return offsets


def _gauss_points(box: Box, offsets: Array) -> tuple[FaceSensors, Array | None] | None:
    """The box's own sensors if these are they, with the order that they come in if it is another."""
    given, slack = offsets / box.half, box.slack / box.half.min()
    inner = [np.sort(x[np.abs(np.abs(x) - 1) > slack]) for x in given.T]
    sensors = FaceSensors.on(box, [1 + int(np.count_nonzero(np.diff(x) > slack)) for x in inner])
    if sensors.size != len(given):
        return None
    if np.abs(given - sensors.reference).max() <= slack:
        return sensors, None
    from scipy.spatial import KDTree

    distance, order = KDTree(given).query(sensors.reference, p=np.inf)
    return (sensors, order) if distance.max() <= slack else None


def _positions(box: Box, data: xr.DataArray | xr.Dataset) -> Array:
    size, names = data.sizes["boundary"], [f"boundary_{axis}" for axis in box.axes]
    variables = data.coords.variables
    if all(name in variables for name in names):
        if any(variables[name].dims != ("boundary",) for name in names):
            raise InputError(
                f"{', '.join(names)} must lie along the dimension boundary alone: check that the record is not "
                "transposed, and give all records the same sensors"
            )
        return np.stack([variables[name].values for name in names], 1)
    labels = variables["boundary"].values.tolist() if "boundary" in variables else []
    if box.ndim == 1 and labels and set(labels) <= set(_ENDS):
        return box.physical(0, np.array([_ENDS[label] for label in labels]))
    if box.ndim == 1 and size == 2:
        return np.array(box.limits[0])
    missing = ", ".join(name for name in names if name not in variables)
    raise InputError(
        f"the data have {size} sensors and lack the coordinates {missing}: in 1D give the two ends, left first; "
        "otherwise say where each sensor is, with assign_coords, or set_coords if they are there as variables"
    )


def locate(body: Body, data: xr.DataArray | xr.Dataset) -> tuple[Sensors, Array | None]:
    """The sensors that the data's coordinates describe, and the data's order if it is not theirs."""
    offsets = on_boundary(body, _positions(body.box, data))
    if isinstance(body, Box) and (found := _gauss_points(body, offsets)):
        return found
    given = data.coords.variables.get("boundary_weight", xr.Variable((), 1.0))
    usable = given.dims in ((), ("boundary",)) and given.dtype.kind in "iuf"
    if not usable or not (np.isfinite(given.values) & (given.values > 0)).all():
        raise InputError("boundary_weight must be one positive number for each sensor: mend it, or leave it out for 1")
    return Points(body, offsets, np.broadcast_to(given.values, len(offsets)).astype(float)), None
