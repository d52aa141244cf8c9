"""Heated and cooled walls, slow sensors and flux meters, in `forward` and `backward`."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import quadrupoles, rigs
from tests.bodies import HELD, UNIT, material, noisy, rms
from tests.meshes import function, rectangle, wall_tags
from tests.tiers import fault, quick
from twoslab_fem import arrays

TIMES = np.linspace(0, 2, 81)


def drawn(seed):
    """Return random layers under every kind of wall, with random sensors."""
    rng = np.random.default_rng(seed)

    def table():
        return ts.Schedule([0, 0.31, 0.91, 2], [0, *rng.normal(size=3)], scale=rng.uniform(1, 3))

    kinds = [
        ts.Wall(temperature=table()),
        ts.Wall(flux=table(), heat_transfer_coefficient=rng.uniform(1, 5), ambient=table()),
        ts.Wall(flux=2.0, heat_transfer_coefficient=3.0, ambient=-1.0),
    ]
    layers = [
        ts.Layer(0.4, material(*rng.uniform(0.5, 2, 2)), contact_resistance=rng.choice([0, 0.2])),
        ts.Layer(0.6, material(*rng.uniform(0.5, 2, 2))),
    ]
    walls = {"left": kinds[seed % 3], "right": kinds[(seed + 1 + seed // 3) % 3]}
    sensors = {
        f"{measures}{n}": ts.Sensor(x, lag=rng.choice([0, 0.01, 0.2, 30]), measures=measures)
        for n, x in enumerate([0, rng.uniform(0.1, 0.9), 1])
        for measures in ("temperature", "flux")
    }
    return ts.Stack(layers, walls=walls), sensors


def exact_record(stack, sensors, times=TIMES[4:], level=0.0):
    columns = {name: quadrupoles.record(stack, level, own, times) for name, own in sensors.items()}
    return ts.Readings.from_columns(times, columns, sensors)


@pytest.mark.parametrize("seed", quick(range(9), 0, 1))
def test_forward_beside_quadrupoles(seed, engine):
    stack, sensors = drawn(seed)
    record = exact_record(stack, sensors)
    ahead = ts.forward(stack, ts.Initial(0, 0), record=record, engine=engine)
    assert ahead.residual < 1e-5
    assert ahead.flux_residual < 1e-3


def test_a_sensor_exactly_as_slow_as_a_mode():
    stack = ts.Stack([ts.Layer(1, UNIT)], walls={"left": ts.Wall(temperature=1), "right": HELD})
    record = exact_record(stack, {"T": ts.Sensor(0.3, lag=np.pi**-2)})
    assert ts.forward(stack, ts.Initial(0, 0), record=record, engine="analytic").residual < 1e-7


def test_a_slow_meter_on_a_wall_that_steps(engine):
    for value in (1, ts.Schedule([0, 1e-4, 2], [0, 1, 1])):
        stack = ts.Stack([ts.Layer(1, UNIT)], walls={"left": ts.Wall(temperature=value)})
        record = exact_record(stack, {"Q": ts.Sensor(0, lag=0.1, measures="flux")})
        ahead = ts.forward(stack, ts.Initial(0, 0), record=record, engine=engine)
        assert not ahead.warnings
        assert ahead.flux_residual < 1e-4


def test_a_slow_sensor_feels_a_source_argument():
    # The insulated rod warms as 3t, and the sensor lags that by 3τ (1 − exp(−t/τ)).
    values = 3 * (TIMES + 0.4 * np.expm1(-TIMES / 0.4))
    record = ts.Readings.from_columns(TIMES, {"T": values}, {"T": ts.Sensor(0.3, lag=0.4)})
    rod = ts.Stack([ts.Layer(1, UNIT)])
    assert (
        ts.forward(rod, ts.Initial(0), record=record, source=3, engine="analytic").residual < 1e-9
    )


@pytest.mark.parametrize("shape", ["slab", "cylinder", "sphere"])
def test_the_steady_flux_of_a_heated_solid(shape, engine):
    stack = ts.Stack([ts.Layer(1, material(2), source=6)], walls={"right": HELD}, shape=shape)
    sensors = {str(x): ts.Sensor(x, measures="flux") for x in (0, 0.4, 1)}
    parts = {"slab": 1, "cylinder": 2, "sphere": 3}[shape]
    columns = {name: np.full(len(TIMES), 6 * float(name) / parts) for name in sensors}
    record = ts.Readings.from_columns(TIMES, columns, sensors)
    assert (
        ts.forward(stack, ts.Initial("steady"), record=record, engine=engine).flux_residual < 1e-6
    )


def test_a_flux_and_cooling_on_a_side_beside_finite_volumes(engine):
    both = ts.Wall(
        flux=ts.Schedule([0, 0.1], [1, 4], scale=2), heat_transfer_coefficient=3, ambient=1
    )
    plate = ts.Stack([ts.Layer(1, material(2, 3))], width=0.7, walls={"top": both, "left": both})
    points, states = ts.simulate(plate, lambda x: 0 * x[0], 0.1, cells=20, steps=20)
    ahead = ts.forward(plate, ts.Initial(0), 0.1, engine=engine, cutoff=600)
    assert_allclose(ahead.sample(points, 0.1), states[-1], atol=2e-4)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_on_a_mesh_a_meter_reads_the_heat_out_through_its_wall(cell):
    mesh = rectangle(4, cell=cell)
    tags = wall_tags(mesh, lambda x: np.isclose(x[1], 1))
    conductivity = function(mesh, lambda x: 2 + 0 * x[0])
    body = ts.Body(
        mesh, None, {1: material(conductivity)}, facet_tags=tags, walls={1: HELD}, sources={1: 5}
    )

    def residual(place, flux):
        sensors = {"Q": ts.Sensor(place, measures="flux")}
        record = ts.Readings.from_columns([0, 1], {"Q": [flux, flux]}, sensors)
        return ts.forward(body, ts.Initial("steady"), record=record, cutoff=30).flux_residual

    # At a node, between two, at the corner with an insulated wall, and on that wall.
    for place, flux in [((0, 1), 5), ((0.3, 1), 5), ((1, 1), 5), ((1, 0.5), 0)]:
        assert residual(place, flux) < 1e-8
    with pytest.raises(ts.InputError, match="put it on the outer surface"):
        residual((0, 0.5), 0)


def wall_record(seed, **changes):
    rig = rigs.wall()
    body, sensors = rig.build(lambda _, truth: truth)
    sensors = {name: replace(own, **changes.get(name, {})) for name, own in sensors.items()}
    return body, ts.Readings.from_columns(rig.times, rig.columns(seed), sensors)


def without_the_past(engine):
    """Go back with the walls' past withheld, so that the sensors must tell the start."""
    body, record = wall_record(0)
    hot = body.walls["left"].temperature
    times = np.array([920, 960, 2400])
    later = ts.Wall(temperature=ts.Schedule(times, np.interp(times, hot.times, hot.values)))
    known = replace(body, walls={**body.walls, "left": later})
    return body, ts.backward(known, record, 1480, window=(950, None), engine=engine)


@fault("this draw of the noise gives 0.21; a twentieth of it gives 0.04")
def test_the_hold_out_of_a_slow_sensor_is_within_four_times_its_noise():
    assert without_the_past("analytic")[1].holdout.error < 0.2


def test_backward_with_each_kinds_own_noise(engine):
    body, back = without_the_past(engine)
    places = np.linspace(0.004, 0.018, 8)
    truth = [quadrupoles.record(body, 20, ts.Sensor(x), np.array([920.0]))[0] for x in places]
    assert rms(back.sample(places, 920) - truth) < min(0.5, 2 * rms(back.error(places, 920)))
    assert (back.sigma, back.residual) == pytest.approx((0.05, 0.05), rel=0.15)
    assert back.flux_residual == pytest.approx(3, rel=0.15)
    assert back.holdout.error < back.holdout.best_simple_error
    assert back.amplification < 100
    assert "in flux" in str(back)
    assert "flux" in [panel.get_ylabel() for panel in back.plot().axes]


def test_a_meters_unit_changes_nothing():
    body, record = wall_record(1)
    sheet = body.layers[0].material
    milli = material(1000 * sheet.conductivity, 1000 * sheet.capacity)
    other = replace(body, layers=[ts.Layer(0.02, milli)])
    scaled = replace(record, values=np.where(record.is_flux, 1000, 1) * record.values)
    first, second = (
        ts.backward(b, r, 1400, window=(1100, None), engine="analytic").sample([0.01], 1000)
        for b, r in ((body, record), (other, scaled))
    )
    assert_allclose(first, second, atol=1e-3)


def test_meters_alone():
    body, record = wall_record(2)
    meter = {"Q": record.log.sensors["Q"]}
    alone = ts.Readings.from_columns(record.log.times, {"Q": record.log.column("Q")}, meter)
    back = ts.backward(body, alone, 1400, window=(1100, None), engine="analytic")
    truth = quadrupoles.record(body, 20, ts.Sensor(0.01), np.array([1000.0]))
    assert abs(back.sample([0.01], 1000) - truth) < 0.1
    assert (back.residual, back.flux_residual) == pytest.approx((0, 3), abs=0.4)
    assert back.plot().axes
    with pytest.raises(ts.InputError, match="a thermometer's"):
        ts.backward(body, alone, 2400, sigma=3)
    with pytest.raises(ts.InputError, match=r"declare \[initial\]"):
        ts.forward(body, alone)


def test_a_block_of_readings_at_one_later_time_has_decayed(monkeypatch):
    x, times = np.linspace(0, 1, 100), np.array([0.02, 0.05, 0.08])
    exact = np.outer(np.exp(-(np.pi**2) * times), np.cos(np.pi * x))
    readings = ts.Readings(np.tile(x, 3), noisy(exact, 1e-3).ravel(), times=times.repeat(100))
    monkeypatch.setattr(arrays, "CHUNK_ENTRIES", 4000)
    back = ts.backward(ts.Stack([ts.Layer(1, UNIT)]), readings, 0.08, engine="analytic")
    assert rms(back.sample(x, 0) - np.cos(np.pi * x)) < 3e-3
