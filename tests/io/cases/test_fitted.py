"""`fitted.toml` states only what the fit has established, however the case was spelt."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import twoslab_fem as ts
from tests.io.cases.spellings import spelt
from tests.io.cases.test_guesses import read
from twoslab_fem.calibration import search
from twoslab_fem.io.cases.fitted import fitted_text
from twoslab_fem.model.parameters import unknowns_of

FIT = "fit case.toml measured.csv --engine analytic --only summary -o out"
GUESS, RESISTANCE = "{ guess = 1e-3 }", "contact.1.resistance"


def edit(old, new, name="case.toml"):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def fitted(word):
    """Return the unknowns that are left in the fitted case, and its line with this word."""
    case = ts.read_case("out/fitted.toml")
    line = next(line for line in case.text.splitlines() if line.startswith(word))
    return unknowns_of(case.body, case.sensors, case.initial), line


def keep_one_row():
    header, *rows = Path("measured.csv").read_text().splitlines()
    Path("measured.csv").write_text(f"{header}\n{rows[40]}\n")


def test_an_undetermined_number_stays_a_guess_until_a_later_fit_finds_it(twoslab):
    twoslab("example . --name joint")
    edit(GUESS, "{ guess = 1e-3, max = 0.1 }  # pressed")
    keep_one_row()
    assert twoslab(FIT)[0] == 0
    unknowns, line = fitted("contact_resistance")
    assert [(name, u, u.max) for name, u in unknowns.items()] == [(RESISTANCE, 1e-3, 0.1)]
    assert re.search("# pressed .*stays a guess: it is undetermined", line)
    twoslab("example whole --name joint")
    Path("out/fitted.toml").replace("case.toml")
    assert twoslab(FIT.replace("measured", "whole/measured"))[0] == 0
    unknowns, line = fitted("contact_resistance")
    assert (unknowns, "pressed" in line, "guess" in line) == ({}, True, False)


@pytest.mark.parametrize(
    ("guess", "value", "words"),
    [
        ("{ guess = 1e-3, min = 3e-4 }", 3e-4, "the bound that you set"),
        ("{ guess = 1e-5, max = 5e-5 }", 5e-5, "the bound that you set"),
        ("{ guess = 1e-8 }", None, "a bound that you did not set"),
        ("{ guess = 3.0, min = 0 }", None, "a bound that you did not set"),
    ],
)
def test_only_the_users_own_bound_is_a_value(guess, value, words, twoslab):
    twoslab("example . --name joint")
    edit(GUESS, guess)
    assert twoslab(FIT)[0] == 0
    unknowns, line = fitted("contact_resistance")
    assert words in line
    if value is None:
        assert (list(unknowns), guess in line) == ([RESISTANCE], True)
    else:
        assert tomllib.loads(line)["contact_resistance"] == value


@pytest.mark.parametrize("guess", [GUESS, "{ guess = 3e-4, min = 3e-4 }"])
def test_a_fit_that_did_not_converge_establishes_nothing(guess, twoslab, monkeypatch):
    twoslab("example . --name joint")
    edit(GUESS, guess)
    monkeypatch.setattr(search, "MOST_ROUNDS", 0)
    assert twoslab(FIT)[0] == 0
    unknowns, line = fitted("contact_resistance")
    assert (list(unknowns), "did not converge" in line) == ([RESISTANCE], True)


def test_a_history_that_rests_on_a_guess_stays_unknown(twoslab):
    # Twice the heat into a body of twice the effusivity gives the same temperatures.
    layer = "[[layer]]\nthickness = 1\nconductivity = { guess = 3 }\ndiffusivity = 1\n"
    rest = (
        '[wall.left]\nflux = "unknown"\n[initial]\ntemperature = 0\n[sensor.A]\nposition = 0.25\n'
    )
    Path("case.toml").write_text(layer + rest)
    rod = ts.Stack(
        [ts.Layer(1, ts.Material(1, diffusivity=1))], walls={"left": ts.Wall(flux=np.sin)}
    )
    states = ts.simulate(rod, lambda x: 0 * x[0], 2, cells=10, steps=30)[1]
    log = np.c_[np.linspace(0, 2, 31), np.random.default_rng(0).normal([0, *states[:, 2]], 1e-3)]
    np.savetxt("measured.csv", log, delimiter=",", header="t,A", comments="")
    assert twoslab(FIT)[0] == 0
    unknowns, line = fitted("flux")
    assert (len(unknowns), "stays unknown" in line) == (2, True)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("position = 0.01705", "position = { guess = 0.02, min = 0.02 }"),
        ("position = 0.01705", "position = { guess = 0.0, max = 0.0 }"),
    ],
)
def test_a_guess_with_no_room_is_refused(old, new, twoslab):
    twoslab("example . --name joint")
    edit(old, new)
    code, _, err = twoslab(FIT)
    assert (code, "position has no room" in err) == (2, True)


def test_same_as_needs_one_layer_of_that_name(tmp_path):
    def layers(first, second, leader):
        rows = [(first, 5), (second, 7), ("c", {"same_as": f"layer.{leader}.conductivity"})]
        tables = [{"name": n, "thickness": 1, "conductivity": k, "diffusivity": 1} for n, k in rows]
        return read(tmp_path, {"layer": tables}).body.layers

    for names in (("steel", "steel", "steel"), ("2", "b", "2")):
        with pytest.raises(ts.InputError, match="same_as is ambiguous"):
            layers(*names)
    assert layers("steel", "steel", 2)[2].material.conductivity == 7
    assert layers("1", "2", 1)[2].material.conductivity == 5


def document(value):
    """Return a case in which `value(name)` stands at each kind of place that can be fitted."""
    table = {"temperatures": [1, 2], "values": [3.0, value("layer.1.diffusivity.2")]}
    return {
        "layer": [
            {"thickness": 1.0, "conductivity": value("layer.1.conductivity"), "diffusivity": table},
            {"conductivity": 1.0, "thickness": value("layer.2.thickness"), "diffusivity": 1.0},
        ],
        "wall": {
            "left": {"flux": {"column": "#Q", "scale": value("wall.left.flux.scale")}},
            "right": {"flux": value("wall.right.flux")},
        },
        "sensor": {"A.1": {"position": value("sensor.A.1.position"), "lag": 1.0}},
        "initial": {"temperature": [value("initial.temperature.1"), 2.0]},
    }


@pytest.mark.parametrize("seed", range(3))
def test_any_spelling_is_written_back_with_all_its_comments(seed, tmp_path):
    rng, guess = np.random.default_rng(seed), {"guess": 1.0, "min": 0.1}
    for _ in range(40):
        text = spelt(document(lambda name: guess), rng)
        case = read(tmp_path, text)
        names = list(unknowns_of(case.body, case.sensors, case.initial))
        values = {name: 0.5 for name in names if rng.random() < 0.6}
        written = fitted_text(case, values, dict.fromkeys(names, "is noted"), tmp_path)
        assert tomllib.loads(written) == document(lambda name: values.get(name, guess))  # noqa: B023
        assert sorted(re.findall(r"remark \d+", written)) == sorted(re.findall(r"remark \d+", text))
        assert all(f"{name} is noted" in written for name in names)


def test_one_of_a_list_of_guesses_may_stay(tmp_path):
    layer = "[[layer]]\nthickness = 1\nconductivity = 1\ndiffusivity = 1\n[geometry]\nwidth = 1\n"
    case = read(tmp_path, f"{layer}[sensor.A.position]\nguess = [0.4, 0.3]\nstd = [0.1, 0.2]\n")
    (tmp_path / "case.toml").write_text("edited during the fit")
    text = fitted_text(case, {"sensor.A.position.1": 0.5}, {"sensor.A.position.2": "b"}, tmp_path)
    assert tomllib.loads(text)["sensor"]["A"]["position"] == [0.5, {"guess": 0.3, "std": 0.2}]
