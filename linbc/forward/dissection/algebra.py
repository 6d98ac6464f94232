"""Dense linear algebra in single or double precision, on threads that each hold BLAS to one.

BLAS's own threads gain little on the many small matrices, and lose tenfold where another job has a core.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...numerics.tensor import Array
from ...numerics.work import Item, Result, serial_blas, slices


def solve(matrix: Array, loads: Array) -> Array:
    """matrix⁻¹ loads in the matrix's own precision, which NumPy would double. The matrix is overwritten."""
    # Unlike gesv and getri, these two let other threads run.
    getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, _ = getrf(matrix.T, overwrite_a=True)
    return getrs(factors, pivots, loads, trans=1)[0]


def flushed(array: Array, dtype: type) -> Array:
    """An array in a precision, without the entries far below its round-off, whose products would be denormal."""
    sizes = np.abs(array)
    return np.where(sizes < np.finfo(dtype).eps ** 2 * sizes.max(), 0, array).astype(dtype)


@dataclass(frozen=True)
class Workers:
    """Threads to share work among. By default there is only the caller's."""

    pool: ThreadPoolExecutor | None = None
    count: int = 1

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list((self.pool.map if self.pool else map)(task, items))

    def product(self, a: Array, b: Array, out: Array | None = None) -> Array:
        if not self.pool:
            return np.matmul(a, b, out=out)
        result = np.empty((len(a), b.shape[1]), np.result_type(a, b)) if out is None else out
        self.map(lambda rows: np.matmul(a[rows], b, out=result[rows]), slices(len(a), -(-len(a) // self.count)))
        return result


@contextmanager
def hired(threaded: bool) -> Iterator[Workers]:
    """As many workers as BLAS had threads, or only the caller."""
    with serial_blas() as threads:
        if not threaded or threads == 1:
            yield Workers()
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield Workers(pool, threads)
        finally:
            pool.shutdown(cancel_futures=True)
