"""What a fit needs of a problem: a residual, the Jacobian J and its adjoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ...numerics.tensor import Array

# Deviations of a sum of squares that still count as chance. The noise's level is itself an estimate, from some tenth of
# the data, so that a deviation is √(20/count) of the sum and not √(2/count).
_CHANCE = 6 * math.sqrt(20)


def squares_of(residual: Any) -> float:
    """Of a real or a complex array, in memory or not."""
    if isinstance(residual, np.ndarray):
        return float(np.vdot(residual, residual).real)
    return float((abs(residual) ** 2).sum())


def beyond_noise(squares: float, noise: float, count: float) -> float:
    """The part of a sum of `count` squares that neither the sum expected of the noise nor chance explains."""
    return max(squares - noise * (1 + _CHANCE / math.sqrt(count)), 0)


class Jacobian(Protocol):
    """The derivative of the weighted prediction, from real unknowns to data of any shape, real or complex."""

    @property
    def error(self) -> float:
        """That of `normal`, relative to its diagonal. Unless it is 0, steps take products with J and its adjoint."""

    def __call__(self, step: Array) -> Any: ...

    def adjoint(self, residual: Any) -> Array: ...

    def normal(self) -> Array:
        """JᵀJ or an approximation of it: a matrix, or just a diagonal."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """A problem at one x."""

    residual: Any
    """The data less their prediction, weighted so that the noise is white."""
    jacobian: Jacobian
    signal: float
    """The sum of squares that the unknowns are to explain, against which a misfit is measured."""

    @cached_property
    def squares(self) -> float:
        return squares_of(self.residual)


class Problem(Protocol):
    @property
    def count(self) -> float:
        """The number of independent real data."""

    @property
    def noise(self) -> float:
        """The sum of squares that their noise alone would leave."""

    def at(self, x: Array) -> Linearization: ...

    def length(self, step: Array) -> float:
        """Of a step, in units of the longest one over which the linearization can be expected to hold."""


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """The problem whose prediction changes by J (x − x₀), with the residual and the J of a linearization at x₀."""

    origin: Linearization
    count: float
    noise: float
    x0: Array | float = 0.0

    def at(self, x: Array) -> Linearization:
        origin, step = self.origin, x - self.x0
        return replace(origin, residual=origin.residual - origin.jacobian(step)) if step.any() else origin

    def length(self, step: Array) -> float:
        return 0.0


class Columns:
    """A Jacobian with few enough unknowns to be held whole, as (unknown, ...). It is found when it is first needed."""

    error = 0.0

    def __init__(self, find: Callable[[], Array]) -> None:
        self._find = find

    @cached_property
    def values(self) -> Array:
        return np.ascontiguousarray(self._find())

    @property
    def _real(self) -> Array:
        return self.values.reshape(len(self.values), -1).view(float)

    def __call__(self, step: Array) -> Array:
        return np.tensordot(step, self.values, 1)

    def adjoint(self, residual: Array) -> Array:
        return self._real @ np.ascontiguousarray(residual, self.values.dtype).ravel().view(float)

    def normal(self) -> Array:
        return self._real @ self._real.T
