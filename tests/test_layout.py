"""Imports run one way, only `fem` needs FEniCSx, and each part keeps to its own."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter

import pytest

from tests.bodies import ROOT

PACKAGE = ROOT / "twoslab_fem"
ORDER = """errors arrays parallel model basis reference loads engines inference observation
projection diagnostics calibration results jobs paper io api cli __init__ __main__""".split()  # noqa: SIM905
STEPS = "estimate bars weigh rules choose priors project pipeline".split()  # noqa: SIM905
FENICSX = {"basix", "dolfinx", "petsc4py", "slepc4py", "ufl"}
MOST_MODULES, MOST_AT_THE_TOP = 14, 6


def trees(folder, name):
    for path in [*(folder / name).rglob("*.py"), *folder.glob(f"{name}.py")]:
        yield path, ast.parse(path.read_text(encoding="utf-8"))


def imports(tree):
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            yield f"{getattr(node, 'module', alias.name)}.{alias.name}".split(".")


def test_every_part_has_its_place():
    assert {
        p.relative_to(PACKAGE).parts[0].removesuffix(".py") for p in PACKAGE.rglob("*.py")
    } == set(ORDER)


@pytest.mark.parametrize("name", ORDER)
def test_imports_run_one_way(name):
    allowed = {*ORDER[: ORDER.index(name) + 1], "__version__"}
    allowed = {"errors", "arrays", name} if name == "inference" else allowed
    for path, tree in trees(PACKAGE, name):
        for top, inner, *_ in imports(tree):
            assert top != "twoslab_fem" or inner in allowed, path
            assert top not in FENICSX or path.is_relative_to(PACKAGE / "engines" / "fem"), path


@pytest.mark.parametrize("name", ORDER[ORDER.index("inference") : ORDER.index("jobs")])
def test_the_statistics_know_an_engine_only_as_a_basis(name):
    """The waves of camera frames are the exception, since they are the exact modes of layers."""
    for path, tree in trees(PACKAGE, name):
        for _, inner, engine, *_ in (parts for parts in imports(tree) if len(parts) > 2):
            is_film = path.is_relative_to(PACKAGE / "observation" / "film")
            assert inner != "engines" or (is_film and engine == "analytic"), path


@pytest.mark.parametrize("step", STEPS)
def test_no_step_knows_a_later_one(step):
    for path, tree in trees(PACKAGE / "projection", step):
        for _, inner, *rest in imports(tree):
            assert inner != "projection" or rest[0] not in STEPS[STEPS.index(step) + 1 :], path


@pytest.mark.parametrize("name", ORDER)
def test_no_module_uses_anothers_private_members(name):
    for path, tree in trees(PACKAGE, name):
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if getattr(node.value, "id", "") == "self"}
        used = {node.attr for node in attributes} | {parts[-1] for parts in imports(tree)}
        assert not {word for word in used - own if word[0] == "_" and word[:2] != "__"}, path


def test_no_module_imports_itself_through_others():
    """Imports inside functions count too."""
    modules = {}
    for path, tree in trees(ROOT, "twoslab_fem"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        modules[parts[:-1] if parts[-1] == "__init__" else parts] = tree
    graph = {}
    for module, tree in modules.items():
        names = map(tuple, imports(tree))
        # `from a import b` gives the module a.b, or else a name in the module a.
        graph[module] = {name if name in modules else name[:-1] for name in names} - {module}
    assert set(modules) <= set(TopologicalSorter(graph).static_order())


def test_no_test_uses_a_private_name_of_the_package():
    """Otherwise a change that no user could notice would break the test."""
    private = set()
    for _, tree in trees(ROOT, "twoslab_fem"):
        for node in ast.walk(tree):
            names = [getattr(node, key, "") for key in ("id", "name", "attr")]
            private |= {name for name in names if re.fullmatch("_[A-Za-z].*", name or "")}
    for path in (ROOT / "tests").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        used = set(re.findall(r'(?:(?<!self)\.|"|import )(_\w+)', text))
        # `_replace` is a public method of every named tuple.
        assert used & private <= {"_replace"}, path


def test_no_folder_is_crowded():
    assert len(list(PACKAGE.glob("*.py"))) <= MOST_AT_THE_TOP
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        assert (
            len([path for path in folder.glob("*.py") if path.stem[:2] != "__"]) <= MOST_MODULES
        ), folder


def test_a_plain_install_asks_for_no_part_of_fenicsx():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert not [line for line in needs for name in FENICSX | {"mpi4py"} if name in line]
