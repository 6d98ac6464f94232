"""Noise and the probes' frequency.

Three perturbations are recovered in the cube [−1, 1]³, whose background is a lens, from probes at one λ. CGO probes
read the transform at the wave vectors ξ of one Fourier mode, with R = max(λ + 1, |ξ|/√2). Helmholtz probes come from
all sides, and give the moments of all their pairs. The noise is white: at the level ε, any weight of norm 1 in L²
picks up ε‖f‖(H¹) of it from the response to f. Both kinds are fitted by one sine series whose prior knows the
perturbations' size in H², so the errors compare the probes with each other, and bound nothing. λ runs from 0.5 to 5
for CGO probes, and to 25 for Helmholtz probes.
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
from linbc.analysis import probe_moments, sobolev_norm, trace_norm

from . import Run
from ._drawing import COLOURS, legend, number, panels, percent
from ._setups import Array, cube, rms

ORDER = 5
S = 2
LEVELS = np.array([float(f"1e{power}") for power in range(-10, 0)])
FIXED_LEVEL = 1e-4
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
    """What a linear reading gives for each perturbation, and for each draw of the noise alone at ε = 1."""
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
    """The errors of the most probable sine series, whose Gaussian prior has the largest H² norm of the perturbations.

    A measurement errs by ε times its noise, and by the `floor`, a fraction of it, that the controls' tolerance sets.
    """
    count = round(rows.shape[1] ** (1 / 3))
    weight = 1 + ((np.pi / 2 * (np.indices([count] * 3) + 1)) ** 2).sum(0).ravel()
    prior_std = max(_norm(name, S) for name in PERTURBATIONS) * weight**-S / np.linalg.norm(weight ** (-S / 2))
    truth = np.array([PERTURBATIONS[name](*np.ix_(*[_GRID] * 3)) for name in names])[:, None]
    waves, sizes = _waves(vectors), np.abs(truth).max((2, 3, 4))
    to_transform, exact = _rows(waves, count).T, _integrals(waves, names)[:, None]
    errors = []
    for level in LEVELS:
        std = np.hypot(level * np.sqrt(np.mean(noise**2, 0)), floor)
        matrix, values = rows * prior_std / std[:, None], (clean[:, None] + level * noise) / std
        normal = scipy.linalg.cho_factor(matrix.T @ matrix + np.eye(count**3))
        series = prior_std * scipy.linalg.cho_solve(normal, (values @ matrix).reshape(-1, count**3).T).T
        found = _on_axes(_sines(_GRID, count), series.reshape(len(names), -1, count, count, count))
        transform = (series @ to_transform).reshape(len(names), -1, len(vectors))
        errors.append((np.abs(found - truth).max((2, 3, 4)) / sizes, np.abs(transform - exact)))
    dims = ("level", "perturbation", "draw", "vector")
    each = xr.Dataset(
        {"error": (dims[:3], [e[0] for e in errors]), "transform_error": (dims, [e[1] for e in errors])},
        {"level": LEVELS, "perturbation": list(names)},
    )
    return rms(each, "draw")


def cgo(lam: float, vectors: int, names: tuple[str, ...], count: int, draws: int, tolerance: float) -> xr.Dataset:
    xi = VECTORS[:vectors]
    R = np.maximum(lam + 1, np.linalg.norm(xi, axis=1) / np.sqrt(2))
    survey = linbc.cgo.survey(_lens(), xi.tolist(), R.tolist(), lam, tolerance=tolerance)
    clean, noise = _measured(
        lambda data: linbc.fourier_transform(data, noise_std=0)["transform"].values, survey, names, draws
    )
    probes = np.tensordot(_probes(survey), [1, 1j], (1, 0))
    exact, moments = _integrals(_waves(xi), names), _integrals(probes[::2] * probes[1::2], names)

    def real(values: Array) -> Array:
        return np.concatenate([values.real, values.imag], -1)

    rows = real(_rows(_waves(xi), count).T).T
    total = np.abs((clean - exact)[:, None] + np.multiply.outer(LEVELS, noise)[:, None])
    return _fitted(rows, real(clean), real(noise), tolerance * np.abs(clean).max(), names, xi).assign(
        transform_error=rms(xr.DataArray(total, dims=("level", "perturbation", "draw", "vector")), "draw"),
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


def compute(run: Run) -> xr.Dataset:
    names, vectors = tuple(PERTURBATIONS)[: run.pick(2, 3)], run.pick(2, len(VECTORS))
    shared = {"vectors": vectors, "names": names, "count": run.pick(5, 9), "draws": run.pick(4, 16)}
    shared["tolerance"] = run.pick(1e-2, 1e-3)
    lams = run.pick([1.0, 3.0], [0.5, 1.0, 2.0, 3.0, 5.0])
    first = run.sweep(cgo, lam=lams, **shared)
    waves = run.sweep(helmholtz, lam=lams + run.pick([8.0], [8.0, 12.0, 18.0, 25.0]), **shared)
    kept = ["error", "transform_error", "solver_error", "warning"]
    both = xr.concat([first[kept], waves[kept]], "probes", join="outer").assign_coords(probes=PROBES)
    data = xr.merge([both, first[["bias", "gain", "R"]]], join="outer").sortby("lam")
    data["warning"] = data["warning"].fillna("").astype(str)
    return data.assign_coords(xi=("vector", np.linalg.norm(VECTORS[:vectors], axis=1)))


def findings(data: xr.Dataset) -> list[str]:
    error = rms(data["error"].sel(level=FIXED_LEVEL), "perturbation")
    waves, cgos = error.sel(probes="Helmholtz"), error.sel(probes="CGO").dropna("lam")
    zero = data.isel(vector=0, perturbation=0).dropna("lam", subset=["gain"])
    noise, bias = (number(zero[name][-1] / zero[name][0]) for name in ("gain", "bias"))
    exact = data["solver_error"].max("lam")
    return [
        f"Helmholtz probes gain from a higher λ. At ε = {number(FIXED_LEVEL)}, their relative L∞ error goes from "
        f"{percent(waves[0])} at the lowest λ to {percent(waves[-1])} at the highest.",
        f"CGO probes lose: their error goes from {percent(cgos[0])} to {percent(cgos[-1])}. It includes what their "
        "few wave vectors cannot see.",
        f"Noise is the cause. Over those λ, the noise in the CGO moment at ξ = 0 grows by a factor of {noise}, and its "
        f"bias by {bias}.",
        f"Without noise, the moments from boundary data are right to {percent(exact.sel(probes='CGO'))} (CGO) and "
        f"{percent(exact.sel(probes='Helmholtz'))} (Helmholtz) of the largest one.",
    ]


def _plain_ticks(ax: Any) -> None:
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def figures(data: xr.Dataset) -> dict[str, Figure]:
    figure, (axes,) = panels(1, 2, 3.8, sharex=True, sharey=True)
    for ax, name in zip(axes, PROBES, strict=True):
        for level, colour in zip((1e-2, 1e-3, FIXED_LEVEL, 1e-8), COLOURS, strict=False):
            error = rms(data["error"], "perturbation").sel(probes=name, level=level).dropna("lam")
            ax.loglog(error["lam"], error, "o-", color=colour, markersize=4, label=f"ε = {number(level)}")
        ax.set(xlabel="λ", title=f"{name} probes")
        _plain_ticks(ax)
    axes[0].set_ylabel("relative L∞ error")
    legend(axes[0])
    return {"The errors, as the RMS over the perturbations.": figure}


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    errors = data["error"].sel(level=FIXED_LEVEL, drop=True)
    return {
        f"The relative L∞ error at ε = {number(FIXED_LEVEL)}": ((errors**2).mean("perturbation") ** 0.5)
        .to_series()
        .unstack("probes"),
        "The same for each perturbation": errors.to_series().unstack(["probes", "perturbation"]),
    }
