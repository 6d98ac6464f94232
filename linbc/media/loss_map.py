"""What a loss tangent that varies adds to the term zρ of the wave equation."""

from collections.abc import Callable

import numpy as np

from ..numerics.tensor import Array
from .field import FIT_NODES, Field, panel_points
from .medium import Medium

# A product takes at most as many values as the fit of a function in 2D.
_MOST_VALUES = 4_500_000
# Two maps with so many of the same pixels on each axis are multiplied at the pixels, which blurs a jump no further.
_FINE = 256
# A panel's ends are sampled this fraction of its width inside it, so that a jump on an edge is seen from its own side.
_INSET = 1e-12


def _product(a: Field, b: Field) -> Field:
    """On the panels of both, so that it keeps the jumps of both."""
    if a.is_constant:
        return Field(b.edges, a.bounds[0] * b.values)
    is_fine = min(map(len, a.edges)) > _FINE
    if is_fine and a.values.shape == b.values.shape and all(map(np.array_equal, a.edges, b.edges)):
        return Field(a.edges, a.values * b.values)
    edges, points = tuple(map(np.union1d, a.edges, b.edges)), []
    for axis, e in enumerate(edges):
        affordable = max(int(_MOST_VALUES ** (1 / len(edges)) / (len(e) - 1)), 2)
        degrees = a.nodes(axis) - 1, b.nodes(axis) - 1
        count = min(sum(degrees) + 1, max(FIT_NODES, max(degrees) + 1), affordable)
        x = panel_points(e, count).reshape(-1, count)
        x[:, [0, -1]] += np.outer(_INSET * np.diff(e) + np.finfo(float).eps, [1, -1])
        points.append(x.ravel())
    return Field(edges, a.on(points) * b.on(points))


class ExcessLoss:
    """c(x) (z(s, x)/z(s) − 1) = c (exp(eΔ) − 1) at a solver's points, for a coefficient c such as ρ.

    Δ is the medium's `loss_map` less the tangent of its uniform z, and e is `Loss.exponent`. A solver's samples of a
    jump ring, and their product is not that of the fields. So cΔ is sampled as one field, which leaves an error of
    second order in Δ.
    """

    def __init__(self, medium: Medium, coefficient: Field, sample: Callable[[Field], Array]) -> None:
        assert medium.loss_map is not None
        excess = Field(medium.loss_map.edges, medium.loss_map.values - medium.loss.loss_tangent)
        self._loss, self._excess, self._first_order = medium.loss, sample(excess), sample(_product(coefficient, excess))

    def __call__(self, s: Array) -> Array:
        """As (point, ..., s)."""
        exponent = self._loss.exponent(s)
        x = self._excess[..., None] * exponent
        return self._first_order[..., None] * exponent * np.divide(np.expm1(x), x, np.ones_like(x), where=x != 0)
