"""Layered rods, plates and blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from itertools import chain

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import (
    finite,
    is_function,
    non_negative,
    one_of,
    or_unknown,
    positive,
    settle,
)
from twoslab_fem.model.material import Material, check_axes, conductivity_tensor
from twoslab_fem.model.shape import POWERS, check_shape
from twoslab_fem.model.wall import TimeValue, Wall, checked_walls, time_value

WALL_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))
"""The walls at the low and the high end of x, y and z."""


@dataclass(frozen=True)
class Layer:
    """One slab of a `Stack`.

    Args:
        thickness: Its size along x.
        material: What it is made of.
        contact_resistance: Temperature jump per heat flux, to the next layer.
        source: Heat made per volume and time. It may vary, like a wall's values.
        name: Used in plots and messages, and to choose a side of a contact.
        loss_coefficient: Sets that of the material, for this layer.
        ambient: Likewise.
    """

    thickness: float
    material: Material
    _: KW_ONLY
    contact_resistance: float = 0.0
    source: TimeValue = 0.0
    name: str | None = None
    loss_coefficient: InitVar[float | None] = None
    ambient: InitVar[TimeValue | None] = None

    def __post_init__(self, loss_coefficient: float | None, ambient: TimeValue | None) -> None:
        resistance = or_unknown(non_negative, "contact_resistance", self.contact_resistance)
        settle(self, thickness=or_unknown(positive, "thickness", self.thickness))
        settle(self, contact_resistance=resistance, source=time_value("source", self.source))
        if not isinstance(self.material, Material):
            raise InputError(f"material must be a Material, not {self.material!r}")
        if loss_coefficient is not None:
            settle(self, material=replace(self.material, loss_coefficient=loss_coefficient))
        if ambient is not None:
            settle(self, material=replace(self.material, ambient=ambient))
        if any(map(is_function, vars(self.material).values())):
            raise InputError("a layer's properties are constant: for a Function, use a Body")
        if not isinstance(self.name, str | None):
            raise InputError(f"name must be text, not {self.name!r}")


@dataclass(frozen=True)
class Stack:
    """Layers from left to right along x. Either engine takes it.

    Args:
        layers: The layers.
        origin: x of the left wall.
        width: Makes a plate, 0 < y < width.
        height: With `width`, makes a block, 0 < z < height.
        walls: Conditions by name: left and right (x), bottom and top (y), front and back (z).
            A wall not given is insulated.
        shape: "slab", "cylinder" or "sphere". In the last two x is the radius, `origin` the inner
            one, and a cylinder's `width` its length.
        temperature_unit: "celsius" or "kelvin". A wall's emissivity needs it. With it, a run
            needs every ambient, and refuses temperatures below absolute zero.
    """

    layers: Sequence[Layer]
    _: KW_ONLY
    origin: float = 0.0
    width: float | None = None
    height: float | None = None
    walls: Mapping[str, Wall] = field(default_factory=dict)
    shape: str = "slab"
    temperature_unit: str | None = None

    def __post_init__(self) -> None:
        layers = tuple(self.layers)
        if not layers or not all(isinstance(layer, Layer) for layer in layers):
            raise InputError("a stack needs a list of one or more Layer")
        if layers[-1].contact_resistance:
            raise InputError(
                "the last layer has a contact_resistance but no next layer: "
                "put it on the layer to the left of the contact"
            )
        if self.height is not None and self.width is None:
            raise InputError("height needs a width: a plate has a width, a block has both")
        settle(self, layers=layers, origin=finite("origin", self.origin))
        settle(self, walls=checked_walls(self.walls, self.temperature_unit))
        for name in ("width", "height"):
            if getattr(self, name) is not None:
                settle(self, **{name: positive(name, getattr(self, name))})
        for name in self.walls:
            one_of("wall", name, chain(*WALL_NAMES[: self.dimension]))
        check_shape(self.shape, self.dimension, self.origin)
        if POWERS[self.shape] and self.origin == 0 and "left" in self.walls:
            raise InputError(
                f"a solid {self.shape} has no wall at its centre: remove the left wall, "
                "or give the inner radius as the origin"
            )
        for layer in layers:
            check_axes(layer.material, self.dimension)
        if np.diff(self.edges).min() <= 1e-11 * np.abs(self.edges).max():
            raise InputError(
                "a layer's thickness is lost in the rounding of x: "
                "move the origin nearer, or give that layer as a contact_resistance"
            )

    @property
    def dimension(self) -> int:
        """1 for a rod, 2 for a plate, 3 for a block."""
        return 1 + (self.width is not None) + (self.height is not None)

    @property
    def edges(self) -> Array:
        """x of the left wall, of each interface, and of the right wall."""
        return self.origin + np.cumsum([0.0] + [layer.thickness for layer in self.layers])

    @property
    def bounds(self) -> Array:
        """The lowest and the highest coordinate, one row per axis."""
        sides = [[0.0, size] for size in (self.width, self.height) if size is not None]
        return np.array([self.edges[[0, -1]], *sides])

    @property
    def labels(self) -> list[str]:
        """Each layer's name, or its number counted from 1."""
        return [layer.name or str(n) for n, layer in enumerate(self.layers, start=1)]


def wall_of(stack: Stack, name: str) -> Wall:
    """Return a wall's condition. One that was not given is insulated."""
    return stack.walls.get(name, Wall())


def conductivity_tensors(stack: Stack) -> Array:
    """Return K of each layer: [layer, axis, axis]."""
    return np.array(
        [conductivity_tensor(layer.material, stack.dimension) for layer in stack.layers]
    )


def conductivities(stack: Stack) -> Array:
    """Return K of each layer (row) along each axis."""
    return np.einsum("lii->li", conductivity_tensors(stack))


def capacities(stack: Stack) -> Array:
    """Return ρc of each layer."""
    return np.array([layer.material.capacity for layer in stack.layers])


def diffusivities(stack: Stack) -> Array:
    """Return K / ρc of each layer (row) along each axis."""
    return conductivities(stack) / capacities(stack)[:, None]


def phase_volume(stack: Stack) -> float:
    """Return ∫ (det K / ρc^d)^−½ over the layers, which sets the number of modes below a rate."""
    speeds = np.linalg.det(conductivity_tensors(stack) / capacities(stack)[:, None, None]) ** 0.5
    return np.prod(stack.bounds[1:, 1]) * np.sum(np.diff(stack.edges) / speeds)
