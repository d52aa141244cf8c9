"""An open last wall in all three jobs: a half-space, a borehole, a cavity and a needle in mud."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import time_scales
from benchmarks.closed_forms import (
    CONDUCTIVITY,
    DIFFUSIVITY,
    ROCK,
    WALLS,
    cavity_rise,
    half_space,
    needle,
    needle_rise,
)
from tests.bodies import noisy

COLD, OPEN, RADIUS = ts.Initial(0.0, 0.0), ts.Wall(open=True), 0.07


def ground(shape, wall=WALLS["flux"], material=ROCK, **more):
    walls = {"left": wall, "right": OPEN}
    return ts.Stack([ts.Layer(0.01, material)], origin=RADIUS, shape=shape, walls=walls, **more)


def rise(shape, at, times):
    if shape == "slab":
        return np.array([half_space("flux", np.array(at - RADIUS), time) for time in times])
    return cavity_rise(shape, RADIUS, at, times)


def record(shape, sigma):
    times = np.arange(600.0, 1e5, 600)
    places = {"wall": RADIUS, "beyond": 0.2}
    columns = {name: rise(shape, at, times) for name, at in places.items()}
    readings = ts.Readings.from_columns(
        times, columns, {n: ts.Sensor(x) for n, x in places.items()}
    )
    return replace(readings, values=noisy(readings.values, sigma))


@pytest.mark.parametrize("shape", ["slab", "cylinder", "sphere"])
def test_forward_over_seven_decades(shape, engine):
    run, times = ts.forward(ground(shape), COLD, 1e7, engine=engine), np.logspace(0, 7, 8)
    for at in (RADIUS, RADIUS + 0.01, 1.0):
        error = [run.sample([at], time)[0] for time in times] - rise(shape, at, times)
        assert (np.abs(error) < 1e-4 * rise(shape, RADIUS, times)).all()
    assert not run.warnings


def test_an_open_body_is_sampled_at_any_depth(engine):
    layers = [ts.Layer(0.01, ROCK), ts.Layer(0.01, ROCK, source=3 * ROCK.capacity)]
    body = ts.Stack(layers, walls={"left": WALLS["flux"], "right": OPEN})
    run = ts.forward(body, ts.Initial([50.0, 20.0]), 10, engine=engine)
    assert_allclose(run.sample([0.1, 1, 1e6], 7), 20 + 3 * 7, rtol=1e-6)
    with pytest.raises(ts.InputError, match="outside"):
        run.sample([-0.1], 7)


def test_a_recovered_open_body_is_sampled_at_any_depth():
    result = ts.backward(
        ground("slab"), record("slab", 0.01), 9.9e4, initial=COLD, engine="analytic"
    )
    assert_allclose(result.sample([50.0], 9e4), 0, atol=0.01)
    assert result.error([50.0], 9e4) < 0.01
    assert_allclose(result.draws([50.0], 9e4, 5), 0, atol=0.04)


def test_a_callable_start_is_not_made_up_beyond_where_it_was_read():
    run = ts.forward(ground("slab"), lambda x: 0.03 * x[0], 10, engine="analytic")
    with pytest.raises(ts.InputError, match="outside"):
        run.sample([50.0], 0)


def test_a_borehole_of_finite_length_with_insulated_ends():
    run = ts.forward(ground("cylinder", width=2.0), COLD, 1e5, engine="analytic")
    exact = rise("cylinder", RADIUS, np.array([1e5]))
    assert run.sample([[RADIUS, 0.3]], 1e5) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("shape", ["slab", "cylinder", "sphere"])
def test_fit_and_backward_with_a_sensor_beyond_the_wall(shape, engine):
    guessed = ground(shape, material=replace(ROCK, conductivity=ts.Unknown(0.3)))
    result = ts.backward(guessed, record(shape, 0.01), 9.9e4, initial=COLD, engine=engine)
    found = result.fit.parameters["layer.1.conductivity"]
    assert abs(found.value - CONDUCTIVITY) < 3 * found.std < 1e-3 * CONDUCTIVITY
    assert result.fit.body.walls["right"].open
    assert not result.model_error
    exact = rise(shape, RADIUS, np.array([result.start]))
    assert result.sample([RADIUS], result.start) == pytest.approx(exact, abs=0.01)


def test_backward_recovers_a_start_that_is_not_declared(engine):
    # Half of a Gaussian, under an insulated face.
    def state(x, time):
        return 10 * np.exp(-(x**2) / (4 * DIFFUSIVITY * time)) / np.sqrt(time / 100)

    stack, x = ts.Stack([ts.Layer(0.08, ROCK)], walls={"right": OPEN}), np.linspace(0, 0.08, 200)
    result = ts.backward(stack, (x, noisy(state(x, 150), 1e-3)), 50, engine=engine)
    assert_allclose(result.sample(x[:150], 0), state(x[:150], 100), atol=0.05)


def test_a_measured_profile_goes_on_at_its_last_value(engine):
    def state(x, time):
        return 12 + 10 * np.exp(-(x**2) / (4 * DIFFUSIVITY * time)) / np.sqrt(time / 100)

    stack, x = ts.Stack([ts.Layer(0.08, ROCK)], walls={"right": OPEN}), np.linspace(0, 0.08, 81)
    run = ts.forward(stack, (x, state(x, 100)), 1e5, engine=engine)
    assert not run.warnings
    for time in (10, 1e5):
        assert_allclose(run.sample(4 * x, time), state(4 * x, 100 + time), atol=1e-4)


def test_a_steady_fin_without_end(engine):
    fin = ground("slab", WALLS["held"], replace(ROCK, loss_coefficient=CONDUCTIVITY))
    run, x = ts.forward(fin, ts.Initial("steady"), 1, engine=engine), np.array([0.005, 1, 3])
    assert_allclose(run.sample(RADIUS + x, 1), np.exp(-x), rtol=1e-6)


def test_a_flux_into_endless_ground_is_never_steady():
    with pytest.raises(ts.InputError, match="no steady state"):
        ts.forward(ground("cylinder"), ts.Initial("steady"), 1, engine="analytic")


def test_the_needle_against_its_laplace_transform(engine):
    times = np.logspace(-4, 2, 7)
    run = ts.forward(needle(*time_scales.MUD), COLD, 100, engine=engine)
    ours = [run.sample([0.0], time)[0] for time in times]
    assert_allclose(ours, needle_rise(*time_scales.MUD, times), rtol=1e-4)


def test_the_needles_three_numbers_are_those_of_least_squares():
    readings = time_scales.needle_record(0)
    fit = time_scales.needle_fit(readings, engine="analytic")
    names = ["layer.2.conductivity", "layer.2.volumetric_heat_capacity", "contact.1.resistance"]
    ours = [fit.parameters[name].value for name in names]
    assert_allclose(ours, time_scales.needle_peer(readings), rtol=1e-4)
    assert not fit.warnings


def test_the_example_probe_goes_through_fit_and_forward(twoslab):
    assert twoslab("example . --name probe")[0] == 0
    assert twoslab("fit case.toml measured.csv -o fit")[0] == 0
    summary = json.loads(Path("fit/summary.json").read_text())
    found = summary["parameters"]["layer.2.conductivity"]
    assert abs(found["value"] - 1.1) < 3 * found["std"] < 0.01
    assert not summary["warnings"]
    assert "open = true" in Path("fit/fitted.toml").read_text()
    assert twoslab("forward fit/fitted.toml measured.csv -o run")[0] == 0
    assert json.loads(Path("run/summary.json").read_text())["residual"] < 0.0022
