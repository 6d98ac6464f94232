"""What boundary data say of ρ̇ before anything is fitted."""

import xarray as xr

from ..errors import InputError
from ..inversion.direct.moments import Moments, is_survey
from ..inversion.observations import Observations
from ..surveys.probes import background_of


def probe_moments(data: xr.Dataset) -> xr.DataArray:
    """The moments ∫ ρ̇ φ_a φ_b dx of a survey's probes, from its responses by the boundary identity.

    They are linear in `response_dot`, and lie over `(..., group, a, b)`. A group is the `data.attrs["group"]`
    consecutive probes that the method pairs with each other, at one `lam`. Within it, a and b count the real probes:
    2p is the real part of probe p, and 2p + 1 its imaginary part.
    """
    background = background_of(data, None)
    if not is_survey(data):
        raise InputError("these data are not a survey's: add the responses to what linbc.design gives")
    seen = Observations(data, background, "chebyshev", noise_std=0)
    moments = Moments(data, seen, None)
    values = moments.halves + moments.halves.swapaxes(-1, -2)
    return xr.DataArray(
        values.reshape(*seen.cases.values(), *values.shape[1:]),
        {"lam": ("group", moments.lam), **seen.case_coords},
        (*seen.cases, "group", "a", "b"),
        "moment",
    )
