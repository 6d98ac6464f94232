"""The manual's scores and images, on data that are not part of this repository.

python -m studies._scores ring FOLDER [--faults]    with water.npy, weak.npy, strong.npy and shape.npy
python -m studies._scores slab FOLDER               with shot_left.csv, shot_right.csv and truth.csv
python -m studies._scores well FOLDER               with the same shots and log.csv
python -m studies._scores fresnel FoamDielExtTM.txt dielTM_dec8f.txt [--plot FILE]
python -m studies._scores breast green.npz truth.npz [--faults] [--every 2] [--plot FILE]
python -m studies._scores headline FoamDielExtTM.txt green.npz truth.npz --plot FILE
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_fill_holes, gaussian_filter

import linbc

LIGHT = 299_792_458
DIMS = ("frequency", "shot", "receiver")
# By the number of shots: their radius, the receivers' number and radius, and the foam's radius.
SETUPS = {8: (1.67, 360, 1.67, 0.04), 36: (0.72, 72, 0.76, 0.0)}
# The air begins so far beyond the objects, and ends so far within the disc.
MARGIN = 0.008
METHODS = ("direct", "least-squares", "nonlinear")
# The true speed's table, the background's speed, the modes, the Gaussian's σ, the ρ that errors are relative to, and
# the methods.
LINES = {
    "slab": ("truth.csv", 1500, 30, 0.002, 1500**-2, METHODS),
    "well": ("log.csv", 2500, 40, 40.0, 0.0, METHODS[2:]),
}
# The ring's radius, the radius within which it is scored, and the Gaussian's σ.
RADIUS, SCORED, SIGMA = 0.05, 0.045, 0.002


def ring(kind: str, count: int, radius: float) -> dict[str, tuple[str, np.ndarray]]:
    angles = 2 * np.pi * np.arange(count) / count
    return {f"{kind}_x": (kind, radius * np.cos(angles)), f"{kind}_y": (kind, radius * np.sin(angles))}


def report(label: str, data: xr.Dataset, error: Callable[[xr.Dataset], float], **options: Any) -> None:
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=linbc.AccuracyWarning):
            result = linbc.reconstruct(data, **options)
    except linbc.InputError as refusal:
        print(f"{label}, {options['method']}: refused\n    {refusal}")
        return
    seconds, findings = time.process_time() - start, result.attrs["findings"].splitlines()
    print(f"{label}, {options['method']}: {100 * error(result):.3g} %, {seconds:.1f} s of CPU", *findings, sep="\n    ")


def line(case: str, folder: Path) -> None:
    table, speed, modes, sigma, base, methods = LINES[case]
    depths, speeds = np.loadtxt(folder / table, delimiter=",", skiprows=1).T
    x = np.linspace(depths[0], depths[-1], len(depths))

    def error(result: xr.Dataset) -> float:
        both = CubicSpline(result.x, result.rho)(x), np.interp(x, depths, speeds**-2)
        found, true = (gaussian_filter(rho - base, sigma / (x[1] - x[0])) for rho in both)
        return rms(found - true) / rms(true)

    data = linbc.read_shots([folder / "shot_left.csv", folder / "shot_right.csv"])
    for method in methods:
        report(case, data, error, method=method, background=linbc.Medium((x[0], x[-1]), speed=speed), modes=modes)


def spoiled(data: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """A ring's shots with each defect in turn."""
    shot, sensor, t = (xr.DataArray(np.arange(data.sizes[dim]), dims=dim) for dim in ("shot", "boundary", "t"))
    trace, recorded = (shot == 10) & (sensor == 50), data[["response", "baseline"]]
    peak = abs(data.response).where(trace).max()
    yield "a spike as high as its trace's peak", data.assign(response=data.response + peak * (trace & (t == 70)))
    yield "a trace of NaN", data.assign(response=data.response.where(~trace))
    for label, dead in {"2 dead elements": [7, 40], "3 in a row": range(7, 10), "12 in a row": range(7, 19)}.items():
        yield label, data.assign(recorded.where(~shot.isin(dead) & ~sensor.isin(dead), 0))


def tank(folder: Path, faults: bool) -> None:
    baseline, shape = np.load(folder / "water.npy"), np.load(folder / "shape.npy").astype(float)
    t, x = 0.8e-6 * np.arange(baseline.shape[1]), np.linspace(-RADIUS, RADIUS, len(shape))
    phase, dims, radii = (np.pi * 130e3 * (t - 12e-6)) ** 2, ("shot", "t", "boundary"), np.hypot(x[:, None], x)
    source = np.eye(len(baseline))[:, None] * ((1 - 2 * phase) * np.exp(-phase))[:, None]
    coords = {"t": t, **ring("boundary", len(baseline), RADIUS)}
    shots = xr.Dataset({"source": (dims, source), "baseline": (dims, baseline)}, coords)
    water = linbc.Medium(linbc.Disc((0, 0), RADIUS), speed=1500, walls="open")

    def error(height: float, result: xr.Dataset) -> float:
        image = (result.rho_dot * 1500**2).fillna(0).interp(x=x, y=x, method="cubic").values
        both = image, (1 + height * shape / 1500) ** -2 - 1
        found, true = (gaussian_filter(np.where(radii < RADIUS, a, 0), SIGMA / (x[1] - x[0])) for a in both)
        return rms((found - true)[radii < SCORED]) / rms(true[radii < SCORED])

    for name, height, methods in [("weak", 1.5, METHODS[:2]), ("strong", 60, () if faults else METHODS[2:])]:
        clean = shots.assign(response=(dims, np.load(folder / f"{name}.npy")))
        for label, data in spoiled(clean) if faults else [(name, clean)]:
            for method in methods[:1] if faults else methods:
                report(label, data, partial(error, height), method=method, background=water, modes=16)


def fresnel(path: Path) -> xr.Dataset:
    rows = np.loadtxt(path)
    shots, (frequencies, index) = int(rows[:, 0].max()), np.unique(rows[:, 2], return_inverse=True)
    shot_radius, receivers, receiver_radius, foam = SETUPS[shots]
    fields = np.full((2, len(frequencies), shots, receivers), np.nan + 0j)
    shot, receiver = rows[:, :2].T.astype(int) - 1
    fields[:, index, shot, receiver] = (rows[:, 3::2] + 1j * rows[:, 4::2]).T
    coords = ring("shot", shots, shot_radius) | ring("receiver", receivers, receiver_radius)
    data = xr.Dataset({"response": (DIMS, fields[0]), "baseline": (DIMS, fields[1])}, coords)
    air, start = linbc.Medium(linbc.Disc((0, 0), 0.085), speed=LIGHT, walls="open"), time.perf_counter()
    result = linbc.reconstruct(
        data.assign_coords(frequency=1e9 * frequencies),
        background=air,
        modes=20,
        method="nonlinear",
        prior="total-variation",
    )
    seconds, x = time.perf_counter() - start, np.linspace(-0.085, 0.085, 341)
    epsilon, places = (result.rho * LIGHT**2).interp(x=x, y=x, method="cubic").values, x[:, None] + 1j * x
    rod = epsilon > 2.2
    diameter, from_rod = 2 * (x[1] - x[0]) * np.sqrt(rod.sum() / np.pi), np.abs(places - places[rod].mean())
    in_air = (from_rod > diameter / 2 + MARGIN) & (np.abs(places) < 0.085 - MARGIN)
    in_air &= np.abs(places) > (foam + MARGIN if foam else -1)
    print(
        f"{path.name}: rod {epsilon[from_rod < 0.01].mean():.2f}, diameter {1e3 * diameter:.1f} mm,",
        f"foam {epsilon[np.abs(places) < foam - 0.01].mean():.2f}," if foam else "no foam,",
        f"air {rms(epsilon[in_air] - 1):.3f}, misfit {float(result.misfit):.0%}, {seconds:.1f} s",
    )
    return result


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def scanned(path: Path, every: int, faults: bool) -> xr.Dataset:
    """With 1 % noise. The defects are unknown strengths, unequal receivers, 3 dead elements and 1 % of outliers."""
    stored, rng = np.load(path), np.random.default_rng(0)
    waves, points = stored["green"][:, ::every, ::every], stored["elements"][::every]
    far, count = np.linalg.norm(points[:, None] - points, axis=2) > 0.02, len(points)
    noise = (rng.normal(size=(*waves.shape, 2)) @ [1, 1j]) * [[[rms(each[far]) / np.sqrt(2)]] for each in waves]
    waves = waves + 0.01 * noise
    if faults:
        waves *= rng.uniform(0.5, 2, (len(waves), count, 1)) * np.exp(2j * np.pi * rng.random((len(waves), count, 1)))
        waves *= rng.uniform(0.7, 1.4, count) * np.exp(0.3j * rng.normal(size=count))
        dead = np.isin(np.arange(count), rng.choice(count, 3, replace=False))
        waves = np.where(rng.random(far.shape) < 0.01, 10 * noise, waves)
        waves = np.where(dead | dead[:, None], 0.01 * noise, waves)
    coords = {f"{kind}_{axis}": (kind, points[:, i]) for kind in DIMS[1:] for i, axis in enumerate("xy")}
    return xr.Dataset({"response": (DIMS, waves)}, {"frequency": stored["frequency"], **coords})


def breast(data: xr.Dataset, truth_path: Path, faults: bool) -> xr.Dataset:
    water, start = linbc.Medium(linbc.Disc((0, 0), 0.065), speed=1500, walls="open"), time.perf_counter()
    result = linbc.reconstruct(
        data,
        background=water,
        modes=128,
        method="nonlinear",
        recover=["rho", "loss_tangent"],
        unknown=["source"] if faults else [],
    )
    seconds, peak, truth = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF), np.load(truth_path)
    x, tissue = truth["x"], binary_fill_holes(np.abs(truth["speed"] - 1500) > 0.01)
    maps = result[["speed", "rho_dot_std", "loss_tangent"]].interp(x=x, y=x)
    found, true = (
        gaussian_filter(each, 0.002 / (x[1] - x[0]))[tissue]
        for each in (maps.loss_tangent.fillna(0).values, truth["loss_tangent"])
    )
    print(
        f"speed {rms((maps.speed.values - truth['speed'])[tissue]):.2f} m/s,",
        f"stated {rms((maps.rho_dot_std * maps.speed**3 / 2).values[tissue]):.2f} m/s,",
        f"loss {rms(found - true) / rms(true):.1%}, {seconds:.0f} s, {peak.ru_maxrss / 1e6:.2f} GB",
    )
    return result


def headline(cylinders: xr.Dataset, tissue: xr.Dataset) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    panels = [
        (cylinders.rho * LIGHT**2, "Measured microwaves: a rod beside foam", "relative permittivity", "magma"),
        (tissue.speed, "Simulated ultrasound: a breast", "speed of sound (m/s)", "gray"),
    ]
    for axes, (values, title, label, colours) in zip(figure.subplots(1, 2), panels, strict=True):
        extent = 1e3 * np.r_[values.x[[0, -1]], values.y[[0, -1]]]
        image = axes.imshow(values.transpose("y", "x"), colours, origin="lower", extent=tuple(extent))
        axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
        figure.colorbar(image, label=label)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=["ring", *LINES, "fresnel", "breast", "headline"])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument(
        "--faults", action="store_true", help="add a scanner's defects to the ring's or the breast's data"
    )
    parser.add_argument("--every", type=int, default=1, help="keep only every so many of its elements")
    parser.add_argument("--plot", type=Path, help="save the figure of the breast, the first cylinders, or both")
    given = parser.parse_args()
    if given.case == "ring":
        tank(given.files[0], given.faults)
    elif given.case in LINES:
        line(given.case, given.files[0])
    else:
        results = [fresnel(path) for path in given.files if path.suffix == ".txt"]
        if given.case != "fresnel":
            spectra, truth = given.files[-2:]
            results.append(breast(scanned(spectra, given.every, given.faults), truth, given.faults))
        if given.plot:
            (headline(*results) if given.case == "headline" else linbc.plot(results[0])).savefig(given.plot, dpi=80)


if __name__ == "__main__":
    main()
