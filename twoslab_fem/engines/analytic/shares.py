"""The rate at which a load feeds each exact mode."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.profiles import Profiles
from twoslab_fem.engines.analytic.shapes import side_shapes
from twoslab_fem.model.loads import Load
from twoslab_fem.model.stack import WALL_NAMES


def shares(lines: list[Line], load: Load, along: Profiles, across: Array) -> Array:
    """Return the rate at which a load feeds each mode, by Green's identity."""
    source, left, right = _forcing(lines, load, across)
    first, last = _wall_weights(along)
    made = (source * along.integrals).sum(axis=1) if source.any() else 0
    return made + left * first + right * last


def _wall_weights(shapes: Profiles) -> tuple[Array, Array]:
    """Return what a unit wall value at each end feeds each mode."""
    line, ends = shapes.line, shapes.ends
    return (
        line.areas[0] * (ends[0, 1, :, 0] if line.left == np.inf else ends[0, 0, :, 0]),
        line.areas[-1] * (-ends[1, 1, :, -1] if line.right == np.inf else ends[1, 0, :, -1]),
    )


def wall_values(line: Line, names: tuple[str, str], load: Load) -> list[float]:
    """Return each end's temperature if it is held, else h × ambient + flux, at a load of 1."""
    values = []
    for name, conductance in zip(names, (line.left, line.right), strict=True):
        is_ambient = load.is_temperature and conductance < np.inf
        values.append((conductance if is_ambient else 1.0) if name in load.walls else 0.0)
    return values


def _forcing(lines: list[Line], load: Load, across: Array) -> tuple[Array, Array, Array]:
    """Reduce a load to sources per layer and two wall values along x, for each mode across."""
    means = np.ones((len(lines), len(across)))
    edges = np.zeros_like(means)
    for axis, line in enumerate(lines[1:], start=1):
        index = across[:, axis - 1]
        side = side_shapes(line, index.max(initial=0) + 1)
        means[axis] = side.integrals[index, 0]
        edges[axis] = np.dot(wall_values(line, WALL_NAMES[axis], load), _wall_weights(side))[index]
    mean = means.prod(axis=0)
    source = np.outer(mean, load.sources)
    for axis in range(1, len(lines)):
        conductivity = lines[0].lateral[:, axis - 1]
        others = np.delete(means, axis, axis=0).prod(axis=0)
        source += np.outer(edges[axis] * others, conductivity**load.is_temperature)
    left, right = wall_values(lines[0], WALL_NAMES[0], load)
    return source, left * mean, right * mean
