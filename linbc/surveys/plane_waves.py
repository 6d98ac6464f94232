"""Algorithm 1: plane waves in a constant background, with controls by time reversal."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..bodies.box import Box
from ..bodies.protocol import Body
from ..bodies.sensors import Sensors, own_sensors, sensors_for
from ..controls.rays import control_time
from ..controls.timing import sampling
from ..errors import positive, warn
from ..forward.records import Layout
from ..media.medium import slowness
from ..media.series import Series
from ..numerics import legendre, windows
from ..numerics.tensor import Array
from .probes import Probes, Request, given_sensors, require_room

Cutoff = Callable[[Array], tuple[Array, Array]]
"""χ(z) and χ'(z), where χ falls from 1 at z ≤ 0 to 0 at z ≥ 1."""

_LOOSEST = 1e-3
# At the edge of its band a control has already fallen to the tolerance, so sensors need hold it there only roughly.
_EDGE = 1e-2


@dataclass(frozen=True, eq=False)
class Ramp:
    """How plane waves are cut off beyond the body, and where and when their controls are sampled."""

    layout: Layout
    normals: Array
    speed: float
    width: float
    beta: float
    cutoff: Cutoff
    tolerance: float


def shadows(body: Body, directions: Array) -> tuple[Array, Array]:
    """The middle and half the length of the range of θ·x over the body."""
    ahead, behind = body.support(directions), body.support(-directions)
    return (ahead - behind) / 2, (ahead + behind) / 2


def _smooth_cutoff(beta: float, z: Array) -> tuple[Array, Array]:
    return 1 - windows.ramp(z, beta), -windows.ramp(z, beta, 1)


def _paper_cutoff(z: Array) -> tuple[Array, Array]:
    """The paper's C³ extension, exp(1 − 1/(1 − z⁴))."""
    z = np.clip(z, 0, 1 - 1e-6)
    chi = np.exp(1 - 1 / (1 - z**4))
    return chi, -4 * z**3 / (1 - z**4) ** 2 * chi


def _slope(y: Array, kappa: float, shadow: float, width: float, cutoff: Cutoff) -> Array:
    """e^{−iκy} φ̃'(y) for φ̃ = e^{iκy} χ((|y| − shadow)/width), with y from the middle of the shadow."""
    chi, slope = cutoff((np.abs(y) - shadow) / width)
    return np.sign(y) * slope / width + 1j * kappa * chi


def _controls(vectors: Array, ramp: Ramp, part: slice) -> Array:
    """∂_ν of u = ½[φ̃(y + c(t − T)) + φ̃(y − c(t − T))], y = θ·x, which has u(T) = e^{iκy} in the body."""
    layout, sensors, vectors = ramp.layout, ramp.layout.sensors, vectors[part]
    shift = ramp.speed * layout.dt * np.arange(-(layout.nt // 2), 1)[:, None]
    result = np.empty((len(vectors), len(shift), sensors.size), complex)
    kappas = np.linalg.norm(vectors, axis=1)
    directions = vectors / kappas[:, None]
    middles, halves = shadows(sensors.body, directions)

    for index, (kappa, theta) in enumerate(zip(kappas, directions, strict=True)):
        y = sensors.offsets @ theta
        waves = sum(
            np.exp(1j * kappa * d) * _slope(y - middles[index] + d, kappa, halves[index], ramp.width, ramp.cutoff)
            for d in (shift, -shift)
        )
        result[index] = waves * (np.exp(1j * kappa * y) * (ramp.normals @ theta) / 2)
    return result


def _sensor_count(kappa: float, half: float, width: float, cutoff: Cutoff, tolerance: float) -> int:
    """The points on a face that hold the shortest control as its ramp passes along it."""
    count = legendre.count_for((kappa + 2 * windows.sharpness(tolerance) / width) * half, tolerance)
    y = half * legendre.gauss(count)[0][:, None] + np.linspace(0, 2 * half + width, 16)
    passing = np.exp(1j * kappa * y) * _slope(y, kappa, half, width, cutoff)
    return legendre.significant(legendre.analysis(count) @ passing, 0, tolerance)


def ramp_for(request: Request, top: float, count: int, paper: bool = False) -> Ramp:
    """The ramp and the sampling for `count` plane waves up to the wavenumber `top`."""
    body, box, speed = request.background.body, request.background.box, 1 / slowness(request.background)
    dt, tolerance = request.dt, request.tolerance
    T, crossing = control_time(request.background, request.T, default=2)
    width = speed * (T - crossing)
    if paper:
        width, tolerance = min(width, body.diameter / 2), max(tolerance, 1e-6)
    beta = windows.sharpness(tolerance)
    if dt is not None and not paper:
        # A coarse step leaves room only for a plainer ramp.
        room = (math.pi / (positive(dt, "dt") * speed) - top) * width / 2
        if windows.sharpness(_LOOSEST) <= room < beta:
            beta, tolerance = room, math.exp(windows.MARGIN - room)
            if tolerance > 1e-5:
                warn(
                    f"dt = {dt:g} limits the controls to a relative error of about {tolerance:.0e}: lower dt or raise T"
                )
        elif room < beta:
            beta = windows.sharpness(_LOOSEST)
    # The C³ ramp has no band; this one holds it to about 1e-6 by default, and to 1e-3 for a given step.
    ramp_band = (200 if dt is None else 30) / width if paper else 2 * beta / width
    nt, dt = sampling(T, dt, speed * (top + ramp_band), request.oversampling)
    band = top + 2 * beta / width
    least = 2 * box.ndim * math.ceil(band * box.half.min()) ** (box.ndim - 1)
    require_room(count, nt, least if request.sensors is None else len(request.sensors), request.chunks)
    cutoff: Cutoff = _paper_cutoff if paper else partial(_smooth_cutoff, beta)
    if given := given_sensors(request, top):
        return Ramp(Layout(nt, dt, given[0]), given[1], speed, width, beta, cutoff, tolerance)
    if isinstance(body, Box) and box.ndim > 1:
        sensors: Sensors = own_sensors(body, [_sensor_count(top, half, width, cutoff, tolerance) for half in box.half])
    else:
        sensors = max(sensors_for(body, top, tolerance), sensors_for(body, band, _EDGE), key=lambda own: own.size)
    return Ramp(Layout(nt, dt, sensors), sensors.normals, speed, width, beta, cutoff, tolerance)


def plane_waves(request: Request, series: Series, paper: bool) -> Probes:
    """A probe e^{iκθ·(x − centre)} for each wave vector 2κθ of half the series' lattice."""
    top = math.pi * series.modes / 2 * float(np.linalg.norm(1 / series.box.half))
    ramp = ramp_for(request, top, (2 * series.reach + 1) ** series.box.ndim // 2, paper)
    vectors = series.half_lattice() * series.spacing
    lam = np.maximum.accumulate((ramp.speed**2 / 4) * (vectors**2).sum(1))
    controls, coords = partial(_controls, vectors / 2, ramp), {"wave_vector": (("probe", "axis"), vectors)}
    return Probes("plane", lam, 1, ramp.layout, ramp.tolerance, controls, coords)
