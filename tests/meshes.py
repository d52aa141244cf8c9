"""Meshes as a user would make them, with DOLFINx and with Gmsh."""

from contextlib import contextmanager

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY


def interval(cells, low=-1.0, high=1.0, comm=MPI.COMM_SELF):
    return dolfinx.mesh.create_interval(comm, cells, [float(low), float(high)])


def rectangle(across, comm=MPI.COMM_SELF, cell="triangle"):
    """The paper's plate, without ghost cells."""
    kind, none = getattr(dolfinx.mesh.CellType, cell), dolfinx.mesh.GhostMode.none
    corners = [[-1.0, 0.0], [1.0, 1.0]]
    return dolfinx.mesh.create_rectangle(comm, corners, [2 * across, across], kind, ghost_mode=none)


def cell_tags(mesh, tag_at):
    d = mesh.topology.dim
    mesh.topology.create_connectivity(d, d)
    cells = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(mesh, d, cells).reshape(-1, 3)
    return dolfinx.mesh.meshtags(mesh, d, cells, np.asarray(tag_at(middles.T), np.int32))


def wall_tags(mesh, on_wall, tag=1):
    d = mesh.topology.dim
    facets = np.sort(dolfinx.mesh.locate_entities(mesh, d - 1, on_wall))
    return dolfinx.mesh.meshtags(mesh, d - 1, facets, np.full(len(facets), tag, np.int32))


def two_slabs(mesh, **keywords):
    return ts.Body(
        mesh, cell_tags(mesh, lambda x: 1 + (x[0] > 0)), {1: COPPER, 2: MOLY}, **keywords
    )


def function(mesh, field, element=("Lagrange", 2)):
    result = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    result.interpolate(field)
    return result


@contextmanager
def gmsh_model(path, dimension, **options):
    """Lend Gmsh's model, then mesh it with these `Mesh.` options and write it."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def write_slabs(path, dimension, boxes=(), merge=True, cells=6, **options):
    """Write the slabs −1 < x < 0 < x < 1. Those numbered in `boxes` get quadrilateral faces."""
    with gmsh_model(path, dimension, MeshSizeMax=1 / cells, **options) as model:
        occ = model.occ
        for left in (-1, 0):
            if dimension == 1:
                occ.addLine(occ.addPoint(left, 0, 0), occ.addPoint(left + 1, 0, 0))
            elif dimension == 2:
                occ.addRectangle(left, 0, 0, 1, 1)
            else:
                occ.addBox(left, 0, 0, 1, 1, 1)
        if merge:
            occ.removeAllDuplicates()
        occ.synchronize()
        for tag, name in ((1, "copper"), (2, "molybdenum")):
            model.addPhysicalGroup(dimension, [tag], tag, name)
        end = model.getEntitiesInBoundingBox(0.9, -1, -1, 1.1, 2, 2, dimension - 1)
        model.addPhysicalGroup(dimension - 1, [end[0][1]], 7, "far end")
        if dimension == 3 and boxes:
            model.mesh.setTransfiniteAutomatic()
        for tag in boxes if dimension == 2 else ():
            model.mesh.setRecombine(2, tag)
    return path
