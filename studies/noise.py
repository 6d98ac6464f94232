"""Noise.

Experiment 1 is reconstructed from many draws of the noise, by three estimators on the same smooth controls: the
paper's form of the identity, the integrated form, and least squares. The error at each λ is that of the Fourier
coefficient that λ probes. The Cramér–Rao bound, the least that an unbiased estimator can reach from one play of
the sources, comes from a Fisher matrix that is built here, column by column, with the forward solver. Each
seed's draw is scaled to every noise level.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import linbc
from linbc.analysis import fitted_order, sobolev_norm, sweep
from linbc.experiments import smooth

from . import Run
from ._drawing import COLOURS, number, panels, percent, span
from ._setups import Array, rms

ORDER = 3
MODES = 10
LINE = linbc.Medium((-1, 1))
ESTIMATORS = ["paper's form", "integrated form", "least squares"]


@cache
def _survey(dt: float, paper: bool) -> xr.Dataset:
    return linbc.design(LINE, MODES, T=5, dt=dt, form="paper" if paper else "integrated")


def _basis(x: Array) -> Array:
    """1, the cosines and the sines, as rows."""
    phases = np.pi * np.multiply.outer(np.arange(1, MODES + 1), x)
    return np.array([np.ones_like(x), *np.cos(phases), *np.sin(phases)])


def _draw(estimator: str, levels: tuple[float, ...], dt: float, seed: int) -> xr.Dataset:
    survey = _survey(dt, estimator == "paper's form")
    data = linbc.simulate(survey, rho_dot=smooth, noise=levels, seed=seed)
    result = linbc.reconstruct(data, method="least-squares" if estimator == "least squares" else "direct")
    error, lam = result["rho_dot"] - smooth(result["x"].values), survey["lam"].values
    waves = np.exp(-2j * np.sqrt(xr.DataArray(lam, {"lam": lam})) * error["x"])
    found = {
        "error": linbc.relative_error(result["rho_dot"], smooth),
        "deviation": error[:, ::10],
        "predicted_std": result["rho_dot_std"][:, ::10],
        "transform_error": abs((error * waves).integrate("x")),
    }
    if estimator != "least squares":
        found["transform_std"] = found["transform_error"].copy(
            data=linbc.fourier_transform(data)["transform_std"].values
        )
    return xr.Dataset(found).drop_attrs()


def draws(estimator: str, levels: tuple[float, ...], dt: float, seeds: int) -> xr.Dataset:
    return sweep(partial(_draw, estimator, levels, dt), seed=range(seeds))


def cramer_rao(dt: float) -> xr.Dataset:
    """For a noise level of 1, and the 21 coefficients as the only unknowns."""
    survey, solver, x = _survey(dt, False), linbc.Solver(LINE), np.linspace(-1, 1, 101)
    sigma = rms(solver.linearized_nd_map(survey["source"], smooth), ["t", "boundary"])
    columns = np.array(
        [
            (solver.linearized_nd_map(survey["source"], lambda x, k=k: _basis(x)[k]) / sigma).values.ravel()
            for k in range(2 * MODES + 1)
        ]
    )
    covariance = np.linalg.inv(columns @ columns.T)
    return xr.Dataset(
        {
            "bound_std": ("x", np.sqrt(np.einsum("kx,kl,lx->x", _basis(x), covariance, _basis(x)))),
            "transform_bound": ("lam", np.sqrt(covariance.diagonal()[1:].reshape(2, -1).sum(0))),
        },
        {"x": x, "lam": survey["lam"].values},
    )


def compute(run: Run) -> xr.Dataset:
    dt, levels = run.pick(1e-2, 4e-4), run.pick((0.001, 0.01), (0.001, 0.01, 0.05, 0.25))
    found = run.sweep(draws, estimator=ESTIMATORS, levels=levels, dt=dt, seeds=run.pick(6, 24))
    bounds = run.case(cramer_rao, dt=dt).assign_coords(x=found["x"])[["bound_std", "transform_bound"]] * found["noise"]
    size = sobolev_norm(smooth, (-1, 1))

    def relative(std: xr.DataArray) -> xr.DataArray:
        return (std**2).integrate("x") ** 0.5 / size

    measured = rms(found[["error", "deviation", "transform_error", "predicted_std", "transform_std"]], "seed")
    return xr.merge([measured, bounds]).assign(
        predicted=relative(measured["predicted_std"]),
        bound=relative(bounds["bound_std"]),
        coverage=(abs(found["deviation"]) < 2 * found["predicted_std"]).mean(["seed", "x"]),
        scatter=(found["error"] ** 2).std("seed", ddof=1) / (2 * measured["error"] ** 2 * found.sizes["seed"] ** 0.5),
        warning=found["warning"],
        dt=dt,
    )


def findings(data: xr.Dataset) -> list[str]:
    at, honest = data.sel(noise=0.01), data["error"] / data["predicted"]
    excess, growth = at["error"] / at["bound"], fitted_order(at["transform_error"], "lam", step=True)
    return [
        f"Least squares lies at {number(excess.min())} times the Cramér–Rao bound, and the paper's form of the "
        f"identity at {number(excess.max())} times.",
        f"The error bars hold: each error is {honest.min():.2f} to {honest.max():.2f} times what they predict. An RMS "
        f"over {data.sizes['seed']} seeds is itself uncertain by {percent(data['scatter'].max(), 1)}.",
        f"High modes are no noisier than low ones: a coefficient's error goes like λ to the power {span(growth, 1)}. "
        f"That holds for this ρ̇ and dt = {number(data['dt'])}, with noise in proportion to each record.",
    ]


def _comparison(data: xr.Dataset) -> Figure:
    figure, ((by_lam, by_noise, by_x),) = panels(1, 3, 3.8)
    at = data.sel(noise=0.01)
    for ax, part, along, names in (
        (by_lam, at, "lam", ("transform_error", "transform_std", "transform_bound")),
        (by_noise, data, "noise", ("error", "predicted", "bound")),
        (by_x, at, "x", ("deviation", "predicted_std", "bound_std")),
    ):
        for name, colour in zip(ESTIMATORS, COLOURS, strict=False):
            one = part.sel(estimator=name)
            ax.semilogy(one[along], one[names[0]], "o", color=colour, markersize=2 if along == "x" else 5, label=name)
            ax.semilogy(one[along], one[names[1]], color=colour, linewidth=1)
        ax.semilogy(part[along], part[names[2]], "k--", linewidth=1, label="Cramér–Rao bound")
    by_lam.set(xscale="log", xlabel="λ", ylabel="error of F[ρ̇](2√λ), at 1 % noise")
    by_noise.set(xscale="log", xlabel="noise level", ylabel="relative error of ρ̇")
    by_x.set(xlabel="x", ylabel="error of ρ̇(x), at 1 % noise")
    figure.legend(*by_noise.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def _plane(data: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, 4, 3, sharey=True)
    logs: dict[str, Any] = {name: np.log10(data["transform_error"].sel(estimator=name)) for name in ESTIMATORS}
    logs["Cramér–Rao bound"] = np.log10(data["transform_bound"])
    low, high = min(v.min() for v in logs.values()), max(v.max() for v in logs.values())
    for ax, (name, values) in zip(axes, logs.items(), strict=True):
        image = ax.imshow(values.transpose("noise", "lam"), vmin=low, vmax=high, origin="lower", aspect="auto")
        ax.set_xticks(range(0, MODES, 3), [number(lam, 3) for lam in data["lam"][::3]])
        ax.set_yticks(range(data.sizes["noise"]), [percent(level) for level in data["noise"]])
        ax.set(xlabel="λ", title=name)
        ax.grid(False)
    axes[0].set_ylabel("noise level")
    figure.colorbar(image, ax=axes, label="log₁₀ of the error")
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    return {
        "RMS errors over the seeds (dots) and the predicted standard deviations (lines). Least squares predicts its "
        "error at each x, not at each λ.": _comparison(data),
        "The RMS error of F[ρ̇](2√λ) over λ and the noise level.": _plane(data),
    }


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    columns = data[["error", "predicted", "bound", "coverage"]].to_dataframe(["estimator", "noise"])
    return {"Relative errors: measured, predicted and least possible; and the fraction within ±2 deviations": columns}
