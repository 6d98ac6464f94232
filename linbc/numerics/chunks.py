"""Work in chunks of the first axis: in a loop for NumPy arrays, as tasks for Dask arrays."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from ..errors import import_extra
from .tensor import Array
from .work import progress, slices

Result = TypeVar("Result")
CHUNK_BYTES = 1 << 27
# Results that one task adds, and so holds at once.
_ADDED = 4


def is_lazy(array: Any) -> bool:
    return hasattr(array, "__dask_graph__")


def _parts(arrays: Sequence[Any], shape: tuple[int, ...], multiple: int) -> list[slice]:
    rows = CHUNK_BYTES // (8 * max(math.prod(shape[1:]), 1))
    rows = min([rows, *(max(array.chunks[0]) for array in arrays if is_lazy(array))])
    groups = slices(shape[0] // multiple, rows // multiple)
    return [slice(part.start * multiple, part.stop * multiple) for part in groups]


def _call(task: Callable[..., Result], part: slice, *chunks: Any, **out: Array) -> Result:
    return task(part, *(np.ascontiguousarray(chunk, dtype=float) for chunk in chunks), **out)


def _filled(task: Callable[..., object], shape: tuple[int, ...], part: slice, *chunks: Array) -> Array:
    out = np.empty((part.stop - part.start, *shape[1:]))
    task(part, *chunks, out=out)
    return out


def _tasks(task: Callable[..., Any], arrays: Sequence[Any], parts: list[slice]) -> list[Any]:
    dask = import_extra("dask", "dask")
    shared = dask.delayed(task, traverse=False)
    sizes = tuple(part.stop - part.start for part in parts)
    blocks = [
        import_extra("dask.array", "dask").asarray(array).rechunk((sizes, *array.shape[1:])).to_delayed().ravel()
        for array in arrays
    ]
    return [dask.delayed(_call)(shared, part, *chunks) for part, *chunks in zip(parts, *blocks, strict=True)]


def _add(first: Any, second: Any) -> Any:
    return tuple(map(_add, first, second)) if isinstance(first, tuple) else first + second


def _total(*results: Any) -> Any:
    return reduce(_add, results)


def sum_chunks(task: Callable[..., Result], arrays: Sequence[Any], label: str, multiple: int = 1) -> Result:
    """The sum of task(part, *chunks), where each chunk's length is a multiple of `multiple`.

    Tuples add entry by entry, and lists join in order. Dask's workers do the adding, so only the sum comes back.
    """
    parts = _parts(arrays, max((array.shape for array in arrays), key=math.prod), multiple)
    if not any(map(is_lazy, arrays)):
        shown = progress(parts, label, len(parts))
        return reduce(_add, (_call(task, part, *(array[part] for array in arrays)) for part in shown))
    total, results = import_extra("dask", "dask").delayed(_total), _tasks(task, arrays, parts)
    while len(results) > 1:
        results = [total(*results[group]) for group in slices(len(results), _ADDED)]
    return results[0].compute()


def _in_list(task: Callable[..., Result], *arguments: Any) -> list[Result]:
    return [task(*arguments)]


def listed(task: Callable[..., Result]) -> Callable[..., list[Result]]:
    """The task whose sum over chunks is the list of this one's results."""
    return partial(_in_list, task)


def over_chunks(task: Callable[..., Result], arrays: Sequence[Any], label: str) -> list[Result]:
    """Each chunk's task(part, *chunks). All are held at once, so they should be far smaller than the chunks."""
    return sum_chunks(listed(task), arrays, label)


def map_chunks(
    task: Callable[..., object], arrays: Sequence[Any], shape: tuple[int, ...], label: str, multiple: int = 1
) -> Any:
    """The array of the given shape whose chunks task(part, *chunks, out=) fills. It is lazy if an input is."""
    parts = _parts(arrays, shape, multiple)
    if any(map(is_lazy, arrays)):
        lazy = import_extra("dask.array", "dask")
        pieces = zip(parts, _tasks(partial(_filled, task, shape), arrays, parts), strict=True)
        return lazy.concatenate([lazy.from_delayed(p, (s.stop - s.start, *shape[1:]), float) for s, p in pieces])
    result = np.empty(shape)
    for part in progress(parts, label, len(parts)):
        _call(task, part, *(array[part] for array in arrays), out=result[part])
    return result
