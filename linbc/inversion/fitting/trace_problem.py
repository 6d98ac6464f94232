"""The problems of traces: the linearized one, and the full one in log ρ and the nuisance parameters."""

from functools import cached_property

import numpy as np

from ...forward.planning import Plan
from ...forward.propagator import Propagator
from ...forward.spaces import Space
from ...media.medium import Medium
from ...numerics.tensor import Array
from ..basis import Basis
from ..core.problem import Jacobian, Linearization, LinearProblem, squares_of
from .jacobian import TraceJacobian, is_cheap
from .model import Model
from .nuisance import JointJacobian, Nuisance
from .traces import Traces

# The tolerance of the solver for a costly Jacobian, which only has to point downhill, or only to precondition.
_ROUGH = 2e-3
# The length of a step after which the normal matrix is made anew: an exact one, and one that only preconditions.
_STALE = {True: 4e-3, False: 0.3}


def _rough(plan: Plan, medium: Medium) -> Propagator:
    return plan.on(medium, plan.resolve(medium, "chebyshev", "field").space)


def linear_problem(traces: Traces, plan: Plan, medium: Medium, space: Space, basis: Basis) -> LinearProblem:
    propagator, like = plan.on(medium, space), None
    if not is_cheap(propagator, basis):
        rough = _rough(Plan(traces.sources, traces.layout, _ROUGH), medium)
        like = TraceJacobian(rough, basis, traces.mask, traces.sources, None, False)
    jacobian = TraceJacobian(propagator, basis, traces.mask, traces.sources, None, like is None, like)
    origin = Linearization(traces.differences, jacobian, squares_of(traces.differences))
    return LinearProblem(origin, traces.count, traces.noise)


class TraceProblem:
    """recorded = instrument(reference + Λ(ρ) f − Λ(ρ₀) f), on one grid, most of whose error cancels in that difference.

    `like` is a problem of the same band, whose preconditioner may serve.
    """

    def __init__(
        self, traces: Traces, plan: Plan, space: Space, model: Model, nuisance: Nuisance, like: "TraceProblem | None"
    ) -> None:
        self.traces, self.plan, self.space, self.model, self.nuisance = traces, plan, space, model, nuisance
        self.count, self.noise = traces.count, traces.noise
        self._sources, self._differences = (np.asarray(a, dtype=float) for a in (traces.sources, traces.differences))
        self._known: tuple[Array, TraceJacobian] | None = like._known if like and not like._is_cheap else None
        if self._known is not None and nuisance.names and not self._known[1].has_normal:
            self._known = None  # It would have to take in the columns of other records than its own.
        self._latest: tuple[Array, Linearization] | None = None

    @cached_property
    def _background(self) -> Propagator:
        return self.plan.on(self.model.start, self.space)

    @cached_property
    def _is_cheap(self) -> bool:
        return is_cheap(self._background, self.model.basis)

    @cached_property
    def _on_grid(self) -> Array:
        return self._background.nd_map()(self._sources)

    @cached_property
    def _rough_plan(self) -> Plan:
        return Plan(self._sources, self.traces.layout, _ROUGH)

    def length(self, step: Array) -> float:
        return max(self.model.length(self.nuisance.split(step)[0]), self.nuisance.length(step))

    def _predict(self, propagator: Propagator, theta: Array) -> Array:
        """The differences from the reference."""
        traces, instrument, dt = self.traces, self.nuisance.instrument(theta), self.traces.layout.dt
        operator = propagator.nudged(self.nuisance.changes(theta)).nd_map()
        predicted = operator(instrument.passed(self._sources, dt)) - self._on_grid
        if self.nuisance.names:
            missed = traces.reference - self._on_grid
            predicted += instrument.passed(missed, dt) - missed + instrument.offset * traces.ones
        return traces.mask(predicted)

    def at(self, x: Array) -> Linearization:
        if self._latest is not None and np.array_equal(self._latest[0], x):
            return self._latest[1]
        (profile, theta), differences = self.nuisance.split(x), self.traces.mask(self._differences)
        propagator = self.plan.on(self.model.medium(profile), self.space) if profile.any() else self._background
        predicted = self._predict(propagator, theta)
        signal = differences - self._predict(self._background, theta) if theta.any() else differences
        jacobian = self._jacobian(x, propagator, predicted)
        self._latest = x, Linearization(differences - predicted, jacobian, squares_of(signal))
        return self._latest[1]

    def _jacobian(self, x: Array, propagator: Propagator, predicted: Array) -> Jacobian:
        """Where it is costly, from a rough solver: the residuals alone decide where the steps end."""
        (profile, theta), traces, like = self.nuisance.split(x), self.traces, None
        solver = propagator if self._is_cheap else _rough(self._rough_plan, propagator.medium)
        sources = self.nuisance.instrument(theta).passed(self._sources, traces.layout.dt)
        if self._known is not None and self.length(x - self._known[0]) < _STALE[self._is_cheap]:
            like = self._known[1]
        solver, weight = solver.nudged(self.nuisance.changes(theta)), self.model.weight(profile)
        jacobian = TraceJacobian(solver, self.model.basis, traces.mask, sources, weight, self._is_cheap, like)
        if like is None:
            self._known = x, jacobian
        if not self.nuisance.names:
            return jacobian
        columns = self.nuisance.columns(lambda other: self._predict(propagator, other), theta, predicted)
        return JointJacobian(jacobian, columns)
