"""The one-dimensional problem to which every axis of a separable body reduces."""

from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array


@dataclass(frozen=True, eq=False)
class Line:
    """−(K u')' + q u = λ C u on layers, with contacts between them and a wall at each end.

    The loss q = `lateral` @ μ² comes from the squared wavenumbers μ² of the other axes.

    Attributes:
        thickness: Of each layer.
        conductivity: K along the line.
        capacity: C.
        lateral: K across the line, one row per layer and one column per other axis.
        resistance: From each layer to the next.
        left: The conductance of the wall at the start: 0 if insulated, infinite if held.
        right: The same at the end.
    """

    thickness: Array
    conductivity: Array
    capacity: Array
    lateral: Array
    resistance: Array
    left: float
    right: float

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
        """Whether no heat leaves through either end."""
        return self.left == 0 and self.right == 0
