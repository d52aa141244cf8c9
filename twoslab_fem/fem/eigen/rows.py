"""A distributed sparse matrix that multiplies many vectors at once, and room for such blocks.

SciPy's product keeps a node's values together, and has single precision. On a block it is up to
three times as fast as PETSc's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.fem.mesh.halo import Halo
from twoslab_fem.parallel import Comm

# So many numbers of a product stay in the cache until they have been used.
_TILE = 2**17


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that this rank owns. Blocks hold owned rows only, and products are collective.

    Attributes:
        near: Their entries in the columns that it owns too.
        far: Those in the ghost columns of `halo`, for the rows `border`.
    """

    near: csr_array
    far: csr_array
    border: Array
    halo: Halo
    _tiles: dict[int, list[tuple[slice, csr_array]]] = field(default_factory=dict)

    @classmethod
    def of(cls, matrix: Any, comm: Comm) -> "Rows":
        """Copy a PETSc matrix. Collective."""
        starts, columns, values = matrix.getValuesCSR()
        low, high = matrix.getOwnershipRangeColumn()
        halo = Halo(comm, high - low, np.unique(columns[(columns < low) | (columns >= high)]))
        entries = (np.ascontiguousarray(values.real), halo.to_local(columns), starts)
        local = csr_array(entries, (len(starts) - 1, halo.size))
        far = local[:, halo.owned :]
        border = np.flatnonzero(np.diff(far.indptr))
        return cls(local[:, : halo.owned] if far.nnz else local, far[border], border, halo)

    def __matmul__(self, block: Array) -> Array:
        product = self.near @ block
        if self.halo.comm.size > 1:
            product[self.border] += self.far @ self.halo.ghost_rows(block)
        return product

    def tiled(self, block: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the product a few rows at a time, each with its rows. It needs no new block."""
        beyond = self.far @ self.halo.ghost_rows(block)
        if (height := _height(block)) not in self._tiles:
            self._tiles[height] = list(_cut(self.near, height))
        for rows, tile in self._tiles[height]:
            product = tile @ block
            own = slice(*self.border.searchsorted([rows.start, rows.stop]))
            product[self.border[own] - rows.start] += beyond[own]
            yield rows, product

    def diagonal(self) -> Array:
        """Return the owned part of the diagonal."""
        return self.near.diagonal()

    def with_entries(self, near: Array, far: Array) -> "Rows":
        """Return the matrix with these in place of the entries of its two parts."""
        parts = (
            csr_array((entries, old.indices, old.indptr), old.shape)
            for entries, old in ((near, self.near), (far, self.far))
        )
        return Rows(next(parts), next(parts), self.border, self.halo)

    def absolute(self) -> "Rows":
        """Return the matrix of the entries' sizes."""
        return self.with_entries(np.abs(self.near.data), np.abs(self.far.data))

    def single(self, rows: Array, columns: Array | None = None) -> "Rows":
        """Return it in single precision, with each row and column times a factor. Collective."""
        near = self.near.data * rows.repeat(np.diff(self.near.indptr))
        far = self.far.data * rows[self.border].repeat(np.diff(self.far.indptr))
        if columns is not None:
            near *= columns[self.near.indices]
            far *= self.halo.ghost_rows(columns)[self.far.indices]
        return self.with_entries(near.astype(np.float32), far.astype(np.float32))


class Store:
    """Memory for one block at a time. The first touch of new memory costs more than a product."""

    def __init__(self, dtype: type = float) -> None:
        self._flat: Array = np.empty(0, dtype)

    def block(self, *shape: int) -> Array:
        """Return an array of this shape, which begins where the last one did."""
        if (size := prod(shape)) > self._flat.size:
            self._flat = np.empty(size, self._flat.dtype)
        return self._flat[:size].reshape(shape)

    def columns(self, block: Array, chosen: Array) -> Array:
        """Return a copy of some columns. It may overwrite the block that they are from."""
        copy = self.block(len(block), len(chosen))
        for first in range(0, len(block), height := _height(block)):
            copy[first : first + height] = block[first : first + height].take(chosen, axis=1)
        return copy


def _height(block: Array) -> int:
    """Return a tile's rows. It is a power of two, so that blocks of like widths share tiles."""
    return max(_TILE >> block.shape[1].bit_length(), 1)


def _cut(matrix: csr_array, height: int) -> Iterator[tuple[slice, csr_array]]:
    """Yield slices of rows, and views of the matrix in them."""
    for first in range(0, matrix.shape[0], height):
        starts = matrix.indptr[first : first + height + 1]
        tile = csr_array((len(starts) - 1, matrix.shape[1]), dtype=matrix.dtype)
        # The constructor would copy these.
        tile.data = matrix.data[starts[0] : starts[-1]]
        tile.indices = matrix.indices[starts[0] : starts[-1]]
        tile.indptr = starts - starts[0]
        yield slice(first, first + tile.shape[0]), tile
