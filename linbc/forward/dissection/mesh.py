"""Equal square elements on a disc's bounding square, and their choice from a tolerance."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...bodies.round import Disc
from ...discretizations import BY_NAME
from ...discretizations.elements import Elements, blended, transmission_error
from ...discretizations.modes import Modes, modes_of
from ...media.field import Field
from ...numerics import legendre
from ...numerics.tensor import Array, frozen
from ..resolution import Scheme

# Round-off in single precision reaches some 1e-5 of the field, and stays well below this tolerance.
_SINGLE = 2.5e-4
# The medium has detail of its own, however long the waves: so many radians in a radius.
_DETAIL = 14.0
# Waves run in all directions, and at wavenumbers below the largest too, where an element's error may be greater.
_ALONG_AXIS = np.outer([0.9, 0.95, 1], np.cos(np.linspace(0, np.pi / 2, 64, endpoint=False)))
# The unknowns across an element that a scheme's name may take, and the most across the square (some 10 GB).
_SIZES, _MOST_UNKNOWNS = range(8, 21), 1600
# For each unknown an element's factorization costs n⁴, and the fields and a fit's products with them cost so much for
# each radian in a radius.
_FIELD_COST = 600
# So many nodes on an axis cost little, and are spent on integrating products of waves across a jump.
_CHEAP_NODES = 96


@dataclass(frozen=True, eq=False)
class Mesh:
    """The elements of a disc's bounding square, and a quadrature of the disc on their nodes."""

    radius: float
    axis: Elements
    """Either axis, in units of the radius."""
    tolerance: float
    error: float
    """The estimated relative error: the tolerance, or more if the largest mesh does not reach it."""

    @property
    def dtype(self) -> type[np.complexfloating]:
        return np.complex64 if self.tolerance >= _SINGLE else np.complex128

    @property
    def nodes(self) -> Array:
        """The quadrature nodes of either axis, in units of the radius."""
        return self.axis.nodes

    @cached_property
    def slots(self) -> Array:
        """For each element [x, y], its place among those that touch the disc, or −1."""
        nearest = np.clip(0, self.axis.edges[:-1], self.axis.edges[1:])
        touches = np.hypot(nearest[:, None], nearest) < 1 - 1e-12
        return frozen(np.where(touches, touches.cumsum().reshape(touches.shape) - 1, -1))

    @cached_property
    def points(self) -> Array:
        """Flat indices into the grid [x, y] of the nodes of the elements that touch the disc, element by element."""
        grid = np.arange(len(self.nodes) ** 2).reshape(2 * (self.axis.count, self.axis.points))
        return frozen(grid.swapaxes(1, 2)[self.slots >= 0].ravel())

    @cached_property
    def positions(self) -> Array:
        """The points as x + iy, in units of the radius."""
        return frozen((self.nodes[:, None] + 1j * self.nodes).ravel()[self.points])

    @cached_property
    def weights(self) -> Array:
        """The integrals over the disc of the points' Lagrange polynomials. Near the wall some are negative."""
        # In x = sin θ, the integrand is smooth between the places where the circle meets an element's edge.
        turns = np.arccos(np.abs(self.axis.edges))
        breaks = np.unique(np.concatenate([np.arcsin(self.axis.edges), turns, -turns]))
        theta, weights = gauss_between(breaks, 2 * self.axis.points)
        height = np.cos(theta)
        chords = self.axis.primitives(height) - self.axis.primitives(-height)
        grid = (self.axis.cardinals(np.sin(theta)).T * (weights * height)) @ chords
        return frozen(self.radius**2 * grid.ravel()[self.points])

    def sample(self, field: Field) -> Array:
        """At the points, the projection of a field on the bounding square onto each element's polynomials."""
        coefficients = field.projected([self.axis, self.axis])
        return self.axis.at_nodes(self.axis.at_nodes(coefficients.T).T).ravel()[self.points]


def gauss_between(breaks: Array, count: int) -> tuple[Array, Array]:
    (nodes, weights), half = legendre.gauss(count), np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _cheapest(candidates: list[Modes], turns: float, tolerance: float) -> tuple[Modes, int, float]:
    """The modes and the number of elements that carry plane waves across the square, and their error."""
    meshes = []
    for modes in candidates:
        most = max(_MOST_UNKNOWNS // modes.n, 1)
        # No scheme does with fewer than π unknowns to a wavelength.
        meshes += [(modes, count) for count in range(min(math.ceil(turns / modes.n), most), most + 1)]
    meshes.sort(key=lambda mesh: (mesh[0].n * mesh[1]) ** 2 * (mesh[0].n ** 4 + _FIELD_COST * turns))
    errors = []
    for modes, count in meshes:
        squares = transmission_error(modes, count, turns * _ALONG_AXIS.ravel()).reshape(_ALONG_AXIS.shape) ** 2
        errors.append(max(math.sqrt(2 * squares.mean(1).max()), tolerance))
        if errors[-1] == tolerance:
            break
    return *meshes[np.argmin(errors)], min(errors)


@lru_cache(maxsize=256)
def _gauss_points(modes: Modes, tolerance: float) -> int:
    """The fewest nodes that integrate the products of an element's modes, or at least of its smoother half."""
    for points in range(modes.n, len(modes.shapes)):
        axis = Elements(modes, np.array([-1.0, 1.0]), points)
        gram = (axis.shapes.T * axis.weights) @ axis.shapes
        if np.abs(gram - np.eye(modes.n))[: modes.n // 2].max() < tolerance:
            return points
    return len(modes.shapes)


@lru_cache(maxsize=32)
def _mesh(radius: float, modes: Modes, count: int, points: int, tolerance: float, error: float) -> Mesh:
    return Mesh(radius, Elements(modes, frozen(np.arange(-count, count + 1, 2) / count), points), tolerance, error)


@lru_cache(maxsize=256)
def mesh_for(disc: Disc, wavenumber: float, scheme: Scheme, tolerance: float) -> Mesh:
    """The cheapest mesh that gives the field scattered by a smooth medium to a relative tolerance.

    `wavenumber` is the largest |k| in the disc. An instance of a scheme is one element, so its n counts the unknowns
    across an element, and 8 to 20 are best: the time grows as n⁴. The number of elements is always chosen, and
    for a name n is too.
    """
    turns = math.hypot(wavenumber * disc.radius, _DETAIL)
    candidates = [modes_of(BY_NAME[scheme](n)) for n in _SIZES] if isinstance(scheme, str) else scheme[:1]
    modes, count, error = _cheapest([*candidates, *map(blended, candidates)], turns, tolerance)
    products = min(legendre.count_for(2 * turns / count, tolerance), _CHEAP_NODES // count)
    return _mesh(disc.radius, modes, count, max(_gauss_points(modes, tolerance), products), tolerance, error)
