"""The nonlinear fit of one case: Gauss–Newton steps on one stage of the data after another, with a verdict."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...controls.rays import longest_travel_time
from ...numerics.tensor import Array
from ..estimate import Estimate, noise_factor
from ..instrument import REVERSED, Calibration, matched
from ..observations import Observations, Summary, masked
from .gauss_newton import Fit
from .least_squares import sizes_of, whitening
from .model import Model
from .stages import Recording, Stage, onset_of
from .uncertainty import Posterior, mimicked
from .whitening import whitener_for

# A misfit, relative to the contrast, below which the steps of a rough Jacobian gain little for their cost.
_ROUGH_ENOUGH = 5e-4
# Responses that differ from the background's by less than this share have not slipped by a period.
_IN_PHASE = 0.5
# A larger misfit beyond the noise is taken for a wrong minimum.
ALARM = 0.05
# The relative change of the result over the last few steps. A fit that has had its time ends below the first figure, as
# it only reshapes detail beyond the modes. Above the second it has not converged.
_RECENT, _PATIENCE, _STILL, _DRIFTING = 3, 6, 3e-4, 3e-3
# Where the series rings, ρ is held above this share of the fitted medium's least.
_FLOOR = 0.1


@dataclass(frozen=True)
class Effort:
    """When to stop stepping on a stage."""

    steps: int
    gain: float
    """The least share of the misfit that a step must promise."""
    enough: float
    """A misfit, relative to the contrast, that needs no further step."""
    is_early: bool = False


class Run(ABC):
    """The inversion of one case. It can be read as an estimate at any moment."""

    alarm = ALARM

    def __init__(
        self,
        observed: Observations,
        model: Model,
        background: Array,
        summary: Summary,
        case: int,
        unknown: tuple[str, ...],
    ) -> None:
        """`background` holds the background's responses. The `unknown`s are eliminated, in the linear approximation."""
        self.unknown, self._summary = unknown, summary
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
        self.contrast = min(1.0, float(np.linalg.norm(differences) / (np.linalg.norm(responses) or 1)))
        self.recording = Recording(
            observed.layout, sources, responses, differences, noise * weights, onset, observed.used, ones, self.contrast
        )
        self.calibration = calibration

    def match(self, unknown: tuple[str, ...]) -> Calibration:
        """Any gross gain and delay, as far as the background's own responses show them."""
        recorded, ours = (masked(traces, self.observed.used) for traces in (self.responses, self._background))
        latest = longest_travel_time(self.observed.background) / 2
        return matched(recorded, ours, self.observed.layout.dt, unknown, latest)

    def fit_to(self, stage: Stage, x: Array, unknown: tuple[str, ...] | None = None) -> Fit:
        space = stage.plan.resolve(self.model.medium(x), self.observed.scheme, "trace").space
        return Fit(self.model, stage, space, x, self.unknown if unknown is None else unknown)

    @cached_property
    def _projected(self) -> Array:
        return self.series.project(self.observed.background.rho)

    def change(self, x: Array) -> Array:
        """The series of ρ − ρ₀."""
        return self.series.project(self.model.exact(x)) - self._projected

    def _misfit(self, fit: Fit, squares: float) -> float:
        """Relative to the part of the data that the background does not explain."""
        return math.sqrt(squares / (fit.stage.signal or 1))

    def _descend(self, fit: Fit, effort: Effort) -> Iterator[bool]:
        self.fit, enough = fit, max(effort.enough, self.observed.tolerance, _ROUGH_ENOUGH * fit.is_rough)
        self.history.append((self.band, self._misfit(fit, fit.current.squares)))
        trail = [] if effort.is_early else [self.change(self.x)]
        for iterate in fit.steps(effort.steps, effort.gain, enough):
            self.x = iterate.x
            self.history.append((self.band, self._misfit(fit, iterate.squares)))
            yield False
            if trail:
                trail.append(self.change(self.x))
                self._drift = float(
                    np.linalg.norm(trail[-1] - trail[-_RECENT - 1 :][0]) / (np.linalg.norm(trail[-1]) or 1)
                )
                if len(trail) > _PATIENCE and self._drift < _STILL:
                    fit.settled = True
                    break
        yield True

    def steps(self) -> Iterator[bool]:
        """It yields after each step, and True after each stage."""
        # No medium gives out more energy than it takes in.
        if "gain" not in self.unknown and self.match(("gain",)).gain < 0:
            self.verdict, self.has_ended = f"not converged: {REVERSED}", True
            return
        yield from self._steps()
        self.verdict, self.has_ended = self._verdict(), True

    @abstractmethod
    def _steps(self) -> Iterator[bool]: ...

    def go_on_from(self, other: "Run") -> None:
        self.model, self.x = Model(self.observed.background, other.model.basis), other.x
        self.band, self.history = math.inf if other.has_ended else other.band, other.history

    def misfit(self) -> float:
        return (
            1.0 if self.fit is None else self._misfit(self.fit, self.fit.stage.beyond_noise(self.fit.current.squares))
        )

    def _verdict(self) -> str:
        if self.lacks_low and (self.contrast > _IN_PHASE or self.misfit() > ALARM):
            return (
                "unreliable: the pulses lack the low frequencies that fix the overall speed; "
                "use a broader pulse or a closer background"
            )
        if self.misfit() > self.alarm:
            return (
                f"not converged: a misfit of {self.misfit():.0%} remains beyond the noise, as in a wrong minimum; "
                "check the domain, the units and the signs, try another background or more modes, or fit a gain, "
                "a delay or a loss with unknown="
            )
        if self.fit is None or (not self.fit.settled and self._drift > _DRIFTING):
            return "not converged: the result was still changing at the last step; pass this result as start to go on"
        return "converged"

    def posterior(self) -> Posterior | None:
        """Of the series of ρ, from that of x by δρ = ρ δ(log ρ). There is none before a first step."""
        basis, fit = self.model.basis, self.fit
        if fit is None or fit.linearized is None:
            return None
        (normal, penalty), variance = fit.linearized, self.variance
        return Posterior(normal, basis, self.x, penalty, basis.weighted_to_series(self.model.weight(self.x)), variance)

    @property
    def variance(self) -> float:
        """Of one datum of the last fit."""
        assert self.fit is not None
        stage, squares = self.fit.stage, self.fit.current.squares
        noise = stage.unit_variance if self.observed.noise_is_given else squares / stage.count
        return noise + mimicked(stage.beyond_noise(squares), self.model.basis)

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
