"""All that a reconstruction may see: sources, responses and the background."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.sensors import Points
from ..discretizations import Discretization
from ..errors import InputError
from ..forward.planning import Plan
from ..forward.records import Labels, Layout, require_finite
from ..forward.resolution import Scheme, as_scheme
from ..media.medium import Medium, default_tolerance, from_variables
from ..numerics.chunks import is_lazy, over_chunks
from ..numerics.tensor import Array
from ..surveys.designed import Designed
from ..surveys.probes import PROBE_DIMS, background_of
from .background import less_background
from .clipping import clipped
from .instrument import false_offsets
from .noise import periodogram
from .summary import Summary, masked, scan, used_share

__all__ = ["Observations", "Summary", "masked", "periodogram", "require_sound", "response_name", "used_share"]

# Recorded traces are seldom known to more digits, so no solver is asked for more.
_FINEST = 1e-8
# A sensor fires if its source is above this share of the record's strongest. Less is cross-talk or noise.
_FIRING = 0.1
# Where over this share of the sensors fire together, each one's own field is a small part of its trace.
_MOST_FIRING = 0.5


def listening(_: slice, sources: Array) -> Array:
    """The sensors (record, boundary) that do not fire; or all, where so many fire that they act as one source."""
    energy = np.einsum("rtb,rtb->rb", sources, sources)
    firing = energy > _FIRING**2 * energy.max(1, keepdims=True)
    return ~firing | (firing.mean(1, keepdims=True) > _MOST_FIRING)


def require_sound(sizes: Array) -> None:
    if not sizes.any():
        raise InputError("the sources are zero throughout: check that the right columns or variables were read")


def response_name(data: xr.Dataset) -> str:
    present = [name for name in ("response", "response_dot") if name in data.variables]
    if not present:
        raise InputError(
            "the data have no response or response_dot: simulate them, or add your own with "
            "survey.assign(response=(survey.source.dims, traces))"
        )
    if len(present) > 1:
        raise InputError("the data have both response and response_dot: drop one with .drop_vars()")
    return present[0]


def _require_played_sensors(response: xr.Variable) -> None:
    played, kept = response.attrs.get("sensors", 0), response.sizes.get("boundary", 0)
    if kept < played:
        raise InputError(
            f"the survey was played on {played} sensors and the data hold {kept}, but the others drove the body too: "
            "keep all sensors, or select them before the survey is played"
        )


class Observations:
    """A dataset as plain arrays. Dimensions that only the responses have, such as noise, become cases."""

    def __init__(
        self,
        data: xr.Dataset,
        background: Medium | None = None,
        discretization: Discretization | Scheme = "chebyshev",
        noise_std: Any = None,
    ) -> None:
        """Under a background other than its own, a survey counts as recorded traces, and its baseline is of no use."""
        self.background = background_of(data, background)
        self.body, self.box = self.background.body, self.background.box
        foreign = background is not None and from_variables(data) not in (None, background)
        self.designed = None if foreign else Designed.of(data)
        self.modes, self.series = data.attrs.get("modes"), data.attrs.get("series", "cosine")
        self.sweep_noise: float | None = data.attrs.get("sweep_noise")
        """If these pulses stand for a sweep: its scatter, as a share of the wave that goes in."""
        self.scheme = discretization if isinstance(discretization, tuple) else as_scheme(discretization, self.body)
        self.name = response_name(data)
        source, variable = data["source"], data.variables[self.name]
        _require_played_sensors(variable)
        self._labels = labels = Labels.of(source, self.body, PROBE_DIMS)
        self.layout: Layout = labels.layout
        self.records = dict(zip(labels.dims, labels.shape, strict=True))
        self.sources = labels.unpack(source.variable, "the source")[:, 0]
        self.measured = labels.unpack(variable, self.name)
        self.cases = {dim: variable.sizes[dim] for dim in labels.extra_dims(variable)}
        self.case_coords = {n: c for n, c in data.coords.variables.items() if c.dims and set(c.dims) <= set(self.cases)}
        self.baseline = None
        if self.name == "response" and "baseline" in data.variables and not foreign:
            self.baseline = self._per_case(data.variables["baseline"], "baseline")
            if not is_lazy(self.baseline) and not self.baseline.any() and self.measured.any():
                raise InputError(
                    "the baseline is zero throughout: give the same shots in the background, or drop it; "
                    "if the response is a difference already, call it response_dot"
                )
        self.tolerance = float(data.attrs.get("tolerance", max(default_tolerance(self.box), _FINEST)))
        self._remove_source_offsets()
        self.plan = Plan(self.sources, self.layout, self.tolerance)
        require_sound(self.plan.spectrum.power)
        self.noise_is_given = noise_std is not None
        self.given_noise = None if noise_std is None else self._checked_noise(noise_std)

    def _remove_source_offsets(self) -> None:
        if self.designed or self.name != "response" or self.box.ndim > 1 or is_lazy(self.sources):
            return
        sources, responses = np.asarray(self.sources, dtype=float), np.asarray(self.measured[:, 0], dtype=float)
        require_finite(sources, "the source")
        if (levels := false_offsets(sources, responses, self.layout, self.background)) is not None:
            self.sources = sources - levels

    def until(self, samples: int, records: slice = slice(None)) -> "Observations":
        """The same, with only the first samples of some records."""
        if samples == self.layout.nt and records == slice(None):
            return self
        early = copy.copy(self)
        early.__dict__.pop("differences", None)
        early.layout = replace(self.layout, nt=samples)
        early.sources, early.measured = self.sources[records, :samples], self.measured[records, :, :samples]
        early.baseline = None if self.baseline is None else self.baseline[records, :, :samples]
        early.given_noise = None if self.given_noise is None else self.given_noise[records]
        if records != slice(None):
            early.used, early.listening = self.used[records], self.listening[records]
        early.plan = Plan(early.sources, early.layout, self.tolerance)
        return early

    def of_case(self, case: int) -> "Observations":
        one = copy.copy(self)
        one.__dict__.pop("differences", None)
        one.measured, one.cases, one.case_coords = self.measured[:, case : case + 1], {}, {}
        if self.baseline is not None and self.baseline.shape[1] > 1:
            one.baseline = self.baseline[:, case : case + 1]
        if self.given_noise is not None:
            one.given_noise = self.given_noise[:, case : case + 1]
        return one

    def _per_case(self, variable: xr.Variable, name: str) -> Any:
        if self._labels.extra_dims(variable) not in ((), tuple(self.cases)):
            raise InputError(f"{name} has dimensions {variable.dims}: give it those of the source or of the response")
        return self._labels.unpack(variable, name)

    def _checked_noise(self, noise_std: Any) -> Array:
        sizes = self.records | self.cases
        try:
            variable = noise_std.variable if isinstance(noise_std, xr.DataArray) else xr.Variable((), float(noise_std))
            values = np.array(variable.set_dims(sizes).values, dtype=float).reshape(self.measured.shape[:2])
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                f"noise_std must be a number of at least 0, or a DataArray of such over some of {tuple(sizes)}"
            )
        return values

    @cached_property
    def listening(self) -> Array:
        """The traces (record, boundary) that a model can predict.

        The field of a point is singular there, so what a sensor records while it fires depends on its size and on the
        grid.
        """
        if isinstance(self.layout.sensors, Points) and self.box.ndim > 1:
            return np.concatenate(over_chunks(listening, [self.sources], "sources"))
        return np.ones((len(self.sources), self.layout.sensors.size), bool)

    @cached_property
    def clipped(self) -> Array:
        """In 2D and 3D, the traces that have clipped samples in any case."""
        result = np.zeros((len(self.sources), self.layout.sensors.size), bool)
        if self.box.ndim > 1 and self.name == "response" and not is_lazy(self.measured):
            for traces in (self.measured, self.baseline):
                if traces is not None and not is_lazy(traces):
                    result |= np.any([clipped(case).any(1) for case in traces.swapaxes(0, 1)], 0)
        return result

    @cached_property
    def used(self) -> Array:
        """Which traces a fit may use. What a model cannot predict cancels against a baseline."""
        if self.name == "response" and self.baseline is None:
            return self.listening & ~self.clipped
        return ~self.clipped

    @cached_property
    def differences(self) -> Any:
        """The responses less the background's, as (record, case, t, boundary)."""
        if self.name == "response_dot":
            return self.measured
        if self.baseline is not None:
            return self.measured.astype(float, copy=False) - self.baseline
        return less_background(self.background, self.scheme, self.plan, self.sources, self.measured, self.used)

    def scan(self, task: Callable[..., Any] | None = None, multiple: int = 1) -> tuple[Summary, Any]:
        """One pass over the differences, which also gives the `sum_chunks` of task(part, sources, differences)."""
        return scan(self, task, multiple)
