"""Trust in warnings and error bars.

Seeded problems go to the three methods in turn: pulses from all sensors or from one end and designed surveys, on
intervals and a few rectangles, and spectra at far receivers around a disc. The noise is absent, white, low-pass or
band-pass, from 0.003 to 3 times the signal. A third of the problems have one fault, at a size from harmless to gross.
The data come from transfer matrices, cosine modes and Bessel series, which share no code with linbc.

A result is right if its relative L² error against the truth's projection on the modes is at most 5 %, whatever its
error bars. It is flagged if it comes with any warning. A refusal counts as wrong and flagged. Error bars are judged on
problems with no fault and with noise of at least a tenth of the signal.

linbc is developed on the seeds below 36,000: `python -m studies.trust 0:60` lists the failures among those. The figures
here are from later seeds, which draw other families of media: kinked, chirped, rough and bedded profiles, horns, graded
layers, ridges, tubes and coated rods.
"""

import argparse
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from . import Run
from ._drawing import COLOURS, panels, percent
from ._problems import METHODS, NOISES, draw, score

ORDER = 6
IN_FULL = True
LINE = 0.05
"""The greatest error of a right result."""
# Once linbc has been changed for the sake of one of these problems, they must give way to later seeds.
PUBLISHED = range(75_024, 76_536)
OUTCOMES = ("right", "right but flagged", "wrong and flagged", "wrong in silence")
# From this level of the noise on, its error is well above those of linearization and of the grids.
NOISY = 0.1
# The aim for the fraction of all problems that are wrong in silence.
_SILENT = 0.005


def compute(run: Run) -> xr.Dataset:
    seeds = run.pick(range(6), PUBLISHED)
    problems = pd.DataFrame([asdict(draw(seed)) for seed in seeds]).set_index("seed")
    # xarray's selections take `method` for a keyword of their own.
    described = {name: ("seed", np.array(values.tolist())) for name, values in problems.items()}
    described["estimator"] = described.pop("method")
    return run.sweep(score, seed=seeds).drop_vars("warning").assign(described)


def judged(scores: pd.DataFrame) -> pd.DataFrame:
    """The scores with their `outcome`."""
    flagged, right = scores["said"] != "", scores["error"] <= LINE
    return scores.assign(flagged=flagged, outcome=np.take(OUTCOMES, np.where(right, flagged, 3 - flagged)))


def _frame(data: xr.Dataset) -> pd.DataFrame:
    return judged(data.to_dataframe().rename(columns={"estimator": "method"}))


def _noisy(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[(frame["fault"] == "none") & (frame["level"] >= NOISY)]


def _coverage(frame: pd.DataFrame) -> pd.DataFrame:
    parts = [_noisy(frame).groupby([by, "noise"])["covered"].mean().unstack() for by in ("method", "sources")]
    return pd.concat(parts).reindex(columns=list(NOISES[1:])).rename_axis(index="problems", columns=None)


def _counts(frame: pd.DataFrame) -> pd.DataFrame:
    faulty = np.where(frame["fault"] == "none", "no fault", "a fault")
    groups = (frame["method"], frame["sources"], faulty, np.full(len(frame), "all"))
    counts = pd.concat([pd.crosstab(group, frame["outcome"]).reindex(columns=list(OUTCOMES)) for group in groups])
    return counts.fillna(0).astype(int).rename_axis(index="problems", columns=None)


def findings(data: xr.Dataset) -> list[str]:
    frame = _frame(data)
    right, alarms, caught, silent = (int((frame["outcome"] == outcome).sum()) for outcome in OUTCOMES)
    missed, alarmed = (frame[frame["outcome"] == OUTCOMES[index]]["error"] for index in (3, 1))
    gross = (missed > 2 * LINE).sum()
    said = [
        f"Of {len(frame)} problems, {right} are right, {alarms} right but flagged, {caught} wrong and flagged, and "
        f"{silent} wrong in silence.",
        f"{percent(silent / len(frame))} are wrong in silence, where the aim is at most {percent(_SILENT)}. "
        f"{gross} of them, or {percent(gross / len(frame))} of all problems, err by more than {percent(2 * LINE)}.",
        f"{percent(alarms / max(right + alarms, 1))} of the right results are flagged, where the aim is at most 3 %. "
        f"{(alarmed < LINE / 2).sum()} of them err by less than {percent(LINE / 2)}.",
    ]
    if silent > (allowed := int(_SILENT * len(frame))):
        least = frame[frame["outcome"] == OUTCOMES[3]]["deviation"].nsmallest(allowed + 1).max()
        more = ((frame["outcome"] == OUTCOMES[0]) & (frame["deviation"] >= least)).sum()
        said.append(
            f"Noise puts a result near the line on either side of it by chance. Warning from a stated deviation of "
            f"{percent(least)} on would meet the first aim, and flag {percent((alarms + more) / (right + alarms))} of "
            "the right results."
        )
    noisy, faulty = _noisy(frame), frame[frame["flagged"] & (frame["fault"] != "none")]
    if len(coloured := noisy[(noisy["sources"] == "one end") & (noisy["noise"] != "white")]):
        said.append(
            f"Two deviations cover {percent(noisy['covered'].mean())} of the points, and "
            f"{percent(coloured['covered'].mean())} from one end under coloured noise. The aim is 90 to 98 %."
        )
    if len(faulty):
        said.append(f"Of {len(faulty)} warnings and refusals on faulty data, {faulty['named'].sum()} name the fault.")
    return said


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    frame = _frame(data)
    return {"Outcomes": _counts(frame), "Points within two deviations, in per cent": (100 * _coverage(frame)).round(1)}


def figures(data: xr.Dataset) -> dict[str, Figure]:
    frame, (low, high) = _frame(data), (1e-4, 10)
    figure, axes = panels(1, 3, 3.8, sharex=True, sharey=True)
    for ax, method in zip(axes[0], METHODS, strict=True):
        ax.axhspan(LINE, 2 * high, color="0.92")
        ax.plot([low, high], [low, high], "k:", linewidth=1)
        for flagged, marker, label in ((False, ".", "no warning"), (True, "x", "warning")):
            points = frame[(frame["method"] == method) & (frame["flagged"] == flagged)][["deviation", "error"]]
            ax.loglog(*points.clip(low, high).values.T, marker, color=COLOURS[flagged], markersize=4, label=label)
        ax.set(title=method, xlabel="stated deviation", xlim=(low / 2, 2 * high), ylim=(low / 2, 2 * high))
    axes[0, 0].set_ylabel("error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    caption = "Each result's error. A dot in the grey is wrong in silence, and a cross below it is right but flagged."
    return {caption: figure}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.trust", description="List the misjudged results.")
    parser.add_argument("seeds", nargs="+", metavar="SEED", help="a seed, or a range such as 0:60")
    parser.add_argument("--all", action="store_true", help="list every problem")
    for name in (filters := ("method", "fault", "noise", "sources", "background", "body")):
        parser.add_argument(f"--{name}", nargs="+", help="keep only such problems")
    options, rows = parser.parse_args(arguments), []
    ends = [[int(end) for end in text.split(":")] for text in options.seeds]
    for seed in (seed for each in ends for seed in (range(*each) if len(each) > 1 else each)):
        problem = asdict(draw(seed))
        if any((kept := getattr(options, name)) and str(problem[name]) not in kept for name in filters):
            continue
        rows.append(problem | score(seed))
        row = judged(pd.DataFrame(rows[-1:])).iloc[0]
        if row["outcome"] in OUTCOMES[1::2] or options.all:
            print(_ROW.format(**row), flush=True)
    if not rows:
        parser.error("no problem is left: give more seeds, or fewer conditions")
    data = pd.DataFrame(rows).set_index("seed").to_xarray()
    print(*findings(data), _coverage(_frame(data)).round(3), sep="\n")


_ROW = (
    "{outcome}: {seed} {method} {body} {sources} M={modes} {background} {family} baseline={baseline} "
    "contrast={contrast:.1g} noise={noise}:{level:.2g} fault={fault}:{size:.2g} error={error:.2g} "
    "deviation={deviation:.2g} {said}"
)

if __name__ == "__main__":
    main()
