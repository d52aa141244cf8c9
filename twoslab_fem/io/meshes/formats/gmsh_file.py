"""Reading .msh files with the Gmsh library, in another process, since a bad one can crash it."""

import logging
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.errors import DependencyError, InputError
from twoslab_fem.io.meshes.formats import gmsh_worker
from twoslab_fem.io.meshes.raw_mesh import Block, RawMesh, require_count, within_limit
from twoslab_fem.io.text import decode

log = logging.getLogger(__name__)
_SHAPES = {"Line": "interval"}
# A reader that is this slow, per megabyte and at least, has been sent in circles by a damaged file.
_SECONDS_PER_MB, _LEAST_SECONDS = 2, 20


def read_gmsh(path: Path) -> RawMesh:
    """Read format 2.2, 4.0 or 4.1, text or binary."""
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
    mesh = _raw_mesh(_through_gmsh(content, path.name, own_tags=header[1].startswith(b"2")))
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


def _through_gmsh(content: bytes, name: str, own_tags: bool) -> dict[str, Any]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_COMM"))}
    # Gmsh runs any script that it is given, or finds beside the file. It gets a checked copy only.
    with tempfile.TemporaryDirectory() as folder:
        copy, output = Path(folder, "mesh.msh"), Path(folder, "mesh.npz")
        copy.write_bytes(content)
        try:
            done = subprocess.run(
                [sys.executable, "-P", gmsh_worker.__file__, copy, str(own_tags), output],
                env=environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_LEAST_SECONDS + _SECONDS_PER_MB * len(content) / 1e6,
            )
        except subprocess.TimeoutExpired:
            raise InputError("Gmsh did not finish reading it: export it again") from None
        if not done.returncode:
            with np.load(output, allow_pickle=False) as stored:
                return dict(stored)
    reason = done.stderr.decode(errors="replace").strip().replace(str(copy), name)[-200:]
    if done.returncode == gmsh_worker.NO_GMSH:
        raise DependencyError(
            f"reading this file needs Gmsh ({reason}): pip install gmsh and, on Debian or Ubuntu, "
            "apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
        )
    raise InputError(f"Gmsh cannot read it ({reason or 'it crashed'}): export it again")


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
