"""The direct method between open walls, where records die out and their transform holds the moments.

The flux p = ∂_ν φ + Yφ fills the body with a plane wave φ. At the s with z(s) = −ω², which undoes any loss,

    p_βᵀ Λ̇(s) p_α = ω² ∫ ρ̇ φ_α φ_β dx.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...media.medium import is_free, outside_wavenumbers, slowness
from ...media.series import Series, series_on
from ...numerics import legendre, windows
from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array, spectra_of
from ..data.noise import Noise
from ..data.records import Records
from ..data.summary import scan
from ..data.transducers import transducers_at
from ..estimate import Estimate, size_of
from ..findings import UNEXPLAINED, Finding
from ..options import Options
from .arrays import opposite_means
from .beams import crossing_time
from .coverage import INSTEAD
from .fan import FanMap, least_wavenumber
from .loss import require_recoverable
from .misfit import linear_misfits
from .pulse import Pulse, frequency_for
from .redundancy import excess, from_means

# Lower fans serve the longer waves of the result, with less error of linearization. Each is lower by this factor,
# while the pulse has this fraction of its peak there, up to so many fans.
_LOWER, _STRONG, _MOST_FANS = 1.6, 0.4, 4
# Plane waves are matched within this fraction of the radius, since each sensor's near field spoils them at the wall.
_WITHIN, _SPARE_HARMONICS = 0.9, 30
# The damping of least-squares weights, the fraction of a wave that the shots may miss, and that which sensors may.
_DAMPING, _MISSED, _COARSE = 1e-4, 1e-2, 3e-2
# In crossings: the longest fade after the last echo, the shortest, and the least record after the pulse.
_LONGEST_FADE, _SHORTEST_FADE, _SHORTEST_RECORD = 0.7, 0.1, 1.0
_FADE = 6.0
# No ring holds its moments to more digits.
_INTERPOLATED = 1e-5
# Draws of the noise by dimension, which give an error bar to 3 %: in 2D with the help of its neighbours.
_DRAWS = {1: 1024, 2: 32}
_CUT = "the record ends while echoes still arrive: record for longer"


@dataclass(frozen=True, eq=False)
class _Waves:
    """Plane waves at one ω: their fluxes (boundary, direction), and the map from their moments to the series."""

    omega: float
    fluxes: Array
    to_series: Callable[[Array], Array]
    again: Callable[[Array], Array] | None = None
    """The same for the part of the series that the next lower waves give."""


def _solved(matrix: Array, wanted: Array) -> tuple[Array, float]:
    """The damped least-squares solution, and the fraction of what is wanted that it misses."""
    gram = matrix.conj().T @ matrix
    damping = _DAMPING**2 * gram.trace().real / len(gram) + np.finfo(float).tiny
    solution = np.linalg.solve(gram + damping * np.eye(len(gram)), matrix.conj().T @ wanted)
    return solution, float(np.linalg.norm(matrix @ solution - wanted) / np.linalg.norm(wanted))


def _on_disc(records: Records, options: Options, pulse: Pulse) -> tuple[Series, list[_Waves], list[Finding]]:
    """A point at the angle θ has the harmonics I_m(kr) K_m(kR) e^{−imθ}/2π, and a plane wave I_m(kr) e^{−imα}."""
    from scipy.special import jv, kv

    sensors, slow, radius = records.layout.sensors, slowness(records.background), float(records.box.half[0])
    per_mode = least_wavenumber(series_on(records.body, 1, "fourier"))
    omegas = [frequency_for(pulse, sensors, slow, options.modes, per_mode)]
    strong = pulse.omega[np.argmax(pulse.amplitude >= _STRONG * pulse.amplitude.max())]
    while omegas[0] / _LOWER >= max(strong, math.pi / (radius * slow)) and len(omegas) < _MOST_FANS:
        omegas.insert(0, omegas[0] / _LOWER)
    series, waves, missed = options.series_on(records.body), [], 0.0
    edges = [-1.0, *np.multiply(omegas, slow)]
    for index, omega in enumerate(omegas):
        fan_map = partial(FanMap, series, omega * slow, max(records.tolerance, _INTERPOLATED), None)
        fan, x = fan_map((edges[index], math.inf)), omega * slow * radius
        top = legendre.count_for(x, 1e-6) + _SPARE_HARMONICS
        m, edge = np.arange(-top, top + 1)[:, None], _WITHIN * x
        norms = np.sqrt(np.abs(jv(m, edge) ** 2 - jv(m - 1, edge) * jv(m + 1, edge)))
        points, planes = (norms * np.exp(-1j * m * np.arctan2(*v.T[::-1])) for v in (sensors.offsets, fan.directions))
        fluxes, missed = _solved(points * kv(m, 1j * x) / (2 * math.pi), planes)
        waves.append(_Waves(omega, fluxes, fan, fan_map((edges[index - 1], edges[index])) if index else None))
    text = (
        f"the sensors are barely close enough for {series.modes} modes: their plane waves err by {missed:.0%}; "
        f"ask for fewer modes, or {INSTEAD}"
    )
    return series, waves, [Finding(text)] * (missed > _COARSE)


def _on_lattice(series: Series, index: int, fraction: float, moments: Array) -> Array:
    """One wave vector from the squares of the waves e^{±iκx}, and a fraction of the mean from their product."""
    values = np.zeros((2 * series.reach + 1, *moments.shape[2:]), complex)
    values[series.reach + index] = (moments[0, 0] + moments[1, 1].conj()) / 2
    values[series.reach - index] = values[series.reach + index].conj()
    values[series.reach] = fraction * (moments[0, 1] + moments[1, 0]) / 2
    return series.from_lattice(values)


def _on_interval(records: Records, options: Options, pulse: Pulse) -> tuple[Series, list[_Waves], list[Finding]]:
    background, slow, modes = records.background, slowness(records.background), options.modes
    most = math.floor(pulse.omega[-1] * crossing_time(records) / math.pi)
    if modes is None:
        raise InputError(f"recorded traces need modes: these pulses allow up to {most}")
    series = options.series_on(records.body)
    omegas = np.arange(1, series.reach + 1) * series.spacing[0] / (2 * slow)
    if series.modes > most or omegas[0] < pulse.omega[0]:
        lack = f"high frequencies: ask for at most {most} modes" if series.modes > most else "low frequencies"
        raise InputError(
            f"{series.modes} modes need the band from {omegas[0] / (2 * math.pi):.3g} to "
            f"{omegas[-1] / (2 * math.pi):.3g} cycles per unit time, and the pulses lack the {lack}; use a broader "
            f"pulse, or {INSTEAD}"
        )
    x, signs = records.layout.sensors.offsets, np.array([1, -1])
    admittances = outside_wavenumbers(background, background.loss.root(1j * omegas))[(x[:, 0] > 0).astype(int)]
    power = np.interp(omegas, pulse.omega, pulse.amplitude) ** 2
    waves = []
    for index, (omega, y) in enumerate(zip(omegas, admittances.T, strict=True)):
        k = 1j * omega * slow * signs
        to_series = partial(_on_lattice, series, index + 1, power[index] / power.sum())
        waves.append(_Waves(omega, (k * np.sign(x) + y[:, None]) * np.exp(k * x), to_series))
    return series, waves, []


def _windows(records: Records, pulse: Pulse) -> Array:
    """One that ends after the last echo, or with the record, and a trial that ends sooner if the record is short."""
    layout, crossing = records.layout, crossing_time(records)
    last = pulse.end + crossing * (2 if records.background.walls.names == "open" else 4)
    if layout.duration < pulse.end + _SHORTEST_RECORD * crossing:
        raise InputError(
            f"the record is too short: it ends at t = {layout.duration:.4g}, and echoes may arrive until {last:.4g}; "
            f"record for longer, check the units of time, domain and speed, or {INSTEAD}"
        )
    fade = float(np.clip(layout.duration - last, _SHORTEST_FADE * crossing, _LONGEST_FADE * crossing))
    end, t = min(layout.duration, last + fade), layout.dt * np.arange(layout.nt)
    return np.array([windows.ramp((stop - t) / fade, _FADE) for stop in (end, end - fade * (end < last + fade))])


class _Transform:
    """The linear map from records to the moments (α, β, ...) of each set of waves."""

    def __init__(self, records: Records, pulse: Pulse, waves: list[_Waves]) -> None:
        layout, loss, tapers = records.layout, records.background.loss, _windows(records, pulse)
        self._waves, self._omega = waves, np.array([each.omega for each in waves])
        require_recoverable(loss, self._omega[-1], layout.dt * np.count_nonzero(tapers[0]))
        self.s = loss.root(1j * self._omega)
        kernels = np.exp(-np.outer(self.s, layout.dt * np.arange(layout.nt)))
        # The windows act on the records' slope, so that they cut nothing off a level or a slow tail.
        slopes = np.gradient(tapers, layout.dt, axis=1)
        self._kernels = kernels[:, None] * (tapers - slopes / self.s[:, None, None]) / self._omega[:, None, None] ** 2
        sent = over_chunks(lambda _, chunk: spectra_of(kernels * tapers[0], chunk), [records.sources], "sources")
        fluxes = np.concatenate(sent) * layout.sensors.weights
        sizes = np.linalg.norm(fluxes, axis=(1, 2))
        scale = 1 / np.where(sizes > 0, sizes, np.inf)[:, None]
        codes, missed = zip(*(_solved((fluxes[:, j] * scale).T, w.fluxes) for j, w in enumerate(waves)), strict=True)
        if max(missed) > _MISSED:
            raise InputError(
                f"the shots cannot be combined into plane waves from all sides: they miss {max(missed):.0%} of those "
                f"at {self._omega[np.argmax(missed)] / (2 * math.pi):.3g} cycles per unit time; fire each sensor in "
                f"turn, or {INSTEAD}"
            )
        self._codes = [code * scale for code in codes]

    def __call__(self, part: slice, _: Any, traces: Array) -> tuple[Array, ...]:
        """What traces (shot, case, t, boundary) add, as (α, β, case, window)."""
        spectra = spectra_of(self._kernels.reshape(-1, traces.shape[2]), traces)
        spectra = spectra.reshape(*traces.shape[:2], len(self._waves), 2, -1)
        return tuple(
            np.tensordot(code[part], spectra[:, :, j] @ waves.fluxes, (0, 0)).transpose(0, 3, 1, 2)
            for j, (code, waves) in enumerate(zip(self._codes, self._waves, strict=True))
        )

    def noise(self, noise: Noise, draws: int) -> list[Array]:
        """As (α, β, draw). A product of random signs over shots, times and sensors has white noise's covariance."""
        rng, counts = np.random.default_rng(0), (len(noise.levels), self._kernels.shape[2], len(self._waves[0].fluxes))
        shots, times, sensors = (rng.choice([-1.0, 1], (count, draws)) for count in counts)
        spectra = self._kernels[:, 0] @ times * np.sqrt(noise.power(self._omega)[:, None] / draws)
        return [
            (code.T * noise.levels @ shots * spectrum)[:, None] * (waves.fluxes.T @ sensors)
            for code, waves, spectrum in zip(self._codes, self._waves, spectra, strict=True)
        ]


def _summed(waves: list[_Waves], moments: list[Array]) -> Array:
    return np.sum([each.to_series(part) for each, part in zip(waves, moments, strict=True)], 0)


def _disagreement(series: Series, waves: list[_Waves], moments: list[Array], draws: list[Array]) -> float:
    """The error from what is measured twice: wave vectors by neighbouring fans, or else the mean by all directions."""
    if waves[-1].again is None:
        means, of_means = (np.concatenate([opposite_means(part) for part in parts]) for parts in (moments, draws))
        return from_means(series, means, of_means @ of_means.T)

    def gap(parts: list[Array]) -> float:
        higher = [each.again(part) for each, part in zip(waves, parts, strict=True) if each.again]
        return size_of(series, np.sum(higher, 0) - _summed(waves[:-1], parts[:-1])) ** 2

    return math.sqrt(excess(gap(moments), gap(draws), series.size / _LOWER**2 / 2))


def from_open_body(records: Records, options: Options) -> list[Estimate]:
    if not is_free(records.background):
        raise InputError(
            f"between open walls the direct method sends plane waves, which need a constant rho and q = 0: {INSTEAD}"
        )
    pulse = Pulse.of(records)
    series, waves, findings = (_on_interval if records.box.ndim == 1 else _on_disc)(records, options, pulse)
    transform = _Transform(records, pulse, waves)
    summary, sums = scan(records, transform)
    transducers = transducers_at(records, transform.s)
    totals = [each / gains[:, None] for each, gains in zip(sums, transducers.gains.T, strict=True)]
    coefficients, trials = _summed(waves, totals).T
    on_line, estimates = records.box.ndim == 1, []
    misfits = linear_misfits(records, summary, series, list(coefficients)) if on_line else None
    for case in records.cases:
        draws = transform.noise(summary.noise[case], _DRAWS[records.box.ndim])
        draws = [part / gain for part, gain in zip(draws, transducers.gains[case], strict=True)]
        noise, size = _summed(waves, draws), size_of(series, coefficients[case])
        gap = _disagreement(series, waves, [part[..., case, 0] for part in totals], draws)
        change, scatter = (size_of(series, values) ** 2 for values in (coefficients[case] - trials[case], noise))
        cut = math.sqrt(excess(change, scatter, series.size))
        errors = [Finding(_CUT, cut)] * (cut > 0) + [Finding(UNEXPLAINED, gap)]
        misfit = min(gap / (size or 1), 1) if misfits is None else misfits[case]
        found, sampled = (*summary.findings, *findings, *errors), 0 if on_line else noise.shape[1]
        estimates.append(Estimate(series, coefficients[case], noise, misfit, found, sampled, is_redundant=True))
    return estimates
