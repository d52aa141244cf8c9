"""What every result of `backward` promises, checked alike on every route.

A new route needs a case here. The data come from `simulate`, which uses no mode.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twoslab_fem as ts
from benchmarks import hot
from benchmarks.outliers import spoilt
from tests.bodies import COPPER, PLATE, SLABS, bump, noisy, rms
from tests.meshes import rectangle, two_slabs
from tests.tiers import quick, slow
from twoslab_fem.jobs.routes import ROUTES


@dataclass(frozen=True)
class Case:
    """A body that started from `start`, and was read at the last few of six times."""

    route: str
    stack: ts.Stack
    start: object
    duration: float
    noise: float
    cells: int
    times: int = 1
    is_meshed: bool = False


def spots(x):
    places = np.random.default_rng(0).uniform([-0.9, 0.1], [0.9, 0.9], (12, 2))
    return 5 + sum(np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 0.04**2) for a, b in places)


FRAME = Case("separable", PLATE, spots, 1.2e-3, 2e-3, 64)
CASES = {
    "a snapshot": Case("modes", SLABS, bump, 0.1, 1e-3, 100),
    "a record": Case("modes", SLABS, bump, 0.3, 1e-3, 100, times=4),
    "a frame": FRAME,
    "a film": replace(FRAME, route="film", times=3),
    "a frame on a mesh": replace(FRAME, route="lanczos", is_meshed=True),
    "a hot body": Case("modes", hot.two_metals(), hot.hot_zones(3), 1.0, 0.1, 50),
}


@cache
def measured(name):
    """Return the points, and the readings at them."""
    case = CASES[name]
    points, states = ts.simulate(case.stack, case.start, case.duration, cells=case.cells, steps=6)
    times = case.duration * np.arange(1, 7)[-case.times :] / 6
    values = noisy(states[-case.times :], case.noise).ravel()
    all_points = np.tile(points, (case.times, 1))
    return points, ts.Readings(all_points, values, times=times.repeat(len(points)))


def gone_back(name, stack=None, readings=None):
    case, readings = CASES[name], readings or measured(name)[1]
    if case.is_meshed:
        return ts.backward(two_slabs(rectangle(32)), readings, case.duration, degree=4)
    return ts.backward(stack or case.stack, readings, case.duration)


def check_the_error_bars(result, case, points, readings):
    truth = case.start(points.T)
    error, bars = rms(result.sample(points, 0) - truth), result.error(points, 0)
    assert error < rms(readings.values[: len(points)] - truth) / 2
    assert 1 / 4 < rms(bars) / error < 4
    assert 0 < rms(result.standard_deviation(points, 0)) < rms(bars)
    assert result.unseen(points, 0).any() == result.regularised


def check_the_draws(result, points):
    some = points[:: len(points) // 20]
    draws, bars = result.draws(some, 0, 800, seed=1), result.error(some, 0)
    assert_allclose(draws.std(axis=0), bars, rtol=0.15)
    assert (np.abs(draws.mean(axis=0) - result.sample(some, 0)) < bars / 5).all()
    assert_array_equal(result.draws(some, 0, 800, seed=1), draws)


def check_the_figures(result, case, points, readings):
    times = np.unique(readings.times)
    model = np.concatenate([result.sample(points, time) for time in times])
    assert result.residual == pytest.approx(rms(readings.values - model), rel=0.01)
    assert result.sigma == pytest.approx(case.noise, rel=0.25)
    assert (result.route, result.sigma_estimated) == (case.route, True)
    assert (result.warnings, result.model_error) == ((), 0)
    assert result.amplification > 1
    assert len(result.smallest_feature_by_material) == 2
    assert f"route {case.route}" in repr(result)
    assert (result.holdout is not None) == (case.times > 1)
    if result.holdout:
        assert result.holdout.error < result.holdout.nearest
        assert result.holdout.readings == len(points)


def check_the_field_and_the_modes(result, points):
    field, modes = result.initial, result.modes
    assert isinstance(modes, ts.Modes)
    assert repr(modes).startswith(f"{len(modes)} modes from the fem engine")
    nodes = field.function_space.tabulate_dof_coordinates()[:, : points.shape[1]]
    size = np.ptp(field.x.array.real)
    assert_allclose(field.x.array.real, result.sample(nodes, 0), atol=1e-5 * size)
    coefficients = result.coefficients(0)
    assert_allclose(modes.project(field), coefficients, atol=1e-3 * np.abs(coefficients).max())


def check_the_refusals(result, points):
    for method in (result.sample, result.error, result.draws):
        with pytest.raises(ts.InputError, match="outside the body"):
            method(points[:1] + 100, 0)
        with pytest.raises(ts.InputError, match="outside the interval"):
            method(points[:1], 2 * result.duration)


def test_every_route_has_a_case():
    assert {case.route for case in CASES.values()} == {route.name for route in ROUTES}


@pytest.mark.parametrize("name", quick(CASES, 0, 1, 2, 3))
def test_a_result_keeps_its_promises(name):
    result, case, (points, readings) = gone_back(name), CASES[name], measured(name)
    check_the_error_bars(result, case, points, readings)
    check_the_draws(result, points)
    check_the_figures(result, case, points, readings)
    check_the_field_and_the_modes(result, points)
    check_the_refusals(result, points)


@pytest.mark.parametrize("name", quick(CASES, 0, 1, 2))
def test_bad_readings_are_left_out_counted_and_named(name):
    case, (points, readings) = CASES[name], measured(name)
    bad = spoilt(readings, 10 * case.noise, seed=0)
    clean, result = gone_back(name), gone_back(name, readings=bad)
    errors = [rms(run.sample(points, 0) - case.start(points.T)) for run in (clean, result)]
    assert errors[1] < 1.2 * errors[0]
    assert result.route == case.route
    count = np.count_nonzero(bad.values != readings.values)
    assert result.readings.dropped == len(bad.values) - len(result.readings.values) == count
    (warning,) = result.warnings
    assert warning.startswith(f"{count} reading")
    assert f"{bad.values[np.abs(bad.values - readings.values).argmax()]:.6g} at (" in warning


@slow
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.is_meshed])
def test_the_doubt_in_a_number_reaches_the_error_bars_and_the_draws(name):
    """Route lanczos is left out, since it takes no unknowns."""
    stack, points = CASES[name].stack, measured(name)[0]
    first, second = stack.layers
    if name == "a hot body":
        doubted = replace(first, contact_resistance=ts.Unknown(1e-6, std=5e-7))
    else:
        conductivity = ts.Unknown(COPPER.conductivity, std=0.1 * COPPER.conductivity)
        material = ts.Material(conductivity, volumetric_heat_capacity=COPPER.capacity)
        doubted = replace(first, material=material)
    result = gone_back(name, replace(stack, layers=[doubted, second]))
    known = gone_back(name, result.fit.body)
    assert result.route == known.route == CASES[name].route
    assert_allclose(result.sample(points, 0), known.sample(points, 0), atol=CASES[name].noise)
    assert rms(result.error(points, 0)) > rms(known.error(points, 0))
    check_the_draws(result, points)
