"""The Jacobian of spectra. With the fields U of the shots and V of the receivers, J δ = −Uᵀ diag(w z δρ) V.

That is the paper's moment about the current medium, so neither J nor its adjoint takes a further solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from ...forward.dissection import Mesh, Scattering, Waves
from ...forward.dissection.algebra import hired
from ...forward.dissection.mesh import gauss_between
from ...media.field import Field
from ...media.series import Series
from ...numerics.tensor import Array, apply
from ...numerics.work import slices
from ..basis import WaveBasis
from ..findings import Finding

MOST_DENSE = 2500
"""Unknowns up to which all of JᵀJ is worth forming."""
# Waves see up to this multiple of twice their wavenumber, and so many radians more over the radius.
_DETAIL, _SPARE = 1.05, 5.0
# JᵀJ is estimated from so many random rows for each unknown.
_ROWS = 4
# Values of fields that are worked on at once, and the number from which threads pay.
_BLOCK, _THREADED = 1 << 18, 1 << 21
# A symmetric form is summed over so many strips of columns, which saves a third of the work.
_STRIPS = 3
# Places that stand for the disc, on a spiral of equal areas, in units of its radius.
_PLACES = np.sqrt((np.arange(13) + 0.5) / 13) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(13))
# The disc's own spectrum spreads a wave vector over the lattice: as Gaussians of so many steps, with these weights. Its
# edge leaks about this fraction of the mean sensitivity to every cosine.
_SPREAD, _LEAK = {1.5: 0.85, 6.0: 0.15}, 3e-3


def finest_detail(wavenumber: float, series: Series) -> float:
    """The wavenumber of the finest detail that waves of this one see."""
    return 2 * _DETAIL * wavenumber + _SPARE / float(series.box.half[0])


def unresolved(mesh: Mesh) -> list[Finding]:
    text = (
        f"the largest mesh resolves these waves only to a relative error of {mesh.error:.0e}: ask for fewer modes, "
        'take a smaller disc, or use discretization="chebyshev"'
    )
    return [Finding(text)] if mesh.error > mesh.tolerance else []


@dataclass(frozen=True, eq=False)
class Nodes:
    """At the points of a mesh, the cosines up to a wavenumber. The mesh would alias the others, which count as zero."""

    mesh: Mesh
    basis: WaveBasis
    wavenumber: float

    @cached_property
    def seen(self) -> Array:
        return np.asarray(self.basis.wavenumbers <= self.wavenumber)

    @cached_property
    def _lattice(self) -> tuple[Array, ...]:
        return np.unravel_index(np.asarray(self.basis.kept)[self.seen], self.basis.shape)

    @cached_property
    def _factor(self) -> Array:
        """Projected onto each element's polynomials: mere samples of the finest would pass for long waves."""
        axis, count = self.mesh.axis, self._lattice[0].max() + 1
        x, weights = gauss_between(axis.edges, axis.points + math.ceil(count / axis.count) + 2)
        cardinals = axis.cardinals(x).T * weights / axis.weights[:, None]
        return np.asarray(cardinals @ self.basis.at([x])[0][:, :count])

    def sample(self, field: Field) -> Array | float:
        """At the points, or one number if it is constant."""
        return field.bounds[0] if field.is_constant else self.mesh.sample(field)

    def values(self, x: Array) -> Array:
        tensor = np.zeros(self._factor.shape[1:] * 2)
        tensor[self._lattice] = x[self.seen]
        return (self._factor @ tensor @ self._factor.T).ravel()[self.mesh.points]

    def moments(self, values: Array) -> Array:
        """The transpose, of real values (point, ...)."""
        count, rest = len(self.mesh.nodes), values.shape[1:]
        grid, result = (np.zeros((size, *rest), values.dtype) for size in (count**2, self.basis.size))
        grid[self.mesh.points] = values
        tensor = apply([self._factor.T.astype(values.dtype)] * 2, grid.reshape(count, count, *rest))
        result[self.seen] = tensor[self._lattice]
        return result


def _from_points(waves: Waves, matrix: Array) -> Array:
    """A matrix over the points (point, ...) as one over the fields that are held."""
    return matrix if waves.mix is None else waves.mix @ matrix


def _over_blocks(task: Callable[[slice], Array], fields: Array) -> list[Array]:
    with hired(fields.size >= _THREADED) as workers:
        return workers.map(task, slices(len(fields), _BLOCK // fields.shape[1]))


@dataclass(frozen=True, eq=False)
class Frequency:
    """What J is made of at one frequency."""

    solved: Scattering
    kappa: complex
    positions: tuple[Array, Array]
    """Of the shots and of the receivers."""
    strengths: Array
    """(record, shot)."""
    potential: Array
    """The change of the potential at each point, for a unit change of the first map."""
    weights: Array
    """(record, receiver), perhaps with complex gains."""
    couplings: tuple[complex, ...] = (1,)
    """That change for each map, relative to the first."""

    @cached_property
    def waves(self) -> tuple[Waves, Waves]:
        assert self.solved.shots is not None and self.solved.receivers is not None
        return self.solved.shots, self.solved.receivers

    @cached_property
    def sent(self) -> Array:
        """The strength of each held field of the shots in each record, as (field, record)."""
        return _from_points(self.waves[0], self.strengths.T)

    def __call__(self, masses: Array) -> Array:
        """The weighted change of the data, for −w times a change of the first map."""
        (u, v), scaled = (each.values for each in self.waves), self.potential * masses
        size, mix = float(np.abs(scaled).max()) or 1.0, self.waves[1].mix
        scaled = (np.sqrt(scaled / size + 0j) if u is v else scaled / size).astype(u.dtype)[:, None]

        def summed(part: slice) -> Array:
            left = u[part] * scaled[part]
            return left.T @ (left if u is v else v[part])  # NumPy does half the work for the former.

        moments = self.sent.T @ sum(_over_blocks(summed, u)) * size
        return self.weights * (moments if mix is None else moments @ mix)

    def adjoint(self, residual: Array) -> Array:
        """The complex a with Σ conj(residual) self(masses) = Σ a masses."""
        u, v = (each.values for each in self.waves)
        pairs = self.sent @ _from_points(self.waves[1], (self.weights * residual.conj()).T).T
        size = float(np.abs(pairs).max()) or 1.0
        pairs = ((np.triu(pairs) + np.tril(pairs, -1).T if u is v else pairs) / size).astype(u.dtype)
        strips = slices(v.shape[1], math.ceil(v.shape[1] / _STRIPS))

        def summed(part: slice) -> Array:
            rows = np.empty_like(v[part])
            for strip in strips if u is v else [slice(None)]:
                np.matmul(u[part, : strip.stop], pairs[: strip.stop, strip], out=rows[:, strip])
            return np.einsum("pj,pj->p", rows, v[part])

        return np.asarray(np.concatenate(_over_blocks(summed, u)) * self.potential * size)

    def sensitivity(self, radius: float, count: int) -> Array:
        """The diagonal of JᵀJ among the box's first cosines, as rays in the background give it, before smoothing.

        At each place a pair sees the one wave vector k(θ_shot + θ_receiver). For a whole ring their density is the
        inverse of the direct method's filter, |ξ| √(4k² − ξ²).
        """
        powers, total = np.abs(self.strengths.T) ** 2 @ np.abs(self.weights) ** 2, np.zeros(count**2)
        for place in radius * _PLACES:
            a, b = (points @ [1, 1j] - place for points in self.positions)
            left, right = (np.exp(-2 * self.kappa.real * abs(r)) / (8 * math.pi * abs(self.kappa * r)) for r in (a, b))
            xi = np.add.outer(a / abs(a), b / abs(b)) * (2 * radius * abs(self.kappa.imag) / math.pi)
            i, j = (np.minimum(np.abs(part) + 0.5, count - 1).astype(int) for part in (xi.real, xi.imag))
            total += np.bincount((i * count + j).ravel(), (powers * np.outer(left, right)).ravel(), count**2)
        halved = 1 + (np.arange(count) == 0)  # The lattice's first cells are half as wide.
        scale = math.pi * radius**4 * np.mean(np.abs(self.potential)) ** 2 / len(_PLACES)
        return np.asarray(total.reshape(count, count) * np.outer(halved, halved) * scale)


@dataclass(frozen=True, eq=False)
class SpectraJacobian:
    """Its unknowns are the coefficients of each map in turn."""

    nodes: Nodes
    frequencies: list[Frequency]
    error = 1.0
    """`normal` is only a diagonal."""

    def __call__(self, step: Array) -> Array:
        maps = [self.nodes.values(each) for each in step.reshape(-1, self.nodes.basis.size)]
        masses = -self.nodes.mesh.weights * np.array(maps)
        return np.array([each(np.array(each.couplings) @ masses) for each in self.frequencies])

    def adjoint(self, residual: Array) -> Array:
        sums = sum(np.outer(f.couplings, f.adjoint(r)).real for f, r in zip(self.frequencies, residual, strict=True))
        return np.concatenate([self.nodes.moments(each) for each in -self.nodes.mesh.weights * sums])

    def normal(self, columns: Array | None = None) -> Array:
        return np.append(self._diagonal, [] if columns is None else (np.abs(columns) ** 2).sum((1, 2, 3)))

    @cached_property
    def _diagonal(self) -> Array:
        basis, radius = self.nodes.basis, self.nodes.mesh.radius
        (count, _), spare = basis.shape, math.ceil(3 * max(_SPREAD))
        maps = sum(
            np.multiply.outer(np.abs(each.couplings) ** 2, each.sensitivity(radius, count + spare))
            for each in self.frequencies
        )
        spread = np.sum([w * gaussian_filter(maps, (0, s, s), mode="mirror") for s, w in _SPREAD.items()], 0)
        maps = spread[:, :count, :count].reshape(len(spread), -1)[:, basis.kept]
        return np.ravel(self.nodes.seen * (maps + _LEAK * maps[:, self.nodes.seen].mean(1, keepdims=True)))

    def matrix(self, columns: Array | None = None) -> Array:
        """JᵀJ from the rows of each record with random sums of its receivers, or with each if they are few."""
        nodes, rng = self.nodes, np.random.default_rng(0)
        (records, receivers), total = self.frequencies[0].weights.shape, np.zeros(())
        sums = min(math.ceil(_ROWS * nodes.basis.size / (2 * records * len(self.frequencies))), receivers)
        for index, each in enumerate(self.frequencies):
            (u, v), factors = (waves.values for waves in each.waves), -nodes.mesh.weights * each.potential
            for part in slices(records, 16 * _BLOCK // (len(u) * sums)):
                phases = np.exp(2j * math.pi * rng.random((part.stop - part.start, receivers, sums))) / math.sqrt(sums)
                codes = np.broadcast_to(np.eye(receivers), phases.shape) if sums == receivers else phases
                heard = _from_points(each.waves[1], each.weights[part, :, None] * codes).swapaxes(0, 1)
                sent, scale = each.sent[:, part], np.abs(heard).max() or 1
                size, mass = np.abs(sent).max() or 1, np.abs(factors).max()
                fields = (v @ (heard / scale).reshape(len(heard), -1).astype(v.dtype)).reshape(len(v), -1, sums)
                fields *= ((u @ (sent / size).astype(u.dtype)) * (factors / mass)[:, None]).astype(v.dtype)[..., None]
                rows = nodes.moments(fields.reshape(len(v), -1).view(fields.real.dtype)).astype(float, order="C")
                rows = np.vstack([rows.view(complex) * (scale * size * mass * c) for c in each.couplings]).view(float)
                if columns is not None:
                    own = np.einsum("crb,rbs->crs", columns[:, index, part], codes, order="C")
                    rows = np.vstack([rows, own.reshape(len(own), -1).view(float)])
                total = total + rows @ rows.T
        return total
