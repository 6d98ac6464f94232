"""Results as CSV."""

import re

import xarray as xr

from ..errors import InputError
from .atomic import replacing
from .paths import PathLike

# A cell starts at the start of the text, or wherever a spreadsheet with other separators would split it.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-+=@＝＋－＠])""")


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
    dims = [*(dim for dim in fields.dims if dim not in axes), *axes]
    frame = fields.to_dataframe(dims).reset_index()[list(dict.fromkeys([*axes, *dims, *fields.coords, *names]))]
    for label, column in frame.items():
        if column.dtype.kind == "c":
            raise InputError(f"{path}: {label!r} is complex; store its real and imaginary parts separately")
        if column.dtype.kind not in "biuf":
            frame[label] = column.map(_as_text)
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        frame.rename(columns=_as_text).to_csv(file, index=False, na_rep="nan", lineterminator="\r\n")


def _as_text(value: object) -> str:
    return _FORMULA.sub(r"\1'", str(value))
