"""A reconstruction from shots and receivers apart: its maps in the field's units, the geometry, and the fit."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from ..comparison import relative_error, sample
from ..media.coefficients import Coefficient
from .canvas import canvas, describe, image, legend, peak, percent, pixels, plain, selections, space_of
from .geometry import draw_geometry, frequency_label, spread_over
from .results import title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A background's speed tells the kind of wave, in SI units: microwaves from water to air, sound from air to diamond.
_LIGHT, _SOUND = (speed_of_light / 10, 1.1 * speed_of_light), (200, 20_000)
# Nepers per metre and hertz, in dB/(cm·MHz).
_DB_PER_CM_MHZ = 20 / np.log(10) * 1e-2 * 1e6
_MOST_CASES, _MOST_FINDINGS, _LINES_PER_FINDING = 4, 5, 3
# Inches for a panel, and for a line of text; and the letters of a finding that fit in an inch.
_WIDTH, _HEIGHT, _LINE, _LETTERS = 3.9, 3.4, 0.17, 14


class _Map(NamedTuple):
    title: str
    values: xr.DataArray
    signed: bool = False


def tomogram_figure(result: xr.Dataset, truth: Coefficient | None, figure: Figure | None) -> Figure:
    """A row of maps for each of a few cases. The data and the fit are those of the first."""
    every = list(selections(result["rho_dot"], space_of(result["rho_dot"], "rho_dot")))
    shown = every[:_MOST_CASES]
    true = None if truth is None else sample(truth, result["rho_dot"])
    rows = [_maps(result.isel(case), true) for case in shown]
    names = [describe(result["rho_dot"], case) for case in shown]
    columns = max(len(rows[0]) + (len(rows[0]) == 2), 3)
    findings = _findings(result, round(_LETTERS * _WIDTH * columns))
    figure = canvas(figure, _WIDTH * columns, _HEIGHT * (len(rows) + 1) + _LINE * (3 + len(findings)))
    grid = figure.add_gridspec(len(rows) + 1, columns)
    for row, (maps, name) in enumerate(zip(rows, names, strict=True)):
        for column, each in enumerate(maps):
            _draw_map(figure.add_subplot(grid[row, column]), each, name if column == 0 else "")
    first = result.isel(shown[0])
    places = [grid[-1, column] for column in range(columns)]
    if len(rows[0]) < columns:
        places.insert(0, grid[0, -1])
    _draw_evidence(figure, places, first, names[0])
    plain(figure.suptitle(title_of(result, len(shown), len(every)), fontsize="medium"))
    if findings:
        plain(figure.supxlabel("\n".join(findings), x=0.01, ha="left", fontsize="small", color="darkred"))
    return figure


def _maps(result: xr.Dataset, true: xr.DataArray | None) -> list[_Map]:
    rho, std = result["rho"], result.get("rho_dot_std")
    background = rho - result["rho_dot"]
    outer_speed = float(background.median()) ** -0.5
    is_light, is_sound = (low <= outer_speed <= high for low, high in (_LIGHT, _SOUND))
    name = "permittivity" if is_light else "speed (m/s)" if is_sound else "speed"

    def speed(density: xr.DataArray) -> xr.DataArray:
        return density.where(density > 0) ** -0.5

    def converted(density: xr.DataArray) -> xr.DataArray:
        return density * speed_of_light**2 if is_light else speed(density)

    maps = [_Map(name, converted(rho))]
    if std is not None:
        maps.append(_Map("its standard deviation", std * (speed_of_light**2 if is_light else speed(rho) ** 3 / 2)))
    if "loss_tangent" in result.variables and "x" in result["loss_tangent"].dims:
        # An amplitude decays as exp(−π f δ x / c).
        factor = _DB_PER_CM_MHZ * np.pi / speed(rho) if is_sound else 1
        maps.append(_Map("attenuation (dB/(cm·MHz))" if is_sound else "loss tangent", result["loss_tangent"] * factor))
        if "loss_tangent_std" in result.variables:
            maps.append(_Map("its standard deviation", result["loss_tangent_std"] * factor))
    if true is not None:
        score = f"; {percent(float(relative_error(result['rho_dot'], true)))} in rho_dot" if true.any() else ""
        maps.append(_Map(f"error{score}", converted(rho) - converted(background + true.variable), signed=True))
    return maps


def _draw_map(axes: Axes, shown: _Map, case: str) -> None:
    values = pixels(shown.values)
    values = values[np.isfinite(values)]
    if shown.signed or not values.size:
        image(axes, shown.values, peak(shown.values))
    else:
        image(axes, shown.values, values.max(), signed=False, low=values.min()).colorbar.formatter.set_useOffset(False)
    plain(axes.set_title(", ".join(filter(None, [shown.title, case])), fontsize="medium"))


def _draw_evidence(figure: Figure, places: list[Any], result: xr.Dataset, case: str) -> None:
    """The geometry, and then the data against the fit at as many frequencies as there are places left."""
    is_fitted = {"observed", "fitted"} <= set(result.variables)
    shot = np.ravel(result.attrs.get("shown_shot", []))
    draw_geometry(figure.add_subplot(places[0]), result, int(shot[0]) if is_fitted and shot.size else None)
    if not is_fitted:
        return
    used = np.flatnonzero(result["observed"].notnull().any("receiver").values)
    for place, index in zip(places[1:], spread_over(len(used), len(places) - 1), strict=False):
        axes, at = figure.add_subplot(place), result.isel(frequency=used[index])
        observed, fitted = at["observed"].values, at["fitted"].values
        entries = []
        for name, part, color in (("real", np.real, "C0"), ("imaginary", np.imag, "C1")):
            gaps = np.where(np.isnan(observed), np.nan, 0)
            (dots,) = axes.plot(part(observed) + gaps, ".", color=color, markersize=3)
            (line,) = axes.plot(part(fitted) + gaps, color="k", linewidth=0.7)
            entries.append((dots, name))
        legend(axes, [*entries, (line, "fit")])
        label = frequency_label(result, float(at["frequency"]))
        axes.set(xlabel="receiver", xlim=(0, max(len(observed) - 1, 1)))
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
        plain(axes.set_ylabel("\n".join(filter(None, [f"scattered field at {label}", case]))))


def _findings(result: xr.Dataset, width: int) -> list[str]:
    texts = str(result.attrs.get("findings", "")).splitlines()
    lines = [
        line
        for text in texts[:_MOST_FINDINGS]
        for line in textwrap.wrap(f"finding: {text}", width, subsequent_indent="    ", max_lines=_LINES_PER_FINDING)
    ]
    more = len(texts) - _MOST_FINDINGS
    return lines + [f"and {more} more, in the attribute findings"] * (more > 0)
