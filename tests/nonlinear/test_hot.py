"""Tables over temperature and radiation, against Kirchhoff's transform and finite volumes."""

import json
from dataclasses import replace

import numpy as np
import pytest

import twoslab_fem as ts
from benchmarks import hot
from tests.tiers import slow
from twoslab_fem.cli.main import main


@pytest.mark.parametrize("case", ["Kirchhoff, a rod", "stepper, a contact"])
def test_forward_is_within_its_tolerance(case):
    assert hot.forward_cases()[case]() < 1e-5


def test_backward_beats_every_frozen_body():
    figures = hot.snapshot(0)
    assert figures["over the best linear model's"] < 1
    assert figures["covered"] >= 0.9
    assert figures["forward runs"] <= 15


@slow
def test_a_quenched_bars_flux_is_found_from_one_sensor():
    figures = hot.Quench(0).figures(ts.Initial(850, 0))
    assert figures["flux error, % rms"] < min(10, figures["of a linear model"])
    assert figures["covered"] >= 0.9


def test_temperatures_beyond_a_table_take_its_end_value_with_a_warning():
    def run(conductivity):
        material = ts.Material(conductivity, volumetric_heat_capacity=1)
        return ts.forward(
            ts.Stack([ts.Layer(1, material)]), lambda x: 5 + np.cos(np.pi * x[0]), 0.1
        )

    result = run(ts.PropertyTable([0, 1], [3.0, 2.0]))
    assert result.sample([[0.0]], 0.1) == pytest.approx(5 + np.exp(-0.2 * np.pi**2), abs=2e-5)
    assert any("table" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ts.Material(ts.PropertyTable([1, 1], [1, 2]), diffusivity=1), "temperatures"),
        (lambda: ts.Material(ts.PropertyTable([1, 2], [1, 0]), diffusivity=1), "positive"),
        (lambda: ts.Wall(emissivity=1.1, ambient=20), "emissivity"),
        (lambda: replace(hot.two_metals(), temperature_unit=None), "temperature_unit"),
        (lambda: ts.compute_modes(hot.two_metals(), count=3), "not linear"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, cause):
    with pytest.raises(ts.InputError, match=cause):
        build()


CASE = """temperature_unit = "kelvin"
[[layer]]
thickness = 0.01
conductivity = { temperatures = [300.0, 1000.0], values = [2.0, 9.0] }
volumetric_heat_capacity = 1e6
"""


@pytest.fixture
def files(tmp_path):
    case, data = tmp_path / "case.toml", tmp_path / "data.csv"
    case.write_text(CASE)
    points, (final,) = ts.simulate(
        ts.read_case(case).body,
        lambda x: 600 + 200 * np.cos(100 * np.pi * x[0]),
        1,
        cells=60,
        steps=1,
    )
    noisy = np.random.default_rng(0).normal(final, 0.1)
    np.savetxt(data, np.c_[points, noisy], delimiter=",", header="x,T", comments="")
    return [str(case), str(data), "--duration", "1", "-o", str(tmp_path / "out")]


@pytest.mark.parametrize("command", ["backward", "forward"])
def test_the_command_says_how_it_stepped(command, files, tmp_path):
    assert main([command, *files]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["steps"] > 0
    if command == "backward":
        assert summary["converged"]
        assert summary["nonlinearity"] > 1


def test_the_command_refuses_what_needs_a_linear_body(files, capsys):
    for words in (
        ["modes", files[0], "--count", "3"],
        ["backward", *files, "--reference", files[1]],
    ):
        assert main(words) == 2
        assert "not linear" in capsys.readouterr().err
    assert main(["modes", files[0], "--count", "3", "--temperature", "500"]) == 0
    assert "0.39478" in capsys.readouterr().out  # K = 4 there, and the rate is K π² / (ρc L²).
