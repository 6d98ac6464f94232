"""The forward maps on labelled arrays."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.sensors import own_sensors, sensor_coords
from ..bodies.stored import grid_coords
from ..discretizations import Discretization
from ..errors import InputError, warn, whole
from ..media.coefficients import Coefficient, as_field
from ..media.medium import Medium, checked_medium
from ..numerics.chunks import is_lazy, map_chunks
from ..numerics.tensor import Array
from ..numerics.work import require_memory
from .planning import Plan, checked_tolerance
from .points import has_closed_form
from .propagator import Propagator, TraceMap
from .records import Labels, require_finite, require_same_labels
from .resolution import Quantity, as_scheme
from .sampling import check_sensors, check_time_step
from .spectrum import Spectrum


def _on_chunk(operator: TraceMap, _: slice, chunk: Array, out: Array) -> None:
    operator(chunk, out)


def _line(values: Any, name: str) -> Array:
    line = np.atleast_1d(values)
    if line.ndim != 1 or line.size == 0 or line.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or a flat list of numbers, such as numpy.linspace gives")
    return line.astype(float)


class Solver:
    """Solves ρ u_tt − Δu + q u = 0 from rest, with the outward normal derivative ∂_ν u = source.

    A source is a `DataArray` with dimensions `(..., t, boundary)` in any order, and `t` uniform from 0. In 1D
    the boundary is (left, right); otherwise it needs the coordinates `boundary_x`, `boundary_y` and so on.

    `discretization` is a `Discretization`, or the name of one, and then `n` is chosen for each source to reach
    `tolerance`: by default 1e-10 in 1D, 1e-7 in 2D and 1e-4 in 3D, and the square root of that where
    convergence is only algebraic. A discretization that under-resolves a source gives an `AccuracyWarning`,
    and so do samples or sensors that lie too far apart.
    """

    def __init__(
        self, medium: Medium, discretization: Discretization | str = "chebyshev", *, tolerance: float | None = None
    ) -> None:
        self._box = checked_medium(medium).box
        self._medium, self._discretization = medium, discretization
        self._scheme = as_scheme(discretization, medium.body)
        self._tolerance = None if tolerance is None else checked_tolerance(tolerance)

    @property
    def medium(self) -> Medium:
        return self._medium

    @property
    def discretization(self) -> Discretization | str:
        return self._discretization

    def __repr__(self) -> str:
        return f"Solver({self.medium!r}, {self.discretization!r})"

    def sensors(self, n: int | Sequence[int] = 24) -> xr.Dataset:
        """The coordinates of the body's own sensors, for building a source of your own.

        A box has `n` Gauss points per axis on each face, a disc or a curve `n` even points around it, and a ball
        2n on each of `n` latitudes.
        """
        counts = [n] * self._box.ndim if np.ndim(n) == 0 else list(n)  # type: ignore[arg-type]
        if len(counts) != self._box.ndim:
            raise InputError(f"n has {len(counts)} entries: give one number, or one for each of {self._box.axes}")
        return xr.Dataset(coords=sensor_coords(own_sensors(self.medium.body, [whole(c, "n", 1) for c in counts])))

    def _prepare(self, source: xr.DataArray, quantity: Quantity) -> tuple[Labels, Any, Propagator]:
        labels = Labels.of(source, self.medium.body)
        traces = labels.unpack(source.variable, "the source")[:, 0]
        plan = Plan(traces, labels.layout, self._tolerance)
        check_time_step(plan.spectrum, labels.layout)
        return labels, traces, plan.propagator(self.medium, self._scheme, quantity)

    @staticmethod
    def _like(
        source: xr.DataArray, labels: Labels, traces: Any, spectrum: Spectrum, operator: TraceMap, name: str
    ) -> xr.DataArray:
        result = map_chunks(partial(_on_chunk, operator), [traces], traces.shape, name)
        if not is_lazy(result):
            check_sensors(result, labels.layout.sensors, spectrum)
        return xr.DataArray(labels.pack(result).transpose(*source.dims), coords=source.coords, name=name)

    def nd_map(self, source: xr.DataArray) -> xr.DataArray:
        """Λf: u on the boundary, with the source's dimensions."""
        labels, traces, propagator = self._prepare(source, "trace")
        beyond = isinstance(self._scheme, str)
        if beyond and propagator.has_points and not has_closed_form(self.medium.body):
            warn(
                "on this body the records of point sources err by several per cent, and a sensor's own has no meaning: "
                "use differences of responses on one grid, as simulate gives them, or sources that are smooth on the "
                "sensors of Solver.sensors()"
            )
        operator = propagator.nd_map(is_lazy(traces), beyond)
        return self._like(source, labels, traces, propagator.spectrum, operator, "response")

    def linearized_nd_map(self, source: xr.DataArray, rho_dot: Coefficient) -> xr.DataArray:
        """Λ̇f: the derivative of Λf as ρ moves in the direction `rho_dot`."""
        field = as_field(rho_dot, self.medium.body, "rho_dot")
        labels, traces, propagator = self._prepare(source, "field")
        return self._like(
            source,
            labels,
            traces,
            propagator.spectrum,
            propagator.linearized_nd_map(field, is_lazy(traces)),
            "response_dot",
        )

    def _points(self, grid: Mapping[str, Any] | None, default: list[Array]) -> list[Array]:
        if not isinstance(grid, Mapping | None):
            raise InputError(f'grid must name its axes, as in {{"x": points}}, and not be a {type(grid).__name__}')
        points = dict(zip(self._box.axes, default, strict=True))
        for name, x in (grid or {}).items():
            if name not in points:
                raise InputError(f"grid has the key {name!r}: use only {self._box.axes}")
            points[name] = self._box.reference(self._box.axes.index(name), _line(x, f"grid[{name!r}]"))
            if not (np.abs(points[name]) <= 1 + 1e-9).all():
                raise InputError(f"grid[{name!r}] leaves the domain {list(self._box.limits)}: keep it inside")
        return list(points.values())

    def linearized_nd_map_adjoint(
        self, source: xr.DataArray, residual: xr.DataArray, *, grid: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """The g with ∫ ρ̇ g dx = Σ residual · Λ̇f · dt · boundary_weight for every ρ̇, summed over all records.

        It comes on a uniform grid, or at the points of `grid`, such as `{"x": ...}`.
        """
        labels, traces, propagator = self._prepare(source, "field")
        if not isinstance(residual, xr.DataArray) or labels.extra_dims(residual.variable):
            raise InputError(f"the residual must be a DataArray with just the source's dimensions {source.dims}")
        values = np.asarray(labels.unpack(residual.variable, "the residual")[:, 0], dtype=float)
        require_same_labels(source, residual, "the source and the residual")
        require_finite(values, "the residual")
        points = self._points(grid, self._box.uniform([2 * degree for degree in propagator.degrees]))
        require_memory(16 * math.prod(map(len, points)), "the gradient", "pass fewer points as grid=")
        layout = labels.layout
        gradient = propagator.gradient(
            np.asarray(traces, dtype=float), values * (layout.dt * layout.sensors.weights), points
        )
        return xr.DataArray(gradient, grid_coords(self.medium.body, points), self._box.axes, name="gradient")

    def wavefield(
        self, source: xr.DataArray, *, t: Sequence[float] | None = None, grid: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """u over `(..., t, x[, y[, z]])`: at the source's times or at `t`, on a uniform grid or on `grid`."""
        labels, traces, propagator = self._prepare(source, "field")
        if clashes := set(labels.dims) & set(self._box.axes):
            raise InputError(f"the source's dimension {clashes.pop()!r} is also an axis of the wavefield: rename it")
        space, laplace, duration = propagator.space, propagator.laplace, labels.layout.duration
        times = _line(source["t"].values if t is None else t, "t")
        if not ((times >= -1e-9 * duration) & (times <= duration * (1 + 1e-6))).all():
            raise InputError(f"t leaves the record, which runs from 0 to {duration:g}: keep it inside")
        most = {1: 1001, 2: 201, 3: 49}[self._box.ndim]
        points = self._points(grid, [np.linspace(-1, 1, min(4 * n + 1, most)) for n in space.shape])
        shape = (len(traces), len(times), *map(len, points))
        require_memory(16 * math.prod(shape), "the wavefield", "select fewer records, or pass fewer times as t=")
        result = np.empty(shape)
        for record in range(len(traces)):
            spectra = laplace.forward(np.asarray(traces[record : record + 1], dtype=float))
            spectra = propagator.sweep(propagator.field, spectra, space.size, space.size)
            amplitudes = (laplace.inverse(spectra) if t is None else laplace.at(spectra, times))[0]
            values = space.on(amplitudes.T, points)
            result[record] = np.moveaxis(values, -1, 0)
        coords = {name: c.variable for name, c in source.coords.items() if set(c.dims) <= set(labels.dims)}
        coords |= {"t": times, **grid_coords(self.medium.body, points)}  # type: ignore[dict-item]
        return xr.DataArray(
            result.reshape(labels.shape + shape[1:]), coords, (*labels.dims, "t", *self._box.axes), name="u"
        )
