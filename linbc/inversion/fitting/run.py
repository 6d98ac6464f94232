"""The nonlinear fit of one case: Gauss–Newton on a band that opens from low frequencies up, with a verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...controls.rays import longest_travel_time
from ...forward.records import rms
from ...media.medium import slowness
from ...media.series import Series
from ...numerics import filters
from ...numerics.tensor import Array
from ..estimate import Estimate, noise_factor
from ..misfit import series_band
from ..observations import Observations, masked
from .gauss_newton import Fit, Model
from .least_squares import sizes_of, whitening
from .stages import Recording, Stage, onset_of
from .uncertainty import Posterior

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
# A misfit, relative to the contrast, below which the steps of a rough Jacobian gain little for their cost.
_ROUGH_ENOUGH = 5e-4
# A larger misfit beyond the noise is taken for a wrong minimum.
_ALARM = 0.05
# Where the series rings, ρ is held above this share of the fitted medium's least.
_FLOOR = 0.1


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


@dataclass(frozen=True)
class _Effort:
    """When to stop stepping on a stage."""

    steps: int
    gain: float
    """The least share of the misfit that a step must promise."""
    enough: float
    """A misfit, relative to the contrast, that needs no further step."""


# An early band only has to bring the next one within reach.
_EARLY = _Effort(steps=12, gain=0.2, enough=5e-3)
# The whole record is fitted to ten or a hundred times the error of the solver that each pass uses.
_LOOSE = _Effort(steps=30, gain=0.05, enough=1e-3)
_TIGHT = _Effort(steps=30, gain=0.05, enough=1e-5)
# Blends of the records go first. They stop short of no accuracy, so that the records have little left to do.
_AHEAD = _Effort(steps=30, gain=0.1, enough=1e-5)


class Run:
    """The inversion of one case. It can be read as an estimate at any moment."""

    def __init__(
        self, observed: Observations, series: Series, model: Model, responses: Array, differences: Array, noise: Array
    ) -> None:
        self.observed, self.series, self.model = observed, series, model
        responses, differences = (masked(traces, observed.used) for traces in (responses, differences))
        weights = whitening(noise, sizes_of(differences, observed.used))
        sources = np.asarray(observed.sources, dtype=float) * weights[:, None, None]
        onset = onset_of(sources, observed.layout)
        weighted, changes = (traces * weights[:, None, None] for traces in (responses, differences))
        self.recording = Recording(observed.layout, sources, weighted, changes, noise * weights, onset, observed.used)
        self.blended = self.recording.blended()
        self.contrast = min(
            1.0, float(np.linalg.norm(weights * rms(differences)) / (np.linalg.norm(weights * rms(responses)) or 1))
        )
        self.x, self.band = np.zeros(model.basis.size), 0.0
        self.history: list[tuple[float, float]] = []
        self.fit: Fit | None = None
        self.lacks_low, self.verdict = False, "interrupted: pass this result as start to go on"

    def _fit(self, stage: Stage, x: Array) -> Fit:
        space = stage.plan.resolve(self.model.medium(x), self.observed.scheme, "trace").space
        return Fit(self.model, stage, space, x)

    def _misfit(self, fit: Fit, squares: float) -> float:
        """Relative to the part of the data that the background does not explain."""
        return math.sqrt(squares / (float(np.sum(fit.stage.responses**2)) * self.contrast**2 or 1))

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

    def _descend(self, fit: Fit, effort: _Effort) -> Iterator[None]:
        self.fit, enough = fit, max(effort.enough, self.observed.tolerance, _ROUGH_ENOUGH * fit.is_rough)
        self.history.append((self.band, self._misfit(fit, fit.current.squares)))
        for iterate in fit.steps(effort.steps, effort.gain, enough * self.contrast):
            self.x = iterate.x
            self.history.append((self.band, self._misfit(fit, iterate.squares)))
            yield

    def choose_start(self, candidates: list[Array]) -> None:
        """Start from whichever medium fits best, and skip the low bands if it leaves no doubt about the phase."""
        stage = self._last_stage(self.blended, self._tolerances()[0])
        fits = [self._fit(stage, x) for x in (self.x, *candidates)]
        best = min(fits, key=lambda fit: fit.current.squares)
        self.x = best.current.x
        close = min(_CLOSE, _CLOSE_TO_CONTRAST * self.contrast)
        if stage.beyond_noise(best.current.squares) < close**2 * np.sum(stage.responses**2):
            self.band = math.inf

    def steps(self) -> Iterator[None]:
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
                yield from self._descend(self._fit(stage, self.x), _EARLY)
            frequency *= _WIDENING
        self.band = min(self._top(), self.observed.plan.spectrum.band(_WEAK))
        fine = self._tolerances()[-1]
        blended = None
        if self.blended is not self.recording:
            blended = self._fit(self._last_stage(self.blended, fine), self.x)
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
                fit = Fit(self.model, stage, grid.space, self.x)
                if blended:
                    fit.inherit(blended)
                yield from self._descend(fit, effort)
            if self.misfit() * self.contrast > _BEYOND_SOLVER * error:
                break  # What is left is not the solver's error.
        stage.plan.space(self.model.medium(self.x), self.observed.scheme, "trace")
        self.verdict = self._verdict()

    def misfit(self) -> float:
        return (
            1.0 if self.fit is None else self._misfit(self.fit, self.fit.stage.beyond_noise(self.fit.current.squares))
        )

    def _verdict(self) -> str:
        if self.lacks_low:
            return (
                "unreliable: the pulses lack the low frequencies that fix the overall speed; "
                "use a broader pulse or a closer background"
            )
        if self.misfit() > _ALARM:
            return (
                f"not converged: a misfit of {self.misfit():.0%} remains beyond the noise, as in a wrong minimum; "
                "check the domain, the units and the signs, try another background, or ask for more modes"
            )
        if self.fit is None or not self.fit.settled:
            return "not converged: the misfit was still falling at the last step; pass this result as start to go on"
        return "converged"

    def posterior(self) -> Posterior | None:
        """Of the series of ρ, from that of x by δρ = ρ δ(log ρ). There is none before a first step."""
        basis, fit = self.model.basis, self.fit
        if fit is None or fit.linearized is None:
            return None
        (normal, penalty), stage = fit.linearized, fit.stage
        variance = stage.unit_variance if self.observed.noise_is_given else fit.current.squares / stage.count
        return Posterior(normal, basis, self.x, penalty, basis.weighted_to_series(self.model.rho(self.x)), variance)

    def estimate(self, final: bool) -> Estimate:
        rho, posterior, size = self.model.rho(self.x), self.posterior(), self.series.size
        least, most = (float(bound(rho.values[self.model.inside])) for bound in (np.min, np.max))
        covariance = np.eye(size) * most**2 / size if posterior is None else posterior.covariance
        if final and posterior is not None and self.verdict == "converged":
            posterior.check()
        change = self.series.project(rho) - self.series.project(self.observed.background.rho)
        bands, misfits = np.array(self.history or [(self.band, 1.0)]).T
        extras = {
            "converged": ((), np.int8(self.verdict == "converged")),
            "misfit_history": (("step",), misfits),
            "band_history": (("step",), bands),
            "iterate": (tuple(f"iterate_{axis}" for axis in self.observed.box.axes), rho.values),
        }
        return Estimate(
            self.series,
            change,
            noise_factor(covariance),
            self.misfit(),
            extras,
            _FLOOR * least,
            self.verdict,
        )
