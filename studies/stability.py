"""Pointwise stability.

The paper bounds |F[ρ̇](2√λ θ)| by C(2 + λ)λ³δ, where δ = ‖K̇‖(H¹→L²) + ‖Λ̇‖(H²→H¹). Both norms are computed
as suprema over the sources up to a band, with ρ₀ = 1 and T = 5. On [−1, 1], δ is compared with the transform for
four fixed perturbations, and for waves cos 2κx and packets cos⁴(πx/2) (cos or sin) 2κx that are tuned to each
λ = κ². A finite family gives a lower bound on C. The control estimate ‖f‖(H²) ≤ C‖φ‖(H⁴) is checked for the controls
of linbc.control: on waves, and as an operator norm over the span of x, …, x⁴ and a growing number of cosines.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from matplotlib.figure import Figure
from numpy.polynomial import legendre

import linbc
from linbc.analysis import fitted_order, operator_norm, sobolev_norm, trace_norm
from linbc.experiments import smooth, steps
from linbc.operators import K_dot, Lambda_dot

from . import Run
from ._drawing import COLOURS, legend, listing, number, panels, percent, span
from ._setups import BACK_ENDS, Array, bump, cube

ORDER = 4
T = 5.0
FIXED: dict[str, Callable[..., Array]] = {
    "constant": np.ones_like,
    "Gaussian": lambda *x: np.exp(-sum((a - 0.2) ** 2 for a in x) / 0.1),
    "experiment 1": smooth,
    "experiment 2": steps,
}
TUNED: dict[str, Callable[[float, Array], Array]] = {
    "waves": lambda kappa, x: np.cos(2 * kappa * x),
    "even packets": lambda kappa, x: bump(x) * np.cos(2 * kappa * x),
    "odd packets": lambda kappa, x: bump(x) * np.sin(2 * kappa * x),
}
BACKGROUNDS = {
    "constant": linbc.Medium((-1, 1)),
    "variable": linbc.Medium((-1, 1), rho=lambda x: 1 + 0.3 * np.sin(2 * x), q=lambda x: 2 * np.exp(-4 * x**2)),
}
# Powers of λ are fitted from here up, where a wave has more than a period in the interval.
HIGH = 16


def _delta(solver: linbc.Solver, rho_dot: Callable[..., Array], band: float, degree: int | None = None) -> xr.Dataset:
    """δ, its two parts, and the fraction of δ that the top quarter of the band adds."""
    sensors = None if degree is None else solver.sensors(2 * degree + 6)
    norm = partial(operator_norm, T=T, band=band, sensors=sensors, degree=degree or 0)
    first, second = norm(K_dot(solver, rho_dot), (1, 0)), norm(Lambda_dot(solver, rho_dot), (2, 1))
    within = first["norm_within"] + second["norm_within"]
    parts = {"K_norm": first["norm"], "Lambda_norm": second["norm"], "delta": first["norm"] + second["norm"]}
    return xr.Dataset(parts | {"unsettled": 1 - within.values[len(within) * 3 // 4 - 1] / parts["delta"]})


def on_line(perturbation: str, back_end: str, n: int, band: float) -> xr.Dataset:
    return _delta(linbc.Solver(BACKGROUNDS["constant"], BACK_ENDS[back_end](n)), FIXED[perturbation], band)


def on_square(back_end: str, n_square: int, band: float, degree: int) -> xr.Dataset:
    solver = linbc.Solver(linbc.Medium(cube(2)), BACK_ENDS[back_end](n_square))
    return _delta(solver, FIXED["Gaussian"], band, degree)


def member(name: str, kappa: float, lams: tuple[float, ...], band: float) -> xr.Dataset:
    """δ and |F[ρ̇](2√λ)| of one perturbation. The jumps of experiment 2 lie on edges of the quadrature's panels."""
    rho_dot = FIXED[name] if name in FIXED else partial(TUNED[name], kappa)
    band = max(band, 1.5 * kappa + 8)
    found = _delta(linbc.Solver(BACKGROUNDS["constant"], linbc.Chebyshev(int(2 * band) + 24)), rho_dot, band)
    nodes, weights = legendre.leggauss(12)
    x = (np.linspace(-1, 1, 49)[:-1, None] + (nodes + 1) / 48).ravel()
    transform = np.exp(-2j * np.outer(np.sqrt(lams), x)) @ (rho_dot(x) * np.tile(weights, 48) / 48)
    return found.assign(transform=xr.DataArray(abs(transform), {"lam": list(lams)}))


def wave_control(background: str, lam: float) -> dict[str, float]:
    """For the target e^{i√λx}, by its two parts."""
    parts = [lambda x: np.cos(np.sqrt(lam) * x), lambda x: np.sin(np.sqrt(lam) * x)]
    controls = [linbc.control(BACKGROUNDS[background], part, T=T) for part in parts]
    return {
        "control_norm": math.hypot(*(control["h2_norm"].item() for control in controls)),
        "target_norm": math.hypot(*(sobolev_norm(part, (-1, 1), 4) for part in parts)),
        "control_residual": max(control["residual"].item() for control in controls),
    }


def _gram(square: Callable[[Array], float], count: int) -> Array:
    """The matrix of a quadratic form, by polarization."""
    unit = np.diag([square(row) ** -0.5 for row in np.eye(count)])
    upper = np.array([[square(a + b) / 2 - 1 if i < j else 0 for j, b in enumerate(unit)] for i, a in enumerate(unit)])
    return (upper + upper.T + np.eye(count)) / np.outer(unit.diagonal(), unit.diagonal())


def control_map(background: str, most: int) -> xr.Dataset:
    """The norm from H⁴ to H² of the linear map that takes each function of a basis to its control.

    The basis is x, …, x⁴ and the cosines of up to `most` half periods, and fills H⁴ as `most` grows.
    """

    def target(amplitudes: Array, x: Array) -> Array:
        cosines = np.cos(np.multiply.outer(x + 1, np.pi / 2 * np.arange(most + 1)))
        return np.power.outer(x, range(1, 5)) @ amplitudes[:4] + cosines @ amplitudes[4:]

    count = most + 5
    controls = [linbc.control(BACKGROUNDS[background], partial(target, row), T=T, dt=0.02) for row in np.eye(count)]
    sources = xr.concat([control["source"].sel(t=slice(T + 0.01)) for control in controls], "basis")
    forms = (
        _gram(lambda c: trace_norm(sources.dot(xr.DataArray(c, dims="basis")), 2).item() ** 2, count),
        _gram(lambda c: sobolev_norm(partial(target, c), (-1, 1), 4) ** 2, count),
    )
    norms = [scipy.linalg.eigvalsh(*(form[:n, :n] for form in forms))[-1] ** 0.5 for n in range(5, count + 1)]
    residual = max(control["residual"].item() for control in controls)
    return xr.Dataset(
        {"control_constant": ("cosines", norms), "basis_residual": residual}, {"cosines": range(most + 1)}
    )


def compute(run: Run) -> xr.Dataset:
    kappas = run.pick(2.0 ** np.array([-6, -5, 0, 2, 3, 4]), 2 ** np.arange(-5, 5.1, 0.5))
    lams, band = tuple((kappas**2).round(12).tolist()), run.pick(12.0, 24.0)
    rough, sizes = run.pick(["experiment 1"], ["experiment 1", "experiment 2"]), run.pick(3, 5)
    line = run.sweep(
        on_line, perturbation=rough, back_end=list(BACK_ENDS), n=[12 * 2**k for k in range(sizes)], band=band
    )
    square = run.sweep(
        on_square,
        back_end=list(BACK_ENDS),
        n_square=run.pick([12], [12, 20, 32]),
        band=run.pick(2.0, 4.0),
        degree=run.pick(1, 3),
    )
    wider = run.case(
        on_square, back_end="Fourier", n_square=run.pick(12, 32), band=run.pick(3.0, 6.0), degree=run.pick(2, 5)
    )
    chosen = [(name, 0.0) for name in FIXED] + [(name, k) for name in TUNED for k in kappas.tolist() if k >= 1]
    family = xr.concat([run.case(member, name=name, kappa=k, lams=lams, band=band) for name, k in chosen], "member")
    family = family.assign_coords(
        kind=("member", [name for name, _ in chosen]), kappa=("member", [k for _, k in chosen])
    )
    waves = run.sweep(wave_control, background=list(BACKGROUNDS), lam=list(lams))
    spans = run.sweep(control_map, background=list(BACKGROUNDS), most=run.pick(3, 20))
    data = xr.merge(part.drop_vars(["seconds", "warning"]) for part in (family, waves, spans))
    lam, ratio = data["lam"], data["transform"] / data["delta"]
    return data.assign(
        line_delta=line["delta"],
        square_delta=square["delta"],
        square_wider=wider["delta"],
        ratio=ratio,
        constant=ratio.max("member") / ((2 + lam) * lam**3),
        proof=(1 + lam) / lam * data["control_norm"].sel(background="constant", drop=True) ** 2,
        control_ratio=data["control_norm"] / data["target_norm"],
        warning=family["warning"],
    )


def _power(values: xr.DataArray, low: float = HIGH) -> xr.DataArray:
    return fitted_order(values.sel(lam=slice(low, None)), "lam", step=True)


def _spread(delta: xr.DataArray) -> xr.DataArray:
    return (delta.max("back_end") - delta.min("back_end")) / delta.mean("back_end")


def findings(data: xr.Dataset) -> list[str]:
    constant, largest, lam = data["constant"], data["ratio"].max("member"), data["lam"]
    apart = max(_spread(data["line_delta"].isel(n=-1)).max(), _spread(data["square_delta"].isel(n_square=-1)))
    return [
        f"The bound holds: C = {number(constant.sel(lam=slice(1, None)).max())} serves all {data.sizes['member']} "
        "perturbations for λ ≥ 1.",
        f"It is far from sharp on them. From λ = {HIGH} up, the largest |F[ρ̇]|/δ grows like λ^{_power(largest):.2f}, "
        f"and the bound like λ^{_power((2 + lam) * lam**3):.2f}.",
        "No constant serves as λ → 0, since the bound tends to 0 and the transform does not.",
        f"The control estimate holds too. On waves its ratio falls like λ to the power "
        f"{span(_power(data['control_ratio']))}, so H³ would serve in place of H⁴.",
        f"δ is well resolved: the back ends differ by at most {number(apart)} of it, and the top quarter of the band "
        f"adds at most {percent(data['unsettled'].max())}.",
    ]


def _overview(data: xr.Dataset) -> pd.DataFrame:
    line, constant = data["line_delta"].isel(n=-1).mean("back_end"), data["constant"]
    rows = {f"δ for {name}": line.sel(perturbation=name) for name in line["perturbation"].values}
    rows["δ for a Gaussian on the square"] = data["square_delta"].isel(n_square=-1).mean()
    rows |= {f"least C at λ = {number(each['lam'], 4)}": each for each in constant[[0, -1]]}
    rows["the power of λ in the proof's factor (1 + λ)/λ · ‖f‖²(H²)"] = _power(data["proof"])
    rows["that factor over the largest |F[ρ̇]|/δ, at least"] = (data["proof"] / data["ratio"].max("member")).min()
    for kind, value in zip(("constant", "variable"), data["control_constant"].isel(cosines=-1), strict=True):
        rows[f"the control estimate's constant on a {kind} background"] = value
    rows["the controls' largest residual"] = max(data["control_residual"].max(), data["basis_residual"].max())
    return listing(rows, ["value"], "quantity")


def _bound(data: xr.Dataset) -> Figure:
    figure, ((left, right),) = panels(1, 2, 4.2)
    lam, fitted = data["lam"], data["constant"].sel(lam=slice(1, None)).max()
    for name, colour in zip([*FIXED, *TUNED], COLOURS, strict=False):
        ratio = data["ratio"].isel(member=data["kind"] == name).max("member")
        label, style = (f"{name}, the largest", "o-") if name in TUNED else (name, ".")
        left.loglog(lam, ratio, style, color=colour, markersize=4, linewidth=1, label=label)
    left.loglog(lam, fitted * (2 + lam) * lam**3, "k--", linewidth=1, label="C(2 + λ)λ³, with the least C for λ ≥ 1")
    left.set(xlabel="λ", ylabel="|F[ρ̇](2√λ)| / δ", ylim=(1e-5, 1e5))
    legend(left, loc="upper left")
    right.loglog(lam, data["constant"], "o-", markersize=4, label="the theorem: (2 + λ)λ³")
    right.loglog(
        lam, data["ratio"].max("member") / data["proof"], "s-", markersize=4, label="its proof: (1 + λ)/λ · ‖f‖²"
    )
    right.set(xlabel="λ", ylabel="smallest constant at this λ")
    legend(right)
    return figure


def _convergence(data: xr.Dataset) -> Figure:
    cases = {f"{name}, on the line": data["line_delta"].sel(perturbation=name) for name in data["perturbation"].values}
    cases["Gaussian, on the square"] = data["square_delta"].rename(n_square="n")
    figure, (axes,) = panels(1, len(cases), sharey=True)
    for ax, (title, delta) in zip(axes, cases.items(), strict=True):
        distance = abs(delta / delta.isel(n=-1).sel(back_end="Fourier") - 1)
        for name in BACK_ENDS:
            ax.loglog(delta["n"], distance.where(distance > 0).sel(back_end=name), "o-", label=name)
        ax.set(xlabel="n", title=title)
        ax.set_xticks(delta["n"].values, delta["n"].values)
        ax.set_xticks([], minor=True)
    axes[0].set_ylabel("relative difference of δ")
    legend(axes[0])
    return figure


def _controls(data: xr.Dataset) -> Figure:
    figure, ((left, right),) = panels(1, 2)
    for name in BACKGROUNDS:
        left.loglog(data["lam"], data["control_ratio"].sel(background=name), "o-", label=f"{name} background")
        right.plot(data["cosines"], data["control_constant"].sel(background=name), "o-")
    left.set(xlabel="λ", ylabel="‖f‖(H²) / ‖φ‖(H⁴)", title="waves")
    right.set(
        xlabel="number of cosines",
        ylabel="largest ‖f‖(H²) / ‖φ‖(H⁴)",
        title="the worst target in the span",
        ylim=(0, 1.2 * data["control_constant"].max().item()),
    )
    right.locator_params(axis="x", integer=True)
    legend(left)
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    return {
        "Left: the transform over δ, beside the bound, which falls below it as λ → 0. Right: the constant that the "
        "whole family needs at each λ. A sharp power of λ would give a level line.": _bound(data),
        "δ on each grid, against the finest Fourier grid's, for one space of sources.": _convergence(data),
        "The control estimate, for the targets e^(i√λx) and for the worst target in a growing span.": _controls(data),
    }


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    family = data[["K_norm", "Lambda_norm", "delta", "unsettled"]].assign(
        least_C=(data["ratio"] / ((2 + data["lam"]) * data["lam"] ** 3)).sel(lam=slice(1, None)).max("lam"),
        warned=data["warning"] != "",
    )
    caption = (
        "Each perturbation's two norms, the fraction of δ from the top quarter of the band, its least C for λ ≥ 1, and "
        "whether the solver warns of its accuracy on a source that attains a norm"
    )
    return {"The constants": _overview(data), caption: family.to_dataframe().set_index(["kind", "kappa"])}
