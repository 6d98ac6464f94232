"""Integrals of a field over a body that does not fill its bounding box."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..bodies.protocol import Body
from ..bodies.round import Disc
from ..numerics import legendre, windows
from ..numerics.tensor import Array, apply, from_points, frozen, outer
from ..numerics.work import slices
from .field import Field

# A field keeps at least these degrees, by dimension: a jump's ripples must die out before they reach the boundary.
_LEAST_KEPT = {2: 96, 3: 32}
# Beyond the kept degrees its series fades out, until it ends at this multiple of them.
_FADED = 1.5
_FADE = 8.0
# Points whose polynomials stay in cache.
_TOGETHER = 4096


def smoothed(field: Field, degree: int, tolerance: float) -> tuple[Array, int]:
    """A Legendre series with the field's integrals against polynomials up to a degree, and its own degree.

    A quadrature rule cannot follow a jump, but integrates this series. It is the field itself where that is smooth.
    """
    ndim = field.values.ndim
    if field.is_constant:
        return field.legendre([1] * ndim), 0
    kept = max(degree, _LEAST_KEPT[ndim])
    count = math.ceil(_FADED * kept)
    lengths = np.sqrt(outer([np.arange(count) ** 2] * ndim, np.add))
    series = field.legendre([count] * ndim) * windows.ramp((count - lengths) / (count - kept), _FADE)
    totals = outer([np.arange(count)] * ndim, np.add).astype(int)
    energy = np.bincount(totals.ravel(), series.ravel() ** 2)
    energy[0] = 0
    own = legendre.significant(np.sqrt(energy), 0, tolerance)
    return series[(slice(own),) * ndim], min(own, math.ceil(1.15 * count))


def legendre_within(body: Body, field: Field, counts: Sequence[int]) -> Array:
    """The Legendre coefficients, of degree below `counts`, of the field continued by zero outside the body."""
    box = body.box
    if body is box:
        return field.legendre(counts)
    degree = math.ceil(math.hypot(*counts))
    series, own = smoothed(field, degree, 1e-12)
    if isinstance(body, Disc):
        rule = tuple(count + len(series) - 1 for count in counts)
        values = gauss_weights(body, rule) * legendre.evaluate(series, [legendre.gauss(n)[0] for n in rule])
        return apply([legendre.synthesis(n)[:, :count].T for n, count in zip(rule, counts, strict=True)], values)
    offsets, weights = body.interior(degree + own)
    result = np.zeros(counts)
    for part in slices(len(weights), _TOGETHER):
        points = offsets[part] / box.half
        values = legendre.scattered(series, points) * weights[part] / box.jacobian
        result += from_points(values, [legendre.values(x, n) for x, n in zip(points.T, counts, strict=True)])
    return result


@lru_cache(maxsize=4)
def gauss_weights(body: Body, counts: tuple[int, ...]) -> Array:
    """Weights on a grid of Gauss nodes of the reference box, which integrate its polynomials over the body alone."""
    if isinstance(body, Disc):
        # Along each chord a primitive does it. With x = cos θ, the rest is a trigonometric polynomial.
        theta = (np.arange(sum(counts)) + 0.5) * math.pi / sum(counts)
        k, ends = np.arange(counts[1]), np.polynomial.legendre.legvander(np.sin(theta), counts[1])
        chords = (ends[:, 1:] - ends[:, k - 1] * (k > 0)) * (k % 2 == 0) / np.sqrt(k + 0.5)
        moments = (legendre.values(np.cos(theta), counts[0]).T * np.sin(theta) * math.pi / len(theta)) @ chords
    else:
        moments = legendre_within(body, Field.polynomial(np.ones([1] * len(counts))), counts)
    return frozen(apply([legendre.analysis(count).T for count in counts], moments))
