"""What a mesh file declares is honoured, counted, or refused by its name."""

import json
import re

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, UNIT
from tests.io.meshes.samples import (
    HARD,
    TWO_MATERIALS,
    abaqus,
    nastran,
    rates,
    salome,
    salome_strip,
    strip,
)
from tests.meshes import write_slabs

POINTS, CELLS = strip()
DECK, BULK, ONE_MATERIAL = abaqus(POINTS, CELLS), nastran(POINTS, CELLS), np.pi**2 / 4
HALVES = "*Elset, elset=A\n1, 2, 5, 6\n*Elset, elset=B, generate\n3, 4\n7, 8\n"
POLAR = np.c_[np.hypot(POINTS[:, 0] + 1, POINTS[:, 1]), np.zeros((len(POINTS), 2))]
POLAR[:, 1] = np.degrees(np.arctan2(POINTS[:, 1], POINTS[:, 0] + 1))
CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (2, 0), (2, 1), (0, 1))]


@pytest.fixture
def file(tmp_path):
    def write(name, content):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def assembled(part, assembly, placing=""):
    instance = f"*Instance, name=P-1, part=P\n{placing}*End Instance\n"
    return f"*Part, name=P\n{part}*End Part\n*Assembly\n{instance}{assembly}*End Assembly\n"


def with_bulk(cards, text=BULK):
    return text.replace("ENDDATA", f"{cards}\nENDDATA")


def vtu(*pieces):
    def array(name, values, width=1):
        text = " ".join(map(str, np.ravel(values)))
        return f'<DataArray type="Float64" Name="{name}" NumberOfComponents="{width}">{text}</DataArray>'  # noqa: E501

    parts = [
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('p', points, 3)}</Points><Cells>{array('connectivity', cells)}"
        + array("offsets", np.cumsum(list(map(len, cells))))
        + f"{array('types', [kind] * len(cells))}</Cells></Piece>"
        for points, cells, kind in pieces
    ]
    grid = f"<UnstructuredGrid>{''.join(parts)}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid">{grid}</VTKFile>'


def medit(end="End\n"):
    nodes = "".join(f"{x} {y} 0\n" for x, y, _ in POINTS)
    cells = "".join(f"{a} {b} {c} {d} 1\n" for a, b, c, d in CELLS)
    return (
        f"MeshVersionFormatted 2\nDimension 2\nVertices\n15\n{nodes}Quadrilaterals\n8\n{cells}{end}"
    )


SECTIONS = "*Solid Section, elset=A\n{}\n*Shell Section, elset=B\n{}\n"
BEAM = "*Node\n99, 3, 0\n*Element, type=T2D2, elset=C\n9, {}\n*Solid Section, elset=C\n7.\n"
TWO_PROPERTIES = re.sub(r"(CQUAD4 +8 +)1", r"\g<1>2", BULK)
TWO_PIECES = np.vstack([POINTS, POINTS + 3 * np.eye(3)[0]]), np.vstack([CELLS, CELLS + 15])
HALF = POINTS * [0.5, 1, 1]
READ = {
    "cylindrical nodes.inp": abaqus(POLAR, CELLS, node="*Node, system=C"),
    "a continued keyword.inp": DECK.replace("*Element, type", "*Element,\n type"),
    "a reference point.inp": assembled(DECK, "*Node\n1, 5., 5., 0.\n"),
    "collapsed cells.inp": abaqus(
        POINTS, np.vstack([CELLS[:, [0, 1, 2, 2]], CELLS[:, [0, 2, 3, 3]]])
    ),
    "collapsed solids.inp": abaqus(
        CUBE, [(1, 2, 3, 3, 5, 6, 7, 7), (1, 3, 4, 4, 5, 7, 8, 8)], "C3D8"
    ),
    "a default system.bdf": with_bulk(
        ""
        "GRDSET,,2\nCORD2C,2,1,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\nCORD2R,1,,5.,0.,0.,5.,1.,0.\n,6.,0.,1.",
        nastran(POLAR, CELLS),
    ),
    "a spherical system.bdf": with_bulk(
        "GRDSET,,1\nCORD2S,1,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.", nastran(POLAR, CELLS)
    ),
    "angles and offsets.bdf": nastran(POINTS, [[*cell, "0.", "0."] for cell in CELLS]),
    "two pieces.vtu": vtu((HALF, CELLS - 1, 9), (HALF + np.eye(3)[0], CELLS - 1, 9)),
    "pixels.vtu": vtu((POINTS, CELLS[:, [0, 1, 3, 2]] - 1, 8)),
    "a voxel.vtu": vtu((CUBE, [[0, 1, 3, 2, 4, 5, 7, 6]], 11)),
    "no end.mesh": medit(""),
    "an unused thickness.bdf": with_bulk("PSHELL,1,1,1.\nPSHELL,2,1,2."),
    "a tie within one piece.inp": DECK + "*Tie\nA, B\n*Equation\n2\n1, 1, 1., 11, 1, -1.\n",
}


@pytest.mark.parametrize("name", READ)
def test_a_feature_is_honoured(name, file):
    assert_allclose(rates(file(name, READ[name]), {"body": UNIT}), [0, ONE_MATERIAL], 1e-3)


ONE_THICKNESS = {
    "one thickness, spelt twice.inp": DECK + HALVES + SECTIONS.format("2.", "0.2e1, 5"),
    "the default thickness.inp": DECK + HALVES + SECTIONS.format("1.", ","),
    "a beam's own section.inp": DECK + HALVES + SECTIONS.format(2, 2) + BEAM.format("1, 2"),
    "one thickness, spelt twice.bdf": with_bulk("PSHELL,1,1,.002\nPSHELL,2,1,2.-3", TWO_PROPERTIES),
    "a parameter.inp": DECK + HALVES + SECTIONS.format("<t>", "<t>"),
}


@pytest.mark.parametrize("name", ONE_THICKNESS)
def test_sections_of_one_thickness_are_read(name, file):
    assert_allclose(rates(file(name, ONE_THICKNESS[name])), [0, ONE_MATERIAL], 1e-3)


TET10 = nastran(CUBE, [[1, 2, 4, 5, 3, 6]], "CTETRA")
REFUSED = {
    "mapped.inp": (DECK + "*NMAP, NSET=N, TYPE=CYLINDRICAL\n0,0,0\n", r"\*NMAP is not followed"),
    "generated.inp": (DECK + "*Ngen\n1, 5\n", r"\*NGEN is not followed"),
    "spherical.inp": (DECK.replace("*Node", "*Node, system=S"), "SYSTEM=S is not read"),
    "round.inp": (DECK.replace("DC2D4", "DCAX4"), 'axisymmetric: give shape = "cylinder"'),
    "cohesive.inp": (DECK.replace("DC2D4", "COH2D4"), "type 'COH2D4' are not read"),
    "a lost node.inp": (DECK.replace("\n3, 1.0, 0.0, 0.0", ""), "node 3 is used, but not defined"),
    "a short cell.inp": (DECK.replace("1, 1, 2, 7, 6", "1, 1, 2, 7"), "element 1 does not have"),
    "a lost file.inp": ("*Include, input=b.inp\n", "b.inp: there is no such file"),
    "itself.inp": ("*Include, input=itself.inp\n" * 2, "includes itself"),
    "branches.inp": (abaqus(POINTS, [*CELLS, (2, 7, 11, 1)]), "3 cells share a face"),
    "a repeated node.inp": (abaqus(POINTS, [(1, 2, 2)], "DC2D3"), "repeats a node"),
    "a stray middle.inp": (
        abaqus(POINTS, [(1, 3, 13, 2, 8, 7), (1, 13, 11, 9, 12, 6)], "DC2D6"),
        "disagree on the nodes between",
    ),
    "a middle twice.inp": (
        abaqus(POINTS, [(1, 3, 13, 2, 8, 7), (1, 13, 11, 7, 12, 2)], "DC2D6"),
        "disagree on the nodes between",
    ),
    "two sections.inp": (DECK + "*Solid Section\n1.\n*Solid Section\n2.\n", "differ in thickness"),
    "two thicknesses.inp": (DECK + HALVES + SECTIONS.format(",", 2), r"thickness \(1; 2\)"),
    "thick nodes.inp": (DECK + "*Nodal Thickness\n1, 1.\n2, 3.\n", r"thickness \(1; 3\)"),
    "two areas.inp": (
        abaqus(POINTS, [(1, 2), (2, 3), (3, 4)], "DC1D2") + HALVES + SECTIONS.format(1, 2),
        "differ in area",
    ),
    "a fin.inp": (DECK + BEAM.format("5, 99"), "beams stand out from its 2D cells"),
    "a heat capacity.inp": (DECK + "*Element, type=HEATCAP\n9, 1\n", "HEATCAP elements would"),
    "tied temperatures.inp": (DECK + "*Equation\n2\n1, 11, 1., 5, 11, -1.\n", r"\*EQUATION would"),
    "tied pieces.inp": (abaqus(*TWO_PIECES) + "*Tie\nA, B\n", r"2 pieces, which only its \*TIE"),
    "linked pieces.bdf": (with_bulk("RBE2,1,5,123,16", nastran(*TWO_PIECES)), "only its RBE2"),
    "two thicknesses.bdf": (
        with_bulk("PSHELL,1,1,.002\nPSHELL,2,1,3.-3", TWO_PROPERTIES),
        r"thickness \(0.002; 0.003\)",
    ),
    "a laminate.bdf": (
        with_bulk("PSHELL,1,1,2.\nPCOMP,2\n,1,1.,0.,,1,2.", TWO_PROPERTIES),
        r"thickness \(1 × 2; 2\)",
    ),
    "thick corners.bdf": (
        nastran(POINTS, [[*cell, "", "", "", "", "1.", "1.", "2.", "2."] for cell in CELLS]),
        "differ in thickness",
    ),
    "a fin.bdf": (with_bulk("GRID,99,,3.,0.\nCROD,9,5,5,99\nPROD,5,1,1."), "beams stand out"),
    "six nodes.bdf": (TET10, "CTETRA 1 has 6 nodes"),
    "no system.bdf": (with_bulk("GRDSET,,1"), "coordinate system 1"),
    "a ring.bdf": (with_bulk("CTRIAX6,9,1,1,2,3,8,13,7"), "CTRIAX6 cards are not read"),
    "copies.bdf": (with_bulk("=,*(1),=,*(1.)"), "= cards are not read"),
    "no end.bdf": (BULK.replace("ENDDATA", ""), "has no ENDDATA"),
    "two orders.unv": (
        salome(POINTS, [(44, CELLS[0]), (45, [3, 4, 5, 10, 15, 14, 13, 8])], {}),
        "different orders",
    ),
    "a lost member.unv": (
        salome(POINTS, [(44, CELLS[0])], {"a": (8, [1, 2])}),
        "element 2 is used",
    ),
    "polyhedra.vtu": (vtu((CUBE, [range(8)], 42)), "VTK type 42 are not read"),
    "a lost cell.vtu": (
        vtu((POINTS, CELLS - 1, 9)).replace('Cells="8"', 'Cells="9"'),
        "cut short: it declares 9 cells, and holds 8",
    ),
    "an image.vti": ('<VTKFile type="ImageData"></VTKFile>', "ImageData, which is not read"),
    "a lost row.mesh": (
        medit().replace("\n8\n", "\n9\n"),
        "declares 9 Quadrilaterals, and holds 8",
    ),
    "mfem.mesh": ("MFEM mesh v1.0\n", "MFEM's mesh"),
    "exodus.e": (b"CDF\2" + bytes(99), "an Exodus mesh"),
    "exodus": (b"CDF\2" + bytes(99), "NetCDF or Exodus"),
    "zipped.inp": (b"\x1f\x8b" + bytes(99), "an archive: unpack it"),
    "a pointer.med": ("version https://git-lfs.github.com/spec/v1\n", "run git lfs pull"),
    "binary.inp": (np.arange(99).tobytes(), "not a text file"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_feature_is_refused_by_name(name, file):
    with pytest.raises(ts.InputError, match=REFUSED[name][1]) as error:
        rates(file(name, REFUSED[name][0]))
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.inp", DECK + "*Element, type=SPRINGA\n9, 1, 2\n*Tie\nA, B\n", "1 *TIE, 1 SPRINGA"),
        (
            "a.inp",
            DECK + "*Node\n99, 3, 0\n*Element, type=T2D2\n9, 5, 99\n",
            "1 elements of a lower",
        ),
        ("a.bdf", BULK.replace("ENDDATA", "MAT4,1,1."), "no ENDDATA"),
        ("a.bdf", with_bulk("RBE2,1,1,123,2\nCELAS1,2,1,1,1"), "1 RBE2, 1 CELAS1 were left out"),
        ("a.bdf", with_bulk("CBEND,9,1,1,2"), "1 CBEND were left out"),
        (
            "a.unv",
            salome(POINTS, [*((44, c) for c in CELLS), (161, [1])], {}),
            "1 elements of type 161",
        ),
    ],
    ids=range(6),
)
def test_what_is_left_out_is_in_the_summary(name, content, words, file, twoslab):
    file(name, content)
    material = "[material.body]\nconductivity = 1\ndiffusivity = 1\n"
    file("case.toml", f'[geometry]\nmesh = "{name}"\n{material}')
    summary = json.loads(twoslab("modes case.toml --count 2 --json")[1])
    assert words in " ".join(summary["input_warnings"])
    assert_allclose(summary["eigenvalues"][1], ONE_MATERIAL, 1e-3)


def test_a_lone_material_must_name_a_group_if_there_are_any(file):
    path = file("a.inp", DECK + "*Elset, elset=Probe\n3\n")
    with pytest.raises(ts.InputError, match=r"Did you mean 'Probe'.* call it \"all\""):
        rates(path, {"Prob": UNIT})
    with pytest.raises(ts.InputError, match="unknown cell group 'body'"):
        rates(path, {"body": UNIT})
    assert_allclose(rates(path, {"all": UNIT})[1], ONE_MATERIAL, 1e-5)


def test_pieces_that_nothing_links_are_read(file):
    path = file("a.bdf", with_bulk("CONM2,1,1,,1.", nastran(*TWO_PIECES)))
    assert ts.compute_modes(ts.read_body(path, {"all": UNIT}), count=2).pieces == 2


def sectors(angle, reference):
    """Return the nodes of a cell of the ring 1 < r < 2, from its reference nodes in VTK's order."""
    radius, turn = 1 + np.array(reference)[:, 0], angle * np.array(reference)[:, 1]
    heights = [node[2] if len(node) > 2 else 0 for node in reference]
    return np.c_[radius * np.cos(turn), radius * np.sin(turn), heights]


CUBIC = np.array([[0, 3, 0, 1, 2, 2, 1, 0, 0, 1], [0, 0, 3, 0, 0, 1, 2, 2, 1, 1]]).T / 3
WEDGE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (0, 1))]
WEDGE += [(x, y, z) for z in (0, 1) for x, y in ((0.5, 0), (0.5, 0.5), (0, 0.5))]
WEDGE += [(0, 0, 0.5), (1, 0, 0.5), (0, 1, 0.5)]


@pytest.mark.parametrize(("reference", "kind"), [(CUBIC, 69), (WEDGE, 26)])
def test_cells_are_made_straight_only_if_that_changes_little(reference, kind, file, caplog):
    def read(points):
        return ts.read_body(file("a.vtu", vtu((points, [range(len(points))], kind))), {1: UNIT})

    read(np.pad(reference, ((0, 0), (0, 3 - len(reference[0])))))
    assert not caplog.text
    read(sectors(0.02, reference))
    assert "straight" in caplog.text
    with pytest.raises(ts.InputError, match="so curved that this would move"):
        read(sectors(0.8, reference))


def test_included_files(file):
    nodes, elements = DECK.removeprefix("*Node\n").split("*Element")
    file("in/nodes.txt", nodes)
    file("in/cells.inp", f"*NODE, INPUT=nodes.txt\n*Element{elements}")
    path = file("a.inp", f'*INCLUDE, INPUT="in\\cells.inp"\n{HALVES}')
    assert_allclose(rates(path, {"A": UNIT, "B": HARD})[1], TWO_MATERIALS, 1e-5)
    file("in/bulk.dat", BULK.removeprefix("BEGIN BULK\n").replace("ENDDATA", ""))
    path = file("a.bdf", "BEGIN BULK\ninclude 'in/\n  bulk.dat'\nENDDATA\n")
    assert_allclose(rates(path)[1], ONE_MATERIAL, 1e-5)


def test_a_part_and_the_assembly_have_names_of_their_own(file):
    part = DECK + HALVES + "*Elset, elset=_s\n1, 2, 3, 4\n*Surface, name=S\n_s, S1\n"
    own = "*Elset, elset=A, instance=P-1\n8\n*Elset, elset=_s\nP-1.4\n*Surface, name=S\n_s, S1\n"
    path, materials = file("a.inp", assembled(part, own)), {"A": UNIT, "B": HARD}
    assert_allclose(rates(path, materials)[1], TWO_MATERIALS, 1e-5)
    for name, length in (("S", 0.5), ("P-1.S", 2)):
        walls = {name: ts.Wall(heat_transfer_coefficient=1e-6)}
        assert_allclose(rates(path, materials, walls=walls)[0], 1e-6 * length / 2, 1e-4)


def test_instances_are_shifted_and_turned(file):
    second = "*Instance, name=P-2, part=P\n5, 0, 0\n5, 0, 0, 5, 0, 1, 90\n*End Instance\n"
    path = file("a.inp", assembled(DECK + "*Elset, elset=A, generate\n1, 8\n", second, "0, 1\n"))
    x = ts.read_body(path, {"P-1.A": UNIT, "P-2.A": HARD}).mesh.geometry.x[:, :2]
    corners = [f(x[own], axis=0) for own in (x[:, 0] < 3, x[:, 0] > 3) for f in (np.min, np.max)]
    assert_allclose(corners, [[0, 1], [2, 2], [4, 0], [5, 2]], atol=1e-12)


def test_axisymmetric_elements_with_their_shape(file):
    path = file("a.inp", DECK.replace("DC2D4", "DCAX4"))
    assert_allclose(rates(path, shape="cylinder")[1], (3.8317059702 / 2) ** 2, 1e-5)


def test_salomes_names_and_what_each_is(file):
    path, materials = file("a.unv", salome_strip()), {"soft": UNIT, "hard": HARD}
    assert_allclose(rates(path, materials)[1], TWO_MATERIALS, 1e-5)
    assert_allclose(rates(path, walls={"far": HELD})[0], (np.pi / 4) ** 2, 1e-5)
    for wall, words in {1: "Known: far", "corner": "group of nodes", "soft": "2D elements"}.items():
        with pytest.raises(ts.InputError, match=words):
            rates(path, materials, walls={wall: HELD})
    assert_allclose(rates(path, {1: UNIT})[1], ONE_MATERIAL, 1e-5)
    with pytest.raises(ts.InputError, match="'sotf'"):
        rates(path, {"sotf": UNIT})


def test_a_choice_among_meshes(tmp_path):
    for name, scale in (("a", 1), ("b", 2)):
        for ending, options in ((".med", {}), (".xdmf", {"data_format": "XML"})):
            mesh = meshio.Mesh(scale * POINTS, [("quad", CELLS - 1)])
            mesh.write(tmp_path / f"{name}{ending}", **options)
    with h5py.File(tmp_path / "a.med", "a") as first, h5py.File(tmp_path / "b.med") as second:
        second.copy("ENS_MAA/mesh", first, "ENS_MAA/large")
    grid = (tmp_path / "b.xdmf").read_text().partition("<Domain>")[2].replace('"Grid"', '"large"')
    (path := tmp_path / "a.xdmf").write_text(path.read_text().partition("</Domain>")[0] + grid)
    for path in (tmp_path / "a.med", tmp_path / "a.xdmf"):
        with pytest.raises(ts.InputError, match=r"holds the meshes .*large.*: choose one"):
            rates(path)
        assert_allclose(rates(path, name="large")[1], ONE_MATERIAL / 4, 1e-5)


def test_patches_with_no_name_are_one_material(tmp_path):
    tags = {"cell_tags": [-1 - np.arange(8) % 3]}
    meshio.Mesh(POINTS, [("quad", CELLS - 1)], cell_data=tags).write(tmp_path / "a.med")
    assert_allclose(rates(tmp_path / "a.med", {"body": UNIT})[1], ONE_MATERIAL, 1e-5)


def test_gmsh_cannot_crash_this_process_or_lose_elements(tmp_path):
    path = write_slabs(tmp_path / "a.msh", 2, cells=2)
    head, elements = path.read_text().split("$Elements\n")
    blocks, count, rest = elements.split(" ", 2)
    path.write_text(f"{head}$Elements\n{blocks} {int(count) + 1} {rest}")
    with pytest.raises(ts.InputError, match=f"declares {int(count) + 1} elements"):
        rates(path)
    path.write_text(f"{head}$Elements\n1 1 1 1\n2 1 2 -5\n1 1 2 3\n$EndElements\n")
    with pytest.raises(ts.InputError, match="Gmsh cannot read it"):
        rates(path)


def test_keywords_and_parameters_that_are_cut_short(file):
    deck = re.sub(r"(?i)\*element", "*ELEM", DECK) + "*ELS, ELS=ROW, GEN\n1, 4, 1\n"
    path = file("a.inp", f"{deck}*SURF, NAM=SIDE\nROW, S1\n")
    assert len(ts.read_body(path, {"all": UNIT}, walls={"SIDE": HELD}).facet_tags.indices) == 4


def test_nastran_that_is_named_dat_and_xdmf_with_a_flat_list(file):
    def item(array):
        return f'<DataItem Dimensions="{array.size}">{" ".join(map(str, array.ravel()))}</DataItem>'

    topology = f'<Topology TopologyType="Quadrilateral">{item(CELLS - 1)}</Topology>'
    grid = f"<Grid>{topology}<Geometry>{item(POINTS)}</Geometry></Grid>"
    for path in file("a.dat", BULK), file("a.xdmf", f"<Xdmf><Domain>{grid}</Domain></Xdmf>"):
        assert ts.read_body(path, {"all": UNIT}).mesh.topology.index_map(2).size_global == 8


def test_gmshs_binary_format_4_0_is_refused_truthfully(tmp_path):
    mesh = meshio.Mesh(POINTS, [("quad", CELLS - 1)])
    meshio.gmsh.write(tmp_path / "a.msh", mesh, fmt_version="4.0", binary=True)
    with pytest.raises(ts.InputError, match=r"no longer reads its binary format 4\.0"):
        ts.read_body(tmp_path / "a.msh", {"all": UNIT})
