"""Recognizing a box's own sensors in data that need not say what their body is."""

import numpy as np
import xarray as xr

from .box import Box
from .locate import locate
from .sensors import AXES, FaceSensors
from .stored import read_variable


def face_sensors(data: xr.Dataset | xr.DataArray) -> FaceSensors | None:
    """The sensors, if they are the Gauss points of the data's own box, or else of the box that they span."""
    positions = [data[name] for axis in AXES if (name := f"boundary_{axis}") in data.coords]
    stated = isinstance(data, xr.Dataset) and "domain" in data.variables
    if isinstance(data, xr.Dataset) and {"body_round", "body_curve"} & set(data.variables):
        return None
    try:
        if isinstance(data, xr.Dataset) and stated:
            box = Box.parse(read_variable(data, "domain", ["axis", "side"]))
        else:
            box = Box.parse([(x.min().item(), x.max().item()) for x in positions] or (-1, 1))
        sensors = locate(box, data)[0]
    except (ValueError, TypeError):
        return None
    if not isinstance(sensors, FaceSensors):
        return None
    # Four points around a disc are the Gauss points of its bounding box too, but for their weights.
    if not stated and box.ndim > 1 and "boundary_weight" in data.coords:
        return sensors if np.isclose(data["boundary_weight"].sum(), sensors.weights.sum(), 1e-4, 0) else None
    return sensors
