"""A result on a line against that of a richer model: the nonlinear one, with the nuisance parameters set free.

Without a baseline, an instrument's error counts against the whole wave, which is far larger than the signal. The
distance between the two results, beyond their noise, estimates the model error, and the most significant parameter is
its cause.
"""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...media.field import Field
from ...numerics.tensor import Array
from ..core.continuation import Step
from ..core.gauss_newton import Stop
from ..data.records import Records
from ..data.summary import scan
from ..estimate import Estimate, size_of
from ..findings import Finding
from ..fitting.in_time import InTime, basis_in_time
from ..fitting.model import Model
from ..fitting.nuisance import gain_is_hidden
from .model_error import GROSS_MISFIT, NOISE, STATED, stands_out
from .significance import Significant, described

# A few steps from the result are enough to show where the richer model leads.
_FEW_STEPS = Stop(steps=6, worth=0.3, enough=1e-3)
# Below this misfit the richer model explains the data, and its result is believed.
_EXPLAINS = 0.1
# Two results differ by more than their noise if their squared distance is this multiple of their variances.
_APART = 3.0
# What changes the data by less than this fraction of the signal is the fit's own error.
_TRIFLE = 1e-3
# To a lone sensor, fine detail at the wall passes for a gain or a delay that changes a wave by this fraction.
_DETAIL_AT_WALL = 5e-3

_BORN = 'the linearization errs: the contrast is large or the background may be wrong; try method="nonlinear"'
_SHARP = (
    'the pulse is too long for so sharp a medium, or its low frequencies lie below the noise: try method="nonlinear"'
)
_MODEL = "the background may be wrong, or the modes too few: check the domain and the speed, or ask for more modes"


def against_richer_model(estimates: list[Estimate], records: Records) -> list[Estimate]:
    """Each that is not plainly right. The direct method's misfit and redundancy can show that it is; a fit's cannot."""
    is_plain = [
        each.is_linear and not each.holds_detail and max(each.misfit, each.model_error / (each.size or 1)) < STATED
        for each in estimates
    ]
    if all(is_plain) or not records.is_full or records.box.ndim > 1:
        return estimates
    is_lone = records.layout.sensors.size == 1
    names = ("gain", "delay", "offset", "damping")[gain_is_hidden(records) : 4 - is_lone]
    summary, model = scan(records)[0], Model(records.background, basis_in_time(records, estimates[0].series, False))
    result = list(estimates)
    for case in np.flatnonzero(np.logical_not(is_plain)).tolist():
        estimate = estimates[case]
        try:
            richer = InTime(records, summary, case, model, False, names=names)
            start = np.append(_start(estimate, model), np.zeros(len(names)))
            problem = richer.choose_start([start, richer.fit.x])
            richer.fit.finish([Step(problem, richer.prior, _FEW_STEPS)])
            result[case] = _compared(estimate, richer)
            # To a lone sensor a gain or a delay looks exactly like a contrived medium, which leaves no misfit. It takes
            # a fit from the background to find the plain one.
            if (
                is_lone
                and records.baseline is None
                and (estimate.verdict or result[case].model_error > STATED * estimate.size)
            ):
                whole = InTime(
                    records, summary, case, model, False, names=tuple(name for name in names if name != "offset")
                )
                whole.fit.x = 0 * whole.fit.x
                whole.fit.finish(whole.steps())
                if whole.verdict() == "converged" and _significant(whole).names:
                    result[case] = _compared(estimate, whole)
        except InputError:  # Data that a fit cannot take keep what their own method found.
            continue
    return result


def _start(estimate: Estimate, model: Model) -> Array:
    if "iterate" in estimate.extras:
        return model.nearest(Field.polynomial(estimate.extras["iterate"][1]).on(model.points))
    return model.with_change(estimate.series.field(estimate.coefficients))


def _significant(richer: InTime) -> Significant:
    iterate, names = richer.fit.iterate, richer.nuisance.names
    effects = iterate.equations.matrix.diagonal()[-len(names) :] + np.finfo(float).tiny
    least = _TRIFLE * np.sqrt(iterate.linearization.signal) / np.sqrt(effects)
    if richer.records.layout.sensors.size == 1:
        least = np.maximum(least, _DETAIL_AT_WALL * np.isin(names, ("gain", "delay")))
    return Significant.of(iterate, richer.nuisance, least)


def _compared(estimate: Estimate, richer: InTime) -> Estimate:
    found, model, misfit, size = _significant(richer), richer.model, richer.misfit, richer.basis.size
    has_misfit = estimate.is_linear or estimate.verdict is not None
    # A baseline also cancels errors that no model of ours holds, so then only a drift that explains the data counts.
    if richer.records.baseline is not None and has_misfit and not (found.names and misfit < _EXPLAINS):
        return estimate
    transfer = model.basis.to_series(np.eye(size), model.weight(richer.profile))
    theirs = model.change(richer.profile) + transfer @ (found.x[:size] - richer.profile)
    distance = size_of(estimate.series, estimate.coefficients - theirs) ** 2
    noise = estimate.deviation**2 + np.sum(transfer @ found.covariance[:size, :size] * transfer) / 2
    if found.names:  # A fit takes what the parameter leaves for noise, so that its error bars may hide it.
        error = math.sqrt(max(distance - noise, distance if estimate.misfit > _EXPLAINS else distance / _APART))
    else:
        error = math.sqrt(distance - noise) if distance > _APART * noise and not estimate.verdict else 0.0
    own = [f if f.error is None or misfit >= _EXPLAINS else replace(f, error=error) for f in estimate.findings]
    if found.names and misfit < GROSS_MISFIT:
        text = described(found.names[0], richer.nuisance, richer.records.background, found.x)
        if richer.nuisance.instrument(found.x[size:]).gain < 0:  # Nothing is left of the result, whatever its bars.
            return estimate.found(Finding(text))
    elif misfit >= _EXPLAINS and has_misfit:
        text = _MODEL
    else:
        text = _MODEL if estimate.verdict else _BORN if estimate.is_linear else _SHARP
        # The error bars of a fit that leaves a misfit are wide because of that, and not of noise.
        is_misfit = estimate.holds_detail and estimate.misfit > _EXPLAINS
        text = text if is_misfit or stands_out(estimate.size, estimate.deviation) else NOISE
        return replace(estimate, findings=(*own, Finding(text, error)))
    return replace(estimate, findings=(Finding(text, max(error, estimate.model_error * (misfit >= _EXPLAINS))), *own))
