"""The one check that every drawn problem gets."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import numpy as np

import twoslab_fem as ts
from benchmarks.imperfect import rms
from benchmarks.sweep import meshes
from benchmarks.sweep.experiment import FIELD_DEGREE, Experiment
from benchmarks.sweep.extras import SPOILT, spoilt, with_extras
from benchmarks.sweep.problems import REACH, Problem, draw

Figures = Iterator[tuple[str, float]]
LIMITS = {
    # Errors of the engines and of the plumbing, as parts of the range of the true start.
    "forward": (0, 1e-5),
    "forward, cut off": (0, 1e-3),
    "forward on its modes": (0, 1e-3),
    # Past that it must warn of too few modes.
    "forward, cut off, warned": (0, 1e-2),
    "forward on its modes, warned": (0, 1e-2),
    "projection on its modes": (0, 1e-3),
    "cross-check of its modes": (0, 1e-3),
    "saved modes": (0, 1e-9),
    "first frame": (0, 1e-6),
    # The error on other data, over that on the first.
    "backward on its modes": (0, 2),
    "second frame": (0, 2),
    # The statistics.
    "over the best cut-off": (0, 3),
    "T_error over the error": (1 / 4, 4),
    "sigma over the noise": (2 / 3, 3 / 2),
    "model error over the noise": (0, 0),
}
"""The least and the most that each figure may be. One that is not finite fails too."""
# Mirrored data give the same error to this factor, unless the loads make them harder.
_ALIKE = 1.1


@dataclass(frozen=True)
class Outcome:
    """One draw's figures, the route that it took, and the error that stopped it, if one did."""

    seed: int
    figures: dict[str, float]
    route: str | None
    error: str | None

    @property
    def faults(self) -> dict[str, Any]:
        """What is outside its limits."""
        faults: dict[str, Any] = {"error": self.error} if self.error else {}
        for name, figure in self.figures.items():
            low, high = LIMITS[name]
            if not low <= figure <= high:
                faults[name] = figure
        return faults


def check(seed: int, comm: Any = MPI.COMM_SELF) -> Outcome:
    """Run one draw. Collective."""
    figures, route, error = {}, None, None
    try:
        run = Run(with_extras(draw(seed)), comm)
        route = run.result.route
        for name, figure in run.figures():
            figures[name] = float(figure)
    except ts.TwoslabError as refusal:
        error = f"{type(refusal).__name__}: {refusal}"
    return Outcome(seed, figures, route, error)


class Run:
    """A problem, given to the package as it was drawn, and the result of `backward`."""

    def __init__(self, problem: Problem, comm: Any) -> None:
        # Waves have all their size in fast modes, and a rod's limit on `forward` is tight.
        refinement = 3 if problem.waves and problem.stack.dimension == 1 else 1
        self.problem, self.comm, self.truth = problem, comm, Experiment(problem, refinement)
        self.probes, self.duration = self.truth.probes, problem.duration
        self.range = np.ptp(self.truth.start().at(self.probes))
        self.body: Any = problem.stack
        self.options: dict[str, Any] = {"engine": problem.engine, "comm": comm}
        if problem.cells or problem.data == "field":
            self.mesh = meshes.mesh_on(self.truth.mesh_edges, problem.cells or "box", comm)
        if problem.cells:
            self.body = meshes.body_on(self.mesh, problem.stack)
            self.options = {"degree": FIELD_DEGREE}
        elif not problem.separates:
            # The default takes half a minute on such corners, for digits that the noise hides.
            self.options["tolerance"] = 1e-5
        self.result = ts.backward(self.body, self.measured(), self.duration, **self.options)
        self.error = self.error_of(self.result)

    def measured(self, sign: int = 1) -> Any:
        """Return the data, with the spots and the noise times `sign`."""
        if SPOILT in self.problem.traits:
            return spoilt(self.truth.readings(sign), self.problem.sigma, self.problem.seed)
        if self.problem.data != "field":
            return self.truth.readings(sign)
        jumps = any(layer.contact_resistance for layer in self.problem.stack.layers)
        return meshes.function_on(self.mesh, self.truth.field(sign), FIELD_DEGREE, jumps)

    def error_of(self, result: ts.Reconstruction, sign: int = 1) -> float:
        return rms(result.sample(self.probes, 0) - self.truth.start(sign).at(self.probes))

    def figures(self) -> Figures:
        """Yield each figure of `LIMITS` that applies."""
        yield from self._statistics()
        if self.problem.stack.dimension == 1:
            yield self._forward("forward", self.body, **self.options)
        elif self.problem.route == "modes":
            # To converge would take far longer. Wide routes run it on the result's modes alone.
            cutoff = max(REACH / self.duration, 1.1 * self.result.modes.eigenvalues[0])
            rough = {"cutoff": cutoff, "tolerance": 1e-3}
            yield self._forward("forward, cut off", self.body, **self.options | rough)
        yield from self._runs_on_modes()
        yield from self._other_calls_on_modes()

    def _statistics(self) -> Figures:
        result, noise = self.result, self.problem.sigma
        yield "over the best cut-off", self.error / self.truth.best_error()
        yield "T_error over the error", rms(result.error(self.probes, 0)) / self.error
        yield "sigma over the noise", result.sigma / noise
        yield "model error over the noise", result.model_error / noise

    def _forward(self, name: str, body: Any, **options: Any) -> tuple[str, float]:
        """Return the error at the end, from a start that `backward` has not seen."""
        ahead = ts.forward(body, self.truth.start(-1), self.duration, **options)
        error = ahead.sample(self.probes, self.duration) - self.truth.later(-1).at(self.probes)
        if f"{name}, warned" in LIMITS and "modes are too few" in " ".join(ahead.warnings):
            name += ", warned"
        return name, rms(error) / self.range

    def _runs_on_modes(self) -> Figures:
        modes, truth = self.result.modes, self.truth
        yield self._forward("forward on its modes", modes)
        other = self.measured(-1)
        error, usual = self.error_of(ts.backward(modes, other, self.duration), -1), self.error
        if error > _ALIKE * usual:
            # These data may be harder than the first, so see what the body itself makes of them.
            usual = self.error_of(ts.backward(self.body, other, self.duration, **self.options), -1)
        yield "backward on its modes", error / usual
        is_frame = self.problem.data not in ("field", "logger")
        points = truth.readings().points if is_frame else self.probes
        pair = [truth.snapshot(points, sign) for sign in (1, -1)]
        frames = ts.backward_frames(modes, points, pair, self.duration)
        first, second = frames.initial
        yield "first frame", rms(first - frames.first.sample(points, 0)) / self.range
        errors = rms(first - truth.start().at(points)), rms(second - truth.start(-1).at(points))
        yield "second frame", errors[1] / errors[0]

    def _other_calls_on_modes(self) -> Figures:
        result, modes, problem = self.result, self.result.modes, self.problem
        shapes, expansion = modes.sample(self.probes), result.coefficients(0)
        change = shapes @ (modes.project(result.initial) - expansion)
        yield "projection on its modes", rms(change) / self.range
        with TemporaryDirectory() as folder:
            path = Path(self.comm.bcast(folder), "modes.zip")
            ts.save_modes(modes, path)
            loaded = ts.load_modes(path, self.body, comm=self.comm)
            self.comm.barrier()
        change = (loaded.sample(self.probes) - shapes) @ expansion
        yield "saved modes", rms(change) / self.range
        if problem.engine == "fem" and not problem.cells and problem.separates:
            yield "cross-check of its modes", ts.cross_check(modes).max_relative_deviation
