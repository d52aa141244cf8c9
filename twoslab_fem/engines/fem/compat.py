"""Everything that differs between DOLFINx versions and PETSc builds."""

import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import DependencyError
from twoslab_fem.parallel import Comm

_REMEDY = (
    "Install fenics-dolfinx and slepc4py from conda-forge. With no conda, `make demo` in a clone "
    "of twoslab-fem does that. "
    "Layered bodies also run on the analytic engine, which needs neither"
)


@contextmanager
def _own_signals() -> Iterator[None]:
    """Keep an MPI or a PETSc that we start from replacing the program's signal handlers."""
    given = os.environ.get("PETSC_OPTIONS")
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {given or ''}"
    try:
        yield
    finally:
        del os.environ["PETSC_OPTIONS"]
        os.environ.update({} if given is None else {"PETSC_OPTIONS": given})
        for number, handler in handlers.items():
            if handler not in (None, signal.SIG_DFL):
                # Only the main thread can put them back.
                with suppress(ValueError):
                    signal.signal(number, handler)


try:
    with _own_signals():
        from mpi4py import MPI

        import dolfinx

        _found = tuple(int(part) for part in re.findall(r"\d+", dolfinx.__version__)[:2])
        if not (0, 9) <= _found <= (0, 11):
            raise ImportError(f"found DOLFINx {dolfinx.__version__}")
        import dolfinx.jit
        from petsc4py import PETSc
        from slepc4py import SLEPc

        # `BV.setLeadingDimension` first appears in 3.20.
        if (_slepc := SLEPc.Sys.getVersion()) < (3, 20):
            raise ImportError(f"found SLEPc {_slepc[0]}.{_slepc[1]}")
except (ImportError, RuntimeError, OSError) as error:
    raise DependencyError(
        f"the fem engine needs DOLFINx 0.9 to 0.11 with SLEPc 3.20 or later ({error}). {_REMEDY}"
    ) from error

COMPLEX = np.issubdtype(PETSc.ScalarType, np.complexfloating)
SOLVES_ANY_BLOCK = not COMPLEX
"""On several ranks, SuperLU_DIST goes wrong if the number of right-hand sides changes."""


def describe_stack() -> str:
    """Name the libraries in use."""
    petsc, slepc = (".".join(map(str, library.Sys.getVersion())) for library in (PETSc, SLEPc))
    vendor, version = MPI.get_vendor()
    return (
        f"DOLFINx {dolfinx.__version__}, PETSc {petsc} ({'complex' if COMPLEX else 'real'}), "
        f"SLEPc {slepc}, {vendor} {'.'.join(map(str, version))}"
    )


def cache_folder() -> Path:
    """Return our part of the folder in which DOLFINx keeps what it compiles."""
    return Path(dolfinx.jit.get_options()["cache_dir"]) / "twoslab-fem"


def factor_options(dimension: int) -> dict[str, Any]:
    """Return the options of a symmetric factorisation that reports its inertia."""
    options = {"st_ksp_type": "preonly", "st_pc_type": "cholesky"}
    if COMPLEX:
        # MUMPS gives no inertia in complex arithmetic.
        return options | {
            "st_pc_factor_mat_solver_type": "superlu_dist",
            "st_mat_superlu_dist_rowperm": "NOROWPERM",
        }
    return options | {
        "st_pc_factor_mat_solver_type": "mumps",
        # On a plane, minimum fill orders faster than dissection, and as well.
        "st_mat_mumps_icntl_7": 2 if dimension < 3 else 7,
        "st_mat_mumps_icntl_13": 1,
        "st_mat_mumps_icntl_14": 60,
        "st_mat_mumps_icntl_24": 1,
    }


def coordinate_element(mesh: Any) -> Any:
    """Return the element that maps the reference cell onto the mesh."""
    geometry = mesh.geometry
    return geometry.cmaps[0] if isinstance(getattr(geometry, "cmaps", 0), list) else geometry.cmap


def geometry_dofmap(mesh: Any) -> Array:
    """Return each cell's geometry nodes."""
    geometry = mesh.geometry
    listed = isinstance(getattr(geometry, "dofmaps", 0), list)
    return geometry.dofmaps[0] if listed else geometry.dofmap


def create_mesh(comm: Comm, cells: Array, points: Array, domain: Any, in_place: bool) -> Any:
    """Build a mesh. With `in_place`, each rank keeps the cells that it gives. Collective."""

    def keep(*_: Any) -> Any:
        return dolfinx.cpp.graph.AdjacencyList_int32(np.full((len(cells), 1), comm.rank, np.int32))

    # ParMETIS fails, on one rank alone, if no two cells are joined. So a few cells stay put.
    is_kept = in_place or comm.allreduce(len(cells)) <= comm.size
    partitioner = keep if is_kept and comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=domain, partitioner=partitioner)


def bounding_boxes(mesh: Any, cells: Array, padding: float) -> Any:
    """Build a search tree over some of this rank's cells. A search may name a cell twice."""
    # DOLFINx reads out of bounds when a point misses a tree that has one leaf only.
    cells = np.repeat(cells, 2) if len(cells) == 1 else cells
    return dolfinx.geometry.bb_tree(
        mesh, mesh.topology.dim, entities=cells.astype(np.int32), padding=padding
    )


def shape_values(element: Any, points: Array) -> Array:
    """Return a scalar element's basis functions (columns) at reference points (rows)."""
    return tabulate(element, 0, points)[0]


def tabulate(element: Any, order: int, points: Array) -> Array:
    """Return a scalar element's values and derivatives, by derivative, point and node.

    A rank may hold no point, for which Debian's Basix aborts on intervals and their products.
    """
    some = points if len(points) else np.zeros((1, points.shape[1]))
    return element.tabulate(order, some)[:, : len(points), :, 0]
