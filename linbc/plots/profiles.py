"""The impedance along a line."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .canvas import canvas, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def profile_figure(profile: xr.Dataset, figure: Figure | None) -> Figure:
    from matplotlib.ticker import EngFormatter

    figure = canvas(figure, 7.5, 3.8)
    axes, delay, impedance = figure.subplots(), profile["delay"].values, profile["impedance"].values
    error_bar = 2 * profile["impedance_std"].values if "impedance_std" in profile else 0
    axes.fill_between(delay, (impedance - error_bar).clip(0), impedance + error_bar, alpha=0.3, linewidth=0)
    axes.plot(delay, impedance)
    axes.set(xlabel="one-way delay", ylabel="impedance ± 2 std", xlim=(0, None))
    # At an uncertain edge the band is far wider than elsewhere, and must not set the scale.
    margin = 0.05 * np.ptp(impedance) + 2 * np.quantile(error_bar, 0.9) + 1e-3 * impedance.max()
    axes.set_ylim(max(impedance.min() - margin, 0), impedance.max() + margin)
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.grid(alpha=0.3)
    if "distance" in profile.coords:
        speed = float(profile["distance"][-1] / delay[-1])
        axes.secondary_xaxis(
            "top", functions=(partial(np.multiply, speed), partial(np.multiply, 1 / speed))
        ).set_xlabel("distance")
    if {"method", "port", "end"} <= set(profile.attrs):
        plain(axes.set_title("{method}, from port {port}; end: {end}".format(**profile.attrs), fontsize="medium"))
    return figure
