import numpy as np

from tests.meshes import interval
from tests.processes import python
from tests.tiers import slow
from twoslab_fem.engines.fem.compat import bounding_boxes, dolfinx
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.locate import candidates

SCRIPT = """
import sys, types
sys.modules["dolfinx"] = {}
from twoslab_fem.cli.main import main
sys.exit(main(sys.argv[1:]))
"""
OLD = SCRIPT.format("types.SimpleNamespace(__version__='0.5.2', __spec__=sys.__spec__)")


def test_an_unsupported_version_gets_one_message_with_the_remedy(twoslab):
    twoslab("example .")
    done = python("-c", OLD, "modes", "case.toml", "--count", 3, check=False)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert all(words in message for words in ("0.9 to 0.11", "0.5.2", "from conda-forge"))


def test_without_dolfinx_a_layered_case_runs_and_says_so(twoslab):
    twoslab("example .")
    done = python("-c", SCRIPT.format(None), "modes", "case.toml", "--count", 3, "--json")
    assert '"engine": "analytic"' in done.stdout
    assert "analytic engine is used" in done.stderr


@slow
def test_without_dolfinx_a_hot_body_says_what_it_needs(twoslab):
    twoslab("example . --name quench")
    words = "fit", "case.toml", "measured.csv", "-o", "fit"
    done = python("-c", SCRIPT.format(None), *words, check=False)
    assert done.returncode == 2
    assert all(own in done.stderr for own in ("change with temperature", "need DOLFINx", "conda"))
    assert "analytic engine is used" not in done.stderr


def test_the_version_names_the_stack(twoslab):
    assert f"DOLFINx {dolfinx.__version__}, PETSc" in twoslab("--version")[1]


def test_points_that_miss_a_search_among_one_cell():
    cells = Cells(interval(20))
    points = np.r_[np.linspace(5, 6, 100), cells.corners([19]).mean()][:, None]
    ((rows, found, _, _),) = candidates(cells, points, np.array([19]), 1e-10)
    assert (set(rows), set(found)) == ({100}, {19})
    assert bounding_boxes(cells.mesh, np.array([19]), 0.0).num_bboxes > 1
