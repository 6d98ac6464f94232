"""The one optimiser: Gauss–Newton steps on ‖r(x)‖² + xᵀP x, within a trust region."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.tensor import Array
from .priors import NormalEquations, Prior
from .problem import Linearization, Problem, beyond_noise
from .quadratic import Quadratic, diagonal_of

# This fraction of the misfit beyond the noise counts as noise too, which regularizes early steps more than late ones.
_MODEL_ERROR = 0.05
# The usual rule of a trust region, by the fraction of its predicted reduction that a step achieves: the step is taken
# above the first, and the radius shrinks below the second and grows above the third.
_TAKEN, _POOR, _GOOD = 0.05, 0.25, 0.7
# The factor by which a step is shortened or damped, and how often: by then it is too short to matter.
_SHRINK, _TRIES = 2.5, 7
# A step that gains less than this fraction of the variance for each unknown moves x by a tenth of a deviation. One
# variance in all is never worthwhile.
_WITHIN_NOISE = 1e-2
# A fit has stalled if so many steps together gain half of what one should, or change its result by less than this
# fraction.
_RECENT, _STILL = 3, 5e-4


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of a fit. All that costs more than the residual is found when it is first asked for."""

    problem: Problem
    prior: Prior
    x: Array
    linearization: Linearization
    trail: tuple[tuple[Array, float], ...] = ()
    """The x and the squares of each earlier iterate."""
    previous: Quadratic | None = None
    """The precision under which the last step was taken."""
    mean: Array | float = 0.0
    """The prior's."""

    @property
    def steps(self) -> int:
        return len(self.trail)

    @property
    def squares(self) -> float:
        return self.linearization.squares

    @property
    def residual(self) -> float:
        """Its size relative to the signal."""
        return math.sqrt(self.squares / (self.linearization.signal or 1))

    @property
    def excess(self) -> float:
        """The squares beyond the noise."""
        return beyond_noise(self.squares, self.problem.noise, self.problem.count)

    @property
    def misfit(self) -> float:
        """The fraction of the signal that neither x nor the noise explains, or 0 if chance can account for it."""
        left = self.squares - self.problem.noise if self.excess else 0.0
        return math.sqrt(left / (self.linearization.signal or 1))

    @cached_property
    def equations(self) -> NormalEquations:
        jacobian, count = self.linearization.jacobian, self.problem.count
        # An approximate matrix does not spread its error over the data, as noise would be, but over the unknowns.
        error = _MODEL_ERROR * self.excess * (max(count / len(self.x), 1) if jacobian.error else 1)
        gradient, matrix = jacobian.adjoint(self.linearization.residual), jacobian.normal()
        if jacobian.error and matrix.ndim == 2:  # It may miss faint combinations, along which steps would overshoot.
            matrix = matrix + np.diag(jacobian.error * matrix.diagonal())
        noise = self.squares - self.excess
        return NormalEquations(matrix, self.x, gradient, self.squares, count, noise, error, not jacobian.error)

    @cached_property
    def precision(self) -> Quadratic:
        return self.prior.precision(self.equations, self.previous)

    @cached_property
    def hessian(self) -> Quadratic:
        """JᵀJ + P."""
        jacobian = self.linearization.jacobian
        product = (lambda step: jacobian.adjoint(jacobian(step))) if jacobian.error else None
        return Quadratic(self.equations.matrix, product).plus(self.precision)

    @cached_property
    def descent(self) -> Array:
        return self.equations.gradient - self.precision @ (self.x - self.mean)

    @property
    def predicted(self) -> float:
        """The reduction that a full step would achieve, as far as the preconditioner tells."""
        return float(self.descent @ self.hessian.preconditioned(self.descent))


@dataclass(frozen=True)
class Stop:
    """When a fit ends, and how accurately its steps are solved for."""

    steps: int
    worth: float
    """The fraction of the squares beyond the noise that a step must be worth."""
    enough: float = 0.0
    """A residual, relative to the signal, that needs no further step."""
    forcing: float = 0.3
    products: int = 4
    """With `forcing`, the limits on conjugate gradients: see `Quadratic.solve`."""
    result: Callable[[Array], Array] | None = None
    """The part of x that matters. Once that stands still, further steps would only reshape the rest."""
    still: float = 1.0
    """It stands still if it changes by less than this multiple of the relative residual."""
    recent: int = _RECENT
    """The steps over which that is seen. One is enough where a like problem has already brought the result to rest."""

    def drift(self, iterate: Iterate) -> float:
        """The relative change of the result in a few steps like the last ones."""
        if self.result is None or iterate.steps < self.recent:
            return math.inf
        now, before = self.result(iterate.x), self.result(iterate.trail[-self.recent][0])
        return _RECENT / self.recent * float(np.linalg.norm(now - before) / (np.linalg.norm(now) or 1))

    def remaining(self, iterate: Iterate) -> float:
        """The relative change of the result that a full step would still make."""
        step = iterate.hessian.preconditioned(iterate.descent)
        now, then = ((self.result or np.asarray)(x) for x in (iterate.x, iterate.x + step))
        return float(np.linalg.norm(then - now) / (np.linalg.norm(now) or np.linalg.norm(then) or 1))

    def is_converged(self, iterate: Iterate) -> bool:
        if iterate.residual <= self.enough:
            return True
        variance = iterate.squares / iterate.problem.count
        worthwhile = max(self.worth * iterate.excess, variance * max(_WITHIN_NOISE * len(iterate.x), 1))
        if iterate.steps >= _RECENT and iterate.trail[-_RECENT][1] - iterate.squares <= worthwhile / 2:
            return True
        if self.drift(iterate) <= min(_STILL, self.still * iterate.residual):
            return True
        # A preconditioner can overlook a reduction, so there the last step must have shown that little is left.
        has_slowed = not iterate.steps or iterate.trail[-1][1] - iterate.squares <= iterate.squares
        return (has_slowed or not iterate.linearization.jacobian.error) and iterate.predicted <= worthwhile


def _step(iterate: Iterate, radius: float, stop: Stop) -> tuple[Array, float, Quadratic]:
    """A step within the radius, its curvature, and its system: damped with multiples of the prior, as by Levenberg."""
    system, damping, problem = iterate.hessian, 0.0, iterate.problem
    damped = diagonal_of(iterate.precision.matrix) > 0
    while problem.length(damped * system.preconditioned(iterate.descent)) > radius:
        damping = _SHRINK * damping + 1
        system = iterate.hessian.plus(iterate.precision, damping)
    step, image = system.solve(iterate.descent, stop.forcing, stop.products)
    return step, float(step @ (image - damping * (iterate.precision @ step))), system


def _trial(iterate: Iterate, x: Array) -> tuple[Iterate, float]:
    """The iterate at x, and the reduction in the penalized squares."""
    there, precision = iterate.problem.at(x), iterate.precision
    reduction = (
        iterate.squares - there.squares + float((iterate.x - x) @ (precision @ (iterate.x + x - 2 * iterate.mean)))
    )
    trail = (*iterate.trail, (iterate.x, iterate.squares))
    return Iterate(iterate.problem, iterate.prior, x, there, trail, precision, iterate.mean), reduction


def gauss_newton(problem: Problem, x: Array, prior: Prior, stop: Stop, mean: Array | float = 0.0) -> Iterator[Iterate]:
    """The iterates from x on, until `stop` ends them, or no step however short reduces the squares."""
    iterate, radius = Iterate(problem, prior, x, problem.at(x), mean=mean), 1.0
    yield iterate
    while iterate.steps < stop.steps and not stop.is_converged(iterate):
        step, curvature, system = _step(iterate, radius, stop)
        length, slope = problem.length(step), float(step @ iterate.descent)
        scale = min(1.0, radius / length) if length else 1.0
        for _ in range(_TRIES):
            predicted = scale * (2 * slope - scale * curvature)
            trial, reduction = _trial(iterate, iterate.x + scale * step)
            if reduction < _GOOD * predicted and length and system.product is None:
                # In a curved valley a good step lands on the wall. A second-order correction leads back to its floor.
                expected = iterate.equations.gradient - Quadratic(iterate.equations.matrix) @ (scale * step)
                back = iterate.linearization.jacobian.adjoint(trial.linearization.residual) - expected
                back = system.preconditioned(back)
                if problem.length(back) < scale * length:
                    trial, reduction = max((trial, reduction), _trial(iterate, trial.x + back), key=lambda t: t[1])
            if reduction > _TAKEN * abs(predicted):
                break
            scale /= _SHRINK
        else:
            return
        if length:
            factor = 1 / _SHRINK if reduction < _POOR * predicted else 2 if reduction > _GOOD * predicted else 1
            radius = min(max(factor * scale * length, radius * (scale == 1 and factor >= 1)), 1.0)
        iterate = trial
        yield iterate
