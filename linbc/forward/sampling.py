"""Whether the samples in time, and the sensors along the faces, are close enough for the waves."""

import math

import numpy as np

from ..bodies.sensors import FaceSensors, Sensors
from ..errors import warn
from ..numerics import legendre
from ..numerics.tensor import Array, along
from .records import Layout
from .resolution import ALARM
from .spectrum import Spectrum, harmonic_fractions


def check_time_step(spectrum: Spectrum, layout: Layout) -> None:
    """Warn if the response depends on how the source runs between its samples.

    That uncertainty lies in the frequencies next to Nyquist's, and in what a kink at t = 0 aliases to all others.
    """
    gain = 1 / ((2 / layout.duration) ** 2 + spectrum.omega**2)  # A response is about the integral of its source.
    ambiguous = spectrum.power * (spectrum.omega > 0.9 * spectrum.omega[-1]) + spectrum.onset
    error = math.sqrt(gain @ ambiguous / (gain @ spectrum.power or 1))
    if error > ALARM:
        warn(
            f"dt = {layout.dt:g} under-samples the source, which leaves the response uncertain by about {error:.0e}: "
            "sample it more finely, or smooth its noise, jumps and kinks"
        )


def _too_few(count: str, fraction: float) -> None:
    warn(
        f"{count} are too few for these waves, so the response is smoothed along the boundary, by about "
        f"{fraction:.0e}: use more sensors"
    )


def check_sensors(traces: Array, sensors: Sensors, spectrum: Spectrum) -> None:
    """Warn if traces (record, t, boundary) fill the last two polynomials or harmonics that the sensors can hold."""
    if sensors.box.ndim == 1 or not spectrum.is_smooth:
        return
    sample = traces[:: -(-len(traces) // 16)].transpose(2, 0, 1)
    if not isinstance(sensors, FaceSensors):
        if (fraction := math.sqrt(harmonic_fractions(sample, sensors)[-3:].sum())) > 10 * ALARM:
            _too_few(f"{sensors.size} sensors", fraction)
        return
    total = np.einsum("b,brt,brt->", sensors.weights, sample, sample) or 1
    faces = sensors.split(sample * np.sqrt(sensors.weights)[:, None, None])
    for axis, count in enumerate(sensors.counts):
        last = (legendre.analysis(count) / np.sqrt(legendre.gauss(count)[1]))[max(count - 2, 1) :]
        tail = sum((along(last, face, axis) ** 2).sum() for normal, face in enumerate(faces) if normal != axis)
        if tail > (10 * ALARM) ** 2 * total:
            _too_few(f"{count} sensors along {sensors.box.axes[axis]}", math.sqrt(tail / total))
            return
