"""Cells whose nodes are in VTK's order, to which every reader but Gmsh's brings its own."""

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
_SHAPES: dict[str, tuple[list[Any], list[Any]]] = {
    "point": ([()], []),
    "interval": ([(0,), (1,)], [(0, 1)]),
    "triangle": ([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": (_SQUARE, [*_RING, (0, 2)]),
    "tetrahedron": (
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    ),
    "hexahedron": (_CUBE, [*_CUBE_EDGES, (0, 7), (1, 6), (0, 5), (3, 6), (0, 2), (4, 6), (0, 6)]),
}
SIZES = {
    "point": (1,),
    "interval": (2, 3),
    "triangle": (3, 6, 7),
    "quadrilateral": (4, 8, 9),
    "tetrahedron": (4, 10),
    "pyramid": (5, 13, 14, 19),
    "prism": (6, 15, 18),
    "hexahedron": (8, 20, 27),
}
"""The numbers of nodes that each shape may have. Its corners are the first."""
_BOOKKEEPING = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds")


def vtk_block(shape: str, nodes: Array, arrays: dict[str, Array]) -> Block:
    """Return the block of cells of this shape."""
    nodes = nodes.reshape(len(nodes), -1)
    if nodes.shape[1] not in SIZES.get(shape, ()):
        raise InputError(
            f"{shape} cells with {nodes.shape[1]} nodes are not read: "
            "export cells of the first or the second order"
        )
    degree = 1 + (nodes.shape[1] > SIZES[shape][0])
    if shape not in _SHAPES:
        # These are split at their corners, so only their number matters.
        return Block(shape, degree, np.zeros((nodes.shape[1], 3)), nodes, {}, arrays)
    vertices, higher = _SHAPES[shape]
    places = np.array(vertices, float)
    reference = np.array([*places, *(places[list(pair)].mean(axis=0) for pair in higher)])
    # A triangle's seventh node moves none of its edges.
    nodes = nodes[:, : len(reference)]
    return Block(shape, degree, reference[: nodes.shape[1]], nodes, {}, arrays)


def shape_with(dimension: int, size: int) -> str:
    """Return the shape of this dimension that has so many nodes."""
    shapes = list(SIZES)[[0, 1, 2, 4][dimension] : [1, 2, 4, 8][dimension]]
    return next((shape for shape in shapes if size in SIZES[shape]), f"{dimension}D")


def tag_arrays(arrays: Mapping[str, Any]) -> dict[str, Array]:
    """Keep the arrays on cells that could be tags: one whole number for each."""
    tags: dict[str, Array] = {}
    for name, given in arrays.items():
        array = np.asarray(given)
        if array.dtype.kind in "iuf" and array.size == len(array) and name not in _BOOKKEEPING:
            is_integral = (np.abs(array) < 2**31).all() and (array == np.round(array)).all()
            tags |= {name: array.ravel().astype(np.int64)} if is_integral else {}
    return tags
