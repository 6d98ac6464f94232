"""Solutions of ρ u_tt − Δu + q u = 0, ∂_ν u = f, that share no code with linbc.

Boundary traces are arrays (t, boundary). In 1D the boundary is (left, right).
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline
from scipy.special import i0, j0


def error(found, expected):
    """The relative L² error. The shapes must agree."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def gauss(a, b, count):
    """Gauss–Legendre nodes and weights on (a, b)."""
    z, weights = np.polynomial.legendre.leggauss(count)
    return a + (b - a) * (z + 1) / 2, weights * (b - a) / 2


def labelled(values, t, sensors=None):
    """Traces (t, boundary) as a source. `sensors` comes from `Solver.sensors()`, and is not needed in 1D."""
    return xr.DataArray(values, {"t": t, **({} if sensors is None else sensors.coords)}, ("t", "boundary"))


def positions(data):
    """The sensors' coordinates, one array for each axis."""
    return [data[name].values for name in ("boundary_x", "boundary_y", "boundary_z") if name in data.coords]


@dataclass(frozen=True)
class Pulse:
    """exp(−((t − centre)/width)²) cos(omega (t − centre)). It is at rest at t = 0 if centre ≥ 6 width."""

    centre: float
    width: float
    omega: float = 0.0

    def __call__(self, t):
        return np.exp(-(((t - self.centre) / self.width) ** 2)) * np.cos(self.omega * (t - self.centre))

    def transform(self, s):
        """Its Laplace transform."""
        lobes = sum(np.exp(((s + sign * self.omega) * self.width / 2) ** 2 - s * self.centre) for sign in (1j, -1j))
        return lobes * self.width * math.sqrt(math.pi) / 2


def images(signal, t, distance, length, rho=1.0, q=0.0, count=200):
    """u(t, distance) on a uniform interval, for the source `signal` at distance 0, by the method of images.

    The half line's Green's function is c J₀(√q √(c²τ² − d²)) for cτ > d. The signal, a function of t > 0,
    must be smooth there, but may start with a jump.
    """
    c, t = rho**-0.5, np.asarray(t, dtype=float)[:, None, None]
    z, weights = gauss(0, 1, count)
    total, bounces = 0, math.ceil(c * t.max() / (2 * length))
    for bounce in range(-bounces, bounces + 1):
        d = np.abs(np.atleast_1d(distance)[:, None] + 2 * bounce * length)
        span = np.maximum(t - d / c, 0)
        argument = np.sqrt(abs(q) * np.maximum((c * (t - span * z)) ** 2 - d**2, 0))
        total = total + c * (span * signal(span * z) * (j0 if q >= 0 else i0)(argument)) @ weights
    return total


@lru_cache(maxsize=2)
def _kernel(t, s):
    return np.exp(np.outer(t, s))


def bromwich(transfer, pulse, t):
    """The inverse Laplace transform of transfer(s) · pulse(s), as (t, ...), by the trapezoid rule."""
    sigma, step = 3 / t[-1], 2 * math.pi / (11 * t[-1])
    s = sigma + 1j * np.arange(step / 2, pulse.omega + 12 / pulse.width, step)
    return np.tensordot(_kernel(tuple(t), tuple(s)), (transfer(s).T * pulse.transform(s) * step / math.pi).T, 1).real


def layered(pulse, t, edges, rho, q=0.0):
    """The traces for a pulse at the left end of layers of density rho[i] between edges[i] and edges[i + 1]."""

    def transfer(s):
        u, slope = np.ones_like(s), np.zeros_like(s)
        for thickness, density in zip(np.diff(edges)[::-1], rho[::-1], strict=True):
            k = np.sqrt(density * s**2 + q)
            cosh, sinh = np.cosh(k * thickness), np.sinh(k * thickness)
            u, slope = cosh * u + sinh / k * slope, k * sinh * u + cosh * slope
        return np.stack([u, np.ones_like(s)], 1) / slope[:, None]

    return bromwich(transfer, pulse, t)


@dataclass(frozen=True)
class Waveguide:
    """A uniform box, driven on the face x = a by pulse(t) Π cos(π ξ), where ξ runs from 0 to 1 on each other axis.

    Each cosine across the box travels along x as in 1D, with its eigenvalue added to q.
    """

    domain: tuple
    pulse: Pulse
    rho: float = 1.0
    q: float = 0.0

    def _across(self, orders, points):
        pairs = zip(orders, points[1:], self.domain[1:], strict=True)
        return math.prod(np.cos(m * math.pi * (y - a) / (b - a)) for m, y, (a, b) in pairs)

    def _wavenumber(self, s, orders):
        eigenvalue = sum((m * math.pi / (b - a)) ** 2 for m, (a, b) in zip(orders, self.domain[1:], strict=True))
        return np.sqrt(self.rho * s[:, None] ** 2 + self.q + eigenvalue)

    def _green(self, s, orders, x):
        (a, b), k = self.domain[0], self._wavenumber(s, orders)
        return np.cosh(k * (b - x)) / (k * np.sinh(k * (b - a)))

    @property
    def _driven(self):
        return (1,) * (len(self.domain) - 1)

    def source(self, t, sensors):
        points, (a, b) = positions(sensors), self.domain[0]
        profile = (points[0] - a < 1e-9 * (b - a)) * self._across(self._driven, points)
        return labelled(np.outer(self.pulse(t), profile), t, sensors)

    def solution(self, t, points):
        """u as (t, point), at points given as one flat array for each axis."""
        along = bromwich(lambda s: self._green(s, self._driven, points[0]), self.pulse, t)
        return along * self._across(self._driven, points)

    def perturbation(self, profile):
        """The function ρ̇ = profile(x) Π cos(π ξ)."""
        return lambda *points: profile(points[0]) * self._across(self._driven, points)

    def linearized(self, profile, t, points):
        """u̇ for that perturbation, from −s² G ρ̇ G and cos² = (1 + cos 2·)/2."""
        a, b = self.domain[0]
        distinct, back = np.unique(points[0], return_inverse=True)

        def transfer(orders, s):
            k, columns = self._wavenumber(s, orders), []
            for x in distinct:
                y, weights = np.hstack([gauss(a, x, 80), gauss(x, b, 80)])
                green = np.cosh(k * (np.minimum(x, y) - a)) * self._green(s, orders, np.maximum(x, y))
                columns.append(-(s**2) * ((green * self._green(s, self._driven, y)) @ (weights * profile(y))))
            return np.stack(columns, 1)

        return sum(
            bromwich(lambda s, m=m: transfer(m, s), self.pulse, t)[:, back] * self._across(m, points) / 2 ** len(m)
            for m in itertools.product((0, 2), repeat=len(self.domain) - 1)
        )


def _leapfrog(domain, rho, q, source, t, cells, substeps):
    axes = [np.linspace(a, b, cells + 1) for a, b in domain]
    grid, steps = np.meshgrid(*axes, indexing="ij"), [(b - a) / cells for a, b in domain]
    rho, q = (c(*grid) if callable(c) else c for c in (rho, q))
    dt, before, u = (t[1] - t[0]) / substeps, np.zeros_like(grid[0]), np.zeros_like(grid[0])
    frames = [u]
    for step in range((len(t) - 1) * substeps):
        force = -q * u
        for axis, h in enumerate(steps):
            line, out = np.moveaxis(u, axis, 0), np.moveaxis(force, axis, 0)
            out[1:-1] += np.diff(line, 2, 0) / h**2
            for side, wall, inside in ((0, 0, 1), (1, -1, -2)):
                flux = source(step * dt, axis, side, *(np.take(x, wall, axis) for x in grid))
                out[wall] += 2 * (line[inside] - line[wall]) / h**2 + 2 * flux / h
        before, u = u, 2 * u - before + dt**2 * force / rho
        if (step + 1) % substeps == 0:
            frames.append(u)
    return axes, np.array(frames)


def leapfrog(domain, rho, q, source, t, cells):
    """The axes of a grid of `cells` cells each, and u (t, x, ...) on it, by second-order differences.

    `domain` is a list of pairs, `rho` and `q` are numbers or smooth functions, and source(t, axis, side, *x) is
    f on a face. A second run at half the steps and Richardson's rule make the result of fourth order.
    """
    grid = np.meshgrid(*(np.linspace(a, b, 2 * cells + 1) for a, b in domain), indexing="ij")
    speed = np.min(rho(*grid) if callable(rho) else rho) ** -0.5
    substeps = math.ceil(1.25 * (t[1] - t[0]) * speed * math.hypot(*(cells / (b - a) for a, b in domain)))
    axes, coarse = _leapfrog(domain, rho, q, source, t, cells, substeps)
    fine = _leapfrog(domain, rho, q, source, t, 2 * cells, 2 * substeps)[1]
    return axes, (4 * fine[(slice(None), *[slice(None, None, 2)] * len(domain))] - coarse) / 3


def traces_of(axes, field, points):
    """A field (t, x, ...) on a grid as (t, point), by quintic splines."""
    weights = [make_interp_spline(x, np.eye(len(x)), k=5)(p) for x, p in zip(axes, points, strict=True)]
    letters = "xyz"[: len(axes)]
    return np.einsum(f"t{letters},{','.join('p' + c for c in letters)}->tp", field, *weights, optimize=True)


def sampled(source, t, domain, sensors):
    """The source that `leapfrog` takes, labelled at the sensors."""
    points = positions(sensors)
    values = np.zeros((len(t), len(points[0])))
    for axis, limits in enumerate(domain):
        for side, wall in enumerate(limits):
            on = np.abs(points[axis] - wall) < 1e-9 * (limits[1] - limits[0])
            values[:, on] = source(t[:, None], axis, side, *(x[on] for x in points))
    return labelled(values, t, sensors)
