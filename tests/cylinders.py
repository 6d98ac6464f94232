"""Waves scattered by concentric cylinders, from the series in Bessel functions. They go as exp(+iωt)."""

import numpy as np
import xarray as xr
from scipy.special import h2vp, hankel2, jv, jvp


def ring(count, radius, jitter=0.0, seed=0):
    """Points x + iy, each off the circle's by about `jitter`."""
    rng = np.random.default_rng(seed)
    return radius * np.exp(2j * np.pi * np.arange(count) / count) + jitter * (rng.normal(size=(count, 2)) @ [1, 1j])


def incident(k, shots, receivers):
    distances = np.abs(shots[:, None] - receivers)
    return np.where(distances > 0, hankel2(0, k * np.where(distances > 0, distances, 1)) / 4j, np.nan)


def scattered(k, radii, inside, shots, receivers):
    """Layer j ends at radii[j], and has the wavenumber inside[j]. Positions are from the cylinders' axis."""
    m = np.arange(int(abs(k) * radii[-1] * 1.15) + 9)
    ratio, wavenumbers = np.zeros(len(m)), [*inside, k]
    for radius, own, outer in zip(radii, wavenumbers, wavenumbers[1:], strict=False):
        a, b = own * radius, outer * radius
        slope = own / outer * (jvp(m, a) + ratio * h2vp(m, a)) / (jv(m, a) + ratio * hankel2(m, a))
        ratio = -(jvp(m, b) - slope * jv(m, b)) / (h2vp(m, b) - slope * hankel2(m, b))
    left, right = (hankel2(m, k * np.abs(points)[:, None]) for points in (shots, receivers))
    turns = np.cos(m * np.angle(shots[:, None] / receivers)[..., None])
    return np.einsum("m,am,bm,abm->ab", ratio * np.where(m, 2, 1), left, right, turns) / 4j


def dataset(frequencies, shots, receivers, **variables):
    coords = {"frequency": frequencies}
    for kind, points in (("shot", shots), ("receiver", receivers)):
        coords |= {f"{kind}_x": (kind, points.real), f"{kind}_y": (kind, points.imag)}
    dims = ("frequency", "shot", "receiver")
    return xr.Dataset({name: (dims, np.array(values)) for name, values in variables.items()}, coords)


def distance(result, centre):
    return np.abs(result.x + 1j * result.y - centre)
