"""A reconstruction beside its truth: lines in 1D, images in 2D and 3D."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..comparison import relative_error, sample
from ..media.coefficients import Coefficient
from .canvas import (
    axis_label,
    canvas,
    describe,
    image,
    legend,
    panel_height,
    peak,
    percent,
    plain,
    planes,
    selections,
    space_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 10
_MOST_IMAGES = 4


@dataclass(frozen=True)
class _Case:
    """One entry of the result's other dimensions, such as a noise level."""

    name: str
    rho_dot: xr.DataArray
    std: xr.DataArray | None
    history: xr.DataArray | None
    error: xr.DataArray | None
    score: str
    """The relative error in words, where there is one."""


def result_figure(result: xr.Dataset, truth: Coefficient | None, figure: Figure | None) -> Figure:
    space = space_of(result["rho_dot"], "rho_dot")
    true = result.get("truth") if truth is None else sample(truth, result["rho_dot"])
    reference = result.get("reference", true) if truth is None else true
    every = list(selections(result["rho_dot"], space))
    shown = every[: _MOST_LINES if len(space) == 1 else _MOST_IMAGES]
    cases = [_case(result.isel(index), describe(result["rho_dot"], index), reference) for index in shown]

    if len(space) == 1:
        width, heights = 8.0, [3.8] + [1.8] * (reference is not None)
    else:
        width = 3.9 * (2 + (true is not None))
        heights = [panel_height(result["rho_dot"])] * len(cases) * len(planes(result["rho_dot"]))
    rows = len(heights)
    heights += [2.0] * ("misfit_history" in result.variables)
    figure = canvas(figure, width, sum(heights) + 0.4)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if len(space) == 1:
        _lines([figure.add_subplot(grid[row]) for row in range(rows)], cases, true, reference)
    else:
        _images(figure, grid[:rows], cases, true, reference)
    if len(heights) > rows:
        _history(figure.add_subplot(grid[rows]), cases, named=len(space) > 1)
    plain(figure.suptitle(title_of(result, len(shown), len(every)), fontsize="medium"))
    return figure


def _case(result: xr.Dataset, name: str, reference: xr.DataArray | None) -> _Case:
    rho_dot, error, score = result["rho_dot"], None, ""
    if reference is not None:
        error = rho_dot - reference.variable
        if reference.any():
            score = f"error {percent(float(relative_error(rho_dot, reference)))}"
    return _Case(name, rho_dot, result.get("rho_dot_std"), result.get("misfit_history"), error, score)


def title_of(result: xr.Dataset, shown: int, count: int) -> str:
    modes = "{} mode" if str(result.attrs.get("modes")) == "1" else "{} modes"
    forms = {"experiment": "experiment {}", "method": "{} method", "modes": modes}
    words = [form.format(result.attrs[name]) for name, form in forms.items() if name in result.attrs]
    if shown < count:
        words.append(f"the first {shown} of {count} cases")
    verdict = textwrap.wrap(f"verdict: {result.attrs['verdict']}", 90, max_lines=4) if "verdict" in result.attrs else []
    return "\n".join([", ".join(words), *verdict])


def _lines(panels: list[Axes], cases: list[_Case], true: xr.DataArray | None, reference: xr.DataArray | None) -> None:
    from matplotlib.patches import Patch

    top, bottom, x = panels[0], panels[-1], cases[0].rho_dot["x"].values
    entries: list[tuple[Any, str]] = []
    for number, case in enumerate(cases):
        # Noise levels usually rise, so each line lies above the rougher ones that follow it.
        style: dict[str, Any] = {"color": f"C{number}", "zorder": 2 - number / 100}
        for axes, middle in zip(panels, (case.rho_dot, case.error), strict=False):
            (line,) = axes.plot(x, np.asarray(middle), linewidth=1.3, **style)
            if case.std is not None:
                # The error's band lies about zero, to show whether noise accounts for it.
                centre, error_bar = (case.rho_dot.values if axes is top else 0), 2 * case.std.values
                axes.fill_between(
                    x, centre - error_bar, centre + error_bar, color=style["color"], alpha=0.2, linewidth=0
                )
        entries.append((line, ": ".join(filter(None, [case.name or "result", case.score]))))
    if true is not None:
        (line,) = top.plot(x, true.values, "k--", linewidth=0.9, zorder=1.5 if _is_rough(true) else 3)
        entries.append((line, "truth"))
    if reference is not None and _differ(true, reference):
        (line,) = top.plot(x, reference.values, "k:", linewidth=1.2, zorder=3)
        entries.append((line, "reference for the error"))
    if cases[0].std is not None:
        entries.append((Patch(color="0.5", alpha=0.3, linewidth=0), "±2 standard deviations"))
    legend(top, entries)
    top.set(ylabel="rho_dot", xlim=(x.min(), x.max()))
    if bottom is not top:
        bottom.sharex(top)
        bottom.set_ylabel("error")
        top.tick_params(labelbottom=False)
    for axes in panels:
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
    plain(bottom.set_xlabel(axis_label(cases[0].rho_dot, "x")))


def _differ(true: xr.DataArray | None, reference: xr.DataArray | None) -> bool:
    return true is None or reference is None or not true.equals(reference)


def _is_rough(truth: xr.DataArray) -> bool:
    """Whether a line goes up and down so often that it would hide those beneath it."""
    return bool(np.abs(np.diff(truth.values)).sum() > 20 * np.ptp(truth.values))


def _images(
    figure: Figure, place: Any, cases: list[_Case], true: xr.DataArray | None, reference: xr.DataArray | None
) -> None:
    limit = peak(*(case.rho_dot for case in cases), *([] if true is None else [true]))
    rows = [(case, cut, where) for case in cases for cut, where in planes(case.rho_dot)]
    for row, (case, cut, where) in enumerate(rows):
        panels = [] if true is None else [("truth", true, limit, True)]
        panels.append((", ".join(filter(None, ["rho_dot", case.name])), case.rho_dot, limit, True))
        if case.error is not None:
            against = " from the reference" if _differ(true, reference) else ""
            panels.append(((case.score or "error") + against, case.error, peak(case.error), True))
        elif case.std is not None:
            panels.append(("rho_dot_std", case.std, peak(case.std), False))
        if row == 0:
            grid = place.subgridspec(len(rows), len(panels))
        for column, (title, field, scale, signed) in enumerate(panels):
            axes = figure.add_subplot(grid[row, column])
            image(axes, field.isel(cut), scale, signed=signed)
            plain(axes.set_title(", ".join(filter(None, [title, where])), fontsize="medium"))


def _history(axes: Axes, cases: list[_Case], named: bool) -> None:
    entries = [
        (axes.plot(np.asarray(case.history), ".-", color=f"C{number}")[0], case.name)
        for number, case in enumerate(cases)
    ]
    axes.set(xlabel="Gauss–Newton step", ylabel="misfit")
    if any(np.any(np.asarray(case.history) > 0) for case in cases):
        axes.set_yscale("log")
    axes.locator_params(axis="x", integer=True)
    if named and len(cases) > 1:
        legend(axes, entries)
