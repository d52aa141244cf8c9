from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY, joint, spot
from tests.meshes import write_slabs
from tests.probing import grids, inside_cells, probed
from tests.tiers import quick
from twoslab_fem.engines.fem.fields.series import write_series
from twoslab_fem.parallel import SERIAL


def assert_series(body, folder, **options):
    result = ts.forward(body, spot, 0.05, cutoff=25, **options)
    states = ((time, result.at(time)) for time in (0, 0.05))
    write_series(folder / "T.pvd", folder / "steps", states, SERIAL)
    d = body.dimension
    points = np.random.default_rng(0).uniform([-1, 0, 0][:d], 1, (60, d))
    points[:10, 0] = np.tile([-0.01, 0.01], 5)
    for time, grid in grids(folder / "T.pvd"):
        places, values = inside_cells(grid, d)
        assert_allclose(values, result.sample(places, time), atol=1e-10)
        values, found = probed(grid, points)
        assert found.all()
        assert_allclose(values, result.sample(points, time), atol=1e-6)


@pytest.mark.parametrize("sizes", [{}, {"width": 1}, {"width": 1, "height": 1}])
@pytest.mark.parametrize("resistance", quick([0, 0.4], 1))
def test_layers_at_their_own_high_degree(resistance, sizes, tmp_path):
    assert_series(replace(joint(resistance), **sizes), tmp_path)


@pytest.mark.parametrize(
    ("dimension", "boxes"), quick([(2, ()), (2, (1, 2)), (3, ()), (3, (1, 2))], 0, 1)
)
def test_meshes_with_a_contact(dimension, boxes, tmp_path):
    path = write_slabs(tmp_path / "a.msh", dimension, boxes, cells=2)
    body = ts.read_body(path, {1: COPPER, 2: MOLY}, contacts=[ts.Contact((1, 2), 0.4)])
    assert_series(body, tmp_path, degree=3)
