"""A few frequencies in place of time, for records that die out.

A trace is then the real and the imaginary part at each s in turn, so all that works on traces works on these.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..media.medium import Medium
from ..numerics.tensor import Array
from .maps import TraceMap, Transfer
from .planning import Plan
from .propagator import Propagator
from .records import Layout
from .spaces import Space
from .systems import system_for

# Sensors whose fields are found together, which stay in cache.
_TOGETHER = 16


class Tones:
    """It stands in for `Laplace`."""

    def __init__(self, s: Array) -> None:
        self.s = s

    def analysis(self, layout: Layout, gains: Array | float = 1.0) -> Array:
        """The matrix from samples to such a trace. But for the gains, white noise keeps its variance."""
        waves = np.exp(-np.outer(layout.dt * np.arange(layout.nt), self.s))
        return (waves * (2**0.5 * gains / np.linalg.norm(waves, axis=0))).view(float).T

    def forward(self, sources: Array, scale: float = 1.0, dtype: type = complex) -> Array:
        return np.ascontiguousarray((sources[:, ::2] + 1j * sources[:, 1::2]).transpose(1, 2, 0) * scale, dtype)

    def dual(self, residuals: Array) -> Array:
        return self.forward(residuals).conj()

    def inverse(self, spectra: Array, scale: float = 1.0, out: Array | None = None) -> Array:
        result = np.empty((spectra.shape[2], 2 * len(self.s), spectra.shape[1])) if out is None else out
        values = spectra.transpose(2, 0, 1) * scale
        result[:, ::2], result[:, 1::2] = values.real, values.imag
        return result


class TonePropagator(Propagator):
    """It solves once for each sensor and frequency, and every field is a sum of those."""

    def __init__(self, tones: Tones, *arguments: Any) -> None:
        self.laplace = tones  # type: ignore[assignment]
        super().__init__(*arguments)

    def _set_up(self, linear: bool) -> None:
        self.system = system_for(self.medium, self.space, 0, self.tolerance, few=True)

    def nudged(self, changes: dict[str, float]) -> Propagator:
        other = super().nudged(changes)
        other.__dict__.pop("green", None)
        return other

    def blocks(self, columns: int, points: int) -> list[tuple[slice, slice]]:
        starts = range(0, columns, _TOGETHER)
        return [(slice(f, f + 1), slice(c, c + _TOGETHER)) for f in range(len(self.laplace.s)) for c in starts]

    @cached_property
    def green(self) -> Array:
        """G Cᵀ, as (s, mode, sensor)."""
        return self.sweep(super().receiver_field, self.unit_sources(), self.space.size, self.space.size)

    def receiver_field(self, s: Array, values: Array) -> Array:
        (index,) = np.flatnonzero(self.laplace.s == s.item())
        return (self.green[index] @ values[..., 0])[..., None]

    def field(self, s: Array, sources: Array) -> Array:
        return self.receiver_field(s, sources * self.layout.sensors.weights[:, None, None])

    def nd_map(self, lazy: bool = False, beyond: bool = False) -> TraceMap:
        """Without the fine detail of points."""
        traces = np.array([self.coupling.observe(fields) for fields in self.green])
        return TraceMap(self.laplace, Transfer(traces * self.layout.sensors.weights))


class TonePlan(Plan):
    """The sources of a plan, at some of their frequencies."""

    def __init__(self, plan: Plan, tones: Tones, tolerance: float) -> None:
        self.layout, self.records, self.tolerance, self.tones = plan.layout, plan.records, tolerance, tones
        omega, self._resolved = np.sort(tones.s.imag), {}
        self.spectrum = replace(plan.spectrum, omega=omega, power=np.full(len(omega), 1 / len(omega)), still_on=False)

    def on(self, medium: Medium, space: Space, linear: bool = False) -> Propagator:
        return TonePropagator(self.tones, medium, space, self.layout, self.spectrum, self.tolerance, self.records)
