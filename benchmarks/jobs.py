"""Runs that need a process of their own: to count its memory, or to have several ranks."""

import json
import os
import subprocess
import sys
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import twoslab_fem as ts
from benchmarks import peers
from benchmarks.bodies import COPPER, MOLY
from benchmarks.ranks import mpiexec
from twoslab_fem.cli.main import main
from twoslab_fem.fem.memory import estimate_bytes


def launch(*arguments: object, ranks: int = 1) -> dict[str, float]:
    """Run one of the jobs below, and return its figures."""
    command = [*mpiexec(ranks), sys.executable]
    command += ["-m", "mpi4py", "-m", "benchmarks.jobs", *map(str, arguments)]
    done = subprocess.run(command, env=dict(os.environ), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def two_slabs(mesh: dolfinx.mesh.Mesh) -> ts.Body:
    """Copper for x < 0, molybdenum for x > 0."""
    d = mesh.topology.dim
    mesh.topology.create_connectivity(d, d)
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    slab = 1 + (dolfinx.mesh.compute_midpoints(mesh, d, cells)[:, 0] > 0).astype(np.int32)
    return ts.Body(mesh, dolfinx.mesh.meshtags(mesh, d, cells, slab), {1: COPPER, 2: MOLY})


def write_plate(path: Path, stack: ts.Stack, size: float) -> Path:
    """Mesh a plate's layers with Gmsh, as groups numbered from 1."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    for left, layer in zip(stack.edges, stack.layers, strict=False):
        gmsh.model.occ.addRectangle(left, 0, 0, layer.thickness, stack.width)
    gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()
    for tag in range(1, len(stack.layers) + 1):
        gmsh.model.addPhysicalGroup(2, [tag], tag)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def command_modes(case: str) -> dict[str, float]:
    """Run `twoslab modes` for 100 modes."""
    with redirect_stdout(printed := StringIO()):
        main(["modes", case, "--count", "100", "--json"])
    return {"last": json.loads(printed.getvalue())["eigenvalues"][-1]}


def script_modes(path: str, package: str) -> dict[str, float]:
    """Do the same by the plain script."""
    with redirect_stdout(None):
        return {"last": peers.plain_slepc(peers.read_plate(path), 100, package=package).max()}


def modes(dimension: str, across: str) -> dict[str, float]:
    """Compute 100 modes at degree 2, on triangles or tetrahedra."""
    comm, d = MPI.COMM_WORLD, int(dimension)
    for n in (2, int(across)):  # The small run compiles the forms.
        box = ([[-1, 0, 0], [1, 1, 1]], [2 * n, n, n])
        mesh = peers.plate_mesh(n, comm) if d == 2 else dolfinx.mesh.create_box(comm, *box)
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


def readings(folder: str, duration: str = "0.1") -> dict[str, float]:
    """Run the whole command on the case and the data in a folder."""
    case, data, out = (f"{folder}/{name}" for name in ("case.toml", "measured.csv", "out"))
    began = time.perf_counter()
    with redirect_stdout(None):
        main(["backward", case, data, "--duration", duration, "-o", out])
    size = json.loads(Path(out, "summary.json").read_text())["readings"]
    return {"seconds": time.perf_counter() - began, "size": size}


if __name__ == "__main__":
    figures = globals()[sys.argv[1]](*sys.argv[2:])
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    figures["bytes"] = MPI.COMM_WORLD.allreduce(1024 * int(peak))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
