import os

from benchmarks.ranks import SHARED_CORES

os.environ.update(SHARED_CORES)

from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it first.

import pytest

from twoslab_fem.cli.main import main


@pytest.fixture(params=["fem", "analytic"])
def engine(request):
    return request.param


@pytest.fixture
def twoslab(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder; return its code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run
