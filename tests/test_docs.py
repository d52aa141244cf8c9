"""The manual's code runs and prints what it says, and the manual leaves nothing out."""

import re

import pytest

import twoslab_fem as ts
from tests.bodies import ROOT
from tests.processes import python
from tests.tiers import quick, slow
from twoslab_fem.cli.arguments import build_parser
from twoslab_fem.inference.hyperpriors import HYPERPRIORS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHANGELOG = ROOT / "CHANGELOG.md"


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", text(page))


def said(code):
    return re.findall(r"(?m)^print\(.*\)  # (.*)$", code)


@pytest.mark.parametrize("page", quick(["README.md", "docs/tutorial.md"], 0))
def test_the_code_prints_what_its_comments_say(page, twoslab, tmp_path, capsys):
    names, checked = {}, 0
    for language, code in blocks(page):
        if language == "toml":
            (tmp_path / code.split()[1]).write_text(code)
        elif language == "python":
            exec(code, names)
            assert capsys.readouterr().out.splitlines() == said(code)
            checked += len(said(code))
        for line in re.findall(r"(?m)^twoslab (.*)$", code):
            status, _, complaints = twoslab(line)
            assert (status, complaints) == (0, ""), line
    # A VTKFile writes its index again when it is freed, in whatever folder is then current.
    names.clear()
    assert checked


@slow
def test_the_tutorials_mesh_runs_on_two_ranks(tmp_path):
    code = blocks("docs/tutorial.md")[-1][1]
    script = f"import numpy as np, twoslab_fem as ts\n{code}"
    printed = python("-m", "mpi4py", "-c", script, ranks=2, cwd=tmp_path).stdout
    assert re.sub(r"\s", "", printed) == 2 * said(code)[0]


def test_the_sample_case_files_load(tmp_path):
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    labels = []
    for _, code in blocks("docs/case-file.md"):
        (tmp_path / "case.toml").write_text(code)
        labels.append(ts.read_case(tmp_path / "case.toml").body.labels)
    assert labels == [["copper", "2"], ["chip", "spreader"]]


@pytest.mark.parametrize("page", [*PAGES, CHANGELOG], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)$", text(target))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"(?m)^## (.*)$", text(CHANGELOG))[0] == ts.__version__


def test_every_page_name_flag_and_demo_is_listed():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    demos = [path.stem.removeprefix("demo_") for path in (ROOT / "demos").glob("demo_*.py")]
    wanted = {
        "README.md": [f"docs/{page.name}" for page in PAGES[1:]],
        "docs/api.md": [*ts.__all__, *demos],
        "docs/paper.md": [f"paper.{name}" for name in ts.paper.__all__],
        "docs/command-line.md": flags - {"-h", "--help"},
    }
    for page, words in wanted.items():
        assert not [word for word in words if not re.search(rf"{word}\b", text(page))], page


def test_the_method_page_repeats_the_table_of_hyperpriors():
    page = (ROOT / "docs" / "method.md").read_text(encoding="utf-8").replace("−", "-")
    section = page.split("### The hyperpriors")[1].split("\n#")[0]
    rows = re.findall(r"(?m)^\| ([a-z ,]+) \|.*\| (\S+) \| (\S+) \|$", section)
    listed = {name: (float(mean), float(std)) for name, mean, std in rows}
    assert listed == {name: (prior.mean, prior.std) for name, prior in HYPERPRIORS.items()}
