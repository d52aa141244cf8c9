"""Our times beside the peers', at equal accuracy. Forms are compiled before any timing."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import twoslab_fem as ts
from benchmarks import peers
from benchmarks.bodies import PLATE, SLABS
from benchmarks.jobs import launch, two_slabs, write_plate
from benchmarks.rules import STATES

Row = tuple[str, float, float, str]
"""A peer's name, its time, ours, and the accuracy of the two."""


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the least time of a few runs, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def deviation(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(found[1:] / exact[1:] - 1).max())


def plate(quick: bool) -> Iterator[Row]:
    """The paper's plate, 100 modes to 2e-6, meshing and assembly included"""
    exact = ts.compute_modes(PLATE, count=100, engine="analytic").eigenvalues
    ours, modes = timed(partial(ts.compute_modes, PLATE, count=100, tolerance=2e-6), 5)
    # Each peer has about the coarsest mesh that meets the tolerance, at its best degree.
    trials = {
        "plain DOLFINx and SLEPc, degree 6": (
            lambda: peers.plain_slepc(peers.graded_plate((5, 7, 7)), 100, 6),
            5,
        ),
        "plain DOLFINx and SLEPc, degree 8": (
            lambda: peers.plain_slepc(peers.graded_plate((3, 4, 4)), 100, 8),
            5,
        ),
        "scikit-fem, hierarchical degree 6": (partial(peers.scikit_fem, 6, (5, 7, 7), 100), 5),
    }
    for name, trial in trials.items():
        seconds, rates = timed(*trial)
        errors = f"errors {deviation(rates, exact):.1e}, {modes.max_relative_deviation:.1e}"
        yield name, seconds, ours, errors


def fixed_mesh(quick: bool) -> Iterator[Row]:
    """A fixed mesh of 200,000 unknowns, degree 2, 100 modes; only ours counts them"""
    mesh = peers.plate_mesh(15 if quick else 158)
    ts.compute_modes(two_slabs(peers.plate_mesh(3)), count=3)
    ours, modes = timed(lambda: ts.compute_modes(two_slabs(mesh), count=100), 2)
    for name, peer in (
        ("plain SLEPc, PETSc's LU", peers.plain_slepc),
        ("eigsh", peers.scipy_eigsh),
    ):
        seconds, rates = timed(partial(peer, mesh, 100), 1)
        yield name, seconds, ours, f"differ by {deviation(rates, modes.eigenvalues):.0e}"


def whole_process(quick: bool) -> Iterator[Row]:
    """`twoslab modes` from the start of Python: 100 modes on a Gmsh file of 150,000 unknowns"""
    with TemporaryDirectory() as folder:
        mesh, case = (
            write_plate(Path(folder, "a.msh"), PLATE, 0.06 if quick else 0.0079),
            Path(folder, "a.toml"),
        )
        table = "[material.{}]\nconductivity = {m.conductivity}\ndiffusivity = {m.diffusivity}\n"
        materials = (
            table.format(n, m=layer.material) for n, layer in enumerate(PLATE.layers, start=1)
        )
        case.write_text('[geometry]\nmesh = "a.msh"\n' + "".join(materials))
        ours, found = timed(partial(launch, "command_modes", case), 1 if quick else 2)
        seconds, theirs = timed(partial(launch, "script_modes", mesh, "petsc"), 1)
    yield (
        "plain SLEPc, PETSc's LU",
        seconds,
        ours,
        f"differ by {abs(theirs['last'] / found['last'] - 1):.0e}",
    )


def two_ranks(quick: bool) -> Iterator[Row]:
    """100 modes on two ranks; the peer is our one rank"""
    one, two = (launch("modes", 15 if quick else 158, ranks=n) for n in (1, 2))
    gap = f"differ by {abs(two['last'] / one['last'] - 1):.0e}"
    yield f"2D, {one['size']} unknowns", one["seconds"], two["seconds"], gap


def reconstruction(quick: bool) -> Iterator[Row]:
    """A whole 2D reconstruction from 4,608 readings; CG is told when it has met our error"""
    state = STATES["2D", "smooth"]
    points, states = ts.simulate(PLATE, state, 0.1, cells=48)
    values = states[-1] + np.random.default_rng(0).normal(0, 1e-3, len(points))
    image = RegularGridInterpolator(
        [np.unique(axis) for axis in points.T],
        values.reshape(96, 48),
        bounds_error=False,
        fill_value=None,
    )

    def project(**options: Any) -> np.ndarray:
        return ts.backward(PLATE, (points, values), 0.1, **options).sample(points, 0)

    ours, found = timed(partial(project, engine="analytic"), 5)
    goal = np.std(found - state(points.T))

    def race(across: int, steps: int) -> tuple[float, str]:
        def solve(count: int) -> tuple[Any, list[np.ndarray]]:
            space, iterates = peers.conjugate_gradients(
                across, steps, lambda x: image(x[:2].T), 0.1
            )
            return space, list(islice(iterates, count))

        space, iterates = solve(60)
        errors = np.array(
            [np.std(at - state(points.T)) for at in peers.sampled(space, iterates, points)]
        )
        if errors.min() > goal:
            return np.inf, "never as accurate"
        count = int(np.argmax(errors <= goal)) + 1
        note = f"errors {errors[count - 1]:.4f}, {goal:.4f}; "
        note += f"mesh {across}, {steps} steps, {count} iterations"
        return timed(partial(solve, count), 2)[0], note

    settings = [(12, 10)] if quick else product((6, 8, 12, 16, 24), (5, 10, 20))
    seconds, note = min(race(across, steps) for across, steps in settings)
    yield "CG, tuned with the answer in hand", seconds, ours, f"{note}; ours analytic"
    yield "the same", seconds, timed(project)[0], "ours with default options"


def roots(quick: bool) -> Iterator[Row]:
    """10,000 roots of two slabs"""
    ours, modes = timed(partial(ts.compute_modes, SLABS, count=10_000, engine="analytic"), 20)
    seconds, rates = timed(partial(peers.brentq_scan, 10_000), 5)
    yield "scan and brentq", seconds, ours, f"differ by {deviation(rates, modes.eigenvalues):.0e}"


def frames(quick: bool) -> Iterator[Row]:
    """1,000 frames of 320 by 240 pixels, on 100 known modes"""
    points, states = ts.simulate(
        PLATE, STATES["2D", "smooth"], 0.1, cells=(16, 24) if quick else (160, 240), steps=5
    )
    images = states[-1] + np.random.default_rng(0).normal(0, 1e-3, (1000, len(points)))
    modes = ts.compute_modes(PLATE, count=100)
    rates, cutoff = modes.eigenvalues, modes.eigenvalues[-1]
    shapes = modes.sample(points)
    inverse = np.exp(0.01 * rates[:, None]) * np.linalg.pinv(shapes)
    seconds, bare = timed(lambda: images @ inverse.T @ shapes.T)
    ours, found = timed(partial(ts.backward_frames, modes, points, images, 0.01, cutoff=cutoff))
    yield (
        "the two bare products",
        seconds,
        ours,
        f"differ by {np.abs(found.initial - bare).max():.0e}",
    )


def run(quick: bool) -> None:
    """Print the table."""
    print(f"{'speed':38}{'peer (s)':>10}{'ours (s)':>10}{'ratio':>8}")
    for work in (plate, fixed_mesh, whole_process, two_ranks, reconstruction, roots, frames):
        print(work.__doc__)
        for name, theirs, ours, note in work(quick):
            print(f"  {name:36}{theirs:10.3g}{ours:10.3g}{theirs / ours:8.3g}   {note}", flush=True)
