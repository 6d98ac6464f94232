"""Whether sensors cover the boundary, and closely enough, for the integral that the direct method takes over it."""

import math
from bisect import bisect_left

import numpy as np

from ..bodies.protocol import Body
from ..bodies.sensors import FaceSensors, Sensors
from ..bodies.weights import Quadrature, quadrature
from ..errors import InputError, warn
from ..numerics.tensor import Array

# The ramps of the controls widen their band by about so many radians across the body.
_RAMP = 8.0
# A rule with this error on plane waves leaves about 1 % in the result.
_MOST_ERROR = 0.01
# A gap of so many mean spacings is a part of the boundary that has no sensors.
_HOLE = 4.0


def rule_for(body: Body, offsets: Array, wavenumber: float) -> Quadrature:
    """The rule for products of two controls of a wavenumber."""
    return quadrature(body, offsets, 2 * (wavenumber + _RAMP / body.diameter))


def bare_part(body: Body, offsets: Array, rule: Quadrature) -> str | None:
    """Words for the part of the boundary that lacks sensors, if the rule fails for that reason."""
    ndim = body.box.ndim
    spacing = (rule.weights.sum() / len(offsets)) ** (1 / max(ndim - 1, 1))
    if rule.error <= _MOST_ERROR or rule.gap <= _HOLE * spacing:
        return None
    from scipy.spatial import KDTree

    nodes = body.sensors([101 if ndim == 2 else 21] * ndim).offsets
    distance = KDTree(offsets).query(nodes)[0]
    place = nodes[distance.argmax()] + body.box.centre
    where = ", ".join(f"{x:.3g}" for x in np.where(np.abs(place) > body.box.slack, place, 0))
    return f"there is none within {distance.max():.3g} of ({where})"


def check_spacing(body: Body, offsets: Array, rule: Quadrature, wavenumber: float, modes: int | None) -> None:
    """Warn if the sensors are too far apart for probes of this wavenumber, which serve so many modes."""
    if rule.error <= _MOST_ERROR:
        return
    remedy = "add sensors"
    if modes is not None:
        allowed = bisect_left(
            range(1, modes), True, key=lambda m: rule_for(body, offsets, wavenumber * m / modes).error > _MOST_ERROR
        )
        remedy = f"they allow {allowed} modes, not {modes}; add sensors" + (
            ", or design for fewer modes" * (allowed > 0)
        )
    warn(
        f"the sensors are up to {rule.gap:.3g} apart, too far for the direct method with waves of length "
        f"{2 * math.pi / wavenumber:.3g}: {remedy}"
    )


def require_cover(sensors: Sensors, wavenumber: float, modes: int | None) -> None:
    """Refuse a survey's sensors if they leave a part of the boundary out, and warn if they are too far apart."""
    body = sensors.body
    regular = isinstance(sensors, FaceSensors) or sensors.harmonics is not None
    if regular and sensors.size >= body.sensors_for(wavenumber, _MOST_ERROR).size:
        return
    rule = rule_for(body, sensors.offsets, wavenumber)
    if bare := bare_part(body, sensors.offsets, rule):
        raise InputError(
            f"the direct method needs sensors all around the boundary, and {bare}: add sensors there, "
            'or use method="least-squares" or "nonlinear"'
        )
    check_spacing(body, sensors.offsets, rule, wavenumber, modes)
