"""The response of a ring's elements, which its baseline shows: open water has a closed form."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..forward.planning import Plan
from ..media.medium import is_uniform, outside_wavenumbers
from ..numerics.chunks import is_lazy
from ..numerics.tensor import Array, spectra_of
from .observations import Observations

# So many shots, evenly chosen, stand for all.
_SHOTS = 24
# A gain is believed if it leaves less than this share of the baseline unexplained.
_BELIEVED = 0.3
# So many frequencies stand for the pulse, between those beyond which it has this share of its amplitude.
_TONES, _STRONG = 4, 0.4
# Records are damped by so many powers of e in all, which quiets what is cut off at their end.
DAMPED = 2.0
# Elements differ if their own gains explain this share of the baseline, and this multiple of what chance would.
_UNEQUAL, _SIGNIFICANT = 1e-2, 10
# Rounds of fitting the three factors in turn. Each takes about a digit off their error.
_ROUNDS = 12
# An element that hears less than this share of the median is dead.
_DEAD = 0.1


@dataclass(frozen=True)
class Transducers:
    gains: Array
    """Complex, as (case, s), and 1 where they are not known."""
    left: Array
    """The share of the baseline that they do not explain, beyond its noise, for each case."""


def can_be_calibrated(observed: Observations) -> bool:
    background = observed.background
    if observed.baseline is None or not background.walls or observed.box.ndim == 1 or not is_uniform(background):
        return False
    return not observed.listening.all()


def strong_tones(observed: Observations) -> Array:
    spectrum = observed.plan.spectrum
    return DAMPED / observed.layout.duration + 1j * np.linspace(
        spectrum.lowest(_STRONG), spectrum.band(_STRONG), _TONES
    )


def _spectra(observed: Observations, s: Array, shots: slice) -> tuple[Array, Array]:
    """K₀(kr)/2π times the sources as (shot, s, boundary), and the baseline for each case, where a model holds."""
    from scipy.special import kv

    assert observed.baseline is not None
    layout, sensors = observed.layout, observed.layout.sensors
    kernels = np.exp(-np.outer(s, layout.dt * np.arange(layout.nt)))
    heard = (observed.listening & observed.used)[shots, None]
    distances = np.linalg.norm(sensors.offsets[:, None] - sensors.offsets, axis=2)
    apart = distances > observed.box.slack
    green = kv(0, outside_wavenumbers(observed.background, s)[0, :, None, None] * np.where(apart, distances, 1)) * apart
    model = np.einsum("rfa,fab->rfb", spectra_of(kernels, observed.sources[shots]) * sensors.weights, green)
    return model * heard / (2 * math.pi), spectra_of(kernels, observed.baseline[shots]).swapaxes(0, 1) * heard


def transducers_at(observed: Observations, s: Array, noise: Array | None = None) -> Transducers:
    """The gains that all elements share. `noise` is the level (record, case) of the differences."""
    cases = observed.measured.shape[1]
    if not can_be_calibrated(observed):
        return Transducers(np.ones((cases, len(s))), np.zeros(cases))
    chosen = slice(None, None, math.ceil(len(observed.sources) / _SHOTS))
    model, found = _spectra(observed, s, chosen)
    power = (np.abs(model) ** 2).sum((0, 2))
    gains = np.einsum("rfb,crfb->cf", model.conj(), found) / power
    whole = np.abs(gains) ** 2 * power + np.finfo(float).tiny
    left = (np.abs(found) ** 2).sum((1, 3)) - whole
    if noise is not None:
        samples = np.exp(-2 * np.outer(s.real, observed.layout.dt * np.arange(observed.layout.nt))).sum(1)
        left = left - np.outer(found[0].any(1).sum(1) @ noise[chosen] ** 2, samples)
    shares = np.sqrt(np.clip(left / whole, 0, 1))
    gains = np.where(shares < _BELIEVED, gains, 1)
    return Transducers(np.broadcast_to(gains, (cases, len(s))), np.broadcast_to(shares.mean(1), cases))


def _own_gains(model: Array, found: Array) -> tuple[Array, Array] | None:
    """The real a and c of found ≈ a(shot) g(s) c(boundary) model, unless the elements are alike or that fails too."""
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
    return sending, hearing


def levelled(observed: Observations) -> Observations:
    """The data as if all elements were equally sensitive, and wired the same way round."""
    if observed.baseline is None or is_lazy(observed.baseline) or not can_be_calibrated(observed):
        return observed
    model, found = _spectra(observed, strong_tones(observed), slice(None))
    if (gains := _own_gains(model, found.mean(0))) is None:
        return observed
    (sending, hearing), view = gains, copy.copy(observed)
    if (dead := np.abs(hearing) < _DEAD).any():
        warn(
            f"the sensors {np.flatnonzero(dead).tolist()} (counted from 0) hear next to nothing in the baseline, and a "
            "fit leaves them out: check their wiring, or take them out of the data"
        )
    view.used, view.sources = observed.used & ~dead, observed.sources * sending[:, None, None]
    view.measured, view.baseline = (each / np.where(dead, 1, hearing) for each in (view.measured, observed.baseline))
    view.plan = Plan(view.sources, view.layout, view.tolerance)
    return view
