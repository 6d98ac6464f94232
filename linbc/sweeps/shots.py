"""A sweep as pulses on a sample between open walls, beyond which lie the instrument's lossless cables.

A flux f at a port sends in the wave ∫f/2√ρ₀, and u there is that wave plus what the sample scatters.
"""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ..controls.rays import longest_travel_time
from ..errors import InputError
from ..media.medium import Medium, changed, checked_medium
from ..numerics import legendre, windows
from ..numerics.tensor import Array
from .impulse_response import LEAD, PER_PERIOD, impulse_response
from .sweep import Sweep

# The sharpness of the pulse's spectrum, at which the pulse just fits into the samples before time zero.
_SHARPNESS = 14.0
# The fraction of the band that the pulse serves well, and the crossings of the background that a record holds at least.
_USABLE, _CROSSINGS = 0.72, 5.0


def _window(x: Array) -> Array:
    return windows.bump((1 + x) / 2, _SHARPNESS)


def as_shots(data: xr.Dataset, background: Medium | None) -> tuple[xr.Dataset, Medium]:
    """The shots, and the background with the cables outside. They are that medium's own, in their impedance."""
    sweep = Sweep.of(data)
    driven, ports = np.flatnonzero(sweep.measured.all(0)), sweep.s.shape[1]
    if ports > 2:
        raise InputError(
            f"the sweep has {ports} ports: select the sample's, as in .sel(port_out=[1, 2], port_in=[1, 2])"
        )
    if (
        background is None
        or checked_medium(background).box.ndim > 1
        or not all((*background.walls.open, False)[:ports])
    ):
        raise InputError(
            "a sweep needs the empty sample holder as its background, open at each port: give one such as Medium((0, "
            'length), speed=299792458, walls="open"), or use impedance_profile if the length is not known'
        )
    if not driven.size:
        driven, ports = np.zeros(1, int), 1
    crossing = longest_travel_time(background)
    responses = [
        [impulse_response(sweep.omega, sweep.s[:, a, b], _window, _CROSSINGS * crossing) for a in range(ports)]
        for b in driven
    ]
    if len({each.dt for row in responses for each in row}) > 1 or any(
        each.is_aliased for row in responses for each in row
    ):
        raise InputError("the sample rings for longer than the sweep's spacing can show: measure at closer frequencies")
    count, dt = max(len(each.values) for row in responses for each in row), responses[0][0].dt
    x, weights = legendre.gauss(2 * count)
    turns = math.pi * (x + 1) / PER_PERIOD
    phases, spectrum = np.outer(np.arange(count) - LEAD, turns), _window((x + 1) / 2) * weights / PER_PERIOD
    pulse, slope = np.cos(phases) @ spectrum, -np.sin(phases) @ (spectrum * turns / dt)
    ends, roots = np.eye(ports)[driven][:, None], np.sqrt(background.walls.rho[:ports])
    waves = np.array([[np.pad(e.values, (0, count - len(e.values))) for e in row] for row in responses]).swapaxes(1, 2)
    # S is between waves of equal power.
    response = (waves + ends * pulse[:, None]) / (2 * np.sqrt(np.outer(roots[driven], roots))[:, None])
    dims, modes = ("shot", "t", "boundary"), max(math.floor(_USABLE * 2 * crossing / (PER_PERIOD * dt)), 1)
    shots = xr.Dataset(
        {"source": (dims, ends * slope[:, None]), "response": (dims, response)},
        {"t": dt * np.arange(count), "boundary": ["left", "right"][:ports]},
        {"modes": modes, "sweep_noise": math.sqrt(2 * np.mean([e.level**2 for row in responses for e in row]))},
    )
    return shots, changed(background, walls=replace(background.walls, lossy=False))
