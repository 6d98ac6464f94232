"""Large cases.

The cases that are too slow for the tests, each with its error and the seconds that it takes from `design` on. The
error is relative, in L², against the truth's projection on the modes, unless the case says otherwise. Where a method
makes solves of its own, it uses Chebyshev collocation, and the data come from the Fourier back end.

Algorithm 2 has 3 modes and q = 6 exp(−|x|²/0.06), and the CGO solutions are in [−1, 1]³.

The random media are 10 smooth and 10 layered ones whose density varies by a factor of up to 3, probed by a Gaussian
pulse from each end with 1 % noise. Result and truth are both smoothed over half the shortest period.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.integrate import simpson
from scipy.ndimage import gaussian_filter1d

import linbc
from linbc import Medium, cgo
from linbc.analysis import fitted_order

from . import Run
from ._drawing import panels, percent, span
from ._setups import BACK_ENDS, Array, blobs, cube

ORDER = 8


def _gaussian(x: tuple[Array, ...], centre: tuple[float, ...], width: float) -> Array:
    return np.exp(-sum((a - c) ** 2 for a, c in zip(x, centre, strict=False)) / width)


def _blob(*x: Array) -> Array:
    return _gaussian(x, (0.3, -0.1, -0.1), 0.15)


def _potential(*x: Array) -> Array:
    return 6 * _gaussian(x, (0, 0, 0), 0.06)


def _lens(*x: Array) -> Array:
    return 1 + 0.2 * _gaussian(x, (0.1, 0, 0), 0.2)


def _error(result: xr.Dataset, truth: Any) -> float:
    return linbc.relative_error(result["rho_dot"], linbc.project(truth, result)).item()


def _linear(medium: Medium, modes: int, truth: Any, scheme: str = "fourier") -> float:
    data = linbc.simulate(linbc.design(medium, modes), rho_dot=truth, discretization=scheme)
    return _error(linbc.reconstruct(data), truth)


def _control(ndim: int) -> float:
    def target(*x: Array) -> Array:
        return np.exp(x[0]) * np.cos(3 * x[-1] + sum(x[1:-1]))

    medium = Medium(cube(ndim), rho=_lens, q=lambda *x: 3 * _blob(*x))
    found = linbc.control(medium, target)
    final = linbc.Solver(medium, "fourier").wavefield(found["source"], t=[found.attrs["T"]])[0]
    return linbc.relative_error(final, target).item()


def _nonlinear_square() -> float:
    def change(*x: Array) -> Array:
        return 0.2 * (_gaussian(x, (0.35, -0.2), 0.08) - _gaussian(x, (-0.35, 0.3), 0.08))

    survey = linbc.design(Medium(cube(2)), 6)
    data = linbc.simulate(survey, rho=lambda *x: 1 + change(*x), discretization="fourier")
    return linbc.relative_error(linbc.reconstruct(data, method="nonlinear")["rho_dot"], change).item()


_WAVY = Medium((-1, 1), rho=lambda x: 1 + 0.4 * np.sin(2.5 * x + 0.3), q=lambda x: 3 * np.exp(-(x**2) / 0.2))
_QUICK: dict[str, Callable[[], float]] = {
    "interval, density varying by 40 %, q ≠ 0, 10 modes": lambda: _linear(_WAVY, 10, linbc.experiments.smooth),
    "1D control, against its target": lambda: _control(1),
}
_FULL: dict[str, Callable[[], float]] = {
    "2D control, against its target": lambda: _control(2),
    "3D control, against its target": lambda: _control(3),
    **{
        f"square, 8 modes, {name}": lambda name=name: _linear(Medium(cube(2)), 8, blobs, name)  # type: ignore[misc]
        for name in BACK_ENDS
    },
    "rectangle, perturbed at its walls, 6 modes": lambda: _linear(
        Medium([(2, 3.5), (-0.5, 0.5)], rho=1.7), 6, lambda x, y: 1 + 0.5 * x - y + np.sin(3 * x * y), "chebyshev"
    ),
    "square with a 20 % lens and q ≠ 0, 4 modes": lambda: _linear(Medium(cube(2), rho=_lens, q=_potential), 4, _blob),
    "cube with a 20 % lens, 1 mode": lambda: _linear(Medium(cube(3), rho=_lens), 1, _blob),
    "experiment 3, nonlinear, against the truth": lambda: linbc.experiments.run(
        3, method="nonlinear", noise=[0], discretization="fourier"
    )["error"].item(),
    "square, inclusions of ±20 %, 6 modes, nonlinear, against the truth": _nonlinear_square,
}


def _listed(case: str) -> dict[str, float]:
    return {"error": (_QUICK | _FULL)[case]()}


def _algorithm_2() -> xr.Dataset:
    survey = linbc.design(Medium(cube(2), q=_potential), 3, probes="outgoing")
    data = linbc.simulate(survey, rho_dot=_blob, discretization="fourier")
    values = np.unique(data["l"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*bias", linbc.AccuracyWarning)  # That bias is what is measured.
        biases = [_error(linbc.reconstruct(data.isel(probe=data["l"] == l)), _blob) for l in values]
    return xr.Dataset({"bias": ("l", biases), "extrapolated": _error(linbc.reconstruct(data), _blob)}, {"l": values})


def _cgo(R: float, measured: bool) -> dict[str, float]:
    """A relative error ε in the data costs the moment up to about ε times its `cancellation`."""
    body, xi, lam = Medium(cube(3), rho=_lens, q=lambda *x: 3 * _blob(*x)), [1, 2, -0.5], 2.0
    pair = [cgo.solution(body, zeta, lam) for zeta in cgo.zeta(xi, R)]
    axes = [pair[0][axis].values for axis in "xyz"]

    def integral(values: Any) -> complex:
        for x in axes:
            values = simpson(values, x=x, axis=0)
        return complex(values)

    weight, (first, second) = _blob(*np.ix_(*axes)), (member["phi"].values for member in pair)
    moment = integral(weight * first * second)
    sizes = [abs(integral(abs(values) ** 2)) ** 0.5 for values in (first, second, pair[0]["remainder"].values)]
    found = {"remainder": sizes[2], "cancellation": sizes[0] * sizes[1] * weight.max() / abs(moment)}
    if measured:
        data = linbc.simulate(cgo.survey(body, xi, R, lam), rho_dot=_blob, discretization="fourier")
        found["moment_error"] = abs(linbc.fourier_transform(data)["transform"].item() / moment - 1)
    return found


def _random_medium(seed: int) -> dict[str, float]:
    rng, x, modes = np.random.default_rng(seed), np.linspace(0, 1, 2001), 12
    if seed % 2:
        shape = rng.uniform(0, 1, 7)[np.searchsorted(np.sort(rng.uniform(0.05, 0.95, 6)), x)]
    else:
        shape = np.sum([rng.standard_normal() / k * np.cos(k * np.pi * x + rng.uniform(0, 6)) for k in range(1, 7)], 0)
    rho = xr.DataArray(rng.uniform(2, 3) ** ((shape - shape.min()) / np.ptp(shape) - rng.uniform(0.2, 0.8)), {"x": x})
    t, background = np.linspace(0, 6, 1501), Medium((0, 1))
    source = np.einsum("sb,t->stb", np.eye(2), np.exp(-(((t - 0.25) / 0.04) ** 2)))
    shots = xr.Dataset({"source": (("shot", "t", "boundary"), source)}, {"t": t})
    data = linbc.simulate(shots, rho=rho, background=background, discretization="fourier", noise=0.01, seed=seed)
    result = linbc.reconstruct(data.drop_vars("baseline"), method="nonlinear", background=background, modes=modes)
    found, true = (gaussian_filter1d(a.interp(x=x), len(x) / (2 * modes)) for a in (result["rho"], rho))
    error = float(np.linalg.norm(found - true) / np.linalg.norm(true))
    return {"random_error": error, "converged": result["converged"].item()}


def _own(data: xr.Dataset, name: str) -> xr.Dataset:
    return data.rename(seconds=f"{name}_seconds", warning=f"{name}_warning")


def compute(run: Run) -> xr.Dataset:
    parts = [run.sweep(_listed, case=list(run.pick(_QUICK, _QUICK | _FULL)))]
    if not run.quick:
        parts += [
            _own(run.sweep(_random_medium, seed=range(20)), "random"),
            _own(run.case(_algorithm_2), "outgoing"),
            run.sweep(_cgo, R=[2, 4, 8, 16, 24, 32], measured=False)[["remainder", "cancellation"]],
            run.sweep(_cgo, R=[2, 4, 8], measured=True)[["moment_error"]],
        ]
    return xr.merge(parts, join="outer")


def _slope(values: xr.DataArray) -> str:
    return f"{fitted_order(values, str(values.dims[0]), step=True).item():.2f}"


def findings(data: xr.Dataset) -> list[str]:
    said = []
    if "bias" in data:
        good, moments = data["random_error"] < 0.02, data["moment_error"].dropna("R")
        limit = np.interp(math.log(0.01 / np.finfo(float).eps), np.log(data["cancellation"]), data["R"])
        said += [
            f"Algorithm 2's bias falls like l to the power {_slope(data['bias'])}, and extrapolation takes it from "
            f"{percent(data['bias'][0])} to {percent(data['extrapolated'])}.",
            f"The CGO remainder falls like R to the power {_slope(data['remainder'].sel(R=slice(8, None)))}, and the "
            f"moments from boundary data err by {span(moments)}.",
            f"The CGO probes' growth would let round-off alone cost 1 % near R = {limit:.0f}.",
            f"Of {good.size} random media, {good.sum().item()} are within 2 %, and the verdict is wrong on "
            f"{(good != (data['converged'] == 1)).sum().item()}.",
        ]
    return [f"The listed cases err by {span(data['error'])}.", *said]


def figures(data: xr.Dataset) -> dict[str, Figure]:
    figure, axes = panels(1, 1, height=1 + 0.25 * data.sizes["case"])
    figure.set_figwidth(9)
    axes[0, 0].semilogx(data["error"], data["case"].values, "o")
    axes[0, 0].set(xlabel="relative error", ylim=(data.sizes["case"] - 0.5, -0.5))
    return {"The errors of the listed cases.": figure}


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {"The listed cases": data[["error", "seconds"]].to_dataframe()}
