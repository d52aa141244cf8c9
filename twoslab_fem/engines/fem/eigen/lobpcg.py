"""Improving a block of nearly right modes: Knyazev's LOBPCG, with soft locking.

SLEPc's own keeps nine blocks, applies the preconditioner to one vector at a time, and cannot stop
on the rates' error. This keeps three at most, and takes its products a few columns at a time.
SLEPc's takes nearly as long to accept the first block as this takes to finish.
"""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from twoslab_fem.arrays import Array, whitening
from twoslab_fem.engines.fem.blocks.store import Store, tiles
from twoslab_fem.engines.fem.eigen.multigrid import Multigrid, StalledError
from twoslab_fem.parallel import total

log = logging.getLogger(__name__)
# So many columns take the cycle at once. More gain little speed, and their work blocks cost memory.
_WIDTH = 64
# Most solves end within so many steps of steepest descent, which are half as dear as LOBPCG's.
_PLAIN_STEPS = 3
# The iteration has stalled if at its pace over the last few steps it would need more than so many.
_MOST_STEPS, _PACE_STEPS = 40, 4
# A rate's error is between these multiples of rᵀ(A + σM)⁻¹r, for its residual r. It is the more,
# the nearer the rate is to the first one that the block leaves out.
_LEAST_FACTOR, _MOST_FACTOR = 1.5, 4


def lobpcg(
    grid: Multigrid, values: Array, vectors: Array, known: Array, allowed: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Improve Ritz vectors in place. Return their values, and those values' errors. Collective.

    Args:
        grid: Factored below the spectrum.
        values: Theirs, ascending.
        vectors: Orthonormal in M, to each other and to `known`.
        known: Exact modes that are kept out.
        allowed: Gives the error that each of some values may have.
    """
    errors, active = np.zeros(len(values)), np.arange(len(values))
    strength, previous = grid.strength(), None
    store = Store()
    excesses: list[float] = []
    while True:
        directions, energies = _directions(grid, values, vectors, active, store)
        nearness = np.clip(values[active] / values[-1], 0, 1 - 1 / _MOST_FACTOR)
        errors[active] = np.maximum(1 / (1 - nearness), _LEAST_FACTOR) * energies / strength
        excess = errors / allowed(values)
        log.info("%d of %d modes have converged", (excess <= 1).sum(), len(values))
        if excess.max() <= 1:
            return values, errors
        excesses.append(excess.max())
        _require_progress(excesses)
        is_open = excess[active] > 1
        search = store.columns(directions, np.flatnonzero(is_open))
        search = search if previous is None else np.hstack([search, previous])
        _deflate(grid, search, known)
        values, turn, mixing = _rayleigh_ritz(grid, values, vectors, search)
        for rows in tiles(*vectors.shape):
            vectors[rows] = vectors[rows] @ turn + search[rows] @ mixing
        # A mode that passes another takes its error along.
        errors = errors @ turn**2
        active = np.flatnonzero(errors > allowed(values))
        previous = search @ mixing[:, active] if len(excesses) >= _PLAIN_STEPS else None


def _columns(count: int) -> Iterator[slice]:
    """Cut so many columns into even parts of about `_WIDTH`. None is wider than the first."""
    ends = np.ceil(np.linspace(0, count, max(round(count / _WIDTH), 1) + 1)).astype(int)
    return map(slice, ends[:-1], ends[1:])


def _directions(
    grid: Multigrid, values: Array, vectors: Array, active: Array, store: Store
) -> tuple[Array, Array]:
    """Return the preconditioned residuals B r of the active columns, and rᵀB r for each.

    They are kept in `store`.
    """
    directions, energies = store.block(len(vectors), len(active)), np.empty(len(active))
    for some in _columns(len(active)):
        chosen = active[some]
        _residuals(grid, values[chosen], grid.work.columns(vectors, chosen), directions[:, some])
        energies[some] = grid.correct(directions[:, some])
    return directions, np.abs(total(grid.comm, energies))


def _residuals(grid: Multigrid, values: Array, block: Array, out: Array) -> None:
    products = zip(grid.stiffness.tiled(block), grid.mass.tiled(block), strict=True)
    for (rows, flow), (_, heat) in products:
        heat *= values
        np.subtract(flow, heat, out=out[rows])


def _require_progress(excesses: list[float]) -> None:
    """Raise unless the errors, as multiples of their limits, will fall to one in time."""
    if (steps := len(excesses) - 1) < _PLAIN_STEPS + _PACE_STEPS:
        return
    pace = max(np.log(excesses[-1 - _PACE_STEPS] / excesses[-1]) / _PACE_STEPS, 0)
    if not np.log(excesses[-1]) <= pace * (_MOST_STEPS - steps):
        raise StalledError(
            f"the rates' error was {excesses[-1]:.2g} times its limit after {steps} steps"
        )


def _deflate(grid: Multigrid, search: Array, known: Array) -> None:
    if known.shape[1]:
        overlaps = total(grid.comm, (grid.mass @ known).T @ search)
        for rows in tiles(*search.shape):
            search[rows] -= known[rows] @ overlaps


def _rayleigh_ritz(
    grid: Multigrid, values: Array, vectors: Array, search: Array
) -> tuple[Array, Array, Array]:
    """Return the lowest Ritz values in both blocks' span, and the vectors' parts in each block."""
    count, width = len(values), search.shape[1]
    products = np.zeros((2, count + width, width))
    for matrix, product in zip((grid.stiffness, grid.mass), products, strict=True):
        for rows, image in matrix.tiled(search):
            product[:count] += vectors[rows].T @ image
            product[count:] += search[rows].T @ image
    products = total(grid.comm, products)
    (coupling, overlap), (stiffness, mass) = products[:, :count], products[:, count:]
    # The search directions are made orthonormal, and orthogonal to the vectors.
    axes = whitening(mass - overlap.T @ overlap, mass.diagonal())
    basis = np.block([[np.eye(count), -overlap @ axes], [np.zeros((width, count)), axes]])
    projected = np.block([[np.diag(values), coupling], [coupling.T, stiffness]])
    lower, turn = grid.comm.bcast(np.linalg.eigh(basis.T @ projected @ basis))
    parts = basis @ turn[:, :count]
    return lower[:count], parts[:count], parts[count:]
