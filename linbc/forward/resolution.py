"""How well a discretization resolves a problem, and the fewest points that do.

The error is measured, not declared: along each axis the scheme's Green's function is compared with a far
finer one at the frequencies that the sources carry. So the check serves a user's own scheme too.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from ..bodies.protocol import Body
from ..bodies.round import Round
from ..discretizations import BY_NAME, Discretization
from ..discretizations.modes import Modes, modes_of, polynomial_modes
from ..errors import InputError, one_of, whole
from ..media.medium import Medium, is_uniform, slowness
from ..numerics import legendre
from ..numerics.tensor import Array
from .spaces import FittedSpace, Space, space_on
from .spaces.tensor import require_grid
from .spectrum import Spectrum
from .systems import Diagonal, find_standing_waves

Scheme = str | tuple[Modes, ...]
Quantity = Literal["trace", "field"]

# Fine steps while n may be raised to the power 3, and coarse ones where trying each costs more than overshooting.
_LADDER = (
    *range(8, 32, 2),
    *range(32, 64, 4),
    *range(64, 96, 8),
    *range(96, 256, 16),
    *(k << p for p in range(4, 9) for k in (16, 20, 25)),
)
MOST_POINTS = {1: 1024, 2: 320, 3: 96}
ALARM = 1e-3
# A body that does not separate takes a time of n⁶: seconds at the first n, and a minute at the second.
_COSTLY, _MOST_FITTED = 40, 88
_PER_SLIP = 1.0


def _require_spectral(scheme: Discretization, body: Body) -> None:
    if body is not body.box and scheme.order < math.inf:
        raise InputError(
            f"{type(scheme).__name__} cannot serve a {type(body).__name__}: its points do not follow a curved "
            "boundary, and Galerkin's method on its interpolants would no longer be differences; use "
            '"chebyshev" or "fourier"'
        )


def as_scheme(discretization: Discretization | str, body: Body) -> Scheme:
    """A checked name, or the modes of each axis."""
    ndim = body.box.ndim
    if isinstance(discretization, str):
        name = one_of(discretization.lower(), BY_NAME, "discretization")
        _require_spectral(BY_NAME[name](_LADDER[0]), body)
        return name
    if isinstance(discretization, type) or not isinstance(discretization, Discretization):
        raise InputError(
            f"{discretization!r} is not a discretization: give a name ({', '.join(BY_NAME)}), an instance such as "
            "Chebyshev(64), or your own object with n, order, matrices() and interpolate(x)"
        )
    _require_spectral(discretization, body)
    require_grid((whole(discretization.n, "the number of points n", 2),) * ndim)
    return (modes_of(discretization),) * ndim


@dataclass(frozen=True)
class Resolution:
    space: Space
    error: float
    """The estimated relative error."""
    complaint: str | None


def _separates(body: Body) -> bool:
    return body is body.box or isinstance(body, Round)


def most_points(body: Body) -> int:
    """The largest n that is chosen unasked."""
    return MOST_POINTS[body.box.ndim] if _separates(body) else _MOST_FITTED


def _rung(least: float) -> int:
    return next((n for n in _LADDER if n >= least), _LADDER[-1])


@lru_cache(maxsize=48)
def _line_waves(line: Medium, modes: Modes) -> tuple[Array, Array, Array]:
    """Squared frequencies, traces (side, wave) and Legendre coefficients (degree, wave) on an interval."""
    space = space_on(line.box, (modes,))
    waves: Diagonal = find_standing_waves(line, space)
    return waves.squares, waves.load(modes.trace.T).T, waves.load(modes.shapes.T).T


class _Axis:
    """The error of schemes along one axis, on the cut through the medium where it varies most."""

    def __init__(
        self, medium: Medium, axis: int, spectrum: Spectrum, duration: float, tolerance: float, quantity: Quantity
    ) -> None:
        box, rho, q = medium.box, medium.rho, medium.q
        self.line = Medium(box.limits[axis], rho=rho.roughest_line(axis), q=q.roughest_line(axis))
        self.quantity, self.face = quantity, spectrum.faces[axis]
        self.scale = slowness(medium) * box.half[axis]
        sigma = 2 / duration + math.sqrt(max(-q.bounds[0], 0) / rho.bounds[0])
        self.evanescence = math.sqrt(max(map(abs, q.bounds))) * box.half[axis]
        band = spectrum.band(tolerance)
        edges = np.unique(np.concatenate([np.linspace(0, band, 33)[1:], np.geomspace(band / 1000, band, 24)]))
        # A trace is about the time integral of its source.
        exponent = 1 if quantity == "trace" else 0
        power = spectrum.power / (sigma**2 + spectrum.omega**2) ** exponent
        total = power.sum() or 1
        power = np.bincount(np.searchsorted(edges, spectrum.omega), power, len(edges) + 1)[:-1] / total
        self.least = (
            2 / math.pi * self.scale * edges[np.argmax(np.cumsum(power) >= (1 - max(tolerance, 1e-6)) * power.sum())]
        )
        frequencies, powers = [sigma + 1j * edges], [power]
        for other, face in enumerate(spectrum.faces):
            if other != axis:
                # Detail of wavenumber k along a face dies away from it as e^{−kx}, like a wave with the real s = ck.
                rates = np.arange(len(face)) / (box.half[other] * slowness(medium))
                energy = (face**2).sum(1)
                weights = energy / (1 / total + rates**2) ** exponent
                weights *= energy.sum() / (weights.sum() or 1)
                kept = weights > 1e-2 * tolerance**2
                frequencies.append(np.hypot(sigma, rates[kept]))
                powers.append(weights[kept])
        self.s, self.power = np.concatenate(frequencies), np.concatenate(powers)

    def _green(self, modes: Modes, s: Array) -> Array:
        squares, trace, shapes = _line_waves(self.line, modes)
        amplitudes = trace.T[:, :, None] / (squares[:, None, None] + s**2)
        output = trace if self.quantity == "trace" else shapes
        return (output @ amplitudes.reshape(modes.n, -1).view(float)).view(complex).reshape(-1, 2, len(s))

    def error(self, modes: Modes) -> float:
        # Polynomials crowd at the walls, and hold e^{−kx} as easily as a wave of wavenumber 4√k.
        decay = self.s.real * self.scale + self.evanescence
        wavenumbers = self.s.imag * self.scale + np.minimum(decay, 4 * np.sqrt(decay))
        reached = wavenumbers < 2 * modes.n + 16
        errors = np.ones(len(self.s))
        if reached.any():
            s, count = self.s[reached], legendre.count_for(wavenumbers[reached].max(), 1e-11)
            fine = polynomial_modes(_rung(count if is_uniform(self.line) else max(count, 1.5 * modes.n, 64)))
            ours, exact = self._green(modes, s), self._green(fine, s)
            size = max(len(ours), len(exact))
            difference = legendre.padded(ours, size) - legendre.padded(exact, size)
            errors[reached] = np.minimum(
                np.linalg.norm(difference, axis=(0, 1)) / np.linalg.norm(exact, axis=(0, 1)), 1
            )
        face = legendre.padded(self.face, max(len(self.face), len(modes.shapes)))
        missed = face - legendre.padded(modes.shapes @ (modes.expansion @ face[: len(modes.shapes)]), len(face))
        return math.sqrt(self.power @ errors**2 + np.linalg.norm(missed) ** 2)

    def choose(self, name: str, tolerance: float, floor: float, most: int) -> tuple[Modes, float]:
        """Climb in n to the tolerance. Slow, algebraic convergence may stop early, at its square root."""
        history: list[tuple[int, float]] = []
        for n in [n for n in _LADDER if self.least <= n < most] + [most]:
            discretization = BY_NAME[name](n)
            modes = modes_of(discretization)
            error = self.error(modes)
            order = 8.0
            # A spectral scheme looks slow too, until it has caught up with the waves.
            if len(history) >= 2 and error > 0 and (discretization.order < math.inf or n >= 2 * history[0][0]):
                order = math.log(history[-2][1] / error) / math.log(n / history[-2][0])
            if error <= max(floor, tolerance ** np.clip(order / 8, 0.5, 1)):
                break
            history.append((n, error))
        return modes, error


def _boundary_error(space: FittedSpace, medium: Medium, spectrum: Spectrum, duration: float) -> float:
    """The error that a boundary's bends cause, from how far the modes are from having no slope across it."""
    squares = np.maximum(space.eigenvalues, space.eigenvalues[1])
    omega = np.sqrt(squares / medium.rho.bounds[1])
    # A slip of the size g shifts a squared frequency by about g² times the finest length that the space holds.
    drift = space.slips() * space.box.half.min() / max(space.shape) / squares * (1 + omega * duration / 2)
    below = np.searchsorted(omega, spectrum.omega).clip(2, len(omega)) - 1
    typical = np.cumsum(np.minimum(drift, 1) * squares) / np.cumsum(squares)
    return _PER_SLIP * math.sqrt(spectrum.power @ typical[below] ** 2)


def _fit_boundary(
    medium: Medium, scheme: Scheme, modes: Modes, spectrum: Spectrum, duration: float, tolerance: float
) -> tuple[Modes, float]:
    """On a body that does not separate, raise n from what the waves need to what its boundary does."""
    previous = math.inf
    while True:
        space = space_on(medium.body, (modes,))
        assert isinstance(space, FittedSpace)
        error = _boundary_error(space, medium, spectrum, duration)
        stalled = error > previous / 2 or (modes.n > _COSTLY and error < math.sqrt(tolerance) / 30)
        if not isinstance(scheme, str) or error <= tolerance or stalled or modes.n >= _MOST_FITTED:
            return modes, error
        modes, previous = modes_of(BY_NAME[scheme](min(_rung(1.25 * modes.n), _MOST_FITTED))), error


def resolve(
    medium: Medium, scheme: Scheme, spectrum: Spectrum, duration: float, tolerance: float, quantity: Quantity
) -> Resolution:
    """The space for a scheme, with n chosen if the scheme is only a name."""
    box = medium.box
    goal = spectrum.precision(tolerance)
    separates = _separates(medium.body)
    # Where points are as costly as on a curve, a field is held only as well as its products with smooth functions ask.
    quantity = quantity if separates else "trace"
    axes = [_Axis(medium, axis, spectrum, duration, goal, quantity) for axis in range(box.ndim)]
    if isinstance(scheme, str):
        chosen = [axis.choose(scheme, tolerance, goal, most_points(medium.body)) for axis in axes]
    else:
        chosen = [(modes, axis.error(modes)) for modes, axis in zip(scheme, axes, strict=True)]
    if not separates:
        finest = max((modes for modes, _ in chosen), key=lambda modes: modes.n)
        chosen.append(_fit_boundary(medium, scheme, finest, spectrum, duration, goal))
    worst, error = max(chosen, key=lambda pair: pair[1])
    complaint = None
    if error > max(ALARM, math.sqrt(tolerance) if isinstance(scheme, str) else 0):
        remedy = (
            "smooth the source or the medium, or give n yourself"
            if isinstance(scheme, str)
            else "raise n, or give only the discretization's name to have n chosen"
        )
        complaint = (
            f"{worst.name} under-resolves this problem, with an estimated relative error of {error:.0e}: {remedy}"
        )
    return Resolution(space_on(medium.body, tuple(modes for modes, _ in chosen)), error, complaint)
