"""Reading the files that a command names."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from ..bodies.sensors import AXES
from ..comparison import sample
from ..errors import InputError, whole
from ..io.coefficients import read_coefficient
from ..io.netcdf import is_netcdf, load
from .options import add_coefficient


def is_dataset(paths: Sequence[Path]) -> bool:
    """Whether the paths name one NetCDF file, as against tables."""
    found = any(is_netcdf(path) or path.suffix.lower() == ".nc" for path in paths)
    if found and len(paths) > 1:
        raise InputError(f"{len(paths)} files are given, NetCDF among them: give one NetCDF file, or only tables")
    return found


def dataset(path: Path, chunks: int | None) -> xr.Dataset:
    return load(path, chunks=None if chunks is None else {"probe": whole(chunks, "--chunks", 1)})


def add_truth(parser: Any) -> None:
    add_coefficient(parser, "--truth", "the true rho_dot, or a file of the true rho or speed, to compare with")


def read_truth(args: argparse.Namespace) -> float | xr.DataArray | None:
    """The file's one quantity, or rho_dot from among several."""
    if not isinstance(args.truth, Path):
        return args.truth
    try:
        return read_coefficient(args.truth, encoding=args.encoding)
    except InputError as error:
        try:
            return read_coefficient(args.truth, "rho_dot", encoding=args.encoding)
        except InputError as named:
            raise (named if "cannot tell which" in str(error) else error) from None


def as_perturbation(truth: float | xr.DataArray | None, result: xr.Dataset) -> float | xr.DataArray | None:
    """A true rho or speed less the result's background. Any other truth is rho_dot already."""
    if not isinstance(truth, xr.DataArray) or truth.name in (None, "rho_dot") or "rho_dot" not in result:
        return truth
    if truth.name == "q" or "rho" not in result:
        raise InputError(f"--truth holds {truth.name}, which this result cannot be compared with: give rho_dot")
    background = result["rho"] - result["rho_dot"]
    background = background.isel({dim: 0 for dim in background.dims if dim not in AXES}, drop=True)
    return sample(truth**-2 if truth.name == "speed" else truth, result) - background
