"""Solvers of ρ (u_tt + a u_t) − Δu = 0 that share no code with linbc. They map spectra of sources to traces."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.special import h2vp, hankel2, jv, jvp

from ._setups import Array

Transfer = Callable[[Array, Array], Array]
"""From s(s + a) over (frequency,) and sources over (record, frequency, boundary) to their responses."""

# A record is padded to this many times its length, and what wraps around is damped by e to the minus that power.
_PADDING, _DECAY = 4, 22


def play(transfer: Transfer, sources: Array, dt: float, damping: float = 0, delay: float = 0) -> Array:
    """The traces of sources (record, t, boundary), by a Bromwich sum on the line s = σ + iω."""
    count = sources.shape[1]
    length = scipy.fft.next_fast_len(_PADDING * count, real=True)
    s = (_DECAY + 2j * np.pi * np.arange(length // 2 + 1)) / (length * dt)
    decay = np.exp(-s[0].real * dt * np.arange(count))[:, None]
    spectra = transfer(s * (s + damping), scipy.fft.rfft(sources * decay, length, axis=1))
    return np.asarray(scipy.fft.irfft(spectra * np.exp(-s * delay)[:, None], length, axis=1)[:, :count] / decay)


def layers(rho: Callable[[Array], Array], edges: Array) -> Transfer:
    """An interval, by the product of its thin layers' transfer matrices. Any jump of ρ must be among the edges.

    A layer's matrix is exp [[d, h], [h m, −d]], Magnus's rule of fourth order, where m is the mean of s²ρ at two
    Gauss points and d is their difference times h²/√48.
    """
    widths = np.diff(edges)
    first, second = (rho(edges[:-1] + widths * (0.5 + side / 12**0.5)) for side in (-1, 1))

    def transfer(s2: Array, sources: Array) -> Array:
        value, slope = np.eye(2, dtype=complex)[:, :, None]
        for h, one, other in zip(widths, first, second, strict=True):
            m, d = s2 * (one + other) / 2, s2 * (one - other) * h**2 / 48**0.5
            phase = np.sqrt(d**2 + h**2 * m)
            cosh, sinc = np.cosh(phase), np.sinh(phase) / phase
            value, slope = (
                cosh * value + sinc * (d * value + h * slope),
                cosh * slope + sinc * (h * m * value - d * slope),
            )
        left, right = sources[..., 0], sources[..., 1]
        return np.stack([right + slope[1] * left, left + value[0] * right], -1) / slope[0][:, None]

    return transfer


def cosines(
    rho: Callable[..., Array], box: Sequence[tuple[float, float]], points: Array, weights: Array, terms: int
) -> Transfer:
    """A rectangle, by Galerkin's method on products of cosines.

    Traces converge slowly, as cosines are flat at the walls. The difference between two media that agree near the
    walls converges fast, so these data need a baseline.
    """
    fractions, order = (np.arange(3 * terms) + 0.5) / (3 * terms), np.arange(terms)
    low, size = np.array(box)[:, 0], np.ptp(box, axis=1)

    def basis(fraction: Array) -> Array:
        return np.asarray(np.cos(np.pi * np.outer(fraction, order)) * np.where(order > 0, 2**0.5, 1))

    pairs = np.einsum("xi,xk->xik", basis(fractions), basis(fractions)) / len(fractions)
    values = rho(*np.meshgrid(*(low[:, None] + np.outer(size, fractions)), indexing="ij"))
    mass = np.einsum("xik,xy,yjl->ijkl", pairs, values, pairs, optimize=True).reshape(terms**2, -1)
    stiffness = np.add.outer(*np.outer(np.pi / size, order) ** 2).ravel()
    squares, shapes = scipy.linalg.eigh(np.diag(stiffness), mass * size.prod())
    squares = np.r_[0, squares[1:] * size.prod()]
    traces = np.einsum("bi,bj->bij", *map(basis, ((points - low) / size).T)).reshape(len(points), -1) @ shapes

    def transfer(s2: Array, sources: Array) -> Array:
        matrices = np.array([(traces / (squares + each)) @ traces.T for each in s2])
        return np.asarray(((sources * weights).swapaxes(0, 1) @ matrices).swapaxes(0, 1))

    return transfer


def incident(k: complex, shots: Array, receivers: Array) -> Array:
    """The field (shot, receiver) of unit sources in the plane, at points x + iy. It goes as exp(+iωt)."""
    return np.asarray(hankel2(0, k * np.abs(shots[:, None] - receivers)) / 4j)


def shells(k: complex, radii: Array, inside: Array, shots: Array, receivers: Array) -> Array:
    """What concentric shells about the origin add to it, by the series in Bessel functions.

    Shell j ends at radii[j], and has the wavenumber inside[j].
    """
    m = np.arange(int(1.2 * abs(k) * radii[-1]) + 10)
    ratio = np.zeros(len(m))
    for radius, own, outer in zip(radii, inside, [*inside[1:], k], strict=True):
        a, b = own * radius, outer * radius
        slope = own / outer * (jvp(m, a) + ratio * h2vp(m, a)) / (jv(m, a) + ratio * hankel2(m, a))
        ratio = -(jvp(m, b) - slope * jv(m, b)) / (h2vp(m, b) - slope * hankel2(m, b))
    left, right = (hankel2(m, k * np.abs(points)[:, None]) for points in (shots, receivers))
    turns = np.cos(m * np.angle(shots[:, None] / receivers)[..., None])
    return np.asarray(np.einsum("m,am,bm,abm->ab", ratio * np.where(m, 2, 1), left, right, turns) / 4j)
