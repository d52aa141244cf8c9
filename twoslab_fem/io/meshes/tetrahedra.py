"""Splitting prisms, pyramids and hexahedra into tetrahedra that meet face to face.

Every quadrilateral is cut from its lowest-numbered corner, so that its two cells agree, and each
cell is filled by joining its own lowest corner to the faces that do not touch it.
"""

import numpy as np

from twoslab_fem.arrays import Array

# The corners come first, and in this order, in every format that is read.
_FACES = {
    "tetrahedron": ["012", "013", "023", "123"],
    "pyramid": ["0123", "014", "124", "234", "304"],
    "prism": ["012", "345", "0143", "1254", "2035"],
    "hexahedron": ["0123", "4567", "0154", "1265", "2376", "3047"],
}


def triangles_of(faces: Array) -> list[Array]:
    """Return triangles as they are, or the two halves of each quadrilateral."""
    if faces.shape[1] == 3:
        return [faces]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def tetrahedra_of(shape: str, nodes: Array) -> tuple[Array, Array]:
    """Return the tetrahedra of some cells, and the cell that each came from."""
    faces = [[int(corner) for corner in face] for face in _FACES[shape]]
    apex, parts, homes = nodes[:, : max(map(max, faces)) + 1].min(axis=1), [], []
    for face in faces:
        away = np.flatnonzero((nodes[:, face] != apex[:, None]).all(axis=1))
        for triangles in triangles_of(nodes[away][:, face]):
            parts.append(np.column_stack([apex[away], triangles]))
            homes.append(away)
    return np.concatenate(parts), np.concatenate(homes)
