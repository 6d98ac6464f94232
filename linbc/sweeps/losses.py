"""A line's losses and dispersion: factors on its series impedance and its shunt admittance."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from ..numerics.tensor import Array
from .sweep import Sweep

TANGENT, SKIN, HEAT, RESISTANCE, FLAT_SERIES, FLAT_SHUNT, SERIES_DISPERSION, SHUNT_DISPERSION = range(8)
"""The dielectric; the skin effect, or a pipe's viscosity; a pipe's conduction of heat; a wire's resistance; constant
complex materials, which are not causal but which simulators use; and the dispersion of a microstrip."""
RADIATION = slice(8, COUNT := 11)
"""Three terms of the impedance at a pipe's open end."""
WALLS = slice(SKIN, HEAT + 1)
"""Those in √f, which depend on the line's cross section."""
EXCESS_STD = 0.5
"""Those go as one over the diameter, which differs between sections by about this fraction."""
TANGENTS = np.isin(np.arange(COUNT), (TANGENT, FLAT_SERIES, FLAT_SHUNT))
"""Those that take the same fraction of a wave in each period. Their sum is a profile's `loss_tangent`."""
# The fraction of the band that shows the loss, and its fewest frequencies. Above it, what is no line's loss grows.
_LOW, _FEWEST = 0.5, 8
# The energy does not tell a series loss from a shunt one. Below this frequency in Hz a wire has hardly any skin effect,
# so a loss in √f is a pipe's. By Kirchhoff, heat takes (γ − 1)/√Pr times as much of that as viscosity: in air 0.47.
_ACOUSTIC, _THERMAL = 1e5, 0.47 / 1.47
# In a pipe of radius r the series factor is 1 + 2/κ + 3/κ² + …, with κ = r √(s/ν). So its resistance is this multiple
# of the square of its skin effect.
_POISEUILLE = 1.5
# Each round of the search for a root gains a factor of two at least.
_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Losses:
    """With u = ω₀/s the series factor is 1 + skin √(2u) + resistance u, and the shunt's u^(2 tangent/π) + heat √(2u).

    Each also has − i flat + dispersion (ω/top)², which hold at real frequencies only. ω₀ is 2π over the total delay.
    """

    omega: float
    sizes: Array = field(default_factory=lambda: np.zeros(COUNT))
    """Each loss as the loss tangent that it makes at ω₀."""
    top: float = math.inf

    def factors(self, s: Array) -> tuple[Array, Array]:
        """The logarithms of the factors on the impedance and on the delay, and their derivatives by the sizes."""
        u, terms = self.omega / s, np.zeros((2, COUNT, len(s)), complex)
        series, shunt = terms
        series[SKIN] = shunt[HEAT] = np.sqrt(2 * u)
        series[RESISTANCE] = u
        series[FLAT_SERIES] = shunt[FLAT_SHUNT] = -1j
        series[SERIES_DISPERSION] = shunt[SHUNT_DISPERSION] = (s.imag / self.top) ** 2
        dielectric = u ** (2 / math.pi * self.sizes[TANGENT])
        both = self.sizes @ terms + [np.ones_like(u), dielectric]
        shunt[TANGENT] = 2 / math.pi * np.log(u) * dielectric
        mixing = np.array([[1, -1], [1, 1]]) / 2
        return mixing @ np.log(both), np.tensordot(mixing, terms / both[:, None], 1)

    def radiation(self, s: Array) -> Array:
        """What each of its sizes adds to a shorted end's impedance, over that of the line.

        The resistance starts as (ka)²/4, or twice that with a flange. The reactance in ka is a length, and so a delay.
        """
        x = s.imag / self.top
        return np.array([x**2, x**3, 1j * x**3])

    def root(self, p: Array) -> Array:
        """The s at which waves travel as they do at p without loss."""
        s = p
        for _ in range(_ROUNDS):
            s = p / np.exp(self.factors(s)[0][1])
        return s

    def rate(self, omega: Array) -> Array:
        """At which a wave's amplitude decays in time."""
        s = 1j * np.maximum(omega, 1e-9 * self.omega)
        return (s * np.exp(self.factors(s)[0][1])).real


def losses_of(sweep: Sweep, total: float) -> Losses:
    """From the energy that no port receives: −log |det S| is the rate of decay times the group delay of det S.

    That delay is twice the line's on average. At a single port, what the end takes is no loss of the line: a resistor
    takes the same at all frequencies, and an open pipe radiates as their square.
    """
    losses, low = Losses(2 * math.pi / total), (sweep.omega <= _LOW * sweep.omega[-1]) & (sweep.omega > 0)
    if not sweep.measured.all() or low.sum() < _FEWEST:
        return losses
    omega, determinant = sweep.omega[low], np.linalg.det(sweep.s[low])
    steps, x = np.diff(omega), (omega[1:] + omega[:-1]) / (2 * losses.omega)
    lost = -np.log(np.abs(determinant[1:] * determinant[:-1]) + np.finfo(float).tiny) / 2 * steps
    even = 2 * total * steps
    turns = even - np.angle(determinant[1:] * determinant[:-1].conj() * np.exp(1j * even))
    columns = np.transpose([x, np.sqrt(x), x**0, x**2]) * (turns * losses.omega / 2)[:, None]
    # Sums over a period of the ripple are free of the noise in the phase.
    bins = np.flatnonzero(np.diff(x // min(0.5, np.ptp(x) / 8), prepend=-1))
    tangent, skin, constant, _ = nnls(np.add.reduceat(columns, bins), np.add.reduceat(lost, bins))[0]
    is_pipe = sweep.omega[-1] < 2 * math.pi * _ACOUSTIC
    heat = _THERMAL * skin * is_pipe
    resistance = constant if len(sweep.measured) == 2 else _POISEUILLE * (skin - heat) ** 2 * is_pipe
    losses.sizes[[TANGENT, SKIN, HEAT, RESISTANCE]] = tangent, skin - heat, heat, resistance
    return losses
