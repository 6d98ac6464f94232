"""Results as CSV."""

import csv
import re

import xarray as xr

from ..errors import InputError
from .atomic import replacing
from .paths import PathLike

# A cell starts at the start of the text, or wherever a spreadsheet with other separators would split it.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-+=@＝＋－＠])""")
_ROWS_AT_ONCE = 50_000


def write_csv(result: xr.Dataset, path: PathLike) -> None:
    """Write every variable that has the dimension `x` or `delay`, with its coordinates, one row for each point.

    Another dimension, such as `noise`, repeats the rows for each of its levels. Numbers keep all their
    digits, and `inside` is 1 or 0. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    variables = result.data_vars if isinstance(result, xr.Dataset) else {}
    names = [name for name, array in variables.items() if {"x", "delay"} & set(array.dims)]
    if not names:
        raise InputError(
            f"{path}: CSV takes a dataset with variables over x, such as a reconstruction; save other data as NetCDF"
        )
    fields = result[names].compute()
    if "inside" in fields.coords:
        fields = fields.assign_coords(inside=fields["inside"].astype(int))
    axes = [axis for axis in ("x", "y", "z", "delay") if axis in fields.dims]
    sizes = {dim: fields.sizes[dim] for dim in [*(dim for dim in fields.dims if dim not in axes), *axes]}
    labels = list(dict.fromkeys([*axes, *sizes, *fields.coords, *names]))
    columns = [fields[label].variable.set_dims(sizes).values for label in labels]
    for label, column in zip(labels, columns, strict=True):
        if column.dtype.kind == "c":
            raise InputError(f"{path}: {label!r} is complex; store its real and imaginary parts separately")

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, labels))
        for start in range(0, columns[0].size, _ROWS_AT_ONCE):
            parts = [column.flat[start : start + _ROWS_AT_ONCE] for column in columns]
            cells = [part.tolist() if part.dtype.kind in "biuf" else map(_as_text, part) for part in parts]
            writer.writerows(zip(*cells, strict=True))


def _as_text(value: object) -> str:
    return _FORMULA.sub(r"\1'", str(value))
