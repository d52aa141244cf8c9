"""Room for blocks of vectors, and the tiles in which they are gone through."""

from collections.abc import Iterator
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from twoslab_fem.arrays import Array, chunks

# So many numbers of a block stay in the cache until they have been used.
TILE = 2**16


def tiles(rows: int, width: int) -> Iterator[slice]:
    """Cut a block of this shape into slices of rows."""
    return chunks(rows, width, TILE)


class Store:
    """Memory for one block at a time. The first touch of new memory costs more than a product."""

    def __init__(self) -> None:
        self._bytes: Array = np.empty(0, np.byte)

    def block(self, *shape: int, dtype: DTypeLike = float) -> Array:
        """Return an array of this shape, which begins where the last one did."""
        if (size := prod(shape) * np.dtype(dtype).itemsize) > self._bytes.size:
            self._bytes = np.empty(size, np.byte)
        return self._bytes[:size].view(dtype).reshape(shape)

    def columns(self, block: Array, chosen: Array) -> Array:
        """Return a copy of some columns. It may overwrite the block that they are from."""
        copy = self.block(len(block), len(chosen))
        for rows in tiles(*block.shape):
            copy[rows] = block[rows].take(chosen, axis=1)
        return copy
