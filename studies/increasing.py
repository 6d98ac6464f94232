"""Increasing stability.

In 3D and with s = 2, the theorem bounds ‖ρ̇‖∞ by C[(λ + 1)⁴ e^(c(λ + 1)) δ + (λ + ln 1/δ)^(−1/2)]^(1/16), and gives
neither C nor c. Here δ is the norm of K̇ from H¹ to L², plus that of Λ̇ from H² to H¹. The body is the unit ball with
ρ₀ = 1.4 − 0.4r² and q = 1 + 2r², and T = 4. A smooth ρ̇ is (1 − r²)⁸(1 − ar²) with a from 5 to 15, and a kinked one is
(1 − r²/a²)² within r = a, from 0.4 to 0.9. Each is scaled to ‖(1 − Δ)ρ̇‖ = 1 in L².

The solver gives δ for the smooth ρ̇ with a = 10, on sources of degree 0 and frequencies up to 12. FD4 does not serve
curved bodies, so all three back ends also run on the ball's diameter, to which a change of variables
maps degree 0 exactly.

The reconstructions reach a λ beyond the 3D solver, so they use the study's own radial code. Each takes one λ, and a
Helmholtz probe for each degree of harmonics up to √λ + 12. The data come from the radial ODE, and err by an operator of
norm δ: random echoes of ∂f/∂t. The identity gives the moments, and Tikhonov's method fits a radial ρ̇ to them, with the
penalty of maximum evidence. It sees only the data, their error's statistics and the background. Errors are in L∞,
relative, and geometric means over 64 draws of a and of the echoes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.special import eval_legendre

import linbc
from linbc.analysis import fitted_order, operator_norm
from linbc.operators import K_dot, Lambda_dot, Operator

from . import Run
from ._drawing import COLOURS, legend, number, panels, percent, span
from ._radial import RADII, SHELLS, Radial, ball, by_degree, connecting, in_space, on_diameter, responses
from ._radial_probes import DT, Probes, T
from ._setups import BACK_ENDS, Array

ORDER = 5
IN_FULL = True
# Each with the range of its parameter a.
SHAPES: dict[str, tuple[Callable[[Array, Array], Array], tuple[float, float]]] = {
    "smooth": (lambda r, a: (1 - r**2) ** 8 * (1 - a * r**2), (5, 15)),
    "kinked": (lambda r, a: np.maximum(1 - (r / a) ** 2, 0) ** 2, (0.4, 0.9)),
}
# A ball has about n³/2 unknowns, and its cost grows as their cube.
GRIDS = {
    ("ball", "Chebyshev"): (8, 12, 16),
    ("ball", "Fourier"): (8, 12, 16),
    ("diameter", "FD4"): (32, 64, 128),
    ("diameter", "Chebyshev"): (16, 32, 64),
    ("diameter", "Fourier"): (16, 32, 64),
}
# From a fifth of the data's own δ down to the least whose error turns by λ = 1600.
LEVELS = [1e-3, 1e-4, 1e-5]
# The c of the proof's e^(√2 R) with R = λ + 1, and the kindest c.
RATES = [2**0.5, 0.0]
# So many that their sum has about the same gain at every λ.
_ECHOES = 8
# Draws from which the reconstruction learns how far each moment errs, to 12 %.
_CALIBRATION = 32


def perturbation(name: str, a: Array | float) -> Radial:
    """With ‖(1 − Δ)ρ̇‖ = 1 in L² of the ball, where rΔρ̇ = (rρ̇)″. An array of a gives ρ̇ as (..., r)."""
    shape, (r, step) = SHAPES[name][0], np.linspace(0, 1, 10_001, retstep=True)
    values = np.asarray(a)[..., None] if np.ndim(a) else np.asarray(a)
    odd = r * shape(r, values)
    squares = ((odd[..., 1:-1] - np.diff(odd, 2) / step**2) ** 2).sum(-1).reshape(values.shape)
    return lambda r: shape(r, values) / np.sqrt(4 * np.pi * step * squares)


_MIDDLE = perturbation("smooth", 10)


def norms(nd_map: Operator, band: float, degree: int | None = None, connected: Operator | None = None) -> xr.DataArray:
    """The two parts of δ: on an interval's ends, or on the sphere's harmonics up to a degree."""
    sensors = None if degree is None else linbc.Solver(linbc.Medium(linbc.Ball((0, 0, 0), 1))).sensors(degree + 2)
    parts = [
        operator_norm(operator, orders, T=T, band=band, sensors=sensors, degree=degree or 0)["norm"].item()
        for operator, orders in [(connected or connecting(nd_map), (1, 0)), (nd_map, (2, 1))]
    ]
    return xr.DataArray(parts, {"operator": ["K", "Lambda"]}, name="norm")


def by_solver(body: str, back_end: str, n: int, band: float) -> xr.DataArray:
    scheme = BACK_ENDS[back_end](n)
    if body == "diameter":
        return norms(on_diameter(scheme, _MIDDLE), band)
    solver = linbc.Solver(ball(), scheme)
    return norms(Lambda_dot(solver, in_space(_MIDDLE)), band, 0, K_dot(solver, in_space(_MIDDLE)))


def by_ode(band: float, degree: int) -> xr.DataArray:
    return norms(by_degree(partial(responses, _MIDDLE), degree), band, degree)


def moment_gap(lam: float, degree: int, n: int) -> float:
    """How far the moments from linbc's solver in the ball are from the ODE's, relative to the largest."""
    probes, solver = Probes.at(lam, degree), linbc.Solver(ball(), linbc.Chebyshev(n))
    sensors = solver.sensors(degree + 2)
    l = np.arange(degree + 1)[:, None]
    zonal = np.sqrt((2 * l + 1) / (4 * np.pi)) * eval_legendre(l, sensors["boundary_z"].values)
    t = DT * np.arange(len(probes.controls))
    source = xr.DataArray(probes.controls @ zonal, {"t": t, **sensors.coords}, ("t", "boundary"))
    solved = (solver.linearized_nd_map(source, in_space(_MIDDLE)) * sensors["boundary_weight"]).values @ zonal.T
    exact = probes.moments(responses(_MIDDLE, probes.controls[None], DT))
    return float(np.abs(probes.moments(solved) - exact).max() / np.abs(exact).max())


def echoes(seed: int, sources: Array, dt: float) -> Array:
    """Σ a f′(t − τ) for sources (record, t, l), with τ anywhere in (0, 2T), under a sign for each degree."""
    random, t = np.random.default_rng(seed), dt * np.arange(sources.shape[1])
    sizes, delays = random.standard_normal(_ECHOES), random.uniform(0, 2 * T, _ECHOES)
    since = t - delays[:, None]
    slopes = CubicSpline(t, sources, axis=1)(np.maximum(since, 0), 1)
    return np.einsum("et,retl->rtl", sizes[:, None] * (since > 0), slopes) * random.choice([-1, 1], sources.shape[2])


def echo_norm(seed: int, band: float) -> float:
    """Their δ at degree 0. A higher degree adds more to a source's norm than to its image's."""
    return float(norms(by_degree(partial(echoes, seed)), band).sum())


def reconstructions(lam: float, degree: int, scales: tuple[float, ...]) -> xr.Dataset:
    """`scales` has the `echo_norm` of each draw."""
    probes, r = Probes.at(lam, degree), np.linspace(0, 1, 401)
    played, count = probes.controls[None], len(scales)
    errors = np.concatenate([echoes(seed, played, DT) for seed in range(count + _CALIBRATION)])
    unit = errors[:count] / np.array(scales)[:, None, None]
    std = np.sqrt(np.mean(probes.moments(errors[count:]) ** 2, 0)) / np.mean(scales)
    found, gaps = np.empty((3, len(SHAPES), len(LEVELS))), []
    for i, (name, (_, ends)) in enumerate(SHAPES.items()):
        rho_dot = perturbation(name, np.linspace(*ends, count))
        exact, truth = responses(rho_dot, played, DT), rho_dot(r)
        gaps.append(np.abs((probes.moments(exact) - SHELLS * rho_dot(RADII) @ probes.fields.T**2) / std).max())
        for j, delta in enumerate(LEVELS):
            measured = probes.moments(exact + delta * unit)
            inverse = probes.inverse(measured, delta * std, r)
            noisy, clean = (np.matvec(inverse, moments) for moments in (measured, probes.moments(exact)))
            gap = np.abs([noisy - truth, clean - truth, noisy - clean]).max(-1) / np.abs(truth).max(-1)
            found[:, i, j] = np.exp(np.log(gap).mean(1))
    parts = {name: (("shape", "level"), values) for name, values in zip(["error", "bias", "noise"], found, strict=True)}
    return xr.Dataset(parts | {"own_error": max(gaps)}, {"shape": list(SHAPES), "level": LEVELS})


def terms(lam: xr.DataArray, delta: xr.DataArray, c: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The theorem's first term, which is cut off short of overflow, and its second."""
    return (lam + 1) ** 4 * np.exp((c * (lam + 1)).clip(max=500)) * delta, (lam - np.log(delta)) ** -0.5


def compute(run: Run) -> xr.Dataset:
    band, grids = run.pick((4, 1), (12, 3))
    solved = [
        run.case(by_solver, body=body, back_end=back_end, n=n, band=band)
        .assign(n=float(n))
        .expand_dims(body=[body], back_end=[back_end], grid=[grid + 1])
        for (body, back_end), sizes in GRIDS.items()
        for grid, n in enumerate(sizes[:grids])
    ]
    data = xr.merge([case[["norm", "n"]] for case in solved], join="outer", compat="no_conflicts")
    exact = run.case(by_ode, band=band, degree=0)["norm"]
    wider = run.case(by_ode, band=run.pick(band, 2 * band), degree=run.pick(0, 2))["norm"].sum()
    lams = run.pick([1.0, 4.0, 9.0], (np.geomspace(1, 40, 23) ** 2).tolist())
    # The echoes' norm is taken over the band of the last λ's controls.
    draws, top = run.pick(2, 64), float(np.sqrt(max(lams)) + run.pick(0, 20))
    scales = tuple(run.sweep(echo_norm, seed=range(draws), band=top)["value"].values.tolist())
    found = [
        run.case(reconstructions, lam=lam, degree=int(np.sqrt(lam)) + run.pick(0, 12), scales=scales) for lam in lams
    ]
    data = data.merge(xr.concat(found, "lam").drop_vars(["seconds", "warning"]).assign_coords(lam=lams))
    fine = xr.DataArray(np.geomspace(1, 1 + max(lams), 1000) - 1, dims="theorem_lam")
    rising, falling = terms(fine.assign_coords(theorem_lam=fine), data["level"], xr.DataArray(RATES, {"c": RATES}))
    return data.assign(
        delta=data["norm"].sum("operator", skipna=False),
        ode_norm=exact,
        wider=wider / exact.sum() - 1,
        moment_gap=run.case(moment_gap, lam=4.0, degree=run.pick(1, 3), n=run.pick(8, 16))["value"],
        rising=rising,
        falling=falling,
    )


def _gap(data: xr.Dataset) -> xr.DataArray:
    return abs(data["delta"] / data["ode_norm"].sum() - 1)


def _turns(data: xr.Dataset) -> xr.Dataset:
    """Where the error and the theorem's bracket are least, what the error gains from λ = 1, and their powers of λ."""
    error, bracket = data["error"], data["rising"] + data["falling"]
    turn, lam = error.idxmin("lam"), data["lam"]
    falling, fine = (lam <= turn) & (lam >= turn / 10), data["theorem_lam"]
    second = data["falling"].where((fine <= turn) & (fine >= turn / 10)).drop_sel(theorem_lam=0)
    return xr.Dataset(
        {
            "turn": turn,
            "least": error.min("lam"),
            "gain": error.isel(lam=0, drop=True) / error.min("lam"),
            "loss": error.isel(lam=-1, drop=True) / error.min("lam"),
            "fall": fitted_order(error.where(falling), "lam"),
            "rise": fitted_order(error.where(lam >= turn), "lam", step=True),
            "theorem_turn": bracket.idxmin("theorem_lam"),
            "theorem_least": bracket.min("theorem_lam"),
            "theorem_fall": fitted_order(second, "theorem_lam"),
        }
    )


def findings(data: xr.Dataset) -> list[str]:
    found, gap = _turns(data), _gap(data).isel(grid=-1)
    smooth, kinked = (found.sel(shape=name) for name in SHAPES)
    proof, kindest = (found.sel(c=c) for c in RATES)

    def power(values: xr.DataArray) -> str:
        return f"δ^{number(fitted_order(values, 'level', step=True))}"

    return [
        f"By the ODE, δ = {number(data['ode_norm'].sum(), 4)}. On its last grid the solver is within "
        f"{percent(gap.sel(body='diameter').max())} of that on the diameter, and {percent(gap.sel(body='ball').max())} "
        "in the ball, whose grids do not resolve the whole band. Twice the band and the degrees up to 2 add "
        f"{percent(data['wider'])} to δ.",
        f"From λ = 1 to its turn, the error falls by a factor of {span(smooth['gain'])} for the smooth ρ̇, and of "
        f"{span(kinked['gain'])} for the kinked. By λ = {number(data['lam'][-1])} it is {span(found['loss'])} times "
        "its least.",
        "The two terms predict the shape: a fall, a turn, and a later turn for a smaller δ. They do not predict where. "
        f"The error turns at λ = {span(found['turn'])}. Their sum turns at {span(proof['theorem_turn'])} with the "
        f"proof's c = √2, and at {span(kindest['theorem_turn'])} even with c = 0.",
        f"The second term understates the fall. In the decade before the turn it goes like λ^−p with p = "
        f"{span(found['theorem_fall'])}. The error has p = {span(kinked['fall'])} for the kinked ρ̇ and "
        f"{span(smooth['fall'])} for the smooth, as the theorem must serve the roughest ρ̇ in H².",
        f"The first term overstates the rise. Beyond the turn the error grows like λ^p with p = "
        f"{span(found['rise'].fillna(0))}, against 4 with c = 0. Helmholtz probes lack the exponential size of the "
        "proof's CGO probes, and random errors partly cancel.",
        f"At the best λ the error goes like {power(smooth['least'])} for the smooth ρ̇, and {power(kinked['least'])} "
        f"for the kinked. The least sum of the terms goes like {power(kindest['theorem_least'])} with c = 0.",
        f"On exact data the moments err as if δ were {number(data['own_error'].max(), 1)}. At λ = 4 the solver in the "
        f"ball gives the same moments to {percent(data['moment_gap'])}.",
    ]


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    found, gap = _turns(data), _gap(data)
    turns = {
        "error at λ = 1": data["error"].isel(lam=0, drop=True),
        "λ at the turn": found["turn"],
        "error there": found["least"],
        "the terms' turn, c = √2": found["theorem_turn"].sel(c=RATES[0], drop=True),
        "with c = 0": found["theorem_turn"].sel(c=0, drop=True),
    }
    sizes = data["n"].to_series().dropna().groupby(["body", "back_end"]).agg(lambda n: ", ".join(map("{:g}".format, n)))
    gaps = gap.to_series().dropna().unstack("grid").add_prefix("grid ").rename_axis(columns=None)
    return {
        "The relative gap between the solver's δ and the ODE's": pd.concat([sizes, gaps], axis=1).rename_axis(
            ["body", "back end"]
        ),
        "Where each error turns": xr.Dataset(turns).to_dataframe(["shape", "level"]).rename_axis(["ρ̇", "δ"]),
    }


def figures(data: xr.Dataset) -> dict[str, Figure]:
    figure, (axes,) = panels(1, 3, 4.0, sharex=True)
    found, (*errors, theorem) = _turns(data), axes
    for level, colour in zip(data["level"].values, COLOURS, strict=False):
        at, turns = data.sel(level=level), found.sel(level=level)
        for ax, name in zip(errors, SHAPES, strict=True):
            ax.loglog(data["lam"], at["error"].sel(shape=name), color=colour, label=f"δ = {number(level)}")
            for part, style in [("bias", "--"), ("noise", ":")]:
                ax.loglog(data["lam"], at[part].sel(shape=name), style, color=colour, linewidth=1)
            ax.plot(turns["turn"].sel(shape=name), turns["least"].sel(shape=name), "o", color=colour)
            ax.set(title=f"the {name} ρ̇", xlabel="λ", ylim=(1e-3, 3))
        theorem.loglog(data["theorem_lam"], at["falling"], "--", color=colour, linewidth=1)
        theorem.loglog(data["theorem_lam"], at["rising"].transpose("theorem_lam", "c"), ":", color=colour, linewidth=1)
        theorem.loglog(data["theorem_lam"], (at["rising"] + at["falling"]).sel(c=0), color=colour)
        theorem.plot(turns["theorem_turn"].sel(c=0), turns["theorem_least"].sel(c=0), "o", color=colour)
    theorem.set(title="the theorem's terms", xlabel="λ", xlim=(0.5, data["lam"].max()), ylim=(1e-3, 3))
    errors[0].set(ylabel="relative error in L∞")
    legend(errors[0], loc="lower left")
    caption = (
        "Left and middle: the error and its turn, with the parts due to the penalty (dashed) and to the data's error "
        "(dotted). Right: the second term (dashed), the first with c = √2 and with c = 0 (dotted, from the left), and "
        "their sum with c = 0."
    )
    return {caption: figure}
