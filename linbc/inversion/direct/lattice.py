"""From moments that are Fourier coefficients to the series."""

from functools import partial

import numpy as np
import scipy.sparse

from ...errors import InputError
from ...media.series import Series, series_on
from ...numerics.tensor import Array
from .moments import Estimator

PARTS = np.array([1, 1j])
"""A complex probe is Σ PARTS[part] · (real probe)."""
SQUARE_FORM = np.outer(PARTS, PARTS)
"""Its square, in the products of those."""
PAIR_FORM = np.kron([[0, 1], [0, 0]], SQUARE_FORM)
"""The product of a pair of complex probes, in those of their four real ones."""


def _indices(series: Series, vectors: Array) -> tuple[Array, Array]:
    """The nearest lattice indices of wave vectors, and which of them are on the series' lattice."""
    steps = vectors / series.spacing
    indices = np.rint(steps).astype(int)
    return indices, ((np.abs(steps - indices) < 1e-6) & (np.abs(indices) <= series.reach)).all(1)


def _labels(series: Series, vectors: Array) -> Array:
    """Numbers from 0 up that are equal for equal wave vectors."""
    indices = _indices(series, vectors)[0]
    return np.unique(indices @ (2 * np.abs(indices).max() + 1) ** np.arange(indices.shape[1]), return_inverse=True)[1]


def complete_series(vectors: Array, series: Series, exact: bool, mean: bool) -> Series:
    """The series if the wave vectors fill its lattice; otherwise, unless `exact`, the longest one that they do.

    With `mean`, they must hold the zero vector too.
    """
    indices, on = _indices(series, vectors)
    shells = np.abs(np.array(list({tuple(k) for k in indices[on].tolist()})).reshape(-1, series.box.ndim)).max(1)
    modes = 0
    for trial in range(1, min(series.modes, len(vectors)) + 1) if not mean or 0 in shells else ():
        reach = trial * series.reach // series.modes
        if 2 * np.count_nonzero((shells > 0) & (shells <= reach)) + 1 >= (2 * reach + 1) ** series.box.ndim:
            modes = trial
    if modes < (series.modes if exact else 1):
        raise InputError(
            f"the survey's probes reach {modes} modes of the {series.kind} series, not {series.modes}: ask for fewer, "
            'keep all probes of low lam, or use method="least-squares"'
        )
    return series if modes == series.modes else series_on(series.body, modes, series.kind)


def _through_lattice(series: Series, matrix: scipy.sparse.csr_array, halves: Array) -> Array:
    transform = matrix @ halves.reshape(matrix.shape[1], -1)
    return series.from_lattice(transform.reshape((2 * series.reach + 1,) * series.box.ndim + halves.shape[3:]))


def lattice_estimator(series: Series, vectors: Array, forms: Array, mean_forms: Array | None = None) -> Estimator:
    """The estimator for groups that each give one Fourier coefficient.

    Σ forms[group] · (X + Xᵀ) is ∫ ρ̇ e^{ik·(x − centre)} at the group's wave vector k, summed over the groups
    that share it. That at −k is its conjugate. `mean_forms` add to k = 0 likewise.
    """
    indices, on = _indices(series, vectors)
    shape = (2 * series.reach + 1,) * series.box.ndim
    size = int(np.prod(shape))
    rows = np.ravel_multi_index(tuple((indices + series.reach).T), shape, mode="clip").repeat(forms[0].size)
    paired = np.where(indices.any(1), 2, 1) * on
    entries, columns = paired[:, None, None] * (forms + forms.transpose(0, 2, 1)), np.arange(forms.size)
    matrix = scipy.sparse.csr_array((entries.ravel(), (rows, columns)), (size, forms.size))
    if mean_forms is not None:
        matrix += scipy.sparse.csr_array((2 * mean_forms.ravel(), (0 * rows + size // 2, columns)), matrix.shape)
    return partial(_through_lattice, series, matrix)


def plane_wave_estimator(series: Series, vectors: Array, variances: Array) -> Estimator:
    """(φ, φ) gives the coefficient at 2κθ. (φ, conj φ) gives the mean, which is averaged over all probes."""
    fraction = (1 / variances) / (1 / variances).sum()
    labels = _labels(series, vectors)
    forms = SQUARE_FORM / np.bincount(labels)[labels, None, None]
    return lattice_estimator(series, vectors, forms, fraction[:, None, None] * np.eye(2))


def pair_estimator(series: Series, vectors: Array, sizes: Array) -> Estimator:
    """(φ₁, φ₂) gives a coefficient as its `size`, l or R, tends to ∞: by the polynomial in 1/size through all."""
    fractions, labels = np.empty(len(vectors)), _labels(series, vectors)
    for group, label in enumerate(labels):
        same = labels == label
        others = np.setdiff1d(sizes[same], sizes[group])
        fractions[group] = np.prod(sizes[group] / (sizes[group] - others)) / np.sum(sizes[same] == sizes[group])
    return lattice_estimator(series, vectors, fractions[:, None, None] * PAIR_FORM)
