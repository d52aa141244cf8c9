"""A drawn logger problem as a rig: heated and cooled walls, scales, slow sensors and a flux meter.

It begins at one temperature. `forward`, `backward` and `fit` are each checked on its record.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.signal import lfilter

import twoslab_fem as ts
from benchmarks.imperfect import rms
from benchmarks.sweep import meshes
from benchmarks.sweep.problems import LOGGER_GAP, Problem, draw
from benchmarks.sweep.solver import Solver, Space, cell_edges
from twoslab_fem.model.parameters import unknowns_of

LIMITS = {
    # As parts of the noise, which is a five-hundredth of each kind's range.
    "forward, thermometers": 0.5,
    "forward, meter": 1.0,
    "backward's error over T_error": 4,
    "backward's error over the range": 0.02,
    "fit's error in deviations": 4,
    "fit's numbers left open": 1,
}
"""The most that each figure may be."""
_NOISE = 2e-3
# The solver takes so many steps, and the logger reads every eighth.
_STEPS, _EVERY = 640, 8
# `backward` goes back to the first of these parts of the record, from readings after the second.
_BACK_TO, _READ_FROM = 0.6, 0.65


class Guess(ts.Unknown):
    """One that knows its answer."""

    truth: float


class Rig:
    """The same seed always gives the same one."""

    def __init__(self, seed: int) -> None:
        drawn = map(draw, count(100_000 + 100 * seed))
        self.problem: Problem = next(
            p for p in drawn if p.data == "logger" and p.stack.dimension < 3
        )
        self.seed, stack = seed, self.problem.stack
        self.space = Space.on(stack, cell_edges(stack, self.problem.lengths, 2), 7)
        self.times = self.problem.duration * np.arange(_STEPS + 1) / _STEPS
        self.level = self.problem.level + self.problem.spots[0, 0]

    def build(self, guessed: bool) -> tuple[ts.Stack, dict[str, ts.Sensor]]:
        """Return the body and its sensors: as they are, or with guesses."""
        problem, rng = self.problem, np.random.default_rng([self.seed, 5])
        stack, length, span = problem.stack, np.ptp(problem.stack.edges), problem.duration

        def number(truth: float, factor: float) -> float:
            if not guessed:
                return truth
            guess = Guess(truth * factor)
            guess.truth = truth
            return guess

        def factor() -> float:
            return 2.0 ** rng.choice([-1, 1])

        last = stack.layers[-1]
        conductance = last.material.conductivity / problem.lengths[-1]
        h = number(conductance * rng.uniform(0.1, 0.5), factor())
        scale = number(3 * conductance * problem.spots[0, 0], factor())
        pulse = ts.Schedule(span * np.array([0, 1, 2, 4, 8]) / 8, [0, 0, 1, 0.2, 0.2], scale=scale)
        walls = {
            **stack.walls,
            "right": ts.Wall(flux=pulse, heat_transfer_coefficient=h, ambient=problem.level),
        }
        if "left" in walls and walls["left"].heat_transfer_coefficient:
            same = ts.SameAs(h) if guessed else h
            walls["left"] = replace(walls["left"], heat_transfer_coefficient=same)
        material = replace(last.material, conductivity=number(last.material.conductivity, factor()))
        layers = [*stack.layers[:-1], replace(last, material=material)]

        def at(x: float) -> list[float]:
            return [x, *(rng.uniform(0.3, 0.7) * stack.bounds[1:, 1])]

        depth = min(problem.lengths[-1], last.thickness / 2)
        place = stack.edges[-1] - depth
        if guessed:
            place = Guess(place + depth / 5)
            place.truth = stack.edges[-1] - depth
        slow = number(span * rng.uniform(0.02, 0.05), factor())
        sensors = {
            "slow": ts.Sensor(at(place), lag=slow),
            "face": ts.Sensor(at(stack.edges[-1])),
            "deep": ts.Sensor(at(stack.edges[0] + rng.uniform(0.1, 0.5) * length), lag=span / 50),
            "meter": ts.Sensor(
                at(stack.edges[-1]), measures="flux", lag=span / 40 * rng.integers(2)
            ),
        }
        return replace(stack, layers=layers, walls=walls), sensors

    def figures(self, comm: Any = MPI.COMM_SELF) -> Iterator[tuple[str, float]]:
        """Yield each of `LIMITS`. Collective."""
        stack, sensors = self.build(guessed=False)
        start = np.full((len(self.space.nodes), 1), self.level)
        states = Solver(stack, self.space).march(start, self.problem.duration, _STEPS)
        states = np.vstack([start.T, states[:, :, 0]])
        read = slice(round(LOGGER_GAP * _STEPS), None, _EVERY)
        exact = {name: self._read(stack, own, states)[read] for name, own in sensors.items()}
        spread = np.ptp([own for name, own in exact.items() if name != "meter"])
        noises = {
            name: _NOISE * (np.ptp(exact[name]) if name == "meter" else spread) for name in exact
        }
        rng = np.random.default_rng([self.seed, 6])
        noisy = {name: rng.normal(own, noises[name]) for name, own in exact.items()}
        body, options = self._given(stack, comm)
        times, initial = self.times[read], ts.Initial(self.level, 0.0)

        record = ts.Readings.from_columns(times, exact, sensors)
        rough = {"cutoff": 40 / times[0]} if stack.dimension > 1 else {}
        ahead = ts.forward(body, initial, record=record, **options | rough)
        yield "forward, thermometers", ahead.residual / noises["face"]
        yield "forward, meter", ahead.flux_residual / noises["meter"]

        record, span = ts.Readings.from_columns(times, noisy, sensors), self.problem.duration
        window, step = (_READ_FROM * span, None), round(_BACK_TO * _STEPS)
        back = ts.backward(body, record, span - self.times[step], window=window, **options)
        points = np.array([sensor.position for sensor in sensors.values()])
        error = rms(back.sample(points, back.start) - self.space.sample(states[step], points))
        yield "backward's error over T_error", error / rms(back.error(points, back.start))
        yield "backward's error over the range", error / spread

        stack, sensors = self.build(guessed=True)
        body, options = self._given(stack, comm)
        record = ts.Readings.from_columns(times, noisy, sensors)
        found = ts.fit(body, record, initial=initial, **options).parameters
        misses = [
            abs(found[name].value - guess.truth) / (found[name].std or np.inf)
            for name, guess in unknowns_of(body, sensors).items()
        ]
        yield "fit's error in deviations", max(misses)
        yield "fit's numbers left open", sum(own.std is None for own in found.values())

    def _given(self, stack: ts.Stack, comm: Any) -> tuple[Any, dict[str, Any]]:
        problem = self.problem
        if problem.cells:
            edges = cell_edges(stack, 0.7 * problem.lengths)
            return meshes.body_on(meshes.mesh_on(edges, problem.cells, comm), stack), {"degree": 4}
        return stack, {"engine": problem.engine, "comm": comm, "tolerance": 1e-4}

    def _read(self, stack: ts.Stack, sensor: ts.Sensor, states: np.ndarray) -> np.ndarray:
        """Return a sensor's value after each step. Its inertia sees a line between steps."""
        points, weights = np.array([sensor.position]), np.ones(1)
        if sensor.measures == "flux":
            step = 1e-4 * self.problem.lengths[-1]
            points = points - step * np.outer(range(3), np.eye(stack.dimension)[0])
            weights = stack.layers[-1].material.conductivity / step * np.array([-1.5, 2, -0.5])
        true = np.array([weights @ self.space.sample(state, points) for state in states])
        if not sensor.lag:
            return true
        turn = self.times[1] / sensor.lag
        kept, mean = np.exp(-turn), -np.expm1(-turn) / turn
        return true[0] + lfilter([1 - mean, mean - kept], [1, -kept], true - true[0])


def faults(seed: int, comm: Any = MPI.COMM_SELF) -> dict[str, float]:
    """Return the figures of a rig that pass their limits, or are not finite."""
    return {name: own for name, own in Rig(seed).figures(comm) if not own <= LIMITS[name]}
