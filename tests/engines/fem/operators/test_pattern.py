"""Sums of small matrices, against a dense sum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from twoslab_fem import arrays
from twoslab_fem.engines.fem.operators import pattern


@pytest.mark.parametrize("chunk_entries", [1, 250, 2_000_000])
@pytest.mark.parametrize("seed", range(4))
def test_the_sum_is_right_however_the_cells_are_taken(seed, chunk_entries, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_ENTRIES", chunk_entries)
    rng, size = np.random.default_rng(seed), 60
    # A contact's two sides may share a node, and a rank may have no face.
    groups = [rng.integers(size, size=shape) for shape in ((40, 10), (7, 4), (0, 3))]
    blocks = [rng.normal(size=(*nodes.shape, nodes.shape[1])) for nodes in groups]
    dense = np.zeros((size, size))
    for nodes, own in zip(groups, blocks, strict=True):
        np.add.at(dense, (nodes[:, :, None], nodes[:, None, :]), own)
    assert_allclose(pattern.Pattern(groups, size).sum(blocks).toarray(), dense, atol=1e-13)
