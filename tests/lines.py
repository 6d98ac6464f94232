"""Lines of uniform sections, by their chain matrices."""

import numpy as np


def scattering(f, impedances, delays, reference=50.0, loss_tangent=0.0, load=None):
    """S (frequency, out, in). With a `load`, which may be infinite, the line has one port."""
    slow = (1j * np.maximum(f, 1e-9 * f[-1]) * np.sum(delays)) ** (-loss_tangent / np.pi)
    chain = np.eye(2)
    for z, delay in zip(np.divide(impedances, reference), delays, strict=True):
        angle, z = 2j * np.pi * f * delay * slow, z / slow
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


def middles(delays):
    return np.cumsum(delays) - np.divide(delays, 2)
