"""Probes that solve the background's own Helmholtz equation, to whose products a series can be fitted."""

import math
from functools import partial

import numpy as np

from ..bodies.sensors import Sensors
from ..controls.rays import directions, longest_travel_time
from ..forward.layers import Layers
from ..media.medium import Medium
from ..media.series import Series
from ..numerics.tensor import Array
from .steered import Targets

# Beyond the series' last wave vector, in radians per half of the box. Probes are cheap on a line.
_MARGIN = {1: 12.0, 2: 2.0, 3: 1.0}
# In travel time a mode has a kink at each interface, and so no last wave vector. So many margins leave under 1e-6 of a
# smooth ρ̇ at contrasts up to 10.
_ACROSS_LAYERS = 4


def lam_for(medium: Medium, modes: int, margin: float = 1) -> float:
    """The λ at which products of probes hold so many modes, even in the fastest part of the medium."""
    box, rho, q = medium.box, medium.rho, medium.q
    k = (math.pi * modes * float(np.linalg.norm(1 / box.half)) + margin * _MARGIN[box.ndim] / box.half.min()) / 2
    return (k**2 + max(q.bounds[1], 0)) / rho.bounds[0]


def _plane_data(headings: Array, sensors: Sensors, eta: float, chosen: Array) -> Array:
    """∂_ν φ − iηφ of e^{iηθ·x}, which enters the box as if nothing lay outside it."""
    theta = headings[chosen % len(headings)].T
    return 1j * eta * (sensors.normals @ theta - 1) * np.exp(1j * eta * sensors.offsets @ theta)


def helmholtz_targets(medium: Medium, series: Series, lam: Array | None, any_step: bool) -> Targets:
    """Waves from all sides at one λ: their products reach every shorter wave vector.

    A line has only two sides, and so takes a ladder of λ instead, with half a period more across it at each rung. With
    `any_step`, no given dt limits that ladder.
    """
    box, rho, q = medium.box, medium.rho, medium.q
    if lam is None and box.ndim > 1:
        lam = np.array([lam_for(medium, series.modes)])
    elif lam is None:
        step, floor = math.pi / (2 * longest_travel_time(medium)), max(q.bounds[0], 0) / rho.bounds[1]
        margin = _ACROSS_LAYERS if any_step and Layers.of([medium], 0).count > 1 else 1
        rungs = math.ceil(math.sqrt(lam_for(medium, series.modes, margin) - floor) / step - 1e-6)
        lam = floor + (step * np.arange(1, rungs + 1)) ** 2
    # The number of circular or spherical harmonics that waves of this λ have on the box.
    order = math.sqrt(max(lam.max() * rho.bounds[1] - q.bounds[0], 0)) * box.diameter / 2
    count = math.ceil(order + 2 * order ** (1 / 3) + 1 if box.ndim == 2 else (order + 2) ** 2 / 2)
    headings = directions(count, box.ndim)
    coords = {"direction": (("probe", "axis"), np.tile(headings, (len(lam), 1)))}
    return Targets("helmholtz", lam.repeat(len(headings)), len(headings), partial(_plane_data, headings), 0, coords)
