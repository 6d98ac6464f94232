"""The direct method on a survey: moments by the identity, then the series from the moments."""

import math

import numpy as np

from ...errors import one_of, warn
from ...media.series import Series
from ...numerics.tensor import Array
from ..basis import Basis
from ..doubt import beyond_noise, from_means
from ..estimate import Estimate
from ..method import Options
from ..misfit import linear_misfits
from ..observations import Observations
from .fan import FanEstimator, fan_series, widest_series
from .lattice import complete_series, pair_estimator, plane_wave_estimator
from .moments import Estimator, Moments
from .noise import Dense, propagated
from .products import Nodes, Products, reached_series

_KINDS = ("plane", "fan", "helmholtz", "outgoing", "cgo")
_BIAS_ALARM = 0.05


def _scatter(moments: Moments, series: Series) -> list[float]:
    return [from_means(series, *moments.means(case)) for case in range(len(moments.halves))]


def _estimators(
    moments: Moments, observed: Observations, series: Series, exact: bool
) -> tuple[Series, list[Estimator], list[float]]:
    """The series that the probes reach, and for each case an estimator of it and the doubt that the moments raise."""
    cases = range(len(moments.halves))
    if one_of(moments.kind, _KINDS, "kind of probes") == "helmholtz":
        rho, q = observed.background.rho, observed.background.q
        series = reached_series(series, observed.background, float(moments.lam.max()), exact)
        basis = Basis(series, 2 * math.sqrt(max(moments.lam.max() * rho.bounds[1] - q.bounds[0], 0)))
        products = Products(basis, moments.targets())
        fits = [products.estimator(moments.halves[i], moments.variances(i), observed.tolerance) for i in cases]
        return series, [Dense(matrix) for matrix, _ in fits], [doubt for _, doubt in fits]
    if moments.kind == "fan":
        series = fan_series(series, moments.wavenumber, exact)
        return series, [FanEstimator(moments, series, observed.tolerance)] * len(cases), _scatter(moments, series)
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


def estimators_for(
    moments: Moments, observed: Observations, series: Series, exact: bool
) -> tuple[list[Array], list[float]]:
    """The same as matrices W with coefficients = Σ W · X, for the few probes of a line."""
    _, estimators, doubts = _estimators(moments, observed, series, exact)
    units = np.eye(moments.halves[0].size).reshape(moments.halves.shape[1:] * 2)
    return [estimator(units) for estimator in estimators], doubts


def _bias(moments: Moments, series: Series, estimator: Estimator, coefficients: Array) -> float:
    """The relative error that the probes' remainders would cause if the result, within the body, were the truth."""
    targets = moments.targets()
    nodes = Nodes(series.body, targets.shape[2:], [len(series.legendre)] * series.box.ndim)
    factors = [series.values(x) for x in nodes.points]
    truth = nodes.evaluate(factors, coefficients.reshape(series.shape))
    groups = (nodes.probes(group).reshape(truth.size, -1) for group in targets)
    halves = np.array([(values.T * (truth * nodes.weights).ravel()) @ values for values in groups]) / 2
    expected = nodes.integrate(factors, truth[..., None]).ravel() / series.box.jacobian
    return float(np.linalg.norm(estimator(halves) - expected) / (np.linalg.norm(expected) or 1))


def _fan_misfits(moments: Moments, observed: Observations, series: Series) -> list[float]:
    """All of a fan's waves see more than the series holds, so its data are held against all that they see."""
    widest = widest_series(series, moments.wavenumber)
    estimator = FanEstimator(moments, widest, observed.tolerance)
    coefficients = [estimator(x) for x in moments.halves]
    return linear_misfits(observed, moments.summary, widest, coefficients, math.sqrt(moments.lam[0]))


def from_survey(observed: Observations, options: Options) -> list[Estimate]:
    series, exact = options.series_for(observed), options.modes is not None
    moments = Moments(observed, options.form)
    series, estimators, doubts = _estimators(moments, observed, series, exact)
    coefficients = [estimator(x) for estimator, x in zip(estimators, moments.halves, strict=True)]
    if moments.kind == "fan":
        misfits = _fan_misfits(moments, observed, series)
    else:
        misfits = linear_misfits(observed, moments.summary, series, coefficients)
    estimates = []
    for case, estimator in enumerate(estimators):
        noise, sampled = propagated(moments, estimator, case, series.size)
        doubt, checked = doubts[case], moments.kind in ("plane", "fan")
        if moments.kind == "helmholtz":
            doubt = beyond_noise(doubt, series, float(np.sum(noise**2)), len(doubts))
        estimates.append(
            Estimate(series, coefficients[case], noise, misfits[case], sampled=sampled, doubt=doubt, checked=checked)
        )
    if moments.kind not in ("plane", "fan"):
        biases = [_bias(moments, series, w, c) for w, c in zip(estimators, coefficients, strict=True)]
        for estimate, bias in zip(estimates, biases, strict=True):
            estimate.extras["bias"] = ((), bias)
        if max(biases) > _BIAS_ALARM:
            remedy = {"outgoing": "give several larger l", "cgo": "raise R or lower lam"}.get(moments.kind)
            warn(f"these probes bias the result by about {max(biases):.0%}: {remedy or 'keep all, or lower the noise'}")
    return estimates
