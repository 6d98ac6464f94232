"""What other traces say of one: its reciprocal twin, and its neighbours along the array."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import jv

from ...numerics.chunks import over_chunks
from ...numerics.tensor import Array
from .outliers import critical_ratio
from .records import Records

# Shots fire one pulse from one sensor each if that leaves less than this fraction of any source.
_ALIKE = 1e-2
# Random sums over time that stand for a trace. Their squares follow χ² for any spectrum of the noise.
_SKETCHES = 16
# The fewest twins of a sensor whose median tells how well twins agree.
_FEWEST_TWINS = 6
# Twins may differ by this fraction of the usual trace, since a solver's errors need not be reciprocal.
_INEXACT = 1e-2
# So many records, evenly chosen, give the covariance along the array.
_LEARNED = 12
# The wavenumbers that are tried rise by this factor, and these fractions of the power are tried for white noise.
_RISING, _NUGGETS = 1.15, np.logspace(-9, 2, 23)


@dataclass(frozen=True, eq=False)
class Turns:
    """Shots that each fire the same pulse from one sensor, so that swapping shot and sensor changes no trace."""

    pulse: Array
    sensors: Array
    """The one that each record fires."""
    strengths: Array
    """Of each record's flux, and 0 if it has none."""
    records: Array
    """The one that fires each sensor, or −1."""

    @classmethod
    def of(cls, records: Records) -> "Turns | None":
        if records.designed:
            return None
        parts = over_chunks(_strongest, [records.sources], "sources")
        sensors, pulses, energies = (np.concatenate(each) for each in zip(*parts, strict=True))
        pulse = pulses[energies.argmax()] / np.linalg.norm(pulses[energies.argmax()])
        strengths = pulses @ pulse
        if (strengths**2 < (1 - _ALIKE**2) * energies).any():
            return None
        firing, live = np.full(records.layout.sensors.size, -1), np.flatnonzero(strengths)
        firing[sensors[live]] = live
        return cls(pulse, sensors, strengths * records.layout.sensors.weights[sensors], firing)

    def twins(self, known: Array) -> Array:
        """Which traces (record, boundary) have a twin among the `known` ones."""
        return np.asarray(known[self.records][:, self.sensors].T & (self.records >= 0) & (self.strengths != 0)[:, None])


def _strongest(_: slice, sources: Array) -> tuple[Array, Array, Array]:
    energies = np.einsum("rtb,rtb->rb", sources, sources)
    sensors = energies.argmax(1)
    return sensors, sources[np.arange(len(sources)), :, sensors], energies.sum(1)


def unlike_their_twins(records: Records, turns: Turns) -> Array:
    """The traces (record, boundary) that differ from their twins far more than others of the same two sensors do.

    The variance of a difference is that of the noise, or a fraction of the trace's own where the gains are unequal.
    """
    paired = turns.twins(records.used) & records.used & (turns.sensors[:, None] != np.arange(len(turns.records)))
    counted = paired.sum(1) >= _FEWEST_TWINS
    if not (paired := paired & counted[:, None] & counted[turns.records]).any():
        return paired
    sums = np.random.default_rng(0).standard_normal((_SKETCHES, records.layout.nt))
    arrays = [a for a in (records.responses, records.baseline) if a is not None]
    sketches = np.concatenate(over_chunks(lambda _, a, *b: sums @ a - sum(sums @ c for c in b), arrays, "reciprocity"))
    sketches /= np.where(turns.strengths, turns.strengths, 1)[:, None, None, None]
    twins = sketches[turns.records][..., turns.sensors].swapaxes(0, 3)
    apart = ((sketches - twins) ** 2).sum(2)
    sizes = np.minimum((sketches**2).sum(2), (twins**2).sum(2)) + np.finfo(float).tiny

    def usual(values: Array) -> Array:
        medians = np.ma.median(np.ma.masked_array(values, ~paired[:, None] | np.zeros(values.shape, bool)), 2).filled(0)
        return np.asarray(np.maximum(medians[:, :, None], medians[turns.records].T))

    with np.errstate(over="ignore", invalid="ignore"):
        variance = np.maximum(usual(apart) + usual(apart / sizes) * sizes, _INEXACT**2 * usual(sizes))
    critical = critical_ratio(_SKETCHES, _SKETCHES * _FEWEST_TWINS / 2, apart.size)
    return np.asarray(paired & (apart > critical * variance).any(1))


def _covariance(distances: Array, wavenumber: float) -> Array:
    """Of a field in space whose wave vectors fill a ball evenly."""
    x = np.maximum(wavenumber * distances, 1e-6)
    return np.asarray(jv(1.5, x) / x**1.5 * 3 * math.sqrt(math.pi / 2))


def kriged(offsets: Array, traces: Array, known: Array, wanted: Array) -> Array:
    """Traces (record, case, t, boundary) with the `wanted` ones (record, boundary) predicted from the `known`.

    At each frequency they are a band-limited Gaussian field plus white noise. The band and the noise are those of
    greatest likelihood, in the records that have the commonest gaps.
    """
    nt, distances = traces.shape[2], np.linalg.norm(offsets[:, None] - offsets, axis=2)
    spectra = np.fft.rfft(traces * known[:, None, None], 2 * nt, axis=2).transpose(2, 3, 0, 1)
    patterns, labels, counts = np.unique(known, axis=0, return_inverse=True, return_counts=True)
    best = int((counts * patterns.sum(1)).argmax())
    rows = np.flatnonzero(labels == best)
    sample = spectra[:, :, rows[:: math.ceil(len(rows) / _LEARNED)]][:, patterns[best]]
    sample = sample.reshape(*sample.shape[:2], -1)
    sample = np.concatenate([sample.real, sample.imag], 2)
    spacing = np.median(np.sort(distances, 1)[:, 2])
    wavenumbers = np.exp(np.arange(-math.log(distances.max()), math.log(2 * math.pi / spacing), math.log(_RISING)))
    covariances, costs = [_covariance(distances, k) for k in wavenumbers], []
    for covariance in covariances:
        values, vectors = np.linalg.eigh(covariance[np.ix_(patterns[best], patterns[best])])
        variances, power = np.abs(values)[:, None] + _NUGGETS, ((vectors.T @ sample) ** 2).sum(2)
        costs.append(np.log(power @ (1 / variances) + np.finfo(float).tiny) + np.log(variances).mean(0))
    choices = np.concatenate(costs, 1).argmin(1)
    bands, nuggets = np.divmod(choices, len(_NUGGETS))
    distinct, back = np.unique(choices, return_index=True, return_inverse=True)[1:]
    identity = np.eye(len(offsets))
    precisions = np.linalg.inv([covariances[bands[i]] + _NUGGETS[nuggets[i]] * identity for i in distinct])
    for label, pattern in enumerate(patterns):
        gaps, rows = np.flatnonzero(~pattern), np.flatnonzero(labels == label)
        weights = np.linalg.solve(precisions[:, gaps][:, :, gaps], precisions[:, gaps] * pattern)[back]
        given = spectra[:, :, rows]
        spectra[:, gaps[:, None], rows] = -(weights @ given.reshape(*given.shape[:2], -1)).reshape(
            nt + 1, len(gaps), len(rows), -1
        )
    predicted = np.fft.irfft(spectra.transpose(2, 3, 0, 1), axis=2)[:, :, :nt]
    return np.where(wanted[:, None, None], predicted, traces)
