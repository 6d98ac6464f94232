"""The problem of a ring's records at a few frequencies."""

from functools import cached_property

import numpy as np

from ...bodies.round import Disc
from ...forward.dissection import Scattering, mesh_for, scatter
from ...forward.points import free_field
from ...forward.resolution import Scheme
from ...media.medium import Medium, outside_wavenumbers
from ...numerics.tensor import Array
from ..basis import WaveBasis
from ..core.problem import Jacobian, Linearization, squares_of
from ..data.spectra import Spectra
from .model import Model
from .nuisance import JointJacobian, Nuisance
from .scattering import MOST_DENSE, Frequency, Nodes, SpectraJacobian, finest_detail


def best_normal(jacobian: Jacobian) -> Array:
    """All of JᵀJ where that is affordable, and otherwise its diagonal."""
    profile, columns = (
        (jacobian.profile, jacobian.nuisance.values) if isinstance(jacobian, JointJacobian) else (jacobian, None)
    )
    assert isinstance(profile, SpectraJacobian)
    return profile.matrix(columns) if profile.nodes.basis.size <= MOST_DENSE else jacobian.normal()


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
        assert isinstance(background.body, Disc) and isinstance(model.basis, WaveBasis)
        wavenumber = float(spectra.s.imag.max()) * slowness
        self.mesh = mesh = mesh_for(background.body, wavenumber, scheme, tolerance)
        self._nodes = Nodes(mesh, model.basis, finest_detail(wavenumber, model.basis.series))
        self._rho, self._q = self._nodes.sample(background.rho), self._nodes.sample(background.q)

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
        predicted, scale = self._predict(solved, theta), 1 if self._is_linear else rho
        strengths, positions = self._factors(theta) * spectra.strengths, (spectra.shots, spectra.receivers)
        kappas, z = outside_wavenumbers(medium, spectra.s)[0], medium.loss(spectra.s)
        frequencies = [
            Frequency(each, kappas[f], positions, strengths[f], z[f] * scale, spectra.weights[f])
            for f, each in enumerate(solved)
        ]
        jacobian = SpectraJacobian(self._nodes, frequencies)
        if not self.nuisance.names:
            return Linearization(differences - predicted, jacobian, squares_of(differences))

        def predict(other: Array) -> Array:
            nudged = self.nuisance.medium(self.model.start, other)
            return self._predict(solved if nudged.loss == medium.loss else self._scatter(nudged, rho, False), other)

        signal = differences - self._predict(self._scatter(medium, self._rho, False), theta)
        joint = JointJacobian(jacobian, self.nuisance.columns(predict, theta, predicted))
        return Linearization(differences - predicted, joint, squares_of(signal))
