"""What the solver needs of a space."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from ...bodies.box import Box
from ...bodies.protocol import Body
from ...bodies.sensors import Sensors
from ...media.field import Field
from ...numerics.tensor import Array
from .grid import Grid
from .product import Product

__all__ = ["Coupling", "Grid", "Separated", "Space", "Strata"]


@dataclass(frozen=True, eq=False)
class Separated:
    """A way to the whole matrices C G c G Cᵀ of a uniform body, for a field c and G = (z − Δ)⁻¹."""

    matrices: Callable[[Array], Array]
    """Takes some z, and gives (z, port, port) in their precision, up to the scale."""
    scale: float
    ports: Array | None = None
    """The values (boundary, port) of the functions between which the matrices are taken; None for the sensors."""
    together: int = 1
    """The fewest z that make an efficient call."""


@dataclass(frozen=True, eq=False)
class Strata:
    """Coefficients that vary in one direction couple only the modes along it.

    With amplitudes as (before, along, after), their matrices have one block for each pair (before, after).
    """

    kinds: Array
    """A label (before, after), the same for blocks that are alike."""
    matrices: Callable[[int], Sequence[Array]]
    """Takes a label, and gives each coefficient's block."""


class Coupling(Protocol):
    """The maps between amplitudes (mode, ...) and values (boundary, ...) at the sensors."""

    @property
    def sensors(self) -> Sensors: ...

    def inject(self, sources: Array) -> Array:
        """B f: the load ∫ f v_k over the boundary."""

    def observe(self, amplitudes: Array) -> Array:
        """C u: the trace."""

    def observe_transposed(self, values: Array) -> Array: ...


class Space(ABC):
    """The standing waves v_k of −Δ with rigid walls, orthonormal in the body. Amplitudes are arrays (mode, ...)."""

    body: Body
    shape: tuple[int, ...]
    """The scheme's n on each axis."""
    degrees: tuple[int, ...]
    """How many polynomials on each axis hold a mode."""
    eigenvalues: Array
    is_dense = False
    """Whether matrices on all modes are cheaper than any structure that it has."""

    @property
    def box(self) -> Box:
        return self.body.box

    @property
    def size(self) -> int:
        return len(self.eigenvalues)

    @abstractmethod
    def coupling(self, sensors: Sensors, smooth: bool) -> Coupling:
        """With `smooth`, even points on a curved boundary stand for the smooth field through their values."""

    @abstractmethod
    def grid(self, degrees: Sequence[int], extra: Sequence[int]) -> Grid:
        """For two fields that `degrees` polynomials hold, times one that `extra` polynomials hold."""

    @abstractmethod
    def grid_for(self, degrees: Sequence[int], fields: Sequence[Field], tolerance: float) -> Grid:
        """The same for products with these fields."""

    @abstractmethod
    def on(self, amplitudes: Array, points: Sequence[Array]) -> Array:
        """A field on a reference grid of the bounding box. It is zero outside the body."""

    @abstractmethod
    def legendre(self, amplitudes: Array, tolerance: float) -> Array:
        """The coefficients (degree, ..., batch) of a polynomial on the bounding box that is the field in the body.

        Across the layers of a box it is so to the tolerance.
        """

    def strata(self, fields: Sequence[Field]) -> Strata | None:
        """The blocks of some coefficients, if they have any."""
        return None

    def separated(self, coupling: Coupling, product: Product, tolerance: float, columns: int) -> Separated | None:
        """A way to whole matrices, if it has one that costs less than solving for so many sources."""
        return None
