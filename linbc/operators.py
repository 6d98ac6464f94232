"""The paper's operators on boundary traces: J, R, P_T, Λ, Λ̇, K and K̇.

An operator acts on a `DataArray` with dimensions `(..., t, boundary)` by `@` or by a call, and takes T from the
record's length. Operators compose with `@`, add, subtract and scale, and `.adjoint` is the adjoint in `inner`.
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, overload

import numpy as np
import scipy.sparse
import xarray as xr

from .errors import InputError
from .forward.records import require_same_labels, time_step
from .forward.solver import Solver
from .media.coefficients import Coefficient, as_field
from .media.medium import require_conservative
from .numerics.tensor import Array

__all__ = ["P_T", "J", "K", "K_dot", "Lambda", "Lambda_dot", "Operator", "R", "dottest", "inner"]

_Action = Callable[[xr.DataArray], xr.DataArray]
_STENCIL = 8


@dataclass(frozen=True)
class Operator:
    """A linear map of traces, given by its action and its adjoint's. It pickles if they do."""

    action: _Action
    adjoint_action: _Action

    def __call__(self, traces: xr.DataArray) -> xr.DataArray:
        return self.action(traces)

    @property
    def adjoint(self) -> "Operator":
        return Operator(self.adjoint_action, self.action)

    @overload
    def __matmul__(self, other: "Operator") -> "Operator": ...
    @overload
    def __matmul__(self, other: xr.DataArray) -> xr.DataArray: ...
    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return Operator(partial(_in_turn, other, self), partial(_in_turn, self.adjoint, other.adjoint))
        return self(other)

    def __add__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            return NotImplemented
        return Operator(partial(_sum, self, other), partial(_sum, self.adjoint, other.adjoint))

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, numbers.Real):
            raise InputError(f"an operator scales by a real number, not a {type(factor).__name__}: compose with @")
        return Operator(partial(_scaled, factor, self), partial(_scaled, factor, self.adjoint))

    __rmul__ = __mul__

    def __neg__(self) -> "Operator":
        return -1 * self

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -other


def _step(traces: xr.DataArray) -> float:
    if not isinstance(traces, xr.DataArray):
        raise InputError(
            f"operators act on a DataArray with dimensions (..., t, boundary), not {type(traces).__name__}"
        )
    if traces.dtype.kind not in "biuf":
        raise InputError(f"traces must be real, not {traces.dtype}: give real and imaginary parts as records")
    return time_step(traces)


def _on_same_times(f: xr.DataArray, h: xr.DataArray) -> xr.DataArray:
    """h with f's coordinate t, so that round-off in the times cannot drop samples when xarray aligns them."""
    if abs(_step(h) / _step(f) - 1) > 1e-6 or f.sizes["t"] != h.sizes["t"]:
        raise InputError(
            "the two traces are sampled at different times: restrict or extend one with P_T or its adjoint"
        )
    h = h.assign_coords(t=f["t"])
    require_same_labels(f, h, "the two traces")
    return h.drop_vars([name for name in h.coords if name in f.coords and str(name).startswith("boundary_")])


def _in_turn(first: _Action, second: _Action, f: xr.DataArray) -> xr.DataArray:
    return second(first(f))


def _sum(one: _Action, other: _Action, f: xr.DataArray) -> xr.DataArray:
    image = one(f)
    return image + _on_same_times(image, other(f))


def _scaled(factor: float, action: _Action, f: xr.DataArray) -> xr.DataArray:
    return factor * action(f)


def _in_time(kernel: Callable[[Array, float], Array], traces: xr.DataArray) -> xr.DataArray:
    """Apply a kernel to the samples as (t, column)."""
    dt = _step(traces)
    first = traces.transpose("t", ...)
    values = kernel(np.array(first.values, dtype=float).reshape(len(first), -1), dt)
    coords = {name: c.variable for name, c in traces.coords.items() if "t" not in c.dims}
    result = xr.DataArray(values.reshape(-1, *first.shape[1:]), coords, first.dims, name=traces.name)
    return result.assign_coords(t=dt * np.arange(len(values))).transpose(*traces.dims)


def _middle(values: Array) -> int:
    if len(values) % 2 == 0:
        raise InputError(
            f"a record on [0, 2T] needs a sample at T, so an odd number of them, not {len(values)}: drop the last"
        )
    return len(values) // 2


def _trapezoid(nt: int) -> Array:
    """The weights of `inner` in time, in steps, as a column."""
    return np.concatenate([[0.5], np.ones(nt - 2), [0.5]])[:, None]


def _cell_integrals(nt: int, dt: float) -> scipy.sparse.csr_array:
    """The matrix from samples to the integral over each step, through the polynomial on the nearest eight."""
    cells, powers = np.arange(nt - 1), np.arange(_STENCIL)
    first = np.clip(cells - _STENCIL // 2 + 1, 0, nt - _STENCIL)
    rules = np.array([np.linalg.solve((powers - k) ** powers[:, None], 1 / (powers + 1)) for k in range(_STENCIL - 1)])
    where = (cells.repeat(_STENCIL), (first[:, None] + powers).ravel())
    return scipy.sparse.csr_array((dt * rules[cells - first].ravel(), where), (nt - 1, nt))


def _low_pass(values: Array, dt: float) -> Array:
    middle, cells = _middle(values), _cell_integrals(len(values), dt) @ values
    outward = np.cumsum(cells[middle:] + cells[middle - 1 :: -1], 0) / 2
    return np.concatenate([outward[::-1], np.zeros_like(values[:1])])


def _low_pass_adjoint(values: Array, dt: float) -> Array:
    rising, nt = np.cumsum((values * _trapezoid(len(values)))[:-1], 0) / 2, 2 * len(values) - 1
    return _cell_integrals(nt, dt).T @ np.concatenate([rising, rising[::-1]]) / _trapezoid(nt)


def _reversed(values: Array, _: float) -> Array:
    return values[::-1]


def _first_half(values: Array, _: float) -> Array:
    return values[: _middle(values) + 1]


def _extended_by_zero(values: Array, _: float) -> Array:
    return np.concatenate([values[:-1], values[-1:] / 2, 0 * values[1:]])


def _mirrored(values: Array, _: float) -> Array:
    return np.concatenate([values, values[-2::-1]])


R = Operator(partial(_in_time, _reversed), partial(_in_time, _reversed))
"""Time reversal on the record's own interval: Rf(t) = f(T − t)."""

J = Operator(partial(_in_time, _low_pass), partial(_in_time, _low_pass_adjoint))
"""The low-pass filter from [0, 2T] to [0, T]: Jf(t) = ½ ∫ f over [t, 2T − t]."""

P_T = Operator(partial(_in_time, _first_half), partial(_in_time, _extended_by_zero))
"""Restriction from [0, 2T] to [0, T]. Its adjoint extends by zero, and gives the jump at T its midpoint."""


def _checked(solver: Solver) -> Solver:
    if not isinstance(solver, Solver):
        raise InputError(f"expected a linbc.Solver, such as Solver(medium), not {type(solver).__name__}")
    return solver


def _reciprocal(action: _Action) -> Operator:
    return Operator(action, R @ Operator(action, action) @ R)


def Lambda(solver: Solver) -> Operator:
    """The Neumann-to-Dirichlet map on the record's own interval. Its adjoint is RΛR, to the solver's accuracy."""
    return _reciprocal(_checked(solver).nd_map)


def Lambda_dot(solver: Solver, rho_dot: Coefficient) -> Operator:
    """The linearized Neumann-to-Dirichlet map. Its adjoint is RΛ̇R, to the solver's accuracy."""
    field = as_field(rho_dot, _checked(solver).medium.body, "rho_dot")
    return _reciprocal(partial(solver.linearized_nd_map, rho_dot=field))


def _conservative(solver: Solver) -> Solver:
    require_conservative(_checked(solver).medium, "the connecting operator", "give a lossless medium with rigid walls")
    return solver


def _connecting(nd_map: Operator) -> Operator:
    """What a source does after T cancels between the two terms, so mirroring it there spares the solver a jump."""
    action = partial(_in_turn, partial(_in_time, _mirrored), J @ nd_map - R @ nd_map @ R @ J)
    return Operator(action, action)


def K(solver: Solver) -> Operator:
    """The connecting operator J Λ P_T* − R Λ_T R J P_T* on [0, T]: (f, Kh) = ∫ ρ u^f(T) u^h(T) dx.

    It is its own adjoint. Unless h has died out by T, Kh has kinks, and its error is of second order in dt.
    """
    return _connecting(Lambda(_conservative(solver)))


def K_dot(solver: Solver, rho_dot: Coefficient) -> Operator:
    """The linearized connecting operator J Λ̇ P_T* − R Λ̇_T R J P_T* on [0, T]."""
    return _connecting(Lambda_dot(_conservative(solver), rho_dot))


def inner(f: xr.DataArray, h: xr.DataArray) -> xr.DataArray:
    """∫∫ f h over time and the boundary, for each record: by the trapezoid rule, and with `boundary_weight`."""
    product = f * _on_same_times(f, h)
    weights = xr.Variable("t", _step(f) * _trapezoid(f.sizes["t"])[:, 0])
    return (product * weights * product.coords.get("boundary_weight", 1.0)).sum(["t", "boundary"], skipna=False)


def dottest(operator: Operator, f: xr.DataArray, h: xr.DataArray) -> float:
    """|(Af, h) − (f, A*h)| relative to ‖Af‖ ‖h‖, over all records."""
    image = operator(f)
    gap = inner(image, h).sum() - inner(f, operator.adjoint(h)).sum()
    return float(abs(gap) / (np.sqrt(inner(image, image).sum() * inner(h, h).sum()) or 1))
