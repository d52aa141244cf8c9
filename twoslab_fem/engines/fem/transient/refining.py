"""Meshing layers for time steps: cells that grow from the faces, halved where a run needs it."""

import numpy as np
from numpy.polynomial import legendre

from twoslab_fem.arrays import Array, chunks, grid_points, subdivided
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.mesh.plan import Plan, graded_plan
from twoslab_fem.engines.fem.transient.run import Run
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm

# The last Legendre coefficient in a cell is about this many times the error there.
_CAUTION = 3
# So many states show where a run is rough.
_STATES = 60
# By dimension, the most nodes that a mesh is refined to. A run then takes about a minute.
_MOST_NODES = {1: 5000, 2: 40_000, 3: 20_000}
# Near that limit, a mesh is refined only if it can grow so many times.
_WORTH = 1.5
_DEGREES = {1: 8, 2: 6, 3: 4}
# By dimension, a layer begins with so many cells at least.
_LEAST_CELLS = {1: 4, 2: 2, 3: 1}


def first_plan(frozen: Stack, soonest: float, degree: int | None, comm: Comm) -> Plan:
    """Resolve the depth that heat has reached by the time `soonest`. Collective."""
    dimension = frozen.dimension
    return graded_plan(
        frozen, soonest, _LEAST_CELLS[dimension], degree or _DEGREES[dimension], comm
    )


def cell_errors(run: Run, plan: Plan, soonest: float, start_weight: float) -> list[Array]:
    """Estimate the error between each two edges of each axis, as a part of the run's range.

    The states count from `soonest` after the start, and the start with its weight. Collective.
    """
    operators, degree = run.operators, plan.degree
    cells, nodes = operators.cells, legendre.leggauss(degree + 1)[0]
    points = grid_points([(nodes + 1) / 2] * cells.dimension)
    table = shape_values(operators.numbering.element, points)
    table = table.reshape(*[degree + 1] * cells.dimension, -1)
    last = np.linalg.inv(legendre.legvander(nodes, degree))[-1]
    duration = run.equation.drive.duration
    spaced = (space(soonest, duration, _STATES // 2) for space in (np.linspace, np.geomspace))
    states = run.interpolation(np.concatenate(list(spaced))) @ run.states
    states = np.vstack([states, start_weight * run.state(0)])
    centres, errors = cells.push(cells.centre)[:, 0], []
    for axis, edges in enumerate(plan.edges):
        top = np.tensordot(last, table, (0, axis)).reshape(-1, table.shape[-1])
        sizes = np.zeros(len(edges) - 1)
        for some in chunks(cells.count, len(states) * table.shape[-1]):
            worst = np.abs(states[:, operators.nodes[some]] @ top.T).max(axis=(0, 2))
            np.maximum.at(sizes, np.searchsorted(edges, centres[some, axis]) - 1, worst)
        errors.append(np.max(run.comm.allgather(sizes), axis=0) / _CAUTION / run.range)
    return errors


def refined(plan: Plan, errors: list[Array], tolerance: float) -> Plan | None:
    """Split the cells whose error is too large: the worst of them, if there is no room for all.

    Return None if there is none, or too little room to be worth another run.
    """
    most = max(_MOST_NODES[len(plan.edges)], plan.nodes)
    finer = _split(plan, errors, tolerance)
    least_growth = _WORTH if finer.nodes > most else 1
    while finer.nodes > most:
        tolerance *= 2
        finer = _split(plan, errors, tolerance)
    return finer if finer.nodes > least_growth * plan.nodes else None


def _split(plan: Plan, errors: list[Array], tolerance: float) -> Plan:
    edges = []
    for old, cell_errors in zip(plan.edges, errors, strict=True):
        # Where a table bends, the error falls as the square of a cell's size at worst.
        parts = np.clip(np.ceil((cell_errors / tolerance) ** 0.25), 1, 4).astype(int)
        edges.append(subdivided(old, parts))
    return Plan(plan.degree, edges)
