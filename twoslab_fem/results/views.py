"""A result sampled on lines and planes, for plotting."""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack
from twoslab_fem.projection.result import Evolution, Reconstruction

_LINE_POINTS, _PLANE_POINTS = 800, 160


@dataclass(frozen=True, eq=False)
class View:
    """Fields on a grid, NaN outside the body.

    Attributes:
        axes: The coordinates of the grid, by axis name.
        caption: Where a plane cuts a solid.
        material: Each point's place in the body's list.
        temperature: The result: the initial field going back, and the final one going forward.
        deviation: The standard deviation that the noise causes.
        unseen: The likely size of what the readings could not see.
    """

    axes: dict[str, Array]
    caption: str
    material: Array
    temperature: Array
    deviation: Array
    unseen: Array


def gather_views(result: Evolution, readings: Readings) -> list[View]:
    """Sample a rod or a plate whole, and a solid on two planes through its peak. Collective."""
    body, bounds = result.modes.body, result.modes.bulk.bounds
    if body.dimension == 1:
        edges = body.edges if isinstance(body, Stack) else bounds[0]
        lines = np.linspace(edges[:-1], edges[1:], _LINE_POINTS // (len(edges) - 1) + 4)
        return [
            _view(
                result,
                [np.unique(np.append(lines, np.linspace(edges[0], edges[-1], _LINE_POINTS)))],
            )
        ]
    axes = [
        low + (high - low) * (np.arange(_PLANE_POINTS) + 0.5) / _PLANE_POINTS
        for low, high in bounds
    ]
    if body.dimension == 2:
        return [_view(result, axes)]
    some = readings.points[:: 1 + len(readings.points) // 20_000]
    values = result.sample(some, _time(result))
    peak = some[np.argmax(np.abs(values - np.median(values)))]
    return [_view(result, [*axes[:cut], peak[[cut]], *axes[cut + 1 :]]) for cut in (2, 1)]


def _time(result: Evolution) -> float:
    return result.start + (0 if isinstance(result, Reconstruction) else result.duration)


def _view(result: Evolution, axes: list[Array]) -> View:
    points, time = grid_points(axes), _time(result)
    material = result.modes.materials(points)
    inside = points[material >= 0]
    fields = np.full((4, len(points)), np.nan)
    fields[0, material >= 0] = material[material >= 0]
    fields[1, material >= 0] = result.sample(inside, time)
    if isinstance(result, Reconstruction):
        fields[2, material >= 0] = result.standard_deviation(inside, time)
        fields[3, material >= 0] = result.unseen(inside, time)
    named = dict(zip("xyz", axes, strict=False))
    spanned = {name: axis for name, axis in named.items() if len(axis) > 1}
    caption = "".join(f", {name} = {axis[0]:.3g}" for name, axis in named.items() if len(axis) == 1)
    return View(spanned, caption, *fields.reshape(4, *map(len, spanned.values())))
