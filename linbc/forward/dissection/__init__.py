"""Scattering by a disc in the open plane at one frequency, by spectral elements and nested dissection.

Equal squares cover the disc's bounding square, in the cheapest `mesh` that carries plane waves to the tolerance. The
`tree` merges their impedance maps up to the whole square, and one factorization serves all sources. In the `exterior`
the scattered wave is a sum of K_m(κr) e^{imθ}, which closes the system without an absorbing layer.
"""

from .mesh import Mesh, mesh_for
from .scattering import Scattering, Waves, scatter

__all__ = ["Mesh", "Scattering", "Waves", "mesh_for", "scatter"]
