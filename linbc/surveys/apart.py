"""Simulating shots and receivers that stand anywhere around a disc."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..forward.green import contrasts
from ..forward.plane import frequencies_of, points_apart
from ..forward.plane_spectra import Harmonics
from ..forward.plane_traces import Pulses
from ..forward.planning import checked_tolerance
from ..forward.records import require_finite, time_step
from ..forward.resolution import Scheme
from ..media.field import Field
from ..media.medium import Medium, slowness, to_variables, variable_names
from ..numerics.tensor import Array
from ..numerics.work import require_memory

_SPECTRA, _TRACES = ("frequency", "shot", "receiver"), ("shot", "t", "receiver")
# A receiver lies on its shot within this fraction of the largest distance, as `free_field` has it.
_ON_SHOT = 1e-6


def _dims(data: xr.Dataset) -> tuple[str, ...]:
    if "source" in data.variables and "t" in data["source"].dims:
        return _TRACES
    if "frequency" not in data.variables:
        raise InputError(
            "shots and receivers apart need the coordinate frequency, for spectra, or else t and a pulse as source, "
            "for traces: add one of them"
        )
    return _SPECTRA


def _source(data: xr.Dataset, dims: tuple[str, ...]) -> Array:
    """Over the first two dimensions, with the length 1 along those that it lacks."""
    source = data.variables.get("source", xr.Variable((), 1.0))
    if not set(source.dims) <= set(dims[:2]):
        raise InputError(f"the source has the dimensions {source.dims}: give it only those among {dims[:2]}")
    kind, kinds = (float, "biuf") if dims is _TRACES else (complex, "biufc")
    if source.dtype.kind not in kinds:
        raise InputError(f"the source has values of type {source.dtype}: give real pulses or complex spectra")
    values: Array = np.array(source.set_dims(dims[:2]).values, dtype=kind)
    require_finite(values, "the source")
    return values


def _unmeasured(data: xr.Dataset, dims: tuple[str, ...], shots: Array, receivers: Array) -> Array:
    """Where a receiver lies on its shot, or the data's own response is NaN. It broadcasts to the dimensions."""
    distances = np.linalg.norm(shots[:, None] - receivers, axis=2)
    missing = xr.Variable(("shot", "receiver"), distances <= _ON_SHOT * distances.max())
    for name in [name for name in ("response", "response_dot") if name in data.variables][:1]:
        old = data.variables[name].isnull()
        missing = missing | old.all([dim for dim in old.dims if dim not in dims]).compute()
    return missing.set_dims(dims).values


def _noisy(clean: Array, levels: Array, entropy: Any) -> Array:
    """As (level, ...). A record is one shot's traces, or its spectrum at one frequency, and has its own stream."""
    result = np.repeat(clean[None], len(levels), 0)
    is_complex = np.iscomplexobj(clean)
    for index in np.ndindex(clean.shape[: 2 if is_complex else 1]) if levels.any() else ():
        record = clean[index]
        if (measured := record[~np.isnan(record)]).size:
            stream = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=index))
            draw = stream.standard_normal(record.shape)
            draw = (draw + 1j * stream.standard_normal(record.shape)) / np.sqrt(2) if is_complex else draw
            result[:, *index] += np.multiply.outer(levels * np.sqrt(np.mean(np.abs(measured) ** 2)), draw)
    return result


def simulate_apart(
    data: xr.Dataset,
    background: Medium,
    change: Medium | Field,
    scheme: Scheme,
    difference: bool,
    levels: Array,
    entropy: Any,
) -> xr.Dataset:
    """The data with the responses of a true medium, or the linearized one to a ρ̇, and with their background."""
    shots, receivers = points = points_apart(data, background)
    dims, tolerance = _dims(data), data.attrs.get("tolerance")
    source, tolerance = _source(data, dims), None if tolerance is None else checked_tolerance(tolerance)
    slowest = max(change, background, key=slowness) if isinstance(change, Medium) else background
    values = data.sizes.get("t" if dims is _TRACES else "frequency", 1) * len(shots) * len(receivers)
    require_memory(source.itemsize * values * (levels.size + 3), "the response", "simulate fewer shots at a time")
    if dims is _TRACES:
        sources: Pulses | Harmonics = Pulses(source, time_step(data), slowest, scheme, tolerance)
    else:
        other = background if slowest is change else change
        details = [other] if isinstance(other, Field) else contrasts(other)
        sources = Harmonics(source, frequencies_of(data), slowest, scheme, tolerance, details)
    missing = _unmeasured(data, dims, shots, receivers)

    def variable(clean: Array, levels: Array) -> xr.Variable:
        np.copyto(clean, np.nan if dims is _TRACES else complex(np.nan, np.nan), where=missing)
        noisy = xr.Variable(("noise", *dims), _noisy(clean, levels.reshape(-1), entropy))
        absent = [dim for dim in dims if dim not in data.dims] + ["noise"] * (levels.ndim == 0)
        return noisy.squeeze(absent)

    if isinstance(change, Field):
        added = {"response_dot": variable(sources.scattered(background, *points, change), levels)}
    else:
        base = sources.scattered(background, *points)
        true = base.copy() if change == background else sources.scattered(change, *points)
        if difference:
            added = {"response_dot": variable(true - base, levels)}
        else:
            free = sources.free(*points)
            added = {"response": variable(true + free, levels), "baseline": variable(base + free, np.zeros(()))}
    if levels.ndim:
        added["noise"] = xr.Variable("noise", levels.copy())
    stale = ["response", "response_dot", "baseline", "noise", *variable_names(data)]
    return data.drop_vars(stale, errors="ignore").assign_coords(to_variables(background)).assign(added)
