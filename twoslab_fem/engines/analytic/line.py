"""The one-dimensional problem to which every axis of a separable body reduces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.model.shape import area, shell_volume


@dataclass(frozen=True, eq=False)
class Line:
    """−(K u')' + q u = λ C u on layers, with contacts between them and a wall at each end.

    The sink q = `loss` + `lateral` @ μ² has the squared wavenumbers μ² of the other axes. In a
    round body the derivative is (A K u')' / A, for the area A at each radius.

    Attributes:
        thickness: Of each layer.
        conductivity: K along the line.
        capacity: C.
        lateral: K across the line, one row per layer and one column per other axis.
        resistance: From each layer to the next.
        left: The conductance of the wall at the start: 0 if insulated, infinite if held.
        right: The same at the end.
        loss: Each layer's loss coefficient.
        power: Of the radius in the area: 0 for a slab, 1 for a cylinder, 2 for a sphere.
        origin: The inner radius.
    """

    thickness: Array
    conductivity: Array
    capacity: Array
    lateral: Array
    resistance: Array
    left: float
    right: float
    loss: Array | float = 0.0
    power: int = 0
    origin: float = 0.0

    def sink(self, lateral: Array) -> Array:
        """Return q, with one row for each column of squared wavenumbers."""
        return (self.lateral @ lateral).T + self.loss

    @cached_property
    def radii(self) -> Array:
        """The layers' ends, from the origin."""
        return self.origin + self.edges

    @property
    def areas(self) -> Array:
        """Of the layers' ends."""
        return area(self.power, self.radii)

    @property
    def volumes(self) -> Array:
        """Of the layers."""
        return shell_volume(self.power, self.radii[:-1], self.thickness)

    @property
    def edges(self) -> Array:
        """The layers' ends, from 0."""
        return np.concatenate([[0.0], np.cumsum(self.thickness)])

    @property
    def delay(self) -> float:
        """Σ L (C/K)^½: the phase gained across all layers per unit of λ^½."""
        return float(self.thickness @ np.sqrt(self.capacity / self.conductivity))

    @property
    def insulated(self) -> bool:
        """Whether no heat is lost, through an end or a side."""
        return self.left == 0 and self.right == 0 and not np.any(self.loss)
