"""The flags for a table of spectra, which say where its shots and receivers are."""

import argparse
import math
import re
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError
from ..io.paths import as_path
from ..io.points import read_points
from ..io.spectra import read_spectra
from . import inputs
from .options import as_number

_RING = "ring:COUNT:RADIUS[:DEGREES]"


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a table with a row for each shot, receiver and frequency",
        f"POINTS is a table of x, y, or {_RING}: even steps anticlockwise about the origin, from that angle to x.",
    )
    group.add_argument("--shots", type=_ring_or_file, metavar="POINTS", help="where the shots are, by their numbers")
    group.add_argument("--receivers", type=_ring_or_file, metavar="POINTS", help="where the receivers are")
    group.add_argument("--frequency-unit", metavar="UNIT", help="Hz, kHz, MHz or GHz, where the header states none")


def _ring_or_file(text: str) -> np.ndarray | Path:
    if not text.lower().startswith("ring:"):
        return as_path(text)
    match = re.fullmatch(r"ring:([1-9]\d{0,5}):([^:]+)(?::([^:]+))?", text.lower())
    radius, degrees = (as_number(match[2]), as_number(match[3] or "0")) if match else (None, None)
    if not match or radius is None or degrees is None or not (0 < radius < math.inf and math.isfinite(degrees)):
        raise argparse.ArgumentTypeError(f"{text!r} is not {_RING} with a positive count and radius, as ring:8:1.67 is")
    angles = np.radians(degrees) + np.linspace(0, 2 * np.pi, int(match[1]), endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def read(args: argparse.Namespace) -> xr.Dataset:
    inputs.refuse_unused(args, "a table of spectra", *inputs.RECORDINGS)
    baselines = getattr(args, "baseline", None) or [None]
    if args.shots is None or args.receivers is None or len(args.data) > 1 or len(baselines) > 1:
        raise InputError(
            "spectra take one table, at most one --baseline, and both positions, "
            "as in --shots ring:8:1.67 --receivers ring:360:1.67"
        )
    shots, receivers = (
        read_points(points, 2, encoding=args.encoding) if isinstance(points, Path) else points
        for points in (args.shots, args.receivers)
    )
    return read_spectra(
        args.data[0],
        shots,
        receivers,
        frequency_unit=args.frequency_unit,
        baseline=baselines[0],
        encoding=args.encoding,
    )
