"""Choosing the figure that suits a dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from ..errors import InputError
from ..media.coefficients import Coefficient
from .measurements import measurement_figure
from .profiles import profile_figure
from .results import result_figure
from .tomograms import tomogram_figure
from .traces import trace_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: xr.Dataset, truth: Coefficient | None = None, *, figure: Figure | None = None) -> Figure:
    """Draw a result of `reconstruct` or of `impedance_profile`, or a few traces of a survey or of recorded data.

    In 1D, each noise level (or entry of any other dimension) is a line with a band of ±2 `rho_dot_std`. In 2D
    it is a row of images, and in 3D a row for each of the three central slices. A nonlinear result also shows
    the history of its misfit, and its verdict. A curved body has an outline, and is blank outside.

    With shots and receivers apart, it shows the permittivity or the speed, any loss, their error bars, the geometry,
    the data against the fit, and the findings; of such data, the geometry and the measurements.

    `truth` is the true `rho_dot`, as any coefficient, and adds the error. The results of `experiments.run`
    carry their own.

    The figure needs no screen: keep it with `.savefig(path)`. For a window, pass `figure=pyplot.figure()`.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"plot takes a whole dataset, as reconstruct returns it, not a {type(result).__name__}")
    apart = {"shot_x", "shot_y", "receiver_x", "receiver_y"} <= set(result.variables)
    if "rho_dot" in result.variables:
        return (tomogram_figure if apart and "rho" in result.variables else result_figure)(result, truth, figure)
    if "impedance" in result.variables and result["impedance"].dims == ("delay",):
        return profile_figure(result, figure)
    if "source" not in result.variables and not apart:
        raise InputError("the dataset has neither rho_dot nor source: give a result, a survey or recorded shots")
    if truth is not None:
        raise InputError("a truth is compared with a result, but these are traces: reconstruct them first")
    return (measurement_figure if apart else trace_figure)(result, figure)
