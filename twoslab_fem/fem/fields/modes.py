"""The FEM engine's `Modes`."""

from functools import cached_property
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis, Bulk, Probe, Quadrature
from twoslab_fem.fem.eigen.eigensolve import Eigenpairs
from twoslab_fem.fem.eigen.estimate import relative_errors
from twoslab_fem.fem.eigen.pencil import SolverOptions
from twoslab_fem.fem.fields.probe import FemProbe
from twoslab_fem.fem.fields.quadrature import FemQuadrature
from twoslab_fem.fem.fields.tails import respond
from twoslab_fem.fem.mesh.locate import locate
from twoslab_fem.fem.mesh.plan import Plan
from twoslab_fem.fem.operators.weighted import Operators
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import Side, precedence
from twoslab_fem.model.stack import Stack
from twoslab_fem.modes import relative_deviation
from twoslab_fem.parallel import same_everywhere, together, total


class FemModes(Basis):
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
        self.body, self.comm = body, operators.comm
        self.eigenvalues, self.next_eigenvalue = pairs.values, pairs.next_value
        self.operators, self.pairs, self._options, self.plan = operators, pairs, options, plan
        self._errors = np.full(len(self), np.nan)
        self.max_relative_deviation = None
        if exact is not None:
            self._errors = relative_deviation(pairs.values, exact[: len(self)])
            self.max_relative_deviation = float(self._errors.max(initial=0))

    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Return the deviation from the exact roots if there are any, else an estimate."""
        indices = np.arange(len(self))[slice(None) if indices is None else indices]
        if len(new := np.unique(indices[np.isnan(self._errors[indices])])):
            vectors = self.pairs.vectors[:, new]
            self._errors[new] = relative_errors(self.operators, self.eigenvalues[new], vectors)
        return self._errors[indices]

    @property
    def bulk(self) -> Bulk:
        return self.operators.properties.bulk

    @property
    def load_shares(self) -> Array:
        return self._response[0]

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        return respond(self.operators, self.pairs, self._options)

    def _columns(self, count: int) -> list[Array]:
        """Return the first `count` local vectors: the modes and, if it reaches them, the tails."""
        return [self.pairs.vectors[:, :count], *([self._response[1]] if count > len(self) else [])]

    def _vector(self, coefficients: Array) -> Array:
        modes, *tails = self._columns(len(coefficients))
        vector = modes @ coefficients[: len(self)]
        return vector + tails[0] @ coefficients[len(self) :] if tails else vector

    def probe(self, points: Any, side: Side) -> Probe:
        with together(self.comm):
            points, ranks = in_dimension(points, self.body.dimension), precedence(self.body, side)
        same_everywhere(self.comm, "points", points)
        return FemProbe(self.operators, self._columns, self._vector, points, ranks)

    def materials(self, points: Array) -> Array:
        material = self.operators.properties.material
        found = locate(self.operators.cells, points, material, strict=False)
        places = np.zeros(len(points), int)
        places[found.rows] = material[found.cells] + 1
        return total(self.comm, places) - 1

    def quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        return FemQuadrature(self.operators, self.pairs.vectors, self._vector, field, coarse)

    def field(self, coefficients: Array) -> Any:
        return self.operators.function(self._vector(coefficients))
