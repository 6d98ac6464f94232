"""Multiplication by a coefficient."""

import numpy as np

from ...media.field import Field
from ...numerics.tensor import Array, like
from .grid import Grid


class Product:
    """The matrix c₀ I + ∫ (c − c₀) v_j v_k of a coefficient c, whose mean is c₀.

    Setting c₀ apart makes a constant act as a constant even where the grid cuts the modes short.
    """

    def __init__(self, grid: Grid, field: Field) -> None:
        values = grid.sample(field)
        self.grid = grid
        self.constant = float(np.average(values, weights=grid.weights))
        self.weights = grid.weights * (values - self.constant)

    def __call__(self, amplitudes: Array) -> Array:
        values = self.grid.evaluate(amplitudes)
        flat = values.reshape(self.weights.size, -1).view(values.real.dtype)
        flat *= like(self.weights, values).reshape(-1, 1)
        result = self.grid.integrate(values)
        result += self.constant * amplitudes
        return result

    def matrix(self) -> Array:
        result = self.grid.gram(self.weights)
        result.flat[:: len(result) + 1] += self.constant
        return result
