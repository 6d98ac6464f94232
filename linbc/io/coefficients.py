"""A coefficient of the medium from a table, a well log or a NetCDF file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError, one_of, warn
from ..numerics.work import require_memory
from . import cells, headers, netcdf, preamble, units
from .headers import Column, Quantity
from .paths import PathLike, as_path
from .table import Table, read_table
from .units import scaled

_AXES = {
    axis: Quantity(names, (1, 0), "m, mm, km or ft")
    for axis, names in {"x": "x|depth|position|distance", "y": "y", "z": "z"}.items()
}
_COEFFICIENTS = {
    "rho_dot": Quantity("rho dot|ρ dot|ρ\u0307", (-2, 2), "s2/m2"),
    "rho": Quantity("rho|ρ|density", (-2, 2), "s2/m2 (rho is 1/speed²)"),
    "speed": Quantity("sound speed|wave speed|speed|velocity|vel|vp|c|v", (1, -1), "m/s, km/s or ft/s"),
    "q": Quantity("q|potential", (-2, 0), "1/m2"),
    "loss_tangent": Quantity("loss tangent|tan delta|tan δ", (0, 0), "plain numbers"),
}
# Slowness gives the speed. A log's bulk density is known only so that it is never taken for a coefficient.
_VALUES = (
    {"bulk density": Quantity("bulk density|rho[bz]|z?den")}
    | _COEFFICIENTS
    | {"slowness": Quantity("slowness|sonic|dt(?:co?|p|4p)?|ac", (-1, 1), "us/ft, us/m or s/m")}
)
_VOCABULARY = _AXES | {"depth": Quantity("dept|md|measured depth|tvd(?:ss)?", (1, 0))} | _VALUES
# A sonic log without a unit is in µs/ft if its median is that of rock, between dolomite and water.
_SONIC_RANGE = (40, 210)
# A jump is a ramp over this fraction of the table's length: too thin for any wave, and wide enough for rounding.
_JUMP = 1e-9


def read_coefficient(path: PathLike, name: str | None = None, *, encoding: str | None = None) -> xr.DataArray:
    """Read a coefficient over ascending `x` (and `y`, `z`) from a table, a LAS log or any NetCDF file.

    `name` is "rho", "speed", "q", "rho_dot" or "loss_tangent", and picks the column or variable. A file with only one
    is read under an unknown name too, with a warning. Stated units are converted to SI, and slowness to speed.
    `encoding` overrides the one that is detected in a table.
    """
    path = as_path(path)
    if name is not None:
        one_of(name, _COEFFICIENTS, "coefficient")
    return _from_netcdf(path, name) if netcdf.is_netcdf(path) else _from_table(path, name, encoding)


def _from_table(path: Path, name: str | None, encoding: str | None) -> xr.DataArray:
    table = read_table(path, _VOCABULARY, f"x_m,{name or 'speed_m_per_s'}", encoding)
    where = table.where()
    columns = [column for column in table.columns if column.text]
    axes = _pick_axes(columns, where)
    value, factor = _pick_value([c for c in columns if c not in axes], name, where)
    *points, values = cells.floats(table, [*axes, value])
    first, stop = _logged(table, value, values) if len(axes) == 1 else (0, len(values))
    for index, axis in enumerate(axes):
        stated = replace(axis, unit=axis.unit or table.preamble.unit(preamble.LENGTH_UNIT))
        along = cells.complete(table, axis, points[index], axis=True)[first:stop]
        points[index] = scaled(along, headers.si_factor(stated, _AXES["x"], where))

    def place(row: int) -> str:
        return table.where(first + row)

    values = cells.complete(table, value, values[first:stop], first=first)
    values, quantity = _in_si(values, value, factor, where, place)
    result = _on_grid([_with_jumps(points[0])] if len(axes) == 1 else points, values, where, place).rename(quantity)
    if lost := first + len(table.lines or table.arrays[0]) - stop:
        warn(
            f"{path}: {value.text!r} is missing in {lost} row(s) at the ends, which are left out; "
            f"the rest runs from {result.x.values[0]:g} to {result.x.values[-1]:g}"
        )
    _warn_of_name(value, where)
    return result


def _logged(table: Table, column: Column, values: np.ndarray) -> tuple[int, int]:
    """The range of rows without the nulls at either end, where a logging tool was not yet or no longer measuring."""
    null = np.isnan(values)
    if null.any():  # Other text, such as a typing error, is refused.
        null &= np.isin(np.strings.lower(cells.texts(table, column)), ["", "nan", "na", "n/a", "#n/a", "null"])
    finite = np.isfinite(values)
    null[finite] = cells.null_markers(values[finite])
    kept = np.flatnonzero(~null)
    return (int(kept[0]), int(kept[-1]) + 1) if len(kept) > 1 else (0, len(values))


def _with_jumps(x: np.ndarray) -> np.ndarray:
    """Move apart the two rows of each position that is given twice, between others, as the border of two layers."""
    steps = np.diff(x)
    twice = 1 + np.flatnonzero((steps[1:-1] == 0) & (steps[:-2] * steps[2:] > 0))
    half = np.sign(x[-1] - x[0]) * max(_JUMP * np.ptp(x) / 2, np.spacing(np.abs(x).max()))
    moved = x.copy()
    moved[twice] -= half
    moved[twice + 1] += half
    return moved


def _on_grid(points: list[np.ndarray], values: np.ndarray, where: str, place: Callable[[int], str]) -> xr.DataArray:
    """Arrange rows that hold each point of a grid once."""
    order = np.lexsort(points[::-1])
    if (repeated := np.all([np.diff(along[order]) == 0 for along in points], 0)).any():
        row = int(order[1:][repeated].min())
        raise InputError(
            f"{place(row)}: this position occurs on an earlier line too; keep one row for each "
            "position (of one noise level, say), or print the positions with more digits"
        )
    if len(points) == 1:  # On a line, a row out of order is a mistake or the start of a second log.
        rising = np.diff(points[0]) > 0
        if (turns := rising != rising[0]).any():
            raise InputError(f"{place(int(turns.argmax()) + 1)}: the position turns back; mend it or sort the rows")
    coords = {axis: np.unique(along) for axis, along in zip(_AXES, points, strict=False)}
    shape = [len(along) for along in coords.values()]
    if math.prod(shape) != len(values) or min(shape) < 2:
        raise InputError(
            f"{where}: the {len(values)} rows do not fill a grid of {' × '.join(map(str, shape))} "
            "points, two or more on each axis; add the missing rows, or remove a coordinate that is no axis"
        )
    return xr.DataArray(values[order].reshape(shape), coords=coords, dims=list(coords))


def _from_netcdf(path: Path, name: str | None) -> xr.DataArray:
    where = str(path)
    with netcdf.opened(path) as dataset:
        arrays = [array for array in dataset.data_vars.values() if array.ndim and array.dtype.kind in "iuf"]
        value, factor = _pick_value(_described(arrays, where), name, where)
        array = arrays[value.index].squeeze(drop=True)
        require_memory(8 * array.size, f"{path}: reading it", "save it on a coarser grid")
        array = array.load()

    axes = _pick_axes(_described([array[dim] for dim in array.dims], where), where)
    if extra := [dim for dim in array.dims if dim not in [axis.text for axis in axes]]:
        raise InputError(f"{path}: {value.text!r} also varies along {extra[0]!r}; select one level of it")
    coords = {label: _coordinate(array, axis, where) for label, axis in zip(_AXES, axes, strict=False)}
    values = array.transpose(*(axis.text for axis in axes)).values.astype(float)

    def place(index: int) -> str:
        return f"{path}, index {tuple(map(int, np.unravel_index(index, values.shape)))}"

    missing = ~np.isfinite(values.ravel())
    if missing.any() or (missing := cells.null_markers(values.ravel())).any():
        index = int(missing.argmax())
        raise InputError(f"{place(index)}: {value.text!r} is missing ({values.flat[index]:g}); fill it in")
    converted, quantity = _in_si(values.ravel(), value, factor, where, place)
    result = xr.DataArray(converted.reshape(values.shape), coords=coords, dims=list(coords), name=quantity)
    _warn_of_name(value, where)
    return result.sortby(list(coords))


def _described(arrays: Sequence[xr.DataArray], where: str) -> list[Column]:
    columns = [headers.parse(index, str(array.name), _VOCABULARY) for index, array in enumerate(arrays)]
    return [
        headers.with_unit(column, str(array.attrs.get("units", "")), _VOCABULARY, where)
        for column, array in zip(columns, arrays, strict=True)
    ]


def _coordinate(array: xr.DataArray, axis: Column, where: str) -> np.ndarray:
    points = array[axis.text].values
    usable = axis.text in array.coords and points.dtype.kind in "iuf" and np.isfinite(points).all()
    if not usable or np.unique(points).size < max(points.size, 2):
        raise InputError(
            f"{where}: the dimension {axis.text!r} lacks distinct, finite positions; add such a coordinate"
        )
    return scaled(points.astype(float), headers.si_factor(axis, _AXES["x"], where))


def _pick_axes(columns: Sequence[Column], where: str) -> list[Column]:
    picked = [headers.pick(columns, axis, _VOCABULARY, where) for axis in _AXES]
    if picked[0] is None and picked[1] is None:  # A log runs along its depth.
        picked = [headers.pick(columns, "depth", _VOCABULARY, where) or picked[2], None, None]
    axes = [column for column in picked if column is not None]
    if not axes or axes != picked[: len(axes)]:
        raise InputError(
            f"{where}: the coordinate {list(_AXES)[picked.index(None)]} is missing from {_listed(columns)}; "
            "name the axes x, then y, then z"
        )
    return axes


def _pick_value(columns: Sequence[Column], name: str | None, where: str) -> tuple[Column, Fraction]:
    """Return the column of the coefficient, and the factor that takes it to SI units."""
    if len(columns) == 1:
        column = columns[0]
        if column.quantity not in _VALUES:  # Its quantity may stand later in its name, as in true_rho.
            named = headers.parse(column.index, column.text, _VALUES, anywhere=True)
            stated = column.unit != headers.parse(0, column.text, _VOCABULARY).unit
            column = headers.with_unit(named, column.unit, _VALUES, where) if stated else named
        if column.quantity is None and column.unit and units.to_si(column.unit, (-1, 1)):
            column = replace(column, quantity="slowness")
        if column.quantity == "bulk density":
            raise InputError(
                f"{where}: {column.text!r} is a bulk density, which does not give the speed, nor rho = 1/speed²; "
                "give a log of speed or of slowness, such as VP or DT"
            )
        if column.quantity and name not in (None, column.quantity.replace("slowness", "speed")):
            raise InputError(
                f"{where}: {column.text!r} holds {column.quantity}, not {name}; "
                "give the file as the quantity that it holds, or convert the values and rename them"
            )
        column = replace(column, quantity=column.quantity or name)
    else:
        present = [key for key in _COEFFICIENTS if any(column.quantity == key for column in columns)]
        present = [key for key in present if key != "loss_tangent"]  # Among others, it must be asked for.
        wanted = name or (present[0] if len(present) == 1 else None if present else "speed")
        if wanted == "speed" and wanted not in present:
            wanted = "slowness"
        picked = headers.pick(columns, wanted, _VOCABULARY, where) if wanted else None
        if picked is None:
            remedy = f"name one of them {name}" if name else f"ask for one of {', '.join(_COEFFICIENTS)}"
            raise InputError(
                f"{where}: cannot tell which values are {name or 'the coefficient'} among "
                f"{_listed(columns)}; {remedy if columns else 'add them'}"
            )
        column = picked
    if column.quantity is None and column.unit:
        raise InputError(f"{where}: cannot tell what {column.text!r} holds; ask for it by a quantity's name")
    return column, headers.si_factor(column, _VALUES.get(column.quantity or "", Quantity("")), where)


def _warn_of_name(column: Column, where: str) -> None:
    if column.quantity and headers.parse(0, column.text, _VALUES, anywhere=True).quantity is None:
        warn(
            f"{where}: {column.text!r} is no known name, and is taken for {column.quantity}: "
            f"check that it is, and rename it {column.quantity}"
        )


def _in_si(
    values: np.ndarray, column: Column, factor: Fraction, where: str, place: Callable[[int], str]
) -> tuple[np.ndarray, str | None]:
    """Return the coefficient in SI units, and its name."""
    if column.quantity in ("rho", "speed", "slowness") and (values <= 0).any():
        index = int((values <= 0).argmax())
        raise InputError(
            f"{place(index)}: {column.quantity} must be positive, not {values[index]:g}; "
            "if that marks a missing value, fill it in"
        )
    if column.quantity != "slowness":
        return scaled(values, factor), column.quantity
    if not column.unit:
        cause, remedy = (
            f"{where}: {column.text!r} holds slowness with no unit",
            "state one, as in DT (us/ft) or DT (us/m)",
        )
        if not _SONIC_RANGE[0] <= np.median(values) <= _SONIC_RANGE[1]:
            raise InputError(f"{cause}; {remedy}")
        factor = headers.si_factor(replace(column, unit="us per ft"), _VALUES["slowness"], where)
        warn(f"{cause}, and is read as µs/ft, for a median speed of {1 / factor / np.median(values):.0f} m/s; {remedy}")
    return scaled(1 / values, 1 / factor), "speed"


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.text) for column in columns) or "none"
