"""What drives a body, split into fixed shapes that each follow one value in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.material import Material
from twoslab_fem.model.shape import POWERS, area, shell_volume
from twoslab_fem.model.stack import WALL_NAMES, Stack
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
    materials = materials_of(body)
    if isinstance(body, Stack):
        sources = [layer.source for layer in body.layers]
    else:
        sources = [body.sources.get(tag, 0.0) for tag in body.materials]
    none = np.zeros(len(materials))
    parts = []
    for place, source in enumerate(sources):
        if source != 0:
            value, size = (1.0, source) if isinstance(source, float) else (source, 1.0)
            parts.append(
                Load("the sources", value, False, (), size * np.eye(1, len(none), place)[0])
            )
    for key, wall in body.walls.items():
        name = _wall_name(body, key)
        if wall.conductance or wall.emissivity:
            parts.append(Load(name, wall.temperature or wall.ambient or 0.0, True, (key,), none))
        if wall.flux:
            parts.append(Load(name, wall.flux, False, (key,), none))
    for place, (material, label) in enumerate(zip(materials, body.labels, strict=True)):
        if material.loss_coefficient:
            heat = material.loss_coefficient * np.eye(1, len(none), place)[0]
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


def stack_heat_gains(stack: Stack, loads: list[Load]) -> Array:
    """Return the heat per time that each load puts in at a value of one, as a row.

    If the stack can lose heat, there is no row.
    """
    is_cooled = any(wall.conductance or wall.open for wall in stack.walls.values())
    if is_cooled or any(material.loss_coefficient for material in materials_of(stack)):
        return np.zeros((0, len(loads)))
    power, edges, widths = POWERS[stack.shape], stack.edges, stack.bounds[1:, 1]
    volumes = shell_volume(power, edges[:-1], np.diff(edges)) * widths.prod()
    areas = dict(zip(WALL_NAMES[0], area(power, edges[[0, -1]]) * widths.prod(), strict=True))
    for names, width in zip(WALL_NAMES[1:], widths, strict=False):
        areas |= dict.fromkeys(names, volumes.sum() / width)
    gains = [load.sources @ volumes + sum(areas[name] for name in load.walls) for load in loads]
    return np.array([gains])


def require_ambients(body: Stack | Body) -> None:
    """Raise if a body has a `temperature_unit`, and loses heat to an ambient that is not given.

    Without a unit a missing ambient is 0, as in the homogeneous Robin condition.
    """
    if body.temperature_unit is None:
        return
    lacking = [
        _wall_name(body, key)
        for key, wall in body.walls.items()
        if (wall.heat_transfer_coefficient or wall.emissivity) and wall.ambient is None
    ]
    lacking += [
        f"material {label}"
        for material, label in zip(materials_of(body), body.labels, strict=True)
        if material.loss_coefficient and material.ambient is None
    ]
    if lacking:
        raise InputError(
            f"{lacking[0]} exchanges heat with its surroundings, but has no ambient: add their "
            f"temperature as ambient, in {body.temperature_unit}"
        )


def materials_of(body: Stack | Body) -> list[Material]:
    """List a body's materials in the order of its labels."""
    if isinstance(body, Stack):
        return [layer.material for layer in body.layers]
    return list(body.materials.values())


def _wall_name(body: Stack | Body, key: Any) -> str:
    return f"wall {key if isinstance(body, Stack) else body.wall_label(key)}"


def _shared(first: Load, second: Load, body: Stack | Body) -> bool:
    """The two ends of a rod never meet, so each can be switched on by itself."""
    apart = body.dimension == 1 and first.walls and second.walls
    alike = (first.value, first.is_temperature) == (second.value, second.is_temperature)
    return alike and not apart and first.value != UNKNOWN_HISTORY
