"""What a body must say about its shape."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from ..numerics.tensor import Array

if TYPE_CHECKING:
    from .box import Box
    from .sensors import Sensors


@runtime_checkable
class Body(Protocol):
    """A bounded region. Positions are *offsets* (point, axis) from the centre of its bounding box."""

    @property
    def box(self) -> "Box":
        """The bounding box, on which coefficients and results are held."""

    @property
    def diameter(self) -> float:
        """The longest distance between two of its points."""

    def __hash__(self) -> int:
        """Equal bodies share their set-up."""

    def support(self, directions: Array) -> Array:
        """How far it reaches along unit vectors (direction, axis): the largest θ·x."""

    def inside(self, offsets: Array) -> Array:
        """Which points belong to it, the boundary included."""

    def nearest(self, offsets: Array) -> Array:
        """The nearest points of the boundary."""

    def normals(self, offsets: Array) -> Array:
        """The outward normals (piece, point, axis) of each smooth piece of the boundary; zero for points not on it."""

    def interior(self, degree: int) -> tuple[Array, Array]:
        """Points and positive weights that integrate polynomials up to a total degree."""

    def sensors(self, counts: Sequence[int]) -> "Sensors":
        """Its own sensors, which are a quadrature rule on the boundary, with about so many points across each axis."""

    def sensors_for(self, wavenumber: float, tolerance: float) -> "Sensors":
        """The fewest of its own sensors that hold the normal derivative of any plane wave of this wavenumber."""
