"""The reduced basis of a fit, beside a solve of each body on the whole mesh."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import twoslab_fem as ts
from tests.meshes import cell_tags, rectangle, wall_tags
from tests.tiers import quick
from twoslab_fem.engines.engine import Engine
from twoslab_fem.engines.fem import engine as fem
from twoslab_fem.loads.forcing import Drive, Forcing

POINTS = np.array([[-0.7, 0.2], [0.3, 0.8], [0.6, 0.3], [0.2, 1.0]])
TIMES, COUNT = np.linspace(0.05, 1, 20), 40
RUN = Drive(0, 1, lead=0, initial=ts.Initial([0, 1, 0.5]))


def body(mesh, numbers, wall):
    k, capacity, resistance, loss, h = numbers
    ramp = ts.Schedule([0, 0.3, 1], [0, 2, 1])
    walls = {
        "cooled": ts.Wall(flux=ramp, heat_transfer_coefficient=h, ambient=1),
        "held": ts.Wall(temperature=ramp),
        "heated": ts.Wall(flux=ramp),
    }
    materials = {
        1: ts.Material(k, diffusivity=1),
        2: ts.Material(1, volumetric_heat_capacity=capacity),
        3: ts.Material(2, diffusivity=1, loss_coefficient=0 if wall == "heated" else loss),
    }
    return ts.Body(
        mesh,
        cell_tags(mesh, lambda x: np.where(x[0] < 0, 1, 2 + (x[1] > 0.5))),
        materials,
        contacts=[ts.Contact((1, 2), 0.3), ts.Contact((2, 3), resistance)],
        facet_tags=wall_tags(mesh, lambda x: np.isclose(x[1], 1)),
        walls={1: walls[wall]},
        sources={2: 3},
    )


def record(modes):
    forcing = Forcing(modes, RUN)
    modes = forcing.modes
    table = np.vstack(
        [modes.probe(POINTS, None).matrix(forcing.width), modes.fluxes(POINTS[3:], None)]
    )
    return forcing.at(TIMES) @ table.T


@pytest.mark.parametrize("wall", quick(["cooled", "held", "heated"], 0, 1))
def test_it_follows_every_kind_of_coefficient(wall):
    mesh, first = rectangle(8), np.array([1, 1, 0.3, 1, 2.0])
    engine = Engine(body(mesh, map(ts.Unknown, first), wall))
    reduced = engine.trial_modes(COUNT, RUN.known(3))
    reduced(body(mesh, first, wall))
    far = first * [5, 0.3, 0.1, 4, 6]
    assert not reduced.renew(body(mesh, 1.05 * first, wall))
    assert reduced.renew(body(mesh, far, wall))
    # At either place where it was made, and as far from those as it is used.
    for numbers in (
        first,
        far,
        first * [1.09, 0.92, 1.09, 1, 0.92],
        far * [0.92, 1.09, 1.09, 1, 1],
    ):
        tried = body(mesh, numbers, wall)
        ours, whole = reduced(tried), engine.for_body(tried).modes(COUNT)
        assert_allclose(ours.eigenvalues[:10], whole.eigenvalues[:10], rtol=1e-5)
        assert ours.bulk.heat_capacity == pytest.approx(whole.bulk.heat_capacity)
        errors = np.abs(record(ours) - record(whole)).max(axis=0)
        assert (errors < [1e-3, 1e-3, 1e-3, 1e-3, 0.02]).all(), errors


def test_a_fit_solves_for_modes_once_and_finds_what_the_whole_mesh_gives(monkeypatch):
    mesh, truth, solves = rectangle(8), [4, 1, 0.05, 1, 2], []
    exact = record(Engine(body(mesh, truth, "cooled")).modes(100))[:, :4]
    values = np.random.default_rng(0).normal(exact, 1e-3).ravel()
    readings = ts.Readings(np.tile(POINTS, (len(TIMES), 1)), values, times=TIMES.repeat(4))
    solve = fem.lowest_modes
    monkeypatch.setattr(fem, "lowest_modes", lambda *a: solves.append(a) or solve(*a))
    guessed = body(mesh, [ts.Unknown(0.4), 1, ts.Unknown(0.5), 1, ts.Unknown(10)], "cooled")
    found = ts.fit(guessed, readings, initial=ts.Initial([0, 1, 0.5], 0)).parameters
    assert len(solves) == 1
    for own, true in zip(found.values(), (4, 0.05, 2), strict=True):
        assert abs(own.value - true) < 3 * own.std < 0.1 * true
