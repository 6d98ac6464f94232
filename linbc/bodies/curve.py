"""The inside of a smooth closed curve."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics import fft, legendre, sphere
from ..numerics.tensor import Array, frozen
from . import outline
from .box import Box
from .shell import Shell
from .strips import Strips, turning_points

# Points on the curve from which distances are first judged.
_MARKS = 2048
# Curvature is averaged over so many marks, since the rounding of given points makes it ripple.
_SMOOTHING = 12
# A bay whose curvature times the diameter is below this hardly slows polynomials down.
_SHALLOW, _MOST_BAYS = 1.0, 12
_LOCAL_DEGREE = 10
# Poles that crowd towards a focus stand for the cut behind it. Quadrature cannot follow those too near the curve.
_FOCAL_LENGTHS, _NEAREST = 1 + np.array([0.02, 0.2, 0.6, 1.3, 2.6, 5]), 0.015


class Curve(Shell):
    """The body inside the smooth closed curve through `points` (n, 2), as the domain of a `Medium`.

    The points run around it in either direction. It need not be convex, but must not cross itself.
    """

    def __init__(self, points: Any) -> None:
        curve = outline.through(points)
        self.points = frozen(np.array(points, dtype=float))
        x, y = (np.sort((curve(turning_points(curve, way)) / way).real) for way in (1, 1j))
        self._box = Box.parse([x[[0, -1]], y[[0, -1]]])
        curve.c -= self._box.centre @ [1, 1j]
        self._curve, self._marks = curve, self._as_offsets(curve(outline.parameters(_MARKS)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and np.array_equal(self.points, other.points)

    def __hash__(self) -> int:
        return hash((self.points + 0.0).tobytes())

    def __repr__(self) -> str:
        return f"Curve(<{len(self.points)} points>)"

    @staticmethod
    def _as_offsets(z: Array) -> Array:
        return np.stack([z.real, z.imag], 1)

    @property
    def box(self) -> Box:
        return self._box

    @cached_property
    def diameter(self) -> float:
        directions = sphere.circle(_MARKS // 4)[0]
        return float(np.max(self.support(directions) + self.support(-directions)))

    def support(self, directions: Array) -> Array:
        return (directions @ self._marks.T).max(1)

    def surface(self, units: Array) -> tuple[Array, Array]:
        t = np.arctan2(units[:, 1], units[:, 0])
        return self._as_offsets(self._curve(t)), self._as_offsets(-1j * self._curve(t, 1))

    def chart(self, offsets: Array) -> Array:
        from scipy.spatial import KDTree

        z, step = offsets @ [1, 1j], 2 * math.pi / _MARKS
        t = step * KDTree(self._marks).query(offsets)[1]
        for _ in range(3):
            t += np.clip(((z - self._curve(t)) / self._curve(t, 1)).real, -step / 2, step / 2)
        return self._as_offsets(np.exp(1j * t))

    def degree_for(self, wavenumber: float, tolerance: float) -> int:
        """Measured on a few waves, up to a limit: the rounding of given points is not worth resolving."""
        least = legendre.count_for(wavenumber * np.abs(self._curve(outline.parameters(_MARKS), 1)).max(), tolerance)
        most, directions = 2 * least + 32, sphere.circle(7)[0]
        offsets, outward = self.surface(sphere.circle(fft.fast_length(4 * most))[0])
        slopes = directions @ (outward.T / np.linalg.norm(outward, axis=1))
        spectra = fft.rfft(slopes * np.cos(wavenumber * directions @ offsets.T + 1), len(offsets))
        return min(legendre.significant(spectra, 1, tolerance) + 1, most)

    def _focus(self, t: float, reach: float) -> complex:
        """From a polynomial through the curve near t, given a guess of how far into complex t the focus lies."""
        for _ in range(2):
            steps = min(1.5 * reach, 1.0) * np.linspace(-1, 1, 101)
            local = np.polynomial.Polynomial.fit(steps, self._curve(t + steps), _LOCAL_DEGREE)
            outward = [root for root in map(complex, local.deriv().roots()) if root.imag < 0]
            root = min([-1j * reach, *outward], key=abs)
            reach = 1.2 * abs(root)
        return complex(local(root))

    @cached_property
    def foci(self) -> tuple[Array, Array]:
        """Points x + iy outside, in front of each bay, and their distances from the curve.

        A wave that is continued across a bay is singular from its focus on, where z(t) has a zero slope.
        """
        from scipy.ndimage import gaussian_filter1d

        t = outline.parameters(_MARKS)
        z, speed = self._curve(t), self._curve(t, 1)
        bend = gaussian_filter1d(-(self._curve(t, 2) * speed.conj()).imag / np.abs(speed) ** 3, _SMOOTHING, mode="wrap")
        deepest = (bend > np.maximum(np.roll(bend, 1), np.roll(bend, -1))) & (bend * self.diameter > _SHALLOW)
        bays = np.flatnonzero(deepest)
        bays = bays[np.argsort(-bend[bays])[:_MOST_BAYS]]
        rays = np.array([self._focus(t[bay], 1 / (bend[bay] * abs(speed[bay]))) for bay in bays], complex) - z[bays]
        points = (z[bays, None] + np.outer(rays, _FOCAL_LENGTHS)).ravel()
        offsets = self._as_offsets(points)
        distances = np.linalg.norm(offsets - self.nearest(offsets), axis=1)
        clear = ~self.inside(offsets) & (distances > 0.8 * np.abs(rays).repeat(len(_FOCAL_LENGTHS)))
        clear &= distances > _NEAREST * self.diameter
        return points[clear], distances[clear]

    @cached_property
    def _strips(self) -> Strips:
        return Strips(self._curve, self.box.half)

    def interior(self, degree: int) -> tuple[Array, Array]:
        return self._strips.rule(degree)
