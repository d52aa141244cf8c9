"""Starts of a few modes are kept, however far they have decayed, and faults are not taken back."""

import numpy as np
import pytest

import twoslab_fem as ts
from benchmarks.waves import STANDING, Waves
from tests.bodies import HELD, UNIT, noisy, rms
from tests.tiers import fault, marked

X = np.linspace(0, np.pi, 400)
INSULATED = ts.Stack([ts.Layer(np.pi, UNIT)])


def held_at(level):
    wall = ts.Wall(temperature=level)
    return ts.Stack([ts.Layer(np.pi, UNIT)], walls={"left": wall, "right": wall})


@pytest.mark.parametrize(("number", "decay"), [(1, 6), (1, 14), (3, 9), (10, 12), (60, 12)])
@pytest.mark.parametrize(
    ("rod", "wave", "level"),
    [(INSULATED, np.cos, 0), (INSULATED, np.cos, 20), (held_at(0.0), np.sin, 0)],
    ids=["insulated", "on a level", "held"],
)
def test_one_mode_at_ten_times_the_noise(rod, wave, level, number, decay, engine):
    start = 2**0.5 * wave(number * X)
    values = level + np.exp(-decay) * noisy(start, 0.1)
    result = ts.backward(rod, (X, values), decay / number**2, engine=engine)
    assert rms(result.sample(X, 0) - level - start) < 0.02
    assert not result.warnings


SLOWEST = fault(
    "between walls that are held away from zero, the slowest mode passes for their error"
)


@pytest.mark.parametrize("number", [marked(SLOWEST, 1), 3])
def test_one_mode_between_warm_walls(number):
    start = 30 * np.sin(number * X)
    values = 20 + np.exp(-9) * noisy(start, 2)
    result = ts.backward(held_at(20.0), (X, values), 9 / number**2, engine="analytic")
    assert rms(result.sample(X, 0) - 20 - start) < 0.02 * rms(start)


def test_one_mode_in_a_record():
    places, times = np.array([0.3, 1.1, 1.9, 2.9]), np.linspace(1, 1.3, 100)
    values = noisy(np.outer(np.exp(-9 * times), np.cos(3 * places)), 0.1 * np.exp(-9))
    record = ts.Readings(np.tile(places, 100), values.ravel(), times=times.repeat(4))
    result = ts.backward(INSULATED, record, 1.3, engine="analytic")
    assert rms(result.sample(X, 0) - np.cos(3 * X)) < 0.05


WIDE = fault("T_error allows for faster modes, which the data cannot show to be absent")


@pytest.mark.parametrize("number", [1, 2, 3, marked(WIDE, 5), marked(WIDE, 9)])
@pytest.mark.parametrize("rod", [held_at(0.0), held_at(20.0)], ids=["unloaded", "loaded"])
def test_the_bars_of_one_mode_beside_many_that_are_empty(rod, number):
    level, start, errors, bars = rod.walls["left"].temperature, np.sin(number * X), [], []
    for seed in range(5):
        values = np.random.default_rng(seed).normal(level + np.exp(-0.05 * number**2) * start, 1e-3)
        result = ts.backward(rod, (X, values), 0.05, engine="analytic")
        errors.append(result.sample(X, 0) - level - start)
        bars.append(result.error(X, 0))
    assert 1 / 2 < rms(np.array(bars)) / rms(np.array(errors)) < 2


SQUARE = fault("a square wave whose overtones have faded gives the very data of one mode")


@pytest.mark.parametrize("decay", [marked(SQUARE, 1.5), 4])
def test_the_bars_of_a_square_wave(decay):
    values = noisy(4 / np.pi * np.exp(-decay) * np.cos(5 * X), 0.01 * np.exp(1.5 - decay))
    result = ts.backward(INSULATED, (X, values), decay / 25, engine="analytic")
    assert rms(result.sample(X, 0) - np.sign(np.cos(5 * X))) < 4 * rms(result.error(X, 0))


def test_a_step_of_which_few_modes_are_left_is_not_taken_for_waves():
    numbers = np.arange(1, 40)
    sizes = 2 / np.pi * np.sin(1.2 * numbers) / numbers * np.exp(-0.6 * numbers**2)
    values = noisy(1.2 / np.pi + np.cos(np.outer(X, numbers)) @ sizes, 1e-3)
    result = ts.backward(INSULATED, (X, values), 0.6, engine="analytic")
    assert rms(result.sample(X, 0) - (X < 1.2)) < 3 * rms(result.error(X, 0))


@pytest.mark.parametrize("standing", [STANDING, 20 * STANDING])
def test_drawn_starts_of_one_to_three_modes(standing):
    ratios = np.array([Waves.drawn(seed, standing).figures()[0] for seed in range(40)])
    assert np.median(ratios) < 1.05
    assert np.mean(ratios < 2) >= 0.95


@pytest.mark.parametrize("decay", [12, 16, 25])
@pytest.mark.parametrize("size", [0.05, 0.2, 2])
def test_a_missing_source_is_not_taken_for_a_start(decay, size):
    """Its steady state is a parabola, which is all but the slowest mode."""
    values = noisy(20 + size * X * (np.pi - X) / 2.5, 0.05)
    result = ts.backward(held_at(20.0), (X, values), decay, engine="analytic")
    assert rms(result.sample(X, 0) - 20) < 2 * size


@pytest.mark.parametrize("stripe", [7, 8, 11])
def test_a_faint_stripe_beside_a_true_wave_is_not_taken_back(stripe):
    start = 10 * np.cos(2 * X)
    values = noisy(np.exp(-1) * start + 0.03 * np.cos(stripe * X), 0.05)
    result = ts.backward(INSULATED, (X, values), 0.25, engine="analytic")
    assert rms(result.sample(X, 0) - start) < rms(values - start)


def test_a_rule_that_keeps_no_mode_says_so():
    rod = ts.Stack([ts.Layer(np.pi, UNIT)], walls={"left": HELD, "right": HELD})
    data, options = (X, noisy(np.sin(X) / np.e, 1e-6)), {"sigma": 1e-6, "engine": "analytic"}
    result = ts.backward(rod, data, 1, rule="paper", **options)
    assert result.modes_kept == 0
    assert "keeps no mode that decays" in " ".join(result.warnings)
    assert not ts.backward(rod, data, 1, **options).warnings
