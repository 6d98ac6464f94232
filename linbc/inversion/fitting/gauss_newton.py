"""Gauss–Newton steps in log ρ on one stage of the data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...forward.planning import Plan
from ...forward.propagator import Propagator
from ...forward.spaces import Space
from ...forward.spectrum import blend_weights
from ...media.field import Field
from ...media.medium import Medium
from ...numerics import legendre
from ...numerics.tensor import Array, apply
from ..basis import Basis
from ..regularize import Ridge
from .jacobian import Jacobian
from .stages import Stage

_LARGEST_STEP = 0.5
_DOUBT = 0.05
_ROUGH = 3e-3


class Model:
    """The media ρ = ρ₀ exp(Σ x_j ψ_j), which are positive whatever x is."""

    def __init__(self, background: Medium, basis: Basis) -> None:
        self.box, rho, self._q = background.box, background.rho, background.q
        self.basis = basis
        self.points = [legendre.lobatto(3 * degree // 2) for degree in basis.degrees]
        self._values, self.background = basis.at(self.points), rho.on(self.points)

    def logarithm(self, x: Array) -> Array:
        return apply(self._values, x.reshape(self.basis.shape))

    def rho(self, x: Array) -> Field:
        return Field.polynomial(self.background * np.exp(self.logarithm(x)))

    def medium(self, x: Array) -> Medium:
        return Medium(self.box.limits, rho=self.rho(x), q=self._q)

    def nearest(self, rho: Array) -> Array:
        """The x for values at `points`. Values that are not positive are raised."""
        return self.basis.project(Field.polynomial(np.log(np.maximum(rho / self.background, 0.05))))

    def travel_time(self, x: Array) -> float:
        """Roughly, across the box's longest side."""
        return (
            2
            * float(self.box.half.max())
            * math.sqrt(self.rho(x).legendre([1] * self.box.ndim).item() / 2 ** (self.box.ndim / 2))
        )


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
        self.inverse: Callable[[Array], Array] | None = None
        """Applies the inverse of the last penalized normal matrix."""
        self.settled, self.radius = False, _LARGEST_STEP
        self.is_rough = not Jacobian(self.current.propagator, model.basis).is_exact

    def evaluate(self, x: Array) -> Iterate:
        propagator = self.stage.plan.on(self.model.medium(x), self.space)
        residuals = self.stage.responses - propagator.nd_map()(self.stage.sources)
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
        return Jacobian(propagator, basis, self.model.rho(self.current.x))

    def _try(self, ridge: Ridge, matrix: Array, descent: Array, alpha: float) -> Iterate | None:
        """Levenberg–Marquardt: damp the step until it is within the trusted radius and the penalized misfit falls."""
        x, penalty = self.current.x, alpha / self.model.basis.spread**2
        damped = alpha
        for _ in range(7):
            while (size := np.abs(self.model.logarithm(step := ridge.solve(descent, damped))).max()) > self.radius:
                damped *= 2
            promised = 2 * step @ descent - step @ (matrix @ step + penalty * step)
            trial = self.evaluate(x + step)
            kept = (self.current.squares - trial.squares + penalty @ (x**2 - trial.x**2)) / (promised or 1)
            if kept < 0.25:
                self.radius = size / 2.5
            elif kept > 0.7:
                self.radius = min(max(self.radius, 2 * size), _LARGEST_STEP)
            if kept > 0.05:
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
            # An estimated matrix is costly and rough, so it serves until the medium has changed by some per cent.
            if moved > (0.05 if self.is_rough else 0.002):
                mix = blend_weights(len(stage.sources), jacobian.blend_counts()[0], seed=2)
                matrix, moved = jacobian.normal_matrix(np.tensordot(mix, stage.sources, 1)), 0.0
                ridge = Ridge(jacobian.guide(matrix), spread)
            descent = jacobian.transpose(stage.sources, self.current.residuals)
            excess = stage.beyond_noise(squares)
            # A share of the misfit counts as noise, which regularizes early steps more than late ones.
            # A rough matrix spreads all of it over the unknowns, where it would pass for detail.
            doubt = excess / len(x) if self.is_rough else _DOUBT * excess / stage.count
            variance = (squares - excess) / stage.count + doubt
            alpha = ridge.likeliest_at(matrix @ x + descent, variance)
            self.inverse = partial(ridge.solve, alpha=alpha)
            descent -= alpha * x / spread**2
            promise = descent @ self.inverse(descent)
            done = excess > 0 and excess <= enough**2 * np.sum(stage.responses**2)
            if done or stalls == 2 or promise <= max(gain * excess, variance):
                break
            trial = self._try(ridge, matrix, descent, alpha)
            if trial is None:
                break
            moved += float(np.abs(self.model.logarithm(trial.x - x)).max())
            stalls = stalls + 1 if squares - trial.squares < 0.2 * gain * excess else 0
            self.current = trial
            yield trial
        else:
            return
        self.settled = True
