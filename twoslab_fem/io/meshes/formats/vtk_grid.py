"""VTK's unstructured grid, which both its file formats hold: lists of types, offsets and nodes."""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.omissions import require_nearly_straight
from twoslab_fem.io.meshes.raw_mesh import RawMesh, require_count
from twoslab_fem.io.meshes.vtk_cells import SIZES, shape_with, tag_arrays, vtk_block

PIXEL, VOXEL = 8, 11
_POLYGON, _LAGRANGE = 7, range(68, 75)
_SHAPES = {
    kind: shape
    for shape, kinds in {
        "point": [1, 2],
        "interval": [3, 21, 68],
        "triangle": [5, 22, 34, 69],
        "quadrilateral": [PIXEL, 9, 23, 28, 70],
        "tetrahedron": [10, 24, 71],
        "hexahedron": [VOXEL, 12, 25, 29, 72],
        "prism": [13, 26, 32, 73],
        "pyramid": [14, 27, 37, 74],
    }.items()
    for kind in kinds
}
# In vtkGhostType, these bits mark a copy of another piece's cell, and a hidden cell.
_NOT_OWN = 1 | 32


def grid_mesh(
    points: Array, types: Array, ends: Array, nodes: Array, arrays: dict[str, Array], is_old: bool
) -> RawMesh:
    """Sort the cells by kind. `ends` are their ends in `nodes`.

    A file `is_old` if it is from before VTK 9, which swapped two edges of Lagrange hexahedra.
    """
    ends, nodes = ends.astype(np.int64), nodes.astype(np.int64)
    require_count("cells", len(types), len(ends))
    require_count("nodes of cells", int(ends[-1]) if len(ends) else 0, len(nodes))
    for name, array in arrays.items():
        require_count(f"values of {name}", len(types), len(array))
    if ((sizes := np.diff(ends, prepend=0)) < 0).any():
        raise InputError("it is damaged: the offsets of its cells do not rise")
    ghosts = arrays.get("vtkGhostType", 0 * types).ravel().astype(np.int64)
    arrays, blocks, straightened = tag_arrays(arrays), [], []
    used_cells = np.flatnonzero((ghosts & _NOT_OWN == 0) & (types != 0))
    first, which = group_rows(
        np.column_stack([types[used_cells].astype(np.int64), sizes[used_cells]])
    )
    for number, cell in enumerate(used_cells[first]):
        rows = used_cells[which == number]
        table = nodes[(ends - sizes)[rows, None] + np.arange(sizes[cell])]
        shape, kept = _ordered(int(types[cell]), table, is_old)
        blocks.append(vtk_block(shape, kept, {name: a[rows] for name, a in arrays.items()}))
        if shape != "point" and kept.shape != table.shape:
            straightened.append((shape, table))
    mesh = RawMesh(points.astype(float), blocks)
    if straightened:
        reason = "cells above the second order are taken as straight"
        require_nearly_straight(mesh.points, straightened, reason, "export second-order cells")
    return mesh


def _ordered(kind: int, nodes: Array, is_old: bool) -> tuple[str, Array]:
    size = nodes.shape[1]
    if kind == _POLYGON and size in (3, 4):
        return shape_with(2, size), nodes
    if kind not in _SHAPES:
        raise InputError(
            f"cells of VTK type {kind} are not read: in ParaView, Tetrahedralize or Triangulate"
        )
    shape = _SHAPES[kind]
    if kind in (PIXEL, VOXEL) and size == SIZES[shape][0]:
        return shape, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
    if kind in _LAGRANGE and size > max(SIZES[shape]):
        return shape, nodes[:, : SIZES[shape][0]]
    if kind in _LAGRANGE and size == 27 and is_old:
        return shape, nodes[:, [*range(18), 19, 18, *range(20, 27)]]
    return shape, nodes[:, :1] if shape == "point" else nodes


def joined(pieces: list[RawMesh]) -> RawMesh:
    """Put pieces together. Each has its own copy of the points on a seam."""
    if len(pieces) == 1:
        return pieces[0]
    points = np.vstack([np.zeros((0, 3)), *(piece.points for piece in pieces)])
    first, merged = group_rows(points)
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    blocks = [
        replace(block, nodes=merged[block.nodes + start])
        for piece, start in zip(pieces, starts, strict=False)
        for block in piece.blocks
    ]
    return RawMesh(points[first], blocks)
