"""The forward maps on plain arrays: Λ(s) = C G B and Λ̇(s) = −z C G ρ̇ G B, where z is s² without loss."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..bodies.sensors import FaceSensors, Points
from ..errors import InputError
from ..media.field import Field
from ..media.loss_map import ExcessLoss
from ..media.medium import Medium, is_uniform, nudged, outside_wavenumbers, require_uniform_loss, slowness
from ..numerics import legendre
from ..numerics.tensor import Array, along, like
from ..numerics.work import for_each, in_threads, require_memory, slices
from .laplace import Laplace
from .maps import TraceMap, Transfer
from .openings import Openings, Solve
from .points import beyond_the_grid, has_closed_form
from .records import Layout
from .spaces import Space
from .spaces.product import Product
from .spaces.protocol import Grid, Separated
from .spaces.scattered import CurvedSpace, MatrixGrid
from .spaces.tensor import TensorSpace, require_grid
from .spectrum import Spectrum
from .systems import Diagonal, system_for

Kernel = Callable[[Array, Array], Array]
"""Takes frequencies s and values (boundary, column, s), and returns (row, column, s)."""

_BLOCK = 60_000
_WHOLE_BLOCK = 1 << 18
# Fewer sources than this do not repay the set-up of whole matrices.
_FEWEST_COLUMNS = 8
# Single precision leaves about 1e-5 once the damping is undone, and has the range for sizes within so many decades.
_SINGLE, _ORDERS = 3e-5, 21
# A point's spot is sharp for all frequencies at which the sources reach this fraction of their amplitude.
_IN_BAND = 1e-4


class Propagator:
    """A medium on a space, set up for `records` sources with a given layout and spectrum."""

    def __init__(
        self,
        medium: Medium,
        space: Space,
        layout: Layout,
        spectrum: Spectrum,
        tolerance: float,
        records: int,
        linear: bool = False,
    ) -> None:
        """A `linear` one serves only Λ̇, and so drops low frequencies and digits that its sources do not need."""
        box, rho, q = medium.box, medium.rho, medium.q
        self.medium, self.spectrum = medium, spectrum
        self.space, self.layout, self.tolerance, self.records = space, layout, tolerance, records
        self.columns = min(records, layout.sensors.size)
        band = spectrum.band(tolerance)
        require_grid(space.shape)
        self._set_up(linear)
        self._openings = Openings(medium, space, self.system.vectors) if medium.walls else None
        ordinary = max(abs(math.log10(x)) for x in (spectrum.size or 1, rho.bounds[0], box.half.min() ** 3)) < _ORDERS
        single = linear and tolerance >= _SINGLE and ordinary and isinstance(self.system, Diagonal) and not medium.walls
        self.dtype: type = np.complex64 if single else complex
        self.coupling = space.coupling(layout.sensors, spectrum.is_smooth)
        self.dense = space.is_dense or isinstance(self.system.vectors, np.ndarray)
        self.degrees = space.degrees
        if is_uniform(medium) and isinstance(layout.sensors, FaceSensors):
            # Its fields are as smooth as its sources, however many points the scheme has.
            waves = (band * slowness(medium) + math.sqrt(abs(q.bounds[0]))) * box.half + 4
            needed = [legendre.count_for(k, tolerance ** (1 / box.ndim)) for k in waves]
            self.degrees = tuple(np.minimum(space.degrees, np.maximum(needed, layout.sensors.counts)).tolist())
        self._grids: dict[tuple[int, ...], Grid] = {}

    def _set_up(self, linear: bool) -> None:
        """The system, and the frequencies at which it is solved."""
        medium, space, layout, tolerance = self.medium, self.space, self.layout, self.tolerance
        solves = self.columns * math.ceil(self.spectrum.band(tolerance) * layout.duration / 2)
        self.system = system_for(medium, space, solves, tolerance, self.spectrum)
        if self.system.growth * layout.duration > 30:
            raise InputError(
                f"the negative q makes solutions grow by up to e^{self.system.growth * layout.duration:.0f} within "
                "the record, beyond what floating point can hold: shorten the record or raise q"
            )
        # Twice the frequency of the shortest wave on the grid, in the fastest part of the medium.
        shortest = np.sum((math.pi * np.array(space.shape) / medium.box.half) ** 2)
        limit = math.sqrt((shortest + max(medium.q.bounds[1], 0)) / medium.rho.bounds[0])
        self.laplace = Laplace(layout, self.spectrum, tolerance, limit, self.system.growth, linear)

    def nudged(self, changes: dict[str, float]) -> "Propagator":
        """The same set-up under another loss, or with another medium outside."""
        require_uniform_loss(self.medium, "a fit of the loss or of the medium outside")
        other = copy.copy(self)
        other.medium = nudged(self.medium, changes)
        other._openings = self._openings and Openings(other.medium, self.space, self.system.vectors)
        return other

    def resolvent(self, s: Array, scale: float = 1.0) -> Solve:
        return self.system.resolvent(s, self.medium.loss(s), self._openings, scale)

    def grid(self, extra: tuple[int, ...]) -> Grid:
        """For products of two fields and a polynomial of so many terms on each axis."""
        if extra not in self._grids:
            self._grids[extra] = self.space.grid(self.degrees, extra)
        return self._grids[extra]

    @cached_property
    def _matrices(self) -> tuple[Array, Array] | None:
        """B and C on the standing waves, where matrices beat the tensor products."""
        if not self.dense and self.layout.sensors.size > 2:
            return None
        identity = np.eye(self.layout.sensors.size)
        into, out = self.coupling.inject(identity), self.coupling.observe_transposed(identity)
        return self.system.load(into), self.system.load(out).T

    def inject(self, sources: Array) -> Array:
        if self._matrices is None:
            return self.system.load(self.coupling.inject(sources))
        return along(self._matrices[0], sources, 0)

    def observe(self, state: Array) -> Array:
        if self._matrices is None:
            return self.coupling.observe(self.system.amplitudes(state))
        return along(self._matrices[1], state, 0)

    def _observe_transposed(self, values: Array) -> Array:
        if self._matrices is None:
            return self.system.load(self.coupling.observe_transposed(values))
        return along(self._matrices[1].T, values, 0)

    def field(self, s: Array, sources: Array) -> Array:
        """The amplitudes G B f."""
        return self.system.amplitudes(self.resolvent(s)(self.inject(sources)))

    def receiver_field(self, s: Array, values: Array) -> Array:
        """The amplitudes G Cᵀ r."""
        return self.system.amplitudes(self.resolvent(s)(self._observe_transposed(values)))

    def blocks(self, columns: int, points: int) -> list[tuple[slice, slice]]:
        """Pairs (frequencies, columns) whose fields of so many points stay in cache."""
        batch = max(_BLOCK // points, 192 if self.dense else 8)
        return [(f, c) for f in slices(len(self.laplace.s), batch // columns) for c in slices(columns, batch)]

    def sweep(self, kernel: Kernel, spectra: Array, rows: int, points: int) -> Array:
        """Apply a kernel to spectra (s, boundary, column)."""
        shape = (len(spectra), rows, spectra.shape[2])
        require_memory(24 * math.prod(shape), "the solution's spectrum", "solve for fewer records or samples at a time")
        result = np.empty(shape, spectra.dtype)

        def block(where: tuple[slice, slice]) -> None:
            f, c = where
            values = np.ascontiguousarray(spectra[f, :, c].transpose(1, 2, 0))
            result[f, :, c] = kernel(self.laplace.s[f], values).transpose(2, 0, 1)

        for_each(block, self.blocks(spectra.shape[2], points), "frequencies")
        return result

    def unit_sources(self) -> Array:
        size = self.layout.sensors.size
        return np.broadcast_to(np.eye(size, dtype=self.dtype), (len(self.laplace.s), size, size))

    def _map(self, kernel: Kernel, points: int, lazy: bool, scale: float = 1.0) -> "TraceMap":
        """With more records than sensors, solve once for each sensor and reuse that transfer matrix."""
        size = self.layout.sensors.size
        sweep = partial(self.sweep, kernel, rows=size, points=points)
        reused = self.records >= size and 16 * len(self.laplace.s) * size**2 <= (1 << 25 if lazy else 1 << 30)
        return self._trace_map(Transfer(sweep(self.unit_sources())) if reused else sweep, scale)

    def _trace_map(self, action: Callable[[Array], Array], scale: float) -> TraceMap:
        if self.dtype is complex:
            return TraceMap(self.laplace, action, scale=scale)
        return TraceMap(self.laplace, action, self.dtype, self.spectrum.size or 1, scale)

    def _respond(self, s: Array, sources: Array) -> Array:
        return self.observe(self.resolvent(s)(self.inject(sources)))

    @property
    def has_points(self) -> bool:
        """Whether sources are points on a line or a surface, whose fields are singular."""
        return self.space.box.ndim > 1 and not self.spectrum.is_smooth

    def _beyond_the_grid(self) -> Array:
        """What Λ between points has and the grid lacks, in the uniform medium that this one is at its sensors."""
        sensors, s = self.layout.sensors, self.laplace.s
        assert isinstance(sensors, Points)
        require_memory(64 * len(s) * sensors.size**2, "Λ between the sensors", "use fewer sensors or samples")
        rho, q = (field.at(sensors.offsets / sensors.box.half).mean() for field in (self.medium.rho, self.medium.q))
        outside = outside_wavenumbers(self.medium, s)[0] if self.medium.walls else None
        loss = self.medium.loss
        if self.medium.loss_map is not None:
            loss = replace(loss, loss_tangent=self.medium.loss_map.at(sensors.offsets / sensors.box.half).mean())
        z = rho * loss(s) + q
        return beyond_the_grid(self.space, self.coupling, z, outside, self.spectrum.band(_IN_BAND) * math.sqrt(rho))

    def nd_map(self, lazy: bool = False, beyond: bool = False) -> "TraceMap":
        """Λ. A `lazy` map is meant to travel to other processes, and so holds no large matrix.

        With `beyond` it has the fine detail of point sources too, where that is known.
        """
        on_grid = self._map(self._respond, self.space.size, lazy)
        if beyond and self.has_points and has_closed_form(self.space.body):
            return TraceMap(self.laplace, partial(_with_matrix, on_grid.action, self._beyond_the_grid()))
        return on_grid

    def _on_states(self, product: Product, state: Array) -> Array:
        return self.system.load(product(self.system.amplitudes(state)))

    def _scatter(self, multiply: Callable[[Array], Array], unit: float, s: Array, sources: Array) -> Array:
        """Λ̇ times a unit of s²."""
        solve = self.resolvent(s, unit)
        return self.observe(solve(multiply(solve(self.inject(sources))))) * like(-self.medium.loss(s) / unit, sources)

    def _scatter_in_loss_map(self, product: Product, excess: ExcessLoss, s: Array, sources: Array) -> Array:
        """Λ̇ = −C G z(x) ρ̇ G B."""
        grid, weights = product.grid, (product.grid.weights[..., None] * excess(s))[..., None, :]
        return self._scatter(lambda u: product(u) + grid.integrate(weights * grid.evaluate(u)), 1.0, s, sources)

    def _whole(self, separated: Separated) -> TraceMap:
        """Λ̇ of a uniform medium, from its whole matrices."""
        s, ports, sensors = self.laplace.s, separated.ports, self.layout.sensors
        size, unit = sensors.size if ports is None else ports.shape[1], float(np.abs(s).max()) ** 2
        require_memory(24 * len(s) * size**2, "the linearized map", "use fewer sensors, samples or modes")
        squares = self.medium.loss(s)
        z: Array = (squares * self.medium.rho.bounds[0] + self.medium.q.bounds[0]).astype(self.dtype)
        result: Array = np.empty((len(s), size, size), self.dtype)
        area = float(sensors.weights.mean())
        fluxes = sensors.weights / area if ports is None else 1.0

        def block(part: slice) -> None:
            np.multiply(
                separated.matrices(z[part]), like(-squares[part, None, None] / unit * fluxes, result), result[part]
            )

        block(slice(1))  # Alone, since it sets up what the others share.
        parts = slices(len(s) - 1, min(max(_WHOLE_BLOCK // size**2, separated.together), len(s) // 4))
        for_each(block, [slice(part.start + 1, part.stop + 1) for part in parts], "frequencies")
        if self._openings is not None:  # Λ̇ becomes (I + ΛY)⁻¹ Λ̇ (I + YΛ)⁻¹.
            assert isinstance(self.system, Diagonal)
            gains = 1 / (self.system.squares[:, None] + squares)
            passed = self._openings.passed(gains, self._openings.admittances(s))[:size].T
            result *= passed[:, :, None]
            result *= passed[:, None]
        into = None if ports is None else ports.T * sensors.weights / area
        return self._trace_map(Transfer(result, into, ports), separated.scale * unit * area)

    def linearized_nd_map(self, rho_dot: Field, lazy: bool = False) -> TraceMap:
        """Λ̇."""
        loss_map = self.medium.loss_map
        grid = self.space.grid_for(self.degrees, [rho_dot] if loss_map is None else [rho_dot, loss_map], self.tolerance)
        product, points = Product(grid, rho_dot), max(grid.weights.size, self.space.size)
        if loss_map is not None:
            excess = ExcessLoss(self.medium, rho_dot, grid.sample)
            return self._map(partial(self._scatter_in_loss_map, product, excess), points, lazy)
        separable = is_uniform(self.medium) and self.columns >= _FEWEST_COLUMNS
        if separable and (whole := self.space.separated(self.coupling, product, self.tolerance, self.columns)):
            return self._whole(whole)
        multiply = partial(self._on_states, product)
        worthwhile = self.columns * len(self.laplace.s) > self.space.size / 4**self.space.is_dense
        if worthwhile and (self.dense or self.space.box.ndim == 1):
            multiply = partial(along, self.system.load(self.system.load(product.matrix()).T), axis=0)
            points = self.space.size
        unit = 1.0 if self.dtype is complex else float(np.abs(self.laplace.s).max()) ** 2
        return self._map(partial(self._scatter, multiply, unit), points, lazy, 1 / unit)

    def correlation(self, grid: Grid, sources: Array, residuals: Array) -> Array:
        """On a grid, the g with Σ residuals · Λ̇(ρ̇) sources = ∫ ρ̇ g dx for every ρ̇."""
        require_uniform_loss(self.medium, "the adjoint of the linearized map")
        size = self.layout.sensors.size
        parts = slices(len(sources), (1 << 23) // (len(self.laplace.s) * size))
        pairs: Iterable = ((self.laplace.forward(sources[p]), self.laplace.dual(residuals[p])) for p in parts)
        if len(sources) > size and 16 * len(self.laplace.s) * size**2 <= 1 << 30:
            pairs = [(self.unit_sources(), sum(r @ f.transpose(0, 2, 1) for f, r in pairs))]
        pairing, overlap = np.zeros(()), 0.0
        for f, r in pairs:
            blocks = self.blocks(f.shape[2], self.space.size if self.space.is_dense else grid.weights.size)
            for product, dot in in_threads(partial(self._correlate, grid, f, r), blocks, "adjoint"):
                pairing, overlap = pairing + product, overlap + dot
        values = grid.pointwise(pairing)
        if not grid.weights.any():
            return values
        # The transpose of the constant that `Product` sets apart.
        return values + (overlap - np.vdot(grid.weights, values)) / grid.weights.sum()

    def _correlate(self, grid: Grid, sources: Array, duals: Array, where: tuple[slice, slice]) -> tuple[Array, float]:
        s = self.laplace.s[where[0]]
        f, r = (np.ascontiguousarray(a[where[0], :, where[1]].transpose(1, 2, 0)) for a in (sources, duals))
        a, b = self.field(s, f), self.receiver_field(s, r * -self.medium.loss(s)).conj()
        return grid.pairing(a, b), float(np.vdot(b, a).real)

    def gradient(self, sources: Array, residuals: Array, points: Sequence[Array]) -> Array:
        """That g on a reference grid of the bounding box. It is zero outside the body."""
        space, box = self.space, self.space.box
        if isinstance(space, TensorSpace):
            tensor = space.grid(self.degrees, [2 * degree for degree in self.degrees])
            return tensor.interpolated(self.correlation(tensor, sources, residuals), points)
        assert isinstance(space, CurvedSpace)
        offsets = box.offsets(points)
        inside = space.body.inside(offsets.reshape(-1, box.ndim)).reshape(offsets.shape[:-1])
        result, grid = np.zeros(inside.shape), MatrixGrid(space, offsets[inside], np.zeros(inside.sum()), 0)
        result[inside] = self.correlation(grid, sources, residuals)
        return result


def _with_matrix(action: Callable[[Array], Array], matrix: Array, spectra: Array) -> Array:
    return action(spectra) + matrix @ spectra
