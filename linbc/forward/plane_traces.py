"""Traces of point sources in the open plane, through the damped Fourier transform."""

import math

import numpy as np

from ..bodies.sensors import Points
from ..media.field import Field
from ..media.medium import Medium, outside_wavenumbers, slowness
from ..numerics import windows
from ..numerics.tensor import Array
from ..numerics.work import require_memory
from .green import default_tolerance_at, mesh_at, scattered
from .laplace import Laplace
from .points import free_field
from .records import Layout
from .resolution import ALARM, Scheme
from .sampling import check_time_step
from .spectrum import Spectrum

# A source that is still on at its end is brought to rest over this fraction of the record, which no trace can show.
_ONWARD = 0.25
# The mesh resolves the frequencies at which the sources have this multiple of the tolerance. Its error grows beyond
# them, but more slowly than a pulse's spectrum falls.
_RESOLVED = 100


class TimeDomain:
    """The frequencies and the one mesh at which the traces of a medium are solved.

    Undoing the damping enlarges every error that is not analytic in s, such as a change of mesh would be.
    """

    def __init__(self, medium: Medium, scheme: Scheme, layout: Layout, spectrum: Spectrum, tolerance: float) -> None:
        band = spectrum.band(min(_RESOLVED * tolerance, 10 * ALARM))
        self.mesh = mesh_at(medium, band, scheme, tolerance)
        # The frequency of the shortest wave that the mesh holds, which has two unknowns to a wavelength.
        axis = self.mesh.axis
        limit = math.pi * axis.count * axis.modes.n / (medium.body.diameter * slowness(medium))
        self.laplace = Laplace(layout, spectrum, tolerance, limit, _growth(medium), False)
        self._amplitudes = np.array([spectrum.above(s.imag) for s in self.laplace.s])

    def scattered(self, medium: Medium, shots: Array, receivers: Array, rho_dot: Field | None = None) -> Array:
        s = self.laplace.s
        require_memory(40 * len(s) * len(shots) * len(receivers), "the spectra", "simulate fewer shots at a time")
        return scattered(medium, s, [self.mesh] * len(s), shots, receivers, rho_dot, self._amplitudes)


def _growth(medium: Medium) -> float:
    return math.sqrt(max(-medium.q.bounds[0], 0) / min(medium.rho.bounds[0], *medium.walls.rho))


def _at_rest(pulses: Array) -> Array:
    """Pulses (shot, t) that go on with their last value and slope, and fade."""
    count = math.ceil(_ONWARD * pulses.shape[1]) + 2
    mirrored = 2 * pulses[:, -1:] - pulses[:, -2 : -2 - count : -1]
    fade = windows.ramp(np.linspace(1, 0, count - 1), windows.sharpness(ALARM**2))
    return np.hstack([pulses, mirrored * np.append(fade, 0)])


class Pulses:
    """Point sources that play pulses (shot, t), or all the same one (1, t), around the slowest of some media."""

    def __init__(self, pulses: Array, dt: float, medium: Medium, scheme: Scheme, tolerance: float | None) -> None:
        self._medium, self._nt = medium, pulses.shape[1]
        one = Points(medium.body, np.array([[medium.body.diameter / 2, 0]]), np.ones(1))
        layout, self._sources = Layout(self._nt, dt, one), pulses[:, :, None]
        if tolerance is None:
            tolerance = default_tolerance_at(medium, Spectrum.of(self._sources, layout, ALARM).band(10 * ALARM))
        spectrum = Spectrum.of(self._sources, layout, tolerance)
        check_time_step(spectrum, layout)
        if spectrum.still_on:
            self._sources = _at_rest(pulses)[:, :, None]
            layout = Layout(self._sources.shape[1], dt, one)
            spectrum = Spectrum.of(self._sources, layout, tolerance)
        self._domain = TimeDomain(medium, scheme, layout, spectrum, tolerance)
        self._unlimited = Laplace(layout, spectrum, tolerance, math.inf, _growth(medium), False)

    def _traces(self, laplace: Laplace, matrices: Array, chosen: slice = slice(None)) -> Array:
        sources = self._sources if len(self._sources) == 1 else self._sources[chosen]
        return laplace.inverse(matrices.swapaxes(1, 2) * laplace.forward(sources))[:, : self._nt]

    def free(self, shots: Array, receivers: Array) -> Array:
        """As (shot, t, receiver)."""
        laplace, result = self._unlimited, np.empty((len(shots), self._nt, len(receivers)))
        kappas = outside_wavenumbers(self._medium, laplace.s)[0]
        for i, shot in enumerate(shots):
            result[i] = self._traces(laplace, free_field(kappas, shot[None], receivers), slice(i, i + 1))[0]
        return result

    def scattered(self, medium: Medium, shots: Array, receivers: Array, rho_dot: Field | None = None) -> Array:
        return self._traces(self._domain.laplace, self._domain.scattered(medium, shots, receivers, rho_dot))
