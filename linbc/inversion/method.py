"""What every method is: a function of the observations and of the caller's options."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from ..errors import InputError
from ..media.series import Series, series_on
from .estimate import Estimate
from .observations import Observations


@dataclass(frozen=True)
class Options:
    """The arguments of `reconstruct` that are left to a method, each None unless given."""

    modes: int | None = None
    series: str | None = None
    form: str | None = None
    start: xr.Dataset | None = None
    checkpoint: Callable[[list[Estimate]], object] | None = None
    unknown: tuple[str, ...] = ()

    def refuse_form(self) -> None:
        if self.form is not None:
            raise InputError('form applies only to method="direct": leave it out')

    def refuse_iterates(self) -> None:
        if self.start is not None or self.checkpoint is not None:
            raise InputError('start and checkpoint apply only to method="nonlinear": leave them out')

    def modes_for(self, observed: Observations) -> int | None:
        return observed.modes if self.modes is None else self.modes

    def series_for(self, observed: Observations) -> Series:
        """The series that is asked for, or else the one that the data carry."""
        if (modes := self.modes_for(observed)) is None:
            raise InputError("these data carry no modes: pass modes, the number of periods across the box to recover")
        return series_on(observed.body, modes, observed.series if self.series is None else self.series)


Method = Callable[[Observations, Options], list[Estimate]]
"""Gives an estimate for each case, or refuses what it cannot take."""
