"""Lines against a step response.

Each line has three to six sections between two ports of 50 Ω, with steps of up to 1 : 3 and impedances from 15 to
160 Ω. Its loss tangent is 0.005, and each part of each S has noise of 1e-3, at 1,000 frequencies up to 5 GHz. scikit-rf
computes the sweeps, and its step response r gives 50 Ω (1 + r)/(1 − r). A line's error is the largest relative one at
the middles of its sections.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import linbc

from . import Run
from ._drawing import legend, panels, percent
from ._race import timed
from ._setups import Array

ORDER = 8
IN_FULL = True
METHODS = ["step response", "direct", "nonlinear"]
_REFERENCE, _TANGENT, _NOISE, _FREQUENCIES = 50.0, 0.005, 1e-3, np.linspace(5e6, 5e9, 1000)
_SHOWN = np.linspace(0, 1, 400)


def _sections(rng: np.random.Generator) -> tuple[Array, Array]:
    impedances = [_REFERENCE]
    for _ in range(rng.integers(3, 7)):
        impedances.append(float(np.clip(impedances[-1] * 3 ** rng.uniform(-1, 1), 15, 160)))
    return np.array(impedances[1:]), rng.uniform(0.3e-9, 0.8e-9, len(impedances) - 1)


def _line(seed: int) -> xr.Dataset:
    import skrf

    rng, frequency = np.random.default_rng(seed), skrf.Frequency.from_f(_FREQUENCIES, unit="Hz")
    impedances, delays = _sections(rng)
    slow = (1j * _FREQUENCIES * delays.sum()) ** (-_TANGENT / np.pi)
    media = [
        skrf.media.DefinedGammaZ0(frequency, _REFERENCE, z / slow, gamma=2j * np.pi * _FREQUENCIES * slow)
        for z in impedances
    ]
    network = skrf.network.cascade_list([medium.line(delay, "m") for medium, delay in zip(media, delays, strict=True)])
    network.s = network.s + _NOISE * (rng.standard_normal((*network.s.shape, 2)) @ [1, 1j])
    (t, step), seconds = timed(lambda: network.s11.extrapolate_to_dc().step_response(window="hamming", pad=4000))
    found = [(t / 2, _REFERENCE * (1 + np.ravel(step)) / (1 - np.ravel(step)), seconds)]
    for method in METHODS[1:]:
        profile, seconds = timed(linbc.impedance_profile, linbc.read_sweep(network), method=method)
        found.append((profile["delay"].values, profile["impedance"].values, seconds))
    edges = np.cumsum(delays)
    variables = {
        "error": ("way", [np.abs(np.interp(edges - delays / 2, x, z) / impedances - 1).max() for x, z, _ in found]),
        "time": ("way", [seconds for *_, seconds in found]),
        "profile": (("way", "fraction"), [np.interp(_SHOWN * edges[-1], x, z) for x, z, _ in found]),
        "truth": ("fraction", impedances[np.searchsorted(edges[:-1], _SHOWN * edges[-1])]),
        "total": edges[-1],
    }
    return xr.Dataset(variables, {"way": METHODS, "fraction": _SHOWN})


def compute(run: Run) -> xr.Dataset:
    return run.sweep(_line, seed=range(run.pick(2, 30)))


def findings(data: xr.Dataset) -> list[str]:
    usual, direct, fitted = (percent(value) for value in data["error"].max("seed").values)
    return [
        f"A step response ignores multiple reflections, and errs by up to {usual} on {data.sizes['seed']} lines.",
        f"The direct method errs by at most {direct}, and the nonlinear one, which also fits the loss, by {fitted}.",
    ]


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    columns = {
        "median error, %": 100 * data["error"].median("seed"),
        "largest error, %": 100 * data["error"].max("seed"),
        "median seconds": data["time"].median("seed"),
    }
    return {
        "Errors and times": pd.DataFrame(
            {name: v.values for name, v in columns.items()}, pd.Index(METHODS, name="method")
        )
    }


def figures(data: xr.Dataset) -> dict[str, Figure]:
    line = data.isel(seed=int(np.argsort(data["error"].values[:, 0])[data.sizes["seed"] // 2]))
    figure, axes = panels(1, 1, 3.6)
    figure.set_figwidth(8)
    ax, delay = axes[0, 0], 1e9 * line["total"].item() * line["fraction"]
    ax.plot(delay, line["truth"], color="0.75", linewidth=5, label="truth")
    for way in METHODS:
        ax.plot(delay, line["profile"].sel(way=way), linewidth=1.2, label=way)
    ax.set(xlabel="one-way delay (ns)", ylabel="impedance (Ω)")
    legend(ax)
    return {"The line on which the step response has its median error.": figure}
