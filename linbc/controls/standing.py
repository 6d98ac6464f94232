"""The standing waves of a background, on a grid fine enough to steer them."""

import math

import numpy as np

from ..bodies.sensors import Sensors, own_sensors, sensors_for
from ..errors import InputError
from ..forward.resolution import MOST_POINTS, Quantity, resolve
from ..forward.spaces import Space
from ..forward.spectrum import Spectrum
from ..forward.systems import standing_waves
from ..media.medium import Medium
from ..numerics import legendre
from ..numerics.tensor import Array, along

MOST_UNKNOWNS = 12_000


def require_points(shape: list[int]) -> None:
    """Refuse a grid whose standing waves are too many to find."""
    if math.prod(shape) > MOST_UNKNOWNS or max(shape) > MOST_POINTS[1]:
        raise InputError(
            f"these controls need a grid of at least {' × '.join(map(str, shape))} points, and the limit is "
            f"{MOST_UNKNOWNS:,} in all and {MOST_POINTS[1]:,} on an axis: ask for fewer modes or a smoother target, "
            "or raise the tolerance or T"
        )


def space_for(
    medium: Medium, spectrum: Spectrum, T: float, tolerance: float, quantity: Quantity, least: Array
) -> tuple[Space, float]:
    """A space of at least `least` points per axis that resolves a spectrum, and its estimated error."""
    found = resolve([medium], "chebyshev", spectrum, T, tolerance, quantity)
    points = np.maximum(found.points, least).tolist()
    require_points(points)
    return (found if tuple(points) == found.points else found.with_points(points)).space, found.error


def impedance_data(coefficients: Array, sensors: Sensors, eta: float) -> Array:
    """∂_ν φ − iηφ at the sensors, as (boundary, ...), for a Legendre series φ (degree, ..., batch)."""
    points = sensors.offsets / sensors.box.half
    result = -1j * eta * legendre.scattered(coefficients, points)
    for axis, (half, normals) in enumerate(zip(sensors.box.half, sensors.normals.T, strict=True)):
        slopes = along(legendre.derivative(coefficients.shape[axis]) / half, coefficients, axis)
        result += (legendre.scattered(slopes, points).T * normals).T
    return result


def _lossless_sensors(space: Space) -> Sensors:
    """Sensors that hold the trace of every mode."""
    if space.body is space.box:
        return own_sensors(space.box, space.shape)
    return sensors_for(space.body, max(space.degrees) / space.box.half.max(), 1e-2)


class Standing:
    """u = Σ a_k v_k with a_k'' + ω_k² a_k = ∫ f v_k over the boundary, and ∫ ρ v_j v_k = δ_jk.

    A state is an array (k, ...) of the a_k. The sensors are as many as the grid's points, so they lose nothing.
    """

    def __init__(self, medium: Medium, space: Space) -> None:
        self.space, self.sensors, self._rho = space, _lossless_sensors(space), medium.rho
        self._waves = standing_waves(medium, space)
        self.squares = self._waves.squares
        self.traces = self._waves.load(space.coupling(self.sensors, True).observe_transposed(np.eye(self.sensors.size)))
        """v_k at the sensors, as (k, boundary)."""

    def legendre(self, state: Array, tolerance: float) -> Array:
        return self.space.legendre(self._waves.amplitudes(state), tolerance)

    def state(self, series: Array) -> Array:
        """The state of a Legendre series."""
        grid = self.space.grid(self.space.degrees, [2 * degree for degree in self.space.degrees])
        return self._waves.load(grid.integrate(grid.weights * grid.sample(self._rho) * grid.values(series)))

    def load(self, source: Array) -> Array:
        """∫ f v_k, for f as (boundary, column)."""
        return along(self.traces, source * self.sensors.weights[:, None], 0)

    def helmholtz(self, lam: float, eta: float, data: Array) -> tuple[Array, Array]:
        """The states and the normal derivatives g of the φ with (Δ − q + λρ)φ = 0 and ∂_ν φ − iηφ = data.

        (ω_k² − λ) a_k = ∫ g v_k gives most a_k from g. Those near resonance stay among the unknowns.
        """
        gaps, weights = self.squares - lam, self.sensors.weights
        near = np.abs(gaps) < 0.01 * lam
        inverse = 1 / np.where(near, np.inf, gaps)
        far = (self.traces.T * inverse) @ self.traces * weights
        system = np.block(
            [
                [np.eye(len(far)) - 1j * eta * far, -1j * eta * self.traces[near].T],
                [-self.traces[near] * weights, np.diag(gaps[near])],
            ]
        )
        solution = np.linalg.solve(system, legendre.padded(data, len(system)))
        state = self.load(solution[: len(far)]) * inverse[:, None]
        state[near] = solution[len(far) :]
        return state, solution[: len(far)]
