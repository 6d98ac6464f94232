"""What a body must say about its shape."""

from typing import Protocol, runtime_checkable

from ..numerics.tensor import Array
from .box import Box


@runtime_checkable
class Body(Protocol):
    """A bounded region. Positions are *offsets* (point, axis) from the centre of its bounding box."""

    @property
    def box(self) -> Box:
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

    def counts_for(self, wavenumber: float, tolerance: float) -> list[int]:
        """The fewest boundary points across each axis for the normal derivative of plane waves of this wavenumber."""
