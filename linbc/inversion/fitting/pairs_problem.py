"""The problem of shots and receivers apart, at a few frequencies: its prediction, its weights and its Jacobian."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...forward.dissection import Scattering, scatter
from ...media.medium import Medium, outside_wavenumbers
from ...numerics.tensor import Array
from ..core.problem import Linearization, squares_of
from ..data.measurement import Measurement, fitted_gains
from .model import Model
from .scattering import Frequency, Nodes, SpectraJacobian

# A matrix of random rows errs by about this fraction of its diagonal along the directions that it misses.
_DENSE_ERROR = 1e-3
_TINY = np.finfo(float).tiny

Projection = Callable[[Array], Array]
"""An orthogonal one, of weighted data."""


@dataclass(frozen=True, eq=False)
class Projected:
    """A Jacobian, less the part of its image that something else accounts for."""

    whole: SpectraJacobian
    projections: Sequence[Projection]
    dense: Callable[[], Array] | None = None
    """Gives JᵀJ, where its diagonal will not do."""

    @property
    def error(self) -> float:
        return self.whole.error if self.dense is None else _DENSE_ERROR

    def __call__(self, step: Array) -> Array:
        image = self.whole(step)
        for project in self.projections:
            image = project(image)
        return image

    def adjoint(self, residual: Array) -> Array:
        for project in self.projections[::-1]:
            residual = project(residual)
        return self.whole.adjoint(residual)

    def normal(self) -> Array:
        return self.whole.normal() if self.dense is None else self.dense()


def _without_gains(predicted: Array, axis: int) -> Projection:
    """Takes out what a change of each element's gain would explain: the variable projection of Golub and Pereyra."""
    unit = predicted / (np.linalg.norm(predicted, axis=axis, keepdims=True) + _TINY)
    return lambda data: data - unit * np.sum(unit.conj() * data, axis, keepdims=True)


class Solver:
    """The waves at some of a measurement's frequencies, on one mesh.

    The maps are log ρ/ρ₀, and perhaps the change of the loss tangent. The first holds at the frequency `centre`, in the
    middle of the band, where the data tell the two apart best.
    """

    def __init__(self, measurement: Measurement, medium: Medium, nodes: Nodes, s: Array, centre: float) -> None:
        self.mesh, self.nodes = nodes.mesh, nodes
        self.positions = measurement.geometry.shots, measurement.geometry.receivers
        self.kappas, exponents = outside_wavenumbers(medium, s)[0], medium.loss.exponent(s)
        self.exponents = exponents - medium.loss.exponent(1j * centre).real
        self.rho, q = self.nodes.sample(medium.rho), self.nodes.sample(medium.q)
        tangent = 0.0 if medium.loss_map is None else self.nodes.sample(medium.loss_map) - medium.loss.loss_tangent
        self._losses = [z * np.exp(tangent * each) for z, each in zip(medium.loss(s), exponents, strict=True)]
        self._outside = medium.loss(s) * medium.walls.rho[0] + medium.walls.q[0] - np.reshape(q, (-1, 1))
        self._is_uniform = not any(map(np.ndim, (self.rho, q, tangent)))

    def solve(self, x: Array, fields: bool = True) -> list[tuple[Scattering, Array]]:
        """At each frequency the solution, and z ρ at the points."""
        maps, solved = [self.nodes.values(each) for each in x.reshape(-1, self.nodes.basis.size)], []
        for f, kappa in enumerate(self.kappas):
            mass = self._losses[f] * self.rho * np.exp(maps[0] + self.exponents[f] * sum(maps[1:]))
            solved.append((scatter(self.mesh, kappa, mass - self._outside[:, f], *self.positions, fields), mass))
        return solved

    @cached_property
    def background(self) -> Array | float:
        """What the background itself scatters."""
        if self._is_uniform:
            return 0.0
        return np.array([each.matrix for each, _ in self.solve(np.zeros(self.nodes.basis.size), False)])


def _independent(residual: Array, multipoles: float) -> float:
    """How many independent values a residual (shot, receiver) holds, by the spread of its singular values.

    For n × n independent ones, (Σ σ²)²/Σ σ⁴ is n/2.
    """
    residual = residual / (np.abs(residual).max() or 1)
    gram = residual @ residual.conj().T if len(residual) < residual.shape[1] else residual.conj().T @ residual
    rank = 2 * float(gram.trace().real) ** 2 / (squares_of(gram) or 1)
    return float(np.prod(np.minimum(residual.shape, np.clip(rank, 1, multipoles))))


class PairsProblem:
    """Of the frequencies with these `indices`. If it `is_linear`, the unknowns are ρ̇, and the prediction is Born's."""

    def __init__(self, measurement: Measurement, solver: Solver, model: Model, indices: Array, is_linear: bool) -> None:
        self.measurement, self.solver, self.model, self.indices = measurement, solver, model, indices
        self.frees_loss = True
        self._is_linear, self._is_dense, self._matrix = is_linear, False, np.zeros(0)
        self._data, self._gains = measurement.data[indices], measurement.gains[indices]
        self.used, self.white = measurement.used[indices], np.zeros(len(indices))
        """The pairs that count, and the mean square of their noise at each frequency."""
        self._weights, self.count, self.noise = 1.0 * self.used, 0.0, 0.0
        self._latest: tuple[Array, list[tuple[Scattering, Array]]] | None = None

    def weighted_at(self, x: Array, settled: Array | float, least_error: float, is_dense: bool) -> "PairsProblem":
        """With the outliers and the weights that the residual at x shows.

        A residual holds white noise and an error of the model, which is smooth. So that a fit does not take the latter
        for many independent data, its power counts as often as the pairs outnumber its independent values. It is the
        `settled` fraction of each frequency's residual beyond the noise, and at least `least_error` of the signal.
        """
        measurement, geometry, indices = self.measurement, self.measurement.geometry, self.indices
        for _ in range(1 + measurement.fits_gains):  # Outliers spoil the gains, which then hide some of them.
            each_frequency = zip(self._data - self.prediction(x)[0], measurement.used[indices], strict=True)
            self.used = np.array([geometry.inliers(*each) for each in each_frequency])
            self._weights = 1.0 * self.used
        predicted, gains = self.prediction(x)
        residual, counts = self.used * (self._data - predicted), self.used.sum((1, 2))
        if measurement.noise_std is None:
            white = np.array([[[geometry.white_power(*each)]] for each in zip(residual, self.used, strict=True)])
        else:
            white = measurement.noise_std[indices, :, None] ** 2
        self.white = np.sum(white * self.used, (1, 2)) / counts
        beyond = settled * (self.mean_square(residual) - self.white)
        error = np.maximum(beyond, least_error**2 * self.mean_square(self.signal(gains)))[:, None, None]
        multipoles = 2 * np.abs(self.solver.kappas) * self.solver.mesh.radius + 1
        repeats = np.maximum(counts / list(map(_independent, residual, multipoles)), 1)[:, None, None]
        self._weights = self.used * np.sqrt(2 / (white + repeats * error + _TINY))
        self.count = self.noise = float(np.sum(self._weights**2 * (white + error)))
        self._is_dense, self._matrix = is_dense, np.zeros(0)
        return self

    def mean_square(self, values: Array) -> Array:
        return np.asarray(np.sum(np.abs(values * self.used) ** 2, (1, 2)) / self.used.sum((1, 2)))

    @property
    def incident(self) -> Array:
        """The background's field."""
        return np.asarray(self.measurement.free[self.indices] + self.solver.background)

    def signal(self, gains: Array) -> Array:
        """The data, less the background's waves."""
        return np.asarray(self._data - self.measurement.is_whole * gains * self.incident)

    def length(self, step: Array) -> float:
        return 0.0 if self._is_linear else max(map(self.model.length, step.reshape(-1, self.model.basis.size)))

    def _solved(self, x: Array) -> list[tuple[Scattering, Array]]:
        x = 0 * x if self._is_linear else x
        if self._latest is None or not np.array_equal(x, self._latest[0]):
            self._latest = x, self.solver.solve(x)
        return self._latest[1]

    def jacobian(self, x: Array, weights: Array) -> SpectraJacobian:
        solver, each_shot = self.solver, np.eye(weights.shape[1])
        maps, unit = len(x) // self.model.basis.size, solver.rho if self._is_linear else 1
        return SpectraJacobian(
            solver.nodes,
            [
                Frequency(
                    solved, kappa, solver.positions, each_shot, mass / unit, w, (1, exponent * self.frees_loss)[:maps]
                )
                for (solved, mass), kappa, exponent, w in zip(
                    self._solved(x), solver.kappas, solver.exponents, weights, strict=True
                )
            ],
        )

    def prediction(self, x: Array) -> tuple[Array, Array]:
        """Of the data, and the gains with which it is made."""
        if self._is_linear:
            green = self.jacobian(x, np.ones(self._data.shape))(x) if x.any() else np.zeros(self._data.shape)
        else:
            green = np.array([each.matrix for each, _ in self._solved(x)]) - self.solver.background
        gains, green = self._gains, green + self.measurement.is_whole * self.incident
        if self.measurement.fits_gains:
            cases = zip(self._data, gains * green, self._weights**2, strict=True)
            gains = gains * [math.prod(fitted_gains(*each, self.measurement.geometry.elements)) for each in cases]
        return gains * green, gains

    def at(self, x: Array) -> Linearization:
        (predicted, gains), weights = self.prediction(x), self._weights
        whole, axes = self.jacobian(x, weights * gains), (2, 1)[: len(self.measurement.geometry.elements)]
        projections = [_without_gains(weights * predicted, axis) for axis in axes if self.measurement.fits_gains]

        def dense() -> Array:
            """The first one serves the later steps too, as it only preconditions them."""
            self._matrix = self._matrix if self._matrix.size else whole.matrix()
            return self._matrix

        jacobian = Projected(whole, projections, dense if self._is_dense else None)
        return Linearization(weights * (self._data - predicted), jacobian, squares_of(weights * self.signal(gains)))
