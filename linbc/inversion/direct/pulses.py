"""The direct method on recorded pulses, in 1D.

The medium does not change in time. So a control written as a sum of delayed copies of the recorded pulses has as
its response the same sum of the recorded traces, and a few pulses stand in for a whole survey.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import xarray as xr

from ...controls.rays import longest_travel_time
from ...errors import InputError, whole
from ...forward.records import Labels, require_finite, rms
from ...media.medium import Medium, is_uniform, parts
from ...media.series import Series
from ...numerics import fft, filters
from ...numerics.tensor import Array
from ...surveys.design import design
from ..estimate import Estimate
from ..misfit import linear_misfits
from ..observations import Observations, require_sound
from .moments import Moments
from .surveys import estimators_for

_TOLERANCE = 1e-5
_AUDIBLE = 1e-3
_FIT = 1e-2
_INSTEAD = 'or use method="least-squares" or "nonlinear"'


@dataclass(frozen=True)
class Reach:
    """What a set of pulses allows."""

    T: float
    samples: int
    """How much of the record the direct method uses. Later echoes only add to the linearization error."""
    modes: int
    lowest: float
    highest: float
    """The band, in cycles per unit time."""

    def refuse(self, modes: object, why: str) -> InputError:
        return InputError(
            f"{modes} modes cannot be had: {why} (their band, down to {_AUDIBLE:g} of its peak, runs from "
            f"{self.lowest:.3g} to {self.highest:.3g} cycles per unit time); "
            + (
                f"ask for at most {self.modes} modes"
                if isinstance(modes, int) and modes > self.modes > 0
                else f"use a broader pulse, {_INSTEAD}"
            )
        )


def reach(data: xr.Dataset, background: Medium, both_ends: bool) -> Reach:
    """The times and modes that the pulses' band and the record's length allow."""
    labels = Labels.of(data["source"], parts(background)[0])
    sources, layout = (
        np.asarray(labels.unpack(data.variables["source"], "the source")[:, 0], dtype=float),
        labels.layout,
    )
    require_finite(sources, "the source")
    size = rms(sources)
    require_sound(size)
    sources = sources[size > 0] / size[size > 0, None, None]
    length = fft.fast_length(2 * layout.nt)
    spectra, omega = fft.rfft(sources.transpose(0, 2, 1), length).transpose(2, 1, 0), fft.frequencies(length, layout.dt)
    weak, strong = np.sqrt(np.abs(np.linalg.eigvalsh(spectra @ spectra.conj().transpose(0, 2, 1)))).T
    driven = weak.max() > _AUDIBLE * strong.max()
    if both_ends and not driven:
        raise InputError(
            "the shots do not drive the two ends independently, and the direct method steers waves from both: "
            f"add a shot from the other end, {_INSTEAD}"
        )
    amplitude = weak if both_ends else strong
    # Noise on a recorded source is not part of its band.
    quiet = np.median(amplitude[-len(omega) // 8 :])
    audible = omega[amplitude > max(_AUDIBLE * amplitude.max(), 5 * quiet if quiet < 0.05 * amplitude.max() else 0)]
    crossing = longest_travel_time(background)
    energy = np.cumsum((sources**2).sum((0, 2)))
    start, end = layout.dt * np.searchsorted(energy, np.array([1e-3, 1 - 1e-5]) * energy[-1])
    crossings = 2.2 if both_ends else 1.0 if driven else 2.0
    if layout.duration - start < crossings * crossing:
        raise InputError(
            f"the record is too short: it runs for {layout.duration - start:.4g} after the pulse starts, and needs "
            f"{crossings * crossing:.4g}, which is {crossings:g} crossings of the domain; record for longer, or check "
            "the units of time, domain and speed"
        )
    ideal = (1.5 if is_uniform(background) else 2.5) * crossing
    T = float(np.clip((layout.duration - end - 0.2 * crossing) / 2, 1.1 * crossing, ideal))
    samples = min(layout.nt, math.ceil((2 * T + end + crossing) / layout.dt))
    # Mode M needs the frequency Mπ/crossing, and a control's ramp spreads it.
    spread = filters.delay(T - crossing, _TOLERANCE) if both_ends else 0
    top = min(audible[-1] - spread / 2, math.pi / layout.dt - 2 * spread)
    if both_ends and not is_uniform(background):
        top = (top - spread) * math.sqrt(parts(background)[1].bounds[0]) * parts(background)[
            0
        ].diameter / crossing - 4 / crossing
    return Reach(T, samples, max(math.floor(top * crossing / math.pi - 1e-6), 0), *(audible[[0, -1]] / (2 * math.pi)))


def require_modes(limits: Reach, modes: object) -> None:
    if modes is None:
        raise InputError(f"recorded traces need modes: these pulses and this record allow up to {limits.modes}")
    if whole(modes, "modes", 1) > limits.modes:
        raise limits.refuse(
            whole(modes, "modes", 1), "the pulses lack the high frequencies, or the record is too short to shape them"
        )


def _delayed_copies(traces: Array) -> Array:
    """The matrix from weights (record, delay) to the sum (t, boundary) of delayed traces (record, t, boundary)."""
    lags = np.subtract.outer(np.arange(traces.shape[1]), np.arange(traces.shape[1]))
    return (traces[:, lags] * (lags >= 0)[..., None]).transpose(1, 3, 0, 2).reshape(traces[0].size, -1)


def _survey(seen: Observations, series: Series, T: float) -> tuple[xr.Dataset, scipy.sparse.csr_array]:
    """A survey sampled no more finely than it needs, and the filter that brings the records to its step."""
    layout, background = seen.layout, seen.background
    natural = design(background, series.modes, T=T, series=series.kind, tolerance=_TOLERANCE)
    step = float(natural["t"][1])
    stride = max(1, math.floor(step / layout.dt + 1e-6))
    dt, band = stride * layout.dt, math.pi / (2 * step)
    survey = design(
        background, series.modes, T=dt * math.floor(T / dt + 1e-6), dt=dt, series=series.kind, tolerance=_TOLERANCE
    )
    if stride == 1:
        return survey, scipy.sparse.eye_array(layout.nt, format="csr")
    width = (math.pi / dt - 0.5 * band) / 2
    return survey, filters.low_pass(layout.nt, layout.dt, stride, math.pi / dt - width, width, _TOLERANCE)


def from_pulses(seen: Observations, series: Series, limits: Reach) -> list[Estimate]:
    survey, thin = _survey(seen, series, limits.T)
    summary, _ = seen.scan()
    sources, data = np.asarray(seen.sources, dtype=float), np.asarray(seen.differences, dtype=float)
    size = rms(sources)
    scale = 1 / np.where(size > 0, size, np.inf)
    pulses = filters.filtered(thin, sources) * scale[:, None, None]
    traces = filters.filtered(thin, data) * scale[:, None, None, None]
    # The controls end with the record, so that the copies may start before them.
    controls, count = survey["source"].values, pulses.shape[1]
    lead = count - controls.shape[2]
    wanted = np.pad(controls, ((0, 0), (0, 0), (lead, 0), (0, 0))).reshape(-1, 2 * count).T
    left, values, right = scipy.linalg.svd(_delayed_copies(pulses), full_matrices=False)
    inverse = values / (values**2 + (3e-6 * values[0]) ** 2)
    along = left.T @ wanted
    missed = np.linalg.norm(wanted - left @ ((values * inverse)[:, None] * along), axis=0) / np.linalg.norm(
        wanted, axis=0
    )
    if missed.max() > _FIT:
        probe = int(missed.argmax()) // 2
        frequency = math.sqrt(survey["lam"].values[probe]) / (2 * math.pi)
        lack = "low" if probe < len(controls) / 2 else "high"
        raise limits.refuse(
            series.modes,
            f"the pulses lack the {lack} frequencies near {frequency:.3g}, or the record is too short for them",
        )
    copies = right.T @ (inverse[:, None] * along)
    responses = [
        (_delayed_copies(case) @ copies).T.reshape(*controls.shape[:2], count, 2)[:, :, lead:]
        for case in traces.swapaxes(0, 1)
    ]
    synthetic = survey.assign(response_dot=(("case", *survey["source"].dims), np.stack(responses)))
    played = Observations(synthetic, seen.background, seen.scheme)
    moments = Moments(synthetic, played, None)
    estimators = estimators_for(moments, played, series, exact=True)[1]
    coefficients = moments.coefficients(estimators)
    misfits = linear_misfits(seen, summary, series, coefficients)
    # X_ab weighs a filtered record by the correlation of the identity's weights with the copies' weights.
    weights = np.pad(moments.weights()[:, :, 0], ((0, 0), (0, 0), (lead, 0), (0, 0)))
    length = fft.fast_length(2 * count)
    spectra = (
        fft.rfft(weights.swapaxes(-1, -2), length),
        fft.rfft(copies.T.reshape(len(controls), 2, -1, count), length),
    )
    colour = (thin @ thin.T).toarray()
    estimates = []
    for case, estimator in enumerate(estimators):
        covariance = np.zeros((series.size, series.size))
        for record, sigma in enumerate(summary.noise[:, case] * scale):
            if sigma > 0:
                pairs = fft.irfft(spectra[0][:, :, None] * spectra[1][:, None, :, record, None].conj(), length)[
                    ..., :count
                ]
                on_record = np.tensordot(estimator, pairs, 3)
                covariance += sigma**2 * np.tensordot(on_record @ colour, on_record, ((1, 2), (1, 2)))
        estimates.append(Estimate(coefficients[case], covariance, misfits[case]))
    return estimates
