"""Data from shots and receivers apart, as spectra: one complex number for each frequency and each pair."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...discretizations import Discretization
from ...errors import InputError
from ...forward.plane import frequencies_of, points_apart
from ...forward.resolution import Scheme, as_scheme
from ...media.medium import Medium, checked_medium, from_variables, slowness
from ...numerics.chunks import CHUNK_BYTES
from ...numerics.tensor import Array, spectra_of
from ...numerics.work import progress, slices
from ..findings import Finding
from .conventions import found_convention
from .observations import Cases, Observed, checked_noise, response_name
from .transducers import DAMPED

# A fit takes at most so many frequencies of a spectrum, and traces give so many.
_MOST, _FROM_TRACES = 24, 15
# The band of traces ends at this fraction of their largest amplitude, or at this multiple of the noise's.
_IN_BAND, _ABOVE_NOISE = 0.1, 3.0
# So many shots, evenly chosen, show the band and the conventions.
_FEW_SHOTS = 8
# Radians in the disc's radius. Below the first nothing scatters, and beyond the second no mesh fits in memory.
_FEWEST_TURNS, _MOST_TURNS = 1e-2, 800
# Samples may depart from an even spacing by this fraction of it.
_UNEVEN = 1e-2


def _values(variable: xr.Variable) -> Array:
    """In the caller's thread, which may be one of Dask's workers."""
    return np.asarray(variable.compute(scheduler="synchronous").values if variable.chunks else variable.values)


def _checked(data: xr.Dataset, name: str, needed: tuple[str, ...], allowed: tuple[Hashable, ...]) -> xr.Variable:
    variable = data.variables[name]
    if not set(needed) <= set(variable.dims) <= set(allowed):
        raise InputError(f"{name} has the dimensions {variable.dims}: give it {needed}, in any order")
    if variable.dtype.kind not in ("iuf" if needed[0] == "t" else "c" if len(needed) > 1 else "iufc"):
        kind = "real traces" if needed[0] == "t" else "complex spectra, with their phases"
        raise InputError(f"{name} has values of type {variable.dtype}: over {needed[0]} it must hold {kind}")
    return variable


def _times(data: xr.Dataset) -> Array:
    """From the first sample on."""
    t = data.variables["t"].values if "t" in data.variables else np.zeros(0)
    if t.dtype.kind not in "iuf" or t.size < 2 or not t[-1] > t[0]:
        raise InputError("traces need the coordinate t, as rising numbers in the background's unit of time")
    even = np.linspace(0, float(t[-1] - t[0]), len(t))
    if not np.abs(t - t[0] - even).max() <= _UNEVEN * even[1]:
        raise InputError("the samples are not evenly spaced in t: interpolate them with .interp(t=...)")
    return even


def _band(traces: Array, t: Array) -> tuple[float, float]:
    """The angular frequencies between which traces (shot, t, receiver) are strong."""
    traces = np.nan_to_num(traces, posinf=0, neginf=0).astype(float)
    power = np.abs(np.fft.rfft(traces - traces.mean(1, keepdims=True), axis=1)) ** 2
    # Each trace has one vote, lest those next to their shot, or a few outliers, decide.
    votes = (power / (power.sum(1, keepdims=True) + np.finfo(float).tiny)).sum((0, 2))
    amplitude = np.sqrt(np.convolve(votes, np.ones(3))[1:-1])
    if not amplitude.any():
        raise InputError("the traces are constant or missing throughout: check that the right variable was read")
    peak, floor = int(amplitude.argmax()), min(_ABOVE_NOISE * np.quantile(amplitude, 0.1), amplitude.max() / 2)
    weak = np.flatnonzero(amplitude < max(_IN_BAND * amplitude.max(), floor))
    ends = weak[weak < peak].max(initial=1) + 1, weak[weak > peak].min(initial=len(amplitude) - 1) - 1
    return 2 * math.pi * min(ends) / (len(t) * t[1]), 2 * math.pi * max(ends) / (len(t) * t[1])


@dataclass(frozen=True, eq=False)
class Pairs(Observed):
    """The dataset's variables stay where they are, on disk too, until a case is asked for."""

    shots: Array
    receivers: Array
    """With `shots`, the offsets (point, axis) from the disc's centre."""
    variables: dict[str, xr.Variable]
    s: Array
    """The frequencies σ + iω, rising."""
    chosen: Array | None
    """Their places in the dataset's spectra."""
    kernels: Array | None
    """Or what takes its traces to them, as (frequency, t)."""
    noise_std: Array | None
    """Of a complex datum, as (case, frequency, shot)."""
    centre: float = 0.0
    """The geometric mean of the lowest and the highest ω in the data, whichever of them are used."""
    is_conjugated: bool = False
    findings: tuple[Finding, ...] = ()

    @classmethod
    def read(
        cls,
        data: xr.Dataset,
        background: Medium | None,
        discretization: Discretization | str,
        noise_std: Any,
        modes: int,
        is_damped: bool,
    ) -> "Pairs":
        """Up to the frequency that sees twice the `modes`. Damping quiets what is cut off at the end of traces."""
        if (medium := from_variables(data) if background is None else checked_medium(background)) is None:
            raise InputError(
                "these data carry no background: pass a disc around the object, such as "
                'background=Medium(Disc((0, 0), 0.05), speed=1500, walls="open")'
            )
        (shots, receivers), name = points_apart(data, medium), response_name(data)
        response = data.variables[name]
        axis = "t" if "t" in response.dims else "frequency"
        cases = Cases.of(data, tuple(dim for dim in response.dims if dim not in (axis, "shot", "receiver")))
        variables = {
            key: _checked(data, key, (axis, "shot", "receiver"), response.dims)
            for key in (name, "baseline")[: 1 + (name == "response" and "baseline" in data.variables)]
        }
        if "source" in data.variables:
            variables["source"] = _checked(data, "source", (axis,), (axis, "shot", *cases.sizes))
        scheme: Scheme = as_scheme(discretization, medium.body)
        whole = cls(medium, scheme, cases, name, None, shots, receivers, variables, np.zeros(0), None, None, None)
        few = slice(None, None, math.ceil(len(shots) / _FEW_SHOTS))
        if axis == "t":
            t = _times(data)
            lowest, highest = _band(_values(whole._case(name, 0).isel(shot=few)), t)
            pairs = whole._at(np.unique(np.linspace(lowest, highest, _FROM_TRACES)), t, is_damped)
        else:
            omega = 2 * math.pi * frequencies_of(data)
            pairs = replace(whole, s=1j * np.sort(omega), chosen=np.argsort(omega))
        factor, findings = 1.0, whole.findings
        if name == "response":
            waves = pairs.spectra("baseline" if "baseline" in variables else name, 0, few)
            wavenumbers = pairs.s.imag * slowness(medium)
            factor, findings = found_convention(waves, wavenumbers, shots[few], receivers, axis == "t")
        radius = float(medium.box.half[0])
        turns = abs(factor) * pairs.s.imag * slowness(medium) * radius
        centre = abs(factor) * math.sqrt(pairs.s.imag[0] * pairs.s.imag[-1])
        kept = np.flatnonzero(turns <= max(math.pi * modes, turns[:3].max()))
        if turns[-1] < _FEWEST_TURNS or turns[kept[-1]] > _MOST_TURNS:
            raise InputError(
                f"the disc is {turns[0] / math.pi:.3g} to {turns[-1] / math.pi:.3g} wavelengths across, which cannot "
                f"give an image: check the units of {axis}, of the positions and of the speed, or ask for fewer modes"
            )
        if pairs.chosen is None:
            pairs = whole._at(np.unique(np.linspace(lowest, pairs.s.imag[kept[-1]], _FROM_TRACES)), t, is_damped)
        else:
            kept = kept[np.unique(np.linspace(0, len(kept) - 1, _MOST).round().astype(int))]
            pairs = replace(pairs, s=pairs.s[kept], chosen=pairs.chosen[kept])
        pairs = replace(pairs, s=pairs.s * abs(factor), centre=centre, is_conjugated=factor < 0, findings=findings)
        return pairs if noise_std is None else replace(pairs, noise_std=pairs._noise(noise_std, data))

    def _at(self, omega: Array, t: Array, is_damped: bool) -> "Pairs":
        s = is_damped * DAMPED / t[-1] + 1j * omega
        return replace(self, s=s, kernels=np.exp(-np.outer(s, t)))

    def _noise(self, noise_std: Any, data: xr.Dataset) -> Array:
        sizes = {"frequency": data.sizes["frequency"]} if self.kernels is None else {}
        values = checked_noise(noise_std, self.cases.sizes | sizes | {"shot": len(self.shots)})
        values = values.reshape(len(self.cases), -1, len(self.shots))
        return (
            values[:, self.chosen] if self.kernels is None else values * np.linalg.norm(self.kernels, axis=1)[:, None]
        )

    def _case(self, name: str, case: int) -> xr.Variable:
        variable = self.variables[name].isel(self.cases.index(case), missing_dims="ignore")
        return variable.transpose("shot", "t", "frequency", "receiver", missing_dims="ignore")

    @property
    def is_lazy(self) -> bool:
        return self.variables[self.name].chunks is not None

    def spectra(self, name: str, case: int, shots: slice = slice(None)) -> Array:
        """A variable as (frequency, shot, receiver), with NaN for what is not finite. Traces are read in parts."""
        variable = self._case(name, case).isel(shot=shots, missing_dims="ignore")
        variable = (
            variable if name != "source" else variable.set_dims({"shot": 1, "receiver": 1} | dict(variable.sizes))
        )
        variable = variable.transpose("shot", ..., "receiver")
        if self.kernels is None:
            values = _values(variable.isel(frequency=self.chosen)).astype(complex)
        else:
            parts = slices(len(variable), CHUNK_BYTES // (8 * math.prod(variable.shape[1:])))
            with np.errstate(invalid="ignore"):
                chunks = progress(parts, "spectra", len(parts))
                values = np.concatenate([spectra_of(self.kernels, _values(variable[part])) for part in chunks])
        values = np.where(np.isfinite(values), values, np.nan).swapaxes(0, 1)
        return values.conj() if self.is_conjugated else values

    def coords(self) -> dict[str, tuple[str, Array]]:
        points = {"shot": self.shots, "receiver": self.receivers}
        return {"frequency": ("frequency", self.s.imag / (2 * math.pi))} | {
            f"{kind}_{axis}": (kind, offsets[:, index] + self.background.box.centre[index])
            for kind, offsets in points.items()
            for index, axis in enumerate("xy")
        }
