import json
import os

from benchmarks.ranks import SHARED_CORES

os.environ.update(SHARED_CORES)

from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it first.

import pytest
from filelock import FileLock

from twoslab_fem.cli.main import main


@pytest.fixture(params=["fem", "analytic"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def remembered(tmp_path_factory):
    """Return a function that computes some JSON once, for all the processes of a test run."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent

    def once(name, compute):
        path = folder / f"{name}.json"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                path.write_text(json.dumps(compute()))
            return json.loads(path.read_text())

    return once


@pytest.fixture
def twoslab(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder; return its code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run
