"""`fit` on simulated experiments: accuracy, error bars, and speed beside a time-stepper."""

import logging
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import least_squares
from scipy.signal import lfilter

import twoslab_fem as ts
from benchmarks import FRESH_SEEDS
from benchmarks.imperfect import metal, rms

STEEL, ALUMINIUM = metal(45, 3.7e6), metal(200, 2.4e6)


def record(
    stack: ts.Stack, start: Any, span: float, steps: int, places: list[float]
) -> ts.Readings:
    """Return the exact readings of the cells nearest some places, after each step."""
    points, states = ts.simulate(stack, start, span, cells=100, steps=steps)
    cells = np.abs(points - places).argmin(axis=0)
    times = np.repeat(span * np.arange(1, steps + 1) / steps, len(cells))
    return ts.Readings(np.tile(points[cells, 0], steps), states[:, cells].ravel(), times=times)


def noisy(readings: ts.Readings, sigma: float, seed: int, memory: float = 0.0) -> ts.Readings:
    """Add noise, of which each sensor keeps the part `memory` from one reading to the next."""
    sensors = len(np.unique(readings.points))
    white = np.random.default_rng(seed).normal(
        0, sigma, (len(readings.values) // sensors + 500, sensors)
    )
    noise = lfilter([(1 - memory**2) ** 0.5], [1, -memory], white, axis=0)[500:]
    return ts.Readings(readings.points, readings.values + noise.ravel(), times=readings.times)


def joint(resistance: float) -> ts.Stack:
    return ts.Stack(
        [ts.Layer(0.01, STEEL, contact_resistance=resistance), ts.Layer(0.01, ALUMINIUM)]
    )


def joint_record(resistance: float = 1e-4, steps: int = 400) -> ts.Readings:
    """Two metals at different temperatures, brought together."""
    places = [0.003, 0.008, 0.012, 0.017]
    return record(joint(resistance), lambda x: 20 + 60 * (x[0] < 0.01), 20, steps, places)


def contacts(seeds: range, memory: float = 0.0) -> Iterator[tuple[float, float]]:
    """Yield the resistance's relative error and standard deviation, from guesses ten times off."""
    exact = joint_record()
    for seed in seeds:
        guess = ts.Unknown(1e-3 if seed % 2 else 1e-5)
        found = ts.fit(joint(guess), noisy(exact, 0.05, seed, memory), engine="analytic")
        estimate = found.parameters["contact.1.resistance"]
        yield estimate.value / 1e-4 - 1, (estimate.std or np.nan) / 1e-4


def flashes(seeds: range) -> Iterator[tuple[float, float]]:
    """Do the same for a coating's diffusivity, from the rear face after a flash; noise 1%."""

    def sample(conductivity: float) -> ts.Stack:
        return ts.Stack([ts.Layer(0.002, STEEL), ts.Layer(0.001, metal(conductivity, 2.5e6))])

    exact = record(sample(5), lambda x: 20 + 270 * (x[0] < 2e-5), 2, 800, [0.003])
    for seed in seeds:
        guess = ts.Unknown(50 if seed % 2 else 0.5)
        found = ts.fit(sample(guess), noisy(exact, 0.01, seed), engine="analytic")
        estimate = found.parameters["layer.2.conductivity"]
        yield estimate.value / 5 - 1, (estimate.std or np.nan) / 5


def beck(rise: np.ndarray, unit_step: np.ndarray, future: int) -> np.ndarray:
    """Beck's function specification: each flux is held for `future` steps, and fitted to them."""
    pulse, near = np.diff(unit_step, prepend=0), unit_step[:future]
    flux, left = np.zeros(len(rise) - future + 1), rise.copy()
    for n in range(len(flux)):
        flux[n] = near @ left[n : n + future] / (near @ near)
        left[n:] -= flux[n] * pulse[: len(left) - n]
    return flux


def pulses(seeds: range) -> Iterator[tuple[float, float, float]]:
    """Yield our error for a triangular pulse, Beck's least, and the part that our band covers."""
    triangle = ts.Schedule([0, 5, 15, 25, 40], [0, 0, 1e5, 0, 0])

    def plate(flux: Any) -> ts.Stack:
        return ts.Stack([ts.Layer(0.02, STEEL)], walls={"left": ts.Wall(flux=flux)})

    exact, unit = (record(plate(q), lambda x: 0 * x[0], 40, 160, [0.008]) for q in (triangle, 1.0))
    middles = (exact.times - 0.125)[:-20]
    truth = np.interp(middles, triangle.times, triangle.values)
    for seed in seeds:
        readings = noisy(exact, 0.05, seed)
        found = ts.fit(plate("unknown"), readings, engine="analytic").histories["wall.left.flux"]
        error, band = (np.interp(middles, found.times, part) for part in (found.values, found.std))
        theirs = (beck(readings.values, unit.values, r)[: len(truth)] for r in range(3, 21))
        yield (
            rms(error - truth),
            min(rms(q - truth) for q in theirs),
            np.mean(abs(error - truth) < 2 * band),
        )


def stepper_fit(readings: ts.Readings, cells: int, substeps: int) -> float:
    """Fit the joint by Crank–Nicolson on a tridiagonal factor. It is told the start's form."""
    times, h = np.unique(readings.times), 0.01 / cells
    half, x = times[0] / substeps / 2, (np.arange(2 * cells) + 0.5) * h
    capacity = h * np.repeat([STEEL.capacity, ALUMINIUM.capacity], cells)
    sensors = np.array([np.interp(np.unique(readings.points), x, unit) for unit in np.eye(len(x))])
    resistances = h / 2 / np.repeat([45.0, 200.0], cells)

    def residual(log_resistance: np.ndarray) -> np.ndarray:
        links = resistances[1:] + resistances[:-1]
        links[cells - 1] += np.exp(log_resistance[0])
        diagonal = capacity + half * (np.r_[1 / links, 0] + np.r_[0, 1 / links])
        d, e, _ = lapack.dpttrf(diagonal, -half / links)
        state, seen = 1.0 * (x < 0.01), np.empty((len(times), len(x)))
        for step in range(len(times) * substeps):
            ahead = lapack.dpttrs(d, e, capacity * state)[0]
            # Two implicit half steps damp the jump first.
            state = 2 * ahead - state if step else lapack.dpttrs(d, e, capacity * ahead)[0]
            seen[step // substeps] = state
        design = np.column_stack([(seen @ sensors).ravel(), np.ones(len(readings.values))])
        return readings.values - design @ np.linalg.lstsq(design, readings.values, rcond=None)[0]

    return float(np.exp(least_squares(residual, [np.log(1e-3)]).x[0]))


def on_a_mesh(dimension: int, cells: int, seed: int) -> tuple[int, float, float, float]:
    """Fit the joint and the steel's conductivity on a mesh of the two metals, as a user gives it.

    Returns:
        The unknowns of the mesh, the time of a solve for as many modes as the fit uses, that of
        the fit, and how far its numbers are from those on the exact roots, in their deviations.
    """
    from benchmarks.sweep import meshes

    sides = dict(zip(("width", "height")[: dimension - 1], (0.013, 0.008), strict=False))
    steel = metal(ts.Unknown(15), STEEL.capacity)
    layers = [ts.Layer(0.01, steel, contact_resistance=ts.Unknown(1e-3)), joint(1).layers[1]]
    stack = ts.Stack(layers, **sides)
    edges = [
        np.linspace(0, size, 1 + 2 * round(cells * size / 0.04)) for size in stack.bounds[:, 1]
    ]
    body = meshes.body_on(meshes.mesh_on(edges, "simplex", meshes.MPI.COMM_SELF), stack)
    rod = noisy(joint_record(), 0.05, seed)
    points = np.pad(rod.points, [(0, 0), (0, dimension - 1)], constant_values=0.003)
    readings = ts.Readings(points, rod.values, times=rod.times)
    known = meshes.body_on(body.mesh, replace(joint(1e-4), **sides))
    # The forms are compiled first.
    ts.compute_modes(known, count=1)
    began = time.perf_counter()
    ts.compute_modes(known, count=100 if dimension == 2 else 80)
    middle = time.perf_counter()
    found = ts.fit(body, readings).parameters.values()
    seconds = time.perf_counter() - middle
    exact = ts.fit(ts.Stack(layers), rod, engine="analytic").parameters.values()
    values = np.sort([own.value for own in found])
    apart = [
        abs(v - own.value) / own.std
        for v, own in zip(values, sorted(exact, key=lambda e: e.value), strict=True)
    ]
    return int(np.prod([2 * len(axis) - 1 for axis in edges])), middle - began, seconds, max(apart)


def run(quick: bool) -> None:
    """Print the figures."""
    logging.disable(logging.WARNING)
    many, few = FRESH_SEEDS[: 2 if quick else 100], FRESH_SEEDS[: 1 if quick else 20]
    trials = {
        "joint, white noise": contacts(many),
        "joint, noise correlated over 10 rows": contacts(many, 0.9),
        "flash": flashes(few),
    }
    for name, trial in trials.items():
        error, std = np.abs(list(trial)).T
        print(
            f"{name:40} error {np.median(error):.2%} median, {np.quantile(error, 0.95):.2%} at "
            f"95%, {error.max():.2%} worst; ±2 std covers {np.mean(error <= 2 * std):.0%} of "
            f"{len(error)}",
            flush=True,
        )
    ours, theirs, covered = np.array(list(pulses(few))).T
    print(
        f"triangular pulse: error over Beck's best {np.median(ours / theirs):.2f} median, "
        f"{np.quantile(ours / theirs, 0.95):.2f} at 95%, {(ours / theirs).max():.2f} worst; "
        f"the band covers {np.median(covered):.0%}"
    )
    for steps in (400,) if quick else (400, 25_000, 250_000):
        readings = noisy(joint_record(steps=steps), 0.05, 0)
        tracemalloc.start()
        ts.fit(joint(ts.Unknown(1e-3)), readings, engine="analytic")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        began = time.perf_counter()
        (found,) = ts.fit(joint(ts.Unknown(1e-3)), readings, engine="analytic").parameters.values()
        middle = time.perf_counter()
        peer = stepper_fit(readings, 50, 1)
        ours, theirs = middle - began, time.perf_counter() - middle
        print(
            f"{4 * steps} readings: {ours:.2f} s, {peak / 1e6:.0f} MB; the stepper {theirs:.2f} "
            f"s, ratio {theirs / ours:.2f}; errors {found.value / 1e-4 - 1:.1e}, "
            f"{peer / 1e-4 - 1:.1e}",
            flush=True,
        )
    for dimension, cells in [(2, 8)] if quick else [(2, 40), (2, 160), (3, 28)]:
        unknowns, solve, fit, apart = on_a_mesh(dimension, cells, FRESH_SEEDS[0])
        print(
            f"a {dimension}D mesh of {unknowns} unknowns: a solve {solve:.1f} s, the fit {fit:.1f} "
            f"s, ratio {fit / solve:.1f}; {apart:.2f} deviations from the exact roots' fit",
            flush=True,
        )
    logging.disable(logging.NOTSET)
