"""A pulse from each sensor in turn: the survey of a body in which no control can hold a wave."""

import math
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.sensors import Points, own_sensors, sensor_coords
from ..controls.rays import longest_travel_time
from ..errors import InputError, import_extra, positive
from ..media.medium import is_uniform, slowness, to_variables
from ..media.series import Series
from ..numerics import legendre
from .fan import least_wavenumber
from .probes import Request, require_room

TOLERANCES = {1: 1e-8, 2: 1e-4}
# The pulse's width times the last mode's frequency, at which its spectrum has a third or a fifth of its peak.
_WIDTHS = {1: 3.0, 2: 4.0}
_FOR_RAMPS = 12
# Crossings to record: where each wave leaves at once, with a margin to fade in, and where it may be sent back first.
_LEAVING, _RETURNING = 2.75, 5.5


def pulses_in_turn(request: Request, series: Series) -> xr.Dataset:
    """The pulse is a Gaussian's derivative: on a line the first, for the low modes; in 2D the second, for no tail."""
    background, ndim = request.background, series.box.ndim
    kappa = least_wavenumber(series) * math.sqrt(background.rho.bounds[1] / background.rho.bounds[0])
    width, reach = _WIDTHS[ndim] * slowness(background) / kappa, math.sqrt(math.log(1 / request.tolerance) + 8)
    if not background.walls:  # Controls are made from the pulse, and their ramps take a band of their own.
        width = min(width, longest_travel_time(background) / _FOR_RAMPS)
    leaves = is_uniform(background) and background.walls.names == "open"
    end = 2 * reach * width + longest_travel_time(background) * (_LEAVING if leaves else _RETURNING)
    end = end if request.T is None else 2 * positive(request.T, "T")
    longest = math.pi * width / (2 * reach * request.oversampling)
    dt = longest if request.dt is None else positive(request.dt, "dt")
    if dt > longest * request.oversampling or end < 2 * reach * width:
        raise InputError(
            f"the pulse for {series.modes} modes needs dt ≤ {longest * request.oversampling:.3g} and "
            f"T ≥ {reach * width:.3g}: give such values, or leave them out"
        )
    if request.sensors is None:
        count = 2 * legendre.count_for(kappa * float(series.box.half.max()), request.tolerance)
        sensors = own_sensors(background.body, [count] * ndim)
    else:
        sensors = Points(background.body, request.sensors, np.ones(len(request.sensors)))
    nt = math.ceil(end / dt - 1e-6) + 1
    require_room(sensors.size // 2, nt, sensors.size, request.chunks)
    x = dt * np.arange(nt) / width - reach
    pulse = np.exp(-(x**2)) * (x if ndim == 1 else 1 - 2 * x**2)
    shots: Any = np.eye(sensors.size)
    if request.chunks is not None:
        shots = import_extra("dask.array", "dask").from_array(shots, (request.chunks, -1))
    source = (("shot", "t", "boundary"), shots[:, None] * pulse[:, None], {"description": "outward normal derivative"})
    coords = {"t": dt * np.arange(nt), **sensor_coords(sensors), **to_variables(background)}
    attrs = {"modes": series.modes, "series": series.kind, "tolerance": request.tolerance}
    return xr.Dataset({"source": source}, coords, attrs)
