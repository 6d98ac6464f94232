"""From the records of a body with rigid walls to the moments of plane waves.

The Neumann data f_α of a plane pulse g(t − θ_α·x/c) send it through the body, and absorb it again. By reciprocity

    B_αβ(t) = ∫ f_β ∗ Λ̇f_α dS = −∫ ρ̇ g″(t − (θ_α + θ_β)·x/c) dx,

if f_β has an impulse in place of g. This ends two crossings after the pulse, however long the body rings. So a window
may cut it there, and its transform at ω is ω² ĝ(ω) times the conjugate of the moment at κ = ω/c.
"""

import math
from typing import Any

import numpy as np

from ...bodies.weights import Quadrature
from ...errors import InputError
from ...media.medium import slowness
from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array, spectra_of
from ...numerics.work import require_memory
from ..data.noise import Noise
from ..data.records import Records
from .coverage import INSTEAD
from .pulse import Pulse
from .windows import window

# In crossings: the shortest and the longest edge of a window. Its spectrum is kept out to _WIDTH over the edge.
_EDGES, _WIDTH = (0.4, 0.7), 20.0
# The pairs of directions share this many windows, by when their echoes end.
_WINDOWS = 4
# In crossings after the pulse: an echo from the far wall needs 2, and one from the centre at most 1.
_SHORTEST = 1.25
# In crossings: by how much a second window ends sooner, to show what the end of a short record still holds.
_TRIAL = 0.08
# The damping of F⁺, relative to the sources' size at that frequency, and the fraction of a wave that they may miss.
_DAMPING, _MISSED = 1e-4, 1e-2
# The fraction of the weights' energy that may lie beyond the record.
_BEYOND = 1e-4


def crossing_time(records: Records) -> float:
    return records.body.diameter * slowness(records.background)


def useful_samples(records: Records, pulse: Pulse) -> int:
    """Later echoes only add noise and the error of linearization."""
    layout = records.layout
    return min(layout.nt, math.ceil((pulse.end + (2 + _EDGES[1]) * crossing_time(records)) / layout.dt) + 1)


class Beams:
    """The linear map from records to the moments M_αβ = ∫ ρ̇ e^{iκ(θ_α + θ_β)·x} dx of pairs of directions.

    With the fluxes F and the records R of all shots, and the plane waves' fluxes P, it is the window's spectrum
    summed against Pᵀ R F⁺ P ĝ, over the few frequencies around ω that this spectrum covers.
    """

    def __init__(self, records: Records, pulse: Pulse, omega: float, directions: Array, rule: Quadrature) -> None:
        layout, crossing = records.layout, crossing_time(records)
        self._layout, self._crossing = layout, crossing
        self.needed = pulse.end + 2 * crossing
        """How long the record must run to hold the echoes from all of the body."""
        self._require(layout.duration, pulse.end)
        edge = float(np.clip(layout.duration - self.needed, *np.multiply(_EDGES, crossing)))
        period = layout.duration + self.needed + edge
        reach = math.ceil(min(_WIDTH / edge, 0.99 * math.pi / layout.dt) * period / (2 * math.pi))
        detuning = np.arange(-reach, reach + 1) * (2 * math.pi / period)
        self._frequencies = frequencies = omega + detuning
        self._transform = np.exp(-1j * np.outer(frequencies, np.arange(layout.nt) * layout.dt))
        spectrum = self._transform @ pulse.values[: layout.nt]

        # Each wave is delayed so that it enters the body at t = 0.
        slow = slowness(records.background)
        delays = records.body.support(-directions) * slow
        arrivals = layout.sensors.offsets @ directions.T * slow + delays
        s = 1j * frequencies[:, None, None]
        self._waves = -s * slow * rule.weights[:, None] * (rule.normals @ directions.T) * np.exp(-s * arrivals)
        near = np.exp(-((3 * detuning / detuning[-1]) ** 2))[:, None, None]
        self._shots = self._encoding(records, self._waves * spectrum[:, None, None], near, omega)

        t = (np.arange(8 * reach) / (8 * reach) - 0.5) * period + layout.duration / 2
        to_time = np.exp(1j * np.outer(t, detuning))
        advance = max(_onset(t, to_time, self._waves * near) - _onset(t, to_time, self._shots * near), 0)
        self._require(layout.duration - advance, pulse.end)
        stop = layout.duration - advance
        self.is_short = stop < self.needed + edge
        """Whether the end of the record may cut off echoes from the far parts of the body."""
        self.needed += advance

        # Opposite waves meet all of the body at once, and their echoes end a crossing before those of parallel ones.
        sums = (directions[:, None] + directions).reshape(-1, 2)
        lengths = np.maximum(np.linalg.norm(sums, axis=1), 1e-12)
        latest = (records.body.support(sums / lengths[:, None]) * lengths * slow).reshape(len(delays), -1)
        latest += np.add.outer(delays, delays)
        ends = np.linspace(latest.min(), latest.max(), _WINDOWS + 1)[1:]
        self._windows = np.searchsorted(ends, latest)
        echo = frequencies**2 * spectrum
        self._kernels = np.array(
            [
                [window(frequencies, echo, rule.error, end, (-edge, last)) for last in (stop, stop - _TRIAL * crossing)]
                for end in ends
            ]
        )
        self._phases = np.exp(1j * omega * np.add.outer(delays, delays))

    def _require(self, usable: float, end: float) -> None:
        if usable < end + _SHORTEST * self._crossing:
            duration = self._layout.duration
            raise InputError(
                f"the record is too short: it ends at t = {duration:.4g}, and must run to "
                f"{self.needed + duration - usable:.4g}, which is two crossings of the body after the sources end; "
                f"record for longer, check the units of time, domain and speed, or {INSTEAD}"
            )

    def _encoding(self, records: Records, wanted: Array, near: Array, omega: float) -> Array:
        """The weights (frequency, shot, direction) with which the shots' fluxes sum to the wanted ones."""
        sensors, shots = self._layout.sensors, len(records.sources)
        require_memory(48 * len(wanted) * shots * sensors.size, "the shots' spectra", "give fewer shots or sensors")
        spectra = np.concatenate(
            over_chunks(lambda _, chunk: spectra_of(self._transform, chunk), [records.sources], "sources")
        )
        # Scaled, so that neither a shot's gain nor a sensor's weight decides what is damped.
        scale = np.linalg.norm(spectra, axis=(1, 2))
        scale = 1 / np.where(scale > 0, scale, np.inf)
        wanted = wanted / sensors.weights[:, None]
        weights, missed = np.empty((len(wanted), shots, wanted.shape[2]), complex), np.empty(wanted.shape, complex)
        for k, goal in enumerate(wanted):
            sources = spectra[:, k].T * scale
            gram = sources @ sources.conj().T
            damping = _DAMPING**2 * (gram.trace().real + _DAMPING * shots / len(wanted)) / sensors.size
            weights[k] = sources.conj().T @ np.linalg.solve(gram + damping * np.eye(sensors.size), goal)
            missed[k] = sources @ weights[k] - goal
        fraction = float(np.linalg.norm(missed * near) / np.linalg.norm(wanted * near))
        if fraction > _MISSED:
            raise InputError(
                f"the shots cannot be combined into plane waves from all sides: they miss {fraction:.0%} of those near "
                f"{omega / (2 * math.pi):.3g} cycles per unit time; fire each sensor in turn, or {INSTEAD}"
            )
        return weights * scale[:, None]

    def moments(self, part: slice, _: Any, traces: Array) -> Array:
        """What traces (shot, case, t, boundary) add to M, as (α, β, case, window): the full one, then the trial."""
        result = np.empty((*self._phases.shape, traces.shape[1], 2), complex)
        for case in range(traces.shape[1]):
            received = spectra_of(self._transform, traces[:, case]).swapaxes(0, 1) @ self._waves
            beams = self._shots[:, part].swapaxes(1, 2) @ received
            for index, kernels in enumerate(self._kernels):
                result[self._windows == index, case] = (kernels @ beams[:, self._windows == index]).T
        return np.conj(result * self._phases[..., None, None])

    def noise(self, noise: Noise, draws: int) -> Array:
        """Moments (α, β, draw) of noise with a level for each shot, scaled to a factor of their covariance.

        A product of random signs over shots, times and sensors has the covariance of white noise, and costs little.
        """
        rng, layout, levels = np.random.default_rng(0), self._layout, noise.levels
        shots, times, sensors = (
            rng.choice([-1.0, 1], (draws, n)) for n in (len(levels), layout.nt, layout.sensors.size)
        )
        spectra = self._transform @ times.T * np.sqrt(noise.power(self._frequencies))[:, None]
        sent = ((shots * levels) @ self._shots * spectra[..., None]).transpose(1, 2, 0)
        received = (sensors @ self._waves).swapaxes(0, 1)
        result = np.empty((*self._phases.shape, draws), complex)
        for index, kernel in enumerate(self._kernels[:, 0]):
            result[self._windows == index] = ((sent * kernel) @ received)[:, self._windows == index].T
        return np.conj(result * self._phases[..., None]) / math.sqrt(draws)


def _onset(t: Array, to_time: Array, spectra: Array) -> float:
    """When signals with the spectra (frequency, ...) begin, each row of them counting alike."""
    rows = spectra / np.maximum(np.linalg.norm(spectra, axis=(0, 2), keepdims=True), np.finfo(float).tiny)
    flat = rows.reshape(len(rows), -1)
    energy = np.cumsum(((to_time @ (flat @ flat.conj().T)) * to_time.conj()).sum(1).real)
    return float(t[np.argmax(energy > _BEYOND * energy[-1])])
