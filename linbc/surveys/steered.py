"""Probes for any background: solutions on a grid, with controls that are found numerically."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..bodies.box import Box
from ..bodies.sensors import Points, Sensors
from ..controls.rays import CROSSINGS, control_time
from ..controls.standing import Standing, space_for
from ..controls.steering import (
    Shapes,
    Steered,
    expected_spectrum,
    require_slow_growth,
    require_steered,
    steer,
    stretches,
)
from ..controls.timing import sampling
from ..forward.records import Layout
from ..numerics import legendre, windows
from ..numerics.tensor import Array, apply
from ..numerics.work import progress
from .probes import Probes, Request, given_sensors, require_room, target_dims

_ON_A_LINE = 1e-9
# The fit amplifies the error of a moment up to a hundredfold, which is the square of one over this.
_CUT = 0.1
# Points are not made to drive a sum of waves that they see with less than this fraction of the best seen one.
_DAMPING = 1e-2


@dataclass(frozen=True, eq=False)
class Targets:
    """Solutions of (Δ − q + λρ₀)φ = 0, each fixed by ∂_ν φ − iηφ on the boundary."""

    kind: str
    lam: Array
    group: int
    data: Callable[[Sensors, float, Array], Array]
    """Takes sensors, η and the indices of probes with one λ, and gives those data as (boundary, probe)."""
    wavenumber: float = 0.0
    """How fast they vary, if that is faster than waves at their λ."""
    coords: dict[str, Any] = field(default_factory=dict)


def working_tolerance(box: Box, tolerance: float) -> float:
    """For the solves that find steered probes, and for those that play them.

    A grid's error is judged over all frequencies, but grows with the frequency and with T, and a line's fit amplifies
    that of its highest probes up to a hundredfold. Points are cheap there, so a loose tolerance spares none.
    """
    return min(tolerance, _ON_A_LINE) if box.ndim == 1 else tolerance


def _solve(targets: Targets, standing: Standing, request: Request) -> tuple[Array, Array]:
    """The targets' states (k, probe) and normal derivatives (boundary, probe)."""
    box, rho, q = request.background.box, request.background.rho, request.background.q
    states = np.empty((standing.space.size, len(targets.lam)), complex)
    slopes = np.empty((standing.sensors.size, len(targets.lam)), complex)
    sensors = standing.sensors
    rim = [float(np.mean(field.at(sensors.offsets / box.half))) for field in (rho, q)]
    distinct = np.unique(targets.lam)
    for lam in progress(distinct, "probes", len(distinct)):
        chosen = np.flatnonzero(targets.lam == lam)
        eta = math.sqrt(max(lam * rim[0] - rim[1], box.diameter**-2))
        states[:, chosen], slopes[:, chosen] = standing.helmholtz(lam, eta, targets.data(standing.sensors, eta, chosen))
    return states, slopes


def _controls(carrier: Shapes, slopes: Array, correction: Steered, layout: Layout, part: slice) -> Array:
    tau = layout.dt * np.arange(layout.nt // 2, -1, -1)
    return carrier(tau).T[part, :, None] * slopes.T[part, None] + correction(tau, part)


def _matched(moved: Array, own: Sensors, points: Points, waves: Array) -> Array:
    """The least change of an interpolation (point, own) under which sources drive `waves` (wave, own) as before.

    The points' weights suit the probes, but numerical controls hold shorter waves too, on which those weights err.
    """
    root = np.sqrt(points.weights)[:, None]
    seen = root * moved @ waves.T
    missing = waves * own.weights - seen.T @ (root * moved)
    left, sizes, right = np.linalg.svd(seen, full_matrices=False)
    return moved + left * (sizes / (sizes**2 + (_DAMPING * sizes[0]) ** 2)) @ right @ missing / root


def steered_probes(request: Request, targets: Targets) -> Probes:
    """Controls ∂_ν φ cos √λ (T − t) under a ramp, plus the least source that cancels what the ramp stirs up.

    The second part vanishes near T, so that f'' + λf does there, and the identity's weights are smooth.
    """
    medium, tolerance = request.background, request.tolerance
    box = medium.box
    T, longest = control_time(medium, request.T, CROSSINGS)
    beta, top = windows.sharpness(tolerance), math.sqrt(targets.lam.max())
    least = np.array([legendre.count_for(targets.wavenumber * half, tolerance) for half in box.half])
    for stretch in stretches(T, longest):
        band = top + (1 + stretch) * 2 * beta / T
        nt, dt = sampling(T, request.dt, band, request.oversampling)
        T = nt // 2 * dt
        spectrum = expected_spectrum(top, band, beta, box.ndim)
        space, error = space_for(medium, spectrum, T, working_tolerance(box, tolerance), "trace", least)
        require_room(len(targets.lam), nt, 2 * sum(math.prod(space.shape) // n for n in space.shape), request.chunks)
        standing = Standing(medium, space)
        # Errors of the size of the tolerance grow until 2T. Some per cent of what they come to reaches the result.
        require_slow_growth(standing.squares, T, math.log(0.05 / tolerance) / 2)
        states, slopes = _solve(targets, standing, request)
        carrier = Shapes(T, beta, np.sqrt(targets.lam), lasting=True)
        shapes = Shapes.up_to(band - 2 * beta / T, T, beta, lasting=False)
        low = standing.squares < band**2
        wanted = states[low] - standing.load(slopes)[low] * carrier.reached(standing.squares[low])
        weights = standing.sensors.weights
        correction = steer(shapes, standing.squares[low], standing.traces[low], weights, wanted, tolerance)
        residuals = np.linalg.norm(correction.missed, axis=0) / np.linalg.norm(states, axis=0)
        if residuals.max() <= 10 * tolerance:
            break
    require_steered(float(residuals.max()), error, tolerance, T, longest)
    # What two probes' series leave out enters their moments only as a product.
    series = standing.legendre(states, math.sqrt(working_tolerance(box, tolerance)) * _CUT)
    values = apply([legendre.synthesis(n) for n in series.shape[:-1]], series)
    coords = targets.coords | {
        "target": (("probe", "part", *target_dims(box)), np.moveaxis(np.stack([values.real, values.imag]), -1, 0)),
        "control_residual": ("probe", np.hypot(residuals, error)),
    }
    sensors, rho = standing.sensors, medium.rho.bounds[1]
    if given := given_sensors(
        request, math.sqrt(max(targets.lam.max() * rho - medium.q.bounds[0], 0)) or 1 / box.diameter
    ):
        points, normals, has_hole = given
        moved = sensors.interpolation(points.offsets, normals)
        if not has_hole:  # To make up for a hole would take sources ten times as strong at its rim.
            moved = _matched(moved, sensors, points, standing.traces[low])
        sensors, slopes, correction = points, moved @ slopes, replace(correction, traces=correction.traces @ moved.T)
    layout = Layout(nt, dt, sensors)
    controls = partial(_controls, carrier, slopes, correction, layout)
    return Probes(targets.kind, targets.lam, targets.group, layout, tolerance, controls, coords)
