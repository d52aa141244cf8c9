"""Reading XDMF meshes and tags, as DOLFINx and meshio write them."""

from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import ElementTree

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import Block, RawMesh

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
_MIXED = {
    1: ("polyvertex", 1),
    2: ("polyline", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    9: ("hexahedron", 8),
    34: ("edge", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


def read_xdmf(path: Path, facets: Path | None) -> RawMesh:
    """Read a mesh and its tags; facet tags may be in a second file on the same points."""
    try:
        points, blocks = _read(path)
        if points is None:
            raise InputError("it holds no points")
        if facets is not None:
            others, more = _read(facets)
            if others is not None and not np.array_equal(others, points):
                raise InputError(f"{facets.name} has other points: write both files from one mesh")
            blocks += more
        if any(b.nodes.min() < 0 or b.nodes.max() >= len(points) for b in blocks):
            raise InputError("its cells use points that it does not have: export it again")
    except InputError:
        raise
    except (OSError, ValueError, LookupError, AttributeError, TypeError, SyntaxError) as error:
        raise InputError(
            f"the XDMF or its data file is missing, damaged or cut short ({error}): export it again"
        ) from error
    return RawMesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), blocks)


def _read(path: Path) -> tuple[Array | None, list[Block]]:
    root = ElementTree.parse(path).getroot()
    geometry = root.find(".//Geometry/DataItem")
    points = None if geometry is None else _data(geometry, path).astype(float)
    blocks = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is not None:
            kind = (topology.get("TopologyType") or topology.get("Type")).lower().split("_")[0]
            nodes = _data(topology.find("DataItem"), path).astype(np.int64)
            tags = _tags(grid, path)
            parts = _unmix(nodes.ravel()) if kind == "mixed" else [(kind, nodes, slice(None))]
            for name, rows, places in parts:
                if len(rows):
                    blocks.append(_block(name, rows, None if tags is None else tags[places]))
    return points, blocks


def _data(item: Any, path: Path) -> Array:
    import h5py

    shape = [int(size) for size in item.get("Dimensions").split()]
    form = item.get("Format", "XML")
    if form == "XML":
        return np.array((item.text or "").split(), float).reshape(shape)
    if form != "HDF":
        raise InputError(f"data in the format {form} are not read: write HDF5 or XML")
    name, _, dataset = item.text.strip().rpartition(":")
    with h5py.File(path.parent / name, "r") as store:
        return store[dataset][()].reshape(shape)


def _tags(grid: Any, path: Path) -> Array | None:
    found = {
        item.get("Name"): _data(item.find("DataItem"), path).ravel()
        for item in grid.findall("Attribute")
        if item.get("Center") == "Cell" and item.get("Name") != "gmsh:geometrical"
    }
    found = {name: tags for name, tags in found.items() if (tags == np.round(tags)).all()}
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} could each be the tags: keep one")
    return next(iter(found.values())).astype(np.int64) if found else None


def _unmix(stream: Array) -> list[tuple[str, Array, Any]]:
    starts: dict[int, list[tuple[int, int]]] = {}
    position = element = 0
    while position < len(stream):
        code = int(stream[position])
        if code not in _MIXED:
            raise InputError(f"cells of XDMF type {code} are not read")
        position += 2 if code <= 2 else 1
        starts.setdefault(code, []).append((position, element))
        position, element = position + _MIXED[code][1], element + 1
    parts = []
    for code, pairs in starts.items():
        (name, size), (first, places) = _MIXED[code], np.transpose(pairs)
        parts.append((name, stream[first[:, None] + np.arange(size)], places))
    return parts


def _block(name: str, nodes: Array, tags: Array | None) -> Block:
    nodes = nodes.reshape(len(nodes), -1)
    if name not in _SHAPES or nodes.shape[1] > sum(map(len, _SHAPES[name][1:])):
        raise InputError(f"{name} cells with {nodes.shape[1]} nodes are not read from XDMF")
    shape, vertices, higher = _SHAPES[name]
    corners = np.array(vertices, float)
    reference = np.array([*corners, *(corners[list(pair)].mean(axis=0) for pair in higher)])
    groups = {} if tags is None else {int(t): np.flatnonzero(tags == t) for t in np.unique(tags)}
    degree = 1 + (nodes.shape[1] > len(corners))
    return Block(shape, degree, reference[: nodes.shape[1]], nodes, groups)
