"""The impedance along a line by layer peeling, from the impulse response at one port.

The factorization is the one for recorded pulses (`inversion/direct/one_end.py`), and what surrounds it differs. The
impulse response is fitted to the windowed sweep, and is no quotient of two waves. The loss that is undone comes from
the energy, at two ports or at one with an open or a shorted end, and from no background. The profile is smoothed only
after the factorization, since multiple reflections cancel only under a flat window.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ..errors import InputError
from ..inversion.direct.peeling import ACTIVE, OPEN, SHORT, Peeling
from ..inversion.findings import Finding
from ..numerics.tensor import Array
from .impulse_response import LEAD, PER_PERIOD, ImpulseResponse, flat, impulse_response, rough_response, spacing
from .losses import EXCESS_STD, WALLS, Losses, losses_of
from .sweep import Sweep

FAR_PORT, SILENT, SPACING, NOISE = "the other port", "the last echo", "the spacing of the frequencies", "the noise"
TERMINATED = {OPEN: 1, SHORT: -1}
"""The sign of the reflection at each kind of end."""
# A profile ends where its standard deviation is this fraction of it. Missing frequencies matter from the second on.
LOST, MATTERS = 0.5, 0.01
# The first arrival at the other port is the first peak above this fraction of the highest, and so far above the noise.
_ARRIVED, _ABOVE_NOISE = 0.3, 10.0
# No passive line reflects more. A calibration's error may add this much.
_TOTAL = 1.03
# In samples: the time in which a reflection rises, the width of the Gaussian that smooths, and where an end is sought.
_RISE, _SMOOTHING, _SOUGHT = 8, 1.8, 1200
# The response is fitted to this multiple of that end's delay.
_MARGIN = 1.2
# Its last samples are raised by at most so many powers of e to undo a loss. Frequencies that lose more are left out.
_MOST_UNDONE = 3.0
# A transform damps the response by so many powers of e, so that the slow tail of a loss does not come round again.
_DAMPED = 2.0
# Loss blurs an end, so one is also sought in bands that are narrower by this factor, and hold so many frequencies.
_NARROWER, _FEWEST = 3, 24
# Loss weakens an end too, so a change by this factor is tried as one: it is an end if it is total without the loss.
_SUSPECTED = 8.0
# So is a line that returns this fraction of its slowest wave. The ripple of its phase averages out over so many turns.
_RETURNED, _TURNS = 0.5, 4


class Gap(Finding):
    """A finding that is due to frequencies that were not measured."""


@dataclass(frozen=True, eq=False)
class Profile:
    delay: Array
    logarithm: Array
    """Of the impedance over the reference."""
    std: Array
    end: str
    """What ends it."""
    total: float
    """The delay of that end."""
    band: float
    losses: Losses
    findings: list[Finding]
    extras: dict[str, float] = field(default_factory=dict)

    @property
    def is_fitted(self) -> bool:
        return "misfit" in self.extras


def through_delay(sweep: Sweep) -> float | None:
    """From the first port to the second, if anything arrives."""
    if len(sweep.measured) == 1 or not sweep.measured[1, 0]:
        return None
    rough, dt = rough_response(sweep.omega, sweep.s[:, 1, 0], lambda x: np.cos(np.pi / 2 * x) ** 2)
    values, noise = np.abs(rough), float(np.median(np.abs(rough)))
    peaks = np.flatnonzero(
        (values[1:-1] >= np.maximum(values[:-2], values[2:])) & (values[1:-1] > _ARRIVED * values.max())
    )
    if not peaks.size or values.max() < max(_ABOVE_NOISE * noise, 1e-3):
        return None
    before, top, after = values[peaks[0] : peaks[0] + 3]
    return max(peaks[0] + 1 - LEAD + (after - before) / (2 * (2 * top - before - after) or 1), 1) * dt


def _without_loss(response: ImpulseResponse, count: int, losses: Losses) -> ImpulseResponse:
    """A lossy line's input impedance at the root s of p is the lossless one's at p, times the factor on Z at s."""
    t, top = response.dt * (np.arange(count) - LEAD), 2 * math.pi / (PER_PERIOD * response.dt)
    omega, damping = np.arange(count + 1) * math.pi / (count * response.dt), _DAMPED / (count * response.dt)
    p, within = damping + 1j * omega, damping + 1j * np.minimum(omega, top)
    root = losses.root(within)
    transform = np.vander(np.exp(-(p + root - within) * response.dt), count, increasing=True)
    transform *= np.exp(LEAD * (root - within) * response.dt)[:, None]

    def in_time(spectra: Array) -> Array:
        return (np.exp(damping * (t - t[0])) * scipy.fft.irfft(spectra.T)[..., :count]).T

    pulse = scipy.fft.irfft(flat(omega / top))[np.arange(count) - LEAD]
    spectrum, entry = transform @ response.values[:count], np.tanh(losses.factors(root)[0][0] / 2)
    values = in_time((spectrum - entry * (transform @ pulse)) / (1 - entry * spectrum * np.exp(-p * t[0])))
    matrix = in_time(transform)
    return replace(
        response, values=values, noise=matrix @ response.noise[:count], unknown=matrix @ response.unknown[:count]
    )


def _down_to(sweep: Sweep, total: float, duration: float) -> tuple[ImpulseResponse, Losses]:
    """The impulse response of a line of known delay, without its losses."""
    losses = losses_of(sweep, total)
    kept = slice(max(np.count_nonzero(2 * total * losses.rate(sweep.omega) <= _MOST_UNDONE), _FEWEST))
    response = impulse_response(sweep.omega[kept], sweep.s[kept, 0, 0], duration=duration)
    return _without_loss(
        response, min(math.ceil(duration / response.dt) + 2 * LEAD, len(response.values)), losses
    ), losses


def _rough_ends(omega: Array, reflection: Array) -> Iterator[float]:
    """Delays at which an open or a shorted end may lie: in the widest band that shows one, and by the phase.

    A pipe's walls can leave nothing abrupt of an end in any band. It still returns most of the slowest waves, and their
    phase falls by ω times the round trip, however they ring.
    """
    turns = np.unwrap(-np.angle(reflection))
    slow = np.maximum.accumulate(turns - turns[0]) <= 2 * math.pi * _TURNS
    slope = np.polyfit(omega[slow] / omega[-1], turns[slow], 1)[0] / omega[-1] if slow[1] else 0
    is_returned = abs(reflection[0]) > _RETURNED and slope * omega[0] < 2 * math.pi < slope * omega[-1]
    while len(omega) >= _FEWEST:
        rough, dt = rough_response(omega, reflection, flat)
        end = Peeling(rough[: min(max(len(rough) // 2, 2 * LEAD), _SOUGHT)], _RISE, _SUSPECTED).end
        if end.reason in TERMINATED:
            yield max(end.middle - LEAD, 1) * dt / 2
            break
        omega, reflection = (values[omega <= omega[-1] / _NARROWER] for values in (omega, reflection))
    if is_returned:
        yield slope / 2


def _lossless_response(sweep: Sweep, through: float | None) -> tuple[ImpulseResponse, Losses]:
    """Down to the other port, or to an end, where the energy shows the loss; or else for as long as it lasts."""
    if through is not None:
        return _down_to(sweep, through, 2 * through)
    sweep = replace(sweep, s=sweep.s[:, :1, :1])
    for total in _rough_ends(sweep.omega, sweep.s[:, 0, 0]):
        response, losses = _down_to(sweep, total, 2 * _MARGIN * total)
        if Peeling(response.values, _RISE).end.reason in TERMINATED:
            return response, losses
    response = impulse_response(sweep.omega, sweep.s[:, 0, 0])
    return response, Losses(4 * math.pi / (max(len(response.values) - LEAD, 1) * response.dt))


def _gaps(sweep: Sweep, response: ImpulseResponse, unknown: Array, std: Array) -> list[Finding]:
    """`unknown` is the part of the profile's `std` that is due to frequencies that were not measured."""
    if response.is_aliased:
        hertz = spacing(sweep.omega) / (2 * math.pi)
        text = (
            f"the sweep's spacing of {hertz:.3g} Hz reaches a delay of {1 / (2 * hertz):.3g} s, and later reflections "
            "fold back onto the profile: measure at closer frequencies"
        )
        return [Gap(text)]
    first, step = sweep.omega[0] / (2 * math.pi), np.diff(sweep.omega).max() / (2 * math.pi)
    if (error := float(np.median(unknown[-len(unknown) // 3 :]))) <= max(MATTERS, np.median(std) / 2):
        # In a narrow band the fit may see no echo at all, and so miss nothing.
        text = f"the sweep starts at {first:.3g} Hz, so its band is too narrow to give a profile: start it near zero"
        return [Gap(text)] if sweep.omega[0] * _NARROWER > sweep.omega[-1] else []
    effect = f"the level uncertain by up to {min(error, 1):.0%}"
    if first > step:
        return [Gap(f"the sweep starts at {first:.3g} Hz, which leaves {effect}: start it lower", error)]
    return [Gap(f"the sweep has steps of up to {step:.3g} Hz, which leave {effect}: add points", error)]


def direct_profile(sweep: Sweep, through: float | None) -> Profile:
    """At the first port, given the delay to any other."""
    response, losses = _lossless_response(sweep, through)
    peeling, step = Peeling(response.values, _RISE), response.dt / 2
    count, end, total = peeling.end.samples, peeling.end.reason or SILENT, (peeling.end.middle - LEAD) * step
    if through is not None and through > total and end == SILENT:
        response = replace(response, is_aliased=True)
    if response.is_aliased and end == SILENT:
        end = SPACING
    if through is not None and through < total - step:
        count, end, total = min(count, LEAD + math.ceil(through / step)), FAR_PORT, through
    if count <= LEAD + 1:
        raise InputError(
            f"the sweep shows no line at this port, but at once {'that ' * (end == ACTIVE)}{end}: check the port, the "
            "calibration and the reference impedance"
        )
    # The flat window rings at the edge of the band. Smoothing removes that, now that multiple reflections are gone.
    known = min(count + _RISE // 2, len(peeling.logarithm))
    logarithm, sensitivity = (
        gaussian_filter1d(values, _SMOOTHING, 0, mode="nearest")[LEAD:count]
        for values in (peeling.logarithm[:known], peeling.sensitivity(known))
    )
    std, unknown = (np.linalg.norm(sensitivity @ part[:known], axis=1) for part in (response.noise, response.unknown))
    findings = _gaps(sweep, response, unknown, std)
    if (lost := std[2:] > LOST).any():
        count, end = int(lost.argmax()) + 2, NOISE
        logarithm, std, total = logarithm[:count], std[:count], count * step
    stops = f"the profile stops at a delay of {total:.3g} s, where"
    if end == ACTIVE:
        findings.append(Finding(f"{stops} {end}: check the calibration"))
    elif (most := float(np.quantile(np.abs(sweep.s[:, 0, 0]), 0.95))) > _TOTAL + 3 * response.level:
        findings.append(
            Finding(f"the reflection reaches {most:.3g}, so the data are not passive: check the calibration")
        )
    if end == NOISE and not findings:
        findings.append(Finding(f"{stops} the noise takes over: average more sweeps"))
    delay, band = (np.arange(len(logarithm)) + 0.5) * step, 2 * math.pi / (PER_PERIOD * response.dt)
    # One loss was undone all along. What the walls of each section take beyond it passes for a drift of log Z.
    std = np.hypot(std, EXCESS_STD * losses.sizes[WALLS].sum() * delay / total)
    return Profile(delay, logarithm, std, end, total, band, losses, findings)
