"""Thick bodies, early times and open ground: against closed forms, and beside peers."""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.closed_forms import (
    CAPACITY,
    CONDUCTIVITY,
    WALLS,
    Corner,
    half_space,
    needle,
    needle_rise,
)
from benchmarks.speed import timed
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.eigen.solvers import open_solver
from twoslab_fem.engines.fem.fields.probe import FemProbe
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.loads import loads_of

MUD, MUD_GUESS = (1.1, 3.2e6, 3e-4), (2.0, 2e6, 1e-3)
DIE_TIMES = np.logspace(-6, 1, 15)
DIE_POINTS = np.array([[3.0, 3, 3.5], [9, 9, 3.5], [3, 3, 3]]) / 1000


def face_fit(thickness: float | None, seed: int, **options: Any) -> ts.Fit:
    """Fit K to the record of a heated face. Heat goes about 0.1 m. No thickness means open."""
    times = np.arange(10.0, 1001, 10)
    rises = np.array([half_space("flux", np.zeros(1), time)[0] for time in times])
    rises += np.random.default_rng(seed).normal(0, 0.02, len(times))
    record = ts.Readings.from_columns(times, {"face": rises}, {"face": ts.Sensor(0.0)})
    rock = ts.Material(ts.Unknown(0.5), volumetric_heat_capacity=CAPACITY)
    walls = {"left": WALLS["flux"], "right": ts.Wall(open=thickness is None)}
    slab = ts.Stack([ts.Layer(thickness or 0.01, rock)], walls=walls)
    return ts.fit(slab, record, initial=ts.Initial(0.0, 0.0), **options)


def needle_record(seed: int) -> ts.Readings:
    """Return a minute of readings on the needle's axis, with 5 mK of noise."""
    times = np.arange(0.5, 60.1, 0.5)
    rises = needle_rise(*MUD, times) + np.random.default_rng(seed).normal(0, 0.005, len(times))
    return ts.Readings.from_columns(times, {"axis": rises}, {"axis": ts.Sensor(0.0)})


def needle_fit(record: ts.Readings, **options: Any) -> ts.Fit:
    """Fit the mud's conductivity and heat capacity, and the contact."""
    guessed = needle(*map(ts.Unknown, MUD_GUESS))
    return ts.fit(guessed, record, initial=ts.Initial(0.0, 0.0), **options)


def needle_peer(record: ts.Readings) -> np.ndarray:
    """Fit the same by least squares on the Laplace transform."""

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        return needle_rise(*np.exp(logarithms), record.times) - record.values

    return np.exp(least_squares(misfit, np.log(MUD_GUESS)).x)


def die(across: int, deep: int, comm: Any = MPI.COMM_SELF) -> ts.Body:
    """Return 0.5 mm of silicon on 3 mm of copper, 12 mm square, heated on a quarter of its top.

    The silicon's `deep` cells shrink towards the top, and the copper has as many.
    """
    planes = np.r_[
        np.linspace(0, 3e-3, deep + 1), 3.5e-3 - np.geomspace(5e-4, 5e-6, deep)[1:], 3.5e-3
    ]
    corners, cell = [[0, 0, 0], [0.012, 0.012, 1]], dolfinx.mesh.CellType.hexahedron
    mesh = dolfinx.mesh.create_box(comm, corners, [across, across, 2 * deep], cell)
    z = mesh.geometry.x[:, 2]
    z[:] = np.interp(z, np.linspace(0, 1, len(planes)), planes)
    cells = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)
    is_silicon = dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 2] > 3e-3
    heater, sink = (
        dolfinx.mesh.locate_entities_boundary(mesh, 2, where)
        for where in (
            lambda x: (x[2] > 3.499e-3) & (x[:2] < 6.001e-3).all(axis=0),
            lambda x: x[2] < 1e-9,
        )
    )
    facets = np.sort(np.r_[heater, sink])
    return ts.Body(
        mesh,
        dolfinx.mesh.meshtags(mesh, 3, cells, 1 + is_silicon.astype(np.int32)),
        {
            1: ts.Material(390.0, volumetric_heat_capacity=3.4e6),
            2: ts.Material(130.0, volumetric_heat_capacity=1.63e6),
        },
        facet_tags=dolfinx.mesh.meshtags(
            mesh, 2, facets, 1 + np.isin(facets, sink).astype(np.int32)
        ),
        walls={1: ts.Wall(flux=1e6), 2: ts.Wall(heat_transfer_coefficient=1e4)},
    )


def die_by_modes(body: ts.Body, **options: Any) -> np.ndarray:
    """Return the rise at `DIE_POINTS`, with one row for each of `DIE_TIMES`."""
    run = ts.forward(body, ts.Initial(0.0), DIE_TIMES[-1], **options)
    return np.array([run.sample(DIE_POINTS, time) for time in DIE_TIMES])


def die_by_steps(body: ts.Body, steps: int) -> np.ndarray:
    """Return the same by BDF2, whose step doubles after so many. It has our matrices and solver."""
    operators = Operators(body, 2)
    heater = loads_of(body)[0]
    heat = heater.value * operators.load(heater)[0][:, None]
    sampler = FemProbe(operators, body, DIE_POINTS, None).sampler()
    step, times, states = DIE_TIMES[0] / steps / 4, [0.0], [np.zeros_like(heat)]
    rises = [np.zeros(len(DIE_POINTS))]
    with open_solver(operators, SolverOptions(), 24 * steps) as solver:
        # The first step is Euler's, stretched by half so that it shares BDF2's first factors.
        solver.factor(-1.5 / step)
        states.append(1.5 * solver.solve(heat))
        times.append(step)
        rises.append(sampler @ states[-1][:, 0])
        while times[-1] < DIE_TIMES[-1]:
            if times[-1] > (2 * steps - 0.5) * step:
                step, states = 2 * step, states[-3::2]
                solver.factor(-1.5 / step)
            memory = operators.mass @ (2 * states[-1] - states[-2] / 2) / step
            states = [*states[-2:], solver.solve(heat + memory)]
            times.append(times[-1] + step)
            rises.append(sampler @ states[-1][:, 0])
    return np.asarray(CubicSpline(np.sqrt(times), rises)(np.sqrt(DIE_TIMES)))


def die_error(rises: np.ndarray, exact: np.ndarray) -> float:
    """Return the worst error, over the rise of the heater at the same time."""
    return float((np.abs(rises - exact) / exact[:, :1]).max())


def _closed_forms(quick: bool) -> Iterator[str]:
    for dimension, engine in product((1,) if quick else (1, 2, 3), ("fem", "analytic")):
        errors, seconds = [], []
        for kind, loaded, depths in product(WALLS, range(1, dimension + 1), (20, 1000)):
            corner = Corner(kind, dimension, loaded, depths)
            work = partial(
                ts.forward, corner.stack, ts.Initial(0.0), corner.duration, engine=engine
            )
            took, result = timed(work, 1)
            errors.append(corner.error(result, seed=FRESH_SEEDS[0]))
            seconds.append(took)
        yield f"{dimension}D, {engine}: worst error {max(errors):.1e}, longest {max(seconds):.2f} s"


def _fits(quick: bool) -> Iterator[str]:
    seeds = FRESH_SEEDS[: 1 if quick else 20]
    for thickness in (0.15, 10.0, None):
        fits = [face_fit(thickness, seed) for seed in seeds]
        worst = max(
            abs(fit.parameters["layer.1.conductivity"].value / CONDUCTIVITY - 1) for fit in fits
        )
        warned = sum(bool(fit.warnings) for fit in fits)
        yield f"K from a face, {thickness or 'open'}: worst error {worst:.2%}, {warned} warned"
    records = [needle_record(seed) for seed in seeds[:5]]
    peer = np.median([timed(partial(needle_peer, record))[0] for record in records])
    for engine in ("fem", "analytic"):
        ours = np.median(
            [timed(partial(needle_fit, record, engine=engine))[0] for record in records]
        )
        yield f"needle, {engine}: {ours:.2f} s, {ours / peer:.1f} times the Laplace fit"


def _die(quick: bool) -> Iterator[str]:
    body = die(2, 4) if quick else die(24, 11)
    die_by_modes(die(2, 2))
    ours, rises = timed(partial(die_by_modes, body), 1)
    runs = {steps: timed(partial(die_by_steps, body, steps), 1) for steps in (8, 16, 32)}
    exact = (4 * runs[32][1] - runs[16][1]) / 3
    unknowns = Operators(body, 2).unknowns
    yield f"die, {unknowns} unknowns: {ours:.1f} s, error {die_error(rises, exact):.1e}"
    for steps, (seconds, stepped) in runs.items():
        error = die_error(stepped, exact)
        yield f"    BDF2, {steps} steps a size: {seconds / ours:.1f} times ours, error {error:.1e}"
    skin = 2e6 * np.sqrt(DIE_TIMES[:5] / (np.pi * 130 * 1.63e6))
    yield f"    until 0.1 ms, off the half-space by {np.abs(rises[:5, 0] / skin - 1).max():.1e}"


def run(quick: bool) -> None:
    """Print each figure."""
    logging.disable(logging.WARNING)
    for part in (_closed_forms, _fits, _die):
        for line in part(quick):
            print(line, flush=True)
    logging.disable(logging.NOTSET)
