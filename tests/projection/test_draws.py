"""`draws`, and where `T_error` is large."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import films, fits, imperfect
from tests.bodies import SLABS, bump, noisy, rms
from tests.jobs.test_routes import DURATION, frame
from tests.meshes import rectangle, two_slabs
from tests.tiers import quick


def run(name, seed=0, **options):
    case = imperfect.trial(name, "none", seed)
    options = {"engine": "analytic"} | options
    return case, ts.backward(case.setting.stack, case.readings, case.setting.duration, **options)


def result_of(kind):
    if kind in imperfect.SETTINGS:
        case, result = run(kind, engine="fem" if kind == "rod" else "analytic")
        return result, case.points[::37]
    if kind == "fitted":
        readings = fits.noisy(fits.joint_record(), 0.5, 0)
        body, options = fits.joint(ts.Unknown(1e-3)), {"window": (3, None), "engine": "analytic"}
        return ts.backward(body, readings, 19, **options), np.linspace(0, 0.02, 9)
    if kind == "film":
        shot = films.plate(0, (24, 18), 3, "mask")
        return shot.backward(), films.pixels((18, 24))[::13]
    _, points, values, result = frame()
    if kind == "lanczos":
        result = ts.backward(two_slabs(rectangle(32)), (points, values), DURATION, degree=4)
    assert result.route == kind
    return result, points[::401]


@pytest.mark.parametrize(
    "kind", quick(["rod", "logger", "separable", "lanczos", "frame", "fitted", "film"], 0, 1, 2, 6)
)
def test_draws_have_the_results_mean_and_its_error(kind):
    result, points = result_of(kind)
    for time in result.start + result.duration * np.array([0, 0.2]):
        draws, error = result.draws(points, time, 1500, 4), result.error(points, time)
        assert draws.shape == (1500, len(points))
        assert_allclose(draws.std(axis=0), error, 0.1)
        assert_allclose((draws.mean(axis=0) - result.sample(points, time)) / error, 0, atol=0.12)
    assert (result.draws(points, time, 2, 4) == result.draws(points, time, 2, 4)).all()
    assert (result.draws(points, time, 2, 4) != result.draws(points, time, 2, 5)).all()


@pytest.mark.parametrize("name", quick(["rod", "logger"], 0))
def test_draws_put_a_bar_on_a_mean_and_on_a_peak(name):
    scores = []
    for seed in range(12):
        case, result = run(name, seed)
        draws, third = result.draws(case.points, 0, 200), slice(len(case.truth) // 3)
        own = draws[:, third].mean(axis=1), draws.max(axis=1)
        true = case.truth[third].mean(), case.truth.max()
        scores.append([(d.mean() - t) / d.std() for d, t in zip(own, true, strict=True)])
        # Errors that were independent from point to point, or all alike, would be far from this.
        assert 1.5 < rms(result.error(case.points[third], 0)) / own[0].std() < 200
    assert (rms_by_column := np.sqrt(np.mean(np.square(scores), axis=0))).max() < 2.5
    assert rms_by_column.min() > 0.3


def test_the_bars_are_larger_at_a_narrow_spot_than_on_the_plain():
    def narrow(x):
        return bump(5 * (x + 3) - 1)

    points, states = ts.simulate(SLABS, narrow, 0.1)
    result = ts.backward(SLABS, (points, noisy(states[-1], 1e-3)), 0.1, engine="analytic")
    bars, error = result.error(points, 0), result.sample(points, 0) - narrow(points.T)
    near, far = np.abs(points[:, 0] + 3) < 0.3, points[:, 0] > 0
    assert rms(bars[near]) > 1.5 * rms(bars[far])
    assert np.mean(np.abs(error[near]) < 2 * bars[near]) > 0.8


@pytest.mark.parametrize(
    ("options", "arguments", "words"),
    [
        ({}, (0,), "count"),
        ({}, (2.5,), "count"),
        ({}, (10**9,), "past the limit"),
        ({}, (2, -1), "seed"),
        ({"lower": 0}, (2,), "no error bars"),
    ],
)
def test_bad_draws_are_refused(options, arguments, words):
    with pytest.raises(ts.InputError, match=words):
        run("rod", **options)[1].draws([0.01], 0, *arguments)
