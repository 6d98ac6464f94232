"""Spikes and bursts: samples that neither the sources' band nor Gaussian noise can account for.

A medium adds no frequencies, so a filter that stops the band leaves only noise. The model of that noise is a Gaussian
of unknown variance, plus a few samples that may have any value. Those are chosen one by one, and a run of them is
an outlier if freeing it passes an F-test against the noisiest stretch of what is left.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import fdtri, ndtri

from ...forward.spectrum import Spectrum
from ...numerics.tensor import Array
from .autoregression import Autoregression
from .clipping import CREEPING

FALSE_ALARM = 1e-3
"""The chance that a test finds any outlier in a whole dataset with Gaussian noise."""
LONGEST = 512
"""The most samples of one trace that are solved for."""
# A medium may lift the top of the band, so waves may pass the filter so many times more than their sources do.
_ROUGHER = 10.0
# The median of |e| over the deviation of a Gaussian.
_MEDIAN = 0.6745
# Outliers are at most this fraction of a trace. More are its noise.
_MOST = 1 / 3
# A burst is widened by so many samples, since its ends may lie within the band.
_MARGIN = 2
# So many samples at either end of a trace pass the filter weakly, and must not count towards the waves' peak.
_ENDS = 4
# Searches of one trace. Each sees outliers down to this fraction of its largest.
_ROUNDS, _ROUND_OFF = 4, 1e-8


def critical_ratio(count: float, freedom: float, tests: int) -> float:
    """The F(count, freedom) that any of so many tests exceeds with the chance `FALSE_ALARM`."""
    return float(1 / fdtri(freedom, count, FALSE_ALARM / tests))


def runs(mask: Array) -> Array:
    """The start and the stop of each run of true values, as (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def with_dropouts(found: Array, recorded: Array, step: float) -> Array:
    """Only the ends of a dropout lie beyond the band. It is flat, at a level that the trace did not have before."""
    result, near, sound = found.copy(), maximum_filter1d(found, 2 * _MARGIN + 1), np.flatnonzero(~found)
    for start, last in runs(recorded[1:] == recorded[:-1]):
        before = recorded[sound[: np.searchsorted(sound, start)][-1:]]
        if (near[start] or near[last]) and (np.abs(before - recorded[start]) > CREEPING * step).any():
            result[start : last + 1] = True
    return result


@dataclass(frozen=True, eq=False)
class Search:
    model: Autoregression
    leak: float
    """The largest innovation of a wave with the peak 1."""
    tests: int

    @classmethod
    def of(cls, spectrum: Spectrum, tests: int) -> "Search":
        assert spectrum.encoded is not None
        sources = spectrum.encoded.reshape(-1, spectrum.encoded.shape[-1])
        model = Autoregression.of_band(spectrum, sources.shape[1])
        # The body is at rest before the record, so a source that starts at once has a kink.
        passed = np.abs(model.innovations(np.pad(sources, ((0, 0), (model.order, 0))))).max()
        return cls(model, _ROUGHER * float(passed / np.abs(sources).max()), tests)

    @property
    def _deviations(self) -> float:
        return -float(ndtri(FALSE_ALARM / (2 * self.tests)))

    def suspects(self, lines: Array, floors: Array) -> Array:
        """Which of many lines (trace, t) deserve a search. Innovations below their `floors` are harmless."""
        sizes, order = self.model.innovations(lines), self.model.order
        np.abs(sizes, out=sizes)
        first = np.abs(self.model.innovations(lines[:, 2 * order :: -1])).max(1)
        largest = np.maximum(sizes.max(1), first)
        result = largest > floors
        result[result] = largest[result] > self.leak * np.abs(lines[result, _ENDS:-_ENDS]).max(1, initial=0)
        # The median is below a level if half of the samples are, which needs no sorting.
        levels = largest[result, None] * (_MEDIAN / self._deviations)
        result[result] = 2 * np.count_nonzero(sizes[result] < levels, axis=1) > sizes.shape[1]
        return np.asarray(result)

    def _scores(self, line: Array) -> Array:
        """For each sample, the root of what freeing it takes off the squares of the innovations."""
        return np.asarray(self.model.precision @ line / np.sqrt(self.model.precision.diagonal()))

    def _chosen(self, line: Array, unknown: Array, least: float) -> Array | None:
        """With the samples added that take more than least² off the squares, by Cholesky's method with pivots."""
        precision, most = self.model.precision, min(int(_MOST * len(line)), LONGEST)
        pulls, diagonal, given = precision @ line, precision.diagonal(), np.flatnonzero(unknown)
        factor, chosen = np.zeros((most, len(line))), unknown.copy()
        least = max(least, _ROUND_OFF * np.abs(pulls).max())
        for step in range(most):
            gains = np.where(chosen, 0, np.abs(pulls)) / np.sqrt(np.maximum(diagonal, np.finfo(float).eps))
            t = given[step] if step < len(given) else gains.argmax()
            if step >= len(given) and gains[t] <= least:
                return chosen
            row, root = slice(*precision.indptr[t : t + 2]), math.sqrt(max(diagonal[t], np.finfo(float).eps))
            factor[step, precision.indices[row]] = precision.data[row]
            factor[step] = (factor[step] - factor[:step, t] @ factor[:step]) / root
            pulls, diagonal, chosen[t] = pulls - factor[step] * pulls[t] / root, diagonal - factor[step] ** 2, True
        return None

    def _as_bursts(self, chosen: Array) -> Array:
        """Samples within the filter's reach of each other are one burst."""
        result = chosen.copy()
        for a, b in itertools.pairwise(np.flatnonzero(chosen)):
            result[max(a - _MARGIN, 0) : b + _MARGIN + 1] |= b - a <= self.model.order // 2
        return result

    def _significant(self, line: Array, unknown: Array, found: Array, step: float) -> Array:
        """Those of the runs that pass the F-test."""
        model, result = self.model, np.zeros_like(found)
        cleaned = model.filled(line, unknown | found)[0]
        left = self._scores(cleaned)
        variance = max(uniform_filter1d(left**2, 2 * model.order).max(), step**2)
        # Noise that fills a part of the spectrum has as small a part of the degrees of freedom.
        power = np.abs(np.fft.rfft(left * np.hanning(len(left)))) ** 2
        power = uniform_filter1d(power / (power.max() or 1), max(len(power) // model.order, 1))
        freedom = max(np.count_nonzero(~(unknown | found)) * power.mean() ** 2 / (np.mean(power**2) or 1), 1)
        for start, stop in runs(found):
            removed = (line - cleaned)[start:stop]
            squares, count = removed @ (model.precision[start:stop, start:stop] @ removed), stop - start
            result[start:stop] = squares > count * variance * critical_ratio(count, freedom, self.tests)
        return result

    def outliers(self, line: Array, unknown: Array, floor: float, step: float) -> Array:
        """Those of one line, whose `unknown` samples may have any value, and which is rounded to this `step`."""
        known, found = line, np.zeros_like(unknown)
        for _ in range(_ROUNDS):
            line = self.model.filled(known, unknown | found)[0] if (unknown | found).any() else known
            noise = float(np.median(np.abs(self._scores(line)[~(unknown | found)]))) / _MEDIAN
            peak = np.abs(median_filter(line, _ENDS + 1, mode="mirror")[~(unknown | found)]).max()
            least = max(self._deviations * max(noise, step), self.leak * peak, floor)
            chosen = self._chosen(line, unknown | found, least)
            if chosen is None or not (chosen & ~unknown & ~found).any():
                break
            found = chosen & ~unknown
        if not found.any():
            return found
        line = np.where(unknown, self.model.filled(known, unknown | found)[0], known)
        return self._significant(line, unknown, self._as_bursts(found) & ~unknown, step)
