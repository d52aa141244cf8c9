"""Tables over temperature and radiation, against Kirchhoff's transform and finite volumes."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann
from scipy.optimize import brentq

import twoslab_fem as ts
from benchmarks import hot
from tests.jobs.hot import steels
from tests.jobs.hot.steels import NOISE, START, truth_at
from tests.tiers import quick, slow
from twoslab_fem.cli.main import main
from twoslab_fem.engines.fem.mesh.plan import Plan
from twoslab_fem.engines.fem.transient.refining import refined


@pytest.mark.parametrize("case", quick(hot.forward_cases(), 0, 2, 4))
def test_forward_is_within_its_tolerance(case):
    assert hot.forward_cases()[case]() < 1e-5


@pytest.mark.parametrize("case", quick(["layers", "a mesh"], 1))
def test_forward_follows_a_record_with_a_slow_sensor(case):
    body, options = (
        (steels.stack(), {}) if case == "layers" else (steels.meshed(MPI.COMM_SELF), {"degree": 5})
    )
    result = ts.forward(body, ts.Initial(START, 0), record=steels.record(body.dimension), **options)
    places = np.linspace(0.001, 0.019, 10)
    points = np.c_[places, 0 * places][:, : body.dimension]
    assert result.residual == pytest.approx(NOISE, rel=0.1)
    for time in (15, 35, 60):
        assert result.sample(points, time) == pytest.approx(truth_at(places, time), abs=1e-5 * 450)


def test_near_the_limit_of_nodes_the_worst_cells_are_split_if_that_is_worth_a_run():
    def finer(cells):
        return refined(Plan(8, [np.linspace(0, 1, cells + 1)]), [np.geomspace(1, 1e6, cells)], 1)

    (edges,) = finer(300).edges
    assert 1.5 * 300 < len(edges) - 1 < 5000 / 8
    assert np.diff(edges)[[0, -1]] == pytest.approx([1 / 300, 1 / 1200])
    assert finer(500) is None


def test_a_steady_start_balances_conduction_and_radiation():
    material = ts.Material(ts.PropertyTable([300, 1300], [1.0, 3.0]), diffusivity=1e-6)
    walls = {"left": ts.Wall(temperature=1300), "right": ts.Wall(emissivity=0.7, ambient=300)}
    stack = ts.Stack([ts.Layer(0.05, material)], walls=walls, temperature_unit="kelvin")

    def imbalance(face):
        conducted = (1300 - face) * (3 + np.interp(face, [300, 1300], [1, 3])) / 2 / 0.05
        return conducted - 0.7 * Stefan_Boltzmann * (face**4 - 300**4)

    result = ts.forward(stack, ts.Initial("steady"), 100)
    assert result.sample([0.05], 100) == pytest.approx(brentq(imbalance, 300, 1300), abs=1e-3)


@slow
def test_a_source_in_space_and_time():
    def source(x, t):
        return 2e8 * np.exp(-(((x[0] - 0.015) / 0.004) ** 2) - (t - 4) ** 2)

    stack = hot.two_metals()
    points, states = ts.simulate(stack, lambda x: 500, 8, cells=200, steps=1, source=source)
    result = ts.forward(stack, lambda x: 500, 8, source=source)
    assert np.abs(result.sample(points, 8) - states[0]).max() < 1e-5 * np.ptp(states)


@slow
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
