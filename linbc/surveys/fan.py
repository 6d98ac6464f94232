"""A fan: plane waves at one wavenumber from all sides, whose products reach every shorter wave vector."""

import math
from functools import partial

import numpy as np
from scipy.special import jv

from ..bodies.protocol import Body
from ..errors import InputError
from ..media.medium import is_free, slowness
from ..media.series import Series
from ..numerics import legendre, windows
from ..numerics.tensor import Array, along
from .plane_waves import Ramp, ramp_for, shadows
from .probes import Probes, Request


def least_wavenumber(series: Series) -> float:
    """The κ at which the square of a plane wave is the series' shortest wave."""
    return series.reach * float(np.linalg.norm(series.spacing)) / 2


def fan_directions(count: int) -> Array:
    """Evenly spaced unit vectors (count, 2), the first along x."""
    angles = 2 * math.pi / count * np.arange(count)
    return np.stack([np.cos(angles), np.sin(angles)], 1)


def direction_count(body: Body, kappa: float, tolerance: float) -> int:
    """The even number of directions between which e^{iκθ·x} is interpolated: its harmonics are J_m(κ|x|)."""
    turns = kappa * float(body.support(fan_directions(360)).max())
    orders = np.arange(math.ceil(turns), legendre.count_for(turns, tolerance) + 8)
    return 2 * max(int(orders[2 * np.abs(jv(orders, turns)) <= tolerance].min(initial=orders[-1])), 2)


def _controls(kappa: float, directions: Array, ramp: Ramp, part: slice) -> Array:
    """The controls of `plane_waves`, from the spectrum of the cutoff, which is a box smoothed by the bump.

    With φ̃(y) = Σ a_k e^{iky} over k within the ramp's band of κ, u = Σ a_k e^{iky} cos kc(t − T). The period 2cT keeps
    the copies of φ̃ out of the body.
    """
    layout, directions = ramp.layout, directions[part]
    period = ramp.speed * layout.duration
    steps = math.ceil(ramp.beta * period / (math.pi * ramp.width)) + 1
    detuning = 2 * math.pi / period * np.arange(-steps, steps + 1)
    z, weights = legendre.gauss(math.ceil(2 * ramp.beta) + 64)
    bump = weights * windows.bump((z + 1) / 2, ramp.beta)
    k = kappa + detuning
    slopes = 1j * k * (np.cos(np.outer(detuning, z) * ramp.width / 2) @ bump) / (bump.sum() * period)
    middles, halves = (values[:, None] for values in shadows(layout.sensors.body, directions))
    length = 2 * halves + ramp.width
    spectra = slopes * length * np.sinc(detuning * length / (2 * math.pi)) * np.exp(-1j * detuning * middles)
    waves = np.exp(1j * k[:, None] * (directions @ layout.sensors.offsets.T)[:, None])
    waves *= spectra[:, :, None] * (directions @ ramp.normals.T)[:, None]
    return along(np.cos(np.outer(ramp.speed * layout.dt * np.arange(layout.nt // 2, -1, -1), k)), waves, 1)


def fan(request: Request, series: Series, lam: Array | None) -> Probes:
    """Probes e^{iκθ·(x − centre)} from half of all directions. Those from the other half are their conjugates."""
    background = request.background
    if background.box.ndim != 2:
        raise InputError(f"a fan needs two dimensions, and this background has {background.box.ndim}: leave probes out")
    if not is_free(background):
        raise InputError("a fan's plane waves solve only a background with constant rho and q = 0: leave probes out")
    least = (least_wavenumber(series) / slowness(background)) ** 2
    if lam is not None and (len(lam) > 1 or lam[0] < least * (1 - 1e-9)):
        raise InputError(
            f"a fan has one lam, and {series.modes} modes need lam ≥ {least:.6g}: give such a number, or leave lam out"
        )
    value = least if lam is None else float(lam[0])
    kappa = math.sqrt(value) * slowness(background)
    count = direction_count(background.body, kappa, request.tolerance) // 2
    ramp, directions = ramp_for(request, kappa, count), fan_directions(2 * count)[:count]
    controls, coords = partial(_controls, kappa, directions, ramp), {"direction": (("probe", "axis"), directions)}
    return Probes("fan", np.full(count, value), count, ramp.layout, ramp.tolerance, controls, coords)
