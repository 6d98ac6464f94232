"""A discretization of one axis, spread over a body."""

from ...bodies.box import Box
from ...bodies.protocol import Body
from ...bodies.round import Round
from ...discretizations.modes import Modes
from .fitted import FittedSpace, fitted_space
from .protocol import Space
from .radial import RadialSpace, radial_space
from .tensor import TensorSpace

__all__ = ["FittedSpace", "RadialSpace", "Space", "TensorSpace", "space_on"]


def space_on(body: Body, axes: tuple[Modes, ...]) -> Space:
    """The space that separates as far as the body allows. A curved body takes the finest of the axes for all."""
    if isinstance(body, Box):
        return TensorSpace(body, axes)
    finest = max(axes, key=lambda modes: modes.n)
    return radial_space(body, finest) if isinstance(body, Round) else fitted_space(body, finest)
