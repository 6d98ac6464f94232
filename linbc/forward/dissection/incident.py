"""The free fields of point sources, as the fewest right-hand sides. Lengths are in radii, and places are x + iy."""

import math
from functools import cached_property

import numpy as np

from ...numerics import legendre
from ...numerics.tensor import Array, frozen
from .exterior import Exterior
from .mesh import Mesh
from .multipoles import around, point_fields, radial, regular_fields

# A series serves if its terms are at most so many times larger in the square's corners than on the disc.
_GROWTH = 4.0
# A source may lie on a node. Its logarithm is capped within so many half spacings of the nodes.
_CORE = 0.6


class Incident:
    """Sources, and all that depends on them, the mesh and κ but not on the medium.

    By Graf's theorem, K₀(κ|x − a|) = Σ I_m(κr) K_m(κ|a|) exp(im(θ − θ_a)). For sources close to the wall that
    converges slowly on the disc and diverges in the corners, so their fields are taken as they are.
    """

    def __init__(self, mesh: Mesh, kappa: complex, sources: Array) -> None:
        self.mesh, self.kappa, self.sources = mesh, kappa, sources
        self.nearest = float(np.abs(sources).min())
        # Beyond the waves' own order, the terms of a source outside the square fall at least as 2^(−m/2).
        most = legendre.count_for(abs(kappa), mesh.tolerance) + math.ceil(-2 * math.log2(mesh.tolerance))
        wall, corner = np.abs(radial(kappa, np.sqrt([1.0, 2.0]), self.nearest, most, regular=True)[0])
        self.order = int(np.flatnonzero(wall >= wall.max() * mesh.tolerance / 10)[-1])
        self.has_series = self.order < most and corner[: self.order + 1].max() <= _GROWTH * wall.max()
        self.mix = frozen(self._series()) if self.has_series and 2 * self.order + 1 < len(sources) else None
        """The sources' fields as combinations (column, source) of the columns, if those are multipoles."""
        self.columns = len(sources if self.mix is None else self.mix)

    def _series(self) -> Array:
        profiles = radial(self.kappa, np.abs(self.sources), self.nearest, self.order, regular=False)[0]
        return np.ascontiguousarray(around(profiles, self.sources.conj()).T / (2 * np.pi), self.mesh.dtype)

    @cached_property
    def exterior(self) -> Exterior:
        return Exterior(self.mesh, self.kappa)

    @cached_property
    def on_boundary(self) -> tuple[Array, Array]:
        """f and g of the columns."""
        f, g = self.exterior.incident(self.nearest, self.order)
        if self.mix is not None:
            return f, g
        series = self._series()
        return f @ series, g @ series

    @cached_property
    def on_points(self) -> Array:
        """The columns at the mesh's points."""
        mesh = self.mesh
        if self.mix is not None:
            return frozen(regular_fields(self.kappa, mesh.positions, self.nearest, self.order, mesh.dtype))
        return frozen(point_fields(self.kappa, mesh.positions, self.sources, _CORE / len(mesh.nodes), mesh.dtype))
