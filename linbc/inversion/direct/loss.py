"""From the records of a lossy body to those of a lossless one, for which the identity holds."""

import copy
import math
from functools import partial
from typing import Any

import numpy as np

from ...controls.rays import longest_travel_time
from ...errors import InputError
from ...forward.planning import Plan
from ...media.loss import Loss
from ...media.medium import lossless
from ...numerics import fft, windows
from ...numerics.chunks import map_chunks
from ...numerics.tensor import Array
from ...numerics.work import slices
from ..observations import Observations
from .coverage import INSTEAD

# A record is padded to this multiple of its length, and what wraps around is damped by so many powers of e.
_PADDED, _WRAPPED = 4, 14.0
# The sources' band ends at this share of their amplitude. Beyond it, noise gains no more than at its end.
_BAND = 1e-4
# Late echoes may be raised by at most so many powers of e.
_MOST_RAISED = 12.0
# A record is faded out over so many periods of the band's end, but no more than this share of it, and cut there.
_FADED, _MOST_FADED, _FADE = 6.0, 0.1, 10.0
_BLOCK = 1 << 20
# A survey's result errs by about this share of (a · crossing)², since e^{at/2} leaves a potential of −ρa²/4.
_PER_DAMPING = 0.1


def _warped(loss: Loss, dt: float, band: float, fade: Array, _: slice, traces: Array, out: Array) -> None:
    """The traces whose transform at p is that of these at the root of z(s) = p²."""
    t, lines = dt * np.arange(len(fade)), traces.swapaxes(-1, -2) * fade
    length = fft.fast_length(_PADDED * len(t))
    p = _WRAPPED / (length * dt) + 1j * fft.frequencies(length, dt)
    s = loss.root(p[p.imag <= band])
    shifted = lines * np.exp((p[len(s) - 1] - s[-1] - p[0]) * t)
    spectra = np.fft.fft(shifted, length)[..., : len(p)]
    for part in slices(len(s), _BLOCK // len(t)):
        spectra[..., part] = (lines @ np.exp(-np.outer(t, s[part])).view(float)).view(complex)
    kept = out.shape[-2]
    out[...] = (fft.irfft(spectra, length)[..., :kept] * np.exp(p[0].real * t[:kept])).swapaxes(-1, -2)


def require_audible(loss: Loss, omega: float, duration: float) -> None:
    if (powers := loss.rate(omega) * duration) > _MOST_RAISED:
        raise InputError(
            f"the loss weakens the last echoes by e^{powers:.0f}, and to undo that would leave only noise: "
            f"ask for fewer modes, or {INSTEAD}"
        )


def trimmed(observed: Observations) -> Observations:
    """Without the last samples, of which a loss tangent has moved a part beyond the record."""
    layout = observed.layout
    if not observed.background.loss.loss_tangent:
        return observed
    faded = min(_FADED * 2 * math.pi / observed.plan.spectrum.band(_BAND), _MOST_FADED * layout.duration)
    return observed.until(layout.nt - math.ceil(faded / layout.dt))


def without_loss(observed: Observations) -> Observations:
    """For recorded pulses this is exact, as loss only renames frequencies. A survey's damping is undone by e^{at/2}."""
    loss, layout = observed.background.loss, observed.layout
    if not loss:
        return observed
    t, pairs = layout.dt * np.arange(layout.nt), (observed.sources, observed.differences)
    traces: list[Any]
    if observed.designed is not None:
        require_audible(loss, 0, layout.duration)
        other, traces = copy.copy(observed), [values * np.exp(loss.damping / 2 * t)[:, None] for values in pairs]
    else:
        band = observed.plan.spectrum.band(_BAND)
        require_audible(loss, band, layout.duration)
        other = copy.copy(trimmed(observed))
        faded = layout.duration - other.layout.duration
        fade = windows.ramp((t[-1] - t) / faded, _FADE) if faded else np.ones(len(t))
        warp = partial(_warped, loss, layout.dt, band, fade)
        traces = [map_chunks(warp, [a], (*a.shape[:-2], other.layout.nt, a.shape[-1]), "loss") for a in pairs]
    other.background, (other.sources, other.differences) = lossless(observed.background), traces
    other.measured, other.name, other.used = other.differences, "response_dot", observed.used
    other.plan = Plan(other.sources, other.layout, other.tolerance)
    return other


def uncorrected_share(observed: Observations) -> float:
    """Roughly, the relative error that a survey's result keeps."""
    if observed.designed is None or not (loss := observed.background.loss):
        return 0.0
    crossing, omega = longest_travel_time(observed.background), math.sqrt(observed.designed.per_probe("lam").mean())
    return _PER_DAMPING * (loss.damping * crossing) ** 2 + loss.loss_tangent * omega * crossing / 2
