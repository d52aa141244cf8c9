"""Every format gives the same two slabs, with their groups; damaged files are refused."""

import re

import gmsh
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY, UNIT, joint
from tests.io.meshes.test_mesh_body import WALL, assert_slabs
from tests.meshes import gmsh_model, write_slabs
from tests.tiers import quick

TAGS = {
    ".vtu": "region",
    ".vtk": "region",
    ".xdmf": "region",
    ".mesh": "medit:ref",
    ".bdf": "nastran:ref",
}


def converted(folder, ending, dimension=2, tags=lambda tag: tag, change=None, **arrays):
    """Write the slabs in another format through meshio, with the tags in one array."""
    source = meshio.read(
        write_slabs(folder / "a.msh", dimension, cells=3, MshFileVersion=2.2), "gmsh"
    )
    numbers = [tags(part) for part in source.cell_data["gmsh:physical"]]
    data = {TAGS.get(ending, "cell_tags"): numbers} | {
        k: list(map(f, numbers)) for k, f in arrays.items()
    }
    cells = [(block.type, block.data) for block in source.cells]
    mesh = meshio.Mesh(
        source.points if change is None else change(source.points), cells, cell_data=data
    )
    if ending == ".med":
        mesh = meshio.Mesh(
            mesh.points,
            [(k, v) for k, v in mesh.cells_dict.items()],
            cell_data={"cell_tags": list(mesh.cell_data_dict["cell_tags"].values())},
        )
        mesh.cell_tags = {-1: ["copper", "all"], -2: ["molybdenum", "all"], -7: ["far end"]}
    mesh.write(folder / f"b{ending}")
    return folder / f"b{ending}"


@pytest.mark.parametrize("dimension", quick([2, 3], 0))
@pytest.mark.parametrize("ending", [".vtu", ".vtk", ".xdmf", ".mesh"])
def test_arrays_of_tags(ending, dimension, tmp_path):
    assert_slabs(converted(tmp_path, ending, dimension), dimension, (1, 2, 7))


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("utf-8", "\r")]
)
@pytest.mark.parametrize("ending", [".vtu", ".mesh", ".bdf"])
def test_a_text_mesh_that_an_editor_saved(ending, encoding, end, tmp_path):
    path = (
        converted(tmp_path, ending)
        if ending != ".bdf"
        else write_slabs(tmp_path / "a.bdf", 2, cells=3, SaveElementTagType=2)
    )
    path.write_text(path.read_text(), encoding, newline=end)
    assert_slabs(path, 2, (1, 2, 7))


def test_med_by_names_and_by_negative_numbers(tmp_path):
    path = converted(tmp_path, ".med", tags=np.negative)
    assert_slabs(path, 2)
    assert_slabs(path, 2, (-1, -2, -7))


@pytest.mark.parametrize(("dimension", "order"), quick([(2, 1), (2, 2), (3, 1), (3, 2)], 1, 2))
@pytest.mark.parametrize("ending", [".inp", ".unv", ".bdf", ".msh"])
def test_as_gmsh_writes_them(ending, dimension, order, tmp_path):
    options = {"MshFileVersion": 4.0, "SaveElementTagType": 2, "ElementOrder": order}
    path = write_slabs(tmp_path / f"a{ending}", dimension, cells=3, **options)
    names = (
        (1, 2, 7)
        if ending == ".bdf"
        else ("copper", "molybdenum", "far end" if ending == ".msh" else "far_end")
    )
    assert_slabs(path, dimension, names)


def test_abaqus_heat_elements_sets_and_surfaces(tmp_path):
    nodes = "".join(f"{10 * n + m + 1}, {n / 2 - 1}, {m / 2}\n" for n in range(5) for m in range(3))
    corners = [10 * n + m + 1 for n in range(4) for m in range(2)]
    cells = [f"{e}, {c}, {c + 10},\n{c + 11}, {c + 1}\n" for e, c in enumerate(corners, start=1)]
    (tmp_path / "a.inp").write_text(
        f"*Heading\n** note\n*Part, name=P\n*Node\n{nodes}*Element, type=DC2D4\n"
        f"{''.join(cells[:4])}"
        f"*Element, type=DC2D4, elset=Molybdenum\n{''.join(cells[4:6])}"
        f"*Element, type=DC2D4, elset=MOLYBDENUM\n{''.join(cells[6:])}"
        "*Elset, elset=copper, generate\n1, 4, 1\n*End Part\n*Assembly\n*Instance, name=I, part=P\n"
        '*End Instance\n*Elset, elset=_e, instance=I\n7, 8\n*Surface, type=ELEMENT, name="far '
        'end"\n_e, S2\n'
    )
    assert_slabs(tmp_path / "a.inp", 2)


def test_in_format_2_each_element_has_its_own_group(tmp_path):
    text = write_slabs(tmp_path / "a.msh", 2, MshFileVersion=2.2).read_text()
    head, elements = text.split("$Elements")
    elements = re.sub(r"(?m)^(\d+ \d+ 2 \d+) \d+", r"\1 1", elements)
    (tmp_path / "a.msh").write_text(f"{head}$Elements{elements}")
    assert_slabs(tmp_path / "a.msh", 2)


def test_the_array_that_fits_the_materials_is_taken(tmp_path):
    assert_slabs(converted(tmp_path, ".vtu", rank=lambda tag: 0 * tag), 2, (1, 2, 7))
    path = converted(tmp_path, ".vtu", swapped=lambda tag: 3 - tag)
    with pytest.raises(ts.InputError, match="region and swapped could each be the tags"):
        ts.read_body(path, {1: COPPER, 2: MOLY})
    assert_slabs(path, 2, (2, 1, -4), tags="swapped")


@pytest.mark.parametrize("axes", [[0, 2, 1], [2, 0, 1]])
def test_a_flat_mesh_in_another_plane(axes, tmp_path):
    path = converted(
        tmp_path, ".vtu", change=lambda points: (points + np.array([0, 0, 5]))[:, axes]
    )
    assert_slabs(path, 2, (1, 2, 7))


def test_prisms_and_hexahedra_are_split_face_to_face(tmp_path):
    with gmsh_model(tmp_path / "a.msh", 3, MeshSizeMax=0.4) as model:
        for left in (-1, 0):
            model.occ.addRectangle(left, 0, 0, 1, 1)
        model.occ.removeAllDuplicates()
        model.occ.extrude([(2, 1), (2, 2)], 0, 0, 1, [3], recombine=True)
        model.occ.synchronize()
        (end,) = model.getEntitiesInBoundingBox(0.9, -1, -1, 1.1, 2, 2, 2)
        model.mesh.setRecombine(2, 1)
        for dimension, tag, group in ((3, 1, 1), (3, 2, 2), (*end, 7)):
            model.addPhysicalGroup(dimension, [tag], group)
    assert "wedge" in meshio.read(tmp_path / "a.msh", "gmsh").cells_dict
    assert_slabs(tmp_path / "a.msh", 3, (1, 2, 7))


def test_pyramids_and_hexahedra_are_split_face_to_face(tmp_path):
    # Some versions of Gmsh fold cells round their pyramids, so these are made here.
    grid, number = np.mgrid[-3:4, :4, :4].reshape(3, -1).T / 3, np.arange(112).reshape(7, 4, 4)
    corners = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cubes = np.column_stack(
        [number[i : 6 + i, j : 3 + j, k : 3 + k].ravel() for i, j, k in corners]
    )
    faces = [[int(n) for n in face] for face in ("0123", "7654", "0451", "1562", "2673", "3740")]
    pyramids = np.vstack([np.c_[cubes[27:, face], 112 + np.arange(27)] for face in faces])
    cells = {"hexahedron": cubes[:27], "pyramid": pyramids, "quad": cubes[45:, faces[3]]}
    points = np.vstack([grid, grid[cubes[27:]].mean(axis=1)])
    order = np.random.default_rng(0).permutation(len(points))
    meshio.Mesh(
        points[np.argsort(order)],
        [(kind, order[nodes]) for kind, nodes in cells.items()],
        cell_data={"region": [np.full(27, 1), np.full(162, 2), np.full(9, 7)]},
    ).write(tmp_path / "a.vtu")
    assert_slabs(tmp_path / "a.vtu", 3, (1, 2, 7))


def test_periodic_walls_are_said_to_be_insulated(tmp_path, caplog):
    with gmsh_model(tmp_path / "a.msh", 2, MeshSizeMax=0.2) as model:
        model.occ.addRectangle(0, 0, 0, 1, 0.5)
        model.occ.synchronize()
        model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    modes = ts.compute_modes(ts.read_body(tmp_path / "a.msh", {1: UNIT}), count=2)
    assert "taken as insulated" in caplog.text
    assert_allclose(modes.eigenvalues[1], np.pi**2, 1e-3)


@pytest.mark.parametrize("ending", [".vtu", ".vtk", ".mesh", ".med", ".bdf", ".unv", ".inp"])
def test_a_file_cut_short_is_refused(ending, tmp_path):
    by_gmsh = ending in (".bdf", ".unv", ".inp")
    path = (
        write_slabs(tmp_path / f"b{ending}", 2, SaveElementTagType=2)
        if by_gmsh
        else converted(tmp_path, ending)
    )
    whole, keys = (
        path.read_bytes(),
        ("copper", "molybdenum") if ending in (".unv", ".inp") else (1, 2),
    )
    for end in np.linspace(20, 0.97 * len(whole), 8).astype(int):
        path.write_bytes(whole[:end])
        with pytest.raises(ts.InputError, match=f"b{ending}: "):
            ts.read_body(path, dict.fromkeys(keys, UNIT))


@pytest.mark.parametrize("ending", [".vtu", ".vtk", ".mesh", ".med", ".bdf", ".unv", ".inp"])
def test_scripts_and_huge_files(ending, tmp_path):
    path = tmp_path / f"a{ending}"
    path.write_text(f'Printf("ran") > "{tmp_path / "ran"}";\n')
    with pytest.raises(ts.InputError):
        ts.read_body(path, {1: UNIT})
    assert not (tmp_path / "ran").exists()
    with path.open("wb") as stream:
        stream.truncate(501_000_000)
    with pytest.raises(ts.InputError, match="limit of 500 MB"):
        ts.read_body(path, {1: UNIT})


def test_an_open_gmsh_session_stays_as_it_was(tmp_path):
    path, counts = write_slabs(tmp_path / "a.msh", 2), []
    for read in (False, True):
        with gmsh_model(tmp_path / "mine.msh", 2) as model:
            model.occ.addRectangle(0, 0, 0, 0.01, 0.01)
            model.occ.synchronize()
            if read:
                assert_slabs(path, 2)
            model.mesh.generate(2)
            counts.append((len(model.mesh.getNodes()[0]), gmsh.model.list()))
    assert counts[0] == counts[1]


def test_the_command_on_a_vtu_mesh_and_a_dated_log(twoslab, tmp_path):
    converted(tmp_path, ".vtu")
    stack = joint(0, width=1, walls={"right": WALL})
    points, states = ts.simulate(stack, lambda x: 5 + np.cos(np.pi * x[0] / 2), 1, cells=15)
    cells = np.flatnonzero(np.isclose(points[:, 1], 0.5))[2::5]
    rows = [
        f"31.12.2030 9:00:{0.02 * n:05.2f};" + ";".join(map(str, s[cells].round(4)))
        for n, s in enumerate(states, 1)
    ]
    (tmp_path / "log.csv").write_text(
        "\n".join(["when;" + ";".join(f"S{n}" for n in cells), *rows])
    )
    table = "[material.{}]\nconductivity = {m.conductivity}\ndiffusivity = {m.diffusivity}\n"
    (tmp_path / "case.toml").write_text(
        '[geometry]\nmesh = "b.vtu"\n[wall.7]\nheat_transfer_coefficient = 3\n'
        + table.format(1, m=COPPER)
        + table.format(2, m=MOLY)
        + "".join(f"[sensor.S{n}]\nposition = {points[n].tolist()}\n" for n in cells)
    )
    assert (
        twoslab("backward case.toml log.csv --from 9:00:00.2 --duration 0.9 --degree 4 -o out")[0]
        == 0
    )
    found = np.loadtxt("out/initial.csv", delimiter=",", skiprows=1)[:, 2]
    assert (
        np.abs(found - states[4, cells]).max()
        < np.abs(states[9, cells] - states[4, cells]).max() / 4
    )
