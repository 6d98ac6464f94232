"""All that a reconstruction may see: sources, responses and the background, as the user gave them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...discretizations import Discretization
from ...errors import InputError
from ...forward.records import Labels, Layout
from ...forward.resolution import Scheme, as_scheme
from ...media.medium import Medium, default_tolerance, from_variables
from ...numerics.chunks import is_lazy
from ...numerics.tensor import Array, frozen
from ...surveys.designed import Designed
from ...surveys.probes import PROBE_DIMS, background_of

# Recorded traces are seldom known to more digits, so no solver is asked for more.
_FINEST = 1e-8


@dataclass(frozen=True, eq=False)
class Cases:
    """The dimensions that only the responses have, such as noise. Each entry is reconstructed on its own."""

    sizes: dict[Hashable, int]
    coords: dict[Hashable, xr.Variable]

    @classmethod
    def of(cls, data: xr.Dataset, dims: tuple[Hashable, ...]) -> "Cases":
        coords = {name: c for name, c in data.coords.variables.items() if c.dims and set(c.dims) <= set(dims)}
        return cls({dim: data.sizes[dim] for dim in dims}, coords)

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    def index(self, case: int) -> dict[Hashable, int]:
        return dict(zip(self.sizes, map(int, np.unravel_index(case, tuple(self.sizes.values()))), strict=True))


@dataclass(frozen=True, eq=False)
class Observed:
    """What all kinds of data have."""

    background: Medium
    scheme: Scheme
    cases: Cases
    name: str
    """Of the responses: "response" for whole waves, and "response_dot" for differences from the background's."""
    designed: Designed | None

    def coords(self) -> dict[str, tuple[str, Array]]:
        """Those that a result keeps."""
        return {}


@dataclass(frozen=True, eq=False)
class Observations(Observed):
    """A dataset of traces on the boundary as plain arrays, in memory or Dask's. Nothing changes them."""

    tolerance: float
    layout: Layout
    sizes: dict[Hashable, int]
    """Of the dimensions that make up the records."""
    sources: Any
    """As (record, t, boundary)."""
    responses: Any
    """As (record, case, t, boundary)."""
    baseline: Any | None
    noise_std: Array | None
    """As (record, case), if the user gave it."""
    attrs: dict[Hashable, Any]

    @classmethod
    def read(
        cls,
        data: xr.Dataset,
        background: Medium | None = None,
        discretization: Discretization | Scheme = "chebyshev",
        noise_std: Any = None,
    ) -> "Observations":
        """Under a background other than its own, a survey counts as recorded traces, and its baseline is of no use."""
        medium = background_of(data, background)
        is_foreign = background is not None and from_variables(data) not in (None, background)
        scheme = discretization if isinstance(discretization, tuple) else as_scheme(discretization, medium.body)
        name = response_name(data)
        source, variable = data["source"], data.variables[name]
        _require_played_sensors(variable)
        labels = Labels.of(source, medium.body, PROBE_DIMS)
        sizes, cases = dict(zip(labels.dims, labels.shape, strict=True)), Cases.of(data, labels.extra_dims(variable))
        sources = _read_only(labels.unpack(source.variable, "the source")[:, 0])
        responses, baseline = _read_only(labels.unpack(variable, name)), None
        if name == "response" and "baseline" in data.variables and not is_foreign:
            baseline = _baseline(data.variables["baseline"], labels, cases, responses)
        return cls(
            medium,
            scheme,
            cases,
            name,
            None if is_foreign else Designed.of(data),
            float(data.attrs.get("tolerance", max(default_tolerance(medium.box), _FINEST))),
            labels.layout,
            sizes,
            sources,
            responses,
            baseline,
            None if noise_std is None else checked_noise(noise_std, sizes | cases.sizes).reshape(responses.shape[:2]),
            dict(data.attrs),
        )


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


def checked_noise(noise_std: Any, sizes: dict[Hashable, int]) -> Array:
    try:
        variable = noise_std.variable if isinstance(noise_std, xr.DataArray) else xr.Variable((), float(noise_std))
        values = np.array(variable.set_dims(sizes).values, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(
            f"noise_std must be a number of at least 0, or a DataArray of such over some of {tuple(sizes)}"
        )
    return values


def _read_only(traces: Any) -> Any:
    return traces if is_lazy(traces) else frozen(traces.view())


def _baseline(variable: xr.Variable, labels: Labels, cases: Cases, responses: Any) -> Any:
    if labels.extra_dims(variable) not in ((), tuple(cases.sizes)):
        raise InputError(f"baseline has dimensions {variable.dims}: give it those of the source or of the response")
    baseline = labels.unpack(variable, "baseline")
    if not baseline[0].any() and not baseline.any() and responses.any():
        raise InputError(
            "the baseline is zero throughout: give the same shots in the background, or drop it; "
            "if the response is a difference already, call it response_dot"
        )
    return _read_only(baseline)


def _require_played_sensors(response: xr.Variable) -> None:
    played, kept = response.attrs.get("sensors", 0), response.sizes.get("boundary", 0)
    if kept < played:
        raise InputError(
            f"the survey was played on {played} sensors and the data hold {kept}, but the others drove the body too: "
            "keep all sensors, or select them before the survey is played"
        )
