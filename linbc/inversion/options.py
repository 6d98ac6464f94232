"""The arguments of `reconstruct` that are left to a method."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from ..bodies.protocol import Body
from ..errors import InputError
from ..media.series import Series, series_on
from .estimate import Estimate


@dataclass(frozen=True)
class Options:
    modes: int | None
    """The caller's, or else those that the data carry."""
    series: str
    modes_are_given: bool = False
    form: str | None = None
    start: xr.Dataset | None = None
    checkpoint: Callable[[list[Estimate]], object] | None = None
    unknown: tuple[str, ...] = ()
    keeps_edges: bool = False
    """Whether the prior is the total variation."""
    recovers_loss: bool = False

    def series_on(self, body: Body) -> Series:
        if self.modes is None:
            raise InputError("these data carry no modes: pass modes, the number of periods across the box to recover")
        return series_on(body, self.modes, self.series)
