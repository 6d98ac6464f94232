"""A fan: plane waves at one wavenumber from all sides, whose products reach every shorter wave vector."""

import math

import numpy as np
from scipy.special import jv

from ..bodies.protocol import Body
from ..media.series import Series
from ..numerics import legendre
from ..numerics.tensor import Array


def least_wavenumber(series: Series) -> float:
    """The κ at which the square of a plane wave is the series' shortest wave."""
    return series.reach * float(np.linalg.norm(series.spacing)) / 2


def fan_directions(count: int) -> Array:
    """Evenly spaced unit vectors (count, 2), the first along x."""
    angles = 2 * math.pi / count * np.arange(count)
    return np.stack([np.cos(angles), np.sin(angles)], 1)


def direction_count(body: Body, kappa: float, tolerance: float) -> int:
    """The even number of directions between which e^{iκθ·x} is interpolated: its harmonics are J_m(κ|x|)."""
    turns = kappa * float(body.support(fan_directions(360)).max())
    orders = np.arange(math.ceil(turns), legendre.count_for(turns, tolerance) + 8)
    return 2 * max(int(orders[np.abs(jv(orders, turns)) <= tolerance].min(initial=orders[-1])), 2)
