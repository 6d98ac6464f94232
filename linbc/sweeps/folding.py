"""Sweeps whose frequencies lie so far apart that echoes later than the period 1/Δf fold back onto earlier ones.

Layer peeling takes a folded echo for a step. A model that is evaluated at the measured frequencies folds its echoes as
the line does, so uniform sections are fitted instead. Where they do not explain the sweep, the profile says so.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ..errors import InputError
from ..inversion.direct.peeling import OPEN, SHORT
from ..inversion.findings import Finding
from ..numerics.tensor import Array
from .band import EXPLAINED, Band
from .direct import FAR_PORT, LOST, MATTERS, SILENT, TERMINATED, Gap, Profile, direct_profile
from .impulse_response import LEAD, flat, is_lasting, spacing
from .noise import white_variance
from .nonlinear import as_profile, layer_count
from .problem import CALIBRATED
from .pursuit import pursued
from .scattering import Line
from .sections import Sections, fitted_sections
from .sweep import Sweep

# A line rings for so many round trips at most. Its echoes are followed for so many of the spacing's periods, and their
# spectrum is interpolated from a transform that is padded by this factor.
_RINGS, _PERIODS, _PADDED = 16, 8, 16
# The error that they make is the one that this fraction of a profile does not exceed.
_MOSTLY = 0.9
# The lowest frequencies in which steps are sought, at a cost that grows as the square of their number.
_SEARCHED = 401
# A change by this factor within the resolution ends a line, as it does in layer peeling.
_ABRUPT = 20.0
# A line without an end is shown for this multiple of its last step's delay.
_BEYOND = 1.25


def _late_echoes(profile: Profile, omega: Array, period: float) -> Array:
    """The part of a profile's own reflection that arrives after the period, and so folds back."""
    step = profile.delay[1] - profile.delay[0]
    count = scipy.fft.next_fast_len(math.ceil(_PERIODS * period / (2 * step)), real=True)
    t, grid = 2 * step * np.arange(count), np.pi / step * scipy.fft.rfftfreq(count)
    s = 1j * np.maximum(grid, 1e-9 * grid[-1])
    turn = np.exp(-2 * step * s * np.exp(profile.losses.factors(s)[0][1]))
    reflection = np.zeros(len(s), complex)
    if profile.end in TERMINATED:
        reflection += TERMINATED[profile.end] * turn ** (profile.total / step - len(profile.delay))
    elif profile.end == FAR_PORT:
        reflection -= math.tanh(profile.logarithm[-1] / 2)
    for r in np.tanh(np.diff(profile.logarithm, prepend=0) / 2)[::-1]:
        reflection = (r + turn * reflection) / (1 + r * turn * reflection)
    response = scipy.fft.irfft(reflection * flat(grid / grid[-1]), count)
    late = response * ((t > period - 2 * step * LEAD) & (t < t[-LEAD]))
    spectrum = scipy.fft.rfft(late, _PADDED * count)
    return np.interp(omega, np.pi / step * scipy.fft.rfftfreq(_PADDED * count), spectrum)


def _dies_out(profile: Profile, period: float) -> bool:
    return period > _RINGS * 2 * profile.total


def _checked_profile(sweep: Sweep, through: float | None) -> Profile:
    """Echoes that fold back need not show as such. So a profile predicts its own, and is peeled again without them."""
    profile, period = direct_profile(sweep, through), 2 * math.pi / spacing(sweep.omega)
    if _dies_out(profile, period) or any(isinstance(finding, Gap) for finding in profile.findings):
        return profile
    late, s = _late_echoes(profile, sweep.omega, period), sweep.s.copy()
    if np.abs(late).max() < MATTERS / 2:
        return profile
    s[:, 0, 0] -= late
    try:
        other = direct_profile(replace(sweep, s=s), through)
        change = np.abs(np.interp(profile.delay, other.delay, other.logarithm) - profile.logarithm)
    except InputError:
        change = np.full(len(profile.delay), LOST)
    if (error := float(np.quantile(change, _MOSTLY))) < MATTERS:
        return profile
    text = (
        f"the line rings for longer than the sweep's spacing of {1 / period:.3g} Hz can show, so repeated echoes fold "
        f'back and put the profile off by {error:.0%} or more: measure at closer frequencies, or try method="nonlinear"'
    )
    return replace(profile, std=np.hypot(profile.std, error), findings=[*profile.findings, Gap(text, error)])


def _omitted(found: Sections, period: float) -> float:
    """The RMS of log Z that would explain the residual r, beyond its noise and two deviations of that.

    To first order log Z is twice the step response, whose spectrum is r/iω. Parseval's theorem gives its mean square.
    """
    r, noise, k = found.residuals[0], found.data.noise, np.maximum(found.data.omega * period / (2 * math.pi), 1)
    excess = np.sum((np.abs(r) ** 2 - noise) / k**2) - 2 * noise * np.linalg.norm(k**-2)
    return math.sqrt(max(excess, 0) * period / found.total(0)[0]) / math.pi


def _ended(line: Line, through: float | None, resolution: float) -> tuple[Line, str]:
    """Up to the other port, to an open or a shorted end, or to a little beyond its last step; and which of those."""
    starts, logarithm = line.starts, line.logarithm
    if through is not None:
        count = max(int(np.count_nonzero(starts < through - resolution / 2)), 1)
        return Line(logarithm[:count], np.diff(starts[:count], append=through), line.losses), FAR_PORT
    above = (np.searchsorted(starts, starts - resolution / 2) - 1).clip(0)
    if (ends := np.flatnonzero(np.abs(logarithm - logarithm[above]) > math.log(_ABRUPT))).size:
        kept = np.append(np.arange(above[ends[0]] + 1), ends[0])
        line = replace(line, logarithm=logarithm[kept], delays=np.append(np.diff(starts[kept]), resolution))
        return line, OPEN if line.logarithm[-1] > line.logarithm[-2] else SHORT
    return replace(line, delays=np.append(line.delays[:-1], max((_BEYOND - 1) * starts[-1], resolution))), SILENT


def _sections(sweep: Sweep, through: float | None, reach: float) -> tuple[Sections, str]:
    """Pursued in the reflection down to the delay `reach`, and fitted to all ports; and what ends them."""
    omega, used = sweep.omega, np.ones((1, 1), bool)
    reflection = Band(omega, sweep.s[:, :1, 0].T.copy(), used, 0).below(omega[:_SEARCHED][-1])
    resolution = 2 * math.pi / reflection.omega[-1]
    line, end = _ended(pursued(reflection, reach if through is None else through + resolution), through, resolution)
    used = sweep.measured if end == FAR_PORT else used
    data = Band(omega, sweep.s[:, : len(used), : len(used)][:, used].T.copy(), used, 0)
    found = fitted_sections(data, line, len(line.delays) - (end in TERMINATED), reflection.omega[-1] / omega[-1])
    return replace(found, data=replace(data, noise=white_variance(found.residuals))), end


def _unfolded(sweep: Sweep, through: float | None, period: float) -> Profile | None:
    """Of uniform sections, if any explain the sweep. A line may also be longer than the spacing reaches."""
    (found, end), top, findings = _sections(sweep, through, period / 2), sweep.omega[-1], list[Finding]()
    if found.misfit > CALIBRATED and through is None:
        longer, its_end = _sections(sweep, None, period)
        if its_end in TERMINATED and longer.beats(found):
            found, end = longer, its_end
    if found.misfit > EXPLAINED or found.power > EXPLAINED**2:
        return None
    error, total = _omitted(found, period), found.total(0)[0]
    cause = f"echoes fold back at the sweep's spacing of {1 / period:.3g} Hz, so uniform sections were fitted"
    if error > MATTERS:
        text = f"{cause}, and what they leave puts the profile off by {error:.0%} or more"
        findings = [Gap(f"{text}: measure at closer frequencies", error)]
    elif end != SILENT and total > period / 2:
        text = f"{cause}, and each of them could be longer by a multiple of {period / 2:.3g} s"
        findings = [Finding(f"{text}: measure at closer frequencies")]
    profile = as_profile(found, layer_count(top * total / (2 * math.pi)), end, top, findings)
    return replace(profile, std=np.hypot(profile.std, error))


def unfolded_profile(sweep: Sweep, through: float | None) -> Profile:
    """The direct profile, or fitted sections if echoes may fold back onto it."""
    period, direct = 2 * math.pi / spacing(sweep.omega), None
    if not any(is_lasting(sweep.omega, values) for values in sweep.s[:, :, 0].T):
        return _checked_profile(sweep, through)
    with contextlib.suppress(InputError):
        direct = _checked_profile(sweep, through)
    trusted = None if direct is None or direct.findings else direct
    if trusted and _dies_out(trusted, period):
        return trusted
    if (fitted := _unfolded(sweep, through, period)) is None:
        return direct or _checked_profile(sweep, through)
    # Sections leave something of a taper, which is no reason to distrust a direct profile that they agree with.
    if trusted and fitted.findings:
        change = np.interp(fitted.delay, trusted.delay, trusted.logarithm) - fitted.logarithm
        return trusted if np.median(np.abs(change) / fitted.std) < 2 else fitted
    return fitted
