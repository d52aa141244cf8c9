from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import (
    PLATE,
    SLABS,
    SPECTRA,
    THREE_LAYERS,
    UNIT,
    bump,
    joint,
    kink,
    noisy,
    rms,
    spot,
    truncation,
)
from tests.meshes import function, interval, rectangle, two_slabs
from tests.tiers import fault, quick

BODIES = {"slabs": (SLABS, kink, 400), "plate": (PLATE, spot, 30)}
EPSILONS = (1e-2, 1e-4, 1e-6)
RUNS = [(body, rule) for body in BODIES for rule in ("paper", "auto")]


@cache
def error_and_truncation(body, rule, epsilon, engine):
    stack, state, cells = BODIES[body]
    points, states = ts.simulate(stack, state, 0.1, cells=cells, steps=100)
    measured = (points, noisy(states[-1], epsilon / np.ptp(stack.bounds, axis=1).prod() ** 0.5))
    result = ts.backward(stack, measured, 0.1, rule=rule, epsilon=epsilon, engine=engine)
    return rms(result.sample(points, 0) - state(points.T)), truncation(result, state, points)


@pytest.mark.parametrize(("body", "rule"), quick(RUNS, 0, 1))
def test_the_error_falls_with_the_noise(body, rule, engine):
    errors = [error_and_truncation(body, rule, epsilon, engine)[0] for epsilon in EPSILONS]
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize(("body", "rule"), quick(RUNS, 0, 1))
def test_the_error_is_mostly_what_was_cut_off(body, rule, epsilon, engine, request):
    if (body, rule, epsilon) == ("plate", "auto", 1e-2):
        request.applymarker(fault("it keeps 23 modes, of which one is noise: 20 err by 11% less"))
    error, cut_off = error_and_truncation(body, rule, epsilon, engine)
    assert error < 1.3 * cut_off


def test_the_papers_rule_keeps_four_six_and_seven_modes(engine):
    runs = [
        ts.backward(SLABS, kink, 0.1, beta=0.05, gamma=0.5, epsilon=epsilon, engine=engine)
        for epsilon in (1e-2, 1e-4, 1e-6)
    ]
    assert [run.modes_kept for run in runs] == [4, 6, 7]
    assert runs[0].amplification == pytest.approx(np.exp(0.1 * SPECTRA["paper_slabs"][3]))


def test_the_state_at_any_time(engine):
    points, states = ts.simulate(SLABS, bump, 0.1, steps=50)
    result = ts.backward(SLABS, (points, noisy(states[-1], 1e-5)), 0.1, engine=engine)
    assert rms(result.sample(points, 0.05) - states[24]) < 2e-4
    with pytest.raises(ts.InputError, match="outside the interval"):
        result.at(0.2)


def test_functions_callables_and_readings_agree():
    def wave(x):
        return np.cos(np.pi * x[0] / 2 + np.pi / 2) * np.cos(np.pi * x[1])

    mesh, stack = rectangle(12), ts.Stack([ts.Layer(2, UNIT)], origin=-1, width=1)
    points = np.random.default_rng(0).random((900, 2)) * [2, 1] - [1, 0]
    exact = wave(points.T) * np.exp(0.1 * 1.25 * np.pi**2)
    for body in (stack, ts.Body(mesh, None, {1: UNIT})):
        for data in (wave, function(mesh, wave), (points, wave(points.T))):
            assert_allclose(
                ts.backward(body, data, 0.1, cutoff=15).sample(points, 0), exact, atol=2e-3
            )


def test_a_source_as_a_function():
    mesh = interval(40)
    source = function(mesh, lambda x: 9.0 * (x[0] < 0), ("DG", 0))
    points, states = ts.simulate(joint(0), bump, 0.05, source=lambda x, t: 9.0 * (x[0] < 0))
    for body, given in ((two_slabs(mesh), source), (two_slabs(mesh, sources={1: 9}), None)):
        result = ts.backward(body, (points, noisy(states[-1], 1e-4)), 0.05, source=given, degree=4)
        assert rms(result.sample(points, 0) - bump(points.T)) < 1.3 * truncation(
            result, bump, points
        )


def test_contacts_walls_and_sources_together(engine):
    walls = {"left": ts.Wall(flux=lambda t: 3 * t), "right": ts.Wall(temperature=5)}
    stack = replace(THREE_LAYERS, walls=walls)
    points, states = ts.simulate(stack, lambda x: 5 + np.sin(2 * x[0]), 0.5, steps=100)
    measured = (points, noisy(states[-1], 1e-4))
    result = ts.backward(stack, measured, 0.1, start=0.4, engine=engine)
    assert rms(result.sample(points, 0.4) - states[79]) < 5e-4
    assert not result.warnings


def test_the_zero_and_the_unit_of_temperature_do_not_matter():
    points, states = ts.simulate(SLABS, kink, 0.1)
    values = noisy(states[-1], 1e-3)
    celsius, fahrenheit = (
        ts.backward(SLABS, (points, v), 0.1, engine="analytic").sample(points, 0)
        for v in (values, 1.8 * values + 491)
    )
    assert_allclose(fahrenheit, 1.8 * celsius + 491, atol=1e-8)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cutoff": 1e4}, "would overflow"),
        ({"cutoff": 400}, "would overflow"),
        ({"cutoff": 5, "rule": "auto"}, "not both"),
        ({"rule": "discrepency"}, "Did you mean 'discrepancy'"),
        ({"sigma": 1, "epsilon": 1}, "given twice"),
        ({"rule": "paper", "epsilon": 2}, "below 1"),
        ({"gradient_bound": 1}, "noise level"),
        ({"duration": 0}, "duration must be positive"),
        ({"measured": ([0, 3.1], [1, 2])}, r"outside the body, the first at \(3.1\)"),
        ({"measured": lambda x: np.full(x.shape[1], np.nan)}, "must be finite"),
        ({"measured": lambda x: x}, "one value per column"),
        ({"measured": [1, 2, 3]}, "must be Readings"),
    ],
)
def test_bad_input(keywords, words, engine):
    with pytest.raises(ts.InputError, match=words):
        ts.backward(SLABS, **{"measured": kink, "duration": 0.1} | keywords, engine=engine)


def test_given_modes_must_reach_the_cutoff():
    with pytest.raises(ts.InputError, match="stop short"):
        ts.backward(ts.compute_modes(SLABS, count=5), kink, 0.1, cutoff=50)
