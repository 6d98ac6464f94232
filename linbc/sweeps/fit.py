"""The fit of a line's layers, its loss and its total delay to all ports, on a band that opens from low frequencies up.

The prior is Laplace's on the steps of log Z, so that a step costs no more than a ramp of its height and stays sharp.
On the last band it is as strong as the misfit allows. If a few uniform sections then do about as well, they win.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..media.loss import Loss
from ..numerics.tensor import Array
from .band import Band, merged, weights_for
from .direct import FAR_PORT, TERMINATED, Profile
from .layers import scattering
from .sections import Sections, sections_for
from .sweep import Sweep

# Layers to a period of the highest frequency, one way, and the most and the fewest in all.
_PER_PERIOD, _MOST, _FEWEST = 10, 320, 16
# The first band holds so many periods of the line, and each next one is wider by this factor.
_FIRST, _WIDENING = 1.5, 1.35
# A band is given up if a line leaves more than this share of it, beyond the noise. Above the second, that is a warning.
_EXPLAINED, _ALARM = 0.04, 0.05
# Steps on an early band and on the last, and the change of log Z that ends them.
_EARLY_STEPS, _LAST_STEPS, _STILL = 2, 8, 1e-3
# What is expected of the loss tangent and of the logarithm of the total delay, and the most that a step changes log Z.
_TANGENT, _STRETCH, _LARGEST = 0.1, 0.1, 0.5
# The log Z that stands for an open end.
_WALL = 5.0
_SLIGHT = 1e-6
# Rounds that adapt the prior for each step. No step counts as less than this share of the mean,
_REWEIGHTINGS, _LEAST_STEP = 5, 1e-4
# which is that of a line with so many steps, and no line as varying by less than this in all.
_STEPS, _SMOOTHEST = 6, 0.02
# Steps are made dearer by this factor, so many times at most,
_DEARER, _DEARER_ROUNDS = 2.0, 10
# while the squared misfit grows by less than these shares: of itself, and of its part beyond the noise.
_SPARED = 0.02, 1.0
# Sections replace the layers if they leave at most this multiple of the misfit, or this share of the noise.
_WORSE, _OF_NOISE = 3.0, 0.5
# Those of the direct profile need no layers at all if they leave no more than this.
_EXACT = 3e-3
# They may give up so many bands if even the layers leave this misfit.
_NARROWER, _IMPERFECT = 2, 0.01


@dataclass(frozen=True, eq=False)
class _Line:
    """The unknowns: each layer's log Z, then the logarithm of the total delay over `total`, and the loss tangent."""

    x: Array
    total: float
    scale: float
    """The mean size of a step."""
    sizes: Array
    """The variance expected of each step, with those at the two ports."""
    misfit: float = 1.0
    strength: float = 1.0
    """The factor on the price of steps."""

    def expecting(self, steps: Array) -> "_Line":
        """With the Gaussian prior that touches the true one at steps of these sizes."""
        steps = np.abs(steps) + _LEAST_STEP * self.scale
        return replace(self, sizes=steps * self.scale / self.strength)

    def predicted(self, data: Band, x: Array, with_slopes: bool = True) -> tuple[Array, Array]:
        delays = np.full(len(x) - 2, self.total * math.exp(x[-2]) / (len(x) - 2))
        loss = Loss(0, x[-1], 2 * math.pi / self.total)
        values, slopes = scattering(data.omega, x[:-2], delays, loss, len(data.used), with_slopes)
        return values[:, data.used].T, slopes[:, :, data.used].swapaxes(1, 2)

    def precision(self, ports: int, is_ended: bool) -> Array:
        """Of the prior. From one port, the loss and the length show only where all is reflected."""
        count = len(self.x) - 2
        steps = np.diff(np.eye(count + 2)[:, 1:-1], axis=0)
        weights = 1 / self.sizes
        if ports == 1:
            weights[-1], weights[-2] = 0, _WALL**-2 if is_ended else weights[-2]
        known = 1 if ports == 2 or is_ended else _SLIGHT
        return scipy.linalg.block_diag((steps.T * weights) @ steps, (known * _STRETCH) ** -2, (known * _TANGENT) ** -2)


def _rows(line: _Line, data: Band, values: Array, slopes: Array, weights: Array) -> Array:
    """The weighted Jᵀ, with real and imaginary parts apart."""
    nudged = [line.predicted(data, line.x + _SLIGHT * unit, False)[0] for unit in np.eye(len(line.x))[-2:]]
    return (np.vstack([slopes, (np.array(nudged) - values) / _SLIGHT]) * weights).reshape(len(line.x), -1).view(float)


def _steps_of(x: Array) -> Array:
    return np.diff(x[:-2], prepend=0, append=0)


def _descend(line: _Line, data: Band, steps: int, is_ended: bool, held: Array | None = None) -> _Line:
    """Gauss–Newton. The prior enters as a Gaussian one in which each step's variance follows its size."""
    measured, ports = data.values, len(data.used)
    values, slopes = line.predicted(data, line.x)
    for _ in range(steps):
        weights = weights_for(measured - values) if held is None else held
        rows, residuals = (
            _rows(line, data, values, slopes, weights),
            ((measured - values) * weights).ravel().view(float),
        )
        matrix, descent = rows @ rows.T, rows @ residuals
        for _ in range(_REWEIGHTINGS):
            precision = line.precision(ports, is_ended)
            step = np.linalg.solve(matrix + precision, descent - precision @ line.x)
            line = line.expecting(_steps_of(line.x + step))
        step *= min(1, _LARGEST / np.abs(step).max(initial=_STILL))
        before = residuals @ residuals + line.x @ precision @ line.x
        for x in (line.x + step / 3**k for k in range(6)):
            values, slopes = line.predicted(data, x)
            if np.sum(np.abs((measured - values) * weights) ** 2) + x @ precision @ x <= before:
                break
        moved, line = np.abs(x - line.x).max(), replace(line, x=x)
        if moved < _STILL:
            break
    return replace(line, misfit=data.misfit(values))


def _simplest(line: _Line, data: Band, is_ended: bool) -> _Line:
    """Errors of the model pass for fine ripples. So steps are made dearer while that costs little beside them."""

    def left(line: _Line) -> Array:
        return data.values - line.predicted(data, line.x)[0]

    residuals = left(line)
    weights, of_model = weights_for(residuals), max(1 - data.noise / (np.mean(np.abs(residuals) ** 2) or 1), 0)
    allowed = np.sum(np.abs(residuals * weights) ** 2) * (1 + _SPARED[0] + _SPARED[1] * of_model)
    for _ in range(_DEARER_ROUNDS):
        trial = _descend(replace(line, strength=_DEARER * line.strength), data, _EARLY_STEPS, is_ended, weights)
        if np.sum(np.abs(left(trial) * weights) ** 2) > allowed:
            break
        line = trial
    return line


def _deviations(line: _Line, data: Band, is_ended: bool) -> Array:
    """A step that the fit has set to zero may still have the size that the data cannot exclude."""
    values, slopes = line.predicted(data, line.x)
    rows = _rows(line, data, values, slopes, weights_for(data.values - values))
    matrix, spread = rows @ rows.T, np.zeros(())
    for _ in range(_REWEIGHTINGS):
        precision = line.expecting(np.sqrt(_steps_of(line.x) ** 2 + spread)).precision(len(data.used), is_ended)
        covariance = np.linalg.inv(matrix + precision)
        inner = np.pad(covariance[:-2, :-2], 1)
        spread = (inner.diagonal()[1:] + inner.diagonal()[:-1] - 2 * inner.diagonal(1)).clip(0)
    return np.sqrt(covariance.diagonal().clip(0))


def _start(near: Profile, far: Profile | None, count: int) -> _Line:
    """Each port's direct profile for the half that is nearer to it."""
    delay = (np.arange(count) + 0.5) * near.total / count
    x = np.interp(delay, near.delay, near.logarithm)
    if far is not None:
        x = np.where(delay < near.total / 2, x, np.interp(near.total - delay, far.delay, far.logarithm))
    scale = (float(np.abs(np.diff(x, prepend=0)).sum()) + _SMOOTHEST) / _STEPS
    if near.end in TERMINATED:
        x = np.append(x, x[-1] + TERMINATED[near.end] * _WALL)
    sizes = scale * (np.abs(np.diff(x, prepend=0, append=0)) + scale / count)
    return _Line(np.append(x, [0, 0]), near.total * len(x) / count, scale, sizes)


def _opened(start: _Line, data: Band, bands: Array, is_ended: bool) -> tuple[_Line, float]:
    """The fit to the widest of the bands that a line explains."""
    line, band = start, bands[0]
    for wider in bands:
        trial = _descend(line, data.below(wider), _EARLY_STEPS, is_ended)
        # Lower bands have blurred the direct profile, which a line that rings does not forgive.
        for again in (trial, replace(start, x=np.append(start.x[:-2], line.x[-2:]))):
            if trial.misfit > _EXPLAINED:
                trial = min(
                    trial, _descend(again, data.below(wider), _LAST_STEPS, is_ended), key=lambda each: each.misfit
                )
        if wider > band and trial.misfit > max(_EXPLAINED, line.misfit):
            break
        line, band = trial, wider
    return _descend(line, data.below(band), _LAST_STEPS, is_ended), band


def _in_sections(line: _Line, data: Band, count: int, has_end: bool) -> Sections | None:
    step = line.total * math.exp(line.x[-2]) / (len(line.x) - 2)
    loss = Loss(0, line.x[-1], 2 * math.pi / line.total)
    return sections_for(data, line.x[:count], step, loss, has_end, line.x[count:-2])


def _best(start: _Line, data: Band, top: float, count: int, is_ended: bool) -> tuple[Sections | _Line, float]:
    """Sections or else thin layers, and the band that they explain."""
    has_end, exact = is_ended or len(data.used) == 2, _OF_NOISE * math.sqrt(data.noise)
    if (sections := _in_sections(start, data.below(top), count, has_end)) and sections.misfit <= max(exact, _EXACT):
        return sections, top
    bands = top / _WIDENING ** np.arange(max(math.log(top * start.total / (2 * math.pi * _FIRST), _WIDENING), 1))[::-1]
    line, band = _opened(start, data, bands, is_ended)
    good = max(min(_WORSE * line.misfit, _EXPLAINED), line.misfit, exact)
    if sections and sections.misfit <= (good if band == top else _EXPLAINED):
        return sections, top
    line = _simplest(line, data.below(band), is_ended)
    # Thin layers can mimic what no line has, such as the field at a junction. Sections leave out such a band instead.
    for narrower in band / _WIDENING ** np.arange(1 + _NARROWER * (line.misfit > _IMPERFECT)):
        if (sections := _in_sections(line, data.below(narrower), count, has_end)) and sections.misfit <= good:
            return sections, narrower
    return line, band


def fitted_profile(sweep: Sweep, near: Profile, far: Profile | None, through: float | None) -> Profile:
    near = near if through is None else replace(near, total=through, end=FAR_PORT)
    used, is_ended = np.ones((1, 1), bool) if through is None else sweep.measured, near.end in TERMINATED
    top = min(near.band, 2 * math.pi * _MOST / (near.total * _PER_PERIOD / 2))
    count = int(np.clip(_PER_PERIOD * top * near.total / (2 * math.pi), _FEWEST, _MOST))
    data = merged(sweep, used, near.total)
    found, band = _best(_start(near, far, count), data, top, count, is_ended)
    if isinstance(found, Sections):
        (logarithm, deviation), (total, total_std), (tangent, tangent_std) = found.on(count), found.total, found.tangent
    else:
        deviations, total = _deviations(found, data.below(band), is_ended), near.total * math.exp(found.x[-2])
        logarithm, deviation, total_std = found.x[:count], deviations[:count], total * deviations[-2]
        tangent, tangent_std = found.x[-1], deviations[-1]
    extras, doubts = {"misfit": found.misfit}, list(near.doubts)
    if through is not None or is_ended:
        extras["total_delay_std"] = total_std
    # From one port, loss can be told from structure only by an end, or by how it rounds the steps between sections.
    if through is not None or is_ended or isinstance(found, Sections):
        extras |= {"loss_tangent": tangent, "loss_tangent_std": tangent_std}
    if found.misfit > _ALARM:
        doubts.append(
            f"the fit leaves a misfit of {found.misfit:.0%} even at low frequencies, so this may be no line: check the "
            "calibration, and that nothing but sections of line lies between the ports"
        )
    delay = (np.arange(count) + 0.5) * total / count
    return Profile(delay, logarithm, deviation, near.end, total, band, doubts, extras)
