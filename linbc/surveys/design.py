"""Choosing the sources to play."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..bodies.box import Box
from ..bodies.locate import on_boundary
from ..controls.standing import require_points
from ..errors import InputError, one_of, positive, whole
from ..forward.planning import checked_tolerance
from ..media.medium import (
    Medium,
    checked_medium,
    default_tolerance,
    is_free,
    lossless,
    require_conservative,
    require_uniform_loss,
)
from ..media.series import Series, series_on
from ..numerics.tensor import Array
from .fan import fan
from .helmholtz import helmholtz_targets
from .pairs import cgo_targets, outgoing_targets, with_zero
from .plane_waves import plane_waves
from .probes import Request, checked_form, to_dataset
from .pulses import TOLERANCES, pulses_in_turn
from .steered import Targets, steered_probes

_OPTIONS = {"plane": (), "fan": ("lam",), "helmholtz": ("lam",), "outgoing": ("l",), "cgo": ("R", "lam")}
# Numerical controls, by dimension. The bias of Algorithm 2 lies far above what a tighter grid could gain.
_TOLERANCES = {"helmholtz": {1: 1e-9, 2: 1e-6, 3: 1e-3}, "outgoing": {2: 1e-4, 3: 1e-3}, "cgo": {3: 1e-4}}


def design(
    background: Medium,
    modes: int,
    *,
    T: float | None = None,
    dt: float | None = None,
    series: str = "fourier",
    probes: str | None = None,
    l: float | Sequence[float] | None = None,
    R: float | None = None,
    lam: float | Sequence[float] | None = None,
    controls: str = "smooth",
    form: str = "integrated",
    tolerance: float | None = None,
    chunks: int | None = None,
    sensors: ArrayLike | None = None,
) -> xr.Dataset:
    """A survey: the `source` to play, on 0 ≤ t ≤ 2T, to recover `modes` periods across the box on each axis.

    Between open walls, and on an interval with a loss tangent, the survey is a pulse from each sensor in turn. With a
    damping rate a, controls are multiplied by exp(−at/2), which `reconstruct` undoes.

    Parameters
    ----------
    background
        The known medium.
    modes
        The result will have 2 · modes + 1 terms on each axis of the body's bounding box.
    T, dt
        Records run from 0 to 2T in steps of dt. By default they follow from the travel times and the sources' band.
    series
        "fourier", or "cosine", which does not ring at the walls.
    probes
        By default the first of these that suits the background:

        - "fan": plane waves at one λ, for constant ρ and q = 0 on a disc or a curve. It serves on a rectangle too, and
          takes far fewer records than "plane".
        - "plane": Algorithm 1, for constant ρ and q = 0.
        - "helmholtz": solutions of (Δ − q + λρ)φ = 0, for any background.

        "outgoing" is Algorithm 2, and "cgo" gives complex geometrical optics solutions in 3D.
    l
        One or more l of outgoing probes, which it implies. From several, `reconstruct` extrapolates to ∞.
    R
        The size of ζ of CGO probes, which it implies.
    lam
        The one λ of CGO probes or of a fan, or one or more of Helmholtz probes. Alone it implies the latter, except
        where a fan is the default.
    controls
        For plane probes: "smooth", or "paper" for the paper's C³ ramp.
    form
        "integrated", or "paper", which adds the second measurement that the paper's identity needs.
    tolerance
        The relative error that the sources and later solves aim for, from 1e-13 to 1e-2. The defaults are

        ============== ===== ==== ====
        probes         1D    2D   3D
        ============== ===== ==== ====
        plane, fan     1e-10 1e-7 1e-4
        helmholtz      1e-9  1e-6 1e-3
        pulses in turn 1e-8  1e-4
        outgoing             1e-4 1e-3
        cgo                       1e-4
        ============== ===== ==== ====
    chunks
        Makes the source a Dask array, with so many probes to a chunk. It needs the extra `dask`.
    sensors
        Points (n, axes) on the boundary, in any order, to use instead of the body's own. Their quadrature weights are
        worked out, and become `boundary_weight`.
    """
    box = checked_medium(background).box
    basis = series_on(background.body, modes, series)
    offsets = None if sensors is None else on_boundary(background.body, sensors)
    plain = all(value is None for value in (probes, l, R, lam)) and (controls, form) == ("smooth", "integrated")
    has_tangent = background.loss.loss_tangent or background.loss_map is not None
    if background.walls or (plain and box.ndim == 1 and has_tangent):
        if not plain:
            require_conservative(background, "a choice of probes, controls or form", "leave it out, to get pulses")
        request = checked_request(background, "pulses", T, dt, tolerance, chunks=chunks)
        return pulses_in_turn(replace(request, sensors=offsets), basis)
    require_uniform_loss(
        background, "the design of probes", "design for a uniform loss, and give the map to simulate as loss_tangent"
    )
    lossy, background, free = background, lossless(background), is_free(background)
    if probes is None:
        implied = "outgoing" if l is not None else "cgo" if R is not None else None
        if free and box.ndim == 2 and not isinstance(background.body, Box) and controls != "paper":
            implied = implied or "fan"
        probes = implied or ("plane" if free and lam is None else "helmholtz")
    options = {name: value for name, value in (("l", l), ("R", R), ("lam", lam)) if value is not None}
    for name in options.keys() - set(_OPTIONS[one_of(probes, _OPTIONS, "probes")]):
        raise InputError(f"{name} does not apply to probes={probes!r}: leave one of them out")
    paper = one_of(controls, ("smooth", "paper"), "controls") == "paper"
    request = checked_request(background, probes, T, dt, tolerance, form, chunks)
    request = replace(request, sensors=offsets, modes=basis.modes)
    values = {name: np.unique(positive_values(value, name)) for name, value in options.items()}
    if probes == "plane":
        if not free:
            raise InputError("plane waves solve only a background with constant rho and q = 0: leave probes out")
        found = plane_waves(request, basis, paper)
    elif paper:
        raise InputError(
            "the paper's controls are for plane waves, with constant rho and q = 0 and probes='plane': "
            "leave controls out"
        )
    elif probes == "fan":
        found = fan(request, basis, values.get("lam"))
    else:
        # The shortest probe has half as many periods as the last mode, and a period takes π points.
        require_points([math.ceil(math.pi * basis.modes / 2)] * box.ndim)
        found = steered_probes(request, _targets(request, basis, probes, values))
    survey = to_dataset(found, replace(request, background=lossy), {"modes": basis.modes, "series": series})
    if damping := lossy.loss.damping:
        survey["source"].data = survey["source"].data * np.exp(-damping / 2 * survey["t"].values)[:, None]
    return survey


def checked_request(
    background: Medium,
    kind: str,
    T: float | None,
    dt: float | None,
    tolerance: float | None,
    form: str = "integrated",
    chunks: int | None = None,
) -> Request:
    box = checked_medium(background).box
    default = (_TOLERANCES | {"pulses": TOLERANCES}).get(kind, {}).get(box.ndim, default_tolerance(box))
    return Request(
        background,
        T,
        dt,
        default if tolerance is None else checked_tolerance(tolerance),
        checked_form(form),
        None if chunks is None else whole(chunks, "chunks", 1),
    )


def positive_values(values: Any, name: str) -> Array:
    """One or more positive numbers, as a vector."""
    listed = np.ravel(np.asarray(values, dtype=object)).tolist() or [values]
    return np.array([positive(value, name) for value in listed])


def default_lam(background: Medium) -> float:
    """For CGO solutions, whose remainder grows with λ: one radian across the box."""
    box, rho = background.box, background.rho
    return 1 / (4 * box.half.max() ** 2 * rho.bounds[1])


def _targets(request: Request, series: Series, kind: str, options: dict[str, Array]) -> Targets:
    background = request.background
    if kind == "helmholtz":
        return helmholtz_targets(background, series, options.get("lam"), request.dt is None)
    vectors = with_zero(series.half_lattice() * series.spacing)
    if kind == "outgoing":
        return outgoing_targets(background, vectors, options.get("l"))
    if any(len(values) > 1 for values in options.values()):
        raise InputError("a CGO survey has one R and one lam: give single numbers, or use linbc.cgo.survey")
    R = options.get("R", np.linalg.norm(vectors[-1]) / math.sqrt(2))
    lam = options.get("lam", default_lam(background))
    return cgo_targets(background, vectors, np.full(len(vectors), R), np.full(len(vectors), lam))
