"""A coefficient that jumps on concentric circles or spheres, held in polar coordinates.

The reference coordinates are 2r − 1, the azimuth over π and, in a ball, the latitude over π/2. The radius is 1.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..numerics.pieces import Pieces
from ..numerics.tensor import Array
from .breakpoints import common_jumps
from .field import FIT_NODES, SCAN, Field, fit, panel_points, project

# The angles of three rays, which share no symmetry that a medium is likely to have.
_RAYS = np.array([[0.137, 0.211], [0.771, -0.523], [-0.589, 0.683]])
# Polar panels that leave more error than this have met other jumps too, and gain nothing.
_HELD = 1e-6


def _offsets(radius: Array, azimuth: Array, *latitude: Array) -> Array:
    """Positions (..., axis) at reference coordinates."""
    r, parts = (radius + 1) / 2, [np.cos(math.pi * azimuth), np.sin(math.pi * azimuth)]
    for angle in latitude:
        parts = [*(part * np.cos(math.pi / 2 * angle) for part in parts), np.sin(math.pi / 2 * angle)]
    return np.stack([r * part for part in parts], -1)


def in_rings(values_at: Callable[[Array], Array], ndim: int, rounding: float) -> Field | None:
    """A function of positions (point, axis) in polar coordinates, if it is smooth but for jumps at some radii.

    `rounding` is how far a position may move before the function sees it.
    """

    def on_grid(points: Sequence[Array]) -> Array:
        grid = np.meshgrid(np.minimum(points[0], 1 - rounding), *points[1:], indexing="ij")
        return values_at(_offsets(*grid).reshape(-1, ndim)).reshape(grid[0].shape)

    def sample(edges: list[Array]) -> Array:
        radii, *angles = (panel_points(e, FIT_NODES) for e in edges)
        inset = np.pad([rounding], (0, FIT_NODES - 1))
        return on_grid([(radii.reshape(-1, FIT_NODES) + inset - inset[::-1]).ravel(), *angles])

    def ray(angles: Array) -> Callable[[Array], Array]:
        return lambda radii: on_grid([radii, *angles[: ndim - 1, None]]).ravel()

    radii = common_jumps([ray(angles) for angles in _RAYS], SCAN[ndim][0])
    if not len(radii):
        return None
    field, error = fit(sample, on_grid, [radii, *[np.empty(0)] * (ndim - 1)])
    return field.squeezed() if error < _HELD else None


def on_shells(polar: Field, radii: Pieces, units: Array) -> Array:
    """Values (direction, radius) that have the field's integrals against the polynomials in r of a rule."""
    shells = radii.at_nodes(project(polar.edges[0], polar.values, 0, radii).reshape(radii.size, -1))
    angles = [np.arctan2(units[:, 1], units[:, 0]) / math.pi, *(np.arcsin(units[:, 2:].T.clip(-1, 1)) * 2 / math.pi)]
    distinct, places = zip(*(np.unique(angle.round(14), return_inverse=True) for angle in angles), strict=True)
    return Field(polar.edges[1:], shells.T.reshape(*polar.values.shape[1:], -1)).on(distinct)[places]


def diameter(polar: Field) -> Field:
    """The radius along which it varies most, and its mirror image."""
    line = polar.roughest_line(0)
    radii = (line.edges[0] + 1) / 2
    return Field((np.concatenate([-radii[:0:-1], radii]),), np.concatenate([line.values[::-1], line.values]))
