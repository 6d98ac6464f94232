"""The fit of one case, which can be read as an estimate at any moment."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...forward.resolution import Resolution
from ...media.medium import Medium
from ...numerics.tensor import Array
from ..core.continuation import Fit, Step
from ..core.posterior import Posterior
from ..core.priors import Tikhonov
from ..data import corrections
from ..data.records import Records
from ..data.summary import FEW_RECORDS, Summary, scan
from ..estimate import Estimate, noise_factor
from ..findings import Finding
from .model import Model
from .nuisance import UNKNOWNS, Nuisance

MOST_MISFIT = 0.05
"""A larger misfit beyond the noise is taken for a wrong minimum."""
# The background's responses are needed only for their size where the data are differences already.
_ROUGH = 1e-3
# Where errors of the model look like waves, about this fraction of what they leave has passed for a change of ρ too.
_MIMICKED = 0.5
# An analyser's errors lie mostly in the reflections, which a profile mimics more than it leaves: by about this factor.
_MIMICKED_IN_SWEEPS = 2.0
# A result is incomplete if so much of ρ̇'s expected variance is unseen, and its deviation is this fraction of its size.
_MUCH_UNSEEN, _UNCERTAIN = 0.05, 0.1
# Where the series rings, ρ is held above this fraction of the fitted medium's least.
_FLOOR = 0.1
_UNSEEN = (
    "the data do not see a large part of the body or of the modes, and rho_dot_std shows where the result is a guess: "
    "record for longer, add sensors on other sides, or use a broader pulse"
)


class Inversion(ABC):
    """Its unknowns are the coefficients of ρ̇ if it `is_linear`, and otherwise those of log ρ and then θ."""

    def __init__(
        self, records: Records, summary: Summary, case: int, model: Model, is_linear: bool, names: tuple[str, ...] = ()
    ) -> None:
        self.records, self.summary, self.case, self.model, self.is_linear = records, summary, case, model, is_linear
        self.basis, self.series, self.noise = model.basis, model.basis.series, summary.noise[case]
        self.prior = Tikhonov(self.basis.std, (self.basis.in_series, ~self.basis.in_series) if is_linear else ())
        self.nuisance = Nuisance.none()
        if names:
            recorded = np.asarray(records.responses[:FEW_RECORDS, case], dtype=float)
            self.nuisance = Nuisance.of(names, records, recorded, self.reference[:FEW_RECORDS])
        if "offset" in names:  # It starts the records with a jump, which would pass for noise at all frequencies.
            resting = self.reference + self.nuisance.instrument(self.nuisance.guess).offset
            self.noise = scan(replace(records.select(case=case), baseline=resting[:, None]))[0].noise[0]
        self.fit = Fit(np.append(np.zeros(self.basis.size), self.nuisance.guess))
        self.has_ended = self.may_skip_cycles = False
        self.most_misfit = MOST_MISFIT
        self.unweighted_misfit: float | None = None
        """From before what the fit leaves was taken for noise."""
        self.resolution: Resolution | None = None
        self._posterior: Posterior | None = None

    @abstractmethod
    def linear_steps(self) -> Iterator[Step]: ...

    @abstractmethod
    def nonlinear_steps(self) -> Iterator[Step]: ...

    def steps(self) -> Iterator[Step]:
        yield from self.linear_steps() if self.is_linear else self.nonlinear_steps()
        self.has_ended = True

    @cached_property
    def reference(self) -> Array:
        """The background's responses: those that the differences were taken from, if any."""
        records = self.records
        if not records.is_full:
            return replace(records, tolerance=max(records.tolerance, _ROUGH)).responses_of(records.background)
        return np.asarray(records.responses[:, self.case] - records.differences[:, self.case], dtype=float)

    @property
    def profile(self) -> Array:
        return self.nuisance.split(self.fit.x)[0]

    @property
    def theta(self) -> Array:
        return self.nuisance.split(self.fit.x)[1]

    @property
    def medium(self) -> Medium:
        return self.nuisance.medium(self.model.medium(self.profile), self.theta)

    @property
    def misfit(self) -> float:
        return self.unweighted_misfit or (1.0 if self.fit.last is None else self.fit.last.misfit)

    def result(self, x: Array) -> Array:
        """The series of ρ̇."""
        return (
            self.basis.to_series(x[:, None])[:, 0] if self.is_linear else self.model.change(self.nuisance.split(x)[0])
        )

    def predicted(self) -> Array:
        """The responses that the fit expects, in all of their band."""
        records, instrument = self.records, self.nuisance.instrument(self.theta)
        missed = self.reference - records.responses_of(records.background) if records.is_full else 0 * self.reference
        return records.responses_of(self.medium, instrument) + instrument.passed(missed, records.layout.dt)

    def calibrated(self, shift: Array | float = 0.0) -> Records:
        """This case's records without the effects of clipping, and of the nuisance parameters moved by a shift."""
        records, theta = self.records.select(case=self.case), self.theta + shift
        predicted = None if records.clipped is None else self.predicted()
        background = self.nuisance.medium(records.background, theta)
        return corrections.calibrated(records, self.nuisance.instrument(theta), background, predicted)

    def verdict(self) -> str:
        if not self.has_ended:
            return "interrupted: pass this result as start to go on"
        if self.may_skip_cycles:
            return (
                "unreliable: the pulses lack the low frequencies that fix the overall speed, so it may have skipped a "
                "cycle; use a broader pulse or a closer background"
            )
        if self.misfit > self.most_misfit:
            return (
                f"not converged: a misfit of {self.misfit:.0%} remains beyond the noise, as after cycle skipping; "
                "check the domain, the units and the signs, try another background or more modes, or fit a gain, a "
                "delay or a loss with unknown="
            )
        if not self.fit.is_converged:
            return "not converged: the result was still changing at the last step; pass this result as start to go on"
        return "converged"

    def normal(self) -> Array:
        """The JᵀJ from which the error bars come."""
        return self.fit.iterate.linearization.jacobian.normal()

    def variance(self) -> float:
        """Of one datum: its noise, and the error of the model that has passed for a change of ρ.

        A line needs none of the latter: its fits are weighted by what they leave, and tested against a richer model.
        """
        iterate, sweep_noise = self.fit.iterate, self.records.observed.attrs.get("sweep_noise")
        count, mimicked = (
            iterate.problem.count,
            _MIMICKED * iterate.excess / self.basis.size * (self.series.box.ndim > 1),
        )
        if sweep_noise is not None and not self.is_linear:
            beyond = iterate.squares - sweep_noise**2 * iterate.problem.traces.power  # type: ignore[attr-defined]
            mimicked = _MIMICKED_IN_SWEEPS * max(beyond, 0) / self.series.size
        return mimicked + (1.0 if self.noise.is_given else iterate.squares / max(count - self.series.size, count / 2))

    def posterior(self) -> Posterior:
        if self._posterior is None or self._posterior.equations.x is not self.fit.iterate.x:
            weight = None if self.is_linear else self.model.weight(self.profile)
            prior = Tikhonov(self.basis.std, (self.basis.in_series, ~self.basis.in_series))
            transfer, precision = partial(self.basis.to_series, weight=weight), self.fit.iterate.precision.matrix
            self._posterior = Posterior(
                replace(self.fit.iterate.equations, matrix=self.normal()), prior, precision, transfer, self.variance()
            )
        return self._posterior

    def nuisance_errors(self) -> Array:
        """A square factor of the covariance of θ."""
        root = self.posterior().root[self.basis.size :]
        return noise_factor(root @ root.T) if len(root) else np.zeros((0, 0))

    def nuisance_values(self) -> dict[str, tuple[tuple[str, ...], float]]:
        result: dict[str, tuple[tuple[str, ...], float]] = {}
        deviations = np.linalg.norm(self.nuisance_errors(), axis=1) if self.fit.last else np.ones(len(self.theta))
        for name, deviation in zip(self.nuisance.names, deviations * self.nuisance.units, strict=True):
            if name in UNKNOWNS:
                result[name] = (), self.nuisance.value(name, self.records.background, self.theta)
                result[f"{name}_std"] = (), float(deviation)
        return result

    def estimate(self) -> Estimate:
        series, findings = self.series, list(self.summary.findings)
        coefficients = self.result(self.fit.x)
        if self.fit.last is None:  # Before a first step ρ may be anything.
            noise, sampled = (
                np.full((series.size, 1), self.records.background.rho.bounds[1] / math.sqrt(series.size)),
                0,
            )
        else:
            posterior = self.posterior()
            noise, sampled = posterior.noise, posterior.noise.shape[1] * posterior.is_sampled
            is_uncertain = np.linalg.norm(noise) > _UNCERTAIN * np.linalg.norm(coefficients)
            if is_uncertain and (self.is_linear or self.verdict() == "converged") and posterior.unseen > _MUCH_UNSEEN:
                findings.append(Finding(_UNSEEN))
            noise = noise if noise.shape[1] <= series.size or sampled else noise_factor(noise @ noise.T)
        if self.resolution is not None and self.resolution.complaint:
            findings.append(Finding(self.resolution.complaint))
        estimate = Estimate(series, coefficients, noise, self.misfit, tuple(findings), sampled, holds_detail=True)
        if not self.is_linear:
            return self._with_status(estimate)
        unfinished = f"the least-squares fit did not converge in {self.fit.iterate.steps} steps: ask for fewer modes"
        return estimate if self.fit.is_converged else estimate.found(Finding(unfinished))

    def _with_status(self, estimate: Estimate) -> Estimate:
        rho, verdict = self.model.rho(self.profile).values, self.verdict()
        bands, misfits = np.array(self.fit.history or [(self.fit.band, 1.0)]).T
        extras = {
            "converged": ((), np.int8(verdict == "converged")),
            "misfit_history": (("step",), misfits),
            "band_history": (("step",), bands),
            "iterate": (tuple(f"iterate_{axis}" for axis in self.series.box.axes), rho),
            **self.nuisance_values(),
        }
        floor = _FLOOR * float(rho[self.model.inside].min())
        estimate = replace(estimate, extras=extras, floor=floor, verdict=verdict, is_linear=False)
        return estimate if verdict == "converged" else estimate.found(Finding(f"the nonlinear fit is {verdict}"))
