"""The nonlinear fit in an open disc."""

import math
from collections.abc import Iterator

import numpy as np

from ...forward.tones import TonePlan
from ...numerics.tensor import Array, along
from ..observations import Observations
from ..transducers import transducers_at
from .model import Model
from .run import ALARM, Effort, Run
from .stages import Recording, Stage
from .tones import band_for, basis_at, last_tones, tones_at

# Each early frequency is this much higher than the last.
_RISING = 1.8
# The solver's tolerances for the early frequencies and for the last.
_ROUGH, _FINE = 3e-3, 1e-3
# A first frequency with more periods across the body may already have slipped by one.
_LOW_ENOUGH = 1.5
# Without a baseline, elements or another solver miss the whole wave by about this share, and the error bars show it.
# A wave that has slipped by a period leaves a misfit above the second figure.
_UNCALIBRATED, _SLIPPED = 0.015, 0.15
_EARLY, _LAST_FIT = Effort(steps=6, gain=0.3, enough=2e-2, is_early=True), Effort(steps=12, gain=0.2, enough=2e-3)


class ToneStage(Stage):
    """A recording at a few frequencies, freed of the elements' own response where the baseline shows it."""

    is_narrow = True

    def __init__(self, recording: Recording, observed: Observations, case: int, omega: Array, tolerance: float) -> None:
        layout, self.used = recording.layout, recording.used
        tones = tones_at(observed, omega)
        gains = transducers_at(observed, tones.s).gains[case]
        self.sources = along(tones.analysis(layout, gains), recording.sources, 1)
        self.differences, self.ones = (
            along(tones.analysis(layout), a, 1) for a in (recording.differences, recording.ones)
        )
        self.layout, self.plan = layout, TonePlan(observed.plan, tones, tolerance)
        self.signal, self.share, self.unit_variance = float(np.sum(self.differences**2)), 1.0, 1.0
        self.noise = 2 * len(omega) * float(self.used.sum(1) @ recording.noise**2)
        self.count = 2 * len(omega) * float(self.used.sum())


class RingRun(Run):
    """The nonlinear fit, one frequency at a time from the lowest up, with only as many unknowns as each sees."""

    def _stage(self, omega: Array, tolerance: float) -> ToneStage:
        basis = basis_at(self.observed, self.series, omega.max())
        if basis.size != self.model.basis.size:
            self.x, self.model = basis.project(self.model.basis.field(self.x)), Model(self.observed.background, basis)
            self.fit = None
        self.band = float(omega.max())
        return ToneStage(self.recording, self.observed, self.case, omega, tolerance)

    def _steps(self) -> Iterator[bool]:
        lowest, highest = band_for(self.observed, self.series)
        omega = max(lowest, self.band)
        while omega * math.sqrt(_RISING) < highest:
            yield from self._descend(self.fit_to(self._stage(np.array([omega]), _ROUGH), self.x), _EARLY)
            omega *= _RISING
        stage = self._stage(
            last_tones(self.observed, self.series, self._summary, self.case), max(self.observed.tolerance, _FINE)
        )
        yield from self._descend(self.fit_to(stage, self.x), _LAST_FIT)
        if self.observed.baseline is None:
            self.alarm = float(np.clip(_UNCALIBRATED / (self.contrast or 1), ALARM, _SLIPPED))
        periods = lowest * self.model.travel_time(self.x) / (2 * math.pi)
        self.lacks_low = periods > _LOW_ENOUGH and self.misfit() > self.alarm
