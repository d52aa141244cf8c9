"""The modes of a layered block, as products of modes along its axes.

On a tensor mesh the matrices of a block that separates are sums of Kronecker products. So SLEPc
solves one rod for each axis across, and one for each pair of wavenumbers, with their squares as a
side loss. The products are the eigenpairs of the whole mesh, which is never assembled.
"""

from dataclasses import replace

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs, lowest_modes
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.mesh.plan import Plan
from twoslab_fem.engines.fem.operators.weighted import Operators, stack_operators
from twoslab_fem.model.material import Material
from twoslab_fem.model.stack import Layer, Stack
from twoslab_fem.model.wall import Wall


def product_modes(
    operators: Operators, plan: Plan, lines: list[Line], indices: Array, options: SolverOptions
) -> Eigenpairs:
    """Return the modes with these indices along the axes; the last is the first left out.

    Collective.
    """
    cells = operators.cells
    # Each node is read from one cell that has it, which settles its side of a contact.
    places = cells.push(operators.numbering.element.points)
    nodes, first = np.unique(operators.nodes, return_index=True)
    points = places.reshape(-1, cells.dimension)[first]
    layers = operators.properties.material[first // places.shape[1]]
    factors, squares = np.ones((len(nodes), len(indices))), []
    for axis, line in enumerate(lines[1:], start=1):
        rod = _Rod(line, plan, axis, np.zeros(1), indices[:, axis].max() + 1, options)
        factors *= rod.at(points[:, axis], 0 * layers)[:, indices[:, axis]]
        squares.append(rod.values[indices[:, axis]])
    values, (waves, wave) = np.empty(len(indices)), group_rows(indices[:, 1:])
    for number, sink in enumerate(lines[0].sink(np.array(squares)[:, waves])):
        members = np.flatnonzero(wave == number)
        rod = _Rod(lines[0], plan, 0, sink, indices[members, 0].max() + 1, options)
        factors[:, members] *= rod.at(points[:, 0], layers)[:, indices[members, 0]]
        values[members] = rod.values[indices[members, 0]]
    order, vectors = np.argsort(values, kind="stable"), np.zeros((operators.halo.size, len(values)))
    vectors[nodes] = factors[:, order]
    copies = operators.halo.agree(np.bincount(nodes, minlength=len(vectors)))
    vectors = (
        operators.halo.agree(vectors[:, :-1].copy()) / copies[:, None] * operators.free[:, None]
    )
    return Eigenpairs(values[order[:-1]], vectors, float(values[order[-1]]))


class _Rod:
    """The first modes along one axis of the plan, on this rank alone."""

    def __init__(
        self, line: Line, plan: Plan, axis: int, sink: Array, count: int, options: SolverOptions
    ) -> None:
        properties = zip(
            line.thickness, line.conductivity, line.capacity, sink, line.resistance, strict=True
        )
        layers = [
            Layer(
                size,
                Material(k, volumetric_heat_capacity=c, loss_coefficient=q),
                contact_resistance=r,
            )
            for size, k, c, q, r in properties
        ]
        walls = {
            name: Wall(temperature=0) if h == np.inf else Wall(heat_transfer_coefficient=h)
            for name, h in (("left", line.left), ("right", line.right))
        }
        rod = Stack(layers, origin=line.origin, walls=walls)
        self._operators = stack_operators(
            rod, replace(plan, edges=[plan.edges[axis]]), compat.MPI.COMM_SELF
        )
        pairs = lowest_modes(self._operators, int(count), None, options)
        self.values, self._vectors = pairs.values, pairs.vectors

    def at(self, x: Array, layers: Array) -> Array:
        operators, values = self._operators, np.empty((len(x), len(self.values)))
        for layer in np.unique(layers):
            places, back = np.unique(x[layers == layer], return_inverse=True)
            precedence = np.arange(len(operators.body.materials)) != layer
            located = operators.locate(places[:, None], precedence.astype(int))
            table = shape_values(operators.numbering.element, located.reference)
            at_places = np.einsum(
                "pn,pnk->pk", table, self._vectors[operators.nodes[located.cells]]
            )
            values[layers == layer] = at_places[np.argsort(located.rows)][back]
        return values
