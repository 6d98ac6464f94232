"""The three methods for shots and receivers apart. Each case is read and reconstructed on its own."""

import uuid
from collections.abc import Callable
from functools import partial

from ..errors import InputError
from .data.pairs import Pairs
from .direct.pairs import direct_from_pairs
from .estimate import Estimate
from .fitting.model import Model
from .fitting.of_pairs import OfPairs, model_for
from .fitting.running import resume, run, run_all, series_to_fit
from .options import Options


def _inversion(pairs: Pairs, model: Model, options: Options, is_linear: bool, case: int) -> OfPairs:
    inversion = OfPairs(pairs, case, model, is_linear, options)
    if options.start is not None:
        resume(inversion, options.start, pairs.cases, case)
    return inversion


def _estimate(method: str, make: Callable[[int], OfPairs], case: int) -> Estimate:
    inversion = make(case)
    if method == "direct":
        series = inversion.series
        return inversion.compared(
            direct_from_pairs(inversion.measurement.screened(), inversion.model.start, inversion.omega, series)
        )
    run(inversion)
    return inversion.estimate()


def estimates_of(pairs: Pairs, method: str, options: Options) -> list[Estimate]:
    """Cases that Dask holds go to its workers, one to each, unless they share a checkpoint."""
    if others := [name for name in options.unknown if name != "source"]:
        remedy = 'recover=["rho", "loss_tangent"]' if others[0] in ("damping", "loss_tangent") else 'unknown=["source"]'
        raise InputError(f"{others[0]} cannot be fitted with shots and receivers apart: use {remedy} instead")
    if options.unknown and pairs.name != "response":
        raise InputError("source cannot be told from rho_dot in response_dot: give the full response")
    model = model_for(pairs, series_to_fit(pairs.background.body, options))
    make, cases = partial(_inversion, pairs, model, options, method != "nonlinear"), range(len(pairs.cases))
    if pairs.is_lazy and len(cases) > 1 and options.checkpoint is None:
        import dask

        task = dask.delayed(
            partial(_estimate, method, make), name=f"estimate-{uuid.uuid4().hex}", pure=False, traverse=False
        )
        return list(dask.compute(*map(task, cases)))
    if method != "nonlinear":
        return [_estimate(method, make, case) for case in cases]
    run_all(fitted := [make(case) for case in cases], options)
    return [each.estimate() for each in fitted]
