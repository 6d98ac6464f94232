"""The impedance along a line from the echoes at one port."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..errors import InputError
from ..inversion.direct.peeling import ACTIVE, OPEN, SHORT, Peeling
from ..media.loss import Loss
from ..numerics.tensor import Array
from .echoes import LEAD, PER_PERIOD, Echoes, echoes_of, flat, rough_echoes, spacing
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
# The last echoes are raised by at most so many powers of e to undo a loss.
_MOST_UNDONE = 2.0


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


def _loss_tangent(sweep: Sweep, through: float) -> float:
    """From the energy that both ports miss: on average, −log |det S| = δ ω · delay. Errors of a line grow with ω."""
    if not sweep.measured.all():
        return 0.0
    low = sweep.omega <= sweep.omega[-1] / 2
    lost = -np.log(np.abs(np.linalg.det(sweep.s[low])) + np.finfo(float).tiny)
    tangent = float(lost @ sweep.omega[low] / (through * sweep.omega[low] @ sweep.omega[low])) if low.sum() > 1 else 0.0
    return float(np.clip(tangent, 0, _MOST_UNDONE / (sweep.omega[-1] * through)))


def _without_loss(count: int, dt: float, loss: Loss) -> Array:
    """The matrix that gives echoes whose transform at p is that of these at the root of z(s) = p²."""
    t, omega = dt * (np.arange(count) - LEAD), (np.arange(count) + 0.5) * math.pi / (count * dt)
    within = 1j * np.minimum(omega, 2 * math.pi / (PER_PERIOD * dt))
    s = 1j * omega + loss.root(within) - within
    return (np.exp(1j * np.outer(t, omega)) @ np.exp(-np.outer(s, t))).real / count


def _echoes(sweep: Sweep, through: float | None) -> Echoes:
    """Down to the other port, without the line's loss; or else down to any end that rough echoes show."""
    reflection = sweep.s[:, 0, 0]
    if through is None:
        rough, dt = rough_echoes(sweep.omega, reflection, flat)
        end = Peeling(rough[: min(len(rough) // 2, _SOUGHT)], _RISE).end
        duration = _MARGIN * max(end.middle - LEAD, 1) * dt if end.reason in TERMINATED else None
        return echoes_of(sweep.omega, reflection, duration=duration)
    echoes = echoes_of(sweep.omega, reflection, duration=2 * through)
    count = min(math.ceil(2 * through / echoes.dt) + 2 * LEAD, len(echoes.values))
    matrix = _without_loss(count, echoes.dt, Loss(0, _loss_tangent(sweep, through), 2 * math.pi / through))
    return replace(echoes, **{name: matrix @ getattr(echoes, name)[:count] for name in ("values", "noise", "unknown")})


def direct_profile(sweep: Sweep, through: float | None) -> Profile:
    echoes = _echoes(sweep, through)
    peeling, step, doubts = Peeling(echoes.values, _RISE), echoes.dt / 2, []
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
        doubts.append(_missing(sweep, min(missed, 1)))
    if (lost := deviation[2:] > _LOST).any():
        count, end = int(lost.argmax()) + 2, NOISE
        logarithm, deviation, total = logarithm[:count], deviation[:count], count * step
    if echoes.is_aliased:
        hertz = spacing(sweep.omega) / (2 * math.pi)
        doubts.append(
            f"the sweep's spacing of {hertz:.3g} Hz reaches a delay of {1 / (2 * hertz):.3g} s, and later echoes fold "
            "back onto the profile: measure at closer frequencies"
        )
    if end == ACTIVE:
        doubts.append(f"the profile stops at a delay of {total:.3g} s, where {end}: check the calibration")
    elif (most := float(np.quantile(np.abs(sweep.s[:, 0, 0]), 0.95))) > _TOTAL + 3 * echoes.level:
        doubts.append(f"the reflection reaches {most:.3g}, so the data are not passive: check the calibration")
    if end == NOISE and not doubts:
        doubts.append(f"the profile stops at a delay of {total:.3g} s, where the noise takes over: average more sweeps")
    delay, band = (np.arange(len(logarithm)) + 0.5) * step, 2 * math.pi / (PER_PERIOD * echoes.dt)
    return Profile(delay, logarithm, deviation, end, total, band, doubts)
