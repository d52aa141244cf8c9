"""Runs that need a process of their own: to count its memory, or to have several ranks."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import twoslab_fem as ts
from benchmarks.bodies import COPPER, MOLY
from benchmarks.peers import plate_mesh
from twoslab_fem.cli.main import main
from twoslab_fem.fem.memory import estimate_bytes


def launch(*arguments: object, ranks: int = 1) -> dict[str, float]:
    """Run one of the jobs below, and return its figures."""
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [str(shutil.which("mpiexec", path=search)), "-n", str(ranks), sys.executable]
    command += ["-m", "mpi4py", "-m", "benchmarks.jobs", *map(str, arguments)]
    done = subprocess.run(command, env=dict(os.environ), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def two_slabs(mesh: dolfinx.mesh.Mesh) -> ts.Body:
    """Copper for x < 0, molybdenum for x > 0."""
    d = mesh.topology.dim
    mesh.topology.create_connectivity(d, d)
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    slab = 1 + (dolfinx.mesh.compute_midpoints(mesh, d, cells)[:, 0] > 0).astype(np.int32)
    return ts.Body(mesh, dolfinx.mesh.meshtags(mesh, d, cells, slab), {1: COPPER, 2: MOLY})


def modes(dimension: str, across: str) -> dict[str, float]:
    """Compute 100 modes at degree 2, on triangles or tetrahedra."""
    comm, d = MPI.COMM_WORLD, int(dimension)
    for n in (2, int(across)):  # The small run compiles the forms.
        box = ([[-1, 0, 0], [1, 1, 1]], [2 * n, n, n])
        mesh = plate_mesh(n, comm) if d == 2 else dolfinx.mesh.create_box(comm, *box)
        comm.Barrier()
        began = time.perf_counter()
        rates = ts.compute_modes(two_slabs(mesh), count=3 if n == 2 else 100).eigenvalues
    cells = mesh.topology.index_map(d).size_global
    return {
        "seconds": time.perf_counter() - began,
        "size": (4 * n + 1) * (2 * n + 1) ** (d - 1),
        "estimate": estimate_bytes(mesh.basix_cell(), cells, 2, 100)[1],
        "last": rates[-1],
    }


def readings(folder: str) -> dict[str, float]:
    """Run the whole command on the case and the data in a folder."""
    case, data, out = (f"{folder}/{name}" for name in ("case.toml", "measured.csv", "out"))
    began = time.perf_counter()
    with redirect_stdout(None):
        main(["backward", case, data, "--duration", "0.1", "-o", out])
    size = json.loads(Path(out, "summary.json").read_text())["readings"]
    return {"seconds": time.perf_counter() - began, "size": size}


if __name__ == "__main__":
    figures = {"modes": modes, "readings": readings}[sys.argv[1]](*sys.argv[2:])
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    figures["bytes"] = MPI.COMM_WORLD.allreduce(1024 * int(peak))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
