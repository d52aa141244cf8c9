"""`fit` on rigs: flashes, sensors that are slow or misplaced, flux meters, and linked numbers."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import fits, quadrupoles, rigs
from benchmarks.sweep import meshes
from tests.bodies import material, noisy, rms
from tests.tiers import quick, slow
from twoslab_fem.calibration.records.nodes import Nodes
from twoslab_fem.observation.measured import measured_before
from twoslab_fem.observation.rows import Rows

ROOM = ts.Initial(rigs.ROOM)


def assert_within(errors, limits):
    for (name, (error, std)), limit in zip(errors.items(), limits, strict=True):
        assert abs(error) < min(limit, 4 * std), name


@pytest.mark.parametrize(
    ("layers", "seed", "initial"),
    quick([(n, seed, own) for own in (ROOM, None) for n in (1, 2) for seed in (0, 1, 3)], 1, 3, 7),
)
def test_a_flash_from_a_guess_ten_times_off(layers, seed, initial):
    errors, fit, _ = rigs.flash(layers).fit(seed, rigs.flash_guesses(seed), initial=initial)
    assert_within(errors, [0.01, 0.02, 0.02])
    assert fit.body.walls["left"].conductance == fit.body.walls["right"].conductance
    assert not fit.warnings


@pytest.mark.parametrize("energy", quick([1e-12, 1 / 2e4, 0, -1, 1e3], 0))
def test_a_pulses_energy_from_a_guess_of_nothing(energy):
    guesses = rigs.flash_guesses(1) | {"wall.left.flux.scale": energy}
    assert_within(rigs.flash(1).fit(0, guesses, initial=ROOM)[0], [0.01, 0.02, 0.02])


@pytest.mark.parametrize("unit", quick([1e-9, 1e9], 0))
def test_a_pulses_table_may_be_in_any_unit(unit):
    rig = rigs.flash(1)

    def build(number):
        body, sensors = rig.build(number)
        pulse, left = body.walls["left"].flux, body.walls["left"]
        scale = ts.Unknown(1) if isinstance(pulse.scale, ts.Unknown) else pulse.scale / unit
        left = replace(left, flux=ts.Schedule(pulse.times, unit * np.array(pulse.values), scale))
        return replace(body, walls={**body.walls, "left": left}), sensors

    errors, fit, _ = replace(rig, build=build).fit(0, rigs.flash_guesses(1), initial=ROOM)
    assert abs(errors["layer.1.diffusivity"][0]) < 0.01
    assert fit.body.walls["left"].flux.scale * unit == pytest.approx(2e4, rel=0.02)


@pytest.mark.parametrize(("seed", "initial"), quick([(0, ROOM), (1, None), (2, None)], 0))
def test_a_misplaced_slow_thermometer_beside_a_meter(seed, initial, engine):
    errors, fit, _ = rigs.wall().fit(seed, rigs.wall_guesses(seed), initial=initial, engine=engine)
    assert_within(errors, [0.02, 0.1 / 5.7, 0.05])
    assert (fit.residual, fit.flux_residual) == pytest.approx((0.05, 3), rel=0.1)
    assert fit.readings.points[0, 0] == fit.parameters["sensor.T.position"].value


def wall_with(sensors, seed=0, **guesses):
    rig = rigs.wall()
    body, known = rig.build(lambda name, truth: guesses.get(name.rpartition(".")[2], truth))
    own = {name: replace(sensor, **sensors.get(name, {})) for name, sensor in known.items()}
    return body, ts.Readings.from_columns(rig.times, rig.columns(seed), own)


def test_a_meters_offset_and_a_stated_sigma_that_is_too_low():
    changes = {"T": {"sigma": 0.05}, "Q": {"sigma": 0.1, "offset": ts.Unknown(20)}}
    stated, free = (
        ts.fit(*wall_with(own, conductivity=ts.Unknown(1)), initial=ROOM, engine="analytic")
        for own in (changes, {"Q": {"offset": ts.Unknown(20)}})
    )
    for fit in (stated, free):
        offset = fit.parameters["sensor.Q.offset"]
        assert abs(offset.value) < 3 * offset.std < 1
        assert (fit.residual, fit.flux_residual) == pytest.approx((0.05, 3), rel=0.1)
    stds = [[own.std for own in fit.parameters.values()] for fit in (stated, free)]
    assert_allclose(*stds, rtol=0.2)


def test_a_found_offset_is_taken_off_once():
    rig = rigs.wall()
    body, sensors = rig.build(lambda _, truth: truth)
    columns = rig.columns(0)
    sensors["T"], columns["T"] = replace(sensors["T"], offset=ts.Unknown(0)), columns["T"] + 5
    fit = ts.fit(body, ts.Readings.from_columns(rig.times, columns, sensors), engine="analytic")
    assert fit.parameters["sensor.T.offset"].value == pytest.approx(5, abs=0.02)
    assert fit.residual == pytest.approx(0.05, rel=0.1)


def test_a_position_guessed_on_a_wall_leaves_it():
    place = {"T": {"position": ts.Unknown(0.02)}}
    found = ts.fit(*wall_with(place), initial=ROOM, engine="analytic").parameters
    assert found["sensor.T.position"].value == pytest.approx(0.0057, abs=1e-5)


def test_backward_carries_a_positions_doubt():
    place = {"T": {"position": ts.Unknown(0.005, std=0.001)}}
    body, record = wall_with(place)
    back = ts.backward(body, record, 1500, window=(930, None), engine="analytic")
    assert back.fit.parameters["sensor.T.position"].value == pytest.approx(0.0057, abs=1e-4)
    truth = quadrupoles.record(body, 20, ts.Sensor(0.01), np.array([900.0]))
    assert abs(back.sample([0.01], 900) - truth) < min(0.1, 3 * back.error([0.01], 900))


def test_a_history_from_a_slow_sensor_and_a_meter():
    body, record = wall_with({})
    unknown = replace(body, walls={**body.walls, "left": ts.Wall(temperature="unknown")})
    fit = ts.fit(unknown, record, initial=ROOM, engine="analytic")
    found, hot = fit.histories["wall.left.temperature"], body.walls["left"].temperature
    error = (found.values - np.interp(found.times, hot.times, hot.values))[:-20]
    assert rms(error) < 0.4
    assert (fit.residual, fit.flux_residual) == pytest.approx((0.05, 3), rel=0.15)


def test_numbers_follow_across_the_body_the_beginning_and_the_sensors():
    def rig(room, thickness, offset, same=lambda leader: leader):
        wall = ts.Wall(flux=4e3, heat_transfer_coefficient=30, ambient=room)
        body = ts.Stack([ts.Layer(thickness, material(2, 1e6))], walls={"left": wall})
        rear = ts.Sensor(same(thickness), offset=offset)
        sensors = {"rear": rear, "mid": ts.Sensor(0.004, offset=same(offset)), "face": ts.Sensor(0)}
        return body, sensors, ts.Initial(same(room))

    times, (body, sensors, _) = np.arange(300.0), rig(22.0, 0.01, 0.3)
    columns = {
        n: noisy(quadrupoles.record(body, 22, s, times), 0.02, len(n)) for n, s in sensors.items()
    }
    body, sensors, initial = rig(ts.Unknown(0), ts.Unknown(0.02), ts.Unknown(0), ts.SameAs)
    record = ts.Readings.from_columns(times, columns, sensors)
    fit = ts.fit(body, record, initial=initial, engine="analytic")
    found = {name: own.value for name, own in fit.parameters.items()}
    truths = {"layer.1.thickness": 0.01, "wall.left.ambient": 22, "sensor.rear.offset": 0.3}
    assert found == pytest.approx(truths, rel=0.02)
    assert fit.initial.temperature == found["wall.left.ambient"]
    with pytest.raises(ts.InputError, match="nowhere else in the case"):
        ts.fit(replace(body, walls={}), record, initial=initial)


@slow
def test_one_sensors_free_decay_does_not_fix_many_numbers():
    def device(k, capacity, resistance, h):
        layers = [
            ts.Layer(1, material(), contact_resistance=resistance),
            ts.Layer(2, material(k, capacity)),
        ]
        return ts.Stack(layers, walls={"right": ts.Wall(heat_transfer_coefficient=h)})

    exact = fits.record(device(3, 2, 0.5, 1), lambda x: 9 * np.exp(-3 * x[0]) + x[0], 8, 400, [0])
    late = ts.Readings(exact.points, noisy(exact.values, 1e-4), times=exact.times)
    fit = ts.fit(device(*map(ts.Unknown, (2, 3, 0.3, 2))), late, engine="analytic")
    assert [number.status for number in fit.parameters.values()] == ["undetermined"] * 4
    assert fit.residual < 2e-4

    # With the other three numbers given, the same decay does fix the last.
    (h,) = ts.fit(device(3, 2, 0.5, ts.Unknown(2)), late, engine="analytic").parameters.values()
    assert h.status == "determined"
    assert abs(h.value - 1) < 4 * h.std < 0.05


def meshed_rig(comm, guessed):
    """Return the wall as a strip of triangles, and its record."""
    guesses = {"conductivity": ts.Unknown(1.2)} if guessed else {}
    place, lag = (ts.Unknown(0.005), ts.Unknown(5)) if guessed else (0.0057, 12)
    sensors = {"T": {"position": [place, 0.001], "lag": lag}, "Q": {"position": [0.02, 0.0013]}}
    rod, record = wall_with(sensors, **guesses)
    mesh = meshes.mesh_on([np.linspace(0, 0.02, 31), np.linspace(0, 0.003, 4)], "simplex", comm)
    return meshes.body_on(mesh, replace(rod, width=0.003)), record


def test_a_rig_on_a_mesh():
    body, record = meshed_rig(MPI.COMM_SELF, True)
    found = ts.fit(body, record, initial=ROOM).parameters
    assert list(found) == ["material.1.conductivity", "sensor.T.position.1", "sensor.T.lag"]
    for own, truth in zip(found.values(), (0.4, 0.0057, 12), strict=True):
        assert abs(own.value - truth) < 4 * own.std < 0.04 * truth
    moved = {"Q": replace(record.log.sensors["Q"], position=[0.02, ts.Unknown(0.001)])}
    alone = ts.Readings.from_columns(record.log.times, {"Q": record.log.column("Q")}, moved)
    with pytest.raises(ts.InputError, match="stays on its wall"):
        ts.fit(body, alone)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_nodes_stand_for_all_the_readings(seed):
    rng = np.random.default_rng(seed)
    times, kinks = rng.uniform(0, 1, 20_000) ** (1 + seed), np.r_[0, np.sort(rng.random(3))]
    readings = ts.Readings(rng.integers(3, size=len(times)), times, times=times)
    measured = measured_before(readings, 1, 0)
    rows = Rows(measured, 600, np.inf)
    nodes = Nodes(rows, measured, kinks)

    def response(t, channel):
        ages = np.maximum(t[:, None, None] - kinks[:, None], 0)
        return np.exp(-ages * np.geomspace(0.1, 1e7, 40)).sum(axis=1) * (1 + channel[:, None])

    assert len(nodes.times) < len(times) / 8
    found = nodes.average @ response(nodes.times, nodes.channel)
    assert np.abs((found - rows.average @ response(times, rows.point)).T / rows.unit).max() < 1e-6
