"""The edge between labelled traces and the plain arrays (record, t, boundary) that kernels take."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.locate import locate
from ..bodies.protocol import Body
from ..bodies.sensors import Sensors
from ..errors import InputError
from ..numerics.tensor import Array


@dataclass(frozen=True)
class Layout:
    """When and where traces are sampled."""

    nt: int
    dt: float
    sensors: Sensors

    @property
    def duration(self) -> float:
        return (self.nt - 1) * self.dt


@dataclass(frozen=True, eq=False)
class Labels:
    """How a labelled source lies, so that it and its companions can be unpacked and packed again."""

    layout: Layout
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    order: Array | None

    @classmethod
    def of(cls, source: xr.DataArray, body: Body, first: Sequence[Hashable] = ()) -> "Labels":
        """Read the labels of a source. Its records are ordered with the dimensions `first` outermost."""
        if not isinstance(source, xr.DataArray) or not {"t", "boundary"} <= set(source.dims):
            found = f"has dimensions {source.dims}" if isinstance(source, xr.DataArray) else "is not a DataArray"
            raise InputError(f"the source {found}: give an xarray.DataArray with dimensions (..., t, boundary)")
        if source.size == 0:
            raise InputError("the source is empty: select at least one record")
        sensors, order = locate(body, source)
        rest = [dim for dim in source.dims if dim not in (*first, "t", "boundary")]
        dims = (*(dim for dim in first if dim in source.dims), *rest)
        sizes = source.sizes
        return cls(Layout(sizes["t"], time_step(source), sensors), dims, tuple(sizes[d] for d in dims), order)

    def extra_dims(self, variable: xr.Variable) -> tuple[Hashable, ...]:
        """The dimensions, such as noise, that a variable has beyond the source's."""
        return tuple(dim for dim in variable.dims if dim not in (*self.dims, "t", "boundary"))

    def unpack(self, variable: xr.Variable, name: str) -> Any:
        """A variable as (record, extra, t, boundary), with all extra dimensions in one. Dask stays lazy."""
        tail = (self.layout.nt, self.layout.sensors.size)
        expected = dict(zip((*self.dims, "t", "boundary"), (*self.shape, *tail), strict=True))
        sizes = variable.sizes
        if any(sizes.get(dim) != size for dim, size in expected.items()):
            raise InputError(
                f"{name} has sizes {dict(sizes)}, but the source has {expected}: "
                "give it the source's dimensions, neither transposed nor cut"
            )
        if variable.dtype.kind not in "biuf":
            raise InputError(f"{name} must be real, not {variable.dtype}: give real and imaginary parts as records")
        dims = (*self.dims, *self.extra_dims(variable), "t", "boundary")
        data = (variable if variable.dims == dims else variable.transpose(*dims)).data
        data = data if self.order is None else data[..., self.order]
        return data.reshape(math.prod(self.shape), -1, *tail)

    def pack(self, traces: Any, extra: tuple[Hashable, ...] = ()) -> xr.Variable:
        """Traces (record, t, boundary), or (record, extra, t, boundary), with the extra dimension first."""
        traces = traces if self.order is None else traces[..., np.argsort(self.order)]
        variable = xr.Variable((*self.dims, *extra, "t", "boundary"), traces.reshape(self.shape + traces.shape[1:]))
        return variable.transpose(*extra, ...) if extra else variable


def time_step(data: xr.DataArray | xr.Dataset) -> float:
    """The step of the coordinate t, which must be uniform from 0."""
    if "t" not in data.coords or data.coords.variables["t"].dtype.kind not in "iuf":
        raise InputError("the data have no numeric coordinate t: add it with .assign_coords(t=...)")
    return _step(data.coords.variables["t"].values)


def _step(t: Array) -> float:
    if t.size < 8:
        raise InputError(f"the record has {t.size} time samples: give at least 8, and check that it is not transposed")
    dt = float(t[-1]) / (len(t) - 1)
    slack = 1e-4 * dt + (4 * float(np.spacing(t[-1])) if t.dtype.kind == "f" else 0)
    if not (dt > 0 and np.abs(t - dt * np.arange(len(t))).max() <= slack):
        raise InputError(
            "t must rise from 0 in equal steps: do not cut the start of a record, and resample it if uneven"
        )
    return dt


def require_same_labels(f: xr.DataArray, h: xr.DataArray, what: str) -> None:
    """Refuse two sets of traces whose times, sensors or records differ where both are labelled."""
    for name in set(f.coords) & set(h.coords):
        a, b = (traces.coords.variables[name].values for traces in (f, h))
        if name == "t" or str(name).startswith("boundary_"):
            same = a.shape == b.shape and np.abs(a - b).max() <= 1e-6 * np.abs(a).max()
        else:
            same = name not in f.dims or name not in h.dims or np.array_equal(a, b)
        if not same:
            raise InputError(f"{what} differ in their coordinate {name}: sample and order both alike")


def require_finite(traces: Array, name: str) -> None:
    if not np.isfinite(traces).all():
        raise InputError(
            f"{name} holds NaN or infinite values: repair or drop those records, and check that none was cut short "
            "or has other times, which xarray fills with NaN"
        )


def rms(traces: Array) -> Array:
    """The root mean square of each record, over (t, boundary)."""
    if isinstance(traces, np.ndarray) and traces.flags.c_contiguous:
        flat = traces.reshape(*traces.shape[:-2], -1)
        squares = np.vecdot(flat, flat)
    else:
        squares = np.einsum("...tb,...tb->...", traces, traces)
    return np.sqrt(squares / math.prod(traces.shape[-2:]))
