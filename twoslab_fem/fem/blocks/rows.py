"""A distributed sparse matrix that multiplies many vectors at once, in either precision."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.fem.blocks import kernel
from twoslab_fem.fem.blocks.store import Store, tiles
from twoslab_fem.fem.mesh.halo import Halo
from twoslab_fem.parallel import Comm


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

    @classmethod
    def of(cls, matrix: Any, comm: Comm) -> "Rows":
        """Copy a PETSc matrix. Collective."""
        kernel.load_kernels(comm)
        starts, columns, values = matrix.getValuesCSR()
        low, high = matrix.getOwnershipRangeColumn()
        halo = Halo(comm, high - low, np.unique(columns[(columns < low) | (columns >= high)]))
        layout = (own.astype(np.int32, copy=False) for own in (halo.to_local(columns), starts))
        entries = (np.ascontiguousarray(values.real), *layout)
        local = csr_array(entries, (len(starts) - 1, halo.size))
        far = local[:, halo.owned :]
        border = np.flatnonzero(np.diff(far.indptr))
        return cls(local[:, : halo.owned] if far.nnz else local, far[border], border, halo)

    def __matmul__(self, block: Array) -> Array:
        out = np.empty((self.near.shape[0], block.shape[1]), self.near.dtype)
        self.multiply(np.ascontiguousarray(block), out)
        return out

    def multiply(
        self,
        block: Array,
        out: Array,
        weight: float = 1,
        right: Array | None = None,
        base: Array | None = None,
    ) -> None:
        """Set `out` to base + weight (matrix block − right), in one pass over the blocks."""
        beyond = self._beyond(block, weight)
        kernel.multiply(self.near, block, out, weight, right, base)
        out[self.border] += beyond

    def tiled(self, block: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the product a few rows at a time, each with its rows. Each overwrites the last."""
        beyond, width, store = self._beyond(block, 1), block.shape[1], Store(block.dtype.type)
        for rows in tiles(self.near.shape[0], width):
            product = store.block(rows.stop - rows.start, width)
            kernel.multiply(self.near, block, product, first=rows.start)
            own = slice(*self.border.searchsorted([rows.start, rows.stop]))
            product[self.border[own] - rows.start] += beyond[own]
            yield rows, product

    def _beyond(self, block: Array, weight: float) -> Array:
        """Return what the other ranks' rows of a block add to the product's rows `border`."""
        out = np.empty((len(self.border), block.shape[1]), block.dtype)
        if self.halo.comm.size > 1:
            kernel.multiply(self.far, self.halo.ghost_rows(block), out, weight)
        return out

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
