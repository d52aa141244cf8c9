"""Dead and spiked readings are left out of every job, and what heat can explain is kept.

The data are from closed forms. `tests/jobs/test_contract.py` has a case for each route.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from benchmarks import outliers, rigs
from benchmarks.sweep.experiment import Experiment
from benchmarks.sweep.problems import draw
from tests.bodies import UNIT, material, noisy, rms
from tests.tiers import slow

ROD = ts.Stack([ts.Layer(1, UNIT)])
X = (np.arange(300) + 0.5) / 300
ANALYTIC = {"engine": "analytic"}


def spot(points, time, centre=0.5, age=2e-3):
    """Return a Gaussian that has been spreading since `age` before time zero, far from any wall."""
    squares = np.sum((np.c_[points] - centre) ** 2, axis=1)
    dimension = np.c_[points].shape[1]
    return 50 * (age / (age + time)) ** (dimension / 2) * np.exp(-squares / (4 * (age + time)))


def changed(values, rows, new):
    values = values.copy()
    values[rows] = new
    return values


@pytest.mark.parametrize("rows", [[70], [0], [150], [100, 101, 102]])
@pytest.mark.parametrize("value", [-999, 0, 90])
def test_a_snapshot_gives_what_it_would_without_its_bad_readings(rows, value):
    values = noisy(20 + spot(X, 1e-3), 0.05)
    result = ts.backward(ROD, (X, changed(values, rows, value)), 1e-3, **ANALYTIC)
    without = ts.backward(ROD, (np.delete(X, rows), np.delete(values, rows)), 1e-3, **ANALYTIC)
    assert_allclose(result.sample(X, 0), without.sample(X, 0), rtol=1e-9)
    assert result.readings.dropped == len(rows)
    (warning,) = result.warnings
    assert f"{value} at ({X[rows[0]]:.4g}), number {rows[0] + 1}" in warning


def test_a_large_outlier_does_not_hide_a_small_one():
    values = noisy(20 + spot(X, 1e-3), 0.05)
    values[[40, 130, 220]] += [1e6, 1e3, 1]
    result = ts.backward(ROD, (X, values), 1e-3, **ANALYTIC)
    assert_allclose(result.readings.points[:, 0], np.delete(X, [40, 130, 220]))


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("spread", [0.01, 0.1, 0.3, 1])
def test_a_true_hot_spot_of_one_pixel_is_kept(dimension, spread):
    """`spread` is κt when it is read, over the square of a pixel."""
    line = (np.arange(40) + 0.5) / 40
    points = np.stack(np.meshgrid(*[line] * dimension), -1).reshape(-1, dimension)
    time, body = spread / 40**2 / 2, replace(ROD, width=1 if dimension == 2 else None)
    values = noisy(20 + spot(points, time, line[17], age=time), 0.05)
    result = ts.backward(body, (points, values), time, **ANALYTIC)
    assert result.readings.dropped == 0


def test_a_spot_is_judged_by_the_diffusivity_of_its_own_layer():
    body = ts.Stack([ts.Layer(0.5, UNIT), ts.Layer(0.5, material(1e-5))])
    values = noisy(np.full(300, 20.0), 0.05)
    values[[70, 230]] += 5
    result = ts.backward(body, (X, values), 1e-2, **ANALYTIC)
    assert_allclose(result.readings.points[:, 0], np.delete(X, 70))


def quenched(conductivity):
    walls = {"left": ts.Wall(temperature=60.0)}
    return ts.Stack([ts.Layer(1, material(conductivity))], walls=walls)


def quench_record(spikes=()):
    """Return two sensors in a rod at 20, whose left end was put to 60. `spikes` are B's."""
    times, waves = np.arange(1, 81) / 100, np.pi * (np.arange(60) + 0.5)
    decays = np.exp(-np.outer(times, waves**2))
    near, far = (60 - decays @ (80 * np.sin(waves * x) / waves) for x in (0.3, 0.75))
    near, far = noisy(np.array([near, far]), 0.03)
    for row, value in spikes:
        far[row] = value
    sensors = {"A": ts.Sensor(0.3), "B": ts.Sensor(0.75)}
    return ts.Readings.from_columns(times, {"A": near, "B": far}, sensors)


@pytest.mark.parametrize("spike", [(47, 85), (0, -999), (79, 0)])
@pytest.mark.parametrize("initial", [ts.Initial(20.0, 0.0), None])
def test_a_spike_does_not_move_a_fit(spike, initial):
    fit = ts.fit(quenched(ts.Unknown(0.4)), quench_record([spike]), initial=initial, **ANALYTIC)
    (conductivity,) = fit.parameters.values()
    assert abs(conductivity.value - 1) < 3 * conductivity.std < 3e-3
    assert (fit.readings.dropped, len(fit.model)) == (1, 159)
    assert fit.residual == pytest.approx(0.03, rel=0.15)
    (warning,) = fit.warnings
    assert warning.endswith(f"{spike[1]} from sensor B, t = {(spike[0] + 1) / 100:g}")


def test_a_spike_reaches_neither_the_fit_nor_the_result_of_backward():
    body, options = quenched(ts.Unknown(0.4)), {"window": (0.1, None), "start": 0.05} | ANALYTIC
    clean, result = (
        ts.backward(body, quench_record(spikes), 0.75, **options) for spikes in ((), [(30, -999)])
    )
    assert (result.readings.dropped, len(result.fit.model)) == (1, len(clean.fit.model) - 1)
    assert rms(result.sample(X, 0.05) - clean.sample(X, 0.05)) < rms(clean.error(X, 0.05)) / 4


def test_a_spike_is_not_in_the_residual_of_forward():
    record = quench_record([(47, 85)])
    run = ts.forward(quenched(1), ts.Initial(20.0, 0.0), record=record, **ANALYTIC)
    assert run.residual == pytest.approx(0.03, rel=0.15)
    assert "85 from sensor B, t = 0.48" in run.warnings[0]


def test_forward_does_not_start_from_a_dead_reading():
    run = ts.forward(ROD, dead_at_first(), **ANALYTIC)
    assert_allclose(run.sample(X, 0), 20, atol=0.3)
    assert run.readings.dropped == 1


def dead_at_first():
    columns = dict(zip("ABC", noisy(np.full((3, 40), 20.0), 0.05), strict=True))
    columns["B"][0] = -999
    sensors = {name: ts.Sensor(x) for name, x in zip("ABC", (0.1, 0.5, 0.9), strict=True)}
    return ts.Readings.from_columns(np.arange(40) / 100, columns, sensors)


TIMES = np.arange(600) / 300


@pytest.mark.parametrize(
    ("glare", "dropped"),
    [(5.0 * (TIMES < 0.013), 4), (3 * np.exp(-TIMES / 0.005), 0)],
    ids=["saturated", "fading"],
)
def test_a_flash_that_begins_with_glare_gives_its_diffusivity(glare, dropped):
    """Glare that fades smoothly is heat that an unknown start may have had at the sensor."""
    n = np.arange(1, 200)[:, None]
    parker = 1 + 2 * np.sum((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * TIMES[1:]), axis=0)
    rear = noisy(20 + np.r_[0, parker] + glare, 0.01)
    record = ts.Readings.from_columns(TIMES, {"rear": rear}, {"rear": ts.Sensor(1.0)})
    fit = ts.fit(ts.Stack([ts.Layer(1, material(ts.Unknown(0.4)))]), record, **ANALYTIC)
    (conductivity,) = fit.parameters.values()
    assert conductivity.status == "determined"
    assert abs(conductivity.value - 1) < 3 * conductivity.std < 0.03
    assert fit.readings.dropped == dropped


def test_short_pulses_that_a_load_explains_are_kept():
    """A thin gauge follows pulses of four rows with no tail, and their size is unknown."""
    edges = np.add.outer([10.5, 40.5, 70.5], [0, 1e-6, 4, 4 + 1e-6]).ravel()
    pulses = ts.Schedule(np.r_[0, edges, 100], np.r_[0, np.tile([0, 1, 1, 0], 3), 0])
    times = np.arange(100.0)
    values = noisy(8 * np.interp(times, pulses.times, pulses.values), 0.02)
    flux = replace(pulses, scale=ts.Unknown(10.0))
    walls = {"left": ts.Wall(flux=flux), "right": ts.Wall(temperature=0.0)}
    record = ts.Readings.from_columns(times, {"face": values}, {"face": ts.Sensor(0.0)})
    gauge = ts.Stack([ts.Layer(0.1, UNIT)], walls=walls)
    fit = ts.fit(gauge, record, initial=ts.Initial(0.0), **ANALYTIC)
    assert fit.readings.dropped == 0
    assert fit.parameters["wall.left.flux.scale"].value == pytest.approx(80, rel=0.01)


def test_the_last_digit_of_a_quiet_logger_is_no_outlier():
    times = np.arange(200) / 100
    wall = 20 + 10 * np.exp(-(np.pi**2) * times)
    values = np.round(noisy(np.array([wall, np.full(200, 20.0)]), 0.02), 1)
    assert 0 < np.count_nonzero(values[1] != 20) < 10
    sensors = {"wall": ts.Sensor(0.0), "middle": ts.Sensor(0.5)}
    record = ts.Readings.from_columns(times, dict(zip(sensors, values, strict=True)), sensors)
    assert ts.backward(ROD, record, times[-1], **ANALYTIC).readings.dropped == 0


def test_each_of_many_frames_loses_its_own_bad_readings():
    frames = noisy(20 + np.array([spot(X, 1e-3, centre) for centre in (0.5, 0.45, 0.55)]), 0.05)
    spoilt = frames.copy()
    spoilt[:, 30], spoilt[1, 200], spoilt[2, [90, 160]] = 0, -999, 85
    clean, result = (ts.backward_frames(ROD, X, f, 1e-3, **ANALYTIC) for f in (frames, spoilt))
    assert_allclose(
        result.initial, clean.initial, atol=2 * clean.first.standard_deviation(X, 0).max()
    )
    first, later = result.first.warnings
    assert first.endswith("number 31")
    assert later.startswith("3 readings in later frames")


def test_the_command_counts_a_dead_reading_and_gives_its_place_a_row(twoslab):
    twoslab("example . --name slabs")
    header, *rows = Path("measured.csv").read_text().splitlines()
    rows[70] = rows[70].split(",")[0] + ",85"
    Path("measured.csv").write_text("\n".join([header, *rows]))
    line = "backward case.toml measured.csv --duration 0.1 -o out --engine analytic --json"
    summary = json.loads(twoslab(line)[1])
    assert (summary["readings"], summary["dropped"]) == (len(rows) - 1, 1)
    assert "number 71" in summary["warnings"][0]
    recovered, truth = (
        np.loadtxt(n, delimiter=",", skiprows=1) for n in ("out/initial.csv", "truth.csv")
    )
    assert rms(recovered[:, 1] - truth[:, 1]) < 0.01 * np.ptp(truth[:, 1])


def test_the_command_lists_sensors_in_order_though_a_first_reading_is_dead(twoslab):
    record = dead_at_first()
    columns = [record.log.times, *(record.values[record.sensor == n] for n in range(3))]
    np.savetxt("log.csv", np.transpose(columns), delimiter=",", header="time,A,B,C", comments="")
    Path("case.toml").write_text(
        "layer = [{thickness = 1, conductivity = 1, diffusivity = 1}]\n"
        "sensor = {A.position = 0.1, B.position = 0.5, C.position = 0.9}"
    )
    assert twoslab("backward case.toml log.csv --duration 0.4 -o out --engine analytic")[0] == 0
    assert_allclose(np.loadtxt("out/initial.csv", delimiter=",", skiprows=1)[:, 0], [0.1, 0.5, 0.9])


@slow
def test_glare_beside_a_declared_pulse(monkeypatch):
    rig = rigs.flash(1)
    ((name, rear),) = rig.columns(1).items()
    glaring = {name: rear + 3 * np.ptp(rear) * np.exp(-np.arange(len(rear)) / 2)}
    monkeypatch.setattr(rigs.Rig, "columns", lambda *_: glaring)
    errors, fit, _ = rig.fit(1, rigs.flash_guesses(1), initial=ts.Initial(rigs.ROOM))
    error, std = errors["layer.1.diffusivity"]
    assert abs(error) < 3 * std < 0.01
    assert 0 < fit.readings.dropped <= 12


@slow
def test_draws_of_the_sweep_with_a_hundredth_of_their_readings_spoilt():
    trials = [trial for seed in range(30) if (trial := outliers.drawn(seed))]
    ratios, _, _, false_alarms = np.transpose(trials)
    assert np.median(ratios) < 1.02
    assert np.mean(ratios < 1.2) >= 0.9
    assert not false_alarms.any()


def four_sensors(change=None, far=()):
    """Return a record of the quenched rod, after `change` has been made to its columns."""
    times, waves = np.arange(1, 81) / 400, np.pi * (np.arange(200) + 0.5)
    places = {"A": 0.1, "B": 0.25, "C": 0.4, "D": 0.6} | dict(far)
    decays = np.exp(-np.outer(times, waves**2))
    exact = np.array([60 - decays @ (80 * np.sin(waves * x) / waves) for x in places.values()])
    columns = dict(zip(places, noisy(exact, 0.03), strict=True))
    columns |= change(columns) if change else {}
    sensors = {name: ts.Sensor(x) for name, x in places.items()}
    return ts.Readings.from_columns(times, columns, sensors)


STUCK = {
    "dead": ({"B": slice(None)}, -127),
    "at a likely value": ({"B": slice(None)}, 35),
    "broken halfway": ({"B": slice(40, None)}, 0),
    "for a while": ({"C": slice(20, 50)}, 85),
    "two dead": ({"A": slice(None), "C": slice(None)}, -999),
}
JOBS = {
    "fit": lambda record: ts.fit(
        quenched(ts.Unknown(0.4)), record, initial=ts.Initial(20.0, 0.0), **ANALYTIC
    ),
    "fit with no start": lambda record: ts.fit(quenched(ts.Unknown(0.4)), record, **ANALYTIC),
    "backward": lambda record: ts.backward(quenched(1), record, 0.2, **ANALYTIC),
    "forward": lambda record: ts.forward(
        quenched(1), ts.Initial(20.0, 0.0), record=record, **ANALYTIC
    ),
}
EACH_JOB = [pytest.param(job, marks=[slow] * ("no start" in job)) for job in JOBS]


@pytest.mark.parametrize("job", EACH_JOB)
@pytest.mark.parametrize("fault", STUCK)
def test_a_stuck_sensor_gives_what_a_gap_would(job, fault):
    rows, value = STUCK[fault]
    result, with_gap = (
        JOBS[job](four_sensors(lambda T, v=v: {n: changed(T[n], rows[n], v) for n in rows}))
        for v in (value, np.nan)
    )
    assert_allclose(result.readings.values, with_gap.readings.values)
    assert result.readings.dropped == with_gap.readings.dropped > 0
    assert result.residual == pytest.approx(with_gap.residual, rel=1e-3)
    assert result.residual < 0.04
    assert all(f"of {value} from sensor {name}" in result.warnings[0] for name in rows)


@pytest.mark.parametrize("job", EACH_JOB)
def test_a_saturated_sensor_loses_only_its_plateau(job):
    record = four_sensors(lambda T: {"A": np.minimum(T["A"], 50)})
    assert JOBS[job](record).readings.dropped == np.sum(record.values == 50) > 30


@pytest.mark.parametrize("is_another_dead", [False, True])
def test_a_sensor_that_heat_has_not_reached_is_kept(is_another_dead):
    """Its layer is so slow that it reads 20 throughout."""
    layers = [ts.Layer(1, material(ts.Unknown(0.4))), ts.Layer(1, material(1e-6))]
    dead = {"B": np.zeros(80)} if is_another_dead else {}
    record = four_sensors(lambda T: {"E": np.full(80, 20.0)} | dead, far={"E": 1.9})
    body = replace(quenched(1), layers=layers)
    fit = ts.fit(body, record, initial=ts.Initial(20.0, 0.0), **ANALYTIC)
    assert fit.readings.dropped == 80 * is_another_dead
    assert np.sum(fit.readings.values == 20) == 80


@pytest.mark.parametrize("step", [0.5, 2])
def test_coarse_rounding_under_a_wrong_model_loses_nothing(step):
    record = four_sensors(lambda T: {name: step * np.round(T[name] / step) for name in T})
    assert (
        ts.forward(quenched(3), ts.Initial(20.0, 0.0), record=record, **ANALYTIC).readings.dropped
        == 0
    )


@pytest.mark.parametrize(("seed", "steps", "factor"), [(186, 8, 1.5), (621, None, 1)])
def test_the_rounding_of_flat_sensors_counts_as_noise(seed, steps, factor):
    """Few sensors of these draws move at all, and those alone would show no rounding."""
    problem = draw(seed)
    record = Experiment(problem).readings()
    step = np.ptp(record.values) / steps if steps else 10 * problem.sigma
    layers = [
        replace(
            layer, material=material(layer.material.conductivity, factor * layer.material.capacity)
        )
        for layer in problem.stack.layers
    ]
    rounded = replace(record, values=step * np.round(record.values / step))
    result = ts.backward(
        replace(problem.stack, layers=layers), rounded, problem.duration, **ANALYTIC
    )
    assert result.readings.dropped == 0


def test_a_clipped_peak_does_not_move_a_flash(twoslab):
    twoslab("example flash --name flash")
    times, values = np.loadtxt("flash/measured.csv", delimiter=",", skiprows=1).T
    top = values.min() + 0.8 * np.ptp(values)
    case = ts.read_case("flash/case.toml")
    record = ts.Readings.from_columns(times, {"rear": np.minimum(values, top)}, case.sensors)
    fit = ts.fit(case.body, record, initial=case.initial, **ANALYTIC)
    assert fit.readings.dropped == np.sum(values >= top)
    assert fit.parameters["layer.1.diffusivity"].value == pytest.approx(1.2e-6, rel=0.02)
