"""The linear body that stands for a nonlinear one: each table, and all radiation, at a mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import finite
from twoslab_fem.model.loads import materials_of
from twoslab_fem.model.material import Material, property_at, tables_of
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import ABSOLUTE_ZERO, STEFAN_BOLTZMANN, Wall, require_above_zero

Means = dict[tuple[str, int], float]
"""By kind and place in the body: a "conductivity", a "capacity", or the h of a radiating "wall"."""
# Radiation is linearised no nearer to absolute zero than this, so that a wall keeps some cooling.
_COLDEST = 1.0
NOMINAL = 300.0
"""A temperature that can be, in either unit."""


def nonlinear_terms(body: Any) -> list[tuple[str, int]]:
    """Return the kind and the place of each coefficient that changes with temperature."""
    if not isinstance(body, Stack | Body):
        return []
    terms = [
        (kind, place)
        for place, material in enumerate(materials_of(body))
        for kind in ("conductivity", "capacity")
        if tables_of(material, kind)
    ]
    return terms + [("wall", n) for n, wall in enumerate(body.walls.values()) if wall.emissivity]


def refuse_nonlinear(body: Any, remedy: str) -> None:
    """Raise if a body has a table or radiates."""
    if terms := nonlinear_terms(body):
        kind, place = terms[0]
        cause = "a wall radiates"
        if kind != "wall":
            cause = f"the {kind} of material {body.labels[place]} changes with temperature"
        raise InputError(f"{cause}, so the body is not linear: {remedy}")


def radiative_coefficient(body: Stack | Body, place: int, wall: Any, ambient: Any) -> Any:
    """Return h = ε σ (T² + Tₐ²)(T + Tₐ), which passes the same heat as a wall's radiation."""
    zero = ABSOLUTE_ZERO[str(body.temperature_unit)]
    near, far = (np.maximum(temperature - zero, _COLDEST) for temperature in (wall, ambient))
    emissivity = list(body.walls.values())[place].emissivity or 0.0
    return emissivity * STEFAN_BOLTZMANN * (near**2 + far**2) * (near + far)


def means_at(
    body: Stack | Body, temperatures: Any, ambients: Mapping[int, float] | None = None
) -> Means:
    """Average over some temperatures. A wall's ambient is as warm, unless its place is given."""
    means, materials = {}, materials_of(body)
    for kind, place in nonlinear_terms(body):
        if kind == "wall":
            ambient = (ambients or {}).get(place, temperatures)
            values = radiative_coefficient(body, place, temperatures, ambient)
        else:
            values = property_at(materials[place], kind, temperatures)
        means[kind, place] = float(np.mean(values))
    return means


def frozen_at(body: Stack | Body, temperature: float | None) -> Stack | Body:
    """Return the body linearised about a temperature, if one is given. Collective on a mesh."""
    if temperature is None:
        return body
    temperature = finite("temperature", temperature)
    if not nonlinear_terms(body):
        return body
    require_above_zero(body, "the temperature", temperature)
    return frozen(body, means_at(body, temperature))


def frozen_anywhere(body: Stack | Body) -> Stack | Body:
    """Return a linear body of the same shape, to check options or to find points in."""
    return frozen_at(body, NOMINAL)


def frozen(body: Stack | Body, means: Means) -> Stack | Body:
    """Return the linear body with these coefficients. Collective on a mesh."""
    materials = materials_of(body)
    walls: dict[Any, Wall] = dict(body.walls.items())
    for place, old in enumerate(materials):
        if tables_of(old):
            materials[place] = Material(
                means.get(("conductivity", place), old.conductivity),
                volumetric_heat_capacity=means.get(("capacity", place)) or old.capacity,
                loss_coefficient=old.loss_coefficient,
                ambient=old.ambient,
            )
    for place, (key, wall) in enumerate(body.walls.items()):
        if wall.emissivity:
            coefficient = wall.conductance + means["wall", place]
            walls[key] = replace(wall, heat_transfer_coefficient=coefficient, emissivity=None)
    if isinstance(body, Stack):
        layers = [
            replace(old, material=new) for old, new in zip(body.layers, materials, strict=True)
        ]
        return replace(body, layers=layers, walls=walls)
    return replace(body, materials=dict(zip(body.materials, materials, strict=True)), walls=walls)
