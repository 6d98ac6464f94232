"""How finely a fit works. In 2D and 3D its cost goes with a high power of the band and of the solver's digits."""

import copy

from ...forward.planning import Plan
from ...media.medium import slowness
from ...media.series import Series
from ..basis import MOST, Basis, CurvedBasis
from ..observations import Observations

# Data see detail up to twice the wavenumber at which the sources fall to this share of their amplitude.
VISIBLE = 1e-3
# The solver's tolerance, and that where digits cost most. It is relative to the differences, and so bounds the result.
_ENOUGH, _LOOSEST = 1e-4, 1e-3
# So many unknowns hold all that matters to that accuracy, and their eigenvalues take a fraction of a second.
_UNKNOWNS = 900
# A long series gets this multiple of its size.
_PER_MODE = 4
# A curved body has so many for each axis. None is spent on corners, but each costs a sum over all points.
_PER_AXIS = 300


def is_fine(observed: Observations) -> bool:
    """Whether all digits are within reach at little cost: on a line, or from a survey of a box."""
    return observed.box.ndim == 1 or (observed.designed is not None and observed.body is observed.box)


def coarsened(observed: Observations, loosest: bool = False) -> Observations:
    """The same data under a looser solver. The background's response is taken from them at full accuracy first."""
    if observed.box.ndim == 1:
        return observed
    coarse = copy.copy(observed)
    coarse.differences = observed.differences
    coarse.tolerance = max(observed.tolerance, _LOOSEST if loosest or observed.box.ndim == 3 else _ENOUGH)
    coarse.plan = Plan(observed.sources, observed.layout, coarse.tolerance)
    return coarse


def basis_for(observed: Observations, series: Series, band: float, fine: bool) -> Basis:
    """The unknowns that waves up to a frequency see."""
    wavenumber = 2 * band * slowness(observed.background)
    if fine:
        return Basis(series, wavenumber)
    if observed.body is observed.box:
        return Basis(series, wavenumber, min(max(_UNKNOWNS, _PER_MODE * series.size), MOST))
    return CurvedBasis(series, wavenumber, _PER_AXIS * observed.box.ndim)
