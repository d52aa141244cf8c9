"""Every demo runs, alone and on two ranks, and prints the numbers that it should."""

import re
from itertools import product

import numpy as np
import pytest
from pytest import approx

from tests.bodies import ROOT, SPECTRA, rms
from tests.probing import grids, probed
from tests.processes import python
from tests.tiers import marked, slow

DEMOS = {path.stem[5:]: path for path in sorted((ROOT / "demos").glob("demo_*.py"))}


def eigenvalues(rows):
    assert rows["mode 50"][0] == approx(SPECTRA["paper_slabs"][50], rel=1e-7)
    assert [rows[f"degree {p}"][-1] for p in (1, 2, 3)] == approx([2, 4, 6], abs=0.05)
    assert rows["SLEPc"] == rows["Algorithm 1"] == approx([51, 19.63495], abs=5e-6)
    # The paper reports these two last roots from Newton's method.
    newton = [rows[f"Newton, guesses {step} apart"] for step in (1, 0.5)]
    assert [last for _, last in newton] == approx([49.87278, 26.70353], abs=1e-5)
    assert all(found < 40 for found, _ in newton)


def example1(rows):
    assert rows["up to mode 50"][2] > 1e4
    for epsilon, kept in ((1e-2, 4), (1e-4, 6), (1e-6, 7)):
        modes, _, error = rows[f"paper's rule, ε = {epsilon:g}"]
        assert (modes, error < epsilon) == (kept, True)
        modes, _, by_auto = rows[f"rule auto, ε = {epsilon:g}"]
        assert (modes, by_auto < error) == (2, True)
    assert rows["with the root 0.506358"] == approx(rows["printed, ε = 1e-06"], abs=1e-5)


def example2(rows):
    assert rows["ε = 1e-06, collocation"] == approx([-2.5, -2.315338, -1.312359, -1.5], abs=1e-6)
    assert rows["ε = 1e-06, projection, rule auto"] == approx(rows["exact"], abs=0.015)


def example3(rows):
    assert rows["exact"] == rows["collocation"] == approx([1225.1462, 1225.1462, 0, 0], abs=1e-4)
    assert rows["projection, ε = 1e-06"] == approx(rows["exact"], abs=25)
    assert rows["copper alone"][1] == approx(0.138785, abs=1e-6)


def plate(rows):
    assert rows["all"][0] == 73
    assert rows["with imaginary ν"] == approx([28, 3.99258], abs=1e-5)
    for epsilon, kept in ((1e-2, 1), (1e-4, 1), (1e-6, 2)):
        assert rows[f"paper's rule, ε = {epsilon:g}"][1:] == approx([kept, 1], abs=1e-3)
    assert rows["rule auto, ε = 1e-06"][2] < 0.01


def source(rows):
    assert rows["forward"][0] < 1e-5
    assert rows["backward, with the source"][0] < 0.003 < 0.3 < rows["backward, without it"][0]


def dolfinx_workflow(rows):
    assert rows["recovered"][0] < rows["measured"][0] / 5


def contact(rows):
    error, jump, warnings = rows["with the contact"]
    assert (error < 0.02, jump > 30, warnings) == (True, True, 0)
    assert rows["as if it were perfect"][2] >= 1


def chip(rows):
    assert rows["recovered"][0] == approx(rows["true"][0], abs=1)
    assert rows["recovered"][1] < rows["first frame"][1] / 5


def thermocouples(rows):
    assert rows["the whole log"][0] < 1
    assert all(rows[name][0] < 2 * rows[name][1] for name in ("the whole log", "the last readings"))


def camera(rows):
    assert rows["recovered"][1] < rows["measured"][1] / 4
    assert rows["found"][:2] == approx([30, 0.03], rel=0.03)


def edges(rows):
    paper, auto, _, kinks = rows["Example 2"]
    assert kinks < auto / 3 < paper / 9
    paper, auto, edges, _ = rows["Example 3"]
    assert edges < auto / 5 < paper / 10


def fit(rows):
    assert abs(rows["resistance"][0]) < 3 * rows["resistance"][1] < 2e-6
    assert rows["flux, rms"][0] < 2 * rows["flux, rms"][1] < 1e4


def hot(rows):
    assert rows["nonlinear"][0] < rows["the best linear model"][0] / 2 < rows["measured"][0] / 4
    assert rows["nonlinear"][0] < 2 * rows["nonlinear, by its own T_error"][0]


def workflow_series(folder):
    (_, first), *_, (_, last) = grids(folder / "out" / "workflow" / "temperature.pvd")
    points = np.random.default_rng(0).uniform([0.1, 0.1], [1.9, 0.9], (200, 2))
    (start, found), (end, _) = probed(first, points), probed(last, points)
    truth = np.exp(-6 * ((points - [1.2, 0.6]) ** 2).sum(axis=1))
    assert found.all()
    assert rms(start - truth) < rms(end - truth) / 5


def assert_right(name, printed, folder):
    rows = {}
    for label, numbers in re.findall(r"(?m)^(\S.*?)((?: {2,}-?\d\S*)+)$", printed):
        rows[label] = [float(number) for number in numbers.split()]
    globals()[name](rows)
    if name == "dolfinx_workflow":
        workflow_series(folder)
    assert printed.count("Saved") == 1
    assert (folder / "out" / f"{name}.png").stat().st_size > 10_000


@slow
def test_every_demo_in_one_program_on_two_ranks(tmp_path):
    # Starting two Pythons takes as long as most demos do.
    script = """
import os, runpy, sys
from mpi4py import MPI
sys.path.insert(0, os.path.dirname(sys.argv[1]))
for path in sys.argv[1:]:
    runpy.run_path(path, run_name="__main__")
    if MPI.COMM_WORLD.rank == 0:
        print("next demo")
"""
    printed = python("-m", "mpi4py", "-c", script, *DEMOS.values(), ranks=2, cwd=tmp_path).stdout
    for name, own in zip(DEMOS, printed.split("next demo\n")[:-1], strict=True):
        assert_right(name, own, tmp_path)


QUICK = [("dolfinx_workflow", 2)]


@pytest.mark.parametrize(
    ("name", "ranks"),
    [case if case in QUICK else marked(slow, case) for case in product(DEMOS, [None, 2])],
)
def test_demo(name, ranks, tmp_path):
    printed = python("-m", "mpi4py", DEMOS[name], ranks=ranks, cwd=tmp_path).stdout
    assert_right(name, printed, tmp_path)
