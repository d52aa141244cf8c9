"""`forward` on a record: from a declared beginning, under the walls' columns, beside readings."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import material, rms
from tests.io.meshes.samples import HARD, salome_strip

# NAFEMS T3, whose published value is 36.6 at 0.08 m after 32 s.
TIMES = np.arange(0, 32.01, 0.1)
WAVE = 100 * np.sin(np.pi * TIMES / 40)
BAR = """[[layer]]
thickness = 0.1
conductivity = 35
volumetric_heat_capacity = 3171600
[wall.left]
temperature = 0
[wall.right]
temperature = { column = "hot" }
"""
BEGAN, SENSOR = "[initial]\ntemperature = 0\n", "[sensor.A]\nposition = 0.08\n"


def bar(right):
    walls = {"left": ts.Wall(temperature=0), "right": ts.Wall(temperature=right)}
    return ts.Stack([ts.Layer(0.1, material(35, 3171600))], walls=walls)


@pytest.fixture
def logged(twoslab):
    points, states = ts.simulate(
        bar(ts.Schedule(TIMES, WAVE)), lambda x: 0, 32, cells=400, steps=320
    )
    inside = [0, *(np.interp(0.08, points[:, 0], state) for state in states)]
    np.savetxt(
        "log.csv", np.c_[TIMES, WAVE, inside], delimiter=",", header="time,hot,A", comments=""
    )

    def run(case, flags=""):
        Path("case.toml").write_text(case)
        return twoslab(f"forward case.toml log.csv -o out --json {flags}")

    return run


def table(name):
    return np.loadtxt(f"out/{name}.csv", delimiter=",", skiprows=1, ndmin=2)


def test_a_record_beside_its_run(logged, engine):
    summary = json.loads(logged(BAR + BEGAN + SENSOR, f"--engine {engine}")[1])
    assert_allclose(table("final"), [[0.08, 36.6]], atol=0.01)
    t, _, measured, model = table("comparison").T
    assert_allclose(t, TIMES)
    assert summary["residual"] == pytest.approx(rms(measured - model))
    assert summary["residual"] < 0.01
    assert not summary["warnings"]


def test_a_part_of_a_record_remembers_what_came_before(logged):
    logged(BAR + BEGAN + SENSOR, "--start 20 --duration 6 --engine analytic")
    t, _, measured, model = table("comparison").T
    assert_allclose(t[[0, -1]], [20, 26])
    assert_allclose(model, measured, atol=0.01)


def test_a_wrong_beginning_shows_in_the_residual(logged):
    began = BEGAN.replace("0", "10")
    assert json.loads(logged(BAR + began + SENSOR, "--engine analytic")[1])["residual"] > 5
    assert_allclose(table("comparison")[0, 2:], [0, 10], atol=0.05)


def test_with_no_declared_beginning_the_first_readings_stand_in(logged):
    summary = json.loads(logged(BAR + SENSOR, "--engine analytic")[1])
    assert "declare [initial]" in summary["warnings"][0]
    assert_allclose(table("final")[0, 1], 36.6, atol=0.01)


def test_with_no_sensors_the_file_gives_the_walls_alone(logged):
    assert logged(BAR + BEGAN, "--engine analytic")[0] == 0
    assert_allclose(np.interp(0.08, *table("final").T), 36.6, atol=0.01)
    assert not Path("out/comparison.csv").exists()


@pytest.mark.parametrize(
    ("case", "flags", "words"),
    [
        (BEGAN.replace("0", "{ guess = 0 }"), "", "initial.temperature must be known"),
        (BEGAN + "time = 5\n", "--start 1", "before the initial condition"),
        (BEGAN, "--duration 40", "column hot: it covers t = 0 to 32"),
    ],
)
def test_what_cannot_be_run_is_said(case, flags, words, logged):
    code, _, error = logged(BAR + case + SENSOR, f"{flags} --engine analytic")
    assert (code, words in error) == (2, True)


def test_layers_that_began_at_their_own_temperatures(engine):
    halves = ts.Stack([ts.Layer(1, material()), ts.Layer(1, material())])
    x, odd = np.linspace(0, 2, 9), np.arange(1, 99, 2)
    waves = np.sin(np.outer(x - 1, odd) * np.pi / 2) * np.exp(-0.01 * (odd * np.pi / 2) ** 2) / odd
    found = ts.forward(halves, ts.Initial([-1, 1]), 0.01, engine=engine).sample(x, 0.01)
    assert_allclose(found, 4 / np.pi * waves.sum(axis=1), atol=1e-5)
    with pytest.raises(ts.InputError, match="give a duration"):
        ts.forward(halves, ts.Initial(0))


def test_the_commands_on_a_salome_mesh_and_a_labview_log(twoslab):
    times = np.arange(101) / 100
    wall = ts.Schedule(times, 20 + 30 * np.sin(3 * times))
    layers = [ts.Layer(1, material()), ts.Layer(1, HARD)]
    stack = ts.Stack(layers, walls={"right": ts.Wall(temperature=wall)})
    points, states = ts.simulate(stack, lambda x: 20, 1, cells=100, steps=100)
    places, states = [30, 90, 150], np.vstack([20 + 0 * states[0], states])
    noise = np.random.default_rng(0).normal(0, 0.01, (101, 3))
    rows = (
        "".join(f"\t{v:.4f}" for v in row) for row in np.c_[states[:, places] + noise, wall.values]
    )
    head = "LabVIEW Measurement\t\n***End_of_Header***\nChannels\t4\nDelta_X\t0.01\n"
    Path("log.lvm").write_text("\n".join([f"{head}X_Value\tA\tB\tC\tbath\tComment", *rows]))
    Path("strip.unv").write_text(salome_strip(8, 2))
    Path("case.toml").write_text(
        '[geometry]\nmesh = "strip.unv"\n[wall.far]\ntemperature = { column = "bath" }\n'
        "[material.soft]\nconductivity = 1\ndiffusivity = 1\n"
        "[material.hard]\nconductivity = 4\ndiffusivity = 4\n[initial]\ntemperature = 20\n"
        + "".join(
            f"[sensor.{name}]\nposition = [{points[n, 0]}, 0.4]\n"
            for name, n in zip("ABC", places, strict=True)
        )
    )
    summary = json.loads(twoslab("forward case.toml log.lvm --degree 3 -o out --json")[1])
    assert summary["residual"] == pytest.approx(0.01, rel=0.2)
    assert twoslab("backward case.toml log.lvm --from 0.5 --duration 0.7 --degree 3 -o out")[0] == 0
    assert_allclose(table("initial")[:, 2], states[30, places], atol=0.02)
