"""Where sources act and responses are recorded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import xarray as xr

from ..numerics import legendre, sphere
from ..numerics.tensor import Array, frozen, outer, products
from .box import Box
from .protocol import Body
from .shell import Shell


@dataclass(frozen=True)
class FaceSensors:
    """A box's Gauss points, `counts[i]` along axis i, which stand for the polynomial through them on each face.

    Faces come in the order x = a, x = b, y = a, …; within a face the last axis runs fastest.
    """

    box: Box
    counts: tuple[int, ...]

    @classmethod
    def on(cls, box: Box, counts: Sequence[int]) -> "FaceSensors":
        """An interval has just its two ends, whatever the count."""
        return cls(box, tuple(counts) if box.ndim > 1 else (1,))

    @property
    def body(self) -> Box:
        return self.box

    def face_shape(self, axis: int) -> tuple[int, ...]:
        """The shape of the two faces normal to an axis, with the side first."""
        return (2, *self.counts[:axis], *self.counts[axis + 1 :])

    @property
    def size(self) -> int:
        return sum(math.prod(self.face_shape(axis)) for axis in range(len(self.counts)))

    def split(self, values: Array) -> list[Array]:
        """Values (boundary, ...) as a tensor for each axis, which has the two sides in that axis's place."""
        faces, start = [], 0
        for axis in range(len(self.counts)):
            shape = self.face_shape(axis)
            face = values[start : start + math.prod(shape)].reshape(*shape, *values.shape[1:])
            faces.append(np.moveaxis(face, 0, axis) if axis else face)
            start += math.prod(shape)
        return faces

    def join(self, faces: list[Array]) -> Array:
        """The inverse of `split`."""
        rest = faces[0].shape[len(self.counts) :]
        return np.concatenate([(np.moveaxis(f, a, 0) if a else f).reshape(-1, *rest) for a, f in enumerate(faces)])

    def face_grid(self, axis: int) -> list[Array]:
        """The reference points on each axis for the two faces normal to `axis`."""
        return [np.array([-1.0, 1.0]) if i == axis else legendre.gauss(n)[0] for i, n in enumerate(self.counts)]

    @cached_property
    def reference(self) -> Array:
        """Positions (boundary, axis) in the reference box."""
        grids = [np.meshgrid(*self.face_grid(axis), indexing="ij") for axis in range(len(self.counts))]
        return frozen(self.join([np.stack(grid, -1) for grid in grids]))

    @property
    def offsets(self) -> Array:
        """Positions (boundary, axis) from the centre of the box."""
        return self.reference * self.box.half

    @property
    def normals(self) -> Array:
        return np.trunc(self.reference)

    @cached_property
    def weights(self) -> Array:
        rules = [legendre.gauss(n)[1] * half for n, half in zip(self.counts, self.box.half, strict=True)]
        return frozen(self.join([outer([*rules[:a], np.ones(2), *rules[a + 1 :]]) for a in range(len(self.counts))]))

    def interpolation(self, offsets: Array, normals: Array) -> Array:
        """The matrix from normal derivatives here to those at other points, whose normals may mix those of faces."""
        reference, blocks = offsets / self.box.half, []
        along = [legendre.values(x, n) @ legendre.analysis(n) for x, n in zip(reference.T, self.counts, strict=True)]
        for axis in range(len(self.counts)):
            sides = np.maximum(normals[:, axis, None] * [-1, 1], 0)
            blocks.append(products([sides, *along[:axis], *along[axis + 1 :]]))
        return np.hstack(blocks)


class Points:
    """Sensors anywhere on a boundary. Each records u, and drives the body with the flux source × weight."""

    def __init__(self, body: Body, offsets: Array, weights: Array) -> None:
        self.body, self.box, self.size = body, body.box, len(offsets)
        self.offsets, self.weights = frozen(np.array(offsets)), frozen(np.array(weights))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Points) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[Body, bytes, bytes]:
        return self.body, self.offsets.tobytes(), self.weights.tobytes()

    @cached_property
    def normals(self) -> Array:
        """On an edge, the mean of those of its faces."""
        pieces = self.body.normals(self.offsets)
        return frozen(pieces.sum(0) / pieces.any(2).sum(0)[:, None])

    @cached_property
    def harmonics(self) -> tuple[int, Array] | None:
        """Where they lie evenly on a smooth boundary: the degree that they determine, and the matrix to its series."""
        return self.body.determined(self.offsets) if isinstance(self.body, Shell) else None

    def interpolation(self, offsets: Array, normals: Array) -> Array:
        """The matrix from values here, where they lie evenly, to those at other points."""
        assert isinstance(self.body, Shell) and self.harmonics is not None
        degree, analysis = self.harmonics
        return sphere.harmonics(self.body.chart(offsets), degree) @ analysis


Sensors: TypeAlias = FaceSensors | Points


def own_sensors(body: Body, counts: Sequence[int]) -> Sensors:
    """A body's own sensors, which are a quadrature rule on its boundary, with about so many points across each axis."""
    if isinstance(body, Shell):
        return Points(body, *body.boundary(counts))
    assert isinstance(body, Box)
    return FaceSensors.on(body, counts)


def sensors_for(body: Body, wavenumber: float, tolerance: float) -> Sensors:
    """The fewest of a body's own sensors that hold the normal derivative of any plane wave of this wavenumber."""
    return own_sensors(body, body.counts_for(wavenumber, tolerance))


def sensor_coords(sensors: Sensors) -> dict[str, xr.Variable]:
    box = sensors.box
    coords = {
        f"boundary_{name}": xr.Variable("boundary", box.physical(axis, sensors.offsets[:, axis] / box.half[axis]))
        for axis, name in enumerate(box.axes)
    }
    return coords | {"boundary_weight": xr.Variable("boundary", sensors.weights.copy())}
