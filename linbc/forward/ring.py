"""Λ between points on the open wall of a disc, as the uniform disc's plus what the medium scatters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..bodies.round import Disc
from ..media.medium import Medium, changed, slowness
from ..numerics import sphere
from ..numerics.tensor import Array
from .green import contrasts, is_empty
from .maps import TraceMap, Transfer
from .plane_traces import TimeDomain
from .planning import Plan
from .resolution import ALARM, Scheme

# Finding so many standing waves takes as long as dissecting at every frequency, and their time grows faster.
_CROSSOVER = 4500
# Dissection solves for every sensor, and iterations only for each record. With fewer records to a sensor they win.
_FEWEST_RECORDS = 1 / 3
# At this tolerance the elements leave the same error, about 1e-6 of the scattered wave, as the default grid does.
_TOLERANCE = 1e-5
# Points at which the wall is sampled, as for its mean.
_AROUND = 256


@dataclass(frozen=True, eq=False)
class _Sum(TraceMap):
    """A map plus another, which has frequencies of its own."""

    other: TraceMap | None = None

    def __call__(self, sources: Array, out: Array | None = None) -> Array:
        out = super().__call__(sources, out)
        return out if self.other is None else np.add(out, self.other(sources), out)


def _is_clear_of_wall(medium: Medium) -> bool:
    """Elements do not follow the singular field of a sensor, so nothing may scatter next to one."""
    rho, _, *tangent = (np.abs(field.at(sphere.circle(_AROUND)[0])).max() for field in contrasts(medium))
    return medium.q.is_constant and max([rho / medium.walls.rho[0], *tangent]) <= ALARM


def _is_in_rings(medium: Medium) -> bool:
    return medium.loss_map is None and medium.rho.polar is not None and medium.rho.polar.varying == (0,)


def suits_dissection(plan: Plan, media: Sequence[Medium], scheme: Scheme) -> bool:
    """Whether `ring_maps` serves these sources, and is faster than a `Propagator`."""
    spectrum, first = plan.spectrum, media[0]
    if not (isinstance(first.body, Disc) and first.walls and isinstance(scheme, str)):
        return False
    if spectrum.is_smooth or spectrum.still_on or plan.records < _FEWEST_RECORDS * plan.layout.sensors.size:
        return False
    # Rings separate into harmonics, which is exact, and faster still.
    varied = [medium for medium in media if not is_empty(medium) and not _is_in_rings(medium)]
    return all(map(_is_clear_of_wall, media)) and any(
        medium.loss_map is not None or plan.resolve(medium, scheme, "trace").space.size > _CROSSOVER
        for medium in varied
    )


def ring_maps(plan: Plan, media: Sequence[Medium], scheme: Scheme, difference: bool) -> list[TraceMap]:
    """Λ of each medium. For a `difference` they lack the uniform disc's, which they share."""
    slowest, sensors = max(media, key=slowness), plan.layout.sensors
    domain = TimeDomain(slowest, scheme, plan.layout, plan.spectrum, plan.tolerance or _TOLERANCE)
    uniform = changed(slowest, slowest.walls.rho[0], loss_tangent=slowest.loss.loss_tangent)
    shared = None if difference else plan.propagator(uniform, scheme, "trace").nd_map(beyond=True)
    matrices = (domain.scattered(medium, sensors.offsets, sensors.offsets) * sensors.weights for medium in media)
    return [_Sum(domain.laplace, Transfer(matrix), other=shared) for matrix in matrices]
