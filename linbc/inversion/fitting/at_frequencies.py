"""The fits in an open disc. Its records die out, so a few frequencies can stand for all samples.

Least squares takes a few frequencies up to that of the last mode, and more if the data are noisy or the ring has gaps.
The nonlinear method first climbs to them one at a time, from the lowest in the pulse. Records that have not died out
are fitted in time instead.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...forward.records import rms
from ...media.medium import slowness
from ...media.series import Series
from ...numerics.tensor import Array
from ...surveys.fan import least_wavenumber
from ..basis import WaveBasis
from ..core.continuation import Step, rising
from ..core.gauss_newton import Stop
from ..core.problem import LinearProblem, squares_of
from ..data.records import Records
from ..data.spectra import Spectra
from ..data.summary import Summary
from ..direct.coverage import widest_gap
from .inversion import MOST_MISFIT
from .of_records import OfRecords
from .scattering import finest_detail, unresolved
from .spectra_problem import SpectraProblem, best_normal

# Records have died out if their last tenth holds less than this fraction of their size, beyond the noise.
_DIED_OUT = 0.2
# The sources' band lies between the frequencies below and above which they have these fractions of their amplitude.
_LOWEST, _HIGHEST = 1e-2, 3e-2
# The last fit takes few frequencies, or many if the noise is above this fraction of the differences.
_FEW, _MANY, _NOISY = 3, 12, 1e-2
# Each early frequency is at most this much higher than the last.
_RISING = 1.8
# The solver's tolerances for the early frequencies and for the last.
_ROUGH, _FINE = 1e-2, 1e-3
# A first frequency with more periods across the body may already have skipped a cycle.
_LOW_ENOUGH = 1.5
# Without a baseline, elements or another solver miss the whole wave by about this fraction, and the error bars show it.
# A skipped cycle leaves a misfit above the second figure.
_UNCALIBRATED, _SKIPPED = 0.015, 0.15
_EARLY = Stop(steps=3, worth=0.5, enough=5e-2, forcing=0.2, products=6)
_LAST = Stop(steps=15, worth=0.2, enough=1e-3, forcing=0.1, products=20)


def dies_out(records: Records, summary: Summary) -> bool:
    if records.box.ndim == 1 or not records.background.walls or records.plan.spectrum.still_on:
        return False
    late, whole = (rms(summary.differences[:, :, -math.ceil(part * records.layout.nt) :]) ** 2 for part in (0.1, 1))
    return bool(((late - 2 * summary.encoding**2 @ summary.levels**2).sum(0) <= _DIED_OUT**2 * whole.sum(0)).all())


def _band(records: Records, series: Series) -> tuple[float, float]:
    """The lowest frequency of use, and the one that sees the last mode, as far as the sources reach."""
    spectrum, slow = records.plan.spectrum, slowness(records.background)
    lowest = max(spectrum.lowest(_LOWEST), math.pi / (records.body.diameter * slow))
    highest = max(least_wavenumber(series) / slow, spectrum.lowest(1 / 2))
    return lowest, max(min(highest, spectrum.band(_HIGHEST)), lowest)


def basis_at_frequencies(records: Records, series: Series) -> WaveBasis:
    return WaveBasis(series, finest_detail(_band(records, series)[1] * slowness(records.background), series))


class AtFrequencies(OfRecords):
    def _last_frequencies(self) -> Array:
        """A few hold all that exact data from a whole ring do. Otherwise each helps, if it has noise of its own."""
        records, summary, (lowest, highest) = self.records, self.summary, _band(self.records, self.series)
        noise = float(np.sum(summary.encoding**2 @ self.noise.levels**2))
        is_noisy = noise > _NOISY**2 * np.sum(rms(summary.differences[:, self.case]) ** 2)
        has_gaps = widest_gap(records.layout.sensors)[0] > math.pi / (highest * slowness(records.background))
        count = _MANY if is_noisy or has_gaps else _FEW
        omega = highest - np.arange(count) * max(0.85 * highest / count, 2 * math.pi / records.layout.duration)
        return omega[omega >= lowest]

    def _problem(self, omega: Array, tolerance: float) -> SpectraProblem:
        records, reference = self.records, self.reference if self.nuisance.names else None
        spectra = Spectra.of(records, self.case, self.noise, omega, reference)
        tolerance, slowest = max(records.tolerance, tolerance), slowness(self.medium)
        scheme = records.observed.scheme
        problem = SpectraProblem(spectra, self.model, self.nuisance, scheme, tolerance, slowest, self.is_linear)
        self.findings = [*self.summary.findings, *unresolved(problem.mesh)]
        return problem

    def linear_steps(self) -> Iterator[Step]:
        problem = self._problem(self._last_frequencies(), _FINE)
        yield Step(LinearProblem(problem.at(self.fit.x), problem.count, problem.noise), self.prior, _LAST)

    def nonlinear_steps(self) -> Iterator[Step]:
        lowest, highest = _band(self.records, self.series)
        for omega in rising(max(lowest, self.fit.band), highest, _RISING)[:-1]:
            yield Step(self._problem(np.array([omega]), _ROUGH), self.prior, _EARLY, omega)
        yield Step(self._problem(self._last_frequencies(), _FINE), self.prior, _LAST, highest)
        if self.records.baseline is None:
            used = self.records.used[:, None]
            differences = np.asarray(self.records.differences[:, self.case]) * used
            contrast = math.sqrt(squares_of(differences) / squares_of(differences + self.reference * used))
            self.most_misfit = float(np.clip(_UNCALIBRATED / (contrast or 1), MOST_MISFIT, _SKIPPED))
        periods = lowest * self.model.travel_time(self.profile) / (2 * math.pi)
        self.may_skip_cycles = periods > _LOW_ENOUGH and self.misfit > self.most_misfit

    def normal(self) -> Array:
        """The steps make do with the diagonal of JᵀJ, but gaps in the ring show only in the rest of it."""
        return best_normal(self.fit.iterate.linearization.jacobian)
