"""Where sources act and responses are recorded: Gauss points on each face of the box."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from ..errors import InputError
from ..numerics import legendre
from ..numerics.memo import by_content
from ..numerics.tensor import Array, frozen, outer
from .box import Box


@dataclass(frozen=True)
class Sensors:
    """`counts[i]` points along axis i on every face that runs along it.

    Faces come in the order x = a, x = b, y = a, …; within a face the last axis runs fastest.
    """

    box: Box
    counts: tuple[int, ...]

    def face_shape(self, axis: int) -> tuple[int, ...]:
        """The shape of the two faces normal to an axis, with the side first."""
        return (2, *self.counts[:axis], *self.counts[axis + 1 :])

    @property
    def size(self) -> int:
        return sum(math.prod(self.face_shape(axis)) for axis in range(self.box.ndim))

    def split(self, values: Array) -> list[Array]:
        """Values (boundary, ...) as a tensor for each axis, which has the two sides in that axis's place."""
        faces, start = [], 0
        for axis in range(self.box.ndim):
            shape = self.face_shape(axis)
            face = values[start : start + math.prod(shape)].reshape(*shape, *values.shape[1:])
            faces.append(np.moveaxis(face, 0, axis) if axis else face)
            start += math.prod(shape)
        return faces

    def join(self, faces: list[Array]) -> Array:
        """The inverse of `split`."""
        rest = faces[0].shape[self.box.ndim :]
        return np.concatenate([(np.moveaxis(f, a, 0) if a else f).reshape(-1, *rest) for a, f in enumerate(faces)])

    def face_grid(self, axis: int) -> list[Array]:
        """The reference points on each axis for the two faces normal to `axis`."""
        return [np.array([-1.0, 1.0]) if i == axis else legendre.gauss(n)[0] for i, n in enumerate(self.counts)]

    @cached_property
    def reference(self) -> Array:
        """Positions (boundary, axis) in the reference box."""
        grids = [np.meshgrid(*self.face_grid(axis), indexing="ij") for axis in range(self.box.ndim)]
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
        return frozen(self.join([outer([*rules[:a], np.ones(2), *rules[a + 1 :]]) for a in range(self.box.ndim)]))

    def coords(self) -> dict[str, xr.Variable]:
        coords = {
            f"boundary_{name}": xr.Variable("boundary", self.box.physical(axis, self.reference[:, axis]))
            for axis, name in enumerate(self.box.axes)
        }
        return coords | {"boundary_weight": xr.Variable("boundary", self.weights.copy())}


@lru_cache(maxsize=16)
def sensors_on(box: Box, counts: tuple[int, ...]) -> Sensors:
    """Sensors with these counts. An interval has just its two ends, whatever the count."""
    return Sensors(box, counts if box.ndim > 1 else (1,))


def locate(box: Box, data: xr.DataArray | xr.Dataset) -> tuple[Sensors, Array | None]:
    """The sensors that the data's coordinates describe, and the data's order if it is not theirs."""
    size, names = data.sizes["boundary"], [f"boundary_{axis}" for axis in box.axes]
    if not all(name in data.coords for name in names):
        if box.ndim == 1 and size == 2:
            return sensors_on(box, (1,)), None
        raise InputError(
            f"the data have {size} sensors and lack the coordinates {', '.join(names)}: in 1D give the two ends, "
            "left first; otherwise take the coordinates of a survey's source or of Solver.sensors()"
        )
    return _at_positions(np.array([data.coords.variables[name].values for name in names], dtype=float), box, size)


@by_content
def _at_positions(positions: Array, box: Box, size: int) -> tuple[Sensors, Array | None]:
    given = np.stack([box.reference(axis, x) for axis, x in enumerate(positions)], 1)
    slack = 1e-6 * (1 + np.abs(box.limits).max() / box.half.min())
    inner = [np.sort(x[np.abs(np.abs(x) - 1) > slack]) for x in given.T]
    sensors = sensors_on(box, tuple(1 + int(np.count_nonzero(np.diff(x) > slack)) for x in inner))
    if sensors.size == size:
        if np.abs(given - sensors.reference).max() <= slack:
            return sensors, None
        from scipy.spatial import KDTree

        distance, order = KDTree(np.nan_to_num(given)).query(sensors.reference, p=np.inf)
        if distance.max() <= slack:
            return sensors, order
    raise InputError(
        f"the {size} sensors are not the ends or the Gauss points of every face of the domain {list(box.limits)}: "
        "check the domain and that the record is not transposed, keep all sensors, and take their positions from "
        "a survey or from Solver.sensors()"
    )
