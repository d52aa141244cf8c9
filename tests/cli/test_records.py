"""A logger file whose columns drive the walls, through `backward` and `fit`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import twoslab_fem as ts
from benchmarks import films
from tests.bodies import DATA, material, noisy, rms
from tests.tiers import quick, slow

CASE = """\
# My bar
[[layer]]
thickness = 0.2
conductivity = {}  # from the data sheet
volumetric_heat_capacity = 3.4e6
loss_coefficient = 900.0
ambient = {{ column = "room" }}

[wall.left]
temperature = {{ column = "hot" }}

[sensor.A]
position = 0.051
offset = {}
[sensor.B]
position = 0.121
"""
RUN = "backward case.toml log.csv --from 660 --until 860 --duration 260 -o out"


@pytest.fixture
def bar(twoslab):
    """Write the case and its log, and return the sensors' true temperatures at t = 600."""
    times = np.arange(0, 1501, 5.0)
    hot, room = 60 + 25 * np.sin(times / 90), 20 + times / 500
    layer = ts.Layer(
        0.2, material(400, 3.4e6), loss_coefficient=900, ambient=ts.Schedule(times, room)
    )
    stack = ts.Stack([layer], walls={"left": ts.Wall(temperature=ts.Schedule(times, hot))})
    states = ts.simulate(stack, lambda x: 60 - 100 * x[0], 1500, cells=100, steps=300)[1][
        :, [25, 60]
    ]
    table = np.c_[times[1:], hot[1:], room[1:], noisy(states, 0.02) + np.array([0.7, 0])]
    table[140:143, 1] = np.nan
    np.savetxt("log.csv", table, "%.4f", ",", header="time,hot,room,A,B", comments="")
    Path("case.toml").write_text(CASE.format(400, 0.7))
    return states[119]


def test_backward_in_a_window(bar, engine, twoslab):
    summary = json.loads(twoslab(f"{RUN} --engine {engine} --json")[1])
    found = np.genfromtxt("out/initial.csv", delimiter=",", names=True)
    assert found.dtype.names[-1] == "T_error"
    assert (np.abs(found["T"] - bar) < np.minimum(3 * found["T_error"], 0.5)).all()
    assert (summary["start"], summary["readings"]) == (600, 82)
    assert summary["holdout"]["error"] < summary["holdout"]["nearest"] / 5


@pytest.mark.parametrize(
    ("old", "new", "flags", "words"),
    [
        ('"hot"', '"heat"', "", "unknown column 'heat'"),
        ("", "", "--from 2000 --until 3000", "is empty"),
        ("", "", "--from 5 --until 100", "covers t = 5 to"),
        ('"hot"', '"hot", max_gap = 10', "", "no value from t = 700 to 720"),
        ("", "", "--from noon", "neither a number nor a time stamp"),
        ("400", "{ guess = -1 }", "", "guess of conductivity must be positive"),
        ("400", "{ guess = 1, min = 2 }", "", "must lie between"),
    ],
)
def test_bad_input_exits_2(old, new, flags, words, bar, twoslab):
    Path("case.toml").write_text(Path("case.toml").read_text().replace(old, new))
    code, _, err = twoslab(f"{RUN} --engine analytic {flags}")
    assert (code, words in err) == (2, True), err


def test_fit_keeps_the_users_file_and_backward_takes_it(bar, twoslab):
    Path("case.toml").write_text(CASE.format("{ guess = 40 }", "{ guess = 0 }"))
    for command in ("modes case.toml --count 1", "forward case.toml log.csv --duration 1 -o out"):
        code, _, err = twoslab(command)
        assert (code, "twoslab fit" in err) == (2, True)
    summary = json.loads(twoslab("fit case.toml log.csv -o fit --json")[1])
    k, offset = (
        summary["parameters"][name] for name in ("layer.1.conductivity", "sensor.A.offset")
    )
    assert abs(k["value"] - 400) < 4 * k["std"] < 4
    assert abs(offset["value"] - 0.7) < 4 * offset["std"] < 0.05
    assert Path("fit/fitted.toml").read_text() == CASE.format(k["value"], offset["value"])
    assert imread("fit/report.png").std() > 0.05
    for case in ("fit/fitted.toml", "case.toml"):
        assert twoslab(RUN.replace("case.toml", case))[0] == 0
        assert rms(np.genfromtxt("out/initial.csv", delimiter=",", names=True)["T"] - bar) < 0.5
    assert (
        "layer.1.conductivity"
        in json.loads(Path("out/summary.json").read_text())["fit"]["parameters"]
    )


@pytest.mark.parametrize(
    ("name", "limit"),
    quick(
        [
            ("joint", 0.3),
            ("pipe", 0.3),
            ("flash", 0.01),
            ("film", 0.3),
            ("quench", 5),
            ("probe", 0.01),
        ],
        0,
    ),
)
def test_the_examples_go_through_fit_and_backward(name, limit, twoslab):
    for line in twoslab(f"example . --name {name}")[1].splitlines()[1:]:
        assert twoslab(line.removeprefix("twoslab "))[0] == 0
    found, truth = (
        np.genfromtxt(f, delimiter=",", names=True)["T"] for f in ("out/initial.csv", "truth.csv")
    )
    assert rms(found - truth) < limit
    if name == "flash":
        walls, (layer,) = (body := ts.read_case("fit/fitted.toml").body).walls, body.layers
        assert layer.material.diffusivity == pytest.approx(1.2e-6, rel=0.003)
        assert walls["left"].flux.scale == pytest.approx(3e4, rel=0.005)
        assert walls["right"].conductance == walls["left"].conductance == pytest.approx(420, 0.01)
        assert "same_as" in Path("fit/fitted.toml").read_text()
    if name == "pipe":
        assert Path("fit/history.csv").read_text().startswith("t,temperature,temperature_std\n")


def test_a_fitted_mesh_is_still_found(twoslab):
    shutil.copy(DATA / "format1" / "plate.msh", ".")
    Path("case.toml").write_text(
        (DATA / "format1" / "meshed.toml").read_text().replace("0.4", "{ guess = 0.4 }")
    )
    Path("points.csv").write_text("x,y,T\n0.5,0.5,20\n1,0.5,21\n")
    code, _, err = twoslab("fit case.toml points.csv -o deep/fit")
    assert (code, "cannot determine contact.1.resistance" in err) == (0, True)
    assert ts.read_case("deep/fit/fitted.toml").body.contacts[0].resistance == 0.4


@slow
def test_a_folder_of_frames_of_a_blocks_left_face(twoslab):
    shot, sides = films.flash(0, (24, 18)), ("bottom", "top", "front", "back")
    Path("case.toml").write_text(
        "[geometry]\nwidth = 0.012\nheight = 0.009\n"
        + "[[layer]]\nthickness = 0.001\nconductivity = 45.0\ndiffusivity = 1.2e-5\n"
        + "[[layer]]\nthickness = 0.009\nconductivity = 45.0\ndiffusivity = 1.2e-5\n"
        + "".join(f"[wall.{name}]\nopen = true\n" for name in sides)
        + '[camera]\nextent = [0, 0.012, 0, 0.009, 0]\nnormal = "x"\nfirst_row = "bottom"\n'
    )
    Path("shots").mkdir()
    for number, frame in enumerate(shot.frames):
        np.savetxt(f"shots/shot{number}.txt", frame)
    np.savetxt("mask.csv", used := np.eye(18, 24) == 0, "%d", ",")
    times = f"--step {films.STEP} --duration {shot.times[-1]}"
    part = "--mask mask.csv --crop 2,24,0,16 --drop-outside"
    code, out, err = twoslab(f"backward case.toml shots {times} {part} -o out")
    assert (code, err, "route film" in out) == (0, "", True)
    found = np.genfromtxt("out/initial.csv", delimiter=",", names=True)["T"]
    assert rms(found - shot.truth[:16, 2:][used[:16, 2:]]) < 0.3 * shot.nearest


def test_the_joint_from_a_log_in_milliseconds_and_kelvin(twoslab):
    twoslab("example joint --name joint")
    case = Path("joint/case.toml")
    case.write_text(f'temperature_unit = "celsius"\n{case.read_text()}')
    table = np.genfromtxt("joint/measured.csv", delimiter=",", names=True)
    time, *sensors = table.dtype.names
    columns = [1000 * table[time], *(table[name] + 273.15 for name in sensors)]
    header = ",".join(["Time [ms]", *(f"{name} [K]" for name in sensors)])
    np.savetxt("log.csv", np.transpose(columns), "%.12g", ",", header=header, comments="")
    fit = "fit joint/case.toml {} -o {} --engine analytic --json"
    code, _, message = twoslab(fit.format("log.csv", "refused"))
    assert code == 2
    assert 'add time_unit = "s"' in message

    case.write_text(f'time_unit = "s"\n{case.read_text()}')
    clean, converted = (
        json.loads(twoslab(fit.format(*run))[1])["parameters"]
        for run in [("joint/measured.csv", "clean"), ("log.csv", "converted")]
    )
    assert clean.keys() == converted.keys() != set()
    for name in clean:
        assert converted[name]["value"] == pytest.approx(clean[name]["value"], rel=1e-6)
    assert ts.read_case("converted/fitted.toml").time_unit == "s"
