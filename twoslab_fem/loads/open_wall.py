"""An open last wall: the last layer is continued further than heat can go in the run."""

from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.loads.reach import REACH, diffusion_lengths
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.stack import Stack, conductivities

# A steady state that fades by side loss is followed for so many of its own lengths, (K/q)^½.
_STEADY_MARGIN = 12.0
# A profile is continued by so many points, which tell the first modes apart.
_ADDED = 200


def has_open_end(body: Any) -> bool:
    """Tell whether a body is a rod or round, and its last wall is the only open one."""
    if not isinstance(body, Stack) or (body.dimension > 1 and body.shape == "slab"):
        return False
    return [name for name, wall in body.walls.items() if wall.open] == ["right"]


def continued(body: Any, drive: Drive, points: Array | None = None) -> Any:
    """Return a body with an open end as a longer one that is insulated there; and others as given.

    The margin is measured from the wall, or from the furthest of the sensors' `points`.
    """
    if not has_open_end(body):
        return body
    *inner, last = body.layers
    material = last.material
    margin = REACH * diffusion_lengths(body, drive)[-1]
    if material.loss_coefficient and drive.begins_steady:
        conductivity = conductivities(body)[-1, 0]
        margin = max(margin, _STEADY_MARGIN * np.sqrt(conductivity / material.loss_coefficient))
    beyond = 0.0 if points is None else max(points[:, 0].max() - body.edges[-1], 0.0)
    longer = replace(last, thickness=float(last.thickness + beyond + margin))
    walls = {name: wall for name, wall in body.walls.items() if not wall.open}
    return replace(body, layers=[*inner, longer], walls=walls)


def continued_profile(readings: Readings, longer: Any) -> Readings:
    """Continue readings at one time to the end of a longer body, at their outermost values."""
    points = readings.points
    places, end = np.unique(points[:, 0]), longer.edges[-1]
    is_outermost = points[:, 0] == places[-1]
    # The new points begin as close together as the last two, so that a spline does not overshoot.
    step = min(np.diff(places[-2:]).min(initial=np.inf), (end - places[-1]) / _ADDED)
    more = np.tile(points[is_outermost], (_ADDED, 1))
    offsets = step * np.arange(1, _ADDED + 1)
    offsets += (end - places[-1] - offsets[-1]) * np.linspace(0, 1, _ADDED) ** 2
    more[:, 0] += offsets.repeat(np.count_nonzero(is_outermost))
    values = np.r_[readings.values, np.tile(readings.values[is_outermost], _ADDED)]
    return Readings(np.vstack([points, more]), values)
