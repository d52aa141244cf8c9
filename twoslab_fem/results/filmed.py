"""The temperature field of route film."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis.location import Location
from twoslab_fem.model.sides import Side
from twoslab_fem.projection.film.places import temperature
from twoslab_fem.projection.film.solve import Solution
from twoslab_fem.results.fields import TemperatureField

# A field's cubic cells span so many of the shortest half waves. In depth it has so many cells.
_CELL_WAVES, _DEPTH_CELLS = 1.5, 4
# A block's field has no more cells along a side, since each is repeated in depth.
_MOST_BLOCK_CELLS = 40


@dataclass(frozen=True, eq=False)
class FilmField(TemperatureField):
    """The posterior mean of completed frames. The modes are only the body's slowest.

    Attributes:
        solution: The model of the frames, and the frames completed under it.
        slowest: The same modes, as users get them.
    """

    solution: Solution
    slowest: Any

    def eigenmodes(self) -> Any:
        return self.slowest

    def locate(self, points: Any, side: Side = None) -> Location:
        """Refuse points outside the body, and move those on a contact to their side of it."""
        location = super().locate(points, side)
        layers, edges = location.probe.materials(), self.solution.model.scene.body.edges
        points, inset = location.points.copy(), 1e-12 * np.abs(edges).max()
        points[:, 0] = np.clip(points[:, 0], edges[layers] + inset, edges[layers + 1] - inset)
        return replace(location, points=points)

    def values(self, location: Location, elapsed: float) -> Array:
        return temperature(self.solution, location.points, elapsed)

    def function(self, elapsed: float) -> Any:
        return self.modes.sampled_field(lambda x: self._sample(x, elapsed), self._edges(), 3)

    def _sample(self, points: Array, elapsed: float) -> Array:
        values = self.values(self.locate(points), elapsed)
        require_finite("the result's values", values)
        return values

    def _edges(self) -> list[Array]:
        """Return the lines along each axis of a grid that holds the waves, and every joint."""
        scene = self.solution.model.scene
        body, film, edges = scene.body, scene.film, []
        waves = dict(zip(film.axes, scene.face.shape[::-1], strict=True))
        for axis, (low, high) in enumerate(body.bounds):
            fixed = body.edges if axis == 0 else np.array([low, high])
            first, last = np.clip(scene.domain.bounds[axis], low, high)
            if axis == film.normal:
                steps = (last - first) * np.linspace(-1, 1, 2 * _DEPTH_CELLS + 1) ** 3
                lines = film.plane + steps
            else:
                cells = (
                    waves[axis] * (last - first) / np.ptp(scene.domain.bounds[axis]) / _CELL_WAVES
                )
                cells = cells if film.normal is None else min(cells, _MOST_BLOCK_CELLS)
                lines = np.linspace(first, last, int(cells) + 2)
            apart = np.abs(lines[:, None] - fixed).min(axis=1) > 1e-6 * (high - low)
            edges.append(np.union1d(fixed, lines[apart & (lines > low) & (lines < high)]))
        return edges
