"""Recover the density inside a body from waves sent and recorded at its boundary."""

from importlib.metadata import version

from . import cgo, experiments, operators
from .bodies.curve import Curve
from .bodies.round import Ball, Disc
from .comparison import project, relative_error, to_chebfun
from .controls.control import control
from .discretizations import FD4, Chebyshev, Discretization, Fourier
from .errors import AccuracyWarning, InputError
from .forward.solver import Solver
from .inversion.direct.transform import fourier_transform
from .io.coefficients import read_coefficient
from .io.netcdf import load, save
from .io.shots import read_shots
from .io.sweeps import read_sweep
from .media.medium import Medium
from .plots import animate, plot
from .reconstruction import reconstruct
from .surveys.design import design
from .surveys.simulate import simulate
from .sweeps.profile import impedance_profile

__version__ = version("linbc")

__all__ = [
    "FD4",
    "AccuracyWarning",
    "Ball",
    "Chebyshev",
    "Curve",
    "Disc",
    "Discretization",
    "Fourier",
    "InputError",
    "Medium",
    "Solver",
    "animate",
    "cgo",
    "control",
    "design",
    "experiments",
    "fourier_transform",
    "impedance_profile",
    "load",
    "operators",
    "plot",
    "project",
    "read_coefficient",
    "read_shots",
    "read_sweep",
    "reconstruct",
    "relative_error",
    "save",
    "simulate",
    "to_chebfun",
]
