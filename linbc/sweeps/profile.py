"""From a sweep to the impedance along its line."""

import contextlib
import math

import numpy as np
import xarray as xr

from ..errors import InputError, one_of, positive
from ..inversion.findings import announce, with_findings
from ..numerics.work import serial_blas
from .direct import direct_profile, through_delay
from .folding import unfolded_profile
from .nonlinear import fitted_profile
from .sweep import Sweep


def impedance_profile(
    sweep: xr.Dataset, *, port: int | tuple[int, int] = 1, method: str = "direct", speed: float | None = None
) -> xr.Dataset:
    """The `impedance` and `impedance_std` of a line or a pipe over `delay`, the one-way time from a port in seconds.

    `method` is "direct", the boundary control method on that port's reflection, or "nonlinear", which starts from it
    and fits all ports, with the `loss_tangent` and the `total_delay`. `speed` adds the coordinate `distance`.
    Where the frequencies lie so far apart that echoes fold back, both fit uniform sections, and the attribute `method`
    is "nonlinear". A pair of ports, such as `port=(1, 3)`, gives the differential impedance between them.

    The attribute `end` says what ends the profile, and `bandwidth` is the highest frequency that was used, in Hz. A
    profile that may be wrong gives an `AccuracyWarning`, and keeps its text in the attribute `findings`.
    """
    is_direct = one_of(method, ("direct", "nonlinear"), "method") == "direct"
    speed = None if speed is None else positive(speed, "speed")
    whole = Sweep.of(sweep)
    seen, ports, findings = whole.seen_from(port), np.array(port, int), []
    if ports.size == 2 < whole.s.shape[1] and whole.far_end(ports[0]) == ports[1]:
        findings.append(
            f"ports {ports[0]} and {ports[1]} are the ends of one conductor: give two at the pair's near end"
        )
    through = through_delay(seen)
    # NumPy's and SciPy's pools of threads hinder each other on small matrices.
    with serial_blas():
        profile, far = unfolded_profile(seen, through), None
        if not is_direct and (profile.findings or not profile.is_fitted):
            with contextlib.suppress(InputError):
                far = None if through is None or profile.is_fitted else direct_profile(seen.seen_from(2), through)
            profile = fitted_profile(seen, profile, far, through)
    impedance = seen.reference * np.exp(profile.logarithm)
    variables = {"impedance": ("delay", impedance), "impedance_std": ("delay", impedance * profile.std)}
    numbers = {"total_delay": profile.total, "bandwidth": profile.band / (2 * math.pi), **profile.extras}
    coords = {"delay": ("delay", profile.delay, {"units": "s"})}
    if speed is not None:
        coords["distance"] = ("delay", speed * profile.delay, {})
    attrs = {"method": "nonlinear" if profile.is_fitted else "direct", "port": ports.tolist(), "end": profile.end}
    result = xr.Dataset({**variables, **numbers}, coords, attrs)
    return announce(with_findings(result, findings + [finding.text for finding in profile.findings]))
