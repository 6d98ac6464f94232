"""The boundary control method at one λ, for a radial ρ̇ in the ball. It knows the background, and nothing of ρ̇."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
from scipy.special import betainc, eval_jacobi

from ._radial import RADII, SHELLS, q, rho
from ._setups import Array

# T is 1.8 times the travel time across the ball. The step holds frequencies up to 70 within the data's low-pass filter.
T, DT = 4.0, 0.02
_TAU = DT * np.abs(np.arange(-round(T / DT), round(T / DT) + 1))
# Controls switch on under the bump (1 − x²)¹⁰, and stir no standing wave by 1e-8 that lies so far above √λ.
_FLATNESS, _SPREAD = 10, 40
# Polynomials in r² that hold those waves up to λ = 1600, and sines that hold the products of two probes.
_POLYNOMIALS, _WAVENUMBERS = 64, np.pi * np.arange(1, 65)
# The priors among which the evidence chooses: from the theorem's H² on, and of any size that data can tell apart.
_ORDERS, _SIZES = range(2, 9), np.geomspace(1e-1, 1e12, 105)
# Exact for the products of those polynomials up to degree l = 70, and for the shapes of a control.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def _zernike(l: int, r: Array) -> tuple[Array, Array]:
    """The orthonormal r^l P_k(2r² − 1) and their slopes, as (r, k)."""
    k, r = np.arange(_POLYNOMIALS), r[:, None]
    scale = np.sqrt(4 * k + 2 * l + 3) * r**l
    values = scale * eval_jacobi(k, 0, l + 0.5, 2 * r**2 - 1)
    derivative = (k > 0) * (k + l + 1.5) * eval_jacobi(abs(k - 1), 1, l + 1.5, 2 * r**2 - 1)
    return values, l / r * values + scale * 2 * r * derivative


@cache
def _standing_waves(l: int) -> tuple[Array, Array, Array]:
    """By Galerkin's method: their frequencies, their values at the wall, and those at `RADII`."""
    r = (_NODES + 1) / 2
    (values, slopes), weights = _zernike(l, r), _WEIGHTS / 2 * r**2
    stiffness = slopes.T * weights @ slopes + values.T * (weights * (q(r) + l * (l + 1) / r**2)) @ values
    squares, vectors = scipy.linalg.eigh(stiffness, values.T * (weights * rho(r)) @ values)
    waves = _zernike(l, np.append(RADII, 1))[0] @ vectors
    return np.sqrt(squares), waves[-1], waves[:-1]


def _steered(lam: float, l: int) -> tuple[Array, Array]:
    """The φ of norm 1 with (Δ − q + λρ₀)φ = 0, and a control on [0, 2T], even about T, with u(T) = φ.

    With τ = T − t, a standing wave ends at its wall value times ∫ f sin(ωτ)/ω dτ, which φ wants to be φ′(1)/(ω² − λ).
    The control is φ′(1) cos √λτ under a ramp, and sines under a bump that make up the rest.
    """
    omega, wall, waves = _standing_waves(l)
    amplitudes, low = wall / (omega**2 - lam), omega[omega < np.sqrt(lam) + _SPREAD]

    def shapes(tau: Array) -> Array:
        carrier = betainc(_FLATNESS + 1, _FLATNESS + 1, np.clip(1 - tau / T, 0, 1)) * np.cos(np.sqrt(lam) * tau)
        return np.vstack([carrier, (1 - (2 * tau / T - 1) ** 2) ** _FLATNESS * np.sin(np.outer(low, tau))])

    tau = T * (_NODES + 1) / 2
    reached = np.sin(np.outer(low, tau)) / low[:, None] * (_WEIGHTS * T / 2) @ shapes(tau).T
    rest = np.linalg.solve(reached[:, 1:], 1 / (low**2 - lam) - reached[:, 0])
    slope = 1 / np.linalg.norm(amplitudes)
    return slope * waves @ amplitudes, slope * np.append(1, rest) @ shapes(_TAU)


def _identity_weights(controls: Array, lam: float) -> Array:
    """The w of ∫ ρ̇ φ² = Σ w Λ̇f, for controls (t, l) that are even about T. With F = ∫₀ᵗ f and g = f′ + λF,

    λ ∫ ρ̇ φ² = ½ ∫₀^2T g(min(t, 2T − t)) Λ̇f dt + ∫₀^T (g − g(T)) Λ̇f dt.
    """
    middle, spectra = len(controls) // 2, np.fft.rfft(controls[:-1], axis=0)
    s, t = 1j * np.pi / T * np.arange(1, len(spectra))[:, None], DT * np.arange(middle + 1)[:, None]
    g = np.fft.irfft(np.vstack([0 * spectra[0], (s + lam / s) * spectra[1:]]), axis=0)[: middle + 1]
    g += lam * t * controls[:-1].mean(0)
    return np.vstack([1.5 * g - g[-1], g[-2::-1] / 2]) * DT / lam


def _sines(r: Array) -> Array:
    """The sin(kπr)/r, as (r, k). They are orthogonal in the ball, and −Δ multiplies them by (kπ)²."""
    return np.asarray(np.sinc(np.outer(r, _WAVENUMBERS / np.pi)) * _WAVENUMBERS)


@dataclass(frozen=True, eq=False)
class Probes:
    """One for each degree of harmonics."""

    fields: Array
    """φ, as (l, radius)."""
    controls: Array
    """As (t, l), and so are the identity's weights."""
    weights: Array

    @classmethod
    def at(cls, lam: float, degree: int) -> "Probes":
        fields, controls = map(np.array, zip(*(_steered(lam, l) for l in range(degree + 1)), strict=True))
        return cls(fields, controls.T, _identity_weights(controls.T, lam))

    def moments(self, responses: Array) -> Array:
        """∫ ρ̇ φ² dx as (..., l), from the responses (..., t, l) to the controls."""
        return np.asarray((self.weights * responses).sum(-2))

    def inverse(self, moments: Array, std: Array, r: Array) -> Array:
        """Tikhonov's matrices (case, r, l) from moments (case, l) to ρ̇.

        The penalty is a norm in H^p. Its order and weight are those of maximum evidence, in each case on its own.
        """
        design = self.fields**2 * SHELLS @ _sines(RADII) / std[:, None]
        least, best = np.full(len(moments), np.inf), np.empty((len(moments), len(_WAVENUMBERS), len(std)))
        for order in _ORDERS:
            prior = (1 + _WAVENUMBERS**2) ** (-order / 2)
            left, values, right = np.linalg.svd(design * prior, full_matrices=False)
            signal = np.outer(_SIZES, values / values[0]) ** 2
            costs = (moments / std @ left) ** 2 @ (1 / (1 + signal)).T + np.log1p(signal).sum(1)
            better, gains = costs.min(1) < least, (signal / (1 + signal) / values)[costs.argmin(1)]
            best[better] = (right * prior).T * gains[better, None] @ left.T / std
            least = np.minimum(least, costs.min(1))
        return np.asarray(_sines(r) @ best)
