"""One pass over the data: their noise, and a few blends that stand for all records."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import warn
from ..forward.records import require_finite, rms
from ..forward.spectrum import encoding_weights
from ..numerics.chunks import sum_chunks
from ..numerics.tensor import Array
from ..numerics.work import slices
from .noise import FADE, Colour, Evidence, Reciprocity, likeliest_shape, periodogram, rounding_step

if TYPE_CHECKING:
    from .observations import Observations

# Random blends of the records that stand for them all in a check of the misfit. Reciprocity takes as many again.
_BLENDS = 2
# The frequencies that hold only noise start this many of the fade's bandwidths above where the sources fall to _SILENT,
_CLEARANCE, _SILENT = 4, 1e-5
# or at this share of the Nyquist frequency if that is lower.
_HIGHEST_QUIET = 0.85
# Noise above this share of the response is more likely a mistake, and the first few records show it.
_NOISIEST, _CHECKED_RECORDS = 0.5, 8
# Samples to transform at a time, which stay in cache.
_BLOCK = 200_000
# So many samples of a record, from at least so many of its sensors, give the level of its noise to a few per cent.
_NOISE_SAMPLES, _NOISE_SENSORS = 4000, 8
# Rounding is white if at least this share of its variance, step²/12, shows above the band.
_DITHERED = 0.7
# The sources' band, for the level of coloured noise, holds all of them but this share of their amplitude.
_BAND = 1e-2
# No colour is believed to fall below this, which keeps its reciprocal of use as a weight.
_DARKEST = 1e-8


def masked(traces: Array, used: Array) -> Array:
    """Traces (record, ..., t, boundary) with zeros for those that are not `used` (record, boundary)."""
    return traces if used.all() else np.where(np.expand_dims(used, tuple(range(1, traces.ndim - 1))), traces, 0.0)


def used_share(used: Array) -> Array:
    """Of each record's traces. It is never zero, so that it can divide a mean over all of them."""
    return np.maximum(used.sum(1), 1) / used.shape[1]


@dataclass(frozen=True)
class Summary:
    """What one pass learns of the differences, whose leading axes are (record, case)."""

    noise: Array
    """The level of each record's noise in the sources' band: the standard deviation of white noise of that power."""
    encoding_weights: Array
    blended_sources: Array
    blended: Array
    colours: tuple[Colour | None, ...]
    """For each case, the shape of the noise's spectrum, or None unless the data show that it is not white."""

    @property
    def is_white(self) -> Array:
        return np.array([colour is None for colour in self.colours])

    def colour(self, omega: Array) -> Array:
        """As (case, omega). A record's noise has the power noise² · colour(ω)."""
        return np.array([np.ones(np.shape(omega)) if colour is None else colour(omega) for colour in self.colours])


def _some_sensors(data: Array) -> slice:
    return slice(None, None, max(min(data[0, 0].size // _NOISE_SAMPLES, data.shape[3] // _NOISE_SENSORS), 1))


def _summarize(
    task: Callable[..., Any] | None,
    weights: Array,
    used: Array,
    quiet: float,
    dt: float,
    name: str,
    part: slice,
    sources: Array,
    data: Array,
) -> tuple[Any, ...]:
    """The levels (record, case) above the band, of the data and of the sources; the blends; and the task's result."""
    size = rms(sources)
    weights = weights[:, part] / np.where(size > 0, size, np.inf)
    with np.errstate(invalid="ignore"):
        blends = [np.tensordot(weights, traces, 1) for traces in (sources, data)]
    require_finite(blends[1], name)
    levels, heard = np.empty((3, *data.shape[:2])), _some_sensors(data)
    levels[2] = size[:, None]
    for rows in slices(len(data), _BLOCK // data[0, ..., heard].size):
        mask = used[part][rows, heard]
        omega, power = periodogram(masked(data[rows, ..., heard], mask), dt)
        levels[:2, rows] = np.sqrt([power[..., omega > quiet].mean(-1), power.mean(-1)] / used_share(mask)[:, None])
    return [levels], [weights], *blends, task(part, sources, data) if task else ()


def _coloured(
    observed: "Observations", levels: Array, weights: Array, sources: Array, data: Array, quiet: float, first: Array
) -> tuple[Array, list[Colour | None]]:
    """The levels and the colours. `first` holds the first records as they were measured."""
    layout, noise, cases = observed.layout, levels[0].copy(), levels.shape[2]
    colours: list[Colour | None] = [None] * cases
    band = observed.plan.spectrum.band(_BAND)
    within = [Evidence(np.zeros(0), np.zeros(0), 0)] * cases
    # The cases share one pattern over the records, so that one set of surrogates serves them all.
    pattern = (noise / np.maximum(noise.max(0), np.finfo(float).tiny)).mean(1) + np.finfo(float).eps
    if len(noise) > 1:
        within = Reciprocity(sources, data, layout, observed.tolerance).evidence(weights * pattern)
    gains = (weights**2).sum(0)
    for case, inside in enumerate(within):
        white = float(gains @ noise[:, case] ** 2 / (gains @ pattern**2))
        ends = first[0, case][:, [0, -1]].T
        rounding = np.mean([rounding_step(trace) ** 2 / 12 for trace in ends]) - noise[0, case] ** 2 / _DITHERED
        if rounding <= 0 and not inside.contradicts(white):
            continue
        omega, power = periodogram(data[:, case][..., _some_sensors(data)], layout.dt)
        above = power.sum(0)[omega > quiet]
        above = Evidence(omega[omega > quiet], above * white / (above.mean() or 1), len(data))
        # Levels above the band are rough where little noise is there, so only their likeliest pattern is kept.
        shape = likeliest_shape(noise[:, case], [np.ones(len(noise)), *levels[1:, :, case]])
        shape = shape * math.sqrt((gains @ pattern**2) / (gains @ shape**2 or 1))
        colour, grid = Colour.of(inside, above), np.linspace(0, band, 64)
        if rounding > 0:
            # Rounding that follows the signal is alike in reciprocal traces. What is not above the band is within it.
            knots = np.union1d(colour.omega, [band, 2 * band])
            share = np.interp(knots, [band, 2 * band], [math.pi / (layout.dt * band), 0])
            colour = Colour(knots, np.maximum(colour(knots), share * rounding / (shape[0] or shape.max()) ** 2))
        level = float(colour(grid).mean())
        noise[:, case] = shape * math.sqrt(level)
        colours[case] = Colour(colour.omega, np.maximum(colour.power / level, _DARKEST))
    return noise, colours


def _check_noise(name: str, summary: Summary, first: Array, dt: float) -> None:
    """Samples that are out of their order look like noise, but not like the noise of the error bars."""
    size = np.linalg.norm(rms(first), axis=0)
    share = np.sqrt(summary.colour(np.linspace(0, math.pi / dt, first.shape[2])).mean(1))
    loud = share * np.linalg.norm(summary.noise[: len(first)], axis=0) > _NOISIEST * size
    if loud.any():
        warn(
            f"the {name} looks like little but noise"
            + ("" if summary.is_white[loud].all() else ", with a misfit that no medium explains")
            + ": check that its samples were not reshaped out of order nor its sensors swapped, "
            "or give noise_std if it is that noisy"
        )


def scan(observed: "Observations", task: Callable[..., Any] | None, multiple: int) -> tuple[Summary, Any]:
    layout, count = observed.layout, len(observed.sources)
    weights = np.vstack([encoding_weights(count, _BLENDS, seed) for seed in ((1, 2) if count > _BLENDS else (1,))])
    clear = observed.plan.spectrum.band(_SILENT) + _CLEARANCE * FADE / layout.duration
    quiet = min(clear, _HIGHEST_QUIET * math.pi / layout.dt)
    name = observed.name if observed.baseline is None else "response or baseline"
    work = partial(_summarize, task, weights, observed.used, quiet, layout.dt, name)
    arrays = [observed.sources, observed.differences]
    levels, scaled, sources, data, total = sum_chunks(work, arrays, "reconstruct", multiple)
    weights = np.hstack(scaled)
    blends = weights[:_BLENDS], sources[:_BLENDS], data[:_BLENDS]
    if observed.given_noise is not None:
        return Summary(observed.given_noise, *blends, (None,) * data.shape[1]), total
    first = np.asarray(observed.measured[:_CHECKED_RECORDS], dtype=float)
    noise, colours = _coloured(observed, np.concatenate(levels, 1), weights, sources, data, quiet, first)
    summary = Summary(noise, *blends, tuple(colours))
    _check_noise(observed.name, summary, first, layout.dt)
    return summary, total
