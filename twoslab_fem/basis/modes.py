"""The public `Modes`, and how repeated eigenvalues are told."""

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.model.body import Body
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack

REPEAT_GAP = 1e-7
"""Eigenvalues closer than this, relatively, count as one repeated eigenvalue."""


@runtime_checkable
class Modes(Protocol):
    """A body's slowest modes, orthonormal in the product ∫ ρc u v, from either engine.

    Attributes:
        engine: "fem" or "analytic".
        body: The `Stack` or `Body`.
        eigenvalues: The decay rates, ascending, repeats included.
        next_eigenvalue: The first rate left out; infinite if the mesh has no further mode.
        max_relative_deviation: Of FEM eigenvalues from the exact roots, where those exist.
        solver: "direct" or "iterative"; None for exact roots.
        solver_error: The largest relative error that the iterative solver left in a rate, beside
            the mesh's own; None for any other.
    """

    engine: str
    body: Stack | Body
    eigenvalues: Array
    next_eigenvalue: float
    max_relative_deviation: float | None
    solver: str | None = None
    solver_error: float | None = None

    def __len__(self) -> int:
        """Return the number of modes."""

    def sample(self, points: Any, *, side: Side = None) -> Array:
        """Return the modes at points, one row per point and one column per mode. Collective."""

    def project(self, field: Any) -> Array:
        """Return ∫ ρc f φ for each mode φ, for a `Function` or a callable f. Collective."""

    def expand(self, coefficients: Any) -> Any:
        """Sum the first modes: a `Function` on the FEM engine, else a callable. Collective."""

    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Estimate the relative error of all eigenvalues, or of those indexed. Collective."""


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


def weyl_count(phase_volume: Any, dimension: int, rate: Any) -> Any:
    """Return about how many modes lie below a rate, in a body of this phase volume."""
    ball = np.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    return ball * phase_volume * (rate / (4 * np.pi**2)) ** (dimension / 2)
