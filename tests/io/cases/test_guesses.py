"""Guesses, scales and `same_as` in a case file. No key may take a guess and ignore it."""

import copy
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import twoslab_fem as ts
from tests.bodies import DATA, UNIT
from tests.tiers import slow
from twoslab_fem.calibration.records import design
from twoslab_fem.io.cases.fitted import fitted_text
from twoslab_fem.jobs.hot.linearised import Linearised
from twoslab_fem.model.parameters import filled, unknowns_of

TABLE = {"times": [0.0, 9.0], "values": [1.0, 2.0], "scale": 1.5}
COLUMN = {"column": "Q", "max_gap": 5.0, "scale": 0.5}
SENSORS = {
    "A": {"position": [0.4, 0.3], "sigma": 0.1, "offset": 0.2, "lag": 0.3},
    "B": {"position": [0.7, 0.0], "sigma": 0.1, "measures": "temperature"},
}
LOSSY = {"loss_coefficient": 0.5, "ambient": 2.0, "source": 0.7}
LAYERED = {
    "format": 1,
    "geometry": {"origin": 0.1, "width": 1.0},
    "initial": {"temperature": [1.0, 2.0, 3.0], "time": 0.0},
    "layer": [
        {
            "thickness": 0.5,
            "conductivity": 2.0,
            "diffusivity": 1.0,
            "contact_resistance": 0.2,
            **LOSSY,
        },
        {"thickness": 0.3, "conductivity": [1.0, 2.0], "density": 1.0, "specific_heat": 2.0},
        {
            "thickness": 0.2,
            "conductivity": [[1.0, 0.0], [0.0, 1.0]],
            "volumetric_heat_capacity": 1.0,
        },
    ],
    "wall": {
        "left": {"flux": TABLE, "heat_transfer_coefficient": 2.0, "ambient": COLUMN},
        "right": {"temperature": 4.0, "open": False},
        "top": {"flux": 1.0},
    },
    "sensor": SENSORS,
    "camera": {"extent": [0.0, 1.0, 0.0, 1.0], "pixels": [4, 4]},
}
HOT = {
    "temperature_unit": "kelvin",
    "initial": {"temperature": 900.0, "time": 0.0},
    "layer": [
        {
            "thickness": 0.01,
            "conductivity": {"temperatures": [300.0, 1000.0], "values": [2.0, 4.0]},
            "volumetric_heat_capacity": 1e6,
        }
    ],
    "wall": {"right": {"emissivity": 0.6, "ambient": 300.0}},
}
RISING = [{"temperatures": [0.0, 5.0], "values": [1.0, 2.0]} for _ in range(5)]
HOT_LAYERED = {
    "temperature_unit": "celsius",
    "initial": LAYERED["initial"],
    "layer": [
        LAYERED["layer"][0] | {"diffusivity": RISING[0]},
        {"thickness": 0.3, "conductivity": 1.0, "density": RISING[1], "specific_heat": RISING[2]},
        {"thickness": 0.2, "conductivity": RISING[3], "volumetric_heat_capacity": RISING[4]},
    ],
    "wall": {
        "left": LAYERED["wall"]["left"] | {"emissivity": 0.5},
        "right": {"temperature": 4.0},
    },
    "sensor": {"A": SENSORS["A"] | {"position": 0.4}, "B": SENSORS["B"] | {"position": 0.7}},
}


def read(folder, document):
    path = Path(folder, "case.toml")
    path.write_text(document if isinstance(document, str) else tomlkit.dumps(document))
    return ts.read_case(path)


def numbers_in(value, path=()):
    if isinstance(value, dict | list):
        for key, own in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(own, (*path, key))
    else:
        yield path, value


def with_value(document, path, value):
    whole = table = copy.deepcopy(document)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    return whole


def meshed(folder):
    shutil.copy(DATA / "format1" / "plate.msh", folder)
    document = tomlkit.parse((DATA / "format1" / "meshed.toml").read_text()).unwrap()
    return document | {"sensor": SENSORS, "initial": {"temperature": 1.0}}


class Tried(Exception):
    """Ends a fit once its first design is made."""


@pytest.mark.parametrize("kind", ["layered", "meshed", "hot"])
@slow
def test_every_key_refuses_a_guess_or_moves_the_model_with_it(kind, tmp_path, monkeypatch):
    document = {"layered": LAYERED, "hot": HOT_LAYERED}.get(kind) or meshed(tmp_path)
    times, fitted, genuine = np.linspace(0, 2, 9), [], design.Designer.design
    genuine_run = Linearised.run
    columns = dict.fromkeys("ABQ", 1 + times)

    def twice(designer, values):
        ((name, value),) = values.items()
        raise Tried(*(genuine(designer, {name: value * f + f - 1}).data for f in (1, 1.01)))

    def stepped_twice(designer, iterate, tolerance):
        ((name, value),) = iterate.numbers.items()
        run, misfits = None, []
        for numbers in ({name: value}, {name: 1.01 * value + 0.01}):
            run = genuine_run(designer, replace(iterate, numbers=numbers), tolerance, run)
            misfits.append(designer.misfit(designer.read(run, numbers), numbers))
        raise Tried(*misfits)

    monkeypatch.setattr(design.Designer, "design", twice)
    monkeypatch.setattr(Linearised, "run", stepped_twice)
    monkeypatch.setattr("twoslab_fem.jobs.fit.TRIAL_MODES", {1: 8, 2: 8})
    for path, value in numbers_in(document):
        try:
            case = read(tmp_path, with_value(document, path, {"guess": value or 0.01}))
        except ts.InputError:
            continue
        (name,) = unknowns_of(case.body, case.sensors, case.initial)
        with pytest.raises(Tried) as tried:
            ts.fit(case, ts.Readings.from_columns(times, columns, case.sensors))
        assert np.abs(np.subtract(*tried.value.args)).max() > 1e-7, name
        written = tomlkit.parse(fitted_text(case, {name: 0.123}, {}, tmp_path)).unwrap()
        assert written == with_value(document, path, 0.123), name
        fitted.append(name)
    own = "wall.left.emissivity" if kind == "hot" else "sensor.A.position.2"
    assert {own, "sensor.A.lag", "contact.1.resistance"} < set(fitted)
    assert kind == "meshed" or len(fitted) == {"layered": 26, "hot": 31}[kind]


@pytest.mark.parametrize(
    ("path", "true"),
    [(("wall", "right", "emissivity"), 0.6), (("layer", 0, "conductivity", "values", 1), 4.0)],
)
def test_a_hot_bodys_guess_is_fitted_and_written_back(path, true, tmp_path):
    body, times = read(tmp_path, HOT).body, np.arange(1, 31.0)
    points, states = ts.simulate(body, lambda x: 900, 30, cells=40, steps=30)
    columns = {"A": np.random.default_rng(0).normal(states[:, 35], 0.1)}
    readings = ts.Readings.from_columns(times, columns, {"A": ts.Sensor(points[35, 0])})
    case = read(tmp_path, with_value(HOT, path, {"guess": 0.7 * true}))
    ((name, found),) = ts.fit(case, readings).parameters.items()
    assert found.value == pytest.approx(true, rel=0.01)
    written = tomlkit.parse(fitted_text(case, {name: 0.123}, {}, tmp_path)).unwrap()
    assert written == with_value(HOT, path, 0.123)


def test_those_cases_have_every_key_that_holds_a_number():
    used = {key for path, _ in numbers_in([LAYERED, HOT_LAYERED]) for key in path}
    kinds = (ts.Material, ts.Layer, ts.Wall, ts.Sensor, ts.Initial, ts.Schedule, ts.Column)
    kinds += (ts.PropertyTable,)
    assert {own.name for kind in kinds for own in fields(kind)} - used == {"material", "name"}


@pytest.mark.parametrize(
    "build",
    [
        lambda u: ts.Schedule([0, 1], [u, 1]),
        lambda u: ts.Schedule([0, u], [1, 1]),
        lambda u: ts.Column("Q", max_gap=u),
        lambda u: ts.Material([u, 1], volumetric_heat_capacity=1),
        lambda u: ts.Material([[u, 0], [0, 1]], volumetric_heat_capacity=1),
        lambda u: ts.Stack([ts.Layer(1, UNIT)], width=u),
        lambda u: ts.Stack([ts.Layer(1, UNIT)], origin=u),
        lambda u: ts.Sensor(0, sigma=u),
        lambda u: ts.Initial(0, u),
        lambda u: ts.Readings([u], [1]),
        lambda u: ts.Readings([[0, u]], [1]),
        lambda u: ts.Readings([0], [1], sigma=u),
        lambda u: ts.Unknown(1, max=u),
    ],
)
def test_in_python_a_guess_is_refused_where_it_is_not_fitted(build):
    with pytest.raises(ts.InputError):
        build(ts.Unknown(2))


def test_a_sensors_guess_needs_its_logger(tmp_path):
    case = read(tmp_path, with_value(LAYERED, ("sensor", "A", "lag"), {"guess": 1}))
    for run in (lambda data: ts.fit(case, data), lambda data: ts.backward(case, data, 1)):
        with pytest.raises(ts.InputError, match=r"sensor\.A\.lag cannot be fitted"):
            run(ts.Readings([[0.4, 0.3]] * 2, [1, 2], times=[0, 1]))


def test_a_list_of_guesses_places_a_sensor(tmp_path):
    place = {"guess": [0.4, 0.3], "std": 0.1, "max": [0.5, 0.6]}
    case = read(tmp_path, with_value(LAYERED, ("sensor", "A", "position"), place))
    found = unknowns_of(case.body, case.sensors)
    assert [(u, u.std, u.max) for u in found.values()] == [(0.4, 0.1, 0.5), (0.3, 0.1, 0.6)]
    text = fitted_text(case, dict(zip(found, (0.45, 0.35), strict=True)), {}, tmp_path)
    assert read(tmp_path, text).sensors["A"].position == (0.45, 0.35)


ROD = """
initial.temperature = {{ same_as = "wall.right.ambient" }}
[[layer]]
name = "a.b"
thickness = 1.0
conductivity = {first}
diffusivity = 1.0
[[layer]]
thickness = 1.0
conductivity = {second}
diffusivity = {{ same_as = "layer.a.b.diffusivity" }}
[wall.left]
flux = {flux}
[wall.right]
flux = {{ same_as = "wall.left.flux" }}
heat_transfer_coefficient = {{ same_as = "layer.2.conductivity" }}
ambient = 7.0
"""
FIRST, SECOND = (f'{{ same_as = "layer.{n}.conductivity" }}' for n in (1, 2))


def test_followers_take_numbers_tables_and_guesses(tmp_path):
    flux = '{ column = "Q", scale = { guess = 2 } }'
    case = read(tmp_path, ROD.format(first="{ guess = 3 }", second=FIRST, flux=flux))
    assert (case.initial.temperature, case.body.layers[1].material.diffusivity) == (7, 1)
    assert unknowns_of(case.body) == {"layer.1.conductivity": 3, "wall.left.flux.scale": 2}
    values = {"layer.1.conductivity": 4.0, "wall.left.flux.scale": 5.0}
    right = read(tmp_path, fitted_text(case, values, {}, tmp_path)).body.walls["right"]
    assert (right.flux, right.conductance) == (ts.Column("Q", scale=5), 4)
    with pytest.raises(ts.InputError, match=r"layer\.2\.conductivity.* must be known"):
        ts.compute_modes(filled(case.body, values), count=1)
    assert copy.deepcopy(case.body) == case.body


@pytest.mark.parametrize(
    ("first", "second", "flux", "words"),
    [
        (SECOND, FIRST, "1", r"loop, layer\.\d\.conductivity → layer\.\d\.conductivity → layer"),
        (FIRST, "1", "1", r"loop, layer\.1\.conductivity → layer\.1\.conductivity"),
        ("1", "1", '{ column = "Q", scale = { same_as = "wall.right.flux" } }', "loop, wall"),
        ("1", '{ same_as = "layer.1.conductivty" }', "1", "Did you mean 'layer.1.conductivity'"),
        ("1", '{ same_as = "layer.1.source" }', "1", "unknown value 'layer.1.source'"),
        ("1", "{ same_as = 1 }", "1", "stands alone"),
        ("1", '{ same_as = "layer.1.conductivity", guess = 1 }', "1", "stands alone"),
        ("1", "1", '"unknown"', "cannot follow an unknown history"),
        (
            "1",
            '{ same_as = "wall.left.flux" }',
            '{ column = "Q" }',
            "must be a number, not",
        ),
        ("1", "1", '{ column = "Q", scale = "2" }', "scale must be a number"),
    ],
)
def test_a_bad_link_is_named(first, second, flux, words, tmp_path):
    with pytest.raises(ts.InputError, match=words):
        read(tmp_path, ROD.format(first=first, second=second, flux=flux))


def test_a_long_chain_is_refused(tmp_path):
    sensors = {f"s{n}": {"position": {"same_as": f"sensor.s{n + 1}.position"}} for n in range(2000)}
    with pytest.raises(ts.InputError, match="chain of over 100"):
        read(tmp_path, LAYERED | {"sensor": sensors})
