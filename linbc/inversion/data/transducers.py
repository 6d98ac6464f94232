"""The response of a ring's elements, which its baseline shows: open water has a closed form."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...forward.points import free_field
from ...media.medium import is_uniform, outside_wavenumbers
from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array, spectra_of
from .elements import DEAD
from .records import Records

# So many shots, evenly chosen, stand for all.
_SHOTS = 24
# A gain is believed if it leaves less than this fraction of the baseline unexplained.
_BELIEVED = 0.3
# So many frequencies stand for the pulse, between those beyond which it has this fraction of its amplitude.
_FREQUENCIES, _STRONG = 4, 0.4
# Records are damped by so many powers of e in all, which quiets what is cut off at their end.
DAMPED = 2.0
# Elements differ if their own gains explain this fraction of the baseline, and this multiple of what chance would.
_UNEQUAL, _SIGNIFICANT = 1e-2, 10
# Rounds of fitting the three factors in turn. Each takes about a digit off their error.
_ROUNDS = 12


@dataclass(frozen=True)
class Transducers:
    gains: Array
    """Complex, as (case, s), and 1 where they are not known."""
    left: Array
    """The fraction of the baseline that they do not explain, beyond its noise, for each case."""


def transformed(kernels: Array, traces: Any) -> Array:
    """Complex kernels (frequency, t) times traces (record, ..., t, boundary), in memory or not."""
    return np.concatenate(over_chunks(lambda _, chunk: spectra_of(kernels, chunk), [traces], "spectra"))


def can_be_calibrated(records: Records) -> bool:
    background = records.background
    if records.baseline is None or not background.walls or records.box.ndim == 1 or not is_uniform(background):
        return False
    return not records.listening.all()


def strong_frequencies(records: Records) -> Array:
    spectrum = records.plan.spectrum
    return DAMPED / records.layout.duration + 1j * np.linspace(
        spectrum.lowest(_STRONG), spectrum.band(_STRONG), _FREQUENCIES
    )


def _spectra(records: Records, s: Array, shots: slice) -> tuple[Array, Array]:
    """K₀(kr)/2π times the sources as (shot, s, boundary), and the baseline for each case, where a model holds."""
    assert records.baseline is not None
    layout, sensors = records.layout, records.layout.sensors
    kernels = np.exp(-np.outer(s, layout.dt * np.arange(layout.nt)))
    heard = (records.listening & records.used)[shots, None]
    green = free_field(outside_wavenumbers(records.background, s)[0], sensors.offsets, sensors.offsets)
    sent, found = (transformed(kernels, traces[shots]) for traces in (records.sources, records.baseline))
    return np.einsum("rfa,fab->rfb", sent * sensors.weights, green) * heard, found.swapaxes(0, 1) * heard


def transducers_at(records: Records, s: Array, noise: Array | None = None) -> Transducers:
    """The gains that all elements share. `noise` is the level (record, case) of the differences."""
    cases = len(records.cases)
    if not can_be_calibrated(records):
        return Transducers(np.ones((cases, len(s))), np.zeros(cases))
    chosen = slice(None, None, math.ceil(len(records.sources) / _SHOTS))
    model, found = _spectra(records, s, chosen)
    power = (np.abs(model) ** 2).sum((0, 2))
    gains = np.einsum("rfb,crfb->cf", model.conj(), found) / power
    whole = np.abs(gains) ** 2 * power + np.finfo(float).tiny
    left = (np.abs(found) ** 2).sum((1, 3)) - whole
    if noise is not None:
        samples = np.exp(-2 * np.outer(s.real, records.layout.dt * np.arange(records.layout.nt))).sum(1)
        left = left - np.outer(found[0].any(1).sum(1) @ noise[chosen] ** 2, samples)
    fractions = np.sqrt(np.clip(left / whole, 0, 1))
    gains = np.where(fractions < _BELIEVED, gains, 1)
    return Transducers(np.broadcast_to(gains, (cases, len(s))), np.broadcast_to(fractions.mean(1), cases))


def element_gains(records: Records) -> tuple[Array, Array] | None:
    """The real a and c of baseline ≈ a(shot) g(s) c(boundary) model, unless the elements are alike or that fails too.

    A dead element has a = 0 or c = 0.
    """
    if not can_be_calibrated(records):
        return None
    model, cases = _spectra(records, strong_frequencies(records), slice(None))
    found = cases.mean(0)
    factors, left = [np.ones(count) for count in model.shape], []
    for axis in [1, 0, 2] * _ROUNDS:
        factors[axis] = np.ones(model.shape[axis])
        rest, others = model * np.einsum("r,f,b->rfb", *factors), tuple({0, 1, 2} - {axis})
        power = (np.abs(rest) ** 2).sum(others)
        gains = np.divide((rest.conj() * found).sum(others), power, out=factors[axis] + 0j, where=power > 0)
        factors[axis] = gains if axis == 1 else gains.real
        left.append(1 - power @ np.abs(factors[axis]) ** 2 / (np.sum(np.abs(found) ** 2) or 1))
    chance = left[-1] * (len(model) + model.shape[2]) / model.size
    if left[-1] > _BELIEVED**2 or left[0] - left[-1] < max(_UNEQUAL**2, _SIGNIFICANT * chance):
        return None
    sending, hearing = (each / np.copysign(np.median(np.abs(each)) or 1, np.median(each)) for each in factors[::2])
    return sending * (np.abs(sending) >= DEAD), hearing * (np.abs(hearing) >= DEAD)
