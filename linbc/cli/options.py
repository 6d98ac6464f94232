"""Flags that several commands share, and the library's arguments that they stand for."""

import argparse
import os
from pathlib import Path
from typing import Any

import xarray as xr

from ..bodies.curve import Curve
from ..bodies.round import Ball, Disc
from ..discretizations import BY_NAME
from ..errors import InputError, one_of
from ..io.coefficients import read_coefficient
from ..io.paths import as_path
from ..io.points import read_points
from ..media.medium import Medium

BODIES = ("domain", "disc", "ball", "curve")
_OF_EITHER_MEDIUM = ("rho", "speed", "loss_tangent")
_OF_BACKGROUND = ("q", "walls", "damping", "reference_frequency")


def as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def number_or_file(text: str) -> float | Path:
    if (number := as_number(text)) is not None:
        return number
    if not os.path.exists(as_path(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a file (formulas are not evaluated)")
    return as_path(text)


def add_coefficient(parser: Any, flag: str, meaning: str) -> None:
    parser.add_argument(flag, type=number_or_file, metavar="NUMBER|FILE", help=meaning)


def coefficient(args: argparse.Namespace, name: str, prefix: str = "") -> float | xr.DataArray | None:
    value = getattr(args, prefix + name)
    return read_coefficient(value, name, encoding=args.encoding) if isinstance(value, Path) else value


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The keywords whose flags are given, so that the defaults stand only in the library."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def one_or_several(values: list[Any] | None) -> Any:
    return values[0] if values is not None and len(values) == 1 else values


def add_encoding(parser: Any) -> None:
    parser.add_argument("--encoding", metavar="NAME", help="of the tables, such as cp1251 (default: detected)")


def add_chunks(parser: Any) -> None:
    parser.add_argument(
        "--chunks", type=int, metavar="N", help="stream N probes or shots at a time (needs the extra 'dask')"
    )


def add_background(parser: argparse.ArgumentParser, *, required: bool, prefix: str = "") -> None:
    """The `prefix` goes before rho, speed and loss_tangent, in a command where those describe the true medium."""
    start = f"--{prefix.replace('_', '-')}"
    group = parser.add_argument_group("the background medium")
    body = group.add_mutually_exclusive_group(required=required)
    body.add_argument("--domain", type=float, nargs="+", metavar="A B", help="the limits of each of 1 to 3 axes")
    body.add_argument("--disc", type=float, nargs=3, metavar=("X", "Y", "R"), help="a disc's center and radius")
    body.add_argument("--ball", type=float, nargs=4, metavar=("X", "Y", "Z", "R"), help="a ball's center and radius")
    body.add_argument("--curve", type=as_path, metavar="FILE", help="a table of x, y around a smooth closed curve")
    either = group.add_mutually_exclusive_group()
    add_coefficient(either, f"{start}rho", "the density, 1/speed^2 (default: 1)")
    add_coefficient(either, f"{start}speed", "the wave speed")
    add_coefficient(group, "--q", "the potential (default: 0)")
    group.add_argument("--walls", nargs="+", metavar="KIND", help="rigid (the default) or open; or one for each end")
    group.add_argument("--damping", type=float, metavar="RATE", help="the a of u_tt + a u_t (default: 0)")
    add_coefficient(group, f"{start}loss-tangent", "the same at all frequencies (default: 0)")
    group.add_argument(
        "--reference-frequency", type=float, metavar="HERTZ", help="at which a lossy medium has its stated speed"
    )


def _body(args: argparse.Namespace) -> Any:
    if args.curve is not None:
        return Curve(read_points(args.curve, 2, encoding=args.encoding))
    if args.domain is None:
        *center, radius = args.disc or args.ball
        return (Disc if args.disc else Ball)(center, radius)
    if len(args.domain) not in (2, 4, 6):
        raise InputError(f"--domain takes two limits for each of 1 to 3 axes, as in 0 1 0 2, not {len(args.domain)}")
    return list(zip(args.domain[::2], args.domain[1::2], strict=True))


def background(args: argparse.Namespace, prefix: str = "") -> Medium:
    body = _body(args)
    read = {name: coefficient(args, name, prefix) for name in _OF_EITHER_MEDIUM} | {"q": coefficient(args, "q")}
    coefficients: dict[str, Any] = {name: value for name, value in read.items() if value is not None}
    walls = one_or_several(args.walls or ["rigid"])
    return Medium(body, walls=walls, **coefficients, **given(args, "damping", "reference_frequency"))


def any_background(args: argparse.Namespace, prefix: str = "") -> dict[str, Any]:
    """The keyword `background`, if its flags are given."""
    if given(args, *BODIES):
        return {"background": background(args, prefix)}
    if stray := given(args, *(prefix + name for name in _OF_EITHER_MEDIUM), *_OF_BACKGROUND):
        raise InputError(
            f"--{next(iter(stray)).replace('_', '-')} describes a background, which needs its body too: "
            "add --domain, --disc, --ball or --curve"
        )
    return {}


def add_discretization(parser: Any) -> None:
    parser.add_argument("--discretization", metavar="NAME", help=f"{', '.join(BY_NAME)} (default: chebyshev)")
    parser.add_argument("--n", type=int, help="its points per axis (default: as many as resolve the problem)")


def discretization(args: argparse.Namespace) -> dict[str, Any]:
    if args.n is None:
        return given(args, "discretization")
    name = one_of((args.discretization or "chebyshev").lower(), BY_NAME, "discretization")
    return {"discretization": BY_NAME[name](args.n)}
