"""Frames of layered bodies, against the time-stepping solver."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import noisy, rms
from tests.tiers import quick, slow

OPEN, NOISE, TIMES = ts.Wall(open=True), 0.02, np.arange(3.0, 9)


def material(conductivity, capacity=1.0, **others):
    return ts.Material(conductivity, volumetric_heat_capacity=capacity, **others)


def spots(bounds, seed, axes=(0, 1)):
    rng = np.random.default_rng(seed)
    places = rng.uniform(*bounds[list(axes)].T, (8, 2))
    return lambda x: sum(
        6 * np.exp(-((x[axes[0]] - a) ** 2 + (x[axes[1]] - b) ** 2) / 12) for a, b in places
    )


def filmed(true, start, cells, in_view):
    """Return the readings, their points, and the true state there at t = 1."""
    points, states = ts.simulate(true, start, 8, cells=cells, steps=8)
    states, points = states[:, in_view(points)], points[in_view(points)]
    values = noisy(states[2:], NOISE).ravel()
    readings = ts.Readings(np.tile(points, (6, 1)), values, times=TIMES.repeat(len(points)))
    return readings, points, states[0]


def check(result, readings, points, truth, part=0.3):
    error = result.sample(points, 1) - truth
    assert result.route == "film"
    assert rms(error) < part * rms(readings.values[: len(truth)] - truth)
    assert 0.4 < rms(result.error(points, 1)) / rms(error) < 2.5


@pytest.mark.parametrize("seed", quick(range(8), 0, 1))
def test_any_plate_with_any_walls_open(seed):
    """The true plate goes on for ten pixels beyond each open wall."""
    rng = np.random.default_rng(seed)
    left, right, top = 10 * rng.integers(2, size=3)
    loss = {"loss_coefficient": 0.02, "ambient": 15.0} if rng.random() < 0.5 else {}
    first, second = (material(rng.uniform(0.5, 1.5, 2).tolist(), c, **loss) for c in (1, 1.5))
    walls = {"bottom": ts.Wall(heat_transfer_coefficient=0.01, ambient=18)} if seed % 4 == 3 else {}
    if walls:
        second = replace(second, conductivity=first.conductivity)
    contact = rng.choice([0, 2.0])

    def plate(before, after, **sizes):
        layers = [ts.Layer(before, first, contact_resistance=contact), ts.Layer(after, second)]
        return ts.Stack(layers, **sizes)

    margin = max(left, right)
    sides = {"left": OPEN, "right": OPEN} if margin else {}
    true = plate(12 + margin, 12 + margin, origin=-margin, width=20 + top, walls=walls)
    case = plate(12, 12, width=20, walls=walls | sides | ({"top": OPEN} if top else {}))
    heat = spots(case.bounds + np.array([-3, 3]), seed)
    readings, *rest = filmed(
        true,
        lambda x: 20 + heat(x),
        [12 + margin, 20 + top],
        lambda p: (np.abs(p[:, 0] - 12) < 12) & (p[:, 1] < 20),
    )
    result = ts.backward(case, readings, 7, engine="analytic")
    check(result, readings, *rest)
    assert result.warnings == ()


def joined(first=1.0, second=0.4, contact=2.0):
    layers = [
        ts.Layer(14, material(first), contact_resistance=contact),
        ts.Layer(14, material(second, 2), name="slow"),
    ]
    return ts.Stack(layers, width=20)


@cache
def closed():
    heat = spots(joined().bounds, 0)
    return filmed(joined(), lambda x: 20 + heat(x), [14, 20], lambda p: p[:, 0] > 0)


def test_three_numbers_of_two_layers():
    unknown = joined(ts.Unknown(0.5), ts.Unknown(0.5), ts.Unknown(1.0))
    fit = ts.fit(unknown, closed()[0], engine="analytic")
    for found, truth in zip(fit.parameters.values(), (1.0, 2.0, 0.4), strict=True):
        assert abs(found.value - truth) < min(0.03 * truth, 3.5 * found.std)
    assert fit.warnings == ()


@slow
def test_numbers_that_imitate_each_other_are_undetermined():
    both = material(ts.Unknown(0.5), ts.Unknown(2.0))
    fit = ts.fit(ts.Stack([ts.Layer(28, both)], width=20), closed()[0], engine="analytic")
    assert {found.status for found in fit.parameters.values()} == {"undetermined"}


def test_the_fem_engines_fields_and_each_side_of_a_contact():
    readings, points, truth = closed()
    result = ts.backward(joined(), readings, 7)
    check(result, readings, points, truth)
    field = result.initial
    nodes = field.function_space.tabulate_dof_coordinates()[:, :2]
    off = np.abs(nodes[:, 0] - 14) > 1e-9
    assert_allclose(field.x.array.real[off], result.sample(nodes[off], 1), atol=1e-6)
    assert_allclose(result.modes.project(field), result.coefficients(1), atol=0.01)
    joint = np.column_stack([np.full(9, 14.0), np.linspace(1, 19, 9)])
    for side, nudge in ((None, -1e-6), ("slow", 1e-6)):
        assert_allclose(result.sample(joint, 1, side=side), result.sample(joint + [nudge, 0], 1))  # noqa: RUF005
    assert np.abs(result.sample(joint, 1) - result.sample(joint, 1, side="slow")).max() > 0.1


def test_a_part_of_a_closed_body():
    readings, points, truth = closed()
    seen = readings.points[:, 1] < 9
    part = ts.Readings(readings.points[seen], readings.values[seen], times=readings.times[seen])
    result, own = ts.backward(joined(), part, 7, engine="analytic"), points[:, 1] < 9
    check(result, part, points[own], truth[own], 0.4)
    far = points[:, 1] > 15
    assert rms(result.error(points[far], 1)) > rms(result.sample(points[far], 1) - truth[far]) / 2


@slow
def test_a_coated_block_filmed_on_its_coat():
    def block(coat):
        return ts.Stack(
            [ts.Layer(2, material(coat)), ts.Layer(6, material(2))], width=14, height=12
        )

    heat = spots(block(0.3).bounds, 0, (1, 2))
    readings, *rest = filmed(
        block(0.3),
        lambda x: 20 + heat(x) * np.exp(-((x[0] / 0.8) ** 2)),
        [6, 14, 12],
        lambda p: p[:, 0] < 0.2,
    )
    check(ts.backward(block(0.3), readings, 7, engine="analytic"), readings, *rest, 0.1)
    (found,) = ts.fit(block(ts.Unknown(0.5)), readings, engine="analytic").parameters.values()
    assert found.value == pytest.approx(0.3, rel=0.05)


@slow
def test_a_block_with_its_layers_side_by_side():
    block = ts.Stack([ts.Layer(8, material(1)), ts.Layer(8, material(0.3))], width=12, height=6)
    heat = spots(block.bounds, 0)
    readings, *rest = filmed(
        block, lambda x: 20 + heat(x) * np.exp(-(x[2] ** 2)), [8, 12, 10], lambda p: p[:, 2] < 0.4
    )
    result = ts.backward(block, readings, 7, engine="analytic")
    check(result, readings, *rest)
    assert "side by side" in " ".join(result.warnings)
