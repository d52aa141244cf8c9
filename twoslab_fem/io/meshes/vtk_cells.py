"""Cells whose nodes are in VTK's order, as in XDMF, Abaqus and all that meshio reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import Block

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CUBE = [(*corner, z) for z in (0, 1) for corner in _SQUARE]
_RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
_CUBE_EDGES = [*_RING, *((a + 4, b + 4) for a, b in _RING), *((a, a + 4) for a in range(4))]
# Each shape's vertices, then the vertices whose mean is each second-order node, in VTK's order.
_SHAPES: dict[str, tuple[str, list[Any], list[Any]]] = {
    "polyvertex": ("point", [()], []),
    "polyline": ("interval", [(0,), (1,)], []),
    "edge": ("interval", [(0,), (1,)], [(0, 1)]),
    "triangle": ("triangle", [(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": ("quadrilateral", _SQUARE, [*_RING, (0, 2)]),
    "tetrahedron": (
        "tetrahedron",
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    ),
    "hexahedron": (
        "hexahedron",
        _CUBE,
        [*_CUBE_EDGES, (0, 7), (1, 6), (0, 5), (3, 6), (0, 2), (4, 6), (0, 6)],
    ),
}
# These are split at their corners, so only their number matters.
_SPLIT = {"wedge": ("prism", 6), "pyramid": ("pyramid", 5)}


def vtk_block(name: str, nodes: Array, arrays: dict[str, Array]) -> Block:
    """Return the block of cells with this VTK name."""
    nodes = nodes.reshape(len(nodes), -1)
    if name in _SPLIT and nodes.shape[1] >= _SPLIT[name][1]:
        shape, corners = _SPLIT[name]
        return Block(
            shape, 1 + (nodes.shape[1] > corners), np.zeros((corners, 3)), nodes, {}, arrays
        )
    shape, vertices, higher = _SHAPES.get(name, ("", [], []))
    if not len(vertices) <= nodes.shape[1] <= len(vertices) + len(higher):
        raise InputError(f"{name} cells with {nodes.shape[1]} nodes are not read")
    places = np.array(vertices, float)
    reference = np.array([*places, *(places[list(pair)].mean(axis=0) for pair in higher)])
    degree = 1 + (nodes.shape[1] > len(places))
    return Block(shape, degree, reference[: nodes.shape[1]], nodes, {}, arrays)


def tag_arrays(arrays: Mapping[str, Any]) -> dict[str, Array]:
    """Keep the arrays on cells that could be tags: one whole number for each."""
    found: dict[str, Array] = {}
    for name, given in arrays.items():
        array = np.asarray(given)
        if array.dtype.kind in "iuf" and array.size == len(array) and name != "gmsh:geometrical":
            whole = (np.abs(array) < 2**31).all() and (array == np.round(array)).all()
            found |= {name: array.ravel().astype(np.int64)} if whole else {}
    return found
