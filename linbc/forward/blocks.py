"""A block-diagonal matrix, such as the standing waves of a stratified medium."""

from dataclasses import dataclass

from ..numerics.tensor import Array, real_product


@dataclass(frozen=True, eq=False)
class Blocks:
    """Real matrices (before, after, row, column), for vectors whose entries run over (before, column, after)."""

    matrices: Array

    def __call__(self, values: Array) -> Array:
        """Times values (entry, ...)."""
        before, after, _, count = self.matrices.shape
        blocks = values.reshape(before, count, after, -1).swapaxes(1, 2)
        return real_product(self.matrices, blocks).swapaxes(1, 2).reshape(values.shape)

    def transposed(self, values: Array) -> Array:
        return Blocks(self.matrices.swapaxes(2, 3))(values)
