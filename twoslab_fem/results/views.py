"""A result sampled on lines and planes, for plotting."""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.diagnostics.figures import Diagnostics
from twoslab_fem.model.stack import Stack
from twoslab_fem.results.filmed import FilmField
from twoslab_fem.results.outcome import Outcome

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
        error: That of the whole error.
    """

    axes: dict[str, Array]
    caption: str
    material: Array
    temperature: Array
    deviation: Array | None = None
    error: Array | None = None


def gather_views(result: Outcome) -> list[View]:
    """Sample a rod or a plate whole, and a solid on two planes through its peak. Collective.

    On route film it is the filmed plane, pixel by pixel.
    """
    modes, readings = result.sampler.modes, result.readings
    body, bounds = modes.body, modes.bulk.bounds
    if isinstance(temperature := result.sampler.temperature, FilmField):
        film = temperature.solution.model.scene.film
        axes = list(film.lines)
        if film.normal is not None:
            axes.insert(film.normal, np.array([film.plane]))
        return [_view(result, axes)]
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
        # A frame is shown pixel by pixel.
        pixel_lines = [np.unique(axis) for axis in readings.points.T] if readings else []
        counts = [len(line) for line in pixel_lines]
        if readings and len(counts) == 2 and np.prod(counts) == len(readings.points):
            even = all(
                len(a) > _PLANE_POINTS and np.ptp(np.diff(a)) < 1e-3 * (a[1] - a[0])
                for a in pixel_lines
            )
            if even and np.allclose(
                [np.ptp(a) for a in pixel_lines], np.ptp(bounds, axis=1), 0.01, 0
            ):
                return [_view(result, pixel_lines, readings.points)]
        return [_view(result, axes)]
    some = grid_points([axis[::8] for axis in axes]) if readings is None else readings.points
    some = some[:: 1 + len(some) // 20_000]
    some = some[modes.materials(some) >= 0]
    (values,) = result.sampler.columns(some, _elapsed(result), ["T"])
    peak = some[np.argmax(np.abs(values - np.median(values)))]
    return [_view(result, [*axes[:cut], peak[[cut]], *axes[cut + 1 :]]) for cut in (2, 1)]


def _elapsed(result: Outcome) -> float:
    """Show the start of a reconstruction, which has diagnostics, and the end of a forward run."""
    return 0.0 if isinstance(result, Diagnostics) else result.duration


def _view(result: Outcome, axes: list[Array], points: Array | None = None) -> View:
    """Sample on a grid, whose `points` may be given in any order."""
    points = grid_points(axes) if points is None else points
    material, wanted = result.sampler.modes.materials(points), ["T"]
    if result.sampler.bars:
        wanted += ["T_std", "T_error"]
    inside, fields = material >= 0, np.full((1 + len(wanted), len(points)), np.nan)
    values = result.sampler.columns(points[inside], _elapsed(result), wanted)
    fields[:, inside] = [material[inside], *values]
    fields = fields[:, np.lexsort(points.T[::-1])]
    named = dict(zip("xyz", axes, strict=False))
    spanned = {name: axis for name, axis in named.items() if len(axis) > 1}
    caption = "".join(f", {name} = {axis[0]:.3g}" for name, axis in named.items() if len(axis) == 1)
    return View(spanned, caption, *fields.reshape(len(fields), *map(len, spanned.values())))
