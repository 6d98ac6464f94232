"""Quadrature inside any smooth closed curve, convex or not, along vertical chords."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics import legendre
from ..numerics.tensor import Array
from .outline import parameters

_SAMPLES = 8192
# A strip is halved until so many Gauss points give its area to the tolerance, or it has been halved so often.
_TRIAL_POINTS, _TOLERANCE, _MOST_HALVINGS = 14, 1e-11, 5


def _bisect(function: Any, low: Array, high: Array) -> Array:
    """Where a function changes its sign, between each low and high."""
    rising = function(high) > function(low)
    for _ in range(52):
        middle = (low + high) / 2
        above = (function(middle) > 0) == rising
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def turning_points(curve: Any, direction: complex) -> Array:
    """The ascending t at which a curve's coordinate along a direction turns."""

    def rate(t: Array) -> Array:
        return (curve(t, 1) / direction).real

    t = parameters(_SAMPLES) + 1e-4
    before = t[(rate(t) > 0) != np.roll(rate(t) > 0, -1)]
    return _bisect(rate, before, before + 2 * math.pi / _SAMPLES)


class _Strip:
    """The part a ≤ x ≤ b of the inside, where the curve does not turn.

    It is mapped from 0 ≤ u ≤ π by x = (a + b)/2 − (b − a)/2 cos u, which takes the square roots out of its heights.
    """

    def __init__(self, curve: Any, arcs: Array, a: float, b: float) -> None:
        self._curve, self._arcs, self._a, self._b = curve, arcs, a, b

    def chords(self, u: Array) -> tuple[Array, Array, Array]:
        """x, dx/du, and the t (u, crossing) at which the curve passes x, from the bottom up."""
        half = (self._b - self._a) / 2
        x = self._a + half * (1 - np.cos(u))
        low, high = (np.tile(ends, (len(u), 1)) for ends in self._arcs.T)
        t = _bisect(lambda t: self._curve(t).real - x[:, None], low, high)
        return x, half * np.sin(u), t[:, np.argsort(self._curve(t).imag.mean(0))]

    def rule(self, start: float, stop: float, count: int, height: int) -> tuple[Array, Array]:
        """Points x + iy and weights: `count` chords between two u, with `height` points on each."""
        (across, widths), (up, along) = legendre.gauss(count), legendre.gauss(height)
        x, slope, t = self.chords(start + (stop - start) * (across + 1) / 2)
        y = self._curve(t).imag
        bottom, length = y[:, ::2, None], np.abs(y[:, 1::2] - y[:, ::2])[..., None]
        weights = (widths * slope * (stop - start) / 2)[:, None, None] * length * along / 2
        return (x[:, None, None] + 1j * (bottom + length * (up + 1) / 2)).ravel(), weights.ravel()

    def panels(self, area: float, start: float = 0, stop: float = math.pi, depth: int = 0) -> list[tuple[float, float]]:
        rough, fine = (self.rule(start, stop, n, 1)[1].sum() for n in (_TRIAL_POINTS, 2 * _TRIAL_POINTS))
        if abs(rough - fine) <= _TOLERANCE * area or depth == _MOST_HALVINGS:
            return [(start, stop)]
        middle = (start + stop) / 2
        return self.panels(area, start, middle, depth + 1) + self.panels(area, middle, stop, depth + 1)


class Strips:
    """The inside of a curve that is centred in its bounding box, cut wherever the curve is vertical."""

    def __init__(self, curve: Any, half: Array) -> None:
        turns = turning_points(curve, 1)
        arcs = np.stack([turns, np.append(turns[1:], turns[0] + 2 * math.pi)], 1)
        spans = np.sort(curve(arcs).real, 1)
        self._panels = []
        for a, b in pairwise(np.sort(curve(turns).real)):
            if b - a > _TOLERANCE * half[0]:
                strip = _Strip(curve, arcs[(spans[:, 0] <= (a + b) / 2) & ((a + b) / 2 < spans[:, 1])], a, b)
                for start, stop in strip.panels(half.prod()):
                    x, _, t = strip.chords(np.linspace(start, stop, 18)[1:-1])
                    # A polynomial of degree n runs through at most about n radians for each of these.
                    angles = np.arccos(np.clip(np.c_[x / half[0], curve(t).imag / half[1]], -1, 1))
                    phase = 17 * np.abs(np.diff(np.c_[angles, t], axis=0)).max()
                    self._panels.append((strip, start, stop, phase))

    def rule(self, degree: int) -> tuple[Array, Array]:
        """Offsets (point, axis) and weights for polynomials up to a total degree."""
        pieces = [
            strip.rule(start, stop, _TRIAL_POINTS + math.ceil(degree * phase / 4), degree // 2 + 1)
            for strip, start, stop, phase in self._panels
        ]
        z, weights = map(np.concatenate, zip(*pieces, strict=True))
        return np.stack([z.real, z.imag], 1), weights
