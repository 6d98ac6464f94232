"""The weighted least-squares fit to all samples."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from ...errors import warn
from ...forward.propagator import TraceMap
from ...forward.records import rms
from ...forward.spectrum import blend_weights
from ...media.medium import slowness
from ...numerics.chunks import is_lazy, over_chunks
from ...numerics.tensor import Array
from ...numerics.work import progress
from ..basis import Basis
from ..estimate import Estimate, noise_factor
from ..method import Options
from ..misfit import unexplained
from ..observations import Observations
from ..regularize import Normal, factor, split_penalty
from .jacobian import Jacobian
from .limits import series_to_fit

_MOST_STEPS = 60
_DOUBT = 0.02


def whitening(noise: Array, size: Array) -> Array:
    """1/σ for each record. Noise-free records, whose σ is round-off, are weighted by their size instead."""
    sigma = np.maximum(noise, 1e-6 * np.maximum(size, 1e-3 * size.max()))
    return 1 / np.where(sigma > 0, sigma, 1)


def _sizes(_: slice, __: Array, data: Array) -> Array:
    return rms(data)


def _first_pass(
    jacobian: Jacobian, weights: Array, mix: Array, part: slice, sources: Array, data: Array
) -> tuple[Array, Array]:
    pulled = jacobian.transpose(sources, data * weights[part, None, None] ** 2)
    return pulled, np.tensordot(mix[:, part] * weights[part], sources, 1)


def _normal_product(jacobian: Jacobian, forward: TraceMap, weights: Array, part: slice, sources: Array) -> Array:
    return jacobian.transpose(sources, forward(sources) * weights[part, None, None] ** 2)


def _fit(jacobian: Jacobian, observed: Observations, data: Any, noise: Array, size: Array) -> Estimate:
    """Minimize over a growing space of directions, each from the estimated normal matrix.

    This is the preconditioned conjugate gradient method, in a form that lets the penalty change between steps.
    The products with JᵀJ are exact, so the estimate's error costs steps and not accuracy.
    """
    basis, sources, weights = jacobian.basis, observed.sources, whitening(noise, size)
    samples = math.prod(data.shape[1:])
    count, total = samples * len(data), samples * float(np.sum((weights * size) ** 2))
    mix = blend_weights(len(data), jacobian.blend_counts()[0], seed=2)
    pulled, blended = zip(
        *over_chunks(partial(_first_pass, jacobian, weights, mix), [sources, data], "adjoint"), strict=True
    )
    vector, matrix = np.sum(pulled, 0), jacobian.normal_matrix(np.sum(blended, 0))
    guide = jacobian.guide(matrix)
    directions, images = np.empty((0, basis.size)), np.empty((0, basis.size))
    x, descent, residual = np.zeros(basis.size), vector, total
    promise, level, doubted = total, math.inf, math.inf
    for _ in progress(range(_MOST_STEPS), "least squares"):
        # An estimated matrix spreads what is still to be fitted over all unknowns, where it would pass for detail.
        doubt = 1e-3 * residual if jacobian.is_exact else _DOUBT * promise * count / basis.size
        if jacobian.is_exact or residual + doubt < level / 4 or doubt < residual / 300 < doubted:
            floor, level, doubted = max(1e-14 * total, doubt), residual + doubt, doubt
            penalty = split_penalty(Normal.about(x, guide, descent, residual, count, floor), basis)
            cholesky = factor(guide, penalty)
        step = scipy.linalg.cho_solve(cholesky, descent - penalty * x)
        promise = float(step @ (descent - penalty * x))
        within_noise = promise <= 1e-2 * basis.in_series.sum() * residual / count and doubted <= residual / 300
        change, length = (np.linalg.norm(v[basis.in_series]) for v in (step, x))
        if within_noise or change <= max(observed.tolerance, 1e-8) * length:
            break
        for _ in range(2):
            step -= (directions @ step) @ directions
        step /= np.linalg.norm(step)
        forward = jacobian.propagator.linearized_nd_map(basis.field(step), is_lazy(sources))
        image = np.sum(over_chunks(partial(_normal_product, jacobian, forward, weights), [sources], "step"), 0)
        directions, images = np.vstack([directions, step]), np.vstack([images, image])
        shares = np.linalg.lstsq((images + penalty * directions) @ directions.T, directions @ vector, rcond=1e-15)[0]
        x, descent = shares @ directions, vector - shares @ images
        residual = max(total - x @ (vector + descent), 1e-14 * total)
    else:
        warn(f"the least-squares fit did not converge in {_MOST_STEPS} steps: ask for fewer modes")
    columns = np.eye(basis.size)[:, basis.in_series]
    covariance = scipy.linalg.cho_solve(factor(matrix, penalty), columns)[basis.in_series]
    scale = 1.0 if observed.noise_is_given else residual / max(count - basis.in_series.sum(), 1)
    expected = samples * float(np.sum((weights * noise) ** 2))
    excess = unexplained(residual, expected, count)
    return Estimate(
        basis.series, x[basis.in_series], noise_factor(scale * covariance), math.sqrt(excess / total) if total else 0.0
    )


def least_squares(observed: Observations, options: Options) -> list[Estimate]:
    options.refuse_iterates()
    series = series_to_fit(observed, options)
    summary, sizes = observed.scan(_sizes)
    basis = Basis(series, 2 * observed.plan.spectrum.band(1e-3) * slowness(observed.background))
    jacobian = Jacobian(observed.plan.propagator(observed.background, observed.scheme, "field"), basis)
    return [
        _fit(jacobian, observed, observed.differences[:, case], summary.noise[:, case], size)
        for case, size in enumerate(np.concatenate(sizes).T)
    ]
