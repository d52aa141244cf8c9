from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY, UNIT, random_stack, spot


def test_the_fin(engine):
    fin = ts.Layer(2, UNIT, loss_coefficient=9, ambient=20)
    stack = ts.Stack([fin], walls={"left": ts.Wall(temperature=100)})
    result, x = ts.forward(stack, lambda x: 20, 50, engine=engine), np.linspace(0, 2, 9)
    assert_allclose(result.sample(x, 50), 20 + 80 * np.cosh(3 * (2 - x)) / np.cosh(6), 1e-8)
    exact = 9 + (np.pi / 4 * np.array([1, 3, 5])) ** 2
    assert_allclose(result.modes.eigenvalues[:3], exact, 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_cross_check_holds(seed):
    rng = np.random.default_rng(seed)
    stack = random_stack(rng, 2, 4)
    layers = [replace(la, loss_coefficient=10 ** rng.uniform(-3, 4)) for la in stack.layers]
    stack = replace(stack, layers=layers, width=[None, 0.5][seed % 2])
    assert ts.cross_check(stack, count=10).max_relative_deviation < 1e-8


@pytest.mark.parametrize("width", [None, 1])
def test_ambients_and_sources_that_vary_against_time_stepping(width, engine):
    layers = [
        ts.Layer(1, COPPER, loss_coefficient=8, ambient=np.cos),
        ts.Layer(1, MOLY, source=ts.Schedule([0, 0.1, 1], [0, 5, -4])),
    ]
    stack = ts.Stack(layers, origin=-1, width=width)
    points, states = ts.simulate(stack, spot, 0.2, cells=24 if width else 200)
    result = ts.forward(stack, spot, 0.2, engine=engine)
    assert_allclose(result.sample(points, 0.2), states[-1], atol=1e-4)
