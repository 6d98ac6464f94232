"""How an axis is split at the interfaces of layered media, so that each element holds a smooth coefficient."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..bodies.round import Round
from ..discretizations.elements import joined
from ..discretizations.modes import Modes
from ..media.breakpoints import layer_edges
from ..media.field import Field
from ..media.medium import Medium
from ..media.rings import diameter
from ..numerics.pieces import Pieces

# The smallest scheme, which even the thinnest layer takes.
_FEWEST_POINTS = 8
# By dimension. With more layers, the smallest elements would take over half the points that an axis may have.
_MOST_LAYERS = {1: 64, 2: 20, 3: 6}
# Waves in a ring are singular at the centre. Within this ratio of its radii each point still gains a factor of 3.
_WIDEST_RING = 4


def cut(medium: Medium, axis: int) -> Medium:
    """The line along an axis, or the diameter, on which a medium varies most."""
    rho, q = (diameter(f.polar) if f.polar else f.roughest_line(axis) for f in (medium.rho, medium.q))
    return Medium(medium.box.limits[axis], rho=rho, q=q)


def _across_rings(fields: Sequence[Field], most: int) -> list[float]:
    radii = (layer_edges([field.polar for field in fields if field.polar], 0, most)[1:] + 1) / 2
    graded = [np.geomspace(a, b, math.ceil(math.log(b / a, _WIDEST_RING)), False) for a, b in pairwise(radii)]
    outward = np.concatenate([*graded, [1.0]])
    return [*(-outward[::-1]).tolist(), *outward.tolist()]


@dataclass(frozen=True)
class Layers:
    edges: tuple[float, ...] = (-1.0, 1.0)
    fractions: tuple[float, ...] = (1.0,)
    """Of the time that a wave takes along the axis."""

    @classmethod
    def of(cls, media: Sequence[Medium], axis: int) -> "Layers":
        """Those of all media in one body. No element follows the wall of a `Curve`, which therefore has none."""
        body, most = media[0].body, _MOST_LAYERS[media[0].box.ndim]
        fields = [field for m in media for field in (m.rho, m.q, m.loss_map) if field is not None]
        if isinstance(body, Round):
            edges = _across_rings(fields, most)
        else:
            edges = layer_edges(fields if body is body.box else [], axis, most).tolist()
        if len(edges) == 2:
            return cls()
        pieces = Pieces(edges, [1] * (len(edges) - 1))
        means = np.max([pieces.at_nodes(cut(medium, axis).rho.projected([pieces])) for medium in media], 0)
        times = pieces.halves * np.sqrt(means)
        times = (times + times[::-1]) / 2 if isinstance(body, Round) else times
        return cls(tuple(edges), tuple((times / times.sum()).tolist()))

    @property
    def count(self) -> int:
        return len(self.fractions)

    def repeating(self, modes: Modes) -> Modes:
        """With the same scheme on each layer."""
        return modes if self.count == 1 else joined((modes,) * self.count, self.edges, modes)

    def dividing(self, n: int, scheme: Callable[[float], Modes]) -> Modes:
        """With n points divided among the layers as the waves are, beside the few that each needs in any case."""
        if self.count == 1:
            return scheme(n)
        elements = tuple(scheme(_FEWEST_POINTS + (n - _FEWEST_POINTS) * fraction) for fraction in self.fractions)
        return joined(elements, self.edges, scheme(n))
