"""Cases that are saved as they end."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

import linbc
from linbc.analysis import sweep

_Value = TypeVar("_Value")


@dataclass
class Run:
    """What a study's `compute` is given."""

    folder: Path
    """Where its cases are saved."""
    quick: bool
    resumed: list[Path] = field(default_factory=list)
    """The cases that were read and not computed."""
    tank: Path | None = None
    """The file of a peer that is no package."""

    def pick(self, quick: _Value, full: _Value) -> _Value:
        return quick if self.quick else full

    def case(self, function: Callable[..., Any], /, **arguments: Any) -> xr.Dataset:
        """The result of `function(**arguments)` as `linbc.analysis.sweep` gives it, with `seconds` and `warning`.

        It is known by the function's own source and the arguments' `repr`, so pass numbers, strings and tuples.
        """
        identity = repr((linbc.__version__, inspect.getsource(function), sorted(arguments.items())))
        path = self.folder / f"{function.__name__.strip('_<>')}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.nc"
        if path.exists():
            self.resumed.append(path)
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            linbc.save(sweep(partial(function, **arguments)), path)
        return linbc.load(path)

    def sweep(self, function: Callable[..., Any], /, **parameters: Any) -> xr.Dataset:
        """A `case` for every combination. A list or a range is swept over; any other value is passed as it is."""
        swept: dict[str, Iterable[Any]] = {k: v for k, v in parameters.items() if isinstance(v, list | range)}
        fixed = {name: value for name, value in parameters.items() if name not in swept}
        return sweep(partial(self.case, function, **fixed), **swept)


def stacked(parts: dict[str, xr.Dataset], dimension: str) -> xr.Dataset:
    return xr.concat(list(parts.values()), dimension).assign_coords({dimension: list(parts)}).drop_vars("seconds")
