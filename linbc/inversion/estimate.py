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
from . import misfit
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


def noise_factor(covariance: Array) -> Array:
    """A factor of a small covariance matrix, which may be singular, by Cholesky's method with pivots."""
    triangle, order, rank, _ = scipy.linalg.lapack.dpstrf(covariance, lower=True)
    return np.tril(triangle)[np.argsort(order), :rank]


_MOST_CONTRAST = 0.05
_DESCRIPTIONS = {
    "rho_dot": "density perturbation",
    "rho_dot_std": "standard deviation of rho_dot due to noise",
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


def _check_contrast(contrast: float, rho: Array) -> None:
    """A linear result errs by once or twice its contrast, and its misfit need not show that."""
    if rho.min() <= 0:
        warn("the result has places where rho is not positive, and speed is 0 there: the contrast is too large for it")
    elif contrast > _MOST_CONTRAST:
        warn(
            f"the result differs from the background by up to {contrast:.0%}, and the linearization errs by about "
            'that share or more: try method="nonlinear"'
        )


def to_result(estimates: list[Estimate], observed: Observations, method: str) -> xr.Dataset:
    series, box = estimates[0].series, observed.box
    verdicts = dict.fromkeys(estimate.verdict for estimate in estimates if estimate.verdict)
    if not verdicts:
        misfit.check([estimate.misfit for estimate in estimates])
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
    if observed.name == "response" and not verdicts:
        flagged = max(estimate.misfit for estimate in estimates) > misfit.ALARM
        _check_contrast(0 if flagged else float(((np.abs(rho_dot) - 4 * deviation) / base).max()), rho)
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
