"""Reading VTU, VTK, Nastran, MED and Medit files with meshio."""

import io
import re
import warnings
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.meshes.raw_mesh import CUT_SHORT, FIRST_NAMED, MAX_NODES, RawMesh
from twoslab_fem.io.meshes.vtk_cells import tag_arrays, vtk_block
from twoslab_fem.io.text import decode

FORMATS = {".vtu": "vtu", ".vtk": "vtk", ".med": "med", ".mesh": "medit", ".meshb": "medit"}
FORMATS |= dict.fromkeys([".bdf", ".nas", ".fem"], "nastran")
"""meshio's reader for each ending."""
_NAMES = {"vertex": "polyvertex", "line": "edge", "quad": "quadrilateral", "tetra": "tetrahedron"}
# What a whole file of each kind has. The readers would wait for it for ever, or do without.
_WHOLE = {".vtu": rb"</VTKFile>", ".vtk": rb"CELL_TYPES|DIMENSIONS", ".mesh": rb"\bEnd\b"}
_WHOLE |= {ending: rb"ENDDATA" for ending, form in FORMATS.items() if form == "nastran"}


def read_meshio(path: Path) -> RawMesh:
    """Read a mesh, its integer arrays on cells, and MED's named groups."""
    form = FORMATS[path.suffix.lower()]
    content = _as_written(path.read_bytes(), form)
    _check(content, path.suffix.lower(), form)
    reader = import_module(f"meshio.{form}")
    try:
        said = io.StringIO()
        with redirect_stderr(said), redirect_stdout(said), warnings.catch_warnings(action="ignore"):
            mesh = _parse(reader, path, content, form)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"it is damaged, cut short, or no {form} mesh ({error!r:.120}): export it again"
        ) from error
    # meshio prints a warning where it skips cells.
    if re.search(r"cell|element", said.getvalue(), re.IGNORECASE):
        raise InputError(f"some cells cannot be read ({' '.join(said.getvalue().split())[:150]})")
    if form == "nastran" and np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError("its nodes are in local coordinate systems: export them in the basic one")
    blocks = []
    names: dict[tuple[int, int], str] = {}
    for number, cells in enumerate(mesh.cells):
        if len(cells.data):
            name = cells.type.rstrip("0123456789")
            arrays = tag_arrays({key: parts[number] for key, parts in mesh.cell_data.items()})
            block = vtk_block(_NAMES.get(name, name), np.asarray(cells.data, np.int64), arrays)
            blocks.append(_with_families(block, mesh, names) if form == "med" else block)
    return RawMesh(np.asarray(mesh.points, float), blocks, names)


def _as_written(content: bytes, form: str) -> bytes:
    """Undo an editor's byte-order mark, UTF-16 or line ends, which no binary mesh begins with."""
    head = content[:200]
    edited = head.startswith((BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE))
    edited |= b"\r" in head and b"\n" not in head and b"\0" not in head
    return decode(content).encode() if edited or form == "nastran" else content


def _parse(reader: Any, path: Path, content: bytes, form: str) -> Any:
    if form == "nastran":
        # A file that holds a mesh alone need not say where that begins.
        opening = "" if b"BEGIN BULK" in content else "BEGIN BULK\n"
        return reader.read(io.StringIO(opening + content.decode()))
    # The other readers take only a file.
    with TemporaryDirectory() as folder:
        (copy := Path(folder, f"mesh{path.suffix.lower()}")).write_bytes(content)
        return reader.read(str(copy))


def _check(content: bytes, ending: str, form: str) -> None:
    if not re.search(_WHOLE.get(ending, b""), content):
        raise InputError(CUT_SHORT)
    if form == "vtu" and b"<!DOCTYPE" in content[:10_000]:
        raise InputError("it declares a document type, which no mesh does: export it again")
    if form == "nastran" and re.search(rb"(?mi)^INCLUDE", content):
        raise InputError("it includes other files: export the mesh as one")
    claims = rb'NumberOf(?:Points|Cells)="(\d+)|\n(?:POINTS|CELLS|Vertices)\s+(\d+)'
    sizes = [int(b"".join(claim)) for claim in re.findall(claims, content)]
    for grid in re.findall(rb"\nDIMENSIONS ([\d ]+)", content[:2000]):
        sizes.append(int(np.prod([float(size) for size in grid.split()])))
    if max(sizes, default=0) > MAX_NODES:
        raise InputError(f"it claims {max(sizes)} nodes or cells, and the limit is {MAX_NODES}")


def _with_families(block: Any, mesh: Any, names: dict[tuple[int, int], str]) -> Any:
    """In MED each cell has a family, and each family lists the groups that it is in."""
    families = block.arrays.get("cell_tags", np.zeros(0, int))
    groups = {int(family): np.flatnonzero(families == family) for family in np.unique(families)}
    groups.pop(0, None)
    listed = {family: [name.strip() for name in own] for family, own in mesh.cell_tags.items()}
    for number, name in enumerate(sorted({n for own in listed.values() for n in own}), FIRST_NAMED):
        rows = np.flatnonzero(np.isin(families, [f for f, own in listed.items() if name in own]))
        if len(rows):
            groups[number], names[block.dimension, number] = rows, name
    return replace(block, groups=groups, arrays={})
