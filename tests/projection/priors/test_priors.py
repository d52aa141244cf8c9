import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import imperfect, priors
from tests.bodies import COPPER, SLABS, bump, joint, noisy, rms
from tests.meshes import rectangle, two_slabs
from tests.tiers import fault, marked, quick, slow
from twoslab_fem.projection.priors import splitting


def measured(stack, start, duration, **options):
    points, states = ts.simulate(stack, start, duration, **options)
    return points, noisy(states[-1], 1e-3)


@pytest.mark.parametrize("name", quick(priors.STARTS, 0, 3, 5))
def test_each_start_meets_its_target(name):
    start = priors.STARTS[name]
    ((ratio, absolute, _, result),) = priors.runs(start, range(1), engine="analytic")
    assert ratio <= start.target
    assert absolute <= 0.05 or start.target > 0.2
    assert not result.warnings


def test_the_result_is_a_field_like_any_other_and_a_contact_is_free(engine):
    stack, x = joint(0.3), np.array([-0.9, -0.45, -0.01, 0.01, 0.9])

    def start(x):
        return 1.0 * (x[0] > -0.5) - 3 * (x[0] > 0)

    points, states = ts.simulate(stack, start, 0.02, steps=40)
    result = ts.backward(
        stack, (points, noisy(states[-1], 1e-3)), 0.02, prior="edges", engine=engine
    )
    assert_allclose(result.sample(x, 0), start(x[None]), atol=3e-3)
    assert_allclose(result.sample(points, 0.01), states[19], atol=3e-3)
    assert_allclose(result.modes.project(result.initial)[:8], result.coefficients(0)[:8], atol=2e-3)
    with pytest.raises(ts.InputError, match="no error bars"):
        result.error(x, 0)


@slow
def test_a_mesh_and_bounds_with_a_prior():
    def start(x):
        return 1.0 * (np.abs(x[0] + 0.25) < 0.25) * (x[1] < 0.5)

    data, body = (
        measured(joint(0, width=1), start, 0.03, cells=24, steps=20),
        two_slabs(rectangle(12)),
    )
    plain, sharp = (
        ts.backward(body, data, 0.03, degree=3, **known).sample(data[0], 0)
        for known in ({}, {"prior": "edges", "lower": 0})
    )
    assert sharp.min() >= 0
    assert rms(sharp - start(data[0].T)) < 0.5 * rms(plain - start(data[0].T))


@slow
def test_a_block():
    def start(x):
        return 1.0 * (x[0] < 0.5) * (x[2] < 0.5)

    stack = ts.Stack([ts.Layer(1, COPPER)], width=1, height=1)
    data = measured(stack, start, 0.04, cells=(8, 4, 8), steps=10)
    plain, sharp = (
        ts.backward(stack, data, 0.04, engine="analytic", prior=p).sample(data[0], 0)
        for p in (None, "edges")
    )
    assert rms(sharp - start(data[0].T)) < 0.6 * rms(plain - start(data[0].T))


def test_a_logger_file():
    points, states = ts.simulate(SLABS, lambda x: 1.0 * (x[0] < -2), 2, steps=200)
    sensors, truth = [20, 100, 160, 230, 350], points[:, 0] < -2
    values, times = noisy(states[9:, sensors], 1e-3).ravel(), np.arange(10, 201).repeat(5) / 100
    readings = ts.Readings(np.tile(points[sensors, 0], 191), values, times=times)
    plain, sharp = (
        ts.backward(SLABS, readings, 2, engine="analytic", prior=p).sample(points, 0)
        for p in (None, "edges")
    )
    assert rms(sharp - truth) < 0.4 * rms(plain - truth)


@pytest.mark.parametrize(
    "step", [-0.36, marked(fault("with this step, the moved joint goes unnoticed"), -0.96)]
)
def test_a_prior_does_not_chase_model_error(step):
    wrong = ts.Stack([ts.Layer(5.05, COPPER), ts.Layer(2.95, SLABS.layers[1].material)], origin=-5)
    points, values = measured(wrong, lambda x: 1.0 * (x[0] < step), 0.1, cells=400)
    plain, sharp = (
        ts.backward(SLABS, (points, values), 0.1, engine="analytic", prior=p)
        for p in (None, "edges")
    )
    errors = [rms(result.sample(points, 0) - (points[:, 0] < step)) for result in (plain, sharp)]
    assert sharp.model_error > 0
    assert errors[1] < 0.6 * errors[0]


@fault("a staircase suits no smooth start: it errs 0.93 times the measurement with no fault")
def test_edges_beat_the_measurement_under_an_emissivity_step():
    (found,) = imperfect.scores("rod", "emissivity", range(1), prior="edges")
    assert found.over_trivial < 1


def test_what_goes_against_the_data_is_said(monkeypatch):
    data = measured(SLABS, bump, 0.1)

    def said(**known):
        return " ".join(ts.backward(SLABS, data, 0.1, engine="analytic", **known).warnings)

    assert not said(lower=-0.01, upper=1.01)
    assert "staircase" in said(prior="edges")
    assert "contradict the bounds" in said(upper=0.6)
    monkeypatch.setattr(splitting, "MOST_STEPS", 20)
    monkeypatch.setattr("twoslab_fem.projection.priors.solve_conic", lambda problem: None)
    assert "did not converge" in said(prior="edges")


@pytest.mark.parametrize(
    ("flags", "words"), [("--min 2 --max 1", "crossed"), ("--prior round", "invalid choice")]
)
def test_bad_knowledge_exits_2(flags, words, twoslab):
    twoslab("example .")
    code, _, err = twoslab(f"backward case.toml measured.csv --duration 0.1 -o out {flags}")
    assert (code, words in err) == (2, True)


def test_a_bound_on_an_exact_record_whose_sensors_have_offsets():
    points, states = ts.simulate(SLABS, bump, 2, steps=100)
    sensors, times = [20, 160, 350], np.arange(10, 101).repeat(3) / 50
    values = (states[9:, sensors] + np.array([0.02, 0, -0.03])).ravel()
    readings = ts.Readings(np.tile(points[sensors, 0], 91), values, times=times)
    start = ts.backward(SLABS, readings, 2, engine="analytic", lower=0).sample(points, 0)
    assert start.min() >= 0
    assert rms(start - bump(points.T)) < 0.5 * bump(points.T).std()
