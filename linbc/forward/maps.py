"""Maps of traces, given by their action on spectra."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.tensor import Array, along
from ..numerics.work import for_each, slices
from .laplace import Laplace

# Values of the spectra that are held at once.
_HELD = 1 << 23


@dataclass(frozen=True, eq=False)
class TraceMap:
    """Of traces (record, t, boundary). Its `action` takes and gives spectra (s, boundary, record)."""

    laplace: Laplace
    action: Callable[[Array], Array]
    dtype: type = complex
    size: float = 1.0
    """The sources are divided by this on their way in, which keeps single precision within its range."""
    scale: float = 1.0
    """The factor that the action leaves out, for the same reason."""

    def __call__(self, sources: Array, out: Array | None = None) -> Array:
        out = np.empty(sources.shape) if out is None else out
        for part in slices(len(sources), _HELD // (len(self.laplace.s) * sources.shape[2])):
            spectra = self.action(self.laplace.forward(sources[part], 1 / self.size, self.dtype))
            self.laplace.inverse(spectra, self.size * self.scale, out[part])
        return out


@dataclass(frozen=True, eq=False)
class Transfer:
    """The action of matrices (s, port, port), with any further ones from the sensors to the ports and back."""

    matrices: Array
    into: Array | None = None
    out: Array | None = None

    def __call__(self, spectra: Array) -> Array:
        result = np.empty_like(spectra)

        def block(part: slice) -> None:
            if self.into is None or self.out is None:
                np.matmul(self.matrices[part], spectra[part], result[part])
            else:
                result[part] = along(self.out, self.matrices[part] @ along(self.into, spectra[part], 1), 1)

        for_each(block, slices(len(spectra), max(len(spectra) // 8, (1 << 16) // spectra[0].size)), "frequencies")
        return result
