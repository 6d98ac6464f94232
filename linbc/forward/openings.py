"""Open walls: ∂_ν u + Y u = f adds Tᵀ Y T to the system, where T gives the wall's values or harmonics, its ports."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from ..bodies.sensors import own_sensors
from ..media.medium import Medium, outside_wavenumbers
from ..media.walls import circle_admittances
from ..numerics.tensor import Array, along
from .blocks import Blocks
from .spaces import RadialSpace, Space

Solve = Callable[[Array], Array]
"""Takes loads (state, column, s) to states, and may overwrite them."""


class Openings:
    """The ports of a medium's walls on a space, or on other states whose amplitudes are the columns of `vectors`."""

    def __init__(self, medium: Medium, space: Space, vectors: Array | float | Blocks = 1.0) -> None:
        self._medium, self._space = medium, space
        if isinstance(space, RadialSpace):
            values = space.at_wall[space.of_harmonic] * math.sqrt(space.body.radius)
            if isinstance(vectors, Blocks):  # Each harmonic has a block, and so keeps its port to itself.
                values, vectors = vectors.transposed(values.ravel()).reshape(values.shape), 1.0
            rows = values.shape[1] * np.arange(len(values) + 1)
            traces = scipy.sparse.csr_array((values.ravel(), np.arange(values.size), rows))
        else:
            traces = space.coupling(own_sensors(space.body, [1]), True).observe_transposed(np.eye(2)).T
        assert not isinstance(vectors, Blocks)
        self._traces = traces * vectors if isinstance(vectors, float) else traces @ vectors

    def admittances(self, s: Array) -> Array:
        """Y (port, s)."""
        k, space = outside_wavenumbers(self._medium, s), self._space
        if isinstance(space, RadialSpace):
            return circle_admittances(k[0], space.body.radius, space.top + 1)[space.of_harmonic]
        return k

    def _product(self, matrix: Array | scipy.sparse.sparray, values: Array) -> Array:
        if isinstance(matrix, np.ndarray):
            return along(matrix, values, 0)
        flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
        return (matrix @ flat).view(complex).reshape(-1, *values.shape[1:])

    def load(self, admittances: Array, state: Array) -> Array:
        """Tᵀ Y T."""
        return self._product(self._traces.T, admittances[:, None] * self._product(self._traces, state))

    @cached_property
    def _squares(self) -> scipy.sparse.sparray:
        return self._traces**2

    def passed(self, gains: Array, admittances: Array) -> Array:
        """(1 + ΛY)⁻¹ for each harmonic of a uniform disc, whose rigid G is the diagonal `gains` (state, s)."""
        return 1 / (1 + admittances * self._product(self._squares, gains))

    def resolvent(self, gains: Array, admittances: Array) -> Solve:
        """G − G Tᵀ (I + YΛ)⁻¹ Y T G, by Woodbury's formula, where Λ = T G Tᵀ and G is the diagonal `gains`."""
        traces, factor = self._traces, gains[:, None]
        if apart := not isinstance(traces, np.ndarray):
            back = admittances * self.passed(gains, admittances)
        else:
            y, identity = admittances.T[:, :, None], np.eye(len(traces))
            rigid = along(traces, gains[:, :, None] * traces.T[:, None], 0).swapaxes(0, 1)
            back = np.linalg.solve(identity + y * rigid, y * identity)

        def solve(load: Array) -> Array:
            load *= factor
            ports = self._product(traces, load)
            ports = ports * back[:, None] if apart else (back @ ports.transpose(2, 0, 1)).transpose(1, 2, 0)
            leaving = self._product(traces.T, ports)
            leaving *= factor
            load -= leaving
            return load

        return solve
