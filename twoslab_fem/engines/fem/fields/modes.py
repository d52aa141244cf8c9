"""The FEM engine's `Modes`."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis, Bulk
from twoslab_fem.basis.modes import relative_deviation
from twoslab_fem.basis.probe import Probe
from twoslab_fem.basis.quadrature import Quadrature
from twoslab_fem.basis.residual import Known, ResidualModes
from twoslab_fem.engines.analytic.residual.cells import absolute_edges, cells_for
from twoslab_fem.engines.analytic.residual.layers import (
    LayerResidualModes,
    layer_residual_modes,
)
from twoslab_fem.engines.analytic.separation import separable_kin, separate, separates
from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs
from twoslab_fem.engines.fem.eigen.estimate import is_affordable, relative_errors
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.fields.fluxes import flux_sampler
from twoslab_fem.engines.fem.fields.kept import Kept
from twoslab_fem.engines.fem.fields.probe import FemProbe
from twoslab_fem.engines.fem.fields.quadrature import FemQuadrature
from twoslab_fem.engines.fem.fields.residual import (
    MeshResidualModes,
    decoupled,
    mesh_residual_modes,
    shares_of,
)
from twoslab_fem.engines.fem.fields.sampled import Canvas, Canvases, with_skins
from twoslab_fem.engines.fem.mesh.locate import locate
from twoslab_fem.engines.fem.mesh.plan import Plan, refined
from twoslab_fem.engines.fem.operators.functions import scalar_function
from twoslab_fem.engines.fem.operators.nodes import Nodes
from twoslab_fem.engines.fem.operators.weighted import Operators, stack_operators
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.sides import OWN_CELL, Side, precedence
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm, collective, together, total

# By dimension, layers that do not separate are refined up to so many nodes, which take seconds.
_MOST_SOLVED = {2: 40_000, 3: 30_000}


class FemModes(Basis):
    """Modes as distributed vectors. They hold no PETSc object, so they need no closing."""

    engine = "fem"
    _graded: tuple[Known | None, Any] = None, None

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
            self._mesh = self._kept(plan, operators).get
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

    def decay_error(self, state: Array) -> float:
        if not isinstance(self.body, Body) or not state.any() or not is_affordable(self.operators):
            return np.inf
        state = state / np.linalg.norm(state)
        decay = state * np.append(self.eigenvalues, self.residual.rates)
        rayleigh_quotient = np.array([state @ decay])
        vectors = self._vector(state)[:, None]
        decays = self._vector(decay)[:, None]
        return float(relative_errors(self.operators, rayleigh_quotient, vectors, decays)[0])

    @property
    def bulk(self) -> Bulk:
        return self._bulk

    @cached_property
    def load_shares(self) -> Array:
        return shares_of(self.operators, self.pairs, *self.operators.load_vectors())

    def residual_modes(self, known: Known) -> ResidualModes:
        """Take them from the separated layers if there are any, and else from this mesh."""
        if separates(self.body):
            return layer_residual_modes(self, separate(self.body), known)
        residual, self.load_shares = mesh_residual_modes(
            self.operators, self.pairs, self._options, known
        )
        return residual

    def with_residual_modes(self, known: Known) -> Basis:
        """Layers that do not separate first move to a mesh that is graded towards their skins."""
        if self.plain is not None:
            return self.plain.with_residual_modes(known)
        if (
            isinstance(self.body, Body)
            or separates(self.body)
            or not (loads_of(self.body) or known.count)
        ):
            return super().with_residual_modes(known)
        if not known.is_like(self._graded[0]):
            is_reusable = known.field is None and not known.sources
            self._graded = known if is_reusable else None, self.graded(known)
        extended = Basis.with_residual_modes(self._graded[1], known)
        extended.plain = self
        return extended

    def graded(self, known: Known) -> "FemModes":
        """Return the modes of layers on a mesh that is refined towards the skins. Collective."""
        if not isinstance(self.body, Stack) or self.plan is None:
            return self
        axes = cells_for(self, separate(separable_kin(self.body)), known)[0].axes
        edges = absolute_edges(axes, self.bulk.bounds[:, 0])
        other = copy.copy(self)
        other.plan = refined(self.plan, edges, _MOST_SOLVED[self.body.dimension])
        other._graded = None, None
        if other.plan is not self.plan:
            other._mesh = self._kept(other.plan).get
            nodes = Nodes(other.operators)
            vectors = nodes.vectors(self.probe(nodes.points, OWN_CELL).matrix(len(self)))
            pairs = replace(self.pairs, vectors=vectors * other.operators.free[:, None])
            other.pairs = decoupled(other.operators, pairs, self._options)
            vars(other).pop("load_shares", None)
        return other

    def _kept(self, plan: Plan, built: Operators | None = None) -> Kept[Operators]:
        assert isinstance(self.body, Stack)
        return Kept(self.comm, partial(stack_operators, self.body, plan, self.comm), built)

    def _columns(self, count: int) -> list[Array]:
        """Return the first `count` local vectors: the modes, and this mesh's residual modes."""
        columns = [self.pairs.vectors[:, :count]]
        if count > len(self) and isinstance(self.residual, MeshResidualModes):
            columns.append(self.residual.vectors)
        return columns

    def _vector(self, coefficients: Array) -> Array:
        modes, *residual = self._columns(len(coefficients))
        vector = modes @ coefficients[: len(self)]
        return vector + residual[0] @ coefficients[len(self) :] if residual else vector

    def probe(self, points: Any, side: Side) -> Probe:
        on_mesh = FemProbe(self.operators, self.body, points, side, self._columns, self._vector)
        return self.residual.probe(on_mesh, on_mesh.points)

    def evaluate_function(self, function: Any, points: Array) -> Array:
        return scalar_function(function, self.body.dimension).at_shared_points(points)

    def fluxes(self, points: Array, side: Side) -> Array:
        sampler = flux_sampler(self.operators, self.body, points, side)
        on_mesh = total(
            self.comm, np.hstack([sampler @ part for part in self._columns(self.width)])
        )
        return self.residual.fluxes(on_mesh, self.probe(points, side), points)

    def materials(self, points: Array) -> Array:
        operators = self.operators
        material = operators.properties.material
        points = operators.snapped(points, precedence(self.body, None))
        located = locate(operators.cells, points, material, strict=False)
        places = np.zeros(len(points), int)
        places[located.rows] = material[located.cells] + 1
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
        return FemQuadrature(self.operators, self.pairs.vectors, field, coarse)

    def field(self, coefficients: Array) -> Any:
        if len(coefficients) <= len(self) or not isinstance(self.residual, LayerResidualModes):
            return self.operators.function(self._vector(coefficients))
        operators = self._skin_mesh.get()
        nodes = Nodes(operators)
        values = self.probe(nodes.points, OWN_CELL).values(coefficients)
        return operators.function(nodes.vectors(values))

    @cached_property
    def _skin_mesh(self) -> Kept[Operators]:
        """The mesh of the modes, refined so that it holds the residual modes of the layers too."""
        assert self.plan is not None
        return self._kept(with_skins(self.plan, self.residual))
