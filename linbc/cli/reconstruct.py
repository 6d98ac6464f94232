"""`linbc reconstruct`."""

import argparse

import xarray as xr

from ..bodies.box import AXES
from ..comparison import relative_error, sample
from ..errors import InputError
from ..inversion.findings import NOTE
from ..inversion.fitting.nuisance import UNKNOWNS
from ..inversion.methods import METHODS
from ..io.coefficients import read_coefficient
from ..io.netcdf import load
from ..io.paths import as_path
from ..io.points import read_points
from ..io.sweeps import read_sweep
from ..io.touchstone import is_touchstone
from ..io.traces import read_traces
from ..media.medium import Medium
from ..plots import plot
from ..plots.canvas import describe, percent, selections
from ..reconstruction import reconstruct
from . import inputs, options, outputs, spectra
from .messages import say

SUMMARY = "recover the density from a survey's responses or from recorded shots"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=as_path, nargs="+", help="a file of data, or one for each shot or slice")
    parser.add_argument("-o", "--output", type=as_path, metavar="FILE", help="the result (.nc or .csv)")
    parser.add_argument("--plot", type=as_path, metavar="FILE", help="a figure of it (.png, .pdf or .svg)")
    inputs.add_truth(parser)
    parser.add_argument("--method", metavar="NAME", help=f"{', '.join(METHODS)} (default: direct)")
    parser.add_argument("--modes", type=int, metavar="M", help="periods across the box (default: the survey's)")
    parser.add_argument("--series", metavar="NAME", help="fourier or cosine (default: the survey's, or cosine)")
    parser.add_argument("--form", metavar="NAME", help="of the direct method's identity: integrated or paper")
    parser.add_argument("--noise-std", type=float, metavar="STD", help="in the response's units (default: estimated)")
    parser.add_argument(
        "--baseline", type=as_path, nargs="+", metavar="FILE", help="the same shots, recorded in the background"
    )
    parser.add_argument("--unknown", nargs="+", metavar="NAME", help=f"to fit too, of {', '.join(UNKNOWNS)}")
    parser.add_argument("--prior", metavar="NAME", help="of the two fits: smooth (the default) or total-variation")
    parser.add_argument("--recover", nargs="+", metavar="NAME", help="the maps: rho (the default), and loss_tangent")
    options.add_discretization(parser)
    options.add_chunks(parser)
    options.add_encoding(parser)
    recorded = inputs.add_recordings(parser)
    recorded.add_argument("--sensors", type=as_path, metavar="FILE", help="a table of where an array's elements are")
    recorded.add_argument("--pulse", type=as_path, metavar="FILE", help="what each of them fires in turn")
    spectra.add_flags(parser)
    options.add_background(parser, required=False)
    nonlinear = parser.add_argument_group("the nonlinear method")
    nonlinear.add_argument("--start", type=as_path, metavar="FILE", help="an earlier result to go on from")
    nonlinear.add_argument("--checkpoint", type=as_path, metavar="FILE", help="where to save each iterate (.nc)")


def run(args: argparse.Namespace) -> None:
    if args.output is None and args.plot is None:
        raise InputError("the result has nowhere to go: give -o result.nc, -o result.csv or --plot result.png")
    outputs.check(args, output=outputs.RESULTS, plot=outputs.FIGURES, checkpoint=outputs.NETCDF)
    keywords = options.given(args, "method", "modes", "series", "form", "noise_std", "checkpoint", "unknown")
    keywords |= options.given(args, "prior", "recover") | options.discretization(args) | options.any_background(args)
    if args.start is not None:
        keywords["start"] = _start(args)
    truth = inputs.read_truth(args)
    with _data(args, keywords.get("background")) as data:
        result = reconstruct(data, **keywords)
    # The result is kept first, so that no error in the truth or the figure can lose it.
    if args.output is not None:
        outputs.write_dataset(result, args.output)
    truth = inputs.as_perturbation(truth, result)
    if args.plot is not None:
        outputs.write_figure(plot(result, truth), args.plot)
    _summarize(result, truth)
    if "interrupted" in result.attrs.get("verdict", ""):
        raise KeyboardInterrupt  # The method caught it, to hand over its last iterate.


def _data(args: argparse.Namespace, background: Medium | None) -> xr.Dataset:
    if inputs.are_scans(args):
        return _in_background(inputs.scans(args), background)
    if inputs.is_dataset(args.data):
        if args.baseline is not None:
            raise InputError(
                "--baseline goes with tables of shots: in a NetCDF file, store it as the variable baseline"
            )
        inputs.refuse_unused(args, "a NetCDF file", *inputs.RECORDINGS, *inputs.POSITIONS)
        return inputs.dataset(args.data[0], args.chunks)
    if args.chunks is not None:
        raise InputError("--chunks streams a survey from a NetCDF file: leave it out for tables of shots")
    if options.given(args, *inputs.POSITIONS):
        return _in_background(spectra.read(args), background)
    if len(args.data) == 1 and is_touchstone(args.data[0]):
        inputs.refuse_unused(args, "a sweep", *inputs.RECORDINGS)
        return read_sweep(args.data[0], encoding=args.encoding)
    shots = _shots(args, background) if args.sensors is None and args.pulse is None else None
    if background is None:
        raise InputError("recorded shots carry no background: give one, such as --domain 0 0.1 --speed 1500")
    return _traces(args, background) if shots is None else shots


def _shots(args: argparse.Namespace, background: Medium | None) -> xr.Dataset:
    try:
        return inputs.shots(args, args.baseline)
    except InputError as error:
        if background is None or background.box.ndim != 2:
            raise
        raise InputError(
            f"a table of spectra needs its positions, as in --shots ring:8:1.67 --receivers ring:360:1.67. "
            f"As a shot on an interval, {error}"
        ) from None


def _in_background(data: xr.Dataset, background: Medium | None) -> xr.Dataset:
    if background is None:
        raise InputError(
            "these data carry no background: give a disc around the object and the medium outside it, "
            "such as --disc 0 0 0.065 --speed 1500 --walls open"
        )
    return data


def _traces(args: argparse.Namespace, background: Medium) -> xr.Dataset:
    inputs.refuse_unused(args, "an array's traces", "columns", "files_per_shot")
    if args.sensors is None or args.pulse is None or len(args.data) > 1 or len(args.baseline or []) > 1:
        raise InputError("an array takes one file of traces, --sensors and --pulse, and at most one --baseline")
    sensors = read_points(args.sensors, background.box.ndim, encoding=args.encoding)
    return read_traces(args.data[0], sensors, args.pulse, args.dt, args.baseline and args.baseline[0], args.encoding)


def _start(args: argparse.Namespace) -> xr.Dataset:
    if inputs.is_dataset([args.start]):
        return load(args.start)
    return read_coefficient(args.start, "rho", encoding=args.encoding).to_dataset()


def _summarize(result: xr.Dataset, truth: float | xr.DataArray | None) -> None:
    scores = {"misfit": result["misfit"]}
    if truth is not None and (reference := sample(truth, result)).any():
        scores["error"] = relative_error(result["rho_dot"], reference)
    for case in selections(result["rho_dot"], AXES):
        words = ", ".join(f"{name} {percent(float(score.isel(case)))}" for name, score in scores.items())
        for name in (name for name in UNKNOWNS if name in result and "x" not in result[name].dims):
            words += f", {name} {float(result[name].isel(case)):.6g} ± {float(result[f'{name}_std'].isel(case)):.2g}"
        say(": ".join(filter(None, [describe(result["rho_dot"], case), words])))
    if "verdict" in result.attrs:
        say(f"verdict: {result.attrs['verdict']}")
    for text in result.attrs.get("findings", "").splitlines():
        if text.startswith(NOTE):  # The others have been warned of.
            say(text)
