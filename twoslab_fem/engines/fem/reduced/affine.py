"""The forms and the loads of a meshed body, as sums of fixed parts times its coefficients."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.residual import Known
from twoslab_fem.engines.fem.fields.residual import flash_vectors, material_fields
from twoslab_fem.engines.fem.mesh.skins import cell_times
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import Load, loads_of
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.parallel import total

Key = tuple[str, int]
"""The kind of a coefficient, as in `Operators.part`, and its place in the body's list."""


class AffineForms:
    """Collective to build.

    Args:
        operators: Of the body `first`.
        first: A body that the fit tries.
        unknown: The same with its unknowns, which tell the coefficients that may change.
        known: What the trials' residual modes must hold.

    Attributes:
        parts: What each of those adds to a, or to m, in `first`.
        material_masses: As `Operators` gives them.
        capacities: The heat capacity of each material in `first`.
        heat: The heat that each wall or source puts in at a value of one (column).
        held: The values that each holds.
        flashes: A unit of heat at each end that may be flashed.
        materials: A temperature of one in each material, if the start may have jumps.
    """

    def __init__(
        self, operators: Operators, first: Stack | Body, unknown: Stack | Body, known: Known
    ) -> None:
        self.operators = operators
        self._first = {key: value for key, value, _ in _coefficients(first)}
        self.parts = {k: operators.part(*k) for k, _, is_open in _coefficients(unknown) if is_open}
        self.material_masses = operators.material_masses()
        self.capacities = total(operators.comm, self.material_masses.sum(axis=1))
        self._inputs = sorted({key for load in loads_of(first) for key in _inputs(first, load)})
        sources, units = np.eye(len(first.labels)), []
        for kind, place in self._inputs:
            if kind == "wall":
                unit = Load(kind, 1.0, False, (list(operators.body.walls)[place],), 0 * sources[0])
            else:
                unit = Load(kind, 1.0, False, (), sources[place])
            units.append(unit)
        self.heat, self.held = operators.load_vectors(units)
        self.materials = material_fields(operators, list(sources) if known.jumps else [])
        self.flashes = flash_vectors(operators, known)
        self._cell_times: dict[Any, Array] = {}

    def cell_times(self, body: Stack | Body, known: Known) -> Array:
        """Return those of `ResidualModes`, by the most that a material has slowed. Collective."""
        loads = loads_of(body)
        if (key := (len(loads), known.count)) not in self._cell_times:
            self._cell_times[key] = cell_times(self.operators, self._on_mesh(body), known)
        ratios = self.ratios(body)
        places = range(len(body.labels))
        slowing = [
            ratios.get(("capacity", n), 1) / ratios.get(("conductivity", n), 1) for n in places
        ]
        return self._cell_times[key] * max(slowing)

    def _on_mesh(self, body: Stack | Body) -> list[Load]:
        """Return a body's loads, with their walls named by the mesh's tags."""
        tags = dict(zip(body.walls, self.operators.body.walls, strict=True))
        return [
            replace(load, walls=tuple(tags[key] for key in load.walls)) for load in loads_of(body)
        ]

    def ratios(self, body: Stack | Body) -> dict[Key, float]:
        """Return each coefficient that may change, over its first value."""
        return {k: value / self._first[k] for k, value, _ in _coefficients(body) if k in self.parts}

    def mixing(self, body: Stack | Body) -> Array:
        """Return the amount of each column of `heat` and `held` in each load (column)."""
        inputs = [_inputs(body, load) for load in loads_of(body)]
        amounts = [[of_load.get(key, 0.0) for of_load in inputs] for key in self._inputs]
        return np.reshape(amounts, (len(self._inputs), len(inputs)))

    def operators_of(self, body: Stack | Body) -> Operators:
        """Return the first operators, but with the two matrices of another body."""
        other = copy.copy(self.operators)
        other.stiffness, other.mass = other.stiffness.copy(), other.mass.copy()
        entries = {key: part.data for key, part in self.parts.items()}
        forms = combined(other.stiffness.data, other.mass.data, entries, self.ratios(body))
        other.stiffness.data, other.mass.data = forms
        return other


def combined(
    stiffness: Array, mass: Array, parts: Mapping[Key, Array], ratios: Mapping[Key, float]
) -> tuple[Array, Array]:
    """Return a and m, with each part multiplied by its ratio."""
    for key, ratio in ratios.items():
        if key[0] == "capacity":
            mass = mass + (ratio - 1) * parts[key]
        else:
            stiffness = stiffness + (ratio - 1) * parts[key]
    return stiffness, mass


def _coefficients(body: Stack | Body) -> Iterator[tuple[Key, Any, bool]]:
    """Yield each one, its value, and whether that rests on an unknown."""

    def is_open(*numbers: Any) -> bool:
        return any(isinstance(number, Unknown) for number in numbers)

    if isinstance(body, Stack):
        materials = [layer.material for layer in body.layers]
        resistances = [
            layer.contact_resistance for layer in body.layers if layer.contact_resistance
        ]
    else:
        materials = list(body.materials.values())
        resistances = [contact.resistance for contact in body.contacts]
    for n, material in enumerate(materials):
        given = [
            material.diffusivity,
            material.volumetric_heat_capacity,
            material.density,
            material.specific_heat,
        ]
        if material.diffusivity is not None:
            given.append(material.conductivity)
        yield ("conductivity", n), material.conductivity, is_open(material.conductivity)
        yield ("capacity", n), material.capacity, is_open(*given)
        yield ("loss", n), material.loss_coefficient, is_open(material.loss_coefficient)
    for n, wall in enumerate(body.walls.values()):
        yield ("wall", n), wall.conductance, is_open(wall.heat_transfer_coefficient)
    for n, resistance in enumerate(resistances):
        yield ("contact", n), 1 / (resistance or np.inf), is_open(resistance)


def _inputs(body: Stack | Body, load: Load) -> dict[Key, float]:
    """Return the amount of each unit wall value, and of each unit source, in a load."""
    amounts = {("source", n): float(source) for n, source in enumerate(load.sources) if source}
    for n, (name, wall) in enumerate(body.walls.items()):
        if name in load.walls:
            is_ambient = load.is_temperature and wall.temperature is None
            amounts["wall", n] = wall.conductance if is_ambient else 1.0
    return amounts
