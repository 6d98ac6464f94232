"""Λ between point sensors in a uniform body, in closed form.

A point's field is singular, so no grid that suits the waves gives the records of its neighbours: they err by several
per cent, and its own is infinite. That error lies at the wall, and hardly depends on the medium within. So the
solver adds what these formulas have and its grid lacks. Here a point is a spot, a fraction of the spacing wide, whose
field equals a point's at all other sensors.
"""

import math

import numpy as np

from ..bodies.box import Box
from ..bodies.protocol import Body
from ..bodies.round import Round
from ..bodies.sensors import Points
from ..media.walls import circle_admittances
from ..numerics import windows
from ..numerics.tensor import Array, along
from .spaces import RadialSpace, Space
from .spaces.protocol import Coupling

# A spot's spectrum fades out under a ramp this sharp, which leaves about 1e-6 of it at the next sensor.
_SHARPNESS = 12.0
_MOST_TERMS = 3000


def has_closed_form(body: Body) -> bool:
    return isinstance(body, Round) or (isinstance(body, Box) and body.ndim == 2)


def _spot(sensors: Points, wavenumber: float, step: float) -> Array:
    """Its spectrum at the multiples of a step: 1 up to the waves' own wavenumber, and 0 well beyond the spacing's."""
    from scipy.spatial import KDTree

    distances = KDTree(sensors.offsets).query(sensors.offsets, [2, 3])[0]
    spacing = distances[(distances > sensors.box.slack) & np.isfinite(distances)].min(initial=sensors.box.half.min())
    width = min(2 * _SHARPNESS / spacing, _MOST_TERMS * step)
    return windows.ramp(1 - (step * np.arange(math.ceil((wavenumber + width) / step)) - wavenumber) / width, _SHARPNESS)


def _on_sphere(space: RadialSpace, sensors: Points, z: Array, outside: Array | None, wavenumber: float) -> Array:
    """Σ_l Λ_l Σ_j Y_j(a) Y_j(b), with the exact Λ_l less the grid's.

    Between rigid walls Λ_l = R / (l + x I_{ν+1}(x) / I_ν(x)), with x = R√z and ν = l + (d − 2)/2.
    """
    from scipy.special import eval_legendre

    body = space.body
    spot, x, ratio = _spot(sensors, wavenumber, 1 / body.radius), body.radius * np.sqrt(z), np.zeros_like(z)
    spot = np.pad(spot, (0, max(space.top + 1 - len(spot), 0)))
    both = np.zeros((2, len(spot), len(z)), complex)
    for degree in range(len(spot) + 2 * math.ceil(np.abs(x).max()) + 40, -1, -1):
        ratio = x / (2 * degree + body.ndim + x * ratio)
        if degree < len(spot):
            both[0, degree] = body.radius ** (2 - body.ndim) / (degree + x * ratio)
    both[1, : space.top + 1] = (space.at_wall[:, :, None] ** 2 / (space.squares[:, :, None] + z)).sum(1)
    if outside is not None:
        both /= 1 + both * body.radius * circle_admittances(outside, body.radius, len(spot))
    gains = spot[:, None] * both[0] - both[1]
    units, l = body.chart(sensors.offsets), np.arange(len(spot))
    angles, back = np.unique(np.linalg.norm(units[:, None] - units, axis=2).round(13), return_inverse=True)
    angles = 2 * np.arcsin(np.minimum(angles / 2, 1))[:, None]
    if body.ndim == 2:
        zonal = np.cos(angles * l) * np.minimum(l + 1, 2) / (2 * math.pi)
    else:
        zonal = eval_legendre(l, np.cos(angles)) * (2 * l + 1) / (4 * math.pi)
    return along(zonal, gains, 0).T[:, back.reshape(sensors.size, -1)]


def _on_rectangle(box: Box, sensors: Points, z: Array, wavenumber: float) -> Array:
    """Σ_m φ_m(a) φ_m(b) cosh k(L − depth of b) / (k sinh kL), over the cosines φ_m along a's face, k² = z + μ_m."""
    result, faces = (
        np.empty((len(z), sensors.size, sensors.size), complex),
        box.normals(sensors.offsets).any(2).argmax(0),
    )
    for face in np.unique(faces):
        normal, side = divmod(face, 2)
        length, width = 2 * box.half[normal], 2 * box.half[1 - normal]
        spot = _spot(sensors, wavenumber, math.pi / width)
        m = np.arange(len(spot)) * math.pi / width
        cosines = np.cos(np.outer(m, sensors.offsets[:, 1 - normal] + width / 2))
        sent = (cosines[:, faces == face].T * spot * np.where(m > 0, 2, 1) / width).astype(complex)
        depth, back = np.unique(length / 2 - (2 * side - 1) * sensors.offsets[:, normal], return_inverse=True)
        for row, k in zip(result, np.sqrt(z[:, None, None] + m[:, None] ** 2), strict=True):
            across = (np.exp(-k * depth) + np.exp(-k * (2 * length - depth))) / (-k * np.expm1(-2 * k * length))
            row[faces == face] = sent @ (across[:, back] * cosines)
    return (result + result.swapaxes(1, 2)) / 2


def beyond_the_grid(space: Space, coupling: Coupling, z: Array, outside: Array | None, wavenumber: float) -> Array:
    """C (z − Δ)⁻¹ B less the space's own, as (z, boundary, boundary), for waves up to a wavenumber.

    `outside` holds the k beyond an open wall.
    """
    sensors = coupling.sensors
    assert isinstance(sensors, Points)
    if isinstance(space, RadialSpace):
        return _on_sphere(space, sensors, z, outside, wavenumber) * sensors.weights
    result, traces = _on_rectangle(space.box, sensors, z, wavenumber), coupling.observe_transposed(np.eye(sensors.size))
    for matrix, value in zip(result, z, strict=True):
        matrix -= along(traces.T, traces / (value + space.eigenvalues)[:, None], 0)
    return result * sensors.weights


def free_field(k: Array, shots: Array, receivers: Array) -> Array:
    """K₀(kr)/2π in the unbounded plane, as (k, shot, receiver). It is 0 where a receiver lies on its shot."""
    from scipy.special import kv

    distances = np.linalg.norm(shots[:, None] - receivers, axis=2)
    apart = distances > 1e-6 * distances.max()
    return kv(0, k[:, None, None] * np.where(apart, distances, 1)) * apart / (2 * math.pi)
