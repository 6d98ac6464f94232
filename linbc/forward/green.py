"""What a disc in the open plane adds to the field K₀(κr)/2π between point sources and receivers."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..bodies.round import Disc
from ..errors import warn
from ..media.field import Field
from ..media.loss_map import ExcessLoss
from ..media.medium import Medium, outside_wavenumbers, slowness
from ..numerics.tensor import Array
from ..numerics.work import progress, slices
from .dissection import Mesh, Waves, mesh_for, scatter
from .resolution import ALARM, Scheme

# The default tolerance up to so many radians in a radius. A solve then takes about a second, and the last is in single
# precision, which halves the memory.
_TOLERANCES = ((40.0, 1e-6), (100.0, 1e-4), (math.inf, 1e-3))
# A coefficient this close to its value outside differs by round-off. Elements that hold nothing share their work.
_ROUND_OFF = 1e-14
# A medium with finer detail than the waves gets elements for wavenumbers so many times greater, up to so many unknowns
# on an axis, which take half a second. At a jump that gains a digit.
_FINER, _MOST_REFINED = (1.5, 2.25), 270
# In radians to a radius, the detail that every mesh holds, and that is raised alike.
_DETAIL = 14.0
# The field errs by about a tenth of what the elements miss of the medium, or less.
_MISSED = 10
# Values of the fields to multiply at a time.
_BLOCK = 1 << 20


def largest_wavenumber(medium: Medium, omega: float) -> float:
    z = abs(medium.loss(np.array(1j * omega)))
    if medium.loss_map is not None:
        excess = np.array(medium.loss_map.bounds) - medium.loss.loss_tangent
        z *= np.exp(excess * medium.loss.exponent(omega)).max(initial=1)
    rho = max(slowness(medium) ** 2, *medium.walls.rho)
    return math.sqrt(z * rho + max(map(abs, medium.q.bounds)))


def default_tolerance_at(medium: Medium, omega: float) -> float:
    turns = largest_wavenumber(medium, omega) * medium.body.diameter / 2
    return next(tolerance for most, tolerance in _TOLERANCES if turns <= most)


def mesh_at(medium: Medium, omega: float, scheme: Scheme, tolerance: float) -> Mesh:
    assert isinstance(medium.body, Disc)
    return mesh_for(medium.body, largest_wavenumber(medium, omega), scheme, tolerance)


def _less(field: Field, outside: float) -> Field:
    values = field.values - outside
    return Field(field.edges, np.where(np.abs(values) > _ROUND_OFF * abs(outside), values, 0))


def contrasts(medium: Medium) -> list[Field]:
    """Its coefficients, less their values outside."""
    fields = [_less(medium.rho, medium.walls.rho[0]), _less(medium.q, medium.walls.q[0])]
    return fields if medium.loss_map is None else [*fields, _less(medium.loss_map, medium.loss.loss_tangent)]


def _missed(mesh: Mesh, field: Field) -> float:
    """The fraction of a field that the elements do not hold."""
    if field.is_constant:
        return 0.0
    inside = np.abs(mesh.positions) < 1
    exact = field.on([mesh.nodes] * 2).ravel()[mesh.points][inside]
    projected = mesh.sample(field)[inside]
    return float(np.linalg.norm(projected - exact) / (np.linalg.norm(projected) or 1))


def refined_mesh_at(medium: Medium, omega: float, scheme: Scheme, tolerance: float, others: list[Field]) -> Mesh:
    """The mesh for the waves, or a finer one if that is cheap and the medium or `others` have detail that it misses."""
    disc, mesh = medium.body, mesh_at(medium, omega, scheme, tolerance)
    assert isinstance(disc, Disc)
    fields = contrasts(medium) + others
    for factor in _FINER:
        if _FINER[0] * mesh.axis.count * mesh.axis.modes.n > _MOST_REFINED:
            break
        if all(_missed(mesh, field) <= _MISSED * tolerance for field in fields):
            break
        wavenumber = factor * largest_wavenumber(medium, omega) + (factor - 1) * _DETAIL / disc.radius
        mesh = mesh_for(disc, wavenumber, scheme, tolerance)
    return mesh


def is_empty(medium: Medium) -> bool:
    """Whether the disc holds just the medium outside."""
    (rho,), (q,) = medium.walls.rho, medium.walls.q
    return medium.loss_map is None and medium.rho.bounds == (rho, rho) and medium.q.bounds == (q, q)


def _pairing(shots: Waves, receivers: Waves, weights: Array) -> Array:
    """Σ weights · U_a U_b, as (shot, receiver)."""
    a, b, size = shots.values, receivers.values, np.abs(weights).max() or 1.0
    weights = (weights / size).astype(a.dtype)
    result = np.zeros((a.shape[1], b.shape[1]), complex)
    for part in slices(len(a), _BLOCK // a.shape[1]):
        result += (a[part] * weights[part, None]).T @ b[part]
    result = result if shots.mix is None else shots.mix.T @ result
    return size * (result if receivers.mix is None else result @ receivers.mix)


class _OnMesh:
    """A medium's coefficients at the points of a mesh."""

    def __init__(self, mesh: Mesh, medium: Medium, rho_dot: Field | None) -> None:
        self.mesh, self._medium = mesh, medium
        self._q = mesh.sample(_less(medium.q, medium.walls.q[0]))
        self._mass = self._times_z(medium.rho, medium.walls.rho[0])
        self.mass_dot = None if rho_dot is None else self._times_z(rho_dot, 0.0)
        """z(s, x) ρ̇."""

    def _times_z(self, field: Field, outside: float) -> Callable[[Array], Array]:
        medium, values = self._medium, self.mesh.sample(_less(field, outside))
        if medium.loss_map is None:
            return lambda s: medium.loss(s) * values
        excess = ExcessLoss(medium, field, self.mesh.sample)
        return lambda s: medium.loss(s) * (values + excess(s)[:, 0])

    def potential(self, s: Array) -> Array:
        """V = z(s, x) ρ + q − κ², for an array of one s."""
        return self._mass(s) + self._q


def scattered(
    medium: Medium,
    s: Array,
    meshes: list[Mesh],
    shots: Array,
    receivers: Array,
    rho_dot: Field | None = None,
    amplitudes: Array | None = None,
) -> Array:
    """The field of unit sources less the free one, as (s, shot, receiver), with a mesh for each s.

    With `rho_dot` it is the derivative −∫ z ρ̇ U_a U_b instead. `amplitudes` weigh the error at each s.
    """
    shape = (len(s), len(shots), len(receivers))
    result, errors = np.zeros(shape, complex), np.zeros(len(s))
    if rho_dot is None and is_empty(medium):
        return result
    kappas, sampled = outside_wavenumbers(medium, s)[0], None
    solve = partial(scatter, shots=shots, receivers=receivers, fields=rho_dot is not None)
    for i in progress(np.argsort(s.imag), "frequencies", len(s)):
        mesh, one = meshes[i], s[i : i + 1]
        if sampled is None or sampled.mesh is not mesh:
            sampled = _OnMesh(mesh, medium, rho_dot)
        solved = solve(mesh, kappas[i], sampled.potential(one))
        if sampled.mass_dot is None:
            result[i] = solved.matrix
        else:
            assert solved.shots is not None and solved.receivers is not None
            result[i] = _pairing(solved.shots, solved.receivers, -mesh.weights * sampled.mass_dot(one))
        errors[i] = max(mesh.error if mesh.error > mesh.tolerance else 0, solved.asymmetry)
        del solved
    errors = errors if amplitudes is None else errors * amplitudes
    if errors[worst := errors.argmax()] > max(ALARM, math.sqrt(meshes[worst].tolerance)):
        warn(
            f"the elements under-resolve the waves at the frequency {s[worst].imag / (2 * math.pi):.4g}, with an "
            f"estimated relative error of {errors[worst]:.0e}: check the units of the frequencies, take a smaller "
            "disc, or give only the discretization's name"
        )
    return result
