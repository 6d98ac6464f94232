"""A smooth change in three known layers: ρ₀ u_tt − u_xx = 0 on 0 ≤ x ≤ 100 m, by the boundary control method.

It takes a few seconds.
"""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import linbc

# A depth that is given twice is an interface.
speed = xr.DataArray([1800, 1800, 2400, 2400, 2000, 2000], {"x": [0, 30, 30, 65, 65, 100]})


def rho_dot(x):
    return 1e-9 * (np.sin(2 * np.pi * x / 100) + 0.5 * np.cos(6 * np.pi * x / 100))


survey = linbc.design(linbc.Medium((0, 100), speed=speed), modes=3)
result = linbc.reconstruct(linbc.simulate(survey, rho_dot=rho_dot, discretization="fourier"))
error = linbc.relative_error(result.rho_dot, rho_dot)
print(f"relative error {error:.0e}")

figure = Figure(figsize=(8, 6), layout="constrained")
top, middle, bottom = figure.subplots(3, sharex=True)
top.plot(speed.x, speed)
middle.plot(result.x, rho_dot(result.x), color="0.8", linewidth=5, label="truth")
middle.plot(result.x, result.rho_dot, label="reconstruction")
middle.legend()
bottom.plot(result.x, result.rho_dot - rho_dot(result.x))
top.set(ylabel="speed (m/s)")
middle.set(ylabel="perturbation (s²/m²)")
bottom.set(ylabel="error (s²/m²)", xlabel="depth (m)")
figure.savefig("layered.png", dpi=80)
