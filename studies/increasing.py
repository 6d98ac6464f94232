"""Increasing stability.

In 3D and with s = 2, the theorem bounds ‖ρ̇‖∞ by C[(λ + 1)⁴ e^(c(λ + 1)) δ + (λ + ln 1/δ)^(−1/2)]^(1/16), for every λ
above some λ₀. Here δ is the size of ρ̇'s own data: the norm of K̇ from H¹ to L², plus that of Λ̇ from H² to H¹. No noise
and no reconstruction enter. The theorem does not give its constants, so "the bound" below has C = 1 and c = √2.

The body is the unit ball with ρ₀ = 1 and q = 0, and T = 2.5. The perturbations are radial: central bumps of several
widths, shells at several depths, and ripples of several wavenumbers. Each has ‖(1 − Δ)ρ̇‖ = 1 in L², which is the
theorem's M, and is below 2e-4 of its peak at the wall. Λ̇ then multiplies each spherical harmonic by an integral of
Bessel functions. The supremum is over the harmonics up to degree 2 and the frequencies up to 40.
"""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import eval_legendre, ive

import linbc
from linbc.analysis import operator_norm
from linbc.operators import P_T, J, K_dot, Lambda_dot, Operator, R

from . import Run
from ._drawing import COLOURS, legend, number, panels, percent
from ._setups import Array
from ._solvers import play

ORDER = 5
IN_FULL = True
T, BAND, DEGREE, POWER = 2.5, 40, 2, 1 / 16
BALL = linbc.Medium(linbc.Ball((0, 0, 0), 1))
Radial = Callable[[Array], Array]
FAMILIES: dict[str, tuple[Callable[[Array, float], Array], list[float]]] = {
    "width": (lambda r, width: np.exp(-((r / width) ** 2)), [0.32, 0.16, 0.08, 0.04]),
    "depth": (lambda r, depth: np.exp(-(((1 - depth + np.array([r, -r])) / 0.1) ** 2)).sum(0), [0.3, 0.5, 0.7, 0.9]),
    "wavenumber": (lambda r, k: np.cos(k * r) * np.exp(-((r / 0.32) ** 2)), [8.0, 16.0, 32.0, 56.0]),
}
_RADII = (np.arange(400) + 0.5) / 400


@cache
def _squared_fields(s2: bytes, degree: int) -> Array:
    """(s u_l(r))² over (l, s, r), where u_l = i_l(sr)/(s i_l′(s)) is the field of a harmonic of degree l."""
    s, l = np.sqrt(np.frombuffer(s2, complex))[:, None], np.arange(degree + 1)[:, None, None]
    slope = ive(l + 1.5, s) + l / s * ive(l + 0.5, s)
    return np.asarray((ive(l + 0.5, s * _RADII) * np.exp(s.real * (_RADII - 1)) / slope) ** 2 / _RADII)


def radial_maps(rho_dot: Radial, degree: int) -> tuple[Operator, Operator]:
    """K̇ and Λ̇ on the harmonics up to a degree, where Λ̇ = −s² ∫ ρ̇ u_l² r² dr."""

    def action(source: xr.DataArray) -> xr.DataArray:
        points, dt = np.column_stack([source[f"boundary_{axis}"] for axis in "xyz"]), float(source["t"][1])
        l = np.arange(degree + 1)[:, None, None]
        projectors = (2 * l + 1) / (4 * np.pi) * eval_legendre(l, points @ points.T) * source["boundary_weight"].values

        def transfer(s2: Array, spectra: Array) -> Array:
            # A smooth cut, far above the band and below the samples' limit, keeps a source's kinks from ringing.
            kept = s2[np.abs(s2) * dt**2 < 4]
            gains = -_squared_fields(kept.tobytes(), degree) @ (rho_dot(_RADII) * _RADII**2) / len(_RADII)
            matrices = np.einsum("lf,lab->fba", gains * np.exp(-((kept * (dt / 1.3) ** 2) ** 4)), projectors)
            images = np.zeros_like(spectra)
            images[:, : len(kept)] = (spectra[:, : len(kept)].swapaxes(0, 1) @ matrices).swapaxes(0, 1)
            return images

        ordered = source.transpose("record", "t", "boundary")
        return ordered.copy(data=play(transfer, ordered.values, dt))

    forward = Operator(action, lambda f: R(action(R(f))))
    return (J @ forward - R @ forward @ R @ J) @ P_T.adjoint, forward


def _norms(maps: tuple[Operator, Operator], band: float, degree: int) -> xr.DataArray:
    """The two parts of δ, within each band."""
    sensors = linbc.Solver(BALL).sensors(degree + 1)
    norms = [
        operator_norm(operator, orders, T=T, band=band, sensors=sensors, degree=degree)["norm_within"]
        for operator, orders in zip(maps, [(1, 0), (2, 1)], strict=True)
    ]
    return xr.concat(norms, "operator").assign_coords(operator=["K", "Lambda"])


def h2_norm(rho_dot: Radial) -> float:
    """‖(1 − Δ)ρ̇‖ in L² of the ball, where rΔρ̇ = (rρ̇)″."""
    before, here, after = ((_RADII + step) * rho_dot(_RADII + step) for step in (-1e-4, 0, 1e-4))
    return float(np.sqrt(4 * np.pi * np.mean((here - (before - 2 * here + after) / 1e-8) ** 2)))


def member(family: str, parameter: float, band: float, degree: int) -> xr.Dataset:
    def shape(r: Array) -> Array:
        return FAMILIES[family][0](r, parameter)

    norms = _norms(radial_maps(shape, degree), band, degree) / h2_norm(shape)
    delta = norms.sum("operator")
    return xr.Dataset(
        {
            "peak": np.abs(shape(np.linspace(0, 1, 2001))).max() / h2_norm(shape),
            "norm": norms.isel(band=-1, drop=True),
            "unsettled": 1 - float(delta[3 * len(delta) // 4 - 1] / delta[-1]),
        }
    )


def solver_gap(band: float, n: int) -> float:
    """How far the norms from linbc's own solver are from those of the Bessel functions, for ρ̇ = (1 − r²)⁴."""
    solver = linbc.Solver(BALL, linbc.Chebyshev(n), tolerance=1e-3)

    def rho_dot(*point: Array) -> Array:
        return np.asarray((1 - sum(x**2 for x in point)) ** 4)

    with warnings.catch_warnings(action="ignore", category=linbc.AccuracyWarning):  # The gap itself is the check.
        solved = _norms((K_dot(solver, rho_dot), Lambda_dot(solver, rho_dot)), band, 1)
    return float(abs(solved / _norms(radial_maps(rho_dot, 1), band, 1) - 1).isel(band=-1).max())


def bound(lam: xr.DataArray, delta: xr.DataArray, c: float = 2**0.5) -> xr.DataArray:
    return ((lam + 1) ** 4 * np.exp(c * (lam + 1)) * delta + (lam - np.log(delta)) ** -0.5) ** POWER


def compute(run: Run) -> xr.Dataset:
    band, degree, count = run.pick((12, 1, 2), (BAND, DEGREE, None))
    cases = [(family, value) for family, (_, values) in FAMILIES.items() for value in values[:count]]
    found = [run.case(member, family=family, parameter=value, band=band, degree=degree) for family, value in cases]
    data = xr.concat(found, "member").drop_vars("warning")
    data = data.assign_coords(family=("member", [c[0] for c in cases]), parameter=("member", [c[1] for c in cases]))
    # The shallowest shell is the one that high harmonics reach best.
    shallow = {"family": "depth", "parameter": FAMILIES["depth"][1][0], "band": run.pick(4, 14)}
    few, more = run.sweep(member, degree=[degree, 2 * degree], **shallow)["norm"].sum("operator")
    delta, lam = data["norm"].sum("operator"), np.geomspace(1e-2, 30, 120)
    lams = xr.DataArray(lam, {"lam": lam})
    return data.assign(
        delta=delta,
        bound=bound(lams, delta),
        kindest=bound(lams, delta, 0),
        higher_degrees=float(more / few - 1),
        solver_gap=run.case(solver_gap, band=run.pick(3, 8), n=run.pick(10, 16))["value"],
    )


def _powers(data: xr.Dataset) -> dict[str, float]:
    """The p of ‖ρ̇‖∞ ∝ δ^p between the last two members, in the families that tend to zero."""
    ends = {name: data.isel(member=data["family"] == name).isel(member=[-2, -1]) for name in ("width", "wavenumber")}
    return {name: (np.diff(np.log(at["peak"])) / np.diff(np.log(at["delta"]))).item() for name, at in ends.items()}


def findings(data: xr.Dataset) -> list[str]:
    ratio, powers = data["peak"] / data["bound"].min("lam"), _powers(data)
    gain = {name: (1 - data[name].min("lam") / data[name].isel(lam=0)).max() for name in ("bound", "kindest")}
    return [
        f"One constant, C = {number(ratio.max(), 3)}, serves every member at every λ. The member with the least δ "
        f"needs only C = {number(ratio[np.argmin(data['delta'].values)])}, so the data agree with the theorem.",
        f"‖ρ̇‖∞ falls like δ^{number(powers['width'])} as the bumps narrow, and like "
        f"δ^{number(powers['wavenumber'])} as the ripples shorten. At a fixed λ the bound falls only like a power of "
        "ln 1/δ, so it is not sharp on them.",
        f"A larger λ hardly helps at these δ: the best λ, at most {number(data['bound'].idxmin('lam').max())}, lowers "
        f"the bound by at most {percent(gain['bound'])}. With c = 0 the gain is at most {percent(gain['kindest'])}.",
        f"δ is a supremum over finitely many sources, so it errs low, which can only raise C. The last quarter of the "
        f"band adds at most {percent(data['unsettled'].max())} to it, and twice the degree adds "
        f"{percent(round(float(data['higher_degrees']), 5) + 0)} for the shallowest shell.",
        f"On a broad bump, the norms from linbc's own solver differ by at most {percent(data['solver_gap'])}.",
    ]


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    least = data["bound"].min("lam")
    columns = {
        "‖ρ̇‖∞": data["peak"],
        "‖K̇‖": data["norm"].sel(operator="K"),
        "‖Λ̇‖": data["norm"].sel(operator="Lambda"),
        "best λ": data["bound"].idxmin("lam"),
        "bound there": least,
        "least C": data["peak"] / least,
    }
    names = [
        f"{family} {value:g}" for family, value in zip(data["family"].values, data["parameter"].values, strict=True)
    ]
    frame = pd.DataFrame({name: values.values for name, values in columns.items()}, pd.Index(names, name="ρ̇"))
    return {"Each perturbation against the bound, with λ from 0.01 up": frame}


def figures(data: xr.Dataset) -> dict[str, Figure]:
    figure, ((sizes, ratios),) = panels(1, 2, 3.8)
    for name, colour in zip(FAMILIES, COLOURS, strict=False):
        family = data.isel(member=data["family"] == name)
        sizes.loglog(family["delta"], family["peak"], "o-", color=colour, label=f"by {name}")
        ratios.loglog(data["lam"], (family["peak"] / family["bound"]).transpose("lam", ...), color=colour, linewidth=1)
    ordered, least = data.sortby("delta"), data["bound"].min("lam")
    scaled = (data["peak"] / least).max() * ordered["bound"].min("lam")
    sizes.loglog(ordered["delta"], scaled, "k--", linewidth=1, label="the bound at its best λ, with the least C")
    sizes.set(xlabel="δ", ylabel="‖ρ̇‖∞")
    ratios.set(xlabel="λ", ylabel="‖ρ̇‖∞ over the bound")
    legend(sizes)
    return {"Left: each perturbation's size against that of its data. Right: the C that it needs at each λ.": figure}
