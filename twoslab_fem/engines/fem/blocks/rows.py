"""A distributed sparse matrix that multiplies many vectors at once, in either precision."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.blocks import kernel
from twoslab_fem.engines.fem.blocks.store import Store, tiles
from twoslab_fem.engines.fem.mesh.halo import Halo
from twoslab_fem.parallel import Comm


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that this rank owns. Blocks hold owned rows only, and products are collective.

    Attributes:
        local: Their entries, in the columns of `halo`: the owned ones, and then the ghosts.
    """

    local: csr_array
    halo: Halo

    @classmethod
    def of(cls, matrix: Any, comm: Comm) -> "Rows":
        """Copy a PETSc matrix. Collective."""
        starts, columns, values = matrix.getValuesCSR()
        low, high = matrix.getOwnershipRangeColumn()
        halo = Halo(comm, high - low, np.unique(columns[(columns < low) | (columns >= high)]))
        layout = (
            indices.astype(np.int32, copy=False) for indices in (halo.to_local(columns), starts)
        )
        entries = (np.ascontiguousarray(values.real), *layout)
        return cls(csr_array(entries, (len(starts) - 1, halo.size)), halo)

    def __len__(self) -> int:
        return self.local.shape[0]

    def __matmul__(self, block: Array) -> Array:
        out = np.empty((len(self), block.shape[1]), self.local.dtype)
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
        kernel.multiply(self.local, block, self.halo.ghost_rows(block), out, weight, right, base)

    def tiled(self, block: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the product a few rows at a time, each with its rows. Each overwrites the last."""
        ghosts, width, store = self.halo.ghost_rows(block), block.shape[1], Store()
        for rows in tiles(len(self), width):
            product = store.block(rows.stop - rows.start, width, dtype=block.dtype)
            kernel.multiply(self.local, block, ghosts, product, first=rows.start)
            yield rows, product

    def with_entries(self, entries: Array) -> "Rows":
        """Return the matrix with these in place of its entries."""
        layout = self.local.indices, self.local.indptr
        return Rows(csr_array((entries, *layout), self.local.shape), self.halo)

    def absolute(self) -> "Rows":
        """Return the matrix of the entries' sizes."""
        return self.with_entries(np.abs(self.local.data))

    def single(self, rows: Array, columns: Array | None = None) -> "Rows":
        """Return it in single precision, with each row and column times a factor. Collective."""
        entries = rows.repeat(np.diff(self.local.indptr))
        entries *= self.local.data
        if columns is not None:
            entries *= self.halo.extend(columns)[self.local.indices]
        return self.with_entries(entries.astype(np.float32))
