"""The permittivity ε of a rod, from microwave spectra far away: Δu + ε (ω/c)² u = 0, by a Gauss–Newton fit.

The contrast is far beyond the Born approximation. It takes a few seconds.
"""

import numpy as np
import xarray as xr

import linbc

LIGHT = 299_792_458
air = linbc.Medium(linbc.Disc((0, 0), 0.05), speed=LIGHT, walls="open")
setup = xr.Dataset(coords={"frequency": [3e9, 6e9, 9e9, 12e9]}, attrs={"tolerance": 1e-3})
for kind, count in {"shot": 16, "receiver": 36}.items():
    points = 0.7 * np.exp(2j * np.pi * np.arange(count) / count)
    setup.coords.update({f"{kind}_x": (kind, points.real), f"{kind}_y": (kind, points.imag)})


def rho(x, y):
    return (1 + np.exp(-((np.hypot((x - 0.01) / 0.022, y / 0.015)) ** 4))) / LIGHT**2


data = linbc.simulate(setup, background=air, rho=rho, noise=0.005, seed=0)
image = linbc.reconstruct(data, background=air, modes=8, method="nonlinear")

error = linbc.relative_error(image.rho_dot, lambda x, y: rho(x, y) - LIGHT**-2)
print(f"{image.verdict}, relative error {error:.1%}")
linbc.plot(image).savefig("far_field.png", dpi=70)
