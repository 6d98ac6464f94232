"""Running fits: their size, their start from an earlier result, their progress, checkpoints and Ctrl-C."""

import contextlib
import time
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...bodies.protocol import Body
from ...errors import InputError
from ...media.coefficients import as_field
from ...media.field import Field
from ...media.series import Series
from ...numerics.work import progress, require_memory
from ..core.quadratic import MOST_DENSE
from ..data.observations import Cases
from ..options import Options
from .inversion import Inversion

# Bytes for each entry of a dense normal matrix: six copies.
_PER_ENTRY = 48
# A start is held above this fraction of its largest value, since it may have rung down to zero.
_START_FLOOR = 1e-2
# Checkpoints that take more than so many seconds are spaced out, to take this fraction of the time.
_QUICK, _SAVING = 1.0, 0.2


def series_to_fit(body: Body, options: Options) -> Series:
    series = options.series_on(body)
    entries = max(min(series.size, MOST_DENSE), series.shape[0]) ** 2 + series.size * series.shape[0]
    require_memory(_PER_ENTRY * entries, f"a fit of {series.size:,} coefficients", "ask for fewer modes")
    return series


def resume(inversion: Inversion, start: xr.Dataset, cases: Cases, case: int) -> None:
    """Go on from an earlier result: from its exact iterate and its band if it has them, else from its rho."""
    if not isinstance(start, xr.Dataset) or "rho" not in start.variables:
        raise InputError("start must be a result of reconstruct, or a dataset with rho")
    own, fit, body = start.isel(cases.index(case), missing_dims="ignore"), inversion.fit, inversion.series.body
    if "iterate" in own.variables:
        rho = Field.polynomial(own["iterate"].transpose(*(f"iterate_{axis}" for axis in body.box.axes)).values)
        fit.history = list(zip(own["band_history"].values.tolist(), own["misfit_history"].values.tolist(), strict=True))
        fit.band = fit.history[-1][0]
    else:
        rho = as_field(own["rho"].clip(min=_START_FLOOR * float(np.max(own["rho"]))), body, "start's rho")
    inversion.resume(rho, own)


def run(inversion: Inversion) -> None:
    for _ in progress(inversion.fit.follow(inversion.steps()), "Gauss–Newton steps"):
        pass


def run_all(fitted: Sequence[Inversion], options: Options) -> None:
    """After Ctrl-C they keep their last iterates, and their verdicts say so."""
    due = 0.0
    with contextlib.suppress(KeyboardInterrupt):
        for inversion in fitted:
            for _ in progress(inversion.fit.follow(inversion.steps()), "Gauss–Newton steps"):
                if options.checkpoint is not None and (began := time.monotonic()) >= due:
                    options.checkpoint([each.estimate() for each in fitted])
                    seconds = time.monotonic() - began
                    due = began + seconds / _SAVING if seconds > _QUICK else 0.0
