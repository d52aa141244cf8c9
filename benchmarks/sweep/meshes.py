"""A drawn problem as a DOLFINx user would give it: a tagged mesh, and a `Function`."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it first.

import dolfinx
import numpy as np

import twoslab_fem as ts
from benchmarks.sweep.problems import WALLS

_CELLS = {
    "box": {2: "quadrilateral", 3: "hexahedron"},
    "simplex": {2: "triangle", 3: "tetrahedron"},
}
# Nodes are read this far inside their cell, so that each side of a contact gets its own value.
_INSET = 1e-9


def mesh_on(edges: list[np.ndarray], cells: str, comm: Any) -> Any:
    """Mesh the grid with these edges."""
    counts, dimension = [len(axis) - 1 for axis in edges], len(edges)
    if dimension == 1:
        mesh = dolfinx.mesh.create_unit_interval(comm, *counts)
    else:
        create = {2: dolfinx.mesh.create_unit_square, 3: dolfinx.mesh.create_unit_cube}[dimension]
        mesh = create(comm, *counts, getattr(dolfinx.mesh.CellType, _CELLS[cells][dimension]))
    x = mesh.geometry.x
    for n, axis in enumerate(edges):
        x[:, n] = axis[np.rint(x[:, n] * counts[n]).astype(int)]
    return mesh


def body_on(mesh: Any, stack: ts.Stack) -> ts.Body:
    """Describe a stack by tags on a mesh of it."""
    dimension, layers = stack.dimension, dict(enumerate(stack.layers, start=1))
    cells, middles = _entities(mesh, dimension)
    materials = np.searchsorted(stack.edges, middles[:, 0]).astype(np.int32)
    facets, middles = _entities(mesh, dimension - 1)
    numbers, walls = np.zeros(len(facets), np.int32), {}
    for axis, (names, ends) in enumerate(zip(WALLS, stack.bounds, strict=False)):
        for name, end in zip(names, ends, strict=True):
            if name in stack.walls:
                tag = len(walls) + 1
                walls[tag] = stack.walls[name]
                numbers[np.abs(middles[:, axis] - end) < 1e-9 * np.ptp(ends)] = tag
    tagged = numbers > 0
    return ts.Body(
        mesh,
        dolfinx.mesh.meshtags(mesh, dimension, cells, materials),
        {tag: layer.material for tag, layer in layers.items()},
        facet_tags=dolfinx.mesh.meshtags(mesh, dimension - 1, facets[tagged], numbers[tagged]),
        walls=walls,
        contacts=[
            ts.Contact((tag, tag + 1), layer.contact_resistance)
            for tag, layer in layers.items()
            if layer.contact_resistance
        ],
        sources={tag: layer.source for tag, layer in layers.items()},
        shape=stack.shape,
        temperature_unit=stack.temperature_unit,
    )


def function_on(mesh: Any, state: Callable[[np.ndarray], Any], degree: int, jumps: bool) -> Any:
    """Interpolate a state, discontinuously if it has jumps."""
    space = dolfinx.fem.functionspace(mesh, ("DG" if jumps else "Lagrange", degree))

    def inside(x: np.ndarray) -> np.ndarray:
        by_cell = x.reshape(3, -1, space.dofmap.list.shape[1])
        moved = by_cell + _INSET * (by_cell.mean(axis=2, keepdims=True) - by_cell)
        return state(moved.reshape(3, -1))

    function = dolfinx.fem.Function(space)
    function.interpolate(inside)
    return function


def _entities(mesh: Any, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's cells or facets, and their midpoints."""
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    known = mesh.topology.index_map(dimension)
    numbers = np.arange(known.size_local + known.num_ghosts, dtype=np.int32)
    return numbers, dolfinx.mesh.compute_midpoints(mesh, dimension, numbers).reshape(-1, 3)
