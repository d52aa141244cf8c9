"""Reading XDMF meshes and tags, as DOLFINx and meshio write them."""

from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.meshes.raw_mesh import (
    MAX_BYTES,
    MAX_NODES,
    Block,
    RawMesh,
    chosen_mesh,
    require_count,
    within_limit,
)
from twoslab_fem.io.meshes.vtk_cells import SIZES, tag_arrays, vtk_block
from twoslab_fem.io.text import as_edited, parse_xml, require_file

_MIXED = {
    1: ("point", 1),
    2: ("interval", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    39: ("pyramid", 13),
    40: ("prism", 15),
    41: ("prism", 18),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}
_SHAPES = {"polyvertex": "point", "polyline": "interval", "edge": "interval", "wedge": "prism"}
_SHAPES |= {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
_CONVERT = "open it in ParaView, apply Merge Blocks, and save it as .vtu"


def read_xdmf(path: Path, facets: Path | None, name: str | None) -> RawMesh:
    """Read a mesh and its tags; facet tags may be in a second file on the same points."""
    points, blocks = _read(path, name)
    if points is None:
        raise InputError("it holds no points")
    if facets is not None:
        with located(facets.name):
            require_file(facets, MAX_BYTES)
            others, more = _read(facets, None)
        if others is not None and not np.array_equal(others, points):
            raise InputError(f"{facets.name} has other points: write both files from one mesh")
        blocks += more
    return RawMesh(points, blocks)


def _read(path: Path, name: str | None) -> tuple[Array | None, list[Block]]:
    """A grid with no points of its own has those of the last grid that had."""
    meshes: dict[str, tuple[Array | None, list[Any]]] = {}
    grids: list[Any] = []
    for grid in _grids(parse_xml(as_edited(path.read_bytes()))):
        if (geometry := grid.find("Geometry[DataItem]")) is not None:
            kind = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
            if kind.upper() not in ("X", "XY", "XYZ"):
                raise InputError(f"points given as {kind[:20]} are not read: {_CONVERT}")
            points = _data(geometry.find("DataItem"), path).astype(float).reshape(-1, len(kind))
            same = [mesh for known, mesh in meshes.values() if np.array_equal(known, points)]  # type: ignore[arg-type]
            grids = same[0] if same else [] if meshes else grids
            if not same:
                label = grid.get("Name", "")
                meshes[f"{label}{len(meshes) + 1}" if label in ("", *meshes) else label] = (
                    points,
                    grids,
                )
        grids.append(grid)
    chosen, grids = meshes[chosen_mesh(list(meshes), name)] if meshes else (None, grids)
    return chosen, [block for grid in grids for block in _blocks(grid, path)]


def _grids(parent: Any) -> list[Any]:
    """List the grids under an element. Of a series in time, only the first counts."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.get("CollectionType") == "Temporal":
        children = children[:1]
    return [parent] * (parent.tag == "Grid") + [
        grid for child in children for grid in _grids(child)
    ]


def _blocks(grid: Any, path: Path) -> list[Block]:
    if (topology := grid.find("Topology")) is None:
        return []
    kind = topology.get("TopologyType") or topology.attrib["Type"]
    shape = _SHAPES.get(stem := kind.lower().split("_")[0], stem)
    if shape not in (*SIZES, "mixed"):
        raise InputError(f"the topology {kind[:20]} is not read: {_CONVERT}")
    nodes, arrays = _data(topology.find("DataItem"), path).astype(np.int64), _arrays(grid, path)
    declared = topology.get("NumberOfElements")
    if shape != "mixed" and nodes.ndim == 1:
        nodes = nodes.reshape(
            -1, int(kind.partition("_")[2] or topology.get("NodesPerElement", SIZES[shape][0]))
        )
    parts = _unmix(nodes.ravel()) if shape == "mixed" else [(shape, nodes, slice(None))]
    count, base = sum(len(rows) for _, rows, _ in parts), int(topology.get("BaseOffset", 0))
    require_count("cells", int(declared or count), count)
    return [
        vtk_block(shape, rows - base, {name: array[places] for name, array in arrays.items()})
        for shape, rows, places in parts
        if len(rows)
    ]


def _data(item: Any, path: Path) -> Array:
    import h5py

    form = "Reference" if item.get("Reference") else item.get("ItemType", "Uniform")
    form = item.get("Format", "XML") if form == "Uniform" else form
    if form not in ("XML", "HDF"):
        raise InputError(f"data of the form {form[:20]} are not read: {_CONVERT}")
    shape = [within_limit(int(size), "rows") for size in item.attrib["Dimensions"].split()]
    size = int(min(np.prod(shape, dtype=float), 10 * MAX_NODES))
    if form == "XML":
        values = np.array((item.text or "").split(), float)
        require_count("numbers", size, len(values))
        return values.reshape(shape)
    name, _, dataset = item.text.strip().rpartition(":")
    with located(name):
        require_file(path.parent / name, np.inf)
    with h5py.File(path.parent / name, "r") as store:
        require_count(f"numbers in {dataset}", size, store[dataset].size)
        return store[dataset][()].reshape(shape)


def _arrays(grid: Any, path: Path) -> dict[str, Array]:
    items = [item for item in grid.findall("Attribute") if item.get("Center") == "Cell"]
    return tag_arrays({item.get("Name"): _data(item.find("DataItem"), path) for item in items})


def _unmix(stream: Array) -> list[tuple[str, Array, Any]]:
    starts: dict[int, list[tuple[int, int]]] = {}
    position = element = 0
    while position < len(stream):
        code = int(stream[position])
        if code not in _MIXED:
            raise InputError(f"cells of XDMF type {code} are not read: {_CONVERT}")
        if code <= 2 and stream[position + 1] != _MIXED[code][1]:
            raise InputError(f"chains of points or lines are not read: {_CONVERT}")
        position += 2 if code <= 2 else 1
        starts.setdefault(code, []).append((position, element))
        position, element = position + _MIXED[code][1], element + 1
    parts = []
    for code, pairs in starts.items():
        (name, size), (first, places) = _MIXED[code], np.transpose(pairs)
        parts.append((name, stream[first[:, None] + np.arange(size)], places))
    return parts
