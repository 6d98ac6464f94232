"""The one estimate of a result's error, and the one decision whether to warn of it."""

import math
from typing import NamedTuple

import numpy as np

from ...media.series import Series
from ...numerics.tensor import Array
from ..estimate import Estimate
from ..findings import NOTE, UNEXPLAINED, Finding

WRONG = 0.05
"""A result is warned of if it more likely than not errs by over this fraction of its size."""
SLIGHT = 0.007
"""An error below this fraction needs no closer look: it would take one seven times as large to matter."""
# The median of the error that noise causes, over its RMS: 0.67 with one degree of freedom, and 0.83 with two.
_MEDIAN = 0.75
# Detail beyond the modes, such as a ramp observed with one Fourier mode, leaves a misfit of up to about a quarter.
_DETAIL = 0.3
# So many deviations of a result may be noise, and so many of an error.
_NOISY, _CHANCE = 3.0, 2.0
# A check names the cause if it accounts for this fraction of the error.
_ACCOUNTS = 1 / 3
# The weight of the contrast's square among the terms of the second order.
_SQUARE = 0.7
EXPLAINS = 0.1
"""Below this misfit a fit explains the data."""

_NONLINEAR = 'the contrast is too large, and the linearization errs by about that much: try method="nonlinear"'
_MISMATCH = "the background may be wrong, or the instrument's gain, delay, offset or positions may be off"
_DROWNED = "the noise is about as large as the result: average more shots, or ask for fewer modes"
_NOISE = "the data fix it no better: average more shots, add sensors or frequencies, or ask for fewer modes"


class Error(NamedTuple):
    """The RMS error of a result: the part that checks have found, and the part of which only the size is known."""

    found: float
    random: float

    @property
    def expected(self) -> float:
        return math.hypot(self.found, self.random)

    @property
    def median(self) -> float:
        return math.hypot(self.found, _MEDIAN * self.random)

    def is_within(self, deviation: float) -> bool:
        """Whether noise of this deviation can account for it."""
        return self.expected <= _CHANCE * deviation


def second_order(series: Series, rho_dot: Array, deviation: Array, base: Array | float) -> float:
    """The RMS of the terms that the Born approximation leaves out, from the result on its grid.

    One is the contrast times ρ̇. The other is ∇ρ̇ times the distance ∫ ρ̇/2ρ₀ dx by which the delay on the way from a
    wall displaces a feature.
    """
    seen = np.sign(rho_dot) * np.maximum(np.abs(rho_dot) - _NOISY * deviation, 0)
    contrast = seen / base
    squares = (_SQUARE * contrast * seen) ** 2
    for axis in range(seen.ndim):
        before = (np.cumsum(contrast, axis) - contrast / 2) / 2
        after = contrast.sum(axis, keepdims=True) / 2 - before
        squares += np.gradient(seen, axis=axis) ** 2 * (before**2 + after**2) / (2 * seen.ndim)
    return math.sqrt(squares[series.inside].mean())


def _detail(estimate: Estimate) -> float:
    """The misfit that detail beyond the modes can account for.

    The series of a function that ends at a curved boundary leaks out of the body, and the waves miss that part too.
    Where redundant moments have agreed, a result that leans on its last modes is taken to go on beyond them.
    """
    if estimate.holds_detail or estimate.misfit <= _DETAIL:
        return _DETAIL
    series, have_agreed = estimate.series, estimate.is_redundant and estimate.model_error < SLIGHT * estimate.size
    values = series.evaluate(estimate.coefficients)
    whole = np.sum(values**2) or 1
    slopes = [np.sum((np.diff(values, axis=axis) * count) ** 2) for axis, count in enumerate(values.shape)]
    rough = max(slopes) / (2 * math.pi * series.modes) ** 2 / whole
    return float(_DETAIL + math.sqrt(np.sum(values[~series.inside] ** 2) / whole) + have_agreed * rough)


def _rough_estimates(estimate: Estimate, rho_dot: Array, deviation: Array, base: Array | float | None) -> list[Finding]:
    """For a linear method whose error no richer model has measured."""
    if not estimate.is_linear or estimate.open_error is not None:
        return []
    # Noise that the direct method amplifies leaves a misfit too, and the error bars have it already.
    is_telling = estimate.holds_detail or estimate.size >= _NOISY * estimate.deviation
    gross = estimate.misfit * estimate.size * (is_telling and estimate.misfit > _detail(estimate))
    left_out = 0.0 if base is None else second_order(estimate.series, rho_dot, deviation, base)
    return [Finding(_NONLINEAR, left_out), Finding(UNEXPLAINED, gross)]


def has_gross_misfit(estimate: Estimate) -> bool:
    """Of a fit, which takes its misfit for noise, so that wide error bars do not excuse it."""
    return estimate.holds_detail and estimate.misfit > EXPLAINS


def _cause(estimate: Estimate, findings: list[Finding], error: Error) -> str:
    named = (f.text for f in findings if f.text != UNEXPLAINED and (f.error or 0) > _ACCOUNTS * error.expected)
    if cause := estimate.cause or next(named, None):
        return cause
    is_misfit = estimate.holds_detail and estimate.misfit * estimate.size > _ACCOUNTS * error.expected
    if is_misfit or has_gross_misfit(estimate) or not error.is_within(estimate.deviation):
        return UNEXPLAINED if estimate.is_linear else _MISMATCH
    return _DROWNED if estimate.size < _NOISY * estimate.deviation else _NOISE


def _amount(fraction: float) -> str:
    return f"about {fraction:.0%} of its size" if fraction < 1 else "more than its own size"


def _assessed(
    estimate: Estimate, rho_dot: Array, deviation: Array, base: Array | float | None, is_noise_chosen: bool
) -> tuple[float, float, list[str]]:
    """The error that the bars lack, the median of the relative error, and what there is to say."""
    size, noise = (math.sqrt(np.mean(values[estimate.series.inside] ** 2)) for values in (rho_dot, deviation))
    findings = [*estimate.findings, *_rough_estimates(estimate, rho_dot, deviation, base)]
    # The checks see the same error in different ways, so their estimates do not add.
    found = max((finding.error or 0.0 for finding in findings), default=0.0)
    error = Error(found, noise if estimate.open_error is None else estimate.open_error)
    median, expected = (each / size if size else math.inf if each else 0.0 for each in (error.median, error.expected))
    lacking = math.sqrt(max(error.expected**2 - noise**2, 0))
    if median <= WRONG:
        faults = [f.text for f in findings if f.is_fault and (f.error or 0) > SLIGHT * size]
        return lacking, median, [f"{NOTE}the result errs by only {_amount(expected)}, but {text}" for text in faults]
    cause, has_failed = _cause(estimate, findings, error), estimate.verdict not in (None, "converged")
    if Finding(cause) in findings or (has_failed and cause in (_MISMATCH, _NOISE, _DROWNED)):
        return lacking, median, []
    misfit = f"a misfit of {estimate.misfit:.0%} in the data" if estimate.misfit > SLIGHT else "hardly any misfit"
    start = NOTE * (is_noise_chosen and cause in (_NOISE, _DROWNED))
    return lacking, median, [f"{start}the result may err by {_amount(expected)}, and leaves {misfit}: {cause}"]


def assessed(
    estimates: list[Estimate], rho_dot: Array, deviation: Array, base: Array | float | None, is_noise_chosen: bool
) -> tuple[Array, list[str]]:
    """The error bars of all cases, widened to their expected errors, and the report on the worst.

    `base` is the background's ρ on the grid, or None for data that are linear in ρ̇. In a sweep over levels of noise,
    which the user has chosen, the noise gets only a note.
    """
    cases = [_assessed(*each, base, is_noise_chosen) for each in zip(estimates, rho_dot, deviation, strict=True)]
    lacking, median, reports = zip(*cases, strict=True)
    if any(lacking):
        deviation = np.hypot(deviation, np.multiply.outer(lacking, estimates[0].series.inside))
    warned = [any(not text.startswith(NOTE) for text in each) for each in reports]
    return deviation, max(zip(warned, median, reports, strict=True))[2]
