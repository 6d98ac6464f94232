"""Gauss–Newton steps in log ρ on one stage of the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...forward.planning import Plan
from ...forward.propagator import Propagator
from ...forward.spaces import Space
from ...forward.spectrum import encoding_weights
from ...numerics.tensor import Array
from ..observations import masked
from ..regularize import ROUND_OFF, Normal, Ridge
from .jacobian import Jacobian
from .model import Model
from .nuisance import Nuisance, Traces
from .stages import Stage

# The most that a step may change log ρ anywhere in the body. Beyond it the linearization says little.
_LARGEST_STEP = 0.5
# The share of the misfit that counts as noise when the penalty is chosen.
_DOUBT = 0.05
# The tolerance of the solver for a costly Jacobian, which only has to point downhill.
_ROUGH = 3e-3
# The usual rule of a trust region, by the share of its promise that a step keeps: it is taken above the first,
# and the radius shrinks below the second and grows above the third.
_TAKEN, _POOR, _GOOD = 0.05, 0.25, 0.7
# The factor by which it shrinks, and how often: by then a step is too short to matter.
_SHRINK, _TRIES = 2.5, 7
# The change in log ρ after which the normal matrix is made anew. An estimated one is costly and rough anyway.
_STALE_EXACT, _STALE_NARROW, _STALE_ROUGH = 0.002, 0.05, 0.15
# An estimated matrix is too small in some directions, where steps would overshoot. So it is raised by this factor.
_CAUTION = 1.25
# A step's own curvature corrects that matrix if the two agree within this factor.
_PLAUSIBLE = 5
# Under such a matrix no unknown is expected to exceed the largest so far, relative to its spread, or else this.
_LEAST_SIZE = 0.05
# Steps have stalled when so many in a row gain less than this share of what a step must promise.
_STALLS, _STALLED = 2, 0.2
# The share of a signature that the profile can mimic is known to about four digits.
_MOST_TAKEN = 1 - 1e-4


@dataclass(frozen=True)
class Iterate:
    x: Array
    propagator: Propagator
    residuals: Array
    squares: float
    nuisance: Nuisance


def _corrected(matrix: Array, step: Array, image: Array) -> Array:
    """The BFGS update, after which the matrix takes the step to its image."""
    guess = matrix @ step
    seen, expected = step @ image, step @ guess
    if not expected / _PLAUSIBLE < seen < expected * _PLAUSIBLE:
        return matrix
    return matrix + np.outer(image, image / seen) - np.outer(guess, guess / expected)


def _eliminated(matrix: Array, coupling: Array) -> Array:
    """The normal matrix less what the other unknowns can take over. That is never all, though its error may say so."""
    ridge = ROUND_OFF * matrix.diagonal().max() * np.eye(len(matrix))
    shares, directions = np.linalg.eigh(coupling @ np.linalg.solve(matrix + ridge, coupling.T))
    taken = directions.T @ coupling / np.sqrt(np.maximum(shares / _MOST_TAKEN, 1))[:, None]
    return matrix - taken.T @ taken


class Fit:
    """The fit of a model to one stage, on one space. The `unknown`s are eliminated at each x."""

    def __init__(self, model: Model, stage: Stage, space: Space, x: Array, unknown: tuple[str, ...] = ()) -> None:
        self.model, self.stage, self.space, self.unknown = model, stage, space, unknown
        self.coupling = np.zeros((0, model.basis.size))
        """Jᵀ of each direction of their span."""
        self._traces = Traces(stage.sources, stage.ones, stage.used)
        # Most of a grid's error is the same as in the background, above all that of layers and of point sensors.
        self._target = stage.differences + self._respond(stage.plan.on(model.start, space))
        self.current = self.evaluate(x)
        self.linearized: tuple[Normal, Array] | None = None
        """The last normal equations, and their penalty."""
        self._matrix: tuple[Array, Array] | None = None
        self.settled, self.radius = False, _LARGEST_STEP
        self.is_rough = not Jacobian(self.current.propagator, model.basis, stage.used).is_exact

    def _respond(self, propagator: Propagator) -> Array:
        return masked(propagator.nd_map()(self.stage.sources), self.stage.used)

    def evaluate(self, x: Array) -> Iterate:
        propagator = self.stage.plan.on(self.model.medium(x), self.space)
        predicted = self._respond(propagator)
        nuisance = Nuisance.fitted(self.unknown, propagator, self._traces, predicted, self._target - predicted)
        residuals = nuisance.removed(self._target - predicted)
        return Iterate(x, propagator, residuals, float(np.sum(residuals**2)), nuisance)

    @cached_property
    def _rough_plan(self) -> Plan:
        return Plan(self.stage.sources, self.stage.layout, _ROUGH)

    def jacobian(self) -> Jacobian:
        """Where it is costly, from a rough solver: the residuals alone decide where the steps end."""
        propagator, basis = self.current.propagator, self.model.basis
        if self.is_rough:
            medium, plan = self.model.medium(self.current.x), self._rough_plan
            propagator = plan.on(medium, plan.resolve(medium, "chebyshev", "field").space)
        return Jacobian(propagator, basis, self.stage.used, self.model.weight(self.current.x))

    def inherit(self, other: "Fit") -> None:
        """Take over the estimated normal matrix of a fit to the same band."""
        if self.is_rough and other._matrix is not None and not self.unknown:
            self._matrix = other._matrix[0] * (other.stage.layout.dt / self.stage.layout.dt), other._matrix[1]

    def _normal_matrix(self, jacobian: Jacobian) -> Array:
        """The last one, unless the medium has moved too far since."""
        x, sources = self.current.x, self.stage.sources
        stale = _STALE_ROUGH if self.is_rough else _STALE_NARROW if self.stage.is_narrow else _STALE_EXACT
        if self._matrix is None or self.model.largest(x - self._matrix[1]) > stale:
            sent, heard = jacobian.blend_counts()
            blends = np.tensordot(encoding_weights(len(sources), sent, seed=2), sources, 1)
            matrix = jacobian.normal_matrix(blends, heard)
            if self.unknown:
                self.coupling = np.array([jacobian.transpose(sources, each) for each in self.current.nuisance.span])
                matrix = _eliminated(matrix, self.coupling)
            self._matrix = matrix, x
        return self._matrix[0]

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
        stage, spread, stalls = self.stage, self.model.basis.spread, 0
        wary = self.is_rough or stage.is_narrow
        matrix = last_x = last_descent = np.empty(0)
        for _ in range(most):
            x, squares, jacobian = self.current.x, self.current.squares, self.jacobian()
            descent = jacobian.transpose(stage.sources, self.current.residuals)
            if (newest := self._normal_matrix(jacobian)) is not matrix:
                matrix, guide = newest, newest * _CAUTION**self.is_rough
                ridge = Ridge(guide, spread)
            elif self.is_rough:
                guide = _corrected(guide, x - last_x, last_descent - descent)
                ridge = Ridge(guide, spread)
            last_x, last_descent = x, descent.copy()
            excess = stage.beyond_noise(squares)
            # A share of the misfit counts as noise, which regularizes early steps more than late ones.
            # A rough matrix spreads all of it over the unknowns, where it would pass for detail. So do a few tones.
            doubt = _DOUBT * excess / (len(x) if wary else stage.count)
            variance = (squares - excess) / stage.count + doubt
            alpha = ridge.likeliest_at(guide @ x + descent, variance)
            if wary:
                alpha = max(alpha, variance / max(np.abs(x / spread).max(), _LEAST_SIZE) ** 2)
            # No step can gain more than the whole misfit. A promise of more comes from what a stale matrix misses.
            while wary and descent @ ridge.solve(descent, alpha) > squares + alpha * np.sum((x / spread) ** 2):
                alpha *= 2
            floor = doubt * stage.count
            self.linearized = Normal.about(x, matrix, descent, squares, stage.count, floor), alpha / spread**2
            descent -= alpha * x / spread**2
            promise = descent @ ridge.solve(descent, alpha)
            done = excess > 0 and excess <= enough**2 * stage.signal
            if done or stalls == _STALLS or promise <= max(gain * excess, variance):
                break
            trial = self._try(ridge, guide, descent, alpha)
            if trial is None:
                break
            stalls = stalls + 1 if squares - trial.squares < _STALLED * gain * excess else 0
            self.current = trial
            yield trial
        else:
            return
        self.settled = True
