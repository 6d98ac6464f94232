"""The paper's experiments.

The paper's nine figures are redone from its text, with its own settings: FD4 on 501 points, its C³ controls, its
form of the identity with the sign corrected, ten modes, T = 5 and dt = 4e-4. Beside them stand linbc's direct and
least-squares estimators on equally many samples, with 25 modes in experiment 3. Each runs on FD4(501),
Chebyshev(128) and Fourier(128), with the same draws of the noise: 16 in experiment 1, 5 in the others, and 3
for least squares. A quick run takes only a few of these cases, and gives linbc's estimators a fifth of the samples.
Errors are relative, in L². The paper does not define its noise; here it is independent on each sample, with that
fraction of its record's RMS. The second measurement exists only on [0, T], so its RMS is taken there.

Experiment 3 has the nonlinear method too, with one draw of the noise. Its data are a small difference of two
responses, so it takes the tightest tolerance, 1e-13. It solves on Chebyshev(160), which made none of the data.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import linbc

from . import Run
from ._drawing import COLOURS, legend, number, panels, percent
from ._setups import BACK_ENDS

ORDER = 1
POINTS = {"FD4": 501, "Chebyshev": 128, "Fourier": 128}
ESTIMATORS: dict[str, dict[str, Any]] = {
    "paper": {"controls": "paper", "form": "paper", "modes": 10},
    "direct": {},
    "least-squares": {"method": "least-squares"},
    "nonlinear": {"method": "nonlinear", "tolerance": 1e-13, "fit_discretization": linbc.Chebyshev(160)},
}
LEVELS = (0, 0.01, 0.05)
PAPERS = {"estimator": "paper", "back_end": "FD4"}
OURS = {"estimator": "direct", "back_end": "Chebyshev"}


def draws(experiment: int, estimator: str, back_end: str, seeds: int, dt: float) -> xr.Dataset:
    """The errors of every seed, and the curves of the first, which alone has the noise-free case."""
    options = {"discretization": BACK_ENDS[back_end](POINTS[back_end]), "dt": dt, **ESTIMATORS[estimator]}
    first = linbc.experiments.run(experiment, noise=LEVELS, seed=0, **options)
    others = (linbc.experiments.run(experiment, noise=LEVELS[1:], seed=seed, **options) for seed in range(1, seeds))
    errors = xr.concat([first["error"], *(result["error"] for result in others)], "seed", join="outer")
    curves = first[["paper_error", "rho_dot", "truth", "reference"]]
    return curves.assign(error=errors.assign_coords(seed=range(seeds))).drop_attrs()


def _seeds(experiment: int, estimator: str, back_end: str, quick: bool) -> int:
    if estimator == "nonlinear":
        return int(experiment == 3 and (not quick or back_end == "Chebyshev"))
    if not quick:
        return 3 if estimator == "least-squares" else 16 if experiment == 1 else 5
    if {"estimator": estimator, "back_end": back_end} in (PAPERS, OURS):
        return 2 if (experiment, estimator) == (1, "paper") else 1
    return int(experiment == 1 and (estimator == "direct" or (estimator, back_end) == ("least-squares", "Chebyshev")))


def compute(run: Run) -> xr.Dataset:
    labels: dict[str, list[Any]] = {"experiment": [1, 2, 3], "estimator": list(ESTIMATORS), "back_end": list(BACK_ENDS)}
    parts = []
    for values in itertools.product(*labels.values()):
        case = dict(zip(labels, values, strict=True))
        if seeds := _seeds(**case, quick=run.quick):
            # The noise depends on the number of samples, so the paper's settings always keep its dt.
            dt = 2e-3 if run.quick and case["estimator"] != "paper" else 4e-4
            found = run.case(draws, **case, seeds=seeds, dt=dt)
            found = found.drop_vars("warning").assign(warned=float(found["warning"] != ""))
            parts.append(found.expand_dims({name: [value] for name, value in case.items()}))
    data = xr.merge(parts, join="outer", compat="no_conflicts").sel(labels)
    return data.assign(data[["paper_error", "truth", "reference"]].sel(PAPERS, drop=True).data_vars)


def findings(data: xr.Dataset) -> list[str]:
    first = data.sel(experiment=1, noise=0.01)
    median, spread = first["error"].median("seed"), first["error"].sel(PAPERS)
    noisy = data["error"].sel(noise=0.01, seed=0).drop_sel(estimator="nonlinear")
    apart = noisy.max("back_end") / noisy.min("back_end") - 1
    third = data["error"].sel(experiment=3, noise=0, seed=0)
    fitted = third.sel(estimator="nonlinear").to_series().dropna()
    listed = ", ".join(f"{number(error, 3)} on {name} data" for name, error in fitted.items())
    return [
        "The paper's settings give errors of the size that it prints. One draw of its 1 % noise says little, as the "
        f"seeds run from {percent(spread.min())} to {percent(spread.max())}.",
        f"On as many samples, the direct estimator's error is {number(median.sel(PAPERS) / median.sel(OURS))} times "
        "smaller, and that of least squares smaller still.",
        "Without noise the back end decides. With it, a linear estimator's errors differ between the back ends by at "
        f"most {percent(apart.max(), 1)}.",
        "Ten modes cannot hold the ρ̈ of experiment 3, and the paper does not say against what it measures that error.",
        f"There the linearization leaves the direct estimator {percent(third.sel(OURS))} off without noise. The "
        f"nonlinear method errs by {listed}.",
    ]


def _errors(data: xr.Dataset) -> pd.DataFrame:
    median = data["error"].median("seed")
    columns = {"the paper prints": data["paper_error"], "its settings": median.sel(PAPERS)}
    columns |= {f"direct, {name}": median.sel(estimator="direct", back_end=name) for name in POINTS}
    columns["least squares"] = median.sel(estimator="least-squares", back_end="Chebyshev")
    columns["nonlinear"] = median.sel(estimator="nonlinear", back_end="Chebyshev")
    return pd.DataFrame({name: values.transpose("experiment", "noise").to_series() for name, values in columns.items()})


def _spread(data: xr.Dataset) -> Figure:
    figure, axes = panels(3, 3, 2.5, sharex=True)
    for (row, column), ax in np.ndenumerate(axes):
        case = data.isel(experiment=row, noise=column)
        for shift, (name, colour) in enumerate(zip(BACK_ENDS, COLOURS, strict=False)):
            errors = case["error"].sel(back_end=name).transpose("seed", "estimator")
            places = np.arange(len(ESTIMATORS)) + 0.22 * (shift - 1)
            ax.semilogy(np.tile(places, len(errors)), errors.values.ravel(), ".", color=colour, alpha=0.5, label=name)
            ax.semilogy(places, errors.median("seed"), "_", color=colour, markersize=14)
        ax.axhline(float(case["paper_error"]), color="k", linestyle="--", linewidth=1, label="printed in the paper")
        ax.set_xticks(range(len(ESTIMATORS)), list(ESTIMATORS))
        ax.set_title(f"experiment {row + 1}, {percent(case['noise'])} noise", fontsize=10)
        ax.set_ylabel("" if column else "relative error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _curves(case: xr.Dataset) -> Figure:
    figure, axes = panels(2, 3, 2.7, sharex=True)
    third, x = int(case["experiment"]) == 3, case["x"]
    offset, scale, symbol = (1, linbc.experiments.EPSILON, "ρ") if third else (0, 1, "ρ̇")
    for (truth, found, error), choice, name in zip(axes, (PAPERS, OURS), ("the paper's settings", "ours"), strict=True):
        truth.plot(x, offset + scale * case["truth"], "k", label="truth")
        if not case["reference"].equals(case["truth"]):
            truth.plot(x, case["reference"], label="projection")
            legend(truth)
        for level in reversed(LEVELS):
            result, colour = case.sel(choice).sel(noise=level), COLOURS[LEVELS.index(level)]
            label = f"{percent(level)} noise: {percent(result['error'][0])}"
            found.plot(x, offset + scale * result["rho_dot"], color=colour, linewidth=1)
            error.plot(x, scale * (result["rho_dot"] - case["reference"]), color=colour, linewidth=1, label=label)
        found.plot(x, offset + scale * case["reference"], "k:", linewidth=1)
        truth.set_title(f"true {symbol}", fontsize=10)
        found.set_title(f"reconstruction, {name}", fontsize=10)
        error.set_title(f"error, {name}", fontsize=10)
        error.margins(y=0.3)
        legend(error, loc="upper left", ncols=2, fontsize=7)
    for ax in axes[-1]:
        ax.set_xlabel("x")
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    caption = "Experiment {}: the paper's three figures (top), and ours by the direct estimator on Chebyshev (bottom)."
    numbers = data["experiment"].values[: 1 if data.attrs["size"] == "quick" else None]
    return {
        "The error of each estimator on each back end. A dot is a seed, and a dash the median.": _spread(data),
        **{caption.format(number): _curves(data.sel(experiment=number)) for number in numbers},
    }


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    median = data["error"].median("seed").to_series().unstack("noise").dropna(how="all")
    warned = data["warned"].to_series().reindex(median.index).astype(bool)
    return {
        "Median relative errors": _errors(data),
        "The same for all cases, by noise level, and whether linbc warned": median.assign(warned=warned),
    }


def advice(data: xr.Dataset) -> list[tuple[str, str, str]]:
    medians = data["error"].sel(experiment=1, estimator="direct", noise=0.01, seed=0)
    error = data["error"].sel(PAPERS).sel(experiment=1, noise=0, seed=0)
    return [
        ("comparing with the paper", "FD4(501)", f"its own stencils; with its settings, {number(error)} without noise"),
        (
            "data with 1 % noise",
            "any; choose the estimator instead",
            f"one draw gives {percent(medians.min(), 3)} to {percent(medians.max(), 3)} across the back ends",
        ),
    ]
