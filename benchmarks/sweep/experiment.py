"""A drawn problem, carried out: its true states, its measurements, and the best cut-off."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

import twoslab_fem as ts
from benchmarks.imperfect import rms
from benchmarks.sweep.problems import LOGGER_GAP, REACH, Problem
from benchmarks.sweep.solver import Solver, Space, cell_edges

FIELD_DEGREE = 4
# By dimension: the solver's degree, its cells in diffusion lengths, and its grading at their ends.
_RESOLUTION = {1: (8, 1.5, 2), 2: (7, 3.0, 1), 3: (6, 3.2, 0)}
# The cells of a user's mesh, in diffusion lengths. The wide routes have more noise.
_MESH_CELLS, _WIDE_CELLS = {1: 0.4, 2: 0.9, 3: 1.6}, 1.5
_STEPS, _LOGGER_STEPS = 16, 80
# Errors are measured at so many random points.
_PROBES = {1: 400, 2: 1500, 3: 1500}


@dataclass(frozen=True, eq=False)
class State:
    """A temperature field. Called, it takes x as DOLFINx gives it."""

    at: Callable[[np.ndarray], np.ndarray]
    dimension: int

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.at(x[: self.dimension].T)


class Experiment:
    """Solves a problem with its spots, and without them.

    By linearity that gives it with the spots times any `sign`. The noise takes the sign too.
    """

    def __init__(self, problem: Problem, refinement: int = 1) -> None:
        self.problem, stack = problem, problem.stack
        degree, size, levels = _RESOLUTION[stack.dimension]
        edges = cell_edges(stack, size / refinement * problem.lengths, levels)
        self._space = Space.on(stack, edges, degree)
        solver = Solver(stack, self._space)
        self._settled = solver.settled(problem.before, problem.level)
        starts = np.column_stack([self._settled, self._settled + problem.heat(self._space.nodes)])
        steps = _LOGGER_STEPS if problem.data == "logger" else _STEPS
        states = solver.march(starts, problem.duration, steps * refinement)
        self._states = states[refinement - 1 :: refinement]
        self.probes = self._anywhere(self._rng(1), _PROBES[stack.dimension])

    def start(self, sign: int = 1) -> State:
        """Return the true start."""

        def at(points: np.ndarray) -> np.ndarray:
            return self._space.sample(self._settled, points) + sign * self.problem.heat(points)

        return State(at, self.problem.stack.dimension)

    def later(self, sign: int = 1, step: int = -1) -> State:
        """Return the true state after a step, by default the last."""
        bare, spotted = self._states[step].T
        values = bare + sign * (spotted - bare)
        return State(lambda points: self._space.sample(values, points), len(self._space.axes))

    def readings(self, sign: int = 1) -> ts.Readings:
        """Return the measurement. A field is read at its nodes."""
        problem, points = self.problem, self._points
        if problem.data != "logger":
            return ts.Readings(points, self.snapshot(points, sign))
        steps = np.arange(round(LOGGER_GAP * _LOGGER_STEPS), _LOGGER_STEPS + 1)
        exact = np.concatenate([self.later(sign, step - 1).at(points) for step in steps])
        times = np.repeat(problem.duration * (steps / _LOGGER_STEPS), len(points))
        values = exact + sign * self._noise(len(exact))
        return ts.Readings(np.tile(points, (len(steps), 1)), values, times=times)

    def snapshot(self, points: np.ndarray, sign: int = 1) -> np.ndarray:
        """Return noisy readings of the last state."""
        return self.later(sign).at(points) + sign * self._noise(len(points))

    def field(self, sign: int = 1) -> State:
        """Return the last state, with noise on the nodes of `mesh_edges`."""
        exact, noise = self.later(sign), self._noise(len(self._points))

        def at(points: np.ndarray) -> np.ndarray:
            return exact.at(points) + sign * self._field_space.sample(noise, points)

        return State(at, exact.dimension)

    @cached_property
    def mesh_edges(self) -> list[np.ndarray]:
        """Of a mesh whose elements of `FIELD_DEGREE` hold the data to well within the noise."""
        problem = self.problem
        size = _MESH_CELLS[problem.stack.dimension] if problem.route == "modes" else _WIDE_CELLS
        return cell_edges(problem.stack, size * problem.lengths)

    def best_error(self) -> float:
        """Return the least error that any cut-off leaves, found with the answer in hand.

        It is told the state to which the loads had settled, so only the spots are cut off. The
        modes that it drops are fitted too, or left out, whichever is better.
        """
        problem, readings = self.problem, self.readings()
        modes = self._modes((1 if problem.route != "modes" else 1.5) * REACH / problem.lag)
        count = min(len(modes), len(readings.values) // 2)
        rates = modes.eigenvalues[:count]
        design = modes.sample(readings.points)[:, :count]
        if readings.times is not None:
            design *= np.exp(-np.outer(readings.times - problem.lag, rates))
        data = readings.values - self.readings(0).values
        triangle = qr(np.column_stack([design, data]), mode="r")[0][:count]
        triangle, data = triangle[:, :count], triangle[:, count]
        shapes = modes.sample(self.probes)[:, :count] * np.exp(rates * problem.lag)
        left_out = solve_triangular(triangle, shapes.T, trans="T").T * data
        fitted = shapes * solve_triangular(triangle, data)
        truth = problem.heat(self.probes)[:, None]
        return min(rms(np.cumsum(terms, axis=1) - truth, 0).min() for terms in (left_out, fitted))

    def _modes(self, below: float) -> ts.Modes:
        engine = "analytic" if self.problem.separates else "fem"
        return ts.compute_modes(self.problem.stack, below=below, engine=engine, tolerance=1e-4)

    def _field_nodes(self) -> np.ndarray:
        """Return the nodes, with each one on a contact moved just inside its own side."""
        along, nodes = self._field_space.axes[0], self._field_space.nodes
        moved = along.nodes.copy()
        moved[along.numbers[:, 0]] += 1e-6 * along.halves
        return np.column_stack([moved.repeat(len(nodes) // len(moved)), nodes[:, 1:]])

    @cached_property
    def _field_space(self) -> Space:
        return Space.on(self.problem.stack, self.mesh_edges, FIELD_DEGREE)

    @cached_property
    def _points(self) -> np.ndarray:
        problem, rng = self.problem, self._rng(2)
        bounds, dimension = problem.stack.bounds, problem.stack.dimension
        if problem.data == "field":
            return self._field_nodes()
        if problem.data == "logger":
            return self._anywhere(rng, rng.integers(4, 9) * dimension**2)
        fewest = {1: 3, 2: 2, 3: 2}[dimension] if problem.route == "modes" else 1.25
        per_length = fewest * rng.uniform(1, 4 if dimension == 1 else 1.3)
        counts = np.ceil(per_length * np.ptp(bounds, axis=1) / problem.lengths.min()).astype(int)
        if problem.data == "scattered":
            return self._anywhere(rng, 2 * counts.prod())
        axes = [np.linspace(*ends, 2 * n + 1)[1::2] for ends, n in zip(bounds, counts, strict=True)]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, dimension)
        if problem.data == "grid":
            return grid
        dead = {"separable": (0.005, 0.04), "lanczos": (0.07, 0.15), "modes": (0.02, 0.2)}
        return grid[rng.random(len(grid)) > rng.uniform(*dead[problem.route])]

    def _anywhere(self, rng: np.random.Generator, count: int) -> np.ndarray:
        stack = self.problem.stack
        return rng.uniform(*stack.bounds.T, (count, stack.dimension))

    def _noise(self, count: int) -> np.ndarray:
        return self._rng(3).normal(0, self.problem.sigma, count)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, stream])
