"""A point on a true curved contact has the side asked for, and one on a true wall is on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import HELD, UNIT, material, noisy
from tests.engines.fem.mesh.curves import CORE, cored, on_contact, round_points, write_cored
from tests.meshes import cell_tags, gmsh_model, rectangle, wall_tags
from tests.tiers import quick
from twoslab_fem.engines.fem.engine import discretise
from twoslab_fem.engines.fem.mesh.cells import Cells

STEADY = ts.Initial("steady", 0.0)
# The shape, the order and size of the cells, Gmsh's options, and the mesh's own error.
MESHES = [
    ("disk", 1, 0.1, {}, 0.01),
    ("disk", 2, 0.1, {}, 1e-3),
    ("disk", 3, 0.2, {}, 3e-3),
    ("disk", 1, 0.1, {"RecombineAll": 1}, 0.01),
    ("disk", 2, 0.2, {"RecombineAll": 1}, 3e-3),
    ("disk", 2, 0.1, {"SecondOrderLinear": 1}, 0.01),
    ("cylinder", 1, 0.2, {}, 0.04),
    ("cylinder", 2, 0.25, {}, 0.01),
    ("cylinder", 1, 0.3, {"SubdivisionAlgorithm": 2}, 0.04),
    ("ball", 1, 0.2, {}, 0.06),
    ("ball", 2, 0.3, {"Algorithm": 1}, 0.01),
]


def longest_chord(body, shape):
    """Return the widest span of a cell on the contact. Gmsh's may be far above the size asked."""
    nodes = Cells(body.mesh).corners()[..., : 3 if shape == "ball" else 2]
    is_on = np.isclose(np.linalg.norm(nodes, axis=2), CORE)
    spans = np.linalg.norm(nodes[:, None] - nodes[:, :, None], axis=3)
    return spans[is_on[:, None] & is_on[:, :, None]].max()


@pytest.mark.parametrize(("shape", "order", "size", "options", "error"), quick(MESHES, 0, 1, 6))
def test_round_contacts_and_walls(shape, order, size, options, error, tmp_path):
    body = cored(write_cored(tmp_path / "a.msh", shape, order, size, **options))
    run = ts.forward(ts.compute_modes(body, count=2), STEADY, 1)
    (inside, outside), points = on_contact(shape), round_points(shape, CORE)
    for side, exact in ((None, inside), ("core", inside), ("sleeve", outside)):
        assert_allclose(run.sample(points, 1, side=side), exact, atol=error * inside)
    assert_allclose(run.sample(round_points(shape, 1), 1), 0, atol=1e-9)
    # Straight cells sag by h² / 8r, and curved ones by far less. A few sags off, a point is off.
    off = longest_chord(body, shape) ** 2 * (
        0.1 if order > 1 and "SecondOrderLinear" not in options else 1
    )
    middle = (inside + outside) / 2
    assert run.sample(round_points(shape, CORE + off), 1, side="core").max() < middle
    assert run.sample(round_points(shape, CORE - off), 1, side="sleeve").min() > middle
    assert (run.modes.materials(round_points(shape, 1 + off)) == -1).all()


def test_a_sensor_on_a_round_contact_typed_with_four_digits(tmp_path):
    body = cored(write_cored(tmp_path / "a.msh", "disk", 2, 0.1), material(ts.Unknown(3.0)))
    points = round_points("disk", CORE, 6).round(4)
    sensors = {f"S{n}": ts.Sensor(tuple(point), sigma=0.01) for n, point in enumerate(points)}
    columns = dict(zip(sensors, noisy(np.full((6, 10), on_contact("disk")[0]), 0.01), strict=True))
    record = ts.Readings.from_columns(np.linspace(0.1, 1, 10), columns, sensors)
    (conductivity,) = ts.fit(body, record, initial=STEADY).parameters.values()
    assert conductivity.value == pytest.approx(5, rel=2e-3)


def test_a_flux_meter_on_a_round_wall(tmp_path):
    body = cored(write_cored(tmp_path / "a.msh", "disk", 1, 0.1))
    points = round_points("disk", 1, 6)
    meters = {f"Q{n}": ts.Sensor(tuple(point), measures="flux") for n, point in enumerate(points)}
    record = ts.Readings.from_columns([0, 1], dict.fromkeys(meters, (50.0, 50.0)), meters)
    assert ts.forward(body, STEADY, record=record).flux_residual < 0.05 * 50


def test_the_nodes_of_a_hot_body_keep_their_own_sides(tmp_path):
    path = write_cored(tmp_path / "a.msh", "disk", 1, 0.25)
    start = ts.forward(cored(path), STEADY, 1)
    points = np.random.default_rng(0).uniform(-0.69, 0.69, (1500, 2))
    hot = cored(path, material(ts.PropertyTable([0, 99], [5.0, 5.0])))
    run = ts.forward(hot, (points, start.sample(points, 0)), 1e-4, tolerance=1e-3)
    contact = round_points("disk", CORE)
    expected = start.sample(contact, 0, side="sleeve")
    assert_allclose(run.sample(contact, 1e-4, side="sleeve"), expected, atol=0.5)


def test_a_hole_and_a_flat_contact_that_ends_in_round_walls(tmp_path):
    with gmsh_model(tmp_path / "a.msh", 3, MeshSizeMax=0.25) as model:
        occ = model.occ
        pipe = [occ.addCylinder(0, 0, z, 0, 0, 0.4, r) for z in (0, 0.4) for r in (1, CORE)]
        for outer, inner in (pipe[:2], pipe[2:]):
            occ.cut([(3, outer)], [(3, inner)])
        occ.removeAllDuplicates()
        occ.synchronize()
        for number, (_, tag) in enumerate(model.getEntities(3), start=1):
            model.addPhysicalGroup(3, [tag], number)
    body = ts.read_body(tmp_path / "a.msh", {1: UNIT, 2: UNIT}, contacts=[ts.Contact((1, 2), 1.0)])
    modes = ts.compute_modes(body, count=1)
    for radius in (CORE, 1):
        rim = np.c_[round_points("disk", radius), np.full(300, 0.4)]
        for side in (1, 2):
            assert (modes.probe(rim, side).materials() == side - 1).all()


def bent(shape, across=8, cell="triangle"):
    """Return the paper's plate, with its contact at x = 0 and its right wall moved by shape(y)."""
    mesh = rectangle(across, cell=cell)
    tags, walls = cell_tags(mesh, lambda x: 1 + (x[0] > 0)), wall_tags(mesh, lambda x: x[0] > 0.99)
    mesh.geometry.x[:, 0] += shape(mesh.geometry.x[:, 1])
    contacts = [ts.Contact((1, 2), 1.0)]
    return ts.Body(
        mesh, tags, {1: UNIT, 2: UNIT}, facet_tags=walls, walls={1: HELD}, contacts=contacts
    )


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("across", [8, 9, 21])
def test_a_wavy_contact_and_wall(across, cell):
    def wave(y):
        return 0.1 * np.sin(2 * np.pi * y)

    modes, y = ts.compute_modes(bent(wave, across, cell), count=1), np.linspace(0, 1, 400)
    for side in (1, 2):
        assert (modes.probe(np.c_[wave(y), y], side).materials() == side - 1).all()
    assert_allclose(modes.sample(np.c_[1 + wave(y), y]), 0, atol=1e-9)


@pytest.mark.parametrize("slope", [0, 0.1, 0.4, 1])
def test_flat_faces_are_exact_up_to_a_corner_however_blunt(slope):
    def roof(y):
        return -slope * np.abs(y - 0.5)

    modes, y = ts.compute_modes(bent(roof), count=1), np.linspace(0.01, 0.99, 200)
    assert (modes.probe(np.c_[roof(y) + 1e-8, y], 1).materials() == 1).all()
    assert (modes.probe(np.c_[roof(y) - 1e-8, y], 2).materials() == 0).all()
    assert (modes.materials(np.c_[1 + roof(y) + 1e-4, y]) == -1).all()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", quick(range(6), 0))
def test_any_ellipse_or_ellipsoid_at_any_scale(seed, order, tmp_path):
    rng, d = np.random.default_rng(seed), 2 + seed % 2
    radii, scale = np.sort(rng.uniform(0.4, 1, 3))[::-1], 10.0 ** rng.integers(-6, 3)
    options = {"MeshSizeFromCurvature": int(rng.integers(12, 25)), "ElementOrder": order}
    with gmsh_model(tmp_path / "a.msh", d, **options) as model:
        if d == 2:
            model.occ.addDisk(0, 0, 0, *radii[:2])
        else:
            model.occ.dilate([(3, model.occ.addSphere(0, 0, 0, 1))], 0, 0, 0, *radii)
        model.occ.synchronize()
    body = ts.read_body(tmp_path / "a.msh", {"all": UNIT}, scale=scale)
    points = round_points("disk" if d == 2 else "ball", 1, 2000) * radii[:d] * scale
    assert len(discretise(body, 1).locate(points, np.zeros(1)).rows) == len(points)
