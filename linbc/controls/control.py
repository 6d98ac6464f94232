"""The control problem u(T) = φ for any smooth target."""

import math

import numpy as np
import xarray as xr

from ..bodies.sensors import Sensors, sensor_coords
from ..errors import InputError
from ..forward.planning import Plan, checked_tolerance
from ..forward.records import Layout
from ..media.coefficients import Coefficient, as_field
from ..media.field import Field
from ..media.medium import Medium, checked_medium, require_conservative
from ..numerics import legendre, windows
from ..numerics.tensor import Array, along
from .norms import trace_norms
from .rays import CROSSINGS, control_time
from .standing import Standing, impedance_data, space_for
from .steering import Shapes, expected_spectrum, require_slow_growth, require_steered, steer, stretches
from .timing import sampling

_TOLERANCE = {1: 1e-8, 2: 1e-5, 3: 1e-3}
_MOST_DEGREES = {1: 400, 2: 96, 3: 32}
_WIDENING = 1.3
_INSET = 1e-6
_MOST_RETRIED = 3000
_MOST_GROWTH = 15


def _series(field: Field, ndim: int, tolerance: float) -> Array:
    """The target's Legendre series, if it is smooth enough to have a short one."""
    most = _MOST_DEGREES[ndim]
    series = field.legendre([most] * ndim)
    if not series.any():
        raise InputError("the target is zero, and so is its control: give another target")
    counts = [legendre.significant(series, axis, tolerance) for axis in range(ndim)]
    if max(counts) > 0.9 * most:
        raise InputError(
            f"the target is not smooth enough to be reached to {tolerance:g}: smooth it, or raise the tolerance"
        )
    return series[tuple(slice(legendre.significant(series, axis, tolerance / 100)) for axis in range(ndim))]


def _wall_terms(medium: Medium, target: Array, sensors: Sensors, low: float, high: float) -> tuple[Array, float]:
    """The g₀, g₁ (boundary, 2) and ν in [low, high] for which f = g₀ + g₁ cos ντ starts as the target asks.

    Any smooth control has f = ∂_n φ and f'' = ∂_n (Δ − q)φ/ρ at τ = 0, along the normal n. Sums of standing waves
    would give those only with ringing at the corners.
    """
    box, rho, q = medium.box, medium.rho, medium.q
    slopes = [legendre.derivative(n) / half for n, half in zip(target.shape, box.half, strict=True)]
    laplacian = sum(along(slope @ slope, target, axis) for axis, slope in enumerate(slopes))
    wall, inside = (
        (legendre.scattered(np.asarray(laplacian), x) - q.at(x) * legendre.scattered(target, x)) / rho.at(x)
        for x in ((sensors.offsets - depth * box.half.min() * sensors.normals) / box.half for depth in (0, _INSET))
    )
    first, second = impedance_data(target, sensors, 0).real, (wall - inside) / (_INSET * box.half.min())
    nu = float(np.clip(math.sqrt(np.linalg.norm(second) / (np.linalg.norm(first) or 1)), low, high))
    return np.stack([first + second / nu**2, -second / nu**2], 1), nu


class _Attempt:
    """The control whose shapes reach the frequency `top`."""

    def __init__(self, medium: Medium, target: Array, T: float, top: float, tolerance: float, damping: float) -> None:
        box = medium.box
        beta = windows.sharpness(tolerance)
        self.shapes = Shapes.up_to(top, T, beta, lasting=True)
        spectrum = expected_spectrum(top, self.shapes.band, beta, box.ndim)
        least = np.array([legendre.significant(target, axis, tolerance) + 2 for axis in range(box.ndim)])
        space, self.grid_error = space_for(medium, spectrum, T, tolerance, "trace", least)
        standing = Standing(medium, space)
        require_slow_growth(standing.squares, T, _MOST_GROWTH)
        self.sensors, state = standing.sensors, standing.state(target)
        self._walls, nu = _wall_terms(medium, target, self.sensors, math.pi / T, 0.7 * top)
        self._carrier = Shapes(T, beta, np.array([0, nu]), lasting=True)
        wanted = state - (standing.load(self._walls) * self._carrier.reached(standing.squares)).sum(1)
        weights = self.sensors.weights
        self._rest = steer(self.shapes, standing.squares, standing.traces, weights, wanted[:, None], damping)
        self.missed, self.size = float(np.linalg.norm(self._rest.missed) / np.linalg.norm(state)), space.size

    def __call__(self, tau: Array) -> Array:
        return self._carrier(tau) @ self._walls.T + self._rest(tau, slice(1))[0]


def _best_attempt(
    medium: Medium, target: Array, T: float, longest: float, tolerance: float, damping: float
) -> _Attempt:
    """Widen the band until the target is reached, or nothing is gained, or the grid grows too large."""
    box, rho, q = medium.box, medium.rho, medium.q
    counts = np.array([legendre.significant(target, axis, tolerance) for axis in range(box.ndim)])
    # A series of so many terms varies about this fast.
    wavenumber = float(np.max(np.maximum(counts - math.log(1 / tolerance) / 2, 1) / box.half))
    top = math.sqrt((wavenumber**2 + max(q.bounds[1], 0)) / rho.bounds[0])
    top += stretches(T, longest)[0] * 2 * windows.sharpness(tolerance) / T
    best = _Attempt(medium, target, T, top, tolerance, damping)
    # A wider band raises the norm, so only the second try, which needs it, goes on past a step that gains little.
    stalls, patience = 0, 1 if damping == tolerance else 2
    for step in range(1, 9):
        if best.missed <= tolerance or stalls == patience:
            break
        try:
            wider = _Attempt(medium, target, T, top * _WIDENING**step, tolerance, damping)
        except InputError:
            break
        if wider.missed > 0.7 * best.missed:
            stalls += 1
        else:
            best, stalls = wider, 0
    return best


def _residual(medium: Medium, source: Array, layout: Layout, target: Array, tolerance: float) -> float:
    """‖u(T) − φ‖ / ‖φ‖, from a forward solve of the samples on a grid of its own."""
    plan = Plan(source[None], layout, tolerance)
    space = plan.resolve(medium, "chebyshev", "field").space
    propagator = plan.on(medium, space)
    spectra = propagator.sweep(propagator.field, propagator.laplace.forward(source[None]), space.size, space.size)
    final = propagator.laplace.at(spectra, np.array([layout.duration / 2]))[0, 0]
    grid = space.grid(space.degrees, 2 * np.maximum(np.array(target.shape) - space.degrees, 0))
    wanted = grid.values(target)
    return math.sqrt(np.sum(grid.weights * (grid.evaluate(final) - wanted) ** 2) / np.sum(grid.weights * wanted**2))


def control(
    background: Medium,
    target: Coefficient,
    *,
    T: float | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """A smooth source whose wave equals `target` at the time T.

    The dataset has `source` on 0 ≤ t ≤ 2T, even about T; `residual`, the relative L² error of u(T) in a separate
    forward solve; `h2_norm`, the source's norm in H²((0, T) × ∂Ω); and the attributes `T` and `travel_time`.

    T is 2.5 times the longest travel time unless it is given. `tolerance` is the residual to aim for: by default
    1e-8 in 1D, 1e-5 in 2D and 1e-3 in 3D. A T that is too short, a background that traps rays and a target that
    is not smooth are refused.
    """
    box = checked_medium(background).box
    require_conservative(background, "a control", "give a lossless medium with rigid walls")
    tolerance = _TOLERANCE[box.ndim] if tolerance is None else checked_tolerance(tolerance)
    T, longest = control_time(background, T, CROSSINGS)
    if dt is not None:
        T = sampling(T, dt, 0, 1)[0] // 2 * float(dt)
    series = _series(as_field(target, background.body, "the target"), box.ndim, tolerance)
    tried = []
    # A target that is steep at the walls takes much source for little state, which the usual damping forbids.
    for damping in (tolerance, 10 * tolerance**2):
        found = _best_attempt(background, series, T, longest, tolerance, damping)
        layout = Layout(*sampling(T, dt, found.shapes.band, 2), found.sensors)
        source = found(layout.dt * np.abs(np.arange(layout.nt) - layout.nt // 2))
        tried.append((_residual(background, source, layout, series, tolerance), source, layout, found))
        if tried[-1][0] <= max(10 * tolerance, 1e-6) or found.size > _MOST_RETRIED:
            break
    residual, source, layout, found = min(tried, key=lambda attempt: attempt[0])
    nt, dt = layout.nt, layout.dt
    require_steered(residual, found.grid_error, tolerance, T, longest)
    norm = trace_norms(source[None, : nt // 2 + 1], Layout(nt // 2 + 1, dt, layout.sensors), 2)[0]
    return xr.Dataset(
        {"source": (("t", "boundary"), source), "residual": residual, "h2_norm": norm},
        {"t": np.arange(nt) * dt, **sensor_coords(layout.sensors)},
        {"T": T, "travel_time": longest},
    )
