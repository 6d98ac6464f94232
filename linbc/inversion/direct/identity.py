"""The linearized Blagoveščenskiĭ identity, as weights on the data."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...forward.records import Layout, rms
from ...numerics import legendre
from ...numerics.tensor import Array
from ...surveys.probes import derivative_and_integral

# Controls that differ from their mirror image by more than this fraction are not a survey's.
_UNEVEN = 1e-5
# The functions of time that span the controls hold them to this fraction of the tolerance.
_SPAN = 1e-2


def identity_weights(controls: Array, lam: Array, dt: float, paper: bool) -> Array:
    """The weights (control, play, t, boundary) of controls that are even about T, without the boundary's quadrature.

    For controls f_a, f_b at one λ, ∫ ρ̇ φ_a φ_b = X_ab + X_ba with X_ab = Σ weights_a · Λ̇f_b · boundary_weight.

    With F = ∫₀ᵗ f, the identity without its single sample is

        λ ∫ ρ̇ φ ψ = ∫₀^2T w₁[f] · Λ̇h − ∫₀^T w₂[h] · Λ̇f,
        w₁[f](t) = ½ (f' + λF)(min(t, 2T − t)),    w₂[h](t) = −h' + λ (H(T) − H(t)).

    The paper's, with its sign corrected, is λ ∫ ρ̇ φ ψ = (f'' + λf, K̇h) + (Λ̇f(T), h(T)). There w₁[f] is
    J*(f'' + λf), and the second half of K̇ weighs the response to the second play, R J h, by −R(f'' + λf).
    Both are averaged over the order of f and h.
    """
    middle, lam = controls.shape[1] // 2, lam[:, None, None]
    derivative, integral = derivative_and_integral(controls, dt)
    rising = (derivative + lam * integral)[:, : middle + 1]
    weights = np.zeros((len(controls), 1 + paper, *controls.shape[1:]))
    weights[:, 0] = np.concatenate([rising, rising[:, -2::-1]], 1) / 2
    if paper:
        weights[:, 0, middle] += controls[:, middle] / dt
        forcing = derivative_and_integral(derivative, dt)[0] + lam * controls
        weights[:, 1, : middle + 1] = -forcing[:, middle::-1]
    else:
        weights[:, 0, : middle + 1] += rising - lam * integral[:, middle : middle + 1]
    weights *= dt / (2 * lam[:, None])
    return weights


def require_even(controls: Array) -> None:
    """Of controls (..., t)."""
    if controls.shape[-1] % 2 == 0 or np.abs(controls - controls[..., ::-1]).max() > _UNEVEN * np.abs(controls).max():
        raise InputError(
            "the sources are not even about T, as a survey's controls are: the record is cut or transposed; "
            "keep all of its samples, from 0 to 2T"
        )


@dataclass(frozen=True)
class Halves:
    """What the identity gives for groups of real probes, each with one λ."""

    values: Array
    """X, as (case, group, a, b)."""
    gram: Array
    """Σ weights_a · weights_a', as (group, play, a, a'): the covariance of X_ab under unit noise."""
    control_rms: Array


def by_samples(layout: Layout, members: int, paper: bool, lam: Array, sources: Array, data: Array) -> Halves:
    """From sources (record, t, boundary) and data (record, case, t, boundary)."""
    plays = len(sources) // (len(lam) * members)
    controls = sources[::plays]
    require_even(controls.swapaxes(1, 2))
    weights = identity_weights(controls, lam.repeat(members), layout.dt, paper) * layout.sensors.weights
    flat = weights.reshape(len(lam), members, 1 + paper, -1).swapaxes(1, 2)
    data = data.reshape(len(lam), members, plays, data.shape[1], -1)
    values = np.sum([flat[:, play] @ data[:, :, play].transpose(2, 0, 3, 1) for play in range(1 + paper)], 0)
    return Halves(values, flat @ flat.swapaxes(2, 3), rms(controls).reshape(len(lam), members))


class Span:
    """The integrated identity on the few functions of time of which all controls are sums.

    The weights are linear in the controls, and of the form A/λ + B. So sources and data shrink to their products with
    these functions and with their weights, which spares all transforms and most of the memory.
    """

    def __init__(self, codes: Array, layout: Layout, tolerance: float) -> None:
        """`codes` holds random sums of the controls, as (..., t). A tolerance of 0 drops nothing."""
        require_even(codes)
        middle = layout.nt // 2
        root = np.sqrt(np.append(np.full(middle, 2.0), 1))
        halves = np.linalg.qr(codes.reshape(-1, layout.nt)[:, : middle + 1] * root, mode="r")
        _, sizes, functions = np.linalg.svd(halves, full_matrices=False)
        functions = functions[: legendre.significant(sizes, 0, _SPAN * tolerance)] / root
        self.is_whole = 2 * len(functions) <= codes[..., 0].size
        """Whether the codes were enough to show all functions."""
        self._functions, self._layout = np.hstack([functions, functions[:, -2::-1]]), layout
        self._unit = 1 / layout.dt**2
        once, twice = identity_weights(
            np.stack([self._functions.T] * 2), self._unit * np.array([1.0, 2]), layout.dt, False
        )[:, 0]
        self._weights = 2 * (once - twice).T * self._unit, (2 * twice - once).T

    def _weights_at(self, lam: Array) -> Array:
        return self._weights[0] / lam[:, None, None] + self._weights[1]

    def reduced(self, lam: Array, sources: Array, data: Array) -> tuple[Array, Array]:
        """Sources as (record, function, boundary) and data as (record, case, function, boundary), by groups of λ."""
        grouped = data.reshape(len(lam), -1, *data.shape[1:])
        return self._functions @ sources, (self._weights_at(lam)[:, None, None] @ grouped).reshape(*data.shape[:2], -1)

    def halves(self, lam: Array, sources: Array, data: Array) -> Halves:
        """From what `reduced` gives."""
        weights, members = self._weights_at(lam), len(sources) // len(lam)
        sizes = np.sqrt(np.einsum("rkb,rkb->r", sources, sources) / (self._layout.nt * sources.shape[2]))
        weighted = (sources * self._layout.sensors.weights).reshape(len(lam), members, *sources.shape[1:])
        flat = weighted.reshape(len(lam), members, -1)
        values = flat @ data.reshape(len(lam), members, data.shape[1], -1).transpose(2, 0, 3, 1)
        gram = flat @ ((weights @ weights.swapaxes(1, 2))[:, None] @ weighted).reshape(flat.shape).swapaxes(1, 2)
        return Halves(values, gram[:, None], sizes.reshape(len(lam), members))
