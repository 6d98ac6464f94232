"""The response of a ring's elements at each frequency, which its baseline shows: open water has a closed form."""

import math
from dataclasses import dataclass

import numpy as np

from ..bodies.sensors import Points
from ..media.medium import is_uniform, outside_wavenumbers
from ..numerics.tensor import Array, spectra_of
from .observations import Observations, listening

# So many shots, evenly chosen, stand for all.
_SHOTS = 24
# A gain is believed if it leaves less than this share of the baseline unexplained.
_BELIEVED = 0.3


@dataclass(frozen=True)
class Transducers:
    gains: Array
    """Complex, as (case, s), and 1 where they are not known."""
    left: Array
    """The share of the baseline that they do not explain, beyond its noise, for each case."""


def can_be_calibrated(observed: Observations) -> bool:
    background, sensors = observed.background, observed.layout.sensors
    if observed.baseline is None or not background.walls or observed.box.ndim == 1 or not is_uniform(background):
        return False
    assert isinstance(sensors, Points)
    return not listening(slice(None), np.asarray(observed.sources[:1], dtype=float)).all()


def transducers_at(observed: Observations, s: Array, noise: Array | None = None) -> Transducers:
    """The gains that take K₀(kr)/2π to the baseline. `noise` is the level (record, case) of the differences."""
    from scipy.special import kv

    cases = observed.measured.shape[1]
    if observed.baseline is None or not can_be_calibrated(observed):
        return Transducers(np.ones((cases, len(s))), np.zeros(cases))
    layout, sensors = observed.layout, observed.layout.sensors
    chosen = slice(None, None, math.ceil(len(observed.sources) / _SHOTS))
    sources, baseline = (np.asarray(a[chosen], dtype=float) for a in (observed.sources, observed.baseline))
    kernels, heard = np.exp(-np.outer(s, layout.dt * np.arange(layout.nt))), listening(chosen, sources)[:, None]
    distances = np.linalg.norm(sensors.offsets[:, None] - sensors.offsets, axis=2)
    apart = distances > observed.box.slack
    green = kv(0, outside_wavenumbers(observed.background, s)[0, :, None, None] * np.where(apart, distances, 1)) * apart
    model = np.einsum("rfa,fab->rfb", spectra_of(kernels, sources) * sensors.weights, green) * heard / (2 * math.pi)
    found = spectra_of(kernels, baseline).swapaxes(0, 1) * heard
    power = (np.abs(model) ** 2).sum((0, 2))
    gains = np.einsum("rfb,crfb->cf", model.conj(), found) / power
    whole = np.abs(gains) ** 2 * power + np.finfo(float).tiny
    left = (np.abs(found) ** 2).sum((1, 3)) - whole
    if noise is not None:
        left = left - np.outer(heard.sum((1, 2)) @ noise[chosen] ** 2, (np.abs(kernels) ** 2).sum(1))
    shares = np.sqrt(np.clip(left / whole, 0, 1))
    gains = np.where(shares < _BELIEVED, gains, 1)
    return Transducers(np.broadcast_to(gains, (cases, len(s))), np.broadcast_to(shares.mean(1), cases))


def baseline_cause(share: float) -> str:
    return (
        f"the baseline differs by {share:.0%} from the waves of the background: check its speed and loss, and the "
        "sensors' places"
    )
