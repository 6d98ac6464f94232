"""Gauss–Newton steps in log ρ on one stage of the data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...forward.planning import Plan
from ...forward.propagator import Propagator
from ...forward.spaces import Space
from ...forward.spectrum import blend_weights
from ...media.field import Field
from ...media.integrals import legendre_within
from ...media.medium import Medium
from ...numerics import legendre
from ...numerics.tensor import Array, apply
from ..basis import Basis
from ..observations import masked
from ..regularize import Normal, Ridge
from .jacobian import Jacobian
from .stages import Stage

# The most that a step may change log ρ anywhere in the body. Beyond it the linearization says little.
_LARGEST_STEP = 0.5
# The share of the misfit that counts as noise when the penalty is chosen.
_DOUBT = 0.05
# The tolerance of the solver for a costly Jacobian, which only has to point downhill.
_ROUGH = 3e-3
# A start is held above this share of the background, where a linear result would take it to zero or below.
_LEAST_START = 0.05
# The usual rule of a trust region, by the share of its promise that a step keeps: it is taken above the first,
# and the radius shrinks below the second and grows above the third.
_TAKEN, _POOR, _GOOD = 0.05, 0.25, 0.7
# The factor by which it shrinks, and how often: by then a step is too short to matter.
_SHRINK, _TRIES = 2.5, 7
# The change in log ρ after which the normal matrix is made anew. An estimated one is costly and rough anyway.
_STALE_EXACT, _STALE_ROUGH = 0.002, 0.05
# Steps have stalled when so many in a row gain less than this share of what a step must promise.
_STALLS, _STALLED = 2, 0.2


class Model:
    """The media ρ = ρ₀ exp(Σ x_j ψ_j), which are positive whatever x is."""

    def __init__(self, background: Medium, basis: Basis) -> None:
        self.body, rho, self._q = background.body, background.rho, background.q
        self.basis = basis
        # Half as many points again as the degree hold the exponential.
        self.points = [legendre.lobatto(3 * degree // 2) for degree in basis.degrees]
        self._values, self.background = basis.at(self.points), rho.on(self.points)
        offsets = self.body.box.offsets(self.points)
        self.inside = self.body.inside(offsets.reshape(-1, offsets.shape[-1])).reshape(offsets.shape[:-1])
        """Which of the points belong to the body. The waves do not see the others."""

    def logarithm(self, x: Array) -> Array:
        return apply(self._values, x.reshape(self.basis.shape))

    def largest(self, step: Array) -> float:
        """The most that a step changes log ρ in the body."""
        return float(np.abs(self.logarithm(step)[self.inside]).max())

    def rho(self, x: Array) -> Field:
        return Field.polynomial(self.background * np.exp(self.logarithm(x)))

    def medium(self, x: Array) -> Medium:
        return Medium(self.body, rho=self.rho(x), q=self._q)

    def nearest(self, rho: Array) -> Array:
        """The x for values at `points`. Values that are not positive are raised."""
        return self.basis.project(Field.polynomial(np.log(np.maximum(rho / self.background, _LEAST_START))))

    def travel_time(self, x: Array) -> float:
        """Roughly, across the box's longest side."""
        mass, volume = (
            legendre_within(self.body, field, [1] * self.inside.ndim).item()
            for field in (self.rho(x), Field.polynomial(np.ones([1] * self.inside.ndim)))
        )
        return 2 * float(self.body.box.half.max()) * math.sqrt(mass / volume)


@dataclass(frozen=True)
class Iterate:
    x: Array
    propagator: Propagator
    residuals: Array
    squares: float


class Fit:
    """The fit of a model to one stage, on one space."""

    def __init__(self, model: Model, stage: Stage, space: Space, x: Array) -> None:
        self.model, self.stage, self.space = model, stage, space
        self.current = self.evaluate(x)
        self.linearized: tuple[Normal, Array] | None = None
        """The last normal equations, and their penalty."""
        self.settled, self.radius = False, _LARGEST_STEP
        self.is_rough = not Jacobian(self.current.propagator, model.basis, stage.used).is_exact

    def evaluate(self, x: Array) -> Iterate:
        propagator = self.stage.plan.on(self.model.medium(x), self.space)
        residuals = self.stage.responses - masked(propagator.nd_map()(self.stage.sources), self.stage.used)
        return Iterate(x, propagator, residuals, float(np.sum(residuals**2)))

    @cached_property
    def _rough_plan(self) -> Plan:
        return Plan(self.stage.sources, self.stage.layout, _ROUGH)

    def jacobian(self) -> Jacobian:
        """Where it is costly, from a rough solver: the residuals alone decide where the steps end."""
        propagator, basis = self.current.propagator, self.model.basis
        if self.is_rough:
            medium, plan = self.model.medium(self.current.x), self._rough_plan
            propagator = plan.on(medium, plan.resolve(medium, "chebyshev", "field").space)
        return Jacobian(propagator, basis, self.stage.used, self.model.rho(self.current.x))

    def _try(self, ridge: Ridge, matrix: Array, descent: Array, alpha: float) -> Iterate | None:
        """Levenberg–Marquardt: damp the step until it is within the trusted radius and the penalized misfit falls."""
        x, penalty = self.current.x, alpha / self.model.basis.spread**2
        damped = alpha
        for _ in range(_TRIES):
            while (size := self.model.largest(step := ridge.solve(descent, damped))) > self.radius:
                damped *= 2
            promised = 2 * step @ descent - step @ (matrix @ step + penalty * step)
            trial = self.evaluate(x + step)
            kept = (self.current.squares - trial.squares + penalty @ (x**2 - trial.x**2)) / (promised or 1)
            if kept < _POOR:
                self.radius = size / _SHRINK
            elif kept > _GOOD:
                self.radius = min(max(self.radius, 2 * size), _LARGEST_STEP)
            if kept > _TAKEN:
                return trial
        return None

    def steps(self, most: int, gain: float, enough: float) -> Iterator[Iterate]:
        """Step until the noise level or the relative misfit `enough` is reached.

        It also stops once a step promises less than the share `gain` of the misfit beyond the noise, or two
        in a row have gained far less.
        """
        stage, spread, moved, stalls = self.stage, self.model.basis.spread, math.inf, 0
        for _ in range(most):
            x, squares, jacobian = self.current.x, self.current.squares, self.jacobian()
            if moved > (_STALE_ROUGH if self.is_rough else _STALE_EXACT):
                sent, heard = jacobian.blend_counts()
                mix = blend_weights(len(stage.sources), sent, seed=2)
                matrix, moved = jacobian.normal_matrix(np.tensordot(mix, stage.sources, 1), heard), 0.0
                ridge = Ridge(jacobian.guide(matrix), spread)
            descent = jacobian.transpose(stage.sources, self.current.residuals)
            excess = stage.beyond_noise(squares)
            # A share of the misfit counts as noise, which regularizes early steps more than late ones.
            # A rough matrix spreads all of it over the unknowns, where it would pass for detail.
            doubt = excess / len(x) if self.is_rough else _DOUBT * excess / stage.count
            variance = (squares - excess) / stage.count + doubt
            alpha = ridge.likeliest_at(matrix @ x + descent, variance)
            floor = doubt * stage.count
            self.linearized = Normal.about(x, matrix, descent, squares, stage.count, floor), alpha / spread**2
            descent -= alpha * x / spread**2
            promise = descent @ ridge.solve(descent, alpha)
            done = excess > 0 and excess <= enough**2 * np.sum(stage.responses**2)
            if done or stalls == _STALLS or promise <= max(gain * excess, variance):
                break
            trial = self._try(ridge, matrix, descent, alpha)
            if trial is None:
                break
            moved += self.model.largest(trial.x - x)
            stalls = stalls + 1 if squares - trial.squares < _STALLED * gain * excess else 0
            self.current = trial
            yield trial
        else:
            return
        self.settled = True
