"""Wrong models and coloured noise: a sample of the benchmark's suite, and each mechanism alone."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

import twoslab_fem as ts
from benchmarks import imperfect
from tests.bodies import SLABS, UNIT, bump, kink, material, noisy, rms
from tests.meshes import function, interval, two_slabs
from tests.tiers import fault, quick, slow

STEEL = material(45, 3.7e6)
SEEDS = {"rod": 3, "logger": 2, "frame": 1, "scattered": 1}


@cache
def scores_of(name):
    return [
        s for f in imperfect.faults(name) for s in imperfect.scores(name, f, range(SEEDS[name]))
    ]


@pytest.mark.parametrize("name", quick(SEEDS, 0))
def test_near_the_best_cutoff_with_honest_error_bars(name):
    scores, seeds = scores_of(name), SEEDS[name]
    best = [score.over_best for score in scores]
    assert np.median(best) <= 1.15
    assert max(best) <= 3
    trivial = sorted(score.over_trivial for score in scores)
    assert trivial[-1 - (name == "scattered")] < 1
    assert trivial[-1] < 1.1
    assert np.median([score.covered for score in scores]) >= 0.9
    assert np.median([score.width for score in scores]) <= 3
    assert not any(score.warned for score in scores[:seeds])


@slow
def test_scattered_readings_never_lose_to_the_measurement():
    assert max(score.over_trivial for score in scores_of("scattered")) < 1


def test_the_error_is_sized_and_placed_and_a_sigma_is_no_licence(engine):
    case = imperfect.trial("frame", "emissivity", 1)
    result = ts.backward(case.setting.stack, case.readings, 0.8, sigma=0.03, engine=engine)
    assert result.model_error_place == "along the joint at x = 0.035"
    assert 0.015 < result.model_error < 0.3
    assert "model error" in result.warnings[0]
    assert rms(result.sample(case.points, 0) - case.truth) < 1.5 * imperfect.best_cutoff(case)
    frames = ts.backward_frames(
        result.modes, case.points, [case.readings.values] * 2, 0.8, sigma=0.03
    )
    assert_allclose(frames.initial[1], result.sample(case.points, 0), atol=1e-7)


def test_a_field_from_a_wrong_model():
    wrong = replace(
        SLABS, layers=[replace(SLABS.layers[0], contact_resistance=0.02), SLABS.layers[1]]
    )
    points, states = ts.simulate(wrong, bump, 0.1)
    mesh = interval(400, -5, 3)
    field = function(mesh, lambda x: noisy(np.interp(x[0], points[:, 0], states[-1]), 1e-4))
    result = ts.backward(two_slabs(mesh), field, 0.1)
    assert result.model_error > 0
    assert rms(result.sample(points, 0) - bump(points.T)) < rms(states[-1] - bump(points.T)) / 3


@pytest.mark.parametrize("waves", [2, 5, 9])
@pytest.mark.parametrize("sigma", [0, 1e-6, 1e-4])
@pytest.mark.parametrize("width", [None, 2])
def test_a_periodic_state_is_not_taken_for_error(width, sigma, waves):
    stack, across = ts.Stack([ts.Layer(np.pi, UNIT)], width=width), np.pi * bool(width)
    points = np.random.default_rng(0).uniform(*stack.bounds.T, (1500, stack.dimension))
    wave = np.cos(waves * points[:, 0]) * np.cos(across * points[:, -1])
    later = noisy(5 + np.exp(-0.05 * (waves**2 + across**2)) * wave, sigma)
    result = ts.backward(stack, (points, later), 0.05, engine="analytic")
    assert rms(result.sample(points, 0) - 5 - wave) < 1e-9 + 30 * sigma
    assert not result.model_error


@pytest.mark.parametrize(("waves", "sigma"), list(product([3, 7, 12], [0, 1e-4])))
def test_a_periodic_state_on_a_grid(waves, sigma):
    x = np.linspace(0, np.pi, 500)
    later = noisy(5 + np.exp(-0.05 * waves**2) * np.cos(waves * x), sigma)
    result = ts.backward(ts.Stack([ts.Layer(np.pi, UNIT)]), (x, later), 0.05, engine="analytic")
    assert_allclose(result.sample(x, 0), 5 + np.cos(waves * x), atol=1e-7 + 600 * sigma)
    assert not result.warnings


@pytest.mark.parametrize("bath", [0, 35])
def test_a_quench(bath, engine):
    rod, x = (
        ts.Stack([ts.Layer(0.08, STEEL)], walls={"left": ts.Wall(temperature=bath)}),
        np.linspace(0, 0.08, 120),
    )
    later = bath + (150 - bath) * erf(x / (4 * 45 / 3.7e6 * 7) ** 0.5)
    result = ts.backward(rod, (x, noisy(later, 0.05)), 7, engine=engine)
    assert_allclose(result.sample(x, 0), 150, atol=0.1)
    assert not result.warnings
    result = ts.backward(rod, (x, noisy(bath + 0 * x, 0.05)), 5000, engine=engine)
    assert_allclose(result.sample(x, 0), bath, atol=1e-6)
    assert "nothing of the start survives" in result.warnings[0]
    assert result.error([0.08], 0) > 150


@pytest.mark.parametrize("seed", range(10))
def test_a_steady_record_stays_steady(seed):
    readings = ts.Readings(
        np.full(150, 0.003), noisy(np.full(150, 31.0), 0.02, seed), times=np.arange(150)
    )
    result = ts.backward(ts.Stack([ts.Layer(0.012, STEEL)]), readings, 190, engine="analytic")
    assert_allclose(result.sample([0, 0.012], result.start), 31, atol=0.05)
    assert "little of the start survives" in result.warnings[0]


@fault("the discrepancy recovers the sensors, so a wrong source passes the check")
def test_the_hold_out_check_passes_a_right_model_and_fails_a_wrong_one():
    case = imperfect.trial("logger", "none", 0)
    stack = case.setting.stack
    right = ts.backward(stack, case.readings, 24, engine="analytic")
    assert right.holdout.error < right.holdout.nearest / 3
    heated = replace(stack, layers=[replace(layer, source=3e7) for layer in stack.layers])
    wrong = ts.backward(heated, case.readings, 24, engine="analytic")
    assert wrong.holdout.error > wrong.holdout.nearest == right.holdout.nearest
    assert "the check failed" in wrong.warnings[-1]


def test_a_right_model_passes_the_check_and_a_wrong_one_is_warned_of():
    case = imperfect.trial("logger", "none", 0)
    stack = case.setting.stack
    right = ts.backward(stack, case.readings, 24, engine="analytic")
    assert right.holdout.error < right.holdout.nearest / 3
    heated = replace(stack, layers=[replace(layer, source=3e7) for layer in stack.layers])
    wrong = ts.backward(heated, case.readings, 24, engine="analytic")
    assert wrong.holdout.nearest == right.holdout.nearest
    assert wrong.model_error > 30
    assert "model error" in " ".join(wrong.warnings)
    assert "times the size of what was recovered" in " ".join(wrong.warnings)


def test_the_hold_out_check_fails_if_the_first_readings_break_the_trend():
    case = imperfect.trial("logger", "none", 0)
    readings, gap = case.readings, np.argmax(case.readings.times >= 2 * case.readings.times[0])
    stuck = np.r_[np.resize(readings.values[gap : gap + 5], gap), readings.values[gap:]]
    result = ts.backward(case.setting.stack, replace(readings, values=stuck), 24, engine="analytic")
    assert result.holdout.error > result.holdout.nearest
    assert "the check failed" in result.warnings[-1]


@pytest.mark.parametrize("wrong", imperfect.faults("rod"))
def test_a_part_of_the_body_beats_the_measurement_under_a_fault(wrong):
    case = imperfect.trial("rod", wrong, 0)
    points, values = case.readings.points, case.readings.values
    seen = points[:, 0] < np.quantile(points, 0.7)
    inside = case.points[:, 0] < np.quantile(points, 0.6)
    stack, duration = case.setting.stack, case.setting.duration
    result = ts.backward(stack, (points[seen], values[seen]), duration, engine="analytic")
    miss = result.sample(case.points, 0) - case.truth
    assert result.regularised
    assert rms(miss[inside]) < rms((case.trivial - case.truth)[inside])


def test_an_error_within_epsilon_is_not_amplified_even_if_it_is_all_in_one_mode():
    points, states = ts.simulate(SLABS, kink, 0.1, cells=400, steps=100)
    worst = ts.compute_modes(SLABS, count=20, engine="analytic").sample(points)[:, -1]
    values = states[-1] + 1e-2 * worst / rms(worst) / 8**0.5
    result = ts.backward(SLABS, (points, values), 0.1, epsilon=1e-2, engine="analytic")
    assert result.modes_kept < 20


def test_a_simulation_without_noise_shows_no_model_error():
    points, states = ts.simulate(SLABS, bump, 0.1, cells=100, steps=100)
    assert ts.backward(SLABS, (points, states[-1]), 0.1, engine="analytic").model_error == 0


def test_one_spare_reading_is_too_few_to_tell_the_noise():
    points, states = ts.simulate(SLABS, kink, 0.1, cells=400, steps=100)
    some = np.linspace(0, len(points) - 1, 41).astype(int)
    modes = ts.compute_modes(SLABS, count=40, engine="analytic")
    result = ts.backward(modes, (points[some], noisy(states[-1, some], 1e-3)), 0.1)
    assert "too few readings to estimate their noise" in " ".join(result.warnings)


def test_blurred_noise_is_not_followed_to_the_limit_of_the_modes():
    case = imperfect.trial("block", "blurred", 0)
    result = ts.backward(
        case.setting.stack, case.readings, case.setting.duration, engine="analytic"
    )
    assert result.model_error
    assert "detail beyond" not in " ".join(result.warnings)


@pytest.mark.parametrize("spare", [1, 2, 3])
def test_a_few_spare_readings_that_happen_to_fit_are_not_taken_for_the_noise(spare):
    rod = ts.Stack([ts.Layer(np.pi, UNIT)])
    x = (np.arange(40 + spare) + 0.5) * np.pi / (40 + spare)
    # White noise, but for the waves that the forty modes leave out.
    waves = np.cos(np.outer(x, np.arange(40))) * (2 / len(x)) ** 0.5
    later = np.exp(-0.2) * np.cos(2 * x) + waves @ noisy(np.zeros(40), 0.01) + noisy(0 * x, 1e-4, 1)
    modes = ts.compute_modes(rod, count=40, engine="analytic")
    assert ts.backward(modes, (x, later), 0.05).sigma == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("seed", [0, 2])
def test_near_exact_data_are_used_to_their_last_digits(seed):
    coated = ts.Stack([ts.Layer(0.1, material(0.1, 10)), ts.Layer(1, UNIT)])
    depth, rng = (np.arange(400) + 0.5) / 200, np.random.default_rng(seed)
    x, centres = np.interp(depth, [0, 1, 2], coated.edges), rng.uniform(0, 2, 2)
    start = sum(np.exp(-(((depth - c) / rng.uniform(0.06, 0.15)) ** 2)) for c in centres)
    modes = ts.compute_modes(coated, count=70, engine="analytic")
    waves, decay = modes.sample(x), np.exp(-0.004 * modes.eigenvalues)
    inverse = np.linalg.pinv(waves)
    later = waves @ (decay * (inverse @ start)) + rng.normal(0, 1e-10, 400)
    best = imperfect.rms(np.cumsum(waves * (inverse @ later) / decay, 1) - start[:, None], 0).min()
    assert rms(ts.backward(modes, (x, later), 0.004).sample(x, 0) - start) < 2 * best


@pytest.mark.parametrize("length", [np.pi, 1e-6])
def test_the_cutoff_for_a_lone_spot_is_the_best_one(length):
    x, n = (np.arange(300) + 0.5) * np.pi / 300, np.arange(60)
    waves, decay = np.cos(np.outer(x, n)), np.exp(-0.01 * n**2)
    inverse, scale, ratios = np.linalg.pinv(waves), length / np.pi, []
    modes = ts.compute_modes(ts.Stack([ts.Layer(length, UNIT)]), count=60, engine="analytic")
    for seed in range(20):
        centre, width, digits = np.random.default_rng(seed).uniform([0.6, 0.12, 2], [1.3, 0.3, 4])
        start = np.exp(-(((x - centre) / width) ** 2))
        later = noisy(waves @ (decay * (inverse @ start)), 10**-digits, seed)
        sums = np.cumsum(waves * (inverse @ later) / decay, axis=1)
        result = ts.backward(modes, (scale * x, later), 0.01 * scale**2)
        best = imperfect.rms(sums - start[:, None], 0).min()
        ratios.append(rms(result.sample(scale * x, 0) - start) / best)
    assert np.mean(ratios) < 1.07


def logged(seed, sensors, steps, noise):
    """Return the logger's error, and its check, for so many sensors spread through the wall."""
    setting = imperfect.SETTINGS["logger"]
    start = imperfect.hot_spots(setting, seed)
    points, states = ts.simulate(setting.stack, start, 24, cells=50, steps=steps)
    where, when = np.linspace(0, 149, sensors).astype(int), np.arange(steps // 10, steps + 1)
    readings = ts.Readings(
        np.tile(points[where, 0], len(when)),
        noisy(states[when - 1][:, where].ravel(), noise, seed),
        times=(24 * when / steps).repeat(sensors),
    )
    result = ts.backward(setting.stack, readings, 24, engine="analytic")
    return rms(result.sample(points, 0) - start(points.T)), result.holdout


@slow
@pytest.mark.parametrize("seed", range(3))
def test_twice_the_sensors_still_leave_rows_for_the_times(seed):
    assert logged(seed, 60, 120, 0.03)[0] < 1.25 * logged(seed, 30, 120, 0.03)[0]


def test_the_hold_out_scores_more_than_one_row_of_a_fast_logger():
    # A tenth of the gap of 120 rows, and its first row.
    assert logged(0, 3, 1200, 0.3)[1].readings in (3 * 12, 3 * 13)
