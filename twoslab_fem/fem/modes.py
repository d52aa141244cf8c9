"""The FEM engine's `Modes`."""

from functools import cached_property
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.fem.eigensolve import Eigenpairs
from twoslab_fem.fem.estimate import relative_errors
from twoslab_fem.fem.locate import locate
from twoslab_fem.fem.operators import Operators
from twoslab_fem.fem.pencil import SolverOptions
from twoslab_fem.fem.plan import Plan
from twoslab_fem.fem.probe import FemProbe
from twoslab_fem.fem.quadrature import FemQuadrature
from twoslab_fem.fem.tails import respond
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import Side, precedence
from twoslab_fem.model.stack import Stack
from twoslab_fem.modes import Bulk, Modes, Probe, Quadrature, relative_deviation
from twoslab_fem.parallel import same_everywhere, together, total


class FemModes(Modes):
    """Modes as distributed vectors. They hold no PETSc object, so they need no closing."""

    engine = "fem"

    def __init__(
        self,
        body: Stack | Body,
        operators: Operators,
        pairs: Eigenpairs,
        options: SolverOptions,
        plan: Plan | None = None,
        exact: Array | None = None,
    ) -> None:
        self.body, self._comm = body, operators.comm
        self.eigenvalues, self.next_eigenvalue = pairs.values, pairs.next_value
        self._operators, self._pairs, self._options, self._plan = operators, pairs, options, plan
        self._errors = np.full(len(self), np.nan)
        self.max_relative_deviation = None
        if exact is not None:
            self._errors = relative_deviation(pairs.values, exact[: len(self)])
            self.max_relative_deviation = float(self._errors.max(initial=0))

    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Return the deviation from the exact roots if there are any, else an estimate."""
        indices = np.arange(len(self))[slice(None) if indices is None else indices]
        if len(new := np.unique(indices[np.isnan(self._errors[indices])])):
            vectors = self._pairs.vectors[:, new]
            self._errors[new] = relative_errors(self._operators, self.eigenvalues[new], vectors)
        return self._errors[indices]

    @property
    def _bulk(self) -> Bulk:
        return self._operators.properties.bulk

    @property
    def _load_shares(self) -> Array:
        return self._response[0]

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        return respond(self._operators, self._pairs, self._options)

    def _columns(self, count: int) -> list[Array]:
        """Return the first `count` local vectors: the modes and, if it reaches them, the tails."""
        return [self._pairs.vectors[:, :count], *([self._response[1]] if count > len(self) else [])]

    def _vector(self, coefficients: Array) -> Array:
        modes, *tails = self._columns(len(coefficients))
        vector = modes @ coefficients[: len(self)]
        return vector + tails[0] @ coefficients[len(self) :] if tails else vector

    def _probe(self, points: Any, side: Side) -> Probe:
        with together(self._comm):
            points, ranks = in_dimension(points, self.body.dimension), precedence(self.body, side)
        same_everywhere(self._comm, "points", points)
        return FemProbe(self._operators, self._columns, self._vector, points, ranks)

    def _materials(self, points: Array) -> Array:
        material = self._operators.properties.material
        found = locate(self._operators.cells, points, material, strict=False)
        places = np.zeros(len(points), int)
        places[found.rows] = material[found.cells] + 1
        return total(self._comm, places) - 1

    def _quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        return FemQuadrature(self._operators, self._pairs.vectors, self._vector, field, coarse)

    def _field(self, coefficients: Array) -> Any:
        return self._operators.function(self._vector(coefficients))
