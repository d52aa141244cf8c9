"""A drawn problem made nonlinear, in the one way that keeps its exact answer.

Every K and ρc is multiplied by one table f(T). Kirchhoff's transform U = ∫ f dT then obeys the
drawn, linear problem, if that has no contact, convection or side loss. So the truth is the linear
one transformed, and the peer of `backward` is the linear `backward` on the transformed data.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.integrate import cumulative_trapezoid

import twoslab_fem as ts
from benchmarks.imperfect import rms
from benchmarks.sweep import meshes
from benchmarks.sweep.experiment import FIELD_DEGREE, Experiment, State
from benchmarks.sweep.problems import draw

LIMITS = {
    "forward, of the range": (0, 1e-5),
    "forward on a mesh, of the range": (0, 1e-3),
    "backward over the transformed one": (0, 2),
    "T_error over the transformed one's": (1 / 2, 2),
    "forward runs": (1, 15),
}
"""The least and the most that each figure may be."""
_UNTRANSFORMABLE = {"contact", "wall convective", "side loss"}
# The transform is tabulated, and a held wall's ramp redrawn, at so many points.
_ROWS, _RAMP_ROWS = 30_001, 200


class HotDraw:
    """The same seed always gives the same one. Its f changes by half, with a kink."""

    def __init__(self, seed: int) -> None:
        drawn = map(draw, count(200_000 + 100 * seed))
        self.problem = problem = next(
            p for p in drawn if p.route == "modes" and not p.traits & _UNTRANSFORMABLE
        )
        self.truth = truth = Experiment(problem)
        states = np.r_[truth.start().at(truth.probes), truth.later().at(truth.probes)]
        rng, low, span = np.random.default_rng([seed, 7]), states.min(), np.ptp(states)
        self.knots = low + span * np.array([-20, 0, rng.uniform(0.3, 0.7), 1, 21])
        self.factors = 1.5 ** (
            rng.choice([-1, 1]) * np.array([-1, -1, rng.uniform(-1, 1), 1, 1]) / 2
        )
        self._grid = np.unique(np.linspace(self.knots[:-1], self.knots[1:], _ROWS))
        rise = cumulative_trapezoid(self._factor(self._grid), self._grid, initial=0)
        self._potentials = low + rise - np.interp(low, self._grid, rise)

    def temperature(self, potential: Any) -> np.ndarray:
        """Return T for U."""
        return np.interp(potential, self._potentials, self._grid)

    def stack(self) -> ts.Stack:
        """Return the nonlinear body."""
        stack, layers = self.problem.stack, []
        for layer in stack.layers:
            conductivity, capacity = (
                ts.PropertyTable(self.knots, own * self.factors)
                for own in (layer.material.conductivity, layer.material.capacity)
            )
            material = ts.Material(conductivity, volumetric_heat_capacity=capacity)
            layers.append(replace(layer, material=material))
        walls = {
            name: wall if wall.temperature is None else self._held(wall.temperature)
            for name, wall in stack.walls.items()
        }
        return replace(stack, layers=layers, walls=walls)

    def figures(self, comm: Any = MPI.COMM_SELF) -> Iterator[tuple[str, float]]:
        """Yield each of `LIMITS` that applies. Collective."""
        problem, truth, probes = self.problem, self.truth, self.truth.probes
        hot, linear, options = self.stack(), problem.stack, {"comm": comm}
        mesh = meshes.mesh_on(truth.mesh_edges, problem.cells or "box", comm)
        if problem.cells:
            hot, linear = (meshes.body_on(mesh, stack) for stack in (hot, linear))
            options = {"degree": FIELD_DEGREE}
        start, later = (self._transformed(state) for state in (truth.start(), truth.later()))
        first = start.at(probes)

        is_fine = problem.stack.dimension == 1 and not problem.cells
        rough = {} if is_fine else {"tolerance": 1e-3}
        ahead = ts.forward(hot, start, problem.duration, **options | rough)
        error = rms(ahead.sample(probes, problem.duration) - later.at(probes))
        name = "forward, of the range" if is_fine else "forward on a mesh, of the range"
        yield name, error / np.ptp([first, later.at(probes)])

        if problem.data == "field":
            fields = self._transformed(truth.field()), truth.field()
            data, theirs = (meshes.function_on(mesh, own, FIELD_DEGREE, False) for own in fields)
        else:
            theirs = truth.readings()
            data = replace(theirs, values=self.temperature(theirs.values))
        ours = ts.backward(hot, data, problem.duration, **options)
        peer = ts.backward(linear, theirs, problem.duration, **options)
        peers = self.temperature(peer.sample(probes, 0))
        errors = rms(ours.sample(probes, 0) - first), rms(peers - first)
        bars = rms(ours.error(probes, 0)), rms(peer.error(probes, 0) / self._factor(peers))
        yield "backward over the transformed one", errors[0] / errors[1]
        yield "T_error over the transformed one's", bars[0] / bars[1]
        yield "forward runs", ours.iterations

    def _factor(self, temperature: np.ndarray) -> np.ndarray:
        return np.interp(temperature, self.knots, self.factors)

    def _transformed(self, state: State) -> State:
        return State(lambda points: self.temperature(state.at(points)), state.dimension)

    def _held(self, value: Any) -> ts.Wall:
        if not isinstance(value, ts.Schedule):
            return ts.Wall(temperature=float(self.temperature(value)))
        times = np.array(value.times)
        if np.diff(times)[1] > 1e-6 * self.problem.duration:
            times = np.r_[times[0], np.linspace(*times[1:3], _RAMP_ROWS), times[3]]
        values = self.temperature(np.interp(times, value.times, value.values))
        return ts.Wall(temperature=ts.Schedule(times, values))
