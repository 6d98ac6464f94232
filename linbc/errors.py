"""The one error and the one warning that linbc gives."""

import difflib
import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """Input that linbc cannot work with. The message names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result that may be wrong: under-resolved, not converged, or at odds with the data."""


@contextmanager
def collected() -> Iterator[list[str]]:
    """Keep what `warn` is given within this block, as a list. Other threads and their warnings are not affected."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the caller's line, outside linbc."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def one_of(name: object, known: Iterable[str], what: str) -> str:
    """Return `name` if it is known, and otherwise refuse it and suggest the nearest."""
    names = list(known)
    if isinstance(name, str) and name in names:
        return name
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"unknown {what} {name!r}: {hint}choose one of {', '.join(map(repr, names))}")


def whole(value: object, name: str, least: int) -> int:
    """Return `value` as an int of at least `least`, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(value: object, name: str) -> float:
    """Return `value` as a positive, finite float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, which comes with linbc's extra {extra!r}: "
            f'run pip install ".[{extra}]" in a checkout of linbc'
        ) from error
