"""Arrays whose elements fire in turn, with Λ̇ from sums that share nothing with linbc's solver."""

import numpy as np
import xarray as xr
from scipy.special import ive

DIMS = ("shot", "t", "boundary")


def ricker(t, peak, delay=None):
    s = (np.pi * peak * (t - (1.2 / peak if delay is None else delay))) ** 2
    return (1 - 2 * s) * np.exp(-s)


def around(limits, along):
    """Points on each side of a rectangle, at these shares of its length."""
    (a, b), (c, d) = limits
    x, y = a + (b - a) * along, c + (d - c) * along
    return np.vstack([np.c_[x, 0 * x + c], np.c_[x, 0 * x + d], np.c_[0 * y + a, y], np.c_[0 * y + b, y]])


def in_rectangle(limits, points, rho_dot, nodes=40, terms=60):
    """k ↦ ∫ ρ̇ G_i G_j for (k² − Δ)G = 0: cosines along a sensor's wall, and the closed form across it."""
    z, w = np.polynomial.legendre.leggauss(nodes)
    low, size = np.array(limits)[:, 0], np.ptp(limits, axis=1)
    grid, points = np.outer(size, z + 1) / 2, points - low
    mass = (rho_dot(*np.meshgrid(*(grid + low[:, None]), indexing="ij")) * np.outer(w, w)).ravel() * size.prod() / 4
    wall = np.minimum(points / size, 1 - points / size).argmin(1)

    def products(k):
        fields = np.empty((len(points), nodes, nodes), complex)
        for axis, far in np.ndindex(2, 2):
            here = (wall == axis) & ((points[:, axis] > size[axis] / 2) == far)
            m = np.arange(terms)[:, None] * np.pi / size[1 - axis]
            g, depth = np.sqrt(k**2 + m**2), np.abs(grid[axis] - far * size[axis])
            across = (np.exp(-g * depth) + np.exp(-g * (2 * size[axis] - depth))) / (-g * np.expm1(-2 * g * size[axis]))
            strength = np.cos(m * points[here, 1 - axis]) * np.where(m > 0, 2, 1) / size[1 - axis]
            field = (strength.T[:, None] * across.T) @ np.cos(m * grid[1 - axis])
            fields[here] = field.swapaxes(1, 2) if axis else field
        fields = fields.reshape(len(points), -1)
        return (fields * mass) @ fields.T

    return products


def in_disc(centre, radius, points, rho_dot, nodes=24, terms=36):
    """The same by Bessel series."""
    z, w = np.polynomial.legendre.leggauss(nodes)
    r, angle, m = radius * (z + 1) / 2, np.arange(2 * terms) * np.pi / terms, np.arange(terms)[:, None]
    values = rho_dot(centre[0] + np.outer(r, np.cos(angle)), centre[1] + np.outer(r, np.sin(angle)))
    mass = (values * (w * r)[:, None]).ravel() * radius * np.pi / (2 * terms)
    turns = np.cos(m * (angle - np.arctan2(*(points - centre).T[::-1])[:, None, None])) * np.where(m > 0, 2, 1)

    def products(k):
        slope = k * (ive(m - 1, k * radius) + ive(m + 1, k * radius)) / 2
        fields = (ive(m, k * r) * np.exp(k.real * (r - radius)) / (2 * np.pi * radius * slope)).T @ turns
        fields = fields.reshape(len(points), -1)
        return (fields * mass) @ fields.T

    return products


class Array:
    """Λ̇(s) = −s² ∫ ρ̇ G_i G_j up to a frequency, on a line s = σ + iω that damps what wraps around."""

    def __init__(self, points, products, t, top, speed=1):
        self.points, self.t, self.length = points, t, 3 * len(t) // 2
        self.sigma = 11 / (self.length * t[1])
        omega = 2 * np.pi * np.fft.rfftfreq(self.length, t[1])
        self.map = np.array([-(s**2) * products(s / speed) for s in self.sigma + 1j * omega[omega <= 2 * np.pi * top]])

    def play(self, source):
        decay = np.exp(-self.sigma * self.t)[:, None]
        spectra = np.fft.rfft(source * decay, self.length, axis=1)[:, : len(self.map)].swapaxes(0, 1)
        traces = np.fft.irfft((spectra @ self.map).swapaxes(0, 1), self.length, axis=1)[:, : len(self.t)] / decay
        coords = {"t": self.t} | {f"boundary_{a}": ("boundary", x) for a, x in zip("xy", self.points.T, strict=True)}
        return xr.Dataset({"source": (DIMS, source), "response_dot": (DIMS, traces)}, coords)

    def in_turn(self, pulse):
        return self.play(np.eye(len(self.points))[:, None] * pulse[:, None])
