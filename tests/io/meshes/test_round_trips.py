"""Seeded meshes, written by other programs, come back with every cell, node and group in place."""

import json
import zipfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import gmsh
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from vtkmodules import vtkCommonDataModel as models
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints

from tests.bodies import DATA, UNIT
from tests.io.meshes.samples import HARD, TWO_MATERIALS, nastran_card, rates, salome, strip
from tests.meshes import gmsh_model
from twoslab_fem.io.meshes.formats import read_mesh
from twoslab_fem.io.meshes.tagging import with_groups

KINDS = ["triangles", "quadrilaterals", "tetrahedra", "hexahedra", "prisms"]
MED = [(kind, order, False) for kind in KINDS for order in (1, 2)]
MED += [("quadrilaterals", 2, True), ("hexahedra", 2, True)]


def drawn(path, seed, kind, order, **options):
    """Mesh two boxes with Gmsh. Return the mean of each cell's corners, by group."""
    rng, dimension = np.random.default_rng(seed), 2 if kind in KINDS[:2] else 3
    options |= {"ElementOrder": order, "SaveElementTagType": 2}
    (a, b), height = rng.uniform(0.5, 2, 2).round(2), round(rng.uniform(0.5, 1), 2)
    with gmsh_model(
        path.with_name("again.msh"), dimension, MeshSizeMax=rng.uniform(0.4, 1), **options
    ) as model:
        model.occ.addRectangle(0, 0, 0, a, height)
        model.occ.addRectangle(a, 0, 0, b, height)
        model.occ.removeAllDuplicates()
        if dimension == 3:
            layers = {"numElements": [2], "recombine": kind != "tetrahedra"}
            model.occ.extrude([(2, 1), (2, 2)], 0.25, 0, 1, **layers)
        model.occ.synchronize()
        for tag in (1, 2):
            model.addPhysicalGroup(dimension, [tag], tag, f"part{tag}")
        if kind in ("quadrilaterals", "hexahedra"):
            for _, curve in model.getEntities(1):
                model.mesh.setTransfiniteCurve(curve, 3)
            for tag in (1, 2):
                model.mesh.setTransfiniteSurface(tag)
                model.mesh.setRecombine(2, tag)
        model.mesh.generate(dimension)
        gmsh.write(str(path))
        (own,) = model.mesh.getElementTypes(dimension)
        return {n: model.mesh.getBarycenters(own, n, False, True).reshape(-1, 3) for n in (1, 2)}


def assert_cells(raw, centres, tolerance):
    """Each group has its cells, and each node of these affine cells is where its place says."""
    raw = with_groups(raw, raw.dimension, [1, 2], None) if not raw.names else raw
    points = np.pad(raw.points, ((0, 0), (0, 3 - raw.points.shape[1])))
    blocks, groups = raw.of_dimension(raw.dimension), raw.groups(raw.dimension)
    assert sum(len(block.nodes) for block in blocks) == sum(map(len, centres.values()))
    for tag, wanted in centres.items():
        (number,) = (n for n, name in groups.items() if name in (f"part{tag}", str(tag)))
        corners = [b.nodes[:, :6] if b.shape == "prism" else b.vertices for b in blocks]
        own = [c[b.groups.get(number, [])] for b, c in zip(blocks, corners, strict=True)]
        apart = np.linalg.norm(points[np.vstack(own)].mean(axis=1)[:, None] - wanted, axis=2)
        assert apart.shape == (len(wanted),) * 2
        assert apart.min(axis=0).max() < tolerance
    for block in (block for block in blocks if block.shape != "prism"):
        affine = np.c_[np.ones(len(block.reference)), block.reference]
        nodes = points[block.nodes]
        assert_allclose(affine @ np.linalg.pinv(affine) @ nodes, nodes, atol=tolerance)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ending", [".unv", ".inp", ".bdf", ".vtk"])
def test_what_gmsh_writes(ending, kind, order, tmp_path):
    seed = 10 * KINDS.index(kind) + order
    options = {"SecondOrderIncomplete": 1, "BdfFieldFormat": seed % 3, "Binary": seed // 10 % 2}
    options["Binary"] *= ending == ".vtk"
    centres = drawn(path := tmp_path / f"a{ending}", seed, kind, order, **options)
    assert_cells(read_mesh(path, None, None), centres, 1e-4)


@pytest.mark.parametrize("kind", ["quadrilaterals", "hexahedra"])
@pytest.mark.parametrize("ending", [".vtk", ".msh"])
def test_complete_cells_of_the_second_order(ending, kind, tmp_path):
    centres = drawn(path := tmp_path / f"a{ending}", 3, kind, 2)
    assert_cells(read_mesh(path, None, None), centres, 1e-9)


def store_med(folder):
    """Make tests/data/gmsh_med.zip. It is stored, since Debian's Gmsh cannot write MED."""
    with zipfile.ZipFile(DATA / "gmsh_med.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for kind, order, is_complete in MED:
            seed = 3 if is_complete else 10 * KINDS.index(kind) + order
            path = folder / f"{kind}{order}{is_complete}.med"
            centres = drawn(path, seed, kind, order, SecondOrderIncomplete=not is_complete)
            archive.write(path, path.name)
            archive.writestr(f"{path.stem}.json", json.dumps([centres[n].tolist() for n in (1, 2)]))


@pytest.mark.parametrize(("kind", "order", "is_complete"), MED)
def test_the_med_files_that_gmsh_wrote(kind, order, is_complete, tmp_path):
    with zipfile.ZipFile(DATA / "gmsh_med.zip") as archive:
        path = Path(archive.extract(f"{kind}{order}{is_complete}.med", tmp_path))
        centres = dict(enumerate(json.loads(archive.read(f"{path.stem}.json")), start=1))
    assert_cells(read_mesh(path, None, None), centres, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("ending", "options"),
    [
        (".mesh", {}),
        (".meshb", {}),
        (".vtu", {"compression": "lzma"}),
        (".vtk", {"binary": True}),
        (".xdmf", {"data_format": "XML"}),
        (".bdf", {}),
    ],
)
def test_what_meshio_writes(ending, options, kind, tmp_path):
    centres = drawn(tmp_path / "a.msh", KINDS.index(kind), kind, 1, MshFileVersion=2.2)
    source = meshio.read(tmp_path / "a.msh", "gmsh")
    name = {".bdf": "nastran:ref", ".mesh": "medit:ref", ".meshb": "medit:ref"}.get(ending, "tag")
    tags = {name: source.cell_data["gmsh:physical"]}
    meshio.Mesh(source.points, source.cells, cell_data=tags).write(
        path := tmp_path / f"b{ending}", **options
    )
    assert_cells(read_mesh(path, None, None), centres, 1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_what_vtk_writes(seed, tmp_path):
    centres = drawn(tmp_path / "a.vtk", seed, KINDS[seed % 5], 1 + seed % 2)
    (reader := vtkIOLegacy.vtkUnstructuredGridReader()).SetFileName(str(tmp_path / "a.vtk"))
    reader.Update()
    if seed % 4:
        writer, path = vtkIOXML.vtkXMLUnstructuredGridWriter(), tmp_path / "b.vtu"
        writer.SetDataMode(seed % 4 - 1)
        writer.SetEncodeAppendedData(seed // 4 % 2)
        writer.SetCompressorType([0, 1, 3][seed // 8])
        writer.SetHeaderType(64 if seed % 3 else 32)
        writer.SetByteOrder(seed % 7 > 1)
        writer.SetBlockSize(256)
    else:
        writer, path = vtkIOLegacy.vtkUnstructuredGridWriter(), tmp_path / "b.vtk"
        writer.SetFileType(1 + seed // 4 % 2)
        writer.SetFileVersion(42 if seed % 3 else 51)
    # This adds a block of metadata after the points.
    reader.GetOutput().GetPoints().GetData().GetRange(-1)
    writer.SetInputData(reader.GetOutput())
    writer.SetFileName(str(path))
    writer.Write()
    assert_cells(read_mesh(path, None, None), centres, 1e-9)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("shape", [(7, 3, 1), (5, 1, 2), (7, 2, 2)])
@pytest.mark.parametrize("kind", ["image", "rectilinear", "curvilinear"])
def test_structured_grids(kind, shape, binary, tmp_path):
    axes = [np.linspace(0, size, n) for size, n in zip((2, 1, 1), shape, strict=True)]
    if kind == "image":
        grid = models.vtkImageData()
        grid.SetSpacing([size / max(n - 1, 1) for size, n in zip((2, 1, 1), shape, strict=True)])
    elif kind == "rectilinear":
        grid = models.vtkRectilinearGrid()
        for name, axis in zip("XYZ", axes, strict=True):
            getattr(grid, f"Set{name}Coordinates")(numpy_to_vtk(axis, deep=True))
    else:
        grid, points = models.vtkStructuredGrid(), vtkPoints()
        nodes = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], -1).reshape(-1, 3)
        points.SetData(numpy_to_vtk(nodes, deep=True))
        grid.SetPoints(points)
    grid.SetDimensions(shape)
    tags = np.resize(np.repeat([1, 2], shape[0] // 2), grid.GetNumberOfCells())
    grid.GetCellData().SetScalars(numpy_to_vtk(tags, deep=True))
    writer = vtkIOLegacy.vtkDataSetWriter()
    writer.SetInputData(grid)
    writer.SetFileType(1 + binary)
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.Write()
    assert_allclose(rates(tmp_path / "a.vtk", {1: UNIT, 2: HARD})[1], TWO_MATERIALS, 1e-5)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_what_dolfinx_writes(cell, degree, tmp_path):
    kind = getattr(dolfinx.mesh.CellType, cell)
    if cell in ("triangle", "quadrilateral"):
        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [4, 2], kind)
    else:
        mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [2, 1, 1]], [4, 1, 1], kind)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", degree)))
    with dolfinx.io.VTKFile(mesh.comm, tmp_path / "a.pvd", "w") as file:
        file.write_function(field, 0)
    paths = list(tmp_path.iterdir())
    assert {path.suffix for path in paths} == {".pvd", ".pvtu", ".vtu"}
    assert len({str(read_mesh(path, None, None).blocks[0].nodes) for path in paths}) == 1
    assert_allclose(rates(paths[0], {"body": UNIT})[1], np.pi**2 / 4, 1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("kind", "card"), [("tetrahedra", "CTETRA"), ("hexahedra", "CHEXA")])
def test_nastran_in_any_mix_of_fields(kind, card, seed, tmp_path):
    rng = np.random.default_rng(seed)
    options = {"MshFileVersion": 2.2, "SecondOrderIncomplete": 1}
    centres = drawn(tmp_path / "a.msh", seed, kind, 1 + seed % 2, **options)
    source = meshio.read(tmp_path / "a.msh", "gmsh")
    labels = rng.choice(99_999, len(source.points), replace=False) + 1
    # 1.25 is written 125.00-2, and zero is left empty.
    reals = [[f"{100 * x:.2f}-2" if x else "" for x in point] for point in source.points]
    cards = [("GRID", [label, "", *point]) for label, point in zip(labels, reals, strict=True)]
    for block, tags in zip(source.cells, source.cell_data["gmsh:physical"], strict=True):
        for nodes, tag in zip(labels[block.data].tolist(), tags, strict=True):
            nodes = nodes[:12] + nodes[16:] + nodes[12:16]
            cards.append((card, [len(cards), tag, *nodes]))
    forms = ["blank", "marked", "large", "free", "long"]
    lines = [nastran_card(*cards[n], rng.choice(forms)) for n in rng.permutation(len(cards))]
    lines = [line.lower() if rng.random() < 0.3 else line for line in lines]
    text = "\n$ a comment, 1\n".join(["SOL 153\nCEND\nBEGIN BULK", *lines, "ENDDATA"])
    (tmp_path / "a.bdf").write_text(text)
    assert_cells(read_mesh(tmp_path / "a.bdf", None, None), centres, 2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_salomes_groups(seed, tmp_path):
    rng = np.random.default_rng(seed)
    points, cells = strip(*rng.integers(2, 7, 2))
    tags = rng.permutation(np.resize([1, 2], len(cells)))
    groups = {f"part{tag}": (8, np.flatnonzero(tags == tag) + 1) for tag in (1, 2)}
    (tmp_path / "a.unv").write_text(salome(points, [(44, cell) for cell in cells], groups))
    centres = {tag: points[cells[tags == tag] - 1].mean(axis=1) for tag in (1, 2)}
    assert_cells(read_mesh(tmp_path / "a.unv", None, None), centres, 1e-12)
