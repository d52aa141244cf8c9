"""Programs for test_mpi.py. Each returns named numbers, which rank 0 prints as JSON."""

import json
import sys
from pathlib import Path
from unittest.mock import patch

from mpi4py import MPI

import numpy as np
import psutil
import threadpoolctl

import twoslab_fem as ts
from benchmarks import time_scales
from benchmarks.closed_forms import CONDUCTIVITY, Corner
from tests.bodies import COPPER, HELD, MOLY, PLATE, ROOT, SLABS, UNIT, bump, joint, noisy, spot
from tests.calibration.test_rigs import meshed_rig
from tests.engines.fem.eigen import solids
from tests.engines.fem.mesh import curves
from tests.jobs.hot import steels
from tests.jobs.hot.steels import START
from tests.jobs.test_routes import DURATION, spots
from tests.meshes import cell_tags, function, interval, rectangle, two_slabs, wall_tags
from twoslab_fem.engines.fem.blocks import store
from twoslab_fem.engines.fem.eigen import hierarchy
from twoslab_fem.engines.fem.fields.series import write_series
from twoslab_fem.engines.fem.mesh.meshing import distribute
from twoslab_fem.jobs import ritz

WORLD = MPI.COMM_WORLD
POINTS = np.r_[np.random.default_rng(0).random((40, 2)) * [2, 1] - [1, 0], [[0, 0.5], [0, 0.25]]]
WALLS = {"left": ts.Wall(flux=np.cos), "right": ts.Wall(temperature=1)}


def three_materials(comm):
    mesh = rectangle(8, comm)
    return ts.Body(
        mesh,
        cell_tags(mesh, lambda x: np.where(x[0] < 0, 1, 2 + (x[1] > 0.5))),
        {1: COPPER, 2: MOLY, 3: UNIT},
        contacts=[ts.Contact((1, 2), 0.4), ts.Contact((2, 3), 0.1)],
        facet_tags=wall_tags(mesh, lambda x: np.isclose(x[1], 1)),
        walls={1: ts.Wall(heat_transfer_coefficient=2, ambient=1)},
        sources={2: 3},
    )


def reconstructions():
    found = {}
    for name, stack in {"rod": joint(0.2, walls=WALLS), "plate": PLATE}.items():
        points, states = ts.simulate(stack, spot, 0.1, cells=24 if stack.width else 100)
        result = ts.backward(stack, (points, noisy(states[-1], 1e-3)), 0.1, comm=WORLD)
        found[name] = [result.modes_kept, *result.sample(points[::9], 0)]
        found[f"{name} deviation"] = result.standard_deviation(points[::9], 0)
    body = three_materials(WORLD)
    result = ts.backward(body, function(body.mesh, spot), 0.05, cutoff=60)
    found["mesh"] = result.sample(POINTS, 0, side=3)
    for element in ("Lagrange", 1), ("DG", 1):
        nodal = ts.backward(body, function(body.mesh, spot, element), 0.05, cutoff=20)
        found[f"nodes of {element}"] = nodal.sample(POINTS, 0, side=3)
    square = ts.Stack([ts.Layer(2, UNIT)], origin=-1, width=1)
    found["repeats"] = ts.backward(square, spot, 0.1, cutoff=np.pi**2, comm=WORLD).sample(POINTS, 0)
    found["other mesh"] = ts.backward(PLATE, function(body.mesh, spot), 0.05, cutoff=30).sample(
        POINTS, 0
    )
    return found


def early_times():
    """Errors against closed forms, over the bound for each."""
    corner, cold = Corner("cooled", 2, 2, 1000), ts.Initial(0.0, 0.0)
    run = ts.forward(corner.stack, cold, corner.duration, comm=WORLD)
    errors = {"layers": corner.error(run) / 1e-4}
    field = run.at(1.0)
    hottest = WORLD.allreduce(field.x.array.real.max(initial=0), MPI.MAX)
    errors["field"] = abs(hottest / corner.rise(np.zeros((1, 2)), 1.0)[0] - 1) / 1e-4
    fit = time_scales.face_fit(None, 0, comm=WORLD)
    errors["fit"] = abs(fit.parameters["layer.1.conductivity"].value / CONDUCTIVITY - 1) / 2e-3
    exact = time_scales.die_by_steps(time_scales.die(2, 4, MPI.COMM_SELF), 32)
    for name, unknowns in {"mesh": np.inf, "large mesh": 0}.items():
        ritz.LARGE_MESH = unknowns
        rises = time_scales.die_by_modes(time_scales.die(2, 4, WORLD))
        errors[name] = time_scales.die_error(rises, exact) / 2e-4
    return errors


def contacts():
    # Most of this rod, and so one rank at least, is far from its contact.
    mesh = interval(240, -1, 11, WORLD)
    rod = two_slabs(mesh, contacts=[ts.Contact((1, 2), 0.4)])
    owned = mesh.topology.index_map(0).size_local
    assert WORLD.size == 1 or any(WORLD.allgather(mesh.geometry.x[:owned, 0].min() > 0.5))
    chip = ts.read_body(
        ROOT / "meshes" / "chip.msh",
        {"chip": COPPER, "spreader": MOLY},
        contacts=[ts.Contact(("chip", "spreader"), 2)],
        walls={"sink": HELD},
        comm=WORLD,
    )
    bodies = {"rod": rod, "three": three_materials(WORLD), "chip": chip}
    return {name: ts.compute_modes(body, count=30).eigenvalues for name, body in bodies.items()}


def empty_ranks():
    stack = joint(0.4, walls=WALLS)
    modes = ts.compute_modes(stack, count=2, tolerance=1e-5, comm=WORLD)
    cells = WORLD.allgather(modes.expand([1]).function_space.mesh.topology.index_map(1).size_local)
    assert WORLD.size < 3 or 0 in cells
    x = np.linspace(-1, 1, 30)
    found = {"stack": ts.backward(modes, (x, bump(x[None])), 0.1, cutoff=3).sample(x, 0)}
    found["shapes"] = ts.cross_check(modes).deviation
    body = two_slabs(interval(2, comm=WORLD), contacts=[ts.Contact((1, 2), 0.4)])
    result = ts.backward(body, function(body.mesh, bump), 0.1, cutoff=3, degree=6)
    return found | {"mesh": result.sample(x, 0)}


def newer_parts():
    """A fit on a mesh, a prior, a block's products, and the routes past the cap."""
    stack, found = joint(0.2), {}
    points, states = ts.simulate(stack, lambda x: 1.0 * (x[0] < -0.3), 0.5, cells=50)
    sharp = ts.backward(stack, (points, noisy(states[1], 1e-3)), 0.02, prior="edges", comm=WORLD)
    found["prior"] = [*sharp.sample(points[::9], 0), *sharp.modes.project(sharp.initial)[:3]]
    times = np.repeat(np.arange(1, 51) / 100, 5)
    readings = ts.Readings(
        np.tile(points[::20, 0], 50), noisy(states[:, ::20], 1e-3).ravel(), times=times
    )
    rod = two_slabs(interval(20, comm=WORLD), contacts=[ts.Contact((1, 2), ts.Unknown(0.3))])
    found["fit"] = ts.fit(rod, readings, degree=6).parameters["contact.1.resistance"].value
    block = ts.compute_modes(joint(0.2, width=1, height=0.7), count=6, tolerance=1e-4, comm=WORLD)
    found["block"] = block.project(spot)
    points, states = ts.simulate(PLATE, spots, DURATION, cells=40, steps=4)
    values, hole = noisy(states[-1], 2e-3), np.hypot(*(points - 0.5).T) < 0.3
    for body, seen, options in (
        (PLATE, np.s_[:], {"comm": WORLD}),
        (two_slabs(rectangle(32, WORLD)), np.s_[:], {"degree": 3}),
        (PLATE, ~hole, {"comm": WORLD}),
    ):
        result = ts.backward(body, (points[seen], values[seen]), DURATION, **options)
        found[result.route] = [*result.sample(POINTS, 0), *result.error(POINTS, 0)]
        found[f"{result.route} rates"] = result.modes.eigenvalues[:9]
        found[f"{result.route} coefficients"] = np.abs(result.coefficients(0)[:9])
        ahead = ts.forward(result.modes, result.initial, DURATION)
        found[f"{result.route} forward"] = ahead.sample(POINTS, DURATION)
    return found


def rig():
    """A slow thermometer and a flux meter on a mesh: forward, backward, and a fit in its basis."""
    body, record = meshed_rig(WORLD, False)
    ahead = ts.forward(body, ts.Initial(20), record=record, cutoff=0.5)
    back = ts.backward(body, record, 900, window=(1600, None))
    fit = ts.fit(*meshed_rig(WORLD, True), initial=ts.Initial(20))
    return {
        "forward": [ahead.residual, ahead.flux_residual],
        "backward": back.sample([[0.01, 0.002]], back.start),
        "fit": [own.value for own in fit.parameters.values()],
    }


def hot():
    """Tables and radiation: on layers, where a rank may have few cells, and on a mesh."""
    found = {}
    for name, body in {"layers": steels.stack(), "mesh": steels.meshed(WORLD)}.items():
        options = {"comm": WORLD} if name == "layers" else {"degree": 4}
        record = steels.record(body.dimension)
        ahead = ts.forward(body, ts.Initial(START, 0), record=record, **options)
        back = ts.backward(body, record, 40, window=(24, None), **options)
        found[f"{name} forward"] = ahead.residual
        found[f"{name} backward"] = back.sample(record.points[:3], back.start)
    guessed = steels.stack(emissivity=ts.Unknown(0.4), hot=ts.Unknown(40))
    fit = ts.fit(guessed, steels.record(), comm=WORLD)
    found["fit"] = [own.value for own in fit.parameters.values()]
    fit = ts.fit(
        steels.stack(flux="unknown"), steels.record(), initial=ts.Initial(START, 0), comm=WORLD
    )
    found["history"] = fit.histories["wall.left.flux"].values / 1e5 + 10
    x, later = (
        np.linspace(0, 0.02, 50),
        ts.forward(steels.stack(), ts.Initial(START, 0), 20, comm=WORLD),
    )
    back = ts.backward(steels.stack(), later.final, 1, start=19, sigma=0.1)
    return found | {"field": back.sample(x, 19)}


def multigrid():
    """The iterative solver, with a contact, loads, pieces, aggregates and time steps."""
    options, point = {"solver": "iterative", "tolerance": 1e-9}, [[0.3, 0.4, 0.5]]
    loaded = ts.compute_modes(solids.loaded(WORLD), count=8, **options)
    apart = ts.compute_modes(solids.pieces(WORLD), count=8, **options)
    linear = ts.compute_modes(solids.loaded(WORLD, (24, 12, 12)), count=3, degree=1, **options)
    stepped = ts.forward(solids.hot(WORLD), spot, 0.1, tolerance=1e-4, solver="iterative")
    return {
        "iterated": [own.solver == "iterative" for own in (loaded, apart, linear)],
        "rates": np.concatenate([own.eigenvalues for own in (loaded, apart, linear)]),
        "T": [own.sample(point, 0.1)[0] for own in (ts.forward(loaded, spot, 0.1), stepped)],
    }


def deep_cycle():
    """A cycle that goes on to aggregates, with products in many tiles."""
    with patch.object(hierarchy, "MOST_IN_CYCLE", 50), patch.object(store, "TILE", 2**13):
        modes = ts.compute_modes(solids.loaded(WORLD), count=8, solver="iterative", tolerance=1e-9)
    direct = ts.compute_modes(modes.body, count=8, solver="direct")
    return {"solver": modes.solver == "iterative", "ratios": modes.eigenvalues / direct.eigenvalues}


def fall_back():
    """The iterative solver gives up after it has freed the matrices."""
    body = solids.hidden_mode(WORLD)
    modes, direct = (ts.compute_modes(body, count=12, solver=s) for s in ("iterative", "direct"))
    return {"factored": modes.solver == "direct", "rates": [modes.eigenvalues, direct.eigenvalues]}


def one_cube():
    """A solid of which some ranks have no cell."""
    # conda-forge's `create_box` cannot share out one cell, so it is built as a file's mesh is.
    corners = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (-1, 1)], float)
    count = int(WORLD.rank == 0)
    mesh = distribute(WORLD, "hexahedron", 1, np.arange(8)[None][:count], corners[: 8 * count])
    body = ts.Body(mesh, None, {1: UNIT})
    return {"rates": ts.compute_modes(body, count=3, degree=4).eigenvalues}


def slices():
    modes = ts.compute_modes(two_slabs(rectangle(40, WORLD)), count=80)
    return {"rates": modes.eigenvalues, "sizes": np.abs(modes.project(spot))}


def series(folder):
    result = ts.forward(joint(0.4, width=1), spot, 0.05, cutoff=25, comm=WORLD)
    write_series(Path(folder, "T.pvd"), Path(folder, "steps"), [(0, result.initial)], WORLD)
    return {"points": POINTS[:40], "values": result.sample(POINTS[:40], 0)}


def subcommunicators():
    """Rank 0 does a different job from the rest, at the same time."""
    comm = WORLD.Split(int(WORLD.rank > 0))
    if WORLD.rank == 0:
        found = {"slabs": ts.compute_modes(SLABS, count=10, comm=comm).eigenvalues}
    else:
        found = {"plate": ts.compute_modes(PLATE, count=40, comm=comm).eigenvalues}
        ts.backward(three_materials(comm), spot, 0.05, cutoff=30)
    return {name: values for part in WORLD.allgather(found) for name, values in part.items()}


def round_sides(path, shape):
    modes = ts.compute_modes(curves.cored(path, comm=WORLD), count=1)
    run, points = (
        ts.forward(modes, ts.Initial("steady"), 1),
        curves.round_points(shape, curves.CORE),
    )
    sides = {side: run.sample(points, 1, side=side) for side in ("core", "sleeve")}
    return sides | {"rim": run.sample(curves.round_points(shape, 1), 1)}


def lone_sensors():
    """All the instruments are at one point, so that the other ranks hold none."""
    table = ts.Material(ts.PropertyTable([0, 9], [1.0, 1.0]), volumetric_heat_capacity=1)
    found = {}
    for name, made_of, width in (("hot", table, None), ("plate", UNIT, 1.0)):
        walls = {"left": ts.Wall(flux=2.0), "right": HELD}
        body, place = ts.Stack([ts.Layer(1, made_of)], width=width, walls=walls), (0.1, 0.1)
        place = place[: body.dimension]
        sensors = {"T": ts.Sensor(place), "Q": ts.Sensor(place, measures="flux")}
        record = ts.Readings.from_columns([0, 1], {"T": [1.8, 1.8], "Q": [2.0, 2.0]}, sensors)
        run = ts.forward(body, ts.Initial("steady"), record=record, comm=WORLD)
        found[name] = [run.residual, run.flux_residual]
    return found


def failures():
    """Each of these goes wrong on the last rank alone. Every rank must raise."""
    last = WORLD.rank == WORLD.size - 1
    modes, x = ts.compute_modes(PLATE, count=10, comm=WORLD), POINTS
    mesh, broken = rectangle(4, WORLD), modes.expand([1])
    broken.x.array[:] = np.nan if last else 1
    runs = {
        "callable": lambda: ts.backward(modes, lambda x: x[0] + 1 // (not last), 0.1),
        "function": lambda: ts.backward(modes, broken, 0.1),
        "readings": lambda: ts.backward(modes, (x, x[:, 0] + last), 0.1),
        "duration": lambda: ts.backward(modes, spot, -1 if last else 1),
        "source": lambda: ts.forward(modes, spot, 1, source=lambda x, t: np.inf if last else 0),
        "tags": lambda: ts.Body(mesh, cell_tags(mesh, lambda x: 1 + 0 * x[0] + last), {1: UNIT}),
        "count": lambda: ts.compute_modes(PLATE, count=0 if last else 3, comm=WORLD),
        "other count": lambda: ts.compute_modes(PLATE, count=30 if last else 3, comm=WORLD),
        "degree": lambda: ts.compute_modes(PLATE, count=3, degree=99 if last else 6, comm=WORLD),
        "cutoff": lambda: ts.backward(modes, spot, 0.1, cutoff=1e9 if last else 3),
        "time": lambda: ts.forward(modes, spot, 1).sample(x, 2 if last else 1),
    }
    raised = {}
    for name, run in runs.items():
        try:
            run()
        except (ts.TwoslabError, ZeroDivisionError):
            raised[name] = WORLD.allreduce(1)
    return {"raised": [raised.get(name, 0) for name in runs]}


def threads():
    seen = []

    def field(x):
        seen.extend(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return spot(x)

    with threadpoolctl.threadpool_limits(psutil.cpu_count()):
        ts.backward(PLATE, field, 0.1, cutoff=20, comm=WORLD)
    return {"threads": max(seen)}


def reuse(action, folder):
    found = {}
    for name, body in {"stack": joint(0.3, width=1), "mesh": three_materials(WORLD)}.items():
        if action == "save":
            modes = ts.compute_modes(body, count=12, comm=WORLD)
            ts.save_modes(modes, f"{folder}/{name}")
        else:
            modes = ts.load_modes(f"{folder}/{name}", body, comm=WORLD)
        frames = np.outer([1, 2], spot(POINTS.T))
        found[name] = ts.backward_frames(modes, POINTS, frames, 0.05, cutoff=8).initial
    return found


if __name__ == "__main__":
    numbers = globals()[sys.argv[1]](*sys.argv[2:])
    if WORLD.rank == 0:
        print(json.dumps({name: np.asarray(value).tolist() for name, value in numbers.items()}))
