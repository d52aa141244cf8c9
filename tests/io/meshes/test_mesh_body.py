import re

import dolfinx.io
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import jnp_zeros

import twoslab_fem as ts
from tests.bodies import COPPER, HELD, MOLY, ROOT, SPECTRA, UNIT, joint
from tests.meshes import gmsh_model, write_slabs
from tests.tiers import quick

MATERIALS = {"copper": COPPER, "molybdenum": MOLY}
WALL = ts.Wall(heat_transfer_coefficient=3)


def assert_slabs(path, dimension, keys=("copper", "molybdenum", "far end"), **options):
    body = ts.read_body(
        path,
        {keys[0]: COPPER, keys[1]: MOLY},
        walls={keys[2]: WALL},
        contacts=[ts.Contact(keys[:2], 0.4)],
        **options,
    )
    sizes = dict.fromkeys(["width", "height"][: dimension - 1], 1)
    exact = ts.compute_modes(joint(0.4, walls={"right": WALL}, **sizes), count=4, engine="analytic")
    assert_allclose(ts.compute_modes(body, count=4, degree=3).eigenvalues, exact.eigenvalues, 1e-3)
    return body


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_formats(version, binary, tmp_path):
    assert_slabs(write_slabs(tmp_path / "a.msh", 2, MshFileVersion=version, Binary=binary), 2)


@pytest.mark.parametrize(
    "order",
    [{}, {"ElementOrder": 2}, {"ElementOrder": 2, "SecondOrderIncomplete": 1}],
    ids=["straight", "curved", "incomplete"],
)
@pytest.mark.parametrize(
    ("dimension", "boxes", "cell"),
    quick(
        [
            (1, (), "interval"),
            (2, (), "triangle"),
            (2, (1, 2), "quadrilateral"),
            (2, (1,), "triangle"),
            (3, (), "tetrahedron"),
            (3, (1, 2), "hexahedron"),
        ],
        0,
        1,
        2,
        3,
    ),
)
def test_cell_kinds(dimension, boxes, cell, order, tmp_path):
    path = write_slabs(
        tmp_path / "a.msh", dimension, boxes, cells=3 if dimension == 3 else 6, **order
    )
    assert assert_slabs(path, dimension).mesh.basix_cell().name == cell


@pytest.mark.parametrize("quadrilaterals", [0, 1])
def test_a_curved_disc_with_no_groups(quadrilaterals, tmp_path):
    options = {"ElementOrder": 3, "MeshSizeMax": 0.25, "RecombineAll": quadrilaterals}
    with gmsh_model(tmp_path / "a.msh", 2, **options) as model:
        model.occ.addDisk(0, 0, 0, 1, 1)
        model.occ.synchronize()
    modes = ts.compute_modes(ts.read_body(tmp_path / "a.msh", {"any": UNIT}), count=3, degree=4)
    assert_allclose(modes.eigenvalues[1:], jnp_zeros(1, 1)[0] ** 2, 1e-5)
    angle = np.linspace(0, 6, 50)
    assert_allclose(modes.sample(np.c_[np.cos(angle), np.sin(angle)])[:, 0], np.pi**-0.5, 1e-5)


@pytest.mark.parametrize(
    ("dimension", "boxes", "order"),
    quick([(1, (), 1), (2, (), 2), (2, (1, 2), 2), (3, (), 2), (3, (1, 2), 1)], 0, 1, 4),
)
@pytest.mark.parametrize("files", [1, 2])
def test_xdmf_from_dolfinx(files, dimension, boxes, order, tmp_path):
    source = write_slabs(tmp_path / "a.msh", dimension, boxes, cells=3, ElementOrder=order)
    body = ts.read_body(source, MATERIALS, walls={7: WALL})
    mesh, paths = body.mesh, [tmp_path / "cells.xdmf", tmp_path / "facets.xdmf"][:files]
    body.cell_tags.name, body.facet_tags.name = "cells", "facets"
    for path, parts in zip(
        paths, np.array_split([body.cell_tags, body.facet_tags], files), strict=True
    ):
        with dolfinx.io.XDMFFile(mesh.comm, str(path), "w") as file:
            file.write_mesh(mesh)
            for tags in parts:
                file.write_meshtags(tags, mesh.geometry)
    assert_slabs(paths[0], dimension, (1, 2, 7), facets=paths[1] if files == 2 else None)
    paths[0].write_bytes(paths[0].read_bytes()[:300])
    with pytest.raises(ts.InputError, match="cut short"):
        ts.read_body(paths[0], {1: UNIT})


def test_the_shipped_plate():
    body = ts.read_body(ROOT / "meshes" / "two_slabs.msh", MATERIALS)
    assert_allclose(ts.compute_modes(body, count=10).eigenvalues, SPECTRA["paper_plate"][:10], 1e-3)


@pytest.mark.parametrize(
    ("materials", "walls", "words"),
    [
        ({"copper": COPPER}, {}, "cells have no material: give a material for molybdenum"),
        (MATERIALS | {"steel": UNIT}, {}, "'steel'.*Known: copper, molybdenum"),
        (MATERIALS | {1: UNIT}, {}, "given twice"),
        (MATERIALS, {"top": HELD}, "'top'.*Known: far end"),
    ],
)
def test_names_that_do_not_match(materials, walls, words, tmp_path):
    with pytest.raises(ts.InputError, match=f"a.msh: .*{words}"):
        ts.read_body(write_slabs(tmp_path / "a.msh", 2), materials, walls=walls)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_cell_with_two_materials(version, tmp_path):
    with gmsh_model(tmp_path / "a.msh", 2, MshFileVersion=version) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.synchronize()
        for tag, name in enumerate(MATERIALS, start=1):
            model.addPhysicalGroup(2, [1], tag, name)
    with pytest.raises(ts.InputError, match="two materials, copper and molybdenum"):
        ts.read_body(tmp_path / "a.msh", MATERIALS)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_nodes_that_were_not_merged(dimension, tmp_path):
    path = write_slabs(tmp_path / "a.msh", dimension, merge=False, cells=2)
    with pytest.raises(ts.InputError, match=r"copper and molybdenum touch .* not merged"):
        ts.compute_modes(ts.read_body(path, MATERIALS), count=2)


@pytest.mark.parametrize("binary", [0, 1])
def test_a_file_cut_short(binary, tmp_path):
    whole = write_slabs(tmp_path / "a.msh", 2, Binary=binary).read_bytes()
    for end in np.linspace(30, len(whole) - 15, 12).astype(int):
        (tmp_path / "a.msh").write_bytes(whole[:end])
        with pytest.raises(ts.InputError, match="cut short"):
            ts.read_body(tmp_path / "a.msh", MATERIALS)


def test_a_script_is_never_run(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    (tmp_path / "a.msh").write_text(script)
    with pytest.raises(ts.InputError, match="not a Gmsh mesh"):
        ts.read_body(tmp_path / "a.msh", MATERIALS)
    (tmp_path / "b.msh.opt").write_text(script)
    ts.read_body(write_slabs(tmp_path / "b.msh", 2), MATERIALS)
    assert not (tmp_path / "ran").exists()


def test_a_mesh_edited_on_windows(tmp_path):
    text = write_slabs(tmp_path / "a.msh", 2).read_text()
    (tmp_path / "a.msh").write_bytes(re.sub("\n", " \r\n", text).encode("utf-8-sig"))
    assert_slabs(tmp_path / "a.msh", 2)
