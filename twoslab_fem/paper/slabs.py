"""The bodies that the paper treats."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.freezing import nonlinear_terms
from twoslab_fem.errors import InputError
from twoslab_fem.model.stack import Stack


def two_slabs(stack: Stack) -> tuple[Array, Array, Array]:
    """Return the thicknesses, conductivities and diffusivities of slab b (left) and slab a."""
    if (
        not isinstance(stack, Stack)
        or (len(stack.layers), stack.dimension) != (2, 1)
        or any(wall.conductance or wall.flux for wall in stack.walls.values())
        or any(layer.contact_resistance or layer.source for layer in stack.layers)
        or any(layer.material.loss_coefficient for layer in stack.layers)
        or stack.shape != "slab"
        or nonlinear_terms(stack)
    ):
        raise InputError(
            "the paper treats two insulated slabs in 1D, in perfect contact, with no source and "
            "constant properties"
        )
    conductivity = np.ravel([np.ravel(layer.material.conductivity) for layer in stack.layers])
    capacity = np.array([layer.material.capacity for layer in stack.layers])
    return np.diff(stack.edges), conductivity, conductivity / capacity
