"""What a method returns for one case, and how that becomes a dataset."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr

from ..bodies.box import Box
from ..bodies.stored import body_variables
from ..errors import InputError, warn
from ..media.series import Series
from ..numerics.tensor import Array
from . import doubt, misfit
from .observations import Observations


@dataclass(frozen=True)
class Estimate:
    series: Series
    coefficients: Array
    """Of ρ̇ in the series."""
    noise: Array
    """A factor (coefficient, draw) of their covariance, which is noise · noiseᵀ."""
    misfit: float
    extras: dict[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    """Further variables, with their dimensions."""
    floor: float = -np.inf
    """The least ρ to report, where the series' ringing would take it lower."""
    verdict: str | None = None
    """Of a method that iterates. The others linearize."""
    sampled: int = 0
    """How many of the last draws are random, so that their part is right only on average."""
    doubt: float = 0.0
    """The RMS over the body of the error that is not due to noise, in the units of ρ̇."""
    cause: str | None = None
    """The likely cause of that error, and its remedy."""
    is_linear: bool = True
    """Unless it has a verdict: whether it rests on the linearization."""
    checked: bool = False
    """Whether the doubt comes from a check that detail beyond the modes does not disturb."""
    holds_detail: bool = False
    """Whether the misfit is that of a fit which had such detail among its unknowns."""


def noise_factor(covariance: Array) -> Array:
    """A factor of a small covariance matrix, which may be singular, by Cholesky's method with pivots."""
    triangle, order, rank, _ = scipy.linalg.lapack.dpstrf(covariance, lower=True)
    return np.tril(triangle)[np.argsort(order), :rank]


# The linearization is blamed for an error of up to this many times its own estimate.
_EXPLAINS = 1.5
# As a share of its doubt, which keeps their ratio finite.
_LEAST_SIZE = 1e-3
_DESCRIPTIONS = {
    "rho_dot": "density perturbation",
    "rho_dot_std": "standard deviation of rho_dot due to noise, and to any other error that the data show",
    "rho": "background density plus rho_dot",
    "speed": "1/sqrt(rho), and 0 where rho is not positive",
    "bias": "relative error that the probes would cause if rho_dot were the truth",
    "misfit": "share of the data, beyond their noise, that the result does not explain",
}


def _stacked(values: list[Any]) -> Array:
    """Cases side by side. A history that ended sooner repeats its last value."""
    arrays = [np.asarray(value) for value in values]
    if len(arrays) == 1:
        return arrays[0][None]
    if arrays[0].ndim == 1:
        arrays = [np.pad(a, (0, max(map(len, arrays)) - len(a)), "edge") for a in arrays]
    return np.stack(arrays)


def _judged(estimates: list[Estimate], observed: Observations, rho_dot: Array, deviation: Array, base: Any) -> Array:
    """The error bars with any doubt that matters added. The worst case that is in doubt gives a warning."""
    series, doubts, causes, gross = estimates[0].series, [], [], np.zeros(len(estimates), bool)
    size, noise = (np.sqrt((values[:, series.inside] ** 2).mean(1)) for values in (rho_dot, deviation))
    for case, estimate in enumerate(estimates):
        shown, second_order = estimate.doubt, 0.0
        if not estimate.verdict:
            agreed = estimate.checked and shown < doubt.STATED * size[case]
            gross[case] = (over := estimate.misfit - misfit.ALARM) > 0 and (
                estimate.holds_detail or over > misfit.due_to_detail(series, estimate.coefficients, agreed)
            )
            # Noise that the direct method amplifies leaves a misfit too, and the error bars have it already.
            if estimate.holds_detail or doubt.stands_out(size[case], noise[case]):
                shown = max(shown, gross[case] * estimate.misfit * size[case])
            if observed.name == "response" and estimate.is_linear:
                second_order = doubt.of_linearization(series, rho_dot[case], deviation[case], base)
        # The data show the error of linearization too, so the two do not add.
        doubts.append(max(shown, second_order))
        likely = doubt.NONLINEAR if _EXPLAINS * second_order > shown else doubt.UNKNOWN
        causes.append(estimate.cause or doubt.plain_cause(size[case], noise[case], likely))
    amounts = np.array(doubts)
    feared = np.maximum(amounts, gross * noise)
    shares = feared / np.maximum(size, _LEAST_SIZE * feared + np.finfo(float).tiny)
    # A fit takes its misfit for noise, so wide error bars do not excuse a gross one.
    if (alarming := gross | doubt.is_alarming(amounts, size, noise)).any():
        worst = int(np.argmax(shares * alarming))
        doubt.report(shares[worst], estimates[worst].misfit, causes[worst])
    stated = np.where(shares > doubt.STATED, amounts, 0)
    return np.hypot(deviation, np.multiply.outer(stated, series.inside)) if stated.any() else deviation


def to_result(estimates: list[Estimate], observed: Observations, method: str) -> xr.Dataset:
    series, box = estimates[0].series, observed.box
    verdicts = dict.fromkeys(estimate.verdict for estimate in estimates if estimate.verdict)
    rho_dot = _stacked([series.evaluate(estimate.coefficients) for estimate in estimates])
    if not np.isfinite(rho_dot).all():
        raise InputError("the reconstruction overflowed: rescale the sources and responses to ordinary sizes")
    background = observed.background.rho
    base = background.bounds[0] if background.is_constant else background.on(series.grid)
    floors = np.reshape([estimate.floor for estimate in estimates], (-1,) + (1,) * box.ndim)
    if curved := not isinstance(series.body, Box):
        # Only the body's values of the background count, and those beyond it may be anything.
        base = np.where(series.inside, base, np.clip(base, *background.bounds))
    rho_dot = np.where(series.inside, np.maximum(rho_dot, floors - base), 0)
    rho = rho_dot + base
    deviation = _stacked([series.inside * series.deviation(estimate.noise, estimate.sampled) for estimate in estimates])
    if observed.name == "response" and not verdicts and rho.min() <= 0:
        warn(
            "the result has places where rho is not positive, and speed is 0 there: "
            "the contrast or the noise is too large"
        )
    deviation = _judged(estimates, observed, rho_dot, deviation, base)
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "rho_dot": (box.axes, rho_dot),
        "rho_dot_std": (box.axes, deviation),
        "rho": (box.axes, rho),
        "speed": (box.axes, 1 / np.sqrt(np.where(rho > 0, rho, np.inf))),
        "misfit": ((), _stacked([estimate.misfit for estimate in estimates])),
    }
    for name, (dims, _) in estimates[0].extras.items():
        variables[name] = (dims, _stacked([estimate.extras[name][1] for estimate in estimates]))
    labelled = {
        name: (
            (*observed.cases, *dims),
            values.reshape((*observed.cases.values(), *values.shape[1:])),
            {"description": _DESCRIPTIONS[name]} if name in _DESCRIPTIONS else {},
        )
        for name, (dims, values) in variables.items()
    }
    attrs = {"method": method, "modes": series.modes, "series": series.kind}
    if verdicts:
        attrs["verdict"] = "; ".join(verdicts)
    coords: dict[Any, Any] = box.coords(series.grid) | observed.case_coords
    if curved:
        coords |= {"inside": (box.axes, series.inside.copy()), **body_variables(series.body)}
    return xr.Dataset(labelled, coords, attrs)
