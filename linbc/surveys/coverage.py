"""Whether sensors cover the boundary, and closely enough, for the integral that the direct method takes over it."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bodies.protocol import Body
from ..bodies.sensors import FaceSensors, Sensors, own_sensors, sensors_for
from ..bodies.weights import Quadrature, quadrature
from ..errors import InputError
from ..media.medium import Medium, slowness
from ..numerics import windows
from ..numerics.tensor import Array

# On waves that lie so many standard deviations of the ramp's spectrum above the probes, a rule errs as the result does.
_DEVIATIONS = 1.1
_MOST_ERROR = 0.01
# A gap of so many mean spacings is a part of the boundary that has no sensors.
_HOLE = 4.0
_FITS = 'method="least-squares" or "nonlinear"'


def ramp_spread(background: Medium, T: float | None, tolerance: float) -> float:
    """The standard deviation 2√β/w of the wavenumbers in a ramp that has the time beyond one crossing."""
    diameter = background.body.diameter
    width = diameter if T is None else max(T / slowness(background) - diameter, diameter / 10)
    return 2 * math.sqrt(windows.sharpness(tolerance)) / width


@dataclass(frozen=True, eq=False)
class Coverage:
    """Points on a boundary, judged for probes up to a wavenumber, which serve so many modes."""

    body: Body
    offsets: Array
    wavenumber: float
    spread: float
    modes: int | None

    def _rule(self, fraction: float) -> Quadrature:
        return quadrature(self.body, self.offsets, 2 * (fraction * self.wavenumber + _DEVIATIONS * self.spread))

    @cached_property
    def rule(self) -> Quadrature:
        """The rule for products of two controls."""
        return self._rule(1)

    @property
    def has_hole(self) -> bool:
        spacing = (self.rule.weights.sum() / len(self.offsets)) ** (1 / max(self.body.box.ndim - 1, 1))
        return bool(self.rule.gap > _HOLE * spacing)

    def complaint(self, refuse: bool) -> str | None:
        """Whether they are too far apart. If they leave a part of the boundary out, it says so or refuses."""
        if self.rule.error <= _MOST_ERROR:
            return None
        if not self.has_hole:
            return (
                f"the sensors are up to {self.rule.gap:.3g} apart, too far for the direct method with waves of length "
                f"{2 * math.pi / self.wavenumber:.3g}: {self._allowed()}add sensors, raise T or design for fewer modes"
            )
        if refuse:
            raise InputError(
                f"the direct method needs sensors all around the boundary, and {self._hole()}: add sensors there, "
                f"or use {_FITS}"
            )
        return (
            f"the sensors cover only a part of the boundary, so the direct method will not serve, as "
            f"{self._hole()}: reconstruct with {_FITS}"
        )

    def _allowed(self) -> str:
        if (modes := self.modes) is None:
            return ""
        allowed = bisect_left(range(1, modes), True, key=lambda m: self._rule(m / modes).error > _MOST_ERROR)
        return f"they allow {allowed} modes, not {modes}; "

    def _hole(self) -> str:
        from scipy.spatial import KDTree

        box = self.body.box
        nodes = own_sensors(self.body, [101 if box.ndim == 2 else 21] * box.ndim).offsets
        distance = KDTree(self.offsets).query(nodes)[0]
        place = nodes[distance.argmax()] + box.centre
        where = ", ".join(f"{x:.3g}" for x in np.where(np.abs(place) > box.slack, place, 0))
        return f"there is none within {distance.max():.3g} of ({where})"


def is_ample(sensors: Sensors, wavenumber: float) -> bool:
    """Whether they lie like the body's own, and hold waves of a wavenumber. That spares working out a rule."""
    regular = isinstance(sensors, FaceSensors) or sensors.harmonics is not None
    return regular and sensors.size >= sensors_for(sensors.body, wavenumber, _MOST_ERROR).size
