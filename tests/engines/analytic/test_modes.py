from dataclasses import replace

import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import PLATE, UNIT, material


def test_the_first_mode_with_imaginary_nu_is_a_cosh_in_the_copper():
    modes = ts.compute_modes(PLATE, count=3, engine="analytic")
    x = np.linspace(-1, 0, 9)
    shape = modes.sample(np.column_stack([x, 0 * x]))[:, 2]
    nu = np.sqrt(np.pi**2 - 3.9925795294143365 / 0.838)
    assert shape / shape[0] == pytest.approx(np.cosh(nu * (x + 1)), rel=1e-11)


def test_steep_modes_do_not_overflow():
    stack = ts.Stack([ts.Layer(50, material(1e4)), ts.Layer(0.05, UNIT)], width=0.02)
    modes = ts.compute_modes(stack, below=3e4, engine="analytic")
    # Mode (1, 0) lives in the slow layer, and falls by exp(−157 x) in the fast one.
    shapes = modes.sample([[0, 0], [50.05, 0], [50.05, 0.02]])
    odd = np.flatnonzero(shapes[1] * shapes[2] < 0)
    assert len(odd) == 1
    assert abs(shapes[0, odd[0]]) < 1e-11 < 1 < abs(shapes[1, odd[0]])


@pytest.mark.parametrize(
    ("stack", "words"),
    [
        (ts.Stack([ts.Layer(1, material([[2, 1], [1, 2]]))], width=1), "couples the axes"),
        (replace(PLATE, walls={"top": ts.Wall(heat_transfer_coefficient=1)}), "convective top"),
    ],
)
def test_it_says_why_it_does_not_apply(stack, words):
    with pytest.raises(ts.NotSeparableError, match=words):
        ts.compute_modes(stack, count=2, engine="analytic")
