"""linbc and Devito on one survey."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

import linbc

from ._setups import Array, blobs, bump, cube

if TYPE_CHECKING:
    from ._devito import Scheme, Stepper

_LANES = 16  # Single-precision numbers in the widest vector register.
_GROWTH, _CLOSE = 1.25, 1.03  # The ratios of grids at which the search starts and ends.
_PAYS = 1.6  # No stencil that is shorter by four orders pays for so many times the points and steps.
_PATIENCE = 3.0  # Seconds after which a call is not repeated.


class _Option(NamedTuple):
    scheme: "Scheme"
    n: int
    cost: float
    miss: float
    """The error over the goal, or 1 if that is reached."""


def _lens(height: float, x: Array, y: Array) -> Array:
    return 1 + height * np.exp(-((x - 0.1) ** 2 + y**2) / 0.06)


@dataclass(frozen=True)
class Case:
    ndim: int
    modes: int
    goal: float = 1e-4
    walls: bool = False
    """Whether ρ̇ reaches the walls."""
    cap: int = 500
    """The most points on an axis of Devito's grid."""
    lens: float = 0.0
    """The height of a lens in ρ₀, which is otherwise 1."""

    @property
    def rho(self) -> Callable[..., Array] | None:
        return partial(_lens, self.lens) if self.lens else None

    @property
    def back_end(self) -> str:
        """In 1D, Chebyshev's grid for the goal misses it in the derivative, by a quarter."""
        return "fourier" if self.ndim == 1 else "chebyshev"

    def design(self, side: float = 1) -> xr.Dataset:
        """A fan needs a uniform background."""
        medium = linbc.Medium(side * np.array(cube(self.ndim)), rho=self.rho)
        probes = "fan" if self.ndim == 2 and not self.lens else None
        return linbc.design(medium, self.modes, probes=probes, tolerance=self.goal)

    def rho_dot(self, call: int = 0) -> Callable[..., Array]:
        """A new one for each call. It is no short sum of products, which linbc could make use of."""

        def values(x: Array, y: Any = 0) -> Array:
            shape = blobs(x + call / 1000, y) + 0.3 * np.sin(1 + x + 3 * x * y)
            return shape if self.walls else shape * bump(x) * bump(y)

        return values


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def _error(values: Array, reference: Array) -> float:
    """Of the traces' changes from sample to sample, in which a slow drift counts as little as it does in a result."""
    return float(np.linalg.norm(np.diff(values - reference, axis=-2)) / np.linalg.norm(np.diff(reference, axis=-2)))


def coarsest(excess: Callable[[int], float], n: int, cap: int) -> int:
    """About the least n whose error is at most the goal, or else the cap. `excess` is their ratio."""
    low, high = 0, math.inf
    while high > max(_CLOSE * low, low + 1) and low < cap:
        n = min(n, cap)
        if low and high == math.inf and excess(n) > max(excess(low), 1):
            return low  # Round-off has taken over.
        low, high = (low, n) if excess(n) <= 1 else (n, high)
        n = math.ceil(n * _GROWTH) if high == math.inf else (low + int(high)) // 2 if low else int(n / _GROWTH)
    return int(min(high, cap))


@dataclass
class Peer:
    """Devito at its best. It keeps its operators, as each takes seconds to build."""

    orders: tuple[int, ...]
    steppers: dict["Scheme", "Stepper"] = field(default_factory=dict, repr=False)

    def _stepper(self, scheme: "Scheme") -> "Stepper":
        from ._devito import Stepper

        if scheme not in self.steppers:
            self.steppers[scheme] = Stepper(scheme)
        return self.steppers[scheme]

    def _search(self, case: Case, precision: str, survey: xr.Dataset, reference: Array) -> list[_Option]:
        """The coarsest grid for each order that may pay, on a vector of records."""
        from ._devito import Scheme, respond

        probes = np.unique(np.linspace(0, survey.sizes["probe"] - 1, _LANES // 2).round().astype(int))
        few, cap = survey.isel(probe=probes), case.cap
        options: list[_Option] = []
        n = max(math.ceil(2 / float(survey["t"][1])), 2 * max(self.orders))  # Two points to the shortest wave.
        for order in sorted(self.orders, reverse=True):
            stepper = self._stepper(Scheme(case.ndim, order, precision, _LANES, bool(case.lens)))

            @cache
            def excess(n: int, stepper: "Stepper" = stepper) -> float:
                return _error(respond(stepper, few, case.rho_dot(), n, rho=case.rho)[0], reference[probes]) / case.goal

            if options and options[-1].miss == 1 and excess(cap) > 1:
                break  # Shorter stencils need finer grids still.
            n = coarsest(excess, cap if case.walls or options else n, cap)
            cost, miss = stepper.tune(n) * n / stepper.scheme.courant(), max(excess(n), 1)
            # A miss is priced as a stencil of second order would have to make it good.
            options.append(_Option(stepper.scheme, n, cost * miss ** ((case.ndim + 1) / 2), miss))
            if miss == 1:
                cap = min(cap, math.ceil(n * _PAYS ** (1 / (case.ndim + 1))))
        return options

    def play(self, case: Case, survey: xr.Dataset, reference: Array) -> tuple[Array, dict[str, Any]]:
        """The whole survey's `response_dot`, and how it was reached."""
        from ._devito import respond

        options = self._search(case, "float32", survey, reference) if case.goal > 1e-6 else []
        # Where round-off stops the longest stencil, double precision may be cheaper than a shorter one.
        if not options or (options[0].miss > 1 and not case.walls):
            options += self._search(case, "float64", survey, reference)
        scheme, n, _, miss = min(options, key=lambda option: (option.miss > 1, option.cost))
        records = math.prod(reference.shape[:-2])
        widths = {_LANES, _LANES * math.ceil(records / _LANES) if case.ndim > 1 else records}
        steppers = [self._stepper(replace(scheme, width=width)) for width in widths]
        stepper = min(steppers, key=lambda s: s.tune(n) * math.ceil(records / s.scheme.width))
        traces, seconds = respond(stepper, survey, case.rho_dot(), n, rho=case.rho)
        for _ in range(2):  # The search saw only a few records.
            if _error(traces, reference) > case.goal and miss == 1 and n < case.cap:
                n = min(math.ceil(n * _CLOSE), case.cap)
                traces, seconds = respond(stepper, survey, case.rho_dot(), n, rho=case.rho)
        if seconds < _PATIENCE:
            seconds = min(seconds, respond(stepper, survey, case.rho_dot(), n, 2 if case.ndim > 1 else 20, case.rho)[1])
        how = {"order": scheme.order, "bits": 8 * np.dtype(scheme.precision).itemsize, "n": n, "records": records}
        how |= {"width": stepper.scheme.width, "threads": stepper.threads}
        return traces, how | {"peer": seconds, "peer_error": _error(traces, reference)}


def _steps(case: Case, call: int, side: float = 1) -> tuple[Array, list[float]]:
    survey, design = timed(case.design, side)
    data, simulate = timed(linbc.simulate, survey, rho_dot=case.rho_dot(call), discretization=case.back_end)
    return data["response_dot"].values, [design, simulate, timed(linbc.reconstruct, data)[1]]


def race(case: Case, peer: Peer) -> dict[str, Any]:
    """Seconds and errors of both sides."""
    # A box of a size that no other case has is a new background, whatever ran before.
    first = _steps(case, 1, 1 + 1e-6 * (case.modes + case.walls / 2 + case.goal * 1e3))[1]
    ours = _steps(case, 0)[0]
    times: list[list[float]] = []
    while not times or (np.sum(times) < _PATIENCE and len(times) < 20):
        times.append(_steps(case, 2 + len(times))[1])
    found = dict(zip(("design", "simulate", "reconstruct"), np.min(times, 0), strict=True))
    survey = case.design()
    tight = survey.assign_attrs(tolerance=case.goal / 100)
    reference = linbc.simulate(tight, rho_dot=case.rho_dot(), discretization="fourier")["response_dot"].values
    found |= {"first_simulate": first[1], "first_whole": sum(first), "error": _error(ours, reference)}
    return found | peer.play(case, survey, reference)[1]
