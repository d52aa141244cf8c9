import os

# Tests run side by side, and some on more ranks than there are cores.
os.environ.update(
    OPENBLAS_NUM_THREADS="1",
    MPIR_CVAR_CH4_PROGRESS_THROTTLE="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    OMPI_MCA_mpi_yield_when_idle="1",
)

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
