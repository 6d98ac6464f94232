"""What a method takes: pairs of a source and its response."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...bodies.box import Box
from ...bodies.protocol import Body
from ...forward.planning import Plan
from ...forward.records import Layout
from ...media.medium import Medium
from ...numerics.tensor import Array
from ...surveys.designed import Designed
from ..findings import Finding
from .background import exact_nd_map, less_background
from .instrument import Instrument
from .observations import Observations


def masked(traces: Any, used: Array) -> Any:
    """Traces (record, ..., t, boundary) with zeros for those that are not `used` (record, boundary)."""
    return traces if used.all() else np.where(np.expand_dims(used, tuple(range(1, traces.ndim - 1))), traces, 0.0)


def used_fraction(used: Array) -> Array:
    """Of each record's traces. It is never zero, so that it can divide a mean over all of them."""
    return np.maximum(used.sum(1), 1) / used.shape[1]


@dataclass(frozen=True, eq=False)
class Records:
    """A selection from the observations, with the changes that `corrections.py` makes. Arrays are as they are there."""

    observed: Observations
    background: Medium
    layout: Layout
    tolerance: float
    sources: Any
    responses: Any
    is_full: bool
    """Whether the responses are whole waves, and not differences from the background's."""
    baseline: Any | None
    noise_std: Array | None
    listening: Array
    """The traces (record, boundary) that a model can predict."""
    used: Array
    """Those that count. What a model cannot predict cancels against a baseline."""
    lost: Array
    """Those that were not recorded, or are spoiled. They do not count, and hold what the others predict."""
    unfilled: Array
    """Those of the lost that no others predict."""
    clipped: Array | None = None
    """On a line, the samples of the responses that lie at the saturation level or in a long gap."""
    findings: tuple[Finding, ...] = ()
    """What the corrections have found."""

    @property
    def body(self) -> Body:
        return self.background.body

    @property
    def box(self) -> Box:
        return self.background.box

    @property
    def designed(self) -> Designed | None:
        return self.observed.designed

    @property
    def cases(self) -> range:
        return range(self.responses.shape[1])

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.sources, self.layout, self.tolerance)

    @cached_property
    def subtracted(self) -> tuple[Any, list[Finding]]:
        """The `differences`, and what was found of their error."""
        if not self.is_full:
            return self.responses, []
        if self.baseline is not None:
            return self.responses.astype(float, copy=False) - self.baseline, []
        return less_background(
            self.background, self.observed.scheme, self.plan, self.sources, self.responses, self.used
        )

    @property
    def differences(self) -> Any:
        """The responses less the background's."""
        return self.subtracted[0]

    def responses_of(self, medium: Medium, instrument: Instrument = Instrument()) -> Array:  # noqa: B008
        """What a medium would answer to the sources, as (record, t, boundary)."""
        sources = np.asarray(self.sources, dtype=float)
        operator = exact_nd_map(medium, self.observed.scheme, self.plan, sources)
        return operator(instrument.passed(sources, self.layout.dt)) + instrument.offset

    def select(self, records: Any = slice(None), case: int | None = None, samples: int | None = None) -> "Records":
        """Some of the records, one of the cases, or the first samples."""
        nt = self.layout.nt if samples is None else samples
        if isinstance(records, slice) and records == slice(None) and case is None and nt == self.layout.nt:
            return self

        def cut(values: Any) -> Any:
            if values is None:
                return None
            values = values[records]
            values = values if case is None or values.shape[1] == 1 else values[:, case : case + 1]
            return values[:, :, :nt] if values.ndim > 2 else values

        return replace(
            self,
            layout=replace(self.layout, nt=nt),
            sources=self.sources[records][:, :nt],
            **{name: getattr(self, name)[records] for name in ("listening", "used", "lost", "unfilled")},
            **{name: cut(getattr(self, name)) for name in ("responses", "baseline", "noise_std", "clipped")},
        )
