"""The plane outside the square: the open boundary, and the waves that come in through it.

Lengths are in radii, and the data f and g on the boundary are those of `tree`.
"""

import numpy as np

from ...discretizations.elements import Elements
from ...numerics import legendre
from ...numerics.tensor import Array, real_product
from .algebra import flushed
from .mesh import Mesh
from .multipoles import around, radial
from .tree import boundary

# Gauss nodes beyond an element's own degree, for the projection of multipoles onto its modes.
_SPARE = 3
# High orders are nearly dependent on a square. Combinations below this fraction of the tolerance are left out.
_CUTOFF = 1e-2


class Exterior:
    """A scattered wave is a sum of outgoing multipoles, so its g fixes its f = reflection @ (analysis @ g).

    Whatever else g holds is absorbed.
    """

    def __init__(self, mesh: Mesh, kappa: complex) -> None:
        modes, count = mesh.axis.modes, mesh.axis.count
        self.mesh, self.kappa = mesh, kappa
        # The real part keeps f and g apart at low frequencies.
        self.eta = (kappa + 1) / count
        self._side = Elements(modes, mesh.axis.edges, len(modes.shapes) + _SPARE)
        # The medium's detail excites the orders that the mesh holds, however low the frequency.
        order = max(legendre.count_for(abs(kappa), mesh.tolerance), count * modes.n // 2)
        f, g = self._on_right_side(1.0, order, regular=False)
        # A quarter turn multiplies a multipole by i^m, so the four classes of m are orthogonal.
        bases, images, classes = [], [], []
        for m in range(4):
            chosen = slice((m + order) % 4, None, 4)
            norms = np.linalg.norm(g[:, chosen], axis=0)
            left, values, right = np.linalg.svd(g[:, chosen] / norms, full_matrices=False)
            rank = np.count_nonzero(values > _CUTOFF * mesh.tolerance * values[0])
            bases.append(left[:, :rank] / 2)
            images.append(f[:, chosen] / norms @ (right[:rank].conj().T / values[:rank]) / 2)
            classes += [m] * rank
        self.analysis = self._on_square(np.hstack(bases), np.array(classes)).conj().T
        self.reflection = self._on_square(np.hstack(images), np.array(classes))

    def _on_right_side(self, scale: float, order: int, regular: bool) -> tuple[Array, Array]:
        """f and g of the multipoles at the nodes of x = 1, times the roots of the weights."""
        places, count = 1 + 1j * self._side.nodes, self._side.count
        r = np.abs(places)[:, None]
        values, slopes = (around(part, places) for part in radial(self.kappa, r[:, 0], scale, order, regular))
        flux = (slopes / r - 1j * np.arange(-order, order + 1) * places.imag[:, None] / r**2 * values) / count
        roots = np.sqrt(self._side.weights * count)[:, None]
        return roots * (self.eta * values + flux), roots * (self.eta * values - flux)

    def _on_square(self, right: Array, orders: Array) -> Array:
        """The data on the whole boundary, from those on the right side of waves that turn as exp(imθ)."""
        side, dtype = self._side, self.mesh.dtype
        right = flushed(right, dtype)
        projection = side.shapes.T * np.sqrt(legendre.gauss(side.points)[1])
        forward, backward = (
            real_product(projection, data.reshape(side.count, side.points, -1)) for data in (right, right[::-1])
        )
        middles = boundary(side.count, side.count)[0]
        result = np.empty((len(middles), *forward.shape[1:]), dtype)
        x, y = middles.real, middles.imag
        sides = (
            (x == side.count, y, forward),
            (y == side.count, x, backward),
            (x == 0, y, backward),
            (y == 0, x, forward),
        )
        for turn, (edges, along, data) in enumerate(sides):
            result[edges] = data[along[edges].astype(int)] * (1j ** (turn * orders % 4)).astype(dtype)
        return result.reshape(-1, len(orders))

    def incident(self, scale: float, order: int) -> tuple[Array, Array]:
        """f and g of the regular multipoles I_m(κr) K_m(κ scale) exp(imθ)."""
        f, g = self._on_right_side(scale, order, regular=True)
        return self._on_square(f, np.arange(-order, order + 1)), self._on_square(g, np.arange(-order, order + 1))
