"""The heat equation on a mesh: d content(u) / dt + flow(u) = heat(t).

The enthalpy, Kirchhoff's transform and T⁴ are interpolated at the nodes, as T is. So DOLFINx
assembles each matrix once, and a step conserves heat whatever the tables hold.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from twoslab_fem.arrays import Array
from twoslab_fem.basis.freezing import Means
from twoslab_fem.engines.fem.fields.probe import FemProbe
from twoslab_fem.engines.fem.fields.quadrature import FemQuadrature
from twoslab_fem.engines.fem.operators.nodes import Nodes
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.engines.fem.transient.laws import Law, integral_law, radiation_law
from twoslab_fem.engines.fem.transient.loading import Signal
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.body import Body
from twoslab_fem.model.checks import finite, is_function
from twoslab_fem.model.loads import loads_of, materials_of
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.model.wall import ABSOLUTE_ZERO
from twoslab_fem.parallel import together

# A source F(x, t) is looked at this often at least, so that no step passes over a pulse.
_SOURCE_STOPS = 100


class NodalSum:
    """A u + Σ Aₖ fₖ(u), for matrices of one pattern and laws f that act on each node.

    Attributes:
        matrix: A and the Aₖ side by side, each with the columns that it uses.
        nodes: The node of each column.
    """

    def __init__(self, linear: csr_array, terms: list[tuple[csr_array, Law]]) -> None:
        self._laws = [law for _, law in terms]
        blocks, entries, used = [], [], []
        for part in (linear, *(matrix for matrix, _ in terms)):
            filled = np.flatnonzero(part.data)
            nodes, columns = np.unique(part.indices[filled], return_inverse=True)
            blocks.append(part[:, nodes])
            entries.append(
                csr_array((part.data[filled], (filled, columns)), (part.nnz, len(nodes)))
            )
            used.append(nodes)
        self.matrix, self.nodes = csr_array(hstack(blocks)), np.concatenate(used)
        self.matrix.eliminate_zeros()
        self._entries = csr_array(hstack(entries))
        self._linear, *self._used = used
        self._ones = np.ones(len(self._linear))

    def __call__(self, state: Array) -> Array:
        """Return this rank's share of the sum."""
        values = (
            law.value(state[nodes]) for law, nodes in zip(self._laws, self._used, strict=True)
        )
        return self.matrix @ np.concatenate([state[self._linear], *values])

    def slopes(self, state: Array) -> Array:
        """Return the derivative of what each column of `matrix` multiplies."""
        slopes = (
            law.slope(state[nodes]) for law, nodes in zip(self._laws, self._used, strict=True)
        )
        return np.concatenate([self._ones, *slopes])

    def jacobian(self, state: Array) -> Array:
        """Return the entries of the sum's derivative, in the matrices' pattern."""
        return self._entries @ self.slopes(state)


class HeatEquation:
    """A nonlinear body under its loads. Vectors are local, as in `Operators`. Collective.

    Args:
        body: The true one.
        means: Any coefficients at which to freeze it.
        operators: Of the body so frozen.
        drive: The run.
        past: For how long before its start the loads are needed.

    Attributes:
        nodes: Interpolate a field into a local vector.
        laws: Of each nonlinear term, relative to its frozen coefficient.
        parts: What each of them adds to the frozen body's matrices.
        signals: The values in time of `loads`.
        heats: The heat that each load (column) gives at a value of one.
        held: The temperatures that it holds.
        ambients: The signal beyond each radiating wall, by its place.
    """

    def __init__(
        self, body: Stack | Body, means: Means, operators: Operators, drive: Drive, past: float
    ) -> None:
        self.body, self.operators, self.drive, self.past = body, operators, drive, past
        self.comm, self.loads = operators.comm, loads_of(operators.body)
        self.nodes = Nodes(operators)
        with together(self.comm):
            self.signals = [Signal(load, drive, past) for load in self.loads]
        self.heats, self.held = operators.load_vectors()
        self.laws = {term: self._law(*term, mean) for term, mean in means.items()}
        self.parts = {term: operators.part(*term) for term in means}
        self.content = self._sum(operators.mass, ["capacity"])
        self.flow = self._sum(operators.stiffness, ["conductivity", "wall"])
        self.ambients = {place: self._ambient(place) for kind, place in means if kind == "wall"}
        self._areas = {place: self.parts["wall", place].sum(axis=1) for place in self.ambients}

    def loading(self, time: float) -> tuple[Array, Array]:
        """Return the heat put in at a time since the start, and the held temperatures."""
        with together(self.comm):
            values = np.array([signal.at(time) for signal in self.signals])
        heat = self.heats @ values
        for place, ambient in self.ambients.items():
            heat += self._areas[place] * self.laws["wall", place].value(np.array(ambient.at(time)))
        if self.drive.source is not None and (time > 0 or self.drive.initial):
            heat += self._source(self.drive.start + time)
        return heat, self.held @ values

    def stops(self, tolerance: float) -> Array:
        """Return the times since the start on which steps must end."""
        stops = [signal.stops(tolerance) for signal in self.signals]
        if callable(self.drive.source) and not is_function(self.drive.source):
            stops.append(np.linspace(-self.past, self.drive.duration, _SOURCE_STOPS + 1))
        return np.unique(np.concatenate([[], *stops]))

    def probe(self, points: Any, side: Side) -> FemProbe:
        """Locate points in the body, or refuse them. Its values are those of local vectors."""
        return FemProbe(self.operators, self.body, points, side)

    def quadrature(self, field: Any) -> FemQuadrature:
        """Return a rule fit for a field."""
        return FemQuadrature(self.operators, np.zeros(0), field, False)

    def content_of(self, rule: FemQuadrature, temperatures: Array) -> Array:
        """Return the content of a field that may jump within a cell, from a rule's points."""
        material = self.operators.properties.material
        enthalpies = temperatures.reshape(len(material), len(temperatures) // max(len(material), 1))
        enthalpies = enthalpies.copy()
        for (kind, place), law in self.laws.items():
            if kind == "capacity":
                enthalpies[material == place] = law.value(enthalpies[material == place])
        return rule.load(rule.capacity * enthalpies.ravel())

    @cached_property
    def _source(self) -> Callable[[float], Array]:
        source = self.drive.source
        rule = self.quadrature(source)
        if callable(source) and not is_function(source):
            return lambda time: rule.load(rule.evaluate(lambda x: source(x, time)))
        density = rule.evaluate(source) if is_function(source) else finite("source", source)
        heat = rule.load(density * np.ones(len(rule.weights)))
        return lambda time: heat

    def _law(self, kind: str, place: int, mean: float) -> Law:
        if kind != "wall":
            return integral_law(materials_of(self.body)[place], kind, mean)
        wall = list(self.body.walls.values())[place]
        zero = ABSOLUTE_ZERO[str(self.body.temperature_unit)]
        return radiation_law(wall.emissivity or 0.0, zero, mean, wall.conductance + mean)

    def _sum(self, matrix: csr_array, kinds: list[str]) -> NodalSum:
        """A table's term replaces its frozen part, and radiation's adds to it."""
        linear, terms = matrix.copy(), []
        for (kind, place), part in self.parts.items():
            if kind in kinds:
                terms.append((part, self.laws[kind, place]))
                linear.data -= 0 if kind == "wall" else part.data
        return NodalSum(linear, terms)

    def _ambient(self, place: int) -> Signal:
        tag = list(self.operators.body.walls)[place]
        pairs = zip(self.loads, self.signals, strict=True)
        return next(signal for load, signal in pairs if load.is_temperature and tag in load.walls)
