"""Large images.

These have no peer. Each is one run in a new process on a uniform background at `tolerance=1e-4`, from `design` to the
result with error bars, and its error is against the truth's projection on the modes.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.signal import resample

from . import Run
from ._drawing import number, panels
from ._imaging import PIXELS, measure
from ._run import stacked
from ._setups import phantom

ORDER = 7.2
ALONE = True
_IMAGES = [("disc", 32), ("cube", 3), ("cube", 5), ("phantom", 16), ("phantom", 32), ("phantom", 64)]
_WINDOW = 0, 0.5  # The greys span the soft tissue, and the skull is white.
_STEPS = ["design", "simulate", "reconstruct"]


def compute(run: Run) -> xr.Dataset:
    subjects = run.pick([("phantom", 6)], _IMAGES)
    images = {f"{name}, {modes} modes": run.case(measure, subject=name, modes=modes) for name, modes in subjects}
    sizes = stacked({name: image.drop_dims(["x", "y"], errors="ignore") for name, image in images.items()}, "subject")
    return sizes.assign(image=list(images.values())[-1]["image"])


def findings(data: xr.Dataset) -> list[str]:
    last = data.isel(subject=-1)
    name, seconds = last["subject"].item().replace(",", " at"), sum(last[step] for step in _STEPS)
    return [f"The {name} takes {number(seconds)} s and {number(last['gigabytes'])} GB."]


def _picture(data: xr.Dataset) -> Figure:
    figure, axes = panels(1, 2, height=4.8)
    figure.set_figwidth(8.8)
    found = data["image"].values[:-1, :-1]
    for axis in (0, 1):  # It is a Fourier series, so this is exact.
        found = resample(found, PIXELS - 1, axis=axis)
    modes = data["subject"].values[-1].partition(", ")[2]
    images = {"Shepp–Logan phantom": phantom(PIXELS).values, f"from boundary data, {modes}": found}
    for ax, (title, image) in zip(axes.flat, images.items(), strict=True):
        ax.imshow(np.transpose(image), origin="lower", cmap="gray", vmin=_WINDOW[0], vmax=_WINDOW[1])
        ax.set_title(title)
        ax.set_axis_off()
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    return {f"The phantom and its reconstruction, in greys from {_WINDOW[0]} to {_WINDOW[1]}.": _picture(data)}


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    columns = [*_STEPS, "gigabytes", "error"]
    table = data[columns].to_dataframe()[columns].rename(columns={"gigabytes": "peak GB"})
    return {"The large images, in seconds (with chunks, the cube's solves fall under reconstruct)": table}
