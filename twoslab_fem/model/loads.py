"""What drives a body, split into fixed shapes that each follow one value in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import TimeValue


@dataclass(frozen=True, eq=False)
class Load:
    """Walls or sources that follow one value.

    Attributes:
        name: For messages.
        value: The factor on the shape.
        is_temperature: True for held and ambient temperatures; False for heat put in.
        walls: The keys of the walls that have this value.
        sources: The heat per volume and time in each material, at a value of 1.
    """

    name: str
    value: TimeValue
    is_temperature: bool
    walls: tuple[Any, ...]
    sources: Array


def loads_of(body: Stack | Body) -> list[Load]:
    """List a body's non-zero loads. Walls with the same value share one."""
    if isinstance(body, Stack):
        sources = np.array([layer.source for layer in body.layers])
    else:
        sources = np.array([body.sources.get(tag, 0.0) for tag in body.materials])
    values: dict[Any, tuple[Any, bool]] = {}
    for key, wall in body.walls.items():
        outer = wall.ambient if wall.temperature is None else wall.temperature
        value = outer if wall.conductance else wall.flux
        if value is not None and value != 0:
            values[key] = (value, wall.conductance > 0)
    loads = [Load("the sources", 1.0, False, (), sources)] if sources.any() else []
    for key, (value, is_temperature) in values.items():
        walls = tuple(other for other in values if values[other] == values[key])
        if walls[0] == key:
            loads.append(Load(f"wall {key}", value, is_temperature, walls, 0 * sources))
    return loads
