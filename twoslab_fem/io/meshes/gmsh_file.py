"""Reading .msh files with the Gmsh library."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import DependencyError, InputError
from twoslab_fem.io.meshes.raw_mesh import Block, RawMesh
from twoslab_fem.io.text import decode

_SHAPES = {
    "Point": "point",
    "Line": "interval",
    "Triangle": "triangle",
    "Quadrilateral": "quadrilateral",
    "Tetrahedron": "tetrahedron",
    "Hexahedron": "hexahedron",
}


def read_gmsh(path: Path) -> RawMesh:
    """Read format 2.2 or 4.1, text or binary."""
    content = _checked_content(path)
    # Gmsh runs any script that it is given, or finds beside the file. It gets a checked copy only.
    with tempfile.TemporaryDirectory() as folder, _model() as gmsh:
        copy = Path(folder) / "mesh.msh"
        copy.write_bytes(content)
        try:
            gmsh.merge(str(copy))
        except Exception as error:
            reason = str(error).replace(str(copy), path.name)
            raise InputError(f"the mesh is damaged ({reason}): export it again") from error
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        names = {key: gmsh.model.getPhysicalName(*key) for key in gmsh.model.getPhysicalGroups()}
        return RawMesh(coordinates.reshape(-1, 3)[order], list(_blocks(gmsh, tags[order])), names)


def _checked_content(path: Path) -> bytes:
    content = path.read_bytes()
    if not re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", content):
        content = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(content)).strip().encode() + b"\n"
    header = re.match(rb"\$MeshFormat\s+([\d.]+)\s", content)
    if not header:
        raise InputError(
            "this is not a Gmsh mesh, which starts with $MeshFormat: export it as .msh"
        )
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise InputError(f"Gmsh format {header[1].decode()} is not read: export as 2.2 or 4.1")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-200:]):
        raise InputError("the file is cut short, or holds no elements: export or copy it again")
    return content


@contextmanager
def _model() -> Iterator[Any]:
    """Lend a fresh, silent model, and leave the user's own Gmsh session as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise DependencyError(
            f"reading a .msh file needs Gmsh ({error}): pip install gmsh and, on Debian or Ubuntu, "
            "apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    with ExitStack() as stack:
        if gmsh.isInitialized():
            stack.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
            talk = gmsh.option.getNumber("General.Terminal")
            stack.callback(gmsh.option.setNumber, "General.Terminal", talk)
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            stack.callback(gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("twoslab_fem")
        stack.callback(gmsh.model.remove)
        yield gmsh


def _blocks(gmsh: Any, node_tags: Array) -> Iterator[Block]:
    rows, groups = defaultdict(list), defaultdict(lambda: defaultdict(list))  # type: ignore[var-annotated]
    counts: dict[int, int] = defaultdict(int)
    for entity in gmsh.model.getEntities():
        for kind, elements, nodes in zip(*gmsh.model.mesh.getElements(*entity), strict=True):
            rows[kind].append(np.searchsorted(node_tags, nodes).reshape(len(elements), -1))
            for group in gmsh.model.getPhysicalGroupsForEntity(*entity):
                groups[kind][abs(int(group))].append(counts[kind] + np.arange(len(elements)))
            counts[kind] += len(elements)
    for kind, parts in rows.items():
        name, dimension, degree, size, places, _ = gmsh.model.mesh.getElementProperties(kind)
        if (shape := _SHAPES.get(name.split()[0])) is None:
            raise InputError(f"it has {name.split()[0].lower()}s: use tetrahedra or hexahedra only")
        reference = np.reshape(places[: size * dimension], (size, dimension))
        if shape not in ("triangle", "tetrahedron"):
            reference = (reference + 1) / 2
        members = {group: np.concatenate(chunks) for group, chunks in groups[kind].items()}
        yield Block(shape, degree, reference.round(10), np.concatenate(parts), members)
