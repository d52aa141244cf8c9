"""Building a tagged DOLFINx mesh from arrays."""

from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem import compat
from twoslab_fem.parallel import Comm

UNTAGGED = np.iinfo(np.int32).min


def distribute(
    comm: Comm, cell: str, degree: int, cells: Array, points: Array, in_place: bool = False
) -> Any:
    """Build a mesh from each rank's share of the cells and points. Collective.

    A cell lists its nodes in the order of Basix's equispaced Lagrange element.
    """
    element = basix.ufl.element(
        "Lagrange", cell, degree, basix.LagrangeVariant.equispaced, shape=(points.shape[1],)
    )
    cells, points = np.ascontiguousarray(cells, np.int64), np.ascontiguousarray(points, float)
    return compat.create_mesh(comm, cells, points, ufl.Mesh(element), in_place)


def original_cells(mesh: Any) -> Array:
    """Return each local cell's number in the input."""
    return np.asarray(mesh.topology.original_cell_index)


def tags(mesh: Any, dimension: int, values: Array) -> Any:
    """Tag the local entities whose value is not `UNTAGGED`."""
    tagged = np.flatnonzero(values != UNTAGGED).astype(np.int32)
    return dolfinx.mesh.meshtags(mesh, dimension, tagged, values[tagged].astype(np.int32))


def facet_vertices(mesh: Any) -> Array:
    """Return each local facet's vertices, by their numbers in the input. Collective."""
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_entities(d - 1)
    topology.create_connectivity(d, d - 1)
    topology.create_connectivity(d - 1, d)
    faces = facets_of(mesh.basix_cell().name)
    facets = topology.connectivity(d, d - 1).array.reshape(-1, len(faces))
    nodes = np.asarray(mesh.geometry.input_global_indices)[compat.geometry_dofmap(mesh)]
    index_map = topology.index_map(d - 1)
    vertices = np.zeros((index_map.size_local + index_map.num_ghosts, faces.shape[1]), np.int64)
    vertices[facets] = nodes[:, faces]
    return vertices


def facets_of(cell: str) -> Array:
    """Return the vertices of each facet of a cell, one row each."""
    return np.array(basix.topology(basix.CellType[cell])[-2])


def entities_of(cell: str, degree: int) -> Array:
    """Mark, for each node (row) of a cell, the vertices of the edge, face or cell that it is in."""
    linear = basix.ufl.element("Lagrange", cell, 1)
    return linear.tabulate(0, reference_nodes(cell, degree))[0] > 1e-9


def reference_nodes(cell: str, degree: int) -> Array:
    """Return the places of a cell's nodes in the order that `distribute` takes."""
    element = basix.ufl.element("Lagrange", cell, degree, basix.LagrangeVariant.equispaced)
    return element.basix_element.points
