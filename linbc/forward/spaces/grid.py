"""Where a space's fields are multiplied and integrated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...media.field import Field
from ...numerics.tensor import Array


class Grid(ABC):
    """A quadrature rule in the body. Values on it have the shape of its `weights`, and then any further axes."""

    weights: Array

    @abstractmethod
    def evaluate(self, amplitudes: Array) -> Array: ...

    @abstractmethod
    def integrate(self, weighted: Array) -> Array:
        """The transpose of `evaluate`."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """The matrix Σ weights · v_j v_k."""

    @abstractmethod
    def values(self, series: Array) -> Array:
        """Of a Legendre series on the bounding box."""

    @abstractmethod
    def sample(self, field: Field) -> Array:
        """Values that have the field's integrals against products of two modes, even if it jumps."""

    @abstractmethod
    def moments(self, values: Array, shapes: Sequence[Array]) -> Array:
        """∫ values · ψ over the body, as (function, ..., batch), for products ψ of each axis's Legendre series."""

    def pairing(self, a: Array, b: Array) -> Array:
        """Re Σ u conj(v) over the columns of two fields' amplitudes, in a form that adds up and `pointwise` reads."""
        u, v = (self.evaluate(c).reshape(self.weights.size, -1).view(float) for c in (a, b))
        return np.einsum("xk,xk->x", u, v)

    def pointwise(self, pairing: Array) -> Array:
        return pairing.reshape(self.weights.shape)
