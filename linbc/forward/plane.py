"""Shots and receivers anywhere in the open plane around a disc: their positions and frequencies, from a dataset."""

import math

import numpy as np
import xarray as xr

from ..bodies.locate import _NEAR
from ..bodies.round import Disc
from ..errors import InputError
from ..media.medium import Medium
from ..numerics.tensor import Array


def has_points_apart(data: xr.Dataset) -> bool:
    return isinstance(data, xr.Dataset) and ("shot_x" in data.variables or "receiver_x" in data.variables)


def _coordinate(data: xr.Dataset, name: str, dim: str) -> Array:
    """Finite real numbers over one dimension. A selection of one label counts as a dimension of length 1."""
    if name not in data.variables:
        raise InputError(f'the data lack the coordinate {name}: add it with .assign_coords({name}=("{dim}", values))')
    variable = data.variables[name]
    if variable.dims != (dim,) and (variable.dims or dim in data.dims):
        raise InputError(f"{name} has the dimensions {variable.dims}: give it just the dimension {dim!r}")
    if variable.dtype.kind not in "iuf" or not variable.size:
        raise InputError(f"{name} must hold real numbers, and has {variable.size} values of type {variable.dtype}")
    values = np.array(variable.values, dtype=float, ndmin=1)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"{name} is not finite at {bad.size} of its {values.size} places, first at index {bad[0]}: give the "
            f"values, or leave those out with .drop_isel({dim}=...)"
        )
    return values


def points_apart(data: xr.Dataset, medium: Medium) -> tuple[Array, Array]:
    """The shots and the receivers, as offsets (point, axis) from the disc's centre.

    A point that is inside by no more than rounding is moved onto the wall.
    """
    disc = medium.body
    if not isinstance(disc, Disc) or not medium.walls:
        raise InputError(
            f"shots and receivers apart stand in the open plane, and the background is {medium!r}: give a Disc around "
            'the object with open walls, such as Medium(Disc((0, 0), 0.05), speed=1500, walls="open")'
        )
    offsets = {
        kind: np.stack([_coordinate(data, f"{kind}_{axis}", kind) for axis in "xy"], 1) - disc.center
        for kind in ("shot", "receiver")
    }
    radii = {kind: np.hypot(*points.T) for kind, points in offsets.items()}
    least = disc.radius - _NEAR * disc.diameter - disc.box.slack
    if counts := [f"{n} of the {len(r)} {kind}s" for kind, r in radii.items() if (n := np.count_nonzero(r < least))]:
        kind = min(radii, key=lambda kind: radii[kind].min())
        worst = int(radii[kind].argmin())
        (x, y), radius = offsets[kind][worst] + disc.center, radii[kind][worst]
        remedy = "move the disc's centre to the object"
        if radius > disc.box.slack:
            digit = 10.0 ** (math.floor(math.log10(radius)) - 3)
            remedy = f"take a radius of at most {math.floor(radius / digit + 1e-6) * digit:.4g}"
        raise InputError(
            f"{' and '.join(counts)} lie inside the disc of radius {disc.radius:g}, and {kind} {worst}, at "
            f"({x:.6g}, {y:.6g}), is nearest to its centre: {remedy}, or check the units"
        )
    shots, receivers = (offsets[kind] * np.maximum(disc.radius / radii[kind], 1)[:, None] for kind in offsets)
    return shots, receivers


def frequencies_of(data: xr.Dataset) -> Array:
    """In cycles per unit of time, in the dataset's order."""
    frequencies = _coordinate(data, "frequency", "frequency")
    if frequencies.min() <= 0:
        raise InputError(
            f"every frequency must be positive, and the lowest is {frequencies.min():g}: keep the others with "
            ".sel(frequency=data.frequency > 0)"
        )
    return frequencies
