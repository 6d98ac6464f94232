"""Increasing stability.

Three perturbations are recovered in the cube [−1, 1]³, whose background is a lens, from probes at one λ. CGO probes
read the transform at the wave vectors ξ of one Fourier mode, with the lemma's R = max(a₀(λ + 1), |ξ|/√2).
Helmholtz probes come from all sides, and give the moments of all their pairs. Both are fitted by one sine series
with one prior, which has the perturbations' size in H². The noise is white, and any weight of norm 1 in L² picks up
δ‖f‖(H¹) of it from the response to f: the most that an error of operator norm δ could give.

With s = 2, the theorem's bound is C[(λ + 1)⁴ e^(c(λ + 1)) δ + (λ + ln 1/δ)^(−1/2)]^(1/16), and the lemma's two
cases are both A(1 + 1/λ) R⁴ e^(√2 R) δ + B(λ + 1)/R · ‖ρ̇‖(H⁻²). We choose a₀ = 1, and take c = √2 a₀ from the proof.
A, B and C are fitted, as the least that serve the first perturbation at λ ≤ 2, and are checked on all other cases.
The theorem is stated only above an unknown λ₀, and for an a₀ above an unknown level.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.polynomial import legendre

import linbc
from linbc.analysis import fitted_order, probe_moments, sobolev_norm, trace_norm

from . import Run
from ._drawing import COLOURS, legend, number, panels, percent
from ._setups import Array, cube, rms

ORDER = 5
S = 2
DELTAS = np.array([float(f"1e{power}") for power in range(-10, 0)])
FIXED_DELTA = 1e-4
FITTED_UP_TO = 2
PROBES = ["CGO", "Helmholtz"]
# Half of the lattice of one Fourier mode, from short to long. The other half follows, as ρ̇ is real.
VECTORS = np.pi * np.array(sorted(list(itertools.product((-1, 0, 1), repeat=3))[13:], key=np.linalg.norm))


def _dome(x: Array, y: Array, z: Array) -> Array:
    return (np.cos(np.pi / 2 * x) * np.cos(np.pi / 2 * y) * np.cos(np.pi / 2 * z)) ** 2


PERTURBATIONS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "broad": _dome,
    "narrow": lambda x, y, z: _dome(x, y, z) ** 2,
    "wavy": lambda x, y, z: _dome(x, y, z) * np.sin(3 * x + 2 * y + 0.5),
}
_NODES, _WEIGHTS = legendre.leggauss(24)
_GRID = np.linspace(-1, 1, 31)


@cache
def _lens() -> linbc.Medium:
    return linbc.Medium(cube(3), rho=lambda x, y, z: 1 + 0.2 * np.exp(-((x - 0.1) ** 2 + y**2 + z**2) / 0.4))


@cache
def _norm(name: str, order: int) -> float:
    return sobolev_norm(PERTURBATIONS[name], cube(3), order)


def _on_axes(matrix: Array, values: Array) -> Array:
    """Apply a matrix along each of the last three axes."""
    for _ in range(3):
        values = np.tensordot(values, matrix, (-3, 1))
    return values


def _sines(x: Array, count: int) -> Array:
    return np.sin(np.pi / 2 * np.outer(x + 1, np.arange(1, count + 1)))


def _rows(weights: Array, count: int) -> Array:
    """The integrals of functions on the nodes against the sine basis."""
    return _on_axes(_sines(_NODES, count).T * _WEIGHTS, weights).reshape(len(weights), -1)


def _waves(vectors: Array) -> Array:
    """e^{−iξ·x} on the nodes."""
    return np.exp(-1j * np.tensordot(vectors, np.meshgrid(*[_NODES] * 3, indexing="ij"), 1))


def _integrals(weights: Array, names: tuple[str, ...]) -> Array:
    """∫ ρ̇ · weight, as (perturbation, weight)."""
    values = np.array([PERTURBATIONS[name](*np.ix_(*[_NODES] * 3)) for name in names])
    return np.tensordot(values * np.einsum("i,j,k", *[_WEIGHTS] * 3), weights, ([1, 2, 3], [1, 2, 3]))


def _probes(survey: xr.Dataset) -> Array:
    """The probes on the nodes, as (probe, part, x, y, z)."""
    degree = survey.sizes["node_x"] - 1
    finer = legendre.legvander(_NODES, degree) @ np.linalg.inv(
        legendre.legvander(legendre.leggauss(degree + 1)[0], degree)
    )
    return _on_axes(finer, survey["target"].values)


def _measured(
    read: Callable[[xr.Dataset], Array], survey: xr.Dataset, names: tuple[str, ...], draws: int
) -> tuple[Array, Array]:
    """What a linear reading gives for each perturbation, and for each draw of the noise alone at δ = 1."""
    clean = [read(linbc.simulate(survey, rho_dot=PERTURBATIONS[name], discretization="fourier")) for name in names]
    source, rng = survey["source"], np.random.default_rng(0)
    sizes = xr.concat([trace_norm(source.isel(probe=[p]), 1) for p in range(source.sizes["probe"])], "probe")
    std = (sizes / np.sqrt(source["t"][1].item() * source["boundary_weight"])).broadcast_like(source).values
    noise = [
        read(survey.assign(response_dot=(source.dims, std * rng.standard_normal(std.shape)))) for _ in range(draws)
    ]
    return np.array(clean), np.array(noise)


def _fitted(
    rows: Array, clean: Array, noise: Array, floor: Array, names: tuple[str, ...], vectors: Array
) -> xr.Dataset:
    """The errors of the likeliest sine series, whose Gaussian prior has the largest H² norm of the perturbations.

    A measurement errs by δ times its noise, and by the `floor`, a share of it, that the controls' tolerance sets.
    """
    count = round(rows.shape[1] ** (1 / 3))
    weight = 1 + ((np.pi / 2 * (np.indices([count] * 3) + 1)) ** 2).sum(0).ravel()
    spread = max(_norm(name, S) for name in PERTURBATIONS) * weight**-S / np.linalg.norm(weight ** (-S / 2))
    truth = np.array([PERTURBATIONS[name](*np.ix_(*[_GRID] * 3)) for name in names])[:, None]
    waves, sizes = _waves(vectors), np.abs(truth).max((2, 3, 4))
    to_transform, exact = _rows(waves, count).T, _integrals(waves, names)[:, None]
    errors = []
    for delta in DELTAS:
        std = np.hypot(delta * np.sqrt(np.mean(noise**2, 0)), floor)
        matrix, values = rows * spread / std[:, None], (clean[:, None] + delta * noise) / std
        normal = scipy.linalg.cho_factor(matrix.T @ matrix + np.eye(count**3))
        series = spread * scipy.linalg.cho_solve(normal, (values @ matrix).reshape(-1, count**3).T).T
        found = _on_axes(_sines(_GRID, count), series.reshape(len(names), -1, count, count, count))
        transform = (series @ to_transform).reshape(len(names), -1, len(vectors))
        errors.append((np.abs(found - truth).max((2, 3, 4)) / sizes, np.abs(transform - exact)))
    dims = ("delta", "perturbation", "draw", "vector")
    each = xr.Dataset(
        {"error": (dims[:3], [e[0] for e in errors]), "transform_error": (dims, [e[1] for e in errors])},
        {"delta": DELTAS, "perturbation": list(names)},
    )
    return rms(each, "draw")


def cgo(
    lam: float, a0: float, vectors: int, names: tuple[str, ...], count: int, draws: int, tolerance: float
) -> xr.Dataset:
    xi = VECTORS[:vectors]
    R = np.maximum(a0 * (lam + 1), np.linalg.norm(xi, axis=1) / np.sqrt(2))
    survey = linbc.cgo.survey(_lens(), xi.tolist(), R.tolist(), lam, tolerance=tolerance)
    clean, noise = _measured(
        lambda data: linbc.fourier_transform(data, noise_std=0)["transform"].values, survey, names, draws
    )
    probes = np.tensordot(_probes(survey), [1, 1j], (1, 0))
    exact, moments = _integrals(_waves(xi), names), _integrals(probes[::2] * probes[1::2], names)

    def real(values: Array) -> Array:
        return np.concatenate([values.real, values.imag], -1)

    rows = real(_rows(_waves(xi), count).T).T
    total = np.abs((clean - exact)[:, None] + np.multiply.outer(DELTAS, noise)[:, None])
    return _fitted(rows, real(clean), real(noise), tolerance * np.abs(clean).max(), names, xi).assign(
        transform_error=rms(xr.DataArray(total, dims=("delta", "perturbation", "draw", "vector")), "draw"),
        bias=(("perturbation", "vector"), np.abs(moments - exact)),
        gain=("vector", np.sqrt(np.mean(np.abs(noise) ** 2, 0))),
        R=("vector", R),
        solver_error=np.abs(clean - moments).max() / np.abs(moments).max(),
    )


def helmholtz(lam: float, vectors: int, names: tuple[str, ...], count: int, draws: int, tolerance: float) -> xr.Dataset:
    survey = linbc.design(_lens(), 1, lam=lam, tolerance=tolerance)
    probes = _probes(survey).reshape(-1, *[len(_NODES)] * 3)
    upper = np.triu_indices(len(probes))
    clean, noise = _measured(lambda data: probe_moments(data).values[0][upper], survey, names, draws)
    rows = np.vstack([_rows(probe * probes[a:], count) for a, probe in enumerate(probes)])
    moments = np.hstack([_integrals(probe * probes[a:], names) for a, probe in enumerate(probes)])
    return _fitted(rows, clean, noise, tolerance * np.abs(clean).max(), names, VECTORS[:vectors]).assign(
        solver_error=np.abs(clean - moments).max() / np.abs(moments).max()
    )


def _theorem_terms(lam: xr.DataArray, delta: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """(λ + 1)⁴ e^(√2 (λ + 1)) δ and (λ + ln 1/δ)^((3 − 2s)/2)."""
    return (lam + 1) ** 4 * np.exp(2**0.5 * (lam + 1)) * delta, (lam - np.log(delta)) ** (1.5 - S)


def with_bounds(data: xr.Dataset) -> xr.Dataset:
    """Both bounds, with the least constants that serve the cases marked `fitted`."""
    lam, delta, R = data["lam"], data["delta"], data["R"]
    fitted = (lam <= FITTED_UP_TO) & (data["perturbation"] == data["perturbation"].values[0])
    first, second = _theorem_terms(lam, delta)
    shape = (first + second) ** ((2 * S - 3) / (8 * S))
    C = (data["error"] / shape).where(fitted).max(["lam", "delta", "perturbation"])
    growth, remainder = (1 + 1 / lam) * R**4 * np.exp(2**0.5 * R), (lam + 1) / R * data["weak_norm"]
    A, B = (ratio.where(fitted).sel(a0=1).max().item() for ratio in (data["gain"] / growth, data["bias"] / remainder))
    return data.assign(
        fitted=fitted,
        A=A,
        B=B,
        C=C,
        theorem_first=first,
        theorem_second=second,
        theorem=C * shape,
        lemma_first=A * growth * delta,
        lemma_second=B * remainder,
    )


def compute(run: Run) -> xr.Dataset:
    names, vectors = tuple(PERTURBATIONS)[: run.pick(2, 3)], run.pick(2, len(VECTORS))
    shared = {"vectors": vectors, "names": names, "count": run.pick(5, 9), "draws": run.pick(4, 16)}
    shared["tolerance"] = run.pick(1e-2, 1e-3)
    lams = run.pick([1.0, 3.0], [0.5, 1.0, 2.0, 3.0, 5.0])
    first = run.sweep(cgo, lam=lams, a0=1, **shared)
    by_a0 = {1: first} if run.quick else {1: first, 2: run.sweep(cgo, lam=[0.5, 1.0], a0=2, **shared)}
    waves = run.sweep(helmholtz, lam=lams + run.pick([8.0], [8.0, 12.0, 18.0, 25.0]), **shared)

    def joined(parts: list[xr.Dataset], dim: str, labels: list[str] | list[int], kept: list[str]) -> xr.Dataset:
        return xr.concat([part[kept] for part in parts], dim, join="outer").assign_coords({dim: labels})

    both = joined([first, waves], "probes", PROBES, ["error", "transform_error", "solver_error", "warning"])
    lemma = joined(list(by_a0.values()), "a0", list(by_a0), ["transform_error", "bias", "gain", "R", "solver_error"])
    lemma = lemma.rename(transform_error="cgo_error", solver_error="cgo_solver_error")
    data = xr.merge([both, lemma], join="outer").sortby("lam")
    data["warning"] = data["warning"].fillna("").astype(str)
    data["weak_norm"] = ("perturbation", [_norm(name, -S) for name in names])
    return with_bounds(data.assign_coords(xi=("vector", np.linalg.norm(VECTORS[:vectors], axis=1))))


def _checks(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """Measured over bound, in the cases that no constant was fitted to."""
    unseen, other = ~data["fitted"], ~data["fitted"] | (data["a0"] != 1)
    # The noise's gain is the same for every perturbation.
    new_probes = (data["lam"] > FITTED_UP_TO) | (data["a0"] != 1)
    return {
        **{f"theorem, {name}": (data["error"] / data["theorem"]).where(unseen).sel(probes=name) for name in PROBES},
        "lemma": (data["cgo_error"] / (data["lemma_first"] + data["lemma_second"])).where(other),
        "lemma, first term": (data["gain"] * data["delta"] / data["lemma_first"]).isel(delta=0).where(new_probes),
        "lemma, second term": (data["bias"] / data["lemma_second"]).where(other),
    }


def findings(data: xr.Dataset) -> list[str]:
    at, checks = data.sel(delta=FIXED_DELTA), _checks(data)
    error = rms(at["error"], "perturbation")
    zero = at.sel(a0=1).isel(vector=0, perturbation=0).dropna("lam", subset=["gain"])

    def span(values: xr.DataArray, show: Callable[[xr.DataArray], str] = number) -> str:
        return " to ".join(f"{show(end)} at λ = {number(end['lam'])}" for end in values.dropna("lam")[[0, -1]])

    def course(name: str) -> str:
        values = error.sel(probes=name)
        return f"from {span(values, percent)}, and is least, {percent(values.min())}, at λ = {number(values.idxmin())}"

    def holds(name: str) -> str:
        ratio = checks[name]
        held, count = (ratio <= 1).sum().item(), ratio.count().item()
        return f"{held} of {count} cases (largest error/bound: {number(ratio.max(), 3)})"

    def rise(values: xr.DataArray) -> str:
        return number(values[-1] / values[0])

    bound = data["theorem"].sel(probes="Helmholtz")
    best = bound.idxmin("lam")
    floor = rms(data["error"], "perturbation").sel(probes="Helmholtz").isel(delta=0, lam=-1)
    powers = fitted_order(
        rms(data["error"], "perturbation").sel(probes="Helmholtz", delta=slice(1e-5, 1e-2)), "delta", step=True
    )
    return [
        f"At δ = {number(FIXED_DELTA)}, the relative L∞ error (RMS over the perturbations) of Helmholtz probes goes "
        f"{course('Helmholtz')}. That of CGO probes goes {course('CGO')}; it includes what their "
        f"{data.sizes['vector']} wave vectors cannot see. For δ from 1e-5 to 0.01, the Helmholtz error goes like a "
        f"power of δ that runs from {span(powers)}. With next to no noise it is {percent(floor)} at the largest λ, "
        "where the controls' tolerance and the length of the series limit it.",
        f"At the same δ, the theorem's first term goes from {span(at['theorem_first'])}, and its second only from "
        f"{span(at['theorem_second'])}. So the bound is least at λ = {number(best.sel(delta=FIXED_DELTA))}, and at no "
        f"δ down to {number(DELTAS[0])} is it least beyond λ = {number(best.max())}. At the largest λ it is "
        f"{number(bound.sel(delta=FIXED_DELTA)[-1] / error.sel(probes='Helmholtz')[-1])} times the Helmholtz error.",
        f"The fitted C is {number(data['C'].sel(probes='CGO'))} for CGO probes and "
        f"{number(data['C'].sel(probes='Helmholtz'))} for Helmholtz probes. Where it was not fitted, this bound "
        f"holds in {holds('theorem, CGO')} and in {holds('theorem, Helmholtz')}. That is a weak test: the power 1/16 "
        "leaves the bound nearly level, and the prior keeps the error near 100 % at most.",
        f"With the fitted A = {number(data['A'])} and B = {number(data['B'])}, the lemma's bound holds for CGO probes "
        f"at other perturbations, λ and a₀ in {holds('lemma')}. Its first term bounds the noise in "
        f"{holds('lemma, first term')}, and its second the remainders' bias in {holds('lemma, second term')}.",
        f"At ξ = 0, from λ = {number(zero['lam'][0])} to {number(zero['lam'][-1])}, the noise in a CGO moment changes "
        f"by a factor of {rise(zero['gain'])}, and the lemma's first term by {rise(zero['lemma_first'])}. The bias "
        f"changes by a factor of {rise(zero['bias'])}, and the second term by {rise(zero['lemma_second'])}. Without "
        f"noise, the moments from boundary data are right to {percent(data['cgo_solver_error'].max())} (CGO) and "
        f"{percent(data['solver_error'].sel(probes='Helmholtz').max())} (Helmholtz) of the largest one.",
    ]


def _plain_ticks(ax: Any) -> None:
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _line(ax: Any, values: xr.DataArray, style: str, colour: str, label: str | None = None) -> None:
    values = values.dropna("lam")
    ax.loglog(values["lam"], values, style, color=colour, markersize=4, linewidth=1.2, label=label)
    _plain_ticks(ax)


def _theorem(data: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, 3, 4, sharex=True)
    for delta, colour in zip((1e-2, 1e-3, FIXED_DELTA, 1e-8), COLOURS, strict=False):
        at = data.sel(delta=delta)
        _line(axes[0], at["theorem_first"], "-", colour, f"δ = {number(delta)}")
        _line(axes[0], at["theorem_second"], ":", colour)
        for ax, name in zip(axes[1:], PROBES, strict=True):
            _line(ax, rms(at["error"], "perturbation").sel(probes=name), "o-", colour)
            _line(ax, at["theorem"].sel(probes=name), "--", colour)
            ax.set(xlabel="λ", ylabel="relative L∞ error", title=f"{name} probes")
    axes[1].sharey(axes[2])
    axes[2].autoscale()
    axes[0].set(xlabel="λ", title="the theorem's two terms", ylim=(1e-7, 1e7))
    legend(axes[0])
    return figure


def _lemma(data: xr.Dataset) -> Figure:
    vectors = np.unique(data["xi"].round(9), return_index=True)[1][[0, 1, -1]]
    figure, (axes,) = panels(1, len(set(vectors)), 4.2, sharey=True)
    for ax, vector in zip(axes, np.unique(vectors), strict=True):
        at = data.sel(delta=FIXED_DELTA, a0=1).isel(vector=vector, perturbation=-1)
        _line(ax, at["gain"] * FIXED_DELTA, "o-", COLOURS[0], "CGO: noise")
        _line(ax, at["lemma_first"], "--", COLOURS[0], "first term")
        _line(ax, at["bias"], "o-", COLOURS[1], "CGO: bias")
        _line(ax, at["lemma_second"], "--", COLOURS[1], "second term")
        _line(ax, at["transform_error"].sel(probes="Helmholtz"), "s-", COLOURS[2], "Helmholtz: whole error")
        ax.set(xlabel="λ", title=f"|ξ| = {number(at['xi'])}")
    axes[0].set_ylabel("error of F[ρ̇](ξ)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=9)
    return figure


def _planes(data: xr.Dataset) -> Figure:
    error, at = rms(data["error"], "perturbation"), data.sel(a0=1).isel(vector=1, perturbation=-1)
    rows = [
        {
            "theorem: first term": data["theorem_first"],
            "theorem: second term": data["theorem_second"],
            **{f"{name}: relative L∞ error": error.sel(probes=name) for name in PROBES},
        },
        {
            "lemma: first term": at["lemma_first"],
            "lemma: second term": at["lemma_second"].broadcast_like(at["lemma_first"]),
            **{f"{name}: error of F[ρ̇]": at["transform_error"].sel(probes=name) for name in PROBES},
        },
    ]
    figure, axes = panels(2, 4, 3, sharex=True, sharey=True)
    for row, fields in zip(axes, rows, strict=True):
        for ax, (title, values) in zip(row, fields.items(), strict=True):
            known = values.dropna("lam").transpose("delta", "lam")
            image = ax.contourf(known["lam"], known["delta"], np.log10(known), np.arange(-4, 1.1, 0.25), extend="both")
            ax.set(xscale="log", yscale="log", xlabel="λ", ylabel="δ", title=title)
            _plain_ticks(ax)
            ax.label_outer()
    figure.colorbar(image, ax=axes, label="log₁₀", ticks=range(-4, 2))
    return figure


def figures(data: xr.Dataset) -> dict[str, Figure]:
    last = data["perturbation"][-1].item()
    return {
        "Left: the theorem's first term (solid) and second (dotted). Middle and right: the measured errors, as the RMS "
        "over the perturbations, and the bound with its fitted C (dashed).": _theorem(data),
        f"The lemma's fitted terms beside what they bound, at δ = {number(FIXED_DELTA)} and a₀ = 1, for the {last} "
        "perturbation, to which nothing was fitted.": _lemma(data),
        f"The terms and the measured errors over (λ, δ). The lower row is for the {last} perturbation at "
        "|ξ| = π.": _planes(data),
    }


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    checks = {
        name: {
            "cases": r.count().item(),
            "exceeded": (r > 1).sum().item(),
            "median": r.median().item(),
            "largest": r.max().item(),
        }
        for name, r in _checks(data).items()
    }
    errors = data["error"].sel(delta=FIXED_DELTA, drop=True).to_series().unstack(["probes", "perturbation"])
    return {
        "The measured error over its bound, in the cases to which no constant was fitted": pd.DataFrame(
            checks
        ).T.astype({"cases": int, "exceeded": int}),
        f"The relative L∞ error at δ = {number(FIXED_DELTA)}": errors,
    }
