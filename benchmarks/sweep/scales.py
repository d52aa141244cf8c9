"""The sweep's bodies at every time scale: from 0.3 to 1,000 times as thick as heat goes in the run.

A draw keeps its layers, walls and loads, but its clock is stretched. It starts from a declared
state, and `forward` is compared with the independent solver early in the run and at its end.
"""

import logging
from dataclasses import fields, is_dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

import twoslab_fem as ts
from benchmarks.sweep import meshes
from benchmarks.sweep.problems import Problem, draw
from benchmarks.sweep.solver import Solver, Space, cell_edges
from twoslab_fem.loads.skin import TOLERATED

MOMENTS = {"after a millionth": 1e-6, "after a thousandth": 1e-3, "at the end": 1.0}
LIMITS = dict.fromkeys(MOMENTS, (0, 1e-3)) | {"over the error warned of": (0, 3)}
"""On the worst error, over the largest change of temperature until then."""
_THINNEST, _THICKEST = 0.3, 1000
# A change counts as at least this part of the temperature, of which rounding leaves eight digits.
_LEAST_CHANGE = 1e-5
_DEGREE, _STEPS, _PROBES = 8, 32, 300


def errors(seed: int, comm: Any = MPI.COMM_SELF) -> dict[str, float]:
    """Return a draw's error at each of `MOMENTS`. A block is too large to check. Collective."""
    problem, rng = draw(seed), np.random.default_rng([seed, 41])
    if problem.stack.dimension == 3:
        return {}
    depths = np.exp(rng.uniform(np.log(_THINNEST), np.log(_THICKEST)))
    stretch = (np.ptp(problem.stack.edges) / depths / problem.lengths.max()) ** 2
    stretch *= problem.lag / problem.duration
    stack, duration = _stretched(problem.stack, stretch), stretch * problem.duration
    levels = np.full(len(stack.layers), problem.level)
    if rng.random() < 0.3:
        levels += rng.normal(0, problem.spots[0, 0], len(levels))
    body, options = stack, {"engine": problem.engine, "comm": comm}
    if problem.cells:
        edges = _edges(stack, _lengths(problem, duration * min(MOMENTS.values())), 2)
        body, options = meshes.body_on(meshes.mesh_on(edges, "box", comm), stack), {"degree": 6}
    elif not problem.separates:
        options["tolerance"] = 1e-5
    logging.disable(logging.WARNING)
    run = ts.forward(body, ts.Initial(levels), duration, **options)
    figures = {}
    for name, part in MOMENTS.items():
        lengths = _lengths(problem, part * duration)
        points = _probes(stack, lengths.min(), rng)
        exact, start = _solved(stack, levels, part * duration, lengths, points)
        change = max(np.abs(exact - start).max(), _LEAST_CHANGE * np.abs(levels).max(), 1e-100)
        error = float(np.abs(run.sample(points, part * duration) - exact).max() / change)
        said = max(
            (
                skin.errors(np.array([part * duration]))[0]
                for skin in run.sampler.temperature.skins()
            ),
            default=0,
        )
        if said > TOLERATED and error > LIMITS[name][1]:
            figures["over the error warned of"] = error / said
        else:
            figures[name] = error
    logging.disable(logging.NOTSET)
    return figures


def _stretched(item: Any, factor: float) -> Any:
    """Multiply the times of every table in a stack, or in a part of one."""
    if isinstance(item, ts.Schedule):
        return replace(item, times=factor * np.array(item.times))
    if isinstance(item, tuple):
        return tuple(_stretched(part, factor) for part in item)
    if isinstance(item, dict):
        return {key: _stretched(part, factor) for key, part in item.items()}
    if not is_dataclass(item):
        return item
    parts = {own.name: _stretched(getattr(item, own.name), factor) for own in fields(item)}
    return type(item)(**parts)


def _lengths(problem: Problem, time: float) -> np.ndarray:
    return problem.lengths * np.sqrt(time / problem.lag)


def _edges(stack: ts.Stack, lengths: np.ndarray, finer: float) -> list[np.ndarray]:
    """Grade the cells down to these diffusion lengths over `finer`."""
    sizes = np.diff(stack.edges) / 3
    levels = np.log(finer * max([sizes.max(), *stack.bounds[1:, 1]]) / lengths.min()) / np.log(4)
    along = cell_edges(stack, sizes, max(int(np.ceil(levels)), 2))[0]
    across = cell_edges(stack, np.full(len(sizes), sizes.sum()), max(int(np.ceil(levels)), 2))[1:]
    return [along, *across]


def _probes(stack: ts.Stack, length: float, rng: np.random.Generator) -> np.ndarray:
    """Return points on the walls, and up to a few diffusion lengths from walls and interfaces."""
    columns = []
    for edges, (low, high) in zip([stack.edges, *stack.bounds[1:]], stack.bounds, strict=True):
        reach = min(length, np.diff(edges).min() / 4)
        offsets = reach * rng.uniform(0.5, 4, _PROBES) * rng.choice([-1, 1], _PROBES)
        columns.append(np.clip(rng.choice(edges, _PROBES) + offsets, low, high))
    points = np.column_stack(columns)
    # Where held walls meet, the temperature has no one value.
    on_walls = (points[:, :, None] == stack.bounds).any(axis=2).sum(axis=1)
    return points[on_walls < 2]


def _solved(
    stack: ts.Stack, levels: np.ndarray, time: float, lengths: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the temperature at some points after a time, and at the start."""
    space = Space.on(stack, _edges(stack, lengths, 16), _DEGREE)
    along = space.axes[0]
    layer = np.searchsorted(stack.edges[1:-1], along.places.mean(axis=1))
    capacity = np.array([own.material.capacity for own in stack.layers])[layer, None]
    profile = along.mass(capacity * levels[layer, None]) / along.mass(capacity)
    start = profile.repeat(len(space.nodes) // len(profile))
    end = Solver(stack, space).march(start[:, None], time, _STEPS)[-1, :, 0]
    return space.sample(end, points), levels[np.searchsorted(stack.edges[1:-1], points[:, 0])]
