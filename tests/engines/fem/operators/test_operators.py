"""Users' own DOLFINx meshes."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, HELD, MOLY, SPECTRA, UNIT, joint, material, spot
from tests.meshes import cell_tags, function, gmsh_model, interval, rectangle, two_slabs, wall_tags


def rates(body, count, **options):
    return ts.compute_modes(body, count=count, **options).eigenvalues


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    ("mesh", "exact"),
    [
        (lambda n: interval(16 * n, -5, 3), SPECTRA["paper_slabs"][4]),
        (lambda n: rectangle(6 * n), SPECTRA["paper_plate"][4]),
    ],
    ids=["1D", "2D"],
)
def test_eigenvalues_converge_at_twice_the_degree(mesh, exact, degree):
    coarse, fine = (rates(two_slabs(mesh(n)), 5, degree=degree)[4] / exact - 1 for n in (1, 2))
    assert np.log2(coarse / fine) == pytest.approx(2 * degree, abs=0.15)


def test_the_l_shape(tmp_path):
    with gmsh_model(tmp_path / "l.msh", 2) as model:
        corners = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
        points = [model.geo.addPoint(x, y, 0, 0.25 if x or y else 1e-5) for x, y in corners]
        lines = [model.geo.addLine(points[n - 1], points[n]) for n in range(6)]
        model.geo.addPlaneSurface([model.geo.addCurveLoop(lines)])
        model.geo.synchronize()
        model.addPhysicalGroup(2, [1], 1)
        model.addPhysicalGroup(1, lines, 2)
    insulated = ts.read_body(tmp_path / "l.msh", {1: UNIT})
    published = [0, 1.47562182408, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979]
    assert_allclose(rates(insulated, 6, degree=4), published, 1e-6)
    held = ts.read_body(tmp_path / "l.msh", {1: UNIT}, walls={2: HELD})
    assert_allclose(rates(held, 1, degree=4), 9.63972384402, 1e-6)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_contacts_and_cooling_against_the_roots(cell):
    mesh, wall = rectangle(8, cell=cell), ts.Wall(heat_transfer_coefficient=3)
    tags = wall_tags(mesh, lambda x: np.isclose(x[0], 1))
    body = two_slabs(mesh, contacts=[ts.Contact((2, 1), 0.4)], facet_tags=tags, walls={1: wall})
    exact = rates(joint(0.4, width=1, walls={"right": wall}), 10, engine="analytic")
    assert_allclose(rates(body, 10, degree=4), exact, 1e-7)


def test_where_three_materials_meet():
    mesh = rectangle(8)
    tags = cell_tags(mesh, lambda x: np.where(x[0] < 0, 1, 2 + (x[1] > 0.5)))

    def split(*resistances):
        pairs = [(1, 2), (1, 3), (2, 3)]
        contacts = [ts.Contact(pair, r) for pair, r in zip(pairs, resistances, strict=True)]
        return rates(
            ts.Body(mesh, tags, {1: COPPER, 2: MOLY, 3: MOLY}, contacts=contacts), 8, degree=4
        )

    assert_allclose(split(0.4, 0.4, 0), rates(joint(0.4, width=1), 8, engine="analytic"), 1e-7)
    # Cut apart, the copper is a unit square and each other part 1 by ½.
    apart = np.pi**2 * np.array([0.339, 0.339, 0.838, 0.838, 4 * 0.339])
    assert_allclose(split(1e9, 1e9, 1e9)[3:], apart, 1e-6)
    assert_allclose(split(1e-8, 0, 0), SPECTRA["paper_plate"][:8], 1e-6)


def test_a_rotated_tensor_on_a_rotated_plate():
    mesh, turn = rectangle(8), np.array([[0.8, -0.6], [0.6, 0.8]])
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ turn.T
    body = ts.Body(mesh, None, {1: material(turn @ np.diag([3, 0.5]) @ turn.T)})
    assert_allclose(rates(body, 5, degree=4) / np.pi**2, [0, 0.5, 0.75, 1.25, 2], 1e-7)


def test_properties_as_functions():
    # With K = x² and ρc = 1 between held ends at 1 and e, λ = ¼ + (nπ)².
    mesh = interval(40, 1, np.e)
    varying = material(function(mesh, lambda x: x[0] ** 2), function(mesh, lambda x: 1 + 0 * x[0]))
    ends = wall_tags(mesh, lambda x: np.isclose(x[0], 1) | np.isclose(x[0], np.e))
    body = ts.Body(mesh, None, {1: varying}, facet_tags=ends, walls={1: HELD})
    assert_allclose(rates(body, 3, degree=4), 0.25 + (np.pi * np.arange(1, 4)) ** 2, 1e-8)
    negative = ts.Body(mesh, None, {1: material(function(mesh, lambda x: x[0] - 2))})
    with pytest.raises(ts.InputError, match="positive everywhere"):
        rates(negative, 3)


def test_the_result_is_one_function_on_the_users_mesh_and_keeps_its_heat():
    mesh = rectangle(8)
    body = two_slabs(mesh, contacts=[ts.Contact((1, 2), 0.4)])
    initial = function(mesh, spot)
    final = ts.forward(body, initial, 0.2).final
    assert final.function_space.mesh is mesh
    assert final.function_space.ufl_element().discontinuous
    dx = ufl.Measure("dx", mesh, subdomain_data=body.cell_tags)
    forms = (T * COPPER.capacity * dx(1) + T * MOLY.capacity * dx(2) for T in (initial, final))
    before, after = (dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)) for form in forms)
    assert after == pytest.approx(before, rel=1e-11)


def test_the_error_estimate_is_near_the_true_error():
    modes = ts.compute_modes(two_slabs(rectangle(8)), count=20)
    true = modes.eigenvalues[1:] / SPECTRA["paper_plate"][1:20] - 1
    assert_allclose(modes.eigenvalue_errors()[1:], true, 0.3)


def test_a_coarse_mesh_is_warned_of_with_the_remedy():
    warned = [
        " ".join(ts.backward(two_slabs(rectangle(n)), spot, 0.01, cutoff=100).warnings)
        for n in (3, 24)
    ]
    assert "Refine the mesh" in warned[0]
    assert "mesh" not in warned[1]


def test_faults_in_a_body():
    mesh = rectangle(3)
    thirds = cell_tags(mesh, lambda x: np.floor(1.5 * x[0] + 2.5))
    three = dict.fromkeys([1, 2, 3], UNIT)
    some = dolfinx.mesh.meshtags(mesh, 2, np.arange(4, dtype=np.int32), np.ones(4, np.int32))
    inner = wall_tags(mesh, lambda x: np.isclose(x[0], 0))
    surface = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2, dtype=np.float32)
    for build, words in [
        (lambda: ts.Body(mesh, thirds, {1: UNIT, 2: UNIT}), "tag 3 has no material"),
        (lambda: ts.Body(mesh, thirds, three | {4: UNIT}), "unknown cell tag 4.*1, 2, 3"),
        (lambda: ts.Body(mesh, some, {1: UNIT}), "32 cells have no tag"),
        (lambda: ts.Body(mesh, thirds, three, contacts=[ts.Contact((1, 3), 1)]), "do not touch"),
        (lambda: two_slabs(mesh, facet_tags=inner, walls={1: HELD}), "inside the body"),
        (lambda: two_slabs(mesh, facet_tags=inner, walls={2: HELD}), "unknown facet tag 2"),
        (lambda: ts.Body(surface, None, {1: UNIT}), "single precision"),
    ]:
        with pytest.raises(ts.InputError, match=words):
            rates(build(), 2)
