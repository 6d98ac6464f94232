"""The resolvent G(s) = (zρ − Δ + q)⁻¹ of a medium on a space, in the cheapest form that the medium allows.

z is s², or what loss makes of it.
"""

import math
from functools import lru_cache, partial

import numpy as np

from ..discretizations.modes import eigenpairs
from ..errors import warn
from ..media.loss_map import ExcessLoss
from ..media.medium import Medium, changed, is_uniform, lossless
from ..media.walls import Walls
from ..numerics.tensor import Array, along, like
from ..numerics.work import require_memory
from .blocks import Blocks
from .openings import Openings, Solve
from .spaces import Space
from .spaces.product import Product
from .spaces.protocol import Strata
from .spectrum import Spectrum

MOST_DENSE = 8000
# So many unknowns are always diagonalized.
_SMALL = 2500
# The blocks of a stratified medium may hold so many numbers, which is 1 GB.
_MOST_IN_BLOCKS = 1 << 27


class Diagonal:
    """G = E (z + ω²)⁻¹ Eᵀ between rigid walls. States are the amplitudes of the standing waves, the columns of E.

    In a uniform medium those are the modes of the space, and E is the number 1/√ρ. In a stratified one E has blocks.
    """

    def __init__(self, squares: Array, vectors: Array | float | Blocks) -> None:
        self.squares, self.vectors = squares, vectors
        self.growth = math.sqrt(max(-float(squares.min()), 0))

    def resolvent(self, s: Array, z: Array, openings: Openings | None, scale: float = 1.0) -> Solve:
        """Times a scale."""
        gains = scale / (self.squares[:, None] + z)
        if openings is None:
            return partial(_scaled, gains)
        return openings.resolvent(gains, openings.admittances(s) / scale)

    def amplitudes(self, state: Array) -> Array:
        if isinstance(self.vectors, float):
            return state if self.vectors == 1 else state * self.vectors
        return self.vectors(state) if isinstance(self.vectors, Blocks) else along(self.vectors, state, 0)

    def load(self, load: Array) -> Array:
        """The transpose of `amplitudes`."""
        if isinstance(self.vectors, Blocks):
            return self.vectors.transposed(load)
        return self.amplitudes(load) if isinstance(self.vectors, float) else along(self.vectors.T, load, 0)


def _scaled(gains: Array, load: Array) -> Array:
    load *= like(gains[:, None], load)
    return load


class Iterative:
    """G by conjugate gradients for complex symmetric matrices, preconditioned by the mean medium.

    Its memory is linear in the grid, and having no time step it has no stability limit. High frequencies take the
    most iterations, so given the sources' spectrum it solves each only as well as their amplitude there requires.
    """

    vectors = 1.0

    def __init__(self, medium: Medium, space: Space, tolerance: float, spectrum: Spectrum | None = None) -> None:
        rho, q = medium.rho, medium.q
        self.space, self.tolerance, self._spectrum = space, tolerance, spectrum
        self.mass, self.potential = _products(medium, space, tolerance)
        self.excess = None if medium.loss_map is None else ExcessLoss(medium, rho, self.mass.grid.sample)
        self.growth = math.sqrt(max(-q.bounds[0], 0) / rho.bounds[0])

    def resolvent(self, s: Array, z: Array, openings: Openings | None, scale: float = 1.0) -> Solve:
        assert scale == 1
        fractions = np.ones(len(s))
        if self._spectrum is not None and not self._spectrum.still_on:
            fractions = np.array([self._spectrum.above(p.imag - p.real) for p in s])
        return _Krylov(self, s, z, openings, self.tolerance / np.maximum(fractions, 100 * self.tolerance).clip(max=1))

    def amplitudes(self, state: Array) -> Array:
        return state

    load = amplitudes


class _Krylov:
    def __init__(self, system: Iterative, s: Array, z: Array, openings: Openings | None, tolerances: Array) -> None:
        mass, potential = system.mass, system.potential
        self._grid, self._tolerance = mass.grid, tolerances
        self._diagonal = system.space.eigenvalues[:, None, None] + potential.constant + mass.constant * z
        self._weights = mass.weights[..., None, None] * z + potential.weights[..., None, None]
        if system.excess is not None:
            excess, weights = system.excess(s) * z, self._grid.weights
            mean = np.tensordot(weights, excess, weights.ndim) / weights.sum()
            self._diagonal = self._diagonal + mean
            self._weights = self._weights + (weights[..., None] * (excess - mean))[..., None, :]
        gains, self._leaving = 1 / self._diagonal[:, 0], None
        self._mean: Solve = partial(_scaled, gains)
        if openings is not None:
            admittances = openings.admittances(s)
            self._mean, self._leaving = openings.resolvent(gains, admittances), partial(openings.load, admittances)

    def __call__(self, load: Array) -> Array:
        def dot(a: Array, b: Array) -> Array:
            return np.einsum("kij,kij->ij", a, b)

        def ratio(a: Array, b: Array) -> Array:
            return np.divide(a, b, out=np.zeros_like(a), where=active & (b != 0))

        solution, residual = np.zeros_like(load), load
        direction = update = self._mean(residual.copy())
        product = dot(residual, update)
        goal = self._tolerance * np.linalg.norm(update, axis=0)
        for _ in range(5000):
            active = np.linalg.norm(update, axis=0) > goal
            if not active.any():
                return solution
            values = self._grid.evaluate(direction)
            values *= self._weights
            image = self._grid.integrate(values) + self._diagonal * direction
            if self._leaving is not None:
                image += self._leaving(direction)
            step = ratio(product, dot(direction, image))
            solution += step * direction
            residual -= step * image
            update = self._mean(residual.copy())
            product, previous = dot(residual, update), product
            direction = update + ratio(product, previous) * direction
        warn(
            "the iterative solver did not converge, so the response is unreliable: "
            "lower the medium's contrast or the source's frequencies, or use fewer points"
        )
        return solution


def _products(medium: Medium, space: Space, tolerance: float) -> tuple[Product, Product]:
    rho, q = medium.rho, medium.q
    grid = space.grid_for(space.degrees, [rho, q] if medium.loss_map is None else [rho, q, medium.loss_map], tolerance)
    return Product(grid, rho), Product(grid, q)


def _shift(medium: Medium, space: Space, mean: float) -> float:
    """About the middle of the low squared frequencies, and above what a negative q takes from them."""
    lowest = 8 * max(-medium.q.bounds[0], 0) / medium.rho.bounds[0]
    return max(space.shape) / (mean * medium.box.half.max() ** 2) + lowest


def strata_of(medium: Medium, space: Space) -> Strata | None:
    """The blocks of a medium that varies in one direction alone, if they can be held."""
    strata = space.strata([medium.rho, medium.q])
    return strata if strata and space.size**2 <= _MOST_IN_BLOCKS * strata.kinds.size else None


def _stratified_waves(medium: Medium, space: Space, strata: Strata) -> tuple[Array, Blocks]:
    before, after = strata.kinds.shape
    squares = space.eigenvalues.reshape(before, -1, after).swapaxes(1, 2).copy()
    vectors = np.empty((*squares.shape, squares.shape[2]))
    for kind in np.unique(strata.kinds):
        alike, (mass, potential) = strata.kinds == kind, strata.matrices(kind)
        mass = mass + np.diag(mass.diagonal() == 0) * mass[0, 0]  # For a mode that only keeps a place.
        stiffness = potential + np.diag(squares[alike][0])
        squares[alike], vectors[alike] = eigenpairs(stiffness, mass, _shift(medium, space, mass[0, 0]))
    return squares.swapaxes(1, 2).ravel(), Blocks(vectors)


def _dense_waves(medium: Medium, space: Space) -> tuple[Array, Array]:
    require_memory(48 * space.size**2, f"diagonalizing {space.size:,} unknowns", "use fewer points or modes")
    mass, potential = _products(medium, space, 1e-13)
    stiffness = np.zeros((space.size, space.size)) if medium.q.bounds == (0, 0) else potential.matrix()
    stiffness.flat[:: space.size + 1] += space.eigenvalues
    squares, vectors = eigenpairs(stiffness, mass.matrix(), _shift(medium, space, mass.constant))
    return squares, np.ascontiguousarray(vectors)


def find_standing_waves(medium: Medium, space: Space) -> Diagonal:
    rho, q = medium.rho, medium.q
    if is_uniform(medium):
        return Diagonal((space.eigenvalues + q.bounds[0]) / rho.bounds[0], rho.bounds[0] ** -0.5)
    strata = strata_of(medium, space)
    squares, vectors = _stratified_waves(medium, space, strata) if strata else _dense_waves(medium, space)
    if q.bounds == (0, 0) and space.eigenvalues[0] == 0:
        squares[0] = 0
    return Diagonal(squares, vectors)


standing_waves = lru_cache(maxsize=2)(find_standing_waves)


def system_for(
    medium: Medium, space: Space, solves: int, tolerance: float, spectrum: Spectrum | None = None
) -> Diagonal | Iterative:
    """Diagonalize a variable medium if it is small or stratified, or if that costs less than so many iterative solves.

    Where the loss varies, no standing waves serve all frequencies.
    """
    rho = medium.rho
    # Iterations grow quickly with the distance from the mean medium, which preconditions them.
    contrast = rho.bounds[1] / float(rho.values.mean())
    iterating = 3000 * contrast**3 * solves * math.prod(space.degrees) * sum(space.degrees)
    if medium.loss_map is None and (
        is_uniform(medium)
        or space.is_dense
        or space.size <= _SMALL
        or (space.size <= MOST_DENSE and 12 * space.size**3 < iterating)
        or strata_of(medium, space)
    ):
        return standing_waves(changed(lossless(medium), walls=Walls()), space)
    return Iterative(medium, space, max(tolerance**1.5, 1e-13), spectrum)
