"""Lines of uniform sections, by their chain matrices."""

import numpy as np
from scipy.special import jve


def scattering(f, impedances, delays, reference=50.0, loss_tangent=0.0, load=None):
    """S (frequency, out, in). With a `load`, which may be infinite, the line has one port."""
    slow = (1j * np.maximum(f, 1e-9 * f[-1]) * np.sum(delays)) ** (-loss_tangent / np.pi)
    return chained(np.outer(impedances, 1 / slow), np.outer(delays, 2j * np.pi * f * slow), reference, load)


def chained(impedances, angles, reference=50.0, load=None):
    """From each section's impedance, and its propagation constant times its length, at each frequency."""
    chain = np.eye(2)
    for z, angle in zip(impedances / reference, angles, strict=True):
        chain = chain @ np.array(
            [[np.cosh(angle), z * np.sinh(angle)], [np.sinh(angle) / z, np.cosh(angle)]]
        ).transpose(2, 0, 1)
    (a, b), (c, d) = chain.transpose(1, 2, 0)
    if load is not None:
        v, i = (a, c) if np.isinf(load) else (a * load / reference + b, c * load / reference + d)
        return ((v - i) / (v + i))[:, None, None]
    return (np.array([[a + b - c - d, 2 + 0 * a], [2 + 0 * a, d + b - c - a]]) / (a + b + c + d)).transpose(2, 0, 1)


def network(f, *line, noise=0.0, seed=0, reference=50.0, **options):
    import skrf

    s = scattering(f, *line, reference=reference, **options)
    draws = np.random.default_rng(seed).standard_normal((2, *s.shape))
    return skrf.Network(f=f, f_unit="Hz", s=s + noise * (draws[0] + 1j * draws[1]), z0=reference)


def pipe(f, radii, lengths):
    """The impedances and angles of tubes of air, with the viscous and thermal loss of Zwikker and Kosten."""
    omega, radii = 2 * np.pi * f, radii[:, None]
    viscous, thermal = (
        2 * jve(1, k) / (k * jve(0, k)) for k in np.sqrt(-1j * omega / 1.5e-5) * np.array([radii, 0.84 * radii])
    )
    density, softness = 1 / (1 - viscous), 1 + 0.4 * thermal
    impedances = 1.2 * 343 / (np.pi * radii**2) * np.sqrt(density / softness)
    return impedances, 1j * omega / 343 * np.sqrt(density * softness) * lengths[:, None]


def middles(delays):
    return np.cumsum(delays) - np.divide(delays, 2)
