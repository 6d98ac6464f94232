"""The direct method on recorded pulses, in 1D.

The medium does not change in time. So a control written as a sum of delayed copies of the recorded pulses has as
its response the same sum of the recorded traces, and a few pulses stand in for a whole survey.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
import xarray as xr

from ...errors import collected
from ...forward.records import rms
from ...media.series import Series
from ...numerics import fft, filters
from ...numerics.tensor import Array
from ...surveys.design import design
from ..data.corrections import as_recorded
from ..data.limits import CONTROL_TOLERANCE, PulseLimits
from ..data.noise import Noise
from ..data.observations import Observations
from ..data.records import Records
from ..data.summary import scan
from ..estimate import Estimate, noise_factor
from ..findings import UNEXPLAINED, Finding
from ..options import Options
from .loss import trimmed, without_loss
from .misfit import linear_misfits
from .moments import Moments
from .redundancy import beyond_shared_noise, from_means
from .surveys import estimators_for

_FIT = 1e-2


def _delayed_copies(traces: Array) -> Array:
    """The matrix from weights (record, delay) to the sum (t, boundary) of delayed traces (record, t, boundary)."""
    lags = np.subtract.outer(np.arange(traces.shape[1]), np.arange(traces.shape[1]))
    return (traces[:, lags] * (lags >= 0)[..., None]).transpose(1, 3, 0, 2).reshape(traces[0].size, -1)


def _survey(records: Records, series: Series, T: float) -> tuple[xr.Dataset, scipy.sparse.csr_array]:
    """A survey sampled no more finely than it needs, and the filter that brings the records to its step."""
    layout, background = records.layout, records.background
    natural = design(background, series.modes, T=T, series=series.kind, tolerance=CONTROL_TOLERANCE)
    step = float(natural["t"][1])
    stride = max(1, math.floor(step / layout.dt + 1e-6))
    dt, band = stride * layout.dt, math.pi / (2 * step)
    survey = design(
        background,
        series.modes,
        T=dt * math.floor(T / dt + 1e-6),
        dt=dt,
        series=series.kind,
        tolerance=CONTROL_TOLERANCE,
    )
    if stride == 1:
        return survey, scipy.sparse.eye_array(layout.nt, format="csr")
    width = (math.pi / dt - 0.5 * band) / 2
    return survey, filters.low_pass(layout.nt, layout.dt, stride, math.pi / dt - width, width, CONTROL_TOLERANCE)


def _covariance(noise: Noise, thin: scipy.sparse.csr_array, dt: float) -> Array:
    """Of coloured noise after the filter. Before it, it is the Toeplitz matrix of the spectrum's transform."""
    nt = thin.shape[1]
    length = fft.fast_length(2 * nt)
    return (
        thin @ fft.irfft(fft.rfft(thin.toarray(), length) * noise.power(fft.frequencies(length, dt)), length)[:, :nt].T
    )


def from_pulses(records: Records, options: Options) -> list[Estimate]:
    limits = PulseLimits.of(trimmed(records), both_ends=True)
    limits.require(options.modes)
    series, records = options.series_on(records.body), without_loss(records).select(samples=limits.samples)
    with collected():  # The user has no say in this survey, and the misfit shows what its controls miss.
        survey, thin = _survey(records, series, limits.T)
    summary, _ = scan(records)
    sources, data = np.asarray(records.sources, dtype=float), np.asarray(records.differences, dtype=float)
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
    played = as_recorded(Observations.read(synthetic, records.background, records.observed.scheme))
    moments = Moments(played, None)
    estimators, errors = estimators_for(moments, played, series, exact=True)
    coefficients = moments.coefficients(estimators)
    misfits = linear_misfits(records, summary, series, coefficients)
    # X_ab weighs a filtered record by the correlation of the identity's weights with the copies' weights.
    weights = np.pad(moments.weights(), ((0, 0), (0, 0), (lead, 0), (0, 0)))
    length = fft.fast_length(2 * count)
    spectra = (
        fft.rfft(weights.swapaxes(-1, -2), length),
        fft.rfft(copies.T.reshape(len(controls), 2, -1, count), length),
    )
    white, estimates = (thin @ thin.T).toarray(), []
    # The noise (group, a, b, boundary, t) of each record in X, and in the mean that each probe gives.
    pairs = [
        fft.irfft(spectra[0][:, :, None] * spectra[1][:, None, :, record, None].conj(), length)[..., :count]
        for record in range(len(pulses) if summary.levels.any() else 0)
    ]
    for case, estimator in enumerate(estimators):
        noise = summary.noise[case]
        in_time = white if noise.spectrum is None else _covariance(noise, thin, records.layout.dt)
        covariance, of_means = np.zeros((series.size, series.size)), np.zeros((len(controls),) * 2)
        for sigma, on_halves in zip(noise.levels * scale, pairs, strict=False):
            for total, rows in (
                (covariance, np.tensordot(estimator, on_halves, 3)),
                (of_means, 2 * np.einsum("gaa...->g...", on_halves)),
            ):
                total += sigma**2 * np.tensordot(rows @ in_time, rows, ((1, 2), (1, 2)))
        if moments.kind == "plane":
            error = from_means(series, moments.means(case)[0], of_means)
        else:
            # The played survey's own estimate of its noise is rough, so the pulses' noise has the last word.
            error = beyond_shared_noise(errors[case], series, covariance.trace(), len(errors))
        findings = (*summary.findings, Finding(UNEXPLAINED, error))
        estimates.append(Estimate(series, coefficients[case], noise_factor(covariance), misfits[case], findings))
    return estimates
