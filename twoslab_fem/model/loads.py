"""What drives a body, split into fixed shapes that each follow one value in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import UNKNOWN_HISTORY
from twoslab_fem.model.wall import TimeValue


@dataclass(frozen=True, eq=False)
class Load:
    """Walls, sources or side losses that follow one value.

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

    @property
    def varies(self) -> bool:
        """Whether it was given as anything but a number."""
        return not isinstance(self.value, float)


def loads_of(body: Stack | Body) -> list[Load]:
    """List a body's loads. Those with the same value share one.

    A wall's temperature is a load even if it is zero, since the start may have differed from it.
    """
    if isinstance(body, Stack):
        materials, sources = zip(*((la.material, la.source) for la in body.layers), strict=True)
    else:
        materials = tuple(body.materials.values())
        sources = tuple(body.sources.get(tag, 0.0) for tag in body.materials)
    none, unit = np.zeros(len(materials)), np.eye(len(materials))
    parts = []
    for source, place in zip(sources, unit, strict=True):
        if source != 0:
            value, size = (1.0, source) if isinstance(source, float) else (source, 1.0)
            parts.append(Load("the sources", value, False, (), size * place))
    for key, wall in body.walls.items():
        name = f"wall {key if isinstance(body, Stack) else body.wall_label(key)}"
        if wall.conductance or wall.emissivity:
            parts.append(Load(name, wall.temperature or wall.ambient or 0.0, True, (key,), none))
        if wall.flux:
            parts.append(Load(name, wall.flux, False, (key,), none))
    for material, place, label in zip(materials, unit, body.labels, strict=True):
        if material.loss_coefficient:
            heat = material.loss_coefficient * place
            parts.append(Load(f"the ambient of {label}", material.ambient or 0.0, True, (), heat))
    groups: list[list[Load]] = []
    for part in parts:
        if (group := next((g for g in groups if _shared(g[0], part, body)), None)) is None:
            groups.append(group := [])
        group.append(part)
    return [
        Load(
            *(first.name, first.value, first.is_temperature),
            first.walls + tuple(key for part in rest for key in part.walls),
            sum((part.sources for part in rest), first.sources),
        )
        for first, *rest in groups
    ]


def _shared(first: Load, second: Load, body: Stack | Body) -> bool:
    """The two ends of a rod never meet, so each can be switched on by itself."""
    apart = body.dimension == 1 and first.walls and second.walls
    alike = (first.value, first.is_temperature) == (second.value, second.is_temperature)
    return alike and not apart and first.value != UNKNOWN_HISTORY
