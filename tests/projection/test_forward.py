from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import (
    COPPER,
    HELD,
    MOLY,
    PLATE,
    SLABS,
    bump,
    joint,
    kink,
    material,
    rms,
    spot,
    truncation,
)
from tests.tiers import quick
from twoslab_fem.arrays import grid_points


def zero(x):
    return 0 * x[0]


def test_nafems_t3(engine):
    bar = ts.Layer(0.1, ts.Material(35, density=7200, specific_heat=440.5))
    end = ts.Wall(temperature=lambda t: 100 * np.sin(np.pi * t / 40))
    result = ts.forward(
        ts.Stack([bar], walls={"left": HELD, "right": end}), zero, 32, engine=engine
    )
    assert result.sample([0.08], 32)[0] == pytest.approx(36.6, abs=0.01)


@pytest.mark.parametrize("width", [None, 1])
def test_a_steady_flux_jumps_by_q_times_r(width, engine):
    walls = {"left": ts.Wall(flux=3), "right": ts.Wall(heat_transfer_coefficient=2, ambient=20)}
    result = ts.forward(joint(0.4, width=width, walls=walls), zero, 1e4, engine=engine)
    point = [[0, 0.3]] if width else [0]
    hot, cool = (result.sample(point, 1e4, side=side)[0] for side in (1, 2))
    assert hot - cool == pytest.approx(3 * 0.4, rel=1e-8)
    assert cool == pytest.approx(20 + 3 / 2 + 3 / 1.05, rel=1e-8)


def test_an_insulated_body_keeps_its_heat(engine):
    result = ts.forward(joint(0.3), lambda x: 1.0 * (x[0] < 0), 200, engine=engine)
    mean = COPPER.capacity / (COPPER.capacity + MOLY.capacity)
    assert_allclose(result.sample([-1, 0, 1], 200), mean, 1e-11)


LOADED = {
    "source in one slab": replace(PLATE, layers=[ts.Layer(1, COPPER, source=9), ts.Layer(1, MOLY)]),
    "side flux": replace(PLATE, walls={"top": ts.Wall(flux=2), "left": ts.Wall(temperature=0)}),
    "schedule": joint(0.2, walls={"left": ts.Wall(flux=ts.Schedule([0, 0.1, 1], [0, 5, -4]))}),
    "ambient": joint(0.2, walls={"right": ts.Wall(heat_transfer_coefficient=5, ambient=np.cos)}),
}


@pytest.mark.parametrize("name", quick(LOADED, 1, 2, 3))
def test_against_time_stepping(name, engine):
    stack = LOADED[name]
    points, states = ts.simulate(stack, spot, 0.2, cells=24 if stack.width else 200)
    result = ts.forward(stack, spot, 0.2, engine=engine)
    assert_allclose(result.sample(points, 0.2), states[-1], atol=1e-4)


@pytest.mark.parametrize("width", quick([None, 1], 0))
def test_a_manufactured_solution_both_ways(width, engine):
    # T = cos(πx) cos(πy) sin(3t + 1) + t has no flux at the walls or at the interface.
    stack, across = joint(0, width=width), np.pi * bool(width)

    def exact(x, t):
        return np.cos(np.pi * x[0]) * np.cos(across * x[1]) * np.sin(3 * t + 1) + t

    def source(x, t):
        shape = np.cos(np.pi * x[0]) * np.cos(across * x[1])
        capacity = np.where(x[0] < 0, COPPER.capacity, MOLY.capacity)
        conduction = np.where(x[0] < 0, 3.42, 1.05) * (np.pi**2 + across**2) * np.sin(3 * t + 1)
        return capacity * (3 * shape * np.cos(3 * t + 1) + 1) + conduction * shape

    x = np.random.default_rng(0).random((3, 50)) * [[2], [1], [0]] - [[1], [0], [0]]
    points, modes = x[: stack.dimension].T, ts.compute_modes(stack, count=150, engine=engine)
    ahead = ts.forward(modes, lambda x: exact(x, 2), 0.05, source=source, start=2)
    back = ts.backward(modes, lambda x: exact(x, 2.05), 0.05, source=source, start=2, cutoff=300)
    tolerance = 1.1 * truncation(back, lambda x: exact(x, 2), points)
    assert tolerance < 3e-3
    assert rms(ahead.sample(points, 2.05) - exact(x, 2.05)) < tolerance
    for time in (2, 2.02):
        assert rms(back.sample(points, time) - exact(x, time)) < tolerance


def test_a_uniform_source_heats_without_bound(engine):
    stack = ts.Stack([ts.Layer(2, material(1, 4), source=6)])
    assert_allclose(ts.forward(stack, zero, 1e6, engine=engine).sample([0, 2], 1e6), 1.5e6, 1e-10)


def test_readings_as_the_initial_field(engine):
    points, states = ts.simulate(SLABS, bump, 0.5)
    result = ts.forward(SLABS, (points, bump(points.T)), 0.5, engine=engine)
    # Readings a step h apart fix each integral to about h²/24.
    assert_allclose(result.sample(points, 0.5), states[-1], atol=0.025**2 / 24)
    assert not result.warnings


def test_sparse_readings_and_too_few_modes_are_warned_of():
    sparse = ts.forward(SLABS, ([-4, 0, 2], [1, 5, 2]), 0.1, engine="analytic")
    assert "too sparse" in " ".join(sparse.warnings)
    few = ts.forward(SLABS, kink, 0.01, cutoff=1.2, engine="analytic")
    assert "4 modes are too few" in " ".join(few.warnings)


def test_four_modes_and_their_residual_modes_hold_a_kink(engine):
    points, states = ts.simulate(SLABS, kink, 0.01, cells=2000)
    few = ts.forward(ts.compute_modes(SLABS, count=4, engine=engine), kink, 0.01)
    assert not few.warnings
    assert_allclose(few.sample(points, 0.01), states[-1], atol=2e-5)


def test_a_schedule_must_cover_the_run():
    with pytest.raises(ts.InputError, match="extend the table"):
        ts.forward(LOADED["schedule"], zero, 2, engine="analytic")


def test_a_graded_grid_with_a_dead_point_keeps_its_heat():
    plate = ts.Stack([ts.Layer(1, material(1, 1))], width=1)
    points = np.delete(grid_points([np.linspace(0, 1, 60) ** 1.5] * 2), 700, axis=0)
    result = ts.forward(plate, (points, 1.0 * (points[:, 0] < 0.1)), 3, engine="analytic")
    assert result.sample([[0.5, 0.5]], 3)[0] == pytest.approx(0.1, abs=0.003)
