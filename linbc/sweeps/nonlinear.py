"""The fit of a line's impedances, its loss and its total delay to all ports.

It works in delay, since the length is not known.

1. Thin layers start from each port's direct profile, under Laplace's prior on the jumps and smooth rises of log Z. If
   they do not explain the whole band, a frequency continuation finds the widest band that they do.
2. Uniform sections with free edges replace them if Schwarz's criterion prefers those.
3. Thin layers can mimic what no line has, such as the field at a junction. So the band is narrowed until the chosen
   model explains it too.
"""

import math
from dataclasses import replace

import numpy as np

from ..inversion.core.continuation import rising
from ..inversion.findings import Finding
from ..numerics.tensor import Array
from .band import EXPLAINED, Band, merged
from .direct import FAR_PORT, TERMINATED, Gap, Profile
from .layers import END, FEW_STEPS, FittedLayers, Layers
from .losses import COUNT, TANGENTS, Losses
from .noise import white_variance
from .problem import CALIBRATED, MOST_STEPS
from .scattering import Line
from .sections import Sections, sections_for
from .sweep import Sweep

# Layers to a period of the highest frequency, one way: as a rule and at least. Then the most that are worth their time.
_PER_PERIOD, _LEAST_PER_PERIOD, _MOST = 16, 5, 320
# The first band holds at least so many periods of the line, and each next one is wider by this factor.
_FIRST, _WIDENING = 1.5, 1.35
# Thin layers mimic errors of the model with up to so many unknowns more than they show, since their prior adapts. With
# none, layers that overshoot beat the sections of a measured microstrip; with twice as many, a staircase beats a taper.
_HIDDEN = 8


def layer_count(periods: float) -> int:
    """For a line that holds so many periods of the highest frequency."""
    return int(_PER_PERIOD * max(periods, 1))


def _start(near: Profile, far: Profile | None, count: int, top: float) -> Line:
    """Each port's direct profile for the half that is nearer to it, and one more layer for an open or a shorted end."""
    delay = (np.arange(count) + 0.5) * near.total / count
    logarithm = np.interp(delay, near.delay, near.logarithm)
    if far is not None:
        logarithm = np.where(delay < near.total / 2, logarithm, np.interp(near.total - delay, far.delay, far.logarithm))
    if near.end in TERMINATED:
        logarithm = np.append(logarithm, logarithm[-1] + TERMINATED[near.end] * END)
    step = near.total / count
    return Line(logarithm, np.array([step]), Losses(2 * math.pi / (step * len(logarithm)), near.losses.sizes, top))


def _widest(start: Layers, data: Band, bands: Array) -> tuple[Layers, Array]:
    """The fit to the widest band that thin layers explain, and the bands up to that one."""
    if (layers := start.fitted(data.below(bands[-1]), FEW_STEPS)).misfit <= EXPLAINED:
        return layers, bands
    layers = start
    for index, band in enumerate(bands):
        trial = layers.fitted(data.below(band), FEW_STEPS)
        # Lower bands have blurred the direct profile, which a line that rings does not forgive.
        for again in (trial, layers.with_impedances_of(start)):
            if trial.misfit > EXPLAINED:
                trial = min(trial, again.fitted(data.below(band), MOST_STEPS), key=lambda each: each.misfit)
        if index and trial.misfit > max(EXPLAINED, layers.misfit):
            return layers, bands[:index]
        layers = trial
    return layers, bands


def _simplest(start: Layers, data: Band) -> Sections | FittedLayers:
    layers = start.fitted(data, FEW_STEPS)
    sections, finished = sections_for(data, layers.line, layers.count), layers.finished()
    if sections is None:
        return finished
    most = finished.unknowns + _HIDDEN * (finished.misfit > CALIBRATED)
    unknowns = min(max(sections.unknowns, finished.unknowns), most)
    return sections if sections.beats(replace(finished, unknowns=unknowns)) else finished


def _best(start: Layers, data: Band, bands: Array) -> tuple[Sections | FittedLayers, float]:
    """With the band that it explains."""
    layers, explained = _widest(start, data, bands)
    # Thin layers can lose their way on a line that rings, where the sections of the direct profile do not.
    if len(explained) < len(bands):
        sections = sections_for(data.below(bands[-1]), start.line, start.count)
        if sections and sections.misfit <= EXPLAINED:
            return sections, bands[-1]
    # They can also mimic what no line has, such as the field at a junction. Sections leave out such a band instead.
    for band in explained[::-1]:
        found = _simplest(layers, data.below(band))
        if found.misfit <= EXPLAINED or layers.misfit > EXPLAINED:
            break
    return found, band


def as_profile(found: Sections | FittedLayers, count: int, end: str, band: float, findings: list[Finding]) -> Profile:
    """A fitted line at the middles of so many even layers."""
    (logarithm, std), (total, total_std) = found.profile(count), found.total(count)
    losses, has_end = found.line.losses, end == FAR_PORT or end in TERMINATED
    extras = {"misfit": found.misfit} | ({"total_delay_std": total_std} if has_end else {})
    # From one port, loss can be told from structure only by an end, or by how it rounds the steps between sections.
    if has_end or isinstance(found, Sections):
        variance = max(float(TANGENTS @ found.covariance[-COUNT:, -COUNT:] @ TANGENTS), 0)
        extras |= {"loss_tangent": float(losses.sizes @ TANGENTS), "loss_tangent_std": math.sqrt(variance)}
    delay = (np.arange(count) + 0.5) * total / count
    return Profile(delay, logarithm, std, end, total, float(band), losses, findings, extras)


def fitted_profile(sweep: Sweep, near: Profile, far: Profile | None, through: float | None) -> Profile:
    """From the direct profiles of the first port and of any other, and the delay between those ports."""
    near = near if through is None else replace(near, total=through, end=FAR_PORT)
    data = merged(sweep, np.ones((1, 1), bool) if through is None else sweep.measured, near.total)
    fundamental = 2 * math.pi / near.total
    top = min(near.band, fundamental * _MOST / _LEAST_PER_PERIOD)
    count = min(layer_count(top / fundamental), _MOST)
    start = Layers.of(_start(near, far, count, top), count, data)
    lowest = top / _WIDENING ** math.floor(math.log(top / (_FIRST * fundamental), _WIDENING))
    found, band = _best(start, data, rising(lowest, top, _WIDENING))
    misfit, findings, has_end = found.misfit, list(near.findings), near.end == FAR_PORT or near.end in TERMINATED
    # Sections that leave only noise from end to end have bridged what the frequencies lack. Folded echoes pass for
    # noise in the sweep's differences, but not in the residual's spectrum.
    noise = min(data.noise, white_variance(found.residuals), EXPLAINED**2 * data.power)
    if isinstance(found, Sections) and has_end and band == top and found.power <= 2 * noise:
        findings = [finding for finding in findings if not isinstance(finding, Gap)]
    if misfit > EXPLAINED:
        text = (
            f"the fit leaves a misfit of {misfit:.0%} even at low frequencies, so this may be no line: check the "
            "calibration, and that nothing but sections of line lies between the ports"
        )
        findings.append(Finding(text))
    return as_profile(found, count, near.end, band, findings)
