"""The part of a body that matters to some frames, and what its loads do there."""

from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.loads.forcing import Drive, Forcing
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.stack import WALL_NAMES, Stack, diffusivities, wall_of

MARGIN = 4.0
"""In diffusion lengths (κt)^½. A wall so far away sends back e^−16 of what reaches it."""
# The slowest modes, which the residual modes then need not hold.
_LOAD_MODES = 8


@dataclass(frozen=True, eq=False)
class Domain:
    """A stack cut or continued to other bounds, with its own corner at the origin.

    Attributes:
        stack: It has no open wall, and is insulated where it was cut.
        bounds: In the coordinates of the body.
    """

    stack: Stack
    bounds: Array

    @classmethod
    def of(cls, body: Stack, bounds: Array) -> "Domain":
        """Resize a body. Its outer layers go on beyond it."""
        edges = np.clip(np.r_[-np.inf, body.edges[1:-1], np.inf], *bounds[0])
        sizes = np.ptp(bounds, axis=1)
        pairs = zip(body.layers, np.diff(edges), strict=True)
        layers = [
            replace(layer, thickness=thickness)
            for layer, thickness in pairs
            if thickness > 1e-9 * sizes[0]
        ]
        layers[-1] = replace(layers[-1], contact_resistance=0.0)
        moved = np.array(WALL_NAMES[: body.dimension])[bounds != body.bounds]
        walls = {n: wall for n, wall in body.walls.items() if not wall.open and n not in moved}
        sides = dict(zip(("width", "height"), sizes[1:], strict=False))
        return cls(Stack(layers, walls=walls, **sides), bounds)

    def local(self, points: Array) -> Array:
        """Return the nearest points of the domain, in its own coordinates."""
        return np.clip(points, *self.bounds.T) - self.bounds[:, 0]


def open_walls(body: Stack) -> Array:
    """Mark the open ones: one row per axis, with the low and the high end."""
    names = WALL_NAMES[: body.dimension]
    return np.array([[wall_of(body, name).open for name in pair] for pair in names])


def bounds_round(body: Stack, edges: Array, margins: Array) -> Array:
    """Return a box with these margins round `edges`, but not through a wall that is not open."""
    walls = np.where(open_walls(body), [-np.inf, np.inf], body.bounds)
    return np.clip(edges + np.outer(margins, [-1, 1]), walls[:, :1], walls[:, 1:])


class Loads:
    """The response to a body's walls and sources, on its exact modes and their residual modes."""

    def __init__(self, body: Stack, drive: Drive) -> None:
        self._forcing = None
        if not loads_of(body) and drive.initial is None:
            return
        reach = MARGIN * np.sqrt(diffusivities(body).max(axis=0) * (drive.duration + drive.past))
        self._domain = Domain.of(body, bounds_round(body, body.bounds, reach))
        self._forcing = Forcing(AnalyticModes(self._domain.stack, _LOAD_MODES, None), drive)

    def __bool__(self) -> bool:
        return self._forcing is not None

    def values(self, points: Array, times: Array) -> Array:
        """Return the response at points (columns), at these times (rows) since the start."""
        if self._forcing is None:
            return np.zeros((len(times), len(points)))
        local = self._domain.local(points)
        distinct, back = group_rows(local)
        probe = self._forcing.modes.probe(local[distinct], None)
        return np.array([probe.values(state)[back] for state in self._forcing.at(times)])
