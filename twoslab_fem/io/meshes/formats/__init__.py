"""One reader for each format. Each returns all that the file declares, or says what it left out.

The readers are our own, but for Gmsh's. meshio and meshlane silently drop Nastran cards and VTU
pieces. pyuff refuses some real meshes, and prints as it reads. VTK takes 565 MB, and reads some
damaged files without a word. Each reader here is tested on another program's files, and by a fuzz.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.io.kinds import kind_of, parsing
from twoslab_fem.io.meshes.formats.abaqus_file import read_abaqus
from twoslab_fem.io.meshes.formats.gmsh_file import read_gmsh
from twoslab_fem.io.meshes.formats.med_file import read_med
from twoslab_fem.io.meshes.formats.medit_file import read_medit
from twoslab_fem.io.meshes.formats.nastran_file import read_nastran
from twoslab_fem.io.meshes.formats.universal_file import read_universal
from twoslab_fem.io.meshes.formats.vtk_legacy import read_vtk
from twoslab_fem.io.meshes.formats.vtk_xml import read_vtu
from twoslab_fem.io.meshes.formats.xdmf_file import read_xdmf
from twoslab_fem.io.meshes.raw_mesh import MAX_BYTES, MAX_TEXT_BYTES, RawMesh
from twoslab_fem.io.text import require_file

_READERS: dict[str, tuple[str, Callable[[Path], RawMesh]]] = {
    ".inp": ("Abaqus input", read_abaqus),
    ".unv .uff": ("a universal file", read_universal),
    ".bdf .nas .fem": ("Nastran bulk data", read_nastran),
    ".mesh .meshb": ("a Medit mesh", read_medit),
    ".vtk": ("a VTK file", read_vtk),
    ".vtu .pvtu .pvd .vti .vtr .vts .vtp .vtm": ("a VTK XML file", read_vtu),
}
_BY_GMSH = "open it in Gmsh or Salome, and save it as .msh or .med"
_BY_PARAVIEW = "open it in ParaView, apply Merge Blocks, and save it as .vtu"
_NOT_READ = {
    ".e .exo .ex2 .g .gen": f"an Exodus mesh, which is not read: {_BY_PARAVIEW}",
    ".case .cas .foam .vtkhdf .bp": f"a solver's own format, which is not read: {_BY_PARAVIEW}",
    ".cgns": f"a CGNS mesh, which is not read: {_BY_GMSH}",
    ".cdb .k .key .mphtxt": "a solver's own format, which is not read: export it as Nastran",
    ".geo .step .stp .iges .igs .brep .stl": "a geometry, not a mesh of cells: mesh it with Gmsh",
}


def read_mesh(path: Path, facets: Path | None, name: str | None) -> RawMesh:
    """Read a file by its ending; any that is unknown, as Gmsh's."""
    require_file(path, MAX_BYTES)
    ending = path.suffix.lower()
    if ending == ".dat" and re.search(rb"(?im)^GRID[*, \t]", path.read_bytes()):
        ending = ".bdf"
    if facets is not None and ending not in (".xdmf", ".xmf"):
        raise InputError("a second file of facets goes with an XDMF mesh only")
    with np.errstate(all="ignore"):
        if ending in (".xdmf", ".xmf"):
            with parsing("XDMF"):
                return read_xdmf(path, facets, name)
        if ending in (".med", ".rmed"):
            require_file(path, MAX_TEXT_BYTES)
            with parsing("a MED file"):
                return read_med(path, name)
        if name is not None:
            raise InputError("only a MED or an XDMF file holds several meshes: remove name")
        for endings, (form, reader) in _READERS.items():
            if ending in endings.split():
                require_file(path, MAX_TEXT_BYTES)
                with parsing(form):
                    return reader(path)
    with path.open("rb") as stream:
        head = stream.read(4000)
    for endings, reason in _NOT_READ.items():
        if ending in endings.split() and not head.startswith(b"$MeshFormat"):
            raise InputError(f"it is {reason}")
    if kind := kind_of(head):
        raise InputError(f"it is {kind}")
    with parsing("a Gmsh mesh"):
        return read_gmsh(path)
