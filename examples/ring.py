"""Two weak inclusions within a ring of 48 transducers in water: u_tt/c² − Δu = 0, by the boundary control method.

The elements fire a Ricker pulse in turn. It takes a few seconds.
"""

import numpy as np
import xarray as xr

import linbc

COUNT, RADIUS = 48, 0.05
t, angle = np.arange(100) * 3e-6, 2 * np.pi * np.arange(COUNT) / COUNT
phase = (np.pi * 36e3 * (t - 4e-5)) ** 2
pulse = (1 - 2 * phase) * np.exp(-phase)
shots = xr.Dataset(
    {"source": (("shot", "t", "boundary"), np.eye(COUNT)[:, None] * pulse[:, None])},
    {"t": t, "boundary_x": ("boundary", RADIUS * np.cos(angle)), "boundary_y": ("boundary", RADIUS * np.sin(angle))},
    {"tolerance": 1e-3},
)
water = linbc.Medium(linbc.Disc((0, 0), RADIUS), speed=1500, walls="open")


def rho_dot(x, y):
    slow, fast = np.hypot(x - 0.015, y - 0.01), np.hypot(x + 0.015, y + 0.005)
    return 1e-9 * (np.exp(-((slow / 0.014) ** 2)) - 0.7 * np.exp(-((fast / 0.012) ** 2)))


data = linbc.simulate(shots, background=water, rho_dot=rho_dot, noise=0.02, seed=0)
image = linbc.reconstruct(data, background=water, modes=4)

error = linbc.relative_error(image.rho_dot, rho_dot)
print(f"relative error {error:.1%}")
linbc.plot(image, truth=rho_dot).savefig("ring.png", dpi=80)
