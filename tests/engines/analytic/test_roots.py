import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests import precise
from tests.bodies import HELD, PLATE, UNIT, material, random_stack


def exact(stack, **which):
    return ts.compute_modes(stack, engine="analytic", **which)


def test_ten_thousand_roots_of_equal_materials():
    stack = ts.Stack([ts.Layer(5, UNIT), ts.Layer(3, UNIT)])
    assert_allclose(
        exact(stack, count=10_000).eigenvalues, (np.arange(10_000) * np.pi / 8) ** 2, 1e-13
    )


def test_close_pairs_are_neither_lost_nor_doubled():
    stack = ts.Stack([ts.Layer(1, UNIT, contact_resistance=1e7), ts.Layer(1, UNIT)])
    rates = exact(stack, count=40).eigenvalues
    assert (np.diff(rates) > 0).all()
    assert precise.brackets(stack, rates, 1e-13)


@pytest.mark.parametrize("seed", range(40))
def test_random_stacks_of_many_layers(seed):
    stack = random_stack(np.random.default_rng([1, seed]), decades=6, most_layers=20)
    assert precise.brackets(stack, exact(stack, count=15).eigenvalues, 1e-12)


def test_a_count_and_a_rate_agree():
    rates = exact(PLATE, count=500).eigenvalues
    assert_allclose(exact(PLATE, below=rates[-1]).eigenvalues, rates, 1e-14)


@pytest.mark.parametrize("seed", range(60))
def test_round_numbers_put_the_search_exactly_on_poles(seed):
    rng = np.random.default_rng([2, seed])
    layers = [
        ts.Layer(
            rng.choice([0.5, 1, 2]),
            material(k := rng.choice([1, 1, 4]), k * rng.choice([1, 4])),
            contact_resistance=rng.choice([0, 1, 1e7]) * (n > 0),
        )
        for n in reversed(range(rng.integers(1, 5)))
    ]
    kinds = [ts.Wall(), HELD, ts.Wall(heat_transfer_coefficient=1)]
    stack = ts.Stack(layers, walls={name: kinds[rng.integers(3)] for name in ("left", "right")})
    assert precise.brackets(stack, exact(stack, count=60).eigenvalues, 1e-12)
