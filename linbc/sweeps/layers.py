"""A line as thin layers of equal delay, under a prior on the steps between them.

The steps of log Z are sums of jumps and of smooth rises, each under Laplace's prior. So a step stays sharp, and a taper
is no staircase.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg
from scipy.ndimage import gaussian_filter1d

from ..inversion.core.continuation import Fit, Step
from ..inversion.core.gauss_newton import Iterate, Stop
from ..inversion.core.priors import NormalEquations
from ..inversion.core.quadratic import ROUND_OFF, Quadratic
from ..numerics.tensor import Array
from .band import Band
from .losses import COUNT
from .problem import GAIN, LARGEST_STEP, LOSS_STD, MOST_STEPS, FittedLine, LineProblem, loss_units
from .scattering import Line

FEW_STEPS = 2
"""Of Gauss–Newton, which show whether a band can be explained. After so many the data are weighted anew."""
END = 5.0
"""The log Z that stands for an open end."""
# Rounds that adapt the prior for each step of Gauss–Newton. No jump counts as less than this fraction of the mean,
_REWEIGHTINGS, _LEAST_JUMP = 4, 1e-4
# which at first is that of a line with so many jumps, and no line as varying by less than this in all.
_JUMPS, _SMOOTHEST = 6, 0.02
# A rise's width in periods, one way, at which the top of the band hardly sees it; and its price beside a jump's.
_RISE, _RISE_PRICE = 0.25, 0.25


def _inverse(matrix: Array) -> Array:
    """Of a positive one, by Cholesky's method, which keeps it symmetric however ill-conditioned it is."""
    upper = scipy.linalg.lapack.dpotri(scipy.linalg.cholesky(matrix, check_finite=False))[0]
    return upper + np.triu(upper, 1).T


@dataclass(frozen=True, eq=False)
class _Precision(Quadratic):
    sizes: Array = field(kw_only=True)
    """Of the jumps and the rises that it leads to."""


@dataclass(frozen=True, eq=False)
class _LaplacePrior:
    """By iteratively reweighted least squares. The unknowns after the layers' log Z have a variance of one."""

    rises: Array
    """The steps that each rise makes, at each interface and at the two ports."""
    scales: Array
    """The mean size of a jump and of a rise."""
    sizes: Array
    """Of each jump and each rise, so far."""
    last: Array
    """The variances of the last jumps where these are fixed: with one port, those to an end and beyond the line."""

    def precision(self, equations: NormalEquations, previous: Quadratic | None) -> _Precision:
        return self.adapted(equations, previous.sizes if isinstance(previous, _Precision) else self.sizes)

    def adapted(self, equations: NormalEquations, sizes: Array, is_cautious: bool = False) -> _Precision:
        """The Gaussian prior that touches Laplace's after the next step.

        For a cautious one, a jump that the fit has set to zero may still have the size that the data cannot exclude.
        """
        x, layers = equations.x, len(self.rises) - 1
        for _ in range(_REWEIGHTINGS):
            variances = (sizes + _LEAST_JUMP * self.scales) * self.scales
            variances[0] += ROUND_OFF * layers * variances[1].max()
            variances[0, layers + 1 - len(self.last) :] = self.last
            inverse = _inverse(np.diag(variances[0]) + (self.rises * variances[1]) @ self.rises.T)
            by_layer = np.diff(inverse)
            precision = scipy.linalg.block_diag(np.diff(by_layer, axis=0), np.eye(len(x) - layers))
            hessian = Quadratic(equations.matrix + precision)
            after = x + hessian.preconditioned(equations.gradient - precision @ x)
            pull = inverse @ np.diff(after[:layers], prepend=0, append=0)
            sizes = np.abs(variances * [pull, pull @ self.rises])
            if is_cautious:
                covariance = hessian.preconditioned(np.eye(len(x)))[:layers, :layers]
                pulls = np.array([by_layer, self.rises.T @ by_layer])
                sizes = np.hypot(sizes, variances * np.sqrt(np.sum(pulls @ covariance * pulls, 2).clip(0)))
        return _Precision(precision, sizes=sizes)


@dataclass(frozen=True, eq=False)
class FittedLayers(FittedLine):
    def profile(self, count: int) -> tuple[Array, Array]:
        """log Z and its standard deviation in the layers before any end."""
        return self.line.logarithm[:count], np.sqrt(self.covariance.diagonal()[:count].clip(0))

    def total(self, count: int) -> tuple[float, float]:
        """Their delay, and its standard deviation."""
        total, index = count * float(self.line.delays[0]), len(self.line.logarithm)
        return total, total * math.sqrt(max(self.covariance[index, index], 0))


@dataclass(frozen=True, eq=False)
class Layers:
    """A point of their fit."""

    problem: LineProblem
    prior: _LaplacePrior
    x: Array
    count: int
    """Of the layers before any open or shorted end."""
    misfit: float = 1.0

    @classmethod
    def of(cls, line: Line, count: int, data: Band) -> "Layers":
        layers, is_one_port = len(line.logarithm), len(data.used) == 1
        is_ended = layers > count
        steps = np.abs(np.diff(line.logarithm, prepend=0, append=0))
        scale = (float(steps[:count].sum()) + _SMOOTHEST) / _JUMPS
        width = _RISE * 2 * math.pi / line.losses.top / line.delays[0]
        rises = gaussian_filter1d(np.eye(layers + 1), width, 0, mode="constant")
        rises[0] = rises[count:] = 0
        sizes = np.tile(steps.clip(max=LARGEST_STEP) + scale / count, (2, 1))
        last = np.array([END**2] * is_ended + [1 / np.finfo(np.float32).eps] * is_one_port)
        prior = _LaplacePrior(rises, scale / np.array([[1], [_RISE_PRICE]]), sizes, last)
        # From one port, the loss and the length show only where all is reflected.
        units = np.append(LOSS_STD, loss_units(line, is_ended)) * (is_ended or not is_one_port)
        units = np.append(np.ones(layers), units)
        origin = Line(np.zeros(layers), line.delays, replace(line.losses, sizes=np.zeros(COUNT)))
        x = np.concatenate([line.logarithm, [0], line.losses.sizes / LOSS_STD])
        return cls(LineProblem(data, origin, units), prior, x, count)

    @property
    def line(self) -> Line:
        return self.problem.line(self.x)

    def with_impedances_of(self, other: "Layers") -> "Layers":
        """With the other's log Z and prior, but its own delay and losses."""
        layers = len(self.problem.origin.logarithm)
        return replace(other, x=np.append(other.x[:layers], self.x[layers:]))

    def fitted(self, data: Band, most: int) -> "Layers":
        """After at most so many steps on a band."""
        fit, problem, prior = Fit(self.x), replace(self.problem, data=data), self.prior

        def steps() -> Iterator[Step]:
            nonlocal prior
            for _ in range(most // FEW_STEPS):
                yield Step(problem.weighted_at(fit), prior, Stop(FEW_STEPS, GAIN), data.omega[-1])
                precision = fit.iterate.previous or fit.iterate.precision
                assert isinstance(precision, _Precision)
                prior = replace(prior, sizes=precision.sizes)
                if fit.is_converged:
                    return

        fit.finish(steps())
        return Layers(problem, prior, fit.x, self.count, data.misfit(problem.residuals_of(fit)))

    def finished(self) -> FittedLayers:
        """The prior has been lenient so far. The sizes that were found give its scales for a last fit."""
        data, prior = self.problem.data, self.prior
        scales = prior.sizes[:, : self.count + len(data.used) - 1].mean(1, keepdims=True) + _LEAST_JUMP * prior.scales
        last = replace(self, prior=replace(prior, scales=scales)).fitted(data, MOST_STEPS)
        problem = last.problem.weighted_at(Fit(last.x), is_final=True)
        there = problem.at(last.x)
        equations = Iterate(problem, last.prior, last.x, there).equations
        plain, cautious = (
            np.linalg.inv(equations.matrix + last.prior.adapted(equations, last.prior.sizes, is_cautious).matrix)
            for is_cautious in (False, True)
        )
        covariance, unknowns = (
            cautious * np.outer(problem.units, problem.units),
            float(np.sum(plain * equations.matrix)),
        )
        return FittedLayers(last.line, covariance, data, there.residual / problem.weights, unknowns)
