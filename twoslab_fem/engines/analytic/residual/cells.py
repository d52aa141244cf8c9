"""Choosing the elements along each axis of layers, for what a run knows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis
from twoslab_fem.basis.residual import Known
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.residual.axis import Axis
from twoslab_fem.engines.analytic.residual.fields import Resolved, resolve
from twoslab_fem.engines.analytic.residual.grading import graded_edges
from twoslab_fem.model.loads import Load, loads_of
from twoslab_fem.model.stack import WALL_NAMES

# By the number of axes along which anything varies: the degree, and the growth from cell to cell.
# A skin is then held to about 1e-6, 3e-5 and 5e-4 of its size.
_ELEMENTS = {1: (12, 2.5), 2: (8, 3.0), 3: (6, 3.0)}
# The inputs together have at most so many nodes, which take 400 MB and several seconds.
_MOST_NODES = 1e6
# The finest cell spans this many times the degree, in diffusion lengths at the fastest rate.
FINEST = 4.0
# Errors focus at the centre of a solid. Its cell spans this many times the degree, in diffusion
# lengths at the first rate left out.
_CENTRE = 2.0
# A field that only has the wrong slope at a wall makes a faint skin, whose cells are so much wider.
_FAINT = 100.0


def _skins(lines: list[Line], loads: list[Load], known: Known) -> list[Array]:
    """Mark, along each axis, the walls and interfaces at which a skin can form."""
    loaded = {name for load in loads for name in load.walls}
    marks = [np.array([name in loaded for name in pair]) for pair in WALL_NAMES[: len(lines)]]
    marks[0][list(known.flashes)] = True
    along = lines[0]
    # Layers that warm or cool at different speeds, or start apart, exchange heat at once.
    speeds = [along.loss / along.capacity, *(load.sources / along.capacity for load in loads)]
    interfaces = np.diff([*speeds, *known.jumps]).any(axis=0)
    interfaces |= any(map(np.any, marks[1:])) or bool(known.sources) or known.field is not None
    return [np.r_[marks[0][0], interfaces, marks[0][1]], *marks[1:]]


def _is_symmetric(line: Line, names: tuple[str, str], loads: list[Load]) -> bool:
    """Tell whether a flat, uniform axis has like walls, which every load drives alike."""
    is_uniform = len(line.thickness) == 1 and not line.power and line.left == line.right
    return is_uniform and all(
        (names[0] in load.walls) == (names[1] in load.walls) for load in loads
    )


def _slowness_along(lines: list[Line]) -> list[Array]:
    """Return κ^−½ in each layer along x, and the largest along each side."""
    along = lines[0]
    across = np.sqrt(along.capacity[:, None] / along.lateral).max(axis=0, initial=0)
    return [np.sqrt(along.capacity / along.conductivity), *across[:, None]]


def absolute_edges(axes: dict[int, Axis], corner: Array) -> dict[int, Array]:
    """Return the edges of the axes' cells in the body's coordinates."""
    return {number: axis.all_edges + corner[number] for number, axis in axes.items()}


def cells_for(modes: Basis, lines: list[Line], known: Known) -> tuple[Resolved, float]:
    """Grade the axes towards the skins, and refine them for any fields. Collective.

    Returns:
        The cells, and the fastest rate that they resolve. It is lower than `known` asks for if the
        nodes would be too many.
    """
    loads, corner = loads_of(modes.body), modes.bulk.bounds[:, 0]
    fastest = known.fastest_rate(modes.next_eigenvalue)

    def reader(field: Any) -> Callable[[Array], Array]:
        return lambda points: modes.evaluate(field, points + corner)

    fields = [reader(field) for field in (*known.sources, known.field) if field is not None]
    marks, slowness = _skins(lines, loads, known), _slowness_along(lines)
    loaded = [True, *(bool(ends.any()) for ends in marks[1:])]
    degree, growth = _ELEMENTS[len(lines) if fields else sum(loaded)]
    halved = [
        not fields and not known.flashes and _is_symmetric(line, names, loads)
        for line, names in zip(lines, WALL_NAMES, strict=False)
    ]
    while True:
        finest = FINEST * degree / fastest**0.5
        elsewhere = _FAINT * finest if fields else np.inf
        axes = []
        for line, slow, ends, is_half in zip(lines, slowness, marks, halved, strict=True):
            sizes = np.where(ends, finest, elsewhere)
            if line.power and not line.origin:
                sizes[0] = min(sizes[0], _CENTRE * degree / modes.next_eigenvalue**0.5)
            if is_half:
                sizes[-1] = np.inf
            part = replace(line, thickness=line.thickness / 2, right=0.0) if is_half else line
            axes.append(Axis(part, graded_edges(part, slow, sizes, growth), degree, is_half))
        used = {number: axis for number, axis in enumerate(axes) if loaded[number] or fields}
        nodes = np.prod([float(axis.size) for axis in used.values()]) * (len(loads) + known.count)
        if nodes <= _MOST_NODES or fastest < growth**4 * modes.next_eigenvalue:
            break
        fastest /= growth**2
    if fields:
        return resolve(fields, axes, slowness, finest, loaded), fastest
    return Resolved(used, [], 0.0, 0.0), fastest
