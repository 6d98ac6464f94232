"""Sharing work out: threads, progress bars and the memory that a job may take."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from ..errors import InputError
from .memory import free_memory

Item = TypeVar("Item")
Result = TypeVar("Result")

# Smaller jobs are not worth a look at the limits on memory.
_SMALL_BYTES = 1 << 27

_holding_blas = threading.Lock()
_local = threading.local()


def slices(count: int, size: int) -> list[slice]:
    """Cut range(count) into nearly equal slices of at most `size`."""
    pieces = -(-count // max(size, 1))
    return [slice(i * count // pieces, (i + 1) * count // pieces) for i in range(pieces)]


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Iterate with a bar on a terminal, once the work has taken a second. TQDM_DISABLE=1 hides it."""
    if total == 1:
        yield from items
        return
    from tqdm.auto import tqdm

    hidden = True if os.environ.get("TQDM_DISABLE") else None
    yield from tqdm(items, desc=label, total=total, delay=1, leave=False, disable=hidden)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (The controller sees only the libraries that are loaded.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number that it had.

    threadpoolctl lets only the thread that set a limit lift it. So one job holds the limit, and lifts it when it ends,
    whether or not others still run: those leave BLAS alone.
    """
    holds = _holding_blas.acquire(blocking=False)
    try:
        threads = max((library.num_threads for library in _blas().lib_controllers), default=os.cpu_count()) or 1
        with _blas().limit(limits=1) if holds and threads > 1 else nullcontext():
            yield threads
    finally:
        if holds:
            _holding_blas.release()


def in_threads(task: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """Map in order, on as many threads as BLAS may use: small products scale better side by side."""
    if len(items) <= 2 or getattr(_local, "inside", False):
        yield from map(task, items)
        return
    with serial_blas() as threads:
        if threads == 1:
            yield from progress(map(task, items), label, len(items))
            return
        pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_local, "inside", True))
        try:
            context = contextvars.copy_context()
            yield from progress(pool.map(lambda item: context.copy().run(task, item), items), label, len(items))
        finally:
            pool.shutdown(cancel_futures=True)


def for_each(task: Callable[[Item], None], items: Sequence[Item], label: str) -> None:
    for _ in in_threads(task, items, label):
        pass


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse a job whose estimated bytes exceed the memory that is free."""
    if needed < _SMALL_BYTES:
        return
    free, limit = free_memory()
    if needed > free:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB are free{limit}: {remedy}"
        )
