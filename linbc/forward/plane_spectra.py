"""Spectra of point sources in the open plane, with waves that go as exp(+iωt)."""

import math

from ..media.field import Field
from ..media.medium import Medium, outside_wavenumbers
from ..numerics.tensor import Array
from .green import default_tolerance_at, refined_mesh_at, scattered
from .points import free_field
from .resolution import Scheme


class Harmonics:
    """Point sources with complex strengths (frequency, shot), around a medium or its background.

    The meshes suit that medium and the `details` that it lacks, so that all solutions share them.
    """

    def __init__(
        self,
        strengths: Array,
        frequencies: Array,
        medium: Medium,
        scheme: Scheme,
        tolerance: float | None,
        details: list[Field],
    ) -> None:
        self._strengths, self._medium, self._s = strengths[:, :, None], medium, 2j * math.pi * frequencies
        self._meshes = [
            refined_mesh_at(medium, omega, scheme, tolerance or default_tolerance_at(medium, omega), details)
            for omega in self._s.imag
        ]

    def free(self, shots: Array, receivers: Array) -> Array:
        """As (frequency, shot, receiver)."""
        return self._strengths * free_field(outside_wavenumbers(self._medium, self._s)[0], shots, receivers)

    def scattered(self, medium: Medium, shots: Array, receivers: Array, rho_dot: Field | None = None) -> Array:
        return self._strengths * scattered(medium, self._s, self._meshes, shots, receivers, rho_dot)
