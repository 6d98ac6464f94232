"""A first look at data whose shots and receivers lie apart."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..errors import InputError
from .canvas import axis_label, canvas, describe, legend, plain, selections
from .geometry import draw_geometry, frequency_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Receivers next to the shot are far louder than the rest, and must not set the scale.
_SCALE_QUANTILE = 0.99


def measurement_figure(data: xr.Dataset, figure: Figure | None) -> Figure:
    """The geometry, and the first shot's traces; or one frequency's spectra. Only what is shown is read."""
    name = next((name for name in ("response", "response_dot") if name in data.variables), None)
    if name is None:
        figure = canvas(figure, 4.6, 4.4)
        draw_geometry(figure.add_subplot(), data)
        return figure
    dims = set(data[name].dims)
    along = "t" if "t" in dims else "frequency"
    if not {"shot", along, "receiver"} <= dims or data[name].size == 0:
        raise InputError(
            f"{name} has the sizes {dict(data[name].sizes)}: give it over (shot, t, receiver) "
            "or (frequency, shot, receiver)"
        )
    case = next(selections(data[name], ("shot", along, "receiver")))
    title, data = describe(data[name], case), data.isel(case)
    figure = canvas(figure, 12.5, 4.2)
    left, middle, right = figure.subplots(1, 3)
    draw_geometry(left, data, 0)
    (_traces if along == "t" else _spectra)(middle, right, data, name)
    plain(figure.suptitle(title, fontsize="medium"))
    return figure


def _traces(gather: Axes, single: Axes, data: xr.Dataset, name: str) -> None:
    shot = data.isel(shot=0)
    traces, t = shot[name].compute().transpose("t", "receiver").values, data["t"].values
    sizes = np.abs(traces[np.isfinite(traces)])
    limit = (np.quantile(sizes, _SCALE_QUANTILE) if sizes.size else 0) or 1
    extent = (-0.5, traces.shape[1] - 0.5, t[-1], t[0])
    picture = gather.imshow(traces, "RdBu_r", aspect="auto", vmin=-limit, vmax=limit, extent=extent)
    gather.figure.colorbar(picture, ax=gather)
    gather.set(xlabel="receiver")
    gather.set_title(f"{name} of the shot shown", fontsize="medium")
    distance = np.hypot(*((shot[f"receiver_{axis}"] - shot[f"shot_{axis}"]).values for axis in "xy"))
    farthest = int(np.argmax(distance * np.isfinite(traces).any(0)))
    single.plot(t, traces[:, farthest], linewidth=0.9)
    single.set_title(f"receiver {farthest}, the farthest", fontsize="medium")
    plain(gather.set_ylabel(axis_label(data, "t")))
    plain(single.set_xlabel(axis_label(data, "t")))
    for axes in (gather, single):
        axes.ticklabel_format(scilimits=(-3, 4))


def _spectra(pairs: Axes, single: Axes, data: xr.Dataset, name: str) -> None:
    data = data.isel(frequency=data.sizes["frequency"] // 2)
    label = frequency_label(data, float(data["frequency"]))
    size = np.abs(data[name].compute().transpose("shot", "receiver").values)
    pairs.figure.colorbar(pairs.imshow(size, aspect="auto", interpolation="nearest", origin="lower"), ax=pairs)
    pairs.set(xlabel="receiver", ylabel="shot")
    pairs.locator_params(integer=True)
    pairs.set_title(f"|{name}| at {label}", fontsize="medium")
    names = [name, *["baseline"] * ("baseline" in data.variables)]
    lines = [single.plot(np.abs(data[each].isel(shot=0).values), ".-", markersize=2, linewidth=0.9) for each in names]
    single.set(xlabel="receiver", ylabel=f"magnitude for the shot shown, at {label}")
    legend(single, [(line, each) for (line,), each in zip(lines, names, strict=True)])
