"""What boundary data say of ρ̇ before anything is fitted."""

import xarray as xr

from ..errors import warn
from ..inversion.data.corrections import prepared
from ..inversion.data.observations import Observations
from ..inversion.direct.loss import without_loss
from ..inversion.direct.moments import Moments


def probe_moments(data: xr.Dataset) -> xr.DataArray:
    """The moments ∫ ρ̇ φ_a φ_b dx of a survey's probes, from its responses by the boundary identity.

    They are linear in `response_dot`, and lie over `(..., group, a, b)`. A group is the `data.attrs["group"]`
    consecutive probes that the method pairs with each other, at one `lam`. Within it, a and b count the real probes:
    2p is the real part of probe p, and 2p + 1 its imaginary part.
    """
    observed = Observations.read(data, noise_std=0)
    moments = Moments(without_loss(prepared(observed)), None)
    for finding in moments.findings:
        warn(finding.text)
    values = moments.halves + moments.halves.swapaxes(-1, -2)
    return xr.DataArray(
        values.reshape(*observed.cases.sizes.values(), *values.shape[1:]),
        {"lam": ("group", moments.lam), **observed.cases.coords},
        (*observed.cases.sizes, "group", "a", "b"),
        "moment",
    )
