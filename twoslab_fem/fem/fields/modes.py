"""The FEM engine's `Modes`."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis, Bulk, Probe, Quadrature
from twoslab_fem.fem.eigen.eigensolve import Eigenpairs
from twoslab_fem.fem.eigen.estimate import is_affordable, relative_errors
from twoslab_fem.fem.eigen.pencil import SolverOptions
from twoslab_fem.fem.fields.fluxes import flux_sampler
from twoslab_fem.fem.fields.kept import Kept
from twoslab_fem.fem.fields.probe import FemProbe
from twoslab_fem.fem.fields.quadrature import FemQuadrature
from twoslab_fem.fem.fields.sampled import Canvas, Canvases
from twoslab_fem.fem.fields.tails import all_tails, respond
from twoslab_fem.fem.mesh.locate import locate
from twoslab_fem.fem.mesh.plan import Plan
from twoslab_fem.fem.operators.weighted import Operators, stack_operators
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import OWN_CELL, Side, precedence
from twoslab_fem.model.stack import Stack
from twoslab_fem.modes import relative_deviation
from twoslab_fem.parallel import Comm, collective, same_everywhere, together, total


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
        comm: Comm = None,
    ) -> None:
        self.body, self.comm = body, comm or operators.comm
        with together(self.comm):
            require_finite("the modes", pairs.values, pairs.vectors)
        self.eigenvalues, self.next_eigenvalue = pairs.values, pairs.next_value
        self.solver = "direct" if pairs.error is None else "iterative"
        self.solver_error = pairs.error
        self.pairs, self._options, self.plan = pairs, options, plan
        self._bulk, self.pieces = operators.properties.bulk, operators.pieces
        self._mesh: Callable[[], Operators] = lambda: operators
        if isinstance(body, Stack) and plan is not None:
            self._mesh = Kept(comm, partial(stack_operators, body, plan, comm), operators).get
            self._canvases = Canvases(body, comm)
        self._errors = np.full(len(self), np.nan)
        self.max_relative_deviation = None
        if exact is not None:
            self._errors = relative_deviation(pairs.values, exact[: len(self)])
            self.max_relative_deviation = float(self._errors.max(initial=0))

    @property
    def operators(self) -> Operators:
        """The discretised body. A stack's is built again if it has been let go. Collective."""
        return self._mesh()

    @collective
    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Return the deviation from the exact roots if there are any, else an estimate."""
        indices = np.arange(len(self))[slice(None) if indices is None else indices]
        if len(new := np.unique(indices[np.isnan(self._errors[indices])])):
            operators, rates = self.operators, self.eigenvalues[new]
            if self.solver_error is not None and not is_affordable(operators):
                self._errors[new] = operators.wave_errors(rates) + self.solver_error * (rates > 0)
            else:
                self._errors[new] = relative_errors(operators, rates, self.pairs.vectors[:, new])
        return self._errors[indices]

    @property
    def bulk(self) -> Bulk:
        return self._bulk

    @property
    def load_shares(self) -> Array:
        return self.response[0]

    @cached_property
    def response(self) -> tuple[Array, Array]:
        """The loads' shares of the modes, and their static tails."""
        return respond(self.operators, self.pairs, self._options)

    @cached_property
    def _tail_vectors(self) -> Array:
        static = self.response[1]
        return all_tails(self.operators, self.pairs.vectors, static, self.tails, self._options)

    def _columns(self, count: int) -> list[Array]:
        """Return the first `count` local vectors: the modes and, if it reaches them, the tails."""
        return [self.pairs.vectors[:, :count], *([self._tail_vectors] if count > len(self) else [])]

    def _vector(self, coefficients: Array) -> Array:
        modes, *tails = self._columns(len(coefficients))
        vector = modes @ coefficients[: len(self)]
        return vector + tails[0] @ coefficients[len(self) :] if tails else vector

    def probe(self, points: Any, side: Side) -> Probe:
        with together(self.comm):
            points, ranks = in_dimension(points, self.body.dimension), precedence(self.body, side)
        same_everywhere(self.comm, "points", points)
        return FemProbe(
            self.operators, self._columns, self._vector, points, ranks, side is OWN_CELL
        )

    def fluxes(self, points: Array, side: Side) -> Array:
        sampler = flux_sampler(self.operators, self.body, points, side)
        parts = self._columns(len(self) + len(self.tails))
        return total(self.comm, np.hstack([sampler @ part for part in parts]))

    def materials(self, points: Array) -> Array:
        operators = self.operators
        material = operators.properties.material
        points = operators.snapped(points, precedence(self.body, None))
        found = locate(operators.cells, points, material, strict=False)
        places = np.zeros(len(points), int)
        places[found.rows] = material[found.cells] + 1
        return total(self.comm, places) - 1

    def material_moments(self) -> Array:
        operators = self.operators
        return total(self.comm, operators.material_masses() @ self.pairs.vectors)

    def sampled_field(
        self, sample: Callable[[Array], Array], edges: list[Array], degree: int = 1
    ) -> Any:
        canvas = self._canvases.on(Plan(degree, edges)) if self.plan else self._canvas
        return canvas.function(sample(canvas.points))

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas(self.operators.body.mesh, self.operators.degree)

    def quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        return FemQuadrature(self.operators, self.pairs.vectors, self._vector, field, coarse)

    def field(self, coefficients: Array) -> Any:
        return self.operators.function(self._vector(coefficients))
