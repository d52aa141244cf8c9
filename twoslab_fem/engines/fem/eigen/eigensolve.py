"""The lowest eigenpairs of a body, with a count that shows none missing."""

import logging
from dataclasses import dataclass
from math import inf

import numpy as np
from petsc4py import PETSc

from twoslab_fem.arrays import EPSILON, Array
from twoslab_fem.basis.accuracy import SOLVER_PART
from twoslab_fem.basis.modes import count_up_to, weyl_count
from twoslab_fem.engines.fem.eigen.krylov import krylov_schur
from twoslab_fem.engines.fem.eigen.lanczos import basis_size, block_lanczos
from twoslab_fem.engines.fem.eigen.multigrid import StalledError, multigrid_for
from twoslab_fem.engines.fem.eigen.nested import Nested
from twoslab_fem.engines.fem.eigen.pencil import MeshPencil, Pencil, SolverOptions, open_pencil
from twoslab_fem.engines.fem.eigen.slicing import LEAST_PER_RANK, sliced_lanczos
from twoslab_fem.engines.fem.eigen.solvers import fall_back, iterates
from twoslab_fem.engines.fem.memory import copies_fit, require_memory
from twoslab_fem.engines.fem.mesh.plan import dispersion
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.errors import InputError, SolverError
from twoslab_fem.parallel import total

log = logging.getLogger(__name__)
_SPARE = 3
_CLEAR_GAP = 1e-5
# Fewer unknowns are solved for in a second or two, however the work is shared.
_LEAST_SLICED = 10_000
# Unless told, an iteration leaves an error in a rate that is within these limits.
_TOLERANCES = 1e-8, 1e-3
# Aggregates err by up to this many times as much as the mesh of degree 1 that they are made of.
_AGGREGATED = 30


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Ascending eigenvalues, their local vectors as columns, and the first value left out.

    `error` is the largest relative one that the iterative solver left; None for the direct one.
    """

    values: Array
    vectors: Array
    next_value: float
    error: float | None = None


def lowest_modes(
    operators: Operators, count: int | None, below: float | None, options: SolverOptions
) -> Eigenpairs:
    """Return the first `count` modes, or all up to the rate `below`. Collective."""
    size = operators.unknowns
    if (count or 1) > size:
        raise InputError(
            f"the mesh has only {size} unknowns, too few for {count or 1} modes: "
            "refine it or raise the degree"
        )
    expected = weyl_count(operators.properties.phase_volume, operators.cells.dimension, below or 0)
    is_iterative = iterates(operators, options, count or int(min(expected, size)) + 1)
    require_memory(*operators.extent, count or 1, operators.comm, is_iterative)
    zero_modes = operators.zero_modes()
    with open_pencil(operators, options) as pencil:
        known, pairs = pencil.from_local(zero_modes), None
        rate = max((below or 0.0) * (1 + _CLEAR_GAP), pencil.least_shift)
        if is_iterative:
            try:
                pairs = _iterated(operators, pencil, known, count, rate, options.tolerance)
            except StalledError as stalled:
                fall_back(operators, stalled, count or 1)
                pencil.restore_matrices()
        values, vectors, errors = pairs or (*_factored(operators, pencil, known, count, rate), None)
        del pairs
        uncertain = np.flatnonzero(_rounding(pencil, vectors) > 1e-11 * values)
        vectors = pencil.to_local(vectors)
    _polish(operators, values, vectors, uncertain[uncertain >= known.shape[1]])
    vectors[:, : known.shape[1]] = zero_modes
    count = count_up_to(values, below or 0.0) if count is None else count
    next_value = float(values[count]) if count < len(values) else inf
    vectors = _with_fixed_signs(operators, vectors[:, :count])
    error = None if errors is None else float(errors[:count].max(initial=0))
    return Eigenpairs(values[:count], vectors, next_value, error)


def _factored(
    operators: Operators, pencil: Pencil, known: Array, count: int | None, rate: float
) -> tuple[Array, Array]:
    """Return the first `count` modes, or those below `rate`, and one more."""
    if count is None:
        count = pencil.count_below(rate)
        require_memory(*operators.extent, count, pencil.comm)
    is_large_plane = operators.cells.dimension == 2 and pencil.size >= _LEAST_SLICED
    sliced = is_large_plane and copies_fit(*operators.extent, count, pencil.comm)
    return _verified(pencil, known, count + 1, weyl_rate(operators, count + 1), sliced)


def _iterated(
    operators: Operators,
    pencil: MeshPencil,
    known: Array,
    count: int | None,
    rate: float,
    tolerance: float | None,
) -> tuple[Array, Array, Array]:
    """Do the same by multigrid, and return each rate's relative error too."""

    def direct(coarse: Pencil, needed: int) -> tuple[Array, Array]:
        none = np.zeros((coarse.rows, 0))
        return _verified(coarse, none, needed, weyl_rate(operators, needed), False)

    def allowed(drops: Array) -> Array:
        """The error of degree 1 tells how far a wave turns in a cell, and so the mesh's own."""
        linear = drops if operators.degree > 1 else drops / _AGGREGATED
        by_mesh = np.clip(
            SOLVER_PART * dispersion(operators.degree, (12 * linear) ** 0.5), *_TOLERANCES
        )
        return by_mesh if tolerance is None else np.full(len(drops), tolerance)

    top = max(weyl_rate(operators, (count or 0) + 1), rate)
    nested = Nested(multigrid_for(operators, pencil), top, direct)
    if count is not None:
        return nested.lowest(count + 1, known, allowed)
    count = nested.count_below(rate)
    require_memory(*operators.extent, count, pencil.comm, True)
    values, vectors, errors = nested.lowest(count + 1, known, allowed)
    if count_up_to(values, rate) > count:
        raise StalledError("it found more modes than it had counted")
    return values, vectors, errors


def _verified(
    pencil: Pencil, zero_modes: Array, needed: int, rate: float, sliced: bool
) -> tuple[Array, Array]:
    """Find modes until an inertia count, in a gap past the first `needed`, agrees with them."""
    zeros = zero_modes.shape[1]
    values, vectors = np.zeros(zeros), zero_modes
    missing = max(needed - zeros, 1) + _SPARE
    near = None
    for attempt in range(60):
        if len(values) == pencil.size:
            return values, vectors
        wanted = min(missing, pencil.size - len(values))
        log.info("solving for %d modes of %d unknowns", wanted, pencil.size)
        if attempt == 0 and _suits_blocks(pencil, wanted):
            sliced &= 1 < pencil.comm.size <= wanted / LEAST_PER_RANK
            pairs = (sliced and sliced_lanczos(pencil, wanted, vectors, rate)) or block_lanczos(
                pencil, wanted, vectors, _central_shift(pencil, wanted, rate)
            )
        else:
            pairs = krylov_schur(pencil, wanted, vectors, near or _shift_below(pencil, rate))
        values = np.concatenate([values, pairs[0]])
        order = np.r_[:zeros, zeros + np.argsort(values[zeros:])]
        values, vectors = values[order], np.hstack([vectors, pairs[1]])
        del pairs
        if (np.diff(order) < 0).any():
            vectors = vectors[:, order]
        gaps = np.diff(values) - _CLEAR_GAP * values[1:] - 100 * _rounding(pencil, vectors)[:-1]
        gaps[: needed - 1] = 0
        if gaps.max(initial=0) <= 0:
            missing = max(needed - len(values), len(values) - needed) + 2 * _SPARE
            # If the last modes are one cluster, look for its end from close by.
            clustered = len(values) >= needed and values[-1] > 1e6 * pencil.least_shift
            near = 1.02 * values[-1] if clustered else None
            continue
        have = int(np.argmax(gaps > 0)) + 1
        rate = values[have]
        exist = pencil.count_below((values[have - 1] + values[have]) / 2)
        if exist == have:
            return values[: have + 1], vectors[:, : have + 1]
        if exist < have:
            raise SolverError(
                f"the solver found {have} modes below {rate:g} but the inertia count is {exist}: "
                "check any PETSc options that you set, and the contrast between the materials"
            )
        missing, near = min(exist - have, needed) + _SPARE, None
    raise SolverError("the inertia count keeps showing modes that the solver does not find")


def _suits_blocks(pencil: Pencil, wanted: int) -> bool:
    steered = any(name.startswith("eps_") for name in PETSc.Options(pencil.prefix).getAll())
    return not steered and wanted >= 24 and pencil.size >= 2 * basis_size(wanted)


def _central_shift(pencil: Pencil, wanted: int, rate: float) -> float:
    """Factor at a shift with a third to three quarters of the wanted modes below it."""
    shift, low, high = 0.58 * rate, 0.0, inf
    for _ in range(12):
        if shift < pencil.least_shift:
            break
        count = pencil.count_below(shift)
        if wanted / 3 <= count <= wanted * 3 / 4:
            return shift
        low, high = (shift, high) if count < wanted / 3 else (low, shift)
        guess = shift * 0.6 * wanted / max(count, 1)
        shift = guess if low < guess < high else (low * high) ** 0.5
    pencil.factor(shift := _shift_below(pencil, rate))
    return shift


def _shift_below(pencil: Pencil, rate: float) -> float:
    """Return a shift below the whole spectrum, for modes up to about `rate`."""
    return -max(rate / 20, pencil.least_shift)


def weyl_rate(operators: Operators, count: int) -> float:
    """Estimate the rate of mode number `count`."""
    d = operators.cells.dimension
    loss = min(material.loss_coefficient for material in operators.body.materials.values())
    waves = (count / weyl_count(operators.properties.phase_volume, d, 1.0)) ** (2 / d)
    return waves + loss / operators.properties.bulk.most_capacity


def _rounding(pencil: Pencil, vectors: Array) -> Array:
    """Return how far rounding in A may have moved each eigenvalue."""
    local = np.einsum("n,nk,nk->k", pencil.stiffness_diagonal, vectors, vectors)
    return EPSILON * total(pencil.comm, local)


def _polish(operators: Operators, values: Array, vectors: Array, which: Array) -> None:
    """Redo, from differences, the modes so slow that rounding in A has spoilt their rates."""
    if not len(which):
        return
    slow = vectors[:, which]
    slow = slow @ np.linalg.eigh(operators.energy(slow))[1]
    rates = np.diag(operators.energy(slow)) / total(
        operators.comm, (slow * (operators.mass @ slow)).sum(axis=0)
    )
    values[which], vectors[:, which] = rates, slow
    order = np.argsort(values, kind="stable")
    if (np.diff(order) < 0).any():
        values[:], vectors[:] = values[order], vectors[:, order]


def _with_fixed_signs(operators: Operators, vectors: Array) -> Array:
    """Choose signs that do not depend on the partition, and that keep a constant positive."""
    weights = 2 + np.sin(operators.numbering.keys())
    signs = np.where(total(operators.comm, weights @ vectors[: len(weights)]) < 0, -1.0, 1.0)
    return np.multiply(vectors, signs, order="C")
