"""From the estimates of all cases to a labelled dataset."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.box import Box
from ..bodies.stored import body_variables
from ..errors import InputError
from ..numerics.tensor import Array
from .data.observations import Observed
from .diagnostics.model_error import assessed
from .estimate import Estimate
from .findings import with_findings

_DESCRIPTIONS = {
    "rho_dot": "density perturbation",
    "rho_dot_std": "standard deviation of rho_dot due to noise, and to any other error that the data show",
    "rho": "background density plus rho_dot",
    "speed": "1/sqrt(rho), and 0 where rho is not positive",
    "bias": "relative error that the probes would cause if rho_dot were the truth",
    "loss_tangent_std": "standard deviation of loss_tangent",
    "observed": "the scattered field of one shot, as from a unit source",
    "fitted": "what the result predicts for observed",
    "left_out": "fraction of all pairs that were not measured, or too close, dead or outlying",
    "misfit": "fraction of the data, beyond their noise, that the result does not explain",
}
_NOT_POSITIVE = (
    "the result has places where rho is not positive, and speed is 0 there: the contrast or the noise is too large"
)


def _stacked(values: list[Any]) -> Array:
    """Cases side by side. A history that ended sooner repeats its last value."""
    arrays = [np.asarray(value) for value in values]
    if len(arrays) == 1:
        return arrays[0][None]
    if arrays[0].ndim == 1:
        arrays = [np.pad(a, (0, max(map(len, arrays)) - len(a)), "edge") for a in arrays]
    return np.stack(arrays)


def to_result(estimates: list[Estimate], observed: Observed, method: str, notes: Iterable[str]) -> xr.Dataset:
    """`notes` holds what the solvers had to say."""
    background, cases, is_full = observed.background, observed.cases, observed.name == "response"
    series, box = estimates[0].series, background.box
    rho_dot = _stacked([series.evaluate(estimate.coefficients) for estimate in estimates])
    if not np.isfinite(rho_dot).all():
        raise InputError("the reconstruction overflowed: rescale the sources and responses to ordinary sizes")
    base = background.rho.bounds[0] if background.rho.is_constant else background.rho.on(series.grid)
    floors = np.reshape([estimate.floor for estimate in estimates], (-1,) + (1,) * box.ndim)
    if curved := not isinstance(series.body, Box):
        # Only the body's values of the background count, and those beyond it may be anything.
        base = np.where(series.inside, base, np.clip(base, *background.rho.bounds))
    rho_dot = np.where(series.inside, np.maximum(rho_dot, floors - base), 0)
    rho = rho_dot + base
    deviation = _stacked([series.inside * series.deviation(estimate.noise, estimate.sampled) for estimate in estimates])
    texts = [*notes, *(finding.text for each in estimates for finding in each.findings if finding.error is None)]
    texts += [_NOT_POSITIVE] * bool(is_full and rho.min() <= 0)
    deviation, reports = assessed(estimates, rho_dot, deviation, base if is_full else None, "noise" in cases.coords)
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
            (*cases.sizes, *dims),
            values.reshape((*cases.sizes.values(), *values.shape[1:])),
            {"description": _DESCRIPTIONS[name]} if name in _DESCRIPTIONS else {},
        )
        for name, (dims, values) in variables.items()
    }
    attrs = {"method": method, "modes": series.modes, "series": series.kind} | estimates[0].attrs
    if verdicts := dict.fromkeys(estimate.verdict for estimate in estimates if estimate.verdict):
        attrs["verdict"] = "; ".join(verdicts)
    coords: dict[Any, Any] = box.coords(series.grid) | cases.coords | observed.coords()
    if curved:
        coords |= {"inside": (box.axes, series.inside.copy()), **body_variables(series.body)}
    return with_findings(xr.Dataset(labelled, coords, attrs), texts + reports)
