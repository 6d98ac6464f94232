"""Pairs of probes whose product tends to e^{ik·x}: the outgoing waves of Algorithm 2, and CGO solutions."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..bodies.box import Box
from ..bodies.sensors import Sensors
from ..controls.scattering import cgo_remainder, outgoing_remainders
from ..controls.standing import impedance_data
from ..errors import InputError
from ..media.field import Field
from ..media.medium import Medium
from ..numerics import legendre
from ..numerics.tensor import Array, apply
from .steered import Targets

_MOST_DEGREES = {2: 128, 3: 40}


def with_zero(vectors: Array) -> Array:
    return np.vstack([np.zeros(vectors.shape[1]), vectors])


def across(vector: Array) -> Array:
    """Unit vectors, as rows, that are orthogonal to a vector and to each other."""
    along = vector / np.abs(vector).max() if vector.any() else np.eye(len(vector))[0]
    others = np.eye(len(vector))[np.argsort(np.abs(along).round(9), kind="stable")[:-1]]
    frame, triangle = np.linalg.qr(np.vstack([along, others]).T)
    return (frame * np.sign(triangle.diagonal())).T[1:]


def potential(box: Box, *terms: tuple[float, Field]) -> Array:
    """The Legendre series of a sum of multiples of fields, as far as scattering needs it."""
    series = np.sum([factor * field.legendre([_MOST_DEGREES[box.ndim]] * box.ndim) for factor, field in terms], 0)
    return series[tuple(slice(legendre.significant(series, axis, 1e-6)) for axis in range(box.ndim))]


def _data_of(
    box: Box, wavenumber: float, solve: Callable[[int, list[Array]], Array]
) -> Callable[[Sensors, float, Array], Array]:
    """The boundary data of probes, from solve(pair, grid), which gives a pair's values as (..., 2)."""
    counts = [legendre.count_for(wavenumber * half + 6, 1e-7) for half in box.half]

    @cache
    def series(pair: int) -> Array:
        return apply([legendre.analysis(n) for n in counts], solve(pair, [legendre.gauss(n)[0] for n in counts]))

    def data(sensors: Sensors, eta: float, chosen: Array) -> Array:
        return np.hstack([impedance_data(series(int(probe) // 2), sensors, eta) for probe in chosen[::2]])

    return data


def outgoing_targets(medium: Medium, vectors: Array, l: Array | None) -> Targets:
    """φ± = e^{i(kθ ± lω)·x} + r± with k² + l² = λρ₀, for each wave vector 2kθ and each l."""
    box, rho, q = medium.box, medium.rho, medium.q
    if box.ndim == 1 or not rho.is_constant:
        raise InputError('Algorithm 2 needs a constant rho in 2D or 3D: leave l out, or use probes="helmholtz"')
    if l is None:
        top = max({2: 40, 3: 8}[box.ndim] / box.half.max(), 1.5 * np.linalg.norm(vectors, axis=1).max())
        l = top * np.array([0.25, 0.5, 1])
    vectors, sideways = np.tile(vectors, (len(l), 1)), l.repeat(len(vectors))
    squares = (vectors**2).sum(1) / 4 + sideways**2
    order = np.argsort(squares.astype(np.float32), kind="stable")
    vectors, sideways, series = vectors[order], sideways[order], potential(box, (1, q))

    def solve(pair: int, points: list[Array]) -> Array:
        waves = vectors[pair] / 2 + np.outer([1, -1], sideways[pair] * across(vectors[pair])[0])
        return np.exp(1j * box.offsets(points) @ waves.T) + outgoing_remainders(box, series, waves, points)

    coords = {"wave_vector": (("probe", "axis"), vectors.repeat(2, 0)), "l": ("probe", sideways.repeat(2))}
    lam = np.maximum.accumulate(squares[order]).repeat(2) / rho.bounds[0]
    return Targets("outgoing", lam, 2, _data_of(box, math.sqrt(squares.max()), solve), 0, coords)


def zeta_pair(xi: Array, R: float) -> Array:
    """ζ⁽¹⁾, ζ⁽²⁾ = −ξ/2 ± (i R e₁/√2 + √(R²/2 − |ξ|²/4) e₂), as rows."""
    room = R**2 / 2 - xi @ xi / 4
    if room < -1e-12 * R**2:
        raise InputError(f"R = {R:g} is too small for this ξ: give R ≥ |ξ|/√2 = {math.sqrt(xi @ xi / 2):.4g}")
    first, second = across(xi)
    return -xi / 2 + np.outer([1, -1], 1j * R / math.sqrt(2) * first + math.sqrt(max(room, 0)) * second)


def schroedinger_potential(medium: Medium, lam: float) -> Array:
    """V = q − λρ₀, for CGO solutions."""
    box, rho, q = medium.box, medium.rho, medium.q
    if box.ndim != 3:
        raise InputError(f"CGO solutions need three dimensions, and this background has {box.ndim}: use other probes")
    return potential(box, (1, q), (-lam, rho))


def cgo_targets(medium: Medium, vectors: Array, R: Array, lam: Array) -> Targets:
    """φ_j = e^{iζ⁽ʲ⁾·x}(1 + r_j) for each wave vector −ξ, with its own R and λ."""
    box = medium.box
    potentials = {value: schroedinger_potential(medium, value) for value in np.unique(lam)}
    zetas = [zeta_pair(-vector, size) for vector, size in zip(vectors, R, strict=True)]

    def solve(pair: int, points: list[Array]) -> Array:
        remainders = [cgo_remainder(box, potentials[lam[pair]], zeta, points) for zeta in zetas[pair]]
        return np.exp(1j * box.offsets(points) @ zetas[pair].T) * (1 + np.stack(remainders, -1))

    coords = {"wave_vector": (("probe", "axis"), vectors.repeat(2, 0)), "R": ("probe", R.repeat(2))}
    return Targets("cgo", lam.repeat(2), 2, _data_of(box, float(R.max()), solve), float(R.max()), coords)
