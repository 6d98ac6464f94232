"""The estimated model error of a result: whether it widens the error bars, whether it is reported, and its cause."""

import math

import numpy as np

from ...media.series import Series
from ...numerics.tensor import Array
from ..estimate import Estimate
from ..findings import UNEXPLAINED

STATED = 0.007
"""A model error above this fraction of the result widens its error bars."""
# One above this fraction is reported, unless it is below half of the noise's error, which the bars state anyway.
_REPORTED = 0.03
GROSS_MISFIT = 0.3
"""Detail beyond the modes, such as a ramp observed with one Fourier mode, accounts for up to about a quarter."""
# So many deviations of a result may be noise.
_NOISY = 3.0
# A result is mostly noise if its mean square is below this multiple of its variance.
_MOSTLY = 2.0
# A check names the cause if it accounts for this fraction of the largest error that any has estimated.
_ACCOUNTS = 1 / 3
# The weight of the contrast's square among the terms of the second order, and their error as an estimate.
_SQUARE, _ROUGHLY = 0.7, 1.5

NONLINEAR = 'the contrast is too large, and the linearization errs by about that much: try method="nonlinear"'
NOISE = "the noise is about as large as the result: average more shots, or ask for fewer modes"


def too_noisy(estimates: list[Estimate]) -> list[str]:
    """For recorded data of which nothing else is reported. The noise in a simulated survey is its user's choice."""
    return [NOISE] if any(0 < each.size**2 < _MOSTLY * each.deviation**2 for each in estimates) else []


def stands_out(size: float, noise: float) -> bool:
    return size >= _NOISY * noise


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


def _is_gross(estimate: Estimate, size: float) -> bool:
    """Whether a linear method's misfit is more than detail beyond the modes accounts for.

    The series of a function that ends at a curved boundary leaks out of the body, and the waves miss that part too.
    Where redundant moments have agreed, a result that leans on its last modes is taken to go on beyond them.
    """
    if estimate.verdict or (over := estimate.misfit - GROSS_MISFIT) <= 0 or estimate.holds_detail:
        return not estimate.verdict and estimate.misfit > GROSS_MISFIT
    series, have_agreed = estimate.series, estimate.is_redundant and estimate.model_error < STATED * size
    values = series.evaluate(estimate.coefficients)
    whole = np.sum(values**2) or 1
    slopes = [np.sum((np.diff(values, axis=axis) * count) ** 2) for axis, count in enumerate(values.shape)]
    rough = max(slopes) / (2 * math.pi * series.modes) ** 2 / whole
    return bool(over > math.sqrt(np.sum(values[~series.inside] ** 2) / whole) + have_agreed * rough)


def _assessed(
    estimate: Estimate, rho_dot: Array, deviation: Array, base: Array | float | None
) -> tuple[float, float, str]:
    """The error to add to the bars; and the relative error to report, if any, with its cause."""
    series, error = estimate.series, estimate.model_error
    size, noise = (math.sqrt(np.mean(values[series.inside] ** 2)) for values in (rho_dot, deviation))
    named = (f.text for f in estimate.findings if f.error is not None and f.error >= _ACCOUNTS * error)
    cause = next((text for text in named if text != UNEXPLAINED), None)
    # Noise that the direct method amplifies leaves a misfit too, and the error bars have it already.
    if (is_gross := _is_gross(estimate, size)) and (estimate.holds_detail or stands_out(size, noise)):
        error = max(error, estimate.misfit * size)
    # The data show the error of linearization too, so the two do not add.
    left_out = second_order(series, rho_dot, deviation, base) if base is not None and estimate.is_linear else 0.0
    if cause is None:
        cause = NOISE if not stands_out(size, noise) else NONLINEAR if _ROUGHLY * left_out > error else UNEXPLAINED
    error = max(error, left_out)
    # A fit takes its misfit for noise, so wide error bars do not excuse a gross one.
    feared = max(error, is_gross * noise)
    fraction = feared / size if size else math.inf if feared else 0.0
    is_reported = is_gross or error > max(_REPORTED * size, noise / 2)
    return error * (fraction > STATED), fraction if is_reported else 0.0, cause


def assessed(
    estimates: list[Estimate], rho_dot: Array, deviation: Array, base: Array | float | None
) -> tuple[Array, list[str]]:
    """The error bars of all cases with their model errors added, and the report on the worst, if it deserves one.

    `base` is the background's ρ on the grid, or None for data that are linear in ρ̇.
    """
    cases = [_assessed(*each, base) for each in zip(estimates, rho_dot, deviation, strict=True)]
    errors, fractions, causes = zip(*cases, strict=True)
    if any(errors):
        deviation = np.hypot(deviation, np.multiply.outer(errors, estimates[0].series.inside))
    if not (fraction := fractions[worst := int(np.argmax(fractions))]):
        return deviation, []
    amount = f"about {fraction:.0%} of its size" if fraction < 1 else "more than its own size"
    misfit = f"leaves a misfit of {estimates[worst].misfit:.0%} in the data"
    return deviation, [f"the result may err by {amount}, and {misfit}: {causes[worst]}"]
