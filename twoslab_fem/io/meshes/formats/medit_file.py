"""Medit's meshes, text or binary. An element's reference number is its group."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import RawMesh, require_count
from twoslab_fem.io.meshes.vtk_cells import vtk_block
from twoslab_fem.io.text import decode

# Each section's shape, nodes, and number in a binary file.
_CELLS = {
    "Edges": ("interval", 2, 5),
    "EdgesP2": ("interval", 3, 25),
    "Triangles": ("triangle", 3, 6),
    "TrianglesP2": ("triangle", 6, 24),
    "Quadrilaterals": ("quadrilateral", 4, 7),
    "QuadrilateralsQ2": ("quadrilateral", 9, 27),
    "Tetrahedra": ("tetrahedron", 4, 8),
    "TetrahedraP2": ("tetrahedron", 10, 30),
    "Pyramids": ("pyramid", 5, 49),
    "Prisms": ("prism", 6, 9),
    "Hexahedra": ("hexahedron", 8, 10),
}
_DIMENSION, _VERTICES, _END = 3, 4, 54
# In a binary file, the numbers of cells of higher orders.
_NOT_READ = {33, *range(86, 104)}


def read_medit(path: Path) -> RawMesh:
    """Read the sections. Their counts show whether they are whole, so `End` may be missing."""
    content = path.read_bytes()
    orders = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}
    is_binary = content[:4] in orders
    sections = list(_binary(content, orders[content[:4]]) if is_binary else _text(decode(content)))
    points = [table[:, :-1] for name, table in sections if name == "Vertices"]
    if len(points) != 1:
        raise InputError(f"it has {len(points)} sections of Vertices, where a Medit mesh has one")
    tables = [(_CELLS[name][0], t.astype(np.int64)) for name, t in sections if name in _CELLS]
    blocks = [vtk_block(s, t[:, :-1] - 1, {"medit:ref": t[:, -1]}) for s, t in tables if len(t)]
    return RawMesh(points[0], blocks)


def _text(text: str) -> Iterator[tuple[str, Array]]:
    if text.startswith("MFEM"):
        raise InputError("it is MFEM's mesh, not Medit's, and is not read: save it as VTK")
    parts = re.split(r"(?<!\S)([A-Za-z]\w+)", re.sub(r"#.*", "", text))
    dimension = 3
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        name = {"Hexaedra": "Hexahedra", "Tetraedra": "Tetrahedra"}.get(name, name)
        if name == "Dimension":
            dimension = int(body)
        elif name == "Vertices" or name in _CELLS:
            width = 1 + (_CELLS[name][1] if name in _CELLS else dimension)
            count, *cells = body.split() or ["1"]
            require_count(name, int(count), len(cells) // width)
            yield name, np.array(cells, np.int64 if name in _CELLS else float).reshape(-1, width)
        elif re.match(r"Edges|Triang|Quad|Tetra|Pyra|Prism|Penta|Hexa|Poly", name):
            raise InputError(f"its {name[:30]} are not read: export cells of the first order")


def _binary(content: bytes, order: str) -> Iterator[tuple[str, Array]]:
    """A section has its number, the place of the next, and its count. Widths go by the version."""

    def take(kind: Any, count: int, place: int) -> Array:
        item = np.dtype(kind)
        require_count("numbers", count, min(count, max(len(content) - place, 0) // item.itemsize))
        return np.frombuffer(content, item, max(count, 0), place)

    version = int(take(f"{order}i4", 1, 4)[0])
    real, integer = (
        f"{order}f{8 if version > 1 else 4}",
        np.dtype(f"{order}i{8 if version > 3 else 4}"),
    )
    link = np.dtype(f"{order}i{8 if version > 2 else 4}")
    names = {number: name for name, (*_, number) in _CELLS.items()}
    place, dimension = 8, 3
    while place != len(content) and (number := int(take(f"{order}i4", 1, place)[0])) != _END:
        following, body = int(take(link, 1, place + 4)[0]), place + 4 + link.itemsize
        count = int(take(f"{order}i4" if number == _DIMENSION else integer, 1, body)[0])
        if number in _NOT_READ:
            raise InputError("its cells of a high order are not read: export the first order")
        if number == _DIMENSION:
            dimension = count
        elif number == _VERTICES:
            rows = take(
                [("x", real, (dimension,)), ("ref", integer)], count, body + integer.itemsize
            )
            yield "Vertices", np.column_stack([rows["x"], rows["ref"]]).astype(float)
        elif number in names:
            width = _CELLS[names[number]][1] + 1
            yield (
                names[number],
                take(integer, count * width, body + integer.itemsize).reshape(-1, width),
            )
        if following <= place:
            raise InputError("it is damaged: a section's link to the next one points backward")
        place = following
