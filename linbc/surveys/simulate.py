"""Playing a survey in a medium of your choice."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..discretizations import Discretization
from ..errors import InputError, whole
from ..forward.plane import has_points_apart
from ..forward.planning import Plan
from ..forward.propagator import TraceMap
from ..forward.records import Labels, rms
from ..forward.resolution import as_scheme
from ..forward.ring import ring_maps, suits_dissection
from ..forward.sampling import check_time_step
from ..media.coefficients import Coefficient, as_field, warn_of_nothing
from ..media.field import Field
from ..media.medium import Medium, changed
from ..numerics.chunks import is_lazy, map_chunks
from ..numerics.tensor import Array
from ..numerics.work import require_memory
from .apart import simulate_apart
from .designed import Designed
from .probes import PROBE_DIMS, background_of
from .steered import working_tolerance

_RESPONSES = ("response", "response_dot", "baseline")
_ROUND_OFF, _COMPARED = 1e-14, 64


def _noise_levels(noise: Any) -> Array:
    try:
        levels = np.asarray(0 if noise is None else noise, dtype=float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if levels.ndim > 1 or levels.size == 0 or not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError(f"noise must be a fraction of the RMS, such as 0.01, or a list of them, not {noise!r}")
    return levels


def _same(a: Field, b: Field) -> bool:
    """Whether two densities differ only by round-off, in their range and in their first Legendre coefficients."""
    slack, counts = _ROUND_OFF * b.bounds[1], [_COMPARED] * b.values.ndim
    if np.abs(np.subtract(a.bounds, b.bounds)).max() > slack:
        return False
    return bool(np.abs(a.legendre(counts) - b.legendre(counts)).max() <= slack)


def _second_plays(survey: xr.Dataset, labels: Labels) -> Array:
    """Whether each record is a second measurement of the paper's form, which is read only on [0, T]."""
    is_paper = Designed.of(survey) is not None and survey["source"].sizes.get("play") == 2
    second = xr.Variable("play", [False, True]) if is_paper else xr.Variable((), False)
    return np.asarray(second.set_dims(dict(zip(labels.dims, labels.shape, strict=True)))).ravel()


def _record(
    maps: Sequence[TraceMap], levels: Array, entropy: Any, halved: Array, part: slice, sources: Array, out: Array
) -> None:
    """The first map less any second, as (record, level, t, boundary).

    Each record has a random stream of its own, so the noise does not depend on how records are chunked. The noise of
    a `halved` record is a fraction of the RMS of its first half.
    """
    clean = maps[0](sources, out[:, 0])
    for other in maps[1:]:
        clean -= other(sources)
    for level in range(1, len(levels)):
        out[:, level] = clean
    if levels.any():
        first_half = clean[:, : clean.shape[1] // 2 + 1]
        sizes = np.where(halved[part], rms(first_half), rms(clean)) if halved.any() else rms(clean)
        for row, size in enumerate(sizes):
            stream = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(part.start + row,)))
            out[row] += np.multiply.outer(size * levels, stream.standard_normal(clean.shape[1:]))


def simulate(
    survey: xr.Dataset,
    *,
    rho_dot: Coefficient | None = None,
    rho: Coefficient | None = None,
    loss_tangent: Coefficient | None = None,
    discretization: Discretization | str = "chebyshev",
    noise: float | Sequence[float] | None = None,
    seed: int | None = None,
    difference: bool = False,
    background: Medium | None = None,
) -> xr.Dataset:
    """The survey with its responses added.

    Shots and receivers may stand apart around an open disc, at `shot_x`, `shot_y`, `receiver_x` and `receiver_y`. With
    the coordinate `frequency` the responses are complex, to sources of strength 1 or `source`. With a pulse over `t` as
    `source` they are traces. They are NaN where a receiver lies on its shot, or where the old response was NaN. With
    no change of the medium they are the background's.

    A function is sampled: a layer is sure to be seen if it is thicker than 1/100,000 of the body in 1D, 1/5,000 in
    2D and 1/2,000 in 3D. A function that perturbs nothing gives an `AccuracyWarning`.

    Parameters
    ----------
    survey
        From `design`, or any dataset with a `source`. If Dask holds that, it holds the responses too.
    rho_dot
        The perturbation. It adds `response_dot`, the linearized response.
    rho, loss_tangent
        The true medium, in place of `rho_dot`: either or both. They change only the body, and not what lies beyond an
        open wall. They add `response`, and `baseline`, the background's response on the same grid, so that the grid's
        error cancels in their difference.
    discretization
        A back end's name, for which the grid is chosen, or an instance.
    noise, seed
        Independent Gaussian noise on each sample, as a fraction of its record's RMS. A list of levels adds the
        dimension `noise`, and scales one draw.
    difference
        With `rho`, add just the difference of the two responses, as `response_dot`.
    background
        For sources that carry none, such as pulses of your own.
    """
    apart, full = has_points_apart(survey), rho is not None or loss_tangent is not None
    if rho_dot is not None and loss_tangent is not None:
        raise InputError(
            "loss_tangent is that of the true medium, and rho_dot is linearized about the background: give rho "
            "instead, or give the loss to the background"
        )
    if full == (rho_dot is not None) and (full or not apart):
        raise InputError("give exactly one of rho_dot (for the linearized response) and rho (for the full one)")
    if difference and not full:
        raise InputError("difference=True subtracts two full responses: give rho, or leave it out")
    background = background_of(survey, background)
    body = background.body
    # The elements around points apart are squares, which every scheme can serve.
    scheme, levels = as_scheme(discretization, body.box if apart else body), _noise_levels(noise)
    entropy = None if seed is None else whole(seed, "seed", 0)
    if entropy is None and levels.any():
        entropy = np.random.SeedSequence().entropy  # type: ignore[assignment]
    if rho_dot is None:
        change: Medium | Field = changed(background, rho, loss_tangent=loss_tangent)
        assert isinstance(change, Medium)
        if callable(rho) and loss_tangent is None and _same(change.rho, background.rho):
            warn_of_nothing("rho equals the background", body.box)
    else:
        change = as_field(rho_dot, body, "rho_dot")
    if apart:
        return simulate_apart(survey, background, change, scheme, difference, levels, entropy)
    stale = [name for name in (*_RESPONSES, "noise") if name in survey.variables]
    survey = survey.drop_vars(stale) if stale else survey
    source = survey["source"]
    labels = Labels.of(source, body, PROBE_DIMS)
    sources = labels.unpack(source.variable, "the source")[:, 0]
    lazy, tolerance = is_lazy(sources), survey.attrs.get("tolerance")
    if tolerance and "control_residual" in survey.coords:
        tolerance = working_tolerance(body.box, tolerance)
    if not lazy:
        copies = levels.size + (full and not difference)
        require_memory(8 * sources.size * copies, "the response", "use fewer noise levels, or survey.chunk(probe=8)")
    plan = Plan(sources, labels.layout, tolerance)
    if Designed.of(survey) is None:  # design has checked the dt of its own sources.
        check_time_step(plan.spectrum, labels.layout)
    # The paper's second sources start with a kink, which its identity weighs only within the controls' band.
    resolving = Plan(sources[::2], labels.layout, tolerance) if source.sizes.get("play") == 2 else plan

    def variable(maps: list[TraceMap], levels: Array) -> xr.Variable:
        shape = (len(sources), levels.size, *sources.shape[1:])
        record = partial(_record, maps, levels.reshape(-1), entropy, _second_plays(survey, labels))
        traces = map_chunks(record, [sources], shape, "simulate")
        packed = labels.pack(traces, ("noise",)) if levels.ndim else labels.pack(traces[:, 0])
        if Designed.of(survey) is not None:  # All of its sensors drive the body, so none may be dropped later.
            packed.attrs["sensors"] = labels.layout.sensors.size
        return packed

    if isinstance(change, Field):
        propagator = plan.on(background, resolving.space(background, scheme, "field"), linear=True)
        added = {"response_dot": variable([propagator.linearized_nd_map(change, lazy)], levels)}
    else:
        media = (change, background)
        if not lazy and suits_dissection(plan, media, scheme):
            true, base = ring_maps(plan, media, scheme, difference)
        else:
            space = resolving.space(change, scheme, "trace", background)
            true, base = (plan.on(medium, space).nd_map(lazy, beyond=isinstance(scheme, str)) for medium in media)
        if difference:
            added = {"response_dot": variable([true, base], levels)}
        else:
            added = {"response": variable([true], levels), "baseline": variable([base], np.zeros(()))}
    if levels.ndim:
        added["noise"] = xr.Variable("noise", levels.copy())
    return survey.assign(added)
