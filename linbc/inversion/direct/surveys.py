"""The direct method on a survey: moments by the identity, then the series from the moments."""

import math

import numpy as np

from ...errors import one_of
from ...media.series import Series
from ...numerics.tensor import Array
from ...numerics.work import slices
from ..basis import Basis
from ..data.records import Records
from ..estimate import Estimate
from ..findings import UNEXPLAINED, Finding
from ..options import Options
from .fan import FanEstimator, fan_series, widest_series
from .lattice import complete_series, pair_estimator, plane_wave_estimator
from .misfit import linear_misfits
from .moments import Estimator, Moments
from .noise import Dense, propagated
from .products import Nodes, Products, reached_series
from .redundancy import beyond_shared_noise, from_means

_REMEDIES = {"outgoing": "give several larger l", "cgo": "raise R or lower lam"}
_KINDS = ("plane", "fan", "helmholtz", "outgoing", "cgo")
# A bias of the probes above this fraction of the result is reported.
_MOST_BIAS = 0.05
# Values of probes to hold at a time.
_BATCH = 1 << 22


def _scatter(moments: Moments, series: Series) -> list[float]:
    return [from_means(series, *moments.means(case)) for case in range(len(moments.halves))]


def _estimators(
    moments: Moments, records: Records, series: Series, exact: bool
) -> tuple[Series, list[Estimator], list[float]]:
    """The series that the probes reach, and for each case an estimator of it and the error that the moments raise."""
    cases = range(len(moments.halves))
    if one_of(moments.kind, _KINDS, "kind of probes") == "helmholtz":
        rho, q = records.background.rho, records.background.q
        series = reached_series(series, records.background, float(moments.lam.max()), exact)
        basis = Basis(series, 2 * math.sqrt(max(moments.lam.max() * rho.bounds[1] - q.bounds[0], 0)))
        products = Products(basis, moments.targets())
        fits = [products.estimator(moments.halves[i], moments.variances(i), records.tolerance) for i in cases]
        return series, [Dense(matrix) for matrix, _ in fits], [error for _, error in fits]
    if moments.kind == "fan":
        series = fan_series(series, moments.wavenumber, exact)
        return series, [FanEstimator(moments, series, records.tolerance)] * len(cases), _scatter(moments, series)
    vectors = moments.designed.per_group("wave_vector", "axis")
    series = complete_series(vectors, series, exact, moments.kind != "plane")
    if moments.kind == "plane":
        estimator = plane_wave_estimator(series, vectors, np.einsum("gaa->g", moments.variances(None)))
    else:
        estimator = pair_estimator(
            series, vectors, moments.designed.per_group("l" if moments.kind == "outgoing" else "R")
        )
    return (
        series,
        [estimator] * len(cases),
        _scatter(moments, series) if moments.kind == "plane" else [0.0] * len(cases),
    )


def estimators_for(moments: Moments, records: Records, series: Series, exact: bool) -> tuple[list[Array], list[float]]:
    """The same as matrices W with coefficients = Σ W · X, for the few probes of a line."""
    _, estimators, errors = _estimators(moments, records, series, exact)
    units = np.eye(moments.halves[0].size).reshape(moments.halves.shape[1:] * 2)
    return [estimator(units) for estimator in estimators], errors


def _bias(moments: Moments, series: Series, estimator: Estimator, coefficients: Array) -> float:
    """The relative error that the probes' remainders would cause if the result, within the body, were the truth."""
    targets = moments.targets()
    nodes = Nodes(series.body, targets.shape[2:], [len(series.legendre)] * series.box.ndim)
    factors = [series.values(x) for x in nodes.points]
    truth = nodes.evaluate(factors, coefficients.reshape(series.shape))
    batches = (nodes.probes(targets[part]) for part in slices(len(targets), _BATCH // (truth.size * targets.shape[1])))
    groups = (values for batch in batches for values in batch.reshape(truth.size, -1, targets.shape[1]).swapaxes(0, 1))
    halves = np.array([(values.T * (truth * nodes.weights).ravel()) @ values for values in groups]) / 2
    expected = nodes.integrate(factors, truth[..., None]).ravel() / series.box.jacobian
    return float(np.linalg.norm(estimator(halves) - expected) / (np.linalg.norm(expected) or 1))


def _fan_misfits(moments: Moments, records: Records, series: Series) -> list[float]:
    """All of a fan's waves see more than the series holds, so its data are held against all that they see."""
    widest = widest_series(series, moments.wavenumber)
    estimator = FanEstimator(moments, widest, records.tolerance)
    coefficients = [estimator(x) for x in moments.halves]
    return linear_misfits(records, moments.summary, widest, coefficients, math.sqrt(moments.lam[0]))


def from_survey(records: Records, options: Options) -> list[Estimate]:
    series, exact = options.series_on(records.body), options.modes_are_given
    moments = Moments(records, options.form)
    series, estimators, errors = _estimators(moments, records, series, exact)
    coefficients = [estimator(x) for estimator, x in zip(estimators, moments.halves, strict=True)]
    if moments.kind == "fan":
        misfits = _fan_misfits(moments, records, series)
    else:
        misfits = linear_misfits(records, moments.summary, series, coefficients)
    estimates = []
    for case, estimator in enumerate(estimators):
        noise, sampled = propagated(moments, estimator, case, series.size)
        error, findings = errors[case], moments.findings
        extras: dict[str, tuple[tuple[str, ...], float]] = {}
        if moments.kind == "helmholtz":
            error = beyond_shared_noise(error, series, float(np.sum(noise**2)), len(errors))
        if not (are_plane := moments.kind in ("plane", "fan")):
            extras["bias"] = ((), bias := _bias(moments, series, estimator, coefficients[case]))
            remedy = _REMEDIES.get(moments.kind, "keep all, or lower the noise")
            findings += (Finding(f"these probes bias the result by about {bias:.0%}: {remedy}"),) * (bias > _MOST_BIAS)
        findings += (Finding(UNEXPLAINED, error),)
        estimates.append(
            Estimate(
                series, coefficients[case], noise, misfits[case], findings, sampled, extras, is_redundant=are_plane
            )
        )
    return estimates
