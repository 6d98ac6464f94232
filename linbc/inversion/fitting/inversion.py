"""The fit of one case, which can be read as an estimate at any moment."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ...forward.resolution import Resolution
from ...media.field import Field
from ...numerics.tensor import Array
from ..core.continuation import Fit, Step
from ..core.gauss_newton import Iterate, Stop
from ..core.posterior import Posterior
from ..core.priors import Tikhonov
from ..core.total_variation import TotalVariation
from ..estimate import Estimate, Extras, noise_factor
from ..findings import Finding
from .model import Model

MOST_MISFIT = 0.05
"""A larger misfit beyond the noise is taken for a wrong minimum."""
# A result is incomplete if so much of ρ̇'s expected variance is unseen, and its deviation is this fraction of its size.
_MUCH_UNSEEN, _UNCERTAIN = 0.05, 0.1
# Where the series rings, ρ is held above this fraction of the fitted medium's least.
_FLOOR = 0.1
# Total variation starts from the smooth fit, and each of its steps reweights several times.
_EDGES = Stop(steps=4, worth=0.05, forcing=0.1, products=10)
_UNSEEN = (
    "the data do not see a large part of the body or of the modes, and rho_dot_std shows where the result is a guess: "
    "record for longer, add sensors on other sides, or use a broader pulse"
)


class Inversion(ABC):
    """Its unknowns are the coefficients of ρ̇ if it `is_linear`, and otherwise those of log ρ and then any others.

    A subclass yields the steps of its continuation. `fit` moves between one yield and the next, so that each step can
    be chosen by what the last has left.
    """

    def __init__(self, model: Model, is_linear: bool, keeps_edges: bool) -> None:
        self.model, self.is_linear, self.keeps_edges = model, is_linear, keeps_edges
        self.basis, self.series = model.basis, model.basis.series
        self.prior = Tikhonov(self.basis.std, (self.basis.in_series, ~self.basis.in_series) if is_linear else ())
        self.fit = Fit(np.zeros(self.basis.size))
        self.has_ended = self.may_skip_cycles = False
        self.most_misfit = MOST_MISFIT
        self.findings: list[Finding] = []
        self.resolution: Resolution | None = None
        self._smooth: Array | None = None
        self._posterior: tuple[Iterate, Posterior] | None = None

    @abstractmethod
    def linear_steps(self) -> Iterator[Step]: ...

    @abstractmethod
    def nonlinear_steps(self) -> Iterator[Step]: ...

    @abstractmethod
    def variance(self) -> float:
        """Of one weighted datum."""

    def steps(self) -> Iterator[Step]:
        yield from self.linear_steps() if self.is_linear else self.nonlinear_steps()
        if self.keeps_edges:
            iterate, has_converged = self.fit.iterate, self.fit.is_converged
            self._smooth = iterate.precision.matrix
            kept = np.arange(math.prod(self.basis.shape))[self.basis.kept]
            prior = TotalVariation(*self.basis.slopes(), kept, iterate.x, self._smooth)
            yield Step(iterate.problem, prior, _EDGES, self.fit.band)
            self.fit.is_converged = has_converged
        self.has_ended = True

    def resume(self, rho: Field, earlier: xr.Dataset) -> None:
        """Go on from the ρ of an earlier result, and from what else it has fitted."""
        self.fit.x = np.append(self.model.nearest(rho.on(self.model.points)), self.fit.x[self.basis.size :])

    def profile_of(self, x: Array) -> Array:
        return x[: self.basis.size]

    @property
    def profile(self) -> Array:
        return self.profile_of(self.fit.x)

    @property
    def misfit(self) -> float:
        return 1.0 if self.fit.last is None else self.fit.last.misfit

    def result(self, x: Array) -> Array:
        """The series of ρ̇."""
        return self.basis.to_series(x[:, None])[:, 0] if self.is_linear else self.model.change(self.profile_of(x))

    def extras(self) -> Extras:
        """What else has been fitted."""
        return {}

    @abstractmethod
    def skipping(self) -> str:
        """The verdict on a fit that `may_skip_cycles`."""

    @abstractmethod
    def remedy(self) -> str:
        """For too large a misfit."""

    def verdict(self) -> str:
        if not self.has_ended:
            return "interrupted: pass this result as start to go on"
        if self.may_skip_cycles:
            return self.skipping()
        if self.misfit > self.most_misfit:
            left = f"a misfit of {self.misfit:.0%} remains beyond the noise, as after cycle skipping"
            return f"not converged: {left}; {self.remedy()}"
        if not self.fit.is_converged:
            return "not converged: the result was still changing at the last step; pass this result as start to go on"
        return "converged"

    def normal(self) -> Array:
        """The JᵀJ from which the error bars come."""
        return self.fit.iterate.linearization.jacobian.normal()

    @property
    def smooth_precision(self) -> Array:
        """The error bars are those of the smooth prior, which does not take edges for granted."""
        return self.fit.iterate.precision.matrix if self._smooth is None else self._smooth

    def posterior(self) -> Posterior:
        iterate = self.fit.iterate
        if self._posterior is None or self._posterior[0] is not iterate:
            weight = None if self.is_linear else self.model.weight(self.profile)
            prior = Tikhonov(self.basis.std, (self.basis.in_series, ~self.basis.in_series))
            equations, transfer = (
                replace(iterate.equations, matrix=self.normal()),
                partial(self.basis.to_series, weight=weight),
            )
            self._posterior = iterate, Posterior(equations, prior, self.smooth_precision, transfer, self.variance())
        return self._posterior[1]

    def estimate(self) -> Estimate:
        series, findings = self.series, list(self.findings)
        coefficients = self.result(self.fit.x)
        if self.fit.last is None:  # Before a first step ρ may be anything.
            noise, sampled = np.full((series.size, 1), self.model.start.rho.bounds[1] / math.sqrt(series.size)), 0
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
        cause = _UNSEEN if Finding(_UNSEEN) in findings else None
        estimate = replace(estimate, extras=self.extras(), cause=cause)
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
            **estimate.extras,
        }
        floor = _FLOOR * float(rho[self.model.inside].min())
        estimate = replace(estimate, extras=extras, floor=floor, verdict=verdict, is_linear=False)
        return estimate if verdict == "converged" else estimate.found(Finding(f"the nonlinear fit is {verdict}"))
