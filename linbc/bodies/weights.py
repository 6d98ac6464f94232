"""Quadrature on a boundary, from the positions of its sensors alone."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..numerics.tensor import Array
from .protocol import Body
from .sensors import own_sensors, sensors_for

# The damping, relative to the kernel's largest eigenvalue, rises through these until all weights are tame.
_DAMPINGS = 10.0 ** np.arange(-12, 3.1, 0.5)
# A tame weight lies within these factors of the area that is nearest to its sensor, so noise is not amplified.
_TAME = (0.05, 4.0)
# Nodes of the reference rule to each sensor along a line, and the most in all.
_REFINEMENT, _MOST_NODES = 6, 20_000


@dataclass(frozen=True, eq=False)
class Quadrature:
    """∫ ν·F dS ≈ Σ weights · normals·F. A sensor on an edge has a weighted mean of its faces' normals."""

    weights: Array
    normals: Array
    error: float
    """The RMS error on plane waves up to the wavenumber, relative to the RMS of their integrals."""
    gap: float
    """Twice the longest distance from a point of the boundary to a sensor on the same smooth piece of it."""


def _on_piece(places: Array, fine: Array, weights: Array, wavenumber: float) -> tuple[Array, float, float, Array]:
    """Weights for one smooth piece, their squared error and the squared integrals, and each node's distance.

    They start from the areas nearest to the sensors, and move as little as makes them integrate plane waves, both
    plain and times the normal. The sensors' `places` and the `fine` rule's are (offset or normal, point, axis).
    """
    from scipy.spatial import KDTree
    from scipy.spatial.distance import cdist

    def kernel(a: Array, b: Array) -> Array:
        return np.sinc(wavenumber / math.pi * cdist(a[0], b[0])) * (1 + a[1] @ b[1].T) / 2

    offsets, nodes = places[0], fine[0]
    distance, owner = KDTree(offsets).query(nodes)
    twins = cdist(offsets, offsets) <= 1e-9 * distance.max()
    areas = twins @ np.bincount(owner, weights, len(offsets)) / twins.sum(1)
    areas = np.maximum(areas, 1e-3 * areas.mean())
    gram, integrals = kernel(places, places), kernel(places, fine) @ weights
    values, vectors = scipy.linalg.eigh(gram * np.sqrt(np.outer(areas, areas)))
    missing = (integrals - gram @ areas) * np.sqrt(areas) @ vectors
    for damping in _DAMPINGS:
        found = areas + np.sqrt(areas) * (vectors @ (missing / (np.abs(values) + damping * values[-1])))
        if (found > _TAME[0] * areas).all() and (found < _TAME[1] * areas).all():
            break
    size = sum(float(weights[i::16] @ kernel(fine[:, i::16], fine) @ weights) for i in range(16))
    return found, max(size - 2 * found @ integrals + found @ gram @ found, 0), size, distance


def quadrature(body: Body, offsets: Array, wavenumber: float) -> Quadrature:
    """The rule on these points for integrands that vary like plane waves up to a wavenumber.

    A piece of the boundary without any sensor makes the error 1 and the gap infinite.
    """
    ndim = body.box.ndim
    reference = sensors_for(body, wavenumber, 1e-10)
    if ndim > 1:
        across = round(min(_REFINEMENT ** (ndim - 1) * len(offsets), _MOST_NODES / 4 ** (ndim - 2)) ** (1 / (ndim - 1)))
        reference = max(
            reference, own_sensors(body, [across // (ndim - 1) ** 2 + 1] * ndim), key=lambda rule: rule.size
        )
    weights, outward = np.zeros(len(offsets)), np.zeros(offsets.shape)
    squares, distances = np.zeros(2), np.full(reference.size, np.inf)
    for normals, of_nodes in zip(body.normals(offsets), body.normals(reference.offsets), strict=True):
        here, nodes = normals.any(1), of_nodes.any(1)
        if here.any():
            found, *sizes, distances[nodes] = _on_piece(
                np.stack([offsets, normals])[:, here],
                np.stack([reference.offsets, of_nodes])[:, nodes],
                reference.weights[nodes],
                wavenumber,
            )
            weights[here] += found
            outward[here] += found[:, None] * normals[here]
            squares += sizes
    gap = 2 * float(distances.max())
    error = math.sqrt(squares[0] / squares[1]) if math.isfinite(gap) else 1.0
    return Quadrature(weights, outward / weights[:, None], error, gap)
