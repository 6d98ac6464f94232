"""What all figures share: a canvas that needs no screen, plain text, and images of bodies."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..bodies.box import AXES
from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

Selection = dict[Hashable, int]
# A mask is blurred over so many pixels, so that its outline has no steps.
_BLUR = 1.2


def canvas(figure: Figure | None, width: float, height: float) -> Figure:
    """The caller's figure, cleared, or a new one that pyplot knows nothing of."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    if figure is None:
        figure = Figure(figsize=(width, height))
        FigureCanvasAgg(figure)
    elif not isinstance(figure, Figure):
        raise InputError(f"figure must be a matplotlib Figure, such as pyplot.figure(), not {type(figure).__name__}")
    figure.clear()
    figure.set_layout_engine("constrained")
    return figure


def plain(text: Text) -> Text:
    """Draw a text as it is written, since it may come from a user's file: no mathtext and no TeX."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in text.get_text())
    text.set(text=printable, parse_math=False, usetex=False)
    return text


def legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend above the axes, where it hides no data, and to the right, clear of the power of ten."""
    handles, labels = zip(*entries, strict=True)
    columns = 3 if max(map(len, labels)) < 34 else 2
    box = axes.legend(
        handles, labels, loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize="small"
    )
    for text in box.get_texts():
        plain(text)


def axis_label(array: xr.DataArray | xr.Dataset, name: str) -> str:
    units = array[name].attrs.get("units")
    return f"{name} ({units})" if units else name


def space_of(array: xr.DataArray, what: str) -> list[str]:
    """The array's axes in space."""
    axes = [axis for axis in AXES if axis in array.dims]
    if not axes or tuple(axes) != AXES[: len(axes)] or any(array.sizes[axis] < 2 for axis in axes):
        raise InputError(
            f"{what} has the sizes {dict(array.sizes)}, but needs two or more points on each of x[, y[, z]]: "
            "give it whole, or rename the axes of a slice"
        )
    if array.size == 0:
        raise InputError(f"{what} is empty, with the sizes {dict(array.sizes)}: check what was selected")
    return axes


def selections(array: xr.DataArray, besides: Sequence[str]) -> Iterator[Selection]:
    """Each entry of the array's other dimensions."""
    dims = [dim for dim in array.dims if dim not in besides]
    for index in np.ndindex(*(array.sizes[dim] for dim in dims)):
        yield dict(zip(dims, index, strict=True))


def percent(fraction: float) -> str:
    return f"{100 * fraction:.3g} %"


def describe(array: xr.DataArray, selection: Selection) -> str:
    """Such as "noise 1 %", or a shot's file name."""
    words = []
    for dim, index in selection.items():
        named = "file" in array.coords and array["file"].dims == (dim,)
        value = array["file" if named else dim].values[index]
        if named:
            words.append(str(value))
        elif not isinstance(value, np.floating | np.integer):
            words.append(f"{dim} {value}")
        else:
            words.append(f"noise {percent(float(value))}" if dim == "noise" else f"{dim} {value:g}")
    return ", ".join(words)


def planes(array: xr.DataArray) -> list[tuple[Selection, str]]:
    """The planes to show, with their names: all of a rectangle, or the three central slices of a box."""
    axes = [axis for axis in AXES if axis in array.dims]
    cuts: list[Selection] = [
        {axis: array.sizes[axis] // 2 for axis in axes if axis not in pair} for pair in combinations(axes, 2)
    ]
    return [(cut, "".join(f"{axis} = {array[axis].values[i]:.3g}" for axis, i in cut.items())) for cut in cuts]


def pixels(plane: xr.DataArray) -> np.ndarray:
    """A plane's values with its first axis across, and NaN outside a curved body."""
    if "inside" in plane.coords:
        plane = plane.where(plane["inside"])
    return plane.transpose(*(axis for axis in reversed(AXES) if axis in plane.dims)).values


def _outline(axes: Axes, x: np.ndarray, y: np.ndarray, inside: np.ndarray) -> None:
    """Draw the edge of a mask (y, x). A wavefield or a slice carries no more of its body than that."""
    from scipy.ndimage import gaussian_filter

    if inside.any():
        level = gaussian_filter(np.pad(inside.astype(float), 1), _BLUR, mode="constant")
        x, y = (np.pad(v, 1, "reflect", reflect_type="odd") for v in (x, y))
        axes.contour(x, y, level, [min(0.5, level.max() / 2)], colors="k", linewidths=0.9)


def peak(*arrays: xr.DataArray) -> float:
    """The largest finite magnitude, for a scale. It is 1 where all is zero."""
    return max(float(np.abs(a.values).max(where=np.isfinite(a.values), initial=0)) for a in arrays) or 1.0


def image(axes: Axes, plane: xr.DataArray, limit: float, *, signed: bool = True, low: float = 0) -> Any:
    """Draw a plane to scale, with a colour bar. A curved body has an outline, and is blank outside.

    The scale ends at `limit`. It starts at minus that if it is `signed`, and else at `low`.
    """
    across, up = (axis for axis in AXES if axis in plane.dims)
    x, y = plane[across].values, plane[up].values
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit} if signed else {"cmap": "viridis", "vmin": low}
    mesh = axes.pcolormesh(x, y, pixels(plane), shading="nearest", rasterized=True, vmax=limit, **style)
    axes.set(aspect="equal", xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    if "inside" in plane.coords:
        _outline(axes, x, y, plane["inside"].transpose(up, across).values)
        axes.use_sticky_edges = False
        axes.margins(0.02)
        axes.autoscale()
    axes.locator_params(nbins=4)
    plain(axes.set_xlabel(axis_label(plane, across)))
    plain(axes.set_ylabel(axis_label(plane, up)))
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    bar.ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    bar.ax.yaxis.set_offset_position("left")
    return mesh


def panel_height(array: xr.DataArray) -> float:
    """Inches for a row of images that are about 2.6 inches wide."""
    width, *others = (float(np.ptp(array[axis].values)) for axis in AXES if axis in array.dims)
    return 0.9 + 2.6 * float(np.clip(max(others) / (width or 1), 0.35, 1.3))
