"""The impedance along a line from the echoes at one port."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ..errors import InputError
from ..inversion.direct.peeling import ACTIVE, OPEN, SHORT, Peeling
from ..numerics.tensor import Array
from .echoes import LEAD, PER_PERIOD, Echoes, echoes_of, flat, rough_echoes, spacing
from .losses import Losses, losses_of
from .sweep import Sweep

FAR_PORT, SILENT, SPACING, NOISE = "the other port", "the last echo", "the spacing of the frequencies", "the noise"
TERMINATED = {OPEN: 1, SHORT: -1}
"""The sign of the reflection at each kind of end."""
# A profile ends where its deviation is this share of it. Frequencies that are missing matter from the second share on.
_LOST, _MATTERS = 0.5, 0.01
# The first arrival at the other port is the first peak above this share of the strongest, and so far above the noise.
_ARRIVED, _ABOVE_NOISE = 0.3, 10.0
# No passive line reflects more. A calibration's error may add this much.
_TOTAL = 1.03
# In samples: the time in which an echo rises, the deviation of the Gaussian that smooths, and where an end is sought.
_RISE, _SMOOTHING, _SOUGHT = 8, 1.8, 1200
# Echoes are fitted to this multiple of that end's delay.
_MARGIN = 1.2
# The last echoes are raised by at most so many powers of e to undo a loss. Frequencies that lose more are left out.
_MOST_UNDONE = 3.0
# A transform damps the echoes by so many powers of e, so that the slow tail of a loss does not come round again.
_DAMPED = 2.0
# Loss blurs an end, so one is also sought in bands that are narrower by this factor, and hold so many frequencies.
_NARROWER, _FEWEST = 3, 24
# Loss weakens an end too, so a change by this factor is tried as one: it is an end if it is total without the loss.
_SUSPECTED = 8.0


@dataclass(frozen=True, eq=False)
class Profile:
    delay: Array
    logarithm: Array
    """Of the impedance over the reference."""
    deviation: Array
    end: str
    """What ends it."""
    total: float
    """The delay of that end."""
    band: float
    losses: Losses
    gaps: list[str] = field(default_factory=list)
    """The doubts that are due to frequencies that were not measured."""
    doubts: list[str] = field(default_factory=list)
    extras: dict[str, float] = field(default_factory=dict)


def through_delay(sweep: Sweep) -> float | None:
    """From the first port to the second, if anything arrives."""
    if len(sweep.measured) == 1 or not sweep.measured[1, 0]:
        return None
    rough, dt = rough_echoes(sweep.omega, sweep.s[:, 1, 0], lambda x: np.cos(np.pi / 2 * x) ** 2)
    values, noise = np.abs(rough), float(np.median(np.abs(rough)))
    peaks = np.flatnonzero(
        (values[1:-1] >= np.maximum(values[:-2], values[2:])) & (values[1:-1] > _ARRIVED * values.max())
    )
    if not peaks.size or values.max() < max(_ABOVE_NOISE * noise, 1e-3):
        return None
    before, top, after = values[peaks[0] : peaks[0] + 3]
    return max(peaks[0] + 1 - LEAD + (after - before) / (2 * (2 * top - before - after) or 1), 1) * dt


def _missing(sweep: Sweep, share: float) -> str:
    first, step = sweep.omega[0] / (2 * math.pi), np.diff(sweep.omega).max() / (2 * math.pi)
    if first > step:
        return (
            f"the sweep starts at {first:.3g} Hz, which leaves the level uncertain by up to {share:.0%}: start it lower"
        )
    return (
        f"the sweep has steps of up to {step:.3g} Hz, which leave the level uncertain by up to {share:.0%}: add points"
    )


def _without_loss(echoes: Echoes, count: int, losses: Losses) -> Echoes:
    """A lossy line's input impedance at the root s of p is the lossless one's at p, times the factor on Z at s."""
    t, top = echoes.dt * (np.arange(count) - LEAD), 2 * math.pi / (PER_PERIOD * echoes.dt)
    omega, damping = np.arange(count + 1) * math.pi / (count * echoes.dt), _DAMPED / (count * echoes.dt)
    p, within = damping + 1j * omega, damping + 1j * np.minimum(omega, top)
    root = losses.root(within)
    transform = np.vander(np.exp(-(p + root - within) * echoes.dt), count, increasing=True)
    transform *= np.exp(LEAD * (root - within) * echoes.dt)[:, None]

    def in_time(spectra: Array) -> Array:
        return (np.exp(damping * (t - t[0])) * scipy.fft.irfft(spectra.T)[..., :count]).T

    pulse = scipy.fft.irfft(flat(omega / top))[np.arange(count) - LEAD]
    spectrum, entry = transform @ echoes.values[:count], np.tanh(losses.factors(root)[0][0] / 2)
    values = in_time((spectrum - entry * (transform @ pulse)) / (1 - entry * spectrum * np.exp(-p * t[0])))
    matrix = in_time(transform)
    return replace(echoes, values=values, noise=matrix @ echoes.noise[:count], unknown=matrix @ echoes.unknown[:count])


def _down_to(sweep: Sweep, total: float, duration: float) -> tuple[Echoes, Losses]:
    """The echoes of a line of known delay, without its losses."""
    losses = losses_of(sweep, total)
    kept = slice(max(np.count_nonzero(2 * total * losses.rate(sweep.omega) <= _MOST_UNDONE), _FEWEST))
    echoes = echoes_of(sweep.omega[kept], sweep.s[kept, 0, 0], duration=duration)
    return _without_loss(echoes, min(math.ceil(duration / echoes.dt) + 2 * LEAD, len(echoes.values)), losses), losses


def _rough_end(omega: Array, reflection: Array) -> float | None:
    """The delay of an open or a shorted end, in the widest band that shows one."""
    while len(omega) >= _FEWEST:
        rough, dt = rough_echoes(omega, reflection, flat)
        end = Peeling(rough[: min(max(len(rough) // 2, 2 * LEAD), _SOUGHT)], _RISE, _SUSPECTED).end
        if end.reason in TERMINATED:
            return max(end.middle - LEAD, 1) * dt / 2
        omega, reflection = (values[omega <= omega[-1] / _NARROWER] for values in (omega, reflection))
    return None


def _echoes(sweep: Sweep, through: float | None) -> tuple[Echoes, Losses]:
    """Down to the other port, or to an end, where the energy shows the loss; or else for as long as they last."""
    if through is not None:
        return _down_to(sweep, through, 2 * through)
    sweep = replace(sweep, s=sweep.s[:, :1, :1])
    if total := _rough_end(sweep.omega, sweep.s[:, 0, 0]):
        echoes, losses = _down_to(sweep, total, 2 * _MARGIN * total)
        if Peeling(echoes.values, _RISE).end.reason in TERMINATED:
            return echoes, losses
    echoes = echoes_of(sweep.omega, sweep.s[:, 0, 0])
    return echoes, Losses(4 * math.pi / (max(len(echoes.values) - LEAD, 1) * echoes.dt))


def direct_profile(sweep: Sweep, through: float | None) -> Profile:
    echoes, losses = _echoes(sweep, through)
    peeling, step, gaps, doubts = Peeling(echoes.values, _RISE), echoes.dt / 2, [], []
    count, end, total = peeling.end.samples, peeling.end.reason or SILENT, (peeling.end.middle - LEAD) * step
    if echoes.is_aliased and end == SILENT:
        end = SPACING
    if through is not None and through < total - step:
        count, end, total = min(count, LEAD + math.ceil(through / step)), FAR_PORT, through
    if count <= LEAD + 1:
        raise InputError(
            f"the sweep shows no line at this port, but at once {'that ' * (end == ACTIVE)}{end}: check the port, the "
            "calibration and the reference impedance"
        )
    # The flat window rings at the edge of the band. Smoothing removes that, now that echoes of echoes are gone.
    known = min(count + _RISE // 2, len(peeling.logarithm))
    logarithm, sensitivity = (
        gaussian_filter1d(values, _SMOOTHING, 0, mode="nearest")[LEAD:count]
        for values in (peeling.logarithm[:known], peeling.sensitivity(known))
    )
    deviation, unknown = (np.linalg.norm(sensitivity @ part[:known], axis=1) for part in (echoes.noise, echoes.unknown))
    missed = float(np.median(unknown[-len(unknown) // 3 :]))
    if missed > max(_MATTERS, np.median(deviation) / 2) and not echoes.is_aliased:
        gaps.append(_missing(sweep, min(missed, 1)))
    if (lost := deviation[2:] > _LOST).any():
        count, end = int(lost.argmax()) + 2, NOISE
        logarithm, deviation, total = logarithm[:count], deviation[:count], count * step
    if echoes.is_aliased:
        hertz = spacing(sweep.omega) / (2 * math.pi)
        gaps.append(
            f"the sweep's spacing of {hertz:.3g} Hz reaches a delay of {1 / (2 * hertz):.3g} s, and later echoes fold "
            "back onto the profile: measure at closer frequencies"
        )
    if end == ACTIVE:
        doubts.append(f"the profile stops at a delay of {total:.3g} s, where {end}: check the calibration")
    elif (most := float(np.quantile(np.abs(sweep.s[:, 0, 0]), 0.95))) > _TOTAL + 3 * echoes.level:
        doubts.append(f"the reflection reaches {most:.3g}, so the data are not passive: check the calibration")
    if end == NOISE and not gaps + doubts:
        doubts.append(f"the profile stops at a delay of {total:.3g} s, where the noise takes over: average more sweeps")
    delay, band = (np.arange(len(logarithm)) + 0.5) * step, 2 * math.pi / (PER_PERIOD * echoes.dt)
    return Profile(delay, logarithm, deviation, end, total, band, losses, gaps, doubts)
