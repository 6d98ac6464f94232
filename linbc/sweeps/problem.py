"""A line's fit to a band as a `Problem`, and the choice between fitted lines."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..inversion.core.continuation import Fit
from ..inversion.core.problem import Columns, Linearization
from ..numerics.tensor import Array
from .band import EXPLAINED, Band
from .losses import COUNT, RADIATION
from .noise import independent_count, mean_power, weights_for
from .scattering import Line, scattering

LOSS_STD = 0.1
"""The prior standard deviation of each loss, as a loss tangent: that of a poor dielectric."""
LARGEST_STEP = 0.5
"""Of a log Z or a log delay, over which S is roughly linear."""
MOST_STEPS = 8
"""Of Gauss–Newton on one band."""
GAIN = 1e-2
"""The fraction of the misfit that a step must be worth."""
CALIBRATED = 4e-3
"""No model of a line, and no calibration, is true to less than this misfit."""


def loss_units(line: Line, is_ended: bool) -> Array:
    """The prior standard deviation of each loss. Only a shorted end radiates, which is a pipe's open one."""
    units = np.full(COUNT, LOSS_STD)
    units[RADIATION] *= is_ended and line.logarithm[-1] < line.logarithm[-2]
    return units


@dataclass(frozen=True, eq=False)
class LineProblem:
    """The unknowns x change the parameters of `origin` by `units` times x. So a unit of zero holds a parameter."""

    data: Band
    origin: Line
    units: Array
    is_pooled: bool = False
    """Whether all data have the same weight. With few unknowns, some entries of S would else be given up for others."""
    weights: Array | float = 1.0

    def line(self, x: Array) -> Line:
        return self.origin.moved(self.units * x)

    def residuals_of(self, fit: Fit) -> Array:
        """Without the weights. Its last iterate has them if that was of the same line on the same band."""
        last = fit.last and fit.last.problem
        if isinstance(last, LineProblem) and last.data is self.data and last.origin is self.origin:
            return fit.iterate.linearization.residual / last.weights
        return self.data.values - scattering(self.line(fit.x), self.data.omega, self.data.used)[0]

    def weighted_at(self, fit: Fit, is_final: bool = False) -> "LineProblem":
        """By the residuals where a fit stands.

        Until the fit is final a line is expected to explain the data, or a poor start would pass for their noise.
        """
        residuals = self.residuals_of(fit)
        surplus = 1 if is_final else max(self.data.misfit(residuals) / EXPLAINED, 1)
        weights = weights_for(residuals) * surplus
        return replace(self, weights=np.mean(weights**-2) ** -0.5 if self.is_pooled else weights)

    @property
    def _weights_squared(self) -> float:
        return float(np.mean(self.weights**2)) * self.data.values.size

    @property
    def count(self) -> float:
        return 2 * self.data.values.size

    @property
    def noise(self) -> float:
        return self.data.noise * self._weights_squared

    def at(self, x: Array) -> Linearization:
        values, derivatives = scattering(self.line(x), self.data.omega, self.data.used)
        jacobian = Columns(lambda: derivatives() * (self.units[:, None, None] * self.weights))
        signal = self.data.power * self._weights_squared
        return Linearization(self.weights * (self.data.values - values), jacobian, signal)

    def length(self, step: Array) -> float:
        return float(np.abs(self.units * step).max()) / LARGEST_STEP


@dataclass(frozen=True, eq=False)
class FittedLine:
    line: Line
    covariance: Array
    """Of its parameters."""
    data: Band
    residuals: Array
    unknowns: float
    """As many as the data determine."""

    @property
    def misfit(self) -> float:
        return self.data.misfit(self.residuals)

    @property
    def power(self) -> float:
        return mean_power(self.residuals)

    def beats(self, other: "FittedLine") -> bool:
        """By Schwarz's criterion, for the n independent values that the closer fit leaves.

        More unknowns also mimic the errors of the model, so they earn nothing for a gain of that size. In a tie of
        unknowns, the other counts as having more.
        """
        closer = min(self, other, key=lambda fit: fit.power)
        few, many = sorted((self, other), key=lambda fit: fit.unknowns)
        n, mimicked = independent_count(closer.residuals), (closer.misfit**2 + CALIBRATED**2) * self.data.power
        gain = n * math.log(few.power / (many.power + mimicked))
        return (gain > (many.unknowns - few.unknowns) * math.log(n)) == (self is many)
