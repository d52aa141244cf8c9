"""Refusing a mesh file that says more than our model holds, where leaving that out would mislead.

A body is a set of cells of one dimension, which exchange heat through the nodes that they share.
"""

import logging
from collections.abc import Sequence
from itertools import combinations
from math import comb

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import RawMesh
from twoslab_fem.io.meshes.vtk_cells import SIZES

log = logging.getLogger(__name__)
# Curved cells are made straight only if that moves under about this part of the body's volume. A
# mesh whose rates are off by as much gets a warning.
_MOST_MOVED = 0.01
# Coordinates are stored to about this part of an edge, so a cell that bends less is straight.
_STRAIGHT = 1e-4
# By shape: its dimension, its edges, and the nodes of a complete cell of degree p.
_SHAPES = {
    "interval": (1, 1, lambda p: p + 1),
    "triangle": (2, 3, lambda p: comb(p + 2, 2)),
    "quadrilateral": (2, 4, lambda p: (p + 1) ** 2),
    "tetrahedron": (3, 6, lambda p: comb(p + 3, 3)),
    "pyramid": (3, 8, lambda p: comb(2 * p + 4, 3) // 4),
    "prism": (3, 9, lambda p: (p + 1) * comb(p + 2, 2)),
    "hexahedron": (3, 12, lambda p: (p + 1) ** 3),
}


def require_one_section(raw: RawMesh) -> None:
    """Raise if the cells are shells of several thicknesses, or beams of several areas."""
    if len(sizes := raw.sections.get(raw.dimension, ())) > 1:
        size = "thickness" if raw.dimension == 2 else "area"
        raise InputError(
            f"its cells differ in {size} ({'; '.join(sorted(sizes)[:4])}), and a "
            f"{raw.dimension}D body has only one. Mesh the body in 3D; or make them equal in the "
            f"file, and multiply the properties and the loads of each part by its own {size}"
        )


def account_for_loose_elements(raw: RawMesh, is_used: Array) -> None:
    """Warn of elements of a lower dimension that lie off the cells, or refuse a fin made of them.

    `is_used` marks the points that the cells have. An element with no section conducts no heat.
    """
    count = 0
    for block in (block for block in raw.blocks if 0 < block.dimension < raw.dimension):
        on_cells = is_used[block.vertices]
        is_loose = ~on_cells.all(axis=1)
        if block.dimension in raw.sections and on_cells[is_loose].any():
            raise InputError(
                f"{'shells' if block.dimension == 2 else 'beams'} stand out from its "
                f"{raw.dimension}D cells, and would conduct heat that is not modelled: mesh them "
                f"in {raw.dimension}D too, or remove them from the file"
            )
        count += is_loose.sum()
    if count:
        log.warning("%d elements of a lower dimension lie off the cells, and were left out", count)


def require_no_needed_links(raw: RawMesh, cells: Array) -> None:
    """Raise if the file has ties or other links, and its cells (rows of nodes) are in pieces."""
    if not raw.links:
        return
    firsts, size = cells[:, 0].repeat(cells.shape[1]), cells.max() + 1
    graph = csr_array((np.ones(cells.size), (firsts, cells.ravel())), (size, size))
    if (pieces := len(np.unique(connected_components(graph)[1][cells[:, 0]]))) > 1:
        raise InputError(
            f"its cells form {pieces} pieces, which only its {', '.join(raw.links[:4])} could "
            "join. No heat would cross those: merge the nodes where the pieces meet or, if they "
            "exchange no heat, remove the links from the file"
        )


def require_nearly_straight(
    points: Array, blocks: Sequence[tuple[str, Array]], reason: str, remedy: str
) -> None:
    """Raise if the body would change much when its cells are made straight. Warn if it changes.

    Args:
        points: Of the mesh.
        blocks: Each shape, with one row of nodes for each cell: the vertices, then those of edges.
        reason: Why the cells are made straight.
        remedy: How to keep them curved.
    """
    dimension = max(_SHAPES[shape][0] for shape, _ in blocks)
    cells = [
        _bends(shape, points[nodes]) for shape, nodes in blocks if _SHAPES[shape][0] == dimension
    ]
    bends, volumes = map(np.concatenate, zip(*cells, strict=True))
    if (moved := bends @ volumes / volumes.sum()) > _MOST_MOVED:
        raise InputError(
            f"{reason}, and its cells are so curved that this would move about {100 * moved:.2g}% "
            f"of the body: {remedy}, or mesh it more finely"
        )
    if bends.max() > _STRAIGHT:
        log.warning("%s, which moved about %.2g%% of the body", reason, 100 * moved)


def _bends(shape: str, nodes: Array) -> tuple[Array, Array]:
    """Return each cell's greatest sag of an edge over its length, and a measure of its volume."""
    (dimension, edges, size), corners = _SHAPES[shape], SIZES[shape][0]
    degree = next(p for p in range(1, nodes.shape[1] + 1) if size(p) >= nodes.shape[1])
    vertices, on_edges = nodes[:, :corners], nodes[:, corners : corners + edges * (degree - 1)]
    # Formats order the edges differently. A node's own is the chord that it is nearest to.
    bends = np.full(on_edges.shape[:2], np.inf)
    for first, second in combinations(range(corners), 2):
        chord, arm = vertices[:, [second]] - vertices[:, [first]], on_edges - vertices[:, [first]]
        square = (chord**2).sum(axis=2) + 1e-300
        along = np.clip((arm * chord).sum(axis=2) / square, 0, 1)
        sags = np.linalg.norm(arm - along[..., None] * chord, axis=2)
        bends = np.minimum(bends, sags / square**0.5)
    spreads = np.linalg.svd(vertices - vertices.mean(axis=1, keepdims=True), compute_uv=False)
    return bends.max(axis=1, initial=0), spreads[:, :dimension].prod(axis=1)
