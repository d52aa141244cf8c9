"""Salome's MED files, which are HDF5. A cell has a family, and a family lists its groups."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of
from twoslab_fem.io.meshes.raw_mesh import (
    FIRST_NAMED,
    OF_NODES,
    RawMesh,
    chosen_mesh,
    require_count,
    within_limit,
)
from twoslab_fem.io.meshes.vtk_cells import vtk_block
from twoslab_fem.io.text import decode

_CELLS = {
    name: (shape, int(name.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")))
    for shape, names in {
        "point": "PO1",
        "interval": "SE2 SE3",
        "triangle": "TR3 TR6 TR7",
        "quadrilateral": "QU4 QU8 QU9",
        "tetrahedron": "TE4 T10",
        "pyramid": "PY5 P13",
        "prism": "PE6 P15 P18",
        "hexahedron": "HE8 H20 H27",
    }.items()
    for name in names.split()
}
# Otherwise MED's cells are the mirror images of VTK's, which does no harm.
_HEXAHEDRON = [*range(20), 24, 22, 21, 23, 20, 25, 26]
_NAME_BYTES = 80


def read_med(path: Path, name: str | None) -> RawMesh:
    """Read the mesh of this name, or the only one."""
    import h5py

    if not h5py.is_hdf5(path):
        with path.open("rb") as stream:
            raise InputError(f"it is {kind_of(stream.read(4000)) or 'not HDF5, as a MED file is'}")
    with h5py.File(path, "r") as file:
        if not file.get("ENS_MAA"):
            raise InputError("it holds no MED mesh: export the mesh, and not only its fields")
        name = chosen_mesh(list(file["ENS_MAA"]), name)
        mesh = file["ENS_MAA"][name]
        return _read(mesh, file.get(f"FAS/{name}") or mesh.get("FAS", {}))


def _read(mesh: Any, families: Any) -> RawMesh:
    # Since version 3, a mesh has a folder for each step in time.
    steps = [mesh] if "NOE" in mesh else list(mesh.values())
    for feature, is_there in {
        "a structured grid": mesh.attrs.get("TYP", 0),
        "in cylindrical or spherical coordinates": mesh.attrs.get("REP", 0),
        "changing in time": len(steps) > 1,
    }.items():
        if is_there:
            raise InputError(f"the mesh is {feature}, which is not read: export a plain one")
    points = _table(steps[0]["NOE/COO"], mesh.attrs.get("ESP", mesh.attrs["DIM"]), "nodes")
    listed = _families(families.get("ELEME", {}))
    numbers = {name: number for number, name in enumerate(sorted(listed), FIRST_NAMED)}
    blocks, names = [], {}
    for kind, cells in steps[0].get("MAI", {}).items():
        if kind not in _CELLS or "NOD" not in cells:
            raise InputError(f"its {kind} cells are not read: export no polygons or polyhedra")
        shape, size = _CELLS[kind]
        if not len(nodes := _table(cells["NOD"], size, f"{kind} cells").astype(np.int64) - 1):
            continue
        block = vtk_block(shape, nodes[:, _HEXAHEDRON] if size == 27 else nodes, {})
        family = _table(cells["FAM"], 1, "families")[:, 0] if "FAM" in cells else 0 * nodes[:, 0]
        require_count(f"{kind} cells", len(nodes), len(family))
        groups = {
            int(family_number): np.flatnonzero(family == family_number)
            for family_number in np.unique(family)
            if family_number
        }
        for name, members in listed.items():
            if len(rows := np.flatnonzero(np.isin(family, members))):
                groups[numbers[name]], names[block.dimension, numbers[name]] = rows, name
        blocks.append(replace(block, groups=groups))
    of_nodes = dict.fromkeys(_families(families.get("NOEUD", {})), OF_NODES)
    return RawMesh(points.astype(float), blocks, names, of_nodes)


def _table(stored: Any, width: int, what: str) -> Array:
    """Return rows from a dataset that lists them column by column."""
    within_limit(stored.size / max(width, 1), what)
    require_count(what, int(stored.attrs.get("NBR", stored.size // width)), stored.size // width)
    return np.asarray(stored[()]).reshape(width, -1).T


def _families(stored: Any) -> dict[str, list[int]]:
    """Return the families of each group."""
    groups: dict[str, list[int]] = {}
    for family in stored.values():
        if "GRO/NOM" in family:
            within_limit(family["GRO/NOM"].nbytes, "letters of names")
            letters = family["GRO/NOM"][()].tobytes()
            for first in range(0, len(letters) - 1, _NAME_BYTES):
                name = decode(letters[first : first + _NAME_BYTES].partition(b"\0")[0]).strip()
                groups.setdefault(name, []).append(int(family.attrs["NUM"]))
    return groups
