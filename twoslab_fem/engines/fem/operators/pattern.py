"""The entries that a body's matrices share, and sums of small matrices into them."""

import numpy as np
from scipy.sparse import csr_array, vstack

from twoslab_fem.arrays import Array, chunks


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
    """Return a matrix's entries for all pairs within each row of nodes."""
    count, width = nodes.shape
    entries = np.empty((count, width**2), matrix.dtype)
    for some in chunks(count, width**2):
        rows, columns = nodes[some].repeat(width), np.tile(nodes[some], width).ravel()
        entries[some] = matrix[rows, columns].reshape(-1, width**2)
    return entries
