"""All that a reconstruction may see: sources, responses and the background."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from ..discretizations import Discretization
from ..errors import InputError, warn
from ..forward.planning import Plan
from ..forward.propagator import TraceMap
from ..forward.records import Labels, Layout, require_finite, rms
from ..forward.resolution import Scheme, as_scheme
from ..forward.spectrum import blend_weights
from ..media.medium import Medium, default_tolerance, from_variables
from ..numerics import fft, windows
from ..numerics.chunks import is_lazy, map_chunks, over_chunks
from ..numerics.tensor import Array, frozen
from ..surveys.designed import Designed
from ..surveys.probes import PROBE_DIMS, background_of

_BLENDS = 2
_FADE = 14.0
_NOISIEST = 0.5


@lru_cache(maxsize=8)
def _fade_out(nt: int) -> Array:
    window = windows.ramp(np.linspace(2, 0, nt), _FADE)
    return frozen(window / np.linalg.norm(window))


def periodogram(traces: Array, dt: float) -> tuple[Array, Array]:
    """Frequencies, and the mean power over sensors of traces (..., t, boundary), faded out at their end.

    White noise of variance σ² has the power σ² at every frequency.
    """
    nt = traces.shape[-2]
    length = fft.fast_length(nt)
    spectra = fft.rfft(np.swapaxes(traces, -1, -2) * _fade_out(nt), length)
    return fft.frequencies(length, dt), (spectra.real**2 + spectra.imag**2).mean(-2)


@dataclass(frozen=True)
class Summary:
    """What one pass learns of the differences, whose leading axes are (record, case)."""

    noise: Array
    """The standard deviation of each record's noise."""
    blend_weights: Array
    blended_sources: Array
    blended: Array


def _summarize(
    task: Callable[..., Any] | None,
    weights: Array,
    quiet: float,
    dt: float,
    name: str,
    part: slice,
    sources: Array,
    data: Array,
) -> tuple[Any, ...]:
    noise = np.empty(data.shape[:2])
    for rows in np.array_split(np.arange(len(data)), min(len(data), 1 + data.size // 200_000)):
        block = data[rows[0] : rows[-1] + 1]
        require_finite(block, name)
        omega, power = periodogram(block, dt)
        noise[rows] = np.sqrt(power[..., omega > quiet].mean(-1))
    size = rms(sources)
    weights = weights[:, part] / np.where(size > 0, size, np.inf)
    blends = (np.tensordot(weights, traces, 1) for traces in (sources, data))
    return noise, weights, *blends, task and task(part, sources, data)


def _less_response(background: TraceMap, _: slice, sources: Array, responses: Array) -> Array:
    return responses - background(sources)[:, None]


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
        self.scheme = discretization if isinstance(discretization, tuple) else as_scheme(discretization, self.body)
        self.name = response_name(data)
        source, variable = data["source"], data.variables[self.name]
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
        self.tolerance = float(data.attrs.get("tolerance", max(default_tolerance(self.box), 1e-8)))
        self.plan = Plan(self.sources, self.layout, self.tolerance)
        require_sound(self.plan.spectrum.power)
        self.noise_is_given = noise_std is not None
        self._given_noise = None if noise_std is None else self._checked_noise(noise_std)

    def until(self, samples: int) -> "Observations":
        """The same, with only the first samples of each record."""
        early = copy.copy(self)
        early.__dict__.pop("differences", None)
        early.layout = replace(self.layout, nt=samples)
        early.sources, early.measured = self.sources[..., :samples, :], self.measured[..., :samples, :]
        early.baseline = None if self.baseline is None else self.baseline[..., :samples, :]
        early.plan = Plan(early.sources, early.layout, self.tolerance)
        return early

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
    def differences(self) -> Any:
        """The responses less the background's, as (record, case, t, boundary)."""
        if self.name == "response_dot":
            return self.measured
        if self.baseline is not None:
            return self.measured.astype(float, copy=False) - self.baseline
        arrays = [self.sources, self.measured]
        background = self.plan.propagator(self.background, self.scheme, "trace").nd_map(any(map(is_lazy, arrays)))
        return map_chunks(partial(_less_response, background), arrays, self.measured.shape, "background")

    def scan(self, task: Callable[..., Any] | None = None, multiple: int = 1) -> tuple[Summary, list[Any]]:
        """One pass over the differences, which also gives task(part, sources, differences) for each chunk.

        The noise is read from the frequencies above the sources' band, where nothing else lies.
        """
        dt, weights = self.layout.dt, blend_weights(len(self.sources), _BLENDS, seed=1)
        quiet = min(self.plan.spectrum.band(1e-5) + 4 * _FADE / self.layout.duration, 0.85 * math.pi / dt)
        work = partial(
            _summarize, task, weights, quiet, dt, self.name if self.baseline is None else "response or baseline"
        )
        noise, scaled, sources, data, results = zip(
            *over_chunks(work, [self.sources, self.differences], "reconstruct", multiple), strict=True
        )
        level = np.concatenate(noise) if self._given_noise is None else self._given_noise
        if self._given_noise is None:
            self._check_noise(level)
        return Summary(level, np.hstack(scaled), np.sum(sources, 0), np.sum(data, 0)), list(results)

    def _check_noise(self, level: Array) -> None:
        """Samples that were reshaped out of their order look like noise, but not like the noise of the error bars."""
        size = np.linalg.norm(rms(np.asarray(self.measured[:8], dtype=float)), axis=0)
        if (np.linalg.norm(level[:8], axis=0) > _NOISIEST * size).any():
            warn(
                f"the {self.name} looks like little but noise: check that its samples were not reshaped out of order, "
                "or give noise_std if it is that noisy"
            )
