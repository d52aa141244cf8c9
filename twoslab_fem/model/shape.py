"""Slabs, cylinders and spheres: the weight that x carries when it is a radius."""

from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import one_of

POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}
_FULL_TURN = (1.0, 2 * np.pi, 4 * np.pi)


def area(power: int, radius: Any) -> Any:
    """Return the area of the surface x = `radius`: 1, 2πr or 4πr². It also takes UFL."""
    return _FULL_TURN[power] * radius**power


def shell_volume(power: int, inner: Any, thickness: Any) -> Any:
    """Return the integral of `area` across a layer. Simpson's rule is exact here."""
    ends = area(power, inner) + area(power, inner + thickness)
    return thickness * (ends + 4 * area(power, inner + thickness / 2)) / 6


def check_shape(shape: Any, dimension: int, least_x: float) -> None:
    """Refuse a shape that a body of this dimension, which starts at this x, cannot have."""
    one_of("shape", shape, POWERS)
    if POWERS[shape] and dimension + POWERS[shape] > 3:
        raise InputError(
            f"a {shape} cannot be {dimension}D: x is its radius"
            + (" and y its axis" if shape == "cylinder" else " and its only coordinate")
        )
    if POWERS[shape] and least_x < 0:
        raise InputError(f"x is the radius of a {shape}, and cannot be negative ({least_x:g})")
