"""A second opinion on a result: a few nonlinear steps from it, with the instrument's errors and loss set free."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...numerics.tensor import Array
from ..regularize import factor
from .bands import BandRun
from .gauss_newton import Fit

SUSPECTS = ("gain", "delay", "offset", "damping")
# Steps, the share of the misfit that each must promise, and a misfit that needs none, relative to the contrast.
_STEPS, _GAIN, _ENOUGH = 4, 0.3, 1e-3
# An unknown is there if it lies so many deviations from zero, and explains this much of what stays unexplained.
DEVIATIONS, _EXPLAINS = 4.5, 0.5
# Above this misfit a run is not near enough to the truth to show small faults, so gross ones are sought first.
_LOST = 0.1
# From one end the gain is almost the profile's scale, and the fit's own errors pass for one up to this.
_FROM_ONE_END = 2e-4
# The share of the signal below which a fault's trace is a trifle.
_TRIFLE = 1e-3


@dataclass(frozen=True)
class Joint:
    """The posterior of a fit's x and of its other unknowns, in the linear approximation about its last iterate."""

    names: tuple[str, ...]
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, fit: Fit, variance: float) -> "Joint":
        assert fit.linearized is not None
        (normal, penalty), nuisance = fit.linearized, fit.current.nuisance
        inverse = scipy.linalg.cho_solve(factor(normal.matrix, penalty), np.eye(len(penalty)))
        taken = np.vstack([np.eye(len(penalty)), -nuisance.to_values @ fit.coupling])
        covariance, own = taken @ inverse @ taken.T, slice(len(penalty), None)
        covariance[own, own] += nuisance.to_values @ nuisance.to_values.T
        return cls(nuisance.names, np.append(fit.current.x, nuisance.values), variance * covariance)

    @property
    def size(self) -> int:
        return len(self.mean) - len(self.names)

    def deviations(self) -> Array:
        """How many of them each unknown lies from zero."""
        return np.abs(self.mean[self.size :]) / np.sqrt(self.covariance.diagonal()[self.size :] + np.finfo(float).tiny)

    def without(self, index: int) -> "Joint":
        """Given that one unknown is zero."""
        place = self.size + index
        gains = self.covariance[place] / (self.covariance[place, place] or 1)
        mean, covariance = (
            self.mean - gains * self.mean[place],
            self.covariance - np.outer(gains, self.covariance[place]),
        )
        kept = np.arange(len(mean)) != place
        return Joint(self.names[:index] + self.names[index + 1 :], mean[kept], covariance[np.ix_(kept, kept)])


@dataclass(frozen=True)
class Opinion:
    coefficients: Array
    variance: float
    """Of the coefficients, summed."""
    found: dict[str, float]
    """The faults that the data show, the plainest first."""
    misfit: float


def audit(run: BandRun) -> Opinion:
    """It starts from the run's medium or from the background, whichever fits better. The run's records are changed."""
    suspects = SUSPECTS if run.observed.layout.sensors.size > 1 else SUSPECTS[:-1]
    run.fit = run.fit or run.fit_to(run.whole_stage(), run.x, ())
    if run.misfit() > _LOST:
        run.calibrate(run.match(suspects))
    stage, gross = run.whole_stage(), run.calibration
    fit = min((run.fit_to(stage, x, suspects) for x in (run.x, 0 * run.x)), key=lambda fit: fit.current.squares)
    # What the suspects explain of the background's misfit is no contrast.
    signal = float(np.sum(fit.current.nuisance.removed(stage.differences) ** 2)) or 1.0
    for _ in fit.steps(_STEPS, _GAIN, _ENOUGH * math.sqrt(signal / (stage.signal or 1))):
        pass
    variance, excess = fit.current.squares / stage.count, stage.beyond_noise(fit.current.squares)
    joint = Joint.of(fit, variance)
    from_one_end = np.count_nonzero(stage.sources.any((0, 1))) == 1
    if from_one_end and abs(joint.mean[joint.size]) < _FROM_ONE_END:
        joint = joint.without(suspects.index("gain"))
    least = math.sqrt(max(DEVIATIONS**2, _EXPLAINS * excess / (variance or 1)))
    # A fault whose own trace is a trifle of the signal is only the fit's error, however sure the fit is of it.
    sizes = np.linalg.norm(np.linalg.pinv(fit.current.nuisance.to_values), axis=0) / math.sqrt(signal)
    for name, size in zip(suspects, sizes, strict=True):
        if name in joint.names and size * abs(joint.mean[joint.size + joint.names.index(name)]) < _TRIFLE:
            joint = joint.without(joint.names.index(name))
    while joint.names and joint.deviations().min() < least:
        joint = joint.without(int(joint.deviations().argmin()))
    changes = {joint.names[i]: float(joint.mean[joint.size + i]) for i in np.argsort(-joint.deviations())}
    damping = changes.pop("damping", 0.0)
    total = gross.then(**changes)
    names = [name for name, plain in (("gain", 1), ("delay", 0)) if getattr(gross, name) != plain] + list(joint.names)
    order = sorted(names, key=lambda name: -dict(zip(joint.names, joint.deviations(), strict=True)).get(name, math.inf))
    found = {name: damping if name == "damping" else getattr(total, name) for name in order}
    x, transfer = joint.mean[: joint.size], run.model.basis.weighted_to_series(run.model.weight(fit.current.x))
    spread = float(np.sum(transfer @ joint.covariance[: joint.size, : joint.size] * transfer))
    return Opinion(
        run.change(fit.current.x) + transfer @ (x - fit.current.x), spread, found, math.sqrt(excess / signal)
    )
