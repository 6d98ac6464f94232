"""Loss, which replaces the s² of u_tt."""

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..bodies.protocol import Body
from ..bodies.sensors import own_sensors
from ..errors import InputError
from ..numerics.tensor import Array
from .coefficients import Coefficient, as_field
from .field import Field

NAMES = ("damping", "loss_tangent")
# Beyond this the power law is no longer a small loss tangent, and waves hardly cross the body.
_MOST_TANGENT = 1.0
# Newton's method doubles its digits at each step, and starts from the lossless root.
_NEWTON_STEPS = 12
# Points on each axis for the mean around a wall, by the dimension: as many as the mean of ρ takes on a disc.
_AROUND = {1: 1, 2: 256, 3: 16}


@dataclass(frozen=True)
class Loss:
    """z(s) = s (s + a) (s/ω₀)^(−2δ/π), for a damping rate a and a loss tangent δ. It is causal and passive."""

    damping: float
    loss_tangent: float
    omega: float
    """The ω₀ at which ρ has its stated value. A loss tangent makes lower frequencies slower."""

    def __bool__(self) -> bool:
        return bool(self.damping or self.loss_tangent)

    def __call__(self, s: Array) -> Array:
        z = s * (s + self.damping)
        return z * (s / self.omega) ** (-2 * self.loss_tangent / math.pi) if self.loss_tangent else z

    def exponent(self, s: Array | complex) -> Array:
        """d log z/dδ = −(2/π) log(s/ω₀). Where the tangent is greater by Δ, z is greater by exp(Δ · exponent)."""
        return -2 / math.pi * np.log(np.asarray(s) / self.omega)

    def root(self, p: Array) -> Array:
        """The s with z(s) = p², at which the lossy body answers as the lossless one does at p. It lies left of p."""
        s = np.asarray(p, dtype=complex)
        power = 1 - 2 * self.loss_tangent / math.pi
        for _ in range(_NEWTON_STEPS if self else 0):
            s = s - (1 - p**2 / self(s)) / (power / s + 1 / (s + self.damping))
        return s

    def plus(self, **changes: float) -> "Loss":
        return replace(self, **{name: getattr(self, name) + changes.get(name, 0.0) for name in NAMES})

    def rate(self, omega: float) -> float:
        """At which the amplitude of a wave of this frequency decays in time."""
        return (self.damping + self.loss_tangent * omega) / 2


def checked_loss(damping: object, loss_tangent: object, omega: float) -> Loss:
    values = []
    for name, value, most in zip(NAMES, (damping, loss_tangent), (math.inf, _MOST_TANGENT), strict=True):
        value = np.asarray(value).item() if np.ndim(value) == 0 else value  # type: ignore[arg-type]
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < most:
            limits = "at least 0" if most == math.inf else f"at least 0 and below {most:g}"
            kind = "for the whole body" if name == "damping" else "or a function or DataArray of such"
            raise InputError(f"{name} must be one finite number {kind}, {limits}, not {value!r}")
        values.append(float(value))
    return Loss(values[0], values[1], omega)


def tangent_field(coefficient: Coefficient, body: Body) -> Field:
    """A checked loss tangent, which may vary."""
    if not callable(coefficient) and not isinstance(coefficient, xr.DataArray | Field) and np.ndim(coefficient) == 0:
        coefficient = checked_loss(0, coefficient, 1).loss_tangent
    field = as_field(coefficient, body, "loss_tangent")
    if field.bounds[0] < 0 or field.bounds[1] >= _MOST_TANGENT:
        raise InputError(
            f"loss_tangent must be at least 0 and below {_MOST_TANGENT:g} everywhere in the domain, but it runs from "
            f"{field.bounds[0]:g} to {field.bounds[1]:g}: check its units, and clip a fitted map at 0"
        )
    return field


def mean_on_wall(field: Field, body: Body) -> float:
    if field.is_constant:
        return field.bounds[0]
    wall = own_sensors(body, [_AROUND[body.box.ndim]] * body.box.ndim)
    mean = np.average(field.at(wall.offsets / body.box.half), weights=wall.weights)
    return float(np.clip(mean, *field.bounds))
