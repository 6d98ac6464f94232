"""Travel times: controls exist only once every ray has had time to leave the body."""

from functools import lru_cache

import numpy as np

from ..errors import InputError, positive
from ..media.medium import Medium, slowness
from ..numerics.tensor import Array

CROSSINGS = 2.5
"""The default T of a numerical control, in longest travel times."""
_PATIENCE = 6


def directions(count: int, ndim: int) -> Array:
    """Unit vectors (count, ndim) spread evenly over half of all directions. An interval has only one."""
    if ndim == 1:
        return np.ones((1, 1))
    fraction = (np.arange(count) + 0.5) / count
    if ndim == 2:
        return np.stack([np.cos(np.pi * fraction), np.sin(np.pi * fraction)], 1)
    turn, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - fraction**2)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), fraction], 1)


@lru_cache(maxsize=8)
def _traced(medium: Medium) -> tuple[float, bool]:
    """The longest time that a ray takes from wall to wall, and whether any ray is trapped.

    Rays start on a grid of points and directions, and are followed both ways until they meet a wall.
    """
    box, rho = medium.box, medium.rho
    if rho.is_constant:
        return medium.body.diameter * slowness(medium), False
    cells, starts, fan = {1: (4096, 1, 1), 2: (128, 13, 24), 3: (48, 7, 24)}[box.ndim]
    root = np.sqrt(np.maximum(rho.on([np.linspace(-1, 1, cells + 1)] * box.ndim), rho.bounds[0]))
    if box.ndim == 1:
        return float(np.trapezoid(root, dx=box.diameter / cells)), False  # A ray on a line cannot bend.
    from scipy.ndimage import map_coordinates

    tables = [root, *np.gradient(np.log(root), *(2 * box.half / cells))]

    def rates(x: Array, theta: Array) -> tuple[Array, Array]:
        """Per unit length: the time, and the turn of the direction towards slower parts."""
        index = (x / box.half + 1).T * (cells / 2)
        time, *slopes = (map_coordinates(table, index, order=1, mode="nearest") for table in tables)
        pull = np.stack(slopes, 1)
        return time, pull - theta * (pull * theta).sum(1, keepdims=True)

    points = (
        np.stack(np.meshgrid(*[np.linspace(-1, 1, starts + 2)[1:-1]] * box.ndim), -1).reshape(-1, box.ndim) * box.half
    )
    points = points[medium.body.inside(points)]
    diagonals = np.stack(np.meshgrid(*[[-1, 1]] * box.ndim), -1).reshape(-1, box.ndim) * 2 * box.half / box.diameter
    headings = np.vstack([directions(fan, box.ndim), diagonals])
    x = np.tile(np.repeat(points, len(headings), 0), (2, 1))
    theta = np.tile(headings, (len(points), 1))
    theta = np.vstack([theta, -theta])
    times, alive, step = np.zeros(len(x)), np.arange(len(x)), box.diameter / (2 * cells)
    for _ in range(_PATIENCE * 2 * cells):
        middle = theta + step / 2 * rates(x, theta)[1]
        time, turn = rates(x + step / 2 * theta, middle)
        x, theta = x + step * middle, theta + step * turn
        theta /= np.linalg.norm(theta, axis=1, keepdims=True)
        times[alive] += step * time
        inside = medium.body.inside(x)
        x, theta, alive = x[inside], theta[inside], alive[inside]
        if not len(alive):
            break
    times[alive] = -np.inf
    straight = medium.body.diameter * slowness(medium) if len(alive) else 0
    return max(float(times.reshape(2, -1).sum(0).max()), straight), len(alive) > 0


def longest_travel_time(medium: Medium) -> float:
    """From wall to wall. Trapped rays, which no source on the boundary sends, do not count."""
    return _traced(medium)[0]


def control_time(medium: Medium, T: float | None, default: float) -> tuple[float, float]:
    """T, by default so many times the longest travel time, and that travel time."""
    longest, traps = _traced(medium)
    if traps:
        raise InputError(
            "the background traps rays, so no source on the boundary can control the waves there: use a smoother or "
            'weaker background, and recover the rest with method="nonlinear"'
        )
    T = default * longest if T is None else positive(T, "T")
    if 1.02 * longest > T:
        raise InputError(
            f"T = {T:g} is too short: a wave needs up to {longest:.4g} to cross the domain, and the controls need "
            f"time beyond that to switch on; use T ≥ {default * longest:.3g}, or leave T out"
        )
    return T, longest
