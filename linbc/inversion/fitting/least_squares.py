"""The weighted least-squares fit to all samples."""

import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from ...errors import warn
from ...forward.planning import Plan
from ...forward.propagator import TraceMap
from ...forward.records import rms
from ...forward.spectrum import encoding_weights
from ...forward.tones import TonePlan
from ...media.series import Series
from ...numerics import fft
from ...numerics.chunks import is_lazy, listed, sum_chunks
from ...numerics.tensor import Array
from ...numerics.work import progress
from ..estimate import Estimate, noise_factor
from ..method import Options
from ..misfit import unexplained
from ..observations import Observations, Summary, masked, used_share
from ..regularize import Normal, factor, split_penalty
from ..transducers import transducers_at
from .economy import VISIBLE, basis_for, coarsened, is_fine
from .jacobian import Jacobian
from .limits import series_to_fit
from .tones import basis_at, dies_out, last_tones, tones_at
from .uncertainty import Posterior, mimicked
from .whitening import Whitener, are_alike, audible, is_level, residual_power, whitener_for

# Fits take a few steps with an exact normal matrix, and some tens with an estimated one.
_MOST_STEPS = 60
# No record's noise counts as less than this share of its size, nor its size as less than this share of the largest.
_QUIETEST, _FAINTEST = 1e-6, 1e-3
# The tolerance of the solver for an estimated normal matrix, far below the error of the estimate.
_ROUGH = 1e-3
# While steps go on, this share of the misfit counts as noise if the matrix is exact,
_EXACT_DOUBT = 1e-3
# and otherwise this share of what the last step promised, on each unknown: about the estimate's squared error.
_DOUBT = 0.02
# With an exact matrix the penalty is chosen anew in the first steps. Later it could swing between two choices.
_FREE_STEPS = 8
# Otherwise that is done when misfit and doubt have fallen by this factor,
_FALL = 4
# and a last time when the doubt is below this share of the misfit.
_SETTLED = 1 / 300
# Steps end when they would move the series by this share of its variance due to noise, or by this share of itself.
_WITHIN_NOISE, _LEAST_CHANGE = 1e-2, 1e-8
# Under a loose solver, changes below this multiple of its tolerance only fit its error.
_COARSE_CHANGE = 2
# A misfit beyond the noise is the model's error once a step gains less than this share of it. A change of the series by
# this share of that relative misfit only fits the error.
_LEVEL, _SLIGHT = 0.01, 0.05
# The squared misfit is a difference, which is round-off below this share of the data's squares.
_LEAST_SQUARES = 1e-14
# Directions are dropped only where their system is singular to round-off.
_RCOND = 1e-15
# Weights follow the residual's spectrum so many times at most, unless the fit leaves less than this share anyway.
_REWEIGHTINGS, _EXACT = 6, 1e-4


@dataclass(frozen=True)
class _Solution:
    posterior: Posterior
    misfit: float
    left: float
    """The share of the data that is not fitted, their noise included."""


def whitening(noise: Array, size: Array) -> Array:
    """1/σ for each record. Noise-free records, whose σ is round-off, are weighted by their size instead."""
    sigma = np.maximum(noise, _QUIETEST * np.maximum(size, _FAINTEST * size.max()))
    return 1 / np.where(sigma > 0, sigma, 1)


def sizes_of(data: Array, used: Array) -> Array:
    """The root mean square of the used traces of each record (record, ..., t, boundary)."""
    return (rms(masked(data, used)).T / np.sqrt(used_share(used))).T


def _pulled(jacobian: Jacobian, weights: Array, part: slice, sources: Array, data: Array) -> Array:
    """JᵀW²d."""
    return jacobian.transpose(sources, masked(data, jacobian.used[part]) * weights[part, None, None] ** 2)


def _first_pass(
    jacobian: Jacobian, weights: Array, mix: Array, part: slice, sources: Array, data: Array
) -> tuple[Array, Array]:
    return _pulled(jacobian, weights, part, sources, data), np.tensordot(mix[:, part] * weights[part], sources, 1)


def _normal_product(jacobian: Jacobian, forward: TraceMap, weights: Array, part: slice, sources: Array) -> Array:
    return _pulled(jacobian, weights, part, sources, forward(sources))


def _sizes(used: Array, part: slice, _: Array, data: Array) -> Array:
    return sizes_of(data, used[part])


def _for_matrix(jacobian: Jacobian, observed: Observations) -> Jacobian:
    """A normal matrix that is only estimated does not deserve the accurate solver."""
    if jacobian.is_exact or observed.tolerance >= _ROUGH or not is_fine(observed):
        return jacobian
    plan, medium = Plan(observed.sources, observed.layout, _ROUGH), observed.background
    return Jacobian(
        plan.on(medium, plan.resolve(medium, observed.scheme, "field").space), jacobian.basis, jacobian.used
    )


def _fit(jacobian: Jacobian, observed: Observations, data: Any, noise: Array, size: Array) -> _Solution:
    """Minimize over a growing space of directions, each from the estimated normal matrix.

    This is the preconditioned conjugate gradient method, in a form that lets the penalty change between steps.
    The products with JᵀJ are exact, so the estimate's error costs steps and not accuracy.
    """
    basis, sources, weights = jacobian.basis, observed.sources, whitening(noise, size)
    samples = observed.layout.nt * observed.used.sum(1)
    count, total = int(samples.sum()), float(samples @ (weights * size) ** 2)
    blends = jacobian.blend_counts()
    mix = encoding_weights(len(data), blends[0], seed=2)
    vector, blended = sum_chunks(partial(_first_pass, jacobian, weights, mix), [sources, data], "adjoint")
    matrix = _for_matrix(jacobian, observed).normal_matrix(blended, blends[1])
    guide = jacobian.guide(matrix) if is_fine(observed) else matrix
    directions, images = np.empty((0, basis.size)), np.empty((0, basis.size))
    x, descent, residual = np.zeros(basis.size), vector, total
    promise, level, doubted = total, math.inf, math.inf
    start: Array | None = None
    enough = max(observed.tolerance * (1 if is_fine(observed) else _COARSE_CHANGE), _LEAST_CHANGE)
    expected, before = float(samples @ (weights * noise) ** 2), total
    for taken in progress(range(_MOST_STEPS), "least squares"):
        # An estimated matrix spreads what is still to be fitted over all unknowns, where it would pass for detail.
        doubt = _EXACT_DOUBT * residual if jacobian.is_exact else _DOUBT * promise * count / basis.size
        free = jacobian.is_exact and taken < _FREE_STEPS
        if free or residual + doubt < level / _FALL or doubt < _SETTLED * residual < doubted:
            floor, level, doubted = max(_LEAST_SQUARES * total, doubt), residual + doubt, doubt
            penalty = split_penalty(Normal.about(x, guide, descent, residual, count, floor), basis, start, shrink=True)
            cholesky, start = factor(guide, penalty), None if jacobian.is_exact else penalty
        step = scipy.linalg.cho_solve(cholesky, descent - penalty * x)
        promise = float(step @ (descent - penalty * x))
        within_noise = (
            promise <= _WITHIN_NOISE * basis.series.size * residual / count and doubted <= _SETTLED * residual
        )
        change, length = (np.linalg.norm(basis.to_series @ v) for v in (step, x))
        excess, gained, before = unexplained(residual, expected, count), abs(before - residual), residual
        if jacobian.is_exact:
            # More steps would only reshape what the data hardly see.
            stalled = not free and gained <= max(basis.series.size * residual / count, _EXACT_DOUBT * excess)
        else:
            stalled = gained <= _LEVEL * excess and total * change**2 <= excess * (_SLIGHT * length) ** 2
        if within_noise or stalled or change <= enough * length:
            break
        for _ in range(2):
            step -= (directions @ step) @ directions
        step /= np.linalg.norm(step)
        forward = jacobian.propagator.linearized_nd_map(basis.field(step), is_lazy(sources))
        image = sum_chunks(partial(_normal_product, jacobian, forward, weights), [sources], "step")
        directions, images = np.vstack([directions, step]), np.vstack([images, image])
        shares = np.linalg.lstsq((images + penalty * directions) @ directions.T, directions @ vector, rcond=_RCOND)[0]
        x, descent = shares @ directions, vector - shares @ images
        residual = max(total - x @ (vector + descent), _LEAST_SQUARES * total)
    else:
        warn(f"the least-squares fit did not converge in {_MOST_STEPS} steps: ask for fewer modes")
    variance = 1.0 if observed.noise_is_given else residual / max(count - basis.series.size, 1)
    normal = Normal.about(x, matrix, descent, residual, count, floor)
    excess = unexplained(residual, expected, count)
    posterior = Posterior(normal, basis, x, penalty, basis.to_series, variance)
    return _Solution(posterior, math.sqrt(excess / total) if total else 0.0, math.sqrt(residual / (total or 1)))


def _jacobian(observed: Observations, series: Series, band: float) -> Jacobian:
    basis = basis_for(observed, series, band, is_fine(observed))
    return Jacobian(observed.plan.propagator(observed.background, observed.scheme, "field"), basis, observed.used)


def _filtered(observed: Observations, whiten: Whitener, data: Array, noise: Array, like: Jacobian) -> _Solution:
    """The fit to sources and data that have passed a filter."""
    filtered = copy.copy(observed)
    filtered.sources = whiten(np.asarray(observed.sources, dtype=float))
    filtered.plan, data = Plan(filtered.sources, observed.layout, observed.tolerance), whiten.noisy(data, noise)
    jacobian = Jacobian(filtered.plan.on(observed.background, like.propagator.space), like.basis, observed.used)
    return _fit(jacobian, filtered, data, noise, sizes_of(data, observed.used))


def _reweighted(observed: Observations, data: Array, levels: Array, first: _Solution, plain: Jacobian) -> _Solution:
    """Weight each frequency by what the fit leaves there.

    A pulse's spectrum spans decades, and so does the error of the linearization, which follows it. Taken for white
    noise, that error would drown the pulse's weak frequencies, on which the large scales of the result rest.
    """
    sources, dt, solution = np.asarray(observed.sources, dtype=float), observed.layout.dt, first
    band = audible(sources / levels[:, None, None], dt)
    assumed = np.ones(fft.fast_length(observed.layout.nt) // 2 + 1)
    for _ in range(_REWEIGHTINGS):
        predicted = plain.propagator.linearized_nd_map(plain.basis.field(solution.posterior.x))(sources)
        power = residual_power(masked(data - predicted, observed.used) / levels[:, None, None], dt)
        if is_level(power, band) if solution is first else are_alike(power, assumed, band):
            break
        whiten, assumed = Whitener(observed.layout.nt, power, band), power
        solution = _filtered(observed, whiten, data, levels, plain)
    return replace(solution, misfit=first.misfit)


def _estimate(series: Series, solution: _Solution) -> Estimate:
    posterior = solution.posterior
    left = mimicked(solution.misfit**2 * posterior.normal.total, posterior.basis)
    posterior = replace(posterior, variance=posterior.variance + left)
    posterior.check()
    noise = noise_factor(posterior.covariance)
    return Estimate(series, posterior.transfer @ posterior.x, noise, solution.misfit, holds_detail=True)


def _at_tones(observed: Observations, series: Series, summary: Summary, case: int) -> Estimate:
    tones = tones_at(observed, last_tones(observed, series, summary, case))
    colour = np.sqrt(summary.colour(tones.s.imag)[case])
    view, gains = copy.copy(observed), transducers_at(observed, tones.s).gains[case]
    view.tolerance, view.layout = max(observed.tolerance, _ROUGH), replace(observed.layout, nt=2 * len(tones.s))
    view.sources, data = (
        np.asarray(tones.analysis(observed.layout, factor / colour) @ traces)
        for factor, traces in ((gains, observed.sources), (1, observed.differences[:, case]))
    )
    propagator = TonePlan(observed.plan, tones, view.tolerance).propagator(view.background, view.scheme, "trace")
    jacobian = Jacobian(propagator, basis_at(observed, series, tones.s.imag.max()), observed.used)
    return _estimate(series, _fit(jacobian, view, data, summary.noise[:, case], sizes_of(data, observed.used)))


def least_squares(observed: Observations, options: Options) -> list[Estimate]:
    options.refuse_iterates()
    series = series_to_fit(observed, options)
    summary, sizes = observed.scan(listed(partial(_sizes, observed.used)))
    if dies_out(observed, summary):
        return [_at_tones(observed, series, summary, case) for case in range(len(summary.colours))]
    observed = observed if is_fine(observed) else coarsened(observed)
    jacobian, estimates = _jacobian(observed, series, observed.plan.spectrum.band(VISIBLE)), []
    for case, size in enumerate(np.concatenate(sizes).T):
        data, noise = observed.differences[:, case], summary.noise[:, case]
        if whiten := whitener_for(observed, summary, case):
            solution = _filtered(observed, whiten, data, noise, jacobian)
        else:
            solution = _fit(jacobian, observed, data, noise, size)
        if (
            observed.designed is None
            and observed.box.ndim == 1
            and solution.left > _EXACT
            and not observed.noise_is_given
        ):
            solution = _reweighted(
                observed, np.asarray(data, dtype=float), 1 / whitening(noise, size), solution, jacobian
            )
        estimates.append(_estimate(series, solution))
    return estimates
