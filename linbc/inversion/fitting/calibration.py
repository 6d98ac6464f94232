"""The fit of the nuisance parameters alone, to records of a body that is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...forward.records import rms
from ...numerics.tensor import Array
from ..core.continuation import Fit, Step
from ..core.gauss_newton import Iterate, Stop
from ..core.priors import Tikhonov
from ..core.problem import Linearization, squares_of
from ..data.background import exact_nd_map
from ..data.records import Records, masked
from .nuisance import Nuisance

# So many records, evenly chosen, stand for all.
_RECORDS = 4


@dataclass(frozen=True, eq=False)
class Calibration:
    """The problem of some `recorded` traces, which `respond` gives for any θ but for their offset."""

    nuisance: Nuisance
    recorded: Array
    used: Array
    respond: Callable[[Array], Array]
    noise = 0.0

    @classmethod
    def of_baseline(cls, records: Records, case: int, names: tuple[str, ...], tolerance: float) -> "Calibration":
        chosen = np.unique(np.linspace(0, len(records.sources) - 1, _RECORDS).round().astype(int))
        few = replace(records.select(chosen, case), tolerance=tolerance)
        assert few.baseline is not None
        sources, recorded = np.asarray(few.sources, dtype=float), np.asarray(few.baseline[:, 0], dtype=float)
        maps = {few.background: exact_nd_map(few.background, few.observed.scheme, few.plan, sources)}
        nuisance = Nuisance.of(names, few, recorded, maps[few.background](sources))

        def respond(theta: Array) -> Array:
            if (medium := nuisance.medium(few.background, theta)) not in maps:
                maps[medium] = exact_nd_map(medium, few.observed.scheme, few.plan, sources)
            return maps[medium](nuisance.instrument(theta).passed(sources, few.layout.dt))

        return cls(nuisance, recorded, few.used & few.listening, respond)

    @property
    def count(self) -> float:
        return float(self.used.sum() * self.recorded.shape[1])

    def _weighted(self, traces: Array) -> Array:
        sizes = rms(masked(self.recorded, self.used))
        return masked(traces, self.used) / np.where(sizes > 0, sizes, np.inf)[:, None, None]

    def _predict(self, theta: Array) -> Array:
        return self._weighted(self.respond(theta) + self.nuisance.instrument(theta).offset)

    def at(self, x: Array) -> Linearization:
        predicted, recorded = self._predict(x), self._weighted(self.recorded)
        return Linearization(
            recorded - predicted, self.nuisance.columns(self._predict, x, predicted), squares_of(recorded)
        )

    def length(self, step: Array) -> float:
        return self.nuisance.length(step)

    def solved(self, enough: float) -> Iterate:
        start = min(0 * self.nuisance.guess, self.nuisance.guess, key=lambda theta: self.at(theta).squares)
        return Fit(start).finish([Step(self, Tikhonov(np.zeros(0)), Stop(steps=8, worth=0.01, enough=enough))])
