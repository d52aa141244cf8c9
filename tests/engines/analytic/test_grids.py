"""Sums of modes on a grid, against the plain sum at each point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import PLATE
from twoslab_fem.arrays import grid_points


@pytest.mark.parametrize("counts", [(0, 1, 40), (7, 3, 20, 40), (40, 5)])
def test_a_grid_takes_only_the_modes_in_use_and_then_more(counts):
    modes = ts.compute_modes(PLATE, count=40, engine="analytic")
    points = grid_points([np.linspace(*ends, 9) for ends in PLATE.bounds])
    probe, table = modes.probe(points, None), modes.sample(points)
    for count in counts:
        coefficients = np.random.default_rng(count).normal(size=40) * (np.arange(40) < count)
        assert_allclose(probe.values(coefficients), table @ coefficients, atol=1e-12)
    assert probe.separated().along.shape == (9, 40)
