"""DOLFINx functions for fields that are known at points: exact modes, and starts with edges."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from twoslab_fem.arrays import Array, subdivided
from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import Probe
from twoslab_fem.basis.residual import ResidualModes
from twoslab_fem.engines.analytic.modes import AnalyticModes
from twoslab_fem.engines.analytic.residual.cells import absolute_edges
from twoslab_fem.engines.analytic.residual.layers import LayerResidualModes
from twoslab_fem.engines.fem.fields.kept import Kept
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.layered import mesh_stack
from twoslab_fem.engines.fem.mesh.plan import Plan, plan_mesh, refined
from twoslab_fem.engines.fem.operators.functions import scalar_function
from twoslab_fem.engines.fem.operators.numbering import equispaced
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm, joined

# The mesh for exact modes: it holds those in the lower half of their range, which is about what a
# cut-off keeps, to a few parts in a thousand, and slower ones far better.
_DEGREE, _TOLERANCE = 6, 1e-5
# One cell of this degree holds a graded cell's part of a skin to 1e-4.
_SKIN_DEGREE = 7
# A field's mesh is refined for skins up to so many nodes, which take about a second to fill.
_MOST_NODES = 300_000


class Canvas:
    """A discontinuous space, with every rank's nodes. Collective to build."""

    def __init__(self, mesh: Any, degree: int) -> None:
        cells = Cells(mesh)
        element = equispaced(cells.type, max(degree, cells.degree), True)
        self._space = dolfinx.fem.functionspace(mesh, element)
        self._dofs = self._space.dofmap.list[: cells.count]
        inside = cells.just_inside(element.basix_element.points)
        points = joined(cells.comm, cells.push(inside).reshape(-1, cells.dimension))
        # Nodes in a line differ by rounding, which would hide that they form a grid.
        grain = 2.0 ** (np.ceil(np.log2(np.abs(cells.bounds).max(axis=1))) - 42)
        self.points = np.round(points / grain) * grain
        self._first = sum(cells.comm.allgather(self._dofs.size)[: cells.comm.rank])

    def function(self, values: Array) -> Any:
        """Return the `Function` with these values at `points`. Collective."""
        function = dolfinx.fem.Function(self._space, name="T")
        function.x.array[self._dofs.ravel()] = values[self._first :][: self._dofs.size]
        function.x.scatter_forward()
        function.twoslab_owner = self
        return function


class Canvases:
    """The canvas on a stack's grid, built when it is first needed."""

    def __init__(self, stack: Stack, comm: Comm) -> None:
        self._stack, self._comm = stack, comm
        self._kept: dict[bytes, Kept[Canvas]] = {}

    def on(self, plan: Plan) -> Canvas:
        """Return the canvas of a plan. Collective."""
        stack, comm = self._stack, self._comm
        kept = Kept(comm, lambda: Canvas(mesh_stack(stack, plan, comm).mesh, plan.degree))
        return self._kept.setdefault(np.concatenate(plan.edges).tobytes(), kept).get()


def with_skins(plan: Plan, residual: ResidualModes) -> Plan:
    """Refine a plan for fields that hold the residual modes of layers."""
    if not isinstance(residual, LayerResidualModes):
        return plan
    edges = absolute_edges(residual.axes, residual.corner)
    # Elements of a low degree need several cells for each of the residual modes' cells.
    parts = max(_SKIN_DEGREE // plan.degree, 1)
    return refined(plan, {n: subdivided(axis, parts) for n, axis in edges.items()}, _MOST_NODES)


class MeshedExactModes(AnalyticModes):
    """Exact modes for a user of the FEM engine, who expects fields to be DOLFINx functions."""

    engine = "fem"
    max_relative_deviation = 0.0

    def __init__(self, stack: Any, count: int | None, below: float | None, comm: Comm) -> None:
        super().__init__(stack, count, below)
        self.comm, self._canvases = comm, Canvases(stack, comm)

    def evaluate_function(self, function: Any, points: Array) -> Array:
        return scalar_function(function, self.body.dimension).at_shared_points(points)

    def followed_by(self, residual: ResidualModes) -> Basis:
        other = super().followed_by(residual)
        vars(other).pop("_nodes", None)
        return other

    def field(self, coefficients: Array) -> Any:
        plan, probe = self._nodes
        return self._canvases.on(plan).function(probe.values(coefficients))

    def sampled_field(
        self, sample: Callable[[Array], Array], edges: list[Array], degree: int = 1
    ) -> Any:
        canvas = self._canvases.on(Plan(degree, edges))
        return canvas.function(sample(canvas.points))

    @cached_property
    def _nodes(self) -> tuple[Plan, Probe]:
        rate, degree = self.next_eigenvalue / 2, _DEGREE if self.body.dimension == 2 else 3
        tolerance = _TOLERANCE ** (degree / _DEGREE)
        plan = plan_mesh(self.body, rate, None, tolerance, degree, 0, self.comm)
        plan = with_skins(plan, self.residual)
        return plan, self.probe(self._canvases.on(plan).points, None)
