"""Walls, rigid or open, and what lies beyond the open ones."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bodies.protocol import Body
from ..bodies.round import Disc
from ..errors import InputError, one_of, warn
from ..numerics import sphere
from ..numerics.tensor import Array
from .field import Field

BEYOND = ("beyond_left", "beyond_right")
"""The names of changes in log ρ outside an interval."""
# Points at which a disc's wall is sampled, and the relative variation of ρ there that reflects 0.25 % of a wave.
_AROUND, _UNEVEN = 256, 1e-2


@dataclass(frozen=True)
class Walls:
    """Of an interval's two ends, or of a disc's one wall. Rigid walls have no entries."""

    open: tuple[bool, ...] = ()
    rho: tuple[float, ...] = ()
    q: tuple[float, ...] = ()
    """With `rho`, the uniform medium beyond each wall."""
    lossy: bool = True
    """Whether that medium shares the body's loss. The cable of an instrument does not."""
    excess_tangents: tuple[float, ...] = ()
    """Where the two ends of an interval differ in their loss tangent, that beyond each less their mean."""

    def __bool__(self) -> bool:
        return any(self.open)

    @property
    def names(self) -> str | tuple[str, ...]:
        words = tuple("open" if is_open else "rigid" for is_open in self.open or (False,))
        return words if len(set(words)) > 1 else words[0]

    def plus(self, **changes: float) -> "Walls":
        pairs = zip(self.rho, BEYOND, strict=False)
        return replace(self, rho=tuple(rho * math.exp(changes.get(name, 0)) for rho, name in pairs))

    def wavenumbers(self, s: Array, z: Array) -> Array:
        """The k (wall, s) with which waves leave as e^{−k·distance}, also just left of the axis; 0 at a rigid wall."""
        squares = np.array(self.rho)[:, None] * z + np.array(self.q)[:, None] + 0j
        return s * np.sqrt(squares / s**2) * np.array(self.open)[:, None]


def circle_admittances(k: Array, radius: float, count: int) -> Array:
    """Y_m = −k K′_m(kR)/K_m(kR) = m/R + k K_{m−1}/K_m, as (m, k), by the recurrence in which K_m grows."""
    from scipy.special import kve

    x, result = k * radius, np.empty((count, len(k)), complex)
    ratio = kve(1, x) / kve(0, x)
    for m in range(count):
        result[m] = m / radius + k * ratio
        ratio = 1 / (ratio + 2 * m / x)
    return result


def checked_walls(walls: object, body: Body, rho: Field, q: Field) -> Walls:
    ndim = body.box.ndim
    is_pair = isinstance(walls, tuple | list)
    names = list(walls) if isinstance(walls, tuple | list) else [walls] * (2 if ndim == 1 else 1)
    if is_pair and (ndim > 1 or len(names) != 2):
        raise InputError(f'walls must be "rigid" or "open", and only an interval takes a pair of them, not {walls!r}')
    opened = tuple(one_of(name, ("rigid", "open"), "walls") == "open" for name in names)
    if not any(opened):
        return Walls()
    if ndim == 1:
        return Walls(opened, tuple(rho.values[[0, -1]].tolist()), tuple(q.values[[0, -1]].tolist()))
    if not isinstance(body, Disc):
        raise InputError(
            f"a {type(body).__name__} cannot have open walls: they rest on an exact admittance, which linbc has only "
            "for an interval and a Disc; put the sensors on a Disc around the body"
        )
    around = [field.at(sphere.circle(_AROUND)[0]) for field in (rho, q)]
    if (variation := np.ptp(around[0]) / around[0].mean()) > _UNEVEN:
        warn(
            f"rho varies by {variation:.1%} around the open wall, and the medium outside is taken to be uniform at its "
            "mean, so the wall reflects a little: take a larger Disc"
        )
    means = [f.bounds[0] if f.is_constant else float(v.mean()) for f, v in zip((rho, q), around, strict=True)]
    return Walls(opened, (means[0],), (means[1],))
