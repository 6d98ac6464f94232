"""The corrections of the observations, before any method sees them."""

import math
from dataclasses import replace

import numpy as np

from ...bodies.sensors import Points
from ...errors import InputError
from ...forward.records import require_finite
from ...media.medium import Medium
from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array
from ..findings import Finding
from .clipping import clipped_samples
from .elements import of_live_elements
from .gaps import BROKEN, SILENT, UNLIKE, without_lost
from .instrument import Instrument
from .neighbours import Turns, unlike_their_twins
from .observations import Observations
from .records import Records
from .repairs import Damage, repaired, silent
from .transducers import element_gains

# A sensor fires if its source is above this fraction of the record's strongest. Less is cross-talk or noise. A pulse
# is at rest for most of its record within the same fraction of its peak.
_FIRING = 0.1
# Its level there is zero to this fraction of the peak, and to so many deviations of the median of its own noise.
_RESTING, _DEVIATIONS = 1e-6, 8
# A shift by a part of a sample is inexact in so many of the last.
_AT_THE_END = 4


def as_recorded(observed: Observations) -> Records:
    """The records without an offset of their sources, and with no trace in question."""
    sensors, is_full = observed.layout.sensors, observed.name == "response"
    listening = np.ones((len(observed.sources), sensors.size), bool)
    if isinstance(sensors, Points) and sensors.box.ndim > 1:
        listening = np.concatenate(over_chunks(_listening, [observed.sources], "sources"))
    return Records(
        observed,
        observed.background,
        observed.layout,
        observed.tolerance,
        _without_offsets(observed),
        observed.responses,
        is_full,
        observed.baseline,
        observed.noise_std,
        listening,
        listening if is_full and observed.baseline is None else np.ones_like(listening),
        *np.zeros((2, *listening.shape), bool),
    )


def prepared(observed: Observations) -> Records:
    """The records with gaps filled, clipping marked, and as from equal elements."""
    records = as_recorded(observed)
    if not records.plan.spectrum.power.any():
        raise InputError("the sources are zero throughout: check that the right columns or variables were read")
    damage = Damage.of(records)
    records, broken = repaired(records, damage)
    turns = Turns.of(records) if records.box.ndim > 1 or broken.any() or not damage.ranges.all() else None
    dead = silent(records, damage.ranges) | _of_dead_elements(records, damage.ranges, turns)
    if (broken | dead).any():  # Clean records keep the differences that they have cached.
        records = replace(records, used=records.used & ~broken & ~dead)
    records = _with_clipping(records) if records.is_full else records
    levelled, deaf, turns = _levelled(records, turns)
    unlike = np.zeros_like(dead) if turns is None else unlike_their_twins(levelled, turns)
    if unlike.any():  # They have had a say in the gains.
        levelled, deaf, turns = _levelled(replace(records, used=records.used & ~unlike), Turns.of(records))
    causes = {BROKEN: broken, SILENT: (dead | deaf) & ~broken, UNLIKE: unlike & ~deaf}
    return without_lost(levelled, causes, turns)


def _of_dead_elements(records: Records, ranges: Array, turns: Turns | None) -> Array:
    """The traces of elements that fire in turn, and send or hear far less than the others in either recording."""
    dead = np.zeros_like(records.used)
    if turns is not None and records.box.ndim > 1 and (fires := turns.strengths != 0).any():
        for levels in ranges[:, fires].min(2) / np.abs(turns.strengths[fires, None]):
            usual = np.median(levels[np.isfinite(levels)]) if np.isfinite(levels).any() else 0
            dead[fires] |= ~of_live_elements(np.where(np.isfinite(levels), levels, usual), 1 / 2)
    return dead


def _listening(_: slice, sources: Array) -> Array:
    """The sensors that do not fire: a point's field is singular, so its own trace depends on its size and on the grid.

    Where most fire together they act as one source, and each one's own field is a small part of its trace.
    """
    energy = np.einsum("rtb,rtb->rb", sources, sources)
    firing = energy > _FIRING**2 * energy.max(1, keepdims=True)
    return ~firing | (firing.mean(1, keepdims=True) > 1 / 2)


def _without_offsets(observed: Observations) -> Array:
    """Pulses on a line less the levels at which they rest, unless the body has felt those.

    With q = 0 the mean of u is the double integral of the flux over the mass, so a true offset would show as t².
    """
    medium, layout = observed.background, observed.layout
    if observed.designed or observed.name != "response" or medium.box.ndim > 1 or medium.q.bounds != (0, 0):
        return observed.sources
    sources = np.asarray(observed.sources, dtype=float)
    require_finite(sources, "the source")
    levels, peak = np.median(sources, 1, keepdims=True), float(np.abs(sources).max())
    scatter = np.quantile(np.abs(sources - levels), 0.6, 1, keepdims=True)
    is_plain = np.abs(levels) > np.maximum(_RESTING * peak, _DEVIATIONS * scatter / math.sqrt(layout.nt))
    if not is_plain.any() or max(np.abs(levels).max(), scatter.max()) > _FIRING * peak:
        return observed.sources
    if medium.walls:  # An open body takes a level for a slope, and no pulse is meant to rest at one.
        return sources - levels
    mass, means = medium.rho.legendre([1]).item() * math.sqrt(2) * medium.box.jacobian, observed.responses[:, 0].mean(2)

    def gap(fluxes: Array) -> float:
        expected = (fluxes @ layout.sensors.weights).cumsum(1).cumsum(1) * layout.dt**2 / mass
        return float(np.abs(np.asarray(means) - expected).sum(where=np.isfinite(np.asarray(means))))

    return min(sources, sources - levels, key=gap)


def _with_clipping(records: Records) -> Records:
    """A line's fits take clipped samples for unknowns. In 2D and 3D there are traces enough to leave out whole ones."""
    own, of_baseline = (None if a is None else clipped_samples(a) for a in (records.responses, records.baseline))
    found = [samples for samples in (own, of_baseline) if samples is not None]
    if records.box.ndim > 1 and found:
        traces = np.any([samples.any((1, 2)) for samples in found], 0)
        records, where = replace(records, used=records.used & ~traces), f"{np.count_nonzero(traces)} traces"
        where += ", which were left out of any fit, and which the direct method takes as they are"
    elif own is not None:
        unknown = own if records.clipped is None else own | records.clipped
        records = replace(records, clipped=unknown, baseline=records.baseline if of_baseline is None else None)
        where = f"{100 * own.mean((0, 2, 3)).max():.2g}% of its samples, which were left out of the fit"
        where += "" if of_baseline is None else ", as was the clipped baseline"
    elif of_baseline is not None:
        text = "the baseline is clipped, and was replaced by a simulated one: record it with a wider range"
        return replace(records, baseline=None, findings=(*records.findings, Finding(text)))
    else:
        return records
    subject = "baseline" if own is None else "response"
    text = f"the {subject} is clipped in {where}: record with a wider range"
    return replace(records, findings=(*records.findings, Finding(text)))


def _levelled(records: Records, turns: Turns | None) -> tuple[Records, Array, Turns | None]:
    """As if all elements of a ring were equally sensitive, and wired the same way round; and the dead ones' traces."""
    if records.baseline is None or (gains := element_gains(records)) is None:
        return records, np.zeros_like(records.used), turns
    dead = (gains[0] == 0)[:, None] | (gains[1] == 0)
    sending, hearing = (np.where(each, each, 1) for each in gains)
    levelled = replace(
        records,
        sources=records.sources * sending[:, None, None],
        responses=records.responses / hearing,
        baseline=records.baseline / hearing,
        used=records.used & ~dead,
    )
    return levelled, dead, turns and replace(turns, strengths=turns.strengths * sending)


def _as_long_as_known(records: Records, instrument: Instrument) -> Records:
    """The samples that a delay has pushed out of the record cannot be restored. A survey's are mere echoes."""
    if not instrument.delay or records.designed:
        return records
    lost = max(math.ceil(instrument.delay / records.layout.dt), 0) + _AT_THE_END
    return records.select(samples=records.layout.nt - lost)


def with_calibrated_baseline(records: Records, instrument: Instrument, background: Medium) -> Records:
    """With the baseline that a perfect instrument would have recorded, in a background with the loss that it shows."""
    baseline = instrument.undone(np.asarray(records.baseline, dtype=float), records.layout.dt)
    return _as_long_as_known(replace(records, baseline=baseline, background=background), instrument)


def calibrated(records: Records, instrument: Instrument, background: Medium, predicted: Array | None) -> Records:
    """The records that a perfect instrument would have given, against a background with another loss.

    Clipped samples take the values that a fit has `predicted` there.
    """
    responses, baseline = np.asarray(records.responses, dtype=float), records.baseline
    if records.clipped is not None and predicted is not None:
        responses = np.where(records.clipped, predicted[:, None], responses)
    if baseline is not None and background != records.background:
        baseline = baseline + (records.responses_of(background) - records.responses_of(records.background))[:, None]
    corrected = replace(
        records,
        background=background,
        responses=instrument.undone(responses, records.layout.dt),
        baseline=baseline,
        noise_std=None if records.noise_std is None else records.noise_std / abs(instrument.gain),
        clipped=None,
    )
    return _as_long_as_known(corrected, instrument)
