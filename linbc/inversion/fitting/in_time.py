"""The fits in time: their problems, and the continuation from low frequencies up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...bodies.curve import Curve
from ...controls.rays import longest_travel_time
from ...forward.planning import Plan
from ...forward.spectrum import encoding_weights
from ...media.medium import slowness
from ...media.series import Series
from ...numerics import filters
from ...numerics.tensor import Array
from ..basis import MOST, Basis, CurvedBasis
from ..core.continuation import Step, rising
from ..core.gauss_newton import Iterate, Stop
from ..core.problem import squares_of
from ..data.limits import IN_BAND, onset
from ..data.noise import Noise, periodogram
from ..data.records import Records, masked
from ..direct.misfit import series_band
from .inversion import MOST_MISFIT
from .of_records import OfRecords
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
# So many random steps give a fit's leverage to a tenth, once neighbouring frequencies are averaged.
_DRAWS = 8
# An early band, or a pass with a rough solver, only has to bring the next within reach. Fitted any further it would
# take up the solver's error as fine detail, which later steps remove only slowly.
_EARLY, _LOOSE = Stop(steps=12, worth=0.2, enough=1e-2), Stop(steps=30, worth=0.05, enough=5e-3)
# The last pass goes on to the noise or to the tolerance.
_ENCODED, _TIGHT = Stop(steps=30, worth=0.2, enough=1e-5), Stop(steps=30, worth=0.05)
# After a change of weights, so many steps undo what the wrong ones did. Later ones would only chase the model's error.
_POLISH = 3
# Least squares goes further if its matrix is exact, as its steps are then cheap. Otherwise they are runs of conjugate
# gradients, which are long if only a diagonal preconditions them.
_LINEAR = Stop(steps=20, worth=2e-3, still=0.02)
_PRECONDITIONED = Stop(steps=20, worth=0.2, forcing=0.1, products=8)
_DIAGONAL = replace(_PRECONDITIONED, products=50)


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


class InTime(OfRecords):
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
            jacobian = problem.origin.jacobian
            stop = _LINEAR if not jacobian.error else _PRECONDITIONED if jacobian.normal().ndim == 2 else _DIAGONAL
            return Step(problem, self.prior, replace(stop, enough=max(tolerance, 10 * _FINEST), result=self.result))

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
            noise = Noise.of_residuals(masked(residual(), records.used), records.layout.dt, self._leverage)
            if noise.is_like(self.noise, band_of(records)):
                return
            self.unweighted_misfit, self.noise = self.misfit, noise
            del self.traces  # They are weighted anew when next asked for.
            yield step()

    def _leverage(self, omega: Array) -> Array:
        """The fraction of white noise that the fit takes up, by frequency: the power of J R, for R Rᵀ = (JᵀJ + P)⁻¹.

        It is half or more of a lone trace's band. Several traces share it, and the variance allows for that.
        """
        iterate = self.fit.iterate
        if self.records.used.sum() > 1:
            return np.zeros_like(omega)
        root = iterate.hessian.inverse_root()
        draws = encoding_weights(root.shape[1], _DRAWS, seed=4) @ root.T
        traces = iterate.problem.traces if isinstance(iterate.problem, TraceProblem) else self.traces
        own, power = periodogram(np.array([iterate.linearization.jacobian(each) for each in draws]), traces.layout.dt)
        return np.interp(omega, own, power.sum((0, 1)), right=0)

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
        for x in candidates:
            self.fit.x = x
            problem = self.problem(traces, tolerance)
            starts.append((Iterate(problem, self.prior, x, problem.at(x)), problem))
        best, problem = min(starts, key=lambda start: start[0].squares)
        self.fit.x = best.x
        self.is_close = best.excess < min(_CLOSE**2 * traces.power, _CLOSE_TO_CONTRAST**2 * best.linearization.signal)
        return problem

    def _early_steps(self, encoded: Traces, lowest: float) -> Iterator[Step]:
        for frequency in rising(max(lowest, self.fit.band), band_of(self.records)[1], _WIDENING)[:-1]:
            if frequency * _WIDENING < self._top and (early := self._early(encoded, frequency)):
                yield Step(self.problem(early, _ENOUGH), self.prior, _EARLY, frequency)
                if self.misfit > _IN_PHASE:  # No medium explains this band, and wider ones would lead further astray.
                    return

    @property
    def _is_good(self) -> bool:
        return self.fit.is_converged and self.misfit <= MOST_MISFIT

    def _pass(self, tolerance: float, stop: Stop, band: float, like: TraceProblem | None) -> Iterator[Step]:
        """The whole record, and again whenever the medium has come to need a finer grid."""
        problem = self.whole(self.traces, tolerance, like)
        while True:
            yield Step(problem, self.prior, stop, band)
            if not self._is_good:
                return
            used, finer = self.resolution, self.whole(self.traces, tolerance, like)
            if finer.space.size <= problem.space.size:
                self.resolution = used
                return
            problem = finer

    def nonlinear_steps(self) -> Iterator[Step]:
        records, encoded, tolerances = self.records, self.traces.encoded(), self._tolerances
        lowest = _LEAST_RADIANS / (records.layout.duration - onset(records))
        lowest = max(math.pi / self.model.travel_time(self.profile), lowest)
        lacks_low_frequencies = self._early(self.traces, 2 * lowest) is None
        if not self.is_close:
            yield from self._early_steps(encoded, lowest)
        band, like = min(self._top, records.plan.spectrum.band(_WEAK)), None
        if encoded is not self.traces:
            like = self.whole(encoded, tolerances()[-1])
            yield Step(like, self.prior, replace(_ENCODED, result=self.result), band)
        for rule in [_TIGHT] if self.is_close or len(tolerances()) == 1 else [_LOOSE, _TIGHT]:
            tolerance = tolerances()[0 if rule is _LOOSE else -1]
            stop = replace(rule, enough=max(rule.enough, _tolerance(records, False)), result=self.result)
            yield from self._pass(tolerance, replace(stop, recent=1) if like else stop, band, like)
            assert self.resolution is not None
            solver_error = max(tolerance, self.resolution.error)
            if self.misfit > stop.enough and self.misfit * self.contrast > _BEYOND_SOLVER * solver_error:
                break
        self.may_skip_cycles = lacks_low_frequencies and (self.contrast > _IN_PHASE or self.misfit > MOST_MISFIT)
        yield from self._polished(tolerance, stop, band)

    def _polished(self, tolerance: float, stop: Stop, band: float) -> Iterator[Step]:
        """Under the weights of what a good fit leaves. A lone record has no other way to show the noise in its band."""
        is_converged, stop, is_lone = self.fit.is_converged, replace(stop, steps=_POLISH), len(self.records.used) == 1
        if self._is_good or is_lone:
            yield from self._reweighted(
                self._residual, lambda: Step(self.whole(self.traces, tolerance), self.prior, stop, band), 1 + is_lone
            )
            self.fit.is_converged = is_converged

    def steps_from(self, candidates: list[Array], stop: Stop) -> Iterator[Step]:
        """Without a continuation, from whichever x fits best."""
        yield Step(self.choose_start(candidates), self.prior, stop)
        yield from self._polished(self._tolerances()[0], stop, math.inf)

    def _residual(self) -> Array:
        left = np.asarray(self.records.differences[:, self.case]) + self.reference - self.predicted()
        return left if self.records.clipped is None else left * ~self.records.clipped[:, self.case]
