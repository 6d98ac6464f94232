"""Recognizing a body's own sensors in data that need not say what their body is."""

import numpy as np
import xarray as xr

from .box import AXES, Box
from .locate import locate
from .round import Ball, Disc
from .sensors import FaceSensors, Points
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


def round_sensors(data: xr.Dataset | xr.DataArray) -> Points | None:
    """The sensors, if they lie and weigh as those of a disc or a ball do. Its centre is their mean."""
    try:
        points = np.column_stack([data[name] for axis in AXES if (name := f"boundary_{axis}") in data.coords])
        centre = points.mean(0)
        body = (Disc if len(centre) == 2 else Ball)(centre, np.linalg.norm(points - centre, axis=1).mean())
        sensors = locate(body, data)[0]
    except (ValueError, TypeError):
        return None
    if not isinstance(sensors, Points) or sensors.harmonics is None:
        return None
    # The first row of the analysis is the rule's weights times the constant harmonic, whose square is 1/area.
    rule = sensors.harmonics[1][0]
    return (
        sensors if np.allclose(sensors.weights, rule * rule.sum() * body.radius ** (body.ndim - 1), 1e-4, 0) else None
    )
