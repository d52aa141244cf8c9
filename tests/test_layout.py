"""Imports run one way, and only `fem` needs FEniCSx."""

import ast
import tomllib

import pytest

from tests.bodies import ROOT

PACKAGE = ROOT / "twoslab_fem"
ORDER = [
    "version",
    "errors",
    "arrays",
    "parallel",
    "model",
    "modes",
    "reference",
    "analytic",
    "fem",
]
ORDER += [
    "projection",
    "engines",
    "crosscheck",
    "runs",
    "paper",
    "io",
    "cli",
    "__init__",
    "__main__",
]
FENICSX = {"basix", "dolfinx", "petsc4py", "slepc4py", "ufl"}


@pytest.mark.parametrize(
    "part", sorted({p.relative_to(PACKAGE).parts[0] for p in PACKAGE.rglob("*.py")})
)
def test_imports_run_one_way(part):
    name = part.removesuffix(".py")
    allowed = set(ORDER[: ORDER.index(name) + 1]) - (
        {"analytic", "fem"} if name == "projection" else set()
    )
    for path in [*(PACKAGE / part).glob("*.py"), *PACKAGE.glob(f"{name}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                top, inner, *_ = f"{getattr(node, 'module', alias.name)}.{alias.name}".split(".")
                assert top != "twoslab_fem" or inner in allowed, path
                assert top not in FENICSX or name == "fem", path


def test_a_plain_install_asks_for_no_part_of_fenicsx():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert not [line for line in needs for name in FENICSX | {"mpi4py"} if name in line]
