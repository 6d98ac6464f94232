"""The Fourier transform of ρ̇, as each probe or pair of probes estimates it."""

import numpy as np
import xarray as xr

from ...errors import InputError
from ..data.corrections import prepared
from ..data.observations import Observations
from ..findings import announce, with_findings
from .lattice import PAIR_FORM, SQUARE_FORM
from .loss import without_loss
from .moments import Moments


def fourier_transform(data: xr.Dataset, *, noise_std: float | xr.DataArray | None = None) -> xr.Dataset:
    """F[ρ̇](ξ) = ∫ ρ̇ e^{−iξ·x} dx from the responses to plane, outgoing or CGO probes, with nothing fitted.

    The complex `transform` is the moment ∫ ρ̇ φ₁ φ₂ of each `pair`, whose product is e^{−iξ·x} times the factors
    (1 + r) of any remainders. `transform_std` is the root of its variance due to noise. The coordinates are `xi`
    and `lam`, and `l` or `R`.
    """
    observed = Observations.read(data, noise_std=noise_std)
    records, cases = without_loss(prepared(observed)), observed.cases
    if records.designed is None or "wave_vector" not in data.variables:
        raise InputError(
            'these probes have no wave vectors of their own: design with probes="plane", "outgoing" or "cgo", '
            "or take the moments of all their pairs from analysis.probe_moments"
        )
    moments = Moments(records, None)
    form = SQUARE_FORM if moments.group == 1 else PAIR_FORM
    form = form + form.T
    vectors = moments.designed.per_group("wave_vector", "axis")
    transform = np.tensordot(moments.halves, form, 2) * np.exp(1j * vectors @ np.mean(records.box.limits, 1))
    roots = (moments.noise_roots(case) for case in range(len(transform)))
    variance = np.array([(np.abs(form @ root * sigma[..., None]) ** 2).sum((1, 2, 3)) for root, sigma in roots])
    coords = {name: ("pair", moments.designed.per_group(name)) for name in ("lam", "l", "R") if name in data.variables}
    dims, shape = (*cases.sizes, "pair"), (*cases.sizes.values(), -1)
    result = xr.Dataset(
        {"transform": (dims, transform.reshape(shape)), "transform_std": (dims, np.sqrt(variance).reshape(shape))},
        {"xi": (("pair", "axis"), -vectors), **coords, **cases.coords},
    )
    return announce(with_findings(result, (finding.text for finding in moments.findings)))
