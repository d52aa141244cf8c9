"""Refusing a mesh that would give wrong answers without a sign: folds, overlaps, gaps, loose nodes.

The two cells of an inner face must lie on its two sides. An outer face must have its own cell
alone just inside it, and none just outside.
"""

import zlib
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.locate import candidates
from twoslab_fem.errors import InputError
from twoslab_fem.parallel import joined, together

# In heights of the cell: a gap under the first is a flaw of the geometry, and the second is
# rounding.
_THIN, _TOUCHING = 0.05, 1e-6
_SOUND: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
_JOIN = "join the parts (Coherence or BooleanFragments in Gmsh) and mesh again"


def trust(mesh: Any) -> None:
    """Note that a mesh is sound as it stands."""
    _SOUND[mesh] = zlib.crc32(mesh.geometry.x)


def require_sound(cells: Cells, facets: Any, labels: list[str], part: Array) -> None:
    """Check a mesh, unless that is done. `part` has each cell's material and piece. Collective."""
    if all(cells.comm.allgather(_SOUND.get(cells.mesh) == zlib.crc32(cells.mesh.geometry.x))):
        return
    normals, heights = cells.face_normals()
    sums = np.stack([facets.summed(normals[..., axis]) for axis in range(cells.dimension)], axis=-1)
    folded = ~facets.exterior & (np.linalg.norm(sums, axis=-1) > 0.5)
    with together(cells.comm):
        if folded.any():
            bad = int(np.argmax(folded.sum(axis=1)))
            raise InputError(
                f"cells near {_place(cells.push(cells.centre, np.array([bad]))[0, 0])} are folded "
                "over one another, or overlap: move the node that has passed its neighbours, "
                "or mesh again"
            )
    outer = np.flatnonzero(facets.exterior.any(axis=1))
    cell, face = np.nonzero(facets.exterior[outer])
    wall_cells = outer[cell]
    start = cells.mesh.topology.index_map(cells.dimension).local_range[0]
    middles, steps, owners, parts = (
        joined(cells.comm, mine)
        for mine in (
            cells.push(cells.face_middles, outer)[cell, face],
            normals[wall_cells, face] * heights[wall_cells].min(axis=1, keepdims=True),
            start + wall_cells,
            part[wall_cells],
        )
    )
    # Each end of a slit that was meant lies on the other exactly.
    twins = KDTree(middles).query(middles, k=2)[0][:, 1] <= _TOUCHING * np.linalg.norm(
        steps, axis=1
    )
    among = _near(cells, middles, _THIN * np.linalg.norm(steps, axis=1).max())
    for depth in (-_THIN, _TOUCHING, _THIN):
        with together(cells.comm):
            for rows, near, _, distance in candidates(cells, middles + depth * steps, among, 0):
                same = (parts[rows] == part[near]).all(axis=1)
                fault = (distance < 1e-13) & (owners[rows] != start + near)
                if (fault := fault & ~(same & twins[rows] & (depth > 0))).any():
                    row, other = rows[fault][0], near[fault][0]
                    names = [labels[n] for n in sorted({parts[row, 0], part[other, 0]})]
                    raise InputError(_fault(depth, names, _place(middles[row]), twins[row]))
    trust(cells.mesh)


def _near(cells: Cells, points: Array, margin: float) -> Array:
    """List the cells that may hold a point within `margin` of these."""
    corners = cells.corners()
    centres = corners.mean(axis=1)
    radii = 1.2 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1, initial=0) + margin
    nearest = KDTree(points).query(centres, distance_upper_bound=radii.max(initial=0))[0]
    return np.flatnonzero(nearest <= radii)


def _fault(depth: float, names: list[str], place: str, matching: bool) -> str:
    parts = " and ".join(names) if names[1:] else f"two parts of {names[0]}"
    if depth < 0:
        return f"{parts} overlap near {place}: cut one out of the other, and then {_JOIN}"
    if depth == _THIN:
        return (
            f"{parts} are a hair apart near {place}, far less than a cell, so no heat would cross. "
            f"Close the gap and {_JOIN}; or, if it is real, make the cells there about as fine"
        )
    how = "their nodes were not merged" if matching else "their nodes hang, or were not merged"
    return f"{parts} touch near {place} but {how}, so no heat would cross: {_JOIN}"


def _place(point: Array) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point.round(14))})"
