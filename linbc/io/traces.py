"""The traces of an array whose elements fire in turn."""

from pathlib import Path

import numpy as np
import xarray as xr

from ..bodies.box import AXES
from ..errors import InputError, positive
from . import arrays, channels
from .headers import Quantity
from .table import read_table

_VOCABULARY = {"time": channels.TIME, "pulse": Quantity("pulse|source|wavelet")}


def read_traces(
    path: Path, sensors: np.ndarray, pulse: Path, dt: float | None, baseline: Path | None, encoding: str | None
) -> xr.Dataset:
    """Read traces over (shot, t, receiver). In shot j, sensor j fires the pulse, which starts with the traces."""
    dims, count = ("shot", "t", "boundary"), len(sensors)
    response = _traces(path, count)
    data = {"response": (dims, response)}
    if baseline is not None:
        data["baseline"] = (dims, _traces(baseline, count))
        if (length := data["baseline"][1].shape[1]) != response.shape[1]:
            raise InputError(f"{baseline}: it has {length} samples and {path} {response.shape[1]}; cut both alike")
    signal, step = _pulse(pulse, None if dt is None else positive(dt, "dt"), encoding)
    signal = np.r_[signal, np.zeros(response.shape[1])][: response.shape[1]]
    data["source"] = (dims, np.eye(count)[:, None] * signal[:, None])
    places = {f"boundary_{axis}": ("boundary", along) for axis, along in zip(AXES, sensors.T, strict=False)}
    return xr.Dataset(data, {"t": step * np.arange(len(signal)), **places})


def _traces(path: Path, count: int) -> np.ndarray:
    found = arrays.read_arrays(path) if arrays.holds_arrays(path) else {}
    solid = [values for values in found.values() if values.ndim == 3]
    if len(solid) != 1 or solid[0].shape[::2] != (count, count):
        shapes = ", ".join(f"{name} {a.shape}".strip() for name, a in found.items()) or "no NumPy or MATLAB array"
        raise InputError(
            f"{path}: found {shapes}; {count} sensors need one real array over (shot, t, receiver), "
            f"of shape ({count}, samples, {count})"
        )
    return solid[0]


def _pulse(path: Path, dt: float | None, encoding: str | None) -> tuple[np.ndarray, float]:
    table = read_table(path, _VOCABULARY, "time_s,pulse", encoding, nameless=True)
    signals = channels.signal_columns(table)
    signals = [column for column in signals if column.quantity == "pulse"] or signals
    if len(signals) != 1:
        raise InputError(f"{table.where()}: cannot tell which column is the pulse; keep one, or name it pulse")
    traces, clock, _ = channels.read({"pulse": channels.Channel(table, signals[0])}, dt)
    return traces["pulse"], clock.step
