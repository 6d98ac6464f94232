"""What every kind of survey has in common, and how it lies in a dataset."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..bodies.box import Box
from ..bodies.locate import locate
from ..bodies.sensors import Points, sensor_coords
from ..errors import InputError, import_extra, one_of, positive, warn
from ..forward.plane import has_points_apart
from ..forward.records import Layout, rms
from ..media.medium import Medium, checked_medium, from_variables, to_variables
from ..numerics import fft
from ..numerics.chunks import map_chunks
from ..numerics.tensor import Array
from ..numerics.work import for_each, require_memory, slices
from .coverage import Coverage, ramp_spread

PROBE_DIMS = ("probe", "part", "play")
# Samples of controls to make at a time, which stay in cache.
_BLOCK = 1 << 18


def checked_form(form: str) -> str:
    return one_of(form, ("integrated", "paper"), "form")


def target_dims(box: Box) -> tuple[str, ...]:
    """The dimensions of the Gauss nodes at which a survey carries its probes' values."""
    return tuple(f"node_{axis}" for axis in box.axes)


@dataclass(frozen=True, eq=False)
class Request:
    """The choices that `design` passes on."""

    background: Medium
    T: float | None
    dt: float | None
    tolerance: float
    form: str = "integrated"
    chunks: int | None = None
    sensors: Array | None = None
    """The user's own, as offsets on the boundary."""
    modes: int | None = None

    @property
    def oversampling(self) -> float:
        """Samples are cheap in 1D. The paper's second sources start with a kink, whose error goes as dt²."""
        return (2 if self.background.box.ndim == 1 else 1.25) * (8 if self.form == "paper" else 1)


@dataclass(frozen=True, eq=False)
class Probes:
    """Complex solutions φ of (Δ − q + λρ₀)φ = 0, and controls with u(T) = φ that are even about T.

    Consecutive runs of `group` probes share a λ, and any two of a run give a moment ∫ ρ̇ φ ψ.
    """

    kind: str
    lam: Array
    group: int
    layout: Layout
    tolerance: float
    controls: Callable[[slice], Array]
    """Gives the complex controls (probe, t, boundary) of some probes, on 0 ≤ t ≤ T."""
    coords: dict[str, Any] = field(default_factory=dict)


def given_sensors(request: Request, wavenumber: float) -> tuple[Points, Array, bool] | None:
    """The user's sensors, weighted for probes up to a wavenumber; their sources' normals; and if they leave a hole."""
    body, offsets = request.background.body, request.sensors
    if offsets is None:
        return None
    spread = ramp_spread(request.background, None if request.T is None else positive(request.T, "T"), request.tolerance)
    coverage = Coverage(body, offsets, wavenumber, spread, request.modes)
    if complaint := coverage.complaint(refuse=False):
        warn(complaint)
    rule = coverage.rule
    points = Points(body, offsets, rule.weights)
    own, order = locate(body, xr.Dataset(coords=sensor_coords(points)))
    if isinstance(own, Points):
        return points, rule.normals, coverage.has_hole
    # A box's Gauss points keep their own weights, as all readers of the data will take them.
    back = slice(None) if order is None else np.argsort(order)
    return Points(body, own.offsets[back], own.weights[back]), own.normals[back], False


def derivative_and_integral(traces: Array, dt: float) -> tuple[Array, Array]:
    """f' and ∫₀ᵗ f along the second last axis, spectrally, for traces that fade out at both ends."""
    nt = traces.shape[-2]
    length = fft.fast_length(nt)
    spectra, omega = fft.rfft(np.swapaxes(traces, -1, -2), length), fft.frequencies(length, dt)
    derivative = fft.irfft(spectra * (1j * omega), length)[..., :nt]
    omega[0] = math.inf
    periodic = fft.irfft(spectra * (-1j / omega), length)[..., :nt]
    integral = periodic - periodic[..., :1] + spectra[..., :1].real * (dt / length * np.arange(nt))
    return np.swapaxes(derivative, -1, -2), np.swapaxes(integral, -1, -2)


def _sources(probes: Probes, paper: bool, part: slice, *_: Any, out: Array) -> None:
    layout, controls = probes.layout, out[:, :, 0] if paper else out
    middle = layout.nt // 2

    def fill(some: slice) -> None:
        half = probes.controls(slice(part.start + some.start, part.start + some.stop))
        for index, values in enumerate((half.real, half.imag)):
            controls[some, index, : middle + 1] = controls[some, index, : middle - 1 : -1] = values

    for_each(fill, slices(len(out), _BLOCK // (layout.nt * layout.sensors.size)), "controls")
    if paper:  # The second measurement: R J h (t) = ∫ h over [T − t, T].
        integral = derivative_and_integral(controls, layout.dt)[1]
        out[:, :, 1] = integral[:, :, middle, None] - integral[:, :, np.maximum(middle - np.arange(layout.nt), 0)]


def require_room(count: int, nt: int, sensors: int, chunks: int | None) -> None:
    """Refuse a survey whose sources, and the responses to come, cannot be held."""
    require_memory(
        2 * 16 * min(count, chunks or count) * nt * sensors,
        f"a survey of {count:,} probes, {nt:,} samples and {sensors:,} sensors, with its responses,",
        "ask for fewer modes or samples, or pass chunks= to stream it with Dask",
    )


def to_dataset(probes: Probes, request: Request, attrs: dict[str, Any]) -> xr.Dataset:
    layout, count, paper = probes.layout, len(probes.lam), request.form == "paper"
    chunks = request.chunks
    shape = (count, *[2] * (1 + paper), layout.nt, layout.sensors.size)
    require_room(count * (1 + paper), layout.nt, layout.sensors.size, chunks)
    lazy = [] if chunks is None else [import_extra("dask.array", "dask").zeros(count, chunks=chunks)]
    source = map_chunks(partial(_sources, probes, paper), lazy, shape, "controls")
    dims = PROBE_DIMS[: 2 + paper]
    size = rms(source[:, :, 0] if paper else source)
    coords = {
        "t": np.arange(layout.nt) * layout.dt,
        "lam": ("probe", probes.lam),
        "part": ("part", np.arange(2), {"description": "0: the real part of the probe, 1: the imaginary part"}),
        "control_rms": (("probe", "part"), np.asarray(size)),
        **sensor_coords(layout.sensors),
        **to_variables(request.background),
        **probes.coords,
    }
    common = {"probes": probes.kind, "group": probes.group, "T": layout.duration / 2, "tolerance": probes.tolerance}
    survey = xr.Dataset({"source": ((*dims, "t", "boundary"), source)}, coords, attrs | common)
    survey["source"].attrs["description"] = "outward normal derivative"
    return survey.set_xindex("lam")


def background_of(data: xr.Dataset, given: Medium | None) -> Medium:
    """The background that is given, or else the one that the data carry."""
    if not isinstance(data, xr.Dataset) or not ("source" in data.variables or has_points_apart(data)):
        raise InputError("expected a dataset with the variable source: get one from design, read_shots or load")
    background = given if given is not None else from_variables(data)
    if background is None:
        raise InputError("these data carry no background: pass one, such as background=Medium((0, 0.1), speed=1500)")
    return checked_medium(background)
