"""Fitting a series to the moments of probes whose values a survey carries."""

import math
from bisect import bisect_right
from functools import partial

import numpy as np
import scipy.linalg

from ...errors import InputError
from ...media.medium import Medium
from ...media.series import Series, series_on
from ...numerics import legendre
from ...numerics.tensor import Array, apply
from ...numerics.work import require_memory, slices
from ...surveys.helmholtz import lam_for
from ..basis import Basis
from ..regularize import Normal, factor, split_penalty


def reached_series(series: Series, background: Medium, lam: float, exact: bool) -> Series:
    """The series if probes up to λ reach it; otherwise, unless `exact`, the longest one that they do."""
    modes = bisect_right(range(1, series.modes + 1), lam * (1 + 1e-9), key=partial(lam_for, background, margin=False))
    if modes < (series.modes if exact else 1):
        raise InputError(
            f"the survey's probes reach {modes} modes, not {series.modes}: ask for fewer, or keep those of high lam"
        )
    return series_on(series.body, modes, series.kind)


def on_finer_nodes(targets: Array, counts: tuple[int, ...]) -> Array:
    """Values (..., node_x, ...) at Gauss nodes as values (node_x, ..., ...) at `counts` of them."""
    ndim = len(counts)
    matrices = [legendre.at_gauss(legendre.analysis(n), c) for n, c in zip(targets.shape[-ndim:], counts, strict=True)]
    return apply(matrices, np.moveaxis(targets, range(-ndim, 0), range(ndim)))


class Products:
    """The matrix from a basis's coefficients to the moments ∫ ρ̇ φ_a φ_b with a ≤ b."""

    def __init__(self, basis: Basis, targets: Array) -> None:
        """`targets` holds the real probes at Gauss nodes, as (group, a, node_x, ...)."""
        self.basis = basis
        self._pairs = a, b = np.triu_indices(targets.shape[1])
        require_memory(24 * len(targets) * len(a) * basis.size, "the fit to the moments", "ask for fewer modes")
        counts = basis.counts(targets.shape[2:])
        values, integrals = on_finer_nodes(targets, counts), basis.integrals(counts)
        blocks = [
            apply(integrals, values[..., a[part]] * values[..., b[part]]).reshape(basis.size, len(targets), -1)
            for part in slices(len(a), (1 << 22) // (math.prod(counts) * len(targets)))
        ]
        self._transposed = np.concatenate(blocks, 2).reshape(basis.size, -1)

    def estimator(self, halves: Array, variances: Array, tolerance: float) -> Array:
        """The W with coefficients = Σ W · X: the weighted fit, regularized for these X (group, a, b).

        A moment errs by its noise, whose `variances` are given, and by the controls' tolerance.
        """
        a, b = self._pairs
        moments = halves[:, a, b] + halves[:, b, a]
        spread = np.sqrt(variances[:, a, b] + max(tolerance, 1e-7) ** 2 * np.mean(moments**2))
        scale = 1 / np.where(spread > 0, spread, 1)
        transposed, data = self._transposed * scale.ravel(), (moments * scale).ravel()
        normal = Normal(transposed @ transposed.T, transposed @ data, float(data @ data), data.size, data.size)
        chosen = np.eye(self.basis.size)[:, self.basis.in_series]
        inverse = scipy.linalg.cho_solve(factor(normal.matrix, split_penalty(normal, self.basis)), chosen)
        estimator = np.zeros((chosen.shape[1], *halves.shape))
        estimator[..., a, b] = (inverse.T @ transposed).reshape(-1, *scale.shape) * scale
        return estimator + estimator.swapaxes(-1, -2)
