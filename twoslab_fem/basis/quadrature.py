"""Users' fields: their values at points, and their integrals against the modes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite_array, is_function, refuse_expression
from twoslab_fem.parallel import Comm, together


@dataclass(frozen=True)
class Sampled:
    """A field as a collective function of points (rows), which every rank must give alike."""

    sample: Callable[[Array], Array]


def callable_values(field: Any, x: Array, comm: Comm) -> Array:
    """Return a user's callable at points x of the shape (3, n), or refuse it. Collective."""
    refuse_expression("a field", field)
    if not callable(field):
        raise InputError(f"expected a Function or a callable of x, not {type(field).__name__}")
    with together(comm):
        values = finite_array("the values of the callable", field(x) if x.size else 0.0)
        if values.shape not in [(), x.shape[1:]]:
            raise InputError(
                f"the callable returned the shape {values.shape} for x of shape "
                f"{x.shape}: return one value per column, using x[0], x[1], x[2]"
            )
    return np.broadcast_to(values, x.shape[1:])


class Quadrature(ABC):
    """Integration over the body, with this rank's points as the columns of `points`."""

    comm: Comm
    points: Array
    weights: Array
    capacity: Array

    @abstractmethod
    def moments(self, values: Array) -> Array:
        """Return ∫ f φ for each mode φ, from f at the points. Collective."""

    @abstractmethod
    def synthesize(self, coefficients: Array) -> Array:
        """Return a sum of the modes at the points. Collective."""

    def evaluate(self, field: Any) -> Array:
        """Return a `Function`, or a callable of x with shape (3, n), at the points. Collective."""
        if is_function(field):
            return self.evaluate_function(field)
        if isinstance(field, Sampled):
            parts = self.comm.allgather(self.points.T)
            first = sum(map(len, parts[: self.comm.rank]))
            return field.sample(np.concatenate(parts))[first : first + self.points.shape[1]]
        return callable_values(field, self.points, self.comm)

    @abstractmethod
    def evaluate_function(self, function: Any) -> Array:
        """Return a DOLFINx `Function` at the points. Collective."""

    def norm(self, values: Array) -> float:
        """Return (∫ ρc f²)^½ from f at the points. Collective."""
        return self.comm.allreduce(float(self.weights * self.capacity @ values**2)) ** 0.5
