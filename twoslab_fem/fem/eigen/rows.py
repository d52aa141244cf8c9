"""A distributed sparse matrix that multiplies many vectors at once.

SciPy's product keeps a node's values together, and has single precision. On a block it is up to
three times as fast as PETSc's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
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
