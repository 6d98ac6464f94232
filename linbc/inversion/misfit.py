"""Does a linear result explain the data?"""

import math

import numpy as np

from ..forward.planning import Plan
from ..media.medium import slowness
from ..media.series import Series
from ..numerics.tensor import Array
from .noise import periodogram
from .observations import Observations, Summary

# Detail beyond the modes, such as a ramp observed with one Fourier mode, accounts for up to about a quarter.
ALARM = 0.3
# A coloured spectrum rests on few values, and may be too low by this factor.
_UNDERRATED = 2.0


def unexplained(squares: float, noise: float, count: float) -> float:
    """The part of a squared misfit over `count` samples that neither the noise's own squares nor chance explains."""
    return max(squares - noise * (1 + 6 * math.sqrt(20 / count)), 0)


def series_band(series: Series, observed: Observations) -> float:
    """The frequency up to which waves see, in any direction, only what the series can hold."""
    return math.pi * series.modes / (2 * series.box.half.max() * slowness(observed.background))


def linear_misfits(
    observed: Observations, summary: Summary, series: Series, coefficients: list[Array], band: float | None = None
) -> list[float]:
    """‖data − Λ̇(ρ̇)‖ / ‖data‖ for each case, within a band, by default the series', and beyond the noise.

    Two random blends of the records stand for them all, so the check costs little beside the reconstruction.
    """
    plan = Plan(summary.blended_sources, observed.layout, max(observed.tolerance, 1e-4))
    propagator = plan.on(
        observed.background, plan.resolve(observed.background, observed.scheme, "field").space, linear=True
    )
    misfits = []
    for case, series_coefficients in enumerate(coefficients):
        data = summary.blended[:, case]
        predicted = propagator.linearized_nd_map(series.field(series_coefficients))(summary.blended_sources)
        omega, power = periodogram(np.stack([data - predicted, data]), observed.layout.dt)
        inside = omega <= (band or 0.9 * series_band(series, observed))
        left, whole = power[..., inside].sum((1, 2))
        colour = summary.colours[case]
        bins = inside.sum() if colour is None else _UNDERRATED * colour(omega[inside]).sum()
        noise = bins * float(np.sum((summary.encoding_weights * summary.noise[:, case]) ** 2))
        # What chance could add to the noise's energy is not held against the result.
        chance = 6 * noise / math.sqrt(inside.sum() * len(data))
        misfits.append(math.sqrt(max(left - noise - chance, 0) / whole) if whole else 0.0)
    return misfits


def due_to_detail(series: Series, coefficients: Array, agreed: bool) -> float:
    """How much misfit above `ALARM` detail beyond the modes accounts for.

    The series of a function that ends at a curved boundary leaks out of the body, and the waves miss that share too.
    Where the moments have `agreed`, a result that leans on its last modes is taken to go on beyond them.
    """
    values = series.evaluate(coefficients)
    whole = np.sum(values**2) or 1
    slopes = [np.sum((np.diff(values, axis=axis) * count) ** 2) for axis, count in enumerate(values.shape)]
    rough = max(slopes) / (2 * math.pi * series.modes) ** 2 / whole
    return float(math.sqrt(np.sum(values[~series.inside] ** 2) / whole) + agreed * rough)
