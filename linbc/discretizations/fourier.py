"""A cosine series, with polynomials that carry the slopes at the walls."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..errors import whole
from ..numerics import fft, legendre
from ..numerics.tensor import Array

_POLYNOMIALS = 4
# At these n, boundary layers take the place of two cosines. Below, the cosines do more; above, round-off takes over.
_WITH_LAYERS = range(32, 257)
# The layers decay at this fraction of the last wavenumber. Their cosine series then ends as that of u⁽⁵⁾ does, to a few
# per cent, and yet they stand clear of the other functions, where a polynomial would be lost in round-off.
_DECAY = 0.25


@dataclass(frozen=True)
class Fourier:
    """A Fourier spectral scheme with `n` unknowns: values on even cells, and four or six wall terms.

    Cosines have no slope at the walls, so alone they meet Neumann data at first order. Four polynomials take up u'
    and u''' at the two walls, and for n from 32 to 256 an exponential at each takes up u⁽⁵⁾. All are made orthogonal to
    the cosines, which keeps the scheme well conditioned. The error falls spectrally until the waves are resolved, and
    with a high power of n after that.
    """

    n: int
    order: ClassVar[float] = math.inf

    def __post_init__(self) -> None:
        whole(self.n, "the number of points n", 8)

    def _families(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The cardinal functions of the cells and their slopes, then the wall terms and theirs."""
        sides = np.array([-1.0, 1.0] if self.n in _WITH_LAYERS else [])
        k = np.arange(self.n - _POLYNOMIALS - len(sides)) * np.pi / 2
        phase, scale, rate = np.outer(x + 1, k), math.sqrt(0.5 / len(k)), _DECAY * k[-1]
        polynomials, layers = legendre.values(x, _POLYNOMIALS + 1), np.exp(rate * (np.outer(x, sides) - 1))
        return (
            fft.dct3(np.cos(phase)) * scale,
            fft.dct3(-k * np.sin(phase)) * scale,
            np.hstack([polynomials[:, 1:], layers]),
            np.hstack([polynomials @ legendre.derivative(_POLYNOMIALS + 1)[:, 1:], rate * sides * layers]),
        )

    @property
    def _quadrature(self) -> tuple[Array, Array]:
        return legendre.gauss(legendre.count_for(self.n * np.pi / 2, 1e-16))

    @cached_property
    def _wall_terms(self) -> tuple[Array, Array]:
        """The combinations of wall terms, and of cardinal functions, that make the former orthonormal."""
        nodes, weights = self._quadrature
        cardinal, _, terms, _ = (np.sqrt(weights)[:, None] * part for part in self._families(nodes))
        overlap = cardinal.T @ terms
        overlap += cardinal.T @ (terms - cardinal @ overlap)
        mix = np.linalg.inv(np.linalg.qr(terms - cardinal @ overlap, mode="r"))
        return mix, -overlap @ mix

    def _basis(self, cardinal: Array, terms: Array) -> Array:
        mix, correction = self._wall_terms
        return np.hstack([cardinal, terms @ mix + cardinal @ correction])

    def matrices(self) -> tuple[Array, Array, Array]:
        nodes, weights = self._quadrature
        families = [np.sqrt(weights)[:, None] * part for part in self._families(nodes)]
        values, slopes = self._basis(*families[::2]), self._basis(*families[1::2])
        return values.T @ values, slopes.T @ slopes, self.interpolate(np.array([-1.0, 1.0])).T

    def interpolate(self, x: Array) -> Array:
        return self._basis(*self._families(x)[::2])
