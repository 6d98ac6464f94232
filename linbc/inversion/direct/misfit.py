"""How much of the data a result of the direct method leaves unexplained."""

import math

import numpy as np

from ...forward.planning import Plan
from ...media.medium import Medium, slowness
from ...media.series import Series
from ...numerics.tensor import Array
from ..data.noise import periodogram
from ..data.records import Records
from ..data.summary import Summary


def series_band(series: Series, background: Medium) -> float:
    """The frequency up to which waves see, in any direction, only what the series can hold."""
    return math.pi * series.modes / (2 * series.box.half.max() * slowness(background))


def linear_misfits(
    records: Records, summary: Summary, series: Series, coefficients: list[Array], band: float | None = None
) -> list[float]:
    """‖data − Λ̇(ρ̇)‖ / ‖data‖ for each case, within a band, by default the series', and beyond the noise.

    Two random sums of the records stand for them all, so the check costs little beside the reconstruction.
    """
    plan, background = Plan(summary.sources, records.layout, max(records.tolerance, 1e-4)), records.background
    propagator = plan.on(background, plan.resolve(background, records.observed.scheme, "field").space, linear=True)
    misfits = []
    for data, values, noise in zip(summary.differences.swapaxes(0, 1), coefficients, summary.noise, strict=True):
        predicted = propagator.linearized_nd_map(series.field(values))(summary.sources)
        omega, power = periodogram(np.stack([data - predicted, data]), records.layout.dt)
        inside = omega <= (band or 0.9 * series_band(series, background))
        left, whole = power[..., inside].sum((1, 2))
        expected = noise.power(omega[inside]).sum() * float(np.sum((summary.encoding * noise.levels) ** 2))
        by_chance = expected * noise.underrated * (1 + 6 / math.sqrt(inside.sum() * len(data)))
        misfits.append(math.sqrt((left - expected) / whole) if whole and left > by_chance else 0.0)
    return misfits
