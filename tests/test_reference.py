import numpy as np
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, UNIT, joint


def test_a_cosine_decays_at_its_exact_rate():
    def wave(x):
        return np.cos(np.pi * x[0]) * np.cos(np.pi * x[1] / 2)

    points, states = ts.simulate(ts.Stack([ts.Layer(1, UNIT)], width=2), wave, 0.1, cells=30)
    assert_allclose(states[-1], wave(points.T) * np.exp(-0.125 * np.pi**2), atol=1e-6)


def test_a_steady_flux_through_a_contact():
    stack = joint(0.4, walls={"left": ts.Wall(flux=3), "right": HELD})
    points, states = ts.simulate(stack, lambda x: 0 * x[0], 500, cells=10)
    x = points[:, 0]
    assert_allclose(
        states[-1], 3 * np.where(x > 0, (1 - x) / 1.05, 1 / 1.05 + 0.4 - x / 3.42), 1e-9
    )
