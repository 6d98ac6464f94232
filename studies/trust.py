"""Trust: no wrong answer without a warning, and no warning on a right one.

Seeded problems go to the three methods in turn: pulses from all sensors or from one end, and designed surveys, with and
without a baseline, on constant, smooth and layered intervals and on a few rectangles, in four systems of units. The
noise is absent, white, low-pass or band-pass, from 0.003 to 30 times the signal. A third of the problems have one
fault, at a size from harmless to gross. The data come from transfer matrices in 1D and from cosine modes in 2D, which
share no code with linbc.

The error is relative, in L², against the truth's projection on the modes, and the stated deviation is the same norm
of rho_dot_std. A silent miss is an error above both 2 % and three stated deviations, with no warning or refusal. A
false alarm is a warning on an error below 1 %. Error bars are judged on problems with no fault and with noise of at
least a tenth of the signal. `python -m studies.trust 0:60 --method direct` lists the failures among those seeds.
"""

import argparse
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from . import Run
from ._drawing import COLOURS, panels, percent
from ._faults import FAULTS
from ._problems import METHODS, NOISES, draw, score

ORDER = 6
IN_FULL = True
WRONG, DEVIATIONS, RIGHT = 0.02, 3, 0.01
# From this level of the noise on, its error is well above those of linearization and of the grids.
NOISY = 0.1


def compute(run: Run) -> xr.Dataset:
    seeds = range(run.pick(6, 1512))
    problems = pd.DataFrame([asdict(draw(seed)) for seed in seeds]).set_index("seed")
    # xarray's selections take `method` for a keyword of their own.
    described = {name: ("seed", np.array(values.tolist())) for name, values in problems.items()}
    described["estimator"] = described.pop("method")
    return run.sweep(score, seed=seeds).drop_vars("warning").assign(described)


def judged(scores: pd.DataFrame) -> pd.DataFrame:
    """The scores with their verdicts."""
    warned, error = scores["said"] != "", scores["error"]
    wrong, right = (error > WRONG) & (error > DEVIATIONS * scores["deviation"]), error < RIGHT
    return scores.assign(warned=warned, wrong=wrong, right=right, miss=wrong & ~warned, alarm=right & warned)


def _frame(data: xr.Dataset) -> pd.DataFrame:
    return judged(data.to_dataframe().rename(columns={"estimator": "method"}))


def _coverage(frame: pd.DataFrame) -> pd.DataFrame:
    noisy = frame[(frame["fault"] == "none") & (frame["level"] >= NOISY)]
    fractions = noisy.groupby(["method", "noise"])["covered"].mean()
    return fractions.reindex(pd.MultiIndex.from_product([METHODS, NOISES[1:]], names=["method", None])).unstack()[
        list(NOISES[1:])
    ]


def _counts(frame: pd.DataFrame, by: str, order: list[str], columns: dict[str, str]) -> pd.DataFrame:
    counts = frame.assign(problems=1).groupby(by)[["problems", *columns]].sum()
    return counts.reindex(order, fill_value=0).astype(int).rename(columns=columns)


def findings(data: xr.Dataset) -> list[str]:
    frame = _frame(data)
    coverage, flagged = _coverage(frame).stack().dropna(), frame[frame["warned"] & (frame["fault"] != "none")]
    said = [
        f"Of {len(frame)} problems, {frame['miss'].sum()} are silent misses ({percent(frame['miss'].mean())}).",
        f"Of {frame['right'].sum()} right results, {frame['alarm'].sum()} had a false alarm "
        f"({percent(frame['alarm'].sum() / max(frame['right'].sum(), 1))}).",
    ]
    if len(coverage):
        said.append(
            f"Two deviations cover from {percent(coverage.min())} to {percent(coverage.max())} of the points, "
            "by method and kind of noise."
        )
    if len(flagged):
        said.append(f"Of {len(flagged)} warnings and refusals on faulty data, {flagged['named'].sum()} name the fault.")
    return said


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    frame, failures = _frame(data), {"miss": "silent misses", "alarm": "false alarms"}
    outcomes = {"right": "right", "wrong": "wrong", "refused": "refused"}
    return {
        "Problems by method": _counts(frame, "method", list(METHODS), outcomes | failures),
        "Points within two deviations, in per cent": (100 * _coverage(frame)).round(1),
        "Problems by fault": _counts(
            frame, "fault", ["none", *FAULTS], {"warned": "warned or refused", "named": "fault named"} | failures
        ),
    }


def figures(data: xr.Dataset) -> dict[str, Figure]:
    frame, (low, high) = _frame(data), (1e-6, 1e2)
    figure, axes = panels(1, 3, 3.8, sharex=True, sharey=True)
    for ax, method in zip(axes[0], METHODS, strict=True):
        ax.fill([low, WRONG / DEVIATIONS, high, low], [WRONG, WRONG, DEVIATIONS * high, DEVIATIONS * high], color="0.9")
        ax.axhline(RIGHT, color="k", linestyle=":", linewidth=1)
        for warned, marker, label in ((False, ".", "no warning"), (True, "x", "warning")):
            points = frame[(frame["method"] == method) & (frame["warned"] == warned)][["deviation", "error"]]
            ax.loglog(*points.clip(low, high).values.T, marker, color=COLOURS[warned], markersize=5, label=label)
        ax.set(title=method, xlabel="stated deviation", xlim=(low / 2, 2 * high), ylim=(low / 2, 2 * high))
    axes[0, 0].set_ylabel("error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    caption = "Each problem's error. A dot in the grey is a silent miss, and a cross below the line a false alarm."
    return {caption: figure}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.trust", description="List misses and false alarms.")
    parser.add_argument("seeds", nargs="+", metavar="SEED", help="a seed, or a range such as 0:60")
    parser.add_argument("--all", action="store_true", help="list every problem")
    for name in (filters := ("method", "fault", "noise", "sources", "background", "ndim")):
        parser.add_argument(f"--{name}", nargs="+", help="keep only such problems")
    options, rows = parser.parse_args(arguments), []
    ends = [[int(end) for end in text.split(":")] for text in options.seeds]
    for seed in (seed for each in ends for seed in (range(*each) if len(each) > 1 else each)):
        problem = asdict(draw(seed))
        if any((kept := getattr(options, name)) and str(problem[name]) not in kept for name in filters):
            continue
        rows.append(problem | score(seed))
        row = judged(pd.DataFrame(rows[-1:])).iloc[0]
        if row["miss"] or row["alarm"] or options.all:
            print("MISS " if row["miss"] else "ALARM" if row["alarm"] else "ok   ", _LINE.format(**row), flush=True)
    if not rows:
        parser.error("no problem is left: give more seeds, or fewer conditions")
    data = pd.DataFrame(rows).set_index("seed").to_xarray()
    print(*findings(data), _coverage(_frame(data)).round(3), sep="\n")


_LINE = (
    "{seed} {method} {ndim}D {sources} M={modes} {background} baseline={baseline} contrast={contrast:.1g} "
    "noise={noise}:{level:.2g} fault={fault}:{size:.2g} error={error:.2g} deviation={deviation:.2g} {said}"
)

if __name__ == "__main__":
    main()
