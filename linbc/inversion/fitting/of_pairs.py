"""The fits to shots and receivers apart: from arrival times and low frequencies up, for maps of ρ and of the loss.

In a disc of many wavelengths, arrival times give the start. The lowest frequency is fitted for ρ, and then for the loss
too. Each higher one follows with two lower ones, or alone and in one short step where the fields are large. At last all
are fitted together, as far as memory allows. The verdict rests on the misfit, and on the waves that are out of phase.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...bodies.round import Disc
from ...forward.dissection import mesh_for
from ...media.coefficients import as_field
from ...media.field import Field
from ...media.medium import changed, slowness
from ...media.series import Series
from ...numerics.tensor import Array
from ..basis import WaveBasis
from ..core.continuation import Step
from ..core.gauss_newton import Stop
from ..core.posterior import Posterior
from ..core.priors import Tikhonov
from ..core.problem import LinearProblem, beyond_noise
from ..data.measurement import Measurement
from ..data.pairs import Pairs
from ..estimate import Estimate, Extras
from ..options import Options
from .arrivals import phase_problem, unwrapped_phases
from .inversion import Inversion
from .model import Model
from .pairs_problem import PairsProblem, Solver
from .scattering import MOST_DENSE, Nodes, unresolved

# The solver's tolerance. Measured data agree with no model to more digits.
_TOLERANCE = 4e-3
# The disc's edge blurs each wave vector, so the waves see so many steps of the lattice beyond twice their wavenumber.
_MARGIN = 3
# The values of all fields that a step may hold, early and at last. With more, each frequency is fitted on its own.
_EARLY_FIELDS, _LAST_FIELDS = 3e6, 2e7
# An early step takes at most so many frequencies.
_EARLY_COUNT = 3
# From so many periods across the disc on, an object may delay the lowest frequency by half of one.
_LONG = 4.0
# This fraction of the power that a new frequency leaves is taken for the model's error, until the fit has shown more.
_UNSETTLED = 0.05
# A loss tangent is smoother than ρ, by this power of the prior's deviations.
_SMOOTHER = 1.5
# Beyond this misfit a result is not believed. Measured differences from a baseline miss by a third and still give an
# image, whereas gains that are fitted to whole waves hide much of what is wrong.
_MOST_MISFIT = {False: 0.5, True: 0.15}
# A cycle was skipped if this fraction of the waves through the disc are over a quarter of a period off.
_OUT_OF_PHASE = 0.02
_START = Stop(steps=3, worth=0.2, forcing=0.1, products=8)
_EARLY = Stop(steps=2, worth=0.3, enough=_TOLERANCE, forcing=0.2, products=4)
# The weights favour the frequencies that fit best, so a small weighted residual does not show that all of them do.
_LAST = Stop(steps=5, worth=0.1, enough=_TOLERANCE / 10, forcing=0.1, products=10)
# New weights that change the result by less than this fraction are the last.
_STILL = 0.02
# Where a solve is costly, frequencies lie this ratio apart, or less if the pairs are few, and each gets one short step.
# It is repeated, up to so many times, while the misfit before it was above the first figure, and below the second times
# the one before.
_APART, _ONCE, _REPEATS = 1.13, Stop(steps=1, worth=0, forcing=0.1, products=2), 5
_CLOSE, _FALLING = 0.1, 0.9


def model_for(pairs: Pairs, series: Series) -> Model:
    """A background without loss has no frequency at which its ρ holds, and gets the middle of the band."""
    medium, omega = pairs.background, pairs.s.imag
    if not medium.loss and medium.loss_map is None and medium.reference_frequency is None:
        medium = changed(medium, loss=replace(medium.loss, omega=pairs.centre))
    spacing = float(series.spacing[0])
    wavenumber = max(2 * omega[-1] * slowness(medium) + _MARGIN * spacing, series.reach * spacing)
    return Model(medium, WaveBasis(series, wavenumber))


class OfPairs(Inversion):
    """The coefficients of the loss tangent's change follow those of log ρ, if it is recovered."""

    def __init__(self, pairs: Pairs, case: int, model: Model, is_linear: bool, options: Options) -> None:
        super().__init__(model, is_linear, options.keeps_edges)
        self.pairs, self.measurement = pairs, Measurement.of(pairs, case, "source" in options.unknown)
        self.maps, self.omega, self.findings = 1 + options.recovers_loss, pairs.s.imag, list(self.measurement.findings)
        self.fit.x, self.most_misfit = np.zeros(self.maps * self.basis.size), _MOST_MISFIT[self.measurement.is_whole]
        if self.maps > 1:
            own = np.arange(len(self.fit.x)) < self.basis.size
            self.prior = Tikhonov(np.append(self.basis.std, self.basis.std**_SMOOTHER), (own, ~own))
        self._is_small = len(self.fit.x) <= MOST_DENSE
        self._centre = math.sqrt(self.omega[0] * self.omega[-1])
        self._dispersion = float(model.start.loss.exponent(1j * self._centre).real)
        self._problem: PairsProblem | None = None
        self._misfits, self._is_fitted = np.ones(len(self.omega)), np.zeros(len(self.omega), bool)
        self._shot = int(self.measurement.used.any((0, 2)).argmax())
        self._shown = np.full((2, len(self.omega), len(pairs.receivers)), np.nan + 0j)
        self._left_out = 0.0
        self._final: Estimate | None = None

    def profile_of(self, x: Array) -> Array:
        own, *loss = x.reshape(self.maps, -1)
        return np.asarray(own - self._dispersion * sum(loss))

    def resume(self, rho: Field, earlier: xr.Dataset) -> None:
        super().resume(rho, earlier)
        if self.maps > 1 and earlier.get("loss_tangent", xr.DataArray()).ndim == 2:
            tangent = as_field(earlier["loss_tangent"] - self._tangent(), self.series.body, "start's loss_tangent")
            loss = self.basis.project(tangent)
            self.fit.x = np.append(self.fit.x[: self.basis.size] + self._dispersion * loss, loss)

    def _nodes(self, index: int) -> Nodes:
        """For the slowest of the current medium, and detail up to twice the wavenumber outside.

        The waves see a little more, but only all of JᵀJ can tell that from error.
        """
        disc, basis = self.series.body, self.basis
        assert isinstance(disc, Disc) and isinstance(basis, WaveBasis)
        log = 0.0 if self.is_linear else float(self.model.logarithm(self.profile)[self.model.inside].max())
        outside = self.omega[index] * slowness(self.model.start)
        wavenumber, detail = outside * math.exp(max(log, 0) / 2), 2 * outside
        if index == len(self.omega) - 1 and self._is_small:
            wavenumber, detail = max(wavenumber, basis.wavenumbers.max() / 2), math.inf
        return Nodes(mesh_for(disc, wavenumber, self.pairs.scheme, _TOLERANCE), basis, detail)

    def _fields(self, nodes: Nodes, index: int) -> float:
        """How many values the fields of one frequency have."""
        geometry, mesh = self.measurement.geometry, nodes.mesh
        points = len(geometry.shots) + len(geometry.receivers) * (not geometry.is_shared)
        return float(len(mesh.points) * min(points, 3 * self.omega[index] * slowness(self.model.start) * mesh.radius))

    def problem(self, index: int, most: int, room: float = math.inf) -> PairsProblem:
        """Of a frequency and of lower ones: at most so many, with room for so many values of their fields."""
        nodes = self._nodes(index)
        count = np.clip(room / self._fields(nodes, index), 1, min(index + 1, most)) // 1
        indices = np.unique(np.linspace(index, 0, int(count), endpoint=count > index).round().astype(int))
        settled = np.where(self._is_fitted[indices], 1, _UNSETTLED)
        known = self._misfits[: index + 1][self._is_fitted[: index + 1]]
        least = max(_TOLERANCE, 0 if settled.min() == 1 or not known.size else known.min())
        self._problem = self.fit.last = None  # Their fields are the most of the memory.
        solver = Solver(self.measurement, self.model.start, nodes, self.pairs.s[indices], self._centre)
        self._problem = PairsProblem(self.measurement, solver, self.model, indices, self.is_linear)
        self.findings = [*self.measurement.findings, *unresolved(nodes.mesh)]
        return self._problem.weighted_at(self.fit.x, settled, least, False)

    def compare(self, problem: PairsProblem) -> None:
        """Note how the current x fits the problem's frequencies."""
        (predicted, gains), indices, used = problem.prediction(self.fit.x), problem.indices, problem.used
        data, signal = self.measurement.data[indices], problem.signal(gains)
        left = problem.mean_square(data - predicted)
        power = np.where(np.vectorize(beyond_noise)(left, problem.white, 2 * used.sum((1, 2))), left - problem.white, 0)
        self._misfits[indices] = np.sqrt(power / (problem.mean_square(signal) + np.finfo(float).tiny))
        self._is_fitted[indices] = True
        scattered = np.where(used, np.array([signal, signal - data + predicted]) / np.where(used, gains, 1), np.nan)
        self._shown[:, indices] = scattered[:, :, self._shot]
        observed, fitted = (scattered + problem.incident)[:, used & (self.measurement.geometry.clearances < 1)]
        weights = np.minimum(np.abs(observed), np.abs(fitted))
        self.may_skip_cycles = weights @ ((observed * fitted.conj()).real < 0) > _OUT_OF_PHASE * weights.sum()
        self._left_out = 1 - np.count_nonzero(used) / used.size

    @property
    def misfit(self) -> float:
        """Over the frequencies of the last problem, each of which counts alike."""
        return 1.0 if self._problem is None else math.sqrt(np.mean(self._misfits[self._problem.indices] ** 2))

    def _first_steps(self) -> Iterator[Step]:
        """The arrival times if they are needed, and then the lowest frequency: for ρ first, and then with the loss."""
        crossing, problem = self.series.body.diameter * slowness(self.model.start), self.problem(0, 1)
        problem.frees_loss = False
        if not self.is_linear and len(np.unique(self.omega)) > 2 and self.omega[0] * crossing > 2 * math.pi * _LONG:
            phases = unwrapped_phases(self.measurement, self.omega, crossing)
            yield Step(phase_problem(problem, phases, len(self.fit.x)), self.prior, _START, 0.0)
        for frees_loss in (False, True)[: self.maps]:
            problem.weighted_at(self.fit.x, _UNSETTLED, _TOLERANCE, False).frees_loss = frees_loss
            yield Step(problem, self.prior, _EARLY, self.omega[0])
        self.compare(problem)

    def _linearized(self, index: int) -> Iterator[Step]:
        """Short steps at one frequency, each of which is checked only by the next solve."""
        before = math.inf
        for _ in range(_REPEATS):
            self.compare(problem := self.problem(index, 1))
            linear = LinearProblem(problem.at(self.fit.x), problem.count, problem.noise, self.fit.x)
            yield Step(linear, self.prior, _ONCE, self.omega[index], self.fit.x)
            del problem, linear
            if not _CLOSE < self.misfit < _FALLING * before:
                return
            before = self.misfit

    def nonlinear_steps(self) -> Iterator[Step]:
        omega, last = self.omega, len(self.omega) - 1
        if not self.fit.x.any():
            yield from self._first_steps()
        is_costly, apart = False, _APART ** min(2 * np.count_nonzero(self.measurement.used[-1]) / self.basis.size, 1)
        for index in np.flatnonzero(omega[:last] > self.fit.band).tolist():
            if not (is_costly := is_costly or self._fields(self._nodes(index), index) > _EARLY_FIELDS):
                problem = self.problem(index, _EARLY_COUNT, _EARLY_FIELDS)
                yield Step(problem, self.prior, _EARLY, omega[index])
                self.compare(problem)
            elif apart * self.fit.band <= omega[index] <= omega[last] / apart:
                yield from self._linearized(index)
        if self._fields(self._nodes(last), last) > _LAST_FIELDS / 2:
            yield from self._linearized(last)
            self.fit.is_converged = True
        else:
            yield from self._last_steps()

    def _last_steps(self) -> Iterator[Step]:
        """All frequencies, reweighted until the result stands still.

        What a fit leaves is taken for the model's error, and so holds the next fit back. That unwinds only in rounds.
        """
        last, band, stop = len(self.omega) - 1, self.omega[-1], replace(_LAST, result=self.result)
        yield Step(whole := self.problem(last, last + 1, _LAST_FIELDS), self.prior, _EARLY, band)
        for _ in range(_REPEATS if self._is_small else 1):
            before = self.result(self.fit.x)
            yield Step(whole.weighted_at(self.fit.x, 1, _TOLERANCE, self._is_small), self.prior, stop, band)
            change = np.linalg.norm(self.result(self.fit.x) - before)
            if change <= _STILL * np.linalg.norm(before) or self.fit.iterate.residual <= stop.enough:
                return

    linear_steps = nonlinear_steps

    def steps(self) -> Iterator[Step]:
        yield from super().steps()
        if isinstance(problem := self.fit.iterate.problem, PairsProblem):
            self.compare(problem)
        self._final = self.estimate()
        self._problem = self.fit.last = None  # A stack of slices has no room for the fields of each.

    def skipping(self) -> str:
        return (
            "not converged: many waves through the disc are out of phase with the fit, as after cycle skipping; add "
            "lower frequencies, bring the background closer to the object, or check that the disc holds all of it"
        )

    def remedy(self) -> str:
        loss = "" if self.maps > 1 else ', and fit a loss with recover=["rho", "loss_tangent"]'
        return f"check the positions, the units, the sign of time and that the disc holds all of the object{loss}"

    def variance(self) -> float:
        return self.fit.iterate.squares / self.fit.iterate.problem.count

    def _posterior_of(self, index: int, std: Array, weight: Field | None) -> Posterior:
        """Of one map, with the other held. They act on the waves a quarter of a period apart, and hardly mix."""
        whole, part = self.fit.iterate.equations, slice(index * self.basis.size, (index + 1) * self.basis.size)
        matrix = whole.matrix[part] if whole.matrix.ndim == 1 else whole.matrix[part, part]
        equations = replace(whole, matrix=matrix, x=whole.x[part], gradient=whole.gradient[part])

        def transfer(columns: Array) -> Array:
            return self.basis.to_series(columns, weight)

        return Posterior(equations, Tikhonov(std), self.smooth_precision[part], transfer, self.variance())

    def posterior(self) -> Posterior:
        return self._posterior_of(0, self.basis.std, None if self.is_linear else self.model.weight(self.profile))

    def _tangent(self) -> Array | float:
        medium = self.model.start
        return medium.loss.loss_tangent if medium.loss_map is None else medium.loss_map.on(self.series.grid)

    def compared(self, estimate: Estimate) -> Estimate:
        """Another method's result, with its misfit in Born's approximation."""
        self.fit.x = self.basis.project(self.series.field(estimate.coefficients))
        self.compare(self.problem(len(self.omega) - 1, len(self.omega), _LAST_FIELDS))
        return replace(estimate, misfit=self.misfit, extras=self.extras(), attrs={"shown_shot": self._shot})

    def extras(self) -> Extras:
        dims = ("frequency", "receiver")
        return {"observed": (dims, self._shown[0]), "fitted": (dims, self._shown[1]), "left_out": ((), self._left_out)}

    def estimate(self) -> Estimate:
        if self._final is not None:
            return self._final
        estimate = replace(super().estimate(), attrs={"shown_shot": self._shot})
        return estimate if self.maps == 1 else self._with_loss(estimate)

    def _with_loss(self, estimate: Estimate) -> Estimate:
        series, medium = self.series, self.model.start
        change = series.evaluate(self.basis.to_series(self.fit.x[self.basis.size :, None])[:, 0])
        deviation = np.ones_like(change)
        if self.fit.last is not None:
            posterior = self._posterior_of(1, self.basis.std**_SMOOTHER, None)
            sampled = posterior.noise.shape[1] * posterior.is_sampled
            deviation = series.deviation(posterior.noise, sampled)
            if abs(self._dispersion) > _TOLERANCE:  # Away from the middle of the band, ρ rests on the loss too.
                noise = np.hstack([estimate.noise, self._dispersion * medium.walls.rho[0] * posterior.noise])
                estimate = replace(estimate, noise=noise, sampled=estimate.sampled + sampled)
        maps = {"loss_tangent": self._tangent() + series.inside * change, "loss_tangent_std": series.inside * deviation}
        return replace(
            estimate,
            extras=estimate.extras | {name: (series.box.axes, values) for name, values in maps.items()},
            attrs=estimate.attrs | {"reference_frequency": medium.loss.omega / (2 * math.pi)},
        )
