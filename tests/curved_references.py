"""Solutions of ρ u_tt − Δu + q u = 0, ∂_ν u = f in curved bodies, that share no code with linbc.

Each is found at complex s, where Δu = k²u with k² = ρs² + q, and summed along a Bromwich line.
Boundary traces are arrays (..., t, boundary).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.interpolate import BSpline, make_interp_spline
from scipy.signal import resample
from scipy.special import ive, kv, kve


def in_time(transfer, traces, dt, padding=4, damping=28.0, floor=0.0):
    """Apply transfer(s, spectrum) to traces that are at rest at both ends. Spectra below the floor are left out."""
    nt = traces.shape[-2]
    length = padding * nt
    sigma = damping / (length * dt)
    decay = np.exp(-sigma * dt * np.arange(nt))[:, None]
    spectra = np.moveaxis(np.fft.rfft(traces * decay, length, axis=-2), -2, 0)
    least = floor * np.abs(spectra).max()
    for spectrum, omega in zip(spectra, 2 * np.pi * np.fft.rfftfreq(length, dt), strict=True):
        spectrum[...] = transfer(sigma + 1j * omega, spectrum) if np.abs(spectrum).max() > least else 0
    return np.fft.irfft(np.moveaxis(spectra, 0, -2), length, axis=-2)[..., :nt, :] / decay


def round_response(signal, dt, degree, ndim, radius, rho=1.0, q=0.0):
    """Λ on a disc or a ball, for the source signal(t) times any harmonic of a degree: the factor of that harmonic.

    Inside, u is r^(1 − d/2) I_ν(kr) with ν = degree + d/2 − 1, so ∂_r u / u = degree/r + k I_(ν+1) / I_ν.
    """
    order = degree + ndim / 2 - 1

    def transfer(s, spectrum):
        k = np.sqrt(rho * s**2 + q)
        return spectrum / (degree / radius + k * ive(order + 1, k * radius) / ive(order, k * radius))

    return in_time(transfer, signal[:, None], dt)[:, 0]


def ring_response(signal, dt, degree, ndim, radii, rho, q=0.0, outside=None):
    """The same with the density rho[i] out to radii[i], and in 2D perhaps a medium of density `outside` beyond.

    In a ring u is r^(1 − d/2) (I_ν(kr) + c K_ν(kr)), where c carries ∂_r u / u over from the ring within.
    """
    order = degree + ndim / 2 - 1

    def transfer(s, spectrum):
        k = np.sqrt(np.multiply(rho, s**2) + q)
        ratio = k[0] * ive(order + 1, k[0] * radii[0]) / ive(order, k[0] * radii[0])  # ∂_r u / u − degree/r
        for own, a, b in zip(k[1:], k[1:] * radii[:-1], k[1:] * radii[1:], strict=True):
            c = (own * ive(order + 1, a) - ratio * ive(order, a)) / (own * kve(order + 1, a) + ratio * kve(order, a))
            c *= np.exp(a - b + (a - b).real)
            ratio = own * (ive(order + 1, b) - c * kve(order + 1, b)) / (ive(order, b) + c * kve(order, b))
        if outside is None:
            return spectrum / (degree / radii[-1] + ratio)
        b = np.sqrt(outside * s**2 + q) * radii[-1]
        return spectrum / (ratio + b / radii[-1] * kve(order + 1, b) / kve(order, b))

    return in_time(transfer, signal[:, None], dt, floor=1e-16)[:, 0]


@dataclass(frozen=True)
class Star:
    """The curve centre + radius (1 + depth cos(lobes θ)) e^{iθ}. It is not convex once depth > 1/(1 + lobes²)."""

    centre: complex = 0
    radius: float = 1.0
    depth: float = 0.0
    lobes: int = 3

    def at(self, theta):
        return self.centre + self.radius * (1 + self.depth * np.cos(self.lobes * theta)) * np.exp(1j * theta)

    def tangent(self, theta):
        swing = self.radius * self.depth * self.lobes * np.sin(self.lobes * theta) * np.exp(1j * theta)
        return 1j * (self.at(theta) - self.centre) - swing

    def points(self, count):
        z = self.at(angles(count))
        return np.column_stack([z.real, z.imag])

    def inside(self, x, y):
        z = x + 1j * y - self.centre
        return np.abs(z) <= np.abs(self.at(np.angle(z)) - self.centre)

    @property
    def area(self):
        return np.pi * self.radius**2 * (1 + self.depth**2 / 2)

    def rule(self, across, around):
        """Complex nodes and weights over the inside."""
        r, w = np.polynomial.legendre.leggauss(across)
        r, rim = (r + 1) / 2, self.at(angles(around)) - self.centre
        return self.centre + np.outer(r, rim).ravel(), np.outer(r * w, np.abs(rim) ** 2).ravel() * np.pi / around


def angles(count):
    return 2 * np.pi * np.arange(count) / count


class Fundamental:
    """The method of fundamental solutions: u = Σ c_j K₀(k |x − y_j|), with poles y_j outside a star.

    Traces lie at even steps of θ from 0, and stand for their trigonometric interpolant.
    """

    def __init__(self, star, poles, rho=1.0, q=0.0, distance=0.2):
        self.star, self.rho, self.q = star, rho, q
        self.theta, self.poles = angles(3 * poles // 2), star.at(angles(poles) - 1j * distance)
        self.stretch = np.abs(star.tangent(self.theta))
        rays = star.at(self.theta)[:, None] - self.poles
        self.cosines = (rays / np.abs(rays) / (-1j * star.tangent(self.theta) / self.stretch)[:, None]).real
        self.slopes = self.kernel(1, star.at(self.theta))

    def kernel(self, order, points):
        """k ↦ K_order(k |x − y|) as (point, pole), through a spline in log r, which spares most Bessel functions."""
        logs = np.log(np.abs(points[:, None] - self.poles))
        knots = np.linspace(logs.min(), logs.max(), 900)
        basis = BSpline.design_matrix(logs.ravel(), make_interp_spline(knots, knots, 7).t, 7)

        def matrix(k):
            values = kv(order, k * np.exp(knots)).view(float).reshape(-1, 2)
            return (basis @ make_interp_spline(knots, values, 7).c).view(complex).reshape(logs.shape)

        return matrix

    def strengths(self, k, fluxes):
        """The c (pole, record) that fit normal derivatives (record, θ)."""
        unitary, triangle = scipy.linalg.qr(-k * self.slopes(k) * self.cosines, mode="economic")
        return scipy.linalg.solve_triangular(triangle, unitary.conj().T @ fluxes.T)

    def nd_map(self, traces, dt, **bromwich):
        values = self.kernel(0, self.star.at(angles(traces.shape[-1])))

        def transfer(s, spectrum):
            k, fluxes = np.sqrt(self.rho * s**2 + self.q), resample(spectrum, len(self.theta), axis=-1)
            return (values(k) @ self.strengths(k, fluxes)).T

        return in_time(transfer, traces, dt, **bromwich)

    def linearized_nd_map(self, traces, dt, rho_dot, rule, **bromwich):
        """By reciprocity, ∫ g Λ̇f ds = −s² ∫ ρ̇ u^f u^g dx; g = e^{−imθ} dθ/ds gives the Fourier series of Λ̇f."""
        nodes, weights = self.star.rule(*rule)
        weights, values = weights * rho_dot(nodes.real, nodes.imag), self.kernel(0, nodes)
        orders = np.arange(-(len(self.poles) // 3), len(self.poles) // 3 + 1)
        tests = np.exp(-1j * np.outer(orders, self.theta)) / self.stretch / (2 * np.pi)
        synthesis = np.exp(1j * np.outer(orders, angles(traces.shape[-1])))

        def transfer(s, spectrum):
            k, fluxes = np.sqrt(self.rho * s**2 + self.q), resample(spectrum, len(self.theta), axis=-1)
            inner, strengths = values(k), self.strengths(k, np.vstack([fluxes, tests]))
            fields = (inner @ strengths[:, : len(fluxes)]).T * weights
            return -(s**2) * (fields @ inner) @ strengths[:, len(fluxes) :] @ synthesis

        return in_time(transfer, traces, dt, **bromwich)
