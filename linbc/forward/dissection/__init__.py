"""Scattering by a disc in the open plane at one frequency, by spectral elements and nested dissection."""

from .mesh import Mesh, mesh_for
from .scattering import Scattering, Waves, scatter

__all__ = ["Mesh", "Scattering", "Waves", "mesh_for", "scatter"]
