"""Evaluating sums of waves at any points of the body."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from twoslab_fem.arrays import GRID_FILL, Array, chunks
from twoslab_fem.inference.completion import Transform
from twoslab_fem.observation.film.pixels import Samples
from twoslab_fem.observation.film.scene import Scene
from twoslab_fem.projection.film.solve import Solution

# The temperature is summed at so many depths at most.
_MOST_DEPTHS = 40


class Places:
    """Points in a scene. Those beyond its domain stand at the nearest point of it.

    Attributes:
        depths: Of each point, from the domain's first wall.
    """

    def __init__(self, scene: Scene, points: Array) -> None:
        film, local = scene.film, scene.domain.local(points)
        self._scene = scene
        self.depths = np.zeros(len(points)) if film.normal is None else local[:, film.normal]
        along, across = (np.unique(local[:, axis], return_inverse=True) for axis in film.axes)
        self._lines, self._columns, self._rows = (along[0], across[0]), along[1], across[1]

    @cached_property
    def _waves(self) -> Transform | None:
        """The transform to the points' own grid, if they form one."""
        along, across = self._lines
        is_grid = len(along) * len(across) <= GRID_FILL * len(self.depths)
        return self._scene.waves(along, across) if is_grid else None

    def sums(self, coefficients: Array, power: int = 1) -> Array:
        """Sum the waves, or their squares, with each column of coefficients: [point, column]."""
        if self._waves is not None:
            return self._waves.to_power(power).frames(coefficients)[self._rows, :, self._columns]
        sums = np.empty((len(self.depths), coefficients.shape[1]))
        for some in chunks(len(sums), len(coefficients)):
            along, across = self._lines[0][self._columns[some]], self._lines[1][self._rows[some]]
            sums[some] = self._scene.waves(along, across).to_power(power).pairs() @ coefficients
        return sums

    def on_grid(self, picture: Array) -> Array:
        """Interpolate a picture of the whole domain."""
        along, across = (
            np.interp(line, grid, np.arange(len(grid)))
            for line, grid in zip(self._lines, self._scene.grid, strict=True)
        )
        places = [across[self._rows], along[self._columns]]
        return scipy.ndimage.map_coordinates(picture, places, order=1, mode="nearest")

    def through_depth(self, planes: Callable[[Array], Array], most: int) -> Array:
        """Return a field at the points, from its values [point, depth] under them at some depths.

        If the points have more than `most` depths, it is interpolated between so many, which lie
        closest near the filmed face.
        """
        depths, depth_numbers = np.unique(self.depths, return_inverse=True)
        if len(depths) <= most:
            return planes(depths)[np.arange(len(depth_numbers)), depth_numbers]
        face = self._scene.samples.depth
        scale = np.ptp(depths) / most
        stretched = np.arcsinh((depths - face) / scale)
        nodes = np.linspace(stretched[0], stretched[-1], most)
        weights = scipy.interpolate.CubicSpline(nodes, np.eye(most))(stretched)
        return np.einsum("pd,pd->p", planes(face + scale * np.sinh(nodes)), weights[depth_numbers])


def temperature(solution: Solution, points: Array, elapsed: float) -> Array:
    """Return the posterior mean at points, at a time since the start."""
    scene, time = solution.model.scene, np.array([elapsed])
    places = Places(scene, points)

    def planes(depths: Array) -> Array:
        return places.sums(np.hstack([solution.mean(Samples.at(time, depth)) for depth in depths]))

    free = places.through_depth(planes, _MOST_DEPTHS)
    return scene.layout.offset + free + scene.loads.values(points, time)[0]
