"""The fields of point sources in (−Δ + κ² + V) u = δ, in the whole plane."""

import cmath
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...errors import InputError
from ...numerics.tensor import Array
from ...numerics.work import require_memory
from .algebra import Workers, flushed, hired, solve
from .incident import Incident
from .mesh import Mesh
from .tree import Dissection

# Incident fields of up to so many bytes are kept, for the frequencies that a fit returns to.
_KEPT_BYTES, _KEPT = 1 << 23, 32
# With fewer unknowns on an axis, threads cost more than they save.
_THREADED = 72
# The maps of the boxes take as much memory as so many fields, and those of the elements as 4n.
_TREE_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Waves:
    """Total fields at a mesh's points, in its precision. Source j has values @ mix[:, j], or values[:, j]."""

    values: Array
    """(point, rank), which may be shared with other results: do not write to it."""
    mix: Array | None
    """(rank, source), or None if each source has its own column."""


@dataclass(frozen=True, eq=False)
class Scattering:
    """A solution. Its derivative is d matrix[a, b] = −Σ weights · dV · U_a U_b, with the total fields U."""

    matrix: Array
    """The total field less K₀(κr)/2π, as (shot, receiver)."""
    shots: Waves | None
    receivers: Waves | None
    asymmetry: float
    """The relative departure from reciprocity, which shows round-off and the error of the open boundary."""


@lru_cache(maxsize=_KEPT)
def _kept_incident(mesh: Mesh, kappa: complex, sources: bytes) -> Incident:
    return Incident(mesh, kappa, np.frombuffer(sources, complex))


def _solve(
    incident: Incident, potential: Array, total: bool, fields: bool, workers: Workers
) -> tuple[Array, Array | None]:
    """The scattering matrix between the incident columns, and their total fields.

    The unknown is the `total` field, driven through the boundary, or the scattered one, driven by −V u_incident.
    """
    mesh, exterior = incident.mesh, incident.exterior
    by_element = potential.reshape(-1, mesh.axis.points**2)
    loads = None if total else incident.on_points.reshape(*by_element.shape, -1).copy()
    tree = Dissection(
        mesh, incident.kappa / mesh.axis.count, exterior.eta, by_element, loads, workers, fields or not total
    )
    seen = workers.product(exterior.analysis, tree.factor())
    size = len(exterior.reflection)
    closure = np.eye(len(seen), dtype=mesh.dtype) - workers.product(seen[:, :size], exterior.reflection)
    if total:
        f, g = incident.on_boundary
        driving = workers.product(seen, f) - workers.product(exterior.analysis, g)
    else:
        driving = seen[:, size:]
    amplitudes = solve(closure, driving)
    incoming = workers.product(exterior.reflection, amplitudes)
    if not total:
        values = tree.descend(incoming)
        return workers.product(values.T, -potential[:, None] * incident.on_points), values
    # By Green's identity, −∫ V U_a u_b = ∮ (g_a f_b − f_a g_b)/2η, with the scattered wave a and the incident wave b.
    overlap = workers.product(exterior.analysis, f.conj()).conj()
    matrix = (amplitudes.T @ overlap - workers.product(incoming.T, g)) / (2 * exterior.eta)
    return matrix, tree.descend(incoming + f) if fields else None


def _waves(values: Array, mix: Array | None, chosen: slice) -> Waves:
    if mix is None:
        return Waves(np.ascontiguousarray(values[:, chosen]), None)
    mix = mix[:, chosen]
    return Waves(values, mix) if len(mix) < mix.shape[1] else Waves(values @ mix, None)


def scatter(
    mesh: Mesh, kappa: complex, potential: Array, shots: Array, receivers: Array, fields: bool = True
) -> Scattering:
    """Solve (−Δ + κ² + V) u = δ for unit sources at the shots and at the receivers.

    Re κ ≥ 0, and V is the `potential` at `mesh.points` and zero outside the disc. Shots and receivers are offsets
    (point, axis) from the disc's centre, on its wall or beyond.
    """
    same = receivers is shots or np.array_equal(shots, receivers)
    sources = np.asarray(shots if same else np.vstack([shots, receivers])) @ np.array([1, 1j]) / mesh.radius
    kappa = complex(kappa) * mesh.radius
    if not cmath.isfinite(kappa) or kappa == 0 or kappa.real < -1e-12 * abs(kappa):
        raise InputError(f"κ = {kappa / mesh.radius} must be finite and not zero, and its real part not negative")
    if np.shape(potential) != mesh.points.shape or not np.isfinite(potential).all():
        raise InputError(f"the potential must be {len(mesh.points)} finite values, one at each of the mesh's points")
    column_bytes = len(mesh.points) * np.dtype(mesh.dtype).itemsize
    small = column_bytes * min(len(sources), 2 * len(mesh.nodes)) <= _KEPT_BYTES
    n = mesh.axis.modes.n
    with hired(n * mesh.axis.count >= _THREADED) as workers:
        incident = _kept_incident(mesh, kappa, sources.tobytes()) if small else Incident(mesh, kappa, sources)
        weighted = mesh.weights * potential
        # Driving the total field takes half the work, but its error is relative to the incident one. That serves
        # where the medium shifts the phase by a radian or more.
        phase = mesh.radius * np.sqrt(abs(np.vdot(potential, weighted)) / np.pi) / max(abs(kappa), 1)
        total = incident.has_series and phase >= 1
        columns = incident.columns * (fields if total else 3) + 4 * n + _TREE_COLUMNS
        require_memory(column_bytes * columns + 64 * n**4, "the scattering problem", "lower the frequency or n")
        if weighted.any():
            matrix, values = _solve(incident, flushed(weighted, mesh.dtype), total, fields, workers)
        else:
            matrix, values = np.zeros((incident.columns,) * 2), incident.on_points if fields else None
        asymmetry = float(np.linalg.norm(matrix - matrix.T) / (np.linalg.norm(matrix) or 1))
        matrix, mix = (matrix + matrix.T).astype(complex) / 2, incident.mix
        first, second = slice(len(shots)), slice(0 if same else len(shots), None)
        matrix = matrix[first, second] if mix is None else mix[:, first].T @ matrix @ mix[:, second]
        if values is None or not fields:
            return Scattering(matrix, None, None, asymmetry)
        waves = _waves(values, mix, first)
        return Scattering(matrix, waves, waves if same else _waves(values, mix, second), asymmetry)
