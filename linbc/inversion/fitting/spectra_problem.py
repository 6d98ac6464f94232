"""The problem of spectra. With the fields U of the shots and V of the receivers, J δ = −Uᵀ diag(w z δρ) V.

That is the paper's moment about the current medium, so neither J nor its adjoint takes a further solve.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from ...bodies.round import Disc
from ...forward.dissection import Mesh, Scattering, Waves, mesh_for, scatter
from ...forward.points import free_field
from ...forward.resolution import Scheme
from ...media.medium import Medium, outside_wavenumbers
from ...numerics.tensor import Array, apply, transposed
from ...numerics.work import slices
from ..basis import Basis
from ..core.problem import Jacobian, Linearization, squares_of
from ..data.spectra import Spectra
from .model import Model
from .nuisance import JointJacobian, Nuisance

# Random data give the diagonal of JᵀJ from about so many values in all, of which neighbours are averaged over this
# many steps of the lattice.
_PROBED, _NEIGHBOURS = 20_000, 1.5
# Up to so many unknowns the error bars take all of JᵀJ, estimated from so many random rows for each.
_MOST_DENSE, _ROWS = 2500, 4
# Values of fields that are worked on at once.
_BLOCK = 1 << 20


@dataclass(frozen=True, eq=False)
class Nodes:
    """A basis at the points of a mesh."""

    mesh: Mesh
    basis: Basis

    @cached_property
    def _factors(self) -> list[Array]:
        return self.basis.at([self.mesh.nodes] * 2)

    def values(self, x: Array) -> Array:
        return apply(self._factors, self.basis.tensor(x)).ravel()[self.mesh.points]

    def moments(self, values: Array) -> Array:
        """The transpose, of real values (point, ...)."""
        count, rest = len(self.mesh.nodes), values.shape[1:]
        grid = np.zeros((count**2, *rest), values.dtype)
        grid[self.mesh.points] = values
        factors = [factor.astype(values.dtype) for factor in transposed(self._factors)]
        return apply(factors, grid.reshape(count, count, *rest)).reshape(-1, *rest)[self.basis.kept]


def _from_points(waves: Waves, matrix: Array) -> Array:
    """A matrix over the points (point, ...) as one over the fields that are held."""
    return matrix if waves.mix is None else waves.mix @ matrix


@dataclass(frozen=True, eq=False)
class _Frequency:
    """What J is made of at one frequency."""

    shots: Waves
    receivers: Waves
    strengths: Array
    """Of each held field of the shots in each record, as (field, record)."""
    factors: Array
    """−w z δρ/δx, at each point."""
    weights: Array

    @classmethod
    def of(cls, solved: Scattering, strengths: Array, factors: Array, weights: Array) -> "_Frequency":
        assert solved.shots is not None and solved.receivers is not None
        return cls(solved.shots, solved.receivers, _from_points(solved.shots, strengths.T), factors, weights)

    def __call__(self, values: Array) -> Array:
        u, v, scaled = self.shots.values, self.receivers.values, self.factors * values
        size = float(np.abs(scaled).max()) or 1.0
        scaled = (scaled / size).astype(u.dtype)[:, None]
        moments = sum((u[part] * scaled[part]).T @ v[part] for part in slices(len(u), _BLOCK // u.shape[1]))
        moments = self.strengths.T @ moments * size
        return self.weights * (moments if self.receivers.mix is None else moments @ self.receivers.mix)

    def adjoint(self, residual: Array) -> Array:
        u, v = self.shots.values, self.receivers.values
        pairs = self.strengths @ _from_points(self.receivers, (self.weights * residual).conj().T).T
        size = float(np.abs(pairs).max()) or 1.0
        pairs = (pairs / size).astype(u.dtype)
        sums = [np.einsum("pj,pj->p", u[part] @ pairs, v[part]) for part in slices(len(u), _BLOCK // v.shape[1])]
        return np.asarray((np.concatenate(sums) * self.factors).real * size)


@dataclass(frozen=True, eq=False)
class SpectraJacobian:
    nodes: Nodes
    frequencies: list[_Frequency]
    error = 1.0

    def __call__(self, step: Array) -> Array:
        values = self.nodes.values(step)
        return np.array([each(values) for each in self.frequencies])

    def adjoint(self, residual: Array) -> Array:
        return self.nodes.moments(np.sum([f.adjoint(r) for f, r in zip(self.frequencies, residual, strict=True)], 0))

    def normal(self, columns: Array | None = None) -> Array:
        return np.append(self._diagonal, [] if columns is None else (np.abs(columns) ** 2).sum((1, 2, 3)))

    @cached_property
    def _diagonal(self) -> Array:
        """The mean square of Jᵀr for white r. Among cosines that is the direct method's filter, smooth times 1/|ξ|."""
        basis, rng, shape = self.nodes.basis, np.random.default_rng(0), self.frequencies[0].weights.shape
        draws = rng.random((int(np.clip(_PROBED // basis.size, 2, 8)), len(self.frequencies), *shape))
        power = np.mean([self.adjoint(math.sqrt(2) * np.exp(2j * math.pi * each)) ** 2 for each in draws], 0)
        lengths = np.hypot(*np.indices(basis.shape)).ravel()[basis.kept] + 1
        total, weight = (
            gaussian_filter(basis.tensor(a), _NEIGHBOURS, mode="mirror") for a in (power * lengths, lengths**0)
        )
        return np.asarray(total.ravel()[basis.kept] / weight.ravel()[basis.kept] / lengths)

    def matrix(self, columns: Array | None) -> Array:
        """JᵀJ from the rows of each record with random sums of its receivers, or with each if they are few."""
        basis, rng = self.nodes.basis, np.random.default_rng(0)
        (records, receivers), total = self.frequencies[0].weights.shape, np.zeros(())
        sums = min(math.ceil(_ROWS * basis.size / (2 * records * len(self.frequencies))), receivers)
        for index, each in enumerate(self.frequencies):
            u, v = each.shots.values, each.receivers.values
            for part in slices(records, 4 * _BLOCK // (len(u) * sums)):
                phases = np.exp(2j * math.pi * rng.random((part.stop - part.start, receivers, sums))) / math.sqrt(sums)
                codes = np.broadcast_to(np.eye(receivers), phases.shape) if sums == receivers else phases
                heard = _from_points(each.receivers, each.weights[part, :, None] * codes).swapaxes(0, 1)
                sent, scale = each.strengths[:, part], np.abs(heard).max() or 1
                size = np.abs(sent).max() * np.abs(each.factors).max() or 1
                fields = (v @ (heard / scale).reshape(len(heard), -1).astype(v.dtype)).reshape(len(v), -1, sums)
                fields *= ((u @ (sent / size).astype(u.dtype)) * each.factors[:, None]).astype(v.dtype)[..., None]
                rows = self.nodes.moments(fields.reshape(len(v), -1).view(fields.real.dtype)) * np.float64(scale * size)
                if columns is not None:
                    own = np.einsum("crb,rbs->crs", columns[:, index, part], codes, order="C")
                    rows = np.vstack([rows, own.reshape(len(own), -1).view(float)])
                total = total + rows @ rows.T
        return total


def best_normal(jacobian: Jacobian) -> Array:
    """All of JᵀJ where that is affordable, and otherwise its diagonal."""
    profile, columns = (
        (jacobian.profile, jacobian.nuisance.values) if isinstance(jacobian, JointJacobian) else (jacobian, None)
    )
    assert isinstance(profile, SpectraJacobian)
    return profile.matrix(columns) if profile.nodes.basis.size <= _MOST_DENSE else jacobian.normal()


class SpectraProblem:
    """recorded = instrument(reference + strengths · (G(ρ) − G(ρ₀))), for media with up to a `slowness`.

    If it `is_linear`, J is that by ρ̇, and otherwise that by log ρ.
    """

    def __init__(
        self,
        spectra: Spectra,
        model: Model,
        nuisance: Nuisance,
        scheme: Scheme,
        tolerance: float,
        slowness: float,
        is_linear: bool,
    ) -> None:
        self.spectra, self.model, self.nuisance, self._is_linear = spectra, model, nuisance, is_linear
        self.count, self.noise, background = spectra.count, spectra.noise, model.start
        assert isinstance(background.body, Disc)
        self.mesh = mesh = mesh_for(background.body, float(spectra.s.imag.max()) * slowness, scheme, tolerance)
        self._nodes = Nodes(mesh, model.basis)
        self._rho, self._q = (f.bounds[0] if f.is_constant else mesh.sample(f) for f in (background.rho, background.q))

    def length(self, step: Array) -> float:
        return max(self.model.length(self.nuisance.split(step)[0]), self.nuisance.length(step))

    def _scatter(self, medium: Medium, rho: Array | float, fields: bool) -> list[Scattering]:
        spectra, walls, ones = self.spectra, medium.walls, np.ones(len(self.mesh.points))
        pairs = zip(outside_wavenumbers(medium, spectra.s)[0], medium.loss(spectra.s), strict=True)
        return [
            scatter(
                self.mesh,
                k,
                (z * (rho - walls.rho[0]) + self._q - walls.q[0]) * ones,
                spectra.shots,
                spectra.receivers,
                fields,
            )
            for k, z in pairs
        ]

    @cached_property
    def _background(self) -> Array:
        return np.array([each.matrix for each in self._scatter(self.model.start, self._rho, False)])

    def _factors(self, theta: Array) -> Array:
        instrument = self.nuisance.instrument(theta)
        return instrument.gain * np.exp(-self.spectra.s * instrument.delay)[:, None, None]

    def _predict(self, solved: list[Scattering], theta: Array) -> Array:
        """The weighted differences from the reference."""
        spectra, background = self.spectra, self.model.start
        green = np.array([each.matrix for each in solved]) - self._background
        if (medium := self.nuisance.medium(background, theta)).loss != background.loss:
            new, old = (outside_wavenumbers(each, spectra.s)[0] for each in (medium, background))
            green += free_field(new, spectra.shots, spectra.receivers) - free_field(
                old, spectra.shots, spectra.receivers
            )
        predicted = self._factors(theta) * (spectra.strengths @ green)
        if spectra.reference is not None:
            predicted += (self._factors(theta) - 1) * spectra.reference
            predicted += self.nuisance.instrument(theta).offset * spectra.ones[:, None, None]
        return predicted * spectra.weights

    def at(self, x: Array) -> Linearization:
        (profile, theta), spectra = self.nuisance.split(x), self.spectra
        medium, rho = self.nuisance.medium(self.model.start, theta), self._rho * np.exp(self._nodes.values(profile))
        solved, differences = self._scatter(medium, rho, True), spectra.differences * spectra.weights
        predicted, masses = self._predict(solved, theta), -self.mesh.weights * (1 if self._is_linear else rho)
        parts = zip(
            solved, self._factors(theta) * spectra.strengths, medium.loss(spectra.s), spectra.weights, strict=True
        )
        jacobian = SpectraJacobian(
            self._nodes,
            [_Frequency.of(f, a, z * masses, w) for f, a, z, w in parts],
        )
        if not self.nuisance.names:
            return Linearization(differences - predicted, jacobian, squares_of(differences))

        def predict(other: Array) -> Array:
            nudged = self.nuisance.medium(self.model.start, other)
            return self._predict(solved if nudged.loss == medium.loss else self._scatter(nudged, rho, False), other)

        signal = differences - self._predict(self._scatter(medium, self._rho, False), theta)
        joint = JointJacobian(jacobian, self.nuisance.columns(predict, theta, predicted))
        return Linearization(differences - predicted, joint, squares_of(signal))
