"""The entries that a body's matrices share, and sums of small matrices into them."""

import numpy as np
from scipy.sparse import csr_array, vstack

from twoslab_fem.arrays import Array, chunks

# A table for so many nodes stays in the cache, and is still worth a round of NumPy's calls.
TABLE_NODES = 2048


class Pattern:
    """An entry for each pair of nodes that share a cell or a face.

    Args:
        groups: For cells, and for each kind of face, the nodes of each in a row.
        size: How many nodes there are.
    """

    def __init__(self, groups: list[Array], size: int) -> None:
        members = vstack([_members(nodes, size) for nodes in groups], "csr")
        # The matrix is symmetric, so turning it only sorts its rows.
        pairs = (members.T @ members).tocsr()
        self._layout = pairs.indices, pairs.indptr
        numbered = self._matrix(np.arange(pairs.nnz, dtype=pairs.indices.dtype))
        self._places = [_entries(numbered, nodes) for nodes in groups]

    def sum(self, blocks: list[Array]) -> csr_array:
        """Add up one small matrix for each row of each group. Zeros keep their place."""
        entries = np.zeros(len(self._layout[0]))
        for places, block in zip(self._places, blocks, strict=True):
            np.add.at(entries, places.ravel(), block.ravel())
        return self._matrix(entries)

    def _matrix(self, entries: Array) -> csr_array:
        return csr_array((entries, *self._layout), (len(self._layout[1]) - 1,) * 2)


def _members(nodes: Array, size: int) -> csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
    entries = np.ones(nodes.size, bool), nodes.ravel().astype(np.int32), starts
    return csr_array(entries, (len(nodes), size))


def _entries(matrix: csr_array, nodes: Array) -> Array:
    """Return a matrix's entries for all pairs within each row of nodes.

    Those of a few neighbours are spread out in a dense table, which needs no search.
    """
    count, width = nodes.shape
    entries, order = np.empty((count, width, width), matrix.dtype), np.argsort(nodes[:, 0])
    side = max(TABLE_NODES, width)
    table = np.empty(side * (side + 1), matrix.dtype)
    # Other nodes fall in a first column, which is never read.
    column = np.zeros(matrix.shape[1], np.intp)
    for some in chunks(count, width, side):
        batch_nodes = nodes[order[some]]
        used = np.unique(batch_nodes)
        rows, stride = matrix[used], len(used) + 1
        column[used] = np.arange(1, stride)
        starts = stride * np.arange(len(used))
        table[starts.repeat(np.diff(rows.indptr)) + column[rows.indices]] = rows.data
        places = column[batch_nodes]
        entries[order[some]] = table[starts[places - 1][:, :, None] + places[:, None, :]]
        column[used] = 0
    return entries
