"""Frames that hold more modes than the cap: the routes agree with each other and with the modes."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.bodies import COPPER, HELD, MOLY, PLATE, SPECTRA, joint, noisy, rms, spot
from tests.meshes import function, rectangle, two_slabs, wall_tags
from tests.tiers import fault, marked, quick, slow
from twoslab_fem.jobs import ritz

DURATION = 1.2e-3


def spots(x):
    places = np.random.default_rng(0).uniform([-0.9, 0.1], [0.9, 0.9], (12, 2))
    return 5 + sum(np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / 0.04**2) for a, b in places)


@cache
def frame(loaded=False):
    stack = joint(0.02, width=1, walls={"left": ts.Wall(temperature=5)}) if loaded else PLATE
    points, states = ts.simulate(stack, spots, DURATION, cells=64, steps=6)
    values = noisy(states[-1], 2e-3)
    return stack, points, values, ts.backward(stack, (points, values), DURATION, engine="analytic")


def error(result, points):
    return rms(result.sample(points, 0) - spots(points.T))


def every_cutoff():
    """Fit all the modes densely, and return the start that each cut-off gives, as a column."""
    _, points, values, result = frame()
    modes, shapes = result.modes, result.modes.sample(points)
    coefficients = np.linalg.solve(shapes.T @ shapes, values @ shapes)
    return np.cumsum(shapes * (coefficients * np.exp(modes.eigenvalues * DURATION)), axis=1)


@slow
def test_the_separable_route_at_every_pixel():
    _, points, _, result = frame()
    assert_allclose(result.sample(points, 0), every_cutoff()[:, result.modes_kept - 1], atol=2e-3)


@fault("it keeps 988, where the best cut-off keeps 1,020 and errs by 1% less")
def test_the_separable_route_keeps_a_thousand_modes():
    assert frame()[3].modes_kept > 1000


def test_the_separable_route_is_the_sharp_cutoff_of_the_modes():
    stack, points, values, result = frame()
    assert (result.route, result.filter, result.warnings) == ("separable", "sharp", ())
    starts = every_cutoff()
    assert (
        rms(result.sample(points, 0) - starts[:, result.modes_kept - 1])
        < error(result, points) / 20
    )
    assert (
        error(result, points)
        < 1.1 * np.sqrt(np.mean((starts - spots(points.T)[:, None]) ** 2, 0)).min()
    )
    frames = ts.backward_frames(stack, points, [values, 2 * values], DURATION, engine="analytic")
    assert_allclose(frames.initial, np.outer([1, 2], result.sample(points, 0)), atol=1e-9)


def test_dead_pixels_and_the_fem_engines_fields():
    stack, points, values, whole = frame(True)
    alive = np.random.default_rng(1).random(len(points)) > 0.02
    result = ts.backward(stack, (points[alive], values[alive]), DURATION)
    assert (result.route, result.modes.engine) == ("separable", "fem")
    assert error(result, points) < 1.1 * error(whole, points)
    field = result.initial
    nodes = field.function_space.tabulate_dof_coordinates()[:, :2]
    off = np.abs(nodes[:, 0]) > 1e-9
    assert_allclose(field.x.array.real[off], result.sample(nodes[off], 0), atol=1e-7)


@pytest.mark.parametrize("loaded", quick([False, True], 1))
def test_lanczos_on_a_mesh_agrees(loaded):
    _, points, values, exact = frame(loaded)
    mesh = rectangle(32)
    physics = {"contacts": [ts.Contact((1, 2), 0.02)], "walls": {1: ts.Wall(temperature=5)}}
    physics["facet_tags"] = wall_tags(mesh, lambda x: x[0] < -0.999)
    result = ts.backward(
        two_slabs(mesh, **physics if loaded else {}), (points, values), DURATION, degree=4
    )
    assert (result.route, result.filter, result.warnings) == ("lanczos", "smooth", ())
    assert error(result, points) < 1.15 * error(exact, points)
    same = ts.backward(
        exact.modes, (points, values), DURATION, cutoff=result.cutoff, filter="smooth"
    )
    assert rms(result.sample(points, 0) - same.sample(points, 0)) < 0.4 * error(exact, points)
    bars = [rms(found.standard_deviation(points, 0)) for found in (result, same)]
    assert bars[0] == pytest.approx(bars[1], rel=0.3)
    assert (
        np.mean(np.abs(result.sample(points, 0) - spots(points.T)) < 2 * result.error(points, 0))
        > 0.9
    )


@slow
def test_the_separable_routes_modes_serve_as_fem_modes_do(tmp_path):
    _, points, values, _ = frame()
    result = ts.backward(PLATE, (points, values), DURATION)
    modes, start = result.modes, result.initial
    assert (result.route, modes.engine, modes.max_relative_deviation) == ("separable", "fem", 0)
    ts.save_modes(modes, tmp_path / "modes")
    ahead = ts.forward(ts.load_modes(tmp_path / "modes", PLATE), start, DURATION)
    assert_allclose(ahead.coefficients(0), result.coefficients(0), atol=1e-5)
    assert rms(ahead.sample(points, DURATION) - values) == pytest.approx(2e-3, rel=0.2)
    assert ahead.final.function_space.mesh.topology.dim == 2
    check = ts.cross_check(modes)
    assert_allclose(check.exact, SPECTRA["paper_plate"][: len(check.exact)], 1e-10)
    assert 0 < check.max_relative_deviation < 1e-8


@cache
def with_dead_pixels(kind):
    """Return a body, readings of it, and their result. Pixels off their grid take route lanczos."""
    _, points, values, _ = frame()
    rng = np.random.default_rng(1)
    alive = rng.random(len(points)) > 0.1
    points, values = points[alive], values[alive]
    if kind == "scattered":
        points = points + rng.uniform(-1e-9, 1e-9, points.shape)
    body = two_slabs(rectangle(32)) if kind == "meshed" else PLATE
    with patch.object(ritz, "UNASKED_ENTRIES", 0):
        return body, points, values, ts.backward(body, (points, values), DURATION, degree=4)


@pytest.mark.parametrize("kind", [marked(slow, "scattered"), marked(slow, "meshed"), "film"])
def test_a_route_without_modes_gives_the_coefficients_of_its_field(kind):
    result = with_dead_pixels(kind)[3]
    assert_allclose(result.modes.project(result.initial), result.coefficients(0), atol=1e-9)


@pytest.mark.parametrize("kind", ["scattered", "film", "meshed"])
@slow
def test_a_route_without_modes_gives_true_ones_that_serve_other_data(kind, tmp_path):
    body, points, values, result = with_dead_pixels(kind)
    modes, meshed = result.modes, kind == "meshed"
    assert result.route == ("film" if kind == "film" else "lanczos")
    assert_allclose(modes.eigenvalues, SPECTRA["paper_plate"][:48], 1e-6)
    mirrored = ts.backward(modes, (points, 7 - values), DURATION)
    assert rms(mirrored.sample(points, 0) - 7 + spots(points.T)) < 1.1 * error(result, points)

    grid, states = ts.simulate(PLATE, spot, 0.1, cells=16)
    ts.save_modes(modes, tmp_path / "modes")
    for same in (modes, ts.load_modes(tmp_path / "modes", body)):
        assert_allclose(ts.forward(same, spot, 0.1).sample(grid, 0.1), states[-1], atol=1e-4)
    frames = ts.backward_frames(modes, grid, noisy(states[[39, 49]], 1e-4), 0.02)
    assert_allclose(frames.initial, states[[29, 39]], atol=2e-3)
    further = ts.backward_frames(modes, grid, states[[49]], 0.02, cutoff=200)
    assert (len(modes), further.first.modes_kept) == (48, 73)
    assert meshed or ts.cross_check(modes).shape_error.max() < 1e-3


@pytest.mark.parametrize("kind", ["scattered", "film"])
@slow
def test_a_route_without_modes_gives_ones_that_serve_an_unknown(kind):
    """They remember their engine, which a fit needs. Other modes do not."""
    times = np.linspace(0.01, 0.1, 50)
    record = ts.Readings(np.tile([0.3, 0.4], (50, 1)), noisy(np.full(50, 7.0), 0.01), times=times)
    initial = ts.Initial(ts.Unknown(5.0), time=0)
    result = ts.backward(with_dead_pixels(kind)[3].modes, record, 0.1, initial=initial)
    assert_allclose(result.sample([[-0.5, 0.5]], 0), 7, atol=0.01)
    with pytest.raises(ts.InputError, match="modes cannot serve a case with unknowns"):
        ts.backward(ts.compute_modes(PLATE, count=9), record, 0.1, initial=initial)


@cache
def with_a_step(meshed):
    _, points, values, _ = frame()
    wrong = values + 0.05 * (points[:, 0] > 0)
    body, options = (two_slabs(rectangle(32)), {"degree": 4}) if meshed else (PLATE, {})
    return points, wrong, ts.backward(body, (points, wrong), DURATION, **options)


@pytest.mark.parametrize("meshed", [False, True])
def test_a_wrong_model_still_beats_the_measurement(meshed):
    points, wrong, result = with_a_step(meshed)
    assert error(result, points) < rms(wrong - spots(points.T))


UNSAID = fault("route lanczos takes a floor under twice the noise for its own, and does not say so")


@pytest.mark.parametrize("meshed", [False, marked(UNSAID, True)])
def test_a_wrong_model_is_said(meshed):
    assert "x = " in (with_a_step(meshed)[2].model_error_place or "")


def test_a_coarse_mesh_is_said():
    _, points, values, _ = frame()
    assert "too coarse" in " ".join(
        ts.backward(two_slabs(rectangle(20)), (points, values), DURATION).warnings
    )


@slow
def test_a_field_on_a_mesh_and_a_cutoff_keeps_the_modes():
    _, points, values, exact = frame()
    mesh = rectangle(32)
    later = function(mesh, lambda x: noisy(exact.final(x), 1e-4), ("Lagrange", 4))
    result = ts.backward(two_slabs(mesh), later, DURATION, degree=4)
    assert result.route == "lanczos"
    assert rms(result.sample(points, 0) - exact.sample(points, 0)) < error(exact, points)
    assert (
        ts.backward(PLATE, (points, values), DURATION, cutoff=50, engine="analytic").route
        == "modes"
    )


@slow
def test_a_blocks_products_are_the_modes_of_its_whole_mesh():
    layers = [ts.Layer(1, COPPER, contact_resistance=0.3), ts.Layer(1, MOLY, loss_coefficient=2)]
    block = replace(
        PLATE,
        layers=layers,
        height=0.7,
        walls={"top": HELD, "left": ts.Wall(heat_transfer_coefficient=2)},
    )
    products, whole = (
        ts.compute_modes(block, count=10, tolerance=1e-4, degree=3, petsc_options=options)
        for options in (None, {"eps_type": "krylovschur"})
    )
    points = np.random.default_rng(0).uniform(*block.bounds.T, (50, 3))
    assert_allclose(products.eigenvalues, whole.eigenvalues, 1e-10)
    assert_allclose(np.abs(products.sample(points)), np.abs(whole.sample(points)), atol=1e-8)
