"""Reading XDMF meshes and tags, as DOLFINx and meshio write them."""

from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import ElementTree

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import Block, RawMesh
from twoslab_fem.io.meshes.vtk_cells import tag_arrays, vtk_block

_MIXED = {
    1: ("polyvertex", 1),
    2: ("polyline", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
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
    except InputError:
        raise
    except (OSError, ValueError, LookupError, AttributeError, TypeError, SyntaxError) as error:
        raise InputError(
            f"the XDMF or its data file is missing, damaged or cut short ({error}): export it again"
        ) from error
    return RawMesh(points, blocks)


def _read(path: Path) -> tuple[Array | None, list[Block]]:
    root = ElementTree.parse(path).getroot()
    geometry = root.find(".//Geometry/DataItem")
    points = None if geometry is None else _data(geometry, path).astype(float)
    blocks = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is not None:
            kind = (topology.get("TopologyType") or topology.get("Type")).lower().split("_")[0]
            nodes = _data(topology.find("DataItem"), path).astype(np.int64)
            arrays = _arrays(grid, path)
            parts = _unmix(nodes.ravel()) if kind == "mixed" else [(kind, nodes, slice(None))]
            for name, rows, places in parts:
                if len(rows):
                    blocks.append(vtk_block(name, rows, {k: a[places] for k, a in arrays.items()}))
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


def _arrays(grid: Any, path: Path) -> dict[str, Array]:
    items = [item for item in grid.findall("Attribute") if item.get("Center") == "Cell"]
    return tag_arrays({item.get("Name"): _data(item.find("DataItem"), path) for item in items})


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
