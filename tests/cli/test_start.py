"""A run imports, and writes, only what it needs."""

import json
import os
from pathlib import Path

import pytest

import twoslab_fem as ts
from tests.processes import python
from tests.tiers import quick
from twoslab_fem.cli import arguments
from twoslab_fem.io.cases.examples import EXAMPLES
from twoslab_fem.io.destination import MANIFEST
from twoslab_fem.io.results.folder import PARTS
from twoslab_fem.io.tables.stamps import ORDERS
from twoslab_fem.projection.choose import RULE_NAMES
from twoslab_fem.projection.priors import PRIORS
from twoslab_fem.projection.project.filters import FILTERS

RUN = "backward case.toml measured.csv --duration 0.1 -o out"


def imported(line):
    said = python("-X", "importtime", "-m", "twoslab_fem", *line.split()).stderr
    return {row.split("|")[-1].strip() for row in said.splitlines()}


def test_help_imports_no_numerical_library():
    modules = imported("backward --help")
    assert "argparse" in modules
    assert not modules & {"numpy", "scipy"}


def test_a_batch_run_imports_neither_plots_nor_another_engine(twoslab):
    twoslab("example .")
    modules = imported(f"{RUN} --engine analytic --only table,summary")
    assert "numpy" in modules
    assert not modules & {"matplotlib", "dolfinx", "twoslab_fem.paper.slabs"}


def test_the_choices_are_the_keys_of_the_tables():
    tables = {"EXAMPLES": EXAMPLES, "ORDERS": ORDERS, "RULE_NAMES": RULE_NAMES, "PARTS": PARTS}
    for name, table in (tables | {"PRIORS": PRIORS, "FILTERS": FILTERS}).items():
        assert getattr(arguments, name) == list(table), name


def test_the_names_that_load_late_behave_as_any_other():
    script = (
        "from twoslab_fem import *; import twoslab_fem as ts; print(backward is ts.api.backward)"
    )
    assert python("-c", script).stdout.strip() == "True"
    assert set(ts.__all__) <= set(dir(ts))
    assert not hasattr(ts, "no_such_name")


def test_only_the_parts_asked_for_are_written_and_no_stale_one_stays(twoslab):
    twoslab("example .")
    twoslab(RUN)
    whole = {name: Path("out", name).read_text() for name in ("initial.csv", "summary.json")}
    code, said, _ = twoslab(f"{RUN} --only table,summary")
    assert (code, "initial.csv" in said, "report.png" in said) == (0, True, False)
    files = [path for path in Path("out").iterdir() if path.name != MANIFEST]
    assert {path.name: path.read_text() for path in files} == whole
    assert json.loads(whole["summary.json"])["solver"] == "direct"
    twoslab(f"{RUN} --only series")
    assert sorted(os.listdir("out")) == [MANIFEST, "temperature.pvd", "temperature_steps"]


def test_a_fit_always_writes_its_case(twoslab):
    twoslab("example . --name joint")
    assert twoslab("fit case.toml measured.csv -o fit --engine analytic --only summary")[0] == 0
    assert sorted(os.listdir("fit")) == [MANIFEST, "fitted.toml", "summary.json"]


@pytest.mark.parametrize("parts", quick(["plot", "table,", ","], 0))
def test_an_unknown_part_is_refused(parts, twoslab):
    code, _, error = twoslab(f"{RUN} --only {parts}")
    assert (code, "table,summary,report,series" in error) == (2, True)
