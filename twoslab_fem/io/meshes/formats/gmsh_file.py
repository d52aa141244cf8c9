"""Reading .msh files with the Gmsh library, in another process, since a bad one can crash it."""

import logging
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.isolated import arrays_from
from twoslab_fem.io.meshes.formats import gmsh_worker
from twoslab_fem.io.meshes.raw_mesh import Block, RawMesh, require_count, within_limit
from twoslab_fem.io.text import decode

log = logging.getLogger(__name__)
_SHAPES = {"Line": "interval"}


def read_gmsh(path: Path) -> RawMesh:
    """Read format 2.2 or 4.1, text or binary, or 4.0 as text."""
    content = path.read_bytes()
    if not re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", content):
        content = _plain_text(content)
    content = re.sub(rb"(?s)^\$Comments.*?\$EndComments\s*", b"", content)
    header = re.match(rb"\$MeshFormat\s+([\d.]+)\s+(\d)", content)
    if not header:
        raise InputError(
            "this is not a Gmsh mesh, which starts with $MeshFormat. If it is Fluent's or "
            "another's, export it as Nastran, Abaqus or VTU"
        )
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4", b"4.0", b"4.1"):
        raise InputError(f"Gmsh format {header[1].decode()} is not read: export as 2.2 or 4.1")
    if header[1] in (b"4", b"4.0") and header[2] == b"1":
        raise InputError("Gmsh no longer reads its binary format 4.0: export as text, or as 4.1")
    if b"$EndElements" not in content or not re.search(rb"\$End\w+\s*$", content[-200:]):
        raise InputError("it is cut short, or was saved before it was meshed: export it again")
    if (start := content.find(b"\n$Periodic")) >= 0:
        log.warning(
            "%s has periodic walls, which are not modelled: they are taken as insulated, unless "
            "the case says otherwise",
            path.name,
        )
        end = content.find(b"$EndPeriodic", start)
        content = content[:start] + content[max(end, start) + len(b"$EndPeriodic") :]
    declared = _element_count(content, header[1], header[2] == b"1")
    mesh = _raw_mesh(_through_gmsh(content, own_tags=header[1].startswith(b"2")))
    # Gmsh may add the seams between partitions.
    require_count("elements", declared, min(declared, sum(len(b.nodes) for b in mesh.blocks)))
    return mesh


def _element_count(content: bytes, version: bytes, is_binary: bool) -> int:
    """Check the counts that head the nodes and the elements, and return the latter."""
    for section in ("Nodes", "Elements"):
        if not (head := re.search(rf"(?s)\$(?:Parametric)?{section}\s(.{{16}})".encode(), content)):
            raise InputError(f"it has no ${section}: mesh the body, and export it again")
        if version.startswith(b"2"):
            count = int(head[1].split()[0])
        elif is_binary:
            count = min(int.from_bytes(head[1][8:], order) for order in ("little", "big"))
        else:
            count = int(content[head.start(1) : head.start(1) + 99].split()[1])
        within_limit(count, section.lower())
    return count


def _plain_text(content: bytes) -> bytes:
    if content.isascii() and not any(mark in content for mark in (b"\r", b"\0", b"\n ", b"\t")):
        return re.sub(rb"(\n\$\w+) +", rb"\1", b"\n" + content).strip() + b"\n"
    return re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(content)).strip().encode() + b"\n"


def _through_gmsh(content: bytes, own_tags: bool) -> dict[str, Any]:
    # Gmsh runs any script that it is given, or finds beside the file. It gets a checked copy only.
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh.msh")).write_bytes(content)
        return arrays_from(gmsh_worker, "Gmsh", copy, str(own_tags))


def _raw_mesh(arrays: dict[str, Any]) -> RawMesh:
    blocks, names = [], {}
    for key in (key.removeprefix("nodes ") for key in arrays if key.startswith("nodes ")):
        nodes, reference, groups = (
            arrays[f"{part} {key}"] for part in ("nodes", "reference", "groups")
        )
        _, kind, degree, _ = key.split()
        if (shape := _SHAPES.get(kind, kind.lower())) not in ("triangle", "tetrahedron"):
            reference = (reference + 1) / 2
        members = dict.fromkeys(groups.tolist(), np.arange(len(nodes)))
        blocks.append(Block(shape, int(degree), reference.round(10), nodes, members))
        for group, name in zip(members, arrays[f"names {key}"].tolist(), strict=False):
            names[reference.shape[1], group] = name
    return RawMesh(arrays["points"], blocks, names)
