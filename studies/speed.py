"""Speed against Devito.

Both sides play the same survey in full. The background ρ₀ is uniform, except where a case names a lens: that is a
Gaussian which raises ρ₀ by 20 %. The survey is a fan on the uniform square, and else the default probes, since a fan
needs a uniform background. The error is that of the time derivative of `response_dot`, against a solve on the Fourier
back end at a hundredth of the tolerance. The derivative spares Devito the slow drift of single precision, which no
result would feel. The goal is 1e-4 unless the case says otherwise. ρ̇ is smooth, is new at each of linbc's calls, and
fades out at the walls in all cases but one.

A first call is linbc's first on its background. A warm call reuses what depends on the background alone, and is the
best of those that fit in 3 s. Devito plays a survey that takes over 3 s once, and its best call counts for all. At 32
modes its time differs threefold between machines, so count on a ratio of 10 there.

Devito gets the cheapest of the space orders 4, 8, 12 and 16, on the coarsest grid that reaches the goal, in single
precision unless double is cheaper. Walls are mirrors. The step is 99 % of the stability limit, and leapfrog's
dispersion is removed by warping frequencies before and after. Records lie on the innermost, vectorized axis: all in one
call, or 16 to a call if that is faster. Cache blocks and threads are tuned, and denormals are flushed. Only the
compiled call is timed, without compilation, tuning, warping or interpolation. Where ρ̇ reaches the walls, mirrors are
of second order, and the grid is capped. The square at 64 modes is left out if Devito would take over 40 s.

With the extra `deepwave`, 96 elements image a tissue with speeds from −4 % to +4 %, from a start in uniform water, to
an error of 2 % in ρ − ρ₀ after a Gaussian of 2 mm. Deepwave makes the data on a fine grid. linbc's nonlinear method
takes 17 modes, the periods across the disc that back-scattering sees at the pulse's peak frequency, stops by itself,
and gives error bars. Against it stands a full-waveform inversion with Deepwave: L-BFGS, preconditioned by the inverse
of the Hessian in water, on three bands from low frequencies up, each on the coarsest grid that serves, in eighth order
and single precision, with every third shot and leapfrog's dispersion removed. Its settings were tuned on this tissue,
and it stops the moment that it meets the goal, both of which take the truth. Both sides use the baseline, and run
three times in turn.
"""

import importlib.util
import subprocess
import sys

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from . import Run, _ring
from ._drawing import legend, number, panels, span, times
from ._race import Case, Peer, race
from ._run import stacked

ORDER = 7
EXTRA = "devito"
ALONE = True
IN_FULL = True
_QUICK = {"interval, 10 modes": Case(1, 10)}
_FULL = {
    "interval, 10 modes, to 1e-6": Case(1, 10, 1e-6),
    **{f"square, {modes} modes": Case(2, modes) for modes in (6, 16, 32)},
    "square, 16 modes, ρ̇ at the walls": Case(2, 16, walls=True, cap=193),
    **{f"square, {modes} modes, with a lens": Case(2, modes, lens=0.2) for modes in (6, 10)},
}
_LONGEST = 40  # Seconds for Devito at 64 modes,
_DOUBLING = 14  # which are about so many times those at 32: points, steps and records all grow.
_PATIENCE = 120.0  # Seconds for Deepwave's inversion.
_IMPORT = "import time; start = time.perf_counter(); import linbc; print(time.perf_counter() - start)"


def _import() -> dict[str, float]:
    runs = (subprocess.run([sys.executable, "-c", _IMPORT], capture_output=True, check=True) for _ in range(2))
    return {"import_time": min(float(run.stdout) for run in runs)}


def compute(run: Run) -> xr.Dataset:
    peer, cases = Peer(run.pick((8,), (4, 8, 12, 16))), run.pick(_QUICK, _QUICK | _FULL)
    races = {name: run.case(race, case=case, peer=peer).assign(vars(case)) for name, case in cases.items()}
    if not run.quick and _DOUBLING * races["square, 32 modes"]["peer"] < _LONGEST:
        races["square, 64 modes"] = run.case(race, case=Case(2, 64), peer=peer).assign(vars(Case(2, 64)))
    data = stacked(races, "case").drop_vars("walls")
    if not run.quick and importlib.util.find_spec("deepwave"):
        record = run.case(_ring.record).drop_vars(["seconds", "warning"])
        ring = run.case(_ring.race, data=record, patience=_PATIENCE, repeats=3).drop_vars(["seconds", "warning"])
        data = data.assign({f"ring_{name}": values for name, values in ring.items()})
    rest = data["design"] + data["reconstruct"]
    return data.assign(
        ratio=data["peer"] / data["simulate"],
        whole_ratio=(rest + data["peer"]) / (rest + data["simulate"]),
        first_ratio=data["peer"] / data["first_simulate"],
        import_time=run.case(_import)["import_time"],
    )


def _squares(data: xr.Dataset) -> xr.Dataset:
    """The cases of the uniform square whose ρ̇ fades out at the walls."""
    return data.isel(
        case=[name.startswith("square") and name.endswith("modes") for name in data["case"].values.tolist()]
    )


def findings(data: xr.Dataset) -> list[str]:
    names = data["case"].values.tolist()
    lead = [*names[:1], *_squares(data)["case"].values.tolist()][-1]
    best = data.sel(case=lead)
    said = [
        f"At the same goal on a uniform background, simulate is {times(best['ratio'])} than Devito at its best, and "
        f"its first call {times(best['first_ratio'])} ({lead}).",
        f"With design and reconstruct counted on both sides, linbc is {times(best['whole_ratio'])} there.",
    ]
    for name in names:
        case = data.sel(case=name)
        both = f"simulate is {times(case['ratio'])}, and its first call {times(case['first_ratio'])}."
        if case["ratio"] < 1:
            said.append(f"linbc loses on the {name}: {both}")
        elif case["first_ratio"] < 1:
            said.append(f"linbc's first call loses on the {name}: {both}")
        elif case["lens"]:
            said.append(f"On the {name}, {both}")
        if case["peer_error"] > case["goal"]:
            said.append(
                f"Devito misses the goal on the {name}: its error is {number(case['peer_error'])}, and simulate is "
                f"{times(case['ratio'])} than that run."
            )
        if case["error"] > case["goal"]:
            said.append(f"linbc misses the goal on the {name}: its error is {number(case['error'])}.")
    if "ring_time" in data:
        said.append(
            f"On the ring, linbc reaches an error of {number(100 * data['ring_error'])} % in "
            f"{span(data[['ring_time', 'ring_time_worst']].to_dataarray())} s, and Deepwave "
            f"{number(100 * data['ring_peer_error'])} % in "
            f"{span(data[['ring_peer', 'ring_peer_worst']].to_dataarray())} s. Best against best, linbc is "
            f"{times(data['ring_peer'] / data['ring_time'])}, and first against first "
            f"{times(data['ring_peer_first'] / data['ring_time_first'])}."
        )
    return [
        *said,
        f"A first simulate on a new background takes up to {number((data['ratio'] / data['first_ratio']).max())} "
        f"times as long as a repeated one, and importing linbc takes {number(data['import_time'])} s.",
    ]


def _ratios(data: xr.Dataset) -> Figure:
    figure, axes = panels(1, 1, height=1.6 + 0.35 * data.sizes["case"])
    figure.set_figwidth(9)
    ax, labels = (
        axes[0, 0],
        {"ratio": "simulate, warm", "first_ratio": "its first call", "whole_ratio": "design to result"},
    )
    for (name, label), marker in zip(labels.items(), "o+s", strict=True):
        ax.semilogx(data[name], data["case"].values, marker, label=label, fillstyle="full" if marker == "o" else "none")
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xlabel="time with Devito / time with linbc", ylim=(data.sizes["case"] - 0.5, -0.5))
    legend(ax)
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    return {"The ratio of times in each case. Left of the line, linbc loses.": _ratios(data)}


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    def table(**columns: str) -> pd.DataFrame:
        return data[list(columns)].to_dataframe()[list(columns)].rename(columns=columns)

    return {
        "The forward solve, in seconds": table(
            simulate="linbc, warm",
            first_simulate="first",
            peer="Devito",
            ratio="ratio, warm",
            first_ratio="ratio, first",
            error="linbc's error",
            peer_error="Devito's error",
        ),
        "The other steps, in seconds": table(
            design="design",
            reconstruct="reconstruct",
            whole_ratio="ratio, design to result",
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
    }
