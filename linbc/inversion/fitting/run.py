"""The nonlinear fit of one case: Gauss–Newton on a band that opens from low frequencies up, with a verdict."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...bodies.curve import Curve
from ...controls.rays import longest_travel_time
from ...forward.records import rms
from ...media.medium import slowness
from ...media.series import Series
from ...numerics import filters
from ...numerics.tensor import Array
from ...numerics.work import require_memory
from ..estimate import Estimate, noise_factor
from ..instrument import REVERSED, Calibration, matched
from ..misfit import series_band
from ..observations import Observations, Summary, masked
from .economy import VISIBLE, basis_for, coarsened
from .gauss_newton import Fit
from .least_squares import sizes_of, whitening
from .model import Model
from .stages import Recording, Stage, onset_of
from .uncertainty import Posterior
from .whitening import Whitener, audible, is_level, residual_power, whitener_for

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
# Responses that differ from the background's by less than this share have not slipped by a period.
_IN_PHASE = 0.5
# A larger misfit beyond the noise is taken for a wrong minimum.
_ALARM = 0.05
# The relative change of the result over the last few steps. A fit that has had its time ends below the first figure, as
# it only reshapes detail beyond the modes. Above the second it has not converged.
_RECENT, _PATIENCE, _STILL, _DRIFTING = 3, 6, 3e-4, 3e-3
# From this relative deviation on it pays to weight each frequency by what the fit leaves there.
_WORTH_WEIGHTING = 2e-3
# Where the series rings, ρ is held above this share of the fitted medium's least.
_FLOOR = 0.1
# The basis holds detail up to this multiple of the top frequency, which rises if the medium proves faster.
_FINER = 2.5
# Bytes for each sample: eight copies of the data are held at once.
_BYTES = 64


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

    def __init__(self, observed: Observations, model: Model, background: Array, summary: Summary, case: int) -> None:
        """`background` holds the background's responses on our own grid."""
        self.observed, self.series, self.model, self.case = observed, model.basis.series, model, case
        self._background, self._noise = background, summary.noise[:, case]
        self._whitener = whitener_for(observed, summary, case)
        # Adding our own background response to a measured difference leaves out the other solver's error in it.
        self.responses = background + np.asarray(observed.differences[:, case], dtype=float)
        self.calibrate(Calibration())
        self.x, self.band = np.zeros(model.basis.size), 0.0
        self.history: list[tuple[float, float]] = []
        self.fit: Fit | None = None
        self.has_ended, self._drift = False, 0.0
        self.lacks_low, self.verdict = False, "interrupted: pass this result as start to go on"

    def calibrate(self, calibration: Calibration) -> None:
        """Take the instrument's errors out of the records, and weight them by their noise."""
        observed, noise, whiten = self.observed, self._noise / abs(calibration.gain), self._whitener
        sources, background = np.asarray(observed.sources, dtype=float), self._background
        differences = calibration.undone(self.responses, observed.layout.dt) - background
        ones = np.ones((*sources.shape[:2], 1))
        if whiten is not None:
            sources, background, ones = map(whiten, (sources, background, ones))
            differences = whiten.noisy(differences, noise)
        responses, differences = (masked(traces, observed.used) for traces in (background + differences, differences))
        weights = whitening(noise, sizes_of(differences, observed.used))
        sources, responses, differences, ones = (
            a * weights[:, None, None] for a in (sources, responses, differences, ones)
        )
        onset = onset_of(sources, observed.layout)
        self.recording = Recording(
            observed.layout, sources, responses, differences, noise * weights, onset, observed.used, ones
        )
        self.calibration, self.blended = calibration, self.recording.blended()
        self.contrast = min(1.0, float(np.linalg.norm(differences) / (np.linalg.norm(responses) or 1)))

    def match(self, unknown: tuple[str, ...]) -> Calibration:
        """Any gross gain and delay, as far as the background's own responses show them."""
        recorded, ours = (masked(traces, self.observed.used) for traces in (self.responses, self._background))
        latest = longest_travel_time(self.observed.background) / 2
        return matched(recorded, ours, self.observed.layout.dt, unknown, latest)

    def whole_stage(self) -> Stage:
        """The whole record, under the loose solver."""
        return self._last_stage(self.blended, self._tolerances()[0])

    def fit_to(self, stage: Stage, x: Array, unknown: tuple[str, ...] = ()) -> Fit:
        space = stage.plan.resolve(self.model.medium(x), self.observed.scheme, "trace").space
        return Fit(self.model, stage, space, x, unknown)

    def change(self, x: Array) -> Array:
        """The series of ρ − ρ₀."""
        return self.series.project(self.model.exact(x)) - self.series.project(self.observed.background.rho)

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
        trail = [self.change(self.x)] if effort is not _EARLY else []
        for iterate in fit.steps(effort.steps, effort.gain, enough * self.contrast):
            self.x = iterate.x
            self.history.append((self.band, self._misfit(fit, iterate.squares)))
            yield
            if trail:
                trail.append(self.change(self.x))
                self._drift = float(
                    np.linalg.norm(trail[-1] - trail[-_RECENT - 1 :][0]) / (np.linalg.norm(trail[-1]) or 1)
                )
                if len(trail) > _PATIENCE and self._drift < _STILL:
                    fit.settled = True
                    break

    def choose_start(self, candidates: list[Array]) -> None:
        """Start from whichever medium fits best, and skip the low bands if it leaves no doubt about the phase."""
        stage = self.whole_stage()
        fits = [self.fit_to(stage, x) for x in (self.x, *candidates)]
        best = min(fits, key=lambda fit: fit.current.squares)
        self.x = best.current.x
        close = min(_CLOSE, _CLOSE_TO_CONTRAST * self.contrast)
        if stage.beyond_noise(best.current.squares) < close**2 * np.sum(stage.responses**2):
            self.band = math.inf

    def steps(self) -> Iterator[None]:
        if self.match(("gain",)).gain < 0:  # No medium gives out more energy than it takes in.
            self.verdict, self.has_ended = f"not converged: {REVERSED}", True
            return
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
                fit = Fit(self.model, stage, grid.space, self.x)
                if blended:
                    fit.inherit(blended)
                yield from self._descend(fit, effort)
            if self.misfit() * self.contrast > _BEYOND_SOLVER * error:
                break  # What is left is not the solver's error.
        stage.plan.space(self.model.medium(self.x), self.observed.scheme, "trace")
        if self._reweight():
            yield from self._descend(self.fit_to(self._last_stage(self.recording, tolerance), self.x), _TIGHT)
        self.verdict, self.has_ended = self._verdict(), True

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
        if self.misfit() > _ALARM or np.trace(posterior.covariance) < _WORTH_WEIGHTING**2 * np.sum(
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

    def misfit(self) -> float:
        return (
            1.0 if self.fit is None else self._misfit(self.fit, self.fit.stage.beyond_noise(self.fit.current.squares))
        )

    def _verdict(self) -> str:
        if self.lacks_low and (self.contrast > _IN_PHASE or self.misfit() > _ALARM):
            return (
                "unreliable: the pulses lack the low frequencies that fix the overall speed; "
                "use a broader pulse or a closer background"
            )
        if self.misfit() > _ALARM:
            return (
                f"not converged: a misfit of {self.misfit():.0%} remains beyond the noise, as in a wrong minimum; "
                "check the domain, the units and the signs, try another background, or ask for more modes"
            )
        if self.fit is None or (not self.fit.settled and self._drift > _DRIFTING):
            return "not converged: the result was still changing at the last step; pass this result as start to go on"
        return "converged"

    def posterior(self) -> Posterior | None:
        """Of the series of ρ, from that of x by δρ = ρ δ(log ρ). There is none before a first step."""
        basis, fit = self.model.basis, self.fit
        if fit is None or fit.linearized is None:
            return None
        (normal, penalty), stage = fit.linearized, fit.stage
        variance = stage.unit_variance if self.observed.noise_is_given else fit.current.squares / stage.count
        return Posterior(normal, basis, self.x, penalty, basis.weighted_to_series(self.model.weight(self.x)), variance)

    def estimate(self, final: bool) -> Estimate:
        rho, posterior, size = self.model.rho(self.x), self.posterior(), self.series.size
        least, most = (float(bound(rho.values[self.model.inside])) for bound in (np.min, np.max))
        covariance = np.eye(size) * most**2 / size if posterior is None else posterior.covariance
        if final and posterior is not None and self.verdict == "converged":
            posterior.check()
        bands, misfits = np.array(self.history or [(self.band, 1.0)]).T
        extras = {
            "converged": ((), np.int8(self.verdict == "converged")),
            "misfit_history": (("step",), misfits),
            "band_history": (("step",), bands),
            "iterate": (tuple(f"iterate_{axis}" for axis in self.observed.box.axes), rho.values),
        }
        return Estimate(
            self.series,
            self.change(self.x),
            noise_factor(covariance),
            self.misfit(),
            extras,
            _FLOOR * least,
            self.verdict,
        )


def runs_for(observed: Observations, series: Series, cases: Iterable[int]) -> list[Run]:
    require_memory(_BYTES * observed.measured.size, "the nonlinear method", "use fewer modes, records or noise levels")
    summary, _ = observed.scan()
    # A body that does not separate takes dense matrices at every step.
    observed = coarsened(observed, loosest=isinstance(observed.body, Curve))
    sources = np.asarray(observed.sources, dtype=float)
    background = observed.plan.propagator(observed.background, observed.scheme, "trace").nd_map()(sources)
    onset = onset_of(sources, observed.layout)
    visible = min(observed.plan.spectrum.band(VISIBLE), top_frequency(observed, series, onset, 1) * _FINER)
    model = Model(observed.background, basis_for(observed, series, visible, fine=observed.box.ndim == 1))
    return [Run(observed, model, background, summary, case) for case in cases]
