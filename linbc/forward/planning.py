"""From sources and a scheme to a propagator that resolves them."""

from typing import Any

from ..bodies.round import Round
from ..errors import InputError, positive, warn
from ..media.medium import Medium, default_tolerance, is_uniform
from .propagator import Propagator
from .records import Layout
from .resolution import Quantity, Resolution, Scheme, resolve
from .spaces import Space
from .spectrum import Spectrum

# Λ of a uniform disc or ball is a line's for each harmonic, so further digits cost next to nothing.
_SEPARATED = 1e-3
# Digits in time are cheap, so without a tolerance it gets all that round-off leaves.
_IN_TIME = 1e-11


def checked_tolerance(tolerance: float) -> float:
    if not 1e-13 <= positive(tolerance, "the tolerance") <= 1e-2:
        raise InputError(f"the tolerance must lie between 1e-13 and 1e-2, not {tolerance:g}")
    return float(tolerance)


class Plan:
    """Sources (record, t, boundary), measured once, for which media can be resolved and propagated.

    Without a tolerance, time is resolved to 1e-11 and space to the default for the dimension.
    """

    def __init__(self, sources: Any, layout: Layout, tolerance: float | None) -> None:
        self.layout, self.records, self.tolerance = layout, len(sources), tolerance
        self.spectrum = Spectrum.of(sources, layout, tolerance or _IN_TIME)
        self._resolved: dict[tuple[tuple[Medium, ...], Scheme, Quantity], Resolution] = {}

    def resolve(self, medium: Medium, scheme: Scheme, quantity: Quantity, *others: Medium) -> Resolution:
        """For a medium, and for any others that are to share its space."""
        media, tolerance = (medium, *others), self.tolerance or default_tolerance(medium.box)
        is_separated = isinstance(medium.body, Round) and all(map(is_uniform, media))
        if self.tolerance is None and is_separated and quantity == "trace":
            tolerance *= _SEPARATED
        key = (media, scheme, quantity)
        if key not in self._resolved:
            self._resolved[key] = resolve(media, scheme, self.spectrum, self.layout.duration, tolerance, quantity)
        return self._resolved[key]

    def space(self, medium: Medium, scheme: Scheme, quantity: Quantity, *others: Medium) -> Space:
        """The space that resolves a quantity, with a warning if it does not."""
        resolution = self.resolve(medium, scheme, quantity, *others)
        if resolution.complaint:
            warn(resolution.complaint)
        return resolution.space

    def on(self, medium: Medium, space: Space, linear: bool = False) -> Propagator:
        return Propagator(medium, space, self.layout, self.spectrum, self.tolerance or _IN_TIME, self.records, linear)

    def propagator(self, medium: Medium, scheme: Scheme, quantity: Quantity) -> Propagator:
        return self.on(medium, self.space(medium, scheme, quantity))
