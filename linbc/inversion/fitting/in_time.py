"""The fits in time: their problems, and the continuation from low frequencies up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...bodies.curve import Curve
from ...controls.rays import longest_travel_time
from ...forward.planning import Plan
from ...media.medium import slowness
from ...media.series import Series
from ...numerics import filters
from ...numerics.tensor import Array
from ..basis import MOST, Basis, CurvedBasis
from ..core.continuation import Step, rising
from ..core.gauss_newton import Iterate, Stop
from ..core.problem import squares_of
from ..data.limits import IN_BAND, onset
from ..data.noise import Noise
from ..data.records import Records, masked
from ..direct.misfit import series_band
from .inversion import MOST_MISFIT, Inversion
from .trace_problem import TraceProblem, linear_problem
from .traces import Traces, band_of

# The solver's tolerance in 2D and 3D, where the cost goes with a high power of the digits; and where it is highest.
_ENOUGH, _LOOSEST = 1e-4, 1e-3
# So many unknowns hold all that matters to that accuracy. A curved body spends none on corners, and has so many for
# each axis; a long series gets this multiple of its size.
_UNKNOWNS, _PER_AXIS, _PER_MODE = 900, 300, 4
# The basis holds detail up to this multiple of the top frequency, which rises if the medium proves faster.
_FINER = 2.5
# Each band is at most this much wider than the last. Faster widening ends in wrong minima on layered media.
_WIDENING = 1.6
# The first band fits this many radians in the record, and an early one keeps so many crossings: later echoes are the
# first to skip a cycle. Its filter is a bell, which has the least delay, and falls to a half at a third of its width.
_LEAST_RADIANS, _CROSSINGS, _BELL = 6, 3.0, 3
# The sources end at this fraction of their amplitude. An early band must hold as much of them, and stand so far above
# the noise.
_WEAK, _ABOVE_NOISE = 1e-4, 5
# The last filter is centred at this multiple of the top frequency, and has this fraction of it as its width.
_CUTOFF, _EDGE = 1.3, 0.35
# The fraction of the record that this filter may cost, and the crossings that a lone sensor must keep, with a margin.
_DELAYED, _THERE_AND_BACK = 1 / 3, 2.5
# The solver's tolerances for two passes over the whole record, as fractions of the contrast, and its finest.
_PASSES, _FINEST = (1e-4, 1e-7), 1e-10
# The multiple of the solver's error above which a finer solver cannot help.
_BEYOND_SOLVER = 30
# A start has skipped no cycle if its misfit is below these fractions of the responses and of the differences.
_CLOSE, _CLOSE_TO_CONTRAST = 0.1, 0.3
# Nor can one be skipped where the responses differ from the background's by less than this fraction.
_IN_PHASE = 0.5
# From this relative deviation on it pays to weight each frequency by what the fit leaves there, up to so many times.
_WORTH_WEIGHTING, _REWEIGHTINGS = 2e-3, 6
# An early band only has to bring the next one within reach. The last is fitted to ten or a hundred times the error of
# the solver of each pass.
_EARLY, _LOOSE, _TIGHT = Stop(12, 0.2, 5e-3), Stop(30, 0.05, 1e-3), Stop(30, 0.05, 1e-5)
_POLISH = 3
# Least squares goes further, as its steps are cheap if its matrix is exact.
_LINEAR = Stop(20, 2e-3, forcing=0.1, products=8)


def _is_fine(records: Records, is_linear: bool) -> bool:
    """Whether all digits are within reach at little cost: on a line, or for least squares on a survey of a box."""
    return records.box.ndim == 1 or (is_linear and records.designed is not None and records.body is records.box)


def _least_width(records: Records) -> float:
    """A filter with a sharper edge would delay out of the record too much of it, or a lone sensor's deepest echoes."""
    listened = records.layout.duration - onset(records)
    spare = _DELAYED * listened
    if records.layout.sensors.size == 1:
        spare = min(spare, listened - _THERE_AND_BACK * longest_travel_time(records.background))
    return filters.delay(spare, max(_tolerance(records, False), _FINEST)) if spare > 0 else math.inf


def _tolerance(records: Records, is_linear: bool) -> float:
    if _is_fine(records, is_linear):
        return records.tolerance
    is_costly = records.box.ndim == 3 or (isinstance(records.body, Curve) and not is_linear)
    return max(records.tolerance, _LOOSEST if is_costly else _ENOUGH)


def _top(records: Records, series: Series, speedup: float) -> float:
    """The frequency up to which a nonlinear fit goes, where waves are so much faster than in the background."""
    resolving = series_band(series, records.background) * speedup * math.sqrt(records.box.ndim)
    return max(resolving, _least_width(records) / _EDGE)


def basis_in_time(records: Records, series: Series, is_linear: bool) -> Basis:
    """The unknowns that the waves see: detail up to twice their wavenumber."""
    band = min(records.plan.spectrum.band(IN_BAND), math.inf if is_linear else _FINER * _top(records, series, 1))
    wavenumber = 2 * band * slowness(records.background)
    if records.body is not records.box:
        return CurvedBasis(series, wavenumber, _PER_AXIS * records.box.ndim)
    most = MOST if _is_fine(records, is_linear) else min(max(_UNKNOWNS, _PER_MODE * series.size), MOST)
    return Basis(series, wavenumber, most)


class InTime(Inversion):
    is_close = False
    """Whether the start needs no early bands."""

    @cached_property
    def traces(self) -> Traces:
        return Traces.of(self.records, self.case, self.noise, None if self.is_linear else self.reference)

    def linear_steps(self) -> Iterator[Step]:
        records, tolerance = self.records, _tolerance(self.records, True)

        def step() -> Step:
            plain = self.noise.spectrum is None and tolerance == records.tolerance
            plan = records.plan if plain else Plan(self.traces.sources, records.layout, tolerance)
            self.resolution = plan.resolve(records.background, records.observed.scheme, "field")
            problem = linear_problem(self.traces, plan, records.background, self.resolution.space, self.basis)
            gain = _EARLY.gain if problem.origin.jacobian.error else _LINEAR.gain
            return Step(
                problem,
                self.prior,
                replace(_LINEAR, gain=gain, enough=max(tolerance, 10 * _FINEST), result=self.result),
            )

        def residual() -> Array:
            assert self.resolution is not None
            propagator = records.plan.on(records.background, self.resolution.space)
            predicted = propagator.linearized_nd_map(self.basis.field(self.fit.x))(np.asarray(records.sources, float))
            return np.asarray(records.differences[:, self.case]) - predicted

        yield step()
        yield from self._reweighted(residual, step, _REWEIGHTINGS)

    def _reweighted(self, residual: Callable[[], Array], step: Callable[[], Step], most: int) -> Iterator[Step]:
        """Weight recorded pulses on a line by the spectrum of what the fit leaves.

        A pulse's spectrum spans decades, and so does the error of the model, which follows it. Taken for white noise,
        that error would hide the pulse's weak frequencies, on which the large scales of the result rest.
        """
        records = self.records
        if records.designed or self.noise.is_given or records.box.ndim > 1:
            return
        if np.linalg.norm(self.posterior().noise) < _WORTH_WEIGHTING * np.linalg.norm(self.result(self.fit.x)):
            return
        for _ in range(most):
            noise = Noise.of_residuals(masked(residual(), records.used), records.layout.dt)
            if noise.is_like(self.noise, band_of(records)):
                return
            self.unweighted_misfit, self.noise = self.misfit, noise
            del self.traces
            yield step()

    def problem(self, traces: Traces, tolerance: float, like: TraceProblem | None = None) -> TraceProblem:
        plan = Plan(traces.sources, traces.layout, tolerance)
        self.resolution = plan.resolve(self.medium, self.records.observed.scheme, "trace")
        return TraceProblem(traces, plan, self.resolution.space, self.model, self.nuisance, like)

    @property
    def _top(self) -> float:
        """The frequency that resolves the modes in the faster tenth of the current medium."""
        fast = math.sqrt(np.quantile(self.model.rho(self.profile).values[self.model.inside], 0.1))
        return _top(self.records, self.series, slowness(self.records.background) / fast)

    def _tolerances(self) -> list[float]:
        least = max(_tolerance(self.records, False), _FINEST)
        return list(dict.fromkeys(max(least, fraction * self.contrast) for fraction in _PASSES))

    @property
    def contrast(self) -> float:
        """The size of what ρ is to explain over that of the responses, up to 1."""
        signal, traces, last = squares_of(self.traces.differences), self.traces, self.fit.last
        if self.nuisance.names and last is not None and isinstance(last.problem, TraceProblem):
            signal, traces = last.linearization.signal, last.problem.traces
        return min(1.0, math.sqrt(signal / (traces.power or 1)))

    def whole(self, traces: Traces, tolerance: float, like: TraceProblem | None = None) -> TraceProblem:
        """The problem of the whole record."""
        return self.problem(self._in_last_band(traces, tolerance), tolerance, like)

    def _in_last_band(self, traces: Traces, tolerance: float) -> Traces:
        records, top = self.records, self._top
        band = records.plan.spectrum.band(_WEAK)
        cutoff, width = (_CUTOFF * top, _EDGE * top) if 2 * top < band else (_CUTOFF * band, band / 2)
        # Where the sources end sooner the filter only removes noise. It would cost a survey the end of its record.
        if 2 * top < band or (band * records.layout.dt <= math.pi / 4 and width >= _least_width(records)):
            return traces.low_passed(cutoff, width, records.layout.duration, tolerance)
        return traces

    def _early(self, traces: Traces, frequency: float) -> Traces | None:
        """Up to a frequency, unless the sources have next to nothing there or the responses lie below the noise."""
        duration = onset(self.records) + _CROSSINGS * self.model.travel_time(self.profile)
        early = traces.low_passed(0, _BELL * frequency, duration, _ENOUGH)
        in_band = squares_of(early.sources) > _WEAK**2 * squares_of(traces.sources)
        return early if in_band and early.power > _ABOVE_NOISE**2 * early.noise else None

    def choose_start(self, candidates: list[Array]) -> TraceProblem:
        """Start from whichever x fits the whole record best, and return that problem."""
        tolerance, starts = self._tolerances()[0], []
        traces = self._in_last_band(self.traces.encoded(), tolerance)
        for self.fit.x in candidates:
            problem = self.problem(traces, tolerance)
            starts.append((Iterate(problem, self.prior, self.fit.x, problem.at(self.fit.x)), problem))
        best, problem = min(starts, key=lambda start: start[0].squares)
        self.fit.x = best.x
        self.is_close = best.excess < min(_CLOSE**2 * traces.power, _CLOSE_TO_CONTRAST**2 * best.linearization.signal)
        return problem

    def nonlinear_steps(self) -> Iterator[Step]:
        records, fit, encoded = self.records, self.fit, self.traces.encoded()
        lowest = _LEAST_RADIANS / (records.layout.duration - onset(records))
        lowest = max(math.pi / self.model.travel_time(self.profile), lowest)
        lacks_low_frequencies = self._early(self.traces, 2 * lowest) is None
        for frequency in [] if self.is_close else rising(max(lowest, fit.band), band_of(records)[1], _WIDENING)[:-1]:
            if frequency * _WIDENING < self._top and (early := self._early(encoded, frequency)):
                yield Step(self.problem(early, _ENOUGH), self.prior, _EARLY, frequency)
                if self.misfit > _IN_PHASE:  # No medium explains this band, and wider ones would lead further astray.
                    break
        band, like = min(self._top, records.plan.spectrum.band(_WEAK)), None
        if encoded is not self.traces:
            like = self.whole(encoded, self._tolerances()[-1])
            yield Step(like, self.prior, replace(_TIGHT, gain=_EARLY.gain), band)
        for last in (False, True)[self.is_close or len(self._tolerances()) == 1 :]:
            tolerance, stop, size = self._tolerances()[-last], _TIGHT if last else _LOOSE, 0.0
            stop = replace(stop, enough=max(stop.enough, _tolerance(records, False)), result=self.result)
            # The medium may come to need a finer grid than it had at the start.
            while (problem := self.whole(self.traces, tolerance, like)).space.size > size:
                yield Step(problem, self.prior, stop, band)
                size = problem.space.size if fit.is_converged and self.misfit <= MOST_MISFIT else math.inf
            assert self.resolution is not None
            if self.misfit * self.contrast > _BEYOND_SOLVER * max(tolerance, self.resolution.error):
                break
        self.may_skip_cycles = lacks_low_frequencies and (self.contrast > _IN_PHASE or self.misfit > MOST_MISFIT)
        if fit.is_converged and self.misfit <= MOST_MISFIT:
            # The first steps undo what the wrong weights did. Later ones would only chase the model's error.
            stop = replace(stop, steps=_POLISH)
            yield from self._reweighted(
                self._residual, lambda: Step(self.whole(self.traces, tolerance), self.prior, stop, band), 1
            )
            fit.is_converged = True

    def _residual(self) -> Array:
        left = np.asarray(self.records.differences[:, self.case]) + self.reference - self.predicted()
        return left if self.records.clipped is None else left * ~self.records.clipped[:, self.case]
