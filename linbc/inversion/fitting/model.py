"""The media among which a nonlinear fit chooses."""

import math
from functools import cached_property

import numpy as np

from ...media.field import FIT_NODES, Field, panel_points
from ...media.integrals import legendre_within
from ...media.medium import Medium, changed
from ...numerics import legendre
from ...numerics.tensor import Array, apply
from ..basis import Basis
from .nuisance import LARGEST_STEP

# A start is held above this fraction of the background, where a linear result would take it to zero or below.
_LEAST_START = 0.05
# A polynomial holds a background if it does so to this fraction.
_HELD = 1e-6
# A panel spans so many degrees of the basis. All panels together have about so many points at most.
_PER_PANEL, _MOST_POINTS = 3, 20_000
# A panel's points are drawn in by this fraction, so that a jump at its edge is read from its own side.
_INWARD = 1e-9
# Outside a curved body log ρ may change by this multiple of what it may within.
_OUTSIDE = 4.0


def _on_panels(rho: Field, degree: int) -> Field:
    """A background on a line, on panels that also hold a polynomial of a degree."""
    edges = np.union1d(rho.edges[0], legendre.lobatto(degree // _PER_PANEL + 2))
    nodes = max(rho.nodes(0), min(FIT_NODES, _MOST_POINTS // len(edges)))
    points = panel_points(edges, nodes).reshape(-1, nodes)
    return Field((edges,), rho.on([(points + _INWARD * (points.mean(1, keepdims=True) - points)).ravel()]))


class Model:
    """The media ρ = ρ₀ exp(Σ x_j ψ_j), which are positive whatever x is.

    No polynomial holds a layered ρ₀. On a line it is then kept as it is, and the exponent is divided by ρ₀ over its
    mean, so that a small and smooth change of ρ needs no jumps in the exponent.
    """

    def __init__(self, background: Medium, basis: Basis) -> None:
        self.body, rho = background.body, background.rho
        self.basis, self.start = basis, background
        # Half as many points again as the degree hold the exponential.
        self.points = [legendre.lobatto(3 * degree // 2) for degree in basis.degrees]
        self._values, self.background = basis.at(self.points), rho.on(self.points)
        offsets = self.body.box.offsets(self.points)
        self.inside = self.body.inside(offsets.reshape(-1, offsets.shape[-1])).reshape(offsets.shape[:-1])
        """Which of the points belong to the body. The waves do not see the others."""
        self._layers: tuple[Field, Array] | None = None
        self._scale = np.ones(())
        if offsets.shape[-1] == 1 and not rho.is_constant:
            layers = _on_panels(rho, len(self.points[0]))
            points = [panel_points(layers.edges[0], layers.nodes(0))]
            if np.abs(Field.polynomial(self.background).on(points) / layers.values - 1).max() > _HELD:
                mean = self.background.mean()
                self._layers = layers, mean / layers.values
                self._scale = mean / self.background

    def logarithm(self, x: Array) -> Array:
        return self._scale * apply(self._values, self.basis.tensor(x))

    def length(self, step: Array) -> float:
        """From the most that a step changes log ρ in the body, or beyond it, where it may spoil the polynomial."""
        change = np.abs(self.logarithm(step))
        return float(max(change[self.inside].max(), change.max() / _OUTSIDE)) / LARGEST_STEP

    def rho(self, x: Array) -> Field:
        """The polynomial through its values at `points`."""
        return Field.polynomial(self.background * np.exp(self.logarithm(x)))

    def weight(self, x: Array) -> Field:
        """δρ over Σ δx_j ψ_j."""
        return Field.polynomial(self._scale * self.rho(x).values)

    def exact(self, x: Array) -> Field:
        """ρ with the background's layers."""
        if self._layers is None:
            return self.rho(x)
        layers, scale = self._layers
        exponent = self.basis.field(x).on([panel_points(layers.edges[0], layers.nodes(0))])
        return Field(layers.edges, layers.values * np.exp(scale * exponent))

    def change(self, x: Array) -> Array:
        """The series of ρ − ρ₀."""
        return self.basis.series.project(self.exact(x)) - self._projected

    @cached_property
    def _projected(self) -> Array:
        return self.basis.series.project(self.start.rho)

    def medium(self, x: Array) -> Medium:
        return changed(self.start, self.exact(x))

    def nearest(self, rho: Array) -> Array:
        """The x for values at `points`. Values that are not positive are raised."""
        logarithm = np.log(np.maximum(rho / self.background, _LEAST_START))
        return self.basis.project(Field.polynomial(logarithm / self._scale))

    def with_change(self, rho_dot: Field) -> Array:
        """The x for the background plus a perturbation."""
        return self.nearest(self.background + rho_dot.on(self.points))

    def travel_time(self, x: Array) -> float:
        """Roughly, across the box's longest side."""
        mass, volume = (
            legendre_within(self.body, field, [1] * self.inside.ndim).item()
            for field in (self.rho(x), Field.polynomial(np.ones([1] * self.inside.ndim)))
        )
        return 2 * float(self.body.box.half.max()) * math.sqrt(mass / volume)
