"""Arrays on tensor grids, and matrices that act on them one axis at a time."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .work import slices

Array = NDArray[Any]
_BLOCK = 1 << 20


def frozen(array: Array) -> Array:
    """Mark an array as read-only, so that a cache can hand it out."""
    array.flags.writeable = False
    return array


def like(factor: Array, array: Array) -> Array:
    """A factor in single precision if the array is complex in single precision, so that their product stays so."""
    if array.dtype != np.complex64:
        return factor
    return factor.astype(np.complex64 if factor.dtype.kind == "c" else np.float32, copy=False)


def real_product(matrices: Array, values: Array) -> Array:
    """Real matrices (..., a, b) times values (..., b, column), real or complex."""
    return (like(matrices, values) @ np.ascontiguousarray(values).view(values.real.dtype)).view(values.dtype)


def along(matrix: Array, array: Array, axis: int) -> Array:
    """Apply a matrix along one axis. A real matrix meets complex data as a real product, in their precision."""
    matrix = like(matrix, array)
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    stacked = np.ascontiguousarray(array).reshape(math.prod(before), array.shape[axis], math.prod(after))
    if stacked.shape[2] == 1:
        product = stacked[:, :, 0] @ matrix.T
    elif stacked.dtype.kind == "c" and matrix.dtype.kind != "c":
        product = (matrix @ stacked.view(stacked.real.dtype)).view(stacked.dtype)
    else:
        product = matrix @ stacked
    return product.reshape(*before, len(matrix), *after)


def spectra_of(kernels: Array, traces: Array) -> Array:
    """Complex kernels (frequency, t) times real traces (..., t, boundary), as a real product."""
    parts = along(np.vstack([kernels.real, kernels.imag]), np.asarray(traces, dtype=float), traces.ndim - 2)
    return parts[..., : len(kernels), :] + 1j * parts[..., len(kernels) :, :]


def apply(matrices: Sequence[Array], array: Array) -> Array:
    """Apply one matrix along each leading axis, those that shrink the array most going first."""
    for axis in sorted(range(len(matrices)), key=lambda i: matrices[i].shape[0] / matrices[i].shape[1]):
        array = along(matrices[axis], array, axis)
    return array


def at_points(coefficients: Array, factors: Sequence[Array]) -> Array:
    """Σ c_ijk… A_pi B_pj C_pk for each point p, given the matrices (point, index) of the leading axes."""
    rest = coefficients.shape[len(factors) :]
    result = np.empty((len(factors[0]), math.prod(rest)), np.result_type(coefficients, factors[0]))
    flat = coefficients.reshape(len(coefficients), -1)
    for part in slices(len(result), _BLOCK // flat.shape[1]):
        values = factors[0][part] @ flat
        for factor in factors[1:]:
            values = (factor[part, None, :] @ values.reshape(len(values), factor.shape[1], -1))[:, 0]
        result[part] = values
    return result.reshape(len(result), *rest)


def products(factors: Sequence[Array]) -> Array:
    """The matrix (point, index) of all products A_pi B_pj C_pk, with the last index running fastest."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), factors)


def from_points(values: Array, factors: Sequence[Array]) -> Array:
    """The transpose of `at_points`: Σ_p v_p… A_pi B_pj C_pk, as (i, j, k, ...)."""
    shape, columns = [factor.shape[1] for factor in factors], values.reshape(len(values), -1)
    # One column is spread over the first axis. Many columns share the products of all axes.
    split = len(factors) if columns.shape[1] > shape[-1] else len(factors) - 1
    total = sum(
        along(
            products([np.ones((part.stop - part.start, 1)), *(factor[part] for factor in factors[:split])]).T,
            products([*(factor[part] for factor in factors[split:]), columns[part]]),
            0,
        )
        for part in slices(len(values), 4 * _BLOCK // math.prod(shape[:split]))
    )
    return np.reshape(total, (*shape, *values.shape[1:]))


def transposed(matrices: Sequence[Array]) -> list[Array]:
    return [matrix.T for matrix in matrices]


def outer(vectors: Sequence[Array], operation: np.ufunc = np.multiply) -> Array:
    """The tensor product (or sum) of one vector for each axis."""
    return reduce(operation.outer, vectors, np.array(operation.identity, dtype=float))


def weighted_gram(shapes: Sequence[Array], weights: Array) -> Array:
    """The matrix Σₓ w(x) v_j(x) v_k(x) of tensor-product functions, given each axis's values (x, j)."""
    if len(shapes) == 1:
        return (shapes[0].T * weights) @ shapes[0]
    pairs = [np.einsum("xj,xk->jkx", v, v).reshape(-1, len(v)) for v in shapes]
    sizes = [v.shape[1] for v in shapes]
    gram = apply(pairs, weights).reshape(np.repeat(sizes, 2))
    order = [*range(0, gram.ndim, 2), *range(1, gram.ndim, 2)]
    return gram.transpose(order).reshape(math.prod(sizes), -1)
