"""A `Function` of degree 0 or 1 counts as its nodal values."""

import numpy as np
import pytest

import twoslab_fem as ts
from tests.bodies import UNIT, joint, rms
from tests.meshes import function, interval, two_slabs

ROD, TIME = ts.Stack([ts.Layer(2, UNIT)], origin=-1), 0.01
X = np.linspace(-0.99, 0.99, 200)


def waves(x, time):
    numbers = np.pi * np.arange(1, 5)
    return np.cos(np.outer(x, numbers)) @ np.exp(-(numbers**2) * time)


def read(x):
    return waves(x[0], TIME) + np.random.default_rng(0).normal(0, 1e-6, x.shape[1])


@pytest.mark.parametrize("element", [("Lagrange", 1), ("DG", 0), ("DG", 1)], ids=str)
def test_the_lines_between_the_nodes_are_no_part_of_the_temperature(element):
    """They would damp the shortest wave by 2%, or by 1% for steps."""
    result = ts.backward(ROD, function(interval(48), read, element), TIME)
    assert rms(result.sample(X, 0) - waves(X, 0)) < 1e-4
    assert not result.model_error


def test_nodes_beyond_the_body_are_not_read():
    half = ts.Stack([ts.Layer(1, UNIT)])
    result = ts.backward(half, function(interval(48), read, ("Lagrange", 1)), TIME)
    assert len(result.readings.values) == 25
    assert rms(result.sample(X[100:], 0) - waves(X[100:], 0)) < 1e-4


def test_a_discontinuous_function_keeps_the_two_sides_of_a_contact_apart():
    body = joint(0.5)
    later = ts.forward(body, ts.Initial([1.0, 0.0]), 0.3, engine="analytic")
    mesh = interval(48)
    measured = function(mesh, lambda x: 0 * x[0], ("DG", 1))
    nodes = measured.function_space.tabulate_dof_coordinates()[:, 0].reshape(-1, 2)
    inside = nodes + 1e-9 * (nodes.mean(axis=1, keepdims=True) - nodes)
    measured.x.array[:] = later.sample(inside.ravel(), 0.3)
    result = ts.backward(body, measured, 0.1)
    assert rms(result.sample(X, 0) - later.sample(X, 0.2)) < 1e-3


def test_modes_of_degree_one_take_the_function_whole():
    mesh = interval(48)
    result = ts.backward(two_slabs(mesh), function(mesh, read, ("Lagrange", 1)), TIME, degree=1)
    assert result.readings is None
