"""The pulse that an array's shots have in common, and the frequency at which to use it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...bodies.sensors import FaceSensors, Sensors
from ...bodies.weights import Quadrature, quadrature
from ...errors import InputError, whole
from ...numerics import fft
from ...numerics.chunks import sum_chunks
from ...numerics.tensor import Array
from ..data.records import Records
from .coverage import INSTEAD, require_firing, require_no_hole, widest_gap

# Fractions of a pulse's peak: in time where it ends, and in frequency where it is too weak to divide by.
_ENDED, _IN_BAND = 3e-3, 3e-3
# The lowest frequency with this fraction of the best amplitude is used: spacing and linearization favour low ones.
_STRONG = 0.5
# Sensors to a wavelength: the fewest that give a result, and the fewest for which the frequency is raised by choice.
_SPARSEST, _AMPLE = 2.0, 6.0
# A window also passes frequencies somewhat above the one that is used, and the quadrature must serve them too.
_MARGIN = 1.15


def _extent(size: Array, fraction: float, floor: float) -> Array:
    """Where a magnitude exceeds both a fraction of its peak and the noise on a recorded source."""
    return np.flatnonzero(size >= min(max(fraction * size.max(), 5 * floor), size.max() / 2))


@dataclass(frozen=True, eq=False)
class Pulse:
    """The main time course of the shot that ends last. Other shots are delayed to match it, and never advanced."""

    values: Array
    dt: float
    end: float
    omega: Array
    """The frequencies at which it is in band."""
    amplitude: Array

    @classmethod
    def of(cls, records: Records) -> "Pulse":
        def measure(_: slice, sources: Array) -> tuple[list[Array], Array]:
            return [np.einsum("rtb,rtb->rt", sources, sources)], np.einsum("rtb,rtb->b", sources, sources)

        layout = records.layout
        in_time, by_sensor = sum_chunks(measure, [records.sources], "sources")
        require_firing(layout.sensors, by_sensor)
        energy = np.cumsum(np.concatenate(in_time), 1)
        shot = np.asarray(records.sources[int((energy < 0.99 * energy[:, -1:]).sum(1).argmax())], dtype=float)
        values = shot @ np.linalg.eigh(shot.T @ shot)[1][:, -1]
        values /= np.abs(values).max()
        length = fft.fast_length(8 * layout.nt)
        amplitude = np.abs(fft.rfft(values, length))
        quiet = float(np.median(amplitude[-len(amplitude) // 8 :]))
        quiet = quiet if quiet < 0.05 * amplitude.max() else 0.0
        last = _extent(np.abs(values), _ENDED, 1.2 * quiet / math.sqrt(layout.nt))[-1]
        in_band = _extent(amplitude, _IN_BAND, quiet)
        return cls(values, layout.dt, last * layout.dt, fft.frequencies(length, layout.dt)[in_band], amplitude[in_band])


def frequency_for(pulse: Pulse, sensors: Sensors, slowness: float, modes: object, per_mode: float) -> float:
    """The ω at which to form the fan, where each mode needs the wavenumber `per_mode`; or why there is none."""
    count = 1 if modes is None else whole(modes, "modes", 1)
    least, gap = count * per_mode / slowness, widest_gap(sensors)[0]
    require_no_hole(sensors, 2 * math.pi / (_SPARSEST * count * per_mode))
    resolved = 2 * math.pi / (gap * slowness)
    usable = pulse.omega <= resolved / _SPARSEST
    most = math.floor(pulse.omega[usable].max(initial=0) * slowness / per_mode)
    if modes is None and most:
        raise InputError(f"recorded traces need modes: these pulses and these sensors allow up to {most}")
    if count > most:
        needed = max(least, pulse.omega[0])
        if least > pulse.omega[-1] and usable[-1]:
            why = (
                f"the pulses lack the high frequencies: their band ends at {pulse.omega[-1] / (2 * math.pi):.3g} "
                f"cycles per unit time, and must reach {least / (2 * math.pi):.3g}"
            )
        else:
            why = (
                f"the sensors are too far apart: their spacing is up to {gap:.3g}, and must be below "
                f"{2 * math.pi / (_SPARSEST * needed * slowness):.3g} at {needed / (2 * math.pi):.3g} cycles per unit "
                "time, the lowest frequency that the modes and the pulses allow"
            )
        remedy = f"ask for at most {most} modes" if most else f"check the units of time, domain and speed, or {INSTEAD}"
        raise InputError(f"{count} modes cannot be had: {why}; {remedy}")
    omega, amplitude = (values[pulse.omega >= least] for values in (pulse.omega, pulse.amplitude))
    best = amplitude[omega <= max(omega[0], resolved / _AMPLE)].max()
    return float(omega[np.argmax(amplitude >= _STRONG * best)])


def rule_for(sensors: Sensors, wavenumber: float) -> Quadrature:
    """The rule on the sensors for products of two waves. A box's Gauss points are a rule already."""
    rule = quadrature(sensors.body, sensors.offsets, 2 * _MARGIN * wavenumber)
    return replace(rule, weights=sensors.weights, normals=sensors.normals) if isinstance(sensors, FaceSensors) else rule
