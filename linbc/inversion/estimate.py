"""What a method returns for one case."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

from ..media.series import Series
from ..numerics.tensor import Array
from .findings import Finding

Extras = dict[str, tuple[tuple[str, ...], Any]]
"""Further variables of a result, with their dimensions."""


@dataclass(frozen=True)
class Estimate:
    series: Series
    coefficients: Array
    """Of ρ̇ in the series."""
    noise: Array
    """A factor (coefficient, draw) of their covariance, which is noise · noiseᵀ."""
    misfit: float
    findings: tuple[Finding, ...] = ()
    """Those that know their cause best come first."""
    sampled: int = 0
    """How many of the last draws are random, so that their part is right only on average."""
    extras: Extras = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    floor: float = -np.inf
    """The least ρ to report, where the series' ringing would take it lower."""
    verdict: str | None = None
    """The status of the nonlinear method."""
    is_linear: bool = True
    """Whether it rests on the linearization."""
    is_redundant: bool = False
    """Whether data that must agree, whatever detail lies beyond the modes, have been compared."""
    holds_detail: bool = False
    """Whether the misfit is that of a fit which had such detail among its unknowns."""
    open_error: float | None = None
    """If a richer model has measured the error, noise and all, the RMS of what that leaves open."""
    cause: str | None = None
    """A defect that would explain any large error, and of which it is not known how much it matters."""

    @property
    def size(self) -> float:
        return size_of(self.series, self.coefficients)

    @property
    def deviation(self) -> float:
        return size_of(self.series, self.noise)

    @property
    def model_error(self) -> float:
        """The largest estimate of the error that is not due to noise."""
        return max((finding.error or 0.0 for finding in self.findings), default=0.0)

    def found(self, *findings: Finding) -> "Estimate":
        return replace(self, findings=(*findings, *self.findings))


def size_of(series: Series, coefficients: Array) -> float:
    """The RMS over the box of a series, or of the noise that has this factor."""
    return math.sqrt(float(np.sum(coefficients**2)) / 2**series.box.ndim)


def noise_factor(covariance: Array) -> Array:
    """A factor of a small covariance matrix, which may be singular, by Cholesky's method with pivots."""
    triangle, order, rank, _ = scipy.linalg.lapack.dpstrf(covariance, lower=True)
    return np.tril(triangle)[np.argsort(order), :rank]
