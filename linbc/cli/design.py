"""`linbc design`."""

import argparse

from ..io.paths import as_path
from ..io.points import read_points
from ..surveys.design import design
from . import options, outputs
from .messages import say

SUMMARY = "choose the sources to play in a background medium"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=as_path, required=True, metavar="FILE", help="the survey (.nc)")
    parser.add_argument("--modes", type=int, required=True, metavar="M", help="periods across the box, on each axis")
    options.add_background(parser, required=True)
    survey = parser.add_argument_group("the survey")
    survey.add_argument("--T", type=float, help="half the length of a record (default: chosen)")
    survey.add_argument("--dt", type=float, help="the time step (default: chosen)")
    survey.add_argument("--series", metavar="NAME", help="fourier or cosine")
    survey.add_argument("--controls", metavar="NAME", help="smooth (the default) or paper")
    survey.add_argument("--form", metavar="NAME", help="of the identity: integrated (the default) or paper")
    survey.add_argument("--tolerance", type=float, help="the relative error that automatic choices aim for")
    survey.add_argument("--probes", metavar="NAME", help="plane, fan, helmholtz, outgoing or cgo (default: chosen)")
    survey.add_argument("--sensors", type=as_path, metavar="FILE", help="a table of x[, y[, z]] on the boundary")
    survey.add_argument("--l", type=float, nargs="+", help="the parameter l of outgoing probes; one or more")
    survey.add_argument("--R", type=float, help="the parameter R = |zeta| of cgo probes")
    survey.add_argument("--lam", type=float, nargs="+", help="the probes' lambda; one or more (default: chosen)")
    options.add_chunks(parser)
    options.add_encoding(parser)


def run(args: argparse.Namespace) -> None:
    outputs.check(args, output=outputs.NETCDF)
    args.l, args.lam = options.one_or_several(args.l), options.one_or_several(args.lam)
    keywords = options.given(
        args, "T", "dt", "series", "controls", "form", "tolerance", "chunks", "probes", "l", "R", "lam"
    )
    background = options.background(args)
    if args.sensors is not None:
        keywords["sensors"] = read_points(args.sensors, background.box.ndim, encoding=args.encoding)
    survey = design(background, args.modes, **keywords)
    t, sensors = survey["t"].values, survey.sizes["boundary"]
    records = survey["source"].size // (len(t) * sensors)
    say(f"{records} records of {len(t)} samples at {sensors} sensors, with dt = {t[1]:g}, up to t = {t[-1]:g}")
    outputs.write_dataset(survey, args.output)
