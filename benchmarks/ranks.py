"""Starting Python on several ranks, for the benchmarks and the tests."""

import os
import shutil
import sys
from pathlib import Path

SHARED_CORES = {
    "OPENBLAS_NUM_THREADS": "1",
    # conda-forge's OpenBLAS may be built on OpenMP, and then heeds this alone.
    "OMP_NUM_THREADS": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    # Two ranks on one core each poll so often before the other may run.
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "256",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Containers run as root, which Open MPI otherwise refuses.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
"""The environment for programs that run side by side, or on more ranks than there are cores."""


def mpiexec(ranks: int) -> list[str]:
    """Return the launcher's words. The one beside this Python belongs to its MPI library."""
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return [str(shutil.which("mpiexec", path=search)), "-n", str(ranks)]
