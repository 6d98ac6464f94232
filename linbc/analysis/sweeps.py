"""Running one case for every combination of parameters."""

import itertools
import numbers
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..discretizations import Discretization
from ..errors import AccuracyWarning, InputError
from ..numerics.work import progress


def _label(value: Any) -> Any:
    if isinstance(value, numbers.Real | str):
        return value
    if isinstance(value, Discretization) and not isinstance(value, type):
        return f"{type(value).__name__}({value.n})"
    return getattr(value, "__name__", None) or repr(value)


def _labelled(name: str, values: Any) -> dict[Any, Any]:
    """A parameter's values by their labels."""
    if isinstance(values, np.ndarray | xr.DataArray):
        values = np.asarray(values).tolist()
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must list the values to sweep over: write {name}=[{values!r}]")
    pairs = list(values.items() if isinstance(values, Mapping) else ((value, value) for value in values))
    labels = [_label(key) for key, _ in pairs]
    if any(isinstance(label, str) for label in labels):
        labels = [str(label) for label in labels]
    if not labels:
        raise InputError(f"{name} is empty: give at least one value")
    if len(set(labels)) < len(labels):
        raise InputError(f"{name} has values with the same label, in {labels}: give a dict from labels to values")
    return {label: value for label, (_, value) in zip(labels, pairs, strict=True)}


def _as_dataset(result: Any) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    if not isinstance(result, Mapping):
        result = {getattr(result, "name", None) or "value": result}
    for value in result.values():
        if not isinstance(value, numbers.Number | str | np.bool_ | xr.DataArray):
            raise InputError(
                f"the case gave a value of type {type(value).__name__}: "
                "return a number, a DataArray, a dict of those, or a Dataset"
            )
    return xr.Dataset(result)


def _measure(case: Callable[..., Any], arguments: dict[str, Any]) -> xr.Dataset:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        start = time.perf_counter()
        result = _as_dataset(case(**arguments)).compute()
        seconds = time.perf_counter() - start
    messages = []
    for warning in caught:
        if issubclass(warning.category, AccuracyWarning):
            messages.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    added = {"seconds": seconds, "warning": "; ".join(dict.fromkeys(messages))}
    result = result.assign({name: value for name, value in added.items() if name not in result})
    if clashes := set(arguments) & {*result.data_vars, *result.dims}:
        raise InputError(f"{clashes.pop()!r} names both a parameter and a part of the result: rename one of them")
    return result.drop_vars(list(arguments), errors="ignore")


def _with_shared_coords(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """A coordinate that only some cases have becomes a variable, which the others fill with NaN."""
    shared = set.intersection(*(set(result.coords) for result in results))
    return [
        result.reset_coords([name for name in result.coords if name not in shared and name not in result.dims])
        for result in results
    ]


def sweep(case: Callable[..., Any], /, **parameters: Iterable[Any]) -> xr.Dataset:
    """Call `case` with every combination of the parameters, and gather its results with a dimension for each.

    A parameter is a list, or a dict from labels to values. Numbers and strings label themselves; classes and
    functions go by their names, and a `Discretization` by its class and `n`. `case` returns a number (which
    becomes `value`), a `DataArray`, a dict of those, or a `Dataset`. Results on different coordinates are
    filled with NaN, and a coordinate that only some cases have becomes a variable.

    The dataset gains `seconds`, the wall-clock time of each call, and `warning`, the text of any
    `AccuracyWarning`: a convergence study is under-resolved on purpose, so these are recorded and not shown.
    A case that returns either name keeps its own.

    >>> table = sweep(lambda n, p: n**-p, n=[10, 20, 40], p=[2, 4])
    >>> dict(table["value"].sizes)
    {'n': 3, 'p': 2}
    """
    if not callable(case):
        raise InputError(f"sweep takes a function of the parameters first, not a {type(case).__name__}")
    axes = {name: _labelled(name, values) for name, values in parameters.items()}
    combinations = list(itertools.product(*(axis.values() for axis in axes.values())))
    results = [_measure(case, dict(zip(axes, values, strict=True))) for values in progress(combinations, "sweep")]
    results = _with_shared_coords(results)
    for name, axis in reversed(axes.items()):
        results = [
            xr.concat(
                results[start : start + len(axis)],
                name,
                data_vars="all",
                coords="different",
                compat="equals",
                join="outer",
                combine_attrs="drop_conflicts",
            ).assign_coords({name: list(axis)})
            for start in range(0, len(results), len(axis))
        ]
    return results[0].transpose(*axes, ...)
