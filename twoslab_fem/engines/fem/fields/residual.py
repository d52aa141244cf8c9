"""The residual modes on a mesh: Ritz vectors of a rational Krylov space past the last mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis.residual import Known, ResidualModes
from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.eigen.rational import rational_krylov, ritz_pairs, shifts_between
from twoslab_fem.engines.fem.eigen.solvers import Solver, open_solver
from twoslab_fem.engines.fem.fields.quadrature import FemQuadrature
from twoslab_fem.engines.fem.mesh.skins import cell_times
from twoslab_fem.engines.fem.operators.nodes import Nodes
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.loads import loads_of
from twoslab_fem.parallel import together, total

# A steady state is solved for with this part of the first rate left out as the shift, which keeps
# the matrix regular. Each of so many sweeps then cuts the shift's effect by as much.
_SMALL_SHIFT, _SWEEPS = 1e-3, 3
# Errors focus at the centre of a sphere. In 1D it costs little to take this many times the solves.
_MORE_IN_A_ROD = 2


@dataclass(frozen=True, eq=False)
class MeshResidualModes(ResidualModes):
    """The Ritz vectors, and then what they leave of each input, which follows it at once.

    Attributes:
        vectors: Their local vectors, as columns.
    """

    vectors: Array


def flash_vectors(operators: Operators, known: Known) -> Array:
    """Return a unit of heat (column) at each end of a rod that may be flashed. Collective."""
    if not known.flashes:
        return np.zeros((operators.halo.size, 0))
    nodes = Nodes(operators)
    ends = np.sort(nodes.points[:, 0])[list(known.flashes)]
    return nodes.vectors((nodes.points == ends).astype(float)) * operators.free[:, None]


def shares_of(operators: Operators, pairs: Eigenpairs, heat: Array, held: Array) -> Array:
    """Return the rate at which each load (row) feeds each mode, by Green's identity. Collective."""
    if not operators.comm.allreduce(int(held.any())):
        # A block whose modes are products need then never be assembled.
        return total(operators.comm, heat.T @ pairs.vectors)
    in_modes = total(operators.comm, pairs.vectors.T @ (operators.mass @ held))
    flows = total(operators.comm, pairs.vectors.T @ (heat - operators.stiffness @ held))
    return np.transpose(flows + pairs.values[:, None] * in_modes)


def decoupled(operators: Operators, pairs: Eigenpairs, options: SolverOptions) -> Eigenpairs:
    """Correct the modes of a coarser mesh by the detail that this mesh adds to them. Collective.

    Otherwise that detail, mostly at corners, falls to the residual modes. They are fast, and would
    show all of it before the slow modes had begun to rise.
    """
    modes = pairs.vectors
    defects = operators.stiffness @ modes - operators.mass @ modes * pairs.values
    with open_solver(operators, options, modes.shape[1]) as solver:
        solver.factor(-max(_SMALL_SHIFT * pairs.next_value, solver.least_shift))
        detail = solver.solve(heat_beyond(operators, modes, defects))
    return replace(pairs, vectors=modes - beyond(operators, modes, detail))


def steady_remainders(
    operators: Operators, pairs: Eigenpairs, solver: Solver, heat: Array, held: Array
) -> tuple[Array, Array]:
    """Return each load's shares (as a row), and its steady state past the last mode (as a column).

    That remainder is solved for directly, in the space orthogonal to the modes. The whole steady
    state may not exist, or be too large to subtract from. Collective.
    """
    modes, comm, stiffness = pairs.vectors, operators.comm, operators.stiffness
    shares, remainders = shares_of(operators, pairs, heat, held).T, beyond(operators, modes, held)
    if np.isfinite(pairs.next_value) and heat.shape[1]:
        shift = max(_SMALL_SHIFT * pairs.next_value, solver.least_shift)
        solver.factor(-shift)
        # Inexact modes are not quite orthogonal in a to the remainder. What they exchange is
        # counted, so that a settled body is exact. Very slow ones exchange nothing.
        is_coupled = pairs.values > shift
        times = np.where(is_coupled, 1 / np.maximum(pairs.values, shift), 0)[:, None]
        for _ in range(_SWEEPS):
            settled = modes @ (times * shares)
            rest = heat_beyond(operators, modes, heat - stiffness @ (remainders + settled))
            remainders = beyond(operators, modes, remainders + solver.solve(rest))
            rest = heat - stiffness @ (remainders + settled)
            shares[is_coupled] += total(comm, modes.T @ rest)[is_coupled]
    with together(comm):
        require_finite("the loads' steady states", shares, remainders)
    return shares.T, remainders


def mesh_residual_modes(
    operators: Operators,
    pairs: Eigenpairs,
    options: SolverOptions,
    known: Known,
    steady: Array | None = None,
) -> tuple[MeshResidualModes, Array]:
    """Return the residual modes, and the loads' shares of the eigenmodes. Collective.

    `steady` holds the remainders of the loads' steady states, if they are at hand.
    """
    comm, modes, mass = operators.comm, pairs.vectors, operators.mass
    heat, held = operators.load_vectors()
    loads, next_rate = heat.shape[1], min(pairs.next_value, operators.highest_rate)
    for source in known.sources:
        rule = FemQuadrature(operators, modes, source, False)
        heat = np.column_stack([heat, rule.load(rule.evaluate(source))])
    heat = np.hstack([heat, flash_vectors(operators, known)])
    held = np.pad(held, ((0, 0), (0, heat.shape[1] - loads)))
    fields, contents, field_error = known_fields(operators, modes, known)
    fastest = min(known.fastest_rate(next_rate), operators.highest_rate)
    shifts = shifts_between(next_rate, fastest) if np.isfinite(pairs.next_value) else []
    if operators.cells.dimension == 1:
        shifts = list(np.repeat(shifts, _MORE_IN_A_ROD))
    with open_solver(
        operators, options, len(shifts) * (loads + known.count), len(set(shifts)) or 1
    ) as solver:
        if steady is None:
            shares, steady = steady_remainders(operators, pairs, solver, heat, held)
        else:
            shares = np.zeros((0, len(pairs.values)))
        contents = np.hstack([mass @ steady, contents])
        free = steady * operators.free[:, None]
        is_held = np.count_nonzero(held, axis=0) > 0
        basis = rational_krylov(operators, solver, modes, contents, shifts, free, is_held)
    rates, vectors = ritz_pairs(operators, basis)
    parts = total(comm, contents.T @ vectors)
    instant = np.hstack([steady, fields]) - vectors @ parts.T
    residual = with_instant_parts(operators, known, rates, vectors, parts, instant, field_error)
    return residual, shares[:loads]


def with_instant_parts(
    operators: Operators,
    known: Known,
    rates: Array,
    vectors: Array,
    parts: Array,
    instant: Array,
    field_error: float,
) -> MeshResidualModes:
    """Join Ritz pairs and what they leave of each input (column of `instant`). Collective."""
    with together(operators.comm):
        require_finite("the residual modes", vectors, instant)
    inputs = len(parts)
    return MeshResidualModes(
        rates=np.r_[rates, np.full(inputs, known.instant_rate(operators.highest_rate))],
        parts=np.hstack([parts, np.eye(inputs)]),
        cell_times=cell_times(operators, loads_of(operators.body), known),
        degree=operators.degree,
        field_error=field_error,
        vectors=np.hstack([vectors, instant]),
    )


def material_fields(operators: Operators, levels: Sequence[Array]) -> Array:
    """Return a local vector for each list of the materials' temperatures. Collective."""
    fields = np.zeros((operators.halo.size, len(levels)))
    for field, temperatures in zip(fields.T, levels, strict=True):
        field[:] = operators.averaged(temperatures[operators.properties.material, None])
    return fields


def known_fields(operators: Operators, modes: Array, known: Known) -> tuple[Array, Array, float]:
    """Return the known temperatures past the last mode, and the heat that each node has of them.

    Last comes the part of the given field's variation that the mesh does not hold.
    """
    levels = [np.array(temperatures) for temperatures in known.jumps]
    fields, error = material_fields(operators, levels), 0.0
    contents = operators.material_masses().T @ np.transpose(levels) if levels else fields
    if known.field is not None:
        rule = FemQuadrature(operators, modes, known.field, False)
        values, nodal = rule.evaluate(known.field), rule.interpolate(known.field)
        fields = np.column_stack([fields, nodal])
        contents = np.column_stack([contents, rule.load(rule.capacity * values)])
        error = rule.relative_error(nodal, values)
    in_modes = modes @ total(operators.comm, modes.T @ contents)
    return fields - in_modes, contents - operators.mass @ in_modes, error


def heat_beyond(operators: Operators, modes: Array, heat: Array) -> Array:
    """Return the part of each load vector that feeds none of the modes. Collective."""
    return heat - operators.mass @ (modes @ total(operators.comm, modes.T @ heat))


def beyond(operators: Operators, modes: Array, vectors: Array) -> Array:
    """Return the part of each vector that is orthogonal to the modes. Collective."""
    return vectors - modes @ total(operators.comm, modes.T @ (operators.mass @ vectors))
