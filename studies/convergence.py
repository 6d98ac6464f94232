"""Convergence.

A survey is simulated on each back end and reconstructed by the direct method, without noise. In 1D it has ten modes,
and ρ̇ is that of experiment 1 or 2. On the square ρ̇ is a Gaussian or a disc. The forward error is that of Λ̇f
against a fine Chebyshev grid, and the reconstruction error is against the projection of ρ̇. A fifth problem puts the
jump in ρ itself, from 1 to 4, and compares Λf with its closed form. There n counts the points of each layer, and the
slower layer holds 16 of the pulse's shortest waves. Against dt, the forward error has the same sources sampled more and
more coarsely, and each reconstruction has a survey designed for its dt. Times are processor times of a simulation,
without a grid's set-up in 1D.
"""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import linbc
from linbc.analysis import fitted_order
from linbc.experiments import smooth, steps

from . import Run
from ._drawing import COLOURS, legend, number, panels, span
from ._setups import BACK_ENDS, Array, cube

ORDER = 2
LAYERS, ROUGH = "1D, jump in ρ", "1D, the paper's controls"
PROBLEMS: dict[str, tuple[int, Callable[..., Array]]] = {
    "1D, smooth": (1, smooth),
    "1D, steps": (1, steps),
    "2D, smooth": (2, lambda x, y: np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.15)),
    "2D, disc": (2, lambda x, y: 1.0 * ((x - 0.2) ** 2 + (y + 0.1) ** 2 < 0.3)),
}
TARGET = 1e-4
"""The forward error at which the back ends' sizes and times are compared."""


def _distance(found: Any, expected: Any) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def _timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def _missed(data: xr.Dataset, rho_dot: Callable[..., Array]) -> float:
    result = linbc.reconstruct(data)
    return float(linbc.relative_error(result["rho_dot"], linbc.project(rho_dot, result)))


def _table(rows: list[Any], dim: str, *names: str) -> xr.Dataset:
    return pd.DataFrame(rows, columns=[dim, *names]).set_index(dim).to_xarray()


@cache
def _reference(problem: str, modes: int, n: int) -> xr.Dataset:
    ndim, rho_dot = PROBLEMS[problem]
    survey = linbc.design(linbc.Medium(cube(ndim)), modes)
    return linbc.simulate(survey, rho_dot=rho_dot, discretization=linbc.Chebyshev(n))


def over_n(problem: str, back_end: str, modes: int, sizes: tuple[int, ...], fine: int, repeats: int) -> xr.Dataset:
    reference, rho_dot, rows = _reference(problem, modes, fine), PROBLEMS[problem][1], []
    for n in sizes:
        play = partial(linbc.simulate, reference, rho_dot=rho_dot, discretization=BACK_ENDS[back_end](n))
        data, seconds = _timed(play, repeats)
        rows.append((n, _distance(data["response_dot"], reference["response_dot"]), _missed(data, rho_dot), seconds))
    return _table(rows, "n", "forward", "reconstruction", "cost")


def layers(back_end: str, sizes: tuple[int, ...]) -> xr.Dataset:
    """The source F′ at x = −1 sends the wave F. At x = 0.2 a third of it turns back, and each wall doubles it."""
    t = np.linspace(0, 4.8, 241)

    def wave(delay: float) -> Array:
        return np.exp(-(((t - 1 - delay) / 0.16) ** 2))

    source = xr.DataArray(np.outer(-2 * (t - 1) / 0.16**2 * wave(0), [1, 0]), {"t": t}, ("t", "boundary"))
    exact = np.stack([wave(0) - 2 / 3 * wave(2.4), 4 / 3 * wave(2.8)], 1)
    medium, rows = linbc.Medium((-1, 1), rho=lambda x: np.where(x < 0.2, 1.0, 4.0)), []
    for n in sizes:
        # A uniform medium sets the grid up. A repeated call would skip the work on the layers, so time just one.
        linbc.Solver(linbc.Medium((-1, 1)), scheme := BACK_ENDS[back_end](n)).nd_map(source)
        response, seconds = _timed(partial(linbc.Solver(medium, scheme).nd_map, source), 1)
        rows.append((n, _distance(response.values, exact), seconds))
    return _table(rows, "n", "forward", "cost")


def over_dt(
    problem: str, back_end: str, modes: int, n: int, T: float, count: int, strides: tuple[int, ...]
) -> xr.Dataset:
    """The forward error is against the same grid with `count` steps up to T."""
    ndim, rho_dot = PROBLEMS["1D, smooth" if problem == ROUGH else problem]
    controls = "paper" if problem == ROUGH else "smooth"
    design = partial(linbc.design, linbc.Medium(cube(ndim)), modes, T=T, controls=controls)
    play = partial(linbc.simulate, rho_dot=rho_dot, discretization=BACK_ENDS[back_end](n))
    reference, rows = play(design(dt=T / count)), []
    for stride in strides:
        dt, thinned = stride * T / count, reference.isel(t=slice(None, None, stride))
        forward = _distance(play(thinned)["response_dot"], thinned["response_dot"])
        rows.append((dt, forward, _missed(play(design(dt=dt)), rho_dot)))
    return _table(rows, "dt", "forward_dt", "reconstruction_dt")


def compute(run: Run) -> xr.Dataset:
    modes = {1: 10, 2: run.pick(1, 2)}
    sizes = {
        1: run.pick((32, 64, 128), (16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256, 384, 512)),
        2: run.pick((10, 20, 30), (8, 12, 16, 20, 24, 32, 48, 64)),
    }
    # In 1D a larger reference would gain nothing but round-off.
    fine, repeats = {1: 160, 2: run.pick(40, 80)}, {1: run.pick(1, 3), 2: 1}
    sampling: dict[Any, dict[str, Any]] = {
        1: {"T": 4, "count": 240, "strides": run.pick((2, 4, 6), (2, 3, 4, 5, 6))},
        2: {"T": 6, "count": 120, "strides": (2, 3, 4, 5)},
        ROUGH: {"T": 5, "count": 1920, "strides": run.pick((4, 8, 16), (4, 6, 8, 12, 16, 24))},
    }
    grids: dict[Any, dict[str, int]] = {
        1: {"FD4": 501, "Chebyshev": 128, "Fourier": 128},
        2: {"FD4": 48, "Chebyshev": 28, "Fourier": 28},
        # These controls have no band: a coarser grid's own error would differ from one dt to the next.
        ROUGH: {"FD4": 1001, "Chebyshev": 512, "Fourier": 512},
    }
    parts = []

    def add(label: str, function: Callable[..., Any], **arguments: Any) -> None:
        found = run.case(function, **arguments).drop_vars(["seconds", "warning"])
        parts.append(found.expand_dims(problem=[label], back_end=[arguments["back_end"]]))

    for name in BACK_ENDS:
        for problem in run.pick(list(PROBLEMS)[:3], list(PROBLEMS)):
            d = PROBLEMS[problem][0]
            case = {"problem": problem, "back_end": name, "modes": modes[d]}
            add(problem, over_n, **case, sizes=sizes[d], fine=fine[d], repeats=repeats[d])
            if not run.quick or (problem, name) == ("1D, smooth", "Chebyshev"):
                add(problem, over_dt, **case, n=grids[d][name], **sampling[d])
        add(LAYERS, layers, back_end=name, sizes=sizes[1])
        if not run.quick or name == "Chebyshev":
            add(ROUGH, over_dt, problem=ROUGH, back_end=name, modes=10, n=grids[ROUGH][name], **sampling[ROUGH])
    data = xr.merge(parts, join="outer", compat="no_conflicts")
    data = data.sel(problem=[p for p in (*PROBLEMS, LAYERS, ROUGH) if p in data["problem"]], back_end=list(BACK_ENDS))
    # Round-off and the controls' own tolerance end the descent: 1e-10 in 1D and 1e-7 in 2D.
    return data.assign(
        forward_order=fitted_order(data["forward"], "n", between=(1e-9, 0.1)),
        reconstruction_order=xr.where(
            data["problem"].str.startswith("2D"),
            fitted_order(data["reconstruction"], "n", between=(1e-6, 0.1)),
            fitted_order(data["reconstruction"], "n", between=(1e-9, 0.1)),
        ),
        dt_order=fitted_order(data["forward_dt"], "dt", step=True, between=(1e-9, 0.1)),
    ).assign_attrs(square_modes=modes[2])


def _first(data: xr.Dataset, target: float = TARGET) -> xr.Dataset:
    """The least n tried whose forward error meets the target, and its cost. Both are NaN where none does."""
    least = data["n"].where(data["forward"] <= target).min("n")
    return xr.Dataset({"points": least, "cost": data["cost"].where(data["n"] == least).min("n")})


def _needs(data: xr.Dataset, problem: str, target: float = TARGET) -> str:
    first, largest = (
        _first(data, target).sel(problem=problem),
        data["forward"].sel(problem=problem).dropna("n")["n"][-1],
    )
    return ", ".join(
        f"{name}({int(one['points'])}) in {number(one['cost'])} s"
        if (one := first.sel(back_end=name))["points"] > 0
        else f"{name} beyond n = {int(largest)}"
        for name in BACK_ENDS
    )


def findings(data: xr.Dataset) -> list[str]:
    linear = data.sel(problem=[name for name in PROBLEMS if name in data["problem"]])
    layered = data["forward_order"].sel(problem=LAYERS, back_end="FD4")
    rough = data["dt_order"].sel(problem=ROUGH, back_end="Chebyshev")
    return [
        f"FD4 converges at an order of {span(linear['forward_order'].sel(back_end='FD4'))}, jumps in ρ̇ or not.",
        "Chebyshev and Fourier converge faster than any power in both cases, and need far fewer points.",
        f"A jump in ρ itself costs no order, since the axis is split there. FD4's is {number(layered)}, and an error "
        f"of 1e-10 takes {_needs(data, LAYERS, 1e-10)}.",
        "The solver takes no time steps, so dt only has to sample the sources. The error falls faster than any power "
        f"of dt with the smooth controls, and at an order of {number(rough)} with the paper's.",
    ]


def _overview(data: xr.Dataset) -> pd.DataFrame:
    first = _first(data)
    columns = {
        "forward order": data["forward_order"],
        "least forward error": data["forward"].min("n"),
        "least reconstruction error": data["reconstruction"].min("n"),
        f"n for {number(TARGET, 1)}": first["points"],
        "its seconds": first["cost"],
    }
    return xr.Dataset(columns).to_dataframe(["problem", "back_end"]).dropna(subset="least forward error")


def _curves(data: xr.Dataset, along: str, names: tuple[str, str], label: str) -> Figure:
    """A panel for each problem, with the forward error solid and the reconstruction error dashed."""
    problems = data[names[0]].dropna("problem", how="all")["problem"].values
    figure, axes = panels(2, (len(problems) + 1) // 2, 3.1, sharey=True)
    for ax, problem in zip(axes.T.flat, problems, strict=False):
        for back_end, colour in zip(BACK_ENDS, COLOURS, strict=False):
            case = data.sel(problem=problem, back_end=back_end)
            for name, style, kind in zip(names, (".-", "x--"), ("forward", "reconstruction"), strict=True):
                known = case[name].notnull().values
                x, y = case[along].values[known], case[name].values[known]
                ax.loglog(x, y, style, color=colour, linewidth=1, markersize=4, label=f"{back_end}, {kind}")
        low, high = ax.get_xlim()
        ticks = np.outer(10.0 ** np.arange(-4, 4), [1, 2, 5]).ravel()
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
        ax.set(title=problem, xlabel=label)
    for ax in axes[:, 0]:
        ax.set_ylabel("relative error")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    if len(problems) % 2:
        axes[-1, -1].set_axis_off()
        legend(axes[-1, -1], handles=handles, labels=labels, loc="center", fontsize=10)
    else:
        figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    names = ("forward", "reconstruction")
    return {
        "Errors against the points on an axis. The reconstruction levels off at the tolerance of the controls.": (
            _curves(data, "n", names, "n")
        ),
        "The same errors against the simulation's processor time, which on small grids is mostly overhead.": _curves(
            data, "cost", names, "seconds"
        ),
        "Errors against the sampling step, on a fixed grid. Where the grid resolves the sources, the back ends' "
        "forward errors coincide. The reconstruction levels off at the error of the grid or of the controls.": _curves(
            data, "dt", ("forward_dt", "reconstruction_dt"), "dt"
        ),
    }


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    index = ["problem", "back_end"]
    return {
        "Each problem on each back end": _overview(data),
        "Fitted orders: of the forward and the reconstruction error in n, and of the forward error in dt": (
            data[["forward_order", "reconstruction_order", "dt_order"]].to_dataframe(index).dropna(how="all")
        ),
    }


def advice(data: xr.Dataset) -> list[tuple[str, str, str]]:
    """Times on small grids differ by less than their scatter, so the choice goes by points."""
    rows = []
    for when, problem, target in (
        ("1D, smooth ρ̇", "1D, smooth", TARGET),
        ("1D, smooth ρ̇", "1D, smooth", 1e-10),
        ("1D, jumps in ρ̇", "1D, steps", 1e-10),
        ("2D, smooth ρ̇", "2D, smooth", TARGET),
        ("2D, jumps in ρ̇", "2D, disc", 1e-8),
        ("1D, a jump in ρ itself", LAYERS, 1e-10),
    ):
        if problem in data["problem"] and (points := _first(data, target)["points"].sel(problem=problem)).count():
            fewest = " or ".join(points["back_end"].values[(points == points.min()).values])
            rows.append((f"{when}, to {number(target, 1)} on the fewest points", fewest, _needs(data, problem, target)))
    return rows
