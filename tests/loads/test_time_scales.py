"""Thick bodies and early times, against closed forms and the Laplace transform."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import twoslab_fem as ts
from benchmarks import quadrupoles, time_scales
from benchmarks.closed_forms import (
    CAPACITY,
    CONDUCTIVITY,
    DIFFUSIVITY,
    FLUX,
    ROCK,
    WALLS,
    Corner,
    half_space,
)
from benchmarks.sweep import meshes
from tests.bodies import UNIT, noisy
from tests.probing import evaluated
from tests.tiers import quick, slow
from twoslab_fem.arrays import grid_points
from twoslab_fem.jobs import ritz

COLD = ts.Initial(0.0, 0.0)


def slab(thickness, wall, material=ROCK):
    return ts.Stack([ts.Layer(thickness, material)], walls={"left": wall})


def at_face(times, values, **sensor):
    return ts.Readings.from_columns(times, {"face": values}, {"face": ts.Sensor(0.0, **sensor)})


def face(times):
    return 2 * FLUX * np.sqrt(np.maximum(times, 0) / (np.pi * CONDUCTIVITY * CAPACITY))


@pytest.mark.parametrize("kind", WALLS)
@pytest.mark.parametrize("depths", [20, 1000])
@pytest.mark.parametrize(("dimension", "loaded", "bound"), [(1, 1, 1e-5), (2, 2, 1e-4)])
def test_six_decades_in_a_rod_and_at_a_corner(dimension, loaded, bound, depths, kind, engine):
    corner = Corner(kind, dimension, loaded, depths)
    run = ts.forward(corner.stack, COLD, corner.duration, engine=engine)
    assert corner.error(run) < bound
    assert not run.warnings


@pytest.mark.parametrize(
    ("kind", "loaded", "depths", "engine"),
    quick(
        [("flux", 2, 1000, "analytic"), ("cooled", 3, 20, "fem"), ("flux", 3, 1000, "analytic")], 0
    ),
)
def test_six_decades_in_a_block(kind, loaded, depths, engine):
    corner = Corner(kind, 3, loaded, depths)
    assert corner.error(ts.forward(corner.stack, COLD, corner.duration, engine=engine)) < 1e-3


@pytest.mark.parametrize("dimension", quick([1, 2, 3], 0, 1))
def test_a_quench_from_all_sides_is_the_same_at_the_far_corner(dimension):
    corner = Corner("held", dimension, dimension)
    names = ["left", "right", "bottom", "top", "front", "back"][: 2 * dimension]
    stack = replace(corner.stack, walls=dict.fromkeys(names, WALLS["held"]))
    run = ts.forward(stack, COLD, corner.duration, engine="analytic")
    assert corner.error(run) < 1e-3
    near = np.sqrt(DIFFUSIVITY) * np.random.default_rng(0).uniform(0, 3, (20, dimension))
    assert_allclose(run.sample(stack.bounds[:, 1] - near, 1), corner.rise(near, 1), atol=1e-3)


@pytest.mark.parametrize("duration", [1e-3, 10, 1e7])
def test_the_first_microsecond_of_a_die_however_long_the_run(duration, engine):
    die = slab(3.5e-3, ts.Wall(flux=1e7), ts.Material(130, volumetric_heat_capacity=1.63e6))
    run = ts.forward(die, COLD, duration, engine=engine)
    for time in (1e-6, 1e-5, 1e-4):
        exact = 2e7 * np.sqrt(time / (np.pi * 130 * 1.63e6))
        assert run.sample([0.0], time) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_function_holds_the_skin_too(dimension):
    corner = Corner("flux", dimension, dimension)
    run = ts.forward(corner.stack, COLD, corner.duration)
    for time in (1e-3, 1, 1e3):
        points = np.sqrt(DIFFUSIVITY * time) * np.random.default_rng(0).uniform(
            0, 3, (9, dimension)
        )
        exact = corner.rise(points, time)
        assert_allclose(evaluated(run.at(time), points), exact, atol=1e-4 * exact.max())


@pytest.mark.parametrize("seed", range(6))
def test_random_layers_against_quadrupoles(seed, engine):
    rng = np.random.default_rng(seed)
    layers = [
        ts.Layer(
            10 ** rng.uniform(-5, 0),
            ts.Material(10 ** rng.uniform(-1, 2.5), volumetric_heat_capacity=2e6),
            contact_resistance=rng.choice([0, 1e-4]) * (number < 2),
        )
        for number in range(3)
    ]
    pulse = ts.Schedule([0, 1, 1.001, 1.002, 100], [1, 1, 50, 0, 0])
    wall = ts.Wall(**{rng.choice(["flux", "temperature"]): pulse})
    stack = ts.Stack(layers, walls={"left": wall})
    times = np.r_[np.logspace(-4, -0.1, 9), 1.0005, 1.003, 1.1, 5]
    run = ts.forward(stack, COLD, 100, engine=engine)
    exact = [quadrupoles.record(stack, 0, ts.Sensor(x), times) for x in stack.edges[:3] * 0.999]
    ours = [run.sample(stack.edges[:3] * 0.999, time) for time in times]
    assert (np.abs(np.transpose(ours) - exact) < 1e-4 * np.maximum.accumulate(exact[0])).all()


@pytest.mark.parametrize("given", quick(["callable", "grid", "block"], 0, 1))
def test_a_hot_spot_early_in_a_run(given, engine):
    dimension, copper = 2 + (given == "block"), ts.Material(390, volumetric_heat_capacity=3.4e6)
    plate = ts.Stack([ts.Layer(0.1, copper)], width=0.1, height=0.1 if dimension == 3 else None)

    def spot(x):
        return 100 * np.exp(-((x[:dimension] - 0.05) ** 2).sum(axis=0) / 4e-6)

    pixels = grid_points([np.linspace(0, 0.1, 251)] * 2)
    run = ts.forward(
        plate, (pixels, spot(pixels.T)) if given == "grid" else spot, 10, engine=engine
    )
    for time in (0, 1e-3, 0.01, 0.1, 0.5):
        exact = 100 / (1 + 390 / 3.4 * time) ** (dimension / 2)
        assert run.sample([[0.05] * dimension], time) == pytest.approx(exact, rel=1e-3)
    assert not run.warnings


def test_two_bodies_that_touch_take_their_contact_temperature_at_once(engine):
    steel = ts.Material(45, volumetric_heat_capacity=3.7e6)
    run = ts.forward(
        ts.Stack([ts.Layer(1, ROCK), ts.Layer(1, steel)]), ts.Initial([20, 80]), 100, engine=engine
    )
    effusivities = np.sqrt([CONDUCTIVITY * CAPACITY, 45 * 3.7e6])
    for time in (1e-4, 0.1, 100):
        exact = np.average([20, 80], weights=effusivities)
        assert run.sample([1.0], time) == pytest.approx(exact, rel=1e-6)


def test_the_centre_of_a_meshed_sphere_does_not_feel_a_distant_jump_early_on():
    near = 0.25 ** np.arange(1, 8)
    edges = np.unique(np.r_[0, near, 0.5, 1 - near, 1, 1 + near, 1.5, 2])
    stack = ts.Stack([ts.Layer(1, UNIT)] * 2, shape="sphere")
    body = meshes.body_on(meshes.mesh_on([edges], "box", MPI.COMM_SELF), stack)
    run = ts.forward(body, ts.Initial([1, 0]), 1, degree=6)
    for time in np.logspace(-7, -2, 6):
        assert run.sample([0.0], time) == pytest.approx(1, abs=1e-5)


def test_a_source_argument_in_a_thin_skin(engine):
    # Light that is absorbed within 0.1 mm acts as a flux, once heat has gone far deeper.
    stack, depth = ts.Stack([ts.Layer(3, ROCK)]), 1e-4

    def light(x, time):
        return FLUX / depth * np.exp(-x[0] / depth)

    run = ts.forward(stack, COLD, 1e3, source=light, engine=engine)
    exact = face(1e3) - FLUX * depth / CONDUCTIVITY
    assert run.sample([0.0], 1e3) == pytest.approx(exact, rel=1e-4)


@slow
def test_a_source_that_moves_gets_more_modes():
    def spot(x, time):
        return np.exp(-(((x[0] - 0.2 - 500 * time) / 0.01) ** 2))

    def heating(age):
        return 0.01 / np.sqrt(1e-4 + 4 * age) * np.exp(-((500 * age) ** 2) / (1e-4 + 4 * age))

    run = ts.forward(ts.Stack([ts.Layer(1, UNIT)]), COLD, 1e-3, source=spot)
    assert run.sample([0.7], 1e-3) == pytest.approx(
        quad(heating, 0, 1e-3, points=[3e-5])[0], rel=1e-4
    )


@pytest.mark.parametrize("film", [1e-8, 1e-6])
def test_a_metal_film_on_foam_loses_no_heat_to_rounding(film):
    metal, foam = (ts.Material(k, volumetric_heat_capacity=c) for k, c in [(400, 3e6), (0.03, 3e4)])
    stack = ts.Stack([ts.Layer(film, metal), ts.Layer(1, foam)], walls={"left": ts.Wall(flux=1.0)})
    run, times = ts.forward(stack, COLD, 1e4, engine="analytic"), np.logspace(-1, 4, 6)
    exact = quadrupoles.record(stack, 0, ts.Sensor(0.0), times)
    assert_allclose([run.sample([0.0], time)[0] for time in times], exact, rtol=1e-5)


def test_a_noisy_frame_goes_forward_with_no_warning():
    pixels = grid_points([(np.arange(400) + 0.5) / 400] * 2)
    frame = noisy(20 + np.exp(-((pixels - 0.5) ** 2).sum(axis=1) / 1e-3), 0.03)
    run = ts.forward(
        ts.Stack([ts.Layer(1, UNIT)], width=1), (pixels, frame), 0.01, engine="analytic"
    )
    assert not run.warnings
    assert run.sample([[0.5, 0.5]], 0.01) == pytest.approx(20 + 1 / 41, abs=1e-3)


@pytest.mark.parametrize("thickness", [0.15, 10, None])
def test_k_from_a_face_however_thick_the_slab(thickness, engine):
    fit = time_scales.face_fit(thickness, 0, engine=engine)
    assert fit.parameters["layer.1.conductivity"].value == pytest.approx(CONDUCTIVITY, rel=2e-3)
    assert not fit.warnings
    assert not fit.model_error


def test_a_flux_meter_on_a_thick_wall_that_is_quenched(engine):
    times = np.logspace(-1, 3, 20)
    record = at_face(times, CONDUCTIVITY / np.sqrt(np.pi * DIFFUSIVITY * times), measures="flux")
    run = ts.forward(slab(30, WALLS["held"]), COLD, record=record, engine=engine)
    assert_allclose(run.misfit / record.values, 0, atol=1e-4)


def test_a_surface_gauge():
    times = np.linspace(0, 1e-3, 201)
    record = at_face(times, noisy(1e3 * face(times - 2e-4), 0.01))
    fit = ts.fit(slab(0.025, ts.Wall(flux="unknown")), record, initial=COLD, engine="analytic")
    flux = fit.histories["wall.left.flux"]
    found = np.interp([1e-4, 3e-4, 5e-4, 9e-4], flux.times, flux.values)
    assert_allclose(found, [0, 1e6, 1e6, 1e6], atol=4e4)


@pytest.mark.parametrize("initial", [COLD, None])
def test_backward_under_a_flux_on_a_thick_slab_finds_no_model_error(initial, engine):
    times = np.arange(10.0, 1001, 10)
    record = at_face(times, noisy(face(times), 0.01))
    stack = slab(10, ts.Wall(flux=ts.Schedule([0, 1000], [FLUX, FLUX])))
    result = ts.backward(stack, record, 1000, initial=initial, engine=engine)
    assert not result.model_error
    assert result.residual < 0.012
    assert result.sample([0.0], 1) == pytest.approx(face(1), abs=0.03)


def meshed(cells, wall, comm=MPI.COMM_SELF):
    """A strip of rock, 0.1 m long, with this wall at x = 0."""
    mesh = dolfinx.mesh.create_rectangle(comm, [[0, 0], [0.1, 0.04]], cells)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    tags = dolfinx.mesh.meshtags(mesh, 1, facets, 1)
    return ts.Body(mesh, None, {1: ROCK}, facet_tags=tags, walls={1: wall})


@pytest.mark.parametrize("kind", ["flux", "held"])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_coarse_mesh_names_the_time_and_the_size_of_its_error(degree, kind, caplog):
    run = ts.forward(meshed([10, 4], WALLS[kind]), COLD, 3000, degree=degree)
    for time in (0.1, 1, 10, 30):
        depths = np.sqrt(DIFFUSIVITY * time) * np.linspace(0, 3, 100)
        exact = half_space(kind, depths, time)
        caplog.clear()
        ours = run.sample(np.column_stack([depths, 0 * depths + 0.015]), time)
        (message,) = caplog.messages
        assert f"does not resolve t = {time:g}:" in message
        percent = float(message.split("about ")[1].split("%")[0])
        assert 1 / 3 < percent / (100 * np.abs(ours - exact).max() / exact[0]) < 3
    caplog.clear()
    run.sample([[0, 0]], 2000)
    assert not caplog.messages


GRADINGS = {
    "gentle": (np.r_[0, np.geomspace(1e-5, 30, 60)], True),
    "steep": (np.r_[0, np.geomspace(1e-5, 1, 10)], False),
    "abrupt": (np.r_[np.linspace(0, 0.02, 30), np.linspace(0.3, 1, 3)], False),
}


@pytest.mark.parametrize("kind", quick(["flux", "held"], 0))
@pytest.mark.parametrize("grading", GRADINGS)
def test_coarse_cells_are_warned_of_only_if_heat_reaches_them(grading, kind):
    (edges, is_fine), duration, depths = GRADINGS[grading], 1e4, np.linspace(0, 1, 201)
    body = meshes.body_on(
        meshes.mesh_on([edges], "box", MPI.COMM_SELF), slab(edges[-1], WALLS[kind])
    )
    run, exact = ts.forward(body, COLD, duration, degree=2), half_space(kind, depths, duration)
    error = np.abs(run.sample(depths, duration) - exact).max() / exact[0]
    assert run.modes.eigenvalue_errors()[:20].max() > 0.01
    assert error < 1e-3 if is_fine else error > 1e-2
    assert ["too coarse" in warning for warning in run.warnings] == ([] if is_fine else [True])


def test_the_time_after_a_later_step_is_checked_too():
    step = ts.Wall(flux=ts.Schedule([0, 2000, 2000.001, 3000], [0, 0, FLUX, FLUX]))
    assert not ts.forward(meshed([10, 4], step), COLD, 3000).warnings
    (warning,) = ts.forward(meshed([10, 4], step), COLD, 2001).warnings
    assert "does not resolve t = 2001" in warning


def test_a_fit_on_a_mesh_says_which_readings_it_cannot_resolve():
    times = np.arange(1.0, 300)
    body = meshed([10, 4], WALLS["flux"])
    guessed = replace(body, materials={1: replace(ROCK, conductivity=ts.Unknown(1.0))})
    record = ts.Readings(np.zeros((299, 2)), noisy(face(times), 0.01), times=times)
    assert any(
        "does not resolve t = 1:" in w for w in ts.fit(guessed, record, initial=COLD).warnings
    )


def test_a_fit_on_a_mesh_does_not_report_its_own_truncation_as_model_error():
    body = meshed([60, 4], WALLS["flux"])
    body.mesh.geometry.x[:, 0] = 0.1 * (body.mesh.geometry.x[:, 0] / 0.1) ** 3
    times = np.geomspace(0.01, 100, 200)
    record = ts.Readings(np.tile([0, 0.02], (200, 1)), noisy(face(times), 2e-3), times=times)
    guessed = replace(body, materials={1: replace(ROCK, conductivity=ts.Unknown(1.0))})
    fit = ts.fit(guessed, record, initial=COLD)
    assert fit.parameters["material.1.conductivity"].value == pytest.approx(CONDUCTIVITY, rel=2e-3)
    assert not fit.model_error
    assert not fit.warnings


def test_a_fit_on_a_mesh_from_a_meter_with_no_load():
    mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, 40, [0, 1])
    times, unit = (
        np.linspace(0.01, 0.2, 40),
        ts.Material(ts.Unknown(2.0), volumetric_heat_capacity=1),
    )
    columns = {"T": noisy(np.exp(-(np.pi**2) * times), 1e-3), "Q": noisy(0 * times, 1e-3)}
    sensors = {"T": ts.Sensor(0.0), "Q": ts.Sensor(0.0, measures="flux")}
    fit = ts.fit(ts.Body(mesh, None, {1: unit}), ts.Readings.from_columns(times, columns, sensors))
    assert fit.residual < 2e-3


@pytest.mark.parametrize("is_large", [False, True])
def test_a_die_against_time_steps(is_large, monkeypatch):
    monkeypatch.setattr(ritz, "LARGE_MESH", 0 if is_large else np.inf)
    body = time_scales.die(2, 4)
    exact = time_scales.die_by_steps(body, 32)
    assert time_scales.die_error(time_scales.die_by_modes(body), exact) < 2e-4


@pytest.mark.parametrize("start", [ts.Initial(293.15), lambda x: 293.15 + 50 * x[0] ** 2])
def test_a_large_mesh_runs_without_modes_and_gives_true_ones(start, monkeypatch):
    body = meshed([30, 4], ts.Wall(temperature=ts.Schedule([0, 100, 1e4], [293.15, 294, 294])))
    usual = ts.forward(body, start, 1e4)
    monkeypatch.setattr(ritz, "LARGE_MESH", 0)
    lean, points = ts.forward(body, start, 1e4), [[0, 0], [0.003, 0.02], [0.1, 0.04]]
    assert lean.modes_kept == 1
    for time in (0, 50, 300, 1e4):
        assert_allclose(lean.sample(points, time), usual.sample(points, time), atol=1e-4)
    assert_allclose(lean.modes.eigenvalues, usual.modes.eigenvalues)
    sizes = [np.abs(run.coefficients(300)[:3]) for run in (lean, usual)]
    assert_allclose(*sizes, rtol=1e-5)


@slow
def test_a_large_solid_takes_the_multigrid_for_its_shifted_solves():
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [0.1, 0.1, 0.1]], [22, 22, 22])
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[0] < 1e-9)
    tags = dolfinx.mesh.meshtags(mesh, 2, facets, 1)
    body = ts.Body(mesh, None, {1: ROCK}, facet_tags=tags, walls={1: WALLS["flux"]})
    run = ts.forward(body, COLD, 1e3)
    assert run.sampler.modes.solver == "iterative"
    for time in (100, 1e3):
        assert run.sample([[0, 0.05, 0.05]], time) == pytest.approx(face(time), rel=1e-3)


def test_residual_modes_stay_out_of_the_modes_that_users_get(engine):
    modes = ts.compute_modes(slab(1, WALLS["flux"]), count=5, engine=engine)
    run = ts.forward(modes, COLD, 10)
    assert run.modes is modes
    assert run.modes_kept == len(run.coefficients(10)) == 5


@pytest.mark.parametrize("base", [0, 1e3])
def test_a_short_pulse_in_a_callable_is_found(base):
    def pulse(time):
        return base + 8e7 * (1.2345 <= time < 1.2355)

    thin = slab(0.002, ts.Wall(flux=pulse), ts.Material(2e3, volumetric_heat_capacity=4e6))
    run = ts.forward(thin, ts.Initial(20.0), 10, engine="analytic")
    assert run.sample([0.002], 10) == pytest.approx(30 + base / 800, rel=1e-5)


@slow
def test_ten_years_of_days():
    wall, end = ts.Wall(temperature=lambda t: 20 * np.sin(2 * np.pi * t / 86400)), 3650 * 86400.0
    run = ts.forward(slab(2, wall), COLD, end, engine="analytic")
    depth = 0.1 * np.sqrt(np.pi / 86400 / DIFFUSIVITY)
    assert run.sample([0.1], end) == pytest.approx(-20 * np.exp(-depth) * np.sin(depth), rel=1e-5)
