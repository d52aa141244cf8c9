import json
import os
import pty
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

from tests.bodies import ROOT, SPECTRA, noisy, rms
from tests.processes import environment
from tests.tiers import quick, slow
from twoslab_fem.io.destination import MANIFEST

RUN = "backward case.toml measured.csv --duration 0.1 -o out"


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize(
    ("name", "part"),
    quick([("slabs", 0.01), ("plate", 0.02), ("thermocouples", 0.01), ("camera", 0.03)], 0, 2),
)
def test_each_example_by_the_command_that_it_prints(name, part, engine, twoslab):
    command = twoslab(f"example . --name {name}")[1].splitlines()[-1].removeprefix("twoslab ")
    code, out, _ = twoslab(f"{command} --engine {engine} --json")
    found, truth, summary = table("out/initial.csv"), table("truth.csv"), json.loads(out)
    assert code == 0
    assert found.dtype.names[: len(truth.dtype) + 1] == (*truth.dtype.names, "T_std")
    assert_allclose(found["x"], truth["x"], atol=1e-12)
    assert rms(found["T"] - truth["T"]) < part * np.ptp(truth["T"])
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert summary["engine"] == engine
    assert imread("out/report.png").std() > 0.05
    if engine == "fem":
        assert summary["max_relative_deviation"] < 1e-8
        steps = list(ElementTree.parse("out/temperature.pvd").iter("DataSet"))
        assert [float(steps[n].get("timestep")) for n in (0, -1)] == pytest.approx([0, 0.1])
        assert all((Path("out") / step.get("file")).is_file() for step in steps)


def test_modes(twoslab):
    twoslab("example . --name plate")
    found = json.loads(twoslab("modes case.toml --count 100 --json")[1])
    assert_allclose(found["eigenvalues"], SPECTRA["paper_plate"], 1e-8)
    assert found["engine"] == "fem"
    assert 0 < found["max_relative_deviation"] < 1e-8
    header, *rows, last = twoslab("modes case.toml --below 200")[1].splitlines()
    assert header.split()[:3] == ["mode", "fem", "exact"]
    assert len(rows) == 73
    assert "largest relative deviation" in last


def test_forward_from_the_truth_gives_the_measurement(engine, twoslab):
    twoslab("example .")
    assert twoslab(f"forward case.toml truth.csv --duration 0.1 -o out --engine {engine}")[0] == 0
    assert rms(table("out/final.csv")["T"] - table("measured.csv")["T"]) == pytest.approx(
        1e-3, 0.15
    )


def test_one_row_per_distinct_point_in_order_or_per_given_point(twoslab):
    twoslab("example .")
    header, *rows = Path("measured.csv").read_text().splitlines()
    Path("measured.csv").write_text("\n".join([header, *rows[::-1], *rows[:9]]))
    twoslab(RUN)
    assert_array_equal(table("out/initial.csv")["x"], table("truth.csv")["x"][::-1])
    Path("points.csv").write_text("x\n3\n-5\n3\n")
    twoslab(f"{RUN} --points points.csv")
    assert_allclose(table("out/initial.csv")["T"], [-1.5, -2.5, -1.5], atol=0.03)


def test_the_papers_rule_and_the_bound(twoslab):
    twoslab("example .")
    flags = "--rule paper --beta 0.05 --gamma 0.5 --epsilon 1e-2 --gradient-bound 2 --json"
    summary = json.loads(twoslab(f"{RUN} {flags}")[1])
    error = rms(table("out/initial.csv")["T"] - table("truth.csv")["T"]) * 8**0.5
    assert summary["modes_kept"] == 4
    assert error < summary["error_bound_l2"] < 3 * error


def test_saved_modes_give_the_same_result(twoslab):
    twoslab("example .")
    twoslab("modes case.toml --count 50 --save slabs.modes")
    twoslab(RUN)
    first = table("out/initial.csv")["T"]
    assert json.loads(twoslab(f"{RUN} --modes slabs.modes --json")[1])["modes_computed"] == 50
    assert_allclose(table("out/initial.csv")["T"], first, atol=1e-4)


@slow
def test_a_solid_mesh_whose_names_are_not_formulas(twoslab):
    mesh = (ROOT / "meshes" / "chip.msh").read_text()
    Path("chip.msh").write_text(mesh.replace('"chip"', '"$x^{$"'))
    properties = "conductivity = 1\ndiffusivity = 2\n"
    groups = "".join(f"[material.{name}]\n{properties}" for name in ("spreader", "'$x^{$'"))
    Path("case.toml").write_text(f'[geometry]\nmesh = "chip.msh"\n{groups}')
    points = np.random.default_rng(0).random((3000, 3)) * [16, 16, 2.7]
    np.savetxt("measured.csv", np.c_[points, noisy(7 + 0 * points[:, 0], 0.01)])
    assert "outside the body" in twoslab(RUN)[2]
    summary = json.loads(twoslab(f"{RUN} --drop-outside --json")[1])
    outside = (points[:, 2] > 2) & (np.abs(points[:, :2] - 8).max(axis=1) > 5)
    assert summary["dropped"] == outside.sum()
    assert summary["materials"] == ["spreader", "$x^{$"]
    assert_allclose(table("out/initial.csv")["T"], 7, atol=0.01)


@pytest.mark.parametrize(
    ("file", "old", "new", "flags", "words"),
    [
        ("case.toml", "3.42", "0", "", "case.toml: [[layer]] 1: conductivity must be positive"),
        ("case.toml", "name", "density = 1\nname", "", "given twice"),
        ("measured.csv", "T\n", "T\n3.5,1\n", "", "measured.csv: 1 of 401 points lie outside"),
        ("measured.csv", "T\n", "T\n1,inf\n", "", "measured.csv: line 2, column 2"),
        ("measured.csv", "T\n", "T\n1,\x1b[2J\n", "", r"\x1b[2J"),
        ("case.toml", "", "", "--cutoff 1e6", "overflow"),
        ("case.toml", "", "", "--sigma -1", "sigma must be positive"),
        ("case.toml", "", "", "--points none.csv", "none.csv: there is no such file"),
        ("case.toml", "", "", "--modes case.toml", "not a whole file of saved modes"),
        ("case.toml", "", "", "--rule best", "invalid choice"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_no_output(file, old, new, flags, words, twoslab):
    twoslab("example .")
    Path(file).write_bytes(Path(file).read_bytes().replace(old.encode(), new.encode()))
    code, out, err = twoslab(f"{RUN} {flags}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert sorted(os.listdir()) == [MANIFEST, "case.toml", "measured.csv", "truth.csv"]


def test_progress_shows_on_a_terminal_only(twoslab):
    twoslab("example .")
    assert twoslab("modes case.toml --count 3")[2] == ""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "twoslab_fem", "modes", "case.toml", "--count", "3"]
    subprocess.run(command, stderr=terminal, env=environment(), check=True)
    assert b"solving for" in os.read(screen, 10_000)
    os.close(screen)
    os.close(terminal)


@slow
def test_scale_applies_to_the_extent_flag_but_not_to_the_case(twoslab, tmp_path):
    twoslab("example . --name camera")
    run = "forward case.toml measured.csv --duration 1 --engine analytic --scale 0.001"
    assert twoslab(f"{run} -o a")[0] == twoslab(f"{run} --extent 0,16,0,12 -o b")[0] == 0
    tables = [np.loadtxt(tmp_path / f"{n}/final.csv", delimiter=",", skiprows=1) for n in "ab"]
    assert tables[0] == pytest.approx(tables[1])
    assert tables[0][:, 0].max() == pytest.approx(0.0159)
    code, _, message = twoslab(f"{run} --scale 0 --points truth.csv -o c")
    assert (code, "scale" in message) == (2, True)
