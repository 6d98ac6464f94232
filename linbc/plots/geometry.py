"""Where shots and receivers are, and curves along the receivers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .canvas import legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond so many shots, markers of the full size would hide the receivers.
_FEW_SHOTS = 40


def draw_geometry(axes: Axes, data: xr.Dataset, shown: int | None = None) -> None:
    """Draw the receivers, the shots with the one that is `shown`, and any disc that the dataset carries."""
    from matplotlib.patches import Circle

    x, y = data["shot_x"].values, data["shot_y"].values
    size = 10 if len(x) <= _FEW_SHOTS else 2
    receivers = axes.plot(data["receiver_x"].values, data["receiver_y"].values, "o", color="C0", markersize=3.5)
    entries: list[tuple[Any, str]] = [
        (axes.plot(x, y, "^", color="C1", markersize=size, fillstyle="none")[0], f"{len(x)} shots"),
        (receivers[0], f"{data['receiver_x'].size} receivers"),
    ]
    if shown is not None:
        entries.append((axes.plot(x[shown], y[shown], "*", color="C3", markersize=13)[0], "shown"))
    if "body_round" in data.variables:
        *center, radius = data["body_round"].values
        axes.add_patch(Circle((center[0], center[1]), radius, facecolor="0.85", edgecolor="k", linewidth=0.9))
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.locator_params(nbins=4)
    legend(axes, entries)


def frequency_label(data: xr.Dataset, value: float) -> str:
    """Such as "2 GHz". A small number with no stated unit may be in any, and stays plain."""
    from matplotlib.ticker import EngFormatter

    in_hertz = data["frequency"].attrs.get("units") == "Hz" or value >= 1e3
    return EngFormatter("Hz")(float(f"{value:.3g}")) if in_hertz else f"frequency {value:.3g}"


def spread_over(count: int, most: int) -> list[int]:
    """Up to `most` evenly spaced indices, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()
