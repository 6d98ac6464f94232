"""What NetCDF can hold without loss: the translation of a dataset on its way to a file and back."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError

# Lists, as JSON, the attributes beside it whose values are stored as JSON text.
_AS_JSON = "linbc_json_attributes"
COMPLEX = "linbc_complex"
"""The last dimension of a complex variable in a file, over its real and its imaginary part."""
# Attributes that HDF5, NetCDF or xarray would act on or swallow.
_RESERVED = re.compile(
    rf"_.*|CLASS|NAME|DIMENSION_LIST|DIMENSION_LABELS|REFERENCE_LIST|{_AS_JSON}"
    r"|add_offset|scale_factor|missing_value|coordinates|dtype"
)


def to_storable(dataset: xr.Dataset) -> xr.Dataset:
    """Return a shallow copy that NetCDF holds exactly, or refuse what it cannot hold."""
    stored = dataset.copy(deep=False)
    stored.encoding = {}
    stored.attrs = _encode(dataset.attrs, "the dataset")
    for name in (*stored.variables, *stored.dims):
        _check_name(name)
        if name == COMPLEX:
            raise InputError(f"cannot save the name {name!r}, which linbc reserves; rename it")
    for name in stored.coords:
        if " " in str(name) and name not in stored.dims:
            raise InputError(f"cannot save the coordinate {name!r}, whose name has a space; rename it")
    for name, variable in stored.variables.items():
        _check_values(name, variable, name in stored.dims)
        variable.encoding = {}
        variable.attrs = _encode(variable.attrs, repr(name))
    return _replaced(stored, {name: _split(v) for name, v in stored.variables.items() if v.dtype.kind == "c"})


def with_complex(dataset: xr.Dataset) -> xr.Dataset:
    """Join the parts of each complex variable, once they are in memory or in Dask's chunks."""
    return _replaced(dataset, {name: _joined(v) for name, v in dataset.variables.items() if COMPLEX in v.dims})


def _replaced(dataset: xr.Dataset, variables: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    return dataset.assign(variables) if variables else dataset


def _split(variable: xr.Variable) -> xr.Variable:
    parts = np.stack([variable.data.real, variable.data.imag], -1)
    return xr.Variable((*variable.dims, COMPLEX), parts, variable.attrs)


def _joined(variable: xr.Variable) -> xr.Variable:
    """By a view, since arithmetic would spread an infinite or missing part to the other."""
    ordered = variable.transpose(..., COMPLEX)
    parts = ordered.data.rechunk({-1: 2}) if ordered.chunks else np.ascontiguousarray(ordered.data)
    kind = np.result_type(parts.dtype, np.complex64)
    return xr.Variable(ordered.dims[:-1], parts.astype(np.finfo(kind).dtype).view(kind)[..., 0], variable.attrs)


def restore(dataset: xr.Dataset) -> None:
    """Undo `to_storable` in a dataset that has just been opened."""
    holders: list[xr.Dataset | xr.Variable] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.encoding = {}
        for key in json.loads(holder.attrs.pop(_AS_JSON, "[]")):
            if key in holder.attrs:
                holder.attrs[key] = json.loads(holder.attrs[key])


def _check_name(name: Hashable) -> None:
    if not (isinstance(name, str) and name.isprintable() and name.strip(". ") and "/" not in name):
        raise InputError(f"cannot save the name {name!r}; rename it to printable text without '/'")


def _check_values(name: Hashable, variable: xr.Variable, is_index: bool) -> None:
    kind = variable.dtype.kind
    if kind in "biu" or variable.dtype.char in ("fd" if is_index else "fdFD"):
        return
    if kind in "UO" and all(map(_is_text, variable.load().values.flat)):
        return
    remedy = "convert it to float64, integers or plain text"
    if kind == "c":
        remedy = "give it a name other than its dimension's" if is_index else "convert it to complex128"
    raise InputError(f"cannot save {name!r}, which holds values of type {variable.dtype}; {remedy}")


def _is_text(value: object) -> bool:
    """Tell whether HDF5 holds this as a string: it has no NUL and no lone surrogate."""
    return isinstance(value, str) and not re.search("[\0\ud800-\udfff]", value)


def _encode(attrs: Mapping[Any, Any], owner: str) -> dict[str, Any]:
    encoded, as_json = {}, []
    for key, value in attrs.items():
        _check_name(key)
        if _RESERVED.fullmatch(key):
            raise InputError(f"cannot save the attribute {key!r} of {owner}: NetCDF reserves it; rename it")
        if _is_native(value):
            encoded[key] = str(value) if isinstance(value, str) else value
            continue
        try:
            encoded[key] = json.dumps(_plain(value))
        except TypeError:
            raise InputError(
                f"cannot save the attribute {key!r} of {owner}, a {type(value).__name__}; "
                "convert it to text, real numbers or a list of those"
            ) from None
        as_json.append(key)
    return encoded | ({_AS_JSON: json.dumps(as_json)} if as_json else {})


def _is_native(value: object) -> bool:
    """Tell whether NetCDF gives this attribute back as it is. A list of one would come back as a scalar."""
    if isinstance(value, str):
        return bool(value) and _is_text(value)
    if isinstance(value, list | tuple):
        alike = len(set(map(type, value))) == 1 and isinstance(value[0], int | float | np.number)
        exact = alike and np.asarray(value).tolist() == list(value)
        return exact and _is_native(np.asarray(value))
    if not isinstance(value, int | float | np.number | np.ndarray):
        return False
    array = np.asarray(value)
    return array.dtype.char in "bBhHiIlLqQfd" and (array.ndim == 0 or (array.ndim == 1 and array.size > 1))


def _plain(value: object) -> object:
    """Return the value in the types that JSON gives back, or raise TypeError."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(type(value))
