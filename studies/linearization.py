"""Linearization.

The full responses of ρ = 1 + c·s(x) on [−1, 1] are simulated, where the shape s has a largest magnitude of 1 and
c is the contrast. The shapes are those of experiments 1 and 2, and a wave with no mean. Each method reconstructs ten
modes from the same noise-free data, and is compared with the truth's projection on them. The data come from the
Fourier back end, and the methods solve on Chebyshev.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import linbc
from linbc.analysis import fitted_order, sweep
from linbc.experiments import smooth, steps

from . import Run
from ._drawing import COLOURS, legend, panels, percent, span
from ._setups import Array

ORDER = 6
_PEAK = np.abs(smooth(np.linspace(-1, 1, 2001))).max()
SHAPES: dict[str, Callable[[Array], Array]] = {
    "smooth": lambda x: smooth(x) / _PEAK,
    "layers": steps,
    "wave": lambda x: np.sin(3 * np.pi * x),
}


def recover(shape: str, contrast: float) -> xr.Dataset:
    def truth(x: Array) -> Array:
        return contrast * SHAPES[shape](x)

    survey = linbc.design(linbc.Medium((-1, 1)), 10)
    data = linbc.simulate(survey, rho=lambda x: 1 + truth(x), discretization=linbc.Fourier(256))

    def measure(estimator: str) -> dict[str, xr.DataArray]:
        result = linbc.reconstruct(data, method=estimator)
        error = linbc.relative_error(result["rho_dot"], linbc.project(truth, result))
        return {"error": error, "misfit": result["misfit"]}

    return sweep(measure, estimator=["direct", "least-squares", "nonlinear"])


def compute(run: Run) -> xr.Dataset:
    contrasts = run.pick([1e-3, 1e-2, 0.3], [1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9])
    return run.sweep(recover, shape=run.pick(["smooth"], list(SHAPES)), contrast=contrasts)


def findings(data: xr.Dataset) -> list[str]:
    small = data["error"].sel(estimator="direct", contrast=slice(0, 0.01))
    factors, nonlinear = (small / small["contrast"]).sel(contrast=0.01), data["error"].sel(estimator="nonlinear")
    return [
        f"The direct method's error is of order {span(fitted_order(small, 'contrast', step=True))} in the contrast, "
        f"and {span(factors)} times as large.",
        f"The nonlinear method errs by at most {percent(nonlinear.max())} at contrasts up to "
        f"{percent(data['contrast'].max())}.",
        f"The largest error without a warning is {percent(data['error'].where(data['warning'] == '').max())}.",
    ]


def _overview(data: xr.Dataset) -> pd.DataFrame:
    error = data["error"]
    columns = {
        f"below {percent(level)} up to": error["contrast"]
        .where((error >= level).cumsum("contrast") == 0)
        .max("contrast")
        for level in (0.05, 1e-3)
    }
    columns["median seconds"] = data["seconds"].median("contrast")
    return xr.Dataset(columns).to_dataframe(["estimator", "shape"])


def figures(data: xr.Dataset) -> dict[str, Figure]:
    figure, (axes,) = panels(1, data.sizes["shape"], 3.6, sharey=True)
    for ax, shape in zip(axes, data["shape"].values, strict=True):
        for name, colour in zip(data["estimator"].values, COLOURS, strict=False):
            case = data.sel(shape=shape, estimator=name)
            ax.loglog(case["contrast"], case["error"], ".-", color=colour, label=name)
            ax.loglog(case["contrast"], case["error"].where(case["warning"] != ""), "o", color="k", fillstyle="none")
        ax.loglog(data["contrast"], data["contrast"], "k:", linewidth=1, label="error = contrast")
        ax.set(xlabel="contrast", title=shape)
    axes[0].set_ylabel("relative error")
    legend(axes[0])
    return {"Error against contrast. A ring marks a result that comes with an AccuracyWarning.": figure}


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {
        "The largest contrasts tried at which the error is small": _overview(data),
        "Relative errors, by contrast": data["error"].to_series().unstack(["shape", "estimator"]),
    }
