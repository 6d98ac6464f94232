"""Speed against Devito.

Both sides play the same survey in full: a fan on the square, or the probes of an interval. The error is that of the
time derivative of `response_dot`, against a solve on the Fourier back end at a hundredth of the tolerance. The
derivative spares Devito the slow drift of single precision, which no result would feel. The goal is 1e-4 unless the
case says otherwise. ρ̇ is smooth, is new at each of linbc's calls, and fades out at the walls in all cases but one.
Times are the best of a few calls. Devito plays a survey that takes over 3 s once, and its best call counts for all. At
32 modes its time differs threefold between machines, so count on a ratio of 10 there.

Devito gets the cheapest of the space orders 4, 8, 12 and 16, on the coarsest grid that reaches the goal, in single
precision unless double is cheaper. Walls are mirrors. The step is 99 % of the stability limit, and leapfrog's
dispersion is removed by warping frequencies before and after. Records lie on the innermost, vectorized axis: all in one
call, or 16 to a call if that is faster. Cache blocks and threads are tuned, and denormals are flushed. Only the
compiled call is timed, without compilation, tuning, warping or interpolation. Where ρ̇ reaches the walls, mirrors are
of second order, and the grid is capped. The square at 64 modes is left out if Devito would take over 40 s.

With the extra `deepwave`, 96 elements in water image a tissue with speeds from −4 % to +4 %, to an error of 2 % in
ρ − ρ₀ after a Gaussian of 2 mm. Deepwave makes the data on a fine grid. Against linbc's nonlinear method stands a plain
full-waveform inversion with Deepwave: L-BFGS on three bands from low frequencies up, each on the coarsest grid that
serves, in eighth order and single precision, with every third shot and leapfrog's dispersion removed. Both use the
baseline. The peer stops the moment that it meets the goal, and linbc's time includes its error bars.

The large images have no peer. Each is one run in a new process at `tolerance=1e-4`, from `design` to the result with
error bars, and its error is against the truth's projection on the modes.
"""

import importlib.util
import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.signal import resample

from . import Run, _ring
from ._drawing import legend, number, panels
from ._imaging import PIXELS, measure
from ._race import Case, Peer, race
from ._setups import phantom

ORDER = 7
EXTRA = "devito"
ALONE = True
IN_FULL = True
_QUICK = {"interval, 10 modes": Case(1, 10)}
_FULL = {
    "interval, 10 modes, to 1e-6": Case(1, 10, 1e-6),
    **{f"square, {modes} modes": Case(2, modes) for modes in (6, 16, 32)},
    "square, 16 modes, ρ̇ at the walls": Case(2, 16, walls=True, cap=193),
}
_IMAGES = [("disc", 32), ("cube", 3), ("cube", 5), ("phantom", 16), ("phantom", 32), ("phantom", 64)]
_LONGEST = 40  # Seconds for Devito at 64 modes,
_DOUBLING = 14  # which are about so many times those at 32: points, steps and records all grow.
_PATIENCE = 120.0  # Seconds for Deepwave's inversion.
_WINDOW = 0, 0.5  # The greys span the soft tissue, and the skull is white.
_STEPS = ["design", "simulate", "reconstruct"]
_IMPORT = "import time; start = time.perf_counter(); import linbc; print(time.perf_counter() - start)"


def _import() -> dict[str, float]:
    runs = (subprocess.run([sys.executable, "-c", _IMPORT], capture_output=True, check=True) for _ in range(2))
    return {"import_time": min(float(run.stdout) for run in runs)}


def _stacked(parts: dict[str, xr.Dataset], dimension: str) -> xr.Dataset:
    return xr.concat(list(parts.values()), dimension).assign_coords({dimension: list(parts)}).drop_vars("seconds")


def compute(run: Run) -> xr.Dataset:
    peer, cases = Peer(run.pick((8,), (4, 8, 12, 16))), run.pick(_QUICK, _QUICK | _FULL)
    races = {name: run.case(race, case=case, peer=peer).assign(vars(case)) for name, case in cases.items()}
    if not run.quick and _DOUBLING * races["square, 32 modes"]["peer"] < _LONGEST:
        races["square, 64 modes"] = run.case(race, case=Case(2, 64), peer=peer).assign(vars(Case(2, 64)))
    subjects = run.pick([("phantom", 6)], _IMAGES)
    images = {f"{name}, {modes} modes": run.case(measure, subject=name, modes=modes) for name, modes in subjects}
    sizes = _stacked({name: image.drop_dims(["x", "y"], errors="ignore") for name, image in images.items()}, "subject")
    data = _stacked(races, "case").drop_vars("walls").assign({f"image_{name}": sizes[name] for name in sizes.data_vars})
    if not run.quick and importlib.util.find_spec("deepwave"):
        ring = run.case(_ring.race, patience=_PATIENCE).drop_vars(["seconds", "warning"])
        data = data.assign({f"ring_{name}": values for name, values in ring.items()})
    rest = data["design"] + data["reconstruct"]
    return data.assign(
        ratio=data["peer"] / data["simulate"],
        whole_ratio=(rest + data["peer"]) / (rest + data["simulate"]),
        first_ratio=data["peer"] / data["first_simulate"],
        image=list(images.values())[-1]["image"],
        import_time=run.case(_import)["import_time"],
    )


def _times(ratio: Any) -> str:
    return f"{number(ratio)} times faster" if ratio >= 1 else f"{number(1 / ratio)} times slower"


def _squares(data: xr.Dataset) -> xr.Dataset:
    """The cases of the square whose ρ̇ fades out at the walls."""
    return data.isel(case=[name.startswith("square") and "walls" not in name for name in data["case"].values.tolist()])


def findings(data: xr.Dataset) -> list[str]:
    names = data["case"].values.tolist()
    lead = [*names[:1], *_squares(data)["case"].values.tolist()][-1]
    best, image = data.sel(case=lead), data.isel(subject=-1)
    said = [
        f"At the same goal, simulate is {_times(best['ratio'])} than Devito at its best ({lead}).",
        f"With design and reconstruct counted on both sides, linbc is {_times(best['whole_ratio'])} there.",
    ]
    for name in names:
        case = data.sel(case=name)
        if case["ratio"] < 1:
            said.append(f"linbc loses on the {name}: simulate is {_times(case['ratio'])}.")
        elif case["first_ratio"] < 1:
            said.append(f"linbc's first call loses on the {name}: it is {_times(case['first_ratio'])}.")
        if case["peer_error"] > case["goal"]:
            said.append(
                f"Devito misses the goal on the {name}: its error is {number(case['peer_error'])}, and simulate is "
                f"{_times(case['ratio'])} than that run."
            )
        if case["error"] > case["goal"]:
            said.append(f"linbc misses the goal on the {name}: its error is {number(case['error'])}.")
    if "ring_time" in data:
        said.append(
            f"On the ring, linbc reaches an error of {number(100 * data['ring_error'])} % in "
            f"{number(data['ring_time'])} s, and Deepwave {number(100 * data['ring_peer_error'])} % in "
            f"{number(data['ring_peer'])} s: linbc is {_times(data['ring_peer'] / data['ring_time'])}."
        )
    return [
        *said,
        f"A first simulate on a new background takes up to {number((data['ratio'] / data['first_ratio']).max())} "
        f"times as long as a repeated one, and importing linbc takes {number(data['import_time'])} s.",
        f"The {image['subject'].item().replace(',', ' at')} takes "
        f"{number(sum(image[f'image_{step}'] for step in _STEPS))} s and {number(image['image_gigabytes'])} GB.",
    ]


def _ratios(data: xr.Dataset) -> Figure:
    figure, axes = panels(1, 1, height=1.6 + 0.35 * data.sizes["case"])
    figure.set_figwidth(9)
    ax, labels = axes[0, 0], {"ratio": "simulate", "first_ratio": "its first call", "whole_ratio": "design to result"}
    for (name, label), marker in zip(labels.items(), "o+s", strict=True):
        ax.semilogx(data[name], data["case"].values, marker, label=label, fillstyle="full" if marker == "o" else "none")
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xlabel="time with Devito / time with linbc", ylim=(data.sizes["case"] - 0.5, -0.5))
    legend(ax)
    return figure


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
    return {
        "The ratio of times in each case. Left of the line, linbc loses.": _ratios(data),
        f"The phantom and its reconstruction, in greys from {_WINDOW[0]} to {_WINDOW[1]}.": _picture(data),
    }


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    def table(**columns: str) -> pd.DataFrame:
        return data[list(columns)].to_dataframe()[list(columns)].rename(columns=columns)

    return {
        "The forward solve, in seconds": table(
            simulate="linbc", peer="Devito", ratio="ratio", error="linbc's error", peer_error="Devito's error"
        ),
        "The other steps and the first calls, in seconds": table(
            design="design",
            reconstruct="reconstruct",
            whole_ratio="ratio, design to result",
            first_simulate="first simulate",
            first_whole="first design to result",
        ),
        "Devito's settings": table(
            order="space order",
            n="points per axis",
            bits="bits",
            records="records",
            width="to a call",
            threads="threads",
        ),
        "The large images, in seconds (with chunks, the cube's solves fall under reconstruct)": table(
            **{f"image_{step}": step for step in _STEPS}, image_gigabytes="peak GB", image_error="error"
        ),
    }
