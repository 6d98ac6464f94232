"""The one optimiser: Gauss–Newton steps on ‖r(x)‖² + xᵀP x, within a trust region."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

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
# A step that gains less than this fraction of the variance for each unknown moves x by a tenth of a deviation.
_WITHIN_NOISE = 1e-2


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of a fit. All that costs more than the residual is found when it is first asked for."""

    problem: Problem
    prior: Prior
    x: Array
    linearization: Linearization
    steps: int = 0
    """Those that led here."""
    gained: float = math.inf
    """The reduction that the last of them achieved."""
    previous: Quadratic | None = None
    """The precision under which it was taken."""

    @property
    def squares(self) -> float:
        return self.linearization.squares

    @property
    def excess(self) -> float:
        """The squares beyond the noise."""
        return beyond_noise(self.squares, self.problem.noise, self.problem.count)

    @property
    def misfit(self) -> float:
        """The fraction of the signal that neither x nor the noise explains."""
        return math.sqrt(self.excess / (self.linearization.signal or 1))

    @cached_property
    def equations(self) -> NormalEquations:
        jacobian, count = self.linearization.jacobian, self.problem.count
        # An approximate matrix does not spread its error over the data, as noise would be, but over the unknowns.
        floor = _MODEL_ERROR * self.excess * (1 if jacobian.is_exact else max(count / len(self.x), 1))
        gradient = jacobian.adjoint(self.linearization.residual)
        return NormalEquations(jacobian.normal(), self.x, gradient, self.squares, count, floor)

    @cached_property
    def precision(self) -> Quadratic:
        return self.prior.precision(self.equations, self.previous)

    @cached_property
    def hessian(self) -> Quadratic:
        """JᵀJ + P."""
        jacobian = self.linearization.jacobian
        product = None if jacobian.is_exact else lambda step: jacobian.adjoint(jacobian(step))
        return Quadratic(self.equations.matrix, product).plus(self.precision)

    @cached_property
    def descent(self) -> Array:
        return self.equations.gradient - self.precision @ self.x

    @property
    def predicted(self) -> float:
        """The reduction that a full step would achieve, as far as the preconditioner tells."""
        return float(self.descent @ self.hessian.preconditioned(self.descent))


@dataclass(frozen=True)
class Stop:
    """When a fit ends, and how accurately its steps are solved for."""

    steps: int
    gain: float
    """The fraction of the squares beyond the noise that a step must be worth."""
    enough: float = 0.0
    """A residual, relative to the signal, that needs no further step."""
    forcing: float = 0.3
    products: int = 4
    """With `forcing`, the limits on conjugate gradients: see `Quadratic.solve`."""

    def is_converged(self, iterate: Iterate) -> bool:
        if iterate.squares <= self.enough**2 * iterate.linearization.signal:
            return True
        variance = iterate.squares / iterate.problem.count
        worthwhile = max(self.gain * iterate.excess, variance * max(_WITHIN_NOISE * len(iterate.x), 1))
        return iterate.gained <= _POOR * worthwhile or iterate.predicted <= worthwhile


def _step(iterate: Iterate, radius: float, stop: Stop) -> tuple[Array, float]:
    """A step within the radius, damped as by Levenberg and Marquardt with multiples of the prior; and its curvature."""
    system, damping, problem = iterate.hessian, 0.0, iterate.problem
    damped = diagonal_of(iterate.precision.matrix) > 0
    while problem.length(damped * system.preconditioned(iterate.descent)) > radius:
        damping = _SHRINK * damping + 1
        system = iterate.hessian.plus(iterate.precision, damping)
    step, image = system.solve(iterate.descent, stop.forcing, stop.products)
    return step, float(step @ (image - damping * (iterate.precision @ step)))


def gauss_newton(problem: Problem, x: Array, prior: Prior, stop: Stop) -> Iterator[Iterate]:
    """The iterates from x on. The fit has converged if the last has taken fewer steps than `stop` allows."""
    iterate, radius = Iterate(problem, prior, x, problem.at(x)), 1.0
    yield iterate
    while iterate.steps < stop.steps and not stop.is_converged(iterate):
        step, curvature = _step(iterate, radius, stop)
        x, precision, length = iterate.x, iterate.precision, problem.length(step)
        cost, slope = iterate.squares + float(x @ (precision @ x)), float(step @ iterate.descent)
        scale = min(1.0, radius / length) if length else 1.0
        for _ in range(_TRIES):
            trial = x + scale * step
            there = problem.at(trial)
            gained = cost - there.squares - float(trial @ (precision @ trial))
            achieved = gained / (scale * (2 * slope - scale * curvature) or 1)
            if achieved > _TAKEN:
                break
            scale /= _SHRINK
        else:
            return
        if length and achieved < _POOR:
            radius = scale * length / _SHRINK
        elif length:
            reached = radius if scale == 1 else scale * length
            radius = min(max(reached, 2 * scale * length * (achieved > _GOOD)), 1.0)
        iterate = Iterate(problem, prior, trial, there, iterate.steps + 1, gained, precision)
        yield iterate
