"""`linbc plot`."""

import argparse

import xarray as xr

from ..errors import InputError
from ..io.coefficients import read_coefficient
from ..io.paths import as_path
from ..io.touchstone import is_touchstone
from ..plots import plot
from . import inputs, options, outputs, spectra

SUMMARY = "draw a result, or a few traces of a survey or of recorded shots"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=as_path, nargs="+", help="a CSV result, or any data that reconstruct reads")
    parser.add_argument(
        "-o", "--output", type=as_path, required=True, metavar="FILE", help="the figure (.png, .pdf or .svg)"
    )
    inputs.add_truth(parser)
    options.add_chunks(parser)
    options.add_encoding(parser)
    inputs.add_recordings(parser)
    spectra.add_flags(parser)


def run(args: argparse.Namespace) -> None:
    outputs.check(args, output=outputs.FIGURES)
    truth = inputs.read_truth(args)
    with _data(args) as data:
        outputs.write_figure(plot(data, inputs.as_perturbation(truth, data)), args.output)


def _data(args: argparse.Namespace) -> xr.Dataset:
    if is_touchstone(args.data[0]):
        raise InputError(f"a sweep is drawn as its line's profile: run linbc profile {args.data[0]} --plot FILE")
    if inputs.are_scans(args):
        return inputs.scans(args)
    if inputs.is_dataset(args.data):
        inputs.refuse_unused(args, "a NetCDF file", *inputs.RECORDINGS, *inputs.POSITIONS)
        return inputs.dataset(args.data[0], args.chunks)
    return spectra.read(args) if options.given(args, *inputs.POSITIONS) else _tables(args)


def _tables(args: argparse.Namespace) -> xr.Dataset:
    try:
        return inputs.shots(args)
    except InputError as as_shots:
        if len(args.data) > 1 or args.columns:
            raise
        try:
            return read_coefficient(args.data[0], "rho_dot", encoding=args.encoding).to_dataset()
        except InputError as as_result:
            if str(as_result) == str(as_shots):
                raise
            raise InputError(f"as a shot, {as_shots}. As a result, {as_result}") from None
