"""Cells that resolve a user's fields, and the fields' values at their nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array, grid_points, subdivided
from twoslab_fem.engines.analytic.residual.axis import Axis, lobatto

# A cell is halved while its last two Legendre coefficients pass this part of a field's variation.
_TOLERANCE = {1: 1e-6, 2: 1e-5, 3: 3e-4}
# By dimension, the nodes at which that ends: each field then takes a few seconds, and 300 MB.
_MOST_NODES = {1: 20_000, 2: 200_000, 3: 700_000}
# So many cells along each axis look for the fields' features.
_FIRST_CELLS = {1: 200, 2: 12, 3: 4}
# A node is read this far inside its cell, so that each layer gets its own value at an interface.
_INSET = 1e-9
# A field that varies by less than this part of its size is constant, but for rounding.
_CONSTANT = 1e-9


@dataclass(frozen=True, eq=False)
class Resolved:
    """Fields on cells that resolve them as far as can be afforded.

    Attributes:
        axes: By their numbers. A side along which nothing varies is left out.
        values: Each field at the nodes.
        error: The largest error in any cell, as a part of its field's variation.
        cell_time: h²/κ of the widest cell that misses the tolerance, or 0.
    """

    axes: dict[int, Axis]
    values: list[Array]
    error: float
    cell_time: float


def resolve(
    fields: Sequence[Callable[[Array], Array]],
    axes: list[Axis],
    slowness: list[Array],
    finest: float,
    loaded: list[bool],
) -> Resolved:
    """Halve the cells that do not hold the fields.

    Args:
        fields: Each gives its values at points (rows), measured from the first walls.
        axes: All of the body's, graded towards its skins.
        slowness: κ^−½ along each axis, in each of its layers.
        finest: The delay across a cell at which halving ends.
        loaded: Marks the axes that are needed whether the fields vary along them or not.
    """
    dimension = len(axes)
    axes = [
        _split(axis, np.diff(axis.edges) / axis.edges[-1] * _FIRST_CELLS[dimension])
        for axis in axes
    ]
    numbers = list(range(dimension))
    while True:
        samples = [_sampled(field, axes, numbers) for field in fields]
        varying = [n for n in numbers if loaded[n] or any(_varies(sample, n) for sample in samples)]
        if varying != numbers:
            numbers = varying
            continue
        errors = {
            n: np.max([_errors(sample, n, axes[n]) for sample in samples], axis=0) for n in numbers
        }
        delays = {n: np.diff(axes[n].edges) * slowness[n][axes[n].layer] for n in numbers}
        rough = {n: (errors[n] > _TOLERANCE[dimension]) & (delays[n] > finest) for n in numbers}
        finer = [_split(axis, 1 + rough[n]) if n in rough else axis for n, axis in enumerate(axes)]
        nodes = np.prod([float(finer[n].size) for n in numbers])
        if nodes > _MOST_NODES[dimension] or not any(map(np.any, rough.values())):
            break
        axes = finer
    kept = {n: axes[n] for n in numbers}
    missed = np.concatenate([delays[n][errors[n] > _TOLERANCE[dimension]] for n in numbers])
    return Resolved(
        kept,
        [_at_nodes(sample, kept) for sample in samples],
        max(float(along_axis.max()) for along_axis in errors.values()),
        float(missed.max(initial=0)) ** 2,
    )


def _split(axis: Axis, counts: Array) -> Axis:
    """Cut each cell into at least so many equal parts."""
    counts = np.ceil(counts - 1e-9).astype(int).clip(1)
    return Axis(axis.line, subdivided(axis.edges, counts), axis.degree)


def _sampled(field: Callable[[Array], Array], axes: list[Axis], numbers: list[int]) -> Array:
    """Return a field at each cell's nodes. An axis not in `numbers` is read at its middle."""
    lines = []
    for number, axis in enumerate(axes):
        inset = np.maximum(_INSET * np.diff(axis.edges), 1e-13 * axis.edges[-1])
        inside = np.clip(axis.places.T, axis.edges[:-1] + inset, axis.edges[1:] - inset)
        lines.append(inside.T.ravel() if number in numbers else axis.edges[-1:] / 2)
    return field(grid_points(lines)).reshape([len(line) for line in lines])


def _variation(values: Array) -> float:
    return float(max(np.ptp(values), np.abs(values).max() * _CONSTANT / _TOLERANCE[1], 1e-100))


def _varies(values: Array, number: int) -> bool:
    return bool(np.ptp(values, axis=number).max() > _CONSTANT * np.abs(values).max())


def _errors(values: Array, number: int, axis: Axis) -> Array:
    """Return, for each cell of an axis, its last two Legendre coefficients over the variation."""
    by_cell = np.moveaxis(values, number, 0).reshape(*axis.places.shape, -1)
    last = lobatto(axis.degree)[2][-2:] @ by_cell
    return np.abs(last).max(axis=(1, 2)) / _variation(values)


def _at_nodes(values: Array, axes: dict[int, Axis]) -> Array:
    values = values.reshape([axis.places.size for axis in axes.values()])
    for axis in axes.values():
        nodal = axis.averaging() @ values.reshape(len(values), -1)
        values = np.moveaxis(nodal.reshape(axis.size, *values.shape[1:]), 0, -1)
    return values
