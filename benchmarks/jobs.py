"""Runs that need a process of their own: to count its memory, or to have several ranks."""

import json
import os
import subprocess
import sys
import time
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

import twoslab_fem as ts
from benchmarks import peers
from benchmarks.bodies import COPPER, MOLY
from benchmarks.ranks import mpiexec
from twoslab_fem.cli.main import main
from twoslab_fem.engines.fem.memory import estimate_bytes


def launch(*arguments: object, ranks: int = 1) -> dict[str, Any]:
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
    """Mesh the layers of a plate or a block with Gmsh, as groups numbered from 1."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    for left, layer in zip(stack.edges, stack.layers, strict=False):
        add = gmsh.model.occ.addBox if stack.height else gmsh.model.occ.addRectangle
        add(left, 0, 0, layer.thickness, *stack.bounds[1:, 1])
    gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()
    for tag in range(1, len(stack.layers) + 1):
        gmsh.model.addPhysicalGroup(stack.dimension, [tag], tag)
    gmsh.model.mesh.generate(stack.dimension)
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


def modes(across: str) -> dict[str, float]:
    """Compute 100 modes at degree 2, on triangles."""
    comm = MPI.COMM_WORLD
    for n in (2, int(across)):  # The small run compiles the forms.
        mesh = peers.plate_mesh(n, comm)
        comm.Barrier()
        began = time.perf_counter()
        rates = ts.compute_modes(two_slabs(mesh), count=3 if n == 2 else 100).eigenvalues
    cells = mesh.topology.index_map(2).size_global
    return {
        "seconds": time.perf_counter() - began,
        "size": (4 * n + 1) * (2 * n + 1),
        "estimate": estimate_bytes(mesh.basix_cell(), cells, 2, 100)[1],
        "last": rates[-1],
    }


def solid(path: str, work: str, count: str) -> dict[str, Any]:
    """Do some `work` on a mesh of two metals: modes by a solver or by the "peer", or "backward"."""
    body = ts.read_body(path, {1: COPPER, 2: MOLY}, comm=MPI.COMM_WORLD)
    MPI.COMM_WORLD.Barrier()
    began, figures = time.perf_counter(), {}
    if work == "peer":
        figures["rates"] = peers.slepc_with_gamg(body.mesh, int(count)).tolist()
    elif work == "backward":
        figures["error"] = _gone_back(body)
    else:
        found: Any = ts.compute_modes(body, count=int(count), solver=work)
        figures = {"rates": found.eigenvalues.tolist(), "size": found.operators.unknowns}
        figures |= {"said": found.solver_error, "solver": found.solver}
        _, needed = estimate_bytes(*found.operators.extent, int(count), work != "direct")
        figures["estimate"] = needed
    return figures | {"seconds": time.perf_counter() - began}


def _gone_back(body: ts.Body) -> float:
    """Recover a wave in a heated solid from 20,000 readings; return the error over the data's."""
    rng, duration = np.random.default_rng(0), 0.1
    points = rng.random((20_000, 3)) * [2, 1, 1] - [1, 0, 0]
    layers = [ts.Layer(1, COPPER, source=5), ts.Layer(1, MOLY)]
    block = ts.Stack(layers, origin=-1, width=1, height=1)
    exact = ts.compute_modes(block, count=2000, engine="analytic")
    truth = ts.forward(exact, exact.expand(rng.normal(size=9)), duration)
    values, start = rng.normal(truth.sample(points, duration), 1e-3), truth.sample(points, 0)
    found = ts.backward(replace(body, sources={1: 5}), (points, values), duration)
    return float(np.linalg.norm(found.sample(points, 0) - start) / np.linalg.norm(values - start))


def readings(folder: str, duration: str = "0.1") -> dict[str, float]:
    """Run the whole command on the case and the data in a folder."""
    case, data, out = (f"{folder}/{name}" for name in ("case.toml", "measured.csv", "out"))
    began = time.perf_counter()
    with redirect_stdout(None):
        main(["backward", case, data, "--duration", duration, "-o", out])
    size = json.loads(Path(out, "summary.json").read_text())["readings"]
    return {"seconds": time.perf_counter() - began, "size": size}


def peak_bytes() -> int:
    """Return this process's peak memory. That of `getrusage` would include its parent's."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


if __name__ == "__main__":
    figures = globals()[sys.argv[1]](*sys.argv[2:])
    figures["bytes"] = MPI.COMM_WORLD.allreduce(peak_bytes())
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
