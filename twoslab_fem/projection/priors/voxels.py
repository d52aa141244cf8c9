"""A grid of boxes over the body, on which a start with edges is held. Every rank has all of it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from twoslab_fem.arrays import Array, grid_points
from twoslab_fem.basis import Basis
from twoslab_fem.errors import Caveat
from twoslab_fem.model.shape import POWERS, area
from twoslab_fem.model.stack import Stack
from twoslab_fem.projection.estimate import Cutoff

# By dimension: boxes for each mode kept, and their least and greatest number. An edge is sharp to
# one box, so more are better, and these are what can be solved for in seconds.
_PER_MODE = {1: 10, 2: 300, 3: 100}
_LEAST, _MOST = {1: 2400, 2: 12_000, 3: 8000}, {1: 6000, 2: 76_800, 3: 16_000}


class Voxels:
    """The boxes whose centres lie in the body. Collective to build.

    A `coarse` grid has as many unknowns with a slope in each box as a fine one has without.

    Attributes:
        edges: Along each axis. They follow a stack's layers.
        number: Each box's place among those inside, or −1, as a grid.
        centres: Of those inside.
        volumes: Theirs.
        material: Theirs.
        step: About their width.
    """

    def __init__(self, modes: Basis, cutoff: Cutoff, coarse: bool) -> None:
        body, bounds, d = modes.body, modes.bulk.bounds, modes.body.dimension
        count = np.clip(_PER_MODE[d] * cutoff.kept, _LEAST[d], _MOST[d]) / (d + 1 if coarse else 1)
        self.step = float((np.prod(np.ptp(bounds, axis=1)) / count) ** (1 / d))
        ends = [body.edges if isinstance(body, Stack) else bounds[0], *bounds[1:]]
        self.edges = [self._cut(axis) for axis in ends]
        centres = grid_points([(axis[1:] + axis[:-1]) / 2 for axis in self.edges])
        material = modes.materials(centres)
        inside = material >= 0
        self.number = np.where(inside, np.cumsum(inside) - 1, -1).reshape(
            [len(e) - 1 for e in self.edges]
        )
        self.centres, self.material = centres[inside], material[inside]
        self.volumes = grid_points(list(map(np.diff, self.edges)))[inside].prod(axis=1)
        self.volumes *= area(POWERS[body.shape], self.centres[:, 0])
        self._joined = _perfect_contacts(body)

    def __len__(self) -> int:
        return len(self.centres)

    def neighbours(self, axis: int) -> tuple[Array, Array]:
        """Return the pairs of boxes that touch along an axis, with no contact between them."""
        along = np.moveaxis(self.number, axis, 0)
        low, high = along[:-1].ravel(), along[1:].ravel()
        linked = (low >= 0) & (high >= 0) & self._joined[self.material[low], self.material[high]]
        return low[linked], high[linked]

    def slope(self, axis: int) -> csr_array:
        """Return the map to each box's slope towards the next, if any, per `step`."""
        low, high = self.neighbours(axis)
        size = self.step / (self.centres[high, axis] - self.centres[low, axis])
        places = (np.tile(low, 2), np.r_[high, low])
        return csr_array((np.r_[size, -size], places), (len(self),) * 2)

    def blurred(self, values: Array, width: float) -> Array:
        """Smooth values in the boxes over about this width."""
        grid = np.where(self.number >= 0, values[self.number], 0)
        return scipy.ndimage.gaussian_filter(grid, min(width / self.step, 50))[self.number >= 0]

    def holding(self, points: Array, materials: Array) -> Array:
        """Return the box of each point, or else the nearest of the point's material."""
        places = [np.searchsorted(e[1:-1], x) for e, x in zip(self.edges, points.T, strict=True)]
        box = self.number[tuple(places)]
        wrong = (box < 0) | (self.material[box] != materials)
        for material in np.unique(materials[wrong]):
            boxes = np.flatnonzero((self.material == material) | (material not in self.material))
            some = wrong & (materials == material)
            box[some] = boxes[KDTree(self.centres[boxes]).query(points[some])[1]]
        return box

    def _cut(self, ends: Array) -> Array:
        parts = [
            np.linspace(a, b, max(round((b - a) / self.step), 2) + 1)[1:] for a, b in pairwise(ends)
        ]
        return np.concatenate([ends[:1], *parts])


@dataclass(eq=False)
class VoxelDetail:
    """A `Detail` that is held on boxes, and is linear in each."""

    voxels: Voxels
    centre_values: Array
    bounds: tuple[float, float]
    prior: str | None
    added: float
    caveats: tuple[Caveat, ...]

    def __post_init__(self) -> None:
        self.edges = self.voxels.edges

    def values(self, points: Array, materials: Array) -> Array:
        """Return the temperature at points of these materials."""
        box = self.voxels.holding(points, materials)
        change = (self._slopes[box] * (points - self.voxels.centres[box])).sum(axis=1)
        return np.clip(self.centre_values[box] + change, *self.bounds)

    @cached_property
    def _slopes(self) -> Array:
        """Roe's superbee slopes, which keep a ramp straight and an edge sharp."""
        slopes = np.zeros_like(self.voxels.centres)
        for axis in range(slopes.shape[1]):
            low, high = self.voxels.neighbours(axis)
            ahead, behind = self.voxels.slope(axis) @ self.centre_values, np.zeros(len(slopes))
            behind[high] = ahead[low]
            gentle, steep = np.sort(np.abs([ahead, behind]), axis=0)
            limited = np.sign(ahead) * np.minimum(2 * gentle, steep) * (ahead * behind > 0)
            # A box at a wall has one side only, and follows its neighbour.
            first, last = ~np.isin(low, high), ~np.isin(high, low)
            limited[low[first]], limited[high[last]] = limited[high[first]], limited[low[last]]
            slopes[:, axis] = limited / self.voxels.step
        return slopes


def _perfect_contacts(body: Any) -> Array:
    joined = np.ones((len(body.labels),) * 2, bool)
    if isinstance(body, Stack):
        pairs = [(n, n + 1) for n, layer in enumerate(body.layers) if layer.contact_resistance]
    else:
        place = list(body.materials).index
        pairs = [(place(c.between[0]), place(c.between[1])) for c in body.contacts if c.resistance]
    for first, second in pairs:
        joined[first, second] = joined[second, first] = False
    return joined
