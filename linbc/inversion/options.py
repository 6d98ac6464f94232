"""The arguments of `reconstruct` that are left to a method."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from ..bodies.protocol import Body
from ..errors import InputError, one_of
from ..media.series import Series, series_on
from .estimate import Estimate
from .fitting.nuisance import UNKNOWNS

_MAPS, _PRIORS = ("rho", "loss_tangent"), ("smooth", "total-variation")


def _names(given: object, known: tuple[str, ...], kind: str) -> tuple[str, ...]:
    """One name, several or none, in the order of the known ones."""
    listed = given if isinstance(given, list | tuple | set | frozenset) else [] if given is None else [given]
    names = {one_of(name, known, kind) for name in listed}
    return tuple(name for name in known if name in names)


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

    @classmethod
    def checked(cls, method: str, form: str | None, prior: object, recover: object, unknown: object) -> "Options":
        """Those that need no data."""
        maps, keeps_edges = _names(recover, _MAPS, "map to recover"), one_of(prior, _PRIORS, "prior") != "smooth"
        if form is not None and method != "direct":
            raise InputError('form applies only to method="direct": leave it out')
        if keeps_edges and method == "direct":
            raise InputError('the direct method has no prior: use method="least-squares" or "nonlinear"')
        if "rho" not in maps:
            raise InputError('recover must hold "rho", as in recover=["rho", "loss_tangent"]')
        if len(maps) > 1 and method != "nonlinear":
            raise InputError('only method="nonlinear" recovers a map of the loss: use it, or leave out recover')
        names = _names(unknown, UNKNOWNS, "nuisance parameter")
        return cls(None, "cosine", form=form, unknown=names, keeps_edges=keeps_edges, recovers_loss=len(maps) > 1)

    def required_modes(self) -> int:
        if self.modes is None:
            raise InputError("these data carry no modes: pass modes, the number of periods across the box to recover")
        return self.modes

    def series_on(self, body: Body) -> Series:
        return series_on(body, self.required_modes(), self.series)
