"""How well a discretization resolves a problem, and the fewest points that do.

The error is measured, not declared: along each axis the scheme's Green's function is compared with a far
finer one at the frequencies that the sources carry. So the check serves a user's own scheme too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from ..bodies.protocol import Body
from ..bodies.round import Round
from ..discretizations import BY_NAME, Discretization
from ..discretizations.elements import joined
from ..discretizations.modes import MOST_POINTS as MOST_ON_AN_AXIS
from ..discretizations.modes import Modes, modes_of, polynomial_modes
from ..errors import InputError, one_of, whole
from ..media.medium import Medium, slowness
from ..numerics import legendre
from ..numerics.pieces import whole_axis
from ..numerics.tensor import Array
from .layers import Layers, cut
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
# The yardstick holds waves and smooth coefficients to this. In a rough medium it has so many times a scheme's points,
# and at least so many on the whole axis.
_YARDSTICK, _FINER, _LEAST = 1e-11, 1.5, 64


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
    points: tuple[int, ...]
    """The scheme's n on each axis. A space that is split into layers has more."""
    with_points: Callable[[Sequence[int]], "Resolution"]
    """For a scheme given by name, the same with other n."""


def _separates(body: Body) -> bool:
    return body is body.box or isinstance(body, Round)


def most_points(body: Body) -> int:
    """The largest n that is chosen unasked."""
    return MOST_POINTS[body.box.ndim] if _separates(body) else _MOST_FITTED


def _rung(least: float) -> int:
    return next((n for n in _LADDER if n >= least), _LADDER[-1])


def _named(name: str, n: float) -> Modes:
    """A whole n is taken as it is, and any other raised to a rung, so that layers share their elements."""
    return modes_of(BY_NAME[name](n if isinstance(n, int) else _rung(n)))


@lru_cache(maxsize=48)
def _line_waves(line: Medium, modes: Modes) -> tuple[Array, Array, Array]:
    """Squared frequencies, traces (side, wave) and coefficients (polynomial, wave) on an interval."""
    space = space_on(line.box, (modes,))
    waves: Diagonal = find_standing_waves(line, space)
    return waves.squares, waves.load(modes.trace.T).T, waves.load(modes.shapes.T).T


class _Axis:
    """The error of schemes along one axis, on the cut through the medium where it varies most."""

    def __init__(
        self, medium: Medium, axis: int, spectrum: Spectrum, duration: float, tolerance: float, quantity: Quantity
    ) -> None:
        box, rho, q = medium.box, medium.rho, medium.q
        self.line, self.is_round = cut(medium, axis), isinstance(medium.body, Round)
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

    def _yardstick(self, modes: Modes, wavenumber: float) -> Modes:
        """Polynomials on the same pieces, enough for waves up to a wavenumber and for the medium."""
        sizes = [element.n for element in modes.elements or (modes,)]
        rough = modes.pieces.resized(map(_rung, np.maximum(_FINER * np.array(sizes), _LEAST * modes.pieces.halves)))
        terms = np.max(
            [rough.significant(f.projected([rough]), 0, _YARDSTICK) for f in (self.line.rho, self.line.q)], 0
        )
        waves = np.array([legendre.count_for(wavenumber * half, _YARDSTICK) for half in rough.halves])
        counts = np.clip(rough.counts, waves, waves + 2 * (terms - 1))
        elements = [polynomial_modes(_rung(count)) for count in counts]
        return joined(tuple(elements), modes.edges, elements[0]) if modes.elements else elements[0]

    def _missed_on_faces(self, modes: Modes) -> float:
        wide = modes.pieces.resized(np.maximum(modes.pieces.counts, modes.pieces.holding(len(self.face))))
        face, shapes = whole_axis(len(self.face)).projected(self.face, wide), modes.pieces.projected(modes.shapes, wide)
        return float(np.linalg.norm(face - shapes @ (shapes.T @ face)))

    def error(self, modes: Modes) -> float:
        # Polynomials crowd at the walls, and hold e^{−kx} as easily as a wave of wavenumber 4√k.
        decay = self.s.real * self.scale + self.evanescence
        wavenumbers = self.s.imag * self.scale + np.minimum(decay, 4 * np.sqrt(decay))
        # No scheme holds a wave of two radians to a point, which the slowest layer would have to.
        densest = max(e.n / h for e, h in zip(modes.elements or (modes,), modes.pieces.halves, strict=True))
        reached = wavenumbers < 2 * densest + 16
        errors = np.ones(len(self.s))
        if reached.any():
            s, fine = self.s[reached], self._yardstick(modes, wavenumbers[reached].max())
            ours, exact = self._green(modes, s), self._green(fine, s)
            if self.quantity == "field":
                wide = fine.pieces.resized(np.maximum(fine.pieces.counts, modes.pieces.counts))
                ours, exact = modes.pieces.projected(ours, wide), fine.pieces.projected(exact, wide)
            errors[reached] = np.minimum(
                np.linalg.norm(ours - exact, axis=(0, 1)) / np.linalg.norm(exact, axis=(0, 1)), 1
            )
        # Rings split the radius alone.
        missed = self._missed_on_faces(modes.unsplit or modes if self.is_round else modes)
        return math.sqrt(self.power @ errors**2 + missed**2)


def _climb(
    cuts: Sequence[_Axis], layers: Layers, name: str, tolerance: float, floor: float, most: int
) -> tuple[Modes, float]:
    """Raise n to the tolerance in all media. Slow, algebraic convergence may stop early, at its square root."""
    history: list[tuple[int, float]] = []
    least, is_spectral = max(each.least for each in cuts), BY_NAME[name](_LADDER[0]).order == math.inf
    # A step of n refines only some of the layers, so their order takes more steps to tell.
    steps = 2 if layers.count == 1 else 5
    for n in [n for n in _LADDER if least <= n < most] + [most]:
        modes = layers.dividing(n, partial(_named, name))
        error, order = max(each.error(modes) for each in cuts), 8.0
        # A spectral scheme looks slow too, until it has caught up with the waves.
        if len(history) >= steps and error > 0 and (not is_spectral or n >= 2 * history[0][0]):
            order = math.log(history[-steps][1] / error) / math.log(n / history[-steps][0])
        if error <= max(floor, tolerance ** np.clip(order / 8, 0.5, 1)):
            break
        history.append((n, error))
    return modes, error


def _affordable(layers: list[Layers], scheme: tuple[Modes, ...]) -> list[Layers]:
    """The layers, unless a scheme on each of them makes a larger grid than a name can reach."""
    shape = [each.count * modes.n for each, modes in zip(layers, scheme, strict=True)]
    most = max(MOST_POINTS[len(shape)] ** len(shape), MOST_ON_AN_AXIS)
    return layers if max(shape) <= MOST_ON_AN_AXIS and math.prod(shape) <= most else [Layers()] * len(layers)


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


class _Problem:
    """Media in one body that are to share a space, and the sources that they meet."""

    def __init__(
        self, media: Sequence[Medium], spectrum: Spectrum, duration: float, tolerance: float, quantity: Quantity
    ) -> None:
        self.media, self.body, self.spectrum, self.duration = media, media[0].body, spectrum, duration
        self.tolerance, self.goal, axes = tolerance, spectrum.precision(tolerance), range(self.body.box.ndim)
        # Where points are as costly as on a curve, a field is held only as well as its products with smooth functions
        # ask.
        quantity = quantity if _separates(self.body) else "trace"
        self.cuts = [
            [_Axis(medium, axis, spectrum, duration, self.goal, quantity) for medium in media] for axis in axes
        ]
        self.layers = [Layers.of(media, axis) for axis in axes]

    def _error(self, axis: int, modes: Modes) -> tuple[Modes, float]:
        return modes, max(each.error(modes) for each in self.cuts[axis])

    def _chosen(self, name: str, axis: int) -> tuple[Modes, float]:
        """Interfaces so faint that as many points do without them are left out."""
        climb = partial(_climb, self.cuts[axis], name=name, tolerance=self.tolerance, floor=self.goal)
        modes, error = climb(self.layers[axis], most=most_points(self.body))
        if modes.elements and all(medium.loss_map is None for medium in self.media):
            n = max(n for n in _LADDER if n <= min(modes.n, most_points(self.body)))
            if self._error(axis, _named(name, n))[1] <= self.goal:
                self.layers[axis] = Layers()
                return climb(Layers(), most=n)
        return modes, error

    def _resolution(self, scheme: Scheme, chosen: list[tuple[Modes, float]], is_free: bool) -> Resolution:
        """With `is_free`, n was chosen, and may be raised."""
        if not _separates(self.body):
            finest = max((modes for modes, _ in chosen), key=lambda modes: modes.n)
            slowest, raised = max(self.media, key=slowness), scheme if is_free else (finest,)
            chosen.append(_fit_boundary(slowest, raised, finest, self.spectrum, self.duration, self.goal))
        worst, error = max(chosen, key=lambda pair: pair[1])
        complaint = None
        if error > max(ALARM, math.sqrt(self.tolerance) if is_free else 0):
            remedy = (
                "smooth the source or the medium, or give n yourself"
                if is_free
                else "raise n, or give only the discretization's name to have n chosen"
            )
            complaint = (
                f"{worst.name} under-resolves this problem, with an estimated relative error of {error:.0e}: {remedy}"
            )
        space = space_on(self.body, tuple(modes for modes, _ in chosen))
        points = [(modes.unsplit or modes).n for modes, _ in chosen]
        points = points if self.body is self.body.box else [max(points)] * self.body.box.ndim
        return Resolution(space, error, complaint, tuple(points), partial(self._with_points, scheme))

    def _with_points(self, name: Scheme, points: Sequence[int]) -> Resolution:
        assert isinstance(name, str)
        axes = [layers.dividing(int(n), partial(_named, name)) for layers, n in zip(self.layers, points, strict=True)]
        return self._resolution(name, [self._error(*each) for each in enumerate(axes)], False)

    def resolution(self, scheme: Scheme) -> Resolution:
        if isinstance(scheme, str):
            return self._resolution(scheme, [self._chosen(scheme, axis) for axis in range(len(self.cuts))], True)
        # Rings add points along the radius alone.
        layers = self.layers if isinstance(self.body, Round) else _affordable(self.layers, scheme)
        axes = [each.repeating(modes) for each, modes in zip(layers, scheme, strict=True)]
        return self._resolution(scheme, [self._error(*each) for each in enumerate(axes)], False)


def resolve(
    media: Sequence[Medium], scheme: Scheme, spectrum: Spectrum, duration: float, tolerance: float, quantity: Quantity
) -> Resolution:
    """The space that some media share, split into their layers, with n chosen if the scheme is only a name."""
    return _Problem(media, spectrum, duration, tolerance, quantity).resolution(scheme)
