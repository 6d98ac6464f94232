"""The direct method on a survey: moments by the identity, then the series from the moments."""

import math

import numpy as np

from ...errors import one_of, warn
from ...media.series import Series
from ...numerics import legendre
from ...numerics.tensor import Array, outer
from ..basis import Basis
from ..estimate import Estimate, noise_factor
from ..method import Options
from ..misfit import linear_misfits
from ..observations import Observations
from .lattice import complete_series, pair_estimator, plane_wave_estimator
from .moments import Moments
from .products import Products, on_finer_nodes, reached_series

_BIAS_ALARM = 0.05


def estimators_for(moments: Moments, observed: Observations, series: Series, exact: bool) -> tuple[Series, list[Array]]:
    """The series that the probes reach, and for each case the W with coefficients = Σ W · X."""
    if one_of(moments.kind, ("plane", "helmholtz", "outgoing", "cgo"), "kind of probes") == "helmholtz":
        rho, q = observed.background.rho, observed.background.q
        series = reached_series(series, observed.background, float(moments.lam.max()), exact)
        basis = Basis(series, 2 * math.sqrt(max(moments.lam.max() * rho.bounds[1] - q.bounds[0], 0)))
        products = Products(basis, moments.targets())
        cases = enumerate(moments.halves)
        return series, [products.estimator(x, moments.variances(case), observed.tolerance) for case, x in cases]
    vectors = moments.designed.per_group("wave_vector", "axis")
    series = complete_series(vectors, series, exact, moments.kind != "plane")
    if moments.kind == "plane":
        estimator = plane_wave_estimator(series, vectors, np.einsum("gaa->g", moments.variances(None)))
    else:
        estimator = pair_estimator(
            series, vectors, moments.designed.per_group("l" if moments.kind == "outgoing" else "R")
        )
    return series, [estimator] * len(moments.halves)


def _bias(moments: Moments, series: Series, estimator: Array, coefficients: Array) -> float:
    """The relative error that the probes' remainders would cause if the result were the truth."""
    targets = moments.targets()
    counts = tuple(n + len(series.legendre) // 2 for n in targets.shape[2:])
    rules = [legendre.gauss(count) for count in counts]
    weighted = series.evaluate(coefficients, [nodes for nodes, _ in rules]) * outer([w for _, w in rules])
    groups = (on_finer_nodes(group, counts).reshape(weighted.size, -1) for group in targets)
    halves = np.array([(values.T * weighted.ravel()) @ values for values in groups]) * series.box.jacobian / 2
    return float(
        np.linalg.norm(np.tensordot(estimator, halves, 3) - coefficients) / (np.linalg.norm(coefficients) or 1)
    )


def from_survey(observed: Observations, options: Options) -> list[Estimate]:
    series, exact = options.series_for(observed), options.modes is not None
    moments = Moments(observed, options.form)
    series, estimators = estimators_for(moments, observed, series, exact)
    coefficients = moments.coefficients(estimators)
    misfits = linear_misfits(observed, moments.summary, series, coefficients)
    estimates = [
        Estimate(series, c, noise_factor(moments.covariance(estimators[i], i)), misfits[i])
        for i, c in enumerate(coefficients)
    ]
    if moments.kind != "plane":
        biases = [_bias(moments, series, w, c) for w, c in zip(estimators, coefficients, strict=True)]
        for estimate, bias in zip(estimates, biases, strict=True):
            estimate.extras["bias"] = ((), bias)
        if max(biases) > _BIAS_ALARM:
            remedy = {"outgoing": "give several larger l", "cgo": "raise R or lower lam"}.get(moments.kind)
            warn(f"these probes bias the result by about {max(biases):.0%}: {remedy or 'keep all, or lower the noise'}")
    return estimates
