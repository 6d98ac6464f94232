"""The nonlinear fit in time, on a band that opens from low frequencies up."""

import math
from collections.abc import Iterator

import numpy as np

from ...controls.rays import longest_travel_time
from ...forward.records import rms
from ...media.medium import slowness
from ...media.series import Series
from ...numerics import filters
from ...numerics.tensor import Array
from ..instrument import Calibration
from ..misfit import series_band
from ..observations import Observations
from .gauss_newton import Fit
from .run import ALARM, Effort, Run
from .stages import Recording, Stage
from .whitening import Whitener, audible, is_level, residual_power

# Each band is this much wider than the last. Faster widening ends in wrong minima on layered media.
_WIDENING = 1.6
# The first band fits this many radians in the record, and the last early one stays below this share of the top.
_LEAST_RADIANS, _LAST_EARLY = 6, 0.6
# The crossings that an early stage keeps. Later echoes are the first to slip by a period.
_ECHOES = 3.0
# The shares of the sources' amplitude at which their band ends for the early stages, and for the last.
_STRONG, _WEAK = 1e-2, 1e-4
# The last stage's filter is centred at this multiple of the top frequency, and has this share of it as its width.
_CUTOFF, _EDGE = 1.3, 0.35
# Where the sources end sooner it only removes noise, and lies beyond their band by the same two measures.
_WIDE_CUTOFF, _WIDE_EDGE = 1.25, 0.5
# The share of the record that this filter may cost, and the crossings that a lone sensor must keep, with a margin.
_DELAYED, _THERE_AND_BACK = 1 / 3, 2.5
# The quantile of ρ that stands for the faster parts. Its least value may be a ripple.
_FASTER = 0.1
# The solver's tolerances for the two passes, as shares of the contrast, and the finest that it is asked for.
_PASSES, _FINEST = (1e-4, 1e-7), 1e-10
# The grids that a pass may try, and the multiple of the solver's error above which a finer solver cannot help.
_GRIDS, _BEYOND_SOLVER = 3, 30
# A start leaves no doubt about the phase if its misfit is below these shares of the responses and of the contrast.
_CLOSE, _CLOSE_TO_CONTRAST = 0.1, 0.3
# From this relative deviation on it pays to weight each frequency by what the fit leaves there.
_WORTH_WEIGHTING = 2e-3
# An analyser's errors lie mostly in the reflections, which a profile mimics more than it leaves: by about this factor.
_UNSEEN_IN_SWEEPS = 2.0
# An early band only has to bring the next one within reach.
_EARLY = Effort(steps=12, gain=0.2, enough=5e-3, is_early=True)
# The whole record is fitted to ten or a hundred times the error of the solver that each pass uses.
_LOOSE = Effort(steps=30, gain=0.05, enough=1e-3)
_TIGHT = Effort(steps=30, gain=0.05, enough=1e-5)
# Blends of the records go first. They stop short of no accuracy, so that the records have little left to do.
_AHEAD = Effort(steps=30, gain=0.1, enough=1e-5)


def _least_width(observed: Observations, onset: float) -> float:
    """A filter with a sharper edge would delay out of the record too much of it, or a lone sensor's deepest echoes."""
    listened = observed.layout.duration - onset
    spare = _DELAYED * listened
    if observed.layout.sensors.size == 1:
        spare = min(spare, listened - _THERE_AND_BACK * longest_travel_time(observed.background))
    return filters.delay(spare, max(observed.tolerance, _FINEST)) if spare > 0 else math.inf


def top_frequency(observed: Observations, series: Series, onset: float, speedup: float) -> float:
    """The frequency up to which the data are fitted, where waves are so much faster than in the background."""
    return max(
        series_band(series, observed) * speedup * math.sqrt(observed.box.ndim), _least_width(observed, onset) / _EDGE
    )


class BandRun(Run):
    def calibrate(self, calibration: Calibration) -> None:
        super().calibrate(calibration)
        self.blended = self.recording.blended()

    @property
    def variance(self) -> float:
        """What a sweep's calibration leaves is no noise: it comes with the echoes, and in their band."""
        assert self.fit is not None
        if (noise := self.observed.sweep_noise) is None:
            return super().variance
        beyond = self.fit.current.squares - noise**2 * float(np.sum(self.fit.stage.responses**2))
        return super().variance + _UNSEEN_IN_SWEEPS * max(beyond, 0) / self.series.size

    def whole_stage(self) -> Stage:
        """The whole record, under the loose solver."""
        return self._last_stage(self.blended, self._tolerances()[0])

    def _top(self) -> float:
        """The frequency that resolves the modes in the faster parts of the current medium."""
        fast = math.sqrt(np.quantile(self.model.rho(self.x).values[self.model.inside], _FASTER))
        return top_frequency(
            self.observed, self.series, self.recording.onset, slowness(self.observed.background) / fast
        )

    def _tolerances(self) -> list[float]:
        """The solver's, for a first pass over the whole record and for any second."""
        return list(dict.fromkeys(max(self.observed.tolerance, share * self.contrast, _FINEST) for share in _PASSES))

    def _last_stage(self, recording: Recording, tolerance: float) -> Stage:
        band, top, onset = self.observed.plan.spectrum.band(_WEAK), self._top(), self.recording.onset
        cutoff, width = (_CUTOFF * top, _EDGE * top) if 2 * top < band else (_WIDE_CUTOFF * band, _WIDE_EDGE * band)
        # A filter would cost a survey the end of its record, and saves it nothing.
        if 2 * top >= band and (
            band * self.observed.layout.dt > math.pi / 4 or width < _least_width(self.observed, onset)
        ):
            cutoff = math.inf
        return Stage(recording, cutoff, width, self.observed.layout.duration, tolerance)

    def choose_start(self, candidates: list[Array]) -> None:
        """Start from whichever medium fits best, and skip the low bands if it leaves no doubt about the phase."""
        stage = self.whole_stage()
        fits = [self.fit_to(stage, x) for x in (self.x, *candidates)]
        best = min(fits, key=lambda fit: fit.current.squares)
        self.x = best.current.x
        close = min(_CLOSE, _CLOSE_TO_CONTRAST * self.contrast)
        if stage.beyond_noise(best.current.squares) < close**2 * np.sum(stage.responses**2):
            self.band = math.inf

    def _steps(self) -> Iterator[bool]:
        crossing = self.model.travel_time(self.x)
        frequency = max(math.pi / crossing, _LEAST_RADIANS / (self.observed.layout.duration - self.recording.onset))
        self.lacks_low = not Stage.early(self.recording, 2 * frequency, _ECHOES * crossing).is_audible
        frequency, close = max(frequency, self.band), self.band == math.inf
        while frequency < _LAST_EARLY * min(self._top(), self.observed.plan.spectrum.band(_STRONG)):
            stage, self.band = (
                Stage.early(self.blended, frequency, _ECHOES * self.model.travel_time(self.x)),
                frequency,
            )
            if stage.is_audible:
                yield from self._descend(self.fit_to(stage, self.x), _EARLY)
            frequency *= _WIDENING
        self.band = min(self._top(), self.observed.plan.spectrum.band(_WEAK))
        fine = self._tolerances()[-1]
        blended = None
        if self.blended is not self.recording:
            blended = self.fit_to(self._last_stage(self.blended, fine), self.x)
            yield from self._descend(blended, _AHEAD)
        for tolerance in [fine] if close else self._tolerances():
            stage, effort = self._last_stage(self.recording, tolerance), _TIGHT if tolerance == fine else _LOOSE
            for _ in range(_GRIDS):
                # The medium may have come to need a finer grid than it had at the start.
                grid = stage.plan.resolve(self.model.medium(self.x), self.observed.scheme, "trace")
                fit = self.fit
                if fit and fit.stage is stage and (grid.space.size <= fit.space.size or not fit.settled):
                    break
                error = max(tolerance, grid.error)
                fit = Fit(self.model, stage, grid.space, self.x, self.unknown)
                if blended:
                    fit.inherit(blended)
                yield from self._descend(fit, effort)
            if self.misfit() * self.contrast > _BEYOND_SOLVER * error:
                break  # What is left is not the solver's error.
        stage.plan.space(self.model.medium(self.x), self.observed.scheme, "trace")
        if self._reweight():
            yield from self._descend(self.fit_to(self._last_stage(self.recording, tolerance), self.x), _TIGHT)

    def _reweight(self) -> bool:
        """Weight recorded pulses by the spectrum of what is left, if that is not white and matters."""
        observed, posterior, layout = self.observed, self.posterior(), self.observed.layout
        if (
            observed.designed
            or observed.noise_is_given
            or observed.box.ndim > 1
            or posterior is None
            or self.fit is None
        ):
            return False
        if self.misfit() > ALARM or np.trace(posterior.covariance) < _WORTH_WEIGHTING**2 * np.sum(
            self.change(self.x) ** 2
        ):
            return False
        sources = np.asarray(observed.sources, dtype=float)
        predicted = observed.plan.on(self.model.medium(self.x), self.fit.space).nd_map()(sources)
        left = self.calibration.undone(self.responses, layout.dt) - predicted
        levels = rms(left) + np.finfo(float).tiny
        power, band = residual_power(left / levels[:, None, None], layout.dt), audible(sources, layout.dt)
        if is_level(power, band) and self._whitener is None:
            return False
        self._whitener, self._noise = Whitener(layout.nt, power, band), levels * abs(self.calibration.gain)
        self.calibrate(self.calibration)
        return True
