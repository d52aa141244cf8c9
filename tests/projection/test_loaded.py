"""Loads beside the statistics, each with the right answer from a closed form or `simulate`."""

from functools import cache

import numpy as np
import pytest
from scipy.special import erf, erfc

import twoslab_fem as ts
from tests.bodies import UNIT, material, noisy, rms
from tests.tiers import quick
from twoslab_fem.arrays import grid_points

DURATION, NOISE = 5e-4, 0.005
PIXELS = grid_points([(np.arange(count) + 0.5) / 100 for count in (100, 80)])
DEPTH = PIXELS[:, 0] / (4 * DURATION) ** 0.5
IERFC = np.exp(-(DEPTH**2)) / np.pi**0.5 - DEPTH * erfc(DEPTH)
# Each wall, and what it adds to a half space (Carslaw and Jaeger's repeated error functions).
WALLS = {
    "quench": (ts.Wall(temperature=32), 12 * erfc(DEPTH)),
    "flux": (ts.Wall(flux=250), 500 * DURATION**0.5 * IERFC),
    "ramp": (
        ts.Wall(temperature=ts.Schedule([0, DURATION], [20, 32])),
        12 * (erfc(DEPTH) - 2 * DEPTH * IERFC),
    ),
}


def spots(time, points=PIXELS):
    """Gaussian spots on an endless plate, far from the walls of ours."""
    centres = np.random.default_rng(5).uniform(0.2, [0.8, 0.6], (12, 1, 2))
    variance = 0.025**2 + 2 * time
    squares = ((points - centres) ** 2).sum(axis=2)
    return 20 + 4 * 0.025**2 / variance * np.exp(-squares / 2 / variance).sum(axis=0)


@cache
def frame(name, dead=0.0, engine="analytic"):
    wall, rise = WALLS[name]
    plate = ts.Stack([ts.Layer(1, UNIT)], width=0.8, walls={"left": wall})
    alive = np.random.default_rng(6).random(len(PIXELS)) >= dead
    values = noisy(spots(DURATION) + rise, NOISE)
    result = ts.backward(plate, (PIXELS[alive], values[alive]), DURATION, engine=engine)
    return result, rms(result.sample(PIXELS, 0) - spots(0))


@pytest.mark.parametrize("name", quick(["quench", "flux"], 0))
def test_a_tenth_of_the_pixels_dead_costs_little_under_a_wall_load(name):
    result, error = frame(name, 0.1, "fem")
    assert error < 1.5 * frame(name)[1]
    assert not result.model_error


@pytest.mark.parametrize("route", quick(["separable", "lanczos", "modes"], 0))
def test_a_strong_quench_with_many_pixels_missing_costs_little(route):
    """The step is 40,000 times the noise. Points that are shaken off their grid leave the route."""
    rng = np.random.default_rng(6)
    points = PIXELS[rng.random(len(PIXELS)) > 0.15]
    if route != "separable":
        points = points + rng.uniform(-1e-5, 1e-5, points.shape)
    plate = ts.Stack([ts.Layer(1, UNIT)], width=0.8, walls={"left": ts.Wall(temperature=220)})
    values = spots(DURATION, points) + 200 * erfc(points[:, 0] / (4 * DURATION) ** 0.5)
    engine = "fem" if route == "lanczos" else "analytic"
    result = ts.backward(plate, (points, noisy(values, NOISE)), DURATION, engine=engine)
    assert result.route == route
    assert result.sigma == pytest.approx(NOISE, rel=0.1)
    assert rms(result.sample(PIXELS, 0) - spots(0)) < 1.3 * frame("quench")[1]


@pytest.mark.parametrize("route", ["film", "lanczos"])
def test_a_level_far_from_the_ambient_is_not_taken_for_noise(route):
    loss, points = 40, PIXELS[np.random.default_rng(6).random(len(PIXELS)) > 0.1]
    if route == "lanczos":
        points = points + np.random.default_rng(0).uniform(-1e-3, 1e-3, points.shape)
    plate = ts.Stack([ts.Layer(1, UNIT, loss_coefficient=loss, ambient=-30)], width=0.8)
    later = -30 + (spots(DURATION, points) + 30) * np.exp(-loss * DURATION)
    result = ts.backward(plate, (points, noisy(later, NOISE)), DURATION)
    assert result.route == route
    assert result.sigma == pytest.approx(NOISE, rel=0.2)
    assert rms(result.sample(PIXELS, 0) - spots(0)) < 0.1


def test_a_ramped_wall_is_not_taken_for_noise():
    result, error = frame("ramp")
    assert result.sigma == pytest.approx(NOISE, rel=0.1)
    assert error / 3 < rms(result.error(PIXELS, 0)) < 3 * error


def test_a_quench_in_a_later_frame():
    duration, x = 3e-3, np.linspace(0, 1, 240)
    rod = ts.Stack([ts.Layer(1, UNIT)], walls={"left": ts.Wall(temperature=15)})
    gentle = 15 + 2 * np.sin(np.pi * x / 2) * np.exp(-(np.pi**2) / 4 * duration)
    quenched = 15 + 45 * erf(x / (4 * duration) ** 0.5)
    frames = noisy(np.array([gentle, quenched]), 0.01)
    found = ts.backward_frames(rod, x, frames, duration, cutoff=700, engine="analytic")
    assert rms(found.initial[1] - 60) < 0.05


def test_a_flash_on_a_disc_that_cools_on_both_faces():
    def disc(conductivity, h):
        walls = {name: ts.Wall(heat_transfer_coefficient=h) for name in ("left", "right")}
        return ts.Stack([ts.Layer(2.5, material(conductivity))], walls=walls)

    def flash(x):
        return 400.0 * (x[0] < 0.025)

    points, states = ts.simulate(disc(1.1, 0.07), flash, 5, cells=100, steps=1000)
    times = np.arange(1, 1001) / 200
    rear = ts.Readings(np.full(1000, points[-1, 0]), noisy(states[:, -1], 0.03), times=times)
    fit = ts.fit(disc(ts.Unknown(1), ts.Unknown(0.02)), rear, engine="analytic")
    found = fit.parameters["layer.1.conductivity"]
    assert found.status == "determined"
    assert abs(found.value - 1.1) < 3 * found.std < 0.05


def test_exact_data_under_a_varying_wall_need_few_modes():
    wall = ts.Wall(temperature=ts.Schedule([0, 0.05, 0.1], [0, 1, 0]))
    rod, x = ts.Stack([ts.Layer(1, UNIT)], walls={"left": wall}), np.linspace(0, 1, 400)
    ahead = ts.forward(rod, lambda x: np.sin(np.pi * x[0] / 2), 0.1, engine="analytic")
    assert len(ts.backward(rod, (x, ahead.sample(x, 0.1)), 0.1, engine="analytic").modes) < 100
