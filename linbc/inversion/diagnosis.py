"""How far a result may be off for other reasons than noise, and the likeliest of them."""

import itertools
import math
import warnings
from dataclasses import replace

import numpy as np

from ..errors import AccuracyWarning, InputError
from .baseline import fit_baseline
from .corrections import gain_is_hidden
from .doubt import plain_cause, size_of
from .estimate import Estimate
from .fitting.audit import DEVIATIONS, SUSPECTS, Opinion, audit
from .fitting.bands import BandRun
from .fitting.calibration import Calibrating
from .fitting.run import Run
from .fitting.runs import runs_for
from .flaws import gross_fault, visible_flaw
from .instrument import REVERSED, remedy
from .observations import Observations
from .transducers import can_be_calibrated, strong_tones, transducers_at

# Two results differ by more than their noise if their squared distance is this multiple of their variances.
_APART = 3.0
# Below this misfit and this relative doubt the direct method has no need of a second opinion.
_PLAIN = 5e-3
# A second opinion that leaves this share of the signal unexplained has not found the cause.
_UNEXPLAINED = 0.1
# A visible flaw is worth a warning from this relative uncertainty on, since noise does not describe it well.
_FLAWED = 0.01
# A baseline of which the faults leave this share holds other waves altogether, and its faults mean nothing.
_ANOTHER = 0.7
# To a lone sensor, fine detail at the wall passes for a fault that changes a wave by this share.
_LONE = 5e-3

_LINEARIZATION = 'the linearization errs: the contrast is large or the background may be wrong; try method="nonlinear"'
_SHARP = 'the pulse is too long for so sharp a medium, or its low frequencies drown: try method="nonlinear"'
_UNLIKE = (
    "the baseline differs by {:.0%} from the waves of the background: check its speed and loss, the sensors' places, "
    "and the order of the shots"
)
_MODEL = "the background may be wrong, or the modes too few: check the domain and the speed, or ask for more modes"


def _fault(name: str, value: float) -> str:
    if name == "gain" and value < 0:
        return f"the responses have a gain of {value:.3g}: {REVERSED}"
    fault = f"the waves suffer a loss, at a damping rate of {value:.3g}"
    if name != "damping":
        fault = (
            f"the responses have {'an' if name == 'offset' else 'a'} {name} of {value:.{5 if name == 'gain' else 3}g}"
        )
    return f"{fault}: {remedy(name)}"


def _size(estimate: Estimate) -> float:
    return size_of(estimate.series, estimate.coefficients)


def _noise(estimate: Estimate) -> float:
    return size_of(estimate.series, estimate.noise)


def _is_checked(estimate: Estimate) -> bool:
    """By a misfit of its own. The direct method from one end has none, since any echoes give some medium."""
    return estimate.is_linear or estimate.verdict is not None


def _cause(opinion: Opinion, estimate: Estimate) -> str:
    if opinion.found and opinion.misfit < 3 * _UNEXPLAINED:
        return _fault(*next(iter(opinion.found.items())))
    if opinion.misfit >= _UNEXPLAINED and _is_checked(estimate):
        return _MODEL
    return estimate.cause or plain_cause(
        _size(estimate),
        _noise(estimate),
        _MODEL if estimate.verdict else _LINEARIZATION if estimate.is_linear else _SHARP,
    )


def with_opinion(estimate: Estimate, run: Run) -> Estimate:
    """The estimate with the doubt and the cause that an audit of the run finds."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        assert isinstance(run, BandRun)
        opinion = audit(run)
    # A baseline also cancels errors that no model of ours holds, so then only a drift that explains the data counts.
    is_drift = opinion.found and opinion.misfit < _UNEXPLAINED
    if run.observed.baseline is not None and _is_checked(estimate) and not is_drift:
        return estimate
    is_linear = estimate.verdict is None
    squares = float(np.sum((estimate.coefficients - opinion.coefficients) ** 2))
    noise = opinion.variance + float(np.sum(estimate.noise**2))
    if opinion.found:
        # A fit takes what a fault leaves for noise, so that its error bars may hide the fault.
        squares = max(squares - is_linear * noise, squares if estimate.misfit > _UNEXPLAINED else squares / _APART)
    else:
        squares = squares - noise if is_linear and squares > _APART * noise else 0
    doubt = math.sqrt(squares / 2**estimate.series.box.ndim)
    trusted = opinion.misfit < _UNEXPLAINED
    return replace(estimate, doubt=doubt if trusted else max(doubt, estimate.doubt), cause=_cause(opinion, estimate))


def against_lone_sensor(estimate: Estimate, observed: Observations, case: int) -> Estimate:
    """To it, a gain or a delay looks exactly like a contrived medium. It takes a whole fit to find the plain one."""
    if observed.layout.sensors.size > 1 or observed.baseline is not None:
        return estimate
    names = ("delay",) if gain_is_hidden(observed) else ("gain", "delay")
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        fit = Calibrating(observed, estimate.series, case, names)
        for _ in fit.steps(near=_LONE / DEVIATIONS):
            pass
    changes = np.array([fit.faults[name] - (name == "gain") for name in names])
    least = _LONE / np.array([1 if name == "gain" else observed.plan.spectrum.band(0.5) for name in names])
    deviations = np.abs(changes) / np.maximum(np.sqrt(fit.covariance.diagonal()), least / DEVIATIONS)
    is_worse = estimate.verdict and fit.run.misfit() > max(_APART * estimate.misfit, _PLAIN)
    doubt = size_of(estimate.series, estimate.coefficients - fit.run.change(fit.run.x))
    if fit.run.verdict != "converged" or is_worse or deviations.max() < DEVIATIONS:
        return estimate
    name = names[int(deviations.argmax())]
    return replace(estimate, doubt=max(doubt, estimate.doubt / _APART), cause=_fault(name, fit.faults[name]))


def can_be_audited(observed: Observations) -> bool:
    """An instrument's error counts against the whole wave, unless a baseline shares it. Only a line is cheap to fit."""
    return observed.name == "response" and observed.box.ndim == 1


def audited(estimates: list[Estimate], observed: Observations, always: bool) -> list[Estimate]:
    """The estimates of a linear method, each with a second opinion unless it is plainly right."""
    always = always or not _is_checked(estimates[0])
    cases = [
        i for i, each in enumerate(estimates) if always or max(each.misfit, each.doubt / (_size(each) or 1)) > _PLAIN
    ]
    if not cases or not can_be_audited(observed):
        return estimates
    result = list(estimates)
    try:
        for run in runs_for(observed, estimates[0].series, cases):
            estimate, model = estimates[run.case], run.model
            run.x = model.nearest(model.background + estimate.series.field(estimate.coefficients).on(model.points))
            result[run.case] = estimate = with_opinion(estimate, run)
            if estimate.doubt > _FLAWED * _size(estimate):
                result[run.case] = against_lone_sensor(estimate, observed, run.case)
    except InputError:  # Data that a fit cannot take keep the doubt that their own method found.
        return estimates
    return result


def _baseline_faults(observed: Observations) -> list[tuple[float, str]]:
    """For each case of a baseline, the share by which its worst fault changes a wave, and that fault."""
    assert observed.baseline is not None
    if can_be_calibrated(observed):
        shares = transducers_at(observed, strong_tones(observed), observed.scan()[0].noise).left
        # A scattered wave meets the fault on its way in, and again on its way out.
        return [(2 * share, _UNLIKE.format(share)) for share in shares]
    faults = []
    for case in range(observed.baseline.shape[1]):
        fit = fit_baseline(observed, case, SUSPECTS)
        name, share = max(fit.effects.items(), key=lambda pair: pair[1])
        fault = _fault(name, fit.loss.damping if name == "damping" else getattr(fit.calibration, name))
        faults.append((share, _UNLIKE.format(fit.left) if fit.left > _ANOTHER else fault))
    return faults


def against_baseline(estimates: list[Estimate], observed: Observations) -> list[Estimate]:
    """A fault that a baseline shares with the responses still scales, delays or damps their difference."""
    if observed.baseline is None:
        return estimates
    result = []
    for estimate, (share, fault) in zip(estimates, itertools.cycle(_baseline_faults(observed)), strict=False):
        if share > _PLAIN:
            doubt = share * _size(estimate)
            cause = fault if doubt > estimate.doubt / _APART else estimate.cause
            estimate = replace(estimate, doubt=math.hypot(doubt, estimate.doubt), cause=cause)
        result.append(estimate)
    return result


def with_flaws(estimates: list[Estimate], observed: Observations) -> list[Estimate]:
    """A flaw that the samples show is the cause of any doubt, and makes the stated noise a doubt too."""
    result = []
    for case, estimate in enumerate(estimates):
        noise = _noise(estimate)
        if max(noise, estimate.doubt) > _FLAWED * _size(estimate) and (flaw := visible_flaw(observed, case)):
            estimate = replace(estimate, doubt=max(noise, estimate.doubt), cause=flaw)
        elif estimate.cause is None and not can_be_audited(observed) and (fault := gross_fault(observed, case)):
            estimate = replace(estimate, cause=_fault(*fault))
        result.append(estimate)
    return result


def checked(estimates: list[Estimate], observed: Observations) -> list[Estimate]:
    return with_flaws(against_baseline(estimates, observed), observed)
