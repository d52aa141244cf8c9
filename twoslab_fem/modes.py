"""The seam between the two engines and the projection."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import finite_array, is_function
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm, together, total

REPEAT_GAP = 1e-7
"""Eigenvalues closer than this, relatively, count as one repeated eigenvalue."""


@dataclass(frozen=True, eq=False)
class Bulk:
    """A body's bounding box, its size, and the range of its properties.

    `diffusivities` holds the largest in each material.
    """

    bounds: Array
    volume: float
    heat_capacity: float
    least_capacity: float
    most_capacity: float
    most_conductivity: float
    diffusivities: Array


class Probe(ABC):
    """Modes at fixed points. Each point is evaluated by one rank.

    Columns past the last mode are the loads' tails: the part of each load's steady response
    that the modes leave out.
    """

    comm: Comm
    size: int

    @abstractmethod
    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        """Return this rank's point numbers and their values, in blocks. The call is collective."""

    @abstractmethod
    def capacity(self) -> Array:
        """Return ρc at every point. Collective."""

    def values(self, coefficients: Array) -> Array:
        """Sum the columns with these coefficients, at every point. Collective."""
        values = np.zeros(self.size)
        for rows, block in self.blocks(len(coefficients)):
            values[rows] = block @ coefficients
        return total(self.comm, values)

    def matrix(self, columns: int) -> Array:
        """Return the first columns at every point. Collective."""
        matrix = np.zeros((self.size, columns))
        for rows, block in self.blocks(columns):
            matrix[rows] = block
        return total(self.comm, matrix)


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
        """Return a sum of modes and tails at the points. Collective."""

    def evaluate(self, field: Any) -> Array:
        """Return a `Function`, or a callable of x with shape (3, n), at the points. Collective."""
        if is_function(field):
            return self.evaluate_function(field)
        if not callable(field):
            raise InputError(f"expected a Function or a callable of x, not {type(field).__name__}")
        with together(self.comm):
            given = field(self.points) if self.weights.size else 0.0
            values = finite_array("the values of the callable", given)
            if values.shape not in [(), self.weights.shape]:
                raise InputError(
                    f"the callable returned the shape {values.shape} for x of shape "
                    f"{self.points.shape}: return one value per column, using x[0], x[1], x[2]"
                )
        return np.broadcast_to(values, self.weights.shape)

    def evaluate_function(self, function: Any) -> Array:
        """Return a DOLFINx `Function` at the points. Collective."""
        raise InputError("the analytic engine takes no DOLFINx Function: use engine='fem'")

    def norm(self, values: Array) -> float:
        """Return (∫ ρc f²)^½ from f at the points. Collective."""
        return self.comm.allreduce(float(self.weights * self.capacity @ values**2)) ** 0.5


@runtime_checkable
class Modes(Protocol):
    """A body's slowest modes, orthonormal in the product ∫ ρc u v, from either engine.

    Attributes:
        engine: "fem" or "analytic".
        body: The `Stack` or `Body`.
        eigenvalues: The decay rates, ascending, repeats included.
        next_eigenvalue: The first rate left out; infinite if the mesh has no further mode.
        max_relative_deviation: Of FEM eigenvalues from the exact roots, where those exist.
    """

    engine: str
    body: Stack | Body
    eigenvalues: Array
    next_eigenvalue: float
    max_relative_deviation: float | None
    _comm: Comm

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def sample(self, points: Any, *, side: Side = None) -> Array:
        """Return the modes at points, one row per point and one column per mode. Collective."""
        return self._probe(points, side).matrix(len(self))

    def project(self, field: Any) -> Array:
        """Return ∫ ρc f φ for each mode φ, for a `Function` or a callable f. Collective."""
        rule = self._quadrature(field)
        return rule.moments(rule.capacity * rule.evaluate(field))

    def expand(self, coefficients: Any) -> Any:
        """Sum the first modes: a `Function` on the FEM engine, else a callable. Collective."""
        with together(self._comm):
            coefficients = finite_array("coefficients", coefficients)
            if coefficients.ndim != 1 or len(coefficients) > len(self):
                raise InputError(f"coefficients must be a flat list of at most {len(self)} numbers")
        return self._field(coefficients)

    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Estimate the relative error of all eigenvalues, or of those indexed. Collective."""

    # The rest serves the projection, and is not part of the public interface.

    @property
    def _bulk(self) -> Bulk:
        """The body's size and the range of its properties. Collective."""

    @property
    def _load_shares(self) -> Array:
        """The rate at which each load (row) feeds each mode (column). Collective."""

    def _probe(self, points: Any, side: Side) -> Probe:
        """Locate points in the body, or refuse them. Collective."""

    def _materials(self, points: Array) -> Array:
        """Return the place of each point's material in the body's list; −1 outside. Collective."""

    def _quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        """Return a rule fit for `field`. A coarse one serves to check it. Collective."""

    def _field(self, coefficients: Array) -> Any:
        """Sum modes and tails. Collective."""


def repeats_previous(eigenvalues: Array) -> Array:
    """Mark each eigenvalue that repeats the one before it."""
    return np.concatenate([[False], eigenvalues[1:] <= eigenvalues[:-1] * (1 + REPEAT_GAP)])


def count_up_to(eigenvalues: Array, rate: float) -> int:
    """Count the eigenvalues up to `rate`, without splitting a repeated one."""
    count = int(np.searchsorted(eigenvalues, rate * (1 + REPEAT_GAP), side="right"))
    repeats = repeats_previous(eigenvalues)
    while count < len(eigenvalues) and repeats[count]:
        count += 1
    return count


def relative_deviation(values: Array, exact: Array) -> Array:
    """Return |values − exact| / exact, which is zero where both are zero."""
    return np.abs(values - exact) / np.where(exact > 0, exact, np.where(values > 0, values, 1.0))
