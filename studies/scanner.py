"""Speed at a breast scanner's size.

256 elements on a radius of 110 mm fire in turn, in uniform water, at ten frequencies from 0.25 to 1 MHz. Within 65 mm
lies a phantom of skin, fat, glands and lesions, with speeds from 1,460 to 1,570 m/s, loss tangents up to 0.004, and
edges of 0.5 mm. Each side gives every shot at every receiver. The error is relative to the scattered field, on four
shots and the receivers over 20 mm from them, against `simulate` at `tolerance=1e-5`. The goal is 1 % at each frequency.

linbc takes the loosest tolerance that reaches the goal. Its time is that of the whole of `simulate`, in a new process
for each frequency: the first call, and the better of two more. It meshes only the square around the phantom. The peers
grid the whole ring, and get the phantom without the detail that their grids would alias.

The first peer is a 9-point stencil of Jo, Shin and Suh's form with a perfectly matched layer, on the coarsest grid
that reaches the goal. Its weights are fitted to the medium's wavenumbers and its mean dispersion is removed, so about 4
points to a wavelength serve. SciPy's SuperLU solves it in single precision, ordered by nested dissection, which beats
SciPy's own orderings. The factorization and 32 shots are timed on one core, and scaled to all shots. To credit it with
all cores, that time is divided by their number, as if they shared the frequencies perfectly.

The second peer, which is given with `--tank FILE` and is not part of linbc, is leapfrog in C with 17-point differences
on each axis and its dispersion removed. One run gives all frequencies, so it gains from more of them. It takes the
coarsest grid, and then the shortest record and the thinnest sponge, with which its RMS error over the frequencies
reaches the goal. It is timed on 16 shots on all cores, without compilation, and scaled to all shots.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from . import Run, _scanner
from ._drawing import legend, number, panels, percent, span, times
from ._scanner import GOAL, Problem, Scanner

ORDER = 7.1
ALONE = True
IN_FULL = True
_BOOKKEEPING = ["seconds", "warning"]


def problems(run: Run) -> tuple[Problem, ...]:
    scanner = run.pick(Scanner(32), Scanner())
    frequencies = run.pick(np.array([50e3, 80e3]), np.linspace(0.25e6, 1e6, 10)).tolist()
    return tuple(
        Problem(scanner, f, run.case(_scanner.reference, scanner=scanner, frequency=f)["fields"].values)
        for f in frequencies
    )


def _race(run: Run, problem: Problem) -> xr.Dataset:
    ours, theirs = (run.case(search, problem=problem) for search in (_scanner.tolerance_for, _scanner.cells_for))
    linbc = run.case(_scanner.time_linbc, problem=problem, tolerance=ours["tolerance"].item())
    stencil = run.case(_scanner.time_stencil, problem=problem, n=theirs["cells"].item())
    return xr.merge(part.drop_vars(_BOOKKEEPING) for part in (ours, theirs, linbc, stencil))


def compute(run: Run) -> xr.Dataset:
    band = problems(run)
    data = xr.concat([_race(run, problem) for problem in band], "frequency")
    if run.tank:
        found = run.case(_scanner.tank_grid_for, path=run.tank, problems=band)
        grid = tuple(found[name].item() for name in ("tank_cells", "tank_duration", "tank_half_width"))
        timing = run.case(_scanner.time_tank, path=run.tank, problems=band, grid=grid)
        data = xr.merge([data, found.drop_vars(_BOOKKEEPING), timing.drop_vars(_BOOKKEEPING)])
    return data.assign_coords(frequency=[problem.frequency for problem in band])


def findings(data: xr.Dataset) -> list[str]:
    warm, first, stencil = (data[name].sum() for name in ("warm", "first", "stencil"))
    said = [
        f"All shots at all frequencies take linbc {number(warm)} s, or {number(first)} s in first calls.",
        f"The stencil takes {number(data['one_core'].sum())} s on the one core that SuperLU uses: linbc is "
        f"{times(data['one_core'].sum() / warm)}.",
        f"Credited with all cores it takes {number(stencil)} s: linbc is {times(stencil / warm)}, and "
        f"{times(stencil / first)} in first calls. From frequency to frequency the warm ratio is "
        f"{span(data['stencil'] / data['warm'])}.",
    ]
    if "tank" in data:
        said.append(
            f"The solver in time takes {number(data['tank'])} s, with {data['tank_cells'].item()} cells across the "
            f"ring and an RMS error of {percent(data['tank_error'])}: linbc is {times(data['tank'] / warm)}, and "
            f"{times(data['tank'] / first)} in first calls."
        )
    for name, side in (("error", "linbc"), ("stencil_error", "The stencil"), ("tank_error", "The solver in time")):
        if name in data and data[name].max() > GOAL:
            said.append(f"{side} misses the goal: its error reaches {percent(data[name].max())}.")
    power = np.polyfit(np.log(data["frequency"]), np.log(data["warm"]), 1)[0]
    return [
        *said,
        f"linbc's time grows as the frequency to the power {number(power)}, and its process peaks at "
        f"{span(data['gigabytes'])} GB.",
    ]


def figures(data: xr.Dataset) -> dict[str, Figure]:
    figure, axes = panels(1, 2)
    (left, right), megahertz = axes[0], data["frequency"] / 1e6
    for name, label in (("warm", "linbc"), ("first", "its first call"), ("stencil", "9-point stencil, all cores")):
        left.semilogy(megahertz, data[name], "o-", label=label)
    left.set(xlabel="MHz", ylabel="seconds")
    legend(left)
    right.plot(megahertz, data["gigabytes"], "o-")
    right.set(xlabel="MHz", ylabel="linbc's peak GB", ylim=(0, None))
    return {"The time of all shots at one frequency, and linbc's memory.": figure}


def tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    data = data.assign(ratio=data["stencil"] / data["warm"])

    def table(**columns: str) -> pd.DataFrame:
        index = pd.Index(data["frequency"].values / 1e6, name="MHz")
        return pd.DataFrame({label: data[name].values for name, label in columns.items()}, index)

    return {
        "All shots at one frequency, in seconds": table(
            warm="linbc",
            first="its first call",
            gigabytes="its peak GB",
            one_core="stencil, one core",
            stencil="stencil, all cores",
            ratio="ratio to that",
        ),
        "The settings and the errors": table(
            tolerance="linbc's tolerance",
            error="its error",
            per_wavelength="the stencil's points to a wavelength",
            stencil_error="the stencil's error",
        ),
    }
