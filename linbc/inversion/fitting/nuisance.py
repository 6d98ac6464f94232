"""Unknowns beside the profile, which a fit eliminates: the instrument's errors, loss, and what lies outside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...forward.maps import TraceMap
from ...forward.propagator import Propagator
from ...numerics.tensor import Array
from ..observations import masked

# Signatures that differ by less than this share cannot be told apart at all.
_ALIKE = 1e-7
# The share of their amplitude that waves lose within the record, in a step of a difference quotient.
_SLIGHT = 1e-2


@dataclass(frozen=True, eq=False)
class Traces:
    """Sources (record, t, boundary), what an offset of 1 comes to in their records, and which traces count."""

    sources: Array
    ones: Array
    used: Array
    respond: Callable[[Propagator], TraceMap] = lambda propagator: propagator.nd_map()


def _scaled(action: Callable[[Array], Array], factors: Array, spectra: Array) -> Array:
    return action(spectra) * factors[:, None, None]


def _per_delay(operator: TraceMap) -> TraceMap:
    return replace(operator, action=partial(_scaled, operator.action, -operator.laplace.s))


def signature(name: str, propagator: Propagator, traces: Traces, predicted: Array) -> Array:
    """The change of the predicted traces with one unknown."""
    s = propagator.laplace.s
    if name == "gain":
        return predicted
    if name == "offset":
        return traces.ones * traces.used[:, None]
    if name == "delay":
        return masked(_per_delay(traces.respond(propagator))(traces.sources), traces.used)
    # A difference serves, and takes in the loss beyond an open wall.
    duration = propagator.layout.duration
    step = _SLIGHT / {"damping": duration, "loss_tangent": duration * np.abs(s).max()}.get(name, 1)
    return (masked(traces.respond(propagator.nudged({name: step}))(traces.sources), traces.used) - predicted) / step


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The signatures' span in some records, and the values of the unknowns that fit best."""

    names: tuple[str, ...]
    span: Array
    """Orthonormal traces (direction, record, t, boundary)."""
    to_values: Array
    """The matrix from the shares of those to the unknowns."""
    values: Array

    @classmethod
    def fitted(
        cls, names: tuple[str, ...], propagator: Propagator, traces: Traces, predicted: Array, residuals: Array
    ) -> "Nuisance":
        columns = np.array([signature(name, propagator, traces, predicted).ravel() for name in names]).reshape(
            len(names), residuals.size
        )
        sizes = np.linalg.norm(columns, axis=1) + np.finfo(float).tiny
        left, weights, span = np.linalg.svd(columns / sizes[:, None], full_matrices=False)
        kept = weights > _ALIKE
        to_values = left[:, kept] / weights[kept] / sizes[:, None]
        return cls(
            names, span[kept].reshape(-1, *residuals.shape), to_values, to_values @ (span[kept] @ residuals.ravel())
        )

    def removed(self, residuals: Array) -> Array:
        return residuals - np.tensordot(np.tensordot(self.span, residuals, 3), self.span, 1)

    def changes(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))
