"""`linbc profile`."""

import argparse

from ..errors import InputError
from ..io.netcdf import load
from ..io.paths import as_path
from ..io.sweeps import read_sweep
from ..plots import plot
from ..sweeps.profile import impedance_profile
from . import inputs, options, outputs
from .messages import say

SUMMARY = "recover the impedance along a line or a pipe from a sweep"


def _port(text: str) -> int | tuple[int, ...]:
    try:
        return tuple(map(int, text.split(","))) if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no port: give a number, or a pair such as 1,3") from None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sweep", type=as_path, help="a Touchstone file, or a table of reflection or impedance")
    parser.add_argument("-o", "--output", type=as_path, metavar="FILE", help="the profile (.csv or .nc)")
    parser.add_argument("--plot", type=as_path, metavar="FILE", help="a figure of it (.png, .pdf or .svg)")
    parser.add_argument("--port", type=_port, help="from which delays count: 1 by default, or a pair such as 1,3")
    parser.add_argument("--method", metavar="NAME", help="direct (the default) or nonlinear")
    parser.add_argument("--speed", type=float, help="of the waves, to add the distance")
    parser.add_argument(
        "--reference", type=float, metavar="Z", help="the impedance that a table's reflection refers to"
    )
    options.add_encoding(parser)


def run(args: argparse.Namespace) -> None:
    if args.output is None and args.plot is None:
        raise InputError("the profile has nowhere to go: give -o line.csv, -o line.nc or --plot line.png")
    outputs.check(args, output=outputs.RESULTS, plot=outputs.FIGURES)
    is_saved = inputs.is_dataset([args.sweep])
    sweep = load(args.sweep) if is_saved else read_sweep(args.sweep, **options.given(args, "reference", "encoding"))
    profile = impedance_profile(sweep, **options.given(args, "port", "method", "speed"))
    if args.output is not None:
        outputs.write_dataset(profile, args.output)
    if args.plot is not None:
        outputs.write_figure(plot(profile), args.plot)
    numbers = [name for name in ("total_delay", "bandwidth", "loss_tangent", "misfit") if name in profile]
    say(", ".join(f"{name} {float(profile[name]):.4g}" for name in numbers) + f"; end: {profile.attrs['end']}")
