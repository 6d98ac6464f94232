"""The linearized Blagoveščenskiĭ identity, as weights on the data."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...forward.records import Layout, rms
from ...numerics.memo import by_content
from ...numerics.tensor import Array
from ...surveys.probes import derivative_and_integral


@dataclass(frozen=True)
class Weights:
    """For controls f_a, f_b at one λ, ∫ ρ̇ φ_a φ_b = X_ab + X_ba with X_ab = Σ values_a · Λ̇f_b."""

    values: Array
    """(group, a, play, t, boundary), with the quadrature weights in them."""
    gram: Array
    """Σ values_a · values_a', as (group, play, a, a'): the covariance of X_ab under unit noise."""
    control_rms: Array


def identity_weights(controls: Array, lam: Array, layout: Layout, paper: bool) -> Array:
    """The weights (control, play, t, boundary) of controls that are even about T.

    With F = ∫₀ᵗ f, the identity without its single sample is

        λ ∫ ρ̇ φ ψ = ∫₀^2T w₁[f] · Λ̇h − ∫₀^T w₂[h] · Λ̇f,
        w₁[f](t) = ½ (f' + λF)(min(t, 2T − t)),    w₂[h](t) = −h' + λ (H(T) − H(t)).

    The paper's, with its sign corrected, is λ ∫ ρ̇ φ ψ = (f'' + λf, K̇h) + (Λ̇f(T), h(T)). There w₁[f] is
    J*(f'' + λf), and the second half of K̇ weighs the response to the second play, R J h, by −R(f'' + λf).
    Both are averaged over the order of f and h.
    """
    middle, lam = layout.nt // 2, lam[:, None, None]
    derivative, integral = derivative_and_integral(controls, layout.dt)
    rising = (derivative + lam * integral)[:, : middle + 1]
    weights = np.zeros((len(controls), 1 + paper, *controls.shape[1:]))
    weights[:, 0] = np.concatenate([rising, rising[:, -2::-1]], 1) / 2
    if paper:
        weights[:, 0, middle] += controls[:, middle] / layout.dt
        forcing = derivative_and_integral(derivative, layout.dt)[0] + lam * controls
        weights[:, 1, : middle + 1] = -forcing[:, middle::-1]
    else:
        weights[:, 0, : middle + 1] += rising - lam * integral[:, middle : middle + 1]
    weights *= layout.dt * layout.sensors.weights / (2 * lam[:, None])
    return weights


@by_content
def group_weights(
    sources: Array, lam: tuple[float, ...], layout: Layout, members: int, plays: int, paper: bool
) -> Weights:
    """The weights of sources (record, t, boundary) that come in groups of `members` real probes."""
    controls = sources[::plays]
    if layout.nt % 2 == 0 or np.abs(controls - controls[:, ::-1]).max() > 1e-5 * np.abs(controls).max():
        raise InputError(
            "the sources are not even about T, as a survey's controls are: the record is cut or transposed; "
            "keep all of its samples, from 0 to 2T"
        )
    values = identity_weights(controls, np.repeat(lam, members), layout, paper)
    values = values.reshape(len(lam), members, *values.shape[1:])
    flat = values.reshape(*values.shape[:3], -1).transpose(0, 2, 1, 3)
    return Weights(values, flat @ flat.transpose(0, 1, 3, 2), rms(controls).reshape(len(lam), members))


def half_moments(weights: Weights, data: Array) -> Array:
    """X, as (case, group, a, b), from data (record, case, t, boundary)."""
    groups, members, used = weights.values.shape[:3]
    data = data.reshape(groups, members, -1, data.shape[1], weights.values[0, 0, 0].size)
    flat = weights.values.reshape(groups, members, used, -1)
    return np.sum([flat[:, :, play] @ data[:, :, play].transpose(2, 0, 3, 1) for play in range(used)], 0)
