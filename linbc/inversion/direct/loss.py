"""From the records of a lossy body to those of a lossless one, for which the identity holds."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...controls.rays import longest_travel_time
from ...errors import InputError
from ...media.loss import Loss
from ...media.medium import lossless
from ...numerics import fft, windows
from ...numerics.chunks import map_chunks
from ...numerics.tensor import Array
from ...numerics.work import slices
from ..data.records import Records
from .coverage import INSTEAD

# A record is padded to this multiple of its length, and what wraps around is damped by so many powers of e.
_PADDED, _WRAPPED = 4, 14.0
# The sources' band ends at this fraction of their amplitude. Beyond it, noise gains no more than at its end.
_BAND = 1e-4
# Late echoes may be raised by at most so many powers of e.
_MOST_RAISED = 12.0
# A record is faded out over so many periods of the band's end, but no more than this fraction of it, and cut there.
_FADED, _MOST_FADED, _FADE = 6.0, 0.1, 10.0
_BLOCK = 1 << 20
# A survey's result errs by about this fraction of (a · crossing)², since e^{at/2} leaves a potential of −ρa²/4.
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


def require_recoverable(loss: Loss, omega: float, duration: float) -> None:
    if (powers := loss.rate(omega) * duration) > _MOST_RAISED:
        raise InputError(
            f"the loss weakens the last echoes by e^{powers:.0f}, and to undo that would leave only noise: "
            f"ask for fewer modes, or {INSTEAD}"
        )


def trimmed(records: Records) -> Records:
    """Without the last samples, of which a loss tangent has moved a part beyond the record."""
    layout = records.layout
    if not records.background.loss.loss_tangent:
        return records
    faded = min(_FADED * 2 * math.pi / records.plan.spectrum.band(_BAND), _MOST_FADED * layout.duration)
    return records.select(samples=layout.nt - math.ceil(faded / layout.dt))


def without_loss(records: Records) -> Records:
    """For recorded pulses this is exact, as loss only renames frequencies. A survey's damping is undone by e^{at/2}."""
    loss, layout = records.background.loss, records.layout
    if not loss:
        return records
    t, pairs = layout.dt * np.arange(layout.nt), (records.sources, records.differences)
    traces: list[Any]
    if records.designed is not None:
        require_recoverable(loss, 0, layout.duration)
        other, traces = records, [values * np.exp(loss.damping / 2 * t)[:, None] for values in pairs]
    else:
        band = records.plan.spectrum.band(_BAND)
        require_recoverable(loss, band, layout.duration)
        other = trimmed(records)
        faded = layout.duration - other.layout.duration
        fade = windows.ramp((t[-1] - t) / faded, _FADE) if faded else np.ones(len(t))
        warp = partial(_warped, loss, layout.dt, band, fade)
        traces = [map_chunks(warp, [a], (*a.shape[:-2], other.layout.nt, a.shape[-1]), "loss") for a in pairs]
    findings = (*records.findings, *records.subtracted[1])
    changes: dict[str, Any] = {
        "sources": traces[0],
        "responses": traces[1],
        "is_full": False,
        "baseline": None,
        "findings": findings,
    }
    return replace(other, background=lossless(records.background), **changes)


def uncorrected_fraction(records: Records) -> float:
    """Roughly, the relative error that a survey's result keeps."""
    if records.designed is None or not (loss := records.background.loss):
        return 0.0
    crossing, omega = longest_travel_time(records.background), math.sqrt(records.designed.per_probe("lam").mean())
    return _PER_DAMPING * (loss.damping * crossing) ** 2 + loss.loss_tangent * omega * crossing / 2
