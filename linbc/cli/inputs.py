"""Reading the files that a command names."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from ..bodies.box import AXES
from ..comparison import sample
from ..errors import InputError, import_extra, warn, whole
from ..io.coefficients import read_coefficient
from ..io.netcdf import is_netcdf, load, opened
from ..io.scans import is_scan, read_scans
from ..io.shots import read_shots
from .options import add_coefficient

RECORDINGS = ("columns", "dt", "files_per_shot", "sensors", "pulse")
POSITIONS = ("shots", "receivers", "frequency_unit")


def is_dataset(paths: Sequence[Path]) -> bool:
    """Whether the paths name one NetCDF file, as against tables."""
    found = any(is_netcdf(path) or path.suffix.lower() == ".nc" for path in paths)
    if found and len(paths) > 1:
        raise InputError(f"{len(paths)} files are given, NetCDF among them: give one NetCDF file, or only tables")
    return found


def dataset(path: Path, chunks: int | None) -> xr.Dataset:
    if chunks is None:
        return load(path)
    with opened(path) as stored:
        sizes = _chunk_sizes(stored, chunks)
    return load(path, chunks=sizes)


def _chunk_sizes(data: xr.Dataset, chunks: int) -> dict[str, int]:
    """So many probes; or so many shots of one case, such as a slice."""
    count = whole(chunks, "--chunks", 1)
    if "shot_x" not in data.variables:
        return {"probe": count}
    dims = {str(dim) for array in data.data_vars.values() if "shot" in array.dims for dim in array.dims}
    return dict.fromkeys(dims - {"t", "frequency", "receiver"}, 1) | {"shot": count}


def are_scans(args: argparse.Namespace) -> bool:
    """With --sensors or --pulse, any MATLAB file is an array's traces."""
    return all(getattr(args, name, None) is None for name in ("sensors", "pulse")) and is_scan(args.data[0])


def scans(args: argparse.Namespace) -> xr.Dataset:
    refuse_unused(args, "a scanner's file", *RECORDINGS, *POSITIONS, "baseline")
    data = read_scans(args.data)
    if args.chunks is None:
        return data
    import_extra("dask", "dask")
    return data.assign(response=data["response"].variable.chunk(_chunk_sizes(data, args.chunks)))


def add_recordings(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("recorded shots")
    group.add_argument(
        "--columns",
        nargs="+",
        action="extend",
        metavar="WHAT=COLUMN",
        help="names or positions, as in source_left=CH1 response_left=2; also source_right, response_right and time",
    )
    group.add_argument("--dt", type=float, metavar="SECONDS", help="the time step, where the files state none")
    group.add_argument("--files-per-shot", type=int, metavar="N", help="where each channel has its own file")
    return group


def shots(args: argparse.Namespace, baseline: list[Path] | None = None) -> xr.Dataset:
    size = 1 if args.files_per_shot is None else whole(args.files_per_shot, "--files-per-shot", 1)

    def grouped(paths: list[Path]) -> list[list[Path]]:
        if len(paths) % size:
            raise InputError(f"{len(paths)} files do not make shots of {size} each: give every channel of every shot")
        return [paths[start : start + size] for start in range(0, len(paths), size)]

    # A comma parts two pairs only before a key, since a column's name may have commas too.
    pairs = [pair for word in args.columns or [] for pair in re.split(r",\s*(?=\w+=)", word)]
    columns = {key.strip(): column for key, _, column in (pair.partition("=") for pair in pairs) if column}
    if len(columns) < len(pairs):
        raise InputError("--columns takes pairs, and each key once: write --columns source_left=CH1 response_left=CH2")
    references = None if baseline is None else grouped(baseline)
    return read_shots(grouped(args.data), baseline=references, encoding=args.encoding, columns=columns, dt=args.dt)


def refuse_unused(args: argparse.Namespace, kind: str, *names: str) -> None:
    for name in (name for name in names if getattr(args, name, None) is not None):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}: leave it out")


def add_truth(parser: Any) -> None:
    add_coefficient(parser, "--truth", "the true rho_dot, or a file of the true rho or speed, to compare with")


def read_truth(args: argparse.Namespace) -> float | xr.DataArray | None:
    """The file's one quantity, or rho_dot from among several."""
    if not isinstance(args.truth, Path):
        return args.truth
    try:
        truth = read_coefficient(args.truth, encoding=args.encoding)
    except InputError as error:
        try:
            return read_coefficient(args.truth, "rho_dot", encoding=args.encoding)
        except InputError as named:
            raise (named if "cannot tell which" in str(error) else error) from None
    if truth.name is None:
        warn(f"{args.truth}: the values have no known name, and are taken for rho_dot: check that they are")
    return truth


def as_perturbation(truth: float | xr.DataArray | None, result: xr.Dataset) -> float | xr.DataArray | None:
    """A true rho or speed less the result's background. Any other truth is rho_dot already."""
    if not isinstance(truth, xr.DataArray) or truth.name in (None, "rho_dot") or "rho_dot" not in result:
        return truth
    if truth.name == "q" or "rho" not in result:
        raise InputError(f"--truth holds {truth.name}, which this result cannot be compared with: give rho_dot")
    background = result["rho"] - result["rho_dot"]
    background = background.isel({dim: 0 for dim in background.dims if dim not in AXES}, drop=True)
    return sample(truth**-2 if truth.name == "speed" else truth, result) - background
