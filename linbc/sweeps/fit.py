"""The fit of a line's layers, its loss and its total delay to all ports, on a band that opens from low frequencies up.

The steps of log Z are sums of jumps and of smooth rises, each under Laplace's prior. So a step stays sharp, and a taper
is no staircase. Uniform sections replace the layers if they tell as much with fewer unknowns.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.ndimage import gaussian_filter1d

from ..numerics.tensor import Array
from .band import Band, Fit, merged, weights_for
from .direct import FAR_PORT, TERMINATED, Profile
from .layers import as_rows, scattering
from .losses import COUNT, SKIN, TANGENTS, Losses
from .sections import Guess, Sections, sections_for
from .sweep import Sweep

# Layers to a period of the highest frequency, one way: as a rule and at least. Then the most and the fewest in all.
_PER_PERIOD, _LEAST_PER_PERIOD, _MOST, _FEWEST = 16, 5, 320, 16
# The first band holds so many periods of the line, and each next one is wider by this factor.
_FIRST, _WIDENING = 1.5, 1.35
# Sections may give up so many of the bands that thin layers explain.
_NARROWER = 3
# A band is given up if a line leaves more than this share of it, beyond the noise. Above the second, that is a warning.
_EXPLAINED, _ALARM = 0.04, 0.05
# Steps on an early band and on the last, and the change of log Z that ends them.
_EARLY_STEPS, _LAST_STEPS, _STILL = 2, 8, 1e-3
# What is expected of each loss and of the logarithm of the total delay, and the most that a step changes log Z.
_LOSS, _STRETCH, _LARGEST = 0.1, 0.1, 0.5
# The log Z that stands for an open end, and the deviation of an unknown that is held.
_WALL, _HELD = 5.0, 1e-7
# Rounds that adapt the prior for each step. No jump counts as less than this share of the mean,
_REWEIGHTINGS, _LEAST_STEP = 4, 1e-4
# which is that of a line with so many steps, and no line as varying by less than this in all.
_STEPS, _SMOOTHEST = 6, 0.02
# A rise's deviation in periods, one way, at which the top of the band hardly sees it; and its price beside a jump's.
_RISE, _RISE_PRICE = 0.25, 0.25
# The unknowns after the layers.
_STRETCHED, _LOST = -1 - COUNT, slice(-COUNT, None)


@dataclass(frozen=True, eq=False)
class _Line:
    """The unknowns: each layer's log Z, then the logarithm of the total delay over `total`, and the losses."""

    x: Array
    total: float
    top: float
    is_ended: bool
    rises: Array
    """The steps that each rise makes."""
    scales: Array
    """The mean size of a jump and of a rise."""
    sizes: Array
    """Of the jumps and of the rises, with those at the two ports."""
    misfit: float = 1.0

    def parts(self, x: Array) -> tuple[Array, Array, Losses]:
        step = self.total * np.exp(x[[_STRETCHED]]) / len(x[:_STRETCHED])
        return x[:_STRETCHED], step, Losses(2 * math.pi / self.total, x[_LOST], self.top)

    def left(self, data: Band, x: Array) -> tuple[Array, Array]:
        values, slopes = scattering(data.omega, *self.parts(x), data.used)
        return data.values - values, slopes

    def solved(self, matrix: Array, descent: Array, ports: int, doubting: bool = False) -> tuple["_Line", Array, Array]:
        """The step and the prior's precision. That prior is the Gaussian one that touches the true one after the step.

        When `doubting`, a jump that the fit has set to zero may still have the size that the data cannot exclude.
        """
        line, known = self, ports == 2 or self.is_ended
        # From one port, the loss and the length show only where all is reflected.
        rest = np.where(known, [_STRETCH, *[_LOSS] * len(self.x[_LOST])], _HELD) ** -2
        for _ in range(_REWEIGHTINGS):
            variances = (line.sizes + _LEAST_STEP * self.scales) * self.scales
            if ports == 1:
                variances[0, -1 - self.is_ended :] = _WALL**2 / np.array([1, _HELD])[-1 - self.is_ended :]
            inverse = np.linalg.inv(np.diag(variances[0]) + (self.rises * variances[1]) @ self.rises.T)
            precision = scipy.linalg.block_diag(np.diff(np.diff(inverse, axis=0)), np.diag(rest))
            factor = scipy.linalg.lu_factor(matrix + precision, check_finite=False)
            step = scipy.linalg.lu_solve(factor, descent - precision @ self.x)
            pull = inverse @ np.diff((self.x + step)[:_STRETCHED], prepend=0, append=0)
            sizes = np.abs(variances * [pull, pull @ self.rises])
            if doubting:
                by_layer = np.diff(inverse)
                spread = scipy.linalg.lu_solve(factor, np.eye(len(self.x)))[:_STRETCHED, :_STRETCHED]
                for size, variance, m in zip(sizes, variances, (by_layer, self.rises.T @ by_layer), strict=True):
                    size[:] = np.hypot(size, variance * np.sqrt(np.sum(m @ spread * m, 1).clip(0)))
            line = replace(self, sizes=sizes)
        return line, step, precision


def _descend(line: _Line, data: Band, steps: int) -> _Line:
    """Gauss–Newton."""
    residuals, slopes = line.left(data, line.x)
    for _ in range(steps):
        # A line is expected to explain the data, or a poor start would pass for their error.
        weights = weights_for(residuals) * max(data.misfit(residuals) / _EXPLAINED, 1)
        rows, weighted = as_rows(slopes * weights), (residuals * weights).ravel().view(float)
        line, step, precision = line.solved(rows @ rows.T, rows @ weighted, len(data.used))
        step *= min(1, _LARGEST / np.abs(step).max(initial=_STILL))
        before = weighted @ weighted + line.x @ precision @ line.x
        for x in (line.x + step / 3**k for k in range(6)):
            residuals, slopes = line.left(data, x)
            if np.sum(np.abs(residuals * weights) ** 2) + x @ precision @ x <= before:
                break
        moved, line = np.abs(x - line.x).max(), replace(line, x=x)
        if moved < _STILL:
            break
    return replace(line, misfit=data.misfit(residuals))


@dataclass(frozen=True, eq=False)
class _Layers(Fit):
    """A fitted line, in the terms of `Sections`."""

    logarithm: Array
    losses: Losses
    covariance: Array
    total: tuple[float, float]

    @classmethod
    def of(cls, line: _Line, data: Band, count: int) -> "_Layers":
        (residuals, slopes), (logarithm, (step,), losses) = line.left(data, line.x), line.parts(line.x)
        rows = as_rows(slopes * (weights := weights_for(residuals)))
        matrix, descent = rows @ rows.T, rows @ (residuals * weights).ravel().view(float)
        fitted, doubted = (
            np.linalg.inv(matrix + line.solved(matrix, descent, len(data.used), doubting)[2])
            for doubting in (False, True)
        )
        total = step * count, step * count * math.sqrt(max(doubted[_STRETCHED, _STRETCHED], 0))
        return cls(residuals, float(np.sum(fitted * matrix)), logarithm, losses, doubted, total)

    def on(self, count: int) -> tuple[Array, Array]:
        return self.logarithm[:count], np.sqrt(self.covariance.diagonal()[:count].clip(0))


def _start(near: Profile, far: Profile | None, count: int, top: float) -> _Line:
    """Each port's direct profile for the half that is nearer to it."""
    delay = (np.arange(count) + 0.5) * near.total / count
    x = np.interp(delay, near.delay, near.logarithm)
    if far is not None:
        x = np.where(delay < near.total / 2, x, np.interp(near.total - delay, far.delay, far.logarithm))
    scale = (float(np.abs(np.diff(x, prepend=0)).sum()) + _SMOOTHEST) / _STEPS
    if is_ended := near.end in TERMINATED:
        x = np.append(x, x[-1] + TERMINATED[near.end] * _WALL)
    rises = gaussian_filter1d(np.eye(len(x) + 1), _RISE * 2 * math.pi / top * count / near.total, 0, mode="constant")
    rises[[0, *range(count, len(rises))]] = 0
    sizes = np.abs(np.diff(x, prepend=0, append=0)).clip(max=_LARGEST) + scale / count
    x, total = np.concatenate([x, [0], near.losses.sizes]), near.total * len(x) / count
    return _Line(x, total, top, is_ended, rises, scale / np.array([[1], [_RISE_PRICE]]), np.array([sizes, sizes]))


def _opened(start: _Line, data: Band, top: float) -> tuple[_Line, float]:
    """The fit to the widest band that a line explains."""
    if (line := _descend(start, data.below(top), _EARLY_STEPS)).misfit <= _EXPLAINED:
        return line, top
    bands = top / _WIDENING ** np.arange(max(math.log(top * start.total / (2 * math.pi * _FIRST), _WIDENING), 1))[::-1]
    line, band = start, bands[0]
    for wider in bands:
        trial = _descend(line, data.below(wider), _EARLY_STEPS)
        # Lower bands have blurred the direct profile, which a line that rings does not forgive.
        for again in (trial, replace(start, x=np.append(start.x[:_STRETCHED], line.x[_STRETCHED:]))):
            if trial.misfit > _EXPLAINED:
                trial = min(trial, _descend(again, data.below(wider), _LAST_STEPS), key=lambda each: each.misfit)
        if wider > band and trial.misfit > max(_EXPLAINED, line.misfit):
            break
        line, band = trial, wider
    return line, band


def _in_sections(line: _Line, data: Band, count: int) -> Sections | None:
    """Without an end, only those losses are fitted that round the steps: a resistance would pass for a taper."""
    (logarithm, (step,), losses), has_end = line.parts(line.x), line.is_ended or len(data.used) == 2
    spread = _LOSS * (has_end | TANGENTS | (np.arange(COUNT) == SKIN))
    return sections_for(data, Guess(logarithm[:count], step, logarithm[count:], losses, spread))


def _simplest(line: _Line, data: Band, count: int) -> Sections | _Layers:
    line = _descend(line, data, _EARLY_STEPS)
    sections = _in_sections(line, data, count)
    # The prior has been lenient so far. The sizes that were found give its likeliest scales.
    scales = line.sizes[:, : count + len(data.used) - 1].mean(1, keepdims=True) + _LEAST_STEP * line.scales
    layers = _Layers.of(_descend(replace(line, scales=scales), data, _LAST_STEPS), data, count)
    return sections if sections and sections.beats(layers, data) else layers


def _best(start: _Line, data: Band, top: float, count: int) -> tuple[Sections | _Layers, float]:
    """With the band that it explains."""
    line, widest = _opened(start, data, top)
    # Thin layers can lose their way on a line that rings, where the sections of the direct profile do not.
    sections = _in_sections(start, data.below(top), count) if widest < top else None
    if sections and data.below(top).misfit(sections.residuals) <= _EXPLAINED:
        return sections, top
    # They can also mimic what no line has, such as the field at a junction. Sections leave out such a band instead.
    for band in widest / _WIDENING ** np.arange(1 + _NARROWER * (line.misfit <= _EXPLAINED)):
        found = _simplest(line, data.below(band), count)
        if data.below(band).misfit(found.residuals) <= _EXPLAINED:
            break
    return found, band


def fitted_profile(sweep: Sweep, near: Profile, far: Profile | None, through: float | None) -> Profile:
    near = near if through is None else replace(near, total=through, end=FAR_PORT)
    used = np.ones((1, 1), bool) if through is None else sweep.measured
    top = min(near.band, 2 * math.pi * _MOST / (near.total * _LEAST_PER_PERIOD))
    count = int(np.clip(_PER_PERIOD * top * near.total / (2 * math.pi), _FEWEST, _MOST))
    start, data = _start(near, far, count, top), merged(sweep, used, near.total)
    found, band = _best(start, data, top, count)
    (logarithm, deviation), (total, total_std) = found.on(count), found.total
    misfit, has_end = data.below(band).misfit(found.residuals), through is not None or start.is_ended
    extras, doubts = {"misfit": misfit} | ({"total_delay_std": total_std} if has_end else {}), list(near.doubts)
    # From one port, loss can be told from structure only by an end, or by how it rounds the steps between sections.
    if has_end or isinstance(found, Sections):
        variance = max(float(TANGENTS @ found.covariance[_LOST, _LOST] @ TANGENTS), 0)
        extras |= {"loss_tangent": float(found.losses.sizes @ TANGENTS), "loss_tangent_std": math.sqrt(variance)}
    if misfit > _ALARM:
        doubts.append(
            f"the fit leaves a misfit of {misfit:.0%} even at low frequencies, so this may be no line: check the "
            "calibration, and that nothing but sections of line lies between the ports"
        )
    # Sections that leave only noise from end to end have bridged what the frequencies lack.
    is_bridged = isinstance(found, Sections) and has_end and band == top and misfit**2 * data.power <= data.noise
    delay, gaps = (np.arange(count) + 0.5) * total / count, [] if is_bridged else near.gaps
    return Profile(delay, logarithm, deviation, near.end, total, band, found.losses, gaps, doubts, extras)
