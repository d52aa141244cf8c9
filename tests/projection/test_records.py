"""A few sensors over time: the loads' past, heat that the model lacks, and a declared beginning."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import fits, imperfect
from benchmarks.fits import ALUMINIUM, STEEL
from tests.bodies import noisy, rms
from tests.tiers import fault, quick

TIMES = np.arange(0, 3001, 5.0)
WAVES = ts.Schedule(TIMES, 20 + 10 * np.sin(TIMES / 37) + 5 * np.sin(TIMES / 200))
BAR = ts.Stack([ts.Layer(0.1, STEEL)], walls={"left": ts.Wall(temperature=WAVES)})
STARTS = range(600, 2500, 300)


@cache
def record():
    return fits.record(BAR, lambda x: 20 + 0 * x[0], 3000, 600, [0.03])


def recovered(discrepancy, body=BAR):
    """Yield each run's error at the sensor, its bar, and its result."""
    true = replace(record(), values=record().values + discrepancy(record().times))
    for start in STARTS:
        window = (start + 100, start + 500)
        readings = fits.noisy(true, 0.02, start)
        result = ts.backward(body, readings, 500, window=window, engine="analytic")
        point, truth = true.points[:1], true.values[np.isclose(true.times, start)]
        yield (result.sample(point, start) - truth)[0], result.error(point, start)[0], result


@pytest.mark.parametrize("as_function", quick([False, True], 0))
def test_the_loads_past_gives_a_start_far_under_the_noise(as_function):
    wall = ts.Wall(temperature=lambda t: 20 + 10 * np.sin(t / 37) + 5 * np.sin(t / 200))
    body = replace(BAR, walls={"left": wall}) if as_function else BAR
    errors, _, results = zip(*recovered(np.zeros_like, body), strict=True)
    assert rms(np.array(errors)) < 0.01
    assert not any(result.warnings or result.model_error for result in results)


def test_a_function_that_is_defined_only_over_the_run_still_serves():
    def wall(time):
        return 20 + 0 * (time - 1000) ** 0.5

    body = replace(BAR, walls={"left": ts.Wall(temperature=wall)})
    readings = ts.Readings(np.full(601, 0.03), noisy(20 + 0 * TIMES, 0.02), times=TIMES)
    result = ts.backward(body, readings, 500, window=(1100, 1500), engine="analytic")
    assert result.sample([0.03], 1000) == pytest.approx(20, abs=0.05)


DISCREPANCIES = {
    "an offset": (lambda t: 0.5 + 0 * t, 0.02),
    "a large offset": (lambda t: 30 + 0 * t, 0.05),
    "a slow wave": (lambda t: np.sin(t / 300), 0.1),
}


@pytest.mark.parametrize("name", quick(DISCREPANCIES, 0, 2))
def test_heat_that_the_model_lacks_is_part_of_the_result(name):
    discrepancy, limit = DISCREPANCIES[name]
    errors, bars, results = zip(*recovered(discrepancy), strict=True)
    assert rms(np.array(errors)) < limit
    assert 0.5 < rms(np.array(bars)) / rms(np.array(errors)) < 4
    sizes = [rms(discrepancy(np.linspace(start + 100, start + 500))) for start in STARTS]
    assert_allclose([result.model_error for result in results], sizes, atol=0.5 * max(sizes))
    assert_allclose([result.residual for result in results], 0.02, atol=0.005)


def test_something_unmodelled_just_before_the_start_is_still_recovered():
    case = imperfect.trial("logger", "none", 1)
    late, places = case.readings, np.unique(case.readings.points)
    before = np.repeat(np.arange(-200.0, -1), len(places))
    readings = ts.Readings(
        np.r_[np.resize(places, len(before)), late.points[:, 0]],
        np.r_[noisy(20 + 0 * before, 0.03), late.values],
        times=np.r_[before, late.times],
    )
    result = ts.backward(case.setting.stack, readings, 24, window=(0, None), engine="analytic")
    assert rms(result.sample(case.points, 0) - case.truth) < 1.5 * imperfect.best_cutoff(case)


def test_the_hold_out_has_the_runs_own_gap_and_the_best_simple_answer():
    times = np.arange(100.0, 201)
    ramp = ts.Readings(np.full(101, 0.05), noisy(20 + 0.1 * times, 0.01), times=times)
    rod = ts.Stack([ts.Layer(0.1, STEEL)])
    for gap, used in [(2, 2), (60, 60), (90, 67)]:
        check = ts.backward(rod, ramp, 100 + gap, engine="analytic").holdout
        assert check.gap == pytest.approx(used)
        assert check.nearest == pytest.approx(0.1 * used, rel=0.12)
        assert (check.best_simple, check.best_simple_error < 0.05) == ("line", True)
    driven = next(recovered(np.zeros_like))[2].holdout
    assert driven.best_simple in ("walls", "bias")


def pressed(levels):
    """Two metals brought together at t = 0, one of them cooled."""
    walls = {"right": ts.Wall(heat_transfer_coefficient=2e3, ambient=5)}
    stack = ts.Stack([ts.Layer(0.02, STEEL, source=2e5), ts.Layer(0.02, ALUMINIUM)], walls=walls)
    points, states = ts.simulate(stack, lambda x: np.where(x[0] < 0.02, *levels), 60, steps=240)
    times = np.arange(1, 241) / 4
    readings = ts.Readings(points[[-1] * 240], noisy(states[:, -1], 0.05), times=times)
    return stack, readings, points, states


@pytest.mark.parametrize("temperature", [80, [80, 20]])
def test_a_declared_beginning_gives_what_the_sensor_cannot_see(temperature, engine):
    stack, readings, points, states = pressed(np.broadcast_to(temperature, 2))
    options = {"window": (20, None), "engine": engine}
    result = ts.backward(stack, readings, 58, initial=ts.Initial(temperature, time=0), **options)
    assert_allclose(result.sample(points, 2), states[7], atol=0.05)
    undeclared = ts.backward(stack, readings, 58, **options)
    assert rms(result.error(points, 2)) < min(0.5, rms(undeclared.error(points, 2)) / 3)


def test_a_wrong_beginning_is_overruled_and_said():
    stack, readings, points, states = pressed([80, 20])
    options = {"window": (10, None), "engine": "analytic"}
    result = ts.backward(stack, readings, 52, initial=ts.Initial(20, time=0), **options)
    error = result.sample(points, 8) - states[31]
    assert abs(error[-1]) < 1
    assert rms(error) < 3 * rms(result.error(points, 8))


@fault("the jump is held to 6e-6, but the bars allow for an event and are 500 times that")
def test_a_declared_jump_that_the_modes_cannot_hold_is_in_the_bars():
    stack, readings, points, _ = pressed([80, 20])
    result = ts.backward(stack, readings, 60, initial=ts.Initial([80, 20], 0), engine="analytic")
    error = result.sample(points, 0) - np.where(points[:, 0] < 0.02, 80, 20)
    assert 0.5 < rms(result.error(points, 0)) / rms(error) < 2


def test_a_declared_jump_is_held_whole():
    stack, readings, points, _ = pressed([80, 20])
    result = ts.backward(stack, readings, 60, initial=ts.Initial([80, 20], 0), engine="analytic")
    error = result.sample(points, 0) - np.where(points[:, 0] < 0.02, 80, 20)
    assert rms(error) < rms(result.error(points, 0)) < 0.01


def test_a_steady_beginning(engine):
    flux = ts.Schedule([0, 10, 10.01, 60], [5e4, 5e4, 0, 0])
    walls = {"left": ts.Wall(flux=flux), "right": ts.Wall(temperature=10)}
    stack, x = ts.Stack([ts.Layer(0.03, STEEL)], walls=walls), np.linspace(0, 0.03, 7)

    def steady(x):
        return 10 + 5e4 / 45 * (0.03 - x[0])

    exact = fits.record(stack, steady, 60, 6000, [0.025])
    readings = fits.noisy(exact, 0.1, 0)
    options = {"window": (50, None), "initial": ts.Initial("steady", 0), "engine": engine}
    assert_allclose(ts.backward(stack, readings, 55, **options).sample(x, 5), steady([x]), atol=0.1)


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        (lambda: ts.Initial("warm"), 'a list or "steady"'),
        (lambda: ts.Initial(np.nan), "must be finite"),
        (lambda: ts.Initial([1, 2, 3]), "lists 3 temperatures, but the body has 1"),
        (lambda: ts.Initial(20, time=2600), "before the initial condition at t = 2600"),
        (lambda: ts.Initial(20, time="noon"), "must be a number here"),
        (lambda: ts.Initial(20, time=-50), "covers t = 0 to 3000"),
        (lambda: 20, "must be an Initial"),
    ],
)
def test_a_bad_beginning_is_refused(initial, words):
    with pytest.raises(ts.InputError, match=words):
        ts.backward(BAR, record(), 500, window=(2600, None), initial=initial(), engine="analytic")


def test_there_is_no_hold_out_if_the_hidden_sensor_is_not_read_again_soon():
    """There would be no nearest reading to compare with."""
    readings = ts.Readings([0.02, 0.05, 0.02], [20.0, 21.0, 20.5], times=[10.0, 12.0, 30.0])
    result = ts.backward(BAR, readings, 22, engine="analytic")
    assert result.holdout is None
    assert "nan" not in " ".join(result.warnings).split()


@pytest.mark.parametrize("seed", quick(range(60), *range(20)))
def test_the_fewest_and_dullest_readings_give_finite_figures(seed):
    rng = np.random.default_rng(seed)
    count, walls = rng.integers(1, 8), [{}, {"left": ts.Wall(temperature=3)}][rng.integers(2)]
    points = rng.choice([0.02, 0.05, 0.1, rng.uniform(0.01, 0.1)], count)
    values = rng.choice([0, 3, 300]) + rng.choice([0, 1e-9, 1]) * rng.normal(size=count)
    times = [None, rng.integers(1, 4, count) * 10.0][rng.integers(2)]
    readings = ts.Readings(points, values, times=times)
    duration = rng.choice([30, 31, 1e3, 1e7])
    result = ts.backward(replace(BAR, walls=walls), readings, duration, engine="analytic")
    assert np.isfinite(result.draws([0, 0.04], result.start, 3)).all()
    assert (result.error([0.04], result.start) >= 0).all()
