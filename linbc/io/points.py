"""Points from a table: sensors, shots and receivers, or the outline of a curve."""

import numpy as np

from ..bodies.box import AXES
from ..errors import InputError
from . import cells, headers, units
from .headers import Quantity
from .paths import PathLike, as_path
from .table import read_table

_VOCABULARY = {
    axis: Quantity(
        f"(?:boundary |sensor |shot |receiver |position |pos )?{axis}(?: position| pos)?", (1, 0), "m, mm, km or ft"
    )
    for axis in AXES
}


def read_points(path: PathLike, ndim: int, *, encoding: str | None = None) -> np.ndarray:
    """Read points (n, ndim) in the order of the rows. Stated units are converted to SI.

    A table without a header has just the columns x[, y[, z]].
    """
    axes = AXES[:ndim]
    table = read_table(as_path(path), _VOCABULARY, ",".join(axes), encoding, implied=axes)
    where = table.where()
    picked = {axis: column for axis in AXES if (column := headers.pick(table.columns, axis, _VOCABULARY, where))}
    if missing := [axis for axis in axes if axis not in picked]:
        raise InputError(f"{where}: the coordinate {missing[0]} is missing; name the columns {', '.join(axes)}")
    points = []
    for (axis, column), values in zip(picked.items(), cells.axes(table, list(picked.values())), strict=True):
        if axis in axes:
            points.append(units.scaled(values, headers.si_factor(column, _VOCABULARY[axis], where)))
        elif np.ptp(values):
            raise InputError(f"{where}: the points vary in {axis}, but the body is {ndim}D; remove that column")
    if len({bool(picked[axis].unit) for axis in axes}) > 1:
        raise InputError(f"{where}: only some of the coordinates state a unit; give each its unit, or none")
    return np.column_stack(points)


def position_coords(shots: np.ndarray, receivers: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    """A dataset's coordinates for shots and receivers at points (n, 2)."""
    return {
        f"{dim}_{axis}": (dim, along)
        for dim, points in (("shot", shots), ("receiver", receivers))
        for axis, along in zip(AXES, np.array(points.T, float), strict=False)
    }
