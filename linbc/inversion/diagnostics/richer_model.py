"""A result on a line against that of a richer model: the nonlinear one, with the nuisance parameters set free.

The richer fit gives a posterior with a mean μ and a covariance C, under which a result x has the squared error

    ‖x − μ‖² + tr C.

That holds its noise, its linearization and the instrument's errors at once. Without a baseline the last count against
the whole wave, which is far larger than the signal. The most significant parameter names their cause.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...media.field import Field
from ...numerics.tensor import Array
from ..core.gauss_newton import Stop
from ..data.records import Records
from ..data.summary import Summary, scan
from ..estimate import Estimate, size_of
from ..findings import UNEXPLAINED, Finding
from ..fitting.in_time import InTime, basis_in_time
from ..fitting.model import Model
from ..fitting.nuisance import gain_is_hidden
from .model_error import EXPLAINS, SLIGHT, WRONG, Error
from .significance import DEVIATIONS, Significant, described

# A few steps from the result are enough to show where the richer model leads.
_FEW_STEPS = Stop(steps=6, worth=0.3, enough=1e-3)
# Below this misfit it explains enough of the data for its parameters to be believed.
_PARTLY = 0.3
# What changes the data by less than this fraction of the signal is the fit's own error.
_TRIFLE = 1e-3
# To a lone sensor, fine detail at the wall passes for a gain or a delay that changes a wave by this fraction.
_DETAIL_AT_WALL = 5e-3
# Two right fits under different priors differ by about this fraction of their variance.
_OF_PRIORS = 0.5

_BORN = 'the linearization errs: the contrast is large or the background may be wrong; try method="nonlinear"'
_SHARP = (
    'the pulse is too long for so sharp a medium, or its low frequencies lie below the noise: try method="nonlinear"'
)


def against_richer_model(estimates: list[Estimate], records: Records) -> list[Estimate]:
    if all(map(_is_plainly_right, estimates)) or not records.is_full or records.box.ndim > 1:
        return estimates
    summary, basis = scan(records)[0], basis_in_time(records, estimates[0].series, False)
    model, result = Model(records.background, basis), list(estimates)
    for case, estimate in enumerate(estimates):
        if not _is_plainly_right(estimate):
            with contextlib.suppress(InputError):  # Data that a fit cannot take keep what their own method found.
                result[case] = _compared(estimate, *_richer(estimate, records, summary, case, model))
    return result


def _is_plainly_right(estimate: Estimate) -> bool:
    """The direct method's misfit and redundancy can show that. A fit's cannot."""
    error = max(estimate.misfit * estimate.size, estimate.model_error, estimate.deviation)
    return estimate.is_linear and not estimate.holds_detail and error <= SLIGHT * estimate.size


def _richer(
    estimate: Estimate, records: Records, summary: Summary, case: int, model: Model
) -> tuple[InTime, Significant]:
    is_lone = records.layout.sensors.size == 1
    names = ("gain", "delay", "offset", "damping")[gain_is_hidden(records) : 4 - is_lone]
    near = InTime(records, summary, case, model, False, names=names)
    start = np.append(_start(estimate, model), np.zeros(len(names)))
    near.fit.finish(near.steps_from([start, near.fit.x], _FEW_STEPS))
    # To a lone sensor a gain or a delay looks exactly like a contrived medium, which leaves no misfit. It takes a fit
    # from the background to find the plain one.
    if is_lone and records.baseline is None:
        whole = InTime(records, summary, case, model, False, names=names[:-1])
        whole.fit.x = 0 * whole.fit.x
        whole.fit.finish(whole.steps())
        if whole.verdict() == "converged" and (found := _significant(whole)).names:
            return whole, found
    return near, _significant(near)


def _start(estimate: Estimate, model: Model) -> Array:
    if "iterate" in estimate.extras:
        return model.nearest(Field.polynomial(estimate.extras["iterate"][1]).on(model.points))
    return model.with_change(estimate.series.field(estimate.coefficients))


def _significant(richer: InTime) -> Significant:
    iterate, nuisance, noise = richer.fit.iterate, richer.nuisance, richer.noise
    effects = iterate.equations.matrix.diagonal()[-len(nuisance.names) :] + np.finfo(float).tiny
    least = _TRIFLE * np.sqrt(iterate.linearization.signal) / np.sqrt(effects)
    if richer.records.layout.sensors.size == 1:
        least = np.maximum(least, _DETAIL_AT_WALL * np.isin(nuisance.names, ("gain", "delay")))
    if noise.spectrum is not None:
        # Slow noise starts a record with a jump, which the whitening filter makes as plain as that of an offset.
        jump = noise.levels.mean() * math.sqrt(noise.spectrum.power.mean()) * np.equal(nuisance.names, "offset")
        least = np.maximum(least, DEVIATIONS * jump / nuisance.units)
    return Significant.of(iterate, nuisance, least)


def _error(estimate: Estimate, richer: InTime, found: Significant) -> tuple[Error, float]:
    """With the richer model's deviation. A result with less variance lies that much from μ by the latter's error."""
    model, size = richer.model, richer.basis.size
    transfer = model.basis.to_series(np.eye(size), model.weight(richer.profile))
    mean = model.change(richer.profile) + transfer @ (found.x[:size] - richer.profile)
    variance = max(float(np.sum(transfer @ found.covariance[:size, :size] * transfer)) / 2, 0)
    shared = min(variance, estimate.deviation**2)
    distance = size_of(estimate.series, estimate.coefficients - mean)
    beyond = max(distance**2 - (variance - shared) - _OF_PRIORS * shared, 0)
    # A fit uses the data as well as the richer model does. If that seems surer, it owes this to its prior.
    random = estimate.deviation if estimate.holds_detail else math.sqrt(shared)
    return Error(math.sqrt(beyond), random), math.sqrt(variance)


def _compared(estimate: Estimate, richer: InTime, found: Significant) -> Estimate:
    (error, own), text = _error(estimate, richer, found), UNEXPLAINED
    if is_fault := bool(found.names) and richer.misfit < _PARTLY:
        text = described(found.names[0], richer.nuisance, richer.records.background, found.x)
        if richer.nuisance.instrument(found.x[richer.basis.size :]).gain < 0:  # Nothing is left of the result.
            return replace(estimate.found(Finding(text)), cause=text)
    elif richer.misfit < EXPLAINS and not estimate.verdict and not error.is_within(estimate.deviation):
        text = _BORN if estimate.is_linear else _SHARP
    # A model that misses the data, or that is too unsure of itself to see a wrong result, cannot vouch for this one.
    is_blind = own > WRONG * estimate.size and not Error(0, own).is_within(estimate.deviation)
    if richer.misfit >= EXPLAINS or is_blind:
        return estimate.found(Finding(text, error.found, is_fault))
    others = (finding for finding in estimate.findings if finding.text != UNEXPLAINED)
    return replace(estimate, findings=(Finding(text, error.found, is_fault), *others), open_error=error.random)
