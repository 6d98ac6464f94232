"""What boundary data say of ρ̇ before anything is fitted."""

import xarray as xr

from ..inversion.direct.loss import without_loss
from ..inversion.direct.moments import Moments
from ..inversion.observations import Observations


def probe_moments(data: xr.Dataset) -> xr.DataArray:
    """The moments ∫ ρ̇ φ_a φ_b dx of a survey's probes, from its responses by the boundary identity.

    They are linear in `response_dot`, and lie over `(..., group, a, b)`. A group is the `data.attrs["group"]`
    consecutive probes that the method pairs with each other, at one `lam`. Within it, a and b count the real probes:
    2p is the real part of probe p, and 2p + 1 its imaginary part.
    """
    observed = without_loss(Observations(data, noise_std=0))
    moments = Moments(observed, None)
    values = moments.halves + moments.halves.swapaxes(-1, -2)
    return xr.DataArray(
        values.reshape(*observed.cases.values(), *values.shape[1:]),
        {"lam": ("group", moments.lam), **observed.case_coords},
        (*observed.cases, "group", "a", "b"),
        "moment",
    )
