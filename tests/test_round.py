"""Cylinders and spheres, on both engines."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

import twoslab_fem as ts
from tests.bodies import COPPER, HELD, MOLY, UNIT, noisy, random_stack, rms, truncation
from tests.meshes import cell_tags, gmsh_model, interval, rectangle, wall_tags
from tests.tiers import quick, slow

SHAPES = ["cylinder", "sphere"]


def solid(shape, wall, **keywords):
    return ts.Stack([ts.Layer(1, UNIT)], shape=shape, walls={"right": wall}, **keywords)


@pytest.mark.parametrize(
    ("shape", "wall", "roots"),
    [
        ("cylinder", HELD, jn_zeros(0, 20)),
        ("cylinder", ts.Wall(), np.r_[0, jn_zeros(1, 19)]),
        ("sphere", HELD, np.pi * np.arange(1, 21)),
    ],
)
def test_the_zeros_of_bessel_functions(shape, wall, roots, engine):
    found = ts.compute_modes(solid(shape, wall), count=20, engine=engine)
    assert_allclose(found.eigenvalues, roots**2, 1e-8)


def test_a_high_index_and_a_thin_shell():
    found = ts.compute_modes(solid("cylinder", HELD), count=5000, engine="analytic")
    assert_allclose(found.eigenvalues, jn_zeros(0, 5000) ** 2, 1e-13)
    walls = {"left": HELD, "right": HELD}
    shell = ts.Stack([ts.Layer(1e-5, UNIT)], origin=1, shape="sphere", walls=walls)
    found = ts.compute_modes(shell, count=500, engine="analytic")
    assert_allclose(found.eigenvalues, (np.pi * 1e5 * np.arange(1, 501)) ** 2, 1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_textbook_series_for_convective_cooling(shape, engine):
    biot, time, r = 3.0, 0.08, np.linspace(0, 1, 6)
    if shape == "cylinder":
        brackets = zip(np.r_[0, jn_zeros(1, 19)], jn_zeros(0, 20), strict=True)
        z = np.array([brentq(lambda z: z * j1(z) - biot * j0(z), *ends) for ends in brackets])
        terms = 2 * j1(z) / z / (j0(z) ** 2 + j1(z) ** 2) * j0(np.outer(r, z))
    else:
        brackets = [(n * np.pi + 1e-9, (n + 1) * np.pi - 1e-9) for n in range(20)]
        z = np.array([brentq(lambda z: 1 - z / np.tan(z) - biot, *ends) for ends in brackets])
        terms = 4 * (np.sin(z) - z * np.cos(z)) / (2 * z - np.sin(2 * z))
        terms = terms * np.sinc(np.outer(r, z) / np.pi)
    stack = solid(shape, ts.Wall(heat_transfer_coefficient=biot, ambient=20))
    result = ts.forward(stack, lambda x: 100 + 0 * x[0], time, engine=engine)
    assert_allclose(result.sample(r, time), 20 + 80 * terms @ np.exp(-(z**2) * time), 1e-7)


@pytest.mark.parametrize("seed", quick(range(18), *range(6)))
def test_the_engines_agree_on_random_round_bodies(seed):
    rng = np.random.default_rng(seed)
    stack, origin = random_stack(rng, 2, 4), [0, 1e-3, 2][seed % 3]
    walls = {name: wall for name, wall in stack.walls.items() if origin or name == "right"}
    layers = [replace(la, loss_coefficient=50.0 * rng.integers(2)) for la in stack.layers]
    stack = ts.Stack(layers, origin=origin, walls=walls, shape=SHAPES[seed % 2])
    check = ts.cross_check(stack, count=12)
    assert check.max_relative_deviation < 1e-8
    assert check.shape_error.max() < 1e-3


@pytest.mark.parametrize(
    "keywords",
    quick(
        [
            {"shape": "sphere"},
            {"shape": "sphere", "origin": 0.3, "walls": {"left": ts.Wall(flux=np.cos)}},
            {"shape": "cylinder", "origin": 0.3, "walls": {"left": ts.Wall(temperature=1)}},
            {"shape": "cylinder", "width": 1, "walls": {"top": ts.Wall(flux=2), "right": HELD}},
        ],
        1,
        2,
    ),
)
def test_loads_and_contacts_against_time_stepping(keywords, engine):
    layers = [ts.Layer(1, COPPER, contact_resistance=0.2, source=5), ts.Layer(0.5, MOLY)]
    stack = ts.Stack(layers, **keywords)
    cells = 24 if stack.width else 100
    points, states = ts.simulate(stack, lambda x: np.cos(x[0]), 0.2, cells=cells)
    result = ts.forward(stack, lambda x: np.cos(x[0]), 0.2, engine=engine)
    assert_allclose(result.sample(points, 0.2), states[-1], atol=2e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_backward(shape, engine):
    def ring(x):
        return np.exp(-12 * (x[0] - 1.2) ** 2)

    stack = ts.Stack([ts.Layer(1, COPPER), ts.Layer(1, MOLY)], origin=0.1, shape=shape)
    points, states = ts.simulate(stack, ring, 0.02)
    result = ts.backward(stack, (points, noisy(states[-1], 1e-4)), 0.02, engine=engine)
    assert rms(result.sample(points, 0) - ring(points.T)) < 2 * truncation(result, ring, points)


@slow
def test_a_revolved_mesh_and_a_true_solid_of_a_clad_rod(tmp_path):
    layers = [ts.Layer(0.6, COPPER, contact_resistance=0.1), ts.Layer(0.4, MOLY)]
    stack = ts.Stack(layers, width=1, shape="cylinder", walls={"right": HELD})
    exact = ts.compute_modes(stack, count=3, engine="analytic").eigenvalues
    physics = {"contacts": [ts.Contact((1, 2), 0.1)], "walls": {1: HELD}}

    mesh = rectangle(10)
    mesh.geometry.x[:, 0] = (mesh.geometry.x[:, 0] + 1) / 2
    tags, wall = cell_tags(mesh, lambda x: 1 + (x[0] > 0.6)), wall_tags(mesh, lambda x: x[0] > 0.99)
    body = ts.Body(mesh, tags, {1: COPPER, 2: MOLY}, facet_tags=wall, shape="cylinder", **physics)
    assert_allclose(ts.compute_modes(body, count=3, degree=3).eigenvalues, exact, 1e-6)

    with gmsh_model(tmp_path / "rod.msh", 3, ElementOrder=2, MeshSizeMax=0.25) as model:
        core, clad = ((3, model.occ.addCylinder(0, 0, 0, 0, 1, 0, r)) for r in (0.6, 1))
        model.occ.fragment([core], [clad])
        model.occ.synchronize()
        for tag in (1, 2):
            model.addPhysicalGroup(3, [tag], tag)
        faces = [tag for _, tag in model.getEntities(2)]
        model.addPhysicalGroup(2, [max(faces, key=lambda tag: model.occ.getMass(2, tag))], 1)
    body = ts.read_body(tmp_path / "rod.msh", {1: COPPER, 2: MOLY}, **physics)
    # The solid also has modes that vary with the angle.
    rates = ts.compute_modes(body, count=20, degree=3).eigenvalues
    assert np.abs(rates[:, None] / exact - 1).min(axis=0).max() < 2e-3


def test_modes_of_a_slab_never_load_for_a_round_body(engine, tmp_path):
    ts.save_modes(ts.compute_modes(solid("slab", HELD), count=3, engine=engine), tmp_path / "a")
    with pytest.raises(ts.InputError, match="another body"):
        ts.load_modes(tmp_path / "a", solid("sphere", HELD))
    ball = ts.compute_modes(solid("sphere", HELD), count=3, engine=engine)
    ts.save_modes(ball, tmp_path / "a")
    assert_allclose(ts.load_modes(tmp_path / "a", ball.body).sample([0.3]), ball.sample([0.3]))
    mesh = interval(9, 0, 1)
    ts.save_modes(ts.compute_modes(ts.Body(mesh, None, {1: UNIT}), count=3), tmp_path / "a")
    with pytest.raises(ts.InputError, match="another body"):
        ts.load_modes(tmp_path / "a", ts.Body(mesh, None, {1: UNIT}, shape="cylinder"))


def test_what_a_round_body_cannot_be():
    with pytest.raises(ts.InputError, match="no wall at its centre"):
        ts.Stack([ts.Layer(1, UNIT)], shape="sphere", walls={"left": HELD})
    with pytest.raises(ts.InputError, match="cannot be 2D"):
        solid("sphere", HELD, width=1)
    with pytest.raises(ts.InputError, match="cannot be negative"):
        solid("cylinder", HELD, origin=-1)
    with pytest.raises(ts.InputError, match="cannot be negative"):
        ts.Body(rectangle(2), None, {1: UNIT}, shape="cylinder")
    mesh = interval(4, 0, 1)
    wall = {"facet_tags": wall_tags(mesh, lambda x: x[0] < 0.1), "walls": {1: HELD}}
    with pytest.raises(ts.InputError, match="where there is no wall"):
        ts.compute_modes(ts.Body(mesh, None, {1: UNIT}, shape="sphere", **wall), count=1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("biot", [0, 2.5, np.inf])
def test_one_solid_layer_of_any_size_has_the_textbook_shapes(biot, shape):
    rng = np.random.default_rng(0)
    for radius, conductivity in 10 ** rng.uniform([-6, -2], [2, 3], (25, 2)):
        cooled = ts.Wall(heat_transfer_coefficient=min(biot, 1e9) * conductivity / radius)
        layer = ts.Layer(radius, ts.Material(conductivity, volumetric_heat_capacity=1.8e6))
        stack = ts.Stack([layer], shape=shape, walls={"right": HELD if biot == np.inf else cooled})
        modes = ts.compute_modes(stack, count=60, engine="analytic")
        centre, midway = modes.sample([0, radius / 2])
        z = radius / 2 * np.sqrt(modes.eigenvalues * 1.8e6 / conductivity)
        exact = j0(z) if shape == "cylinder" else np.sinc(z / np.pi)
        assert_allclose(midway / centre, exact, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_logger_in_a_ball_invents_no_peak_at_its_centre(seed):
    def shell(x):
        return np.exp(-((x[0] - 0.7) ** 2) / 0.02)

    ball, sensors = solid("sphere", ts.Wall()), [50, 90, 130, 170, 195]
    points, states = ts.simulate(ball, shell, 0.03, cells=200, steps=100)
    values, times = noisy(states[9:, sensors], 1e-3, seed), np.linspace(0.003, 0.03, 91)
    readings = ts.Readings(np.tile(points[sensors, 0], 91), values.ravel(), times=times.repeat(5))
    result = ts.backward(ball, readings, 0.03, engine="analytic")
    # The start is 0 there, and 1 at its peak.
    assert abs(result.sample([0], 0)) < 0.06
    assert result.error([0], 0) < 0.15
