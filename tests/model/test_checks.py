import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import HELD, UNIT, material

LAYER = ts.Layer(1, UNIT)


def test_three_ways_to_give_the_capacity():
    ways = [
        {"diffusivity": 0.5},
        {"volumetric_heat_capacity": 6},
        {"density": 2, "specific_heat": 3},
    ]
    assert [ts.Material(3, **way).capacity for way in ways] == [6, 6, 6]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: ts.Material(0, diffusivity=1), "conductivity must be positive"),
        (lambda: ts.Material(1, diffusivity=-1), "diffusivity must be positive"),
        (lambda: ts.Material(np.nan, diffusivity=1), "conductivity must be finite"),
        (lambda: ts.Material("1", diffusivity=1), "must be a number"),
        (lambda: ts.Material(True, diffusivity=1), "must be a number"),
        (lambda: ts.Material(1, density=1), "missing or incomplete"),
        (lambda: ts.Material(1, diffusivity=1, volumetric_heat_capacity=1), "given twice"),
        (lambda: ts.Material([1, 2], diffusivity=1), "ambiguous"),
        (lambda: material([[1, 2], [2, 1]]), "positive definite"),
        (lambda: material([[2, 1], [0, 2]]), "symmetric"),
        (lambda: ts.Layer(0, UNIT), "thickness must be positive"),
        (lambda: ts.Layer(1, UNIT, contact_resistance=-1), "contact_resistance"),
        (lambda: ts.Stack([]), "one or more"),
        (lambda: ts.Stack([ts.Layer(1, UNIT, contact_resistance=1)]), "no next layer"),
        (lambda: ts.Stack([LAYER], height=1), "needs a width"),
        (lambda: ts.Stack([LAYER], origin=1e14), "lost in the rounding"),
        (lambda: ts.Stack([LAYER], walls={"top": HELD}), "unknown wall 'top'"),
        (lambda: ts.Stack([ts.Layer(1, material([1, 2]))]), "2 axes"),
        (lambda: ts.Wall(temperature=1, flux=1), "one condition"),
        (lambda: ts.Wall(ambient=1), "needs a heat_transfer_coefficient"),
        (lambda: ts.Schedule([0, 0], [1, 2]), "must increase"),
        (lambda: ts.Contact((1, 1), 1), "two different"),
        (lambda: ts.Readings([0, 1], [1, np.inf]), "entry 1 is inf"),
        (lambda: ts.Readings([0, 1], [1]), "1 values but 2 points"),
        (lambda: ts.Readings([0, 1], [1, 2], sigma=[1, 0]), "sigma must be positive"),
        (lambda: ts.Readings(np.zeros(5_000_001), np.zeros(5_000_001)), "past the limit"),
    ],
)
def test_bad_values_are_named(build, words):
    with pytest.raises(ts.InputError, match=words):
        build()
