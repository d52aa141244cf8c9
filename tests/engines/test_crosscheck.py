import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, PLATE, SLABS, SPECTRA, UNIT, joint


def test_eigenvalues_and_shapes_side_by_side():
    check = ts.cross_check(PLATE, count=40)
    assert_allclose(check.exact, SPECTRA["paper_plate"][:40], 1e-12)
    assert 0 < check.max_relative_deviation < 1e-8
    assert check.shape_error.max() < 1e-4
    assert len(str(check).splitlines()) == 41


def test_repeated_eigenvalues_are_compared_as_subspaces():
    square = ts.Stack([ts.Layer(1, UNIT)], width=1)
    assert ts.cross_check(square, count=12).shape_error.max() < 1e-4


def test_a_coarse_mesh_shows():
    check = ts.cross_check(SLABS, count=10, degree=1, tolerance=0.05)
    assert check.max_relative_deviation > 1e-3
    assert check.shape_error.max() > 1e-3


def test_a_block_with_contacts_and_walls():
    walls = {"left": ts.Wall(heat_transfer_coefficient=2), "top": HELD}
    check = ts.cross_check(joint(0.2, width=0.8, height=0.6, walls=walls), count=6, tolerance=1e-5)
    assert np.all(check.deviation < 1e-5)
    assert check.shape_error.max() < 3e-3


def test_analytic_modes_are_refused():
    with pytest.raises(ts.InputError, match="fem engine"):
        ts.cross_check(ts.compute_modes(SLABS, count=2, engine="analytic"))
