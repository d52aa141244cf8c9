"""Products in tiles, and reused blocks, against plain SciPy and NumPy."""

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import random_array

from twoslab_fem.engines.fem.blocks import rows, store
from twoslab_fem.engines.fem.compat import PETSc


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(store, "TILE", 64)


@pytest.mark.parametrize("width", [1, 7, 8, 100])
def test_the_tiles_make_up_the_product(width):
    rng = np.random.default_rng(width)
    matrix = random_array((101, 40), density=0.05, random_state=rng).tocsr()
    csr = matrix.indptr, matrix.indices, matrix.data
    own = rows.Rows.of(PETSc.Mat().createAIJ((101, 40), csr=csr, comm=MPI.COMM_SELF), MPI.COMM_SELF)
    block, product = rng.normal(size=(40, width)), np.full((101, width), np.nan)
    for some, tile in own.tiled(block):
        product[some] = tile
    assert_allclose(product, matrix @ block)


@pytest.mark.parametrize("chosen", [[0], [8], [1, 4, 8], range(9)])
def test_a_store_can_pick_columns_from_its_own_block(chosen):
    room, values = store.Store(), np.arange(900.0).reshape(100, 9)
    block = room.block(100, 9)
    block[:] = values
    picked = room.columns(block, np.array(chosen))
    assert_array_equal(picked, values[:, chosen])
    assert np.shares_memory(picked, block)
