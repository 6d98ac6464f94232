"""A ring scanner's MATLAB files, whose traces stay on disk until they are used."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..errors import InputError
from . import matlab
from .points import position_coords

_TIME, _POSITIONS, _TRACES = "time", "transducerPositionsXY", "full_dataset"
# How far a time may lie from its place, in steps. Single precision rounds 10,000 samples by a tenth of this.
_JITTER = 0.01
# Slices share their elements if these agree to this fraction of the ring's size, which allows for single precision.
_SAME_PLACE = 1e-6


class _Scan(NamedTuple):
    t: np.ndarray
    points: np.ndarray
    traces: matlab.Variable


def is_scan(path: Path) -> bool:
    found = matlab.variables(path) if matlab.is_matlab(path) else {}
    return _POSITIONS in found or (_TRACES in found and len(found[_TRACES].shape) == 3)


def read_scans(paths: Sequence[Path]) -> xr.Dataset:
    """Read `response` over (shot, t, receiver), and over `slice` too if there are several files."""
    first, *others = scans = [_scan(path) for path in paths]
    for path, scan in zip(paths[1:], others, strict=True):
        for name, ours, theirs, slack in (
            (_POSITIONS, scan.points, first.points, _SAME_PLACE * np.ptp(first.points)),
            (_TIME, scan.t, first.t, _JITTER * (first.t[1] - first.t[0])),
        ):
            if ours.shape != theirs.shape or np.abs(ours - theirs).max() > slack:
                raise InputError(
                    f"{path}: its {name} differs from that of {paths[0]}, so they are no stack; give one file at a time"
                )
    response = xr.Variable(
        ("slice", "shot", "t", "receiver"), indexing.LazilyIndexedArray(_Traces([scan.traces for scan in scans]))
    )
    coords: dict[str, Any] = {"t": ("t", first.t, {"units": "s"}), **position_coords(first.points, first.points)}
    if not others:
        return xr.Dataset({"response": response.isel(slice=0)}, coords)
    names = [path.name.encode(errors="replace").decode() for path in paths]
    return xr.Dataset({"response": response}, coords | {"slice": np.arange(len(paths)), "file": ("slice", names)})


def _scan(path: Path) -> _Scan:
    found = matlab.variables(path)
    for name in (_TIME, _POSITIONS, _TRACES):
        if name not in found:
            raise InputError(
                f"{path}: the array {name} is missing; a scanner's MATLAB file has {_TIME}, {_POSITIONS} (2, n) and "
                f"{_TRACES} (t, receiver, shot), so check that it is whole. Other arrays take --sensors and --pulse"
            )
        if found[name].dtype is None or not found[name].shape or not all(found[name].shape):
            raise InputError(f"{path}: {name} is empty, complex or text; save it as real numbers")
    t, points = _times(path, found[_TIME].read()), found[_POSITIONS].read().astype(float)
    if points.ndim != 2 or 2 not in points.shape or not np.isfinite(points).all():
        raise InputError(
            f"{path}: {_POSITIONS}, of size {points.shape[::-1]}, is not a finite x and y for each element; "
            "save it with the size (2, n)"
        )
    points = points if points.shape[1] == 2 else points.T
    expected = len(t), len(points), len(points)
    if found[_TRACES].shape[::-1] != expected:
        raise InputError(
            f"{path}: {_TRACES} has the size {found[_TRACES].shape[::-1]}, but {len(t)} times and {len(points)} "
            f"elements need {expected}; save it over (t, receiver, shot), with NaN for what was not measured"
        )
    return _Scan(t, points, found[_TRACES])


def _times(path: Path, stored: np.ndarray) -> np.ndarray:
    """The even times that the stored ones round."""
    times = stored.astype(float).squeeze()
    if times.ndim == 1 and np.isfinite(times).all():
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        if step > 0 and np.abs(times - even).max() <= _JITTER * step:
            return even
    raise InputError(f"{path}: {_TIME} is not a vector that rises in even steps; resample the traces at one rate")


class _Traces(BackendArray):
    """The traces of files over (slice, shot, t, receiver), as floats. Only the shots that are asked for are read."""

    def __init__(self, variables: list[matlab.Variable]) -> None:
        shots, receivers, samples = variables[0].shape
        self.variables, self.shape = variables, (len(variables), shots, samples, receivers)
        self.dtype = np.result_type(np.float32, *(np.dtype(variable.dtype) for variable in variables))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        picked = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        slices, shots, samples, receivers = map(np.atleast_1d, picked)
        traces = np.empty((len(slices), len(shots), len(samples), len(receivers)), self.dtype)
        times, heard = (part if isinstance(part, slice) else np.atleast_1d(part) for part in key[2:])
        for layer, index in zip(traces, slices, strict=True):
            for record, shot in zip(layer, shots.tolist(), strict=True):
                record[:] = self.variables[index].read(shot, shot + 1)[0][heard][:, times].T
        return traces.reshape([size for each in picked for size in np.shape(each)])
