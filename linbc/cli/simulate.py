"""`linbc simulate`."""

import argparse
from typing import Any

import xarray as xr

from ..errors import positive
from ..io.paths import as_path
from ..surveys.simulate import simulate
from . import inputs, options, outputs

SUMMARY = "play a survey in a medium of your choice"
_BACKGROUND = "background_"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", type=as_path, help="a NetCDF file from linbc design, or of shots and receivers")
    parser.add_argument("-o", "--output", type=as_path, required=True, metavar="FILE", help="the data (.nc)")
    true = parser.add_argument_group("the true medium")
    medium = true.add_mutually_exclusive_group()
    options.add_coefficient(medium, "--rho-dot", "the perturbation, for the linearized response")
    options.add_coefficient(medium, "--rho", "the density, for the full response")
    options.add_coefficient(medium, "--speed", "the wave speed, for the full response")
    options.add_coefficient(true, "--loss-tangent", "its loss (default: the background's)")
    parser.add_argument(
        "--difference", action="store_true", help="keep only the full response less the background's response"
    )
    parser.add_argument(
        "--noise", type=float, nargs="+", metavar="FRACTION", help="of each record's RMS, such as 0.01; one or more"
    )
    parser.add_argument("--seed", type=int, help="of the noise (default: new noise each time)")
    options.add_discretization(parser)
    options.add_chunks(parser)
    options.add_encoding(parser)
    options.add_background(parser, required=False, prefix=_BACKGROUND)


def _medium(args: argparse.Namespace) -> dict[str, Any]:
    if (speed := options.coefficient(args, "speed")) is not None:
        return {"rho": (speed if isinstance(speed, xr.DataArray) else positive(speed, "speed")) ** -2}
    return {name: options.coefficient(args, name) for name in options.given(args, "rho_dot", "rho")}


def run(args: argparse.Namespace) -> None:
    outputs.check(args, output=outputs.NETCDF)
    args.noise = options.one_or_several(args.noise)
    keywords = _medium(args) | options.discretization(args) | options.given(args, "noise", "seed", "difference")
    keywords |= options.any_background(args, _BACKGROUND)
    if args.loss_tangent is not None:
        keywords["loss_tangent"] = options.coefficient(args, "loss_tangent")
    with inputs.dataset(args.survey, args.chunks) as survey:
        outputs.write_dataset(simulate(survey, **keywords), args.output)
